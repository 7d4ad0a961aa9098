"""Files that invite a silent guess, by kind. The layouts are real ones and the values are invented."""

import json
import re
import warnings
from datetime import datetime, timedelta

import pandas as pd
import pytest

from jaxbbo import InputError, InputNotice
from jaxbbo.inputs._scenarios import file_scenarios

DAY = datetime(2024, 7, 9)
HOUR = timedelta(hours=1)
HOURS = list(range(24))
SUN = [max(0, 900 - 150 * abs(hour - 12)) for hour in HOURS]
SLOTS = {
    "load": lambda file: {"load": {"power": file}},
    "price": lambda file: {"grid": {"import_max": 1, "buy_price": file}},
    "pv": lambda file: {"pv": [{"name": "PV", "power": file}]},
    "weather": lambda file: {"weather": file},
    "curve": lambda file: {"weather": {"wind_speed": 9}, "wind": [{"name": "WT", "curve": file}]},
}


def times(minutes=60, days=1, first=DAY):
    return [first + timedelta(minutes=n) for n in range(0, days * 1440, minutes)]


def three_days(header, pattern="{t},{t.hour}", first=DAY):
    return [*header.split("\n"), *(pattern.format(t=t, e=t + HOUR) for t in times(60, 3, first - 24 * HOUR))]


@pytest.fixture
def read(write, plant):
    """The series (or table) that a file gives in one slot of a case. `read.said` holds its notices."""

    def read(slot, content, options=None, **top):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputNotice)
            file = {"file": write(content), **(options or {})}
            read.case = case = plant(**{"start": DAY, **SLOTS[slot](file), **top})
        read.said = "\n".join(str(warning.message) for warning in caught)
        if slot in ("weather", "curve"):
            return case.weather if slot == "weather" else case.wind[0].curve
        series = case.load.power if slot == "load" else case.pv[0].power if case.pv else case.grid.buy_price
        return pytest.approx(list(series))

    return read


@pytest.fixture
def follow(read):
    """Read a file that is refused, with the first option and value that the refusal advises."""

    def follow(slot, content, options=None, **top):
        with pytest.raises(InputError) as refusal:
            read(slot, content, options, **top)
        follow.said = said = str(refusal.value)
        key, name, value = re.search(
            r"set ([\w.]+)\.(\w+) to (\"[^\"]*\"|true|-?[\d.]+|one|the)", said
        ).groups()
        listed = re.search(r"\('([^']*)', ", said)
        value = listed[1] if value in ("one", "the") else json.loads(value)
        advised = (
            {key.removeprefix("weather."): {name: value}} if key.startswith("weather.") else {name: value}
        )
        return read(slot, content, {**(options or {}), **advised}, **top)

    return follow


# Units


@pytest.mark.parametrize(
    ("above", "below", "kilowatts"),
    [
        *((f"time,{name}", "", 12) for name in ("Use(Real energy in kilowatt-hours)", "use_kilowatt_hours")),
        *(
            (f"time,{name}", "", 12)
            for name in ("Use (kW h)", "Use [kW·h]", "Use in KWHs", "Kilowattstunden")
        ),
        ("time,Use (kWh per 15 min)", "", 12),
        ("time,Use (watt hours)", "", 0.012),
        ("time,UseInKilowattHours", "", 12),
        ("time,Use (kilowatt-hours per hour)", "", 3),
        ("time,Use in Megawatt Hours", "", 12000),
        ("time,Demand in megawatts", "", 3000),
        ("All values are kilowatt-hours.\ntime,use", "", 12),
        ("Meter,Units,Tariff\n12,Wh,flat\ntime,use", "", 0.012),
        ("time,use\n,kilowatt hours", "", 12),
        ("time,use", "use: energy drawn from the grid (kWh)", 12),
        ("time,use", "Figures in MW", 3000),
    ],
)
def test_a_unit_counts_wherever_and_however_it_is_written(read, above, below, kilowatts):
    assert read("load", [above, *(f"{t},3" for t in times(15)), below]) == [kilowatts] * 24


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("Price (euros per megawatt-hour)", 0.04),
        ("Price in dollars per megawatt hour", 0.04),
        ("Rate (incl. tax in cents per kilowatt-hour)", 0.4),
        ("Price in cents (per kWh)", 0.4),
        ("price_pence_per_kwh", 0.4),
        ("Price (EUR / MWh)", 0.04),
    ],
)
def test_prices_in_words(read, header, price):
    assert read("price", three_days(f"time,{header}", "{t},40")) == [price] * 24


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("Wind speed (kilometres per hour)", 18, "wind_speed", 5),
        ("wind speed in miles per hour", 10, "wind_speed", 4.4704),
        ("Temperature (degrees Fahrenheit)", 50, "temperature", 10),
        ("temperature", 283.15, "temperature", 10),
        ("Global radiation (kilojoules per square metre)", 360, "irradiance", 100),
        ("GHI (kilowatts per square meter)", 0.1, "irradiance", 100),
        ("AirTemp", 9, "temperature", 9),
        ("Tamb", 9, "temperature", 9),
    ],
)
def test_weather_in_words(read, header, cell, key, value):
    weather = read("weather", three_days(f"time,{header}", f"{{t}},{cell}"))
    assert getattr(weather, key) == pytest.approx([value] * 24)


