import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import velproj
from velproj.analysis.climatology import MonthlyMoments
from velproj.core.reduction import stretches_of
from velproj.kernels.moments import Accumulator, accumulate, statistics


def gappy(seed=0, days=500):
    rng = np.random.default_rng(seed)
    time = pd.date_range("2019-11-20", periods=days * 4, freq="6h")
    values = 3 + rng.normal(size=(time.size, 3))
    values[rng.random(values.shape) < 0.3] = np.nan
    values[:, 2] = np.nan
    return xr.Dataset(
        {"speed": (("time", "cell"), values, {"units": "m s-1"})}, {"time": time, "cell": [5, 6, 7]}
    )


@pytest.mark.parametrize("by", ["month", "season", "year"])
def test_agrees_with_xarray_groupby(by):
    ds = gappy()
    result, groups = velproj.climatology(ds, by=by), ds.speed.groupby(f"time.{by}")
    for name, expected in (("mean", groups.mean()), ("std", groups.std()), ("count", groups.count())):
        np.testing.assert_allclose(result[f"speed_{name}"], expected.sel({by: result[by].values}), rtol=1e-6)
    assert result.speed_mean.units == "m s-1" and list(result.cell) == [5, 6, 7]


def test_is_lazy_and_indifferent_to_chunks_and_order(no_compute):
    ds = gappy(days=70)
    with no_compute():
        lazy = velproj.climatology(ds.isel(time=slice(None, None, -1)).chunk(time=37, cell=2), by="all")
    xr.testing.assert_allclose(lazy.compute(), velproj.climatology(ds, by="all"))


def test_an_empty_month_is_missing_and_not_zero():
    june = velproj.climatology(gappy(days=20)).sel(month=6)
    assert june.speed_mean.isnull().all() and (june.speed_count == 0).all()


@given(st.integers(0, 1000), st.integers(1, 39))
def test_sums_of_parts_give_the_statistics_of_the_whole(seed, cut):
    values = gappy(seed, days=10).speed.values[:, :2]
    day = np.arange(40) // 4
    mean, deviation, count, _ = statistics(
        accumulate(values[:cut], day[:cut]) + accumulate(values[cut:], day[cut:])
    ).values()
    np.testing.assert_allclose([mean, deviation], [np.nanmean(values, 0), np.nanstd(values, 0)])
    np.testing.assert_array_equal(count, np.isfinite(values).sum(0))


@given(st.integers(0, 1000), st.integers(0, 30))
def test_stretches_give_the_very_sums_of_the_whole_wherever_they_are_cut(seed, cut):
    values = gappy(seed, days=10).speed.values[:30]
    day = np.sort(np.random.default_rng(seed).integers(0, 12, 30))
    accumulator = Accumulator.empty((3,))
    for stretch in (slice(cut), slice(cut, None)):
        accumulator.add(values[stretch], day[stretch])
    np.testing.assert_array_equal(accumulator.sums(), accumulate(values, day))


@pytest.mark.parametrize("memory_hours", [1, 24, 72])
@pytest.mark.parametrize("days", [31, 180])
def test_ninety_percent_intervals_of_the_mean_cover_the_truth(memory_hours, days):
    rng = np.random.default_rng(days + memory_hours)
    time, trials = pd.date_range("2021-01-01", periods=days * 24, freq="h"), 600
    keep = np.exp(-1 / memory_hours)
    weather = scipy.signal.lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(time.size + 500, trials)), axis=0
    )
    tide = np.cos(2 * np.pi * (np.arange(time.size)[:, None] / 12.42 + rng.random(trials)))
    values = np.where(rng.random(tide.shape) < 0.2, np.nan, weather[500:] + tide)
    result = velproj.climatology(xr.Dataset({"x": (("time", "trial"), values)}, {"time": time}), by="all")
    assert 0.85 <= (abs(result.x_mean) < 1.645 * result.x_sem).mean() <= 0.95


def test_the_standard_error_needs_the_cut_at_calendar_months():
    time = pd.date_range("2021-01-01", "2021-12-31")
    noise = np.random.default_rng(0).normal(size=(time.size, 200))
    values = scipy.signal.lfilter([1], [1, -0.8], noise, axis=0)
    seconds, moments = time.values.astype("datetime64[s]").astype(float), MonthlyMoments(("x",))

    def found(cut):
        return moments.finalise(moments.total(moments.chunk(seconds[part], values[part]) for part in cut))[
            "x"
        ]

    months = moments.cut(seconds)
    assert [part.start for part in months] == np.flatnonzero(time.day == 1).tolist()
    monthly, weekly = found(months), found(stretches_of(7, time.size))
    public = velproj.climatology(xr.Dataset({"x": (("time", "trial"), values)}, {"time": time}), by="all")
    np.testing.assert_array_equal(public.x_sem, monthly["sem"])
    for statistic in ("mean", "std", "count"):
        np.testing.assert_allclose(weekly[statistic], monthly[statistic], rtol=1e-6)
    assert np.mean(weekly["sem"] / monthly["sem"]) < 0.9


def test_bad_arguments_are_named():
    with pytest.raises(velproj.ConfigError, match="month, season, year, all"):
        velproj.climatology(gappy(days=2), by="week")
    with pytest.raises(velproj.InputError, match="needs dates"):
        velproj.climatology(gappy(days=2).assign_coords(time=np.arange(8)))
