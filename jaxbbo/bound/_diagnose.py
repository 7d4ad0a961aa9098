"""Say why a scenario has no schedule: which constraint, at which step, and by how much."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxbbo.bound._proof import prove_impossible
from jaxbbo.model._build import unit_names
from jaxbbo.model._check import excess, state_of_charge, tolerances
from jaxbbo.model._plant import Layout, Plant

if TYPE_CHECKING:
    from jaxbbo.case._schema import Case

_BALANCE, _SOC, _FINAL_SOC = "power balance", "state of charge", "final state of charge"
_SHARE = "of capacity"
_MORE_SUPPLY = "or set load.shed_cost to allow shedding"

# Cause of a proof: the constraint, and the reason with its remedy.
_CAUSES = {
    "capacity": (_BALANCE, f"The load exceeds all that the units can supply. Add capacity, {_MORE_SUPPLY}."),
    "minimum output": (
        _BALANCE,
        "The least that the units must supply exceeds what can be absorbed. "
        "Lower p_min, let generators stop, or allow curtailment or export.",
    ),
    "shortage": (
        _BALANCE,
        "Once the earlier steps are served, ramps and stored energy leave too little supply. "
        f"Add capacity, storage or faster ramps, {_MORE_SUPPLY}.",
    ),
    "surplus": (
        _BALANCE,
        "Once the earlier steps are served, ramps and room in storage leave a surplus. "
        "Add storage or faster ramps, let generators stop, or allow curtailment or export.",
    ),
    "gap": (
        _BALANCE,
        "Every choice of running generators supplies too little or too much. "
        f"Lower p_min, add storage, {_MORE_SUPPLY}.",
    ),
    "initial power": (
        "ramp",
        "It cannot ramp from initial_power into its output range. Change initial_power or the ramp.",
    ),
    "self-discharge": (_SOC, "It cannot charge fast enough to keep to soc_min. Raise charge_max."),
    "slow charge": (
        _FINAL_SOC,
        "It cannot reach soc_final even when charging throughout. Lower soc_final or raise charge_max.",
    ),
    "no recharge": (
        _FINAL_SOC,
        f"Too little energy is left for charging. Lower soc_final, add capacity, {_MORE_SUPPLY}.",
    ),
}


class Breach(NamedTuple):
    """One broken constraint. `unit` is None where it belongs to the whole plant."""

    constraint: str
    unit: str | None
    step: int  # from 0
    amount: float  # positive
    measure: str  # the power unit, "of capacity" or "steps"


class Diagnosis(NamedTuple):
    """Why no schedule is reported.

    If `proved`, none exists, and `breaches` starts with what every schedule must break, by the least amount.
    The rest are those of the closest schedule found, worst first.
    """

    proved: bool
    breaches: list[Breach]
    message: str


def _closest_breaches(
    case: Case, plant: Plant, layout: Layout, power: np.ndarray, on: np.ndarray
) -> Iterator[tuple[float, Breach]]:
    """Each breach of one schedule, with a size that compares across constraints."""
    names, peak = unit_names(case), plant.load.max() or 1.0
    power, on = power[..., None].astype(float), on[..., None].astype(float)
    amounts = excess(plant, layout, power, on)
    for kind, table, allowed in zip(amounts._fields, amounts, tolerances(plant), strict=True):
        for row, step in np.argwhere((table[..., 0] > allowed) & np.isfinite(table[..., 0])).tolist():
            amount = float(table[row, step, 0])
            if kind == "soc":
                last = step == layout.steps - 1
                final = (
                    last
                    and state_of_charge(plant, layout, power)[row, -1, 0] < plant.batteries.soc_final[row]
                )
                name = names[layout.generators + row]
                yield amount, Breach(_FINAL_SOC if final else _SOC, name, step, amount, _SHARE)
            elif kind == "minimum_time":
                constraint = "minimum down time" if on[row, step, 0] else "minimum up time"
                yield amount / layout.steps, Breach(constraint, names[row], step, amount, "steps")
            else:
                constraint = {"balance": _BALANCE, "output": "power limit", "ramp": "ramp"}[kind]
                unit = None if kind == "balance" else names[row]
                yield amount / peak, Breach(constraint, unit, step, amount, case.power_unit)


def _describe(breach: Breach, qualifier: str = "") -> str:
    subject = breach.constraint if breach.unit is None else f"{breach.constraint} of {breach.unit}"
    return f"the {subject} at step {breach.step} by {qualifier}{breach.amount:.6g} {breach.measure}"


def diagnose(case: Case, plant: Plant, layout: Layout, power: np.ndarray, on: np.ndarray) -> Diagnosis:
    """Explain one scenario in which the search found nothing feasible.

    `plant` is unbatched. `power` (U, T) and `on` (G, T) are the schedule that came closest.
    """
    with np.errstate(all="ignore"):  # the closest schedule may have diverged
        sized = sorted(_closest_breaches(case, plant, layout, power, on), key=lambda pair: -pair[0])
        proofs = prove_impossible(plant, layout)
    closest = [breach for _, breach in sized]
    if not proofs:
        message = "No feasible schedule was found, which does not prove that none exists."
        if closest:
            message += f" The closest one breaks {_describe(closest[0])}."
        return Diagnosis(False, closest, message)

    names, proved = unit_names(case), []
    for cause, row, step, amount in proofs:
        constraint = _CAUSES[cause][0]
        measure = _SHARE if constraint in (_SOC, _FINAL_SOC) else case.power_unit
        proved.append(Breach(constraint, None if row is None else names[row], step, amount, measure))
    places = {breach[:3] for breach in proved}
    message = f"Proved impossible: a schedule must break {_describe(proved[0], 'at least ')}. "
    message += _CAUSES[proofs[0].cause][1]
    return Diagnosis(True, proved + [breach for breach in closest if breach[:3] not in places], message)
