"""Demand charges: a price on the highest import in a window."""

from typing import NamedTuple

import numpy as np

from jaxbbo._arrays import Array, PerPower, Power, at_step, recur, stack_fields, wide
from jaxbbo.case._schema import Case
from jaxbbo.model._formulation import Formulation


class DemandCharges(NamedTuple):
    """Fields are (D,) unless stated."""

    price: PerPower
    paid_peak: Power
    during: Array  # (D, T), 0 or 1


def shape(case: Case) -> int | None:
    """The number of charges."""
    return len(getattr(case.grid, "demand_charge", ())) or None


def build(case: Case) -> DemandCharges:
    assert case.grid is not None
    return stack_fields(
        DemandCharges, [vars(charge) for charge in case.grid.demand_charge], during=(case.steps,)
    )


def formulate(f: Formulation, charges: DemandCharges, count: int) -> None:
    """peak[t] >= peak[t-1] and peak[t] >= during[t] import[t] - paid_peak. The last peak is paid for."""
    link, rows = np.zeros(count, int), np.full(count, f.of("grid")[0][0])
    unpaid = charges.during[..., None] * f["grid.import"][link] - wide(charges.paid_peak)
    value, most = (recur(f.xp.maximum, 0.0, series) for series in (unpaid.value(), unpaid.range()[1]))
    price = wide(charges.price) * at_step(-1, f.layout.steps)
    peak = f.variable("demand_charge.peak", rows, value, 0.0, most, cost=price)
    f.row("running peak", peak - peak.before(), low=0.0, tolerance=0.0, price=2.0)
    f.row("peak import", peak - unpaid, low=0.0, tolerance=0.0, price=1.0)
