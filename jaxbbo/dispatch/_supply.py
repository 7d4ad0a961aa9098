"""The cheapest way to supply each level of demand in one step, for W weightings of cost and emission.

Generators are tabulated by a (min, +) convolution of their curves, convex or not, once for each of K
patterns of units that run. Sources are linear, so they fill in merit order.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._xla import add_rows, kept
from jaxbbo.dispatch._convex import nearest_valve
from jaxbbo.dispatch._model import Model
from jaxbbo.model._physics import cost_rate, emission_rate, wide
from jaxbbo.model._plant import Layout

_PATTERN_STEPS = 1600  # patterns times steps that are worth enumerating
_MOST_PATTERNS = 32


class Prices(NamedTuple):
    """How each of W lanes values a schedule."""

    weights: Array  # (2, W): on cost and on emission
    bias: Array  # (G, W): a factor on each generator's value, which makes lanes differ
    switching: Array  # (W,): a factor on start and stop costs
    penalty: Array  # (W,): of an imbalance, per unit of power and step


class Table(NamedTuple):
    """The generators' least value at Q levels of total output, `spacing` apart, from `least` upwards."""

    patterns: Array  # (K, G), 0 or 1
    least: Array  # (K,)
    most: Array  # (K,)
    spacing: Array
    value: Array  # (K, Q, W)
    output: Array  # (G, K, Q, W): a unit's output where it and the units before it supply that level


def hat(position: Array, size: int) -> Array:
    """Weights (..., size) that interpolate a table at `position`, which is clipped to the table."""
    return jnp.maximum(
        1 - jnp.abs(jnp.clip(position, 0, size - 1)[..., None] - np.arange(size, dtype=np.float32)), 0
    )


def _patterns(model: Model, layout: Layout) -> Array:
    free = np.flatnonzero(layout.committed)
    if 2 ** len(free) <= max(min(_MOST_PATTERNS, _PATTERN_STEPS // layout.steps), 8):
        patterns = np.ones((2 ** len(free), layout.generators), np.float32)
        patterns[:, free] = list(itertools.product((0, 1), repeat=len(free)))
        return jnp.asarray(patterns)
    # Too many to list: start the units in order of cost, or of emission, at full output.
    units = model.plant.generators
    full = wide(units.p_max)
    rates = jnp.stack([cost_rate(units, full, valves=False), emission_rate(units, full)])[: layout.objectives]
    merit = (rates / jnp.maximum(full, 1e-9))[:, free, 0, 0]
    rank = jnp.argsort(jnp.argsort(merit, axis=1), axis=1)
    counts = np.unique(np.linspace(0, len(free), _MOST_PATTERNS // 2).round())
    running = (rank[:, None] < counts[:, None]).reshape(-1, len(free))
    return jnp.ones((len(running), layout.generators)).at[:, free].set(running.astype(jnp.float32))


def _sizes(layout: Layout) -> tuple[int, int]:
    """Levels in the table, and outputs tried for each unit."""
    if layout.valves and not any(layout.committed):
        return min(96 * layout.generators, 2048), 128
    return int(np.clip(16 * layout.generators, 40, 256)), 40


def tabulate(model: Model, layout: Layout, prices: Prices, patterns: Array | None = None) -> Table:
    """The table of every pattern, or of the `patterns` (K, G) given."""
    units, gens = model.plant.generators, layout.generator_rows
    levels, options = _sizes(layout)
    patterns = _patterns(model, layout) if patterns is None else patterns
    low, span = units.p_min, model.high[gens].max(1) - units.p_min
    spacing = jnp.maximum(span.sum(), 1e-6) / (levels - 1)

    cells = jnp.round(span / spacing)[:, None]
    stride = jnp.maximum(cells / (options - 1), 1)
    shift = jnp.minimum(jnp.round(np.arange(options) * stride), cells)
    nominal = (low[:, None] + shift * spacing)[..., None]
    top = wide(low + span)
    output = jnp.where((shift == cells)[..., None], top, jnp.minimum(nominal, top))
    if layout.valves:
        valve = nearest_valve(model, output)[0]
        output = jnp.where(
            (jnp.abs(valve - nominal) <= stride[..., None] * spacing / 2) & (valve <= top), valve, output
        )
    rates = cost_rate(units, output, valves=layout.valves), emission_rate(units, output)
    value = (
        model.plant.step_hours
        * prices.bias[:, None]
        * sum(r * w for r, w in zip(rates, prices.weights, strict=True))
    )
    # An output beside its level is charged for the difference, so that rounding favours no option.
    value = value + (nominal - output) * (value[:, -1:] - value[:, :1]) / jnp.maximum(wide(span), 1e-6)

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


def generator_outputs(model: Model, table: Table, pattern: Array, total: Array) -> Array:
    """The outputs (G, T, W) that supply `total` (T, W) under `pattern` (T, W), to within one level."""
    levels, lanes = table.value.shape[1:]

    def peel(level: Array, unit: tuple[Array, Array]) -> tuple[Array, Array]:
        index = (pattern * levels + jnp.clip(level, 0, levels - 1).astype(jnp.int32)) * lanes + np.arange(
            lanes
        )
        output = unit[0].ravel().at[index].get(mode="promise_in_bounds")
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


def merit_orders(model: Model, layout: Layout, prices: Prices) -> list[MeritOrder]:
    """The merit order while importing and, with a grid, while exporting: selling may pay more than buying."""
    sources = model.plant.sources
    low, high = model.low[layout.source_rows, :, None], model.high[layout.source_rows, :, None]
    on_cost, on_emission = model.plant.step_hours * prices.weights
    price = on_cost * sources.price[..., None] + on_emission * sources.emission[..., None]
    ways = [(jnp.maximum(low, 0), high, price)]
    if layout.grid:
        link = (np.arange(len(low)) == len(low) - 1 - layout.shed)[:, None, None]
        ways.append(
            (low, jnp.where(link, 0, high), jnp.where(link, on_cost * sources.sell_price[..., None], price))
        )
    earlier = np.tri(len(low), k=-1, dtype=bool)[..., None, None]

    def ordered(low: Array, high: Array, price: Array) -> MeritOrder:
        cheaper = jnp.where(earlier, price <= price[:, None], price < price[:, None])
        return MeritOrder(low, high - low, price, (cheaper * (high - low)).sum(1))

    return [kept(ordered(*way)) for way in ways]
