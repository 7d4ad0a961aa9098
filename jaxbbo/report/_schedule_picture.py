"""Pictures of schedules: stacked power with the load, above the state of charge."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import cycle
from typing import Any, NamedTuple
from unicodedata import east_asian_width

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from jaxbbo.model._plant import stated_limits
from jaxbbo.report import _style as style
from jaxbbo.report._front_picture import point_figures
from jaxbbo.report._solution import Solution
from jaxbbo.report._summary import point_title
from jaxbbo.report._text import figure, label, shorten

# Past this many, the units that move least are drawn as one.
_MOST_LAYERS = 48
_NAME_WIDTH = 26
_LEGEND_ROW = 0.172  # inches
UNIT_COLOURS = {
    "generator": (style.BLUE, style.RED, "#8c6d46", "#1b3a5c", "#c49a6c", "#7f7fbf"),
    "pv": ("#f2c230", "#f7e07a", style.ORANGE),
    "wind": (style.SKY, "#a8d8f0", "#2f9fb5"),
    "battery": (style.GREEN, style.PINK, "#7fd1ae", "#8e4a8b"),
    "flexible_load": ("#6a3d9a", "#5f6b7a", "#d9a5b3", "#6b8e23"),
}
_TICK_HOURS = (1 / 60, 1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 672)


class _Layer(NamedTuple):
    name: str
    rows: list[int]
    colour: Any
    hatch: str | None = None


def _legible(names: Sequence[str]) -> dict[str, str]:
    """Each name, cut to fit a legend, and numbered where the cut or the font hides which unit it is."""
    short = [shorten(name, _NAME_WIDTH) for name in names]
    return {
        name: text if short.count(text) == 1 and style.has_glyphs(text) else f"{text} ({number})"
        for number, (name, text) in enumerate(zip(names, short, strict=True), start=1)
    }


def _layers(solution: Solution) -> list[_Layer]:
    """What is stacked, from the axis outwards. It is the same at every point, so that pictures compare."""
    case = solution.case
    units = [(kind, unit.name) for kind in UNIT_COLOURS for unit in getattr(case, kind)]
    row = {name: index for index, name in enumerate(solution.names)}
    activity = np.abs(solution.power).sum((1, 2))
    quiet = sorted((row[name] for _, name in units), key=lambda index: -activity[index])[_MOST_LAYERS - 1 :]
    quiet = quiet if len(quiet) > 1 else []
    units = [(kind, name) for kind, name in units if row[name] not in quiet]
    if all(len(getattr(case, kind)) <= len(colours) for kind, colours in UNIT_COLOURS.items()):
        colours: Any = [
            c for kind, family in UNIT_COLOURS.items() for c in family[: len(getattr(case, kind))]
        ]
    else:  # a stride keeps the shades of one hue from lying side by side
        maps = [(colormaps[name], step) for name, step in (("tab20", 1), ("tab20b", 7), ("tab20c", 7))]
        colours = cycle(shades(index * step % 20) for shades, step in maps for index in range(20))
    shown = _legible([name for _, name in units])
    layers = [_Layer(shown[name], [row[name]], c) for (_, name), c in zip(units, colours, strict=False)]
    if quiet:
        layers.append(_Layer(f"{len(quiet)} other units", quiet, "#cfd4da", "..."))
    if "grid" in row:
        layers.append(_Layer("Grid", [row["grid"]], "#9aa5b1"))
    if "shed" in row:
        layers.append(_Layer("Shed load", [row["shed"]], "#c1121f", "xxxx"))
    return layers


def _title(solution: Solution, name: str, index: int) -> tuple[str, str]:
    subject = f"{point_title(solution, name).lower()} schedule" if name else "schedule"
    facts = f"Point {index}: {point_figures(solution, index)}"
    if solution.layout.shed:
        shed = round(solution.energy(solution.flow("shed"))[index], 6)
        facts += f", shed {figure(shed, 3)} {label(solution.energy_unit, 12)}"
    return f"{label(solution.case.name, 36)}: {subject}", facts


def _clock_ticks(times: Sequence[datetime], step_hours: float, every: float) -> tuple[list[float], list[str]]:
    """Ticks on the steps that start at a round time of the clock, which may change within the horizon."""

    def is_round(time: datetime) -> bool:
        days = time.toordinal() - times[0].toordinal()
        return (days * 1440 + time.hour * 60 + time.minute) % round(every * 60) == 0 and not time.second

    steps = [step for step, time in enumerate(times) if is_round(time) and not time.fold]
    if len(steps) < 3:
        steps = list(range(0, len(times), math.ceil(every / step_hours)))
    days = [f"\n{times[step]:%Y-%m-%d}" for step in steps]
    texts = [f"{times[step]:%H:%M}" + days[k] * (days[k] not in days[:k]) for k, step in enumerate(steps)]
    return [step * step_hours for step in steps], texts


def _time_axis(panels: Sequence[Axes], solution: Solution) -> None:
    case = solution.case
    span, times = case.steps * case.step_hours, case.times
    most = 8 if span <= 24 * 8 else 7
    every = next((h for h in _TICK_HOURS if span / h < most + 0.9), 24 * math.ceil(span / 24 / most))
    if times is None:
        ticks = np.arange(0, span * (1 + 1e-9), every).tolist()
        texts, title = [f"{tick:,.4g}" if span < 1e3 else f"{tick:,.0f}" for tick in ticks], "Time (h)"
    else:
        ticks, texts = _clock_ticks(times, case.step_hours, every)
        title = f"Time ({label(case.timezone, 40)})" if case.timezone else "Time"
    for axes in panels:
        axes.set_xlim(0, span)
        axes.set_xticks(ticks, texts if axes is panels[-1] else [""] * len(ticks))
    panels[-1].set_xlabel(title)


def _area(axes: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, **look: Any) -> Any:
    """Fill between two series (T,) that hold through each step; `x` has each step's start and end."""
    outline = np.c_[np.r_[x, x[::-1]], np.r_[high.repeat(2), low.repeat(2)[::-1]]]
    return axes.add_artist(Polygon(outline, **look))


