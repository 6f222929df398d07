from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, ndimage

from velproj.analysis.sea_level import level_difference, remove_daily_mean
from velproj.analysis.surface import fit_surface
from velproj.core.errors import ConfigError, InputError
from velproj.core.geometry import offset

RADIUS = 6_371_000.0
STENCILS = ["adjacent", "centred"]
GRID = ("time", "y", "x")


def positions(shape, turn=0.0, bend=0.0, lat=37.0, lon=-75.0):
    row, column = np.indices(shape, dtype=float)
    point = (column + 1.3j * row + 1j * bend * column**2 + 5 * bend * row) * np.exp(1j * np.deg2rad(turn))
    return {"lat": (GRID[1:], lat + 0.015 * point.imag), "lon": (GRID[1:], lon + 0.02 * point.real)}


def known_surface(coords, hours=3):
    """A smooth height and its analytic gradient on the sphere."""
    lat, lon = (np.deg2rad(coords[name][1]) for name in ("lat", "lon"))
    phase = 150 * lon + 90 * lat + np.arange(hours)[:, None, None]
    fields = {
        "true": 0.1 * np.sin(phase),
        "slope_x": 15 * np.cos(phase) / (RADIUS * np.cos(lat)),
        "slope_y": 9 * np.cos(phase) / RADIUS,
    }
    return xr.Dataset({name: (GRID, field) for name, field in fields.items()}, coords)


def random_slopes(seed, shape=(3, 7, 9), gaps=0.25, errors=False, **grid):
    random = np.random.default_rng(seed)
    seen = random.random(shape) >= gaps
    fields = {f"slope_{axis}": np.where(seen, random.normal(0, 3e-6, shape), np.nan) for axis in "xy"}
    if errors:
        fields |= {f"slope_{axis}_error": random.uniform(1e-7, 2e-6, shape) for axis in "xy"}
    return xr.Dataset({name: (GRID, field) for name, field in fields.items()}, positions(shape[1:], **grid))


def less_patch_means(field, seen):
    patch, count = ndimage.label(seen)
    result = np.full(seen.shape, np.nan)
    for cells in (patch == number for number in range(1, count + 1)):
        if cells.sum() > 1:
            result[cells] = field[cells] - field[cells].mean()
    return result


def dense_equations(ds, reach):
    """One map's weighted equations, written out cell by cell: adjacent for reach 1, centred for 2."""
    lat, lon, x, y = (ds[name].values for name in ("lat", "lon", "slope_x", "slope_y"))
    error_x, error_y = (ds.get(f"slope_{axis}_error", xr.ones_like(ds.lat)).values for axis in "xy")
    rows = [np.zeros(x.size + 1)]
    for i, j in np.ndindex(x.shape):
        for di, dj in ((0, 1), (1, 0)):
            cells = [(i + k * di, j + k * dj) for k in range(reach + 1)]
            if (np.array(cells[-1]) >= x.shape).any() or any(np.isnan(x[cell]) for cell in cells):
                continue
            east, north = np.sum([offset(lat[a], lon[a], lat[b], lon[b]) for a, b in pairwise(cells)], axis=0)
            sources = cells if reach == 1 else cells[1:2]
            row = np.zeros(x.shape)
            row[cells[0]], row[cells[-1]] = -1, 1
            rise = np.mean([x[c] * east + y[c] * north for c in sources])
            spread = np.sqrt(np.mean([(error_x[c] * east) ** 2 + (error_y[c] * north) ** 2 for c in sources]))
            rows.append(np.append(row, rise) / spread)
    return np.array(rows)[:, :-1], np.array(rows)[:, -1]


@pytest.mark.parametrize("stencil", STENCILS)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.just(2), st.integers(1, 9), st.integers(1, 9)),
    gaps=st.sampled_from([0, 0.2, 0.5]),
    errors=st.booleans(),
)
def test_equals_dense_least_squares(stencil, seed, shape, gaps, errors):
    ds = random_slopes(seed, shape, gaps, errors, turn=30, bend=0.02)
    fitted = fit_surface(ds, stencil=stencil)
    for hour in range(shape[0]):
        one = ds.isel(time=hour)
        matrix, rises = dense_equations(one, 1)
        if stencil == "adjacent":
            eta = linalg.lstsq(matrix, rises, cond=1e-11)[0]
        else:  # the paper's equations, with their null space spent on matching adjacent cells
            centred, centred_rises = dense_equations(one, 2)
            eta, free = linalg.lstsq(centred, centred_rises, cond=1e-11)[0], linalg.null_space(centred, 1e-11)
            eta += free @ linalg.pinv(matrix @ free, atol=1e-11 * abs(matrix).max()) @ (rises - matrix @ eta)
        expected = less_patch_means(eta.reshape(shape[1:]), one.slope_x.notnull().values)
        np.testing.assert_allclose(fitted.eta[hour], expected, atol=1e-7 if stencil == "centred" else 1e-12)


