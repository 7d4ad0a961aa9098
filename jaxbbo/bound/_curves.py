"""Tables of the generators' curves: a fine one that provably lies below them, and a coarse convex one."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from jaxbbo._arrays import Array
from jaxbbo.model._generator import Generators, rates
from jaxbbo.model._layout import Layout


class Floor(NamedTuple):
    """Values (G, K + 1) whose straight-line interpolation is nowhere above the true curves."""

    knots: np.ndarray
    cost: np.ndarray
    emission: np.ndarray


class Pieces(NamedTuple):
    """A curve as K parabolas: over a `fill` of piece k it gains fill * (slope + fill * bend / 2)."""

    start: Array  # (G, 1, M): the value at p_min
    slope: Array  # (K, G, 1, M)
    bend: Array


class Hull(NamedTuple):
    """The curves that guide the ascent. At each column's first weight, their sum is the convex hull."""

    left: Array  # (K, G, 1, 1): where each piece begins
    width: Array
    cost: Pieces
    emission: Pieces


def _knots(units: Generators, top: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Knots (G, cells + 1) from p_min to `top` (G,), and whether (G,) they include every valve point."""
    span = top - units.p_min
    ripples = span * units.valve_frequency * (units.valve_amplitude > 0) / np.pi
    whole = np.maximum(np.ceil(ripples), 1)
    # The distance between knots is that between valve points, divided or multiplied by a whole number.
    pitch = np.where(whole <= cells, 1 / np.maximum(cells // whole, 1), np.ceil(whole / cells))
    pitch = np.where(ripples > 1, pitch / np.maximum(ripples, 1), 1 / cells)
    shares = np.minimum(pitch[:, None] * np.arange(cells + 1), 1)
    shares[:, -1] = 1
    return units.p_min[:, None] + span[:, None] * shares, whole <= cells


def _rates(units: Generators, power: np.ndarray) -> np.ndarray:
    """Cost and emission (2, G, K) at `power` (G, K)."""
    return rates(units, power[..., None], valves=True)[..., 0]


def _enclose(terms: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on a polynomial over each cell between the rising points `x`."""
    values = polynomial.polyval(x, terms)
    bend = polynomial.polyval(np.maximum(np.abs(x[:-1]), np.abs(x[1:])), np.abs(polynomial.polyder(terms, 2)))
    bulge = bend * np.diff(x) ** 2 / 8
    return np.minimum(values[:-1], values[1:]) - bulge, np.maximum(values[:-1], values[1:]) + bulge


def _gas_sag(price: float, efficiency: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The most that price * share / efficiency(share) lies below its chord in each cell."""
    first, second = polynomial.polyder(efficiency), polynomial.polyder(efficiency, 2)
    mul, add, times_x = polynomial.polymul, polynomial.polyadd, polynomial.polymulx
    # The second derivative is this polynomial over the efficiency cubed.
    top = add(2 * times_x(mul(first, first)), -mul(efficiency, add(2 * first, times_x(second))))
    least = _enclose(efficiency, share)[0]
    bend = np.maximum(_enclose(price * top, share)[1], 0) / np.where(least > 0, least, 1) ** 3
    sag = np.where(least > 0, bend * np.diff(share) ** 2 / 8, np.inf)
    if price < 0:
        return sag
    fuel = np.abs(price * share / polynomial.polyval(share, efficiency))
    return np.minimum(sag, np.maximum(fuel[:-1], fuel[1:]))  # fuel never costs less than nothing


def _sag(units: Generators, knots: np.ndarray) -> np.ndarray:
    """The most that cost and emission (2, G, K) lie below their chords: curvature x width² / 8.

    A valve ripple is concave between valve points, so it adds nothing where those are knots.
    """
    growth = (
        np.exp(units.exp_rate[..., None] * knots[:, None]) * (units.exp_scale * units.exp_rate**2)[..., None]
    )
    steepest = np.maximum(growth[..., :-1], growth[..., 1:]).sum(1)
    bends = np.stack([2 * units.cost[:, 2:] + 0 * steepest, 2 * units.emission[:, 2:] + steepest])
    sag = np.maximum(bends, 0) * np.diff(knots) ** 2 / 8
    for g in np.flatnonzero(units.gas_price * units.p_max):
        sag[0, g] += _gas_sag(
            units.gas_price[g] * units.p_max[g], units.efficiency[g], knots[g] / units.p_max[g]
        )
    return sag


def floor_table(units: Generators, top: np.ndarray, cells: int, slack: float) -> Floor:
    """Tabulate the curves from below, from `slack` under p_min to `slack` over `top` (G,)."""
    knots, resolved = _knots(units, top, cells)
    knots = np.concatenate([knots[:, :1] - slack, knots, knots[:, -1:] + slack], axis=1)
    # A ripple too fine for the table is left out: it only ever adds cost.
    values = _rates(units._replace(valve_amplitude=units.valve_amplitude * resolved), knots)
    # The last cell may hold a valve point.
    values[0, :, -1] -= 2 * slack * units.valve_amplitude * units.valve_frequency * resolved
    sag = np.pad(_sag(units, knots), [(0, 0), (0, 0), (1, 1)])
    return Floor(knots, *(values - np.maximum(sag[..., :-1], sag[..., 1:])))


def is_convex(units: Generators, top: np.ndarray) -> bool:
    """Whether every cost and emission curve is convex, up to an output of `top` (G,)."""
    values = _rates(units, np.linspace(units.p_min, top, 65, axis=1))
    bent = np.diff(values, 2) < -1e-12 * np.abs(values).max(-1, keepdims=True)
    rippled = units.valve_amplitude * units.valve_frequency * (top - units.p_min) > 0
    return not (bent.any() or rippled.any())


def piece_count(layout: Layout) -> int:
    """How many parabolas follow a generator's curves closely enough."""
    return 12 if layout.valves else 6 if layout.efficiency_terms > 1 or layout.exp_terms else 1


def _hull_slopes(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Slopes (K, G, M) of the lower convex hull of `values` at `knots`; inf where a cell is empty."""
    run = knots[None, 1:] - knots[:-1, None]
    chords = np.where(run > 0, (values[None, 1:] - values[:-1, None]) / np.where(run > 0, run, 1), np.inf)
    flattest = np.minimum.accumulate(chords[:, ::-1], axis=1)[:, ::-1]
    behind = np.tri(len(run), dtype=bool).T[..., None, None]
    return np.where(behind, flattest, -np.inf).max(0)


def hull_table(units: Generators, top: np.ndarray, layout: Layout, weight: np.ndarray) -> Hull:
    """Fit the curves for columns that start with `weight` (M,) on emission."""
    knots = _knots(units, top, piece_count(layout))[0]
    ends, middles = (
        np.moveaxis(_rates(units, p), 2, 1)[..., None] for p in (knots, (knots[:, 1:] + knots[:, :-1]) / 2)
    )
    knots = knots.T[..., None]
    width = np.diff(knots, axis=0)
    real = width > 1e-9 * top[:, None]
    per_width = real / np.where(real, width, 1)
    bends = 4 * (ends[:, 1:] + ends[:, :-1] - 2 * middles) * per_width**2
    slope = _hull_slopes(knots, ends[0] + weight * ends[1])
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(slope, axis=0, prepend=-np.inf, append=np.inf), nan=np.inf)
    # A piece bends no more than keeps the slope rising from one piece to the next.
    room = np.minimum(np.minimum(steps[:-1], steps[1:]), 1e150) * per_width
    bend = np.clip(bends[0] + weight * bends[1], 0, np.maximum(room, 0))
    slope = np.where(real, slope, 0) - bend * width / 2
    emission = (ends[1, 0], np.diff(ends[1], axis=0) * per_width - bends[1] * width / 2, bends[1])
    cost = (ends[0, 0], slope - weight * emission[1], bend - weight * emission[2])
    tables = (Pieces(*(part[..., None, :] for part in curve)) for curve in (cost, emission))
    return Hull(knots[:-1, :, None], (width * real)[:, :, None], *tables)
