"""The convex problem round a schedule, which the polish solves.

Each row's power is a base, plus a rising segment, less a falling one. The base is the row's kink: zero for
a battery or the grid, the nearest valve point for a generator. Convex curves keep their curvature and
concave ones are replaced by their tangent, which lies above them, so a gain in the model is a true gain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbbo.dispatch._model import Model
from jaxbbo.dispatch._repair import ramp_binds, running_limits
from jaxbbo.model._physics import cost_rate, emission_rate, wide
from jaxbbo.model._plant import Layout

_THINNEST = 1e-8


class Rows(NamedTuple):
    """Where each kind of variable lies among the V rows."""

    rise: slice  # U rows
    unserved: int
    dumped: int
    generator_fall: slice  # G rows with valve points, else none
    battery_fall: slice
    export: slice  # one row with a grid, else none
    ramp: slice
    energy: slice


def rows_of(layout: Layout) -> Rows:
    """The rows of a layout's variables."""
    gens, bats = layout.generators, layout.batteries
    edges = np.cumsum([0, layout.units, 1, 1, gens * layout.valves, bats, layout.grid, gens, bats]).tolist()
    parts = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]
    return Rows(parts[0], edges[1], edges[2], *parts[3:])


class Convex(NamedTuple):
    """Variables (V, T, N), each between 0 and its `width`, with a quadratic model of both objectives."""

    width: Array
    anchor: Array  # the schedule that the model was made at
    slope: Array  # (2, V, T, N), at 0
    curvature: Array  # (2, V, T, N)
    base: Array  # (U, T, N): power when both segments are 0
    ramp_base: Array  # (G, T, N): change of output when its variable is 0
    energy_base: Array  # (B, T, N): stored energy when its variable is 0


def _derivatives(model: Model, output: Array) -> tuple[Array, Array]:
    """Slope and curvature (2, G, T, N) of cost and emission, valve points aside."""
    units = model.plant.generators

    def rates(power: Array) -> Array:
        return jnp.stack([cost_rate(units, power, valves=False), emission_rate(units, power)])

    ones = jnp.ones_like(output)
    slope, curvature = jax.jvp(lambda p: jax.jvp(rates, (p,), (ones,))[1], (output,), (ones,))
    return slope, jnp.maximum(curvature, 0)


def nearest_valve(model: Model, output: Array) -> tuple[Array, Array]:
    """The valve point nearest to `output` (G, T, N), and each unit's spacing of them (G, 1, 1)."""
    units = model.plant.generators
    rippled = units.valve_amplitude * units.valve_frequency > 0
    spacing = wide(
        jnp.where(rippled, jnp.pi / jnp.where(rippled, units.valve_frequency, 1), 4 * units.p_max + 1)
    )
    return wide(units.p_min) + spacing * jnp.round((output - wide(units.p_min)) / spacing), spacing


