import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_banded

from velproj.analysis.correlation import complex_correlation
from velproj.analysis.projection import project
from velproj.analysis.tides.friction import compare_tidal_profiles, fit_tidal_viscosity, frictional_profile
from velproj.analysis.tides.harmonics import tidal_ellipses
from velproj.core.constants import M2_FREQUENCY, coriolis
from velproj.core.errors import ConfigError, InputError
from velproj.kernels.tides import friction

F = float(coriolis(32.0))
VISCOSITY = 0.005
EKMAN = np.pi * np.sqrt(2 * VISCOSITY / F)


def surface(ratio=1.83, lat=32.0, minor=0.227 - 0.773):
    values = {"semi_major": 1.0, "semi_minor": minor, "inclination": 0.0, "phase": 0.0}
    return xr.Dataset(values, {"lat": lat, "angular_frequency": ratio * F})


@pytest.mark.parametrize(
    ("ratio", "depth", "height", "phase_of_maximum", "turn", "tolerance"),
    [
        (1.83, np.inf, 0.32, -16.46, -6.31, 0.006),
        (1.83, np.inf, 0.16, -28.54, -4.35, 0.006),
        (1.83, np.inf, 0, -45.0, 0, 0.006),
        (0.546, np.inf, 0.5, 6.45, 13.57, 0.006),
        (1.83, 0.5, 0, -29.7, 11.4, 0.06),
    ],
)
@pytest.mark.parametrize("hemisphere", [1, -1])
def test_kundus_cases(ratio, depth, height, phase_of_maximum, turn, tolerance, hemisphere):
    top = surface(ratio, 32.0 * hemisphere, -0.546 * hemisphere)
    result = frictional_profile(top, height * EKMAN, eddy_viscosity=VISCOSITY, depth=depth * EKMAN)
    assert -result.phase_lead == pytest.approx(phase_of_maximum, abs=tolerance)
    assert result.axis_turn == pytest.approx(turn * hemisphere, abs=tolerance)


@given(st.sampled_from([-2e-4, -1e-5, -1e-12, 0, 1e-9, 3e-4]), st.floats(5, 60), st.floats(1e-3, 0.1))
def test_the_profile_solves_the_momentum_equation(rate, depth, viscosity):
    """i rate w - nu w'' = 1 by finite differences, with no slip at the bed and no stress at the top."""
    height, step = np.linspace(0, depth, 4001, retstep=True)
    bands = np.array([-1, 2 + 1j * rate * step**2 / viscosity, -1])[:, None] * np.ones(4000)
    bands[2, -2] = -2
    w = solve_banded((1, 1), bands, np.ones(4000))
    np.testing.assert_allclose(
        friction.rotary_profile(height[1:], depth, viscosity, rate), w / w[-1], atol=1e-5
    )


def test_deep_water_neither_overflows_nor_fails_at_the_inertial_frequency():
    heights = [0, 1, 10, 100]
    deep, endless = (
        frictional_profile(surface(), heights, eddy_viscosity=1e-4, depth=h) for h in (5e3, np.inf)
    )
    xr.testing.assert_allclose(deep, endless)
    inertial = frictional_profile(surface(1.0), heights, eddy_viscosity=1e-4, depth=np.inf)
    assert inertial.to_array().notnull().all()
    assert inertial.semi_major[-1] == pytest.approx(0.227)  # the clockwise boundary layer has no top


def mooring(viscosity, depth=25.0, lat=-40.0):
    time = pd.date_range("2020-01-01", periods=240, freq="30min")
    sigma = np.linspace(-0.1, -0.95, 12)
    turn = np.exp(1j * M2_FREQUENCY * 1800 * np.arange(240))[:, None]
    forward, backward = (
        friction.rotary_profile(depth * (1 + sigma), depth, viscosity, coriolis(lat) + rate)
        for rate in (M2_FREQUENCY, -M2_FREQUENCY)
    )
    w = 0.4 * forward * turn + 0.15j * backward / turn
    fields = {"u": (("time", "sigma"), w.real), "v": (("time", "sigma"), w.imag), "depth": depth}
    return xr.Dataset(fields, {"time": time, "sigma": sigma, "lat": lat})


