"""The sea-surface fit against SciPy's sparse LU, with different gaps and weights in every map."""

import tracemalloc
from functools import partial

import numpy as np
import xarray as xr
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from benchmarks.harness import best_time, report
from velproj.analysis.surface import fit_surface
from velproj.core.geometry import offset


def slope_maps(sea: np.ndarray, hours: int) -> xr.Dataset:
    """Random slopes and errors at sea, with a hole and scattered gaps that change every hour."""
    random = np.random.default_rng(1)
    shape = (hours, *sea.shape)
    row, column = np.indices(sea.shape)
    centre_row, centre_column = (random.uniform(0, size, (hours, 1, 1)) for size in sea.shape)
    hole = (row - centre_row) ** 2 + (column - centre_column) ** 2 < 0.02 * sea.sum()
    seen = sea & ~hole & (random.random(shape) > 0.05)
    fields = {f"slope_{axis}": random.normal(0, 3e-6, shape) for axis in "xy"}
    fields |= {f"slope_{axis}_error": random.uniform(2e-7, 2e-6, shape) for axis in "xy"}
    return xr.Dataset(
        {
            name: (("time", "lat", "lon"), np.where(seen, v, np.nan).astype("f4"))
            for name, v in fields.items()
        },
        {"lat": 36 + 0.018 * np.arange(sea.shape[0]), "lon": -76 + 0.022 * np.arange(sea.shape[1])},
    )


def normal_equations(ds: xr.Dataset) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
    """One map's matrix, with a cell of each patch pinned, its right-hand side, and each cell's patch."""
    x, y, error_x, error_y = (ds[name].values.astype(float).ravel() for name in ds.data_vars)
    lon, lat = (axis.ravel() for axis in np.meshgrid(ds.lon, ds.lat))
    seen = np.isfinite(x)
    index = np.arange(x.size).reshape(ds.slope_x.shape)
    a, b = np.append(index[:, :-1], index[:-1]), np.append(index[:, 1:], index[1:])
    a, b = a[seen[a] & seen[b]], b[seen[a] & seen[b]]
    east, north = offset(lat[a], lon[a], lat[b], lon[b])
    rise = ((x[a] + x[b]) * east + (y[a] + y[b]) * north) / 2
    variance = (error_x[a] ** 2 + error_x[b] ** 2) * east**2 + (error_y[a] ** 2 + error_y[b] ** 2) * north**2
    identity = sparse.eye_array(x.size, format="csr")[:, seen]
    difference = identity[b] - identity[a]
    weighted = difference.T @ sparse.diags_array(variance.mean() / variance)
    patch = ndimage.label(seen.reshape(index.shape))[0].ravel()[seen] - 1
    pins = np.zeros(patch.size)
    pins[np.unique(patch, return_index=True)[1]] = 1
    return sparse.csc_array(weighted @ difference + sparse.diags_array(pins)), weighted @ rise, patch


def solve_by_lu(matrix: sparse.csc_array, right: np.ndarray, *, tuned: bool) -> np.ndarray:
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(matrix, **(symmetric if tuned else {})).solve(right)


def compare(name: str, sea: np.ndarray, hours: int, target: float | None = None) -> None:
    """The whole of `fit_surface` against only the factorisation and solve of LU, at its better setting."""
    ds = slope_maps(sea, hours)
    eta = fit_surface(ds).eta.values[0][np.isfinite(ds.slope_x.values[0])]
    ours = best_time(lambda: fit_surface(ds)) / hours
    matrix, right, patch = normal_equations(ds.isel(time=0))
    theirs = min(best_time(partial(solve_by_lu, matrix, right, tuned=tuned)) for tuned in (False, True))
    expected = solve_by_lu(matrix, right, tuned=True)
    expected -= (np.bincount(patch, expected) / np.bincount(patch))[patch]
    tracemalloc.start()
    fit_surface(ds.isel(time=slice(8)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    name = f"{name}, {sea.sum():,} cells"
    report(f"{name}: ms a map", 1e3 * ours)
    report(f"{name}: speed over SuperLU", theirs / ours, at_least=target)
    report(f"{name}: largest difference from SuperLU / rms", np.nanmax(abs(eta - expected)) / expected.std())
    report(f"{name}: peak MB for eight maps", peak / 1e6)


def main() -> None:
    square = np.ones((64, 63), bool)
    compare("square", square, 240, target=3)
    row, column = np.indices((170, 170))
    compare("diagonal shelf", abs(row - column + 6 * np.sin(row / 15)) < 12.5, 240, target=3)
    compare("square", np.ones((160, 157), bool), 48)
    compare("square", np.ones((317, 317), bool), 16)
    ds = slope_maps(square, 96)
    fit_surface(ds, stencil="centred")
    report(
        "centred stencil, 4,032 cells: ms a map",
        best_time(lambda: fit_surface(ds, stencil="centred")) / 0.096,
    )


if __name__ == "__main__":
    main()
