"""Every real wind and gauge file, against values read here without the readers."""

import csv
import gzip
import json
from datetime import datetime

import netCDF4
import numpy as np
import pytest

from velproj import InputError, VelprojWarning, open_gauges, open_wind
from velproj.readers import harmonics, stations
from velproj.readers.files import find_files
from velproj.readers.registry import recognises

pytestmark = pytest.mark.filterwarnings("ignore::velproj.VelprojWarning")


def rows_of(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream, skipinitialspace=True))


def number(text):
    return np.nan if text in ("", "-", "MM") else float(text)


def assert_series(found, expected):
    times = np.array(list(expected), "datetime64[ns]")
    np.testing.assert_allclose(found.sel(time=times).values.ravel(), list(expected.values()), atol=1e-9)
    assert found.notnull().sum() == np.isfinite(list(expected.values())).sum()


def test_ndbc_in_every_era(data):
    paths = sorted(data.glob("wind/ndbc-*/*"))
    assert len(paths) == 8
    for path in paths:
        text = (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()
        names, *rows = (line.split() for line in text.splitlines() if not line.startswith("#yr"))
        at = 5 if names[4] == "mm" else 4
        north, pressure = {}, {}
        for row in rows:
            time = datetime(int(row[0]) + 1900 * (len(row[0]) == 2), *map(int, row[1:at]))
            direction, speed, hectopascals = (number(row[at + step]) for step in (0, 1, 7))
            is_missing = speed == 99 or (direction == 999 and speed > 0)
            north[time] = (
                np.nan if is_missing else 0 if speed == 0 else -speed * np.cos(np.radians(direction))
            )
            pressure[time] = np.nan if hectopascals == 9999 else 100 * hectopascals
        ds = open_wind(path, height=10)
        assert_series(ds.wind_v, north)
        if np.isfinite(list(pressure.values())).any():
            assert_series(ds.air_pressure, pressure)


def test_era5(data):
    ds = open_wind(data / "wind/era5-sample.nc", height=5)
    with netCDF4.Dataset(data / "wind/era5-sample.nc") as raw:
        for name, own in {"wind_u": "u10", "wind_v": "v10", "air_pressure": "msl"}.items():
            np.testing.assert_allclose(ds[name], raw[own][:, ::-1])
    assert (ds.lat[0], ds.lon[0], ds.time[1]) == (40, -50, np.datetime64("2020-02-01T01"))


@pytest.mark.parametrize("year", [2016, 2017, 2018])
def test_money_point(data, year):
    def column(path, read):
        return {f"{row['Date'].replace('/', '-')}T{row['Time (GMT)']}": read(row) for row in rows_of(path)}

    path = data / f"gauges/money-point/moneypoint_{year}.csv"
    ds = open_gauges(path, stations=data / "gauges/stations.csv")
    assert ds.station.item() == "8639348"
    assert_series(
        ds.water_level,
        column(path, lambda row: np.fmax(number(row["Verified (m)"]), number(row["Preliminary (m)"]))),
    )
    predicted = open_gauges(path, columns={"water_level": "Predicted (m)"})
    assert_series(predicted.water_level, column(path, lambda row: number(row["Predicted (m)"])))
    path = path.with_name(f"moneypoint_{year}_met.csv")
    ds = open_wind(path, height=10)
    assert_series(ds.wind_speed, column(path, lambda row: number(row["Wind Speed (m/s)"])))
    assert_series(ds.air_pressure, column(path, lambda row: 100 * number(row["Baro (mb)"])))


def test_solomons_in_local_time(data):
    paths = sorted(data.glob("gauges/solomons-2017/*"))
    ds = open_gauges(paths, data / "gauges/stations.csv", time_zone="America/New_York", units="m")
    expected = {}
    for row in (row for path in paths for row in rows_of(path)):
        local = row["Date Time"]
        if row["Water Level"] and not local.startswith("2017-11-05 01"):
            behind = 4 if "2017-03-12 03" <= local < "2017-11-05 01" else 5
            time = np.datetime64(local) + np.timedelta64(behind, "h")
            if time in expected:  # CO-OPS stamped 21:00 to 21:54 on 11 March an hour late
                expected[time - np.timedelta64(1, "h")] = expected[time]
            expected[time] = float(row["Water Level"])
    assert_series(ds.water_level, expected)
    assert np.abs(ds.water_level.sel(time=slice("2017-03-11", "2017-03-13")).diff("time")).max() < 0.03
    with pytest.warns(VelprojWarning, match="this is local time"):
        open_gauges(data / "gauges/solomons-2017/CO-OPS__8577330__wl (4).csv")


def test_january_2020(data):
    ds = open_gauges(data / "gauges/january-2020/*.csv", data / "gauges/stations.csv")
    for station in ("8635750", "8638901"):
        rows = rows_of(data / f"gauges/january-2020/{station}.csv")
        assert_series(
            ds.water_level.sel(station=station), {row["time"]: number(row["water_level_m"]) for row in rows}
        )
    assert ds.lat.sel(station="8638901") == 37.0329


@pytest.mark.parametrize(
    "name", ["predictions", "tide_predictions", "water_level_9447130", "water_levels_latest"]
)
def test_coops_replies(data, name):
    document = json.loads((path := data / f"gauges/formats/{name}.json").read_text())
    rows = document.get("data") or document["predictions"]
    assert_series(open_gauges(path).water_level, {row["t"]: number(row["v"]) for row in rows})


def test_coops_wind_reply(data):
    ds = open_wind(data / "gauges/formats/meteorological_wind.json", height=10)
    assert (ds.wind_u.item(), ds.lat) == (pytest.approx(-5.4 * np.sin(np.radians(111))), 24.5557)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("error_no_data", "No data was found"),
        ("error_predictions", "No Predictions data"),
        ("error_water_level", "No data was found"),
        ("datums", "datums, not a record"),
    ],
)
def test_replies_without_levels_are_refused(data, name, reason):
    with pytest.raises(InputError, match=reason):
        open_gauges(data / f"gauges/formats/{name}.json")


