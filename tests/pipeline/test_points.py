"""Series of radar currents at separate points, from the reader to the report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import velproj
from velproj.core.errors import ConfigError, InputError
from velproj.jobs.config import load_config
from velproj.readers.inspection import find_inputs

LAT, LON, DEPTH = [38.6, 38.3, 38.41], [-74.7, -74.9, -74.33], [27.0, 15.0, 33.0]


def series(days):
    time = pd.date_range("2020-01-10", periods=24 * days, freq="h")
    turn = 2 * np.pi * np.arange(time.size)[:, None] / 12.4206012
    size = np.array([0.2, 0.3, 0.1])
    fields = {"u": size * np.cos(turn) + 0.03, "v": 0.5 * size * np.sin(turn) - 0.06}
    fields["v"][50:60] = np.nan
    ds = xr.Dataset({name: (("time", "station"), values.astype("f4")) for name, values in fields.items()})
    return ds.assign(lat=("station", LAT), lon=("station", LON)).assign_coords(time=time)


def config(folder, method="column", depth=27.0, **radar):
    return {
        "output": {"url": str(folder / "store.zarr")},
        "radar": {"url": str(folder / "series.nc"), "units": "m/s", **radar},
        "bathymetry": {"depth": depth},
        "wind": {"calm": True},
        "projection": {"method": method},
    }


def test_one_point_is_read_only_with_its_units(tmp_path):
    given, path = series(4).isel(station=0), tmp_path / "series.nc"
    given.to_netcdf(path)
    with pytest.raises(InputError, match="units"):
        velproj.open_radar(path)
    ds = velproj.open_radar(path, units="m/s")
    assert ds["u"].sizes == {"time": 96, "y": 1, "point": 1}
    np.testing.assert_array_equal(ds["u"].squeeze(), given["u"].where(given["v"].notnull()))
    (found,) = find_inputs([str(path)], {"units": "m/s"})
    assert found.kind == "radar" and "separate points" in "".join(found.describe())


def test_stations_keep_the_files_order_and_heed_the_box(tmp_path):
    given, path = series(4).transpose("station", "time"), tmp_path / "series.nc"
    given.isel(time=slice(None, None, -1)).to_netcdf(path)
    ds = velproj.open_radar(path, units="m/s", bbox=(-74.8, 38, -74, 39))
    assert ds["lat"].values.tolist() == [[38.6, 38.41]]
    np.testing.assert_array_equal(ds["v"][:, 0].T, given["v"][[0, 2]])


@pytest.mark.parametrize("stations", [[0], [1, 0], [1, 2, 0]])
def test_a_table_gives_its_points_from_south_to_north(tmp_path, stations):
    given = series(4).isel(station=stations)
    given.to_dataframe().droplevel("station").to_csv(tmp_path / "series.csv")
    ds = velproj.open_radar(tmp_path / "series.csv", units="m/s", time_zone="UTC")
    assert ds["v"].dims == ("time", "y", "point")
    np.testing.assert_allclose(ds["v"][:, 0], given["v"], atol=1e-6)


@pytest.mark.parametrize("method", ["modal", "column", "turbulent"])
def test_blocks_give_what_each_series_gives_alone(tmp_path, client, method):
    given = series(35)
    given.to_netcdf(tmp_path / "series.nc")
    own = config(tmp_path, method, DEPTH, block_hours=500)
    velproj.run(own, client=client, only="ingest")
    velproj.run(own, client=client, only="projection")
    stored = velproj.open_store(own["output"]["url"], "projection").compute()
    assert "advection" in stored.attrs["left_out"]
    assert not {"eta", "eta_relative_error", "energy_flux_divergence"} & set(stored)
    alone = given.isel(station=1).assign(depth=15.0, stress_x=0.0, stress_y=0.0, wind_speed=0.0)
    expected = velproj.project(alone, method=method)["mean_u"]
    assert expected.count() > 750
    np.testing.assert_allclose(stored["mean_u"][:, 0, 1], expected, atol=1e-6)


def test_a_long_record_is_few_blocks_and_grows_cheaply(tmp_path, client):
    given, own = series(730).isel(station=0), config(tmp_path, "modal") | {"tides": {}}
    steps = ("ingest", "projection", "tides")
    given.isel(time=slice(-24)).to_netcdf(tmp_path / "series.nc")
    assert [velproj.run(own, client=client, only=step).done for step in steps] == [6, 3, 7]
    given.to_netcdf(tmp_path / "series.nc")
    assert [velproj.run(own, client=client, only=step).done for step in steps] == [4, 1, 3]
    tide = velproj.open_store(own["output"]["url"], "tides").sel(constituent="M2")
    whole = velproj.tidal_ellipses(velproj.open_radar(**own["radar"])).sel(constituent="M2")
    np.testing.assert_allclose(tide["semi_major"], whole["semi_major"], rtol=1e-5)


def test_results_can_be_taken_out(tmp_path, client):
    series(5).isel(station=0).to_netcdf(tmp_path / "series.nc")
    own = config(tmp_path) | {"tides": {}, "eof": {}}
    warnings, url = " ".join(velproj.run(own, client=client).warnings), own["output"]["url"]
    assert "calm = true leaves out" in warnings and "/eof was not written" in warnings
    at = velproj.open_store(url, point=(-74.71, 38.61)).sel(time="2020-01-13T12")
    profile = velproj.current_profile(url, (-74.71, 38.61), "2020-01-13T12")
    assert float(profile["mean_u"]) == pytest.approx(float(at["mean_u"]), abs=1e-6)
    with pytest.raises(InputError, match="from every series"):
        velproj.open_store(url, point=(-74, 38))
    page = velproj.write_report(url, tmp_path / "report.html").read_text()
    assert "Seasonal cycle of dissipation" in page and "Projected current" in page
    assert "advection" in page and "no values" not in page


def test_depths_that_cannot_apply_are_refused(tmp_path, client):
    series(2).to_netcdf(tmp_path / "series.nc")
    for depth, words in (([10, 20], "lists 2 depths"), (90, "max_depth"), (-27, "depth")):
        with pytest.raises(ConfigError, match=words):
            velproj.run(config(tmp_path, depth=depth), client=client)
    for keys, words in (({"url": "a.nc"}, "either url"), ({"units": "ft"}, "describes the files")):
        with pytest.raises(ConfigError, match=words):
            load_config(config(tmp_path) | {"bathymetry": {"depth": 27, **keys}})
