"""Verdicts on evidence whose answer is known."""

import numpy as np
import pytest

from velproj.analysis.tides.prediction import spring_neap_phase
from velproj.analysis.verdicts import REAL, Evidence, Trial, TwinSeries, judge, sample_days
from velproj.core.flags import NullVerdict

ALIKE = np.ones((2, 8))


def verdict(real, twin, misfits=ALIKE):
    day = np.datetime64("2021-01-01") + np.arange(len(real))
    trials = {case: Trial(own, 1.0) for case, own in zip([REAL, "no sense"], misfits, strict=True)}
    series = {"drag": TwinSeries("drag", "1", real, twin, np.ones(len(real)))}
    return judge(Evidence("nothing", day, series, "the misfit", trials))


def test_a_cycle_has_its_factor_and_one_that_the_days_do_not_cover_has_none():
    phase = spring_neap_phase(np.datetime64("2021-01-01T12") + 24 * np.arange(20)).values
    ds = verdict(1.5 ** (np.cos(np.deg2rad(phase - 70)) / 2), np.full(20, 1.04)).sel(quantity="drag")
    np.testing.assert_allclose(ds["result_cycle"], [1.5, np.nan, np.nan])
    assert "is 4% too high" in ds["finding"].values[0]
    assert "too few days" in " ".join(verdict(np.ones(3), np.ones(3))["finding"].values)
    assert "gives no result" in verdict(np.ones(3), np.full(3, np.nan))["finding"].values[0]


def test_a_null_as_good_as_the_real_thing_is_seldom_called_worse():
    random, ones = np.random.default_rng(0), np.ones(2)

    def share(factor):
        draws = random.lognormal(0, 0.15, (40, 2, 8)) * [[1], [factor]]
        return np.mean([verdict(ones, ones, pair)["verdict"][1] == NullVerdict.WORSE for pair in draws])

    assert share(1) <= 0.1 and share(1.5) > 0.9
    assert "does no worse than the real inputs" in verdict(ones, ones)["finding"].values[-1]
    assert verdict(ones, ones, (ones, 9 * ones))["verdict"][1] == NullVerdict.UNDECIDED


@pytest.mark.parametrize(("days", "stretches"), [(7, 1), (100, 1), (1000, 4)])
def test_the_sample_keeps_to_days_with_results(days, stretches):
    worth = np.arange(days) >= days // 2
    sample = sample_days(worth, 20)
    assert len(sample) == stretches and all(worth[own].sum() == min(20, worth.sum()) for own in sample)
