"""The methods against truths that they did not make. benchmarks/projection_truth.py has the tables."""

import numpy as np
import pytest

from tests.projection import truth
from tests.projection.truth import LEFT_OUT, column_scores, coverage, measured, project_columns

pytestmark = pytest.mark.usefixtures("data")


def test_the_turbulent_method_meets_its_targets_on_the_columns():
    scores = column_scores(*project_columns(measured(), "turbulent", np.arange(60)))
    limits = {"slope": 0.21, "mean slope": 0.3, "bed stress": 0.36, "dissipation": 1.3, "viscosity": 1.5}
    assert all(scores[name] <= limit for name, limit in limits.items()), scores


def test_the_stratification_is_found_where_there_is_one_and_only_there():
    result, true = project_columns(measured(), "turbulent", np.arange(60))
    found = result.buoyancy_frequency.mean("time")
    actual = np.sqrt(true.mean_squared_buoyancy_frequency.mean("sigma").clip(0))
    assert (found[actual > 0.01] > 0.01).mean() > 0.7 and (found[true.regime == "mixed"] < 0.005).all()


def test_a_given_stratification_is_the_one_used():
    given = measured().assign(truth.columns()[["temperature", "salinity"]])
    result, true = project_columns(given, "turbulent", np.arange(60))
    actual = np.sqrt(true.mean_squared_buoyancy_frequency.mean("sigma").clip(0))
    found = result.buoyancy_frequency.mean("time")
    np.testing.assert_allclose(found[actual > 0.01], actual[actual > 0.01], rtol=0.3)
    assert (found[true.regime == "mixed"] < 0.001).all()


@pytest.mark.parametrize("method", ["modal", "column", "turbulent"])
def test_ninety_percent_intervals_cover_the_truth_of_columns_left_out(method):
    options = {"velocity_error": 0.05, "sigma": truth.columns().sigma.values}
    shares = coverage(*project_columns(measured(wind_error=1.5), method, LEFT_OUT, **options))
    assert 0.85 <= shares["slope"] <= 0.95 and all(0.8 <= share <= 0.99 for share in shares.values()), shares


def test_the_turbulent_method_meets_its_targets_at_the_moorings():
    names = (*truth.MOORINGS_CHOSEN_ON, *truth.MOORINGS_LEFT_OUT)
    scores = [truth.Mooring(name).over_copying("turbulent") for name in names]
    assert truth.geometric_mean(scores) <= 0.68 and max(scores) <= 0.85, scores