def test_a_unit_in_a_column_or_a_field_of_its_own(read):
    assert read("load", three_days("time,value,Unit of measure", "{t},5,Wh")) == [0.005] * 24
    assert read("load", three_days("time,cost,unit,use,unit", "{t},1,EUR,5,Wh")) == [0.005] * 24
    data = {"unit": "MWh", "data": [{"time": str(t), "value": 2} for t in times(30)]}
    assert read("load", json.dumps(data)) == [4000] * 24


def test_a_unit_that_cannot_be_placed_is_noticed(read):
    for title in ("Contract: 2 MW", "Readings in kWh or MWh"):
        assert read("load", three_days(f"{title}\ntime,load")) == HOURS
        assert re.search("mentions .*MW.*load.power.unit", read.said)


def test_a_factor_in_a_header_is_noticed(read):
    read("load", three_days("time,Load (1000 kW)"))
    assert "load.power.scale" in read.said


def test_power_or_energy_is_noticed_only_where_it_matters(read):
    lines = ["consumption,interval_start,interval_end", *(f"3,{t},{t + HOUR / 2}" for t in times(30))]
    assert read("load", lines) == [3] * 24
    assert 'load.power.unit to "kWh"' in read.said
    assert (read("load", lines, {"unit": "kWh"}), read.said) == ([6] * 24, "")
    assert (read("load", three_days("time,consumption")), read.said) == (HOURS, "")


# Zones and stamps


@pytest.mark.parametrize(
    ("header", "east"),
    [
        *((f"Start ({name}),price", 1) for name in ("CET", "MEZ", "UTC+1", "GMT +01:00", "Europe/Oslo")),
        *((f"{name},price", -5) for name in ("Time (EST)", "datetime_beginning_ept", "Time (Eastern)")),
        ("Time (AEST),price", 10),
        ("Time (UTC+5.5),price", 5.5),
        ("StartTimeJST,price", 9),
        ("Time (Central European Time),price", 1),
        ("time_utc_minus_3,price", -3),
        ("1 hour steps from 2024-01-16\ntime,price", 0),
        ("Time (America/Argentina/Salta),price", -3),
        ("time,price (CET)", 1),
        ("All times are Pacific Standard Time\ntime,price", -8),
        ("Time zone,-7\ntime,price", -7),
        ("Zeitzone: MEZ\ntime,price", 1),
        ("# timestamps in UTC-3\ntime,price", -3),
        ("Printed at 14:05 CET\nWest station; Central hospital time series\nDate et heure,price", 0),
    ],
)
def test_a_stated_zone_is_used(read, header, east):
    winter = datetime(2024, 1, 17)
    first = read("price", three_days(header, first=winter), start=winter + 12 * HOUR, steps=1, timezone="UTC")
    assert first == [12 + east]


def test_a_zone_in_a_column_a_footer_or_a_field(read):
    expected = [*HOURS[20:], *HOURS[:20]]
    for lines in (
        three_days("Time Stamp,Time Zone,load", "{t},EDT,{t.hour}"),
        three_days("time,utc_offset,load", "{t},-4,{t.hour}"),
        three_days("time,tz,load", "{t},America/Toronto,{t.hour}"),
        [*three_days("time,load"), "Times are in Eastern Time"],
        ["hour (EDT),load", *(f"{hour},{hour}" for hour in HOURS)],
        json.dumps(
            {"tz": "America/Toronto", "load": {str(t): t.hour for t in times(60, 2, DAY - 24 * HOUR)}}
        ),
    ):
        assert read("load", lines, timezone="UTC") == expected


