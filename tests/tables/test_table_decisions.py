"""What is ambiguous is settled by the data only when that is certain, and otherwise by a named key."""

import gzip

import numpy as np
import pandas as pd
import pytest

from velproj import ConfigError, InputError, VelprojWarning, open_gauges
from velproj.readers import files
from velproj.readers.table import parse_table

HEADER = "time,level_m\n"


def stamps(ds):
    return [str(time)[:16] for time in ds.time.values[np.isfinite(ds.water_level.values[:, 0])]]


@pytest.mark.parametrize(
    ("text", "key", "option", "first"),
    [
        (HEADER + "01/02/2024 00:00,1\n01/02/2024 01:00,1\n", "day_first", True, "2024-02-01T00:00"),
        (HEADER + "01/02/2024 00:00,1\n01/03/2024 00:00,1\n", "day_first", False, "2024-01-02T00:00"),
        ("time,level\n2024-01-01 00:00,1\n", "units", "m", "2024-01-01T00:00"),
        ("time,level (furlongs)\n2024-01-01 00:00,1\n", "units", "m", "2024-01-01T00:00"),
        ("time (local),level_m\n2024-01-01 00:00,1\n", "time_zone", "Asia/Tokyo", "2023-12-31T15:00"),
        ("time (HKT),level_m\n2024-01-01 00:00,1\n", "time_zone", "+08:00", "2023-12-31T16:00"),
        ("time (EST/EDT),level_m\n2024-07-01 00:00,1\n", "time_zone", "america/new_york", "2024-07-01T04:00"),
        ("Time zone: Eastern\n" + HEADER + "2024-01-01 00:00,1\n", "time_zone", "EST", "2024-01-01T05:00"),
        (HEADER + "2024-01-01 00:00+01:00,1\n2024-01-01 01:00,1\n", "time_zone", "CET", "2023-12-31T23:00"),
        (HEADER + "27029.25,1\n27029.5,1\n", "time_format", "excel", "1973-12-31T06:00"),
        (HEADER + "739252.25,1\n", "time_format", "matlab", "2024-01-01T06:00"),
        (HEADER + "6,1\n", "time_format", "hours since 2024-01-01", "2024-01-01T06:00"),
        (HEADER + "2024 032 0600,1\n", "time_format", "%Y %j %H%M", "2024-02-01T06:00"),
        ("date,hour,level_m\n2024-01-01,6.50,1\n", "time_format", "%Y-%m-%d %H.%M", "2024-01-01T06:50"),
        ('time,level_mm\n2024-01-01 00:00,"1,000"\n', "decimal", ".", "2024-01-01T00:00"),
        ("time;level_mm\n2024-01-01 00:00;1.000\n", "decimal", ",", "2024-01-01T00:00"),
        ("time,a_m,b_m\n2024-01-01 00:00,5,1\n", "columns", {"water_level": "b"}, "2024-01-01T00:00"),
        ("time,a_m,b_m\n2024-01-01 00:00,5,1\n", "columns", {"water_level": 3}, "2024-01-01T00:00"),
        (
            HEADER + "2024-01-01 00:00,1\n2024-01-01 01:00,dry\n",
            "missing_values",
            ["dry"],
            "2024-01-01T00:00",
        ),
    ],
)
def test_an_open_question_names_the_key_that_settles_it(write, text, key, option, first):
    path = write(text)
    with pytest.raises(InputError, match=f"`{key}"):
        open_gauges(path)
    ds = open_gauges(path, **{key: option})
    assert stamps(ds)[0] == first
    assert ds.water_level[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (HEADER + "01/02/2024 00:00,1\n13/02/2024 00:00,1\n", "2024-02-01T00:00"),
        (HEADER + "01/02/2024 00:00,1\n01/13/2024 00:00,1\n", "2024-01-02T00:00"),
        (HEADER + "1/7/2024 22:00,1\n1/7/2024 23:00,1\n1/8/2024,1\n1/8/2024 1:00,1\n", "2024-01-07T22:00"),
        ("time (dd/mm/yyyy hh:mm),level_m\n01/02/2024 00:00,1\n", "2024-02-01T00:00"),
        (HEADER + '"Jan 5, 2024 12:30 AM",1\n', "2024-01-05T00:30"),
        (HEADER + "5 January 2024 13:30,1\n", "2024-01-05T13:30"),
        (HEADER + '"Fri, 05 Jan 2024 13:30:00 GMT",1\n', "2024-01-05T13:30"),
        (HEADER + "2024-01-05 24:00,1\n", "2024-01-06T00:00"),
        (HEADER + "1704067200,1\n", "2024-01-01T00:00"),
        (HEADER + "2024010106,1\n", "2024-01-01T06:00"),
        ("time (days since 2024-01-01),level_m\n0.25,1\n", "2024-01-01T06:00"),
        ("date,time,level_m\n2024-01-01 00:00:00,06:00,1\n", "2024-01-01T06:00"),
        ("datetime,tz_cd,level_m\n2024-07-01 00:00,EDT,1\n", "2024-07-01T04:00"),
        ("All times are UTC+2\nUnits: cm\ntime,level\n2024-01-01 02:00,100\n", "2024-01-01T00:00"),
        ("sep=;\ntime;level_m\n2024-01-01 00:00;1,0\nEnd of data\n", "2024-01-01T00:00"),
        ("Station,8638901\nSaved,2025-05-05\n" + HEADER + "2024-01-01 00:00,1\n", "2024-01-01T00:00"),
        ("Pier 1, Norfolk, VA\n,time,level_m\n0,2024-01-01 00:00,1\n", "2024-01-01T00:00"),
        ("Date Time Water Level (m)\n2024-01-01 00:00 1.0\n", "2024-01-01T00:00"),
        (
            "time,level_m,\n2024-01-01 00:00,1,\n# pump serviced, twice, at noon\n2024-01-01 01:00,1,\n",
            "2024-01-01T00:00",
        ),
    ],
)
def test_what_is_certain_needs_no_key(write, text, first):
    ds = open_gauges(write(text))
    assert stamps(ds)[0] == first
    assert ds.water_level[0, 0] == pytest.approx(1)


