import numpy as np
import pytest
import xarray as xr

from benchmarks.closed_loop import (
    SENSING_DEPTH,
    close_loop,
    model_roughness,
    run_model,
    surface_current,
    synthetic_bay,
)


@pytest.fixture(scope="module")
def model():
    return run_model(synthetic_bay(resolution=2), days=4)


@pytest.mark.parametrize("viscosity", ["parabolic", "uniform"])
def test_the_profile_laid_over_the_model_is_the_steady_channel_profile(viscosity):
    depth, wind, bed = 10.0, 1e-4, 3e-4
    hours, grid = np.ones(48), np.ones((48, 1, 1))
    fields = {"mean_u": 0.4, "mean_v": 0, "bed_stress_x": 1025 * bed, "bed_stress_y": 0}
    model = xr.Dataset(
        {name: (("time", "lat", "lon"), value * grid) for name, value in fields.items()}, {"lat": [0.0]}
    )
    model = model.assign(stress_x=("time", 1025 * wind * hours), stress_y=("time", 0 * hours))
    current = surface_current(model.assign(depth=(("lat", "lon"), [[depth]])), viscosity)
    s, scale = SENSING_DEPTH / depth, 0.4 * np.sqrt(wind + bed)
    expected = {
        "parabolic": (bed * (1 + np.log(1 - s)) - wind * (1 + np.log(s))) / scale,
        "uniform": (wind * (2 - 6 * s + 3 * s**2) + bed * (1 - 3 * s**2)) / scale,
    }
    assert current[-1].item() - 0.4 == pytest.approx(expected[viscosity], rel=0.02)


def test_the_column_method_recovers_the_models_slope_and_bed_stress(model):
    current = surface_current(model, "parabolic")
    column, modal = (close_loop(model, current, method=method) for method in ("column", "modal"))
    assert all(column[name] < modal[name] for name in ("slope", "bed stress", "mean current"))
    matched = close_loop(
        model, current, method="column", roughness=model_roughness(model), buoyancy_frequency=0
    )
    assert matched["slope"] < 0.25 and matched["sea level"] < 0.15 and matched["mean current"] < 0.1
    assert matched["bed stress"] < 0.15
