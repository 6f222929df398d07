import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.projection import reference
from tests.projection.reference import M2, RHO, G, coriolis, dataset, ekman, hours, vector
from velproj.analysis.projection import project
from velproj.analysis.validation import validate_profiles
from velproj.core.flags import ProjectionStatus

MOORINGS = ["liverpool-bay", "obsea-winter", "obsea-summer", "vida", "long-beach"]
EXACT = {"eddy_viscosity": 0.01, "bed": "no_slip"}


def tidal(steps=96, stress=0.05, **more):
    t = hours(steps)[1]
    return dataset(
        0.1 + 0.4 * np.cos(M2 * t) + 0.1j * np.sin(M2 * t), stress * np.exp(1j * t / 6e4), dtype="f4", **more
    )


@pytest.mark.parametrize("depth", [10, 30, 60])
@pytest.mark.parametrize("frequency", [0, M2, -M2])
@pytest.mark.parametrize(("lat", "below"), [(37, 0.0), (-50, 2.0)])
def test_recovers_the_exact_solution(depth, frequency, lat, below):
    phase, sigma = np.exp(1j * frequency * hours(72)[1]), np.linspace(0, -1, 11)
    slope, stress = 2e-6 - 1e-6j, 0.1 + 0.05j

    def exact(z):
        return np.multiply.outer(phase, ekman(z, depth, coriolis(lat), 0.01, slope, stress, frequency))

    ds = dataset(exact(-below), stress * phase, depth=depth, lat=lat, dtype="f4")
    result = project(ds, "column", measurement_depth=below, sigma=sigma, **EXACT)
    settled = slice(14, None) if frequency else slice(None)
    assert_allclose(vector(result, "slope")[settled], slope * phase[settled], rtol=0.03)
    profile = exact(sigma * depth)
    assert_allclose(vector(result, "{}_profile")[settled], profile[settled], atol=0.03 * abs(profile).max())
    bed_stress = RHO * 0.01 * exact(-depth + 1e-4) / 1e-4
    assert_allclose(vector(result, "bed_stress")[settled], bed_stress[settled], rtol=0.03, atol=2e-3)


def test_a_density_gradient_drives_the_estuarine_circulation():
    """Without rotation, wind or net flow, w is a known cubic and g slope = -3 R H / 8."""
    depth, gradient, sigma = 12.0, 2e-4, np.linspace(0, -1, 7)
    baroclinic = G / RHO * gradient
    exact = baroclinic * depth**3 / (48 * 0.01) * (1 - 9 * sigma**2 - 8 * sigma**3)
    ds = dataset(
        np.full(6, exact[0]),
        depth=depth,
        lat=0.0,
        dtype="f4",
        density_gradient_x=gradient,
        density_gradient_y=0.0,
    )
    for method, options in (("column", EXACT), ("modal", {"eddy_viscosity": 0.01})):
        result = project(ds, method, sigma=sigma, **options).isel(time=3)
        assert_allclose(result.u_profile, exact, atol=0.02 * exact[0])
        assert_allclose(G * result.slope_x, -3 / 8 * baroclinic * depth, rtol=0.01)
        assert_allclose(result.pressure_work, result.dissipation, rtol=0.01)


@pytest.mark.parametrize("roughness", [2e-4, 1e-2])
def test_steady_channel_flow_follows_the_log_law(roughness):
    """Near the bed the shear is u*/(kappa z), and the bed stress balances the slope."""
    sigma = np.array([-0.9, -0.95, -0.99])
    ds = dataset(np.full(40, 1.0), depth=20.0, lat=0.0, dtype="f4")
    result = project(ds, "column", roughness=roughness, buoyancy_frequency=0, sigma=sigma).isel(time=-1)
    friction = np.sqrt(float(result.bed_stress_x) / RHO)
    assert_allclose(result.u_profile, friction / 0.4 * np.log(20 * (1 + sigma) / roughness), rtol=0.03)
    assert_allclose(-G * 20 * result.slope_x, friction**2, rtol=1e-3)


def test_momentum_and_energy_are_conserved():
    result = project(tidal(), "column").isel(time=slice(14, -8))
    assert abs(result.energy_residual).max() < 0.06 * abs(result.energy_tendency).max()
    mean, t = vector(result, "mean_{}"), hours(96)[1][16:-10]
    rate = (8 * (mean[3:-1] - mean[1:-3]) - (mean[4:] - mean[:-4])) / (12 * 3600)
    friction = (0.05 * np.exp(1j * t / 6e4) - vector(result, "bed_stress")[2:-2]) / (RHO * 20)
    pressure = -G * vector(result, "slope")[2:-2]
    assert_allclose(
        rate + 1j * coriolis(37) * mean[2:-2], pressure + friction, atol=0.02 * abs(pressure).max()
    )


