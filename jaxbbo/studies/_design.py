"""What a study is made of, checked before any work: its axes, its cases and the shapes of its programs.

Scenarios are numbered along the axes, the last fastest: case or member and day, the swept keys (first those
that bear on files), the member of the user's own arrays, sample, seed.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbbo._errors import InputError
from jaxbbo.case._schema import Case
from jaxbbo.case._values import printable, show
from jaxbbo.dispatch._program import seed_key
from jaxbbo.dispatch._settings import Settings
from jaxbbo.model._layout import Layout, merge_layouts, structure_of
from jaxbbo.model._names import unit_names
from jaxbbo.model._plant import layout_of
from jaxbbo.model._weather import base_series
from jaxbbo.scenarios._axes import Axis, check_count, read_sweeps, setting_of, sweep_axis, whole_number
from jaxbbo.scenarios._origins import Origins, needs_files, with_numbers
from jaxbbo.studies._columns import ResultSchema, schema_of

_MAX_SEED = 2**63 - 1
_PROBES = 128  # values of one key, and corners of the grid, that are checked beforehand


class Part(NamedTuple):
    """Scenarios that share a case and swept values. Each array has one entry or row a scenario."""

    case: Case
    swept: dict[str, float]
    given: dict[str, np.ndarray]
    samples: np.ndarray | None
    streams: np.ndarray
    seeds: np.ndarray


class Subgrid(NamedTuple):
    """The scenarios that one compiled program solves: a sub-grid of the study."""

    layout: Layout
    settings: tuple[Settings, ...]  # those that the program must serve
    places: dict[int, np.ndarray]  # the indices that it takes on some dimensions of `Design.grid`
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def search_key(seed: int, sample: int | None) -> np.ndarray:
    """A scenario's random stream. Without a sample it is that of a lone `solve` with this seed."""
    return seed_key(seed) if sample is None else seed_key(seed, sample)


def apply_sweep(case: Case, settings: Settings, swept: Mapping[str, float]) -> tuple[Case, Settings]:
    """The case and the settings at one value of each swept key."""
    values = {key: value for key, value in swept.items() if not setting_of(key)}
    tuning: dict[str, Any] = {name: value for key, value in swept.items() if (name := setting_of(key))}
    try:
        return (
            with_numbers(case, values) if values else case,
            dataclasses.replace(settings, **tuning) if tuning else settings,
        )
    except InputError as error:
        place = ", ".join(f"{key}={show(value)}" for key, value in swept.items())
        raise InputError(f"sweep at {printable(place)}: {error}") from None


def probes(sweeps: Sequence[Axis]) -> Iterator[dict[str, float]]:
    """Each key's values, and the corners of the grid, where keys that limit each other clash first."""
    names = [axis.name for axis in sweeps]
    first = tuple(axis.labels[0].item() for axis in sweeps)
    ends = [(axis.labels.min().item(), axis.labels.max().item()) for axis in sweeps]
    points = [first, *zip(*ends, strict=True), *itertools.islice(itertools.product(*ends), _PROBES)]
    for k, axis in enumerate(sweeps):
        values = [*axis.labels[:: math.ceil(len(axis.labels) / _PROBES)].tolist(), *ends[k]]
        points += [(*first[:k], value, *first[k + 1 :]) for value in values]
    return (dict(zip(names, point, strict=True)) for point in dict.fromkeys(points))


def _streams(axes: Sequence[Axis]) -> np.ndarray:
    """A number for each origin. Days and members err independently; listed cases share their errors."""
    streams = np.zeros((), np.int64)
    for axis in axes:
        own = np.zeros(len(axis.labels), np.int64)
        if axis.name == "member":
            own = np.arange(1, len(own) + 1)
        elif axis.name == "day":
            own = (axis.labels - np.datetime64("0001-01-01") + 1).astype(np.int64) << 32
        streams = streams[..., None] + own
    return streams.ravel()