def test_summer_time_is_told_from_the_stamps_or_noticed(read):
    for zone in ("Europe/Berlin", "Etc/GMT-1"):
        stamps = pd.date_range("2024-03-30", "2024-04-02", freq="h", tz="UTC")
        lines = ["time (CET),load", *(f"{t.tz_convert(zone):%F %R},{t.hour}" for t in stamps)]
        assert (read("load", lines, start="2024-04-01", timezone="UTC"), read.said) == (HOURS, "")
    assert read("load", three_days("time (CET),load"), timezone="Europe/Rome") == HOURS
    assert 'load.power.timezone to "+01:00"' in read.said
    assert read("load", three_days("time (local standard time),load"), timezone="Europe/Rome") == [
        23,
        *HOURS[:23],
    ]


@pytest.mark.parametrize(
    "header", ["time (IST),load", "time_ast,load", "Time (Lagos),load", "Time zone: Romance\ntime,load"]
)
def test_an_unknown_zone_is_noticed(read, header):
    assert read("load", three_days(header), timezone="UTC") == HOURS
    assert re.search("no one known zone.*load.power.timezone", read.said)


@pytest.mark.parametrize(
    ("header", "ends"),
    [
        ("Timestamps mark the end of each 60-minute interval\ntime,load", True),
        ("Values are means of the preceding hour\ntime,load", True),
        ("Zeitstempel: Intervallende\ntime,load", True),
        ("time,load (hour ending)", True),
        ("periodEnd,load", True),
        ("Billing period ending 31 July 2024\ntime,load", False),
        ("Stamps give the start of the hour\ntime,load", False),
    ],
)
def test_a_stated_stamp_convention_is_used(read, header, ends):
    assert read("load", three_days(header)) == ([*HOURS[1:], 0] if ends else HOURS)


def test_an_unclear_stamp_convention_is_noticed(read):
    read("load", three_days("Timestamps refer to the close\ntime,load"))
    assert "load.power.stamps" in read.said


@pytest.mark.parametrize("header", ["DeliveryHour,DeliveryInterval", "Hour Ending,Quarter", "hour,period"])
def test_an_hour_with_numbered_quarters(read, header):
    days = {"11/02/2024": HOURS, "11/03/2024": [0, 1, *HOURS[1:]]}
    lines = [f"DeliveryDate,{header},SettlementPointName,SettlementPointPrice,DSTFlag"]
    lines += [f"{day},{h + 1},{q + 1},HUB,{4 * h + q},N" for day in days for h in days[day] for q in range(4)]
    for day, hours in zip(("2024-11-02", "2024-11-03"), days.values(), strict=True):
        assert read("price", lines, start=day, timezone="America/Chicago") == [
            (4 * h + 1.5) / 1e3 for h in hours
        ]


def test_an_undated_year_says_that_weekdays_are_not_matched(read):
    read("load", ["Hour,Load (kW)", *(f"{n + 1},7" for n in range(8760))])
    assert "weekdays" in read.said


# Running totals and uneven rows


def meter(readings, header="time,Energy (kWh)"):
    return [header, *(f"{DAY + n * HOUR},{value}" for n, value in enumerate(readings) if value is not None)]


@pytest.mark.parametrize("lost", [None, "", "unavailable", 0])
def test_a_running_total_is_interpolated_as_a_total(follow, lost):
    readings = [500 + 3 * n + 30 * (n > 9) for n in range(25)]
    readings[9] = lost
    assert follow("load", meter(readings), {"cumulative": True}) == [3] * 8 + [18] * 2 + [3] * 14


def test_a_running_total_at_uneven_times(read):
    seconds = [-900, *(3600 * n + n * 37 % 200 for n in range(25)), *range(90000, 90700, 7)]
    lines = ["time,state", *(f"{DAY + timedelta(seconds=s)},{70 + s / 1200:.9f}" for s in seconds)]
    assert read("load", lines, {"cumulative": True}) == [3] * 24
    assert "taken as kWh" in read.said
    read("load", lines)
    assert "load.power.cumulative" in read.said