def _stack(axes: Axes, solution: Solution, layers: Sequence[_Layer], index: int) -> dict[Any, str]:
    """Draw one point's power. Returns the legend's entries, from the top of the stack down."""
    case, load = solution.case, solution.plant.load
    x = (np.arange(case.steps + 1) * case.step_hours).repeat(2)[1:-1]
    flows = solution.power[..., index]
    top, bottom, entries = np.zeros(case.steps), np.zeros(case.steps), {}
    for layer in layers:
        look = {"facecolor": layer.colour, "edgecolor": "white", "linewidth": 0, "hatch": layer.hatch}
        up, down = np.maximum(flows[layer.rows], 0).sum(0), np.minimum(flows[layer.rows], 0).sum(0)
        entries[_area(axes, x, top, top + up, **look)] = layer.name
        if down.any():
            _area(axes, x, bottom, bottom + down, **look)
        top, bottom = top + up, bottom + down
    if solution.curtailed.max() > 1e-3 * load.max():
        look = {"facecolor": "none", "edgecolor": style.MUTED, "linewidth": 0, "hatch": "////"}
        entries[_area(axes, x, top, top + solution.curtailed[:, index], **look)] = "Curtailed"
    width = 1.6 if case.steps <= 200 else 0.7
    if case.losses is not None:
        supply = flows.sum(0).repeat(2)
        entries[axes.plot(x, supply, "--", color=style.INK, lw=width / 2)[0]] = "Load and losses"
    entries[axes.plot(x, load.repeat(2), color=style.INK, lw=width)[0]] = "Load"
    return dict(reversed(entries.items()))


def _charge(axes: Axes, solution: Solution, layers: Sequence[_Layer], index: int) -> None:
    case = solution.case
    hours = np.arange(case.steps + 1) * case.step_hours
    colours = {row: layer.colour for layer in layers for row in layer.rows}
    for number, unit in enumerate(case.battery):
        colour = colours[solution.layout.generators + number]
        axes.plot(hours, 100 * np.r_[unit.soc_initial, solution.soc[number, :, index]], color=colour)
        if len(case.battery) <= 3:
            for limit in (solution.plant.batteries.soc_min, solution.plant.batteries.soc_max):
                axes.plot(hours, 100 * limit[number, np.r_[0, : case.steps]], ":", color=colour, lw=0.8)


def _letter_inches(letter: str) -> float:
    if east_asian_width(letter) in "WF" or letter in "MWmw@%…":
        return 0.115
    return 0.085 if letter.isupper() else 0.07


def _text_inches(names: Sequence[str]) -> float:
    """Room for the longest of `names` at 8 points, judged without drawing them."""
    return max(sum(map(_letter_inches, name)) for name in names)


