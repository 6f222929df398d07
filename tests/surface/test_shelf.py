from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from velproj.core.constants import coriolis
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import START, Shelf

SMALL = Shelf(rows=8, columns=9)
TIME = START + np.arange(1, 240, 7) * np.timedelta64(1, "h")


def current(shelf, time, sigma):
    return np.tensordot(shelf.phasors(time), shelf.column(shelf.lat, shelf.lon, sigma)[0], 1)


@pytest.mark.parametrize("latitude", [37.0, -50.0])
def test_the_solution_obeys_the_ekman_equations(latitude):
    shelf = Shelf(rows=8, columns=9, latitude=latitude)
    true = shelf.truth(TIME)
    depth, viscosity, second, step = (
        true.depth.values,
        true.eddy_viscosity.values,
        np.timedelta64(1, "s"),
        1e-3,
    )
    sea = np.isfinite(depth)
    above, here, below = (current(shelf, TIME, -0.4 + shift)[:, sea] for shift in (step, 0, -step))
    tendency = (current(shelf, TIME + second, -0.4) - current(shelf, TIME - second, -0.4))[:, sea] / 2
    rotation = 1j * (coriolis(shelf.lat)[:, None] + 0 * depth)[sea] * here
    friction = viscosity[sea] * (above - 2 * here + below) / (step * depth[sea]) ** 2
    pressure = -9.81 * (true.slope_x + 1j * true.slope_y).values[:, sea]
    assert abs(tendency + rotation - friction - pressure).max() < 1e-4 * abs(pressure).max()
    assert abs(current(shelf, TIME, -1.0)[:, sea]).max() < 1e-12
    stress = (
        1025 * viscosity * (current(shelf, TIME, step) - current(shelf, TIME, -step)) * (0.5 / step / depth)
    )
    assert abs(stress[:, sea] - shelf.stress(TIME)[:, None]).max() < 1e-5


def test_depth_integrals_agree_with_a_fine_profile():
    true = SMALL.truth(TIME)
    profile = np.array([current(SMALL, TIME, sigma) for sigma in np.linspace(-1, 0, 101)])
    mean = np.trapezoid(profile, dx=0.01, axis=0)
    np.testing.assert_allclose(true.mean_u + 1j * true.mean_v, mean, atol=2e-4)
    squared_shear = (abs(np.diff(profile, axis=0) / 0.01) ** 2).mean(axis=0)
    expected = 1025 * (true.eddy_viscosity / true.depth).values * squared_shear
    np.testing.assert_allclose(true.dissipation, expected, rtol=2e-3)


@pytest.mark.parametrize("mixing", ["uniform", "wall"])
def test_ellipses_agree_with_utide(mixing):
    import utide

    time = START + np.arange(24 * 365) * np.timedelta64(1, "h")
    shelf = replace(SMALL, mixing=mixing)
    lat, lon = shelf.lat[2:3], shelf.lon[6:7]
    point, true = shelf.truth(time, lat, lon).squeeze(), shelf.ellipses(lat, lon).squeeze()
    names = list(true.constituent.values)
    fit = utide.solve(
        time, point.u.values, point.v.values, lat=37, constit=names, conf_int="none", verbose=False
    )
    true = true.sel(constituent=list(fit.name))
    np.testing.assert_allclose(fit.Lsmaj, true.semi_major, rtol=0.03)
    np.testing.assert_allclose(fit.Lsmin, true.semi_minor, atol=2e-3)
    np.testing.assert_allclose(fit.theta, true.inclination, atol=2)
    np.testing.assert_allclose(fit.g, true.phase, atol=2)


def test_a_day_is_the_same_in_any_archive_and_adding_it_touches_nothing_else(tmp_path):
    write_shelf(tmp_path / "whole", SMALL, 3)
    write_shelf(tmp_path / "grown", SMALL, 2)
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "grown").rglob("*.*")}
    write_shelf(tmp_path / "grown", SMALL, range(2, 3))
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())
    whole, grown = (
        xr.load_dataset(tmp_path / name / "radar/totals/2021/totals_20210103.nc")
        for name in ("whole", "grown")
    )
    xr.testing.assert_identical(whole, grown)
    true = SMALL.truth(whole.time.values)
    assert float(((whole.v - true.v) / whole.v_error).std()) == pytest.approx(1, abs=0.1)
    assert 0.8 < whole.u.count() / true.u.count() < 0.99


def test_the_radar_over_wall_layers_measures_a_metre_down_and_its_config_says_so(tmp_path):
    shelf = replace(SMALL, mixing="wall", noise=0.0)
    assert write_shelf(tmp_path, shelf, 1)["projection"] == {"measurement_depth": 1.0}
    assert "projection" not in write_shelf(tmp_path, SMALL, 0)
    radar = xr.load_dataset(tmp_path / "radar/totals/2021/totals_20210101.nc")
    true = shelf.truth(radar.time.values)
    expected = current(shelf, radar.time.values, -1 / true.depth.values)
    for ds in (radar, true):
        assert abs(ds.u + 1j * ds.v - expected).max() < 1e-3