def test_datums_move_levels_to_mean_sea_level(data):
    folder = data / "gauges/formats"
    heights = {
        row["name"]: row["value"] for row in json.loads((folder / "datums.json").read_text())["datums"]
    }
    ds = open_gauges(folder / "water_levels_latest.json", datum="MLLW", datums=folder / "datums.json")
    assert ds.water_level.item() == pytest.approx(0.6 + heights["MLLW"] - heights["MSL"])


def test_uhslc_erddap(data):
    ds = open_gauges(path := data / "gauges/formats/uhslc-erddap.csv")
    for station in ("223", "708"):
        levels = [
            float(row["sea_level (millimeters)"]) / 1000
            for row in rows_of(path)
            if row["uhslc_id"] == station
        ]
        np.testing.assert_allclose(ds.water_level.sel(station=station), levels)
    assert (ds.time.dt.minute == 0).all()
    np.testing.assert_allclose(ds.lon, [-17.42, -38.517])


def test_harmonics_and_station_list(data):
    ds = harmonics.open_harmonics(data / "gauges/harmonics/*.json")
    listed = stations.read_stations(str(data / "gauges/stations.csv"))
    for row in rows_of(data / "gauges/stations.csv"):
        own = ds.sel(station=row["id"])
        assert (listed[row["id"]].lat, listed[row["id"]].lon) == (float(row["lat"]), float(row["lon"]))
        assert own.lat == pytest.approx(float(row["lat"]), abs=1e-3)
        constants = json.loads((data / f"gauges/harmonics/{row['id']}.json").read_text())[
            "harmonic_constituents"
        ]
        own = own.sel(constituent=[entry["name"].upper() for entry in constants])
        assert own.amplitude.values.tolist() == [entry["amplitude"] for entry in constants]
        assert own.phase.values.tolist() == [entry["phase"] % 360 for entry in constants]


def test_each_file_is_recognised_by_one_reader(data):
    kinds = ("wind", "gauges", "harmonics", "stations")
    for file in find_files([data / "wind/**/*", data / "gauges/**/*"]):
        name = file.url.removeprefix(str(data))
        marks = {"wind": "wind", "_met": "wind", "harmonics": "harmonics", "stations": "stations"}
        expected = next((kind for mark, kind in marks.items() if mark in name), "gauges")
        assert [kind for kind in kinds if recognises(kind, file)] == [expected], name
