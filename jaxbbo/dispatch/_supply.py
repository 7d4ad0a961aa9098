"""The cheapest way to supply each level of demand in one step, for W weightings of cost and emission.

Generators are tabulated by a (min, +) convolution of their curves, convex or not, once for each of K
patterns of units that run. Sources are linear, so they fill in merit order.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbbo._arrays import Array, namespace, wide
from jaxbbo._xla import add_rows, gather, kept
from jaxbbo.dispatch._model import Model
from jaxbbo.model._generator import nearest_valve, rates
from jaxbbo.model._layout import Layout


class Prices(NamedTuple):
    """How each of W lanes values a schedule."""

    weights: Array  # (2, W): on cost and on emission
    bias: Array  # (G, W): a factor on each generator's value, which makes lanes differ
    penalty: Array  # (W,): of an imbalance, per unit of power and step


class Table(NamedTuple):
    """The generators' least value at Q levels of total output, `spacing` apart, from `least` upwards."""

    patterns: Array  # (K, G), 0 or 1
    least: Array  # (K,)
    most: Array  # (K,)
    spacing: Array
    value: Array  # (K, Q, W)
    output: Array  # (G, K, Q, W): a unit's output where it and the units before it supply that level


def all_patterns(layout: Layout) -> np.ndarray:
    """Every pattern (K, G) of running units. The last unit that may stop is the lowest bit of the index."""
    free = np.flatnonzero(layout.committed)
    patterns = np.ones((2 ** len(free), layout.generators), np.float32)
    patterns[:, free] = list(itertools.product((0, 1), repeat=len(free)))
    return patterns


def priority_patterns(layout: Layout, merit: Array, count: int) -> Array:
    """Up to `count` patterns (K, G) that start the units in the rising order of `merit` (G,)."""
    xp, committed = namespace(merit), np.array(layout.committed)
    rank = xp.argsort(xp.argsort(xp.where(committed, merit, np.inf)))
    counts = np.unique(np.linspace(0, committed.sum(), count).round())
    return ((rank < counts[:, None]) | ~committed).astype(np.float32)


def _sizes(layout: Layout) -> tuple[int, int]:
    """Levels in the table, and outputs tried for each unit."""
    if layout.valves and not any(layout.committed):
        return min(96 * layout.generators, 2048), 128
    return int(np.clip(16 * layout.generators, 40, 256)), 40


def tabulate(model: Model, layout: Layout, prices: Prices, patterns: Array) -> Table:
    """The table of `patterns` (K, G)."""
    units, gens = model.plant.generators, layout.generator_rows
    levels, options = _sizes(layout)
    low, span = units.p_min, model.high[gens].max(1) - units.p_min
    spacing = jnp.maximum(span.sum(), 1e-9) / (levels - 1)

    cells = jnp.round(span / spacing)[:, None]
    stride = jnp.maximum(cells / (options - 1), 1)
    shift = jnp.minimum(jnp.round(np.arange(options) * stride), cells)
    nominal = (low[:, None] + shift * spacing)[..., None]
    top = wide(low + span)
    output = jnp.where((shift == cells)[..., None], top, jnp.minimum(nominal, top))
    if layout.valves:
        valve = nearest_valve(units, output)[0]
        output = jnp.where(
            (jnp.abs(valve - nominal) <= stride[..., None] * spacing / 2) & (valve <= top), valve, output
        )
    cost, emission = model.plant.step_hours * rates(units, output, valves=layout.valves)
    value = prices.bias[:, None] * (cost * prices.weights[0] + emission * prices.weights[1])
    # An output beside its level is charged for the difference, so that rounding favours no option.
    value = value + (nominal - output) * (value[:, -1:] - value[:, :1]) / jnp.maximum(wide(span), 1e-9)

    def add_unit(table: Array, unit: tuple[Array, ...]) -> tuple[Array, Array]:
        running = unit[0][:, None, None] > 0
        padded = jnp.pad(table, ((0, 0), (levels, 0), (0, 0)), constant_values=1e30)

        def try_output(
            best: tuple[Array, Array], option: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], None]:
            start, value, output = option
            offer = kept(
                jax.lax.dynamic_slice_in_dim(padded, start, levels, 1, allow_negative_indices=False) + value
            )
            return kept((jnp.minimum(offer, best[0]), jnp.where(offer < best[0], output, best[1]))), None

        (best, chosen), _ = jax.lax.scan(
            try_output, (jnp.full_like(table, 1e30), jnp.zeros_like(table)), unit[1:]
        )
        return jnp.where(running, best, table), jnp.where(running, chosen, 0)

    empty = jnp.zeros((len(patterns), 1, 1)) + np.arange(levels)[:, None] * spacing * prices.penalty
    table, chosen = jax.lax.scan(
        add_unit, empty, (patterns.T, levels - shift.astype(jnp.int32), value, output)
    )
    return Table(patterns, (patterns * low).sum(1), (patterns * (low + span)).sum(1), spacing, table, chosen)