def test_a_table_without_a_header(write):
    ds = open_gauges(write("2024-01-01 00:00 1\n2024-01-01 01:00 2\n"), units="ft")
    np.testing.assert_allclose(ds.water_level[:, 0], [0.3048, 0.6096])
    table = parse_table("-76.5 37.25 12\n-76.4 37.25 13\n", "depths")
    assert not table.has_header
    assert table.numbers(table.columns[2]).tolist() == [12, 13]


def local_night(zone, start, step):
    utc = pd.date_range(start, periods=40, freq=step, tz="UTC")
    return utc, [f"{time:%Y-%m-%d %H:%M},{at / 100}\n" for at, time in enumerate(utc.tz_convert(zone))]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("step", ["10min", "1h"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/New_York", "2021-11-07 03:00"),
        ("America/New_York", "2021-03-14 04:00"),
        ("Pacific/Auckland", "2021-04-03 11:00"),
        ("Europe/Dublin", "2021-10-30 22:00"),
    ],
)
def test_daylight_saving_comes_back_to_utc(write, zone, start, step, reverse):
    utc, rows = local_night(zone, start, step)
    ds = open_gauges(write(HEADER + "".join(rows[::-1] if reverse else rows)), time_zone=zone)
    np.testing.assert_array_equal(ds.time, utc.tz_localize(None))
    np.testing.assert_allclose(ds.water_level[:, 0], np.arange(40) / 100)


def test_one_pass_of_the_repeated_hour_needs_a_key(write):
    path = write(HEADER + "2021-11-07 00:00,0\n2021-11-07 01:00,0.1\n2021-11-07 02:00,0.2\n")
    with pytest.raises(InputError, match="`repeated_hour`"):
        open_gauges(path, time_zone="America/New_York")
    for rule, hours in {
        "first": ["04", "05", "07"],
        "second": ["04", "06", "07"],
        "drop": ["04", "07"],
    }.items():
        ds = open_gauges(path, time_zone="America/New_York", repeated_hour=rule)
        assert [stamp[11:13] for stamp in stamps(ds)] == hours


