"""Horizontal gradients, and the symmetries of the physics."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import velproj
from tests.projection import reference
from tests.projection.reference import RHO, G, dataset, radar, vector
from velproj.analysis.projection import has_result
from velproj.core.flags import ProjectionStatus

project = partial(velproj.project, edge_cells="keep")
METHODS = pytest.mark.parametrize("method", ["modal", "column"])
ROW, COLUMN = np.indices((7, 19), dtype=float) - np.array([3, 9])[:, None, None]
GRIDS = {
    "regular": 300 * COLUMN + 700j * ROW,
    "descending": -300 * COLUMN - 700j * ROW,
    "swapped": 300j * COLUMN + 700 * ROW,
    "rotated": (300 * COLUMN + 700j * ROW) * np.exp(0.6j),
    "curvilinear": (5000 + 400 * ROW + 20 * ROW**2) * np.exp(0.06j * COLUMN) + 100 * ROW - 5000,
}


def on_grid(position, w, lat=37.0, lon=-75.0, **more):
    """A steady field at positions given as metres east + i north."""
    lats = lat + np.rad2deg(position.imag / 6.371e6)
    lons = (lon + np.rad2deg(position.real / 6.371e6 / np.cos(np.deg2rad(lats))) + 180) % 360 - 180
    dims = ("y", "x")
    return dataset(np.stack([w] * 5), 0.05, ("time", *dims), lat=(dims, lats), lon=(dims, lons), **more)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("lat", "lon"), [(37, -75), (-45, 180)])
def test_advection_of_a_linear_field_is_exact_on_any_grid(grid, lat, lon):
    position, eastward, northward = GRIDS[grid], (2 - 1j) * 1e-5, (-1 + 3j) * 1e-5
    w = 0.3 + 0.2j + eastward * position.real + northward * position.imag
    w[3, 5] = np.nan
    result = project(on_grid(position, w, lat, lon), momentum_terms=True).isel(time=2)
    assert_allclose(vector(result, "momentum_advection"), w.real * eastward + w.imag * northward, rtol=2e-3)
    edge = np.ones(w.shape, bool)
    edge[1:-1, 1:-1] = False
    edge[[2, 4, 3, 3], [5, 5, 4, 6]] = True
    assert ((result.status & ProjectionStatus.EDGE_CELL != 0) == edge).all()
    dropped = velproj.project(on_grid(position, w, lat, lon)).isel(time=2)
    assert (np.isnan(dropped.slope_x) == (edge | np.isnan(w))).all()


def test_a_single_row_has_a_gradient_along_itself_only():
    position = GRIDS["rotated"][3:4]
    w = (0.3 + 1e-5 * abs(position - position[0, 0])) * np.exp(0.6j)
    result = project(on_grid(position, w), momentum_terms=True).isel(time=2)
    assert_allclose(vector(result, "momentum_advection"), 1e-5 * w, rtol=2e-3)
    with pytest.warns(velproj.VelprojWarning, match="four neighbours"):
        velproj.project(on_grid(position, w))


@METHODS
def test_a_density_field_gives_its_gradient(method):
    position, gradient = GRIDS["rotated"], (2 - 1j) * 1e-5
    ds = on_grid(position, np.full(position.shape, 0.2))
    density = 1025 + (position * gradient.conjugate()).real
    density[0, 0] = np.nan
    result = project(ds.assign(density=(("y", "x"), density)), method)
    stated = project(ds.assign(density_gradient_x=gradient.real, density_gradient_y=gradient.imag), method)
    plain = project(ds, method)
    assert_allclose(vector(result, "slope")[:, 1:], vector(stated, "slope")[:, 1:], rtol=2e-3)
    assert abs(vector(result, "slope") - vector(plain, "slope"))[:, 1:].min() > 0.2 * abs(gradient) * 20 / RHO
    assert (result.status[:, 0, 0] & ProjectionStatus.NO_DENSITY).all()
    assert (result.slope_x == plain.slope_x)[:, 0, 0].all()


@METHODS
def test_energy_terms_are_derivatives_of_the_profile(method):
    position, (nodes, mean) = GRIDS["regular"], reference.gauss(30)
    ds = on_grid(position, 0.3 + 0.2j + 1e-5 * position.real - 2e-5j * position.imag)
    ds["u"] = ds.u + xr.DataArray(0.01 * np.arange(5), dims="time")
    result = project(
        ds,
        method,
        sigma=(nodes - 1) / 2,
        eddy_viscosity=0.02,
        **({"bed": "no_slip"} if method == "column" else {}),
    )
    w = np.moveaxis(vector(result, "{}_profile"), 1, -1)
    energy, flux = (RHO * 20 / 2 * (term @ mean) for term in (abs(w) ** 2, w * abs(w) ** 2))
    divergence = np.gradient(flux.real, 300, axis=2) + np.gradient(flux.imag, 700, axis=1)
    assert_allclose(result.energy_flux_divergence, divergence, atol=0.02 * abs(divergence).max())
    assert_allclose(result.energy_tendency[2], np.gradient(energy, 3600, axis=0)[2], rtol=0.03)
    supply = result.pressure_work + result.wind_work - result.dissipation + result.energy_residual
    assert_allclose(result.energy_tendency + result.energy_flux_divergence, supply, atol=1e-12)


def test_friction_at_the_surface_is_the_curvature_of_the_profile():
    sigma = np.linspace(0, -1, 5)
    result = project(radar(20, gaps=0, dtype="f8"), sigma=sigma, momentum_terms=True).isel(
        time=9, lat=3, lon=3
    )
    profile = np.polynomial.Polynomial.fit(sigma * float(result.depth), vector(result, "{}_profile"), 4)
    assert_allclose(vector(result, "momentum_friction"), float(result.eddy_viscosity) * profile.deriv(2)(0))
    assert_allclose(vector(result, "momentum_pressure"), -G * vector(result, "slope"))


@METHODS
def test_the_order_of_the_axes_does_not_matter(method):
    ds = radar(30)
    turned = ds.isel(lat=slice(None, None, -1)).transpose("lon", "time", "lat")
    result = project(turned, method)
    assert result.slope_x.dims == ("lon", "time", "lat")
    xr.testing.assert_equal(result.sortby("lat").transpose("time", "lat", "lon"), project(ds, method))


@METHODS
def test_deep_cells_serve_as_neighbours(method):
    ds = radar(30)
    limited, unlimited = project(ds, method, max_depth=25), project(ds, method)
    xr.testing.assert_equal(limited.slope_x, unlimited.slope_x.where(ds.depth <= 25))
    assert (limited.status.values[:, ds.depth > 25] == ProjectionStatus.TOO_DEEP).all()
    assert (limited.status[:, :2, 0] == ProjectionStatus.LAND).all()


def changed(ds, change):
    w, stress = change(vector(ds, "{}")), change(vector(ds, "stress"))
    parts = {"u": w.real, "v": w.imag, "stress_x": stress.real, "stress_y": stress.imag}
    return ds.assign({name: ds[name].copy(data=part) for name, part in parts.items()})


@METHODS
@pytest.mark.parametrize("angle", [0.7, 2.0, None])
def test_turning_or_mirroring_the_forcing_does_the_same_to_the_answer(method, angle):
    ds = reference.twin(40)[1]

    def change(w):
        return w.conj() if angle is None else w * np.exp(1j * angle)

    other = changed(ds.astype(float), change).assign_coords(lat=ds.lat * (-1 if angle is None else 1))
    result, expected = project(other, method), project(ds.astype(float), method)
    assert has_result(result.status).all()
    for name in ("slope", "mean_{}", "bed_stress"):
        assert_allclose(vector(result, name), change(vector(expected, name)), rtol=1e-6)
    for name in ("eddy_viscosity", "dissipation"):
        assert_allclose(result[name], expected[name], rtol=1e-6)


@METHODS
def test_errors_include_the_noise_of_advection(method):
    true = radar(40, (24, 24), gaps=0)
    true = true.assign(u=true.u + 0.5).assign_coords(
        lat=37 + 0.009 * np.arange(24), lon=-75 + 0.011 * np.arange(24)
    )
    random = np.random.default_rng(3)
    measured = true.assign(
        {name: true[name] + random.normal(0, 0.04, true.u.shape).astype("f4") for name in "uv"}
    )
    shares = reference.coverage(
        project(true, method),
        project(measured, method, velocity_error=0.04, wind_error=0, method_error=False),
    )
    assert all(0.85 <= share <= 0.95 for share in shares.values()), shares