def generator_outputs(model: Model, table: Table, pattern: Array, weighting: Array, total: Array) -> Array:
    """The outputs (G, T, N) that supply `total` to within a level. The other arrays are (T, N)."""
    levels, lanes = table.value.shape[1:]

    def peel(level: Array, unit: tuple[Array, Array]) -> tuple[Array, Array]:
        index = (pattern * levels + jnp.clip(level, 0, levels - 1).astype(jnp.int32)) * lanes + weighting
        output = gather(unit[0].ravel(), index)
        return level - jnp.round(jnp.maximum(output - unit[1], 0) / table.spacing), output

    level = jnp.round((total - table.least[pattern]) / table.spacing)
    return jax.lax.scan(peel, level, (table.output, model.plant.generators.p_min), reverse=True)[1]


class MeritOrder(NamedTuple):
    """The sources, with the grid link in one direction. Fields are (S, T, W), or (S, T, 1)."""

    low: Array
    width: Array
    price: Array  # weighted, for a step
    before: Array  # the width of all cheaper sources

    def flows(self, supply: Array) -> Array:
        """The power of each source (S, ..., T, W) that comes closest to `supply` (..., T, W)."""
        extra = supply - add_rows(self.low)
        return jnp.stack([lo + jnp.clip(extra - b, 0, w) for lo, w, _, b in zip(*self, strict=True)])

    def value(self, supply: Array, penalty: Array) -> Array:
        """The value of those flows, with a `penalty` on what they leave unmatched."""
        extra = supply - add_rows(self.low)
        value = penalty * jnp.abs(extra - jnp.clip(extra, 0, add_rows(self.width)))
        return sum((p * (lo + jnp.clip(extra - b, 0, w)) for lo, w, p, b in zip(*self, strict=True)), value)


def merit_orders(model: Model, layout: Layout, weights: Array) -> list[MeritOrder]:
    """The merit order while importing and, with a grid, while exporting: selling may pay more than buying."""
    sources = model.plant.sources
    low, high = model.low[layout.source_rows, :, None], model.high[layout.source_rows, :, None]
    on_cost, on_emission = model.plant.step_hours * weights
    price = on_cost * sources.price[..., None] + on_emission * sources.emission[..., None]
    link = wide(layout.mask("grid")[layout.source_rows])
    ways = [(jnp.where(link, 0, low), high, price)]
    if layout.grid:
        ways.append(
            (low, jnp.where(link, 0, high), jnp.where(link, on_cost * sources.sell_price[..., None], price))
        )
    earlier = np.tri(len(low), k=-1, dtype=bool)[..., None, None]

    def ordered(low: Array, high: Array, price: Array) -> MeritOrder:
        cheaper = jnp.where(earlier, price <= price[:, None], price < price[:, None])
        return MeritOrder(low, high - low, price, (cheaper * (high - low)).sum(1))

    return [kept(ordered(*way)) for way in ways]
