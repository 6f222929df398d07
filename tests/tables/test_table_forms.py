"""However a table is written, the same values come back."""

import gzip
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from velproj import InputError, VelprojWarning, open_gauges, open_wind
from velproj.readers.stations import read_stations

TIMES = [datetime(2021, 3, 12, 21) + timedelta(minutes=30 * step) for step in range(12)]
LEVELS = np.round(0.6 * np.sin(np.arange(12) / 4) - 0.2, 3)
SPEEDS = 5 + np.arange(12) / 4
DIRECTIONS = 30 * np.arange(12)

# The names of the time columns, their patterns, and the hours that the clock is ahead of UTC.
STAMPS = [
    (["time"], ["%Y-%m-%d %H:%M:%S"], 0),
    (["time"], ["%Y-%m-%dT%H:%M:%SZ"], 0),
    (["timestamp"], ["%Y-%m-%dT%H:%M:%S.000+02:00"], 2),
    (["datetime"], ["%Y-%m-%d %H:%M -0530"], -5.5),
    (["datetime"], ["%Y-%m-%d %H:%M UTC"], 0),
    (["time (UTC+1)"], ["%Y/%m/%d %H:%M"], 1),
    (["time"], ["%d.%m.%Y %H:%M"], 0),
    (["time"], ["%m/%d/%Y %I:%M:%S %p"], 0),
    (["time"], ["%d-%b-%Y %H:%M"], 0),
    (["time"], ["%d-%b-%y %H:%M"], 0),
    (["time"], ["%Y%m%d%H%M"], 0),
    (["time"], ["%Y%m%dT%H%M%SZ"], 0),
    (["date", "time"], ["%d/%m/%Y", "%H:%M:%S"], 0),
    (["date", "time"], ["%m/%d/%y", "%I:%M %p"], 0),
    (["date", "time"], ["%Y%m%d", "%H%M"], 0),
    (["time (EST)", "date"], ["%H:%M", "%Y-%m-%d"], -5),
    (["date", "hour", "minute"], ["%Y-%m-%d", "%H", "%M"], 0),
    (["year", "month", "day", "hour", "minute"], ["%Y", "%m", "%d", "%H", "%M"], 0),
    (["year", "month", "day", "time"], ["%Y", "%m", "%d", "%H:%M"], 0),
]

forms = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
        ),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "delimiter": st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]),
        "case": st.sampled_from([str, str.upper, str.title]),
        "titles": st.sampled_from(
            [
                [],
                ["Région côtière"],
                ["# Station 12, pier", "# saved 2021-04-01", ""],
                ["Export of 3 March", ""],
            ]
        ),
        "units": st.sampled_from(["{} ({})", "{} [{}]", "{}_{}", "row"]),
        "stamp": st.sampled_from(STAMPS),
        "order": st.sampled_from(["plain", "reversed", "repeated", "joined"]),
        "blanks": st.booleans(),
        "quoted": st.booleans(),
        "ending": st.booleans(),
    }
)


def render(form, columns, *, timed=True):
    """The bytes of a table whose columns are (name, unit, values)."""
    delimiter = form["delimiter"]
    names, patterns, ahead = form["stamp"] if timed else ([], [], 0)
    in_row = form["units"] == "row"
    header = names + [
        name if in_row or not unit else form["units"].format(name, unit) for name, unit, _ in columns
    ]
    top = [[form["case"](name) for name in header]]
    if in_row:
        top.append([""] * len(names) + [unit for _, unit, _ in columns])
    rows = []
    for at in range(len(columns[0][2])):
        cells = [
            f"{values[at]:.10g}".replace(".", "," if delimiter == ";" else ".") for *_, values in columns
        ]
        rows.append([(TIMES[at] + timedelta(hours=ahead)).strftime(pattern) for pattern in patterns] + cells)
    rows = {"reversed": rows[::-1], "repeated": rows[:8] + rows[4:], "joined": rows[:5] + top + rows[5:]}.get(
        form["order"], rows
    )
    lines = [delimiter.join(f'"{cell}"' if form["quoted"] else cell for cell in row) for row in top + rows]
    if form["blanks"]:
        lines[4:4] = ["", delimiter * (len(header) - 1)]
    text = form["newline"].join(form["titles"] + lines) + form["newline"] * form["ending"]
    return text.encode(form["encoding"])


many = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


