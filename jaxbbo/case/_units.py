"""The tables that describe a plant. Power, energy and money are in the case's units; rates are per hour."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from jaxbbo.case._values import (
    MAX_MAGNITUDE,
    Efficiency,
    Fault,
    Flag,
    NonNegative,
    NonNegativeSeries,
    Number,
    Positive,
    Series,
    Share,
    Table,
    Text,
    Vector,
    checked,
    number,
    plain,
    series,
    show,
    vector,
)


class Load(Table):
    """Demand: `power` times `scale`. With a `shed_cost` per unit energy it need not all be met."""

    power: NonNegativeSeries
    scale: NonNegative = 1.0
    shed_cost: NonNegative | None = None
    shed_emission: NonNegative | None = None


class Weather(Table):
    """Wind speed (m/s, at `wind_height` metres), irradiance (W/m²) and air temperature (°C)."""

    wind_speed: NonNegativeSeries | None = None
    irradiance: NonNegativeSeries | None = None
    temperature: Annotated[float | tuple[float, ...], checked(series, low=-273.15)] | None = None
    wind_height: Positive = 10.0


def _coefficients(value: Any) -> tuple[float, ...]:
    value = plain(value)
    terms = vector(value) if isinstance(value, list | tuple) else (number(value),)
    if len(terms) > 16:
        raise ValueError(f"has {len(terms)} coefficients; the limit is 16")
    return terms


class GasFuel(Table):
    """Cost per hour = price / heating_value · P / efficiency(P / p_max), lowest power first."""

    price: Number
    heating_value: Positive
    efficiency: Annotated[tuple[float, ...], checked(_coefficients)]


class CurveFuel(Table):
    """Cost per hour = a quadratic in P + |valve_amplitude · sin(valve_frequency · (p_min − P))|."""

    constant: Number = 0.0
    linear: Number = 0.0
    quadratic: Number = 0.0
    valve_amplitude: Number = 0.0
    valve_frequency: Number = 0.0


class EmissionCurve(Table):
    """Mass per hour = a quadratic in P + exp_scale · exp(exp_rate · P)."""

    constant: Number = 0.0
    linear: Number = 0.0
    quadratic: Number = 0.0
    exp_scale: Number = 0.0
    exp_rate: Number = 0.0


class Commitment(Table):
    """Rules for starting and stopping. Without `initial_hours`, the first state has lasted long enough."""

    start_cost: NonNegative = 0.0
    stop_cost: NonNegative = 0.0
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    initially_on: Flag = True
    initial_hours: NonNegative | None = None


def _fuel(value: Any) -> GasFuel | CurveFuel:
    if isinstance(value, GasFuel | CurveFuel):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(
            f"must be a table, {{ price, heating_value, efficiency }} or {{ constant, linear, quadratic }}, "
            f"not {show(value)}"
        )
    gas, curve = ([key for key in value if key in kind.model_fields] for kind in (GasFuel, CurveFuel))
    if gas and curve:
        raise ValueError(f"{gas[0]} and {curve[0]} belong to different kinds of fuel table; use one kind")
    return (GasFuel if gas else CurveFuel).model_validate(value)


def _emission(value: Any) -> float | EmissionCurve:
    if isinstance(value, Mapping | EmissionCurve):
        return EmissionCurve.model_validate(value)
    return number(value)


class Generator(Table):
    """A fuelled unit. Ramps are power per hour; `emissions` are mass per unit energy, or curves per hour."""

    name: Text
    p_min: NonNegative
    p_max: Positive
    fuel: Annotated[GasFuel | CurveFuel, checked(_fuel)]
    om_cost: Number = 0.0
    emissions: dict[str, Annotated[float | EmissionCurve, checked(_emission)]] = {}
    ramp_up: NonNegative | None = None
    ramp_down: NonNegative | None = None
    initial_power: NonNegative | None = None
    commitment: Commitment | None = None

    def _check(self) -> None:
        if self.p_min > self.p_max:
            raise Fault("p_min", f"{self.p_min:g} is above p_max, {self.p_max:g}")
        if isinstance(self.fuel, GasFuel):
            self._check_efficiency(self.fuel)
        else:
            self._check_size("fuel", self.fuel)
        for name, curve in self.emissions.items():
            if isinstance(curve, EmissionCurve):
                self._check_size(f"emissions.{name}", curve)
                exponent = curve.exp_rate * self.p_max
                if exponent > 80 or abs(curve.exp_scale) * math.exp(exponent) > MAX_MAGNITUDE:
                    problem = (
                        f"exp({curve.exp_rate:g} · P) overflows at p_max; is it meant for another power unit?"
                    )
                    raise Fault(f"emissions.{name}.exp_rate", problem)

    def _check_size(self, key: str, curve: CurveFuel | EmissionCurve) -> None:
        if abs(curve.linear) * self.p_max + abs(curve.quadratic) * self.p_max**2 > MAX_MAGNITUDE:
            raise Fault(key, f"passes {MAX_MAGNITUDE:g} an hour at p_max; use larger units")

    def _check_efficiency(self, fuel: GasFuel) -> None:
        terms, low = np.array(fuel.efficiency[::-1]), self.p_min / self.p_max
        # A polynomial's extremes lie at the ends or where its slope is zero.
        significant = np.where(np.abs(terms) > 1e-30, terms, 0)
        turns = np.roots(np.polyder(significant)).real if len(terms) > 2 else np.empty(0)
        shares = np.clip([low, 1.0, *turns], low, 1)
        values = np.polyval(terms, shares)
        worst, best = values.argmin(), values.argmax()
        if values[worst] <= 1e-9:
            problem = f"is {values[worst]:.3g} at an output of {shares[worst] * self.p_max:.4g}"
            raise Fault("fuel.efficiency", f"{problem}; it must stay above zero from p_min to p_max")
        if values[best] > 1.2:  # condensing units pass 1 on the lower heating value
            problem = f"is {values[best]:.3g} at an output of {shares[best] * self.p_max:.4g}"
            raise Fault("fuel.efficiency", f"{problem}; give a share such as 0.35, not a percentage")
        if abs(fuel.price) * self.p_max > MAX_MAGNITUDE * fuel.heating_value * values[worst]:
            raise Fault("fuel", f"passes {MAX_MAGNITUDE:g} an hour at p_max; use larger units")


class PV(Table):
    """A PV array: `p_rated` at 1000 W/m² and 25 °C, or its available `power` as a series."""

    name: Text
    p_rated: NonNegative | None = None
    temperature_coefficient: Number = -0.004
    noct: Number = 45.0
    om_cost: Number = 0.0
    curtailable: Flag = True
    power: NonNegativeSeries | None = None

    def _check(self) -> None:
        if self.power is None and self.p_rated is None:
            raise Fault("p_rated", "is required, unless a power series is given")
        if abs(self.temperature_coefficient) > 0.05:
            problem = f"is a share per kelvin, such as -0.004, not {self.temperature_coefficient:g}"
            raise Fault("temperature_coefficient", problem)


class PowerCurve(Table):
    """A turbine's `power` at each `speed` (m/s at the hub): linear between the points, zero outside them."""

    speed: Vector
    power: Annotated[tuple[float, ...], checked(lambda value: tuple(max(0.0, p) for p in vector(value)))]

    def _check(self) -> None:
        if len(self.speed) != len(self.power) or len(self.speed) < 2:
            counts = f"{len(self.speed)} and {len(self.power)}"
            raise Fault("", f"speed and power need the same number of values, at least 2, not {counts}")
        if self.speed[0] < 0:
            raise Fault("speed", f"must be at least 0, not {self.speed[0]:g}")
        for before, after in zip(self.speed, self.speed[1:], strict=False):
            if after <= before:
                raise Fault("speed", f"must rise, but {after:g} follows {before:g}")

    def ending_at(self, cut_out: float) -> PowerCurve:
        """The curve cut off at `cut_out`, or held at its last power up to there."""
        kept = bisect.bisect_left(self.speed, cut_out)
        last = float(np.interp(cut_out, self.speed, self.power))
        return PowerCurve(speed=(*self.speed[:kept], cut_out), power=(*self.power[:kept], last))


