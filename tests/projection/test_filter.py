import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.projection.reference import M2, dataset, hours, vector
from velproj.analysis.projection import has_result, lowpass_filter, project
from velproj.core.flags import ProjectionStatus


def tide(steps, step="1h", frequency=M2):
    return 0.3 * np.exp(1j * frequency * hours(steps, step)[1])


@pytest.mark.parametrize("lowpass", ["6h", None])
@pytest.mark.parametrize("step", ["10min", "20min", "1h", "2h"])
@pytest.mark.parametrize("period", [12.42, 12.0, 12.66, 23.93])
def test_tides_keep_their_amplitude_and_phase(lowpass, step, period):
    frequency = 2 * np.pi / (3600 * period)
    w = tide(100, step, frequency)
    result = project(dataset(w, step=step), lowpass=lowpass, sigma=0, momentum_terms=True)
    whole = (result.status & ProjectionStatus.NEAR_GAP).values == 0
    tolerance = 0.02 if period < 13 else 0.025
    assert whole.sum() >= 28
    assert_allclose(vector(result, "{}_profile")[whole, 0], w[whole], rtol=tolerance)
    assert_allclose(vector(result, "momentum_tendency")[whole], 1j * frequency * w[whole], rtol=tolerance)


@pytest.mark.parametrize(
    ("period", "least", "most"), [(6, 0.47, 0.53), (4, 0, 0.05), (3, 0, 0.01), (2, 0, 0.01)]
)
def test_short_periods_are_removed(period, least, most):
    filtered = lowpass_filter(dataset(tide(60, frequency=2 * np.pi / (3600 * period))))
    gain = abs(vector(filtered, "{}"))[6:-6] / 0.3
    assert least <= gain.min() <= gain.max() <= most


@pytest.mark.parametrize("method", ["modal", "column"])
def test_thirteen_hours_give_thirteen_results(method):
    w = tide(13)
    result = project(dataset(w), method, momentum_terms=True)
    assert has_result(result.status).all()
    assert np.flatnonzero((result.status & ProjectionStatus.NEAR_GAP) == 0).tolist() == [6]
    assert_allclose(vector(result, "momentum_tendency"), 1j * M2 * w, rtol=1e-3)


def test_short_gaps_are_bridged_and_long_ones_are_not():
    w = tide(100)
    gappy = w.copy()
    gappy[[20, 35, 36, 60, 61, 62, 65, 66, 67, 68]] = np.nan
    result = project(dataset(gappy), momentum_terms=True)
    flags = result.status.values
    assert np.flatnonzero(flags & ProjectionStatus.BRIDGED).tolist() == [20, 35, 36]
    assert np.flatnonzero(flags == ProjectionStatus.NO_CURRENT).tolist() == [60, 61, 62, 65, 66, 67, 68]
    assert np.flatnonzero(flags == ProjectionStatus.SHORT_RECORD).tolist() == [63, 64]
    assert np.flatnonzero(flags & ProjectionStatus.NEAR_GAP)[6:19].tolist() == list(range(14, 27))
    good = has_result(flags)
    assert (np.isfinite(result.slope_x) == good).all()
    assert_allclose(vector(result, "momentum_tendency")[good], 1j * M2 * w[good], rtol=0.02)
    assert result.slope_x_error[59] > 2 * project(dataset(w)).slope_x_error[59]


def test_nothing_leaks_across_a_long_gap():
    series = dataset(np.r_[np.ones(10), [np.nan] * 3, np.full(10, 50.0)]).u
    xr.testing.assert_equal(lowpass_filter(series), series)


def test_absent_steps_are_gaps():
    ds, absent = dataset(tide(60), 0.1, depth=("time", np.full(60, 20.0))), [20, 40, 41, 42, 43]
    marked = ds.copy(deep=True)
    marked.u[absent] = marked.stress_x[absent] = np.nan
    for method in ("modal", "column"):
        result = project(ds.drop_isel(time=absent), method)
        xr.testing.assert_equal(result, project(marked, method).drop_isel(time=absent))


def test_the_filter_alone_is_lazy_and_keeps_the_rest(no_compute):
    random = np.random.default_rng(0)
    ds = dataset(random.normal(size=(500, 3)), 0, ("time", "level"), dtype="f4").transpose("level", "time")
    with no_compute():
        lazy = lowpass_filter(ds.chunk(time=7, level=2))
    xr.testing.assert_identical(lazy.compute(), lowpass_filter(ds))
    assert lazy.u.dims == ("level", "time")
    assert lazy.depth == 20