@many
@given(
    form=forms,
    unit=st.sampled_from([("m", 1), ("ft", 0.3048), ("feet", 0.3048), ("cm", 0.01), ("mm", 0.001)]),
)
def test_levels_survive_every_form(write, form, unit):
    ds = open_gauges(write(render(form, [("water_level", unit[0], LEVELS / unit[1])])))
    np.testing.assert_array_equal(ds.time, np.array(TIMES, "datetime64[ns]"))
    np.testing.assert_allclose(ds.water_level[:, 0], LEVELS, atol=1e-8)


@settings(many, max_examples=100)
@given(
    form=forms, unit=st.sampled_from([("m/s", 1), ("knots", 1852 / 3600), ("cm/s", 0.01), ("km/h", 1 / 3.6)])
)
def test_wind_survives_every_form(write, form, unit):
    columns = [("wind_speed", unit[0], SPEEDS / unit[1]), ("wind_from_direction", "deg", DIRECTIONS)]
    ds = open_wind(write(render(form, columns)), height=10)
    np.testing.assert_array_equal(ds.time, np.array(TIMES, "datetime64[ns]"))
    np.testing.assert_allclose(ds.wind_u, -SPEEDS * np.sin(np.radians(DIRECTIONS)), atol=1e-7)
    np.testing.assert_allclose(ds.wind_v, -SPEEDS * np.cos(np.radians(DIRECTIONS)), atol=1e-7)


@settings(many, max_examples=60)
@given(form=forms)
def test_station_list_survives_every_form(write, form):
    lat, lon = 37.125 + np.arange(12), -76.375 + np.arange(12)
    columns = [("id", "", 8570000 + np.arange(12)), ("lat", "deg", lat), ("lon", "deg", lon)]
    stations = read_stations(write(render(form, columns, timed=False)))
    assert {key: (s.lat, s.lon) for key, s in stations.items()} == {
        str(8570000 + at): (lat[at], lon[at]) for at in range(12)
    }


ROWS = "".join(f"{time:%Y-%m-%d %H:%M},{level}\n" for time, level in zip(TIMES, LEVELS, strict=True))
SAMPLES = {
    "plain": (open_gauges, "time,level (m)\n" + ROWS),
    "coops csv": (
        open_gauges,
        "Date Time, Water Level, Sigma, O, F, R, L, Quality \n" + ROWS.replace("\n", ",0.1,0,0,0,0,v\n"),
    ),
    "coops json": (
        open_gauges,
        '{"metadata":{"id":"1","lat":"3.5","lon":"4"},'
        '"data":[{"t":"2021-01-01 00:00","v":"1.2","f":"0,0,0,0","q":"p"}]}',
    ),
    "gesla": (
        open_gauges,
        "# LATITUDE 50.1\n# LONGITUDE 1.5\n# TIME ZONE HOURS 0\n# NULL VALUE -99.9999\n"
        + ROWS.replace("-03-", "/03/").replace(",", ":00 ").replace("\n", " 1 1\n"),
    ),
    "ndbc": (
        open_wind,
        "#YY  MM DD hh mm WDIR WSPD PRES\n#yr  mo dy hr mn degT m/s hPa\n"
        + "".join(f"{time:%Y %m %d %H %M} 100 5.5 1011.0\n" for time in TIMES),
    ),
}


@settings(many, max_examples=200)
@given(
    name=st.sampled_from(sorted(SAMPLES)),
    place=st.floats(0, 1),
    junk=st.sampled_from(
        [None, b"", b"\0", b"\xff\xfe", b'"', b",", b"\n", b" ", b"x", b"9", b"-", b":", b"1e99"]
    ),
    zipped=st.sampled_from([False] * 5 + [True]),
)
def test_damage_never_crashes_a_reader(write, name, place, junk, zipped):
    reader, text = SAMPLES[name]
    content = gzip.compress(text.encode(), mtime=0) if zipped else text.encode()
    at = int(place * len(content))
    path = write(content[:at] if junk is None else content[:at] + junk + content[at + 1 :])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelprojWarning)
        try:
            assert 1 <= reader(path).sizes["time"] <= 500_000
        except InputError as error:
            assert path in str(error)


@pytest.mark.filterwarnings("ignore::velproj.VelprojWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_cut_in_a_row_is_refused(write, name):
    reader, text = SAMPLES[name]
    reader(write(text))
    with pytest.raises(InputError, match="cut short"):
        reader(write(text[:-12]))


def test_a_last_number_cut_short_is_refused(write):
    text = "time,level_m" + "".join(f"\n{time},{at / 40:.3f}" for at, time in enumerate(TIMES))
    assert open_gauges(write(text)).water_level[-1] == 0.275
    with pytest.raises(InputError, match="cut short"):
        open_gauges(write(text[:-1]))
