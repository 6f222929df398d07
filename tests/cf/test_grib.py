"""GRIB wind, written by ecCodes."""

import gzip
import sys

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import velproj
from tests.cf.files import HOUR, START
from tests.cf.grib_files import LAMBERT, VALUES, message, wind_messages


@pytest.mark.parametrize(("edition", "pack"), [(1, bytes), (2, bytes), (2, gzip.compress)])
def test_wind_and_pressure(tmp_path, edition, pack):
    (path := tmp_path / "a").write_bytes(pack(wind_messages(edition) + message("2t", VALUES, edition)))
    ds = velproj.open_wind(path)
    assert_allclose(ds.wind_u, [VALUES[::-1], VALUES[::-1] + 1], atol=1e-3)
    assert_allclose(ds.wind_v[0], -VALUES[::-1], atol=1e-3)
    assert_allclose(ds.air_pressure[0], 1e5 + VALUES[::-1], atol=0.1)
    assert (ds.time[1], ds.lat[0], ds.lon[0]) == (START + HOUR, 36, -76)


def test_the_latest_forecast_and_missing_cells(tmp_path):
    holed = np.where(VALUES == 0, 9999, VALUES)
    old = b"".join(message(name, VALUES + 20, dataDate=20191231, step=24) for name in ("10u", "10v"))
    new = b"".join(message(name, holed, bitmapPresent=1) for name in ("10u", "10v"))
    (path := tmp_path / "a").write_bytes(new + old)
    ds = velproj.open_wind(path)
    assert (ds.time, ds.wind_u.count(), ds.wind_u.max()) == (START, 11, 11)


def test_wind_along_a_lambert_grid_is_turned(tmp_path):
    parts = (message(name, VALUES * 0 + speed, grid=LAMBERT) for name, speed in (("10u", 10), ("10v", 0)))
    (path := tmp_path / "a").write_bytes(b"".join(parts))
    ds = velproj.open_wind(path).isel(time=0)
    plane = pyproj.Proj(proj="lcc", lat_1=38.5, lat_2=38.5, lon_0=-97.5, R=6371229)
    turn = np.deg2rad(plane.get_factors(ds.lon.values, ds.lat.values).meridian_convergence)
    assert turn.min() > 0.2
    assert_allclose(ds.wind_u + 1j * ds.wind_v, 10 * np.exp(-1j * turn), atol=0.01)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: wind_messages()[:-9], "cut short"),
        (lambda: message("2t", VALUES), "without wind.*2t"),
        (lambda: wind_messages() + message("10u", VALUES, grid=LAMBERT), "several grids"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    (path := tmp_path / "a").write_bytes(content())
    with pytest.raises(velproj.InputError, match=cause):
        velproj.open_wind(path)


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_bytes(wind_messages())
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(velproj.InputError, match=r"is GRIB.*velproj\[grib\]"):
        velproj.open_wind(path)