def convexify(model: Model, layout: Layout, power: Array, on: Array, locked: Array, margin: Array) -> Convex:
    """The convex problem round `power` (U, T, N) for fixed states `on` (G, T, N).

    Where `locked` (B, T, N) is +1 or -1 a battery may only discharge or only charge. Ramp and energy
    limits are drawn in by `margin` (N,), which leaves the repair room to close the balance exactly.
    """
    plant = model.plant
    units, storage, sources = plant.generators, plant.batteries, plant.sources
    gens, bats, srcs = layout.generator_rows, layout.battery_rows, layout.source_rows
    low, high = running_limits(model, layout, on)
    widths, anchors, slopes, curvatures = [], [], [], []

    def add(
        width: Array, anchor: Array | float, slope: Array | tuple, curvature: Array | float = 0.0
    ) -> None:
        shape = (len(width), *power.shape[1:])
        if isinstance(slope, tuple):
            slope = jnp.stack([jnp.broadcast_to(part, shape) for part in slope])
        widths.append(jnp.broadcast_to(jnp.maximum(width, _THINNEST), shape))
        anchors.append(jnp.broadcast_to(anchor, shape))
        slopes.append(jnp.broadcast_to(slope, (2, *shape)))
        curvatures.append(jnp.broadcast_to(curvature, (2, *shape)))

    output = jnp.clip(power[gens], model.low[gens, :, None], model.high[gens, :, None])
    slope, curvature = _derivatives(model, output)
    kink = jnp.broadcast_to(low[gens], output.shape)
    ripple_up = ripple_down = jnp.zeros(())
    if layout.valves:
        valve, _ = nearest_valve(model, output)
        steepest = wide(units.valve_amplitude * units.valve_frequency)
        tangent = steepest * jnp.cos(wide(units.valve_frequency) * (output - valve))
        in_cost = jnp.array([1.0, 0.0])[:, None, None, None]
        ripple_up = in_cost * jnp.where(output > valve, tangent, steepest)
        ripple_down = in_cost * jnp.where(output < valve, tangent, steepest)
        kink = jnp.clip(valve, low[gens], high[gens])
    at_kink = slope + curvature * (kink - output)

    flow = power[srcs]
    price, sell = sources.price[..., None], sources.sell_price[..., None]
    rising = jnp.stack([price, sources.emission[..., None]])
    falling = jnp.stack([sell, jnp.zeros_like(sell)])
    # A kink that bends the wrong way is replaced by the side that the schedule is on.
    trades = (falling > rising) & (low[srcs] < 0)
    rising, falling = (
        jnp.where(trades & (flow < 0), falling, rising),
        jnp.where(trades & (flow >= 0), rising, falling),
    )
    idle = jnp.clip(0, low[srcs], high[srcs])
    base = jnp.concatenate([kink, jnp.zeros_like(power[bats]), jnp.broadcast_to(idle, flow.shape)])
    above, below = jnp.maximum(power - base, 0), jnp.maximum(base - power, 0)

    add(high[gens] - kink, above[gens], at_kink + ripple_up, curvature)
    add(high[bats] * (locked >= 0), above[bats], (wide(storage.discharge_cost), 0.0))
    add(high[srcs] - idle, above[srcs], rising)
    add(jnp.full((2, 1, 1), 4.0) + jnp.abs(low).sum(0), 0.0, (0.0, 0.0))
    if layout.valves:
        add(kink - low[gens], below[gens], ripple_down - at_kink, curvature)
    add(-low[bats] * (locked <= 0), below[bats], (wide(storage.charge_cost), 0.0))
    if layout.grid:
        link = slice(len(flow) - 1 - layout.shed, len(flow) - layout.shed)
        add((idle - low[srcs])[link], below[srcs][link], -falling[:, link])

    binds, free = ramp_binds(units, on), 1.5 * wide(jnp.maximum(model.high[gens].max(1), units.initial_power))
    up, down = (jnp.minimum(jnp.maximum(wide(r) - margin, 0), free) for r in (units.ramp_up, units.ramp_down))
    # An initial output out of reach is the search's to mend, by stopping the unit.
    first = (np.arange(layout.steps) == 0)[:, None]
    up = jnp.where(first, jnp.maximum(up, low[gens] - wide(units.initial_power)), up)
    down = jnp.where(first, jnp.maximum(down, wide(units.initial_power) - high[gens]), down)
    up, down = jnp.where(binds, up, free), jnp.where(binds, down, free)
    add(up + down, 0.0, (0.0, 0.0))
    room = wide(model.energy_ceiling) - model.energy_floor[..., None]
    inset = jnp.minimum(margin, room / 2)
    add(room - 2 * inset, 0.0, (0.0, 0.0))

    slope, curvature = (plant.step_hours * jnp.concatenate(parts, axis=1) for parts in (slopes, curvatures))
    width, anchor = jnp.concatenate(widths), jnp.concatenate(anchors)
    return Convex(width, anchor, slope, curvature, base, -down, model.energy_floor[..., None] + inset)


def power_of(layout: Layout, problem: Convex, y: Array) -> Array:
    """The schedules (U, T, N) that variables `y` (V, T, N) stand for."""
    rows = rows_of(layout)

    def placed(part: Array, start: int) -> Array:
        return jnp.pad(part, ((start, layout.units - start - len(part)), (0, 0), (0, 0)))

    fall = y[rows.generator_fall.start : rows.battery_fall.stop]
    power = problem.base + y[rows.rise] - placed(fall, layout.battery_rows.stop - len(fall))
    return power - placed(y[rows.export], layout.units - 1 - layout.shed) if layout.grid else power
