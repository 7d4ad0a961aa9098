"""Services."""

import json

import pytest
from inputs.misreadings.days import DAY, HOUR, HOURS, SUN, times

from jaxbbo import InputError


@pytest.mark.parametrize(
    "station", ['1,Town,ST,-7,40,-105,9,"rebuilt, 2020"', "1,Town, East,ST,-7.0,40,-105"]
)
def test_tmy3_keeps_its_zone_whatever_else_the_station_has(read, station):
    lines = ["Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)"]
    lines += [f"07/{day:02}/1999,{hour + 1:02}:00,{SUN[hour]}" for day in (8, 9) for hour in HOURS]
    assert read("weather", [station, *lines], timezone="America/Denver").irradiance.index(900) == 13
    assert read("weather", lines, timezone="America/Denver").irradiance.index(900) == 13
    assert "weather.timezone" in read.said


def test_sam(read):
    lines = ["Source,lat,lon,tz,Elevation", "X,-75,0,2,9", "year,month,day,hour,gh,dn,df,tdry,twet,tdew,wspd"]
    weather = read("weather", lines + [f"2024,7,9,{hour},5,1,2,-33.5,-34,-35,6" for hour in HOURS])
    assert (weather.temperature[0], weather.irradiance[0], weather.wind_speed[0]) == (-33.5, 5, 6)
    assert read.case.timezone == "+02:00"


@pytest.mark.parametrize("land", [False, True])
def test_era5_ends_its_radiation_and_has_wind_in_parts(read, land):
    # ERA5-Land adds the radiation up from midnight.
    sums = [sum(SUN[: hour or 24]) if land else SUN[hour - 1] for hour in HOURS]
    lines = [f"{t},-6,8,288.15,{3600 * sums[t.hour]},47.5,9.25" for t in times(60, 3, DAY - 24 * HOUR)]
    weather = read("weather", ["valid_time,u10,v10,t2m,ssrd,latitude,longitude", *lines])
    assert (*weather.irradiance, weather.wind_speed[0], weather.temperature[0]) == pytest.approx(
        [*SUN, 10, 15]
    )
    assert read.case.timezone == "UTC"


def test_nasa_power_wsc_is_wind(read):
    lines = [
        "-BEGIN HEADER-",
        "Location: Latitude 10 Longitude 0",
        "WSC  Corrected Wind Speed (Adjusted) (m/s)",
    ]
    table = ["-END HEADER-", "YEAR,MO,DY,HR,WSC", *(f"2024,7,9,{hour},6.5" for hour in HOURS)]
    assert read("weather", lines + table).wind_speed == (6.5,) * 24
    assert read("weather", [*lines, "Wind Elevation: 35 m", *table]).wind_height == 35


def test_pvgis_power(read):
    rows = [f"{t:%Y%m%d:%H}11,{5 * SUN[t.hour]},{SUN[t.hour]},30,20,3,0" for t in times()]
    assert read("pv", ["time,P,G(i),H_sun,T2m,WS10m,Int", *rows]) == [sun / 200 for sun in SUN]
    with pytest.raises(InputError, match="none of its columns"):
        read("pv", ["time,Gb(i),G(i),H_sun,T2m,WS10m,Int", *rows])
    with pytest.raises(InputError, match="none of its columns"):
        read("load", ["time,Gb(i),G(i),WD10m,T2m,WS10m,Int", *rows])


def test_forecast_solar_lists_only_daylight(read):
    watts = {"05:20:31": 0, **{f"{h:02}:00:00": SUN[h] for h in range(6, 20)}, "19:48:02": 0}
    watts = {f"2024-07-09 {clock}": value for clock, value in watts.items()}
    result = {"watts": watts, "watt_hours": watts, "watt_hours_day": {"2024-07-09": 5400}}
    message = {"code": 0, "type": "success", "text": "", "info": {"timezone": "Europe/Vienna"}}
    assert read("pv", json.dumps({"result": result, "message": message})) == [sun / 1e3 for sun in SUN]
    assert read.case.timezone == "Europe/Vienna"


