"""A predicted tide is recognised and completed, so that a steady drag comes back steady."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import velproj
from benchmarks.drag_completion import ELEVEN, FIVE, seen_through
from tests.drag.basins import Channel
from velproj.analysis.drag.constituents import find_constituents
from velproj.core.errors import ConfigError, VelprojWarning
from velproj.kernels.tides import noaa
from velproj.settings.drag import DragSettings
from velproj.settings.recorded import differences
from velproj.stages.drag import Drag

CHANNEL, TRUE_N = Channel(length=80e3, depth=8.0, cell=4000.0, width=12e3, lat=45.0), 0.027
DAYS = {"start": "2021-02-02", "end": "2021-02-17", "time_step": 900}
TIME = pd.date_range("2021-01-01", "2021-12-31", freq="h")


def constants(names, amplitudes):
    values = {"amplitude": amplitudes, "phase": 47.0 * np.arange(len(names))}
    return xr.Dataset({key: ("constituent", own) for key, own in values.items()}, {"constituent": names})


@pytest.fixture(scope="module")
def basin():
    return CHANNEL.grid(), velproj.predict_tide(constants(FIVE, [0.9, 0.25, 0.18, 0.25, 0.2]), TIME)


def simulate(grid, mouth, manning_n):
    stations = CHANNEL.stations([20e3, 45e3, 76e3])
    gauges = velproj.simulate_estuary(grid, mouth, manning_n=manning_n, stations=stations, time_step=900)
    return gauges["water_level"][96:]


@pytest.fixture(scope="module")
def steady(basin):
    return simulate(*basin, TRUE_N)


def over_truth(result):
    return result["drag_coefficient"].sel(reference_depth=10).values / (9.81 * TRUE_N**2 / 10 ** (1 / 3))


@pytest.mark.parametrize(("names", "days"), [(FIVE, 360), (FIVE, 60), (ELEVEN, 360), (ELEVEN, 60)])
def test_a_steady_drag_comes_back_steady(basin, steady, names, days):
    gauges = seen_through(steady[: 24 * days], names)
    drag = over_truth(velproj.estimate_drag(gauges, basin[0], boundary=basin[1], **DAYS))
    assert drag.max() / drag.min() < 1.1 and abs(drag.mean() - 1) < 0.05


def test_the_papers_way_invents_a_cycle(basin, steady):
    gauges = seen_through(steady, FIVE)
    result = velproj.estimate_drag(gauges, basin[0], boundary=basin[1], complete_tide=False, **DAYS)
    assert over_truth(result).max() / over_truth(result).min() > 1.3
    assert not result["water_level_added"].count()


def test_full_levels_are_left_alone_and_keep_their_cycle(basin):
    springs = np.cos(np.deg2rad(velproj.spring_neap_phase(TIME[::24]).values))
    manning_n = xr.DataArray(TRUE_N * 1.5 ** (-springs / 4), {"day": TIME[::24]})
    gauges = simulate(basin[0], basin[1][: 24 * 50], manning_n).to_dataset()
    result = velproj.estimate_drag(gauges, basin[0], boundary=basin[1], **DAYS)
    assert not result["water_level_added"].count()
    assert over_truth(result).max() / over_truth(result).min() == pytest.approx(1.5, abs=0.06)


def test_noisy_predictions_are_completed_by_name_whatever_the_period(basin, steady):
    gauges = seen_through(steady, FIVE) + np.random.default_rng(0).normal(0, 0.003, steady.shape)
    options = {"boundary": basin[1], "complete_tide": FIVE, **DAYS}
    result = velproj.estimate_drag(gauges, basin[0], **options)
    assert over_truth(result).max() / over_truth(result).min() < 1.1
    part = velproj.estimate_drag(gauges, basin[0], **options | {"start": "2021-02-08", "end": "2021-02-09"})
    xr.testing.assert_equal(part["manning_n"], result["manning_n"].sel(day=part["day"]))
    with pytest.raises(ConfigError, match="'M22', which is no constituent"):
        velproj.estimate_drag(gauges, basin[0], **options | {"complete_tide": ["M22"]})


@pytest.mark.parametrize("seed", range(4))
def test_each_gauges_constituents_are_recognised_across_a_new_year(seed):
    random, time = np.random.default_rng(seed), pd.date_range("2020-12-22", "2021-02-05", freq="h")
    sets = [["M2", *random.choice(noaa.NAMES[4:], count, replace=False)] for count in (3, 10)]
    sets = [sorted(set(names)) for names in sets]
    tides = [velproj.predict_tide(constants(own, random.uniform(0.02, 0.5, len(own))), time) for own in sets]
    levels = np.column_stack([*tides, tides[0] + random.normal(0, 0.002, time.size)])
    found = find_constituents(time.values, levels, levels[:, :1], {})
    assert [sorted(np.array(found.names)[held]) for held in found.held] == [*sets, []]


def test_what_predict_tide_says_is_checked():
    given = constants(["M2", "2MK5", "S2", "T2"], [1.0, 0.05, 0.3, 0.02]).assign(lat=50.0)
    tide = velproj.predict_tide(given, TIME[:900], constituents=["M2", "2MK5"], convention="foreman")
    levels = tide.values[:, None]
    found = find_constituents(TIME[:900].values, levels, levels, tide.attrs)
    assert found.names == ("M2", "2MK5") and found.are_from_a_year
    with pytest.warns(VelprojWarning, match="changed since"):
        assert find_constituents(TIME[:900].values, levels + levels**2 / 9, levels, tide.attrs) is None


@pytest.mark.parametrize("wanted", [True, False])
def test_neither_value_locks_out_a_store_from_before_the_setting(wanted):
    def settings(**keys):
        return Drag(None, None, DragSettings(**keys), None).result_settings()

    older = settings()
    del older["drag"]["complete_tide"]
    assert not list(differences(older, settings(complete_tide=wanted)))
    assert list(differences(settings(complete_tide=not wanted), settings(complete_tide=wanted)))