@pytest.mark.parametrize("stencil", STENCILS)
@pytest.mark.parametrize(
    "grid", [{}, {"turn": 40}, {"turn": 200, "bend": 0.01}, {"lat": -62.0}, {"lon": 179.7}], ids=str
)
def test_recovers_a_known_surface_over_gaps_and_islands(stencil, grid):
    ds = known_surface(positions((30, 34), **grid))
    ds["lon"] = (ds.lon + 180) % 360 - 180
    seen = np.random.default_rng(0).random(ds.true.shape) > 0.1
    seen[:, 8:14, 8:15] = seen[1, :, 20] = seen[2, 22] = False
    fitted = fit_surface(ds.where(seen), stencil=stencil)
    for hour in range(3):
        expected = less_patch_means(ds.true.values[hour], seen[hour])
        np.testing.assert_allclose(fitted.eta[hour], expected, atol=2e-4)
    assert (fitted.eta_residual < 0.03).all()
    assert (fitted.eta_patch.max(["y", "x"])[1:] >= 2).all()


def regular(ds):
    axes = {"lat": ds.lat.values[:, 0], "lon": ds.lon.values[0]}
    return ds.drop_vars(["lat", "lon"]).rename(y="lat", x="lon").assign_coords(axes)


def test_relative_error_is_the_papers():
    ds = regular(random_slopes(1, gaps=0))
    fitted = fit_surface(ds)
    north = fitted.eta.differentiate("lat") / np.deg2rad(RADIUS)
    east = fitted.eta.differentiate("lon") / np.deg2rad(RADIUS) / np.cos(np.deg2rad(ds.lat))
    rms = np.sqrt((ds.slope_x**2 + ds.slope_y**2).mean(["lat", "lon"]))
    expected = np.hypot(east - ds.slope_x, north - ds.slope_y) / rms
    np.testing.assert_allclose(fitted.slope_rms, rms)
    np.testing.assert_allclose(fitted.eta_relative_error, expected)
    np.testing.assert_allclose(fitted.eta_residual, np.sqrt((expected**2).mean(["lat", "lon"])))


def test_order_and_direction_of_axes_do_not_matter():
    ds = regular(random_slopes(2, errors=True))
    turned = ds.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)).transpose("lon", "time", "lat")
    fitted = fit_surface(turned)
    assert fitted.eta.dims == ("lon", "time", "lat")
    fitted = fitted.sortby(["lat", "lon"]).transpose(*ds.slope_x.dims)
    xr.testing.assert_allclose(
        fitted.drop_vars("eta_patch"), fit_surface(ds).drop_vars("eta_patch"), atol=1e-12
    )


@pytest.mark.parametrize("stencil", STENCILS)
def test_a_map_does_not_depend_on_its_block_to_the_last_bit(stencil):
    ds = random_slopes(3, (19, 33, 41), errors=True)
    ds = ds.where(ds.x + ds.y > 2 * ds.time)
    whole = fit_surface(ds, stencil=stencil)
    for size in (1, 5):
        xr.testing.assert_identical(fit_surface(ds.chunk(time=size), stencil=stencil).compute(), whole)


def test_lazy_with_extra_dimensions(no_compute):
    ds = xr.concat(
        [random_slopes(seed).astype("f4") for seed in (4, 5)], "member", coords="minimal", compat="equals"
    )
    with no_compute():
        lazy = fit_surface(
            ds.assign(slope_x=ds.slope_x.chunk(x=4, time=2), slope_y=ds.slope_y.chunk(member=1))
        )
    assert lazy.eta.chunks and lazy.eta.dtype == np.float32
    assert lazy.eta_residual.dims == ("member", "time")
    xr.testing.assert_identical(lazy.isel(member=1, time=2).compute(), fit_surface(ds.isel(member=1, time=2)))


def test_patches_are_numbered_by_size_and_lone_cells_are_left_out():
    picture = np.array([[2, 2, 0, 1, 1], [2, 0, 0, 1, 1], [0, 9, 0, 0, 1], [0, 0, 3, 3, 0]])
    ds = random_slopes(6, (1, 4, 5), gaps=0).where(picture[None] > 0)
    np.testing.assert_array_equal(fit_surface(ds).eta_patch[0], picture % 9)
    fitted = fit_surface(ds, min_patch_size=3).isel(time=0)
    np.testing.assert_array_equal(fitted.eta_patch, picture * (picture < 3))
    np.testing.assert_array_equal(fitted.eta.notnull(), fitted.eta_patch > 0)
    np.testing.assert_array_equal(fitted.eta_relative_error.notnull(), fitted.eta_patch > 0)


def test_empty_level_and_infinite_maps():
    ds = random_slopes(7, gaps=0)
    ds.slope_x[0] = np.nan
    ds.slope_x[1] = ds.slope_y[1] = 0
    ds.slope_y[2, 3, 3] = np.inf
    fitted = fit_surface(ds)
    assert fitted.eta[0].isnull().all() and fitted.eta_residual[0].isnull()
    assert (fitted.eta[1] == 0).all() and fitted.eta_residual[1] == 0
    assert fitted.eta[2].isnull().sum() == 1
    assert fit_surface(ds.isel(time=[0])).eta.isnull().all()
    assert fit_surface(ds.isel(time=[])).eta.shape == (0, 7, 9)