def test_a_local_clock_is_not_taken_for_utc(write):
    _, rows = local_night("Europe/Berlin", "2021-10-30 22:00", "10min")
    with pytest.raises(InputError, match="`time_zone`"):
        open_gauges(write(HEADER + "".join(rows)))


def test_a_standard_clock_is_not_taken_for_a_local_one(write):
    _, rows = local_night("Etc/GMT+5", "2021-03-14 04:00", "1h")
    with pytest.raises(InputError, match="never came"):
        open_gauges(write(HEADER + "".join(rows)), time_zone="America/New_York")


def test_duplicates_go_by_stamp_and_not_by_value(write):
    rows = "2024-01-02 00:00,\n2024-01-02 00:00,1\n"
    rows += "2024-01-02 01:00,1\n2024-01-02 02:00,1\n2024-01-02 02:00,1.1\n"
    with pytest.warns(VelprojWarning, match="another value"):
        ds = open_gauges(write(HEADER + rows))
    assert ds.water_level[:, 0].values.tolist() == [1, 1, 1]
    assert "2 rows that repeat" in ds.reading_notes


def test_settings_overrule_the_header_with_a_warning(write):
    with pytest.warns(VelprojWarning, match="although the file says"):
        ds = open_gauges(write("time (UTC),level_m\n2024-01-01 00:00,1\n"), units="ft", time_zone="-01:00")
    assert stamps(ds) == ["2024-01-01T01:00"]
    assert ds.water_level.item() == 0.3048


def test_code_page_can_be_named(write):
    path = write("время;уровень (cm)\n2024-01-01 00:00;12,5\n", encoding="cp1251")
    ds = open_gauges(path, encoding="cp1251", columns={"water_level": "уровень"})
    assert ds.water_level.item() == pytest.approx(0.125)
    assert "cp1251" in ds.reading_notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "1970-01-01 00:00,1\n2024-01-01 00:00,1\n2024-01-01 00:01,1\n", "1970-01-01"),
        (HEADER + "2024-01-01 00:00,1\n2024-01-01 00:01,1\n2099-01-01 00:00,1\n", "2099-01-01"),
        (HEADER + "2024-01-01 00:00,1\n9999-01-01 00:00,1\n", "line 3.*outside the years"),
        (HEADER + "2024-01-01 00:00,1\n2024-02-30 00:00,1\n", "line 3.*not a date"),
        (HEADER + "2024-01-01 00:00,1\n2024-01-01 25:00,1\n", "line 3.*not a time"),
        (HEADER + "2024-01-01 00:00,1\n2024-01-01 01:00,1.2.3\n", "line 3.*not a number"),
        (HEADER + "2024-01-01 00:00,1,5\n2024-01-01 01:00,1,6\n", "line 2 has 3 values"),
        (HEADER + "2024-01-01 00:00,1\ntime,level_ft\n2024-01-01 01:00,3\n", "line 1|line 3"),
        ("time level_m sigma\n2024-01-01T00:00 1 0\n2024-01-01T01:00 0\n2024-01-01T02:00 1 0\n", "too few"),
        pytest.param(HEADER + "2024-01-01 00:00," + "1" * 1_100_000, "line 2 is longer", id="long line"),
        (HEADER, "no rows"),
        ("", "empty"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"\x80\x04\x95\x05\x00\x00\x00pickle", "binary"),
        (gzip.compress(HEADER.encode() * 50, mtime=0)[:-9], "damaged"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=f"table.csv.*({message})"):
        open_gauges(write(content))


def test_decompressed_size_is_limited(write, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="limit"):
        open_gauges(write(gzip.compress(HEADER.encode() * 10_000)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timezone": "UTC"}, "time_zone"),
        ({"time_zone": "Mars/Olympus"}, "not a time zone"),
        ({"columns": {"level": "x"}}, "water_level"),
        ({"encoding": "hex"}, "not an encoding"),
        ({"start": "soon"}, "not a date"),
        ({"lat": 3}, "go together"),
    ],
)
def test_bad_options_are_explained(write, options, message):
    with pytest.raises(ConfigError, match=message):
        open_gauges(write(HEADER + "2024-01-01 00:00,1\n"), **options)
