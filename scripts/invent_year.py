"""Write problems/hamlet.csv: an invented year of hourly load, PV output and wind output at 45° north."""

from pathlib import Path

import numpy as np

HOURS, LATITUDE = 8760, np.radians(45)


def weather_noise(random: np.random.Generator, correlation_hours: float) -> np.ndarray:
    """A Gaussian process (HOURS,) of unit variance."""
    memory, values = np.exp(-1 / correlation_hours), random.standard_normal(HOURS)
    for hour in range(1, HOURS):
        values[hour] = memory * values[hour - 1] + np.sqrt(1 - memory**2) * values[hour]
    return values


def main() -> None:
    random, day, hour = np.random.default_rng(2024), np.arange(HOURS) // 24, np.arange(HOURS) % 24 + 0.5
    winter = np.cos(2 * np.pi * (day + 10) / 365)  # 1 at the winter solstice

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - at) / width) ** 2))

    shape = 52 + 26 * peak(8, 2) + 22 * peak(13, 3.5) + 58 * peak(19.5, 2.5)
    load = shape * (1 + 0.15 * winter) * (1 + 0.07 * weather_noise(random, 5))

    declination, turn = np.radians(-23.4) * winter, np.cos(np.pi * (hour - 12) / 12)
    height = np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * np.cos(declination) * turn
    clear = (
        0.9 * np.cos(declination) * np.maximum(turn, 0) * np.clip(2.5 * height, 0, 1)
    )  # tilted by the latitude
    pv = clear * np.clip(0.72 - 0.1 * winter + 0.28 * weather_noise(random, 30), 0.1, 1)

    speed = np.hypot(weather_noise(random, 40), weather_noise(random, 40)) * 4.8 * (1 + 0.2 * winter)
    wind = np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1) * (speed < 25)

    times = np.datetime64("2023-01-01T00:00") + np.arange(HOURS) * 60
    columns = zip(times, load, 100 * pv, 100 * wind, strict=True)
    rows = (f"{time},{a:.0f},{b:.0f},{c:.0f}\n" for time, a, b, c in columns)
    path = Path(__file__).resolve().parents[1] / "problems" / "hamlet.csv"
    path.write_text("time,load_kw,pv_percent,wind_percent\n" + "".join(rows), newline="")


if __name__ == "__main__":
    main()
