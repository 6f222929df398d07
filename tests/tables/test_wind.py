import json
import pickle

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError

from velproj import ConfigError, InputError, VelprojWarning, open_wind
from velproj.analysis.wind import wind_at
from velproj.kernels.interpolation import interpolate_in_time
from velproj.kernels.wind import drag_coefficient, speed_from_stress, wind_at_ten_metres, wind_stress
from velproj.readers.files import SourceFile
from velproj.readers.registry import recognises
from velproj.readers.wind import wind_files
from velproj.settings.wind import WindSettings
from velproj.stages.parts.scans import scan_wind

START = np.datetime64("2021-01-01T00", "s")
HOUR = np.timedelta64(3600, "s")
LAWS = ["large_pond", "smith", "wu", "garratt", "sentchev", "constant"]
NDBC = "#YY  MM DD hh mm WDIR WSPD   PRES{}\n#yr  mo dy hr mn degT m/s     hPa{}\n"


def table(u, v=None, hours=None):
    hours = range(len(u)) if hours is None else hours
    rows = zip(hours, u, np.zeros(len(u)) if v is None else v, strict=True)
    return "time,wind_u (m/s),wind_v (m/s)\n" + "".join(
        f"{START + hour * HOUR},{a},{b}\n" for hour, a, b in rows
    )


def points(*values):
    return xr.DataArray(np.array(values, dtype=float), dims="point")


def test_stress_has_the_published_values():
    assert wind_stress(11.6, 0, "sentchev")[0] == pytest.approx(0.22, abs=0.002)
    assert wind_stress(6, -8, "constant") == pytest.approx((0.144, -0.192))
    assert drag_coefficient([5, 20, 40]) == pytest.approx([1.2e-3, 1.79e-3, 2.115e-3])
    for law, at_ten in (("smith", 1.24e-3), ("wu", 1.45e-3), ("garratt", 1.42e-3)):
        assert drag_coefficient(10, law) == pytest.approx(at_ten)
    assert wind_at_ten_metres(8, 5) == pytest.approx(8 * 10.8198 / 10.1266, rel=1e-5)
    with pytest.raises(ConfigError, match="large_pond"):
        drag_coefficient(5, "charnock")


@pytest.mark.parametrize("law", LAWS)
def test_stress_turns_with_the_wind_and_inverts(law):
    wind = np.random.default_rng(0).uniform(0, 35, 50) * np.exp(1j * np.arange(50))
    x, y = wind_stress(wind.real, wind.imag, law)
    np.testing.assert_allclose(np.angle((x + 1j * y) / wind), 0, atol=1e-12)
    np.testing.assert_allclose(speed_from_stress(np.hypot(x, y), law), np.abs(wind), atol=0.01)
    assert np.isnan(wind_stress(np.nan, 0, law)).all()


def test_time_interpolation_agrees_with_numpy_between_close_samples():
    random = np.random.default_rng(1)
    seconds, values = np.cumsum(random.integers(1, 9, 60)), random.normal(size=(60, 3))
    values[random.random(values.shape) < 0.3] = np.nan
    wanted = np.arange(-5, seconds[-1] + 5)
    result = interpolate_in_time(seconds, values, wanted, 10)
    for own, found in zip(values.T, result.T, strict=True):
        known = seconds[np.isfinite(own)]
        gaps = [known[known >= t].min(initial=9999) - known[known <= t].max(initial=-9999) for t in wanted]
        expected = np.where(np.array(gaps) <= 10, np.interp(wanted, known, own[np.isfinite(own)]), np.nan)
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_ndbc_missing_codes_belong_to_their_columns(write):
    rows = "2021 01 01 00 00  99  5.0  999.0\n"
    rows += "2021 01 01 01 00 999 99.0 9999.0\n2021 01 01 02 00 999  0.0 1010.0\n"
    ds = open_wind(write(NDBC.format("", "") + rows), height=10)
    np.testing.assert_allclose(ds.wind_u, [-5 * np.sin(np.radians(99)), np.nan, 0])
    np.testing.assert_allclose(ds.air_pressure, [99_900, np.nan, 101_000])
    assert np.isnan(ds.stress_x[1])
    assert ds.stress_x.units == "Pa"


def test_ndbc_historical_wins_over_real_time(write):
    write(
        NDBC.format(" PTDY", " hPa") + "2021 01 01 01 00 270 7.0 MM MM\n2021 01 01 00 00 270 7.0 MM MM\n",
        "44014.txt",
    )
    path = write(
        NDBC.format("", "") + "2021 01 01 00 00 270 6.5 1010.0\n2021 01 01 01 00 999 99.0 1011.0\n",
        "44014h2021.txt",
    )
    ds = open_wind(path.replace("44014h2021", "*"), height=10)
    np.testing.assert_allclose(ds.wind_u, [6.5, 7])
    np.testing.assert_allclose(ds.air_pressure, [101_000, 101_100])