class Wind(Table):
    """A wind turbine: the cubic model (speeds in m/s), a `curve`, or its available `power` as a series."""

    name: Text
    p_rated: NonNegative | None = None
    cut_in: NonNegative | None = None
    rated_speed: Positive | None = None
    cut_out: Positive | None = None
    hub_height: Positive | None = None
    shear: Share = 1 / 7
    om_cost: Number = 0.0
    curtailable: Flag = True
    curve: PowerCurve | None = None
    power: NonNegativeSeries | None = None

    def _check(self) -> None:
        if self.curve is not None and self.cut_out is not None:
            if self.cut_out <= self.curve.speed[0]:
                raise Fault("cut_out", f"{self.cut_out:g} is not above the first speed of the curve")
            self.__dict__.update(curve=self.curve.ending_at(self.cut_out), cut_out=None)
        if self.power is not None or self.curve is not None:
            return
        if self.p_rated is None or self.cut_in is None or self.rated_speed is None or self.cut_out is None:
            key = next(k for k in ("p_rated", "cut_in", "rated_speed", "cut_out") if getattr(self, k) is None)
            raise Fault(key, "is required, unless a curve or a power series is given")
        if self.cut_in >= self.rated_speed:
            raise Fault("cut_in", f"{self.cut_in:g} must be below rated_speed, {self.rated_speed:g}")
        if self.rated_speed > self.cut_out:
            raise Fault("rated_speed", f"{self.rated_speed:g} is above cut_out, {self.cut_out:g}")