def test_weights_discount_noisy_slopes():
    ds = known_surface(positions((20, 20)), hours=8)
    random = np.random.default_rng(8)
    error = np.where(random.random(ds.true.shape) < 0.1, 5e-6, 1e-7)
    for name in ("slope_x", "slope_y"):
        ds[name] += error * random.normal(size=error.shape)
        ds[f"{name}_error"] = GRID, error
    true = ds.true - ds.true.mean(["y", "x"])
    weighted, plain = ((fit_surface(ds, weighted=choice).eta - true).std() for choice in (True, False))
    assert weighted < 0.5 * plain


@pytest.mark.parametrize("stencil", STENCILS)
@pytest.mark.parametrize("odd", [0, np.nan, np.inf, -1, 1e-30, 1e30])
def test_odd_errors_do_no_harm(stencil, odd):
    ds = known_surface(positions((12, 12)))
    error = np.where(np.random.default_rng(9).random(ds.true.shape) < 0.3, odd, 1e-6)
    error[0] = odd
    fitted = fit_surface(ds.assign(slope_x_error=(GRID, error), slope_y_error=(GRID, error)), stencil=stencil)
    np.testing.assert_allclose(fitted.eta, ds.true - ds.true.mean(["y", "x"]), atol=1e-4)
    np.testing.assert_allclose(fitted.eta[0], fit_surface(ds, stencil=stencil).eta[0], atol=1e-8)


def test_25000_cells():
    ds = known_surface(positions((160, 160)), hours=1)
    np.testing.assert_allclose(fit_surface(ds).eta, ds.true - ds.true.mean(), atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.drop_vars("slope_y"), "needs slope_y"),
        (lambda ds: ds.isel(lat=0), "on a grid"),
        (lambda ds: ds.isel(lon=[0, 2, 1]), "sortby"),
        (lambda ds: ds.assign_coords(lat=ds.lat * 1e3), "degrees"),
        (lambda ds: ds.assign(slope_x_error=ds.slope_x), "slope_y_error"),
    ],
)
def test_bad_input(spoil, message):
    with pytest.raises(InputError, match=message):
        fit_surface(spoil(regular(random_slopes(0))))


def test_bad_options():
    with pytest.raises(ConfigError, match="'adjacent' or 'centred'"):
        fit_surface(random_slopes(0), stencil="printed")
    with pytest.raises(ConfigError, match=r"min_patch_size.* equal to 2"):
        fit_surface(random_slopes(0), min_patch_size=1)


def test_level_difference_and_its_error_bar(no_compute):
    ds = regular(known_surface(positions((12, 14))))
    ds.slope_x[1, :, 6] = np.nan
    fitted = fit_surface(ds)
    first, second = ((float(ds.lon[column]) + 0.004, float(ds.lat[3])) for column in (2, 11))
    with no_compute():
        found = level_difference(fitted.chunk(time=1), first, second)
    true = (ds.true[:, 3, 2] - ds.true[:, 3, 11]).where(ds.time != 1)
    np.testing.assert_allclose(found.level_difference, true, atol=2e-5)
    distance = np.deg2rad(0.18) * RADIUS * np.cos(np.deg2rad(ds.lat.values[3]))
    bar = fitted.eta_relative_error[:, 3, 2:12].mean("lon") * fitted.slope_rms * distance
    np.testing.assert_allclose(found.level_difference_error, bar.where(ds.time != 1), rtol=1e-5)
    with pytest.raises(InputError, match="longitude first"):
        level_difference(fitted, first[::-1], second)
    with pytest.raises(InputError, match="same cell"):
        level_difference(fitted, first, first)


def test_daily_mean_leaves_the_tide(no_compute):
    hours = np.arange(54)
    time = np.datetime64("2021-01-01", "ns") + hours * np.timedelta64(1, "h")
    tide = xr.DataArray(np.cos(2 * np.pi * hours / 12), {"time": time})
    eta = (tide + hours // 24) * xr.DataArray([1.0, 1.0], dims="x")
    eta[24:34, 1] = np.nan
    with no_compute():
        found = remove_daily_mean(xr.Dataset({"eta": eta, "eta_residual": tide + 1}).chunk(time=20))
    np.testing.assert_allclose(found.eta[:, 0], tide.where(hours < 48), atol=1e-12)
    np.testing.assert_allclose(found.eta[:, 1], tide.where(hours < 24), atol=1e-12)
    np.testing.assert_array_equal(found.eta_residual, tide + 1)


def test_real_radar_slopes_are_mostly_the_gradient_of_a_surface(data):
    from benchmarks.validation import mid_atlantic_slopes

    slopes = mid_atlantic_slopes(data)
    adjacent, centred = (fit_surface(slopes, stencil=stencil) for stencil in STENCILS)
    assert 0.15 < adjacent.eta_residual.median() < 0.4
    assert xr.corr(adjacent.eta, centred.eta) > 0.95