def test_a_total_that_starts_again_or_falls(read, follow):
    daily = meter([72, *(3 * (n % 24 + 1) for n in range(48))], "time,Yield today (kWh)")
    assert read("load", daily, {"cumulative": True}) == [3] * 24
    assert "starts again" in read.said
    read("load", daily)
    assert "load.power.cumulative" in read.said
    swapped = meter([900 + 3 * n - 200 * (n > 5) for n in range(25)])
    assert follow("load", swapped, {"cumulative": True}) == [3] * 24
    assert "falls to '718'" in follow.said
    with pytest.raises(InputError, match="cannot be in kW"):
        read("load", meter(HOURS, "time,kW"), {"cumulative": True})


@pytest.mark.parametrize("header", ["entity_id,state,last_changed", "tag,value,time"])
def test_a_log_of_changes_holds_its_state(read, header):
    changes = [(0, 3000), (1, 1200), (2, 1800), (3, 0), (4, 60)]
    lines = [f"pump,{watts},{t + timedelta(minutes=m)}" for t in times() for m, watts in changes]
    assert read("load", [header, *lines], {"unit": "W"}) == [(6 + 56 * 0.06) / 60] * 24
    assert "unevenly spaced" in read.said


def test_a_tariff_that_lists_only_its_changes(read):
    expected = [0.1] * 7 + [0.3] * 15 + [0.1] * 2
    assert read("price", ["from,price", "07:00,0.3", "22:00,0.1"]) == expected
    dated = [f"2024-07-{day:02} {row}" for day in (8, 9) for row in ("07:00,0.3", "22:00,0.1")]
    assert read("price", ["time,price", *dated]) == expected


def test_a_log_whose_times_a_spreadsheet_has_made_numbers(read):
    lines = [f"pump,{kw},{45482 + (60 * h + m) / 1440:.9f}" for h in HOURS for m, kw in ((0, 120), (0.5, 0))]
    assert read("load", ["entity_id,state,last_changed", *lines]) == [1] * 24


def test_an_outage_is_no_log(read):
    stamps = [t + timedelta(seconds=n * 53 % 100) for n, t in enumerate(times(10, 2))]
    lines = ["time,kW", *(f"{t},4" for t in stamps)]
    assert read("load", lines) == [4] * 24
    daylight = ["time,kW", *(f"{t},4" for t in times(60, 9, DAY - 48 * HOUR) if 8 < t.hour < 16)]
    for broken in (lines[:30] + lines[50:], daylight):
        with pytest.raises(InputError, match="a gap: no row"):
            read("load", broken)


# Several series in one table


def test_registers_in_rows(read):
    header = "From (date);From (time);Until (date);Until (time);Register;Volume;Unit"
    turns, abreast = [header], [header]
    for t in times(30):
        span, rate = (
            f"{t:%d/%m/%Y;%H:%M};{t + HOUR / 2:%d/%m/%Y;%H:%M}",
            "Day" if 6 < t.hour < 22 else "Night",
        )
        turns += [
            f"{span};Offtake {rate};1,25;kWh",
            f"{span};Injection {rate};0,5;kWh",
            f"{span};Reactive;9;kVArh",
        ]
        abreast += [f"{span};Import T1;1;kWh", f"{span};Import T2;0,25;kWh", f"{span};Export T1;4;kWh"]
    for lines in (turns, abreast):
        assert read("load", lines, {"day_first": True}) == [2.5] * 24
        assert "registers" in read.said
    assert read("load", abreast, {"day_first": True, "member": "Export T1"}) == [8] * 24
    with pytest.raises(InputError, match="a gap"):
        read("load", abreast[:8] + abreast[9:], {"day_first": True})


def test_registers_whose_labels_hold_the_unit(read):
    rows = "7,{t},2,Active Import Interval (Wh)\n7,{t},9,Active Export Interval (Wh)"
    assert read("load", three_days("MPRN,time,Read Value,Read Type", rows)) == [0.002] * 24


def test_registers_in_columns(read):
    header = "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh"
    assert read("load", three_days(header, "{t},1,2,4,8")) == [3] * 24
    assert (
        read("load", ["time,Peak,Off-peak", *(f"{t},{'5,' if t.hour > 6 else ',5'}" for t in times())])
        == [5] * 24
    )


def nem12(*channels):
    lines = ["100,NEM12,202407110000,FROM,TO"]
    for nmi, suffix, unit, minutes, value in channels:
        lines.append(f"200,{nmi},E1E2B1,1,{suffix},N1,7,{unit},{minutes},")
        lines += [
            f"300,202407{day},{f'{value},' * (1440 // minutes)}A,,,20240711000000," for day in ("09", "10")
        ]
    return [*lines, "900"]


