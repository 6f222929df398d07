import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial, chebyshev
from numpy.testing import assert_allclose

from tests.projection import reference
from tests.projection.reference import M2, RHO, G, coriolis, dataset, ekman, stations, vector
from velproj.analysis.projection import has_result, project, within_ekman_depths


def middle(ds, **options):
    return project(ds, lowpass=None, **options).isel(time=2)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("lat", "nu", "slope", "dissipation"),
    [(37, 0.012971, -5.6996e-6 - 1.4960e-6j, 0.14452), (-37, 0.012733, -1.3996e-6 + 1.8491e-6j, 0.12929)],
)
def test_check_values(lat, nu, slope, dissipation, dtype):
    result = middle(stations(0.2 - 0.3j, (1 + 2j) * 1e-5, -0.1 - 0.05j, 1e-6, 9.0, 18.0, lat, dtype))
    assert result.eddy_viscosity.dtype == dtype
    assert_allclose(result.eddy_viscosity, nu, atol=5e-7)
    assert_allclose(vector(result, "slope"), slope, atol=7e-11)
    assert_allclose(result.dissipation, dissipation, atol=5e-6)


@pytest.mark.parametrize(("depth", "percent"), [(10, 0.3), (15, 1.3), (20, 2.9), (30, 7.2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_five_modes_miss_the_exact_ekman_slope_by_the_known_amount(depth, percent, sign):
    lat, slope = sign * np.rad2deg(np.arcsin(8.76e-5 / coriolis(90))), 1e-6 + 2e-6j
    w = ekman(0, depth, coriolis(lat), 0.01, slope, 0)
    result = middle(dataset(np.full(5, w), depth=depth, lat=lat), eddy_viscosity=0.01)
    assert 100 * abs(vector(result, "slope") / slope - 1) == pytest.approx(percent, abs=0.06)


def test_shallow_tidal_and_wind_driven_flow_matches_the_exact_profile():
    phase, sigma = np.exp(1j * M2 * reference.hours(30)[1]), np.linspace(0, -1, 6)
    exact = ekman(8 * sigma, 8, coriolis(37), 0.02, 3e-6, 0.1j, M2) * phase[:, None]
    result = project(dataset(exact[:, 0], 0.1j * phase, depth=8), eddy_viscosity=0.02, sigma=sigma)
    assert_allclose(vector(result, "{}_profile"), exact, atol=1e-4)
    assert_allclose(vector(result, "slope"), 3e-6 * phase, rtol=0.01)
    assert abs(result.energy_residual[2:-2]).max() < 0.01 * result.dissipation.max()


def test_the_limit_of_two_ekman_depths():
    """Shen & Evans, Table 1: this viscosity has an Ekman depth of 9.9 m."""
    lat = np.rad2deg(np.arcsin(8.42e-5 / coriolis(90)))
    ds = dataset(np.full((5, 2), 0.2), 0, ("time", "station"), ("station", [2 * 9.85, 2 * 9.95]), -lat)
    status = middle(ds, eddy_viscosity=4.12e-3).status
    assert has_result(status).all()
    assert within_ekman_depths(status).values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "frequency"),
    [({}, None), ({"closure": "flow_energy"}, "f"), ({"closure": "flow_energy", "frequency": "M2"}, M2)],
)
def test_agrees_with_the_papers_matrix_form(options, frequency):
    w, rate, stress, stress_rate, speed, depth, lat = samples = reference.random_samples(3000)
    f, gradient = coriolis(lat), np.random.default_rng(1).normal(0, 1e-5, (2, w.size))
    ds = stations(*samples, density_gradient_x=gradient[0], density_gradient_y=gradient[1])
    result = middle(ds, sigma=[0, -0.3, -0.8, -1], **options)
    nu, baroclinic = result.eddy_viscosity.values, G / RHO * (gradient[0] + 1j * gradient[1])
    weights = reference.modes(w, rate + 1j * f * w, stress / RHO, stress_rate / RHO, depth, f, nu, baroclinic)

    nodes, mean = rule = reference.gauss(200)
    wind_term = reference.wind_viscosity(stress / RHO, speed, f)
    implied = reference.closure(weights, depth, wind_term, rule, np.abs(f) if frequency == "f" else frequency)
    # The depth-mean speed has a kink where the profile passes through zero, which twelve nodes round off.
    assert np.median(abs(implied / nu - 1)) < 2e-5
    assert_allclose(implied, nu, rtol=1e-2 if frequency is None else 1e-6)

    profile, shear = (chebyshev.chebval(nodes, b) for b in (weights, chebyshev.chebder(weights) * 2 / depth))
    slope = reference.slope_of(weights, depth, nu, baroclinic)
    pressure = G * slope[:, None] + (baroclinic * depth)[:, None] * (1 - nodes) / 2
    bed_shear = chebyshev.chebval(-1, chebyshev.chebder(weights)) * 2 / depth
    assert_allclose(vector(result, "{}_profile").T, chebyshev.chebval([1, 0.4, -0.6, -1], weights), atol=1e-8)
    assert_allclose(vector(result, "slope"), slope, rtol=1e-6)
    assert_allclose(vector(result, "mean_{}"), profile @ mean, rtol=1e-6)
    assert_allclose(vector(result, "bed_stress"), RHO * nu * bed_shear, rtol=1e-6)
    assert_allclose(result.dissipation, RHO * nu * depth * (abs(shear) ** 2 @ mean), rtol=1e-6)
    assert_allclose(result.wind_work, (w * stress.conj()).real, atol=1e-9)
    assert_allclose(result.pressure_work, -RHO * depth * ((profile * pressure.conj()).real @ mean), atol=1e-6)


def test_the_conditions_hold_at_the_measurement_depth():
    w, rate, stress, stress_rate, depth, below = 0.2 - 0.3j, (1 + 2j) * 1e-5, -0.1 - 0.05j, 1e-6, 16.9, 2.5
    sigma, f, gradient = np.linspace(0, -1, 9), coriolis(37), 2.35 / 8000
    ds = stations(
        w, rate, stress, stress_rate, 9.0, depth, 37, density_gradient_x=gradient, density_gradient_y=0.0
    )
    result = middle(ds, measurement_depth=below, sigma=sigma).squeeze()
    profile = Polynomial.fit(sigma * depth, vector(result, "{}_profile"), 4)
    nu, baroclinic, curvature = float(result.eddy_viscosity), G / RHO * gradient, profile.deriv(2)
    assert baroclinic * depth == pytest.approx(4.75e-5, abs=5e-8)  # Marmorino et al., section 4.1
    assert_allclose([profile(-below), profile(-depth)], [w, 0], atol=1e-9)
    assert_allclose(nu * profile.deriv()(0), stress / RHO)
    assert_allclose(
        nu * (curvature(-below) - curvature(-depth)), rate + 1j * f * w - baroclinic * (depth - below)
    )
    assert_allclose(nu * profile.deriv(3)(0), (stress_rate + 1j * f * stress) / RHO / nu - baroclinic)
    assert_allclose(G * vector(result, "slope"), nu * curvature(-depth) - baroclinic * depth)


@pytest.mark.parametrize("closure", ["flow_wind", "flow_energy"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_converges_over_many_decades(closure, dtype):
    random, count = np.random.default_rng(2), 20_000

    def scattered(low, high):
        size = 10 ** random.uniform(low, high, count) * (random.random(count) > 0.15)
        return size * np.exp(2j * np.pi * random.random(count))

    w, rate, stress, stress_rate = (
        scattered(-12, 2),
        scattered(-14, -2),
        scattered(-12, 2),
        scattered(-16, -3),
    )
    depth, lat = 10 ** random.uniform(-2, 3.7, count), random.uniform(1.1, 90, count)
    ds = stations(w, rate, stress, stress_rate, abs(scattered(-3, 2)), depth, lat, dtype)
    result = middle(ds, closure=closure)
    assert has_result(result.status).all()
    assert all(np.isfinite(variable).all() for variable in result.data_vars.values())
    assert result.eddy_viscosity.min() > 0.99e-6


@pytest.mark.filterwarnings("ignore:No depth is above zero")
@pytest.mark.parametrize("method", ["modal", "column"])
@given(values=st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32), min_size=5, max_size=5))
def test_any_finite_input_gives_a_finite_result_or_a_reason(method, values):
    u, v, stress_x, stress_y, depth = values
    result = project(
        dataset(np.full(5, u + 1j * v), stress_x + 1j * stress_y, depth=abs(depth), dtype="f4"), method
    )
    assert (result.status > 0).all()
    for name in ("slope_x", "eddy_viscosity", "dissipation", "mean_v", "slope_y_error", "bed_stress_x"):
        assert (np.isfinite(result[name]) == has_result(result.status)).all()
        assert not np.isinf(result[name]).any()


@pytest.mark.parametrize("method", ["modal", "column"])
def test_still_water_has_no_slope(method):
    result = project(dataset(np.zeros(20)), method)
    assert has_result(result.status).all()
    assert (result[["slope_x", "slope_y", "mean_u", "dissipation"]].to_dataarray() == 0).all()


def test_a_calm_has_no_wind_term_and_the_multipliers_scale_their_own_terms():
    ds = dataset(np.full(5, 0.3))
    xr.testing.assert_equal(middle(ds, wind_factor=5), middle(ds))
    windy = dataset(np.full(5, 0.3), 0.2, wind_speed=11.0)
    expected = 3 * reference.wind_viscosity(0.2 / RHO, 11.0, coriolis(37))
    assert_allclose(middle(windy, flow_factor=0, wind_factor=3).eddy_viscosity, expected, rtol=1e-6)


def test_a_missing_wind_speed_is_estimated_from_the_stress():
    stated = middle(dataset(np.full(5, 0.3), 0.156, wind_speed=10.0))
    for ds in (dataset(np.full(5, 0.3), 0.156), dataset(np.full(5, 0.3), 0.156, wind_speed=np.nan)):
        xr.testing.assert_allclose(middle(ds), stated)