def test_coops_wind_and_pressure_replies_join(write):
    about = {
        "metadata": {"id": "8638901", "lat": "37.0", "lon": "-76.1"},
        "request": {"units": "english", "time_zone": "gmt"},
    }
    wind = [
        {"t": f"2021-01-01 0{at}:00", "s": "10", "d": "180", "dr": "S", "g": "12", "f": f"{at},0"}
        for at in (0, 1)
    ]
    write(json.dumps({**about, "data": wind}), "wind.json")
    path = write(
        json.dumps({**about, "data": [{"t": "2021-01-01 00:00", "v": "1013.2", "f": "0,0,0"}]}), "air.json"
    )
    ds = open_wind(path.replace("air.json", "*.json"), height=10)
    np.testing.assert_allclose(ds.wind_v, [5.14444, np.nan], rtol=1e-5)
    assert (ds.air_pressure[0], ds.lat) == (pytest.approx(101_320), 37)


def test_coops_csv_wind(write):
    path = write(
        "Date Time, Speed, Direction, Direction, Gust, X, R \n2021-01-01 00:00,3.1,90.00,E,4.2,0,0\n"
    )
    assert open_wind(path, height=10, units="m/s", time_zone="UTC").wind_u.item() == pytest.approx(-3.1)
    with pytest.warns(VelprojWarning) as caught:
        open_wind(path)
    assert all(
        any(key in str(warning.message) for warning in caught)
        for key in ("`units`", "`time_zone`", "`height`")
    )


def test_the_sense_of_a_direction_is_never_silently_guessed(write):
    text = "time,speed (m/s),{}\n2021-01-01 00:00,4,90\n"
    with pytest.raises(InputError, match="`direction`"):
        open_wind(write(text.format("direction")), height=10)
    assert open_wind(write(text.format("direction")), height=10, direction="toward").wind_u == pytest.approx(
        4
    )
    assert open_wind(write(text.format("Direction (toward)")), height=10).wind_u == pytest.approx(4)
    with pytest.warns(VelprojWarning, match="comes from"):
        assert open_wind(write(text.format("Wind Dir")), height=10).wind_u == pytest.approx(-4)


def test_compass_points_codes_and_impossible_values(write):
    rows = [("4", "WSW"), ("0", "calm"), ("99.9", "N"), ("-3", "N"), ("2", "N")]
    text = "".join(f"2021-01-01 0{at}:00,{speed},{point},29.92\n" for at, (speed, point) in enumerate(rows))
    ds = open_wind(write("time,wind_speed_ms,wind_from_direction,pressure\n" + text), height=10)
    np.testing.assert_allclose(ds.wind_v, [4 * np.sin(np.pi / 8), 0, np.nan, np.nan, -2])
    assert ds.air_pressure[0] == pytest.approx(101_321, abs=1)


def test_a_file_without_any_wind_is_refused(write):
    with pytest.raises(InputError, match="every wind value is missing"):
        open_wind(write(NDBC.format("", "") + "2021 01 01 01 00 999 99.0 9999.0\n"), height=5)


def test_missing_wind_is_not_calm(write):
    settings = WindSettings(url=write(table([2, 4, 6, 8], hours=[0, 2, 12, 13])), height=10)
    ds = wind_at(settings, START + np.array([-2, 0, 1, 7, 12, 15]) * HOUR, points(0, 60), points(0, 170))
    np.testing.assert_allclose(ds.wind_u.T, [[np.nan, 2, 3, np.nan, 6, np.nan]] * 2)
    assert (np.isnan(ds.stress_y) == np.isnan(ds.wind_u)).all()
    calm = wind_at(WindSettings(calm=True), [START], points(0), points(0))
    assert all((calm[name] == 0).all() for name in ("wind_speed", "stress_x", "stress_y"))


@pytest.mark.parametrize("given", [{}, {"calm": True, "url": "a"}, {"url": "a", "drag_coefficient": 1e-3}])
def test_settings_that_contradict_are_refused(given):
    with pytest.raises(ValidationError):
        WindSettings(**given)


@pytest.fixture
def two_stations(write):
    west = {"url": write(table([4, 4, np.nan, np.nan]), "west.csv"), "lat": 0, "lon": 179.5}
    east = {"url": write(table([8, 8, 8, 8]), "east.csv"), "lat": 0, "lon": -179.5}
    return WindSettings(sources=[west, east], height=10, max_distance_km=300)