def test_nem12(read, follow):
    channels = [("A1", "E1", "KWH", 30, 0.75), ("A1", "B1", "KWH", 30, 9), ("A1", "E2", "KWH", 30, 0.25)]
    assert (read("load", nem12(*channels)), read.case.timezone) == ([2] * 24, "+10:00")
    assert read("load", nem12(("A1", "E1", "Wh", 5, 250))) == [3] * 24
    assert follow("load", nem12(*channels, ("B2", "E1", "KWH", 30, 7))) == [2] * 24
    lines = nem12(channels[0])
    with pytest.raises(InputError, match="line 3: a gap: .* 01:00"):
        read("load", [*lines[:3], "400,3,4,N,,", *lines[3:]])


def test_two_sequences_or_sensors_name_their_column(follow):
    lines = ['"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"']
    span = "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S}".format
    lines += [
        f'"{span(t, t + HOUR / 4)}","BZN|AT","Sequence Sequence {n}","{n}0",""'
        for t in times(15)
        for n in (1, 2)
    ]
    assert follow("price", lines) == [0.01] * 24
    assert "column 'Sequence'" in follow.said
    assert follow("price", [line.replace('"', "") for line in lines]) == [0.01] * 24
    lines = [f"sensor.{name},{n + 1},{t + n * HOUR / 7}" for n, name in enumerate("ab") for t in times()]
    assert follow("load", ["entity_id,state,last_changed", *lines]) == [1] * 24
    grid = [f"{t},{lat},{lon},{lat + lon},0" for t in times() for lat in (1, 2) for lon in (3, 4)]
    assert follow("weather", ["valid_time,latitude,longitude,u10,v10", *grid]).wind_speed == (4,) * 24


def test_each_location_has_its_own_offset(read, write):
    places = [(48.1, 11.6, 7200, "Europe/Berlin"), (39.7, -105.0, -21600, "America/Denver")]
    keys, stamps = ("latitude", "longitude", "utc_offset_seconds", "timezone"), times(60, 3, DAY - 24 * HOUR)
    lines = [
        "location_id," + ",".join(keys),
        *(f"{n}," + ",".join(map(str, p)) for n, p in enumerate(places)),
    ]
    lines += [
        "",
        "location_id,time,temperature_2m (°C)",
        *(f"{n},{t},{t.hour}" for n in (0, 1) for t in stamps),
    ]
    hourly = {"time": list(map(str, stamps)), "temperature_2m": [t.hour for t in stamps]}
    document = json.dumps([dict(zip(keys, place, strict=True), hourly=hourly) for place in places])
    for content in (lines, document):
        assert read("weather", content, {"member": 1}).temperature == tuple(HOURS)
        assert read.case.timezone == "America/Denver"
        values = {"weather.scenario_column": "location_id", "timezone": "UTC"}
        both = file_scenarios("island", weather=write(content), start=DAY, set=values)
        assert [both.case(n).weather.temperature[0] for n in (0, 1)] == [2, 18]


# Services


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


# Advice


def test_advice_is_given_only_if_it_works(read, follow):
    week = ["time,load", *(f"{t},5" for t in times(60, 7, DAY - 72 * HOUR))]
    assert follow("load", week[:80] + week[83:]) == [5] * 24
    assert follow("load", week[:60] + week[110:]) == [5] * 24
    assert "interpolate" not in follow.said
    assert follow("load", week, start="2031-07-09") == [5] * 24
    assert follow("load", [line.replace(",5", ",-5") for line in week]) == [5] * 24
    assert follow("weather", three_days("time,temperature", "{t},86")).temperature == pytest.approx([30] * 24)
    steady = three_days("time,load", "{t},5", datetime(2024, 3, 10))
    assert follow("load", steady, start="2024-03-10", timezone="America/Denver") == [5] * 23
    assert '"-07:00"' in follow.said
    for content, top in ((week, {"start": "2031-01-09"}), (["time,load", f"{DAY},", *week[74:]], {})):
        with pytest.raises(InputError) as refusal:
            read("load", content, **top)
        assert "set load.power" not in str(refusal.value)


def test_repeated_rows_are_not_blamed_on_the_clocks(read):
    with pytest.raises(InputError, match="comes again") as refusal:
        read("load", ["date,load", *(f"{t:%F},{t.hour}" for t in times())])
    assert "clocks" not in str(refusal.value)
