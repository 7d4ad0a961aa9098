"""Mutation for plants with too many units to list their patterns: each unit in turn takes its best runs.

With the batteries and the other units' states held, a step's least cost is the maximum of a dual function of
its price of energy. That gives what one unit's running adds to each step, and `best_runs` does the rest.
Within a run of steps, a shortage starts cheap and grows dearer with each sweep. So dear units drop out, and
the cheapest capacity takes their place.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo._arrays import map_arrays, wide
from jaxbbo._xla import add_rows, kept, reduce_rows
from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._moves import window_of
from jaxbbo.dispatch._stages import demand_of, reserve_deficit
from jaxbbo.model._generator import rates
from jaxbbo.model._layout import Layout
from jaxbbo.model._runs import Runs, best_runs
from jaxbbo.search._random import fold, uniform

SWEEPS = 8
_PRICES, _OUTPUTS, _AGES = 32, 17, 16
_BARRED = 1e4


def _states(runs: Runs, initially_on: Array) -> Array:
    """The states (T, N) of one unit's best runs."""
    ages = runs.switches.shape[2]

    def step(carry: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        on, age = carry  # the age is -1 until the first switch
        aged = ((np.arange(ages)[:, None] == age) & jnp.where(on, now[0][1], now[0][0])).any(0)
        switch = kept(jnp.where(age < 0, now[1], aged))
        return (
            on ^ switch,
            jnp.where(switch, 0, jnp.where(age < 0, -1, jnp.minimum(age + 1, ages - 1))),
        ), on ^ switch

    lanes = runs.value.shape[-1]
    first = jnp.full(lanes, initially_on > 0), jnp.full(lanes, -1)
    return 1.0 * jax.lax.scan(step, first, (runs.switches[:, :, :, 0], runs.first_switch[:, 0]))[1]


def _dual_terms(model: Model, layout: Layout, power: Array, weights: Array) -> tuple[Array, Array]:
    """At Q prices of energy: the dual function (Q, T, N) with no generator on, and each one's (G, Q, N)."""
    plant, gens = model.plant, layout.generator_rows
    output = jnp.linspace(model.low[gens, 0], model.high[gens, 0], _OUTPUTS, axis=1)[..., None]
    cost, emission = plant.step_hours * rates(plant.generators, output, valves=layout.valves)
    value = cost * weights[0] + emission * weights[1]
    slopes = jnp.diff(value, axis=1) / jnp.maximum(jnp.diff(output, axis=1), 1e-9)
    sources, rows = plant.sources, layout.source_rows
    buy = plant.step_hours * (
        sources.price[..., None] * weights[0] + sources.emission[..., None] * weights[1]
    )
    sell, highest = (
        plant.step_hours * sources.sell_price[..., None] * weights[0],
        (model.levels.highest[:, None] * weights).sum(0),
    )
    # The dual function bends at the marginal costs, so the prices follow those.
    marginal = jnp.sort(
        jnp.concatenate([slopes[:, ::3].reshape(-1, power.shape[-1]), buy.mean(1), sell.mean(1)]), 0
    )
    prices = marginal[np.linspace(0, len(marginal) - 1, _PRICES - 2).round().astype(int)]
    prices = kept(jnp.concatenate([prices, jnp.stack([-3 - highest, 3 + 2 * highest])]))
    held = wide(layout.mask("flexible_load")[rows])
    low, high = (
        jnp.where(held, power[rows], limit[rows, :, None])[:, None] for limit in (model.low, model.high)
    )
    margins = buy[:, None] - prices[:, None], sell[:, None] - prices[:, None]
    ends = [jnp.where(end > 0, margins[0], margins[1]) * end for end in (low, high, jnp.clip(0, low, high))]
    rest = demand_of(model, layout)[:, None] - add_rows(power[layout.battery_rows])
    base = prices[:, None] * rest + add_rows(jnp.minimum(jnp.minimum(ends[0], ends[1]), ends[2]))
    return kept((base, (value[:, :, None] - prices * output[:, :, None]).min(1)))


def recommit(model: Model, layout: Layout, power: Array, on: Array, weights: Array, seed: Array) -> Array:
    """Better states (G, T, N). `weights` (2, N) turn cost and emission into typical prices."""
    rules, free, (_, steps, lanes) = model.plant.commitment, np.flatnonzero(layout.committed), on.shape
    base, running = _dual_terms(model, layout, power, weights)
    size, flows = (
        model.high[layout.generator_rows, 0],
        [add_rows(power[rows]) for rows in (layout.generator_rows, layout.battery_rows)],
    )
    # The capacity below which a step lacks reserve, or cannot be supplied at all.
    needed = kept(jnp.maximum(reserve_deficit(model, layout, -jnp.ones(()), *flows)[1] - 1, 0))
    draws = uniform(fold(seed, 0), (4, lanes))
    window = window_of(steps, jnp.ceil(2 + draws[0] ** 2 * steps), draws[1])
    first_price = kept(0.02 * 15 ** draws[2] * 2 ** uniform(fold(seed, 1), (steps, lanes)))
    barred = _BARRED / weights[0] * (1 - model.switching.be[..., None])

    def sweep(turn: Array, on: Array) -> Array:
        price = kept(jnp.where(window & (turn < SWEEPS - 2), first_price * 1.5**turn, 30))
        order = jnp.asarray(free)[jnp.argsort(uniform(fold(seed, 2 + turn), free.shape))]

        def update(carry: tuple[Array, Array, Array], unit: Array) -> tuple[tuple[Array, Array, Array], None]:
            on, dual, lacking = carry
            dual, lacking = kept((dual - on[unit] * running[unit][:, None], lacking + on[unit] * size[unit]))
            added = reduce_rows(jnp.max, dual + running[unit][:, None]) - reduce_rows(jnp.max, dual)
            added -= price * jnp.clip(lacking, 0, size[unit])
            noise = 0.02 * draws[3] * size[unit] * (uniform(fold(seed + turn, 20 + unit), (1, lanes)) - 0.5)
            added += jnp.where(window & (turn < SWEEPS - 1), noise, 0)
            paid = kept(barred[:, unit] + jnp.stack([0 * added, added / weights[0]]))[:, None]
            own = map_arrays(lambda field: field[unit][None], rules)
            state = kept(_states(best_runs(own, paid, min(_AGES, steps)), rules.initially_on[unit]))
            return (
                on.at[unit].set(state),
                kept(dual + state * running[unit][:, None]),
                lacking - state * size[unit],
            ), None

        dual = base + jnp.einsum("gtn,gqn->qtn", on, running, precision="highest")
        return jax.lax.scan(update, (on, dual, needed - add_rows(on * wide(size))), order)[0][0]

    return jax.lax.fori_loop(0, SWEEPS, sweep, on)
