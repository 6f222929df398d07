"""The turbulent method in a run: windows, tiles and seams give what the functions give on a whole record."""

import numpy as np
import pytest
import xarray as xr

import velproj
from tests.pipeline.conftest import Archive
from velproj.stages.parts import window_tiling
from velproj.store.store import Store

# Windows open on days 12 and 32. A record that starts at 05:00 has a seam there.
DAYS = range(6, 33)
SETTINGS = {"method": "turbulent", "sigma": [0.0, -0.5], "max_depth": 25.0}
SECTIONS = {"projection": SETTINGS, "period": {"start": "2021-01-07T05:00"}}
RADAR = {"frequency": 13.0, "block_hours": 96}


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    """Tiles are chosen on the driver."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(window_tiling, "MOST_SAMPLES", 1)
        yield


def configure(archive, name="out", **sections):
    return archive.config(name, **{**SECTIONS, "radar": RADAR, **sections})


@pytest.fixture(scope="module")
def first_run(tmp_path_factory, client, small_tiles):
    archive = Archive(tmp_path_factory.mktemp("turbulent")).add(DAYS)
    summary = velproj.run(configure(archive), client=client)
    assert not summary.failed
    return archive, summary


def assert_as_the_functions_give(url, measurement_depth=0.9):
    store = Store(url)
    stored = store.read("projection")
    inputs = store.read("radar").assign(store.read("wind").data_vars).assign(depth=stored["depth"])
    if store.has("stratification"):
        inputs = inputs.assign(store.read("stratification").data_vars)
    expected = velproj.project(inputs, **SETTINGS, measurement_depth=measurement_depth)
    expected = expected.assign(velproj.fit_surface(expected).data_vars)
    assert stored["eta"].count() and stored.attrs["measurement_depth"] == measurement_depth
    xr.testing.assert_equal(stored, expected)
    assert not any(map(store.manifest.incomplete, store.manifest.groups()))


def test_tiles_and_seams_give_the_bits_of_the_whole_record(first_run):
    archive, _ = first_run
    assert_as_the_functions_give(archive.store())


def test_a_profile_is_the_stored_one(first_run):
    archive, _ = first_run
    stored = Store(archive.store()).read("projection")
    for at in (3, 300, -1):
        now = stored.isel(time=at)
        row, column = np.argwhere(now["slope_x"].notnull().values)[7]
        cell = now.isel(lat=row, lon=column)
        point = float(cell["lon"]), float(cell["lat"])
        found = velproj.current_profile(archive.store(), point, cell["time"].values, sigma=SETTINGS["sigma"])
        for name in found.data_vars:
            np.testing.assert_array_equal(found[name], cell[name], name)