def test_restarts_barely_show():
    ds = tidal(240, depth=35.0)
    windows, unbroken = project(ds, "column"), project(ds, "column", spin_up_hours=10000)
    assert not windows.slope_x.equals(unbroken.slope_x)
    assert_allclose(vector(windows, "slope"), vector(unbroken, "slope"), atol=0.01 * unbroken.slope_x.std())
    assert_allclose(vector(windows, "mean_{}"), vector(unbroken, "mean_{}"), atol=2e-3)


def test_a_long_gap_restarts_the_column_and_a_short_one_does_not():
    ds = tidal(120)
    whole = project(ds, "column")
    ds.u[30], ds.stress_x[45], ds.u[60:66] = np.nan, np.nan, np.nan
    result = project(ds, "column")
    assert np.flatnonzero(result.status & ProjectionStatus.SPINNING_UP).tolist() == [
        *range(12),
        *range(66, 78),
    ]
    assert result.status[45] == ProjectionStatus.NO_WIND
    assert np.isnan(result.slope_x[45])
    assert_allclose(result.mean_u[78:], whole.mean_u[78:], atol=2e-3)


def test_stratification_damps_mixing_and_a_mixed_layer_traps_the_wind():
    ds = tidal(stress=0.2)
    viscosity = [
        project(ds, "column", buoyancy_frequency=n).eddy_viscosity.mean() for n in (0, None, 0.01, 0.03)
    ]
    assert (np.diff(viscosity) < 0).all()
    drift = dataset(np.full(48, 0.2), 0.1j, depth=30.0, dtype="f4")

    def shear_at_base(**options):
        return abs(
            np.diff(vector(project(drift, "column", sigma=[-0.25, -0.45], **options), "{}_profile")[-1])
        )

    assert shear_at_base(mixed_layer_depth=10) > 3 * shear_at_base()
    assert shear_at_base(mixed_layer_depth=30) == shear_at_base()


@pytest.mark.parametrize(
    ("name", "january", "february"), [("buoyancy_frequency", 0.0, 0.02), ("mixed_layer_depth", 15, 6)]
)
def test_stratification_by_month_or_from_the_dataset(name, january, february):
    ds = tidal()
    monthly = project(ds, "column", **{name: [january, february] + [1.0] * 10})
    field = xr.where(ds.time.dt.month == 1, january, np.nan)
    xr.testing.assert_equal(project(ds.assign({name: field}), "column", **{name: february}), monthly)
    steady = project(ds, "column", **{name: january})
    xr.testing.assert_equal(monthly.mean_u.sel(time="2021-01"), steady.mean_u.sel(time="2021-01"))
    assert (monthly.eddy_viscosity < steady.eddy_viscosity).sel(time="2021-02").all()


@pytest.mark.parametrize("method", ["modal", "column"])
@pytest.mark.parametrize(("noise", "wind_error", "gaps"), [(0.05, 1.5, 0), (0.1, 0, 0), (0.02, 1.5, 0.15)])
def test_the_error_from_the_inputs_covers_the_result_of_perfect_inputs(method, noise, wind_error, gaps):
    true, measured = reference.twin(400, noise=noise, wind_error=wind_error)
    measured["u"] = measured.u.where(np.random.default_rng(1).random(measured.u.shape) >= gaps)
    estimate = project(measured, method, velocity_error=noise, wind_error=wind_error, method_error=False)
    for name, share in reference.coverage(project(true, method), estimate).items():
        assert 0.85 <= share <= 0.95, name


def test_beats_copying_and_the_modal_method_on_real_moorings(data):
    scores = [validate_profiles(xr.load_dataset(data / "moorings" / f"{name}.nc")) for name in MOORINGS]
    error = xr.concat([score.overall_rms_error for score in scores], "site")
    over_copy, over_modal = (
        error.sel(estimator="column") / error.sel(estimator=name) for name in ("copy", "modal")
    )
    assert (over_copy < 1).all()
    assert np.exp(np.log(over_copy).mean()) <= 0.78
    assert np.exp(np.log(over_modal).mean()) <= 0.70
