"""The rows of a generator's starts, stops and ramps, in the three-binary form of unit commitment.

Only the state is integer: the minimum-time rows then leave starts and stops no choice.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reference.curves import Table
from reference.program import Program, earlier


class Commitment(NamedTuple):
    """Columns (T,). A unit that is always on has -1 for its starts and stops."""

    on: np.ndarray
    start: np.ndarray
    stop: np.ndarray


def _steps(program: Program, step_hours: float, hours: float) -> int:
    """How many steps begin before `hours` have passed."""
    return int(np.sum(step_hours * np.arange(program.steps) < hours - 1e-9))


def _allowed(program: Program, unit: Table, step_hours: float) -> tuple[Any, Any]:
    """The least and greatest state in each step."""
    rules = unit["commitment"]
    running = rules.get("initially_on", True)
    owed = rules.get("min_up_hours" if running else "min_down_hours", 0) - rules.get(
        "initial_hours", math.inf
    )
    held = np.arange(program.steps) < _steps(program, step_hours, owed)
    if running and unit.get("initial_power", 0) > rules.get("stop_power", math.inf):
        held[0] = True
    low, high = (held, 1) if running else (0, ~held)
    return np.maximum(low, rules.get("must_run", 0)), np.minimum(high, rules.get("available", 1))


def commit(
    program: Program, unit: Table, step_hours: float, running: np.ndarray, given: np.ndarray | None
) -> Commitment:
    """Add a unit's state, fixed to `given` if any. `running` is a step's cost and emission when on."""
    if (rules := unit.get("commitment")) is None:
        never = np.full(program.steps, -1)
        return Commitment(program.columns(1, 1, *running), never, never)
    low, high = _allowed(program, unit, step_hours) if given is None else (given, given)
    on = program.columns(low, high, *running, integer=True)
    start = program.columns(0, 1, rules.get("cold_start_cost", rules.get("start_cost", 0)))
    stop = program.columns(0, 1, rules.get("stop_cost", 0))
    before = program.first * float(rules.get("initially_on", True))
    program.rows(before, before, (1, on), (-1, earlier(on)), (-1, start), (1, stop))
    up, down = (
        max(_steps(program, step_hours, rules.get(key, 0)), 1) for key in ("min_up_hours", "min_down_hours")
    )
    program.rows(-np.inf, 0, (-1, on), *((1, earlier(start, lag)) for lag in range(up)))
    program.rows(-np.inf, 1, (1, on), *((1, earlier(stop, lag)) for lag in range(down)))
    state = Commitment(on, start, stop)
    if "cold_start_cost" in rules:
        _hot_starts(program, rules, step_hours, state, down)
    return state


def _hot_starts(program: Program, rules: Table, step_hours: float, state: Commitment, down: int) -> None:
    """Every start is charged as cold. One that follows a recent stop gets the difference back."""
    longest, elapsed = rules["cold_after_hours"] + 1e-9, step_hours * np.arange(program.steps)
    rested = math.inf if rules.get("initially_on", True) else rules.get("initial_hours", math.inf)
    still_warm = 1.0 * (rested + elapsed <= longest)
    stops = [earlier(state.stop, lag) for lag in range(down, program.steps) if elapsed[lag] <= longest]
    refund = rules["cold_start_cost"] - rules.get("start_cost", 0)
    hot = program.columns(0, 1, -refund)
    program.rows(-np.inf, 0, (1, hot), (-1, state.start))
    program.rows(-np.inf, still_warm, (1, hot), *((-1, stop) for stop in stops))
    if refund < 0:  # a hot start is the dearer one, so it must be forced
        program.rows(still_warm - 1, np.inf, (1, hot), (-1, state.start))
        for stop in stops:
            program.rows(-1, np.inf, (1, hot), (-1, state.start), (-1, stop))


def _end_powers(unit: Table) -> tuple[float, float]:
    """The most output in the first and in the last step of a run."""
    rules, most = unit.get("commitment", {}), unit["p_max"]
    return min(rules.get("start_power", most), most), min(rules.get("stop_power", most), most)


def limit_output(
    program: Program, unit: Table, step_hours: float, state: Commitment, power: np.ndarray, base: float
) -> None:
    """Hold `power`, in shares of `base`, to `start_power` and `stop_power`."""
    starting, stopping = ((unit["p_max"] - limit) / base for limit in _end_powers(unit))
    if not starting and not stopping:
        return
    cuts = [(starting, stopping)]
    if _steps(program, step_hours, unit["commitment"].get("min_up_hours", 0)) < 2:
        # A run of one step is its own first and last, and only the lower limit applies.
        cuts = [(starting, max(stopping - starting, 0)), (max(starting - stopping, 0), stopping)]
    next_stop = np.append(state.stop[1:], -1)
    for at_start, at_stop in cuts:
        program.rows(
            -np.inf,
            0,
            (1, power),
            (-unit["p_max"] / base, state.on),
            (at_start, state.start),
            (at_stop, next_stop),
        )


def limit_ramps(
    program: Program, unit: Table, step_hours: float, state: Commitment, power: np.ndarray, base: float
) -> None:
    """Limit the change of `power`, in shares of `base`, between two steps in which the unit is on."""
    tied = "initial_power" in unit and unit.get("commitment", {}).get("initially_on", True)
    initial, (start_power, stop_power) = unit["initial_power"] if tied else unit["p_min"], _end_powers(unit)
    # The furthest that output can move in each direction, at a start and at a stop.
    for key, sign, at_start, at_stop in (
        ("ramp_up", 1, start_power, -unit["p_min"]),
        ("ramp_down", -1, -unit["p_min"], stop_power),
    ):
        ramp = unit.get(key, math.inf) * step_hours
        if ramp >= max(unit["p_max"], initial) - min(unit["p_min"], initial):
            continue
        program.rows(
            -np.inf,
            np.where(program.first, sign * initial / base if tied else np.inf, 0),
            (sign, power),
            (-sign, earlier(power)),
            (-ramp / base, state.on),
            ((ramp - at_start) / base, state.start),
            (np.where(program.first, sign * initial, -at_stop) / base, state.stop),
        )