def test_stations_are_weighted_by_distance(two_stations):
    ds = wind_at(
        two_stations,
        START + np.array([0, 3]) * HOUR,
        points(0, 0, 0, 0, 0),
        points(179.5, 180, 180.5, -177.5, 170),
    )
    np.testing.assert_allclose(ds.wind_u, [[4, 6, 8, 8, np.nan], [8, 8, 8, 8, np.nan]], rtol=1e-9)
    assert ds.stress_x[0, 1] == pytest.approx(1.2 * 1.2e-3 * 36)


def test_each_source_has_its_own_height_units_and_zone(write):
    path = write("time,u,v\n2021-01-01 02:00,10,0\n")
    source = {"url": path, "height": 5, "units": "knots", "time_zone": "+02:00"}
    ds = wind_at(WindSettings(sources=[source], height=18), [START], 0.0, 0.0)
    assert ds.wind_u.item() == pytest.approx(5.14444 * 1.06845, rel=1e-5)


def test_several_stations_need_positions(write):
    rows = NDBC.format("", "") + "{} 01 01 00 00 270 6.5 1010.0\n"
    urls = [write(rows.format(2018), "44014h2018.txt"), write(rows.format(2020), "tplm2h2020.txt")]
    with pytest.raises(InputError, match="no position"):
        wind_at(WindSettings(url=urls, height=5), START + np.arange(2) * HOUR, points(37), points(-75))
    assert open_wind(urls, height=5).station.values.tolist() == ["44014", "TPLM2"]
    listed = write("id,lat,lon,height\n44014,36.6,-74.8,10\nTPLM2,38.9,-76.4,18\n", "stations.csv")
    ds = open_wind(urls, stations=listed)
    np.testing.assert_allclose(ds.wind_u.max("time"), [6.5, 6.5 * 0.94847], rtol=1e-5)
    np.testing.assert_allclose(ds.lat, [36.6, 38.9])
    with pytest.raises(InputError, match="taken for one station"):
        open_wind([write(table([1, 2, 3]), "a.csv"), write(table([7, 8, 9]), "b.csv")], height=10)


def test_any_block_gets_the_same_wind_from_only_the_files_near_it(write):
    random, sources = np.random.default_rng(2), []
    for number in range(3):
        for part in range(4):
            hours = np.flatnonzero(random.random(50) < 0.4) + 50 * part
            path = write(table(*random.normal(0, 6, (2, len(hours))), hours), f"s{number}/{part}.csv")
        sources.append({"url": path.replace("3.csv", "*.csv"), "lat": 37 + number, "lon": -75})
    settings = WindSettings(sources=sources, height=4)
    time, lat, lon = START + np.arange(200) * HOUR, points(36, 37.5, 39), points(-75, -74, -76)
    whole = wind_at(settings, time, lat, lon)
    files = pickle.loads(pickle.dumps(wind_files(settings)))
    spans = [np.array(scan_wind(file)["span"], "M8[s]") for file in files]
    for block in np.array_split(time, 23):
        low, high = block[0] - settings.reach(), block[-1] + settings.reach()
        near = [file for file, span in zip(files, spans, strict=True) if span[0] <= high and span[1] >= low]
        xr.testing.assert_identical(wind_at(settings, block, lat, lon, files=near), whole.sel(time=block))


def test_a_file_is_parsed_once_until_it_changes(write, monkeypatch):
    fetched, read_bytes = [], SourceFile.read_bytes
    monkeypatch.setattr(SourceFile, "read_bytes", lambda file: fetched.append(file) or read_bytes(file))
    settings = WindSettings(url=write(table([1, 2])), height=10)
    assert [wind_at(settings, [START + at * HOUR], 0.0, 0.0).wind_u.item() for at in (0, 1)] == [1, 2]
    assert len(fetched) == 1
    write(table([3.5, 4]))
    assert wind_at(settings, [START], 0.0, 0.0).wind_u.item() == 3.5


def test_a_damaged_file_among_many_is_reported(write):
    write(b"\x1f\x8b\x08broken", "b.csv")
    with pytest.warns(VelprojWarning, match="b.csv"):
        assert (
            open_wind(write(table([1, 2]), "a.csv").replace("a.csv", "*.csv"), height=10).sizes["time"] == 2
        )


def plane(hour, lat, lon):
    return hour + 0.1 * lat + 0.05 * ((lon + 180) % 360 - 180)


