"""What the modal closures must own up to."""

import warnings

import numpy as np
import pytest

from tests.projection.reference import M2, dataset
from velproj.analysis.projection import project
from velproj.core.errors import VelprojWarning

OF_M2 = {"closure": "flow_energy", "frequency": "M2"}


def steady(lat):
    return dataset(np.full(5, 0.3), lat=lat)


@pytest.mark.parametrize(("closure", "lat"), [("flow_wind", 10.0), ("flow_energy", -10.0)])
def test_a_closure_that_divides_by_f_warns_in_the_tropics(closure, lat):
    with pytest.warns(VelprojWarning, match="10.0 degrees from the equator"):
        result = project(steady(lat), closure=closure)
    assert "Coriolis" in result.attrs["caveats"] and result.attrs["projection_method"] == "modal"


@pytest.mark.parametrize(("lat", "options"), [(37.0, {}), (10.0, OF_M2), (10.0, {"eddy_viscosity": 0.01})])
def test_nothing_else_warns(lat, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", VelprojWarning)
        assert ("caveats" in project(steady(lat), **options).attrs) == (not options)


@pytest.mark.parametrize(("factor", "mean"), [(1, 8 / 15), (5 / 6, (2 / 3) ** 2)])
def test_flow_energy_takes_the_mean_of_the_square_and_a_factor_gives_the_square_of_the_mean(factor, mean):
    """With no wind or rotation, a steady profile is a parabola."""
    found = project(steady(0.0), flow_factor=factor, **OF_M2)["eddy_viscosity"][2]
    assert found == pytest.approx(2e-5 * mean * 0.3**2 / M2, rel=0.005)