def _over_time(solution: Solution, points: Mapping[str, int]) -> Iterator[Figure]:
    case, layers = solution.case, _layers(solution)
    storage = 1.15 if case.battery else 0.0
    height = (4.6 if len(layers) <= 16 else 5.6) + storage
    columns = math.ceil((len(layers) + 3) / ((height - 0.9) // _LEGEND_ROW))
    names = [*(layer.name for layer in layers), "Curtailed" if case.losses is None else "Load and losses"]
    legend_width = columns * (0.5 + _text_inches(names))
    shown = [*solution.points.values(), *points.values()]
    highest = (np.maximum(solution.power[..., shown], 0).sum(0) + solution.curtailed[:, shown]).max()
    lowest = np.minimum(solution.power[..., shown], 0).sum(0).min()
    margin = 0.04 * (highest - lowest) or 1.0
    left = style.left_margin(lowest, highest + margin)
    with style.styled():
        picture = style.new_figure(left + 6.35 + legend_width, height)
        power = style.add_axes(picture, left, 0.7 + storage, 6.2, height - storage - 1.45)
        power.set_ylim(lowest - margin * (lowest < 0), highest + margin)
        power.set_ylabel(f"Power ({label(case.power_unit, 20)})")
        power.axhline(0, color=style.INK, lw=0.6)
        panels = [power]
        if case.battery:
            panels.append(style.add_axes(picture, left, 0.7, 6.2, storage - 0.2))
            panels[1].set(ylim=(-4, 104), yticks=(0, 50, 100), ylabel="State of\ncharge (%)")
        _time_axis(panels, solution)
        title, facts = style.heading(picture, "", "")
    # Axes cost more to build than to draw, so one figure serves for every point.
    fixed = {artist for axes in panels for artist in axes.get_children()}
    for name, index in points.items():
        with style.styled():
            for artist in [a for axes in panels for a in axes.get_children() if a not in fixed]:
                artist.remove()
            entries = _stack(power, solution, layers, index)
            if case.battery:
                _charge(panels[1], solution, layers, index)
            if not picture.legends:
                picture.legend(
                    list(entries),
                    [label(text) for text in entries.values()],
                    loc="upper left",
                    bbox_to_anchor=((left + 6.25) / picture.get_figwidth(), 1 - 0.68 / height),
                    ncols=columns,
                    fontsize=8,
                    handlelength=1.6,
                    columnspacing=1.2,
                )
            for text, content in zip((title, facts), _title(solution, name, index), strict=True):
                text.set_text(content)
        yield picture


def _one_step(solution: Solution, points: Mapping[str, int]) -> Iterator[Figure]:
    """A bar a unit, in front of its range: a stack of one step would say little."""
    case, plant, layers = solution.case, solution.plant, _layers(solution)
    low, high = (limit[:, 0] for limit in stated_limits(plant)[:2])
    # A grid link may be far larger than anything that flows through it.
    reach = 3 * max(plant.load[0], np.abs(solution.power).max())
    low, high = (np.clip([x[layer.rows].sum() for layer in layers], -reach, reach) for x in (low, high))
    places = np.arange(len(layers))
    left = 0.4 + _text_inches([layer.name for layer in layers])
    height = max(len(layers) * (0.28 if len(layers) <= 20 else 0.17), 1.0)
    with style.styled():
        picture = style.new_figure(left + 6.9, height + 1.4)
        axes = style.add_axes(picture, left, 0.6, 5.3, height)
        axes.barh(places, high - low, 0.8, low, color=style.RULE)
        bars = axes.barh(places, 0, 0.5, color=[layer.colour for layer in layers])
        axes.axvline(0, color=style.INK, lw=0.6)
        axes.set_yticks(places, [label(layer.name) for layer in layers], fontsize=8)
        axes.set_ylim(len(layers) - 0.4, -0.6)
        axes.yaxis.grid(False)
        axes.set_xlabel(f"Power ({label(case.power_unit, 20)}), with each unit's range in grey")
        beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": 8}
        values = [axes.text(1.02, place, "", **beside) for place in range(len(layers))]
        title, facts = style.heading(picture, "", "")
    batteries = {solution.layout.generators + number: number for number in range(len(case.battery))}
    for name, index in points.items():
        for layer, bar, value in zip(layers, bars, values, strict=True):
            flow = solution.power[layer.rows, 0, index].sum()
            bar.set_width(flow)
            stored = [solution.soc[batteries[row], 0, index] for row in layer.rows if row in batteries]
            charge = f", to {stored[0]:.0%} full" if stored and len(layer.rows) == 1 else ""
            value.set_text(figure(round(flow, 9), 4) + charge)
        heading, figures = _title(solution, name, index)
        title.set_text(heading)
        facts.set_text(f"{figures}, load {figure(plant.load[0], 4)} {label(case.power_unit, 12)}")
        yield picture


def schedule_pictures(solution: Solution, points: Mapping[str, int]) -> Iterator[Figure]:
    """One figure, redrawn for each of the named `points` in turn: save it before taking the next."""
    return (_one_step if solution.case.steps == 1 else _over_time)(solution, points)
