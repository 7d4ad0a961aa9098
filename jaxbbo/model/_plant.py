"""The plant as arrays: every number is data, and only `Layout` is static.

A schedule is `power` (U, T) and `on` (G, T). Its U rows are the G generators, the B batteries and the
S sources, in that order. Shapes below are for one scenario; a batch adds a leading axis to every array.
"""

from typing import Any, NamedTuple

Array = Any  # NumPy on the host, JAX inside the solver


class Generators(NamedTuple):
    """Dispatchable units. Fields are (G,) unless stated; rates are per hour."""

    p_min: Array
    p_max: Array
    ramp_up: Array  # per step; finite, and too large to bind where the case gives none
    ramp_down: Array
    initial_power: Array
    ramps_from_initial: Array  # 1 where the first step is tied to `initial_power`
    cost: Array  # (G, 3): constant, linear, quadratic; O&M included
    gas_price: Array  # money per unit of fuel energy
    efficiency: Array  # (G, K): polynomial in P / p_max, lowest power first
    valve_amplitude: Array
    valve_frequency: Array
    emission: Array  # (G, 3): constant, linear, quadratic; pollutants already weighted
    exp_scale: Array  # (G, X)
    exp_rate: Array  # (G, X)
    start_cost: Array
    stop_cost: Array
    min_up: Array  # steps
    min_down: Array  # steps
    initially_on: Array  # 0 or 1
    hold: Array  # steps for which the initial state must last; T for a unit that is always on


class Batteries(NamedTuple):
    """Storage. Fields are (B,); power is positive when discharging."""

    capacity: Array
    charge_max: Array
    discharge_max: Array
    soc_initial: Array
    soc_min: Array
    soc_max: Array
    soc_final: Array  # floor after the last step, at least soc_min
    charge_efficiency: Array
    discharge_efficiency: Array
    retention: Array  # share of the charge left after one step
    charge_cost: Array
    discharge_cost: Array


class Sources(NamedTuple):
    """PV, wind, the grid link and shed load, in that order: linear on each side of zero. Each (S, T)."""

    low: Array
    high: Array
    price: Array  # paid per unit of energy supplied
    sell_price: Array  # earned per unit of energy taken
    emission: Array  # per unit of energy supplied


class Losses(NamedTuple):
    """Network losses over the generators' power. Both arrays have length 0 in a lossless plant."""

    quadratic: Array  # (G, G), symmetric
    linear: Array  # (G,)
    constant: Array  # ()


class Plant(NamedTuple):
    """One scenario, in the case's own units."""

    step_hours: Array  # ()
    load: Array  # (T,)
    generators: Generators
    batteries: Batteries
    sources: Sources
    losses: Losses


class Layout(NamedTuple):
    """What decides the compiled program. Cases with equal layouts share one compilation."""

    steps: int
    committed: tuple[bool, ...]  # per generator: may start and stop
    batteries: int
    fixed: tuple[bool, ...]  # per source: has no freedom (renewables that may not be curtailed)
    grid: bool
    shed: bool
    efficiency_terms: int  # K
    exp_terms: int  # X
    valves: bool
    losses: bool
    objectives: int

    @property
    def generators(self) -> int:
        return len(self.committed)

    @property
    def units(self) -> int:
        return self.generators + self.batteries + len(self.fixed)

    @property
    def generator_rows(self) -> slice:
        return slice(0, self.generators)

    @property
    def battery_rows(self) -> slice:
        return slice(self.generators, self.generators + self.batteries)

    @property
    def source_rows(self) -> slice:
        return slice(self.generators + self.batteries, self.units)
