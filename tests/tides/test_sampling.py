"""Records that are coarse, short, or sampled otherwise than their neighbours."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from velproj import VelprojWarning, complex_eof, predict_tide, tidal_harmonics

CONSTANTS = xr.Dataset(
    {"amplitude": ("constituent", [1.0, 0.3, 0.2, 0.15]), "phase": ("constituent", [40.0, 80, 120, 200])},
    {"constituent": ["M2", "S2", "K1", "O1"], "lat": 45.0},
    {"convention": "foreman"},
)


def level(count, step, names=None):
    return predict_tide(CONSTANTS, pd.date_range("2021-01-01", periods=count, freq=step), constituents=names)


def test_coverage_is_counted_at_each_gauges_own_step():
    fine = level(7200, "6min")
    step, chance = np.arange(7200), np.random.default_rng(0).random(7200)
    kept = [step >= 0, step % 10 == 3, (step % 10 == 0) | (step > 6900), chance < 0.1, step < 1000]
    fit = tidal_harmonics(fine.where(xr.DataArray(kept, dims=("station", "time"))))
    m2 = fit.sel(constituent="M2")
    np.testing.assert_allclose(m2.amplitude, [1, 1, 1, np.nan, np.nan], 1e-5)
    np.testing.assert_allclose(m2.phase[:3], 40, 1e-5)


def test_an_alias_is_not_reported_as_a_tide():
    year = level(730, "12h")
    fit = tidal_harmonics(year)
    assert {"MSF", "P1", "M2"}.isdisjoint(fit.constituent.values)
    assert all(f"{name} from its alias" in fit.unresolved for name in ("M2", "S2", "K1"))
    assert float(fit.amplitude.sel(constituent="O1")) == pytest.approx(0.15, abs=1e-3)
    assert fit.amplitude.drop_sel(constituent="O1").max() < 0.01
    with pytest.warns(VelprojWarning, match="M2 look like MSF"):
        tidal_harmonics(year, ["MSF"])


def test_sparse_irregular_times_still_give_the_tide():
    year = level(8760, "h")
    fit = tidal_harmonics(year[np.random.default_rng(0).random(8760) < 0.07])
    np.testing.assert_allclose(
        fit.amplitude.sel(constituent=CONSTANTS.constituent), CONSTANTS.amplitude, 1e-4
    )


@pytest.mark.parametrize("count", [24, 25, 26, 29, 33, 34])
def test_the_default_constituents_are_those_that_the_samples_can_fit(count):
    fit = tidal_harmonics(level(count, "h", ["M2"]))
    assert fit.status == 1
    assert float(fit.amplitude.sel(constituent="M2")) == pytest.approx(1)
    padded = tidal_harmonics(level(60, "h", ["M2"]).where(xr.DataArray(np.arange(60) < count, dims="time")))
    assert float(padded.amplitude.sel(constituent="M2")) == pytest.approx(1)


def test_the_mean_level_among_the_constants_is_left_out_with_a_word():
    constants = CONSTANTS.assign_coords(constituent=["M2", "Z0", "K1", "O1"]).isel(constituent=[0, 1])
    with pytest.warns(VelprojWarning, match="Z0 is the mean level"):
        found = predict_tide(constants, level(5, "h").time)
    np.testing.assert_allclose(found, level(5, "h", ["M2"]))


@pytest.mark.parametrize("outage", [1, 50])
def test_gaps_in_few_cells_do_not_shrink_the_weaker_modes(outage):
    rng = np.random.default_rng(2)
    patterns = np.linalg.qr(rng.normal(size=(20, 40)).view(complex))[0]
    w = (rng.normal(size=(1000, 40)).view(complex) / np.sqrt(np.arange(1, 21))) @ patterns.T
    exact = np.linalg.eigvalsh(np.cov(w.T))[::-1]
    w[np.repeat(rng.random((1000 // outage, 20)) < 0.5, outage, axis=0)] = np.nan
    time = pd.date_range("2021", periods=1000, freq="h")
    found = complex_eof(
        xr.Dataset({"u": (("time", "z"), w.real), "v": (("time", "z"), w.imag)}, {"time": time}), 5
    )
    misses = (found.explained_variance_ratio - exact[:5] / exact.sum()) / found.explained_variance_ratio_error
    assert (abs(misses) < 1.5).all()
    assert (found.explained_variance_ratio_error < 0.1 * found.explained_variance_ratio).all()
