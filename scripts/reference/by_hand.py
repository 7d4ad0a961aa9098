"""Plants small enough to solve by hand, one or more for each rule, and short ways to write their tables."""

from typing import Any

from reference.curves import Table


def unit(name: str, price: float, p_min: float = 0, p_max: float = 100, **more: Any) -> Table:
    return {"name": name, "p_min": p_min, "p_max": p_max, "fuel": {"linear": price}} | more


def plant(load: list[float], *generators: Table, **more: Any) -> Table:
    return {"load": {"power": load}, "generator": list(generators)} | more


def store(**more: Any) -> Table:
    sizes = {"capacity": 10, "charge_max": 10, "discharge_max": 10}
    return {"name": "B", "soc_initial": 0} | sizes | more


def grid(price: Any, **more: Any) -> Table:
    return {"import_max": 100, "buy_price": price} | more


def genset(load: list[float], initial_power: float | None = None, **rules: Any) -> Table:
    """A genset at 1 a kWh from 10 kW up, and the grid at 3."""
    before = {} if initial_power is None else {"initial_power": initial_power}
    return plant(load, unit("g", 1, p_min=10, commitment=rules, **before), grid=grid(3))


def stored(load: list[float], price: list[float], **battery: Any) -> Table:
    return plant(load, grid=grid(price), battery=[store(**battery)])


def flexible(price: list[float], **keys: Any) -> Table:
    return plant([1] * len(price), grid=grid(price), flexible_load=[{"name": "F", "p_max": 4} | keys])


def limited(**rule: Any) -> Table:
    return genset([20, 20]) | {"step_hours": 0.5, "limit": [{"name": "own"} | rule]}


def charged(*charges: Table) -> Table:
    return plant([10, 30], unit("g", 3), grid=grid(1, demand_charge=list(charges)), step_hours=0.5)


def reserved(rule: Table, **more: Any) -> Table:
    """A load of 50 on a cheap unit of 60, and a standby that costs 7 an hour."""
    standby = unit("standby", 0, fuel={"constant": 7, "linear": 2}, commitment={})
    return plant([50], unit("g", 1, p_max=60), standby, reserve=rule) | more


COLD = {"start_cost": 1, "cold_start_cost": 5, "cold_after_hours": 2}
SUN = {"irradiance": 500, "temperature": 25}
HALF_FULL = [store(soc_initial=0.5, soc_min=0.1, discharge_efficiency=0.5)]

# A case and its least cost, or None if it is impossible.
BY_HAND: dict[str, tuple[Table, float | None]] = {
    "available": (genset([20, 20], available=[1, 0]), 20 + 60),
    "must_run": (genset([20, 20], must_run=[0, 1]) | {"grid": grid(0.5)}, 10 + 15),
    "must_run within a minimum rest": (
        genset([20, 20], must_run=[0, 1], initially_on=False, initial_hours=0, min_down_hours=2),
        None,
    ),
    "hot start": (genset([20, 0, 0, 20], **COLD), 41),
    "cold start": (genset([20, 0, 0, 0, 20], **COLD), 45),
    "still warm from before": (genset([0, 20], initially_on=False, initial_hours=1, **COLD), 21),
    "cold from before": (genset([0, 20], initially_on=False, initial_hours=2, **COLD), 25),
    "start_power": (genset([20, 20], initially_on=False, start_power=15), 30 + 20),
    "stop_power": (genset([20, 20, 0], stop_power=12), 20 + 36),
    "a run of one step": (genset([0, 20, 0], start_power=15, stop_power=12), 36),
    "stop_power of the step before": (genset([0], initial_power=20, stop_power=12), None),
    "fuel price": (plant([10], unit("g", 0, fuel={"constant": 2, "linear": 0.3, "price": 2}, om_cost=1)), 20),
    "profile": (plant([9, 9], grid=grid(1), wind=[{"name": "W", "p_rated": 10, "profile": [0.2, 1]}]), 7),
    "pv losses": (
        plant([9], grid=grid(1), weather=SUN, pv=[{"name": "P", "p_rated": 10, "noct": 20, "losses": 0.2}]),
        5,
    ),
    "charge_max by step": (stored([0, 0, 8], [1, 2, 5], charge_max=[3, 10, 10]), 3 + 10),
    "discharge_max by step": (stored([0, 8], [1, 5], discharge_max=[10, 2]), 2 + 30),
    "soc_min by step": (stored([0, 0, 4], [3, 2, 1], soc_min=[0, 0.6, 0]), 12),
    "soc_max by step": (stored([0, 8], [1, 5], soc_max=[0.3, 1]), 3 + 25),
    "waits below the band": (stored([2, 0], [5, 1], soc_initial=0.2, soc_min=0.5), 10 + 3),
    "stays in the band": (stored([0, 9, 0], [1, 5, 2], soc_initial=0.2, soc_min=0.5), 8 + 20),
    "waits above the band": (stored([0, 4], [-1, 5], soc_initial=0.8, soc_max=0.5), 5),
    "final_value": (stored([0], [1], soc_initial=0.4, final_value=3), 6 - 18),
    "energy": (flexible([1, 2, 3], energy=3) | {"step_hours": 0.5}, 3 + 2 + 2),
    "p_min of a flexible load": (flexible([1, 2], energy=4, p_min=[0, 1]), 3 + 3 + 2),
    "too much energy": (flexible([1, 2], energy=9), None),
    "buyer": (flexible([1, 3], cost=-2), 4 - 4),
    "dump load": (
        plant([6], unit("g", 1, p_min=10), flexible_load=[{"name": "F", "p_max": 5, "cost": 0.5}]),
        12,
    ),
    "demand charge": (charged({"price": 1.5}), 0.5 * (20 + 60) + 15),
    "paid_peak": (charged({"price": 9, "paid_peak": 20}), 0.5 * (30 + 30)),
    "during": (charged({"price": 9, "during": [1, 0]}, {"price": 0.1}), 0.5 * (30 + 30) + 3),
    "limit by step": (limited(terms={"g": 2, "grid": 1}, max=[35, 40]), 0.5 * (30 + 20)),
    "limit on a state": (limited(terms={"g.on": 1}, max=[0, 1]), 0.5 * (60 + 20)),
    "total": (limited(terms={"grid": 1}, total=True, min=4), 0.5 * (24 + 32)),
    "fuel stock": (limited(terms={"g": 0.5, "g.on": 2}, total=True, max=10), 0.5 * (32 + 24)),
    "reserve that is there": (reserved({"power": 10}), 50),
    "reserve from a standby": (reserved({"power": 1, "load_share": 0.2}), 57),
    "reserve for the served load": (
        reserved({"load_share": 0.25}, load={"power": [50], "shed_cost": 2}),
        48 + 4,
    ),
    "reserve for the sun": (reserved({"power": 5, "pv_share": 1.5}, pv=[{"name": "P", "power": 12}]), 40),
    "reserve for the wind": (
        reserved({"power": 5, "wind_share": 1.5}, wind=[{"name": "W", "power": 12}]),
        40,
    ),
    "reserve from the grid": (reserved({"power": 20, "from_grid": True}, grid=grid(9)), 50),
    "no reserve from the grid": (reserved({"power": 20}, grid=grid(9)), 57),
    "reserve from storage": (reserved({"power": 14, "hours": 0.5}, battery=HALF_FULL), 50),
    "too little stored": (reserved({"power": 14}, battery=HALF_FULL), 57),
    "no reserve below the band": (
        stored([0, 0], [5, 1], soc_initial=0.2, soc_min=0.5) | {"reserve": {"power": [1, 0]}},
        20,
    ),
}
