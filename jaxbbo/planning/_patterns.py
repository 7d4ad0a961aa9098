"""The patterns of running units that the dynamic program may choose from."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxbbo.model._plant import Layout

MOST_PATTERNS = 32
_DRAWN = 256


def lists_all(layout: Layout) -> bool:
    """Whether every pattern fits in the list."""
    return 2 ** sum(layout.committed) <= MOST_PATTERNS


def patterns_near(
    layout: Layout,
    sizes: np.ndarray,
    plans: Sequence[np.ndarray],
    merit: np.ndarray | None,
    random: np.random.Generator,
) -> np.ndarray:
    """Patterns (K, G): all there are or, if those are too many, the ones in `plans` (G, T) and their like.

    `sizes` (G,) are the units' greatest outputs. With a `merit` (G,), the patterns that start the units in
    its rising order come first.
    """
    free = np.flatnonzero(layout.committed)
    if lists_all(layout):
        rows = list(itertools.product((False, True), repeat=len(free)))
    else:
        rows = [tuple(column) for on in plans for column in on[free].T > 0]
        if merit is not None:
            counts = np.linspace(0, len(free), MOST_PATTERNS // 2).round()
            rows = [*map(tuple, np.argsort(np.argsort(merit[free])) < counts[:, None]), *rows]
        seeds = np.array(list(dict.fromkeys(rows)))
        before = seeds[random.integers(len(seeds), size=_DRAWN)]
        flipped = random.random(before.shape).argsort(1) < random.geometric(0.35, (_DRAWN, 1))
        after = before ^ flipped
        # Several changes at once are likely to serve only if they leave the capacity about as it was.
        change = np.abs((after.astype(float) - before) @ sizes[free]) * (flipped.sum(1) > 1)
        order = np.argsort(change - 0.3 * sizes[free].mean() * random.gumbel(size=_DRAWN), kind="stable")
        rows = list(dict.fromkeys([*rows, *map(tuple, after[order].tolist())]))
        rows = (rows * MOST_PATTERNS)[:MOST_PATTERNS]
    patterns = np.ones((len(rows), layout.generators), np.float32)
    patterns[:, free] = rows
    return patterns
