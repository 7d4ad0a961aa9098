"""What a plant costs to own."""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator

from jaxbbo.case._table import Table
from jaxbbo.case._values import (
    Fault,
    In,
    NonNegative,
    Number,
    Positive,
    Share,
)

Years = Annotated[Positive, In("years")]


class Economics(Table):
    """The project's length, its real discount rate a year, and the share of the load that may go unserved."""

    years: Years
    discount_rate: Number
    max_unserved: Share = 0.001

    def _check(self) -> None:
        if not -1 < self.discount_rate < 1:
            raise Fault("discount_rate", f"is a share a year, such as 0.05, not {self.discount_rate:g}")
        if self.years > 1000:
            raise Fault("years", f"is the project's length, such as 25, and at most 1000, not {self.years:g}")


class Capital(Table):
    """Costs per unit of size: to buy, a year, and an hour of running.

    The life is the least of `years`, running `hours` and full `cycles`. None sets no end.
    """

    price: Annotated[NonNegative, In("{money}/{power}")] = 0.0
    om: Annotated[NonNegative, In("{money}/{power}/year")] = 0.0
    om_per_hour: Annotated[NonNegative, In("{money}/{power}/h")] = 0.0
    years: Years | None = None
    hours: Annotated[Positive, In("h")] | None = None
    cycles: Positive | None = None


def _without_cycles(capital: Capital) -> Capital:
    if capital.cycles is not None:
        raise Fault("cycles", "are counted only for a battery; give this unit's life in years or hours")
    return capital


UncycledCapital = Annotated[Capital, AfterValidator(_without_cycles)]
