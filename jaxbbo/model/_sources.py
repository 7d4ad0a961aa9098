"""Rows whose cost is linear on each side of zero: renewables, flexible loads, the grid link and shed load."""

from typing import NamedTuple

from jaxbbo._arrays import Array, PerPower, Power
from jaxbbo.model._formulation import Formulation, Label
from jaxbbo.model._generator import POWER_LIMIT


class Sources(NamedTuple):
    """Each field is (S, T). While a plant is built, one source's fields broadcast to (n, T)."""

    low: Power
    high: Power
    price: PerPower  # paid per unit of energy supplied
    sell_price: PerPower  # earned per unit of energy taken
    emission: PerPower  # per unit of energy supplied


def rates_of(f: Formulation, kind: str) -> list[Array]:
    """The price, selling price and emission of a kind of source, per unit of power and step."""
    rows, first = f.layout.rows(kind), f.layout.source_rows.start
    return [
        f.hours * rate[..., rows.start - first : rows.stop - first, :, None] for rate in f.plant.sources[2:]
    ]


def formulate(f: Formulation, kind: str) -> None:
    """low <= P <= high, at one price: for sources whose power does not change its sign."""
    (rows, power, low, high), (price, _, emission) = f.of(kind), rates_of(f, kind)
    label, emission = Label(POWER_LIMIT, owners=rows), emission if kind == "shed" else None
    f.supply(kind, f.variable(kind, rows, power, low, high, label, cost=price, emission=emission))