def test_the_model_agrees_with_the_analysis_of_its_own_series(no_compute):
    ds = mooring(0.004)
    with no_compute():
        observed = tidal_ellipses(ds.chunk(sigma=5), ["M2"])
        height = 25 * (1 + ds.sigma)
        top = observed.isel(sigma=0, drop=True)
        model = frictional_profile(top, height, eddy_viscosity=0.004, reference_height=22.5)
        fit = fit_tidal_viscosity(observed)
    for name in ("semi_major", "semi_minor", "inclination", "phase"):
        np.testing.assert_allclose(model[name], observed[name], rtol=1e-4, atol=1e-5)
        np.testing.assert_allclose(fit[name], observed[name], rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(model.veering[0], complex_correlation(ds.isel(sigma=0), ds).veering, atol=0.3)


@pytest.mark.parametrize("viscosity", [5e-4, 0.004, 0.05])
def test_the_viscosity_is_recovered_from_noisy_levels(viscosity):
    ds = mooring(viscosity)
    ds["u"] = (ds.u + np.random.default_rng(0).normal(0, 0.01, ds.u.shape)).where(ds.sigma != ds.sigma[4])
    observed = tidal_ellipses(ds, ["M2", "K1"])
    on_z = observed.assign_coords(z=25 * observed.sigma).swap_dims(sigma="z").drop_vars("sigma")
    for fit in (fit_tidal_viscosity(observed).sel(constituent="M2"), fit_tidal_viscosity(on_z, joint=True)):
        assert fit.eddy_viscosity == pytest.approx(viscosity, rel=0.05)
        assert fit.status == 1


def test_a_profile_that_says_nothing_of_the_viscosity_is_flagged():
    observed = tidal_ellipses(mooring(1e-8), ["M2"])
    fit = fit_tidal_viscosity(observed)
    assert fit.status == 2
    assert fit.eddy_viscosity.isnull()
    assert fit_tidal_viscosity(observed.isel(sigma=[0])).status == 3


def test_the_projection_of_a_frictional_tide_has_the_models_profile(no_compute):
    ds = mooring(0.02, depth=12.0)
    top = ds.isel(sigma=0, drop=True).assign(stress_x=0.0, stress_y=0.0)
    projected = project(top, measurement_depth=1.2, sigma=ds.sigma.values, eddy_viscosity=0.02)
    with no_compute():
        result = compare_tidal_profiles(projected.chunk(time=100), ["M2"])
    assert result.source.values.tolist() == ["projection", "model"]
    assert 0 < result.difference.max() < 0.003
    np.testing.assert_allclose(result.semi_major[1], tidal_ellipses(ds, ["M2"]).semi_major, rtol=0.02)


def test_a_slipping_bed_obeys_its_condition_and_is_recovered():
    options = {"eddy_viscosity": 0.02, "depth": 30.0, "slip_length": 8.0}
    at_bed, above = friction.rotary_profile(np.array([0, 1e-5]), 30.0, 0.02, 2e-4, 8.0)
    assert at_bed == pytest.approx(8.0 * (above - at_bed) / 1e-5, rel=1e-4)
    fit = fit_tidal_viscosity(
        frictional_profile(surface(), np.arange(2, 28, 3), **options), depth=30, slip=True
    )
    np.testing.assert_allclose([fit.eddy_viscosity, fit.slip_length], [0.02, 8.0], rtol=0.01)


@pytest.mark.parametrize("name", ["liverpool-bay", "long-beach"])
def test_with_slip_the_model_follows_real_moorings(data, name):
    observed = tidal_ellipses(xr.load_dataset(data / f"moorings/{name}.nc")).sel(constituent="M2")
    fit = fit_tidal_viscosity(observed, slip=True)
    assert fit.status == 1
    assert 1e-3 < fit.eddy_viscosity < 0.1
    assert (fit.semi_major - observed.semi_major).std() < 0.5 * observed.semi_major.std()
    assert fit.relative_misfit < fit_tidal_viscosity(observed).relative_misfit


def test_faults_are_named():
    with pytest.raises(InputError, match="depth="):
        frictional_profile(surface(), 1, eddy_viscosity=0.01)
    with pytest.raises(ConfigError, match="must be positive"):
        frictional_profile(surface(), 1, eddy_viscosity=0, depth=10)
    with pytest.raises(ConfigError, match="up from the bed"):
        frictional_profile(surface(), [-1], eddy_viscosity=0.01, depth=10)
    with pytest.raises(InputError, match="several levels"):
        fit_tidal_viscosity(surface(), depth=10)
    with pytest.raises(InputError, match="sigma"):
        compare_tidal_profiles(mooring(0.01))


@pytest.mark.parametrize("reference", [-5, 0, 31])
def test_a_reference_level_without_a_current_is_refused(reference):
    with pytest.raises(ConfigError, match="reference_height must lie in the water"):
        frictional_profile(surface(), 5, eddy_viscosity=VISCOSITY, depth=30, reference_height=reference)
