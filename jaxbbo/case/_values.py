"""The kinds of value that a case holds, and the base of its tables."""

from __future__ import annotations

import difflib
import math
import numbers
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from jaxbbo._errors import InputError

FORMAT = 1
MAX_STEPS = 2016
MAX_UNITS = 200
MAX_FILE_BYTES = 200_000_000
# The search runs in float32, where the square of anything larger overflows.
MAX_MAGNITUDE = 1e15

UNIT_TABLES = ("generator", "pv", "wind", "battery")


class Fault(ValueError):
    """A bad value at `key`, a dotted path below the table that is being checked."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(text)
        self.key = key


def show(value: Any, width: int = 60) -> str:
    """A value as it is quoted in a message: short, and free of control characters."""
    if isinstance(value, bool):
        return str(value).lower()
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    text = " ".join(text.splitlines())
    return text if len(text) <= width else text[: width - 3] + "..."


def printable(text: str) -> str:
    """`text` with its control characters escaped."""
    return "".join(ascii(c)[1:-1] if _is_control(c) else c for c in text)


def _is_control(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in "\ufffe\uffff"


def nearest(word: object, known: Iterable[str]) -> str:
    """The advice for an unknown `word`: the nearest of `known`, or else all of them."""
    folded = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower()[:100], folded, n=1, cutoff=0.5)
    if close:
        return f"did you mean {folded[close[0]]!r}?"
    names = list(folded.values())
    return (
        "choose from " + ", ".join(names[:20]) + (", ..." if names[20:] else "")
        if names
        else "there are none"
    )


def plain(value: Any) -> Any:
    """NumPy, pandas and JAX values as Python numbers and lists."""
    if hasattr(value, "to_numpy") and hasattr(value, "shape"):
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def number(value: Any, low: float = -math.inf, high: float = math.inf, above: bool = False) -> float:
    """A finite float in [low, high], or in (low, high] with `above`."""
    if type(value) is not float:
        value = plain(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
            raise ValueError(f"must be a number, not {show(value)}")
        if isinstance(value, int) and abs(value) > MAX_MAGNITUDE:
            raise ValueError(f"is past the limit of {MAX_MAGNITUDE:g}; use a larger unit")
        value = float(value)
    if not math.isfinite(value):
        raise ValueError(f"must be a finite number, not {value}")
    if abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"{value:g} is past the limit of {MAX_MAGNITUDE:g}; use a larger unit")
    if value < low or value > high or (above and value == low):
        bounds = [f"{'above' if above else 'at least'} {low:g}"] * (low > -math.inf)
        bounds += [f"at most {high:g}"] * (high < math.inf)
        raise ValueError(f"must be {' and '.join(bounds)}, not {show(value)}")
    return value


def vector(value: Any, low: float = -math.inf, place: str = "item") -> tuple[float, ...]:
    """A non-empty tuple of finite floats, none below `low`."""
    value = plain(value)
    if not isinstance(value, list | tuple | range):
        raise ValueError(f"must be a list of numbers, not {show(value)}")
    if not 0 < len(value) <= MAX_STEPS:
        raise ValueError(f"has {len(value):,} values; the limit is 1 to {MAX_STEPS:,} {place}s")
    floor = max(low, -MAX_MAGNITUDE)
    if all(type(item) is float and floor <= item <= MAX_MAGNITUDE for item in value):
        return tuple(value)
    items = []
    for index, item in enumerate(value):
        try:
            items.append(number(item, low))
        except ValueError as error:
            raise ValueError(f"{place} {index} {error}") from None
    return tuple(items)


def series(value: Any, low: float = -math.inf) -> float | tuple[float, ...]:
    """One number for all steps, or one a step."""
    value = plain(value)
    if isinstance(value, Mapping):
        raise ValueError("a series from a file needs load_case(); here it must be a number or an array")
    if isinstance(value, str):
        raise ValueError(f'must be a number, a list of numbers or {{ file = "..." }}, not {show(value)}')
    return vector(value, low, "step") if isinstance(value, list | tuple | range) else number(value, low)


def whole(value: Any, low: int, high: int) -> int:
    """An integer in [low, high]."""
    amount = number(value)
    if not amount.is_integer() or not low <= amount <= high:
        raise ValueError(f"must be a whole number from {low} to the limit of {high:,}, not {show(amount)}")
    return int(amount)


def flag(value: Any) -> bool:
    value = plain(value)
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {show(value)}")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {show(value)}")
    if not value.strip() or len(value) > 200:
        raise ValueError(f"must have 1 to 200 characters, not {show(value)}")
    if any(map(_is_control, value)):
        raise ValueError(f"must hold no control character or line break: {show(value)}")
    return str(value)


def checked(check: Callable[..., Any], **limits: Any) -> PlainValidator:
    bound = partial(check, **limits)
    return PlainValidator(lambda value: bound(value))


Number = Annotated[float, checked(number)]
NonNegative = Annotated[float, checked(number, low=0)]
Positive = Annotated[float, checked(number, low=0, above=True)]
Share = Annotated[float, checked(number, low=0, high=1)]
Efficiency = Annotated[float, checked(number, low=0, high=1, above=True)]
Flag = Annotated[bool, checked(flag)]
Text = Annotated[str, checked(text)]
Vector = Annotated[tuple[float, ...], checked(vector)]
Series = Annotated[float | tuple[float, ...], checked(series)]
NonNegativeSeries = Annotated[float | tuple[float, ...], checked(series, low=0)]

_WRONG_TYPE = {
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list of tables (in a case file, write its name in double brackets)",
}


def explain(error: ValidationError, data: Any, prefix: str = "") -> str:
    """pydantic's findings on `data` in our words, one a line, with units called by their names."""
    lines = []
    for found in error.errors(include_url=False):
        path = list(found["loc"])
        if len(path) > 1 and path[0] in UNIT_TABLES and isinstance(path[1], int):
            units = data[path[0]]
            unit = units[path[1]] if isinstance(units, list | tuple) else None
            name = unit.get("name") if isinstance(unit, Mapping) else None
            usable = isinstance(name, str) and name and path[2:] != ["name"]
            path[:2] = [str(name)[:60] if usable else f"{path[0]}[{path[1]}]"]
        cause = found.get("ctx", {}).get("error")
        if isinstance(cause, Fault):
            path.append(cause.key)
        if cause is not None:
            problem = str(cause)
        elif found["type"] == "missing":
            problem = "is required"
        else:
            problem = f"{_WRONG_TYPE.get(found['type'], found['msg'])}, not {show(found['input'])}"
        key = ".".join(str(part) for part in [prefix, *path] if part != "")
        lines.append(printable(f"{key}: {problem}" if key else problem))
    return "\n".join(lines[:8] + [f"and {len(lines) - 8} more"] * (len(lines) > 8))


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Explained(ModelMetaclass):
    # On the metaclass, since pydantic would call a custom __init__ for nested tables too.
    def __call__(cls, *args: Any, **data: Any) -> Any:
        if args:
            raise InputError(f"{cls.__name__} takes its values by keyword, named as in a case file")
        try:
            return super().__call__(**data)
        except ValidationError as error:
            name = data.get("name") if isinstance(data.get("name"), str) else cls.__name__.lower()
            raise InputError(explain(error, data, "" if cls.__name__ == "Case" else str(name))) from None


class Table(BaseModel, metaclass=_Explained):
    """A frozen table of a case. Its attributes are the keys of the case file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def _prepare(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Fill in what depends on several keys, before each is checked."""
        return data

    @classmethod
    def _keys(cls) -> list[str]:
        return list(cls.model_fields)

    def _check(self) -> None:
        """Raise a Fault where keys contradict each other."""

    def _check_given(self, data: Mapping[str, Any]) -> None:
        self._check()

    @model_validator(mode="wrap")
    @classmethod
    def _validate(cls, data: Any, handler: Callable[[Any], Self]) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        known = cls._keys()
        for key in data:
            if key not in known:
                raise Fault(str(key)[:60], f"unknown key; {nearest(key, known)}")
        table = handler(cls._prepare({key: value for key, value in data.items() if value is not None}))
        table._check_given(data)
        return table


def unpack(value: Any) -> Any:
    """Tables as dictionaries, all the way down, without the keys that are absent."""
    if isinstance(value, Table):
        value = value.__dict__
    if isinstance(value, Mapping):
        return {key: unpack(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple) and value and isinstance(value[0], Table | Mapping):
        return [unpack(item) for item in value]
    return value