def era5(hours):
    coords = {
        "valid_time": START + np.array(hours) * HOUR,
        "latitude": np.arange(60, 29, -2.0),
        "longitude": np.arange(0, 360, 2.0),
    }
    ds = xr.Dataset(coords=coords)
    u = plane(xr.DataArray(hours, dims="valid_time"), ds.latitude, ds.longitude)
    fields = {"u10": (u, "m s**-1"), "v10": (-u, "m s**-1"), "msl": (1000 + u, "hPa")}
    return ds.assign({name: values.assign_attrs(units=units) for name, (values, units) in fields.items()})


def test_a_global_grid_is_bilinear_across_its_seam_and_its_files(tmp_path):
    era5([0, 1]).to_netcdf(tmp_path / "a.nc")
    era5([3, 4]).transpose("longitude", ...).to_netcdf(tmp_path / "b.nc")
    lat, lon = points(31.3, 45, 59, 70), points(-0.7, -75.2, 3, 0)
    ds = wind_at(WindSettings(url=tmp_path / "*.nc", height=5), [START + 2 * HOUR], lat, lon)
    expected = plane(2, lat, lon).where(lat < 70)
    np.testing.assert_allclose(ds.wind_u[0], expected)
    np.testing.assert_allclose(ds.air_pressure[0], 100 * (1000 + expected))
    box = open_wind(tmp_path / "*.nc", bbox=(-4, 40, 4, 44), end="2021-01-01 04:00")
    assert box.wind_u.shape == (3, 3, 5)
    np.testing.assert_allclose(box.wind_v[2], -plane(3, box.lat, box.lon))


def test_components_in_separate_files_and_versions(tmp_path):
    ds = era5([0, 1]).isel(longitude=slice(5))
    first = ds.valid_time == ds.valid_time[0]
    xr.concat([ds.where(first), ds.where(~first)], "expver")[["u10"]].to_netcdf(tmp_path / "u.nc")
    ds[["v10"]].to_zarr(tmp_path / "v.zarr", consolidated=False)
    found = open_wind([tmp_path / "u.nc", tmp_path / "v.zarr"])
    np.testing.assert_allclose(found.wind_u, ds.u10[:, ::-1])
    np.testing.assert_allclose(found.wind_v, ds.v10[:, ::-1])
    with pytest.raises(InputError, match="only one component"):
        open_wind(tmp_path / "u.nc")


def test_a_curvilinear_grid_and_a_station_beyond_it(tmp_path, write):
    y, x = np.mgrid[:20, :20] * 0.1
    lat, lon = 40 + y + 0.3 * x, 5 + x - 0.3 * y
    fields = {
        name: (("time", "y", "x"), plane(0, lat, lon)[None], {"standard_name": standard, "units": "m/s"})
        for name, standard in (("east", "eastward_wind"), ("north", "northward_wind"))
    }
    coords = {"time": [START], "lat": (("y", "x"), lat), "lon": (("y", "x"), lon), "height": 10.0}
    xr.Dataset(fields, coords).to_netcdf(tmp_path / "grid.nc")
    sources = [{"url": write(table([-3])), "lat": 44, "lon": 6, "height": 10}, {"url": tmp_path / "grid.nc"}]
    ds = wind_at(WindSettings(sources=sources), [START], points(41.03, 44), points(5.77, 6))
    np.testing.assert_allclose(ds.wind_u[0], [plane(0, 41.03, 5.77), -3], atol=0.005)


def test_a_buoy_in_netcdf(tmp_path):
    dims = ("time", "latitude", "longitude")
    fields = {
        "wind_spd": (dims, [[[5.0]], [[np.nan]]], {"standard_name": "wind_speed", "units": "meters/second"}),
        "wind_dir": (
            dims,
            [[[180]], [[10]]],
            {"standard_name": "wind_from_direction", "units": "degrees_true"},
        ),
    }
    coords = {"time": [START, START + HOUR], "latitude": [36.6], "longitude": [-74.8]}
    xr.Dataset(fields, coords).to_netcdf(path := tmp_path / "buoy.nc")
    ds = open_wind(path, height=10)
    np.testing.assert_allclose(ds.wind_v, [5, np.nan])
    assert (ds.lat, ds.lon) == (36.6, -74.8)
    assert recognises("wind", SourceFile(str(path)))


def test_ndbc_currents_are_not_wind(write):
    text = "#YY  MM DD hh mm DEP01 DIR01 SPD01\n#yr  mo dy hr mn m degT cm/s\n2022 06 05 12 04 2 190 24\n"
    assert not recognises("wind", SourceFile(write(text)))
    with pytest.raises(InputError, match="no column is known to hold speed"):
        open_wind(write(text), height=5)
