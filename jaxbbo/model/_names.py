"""The rows of a case's schedules."""

from jaxbbo.case._schema import Case

_UNIT_TABLES = ("generator", "battery", "pv", "wind", "flexible_load")


def row_kinds(case: Case) -> tuple[str, ...]:
    """The kind of each row."""
    kinds = [kind for kind in _UNIT_TABLES for _ in getattr(case, kind)]
    return (*kinds, *["grid"] * (case.grid is not None), *["shed"] * (case.load.shed_cost is not None))


def unit_names(case: Case) -> list[str]:
    """The name of each row."""
    names = [unit.name for kind in _UNIT_TABLES for unit in getattr(case, kind)]
    return [*names, *row_kinds(case)[len(names) :]]


def energy_unit(case: Case) -> str:
    """Such as "kWh"."""
    return case.power_unit + ("h" if case.power_unit.endswith("W") else " h")
