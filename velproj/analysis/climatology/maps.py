"""What needs a whole map: the shelf's direction, the mean surface, and sums over the area."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from velproj.analysis.climatology.projected import SHELF_DIRECTION
from velproj.analysis.grid import grid_dims, grid_positions
from velproj.analysis.surface import fit_surface
from velproj.core.geometry import offset
from velproj.core.variables.climatology import VARIABLES

_SHELF_SCALE = 10e3  # m: the depth is smoothed over this, so that shoals do not turn the shelf


def _steps(ds: xr.Dataset) -> np.ndarray:
    """The metres east and north from one cell to the next, on (row or column, east or north, *grid)."""
    lat, lon = grid_positions(ds)
    steps = []
    for axis in (0, 1):
        ends = [
            (lat.take(at, axis), lon.take(at, axis))
            for at in (range(lat.shape[axis] - 1), range(1, lat.shape[axis]))
        ]
        links = np.array(offset(*ends[0], *ends[1]))
        padded = np.concatenate([links.take([0], axis + 1), links, links.take([-1], axis + 1)], axis + 1)
        steps.append((np.delete(padded, 0, axis + 1) + np.delete(padded, -1, axis + 1)) / 2)
    return np.array(steps)


def _signed_area(steps: np.ndarray) -> np.ndarray:
    (row_x, row_y), (column_x, column_y) = steps
    return row_x * column_y - row_y * column_x


@np.errstate(divide="ignore", invalid="ignore")
def _along_contours(depth: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Degrees clockwise from north, with deep water on the right."""
    ((row_x, row_y), (column_x, column_y)), area = steps, _signed_area(steps)
    # The logarithm keeps a shelf break from outweighing all the shelf.
    by_row, by_column = np.gradient(np.log1p(depth.astype(float).clip(0)))
    parts = (by_row * column_y - by_column * row_y) / area, (by_column * row_x - by_row * column_x) / area
    width = max(_SHELF_SCALE / np.sqrt(np.nanmedian(np.abs(area))), 1)
    east, north = (gaussian_filter(np.nan_to_num(part, posinf=0, neginf=0), width) for part in parts)
    angle = (np.rad2deg(np.arctan2(east, north)) - 90) % 360
    return np.where(np.hypot(east, north) > 0, angle, np.nan).astype(np.float32)


def has_maps(ds: xr.Dataset) -> bool:
    """Whether the cells make a grid with two or more in each direction."""
    dims = grid_dims(ds) if {"lat", "lon"} <= ds.variables.keys() else None
    return dims is not None and min(ds.sizes[dim] for dim in dims) > 1


def site(ds: xr.Dataset, direction: float | None) -> dict[str, xr.Variable]:
    """What does not change in time: the along-shelf direction where it can be had, and each cell's area."""
    found = {} if direction is None else {SHELF_DIRECTION: xr.Variable((), np.float32(direction))}
    if has_maps(ds):
        dims, steps = grid_dims(ds), _steps(ds)
        assert dims
        found["cell_area"] = xr.Variable(dims, np.abs(_signed_area(steps)).astype(np.float32))
        if direction is None and "depth" in ds.variables and set(ds["depth"].dims) == set(dims):
            depth = ds["depth"].variable.transpose(*dims)
            angle = partial(_along_contours, steps=steps)
            data = (
                depth.data.rechunk(-1).map_blocks(angle, meta=np.empty((0, 0), "f4"))
                if depth.chunks
                else angle(depth.values)
            )
            found[SHELF_DIRECTION] = xr.Variable(dims, data)
    for name, variable in found.items():
        variable.attrs = VARIABLES[name].attrs(variable.dtype)
    return found


def of_maps(means: xr.Dataset) -> dict[str, xr.Variable]:
    """The surface that fits the mean slopes, and the dissipation summed over the cells that have one."""
    dims, found = grid_dims(means), {}
    if {"eta_mean", "slope_x_mean", "slope_y_mean"} <= means.variables.keys():
        # A mean of few samples is a poor one.
        weak = means["slope_x_count"].astype(np.float32).clip(1) ** -0.5
        slopes = {f"slope_{axis}": means[f"slope_{axis}_mean"] for axis in "xy"}
        fitted = fit_surface(xr.Dataset(slopes | {f"{name}_error": weak for name in slopes}))["eta"].variable
        found["eta_mean"] = xr.Variable(fitted.dims, fitted.data, VARIABLES["eta_mean"].attrs(fitted.dtype))
    if "dissipation_mean" in means.variables:
        area = means["cell_area"].where(means["dissipation_mean"].notnull())
        totals = {"dissipation_area": area} | {
            f"dissipation_total{ending}": area * means[name]
            for ending, name in (
                ("", "dissipation_mean"),
                ("_sem", "dissipation_sem"),
                ("_method_error", "dissipation_method_error"),
            )
            if name in means.variables
        }
        for name, values in totals.items():
            total = values.astype(float).sum(dims, min_count=1).astype(np.float32).variable
            found[name] = xr.Variable(total.dims, total.data, VARIABLES[name].attrs(total.dtype))
    return found
