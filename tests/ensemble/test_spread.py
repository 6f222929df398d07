"""The statistics of an ensemble, and the settings that make its members."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import sem

from velproj.analysis.ensemble import Spread, matching, sources_of
from velproj.core.errors import ConfigError
from velproj.core.variables.ensemble import GAUGE_SOURCE
from velproj.engine.members import shared_groups
from velproj.jobs.config import load_config

CONFIG = {
    "output": {"url": "out.zarr"},
    "radar": {"url": "radar/*.nc"},
    "wind": {"url": "wind.csv"},
    "bathymetry": {"url": "depth.nc", "positive": "up"},
    "projection": {"method": "turbulent"},
    "stratification": {"url": "atlas.nc"},
    "gauges": {"url": "levels/*.csv"},
    "estuary": {
        "bbox": [0, 50, 1, 51],
        "resolution": 1,
        "mouth": [[0, 50], [0, 51]],
        "inside": [0.5, 50.5],
        "boundary_station": "a",
    },
}
RADAR, DRAG = {"projection", "climatology/projection"}, {"drag", "climatology/drag"}


def test_leaving_out_each_gauge_of_a_mean_gives_its_standard_error():
    levels = np.random.default_rng(0).normal(size=(7, 3))
    spread = Spread(levels.mean(0), 7)
    for gauge in range(7):
        spread.add(GAUGE_SOURCE, np.delete(levels, gauge, 0).mean(0))
    np.testing.assert_allclose(spread.total(), sem(levels))


def test_harmless_members_do_not_hide_one_that_matters():
    spread = Spread(np.array([1.0, 1.0, np.nan]), 0)
    spread.add("bathymetry", np.array([2.0, np.nan, 2.0]))
    for _ in range(10):
        spread.add("roughness", np.array([1.0, np.nan, 1.0]))
    spread.add("wind", np.array([1.5, np.nan, 1.0]))
    expected = np.hypot(np.std([1, 2], ddof=1), np.std([1, 1.5], ddof=1))
    np.testing.assert_allclose(spread.total(), [expected, np.nan, np.nan])
    assert spread.count().tolist() == [12, 0, 0]


def test_members_that_share_a_key_sample_one_source():
    assert sources_of([["a"], ["c"], ["b"], ["a", "b"]]) == ["a, b", "c", "a, b", "a, b"]


def test_results_are_matched_by_place_and_not_by_position():
    def match(ours, theirs, dim):
        return matching(xr.Dataset(coords=ours), xr.Dataset(coords=theirs), dim).tolist()

    assert match({"z": [-1.0, -2, -3, -9]}, {"z": [-2.1, -3.1, -4.1]}, "z") == [-1, 0, 1, -1]
    assert match({"name": ["M2", "S2"]}, {"name": ["K1", "M2"]}, "name") == [1, -1]
    curved = {"lat": (("y", "x"), [[1.0, 2], [3, 4]])}
    assert match(curved, curved, "y") == [0, 1]
    assert match(curved, {"lat": (("y", "x"), [[3.0, 4], [5, 6]])}, "y") == [-1, -1]


@pytest.mark.parametrize(
    ("changes", "own"),
    [
        ({"projection.roughness": 0.02}, RADAR),
        ({"projection.max_depth": 20}, RADAR | {"stratification"}),
        ({"climatology.screens": []}, {"climatology/projection"}),
        (
            {"bathymetry": {"url": "other.nc"}, "unset": ["bathymetry.positive"]},
            RADAR | DRAG | {"stratification"},
        ),
        ({"wind.url": "other.csv"}, RADAR | DRAG | {"wind"}),
        ({"unset": ["stratification"]}, RADAR),
        ({"gauges.assimilate": ["a", "b"]}, DRAG),
        ({"estuary.resolution": 2, "drag.manning_n": 0.03}, DRAG),
        ({"gauges.url": "others/*.csv"}, DRAG | {"gauges"}),
    ],
)
def test_a_member_computes_only_what_its_changes_reach(changes, own):
    *main, ensemble = load_config(CONFIG | {"ensemble": {"members": {"one": changes}}}).stages()
    stages = ensemble.listed[0].stages
    assert {stage.group for stage in stages} - shared_groups(main, stages) == own


@pytest.mark.parametrize(
    ("ensemble", "message"),
    [
        ({}, "there are no members"),
        (
            {"vary": {"projection.roughnes": [0.1]}},
            "member projection.roughnes = 0.1.*Did you mean 'roughness'",
        ),
        ({"vary": {"projection.roughness": 0.1}}, "no list of values"),
        ({"vary": {"roughness": [0.1]}}, "give roughness with its section"),
        ({"vary": {"projection.method": ["turbulent"]}}, "no value that differs"),
        ({"members": {"same": {"bathymetry.provider": "me"}}}, "member same changes nothing"),
        ({"members": {"late": {"period.start": "2020-01-01"}}}, r"changes \[period\]"),
        ({"members": {"bare": {"unset": ["drag.alpha"]}}}, "which the config does not set"),
        (
            {"members": {"odd": {"projection.method": "modal"}}},
            r"member odd: \[stratification\] has no effect",
        ),
    ],
)
def test_a_member_that_cannot_apply_is_refused(ensemble, message):
    with pytest.raises(ConfigError, match=message):
        load_config(CONFIG | {"ensemble": ensemble})


def test_an_ensemble_needs_its_job():
    with pytest.raises(ConfigError, match="needs a job"):
        load_config({"output": CONFIG["output"], "ensemble": {"vary": {"drag.alpha": [0.1]}}})
    radar = {name: table for name, table in CONFIG.items() if name not in ("gauges", "estuary")}
    with pytest.raises(ConfigError, match="needs the drag job"):
        load_config(radar | {"ensemble": {"leave_out_gauges": True}})


def test_each_jobs_flow_runs_the_ensemble():
    config = load_config(CONFIG | {"ensemble": {"leave_out_gauges": True}})
    assert [config.jobs(following=job) for job in ("radar", "drag")] == [
        ["radar", "ensemble"],
        ["drag", "ensemble"],
    ]