class Design:
    """A checked study."""

    def __init__(
        self,
        origins: Origins,
        settings: Settings,
        *,
        seed: int = 0,
        samples: int | None = None,
        seeds: int | None = None,
        sweep: Mapping[str, Any] | None = None,
        keep: str = "named",
        bound: bool = False,
    ) -> None:
        if keep not in ("named", "all"):
            raise InputError(f"keep is {show(keep)}: use named or all")
        self.settings, self.given, self.seed = settings, origins.given, whole_number("seed", seed, 0)
        swept = read_sweeps(sweep)
        for key in swept:
            if key in origins.keys:
                raise InputError(printable(f"{key} is both swept and in scenarios: leave one out"))
            if key.startswith("uncertainty.") and samples is None:
                raise InputError(printable(f"{key} has no effect without sampled forecasts: add --samples N"))
        inner = {"member": len(next(iter(self.given.values())))} if self.given else {}
        for name, size in (("sample", samples), ("seed", seeds)):
            if size is not None:
                inner[name] = whole_number(f"{name}s", size, 1)
        if not (origins.axes or swept or inner):
            inner["seed"] = 1
        if self.seed + inner.get("seed", 1) > _MAX_SEED:
            raise InputError(f"seed is {self.seed}: use a number below {_MAX_SEED - inner.get('seed', 1):,}")
        outer = {axis.name: len(axis.labels) for axis in origins.axes}
        check_count(outer | {key: values.size for key, values in swept.items()} | inner)

        self.cases = origins.load()
        sweeps = [sweep_axis(key, values, self.cases[0]) for key, values in swept.items()]
        # Keys that bear on input files are applied now: a worker or an extraction has no such files.
        self.applied = [
            axis.name for axis in sweeps if any(needs_files(case, axis.name) for case in self.cases)
        ]
        early = [axis for axis in sweeps if axis.name in self.applied]
        self.sweeps = [axis for axis in sweeps if axis.name not in self.applied]
        self.cases = [
            apply_sweep(case, settings, dict(zip(self.applied, values, strict=True)))[0]
            for case in self.cases
            for values in itertools.product(*(axis.labels.tolist() for axis in early))
        ]
        counted = [Axis(name, np.arange(n) + self.seed * (name == "seed")) for name, n in inner.items()]
        self.axes = [*origins.axes, *early, *self.sweeps, *counted]
        self.case_axes = [*origins.axes, *early]  # `cases` lie along these
        self.sampled = samples is not None
        sizes = [inner.get(name, 1) for name in ("member", "sample", "seed")]
        # The same numbering as `axes`, with the origins in one dimension and the last three always there.
        self.grid = (len(self.cases), *(len(axis.labels) for axis in self.sweeps), *sizes)
        self.count = math.prod(self.grid)
        self._streams = _streams(self.case_axes)
        self.subgrids, examples = self._survey()
        points = max(subgrid.settings[0].population for subgrid in self.subgrids)
        self.schema: ResultSchema = schema_of(examples, points, keep, bool(bound))

    def _survey(self) -> tuple[list[Subgrid], list[Case]]:
        """Check the swept values, and find the fewest programs. Also gives a case of each kind."""
        alike: dict[Any, list[int]] = {}
        for index, case in enumerate(self.cases):
            names = *unit_names(case), *base_series(case), case.power_unit, case.currency, case.emission_unit
            alike.setdefault((layout_of(case), names), []).append(index)
        layouts: dict[Any, Layout] = {}
        members: dict[Any, list[int]] = {}
        tunings: dict[Settings, None] = {}
        examples = []
        for indices in alike.values():
            for swept in probes(self.sweeps):
                case, settings = apply_sweep(self.cases[indices[0]], self.settings, swept)
                rows = structure_of(layout := layout_of(case))
                layouts[rows] = merge_layouts(layouts.get(rows, layout), layout)
                tunings[settings] = None
            members.setdefault(rows, []).extend(indices)
            examples.append(case)

        sizes: list[tuple[dict[int, np.ndarray], int]] = [({}, self.settings.population)]
        for dimension, axis in enumerate(self.sweeps, 1):
            if setting_of(axis.name) == "population":
                sizes = [({dimension: np.array([k])}, size) for k, size in enumerate(axis.labels.tolist())]
        subgrids = []
        for (rows, layout), (place, size) in itertools.product(layouts.items(), sizes):
            places = {0: np.sort(members[rows])} | place
            shape = tuple(len(places[k]) if k in places else n for k, n in enumerate(self.grid))
            served = dict.fromkeys(dataclasses.replace(tuning, population=size) for tuning in tunings)
            subgrids.append(Subgrid(layout, tuple(served), places, shape))
        return subgrids, examples

    def parts(self, subgrid: Subgrid, start: int, stop: int) -> tuple[np.ndarray, list[Part]]:
        """The numbers of the scenarios from `start` to `stop` of `subgrid`, and what they are made of."""
        local = np.unravel_index(np.arange(start, stop), subgrid.shape)
        place = [subgrid.places[k][index] if k in subgrid.places else index for k, index in enumerate(local)]
        numbers = np.ravel_multi_index(place, self.grid)
        origin, *values, member, sample, seed = place
        streams = self._streams[origin] + (member + 1) * bool(self.given)
        cuts = np.flatnonzero(np.diff(numbers // math.prod(self.grid[-3:]), prepend=-1, append=-1))
        return numbers, [
            Part(
                case=self.cases[origin[a]],
                swept={
                    axis.name: axis.labels[k[a]].item() for axis, k in zip(self.sweeps, values, strict=True)
                },
                given={name: rows[member[a:b]] for name, rows in self.given.items()},
                samples=sample[a:b] if self.sampled else None,
                streams=streams[a:b],
                seeds=seed[a:b] + self.seed,
            )
            for a, b in itertools.pairwise(cuts)
        ]
