"""The synthetic shelf's law-of-the-wall column, against solutions that share none of its numerics."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_bvp

from velproj.demo.shelf import START, Shelf
from velproj.kernels.linear_columns import SURFACE_ROUGHNESS, ColumnTerms, WallColumn

SHELF = Shelf(rows=8, columns=9, mixing="wall")
TIME = START + np.arange(1, 240, 7) * np.timedelta64(1, "h")
DEPTH, ROUGHNESS = 20.0, 0.003


def one_column(rotation, slope, stress):
    terms = (np.full((1, 1, 1), value) for value in (rotation, complex(slope), complex(stress)))
    return WallColumn(
        ColumnTerms(np.full((1, 1), DEPTH), *terms), np.full((1, 1), ROUGHNESS), np.ones((1, 1))
    )


def test_a_steady_wind_without_rotation_gives_two_logarithmic_layers():
    column, friction = one_column(0.0, 0, 0.1), (0.1 / 1025) ** 0.5
    assert column.surface_friction_velocity == pytest.approx(friction)
    assert column.bed_friction_velocity.item() == pytest.approx(friction, rel=1e-3)
    for height in (0.01, 0.1, 1, 10, 19, DEPTH):
        from_bed = np.log(1 + height / ROUGHNESS)
        from_surface = np.log((DEPTH + SURFACE_ROUGHNESS) / (DEPTH - height + SURFACE_ROUGHNESS))
        expected = friction / 0.4 * (from_bed + from_surface)
        assert column.at(height / DEPTH - 1)[0].item() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rotation", [2.3e-4, -5e-5, 1e-5])
def test_a_term_agrees_with_scipy(rotation):
    slope, stress = 3e-6 - 2e-6j, 0.05 + 0.1j
    column = one_column(rotation, slope, stress)
    frictions = column.bed_friction_velocity.item(), column.surface_friction_velocity

    def viscosity(height):
        up, down = height + ROUGHNESS, DEPTH - height + SURFACE_ROUGHNESS
        return 0.4 * np.interp(height, (0, DEPTH), frictions) * up * down / (up + down)

    def equations(height, y):
        current, flux = y[:2] + 1j * y[2:]
        rates = np.array([flux / 1025 / viscosity(height), 1025 * (1j * rotation * current + 9.81 * slope)])
        return np.vstack([rates.real, rates.imag])

    def boundaries(bed, top):
        return np.array([bed[0], bed[2], top[1] - stress.real, top[3] - stress.imag])

    mesh = np.append(0, np.geomspace(1e-4, DEPTH, 200))
    solution = solve_bvp(equations, boundaries, mesh, np.zeros((4, mesh.size)), tol=1e-6)
    assert solution.success
    heights = np.array([0, 0.02, 0.5, 4, 11, 17, 19, DEPTH])
    exact = solution.sol(heights)[:2] + 1j * solution.sol(heights)[2:]
    current, shear = np.array([column.at(height / DEPTH - 1) for height in heights]).squeeze().T
    for ours, theirs in zip((current, 1025 * viscosity(heights) * shear), exact, strict=True):
        assert abs(ours - theirs).max() < 5e-3 * abs(theirs).max()
    # One rotating term has a stress of constant size, which is then rho u*^2.
    assert 1025 * frictions[0] ** 2 == pytest.approx(abs(exact[1, 0]), rel=5e-3)


@pytest.mark.parametrize("latitude", [37.0, -50.0])
def test_the_budgets_of_momentum_and_energy_close(latitude):
    shelf, second = replace(SHELF, latitude=latitude), np.timedelta64(1, "s")
    true = shelf.truth(TIME)
    depth, wind = true.depth.values, shelf.stress(TIME)[:, None, None]
    mean, slope, bed = (
        (true[east] + 1j * true[north]).values
        for east, north in (("mean_u", "mean_v"), ("slope_x", "slope_y"), ("bed_stress_x", "bed_stress_y"))
    )
    sigma = np.append(0, np.geomspace(1e-5, 1, 400)) - 1
    terms = np.array([shelf.column(shelf.lat, shelf.lon, level)[0] for level in sigma])
    rates = (shelf.phasors(TIME + second) - shelf.phasors(TIME - second)) / 2
    current, tendency = (np.tensordot(phasors, terms, (1, 1)) for phasors in (shelf.phasors(TIME), rates))
    mass = 1025 * depth

    rotation = 2j * 7.2921e-5 * np.sin(np.deg2rad(shelf.lat))[:, None] * mean
    residual = mass * (np.trapezoid(tendency, sigma, axis=1) + rotation + 9.81 * slope) - wind + bed
    assert np.nanmax(abs(residual)) < 5e-3 * np.nanmax(abs(bed))

    work = (wind.conj() * current[:, -1] - 9.81 * mass * slope.conj() * mean).real
    storage = mass * np.trapezoid((current.conj() * tendency).real, sigma, axis=1)
    assert np.nanmax(abs(work - storage - true.dissipation)) < 5e-3 * true.dissipation.max()


def test_the_bed_dissipates_as_a_quadratic_drag_of_the_usual_size_would():
    time = START + np.arange(0, 24 * 365, 5) * np.timedelta64(1, "h")
    lat, lon = SHELF.lat[1::3], SHELF.lon[2::3]
    true, water = SHELF.truth(time, lat, lon), SHELF.water(lat, lon)
    near_bed = np.tensordot(SHELF.phasors(time), water.at(0.1 / true.depth.values - 1)[0], 1)
    drag = (0.4 / np.log(1 + 0.1 / water.bed_roughness)) ** 2
    work = (true.bed_stress_x * near_bed.real + true.bed_stress_y * near_bed.imag).mean("time")
    np.testing.assert_allclose(work, 1025 * drag * (abs(near_bed) ** 3).mean(0), rtol=0.02)
    of_mean = np.hypot(true.bed_stress_x, true.bed_stress_y) / (1025 * (true.mean_u**2 + true.mean_v**2))
    assert abs(of_mean.median("time") - 0.003).max() < 0.0015


def test_a_cell_is_the_same_alone_and_is_solved_once():
    whole, alone = SHELF.truth(TIME), SHELF.truth(TIME, SHELF.lat[[2]], SHELF.lon[[5]])
    xr.testing.assert_allclose(whole.isel(lat=[2], lon=[5]), alone, rtol=1e-8, atol=1e-14)
    assert (whole.bed_stress_y.notnull() == whole.depth.notnull()).all() and whole.depth.isnull().any()
    assert SHELF.water(SHELF.lat, SHELF.lon) is replace(SHELF).water(SHELF.lat, SHELF.lon)


def test_an_unknown_kind_of_mixing_is_refused():
    with pytest.raises(ValueError, match='"uniform" or "wall"'):
        Shelf(mixing="log")
