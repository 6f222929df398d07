import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.stores import open_tree, snapshot
from velproj import StoreError
from velproj.core.fingerprints import fingerprint
from velproj.store.arrays import placeholder
from velproj.store.layout import Layout, LayoutChange
from velproj.store.manifest import Manifest
from velproj.store.store import Store


def template(start="2020-01-01", hours=10, stations=("a", "Cádiz")):
    ds = xr.Dataset(coords={"time": pd.date_range(start, periods=hours, freq="h"), "station": list(stations)})
    ds.coords["lat"] = "station", np.arange(len(stations), dtype=float)
    ds["level"] = placeholder(ds.sizes, ("time", "station"))
    ds["status"] = placeholder(ds.sizes, ("time", "station"), "int8")
    return ds.assign(gain=1.5)


def define(store, ds, group="gauges"):
    change = LayoutChange(store, group, Layout(ds, {"time": 2, "station": 1}, {"time": 4}))
    change.apply({}, {})
    return change


def levels(hours, value):
    return xr.Dataset({"level": (("station", "time"), np.full((2, hours), value))})


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "out.zarr")
    store.publish(Manifest())
    define(store, template())
    store.write("gauges", levels(4, 7.0), time=4)
    return store


def test_plain_xarray_reads_what_was_written_and_nan_elsewhere(store):
    ds = open_tree(store.url)["gauges"].to_dataset()
    np.testing.assert_array_equal(ds.level.sel(station="Cádiz"), [np.nan] * 4 + [7] * 4 + [np.nan] * 2)
    np.testing.assert_array_equal(ds.time, pd.date_range("2020-01-01", periods=10, freq="h"))
    assert (ds.status == 0).all() and ds.gain == 1.5 and "lat" in ds.coords
    raw = xr.open_zarr(store.url, group="gauges", decode_times=False)
    assert raw.time.dtype == np.int64 and raw.time[0] == 1577836800
    xr.testing.assert_equal(
        pickle.loads(pickle.dumps(store)).read("gauges", time=slice(3, 6)), ds.isel(time=slice(3, 6))
    )


def test_nested_groups_open_without_warning(store):
    for group in ("climatology/drag", "radar", "climatology/projection"):
        define(store, template(), group)
    assert {"/climatology/drag", "/climatology/projection", "/radar"} < set(open_tree(store.url).groups)
    assert "level" in xr.open_zarr(store.url, group="climatology/projection")


def test_the_same_layout_writes_nothing(store):
    before = snapshot(store.url)
    assert not define(store, template()).replaces
    assert snapshot(store.url) == before


def test_a_longer_axis_keeps_the_data(store):
    earlier_reader = xr.open_zarr(store.url, group="gauges")
    assert not define(store, template(hours=30)).replaces
    assert store.read("gauges").level.count() == 8 and store.read("gauges").sizes["time"] == 30
    assert earlier_reader.level.count() == 8


@pytest.mark.parametrize(
    "change",
    [{"start": "2019-12-31", "hours": 50}, {"hours": 6}, {"stations": ["a", "b"]}, {"stations": "abc"}],
)
def test_any_other_change_brings_empty_arrays_and_spares_those_that_are_open(store, change):
    earlier_reader, before = xr.open_zarr(store.url, group="gauges"), store.read("gauges")
    assert define(store, template(**change)).replaces
    ds = open_tree(store.url)["gauges"].to_dataset()
    assert ds.gain == 1.5
    assert ds.level.count() == 0
    xr.testing.assert_equal(earlier_reader.load(), before)
    xr.testing.assert_equal(ds.coords.to_dataset(), template(**change).coords.to_dataset())


def test_a_change_of_grid_that_stops_before_it_is_published_still_reads_and_mends(store, monkeypatch):
    def grid(size):
        ds = template().assign_coords(corner=(("y", "x"), np.ones((size, size))))
        return ds.assign(eta=placeholder(ds.sizes, ("time", "y", "x")), depth=2 * ds.corner.variable)

    def stop(manifest):
        raise KeyboardInterrupt

    LayoutChange(store, "maps", Layout(grid(3))).apply({}, {})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, "publish", stop)
        LayoutChange(store, "maps", Layout(grid(5))).apply({}, {})
    assert open_tree(store.url)["maps"].load()["depth"].shape == (3, 3)
    LayoutChange(store, "maps", Layout(grid(5))).apply({}, {})
    np.testing.assert_array_equal(open_tree(store.url)["maps"]["depth"], np.full((5, 5), 2))


@pytest.mark.parametrize(("start", "hours"), [(2, 4), (0, 3), (8, 4)])
def test_a_write_that_would_share_a_shard_is_refused(store, start, hours):
    with pytest.raises(ValueError, match="whole chunks"):
        store.write("gauges", levels(hours, 1.0), time=start)


def test_an_unknown_format_version_is_refused(store, tmp_path):
    path = tmp_path / "out.zarr" / "zarr.json"
    root = json.loads(path.read_text())
    root["attributes"]["velproj_format_version"] = 99
    path.write_text(json.dumps(root))
    with pytest.raises(StoreError, match="format version 99"):
        Store(store.url).exists()


def test_what_velproj_did_not_write_is_refused(tmp_path):
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    (tmp_path / "thesis.txt").write_text("years of work")
    for place in (tmp_path / "theirs.zarr", tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(StoreError, match="not a velproj store"):
            Store(place).exists()
    assert not Store(tmp_path / "new.zarr").exists()


def test_fingerprints_see_values_and_not_representation():
    time = np.array(["2020-01-01T03"], "datetime64[h]")
    assert fingerprint({"a": 1, "b": time}) == fingerprint({"b": time.astype("datetime64[ns]"), "a": 1})
    grid = np.arange(6.0).reshape(2, 3)
    assert fingerprint(grid) == fingerprint(np.asfortranarray(grid))
    assert len({fingerprint(item) for item in (grid, grid.T, grid.ravel(), grid + 1e-15)}) == 4
