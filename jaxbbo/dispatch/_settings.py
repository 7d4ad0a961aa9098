"""The settings of a dispatch run. Imports no JAX."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real

from jaxbbo._errors import InputError

ALGORITHMS = ("hybrid", "mobbo-am", "nsga2", "nsde")
EFFORTS = ("normal", "thorough")
MAX_POPULATION = 100_000
MAX_GENERATIONS = 1_000_000


@dataclass(frozen=True)
class Settings:
    """How to search. The algorithm, population, repair and whether emission has a price shape the program."""

    algorithm: str = "hybrid"
    population: int = 100
    generations: int | None = None  # None: chosen from the algorithm and the case's layout
    repair: bool = True
    m_max: float = 0.005
    r_min: float = 0.4
    r_max: float = 0.9
    beta: float = 0.02
    effort: str = "normal"
    emission_price: float | None = None  # one schedule, of the least cost + this x emission, and no front

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise InputError(f"algorithm is {self.algorithm!r}: use one of {', '.join(ALGORITHMS)}")
        if self.effort not in EFFORTS:
            raise InputError(f"effort is {self.effort!r}: use {' or '.join(EFFORTS)}")
        if (price := self.emission_price) is not None:
            if isinstance(price, bool) or not isinstance(price, Real) or not 0 <= float(price) <= 1e15:
                raise InputError(f"emission_price is {price!r}: use a number from 0 to 1e15")
            object.__setattr__(self, "emission_price", float(price))
        self._whole("population", 4, MAX_POPULATION)
        if self.generations is not None:
            self._whole("generations", 0, MAX_GENERATIONS)
        for field in fields(self):
            if field.type is float:
                value, top = getattr(self, field.name), 2 if field.name.startswith("r_") else 1
                if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= top:
                    raise InputError(f"{field.name} is {value!r}: use a number from 0 to {top}")
                object.__setattr__(self, field.name, float(value))

    def _whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        whole = isinstance(value, Integral) or (
            isinstance(value, float) and math.isfinite(value) and value % 1 == 0
        )
        if isinstance(value, bool) or not whole or not low <= value <= high:
            raise InputError(f"{name} is {value!r}: use a whole number from {low} to {high:,}")
        object.__setattr__(self, name, int(value))