def test_nord_pool(read, follow):
    def document(**areas):
        spans = [(f"{t - 2 * HOUR:%FT%TZ}", f"{t - HOUR:%FT%TZ}") for t in times()]
        entries = [{"deliveryStart": a, "deliveryEnd": b, "entryPerArea": areas} for a, b in spans]
        blocks = [{"blockName": "Peak", "averagePricePerArea": {"N1": {"average": 1}}}]
        return json.dumps({"currency": "NOK", "multiAreaEntries": entries, "blockPriceAggregates": blocks})

    assert (read("price", document(N1=450), currency="NOK"), read.said) == ([0.45] * 24, "")
    assert follow("price", document(N1=450, N2=1)) == [0.45] * 24


STAMPS = [f"{t:%FT%TZ}" for t in times()]
DOCUMENTS = {
    "deep records": {
        "data": {"home": [{"prices": [{"startsAt": s, "total": n} for n, s in enumerate(STAMPS)]}]}
    },
    "pairs": {"status": "ok", "message": "done", "values": [[s, n] for n, s in enumerate(STAMPS)]},
    "pairs of Unix times": [[1720483200000 + 3600000 * n, n] for n in HOURS],
    "named cells": {"columns": ["time", "price"], "data": [[s, n] for n, s in enumerate(STAMPS)]},
    "lists": {"areas": ["A"], "unix_seconds": [1720483200 + 3600 * n for n in HOURS], "price": HOURS},
    "by time": dict(zip(STAMPS, HOURS, strict=True)),
    "by row": {"time": dict(enumerate(STAMPS)), "price": dict(enumerate(HOURS))},
    "by sensor": [[{"state": str(n), "last_changed": s, "attributes": {}} for n, s in enumerate(STAMPS)]],
}


@pytest.mark.parametrize("name", [*DOCUMENTS, "lines"])
def test_a_table_is_found_anywhere_in_json(read, name):
    lines = [json.dumps({"time": stamp, "price": n}) for n, stamp in enumerate(STAMPS)]
    assert read("price", json.dumps(DOCUMENTS[name]) if name in DOCUMENTS else lines) == HOURS


@pytest.mark.parametrize(
    "content",
    [
        '{"result": null, "message": {"code": 429, "type": "error", "text": "Quota used up"}}',
        '{"errors": ["Quota used up"], "inputs": {"years": [2020]}, "outputs": {}}',
        '{"detail": [{"loc": ["query", 0], "msg": "Quota used up"}]}',
        '{"status": 429, "title": "Quota used up"}',
        "<html><head><style>p {}</style></head><body><p>Quota used&nbsp;up</p></body></html>",
        '<?xml version="1.0"?><Ack><Reason><code>999</code><text>Quota used up</text></Reason></Ack>',
        "Error\nQuota used up",
        "code,message\n429,Quota used up",
    ],
    ids=range(8),
)
def test_a_saved_error_shows_its_own_text(read, content):
    for slot in ("weather", "load"):
        with pytest.raises(InputError, match="Quota used up"):
            read(slot, content)


def test_curves_in_rows(read, follow):
    lines = ["turbine_type,0.0,4.0,4.5,9.0,25.0", "A-50,0.0,2000.0,,40000.0,50000.0", "B-90,0,1,2,3,4"]
    curve = follow("curve", lines)
    assert (curve.speed, curve.power) == ((0, 4, 9, 25), (0, 2, 40, 50))
    curve = read("curve", ["Wind speed (m/s);3;6,5;9;25", "Power (W);0;1500;4000;5000"])
    assert (curve.speed, curve.power) == ((3, 6.5, 9, 25), (0, 1.5, 4, 5))
    long = [f"{name},{speed},{speed * size}" for name, size in (("A", 2), ("B", 3)) for speed in (3, 9, 25)]
    assert follow("curve", ["turbine,speed (m/s),power (kW)", *long]).power == (6, 18, 50)
