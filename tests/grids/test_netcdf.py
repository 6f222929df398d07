"""Opening NetCDF and Zarr, times and units."""

import functools
import gzip
import http.server
import threading

import cftime
import fsspec
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from tests.grids.writers import assert_current, save, totals
from velproj import InputError, open_radar
from velproj.readers import netcdf
from velproj.readers.cf.times import decode_times
from velproj.readers.files import find_files
from velproj.readers.positions import read_window
from velproj.readers.units import si_factor, to_si


@pytest.mark.parametrize(
    ("units", "quantity", "si"),
    [
        *(
            (units, "speed", "m/s")
            for units in ("cm/s", "m s-1", "m.s-1", "mm s^-1", "m s**-1", "knots", "km/h")
        ),
        *((units, "speed", "m/s") for units in ("ft/s", "meters per second", "mile/hour")),
        *((units, "length", "m") for units in ("feet", "cm", "US_survey_foot", "metres")),
        *((units, "pressure", "Pa") for units in ("hPa", "millibar", "N m-2", "dbar", "inHg")),
        ("g/cm3", "density", "kg m-3"),
    ],
)
def test_units_agree_with_udunits(units, quantity, si):
    cf_units = pytest.importorskip("cf_units")
    assert si_factor(units, quantity) == pytest.approx(cf_units.Unit(units).convert(1.0, si), rel=1e-6)


@pytest.mark.parametrize("units", [None, "", "m", "furlongs/fortnight"])
def test_unknown_units_are_refused(units):
    with pytest.raises(InputError, match=r"a\.nc: .*speed.*cm/s"):
        to_si(1.0, units, "speed", "a.nc")


@pytest.mark.parametrize(
    "units",
    [
        "hours since 1-1-1 00:00:0.0",
        "days since 1950-01-01T00:00:00Z",
        "seconds since 1992-10-8 15:15:42 -06:00",
    ],
)
@given(hours=st.integers(0, 500_000))
def test_times_agree_with_cftime(units, hours):
    date = np.datetime64("1980-01-01T00:00:00") + np.timedelta64(hours, "h")
    assert decode_times(np.array([cftime.date2num(date.item(), units, "standard")]), units)[0] == date


@given(st.integers(0, 80 * 365 * 48))
def test_single_precision_days_on_a_julian_calendar(half_hours):
    days = np.array([half_hours / 48], "float32")
    expected = np.datetime64("1950-01-01") + np.timedelta64(30 * half_hours, "m")
    assert decode_times(days, "days since 1950-01-01", "Julian")[0] == expected


def test_dates_of_a_model_calendar_keep_their_names():
    assert decode_times(np.array([59]), "days since 2020-01-01", "noleap")[0] == np.datetime64("2020-03-01")


def test_matlab_day_numbers():
    assert decode_times(np.array([737426.5]), "days since 0000-01-00")[0] == np.datetime64("2019-01-01T12")
    with pytest.raises(ValueError, match="MATLAB"):
        decode_times(np.array([737426.5]), "days since 0000-01-01")


def test_a_named_zone_is_not_taken_for_utc():
    with pytest.raises(ValueError, match="EST"):
        decode_times(np.array([1]), "hours since 2020-01-01 00:00 EST")


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("records", [None, 3])
def test_a_classic_file_that_lacks_its_last_byte_is_refused(tmp_path, layout, records):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=layout) as handle:
        handle.createDimension("t", records)
        handle.createDimension("x", 5)
        handle.title = "odd"
        handle.createVariable("short", "i2", ("t", "x"))[:] = np.ones((3, 5))
        handle.createVariable("last", "f4", ("t", "x"))[:] = np.ones((3, 5))
    with netcdf.open_netcdf(find_files(path)[0]) as ds:
        assert ds["last"].sum() == 15
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"), netcdf.open_netcdf(find_files(path)[0]):
        pass


def test_a_pickled_zarr_array_is_never_read(tmp_path):
    import numcodecs

    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("time", shape=(2,), dtype="i8", compressors=numcodecs.Pickle())
    with pytest.raises(InputError, match="pickle"):
        open_radar(tmp_path / "a.zarr")


def test_a_fault_of_the_caller_is_not_blamed_on_the_file(tmp_path):
    file = find_files(save(totals(), tmp_path / "a.nc"))[0]
    with pytest.raises(ZeroDivisionError), netcdf.open_netcdf(file):
        _ = 1 / 0


@given(st.lists(st.integers(0, 19), min_size=1), st.lists(st.integers(0, 29), min_size=1))
def test_a_window_is_numpys_outer_index(rows, columns):
    values = np.arange(600).reshape(30, 20)
    window = read_window(
        xr.Variable(("x", "y"), values), {"t": [0], "y": np.array(rows), "x": np.array(columns)}
    )
    np.testing.assert_array_equal(window, values.T[np.ix_(rows, columns)][None])


@pytest.fixture(scope="module")
def containers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("containers")
    ds = totals(range(3))
    save(ds, folder / "four.nc")
    save(ds, folder / "three.nc", format="NETCDF3_CLASSIC", encoding={"time": {"dtype": "int32"}})
    (folder / "three.nc.gz").write_bytes(gzip.compress((folder / "three.nc").read_bytes()))
    ds.to_zarr(folder / "two.zarr", zarr_format=2, encoding={"time": {"_FillValue": 0}})
    with pytest.warns(UserWarning, match="onsolidated"):
        ds.to_zarr(folder / "three.zarr", zarr_format=3)
    return folder


@pytest.fixture(scope="module")
def web(containers):
    server = http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(http.server.SimpleHTTPRequestHandler, directory=containers)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


NAMES = ["four.nc", "three.nc", "three.nc.gz", "two.zarr", "three.zarr"]


@pytest.mark.parametrize("name", NAMES)
def test_containers_on_disk_and_on_the_web(containers, web, name):
    for url in (containers / name, f"{web}/{name}"):
        assert_current(open_radar(url), 3 * 63)


def test_containers_in_s3_whole_and_in_pieces(containers, s3, monkeypatch):
    filesystem = fsspec.filesystem("s3", **s3)
    filesystem.mkdir("containers")
    filesystem.put(f"{containers}/", "containers/", recursive=True)
    for limit in (10**6, 10):
        monkeypatch.setattr(netcdf, "_FETCH_WHOLE_BYTES", limit)
        for name in NAMES:
            assert_current(open_radar(f"s3://containers/{name}", storage_options=s3), 3 * 63)