def hub_speed(unit: Wind, weather: Weather) -> np.ndarray:
    """Wind speed at the hub in m/s, of shape () or (steps,)."""
    lift = ((unit.hub_height or weather.wind_height) / weather.wind_height) ** unit.shear
    return np.asarray(weather.wind_speed, float) * lift


def curve_power(unit: Wind, weather: Weather) -> np.ndarray:
    """The power that a turbine's curve gives in this weather, of shape () or (steps,)."""
    assert unit.curve is not None
    return np.interp(hub_speed(unit, weather), unit.curve.speed, unit.curve.power, left=0, right=0)


class Battery(Table):
    """Storage. States of charge are shares of `capacity`; `self_discharge` is the share lost in an hour."""

    name: Text
    capacity: NonNegative
    charge_max: NonNegative
    discharge_max: NonNegative
    soc_initial: Share
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    soc_final: Share | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    self_discharge: Share = 0.0
    charge_cost: Number = 0.0
    discharge_cost: Number = 0.0

    def _check(self) -> None:
        if self.capacity == 0:
            raise Fault("capacity", "must be above 0; for no battery, leave its table out")
        if self.self_discharge == 1:
            raise Fault("self_discharge", "must be below 1: it is the share lost in an hour")
        if self.soc_min > self.soc_max:
            raise Fault("soc_min", f"{self.soc_min:g} is above soc_max, {self.soc_max:g}")
        if not self.soc_min <= self.soc_initial <= self.soc_max:
            band = f"soc_min to soc_max, {self.soc_min:g} to {self.soc_max:g}"
            raise Fault("soc_initial", f"{self.soc_initial:g} is outside {band}")
        if self.soc_final is not None and self.soc_final > self.soc_max:
            raise Fault("soc_final", f"{self.soc_final:g} is above soc_max, {self.soc_max:g}")


class Grid(Table):
    """The grid link. Prices are per unit energy; `emissions` are mass per unit energy imported."""

    import_max: NonNegativeSeries
    export_max: NonNegativeSeries = 0.0
    buy_price: Series
    sell_price: Series = 0.0
    emissions: dict[str, Series] = {}


def _matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    value = plain(value)
    if not isinstance(value, list | tuple) or not all(isinstance(plain(row), list | tuple) for row in value):
        raise ValueError(f"must be a matrix, one list of numbers for each generator, not {show(value)}")
    return tuple(vector(row, place=f"row {index}, item") for index, row in enumerate(value))


class Losses(Table):
    """Network losses = P·quadratic·P + linear·P + constant, over the generators' outputs P.

    In a Case, `quadratic` has shape (generators, generators) and `linear` (generators,).
    """

    quadratic: Annotated[tuple[tuple[float, ...], ...], checked(_matrix)] = ()
    linear: Vector = ()
    constant: Number = 0.0


class ForecastError(Table):
    """The spread of a forecast's error (relative; kelvin for temperature) and how long it persists."""

    sigma: NonNegative
    correlation_hours: NonNegative


_FORECAST_ERRORS = {
    "wind_speed": {"sigma": 0.2, "correlation_hours": 6.0},
    "irradiance": {"sigma": 0.2, "correlation_hours": 3.0},
    "temperature": {"sigma": 1.5, "correlation_hours": 12.0},
    "load": {"sigma": 0.05, "correlation_hours": 4.0},
    "buy_price": {"sigma": 0.1, "correlation_hours": 4.0},
}


class Uncertainty(Table):
    """The forecast errors that studies and plans sample."""

    wind_speed: ForecastError
    irradiance: ForecastError
    temperature: ForecastError
    load: ForecastError
    buy_price: ForecastError

    @classmethod
    def _prepare(cls, data: dict[str, Any]) -> dict[str, Any]:
        for key, default in _FORECAST_ERRORS.items():
            given = data.get(key, {})
            data[key] = {**default, **given} if isinstance(given, Mapping) else given
        return data
