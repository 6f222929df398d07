"""What is read off fitted sea level: differences between points, and departures from the daily mean."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.entry import keeps_labels, takes_datasets
from velproj.analysis.grid import grid_dims, grid_positions
from velproj.core.errors import ConfigError, InputError
from velproj.core.geometry import distance
from velproj.core.time_axis import usual_step
from velproj.core.variables import describe
from velproj.core.variables.surface import VARIABLES

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

_DAY = 86_400


def nearest_cell(
    ds: xr.Dataset,
    point: Sequence[float],
    max_distance_km: float | None = None,
    usable: np.ndarray | None = None,
) -> tuple[dict[str, int], float]:
    """The index of the usable cell nearest to a (lon, lat) point, and its distance in m.

    By default the point may lie no further from it than one and a half times the grid's spacing.
    """
    lat, lon = grid_positions(ds)
    if np.shape(point) != (2,) or not (np.isfinite(point).all() and abs(point[1]) <= 90):
        raise ConfigError(f"A position is (longitude, latitude) in degrees, not {point!r}.")
    distances = np.nan_to_num(distance(lat, lon, point[1], point[0]), nan=np.inf)
    if usable is not None:
        distances[~usable] = np.inf
    row, column = np.unravel_index(np.argmin(distances), lat.shape)
    if np.isinf(distances[row, column]):
        raise InputError("The grid has no cell with data. Check the period, and that the run has finished.")
    if max_distance_km is not None:
        max_distance = 1e3 * max_distance_km
    else:
        steps = [distance(a[1:], b[1:], a[:-1], b[:-1]) for a, b in ((lat, lon), (lat.T, lon.T))]
        max_distance = 1.5 * max((float(np.nanmedian(step)) for step in steps if step.size), default=0.0)
    if distances[row, column] > max_distance:
        raise InputError(
            f"The cell nearest to longitude {point[0]:g}, latitude {point[1]:g} is "
            f"{distances[row, column] / 1e3:.1f} km away, at {lon[row, column]:.4f}, {lat[row, column]:.4f}. "
            f"Give the longitude first, or raise the maximum distance above {max_distance / 1e3:.1f} km."
        )
    return dict(zip(grid_dims(ds) or (), (int(row), int(column)), strict=True)), float(distances[row, column])


@takes_datasets
def level_difference(
    ds: xr.Dataset, first: Sequence[float], second: Sequence[float], *, max_distance_km: float | None = None
) -> xr.Dataset:
    """The fitted sea level at one point less that at another, with its error bar (Marmorino et al. 2004).

    Args:
        ds: The result of `fit_surface`, or a store's projection group.
        first, second: (longitude, latitude) in degrees. Each is taken to its nearest cell.
        max_distance_km: How far that cell may be. By default, one and a half times the grid's spacing.

    Returns:
        `level_difference` and `level_difference_error` in m. Both are NaN whenever either cell is in a gap or
        the two lie in different patches. The error bar is the mean relative error of the cells between the
        points, times the map's rms slope, times the distance. The cells used are in the attributes.
    """
    require(ds, ["eta", "eta_patch", "eta_relative_error", "slope_rms", "lat", "lon"], "A level difference")
    a, b = (nearest_cell(ds, point, max_distance_km)[0] for point in (first, second))
    if a == b:
        raise InputError(
            f"{tuple(first)} and {tuple(second)} fall in the same cell. Choose points further apart."
        )
    lat, lon = grid_positions(ds)
    ends = [(float(lon[*cell.values()]), float(lat[*cell.values()])) for cell in (a, b)]
    separation = float(distance(*ends[0][::-1], *ends[1][::-1]))

    count = max(abs(a[dim] - b[dim]) for dim in a) + 1
    line = {
        dim: xr.DataArray(np.linspace(a[dim], b[dim], count).round().astype(int), dims="path") for dim in a
    }
    on_line = ds[["eta", "eta_patch", "eta_relative_error"]].isel(line)
    on_line = on_line.drop_vars([name for name in on_line.coords if "path" in on_line[name].dims])
    start, end = on_line.isel(path=0), on_line.isel(path=-1)
    joined = (start["eta_patch"] == end["eta_patch"]) & (start["eta_patch"] > 0)
    result = xr.Dataset(
        {
            "level_difference": start["eta"] - end["eta"],
            "level_difference_error": on_line["eta_relative_error"].mean("path")
            * ds["slope_rms"]
            * separation,
        }
    ).where(joined)
    return describe(result, VARIABLES).assign_attrs(
        first_cell=ends[0], second_cell=ends[1], separation=separation
    )


@keeps_labels
def remove_daily_mean(data: Data, *, min_coverage: float = 0.75) -> Data:
    """Each cell less its mean over the UTC day, which leaves mostly the tide (Marmorino et al. 2004, 5.2).

    Args:
        data: An array on `time`, such as `eta`, or a dataset. In a dataset, `eta`, the slopes and the
            currents are treated and the rest is left as it is.
        min_coverage: A cell is NaN on days when it has less than this fraction of a full day's samples,
            because a part of a day does not average the tide out.
    """
    if not 0 <= min_coverage <= 1:
        raise ConfigError(f"min_coverage = {min_coverage!r} must be a fraction between 0 and 1.")
    seconds = seconds_since_epoch(data, "Removing the daily mean")
    if np.unique(seconds).size < 2:
        raise InputError("Removing the daily mean needs at least two times.")
    if isinstance(data, xr.Dataset):
        known = ["eta", "slope_x", "slope_y", "u", "v", "mean_u", "mean_v", "level_difference"]
        names = [name for name in known if name in data.data_vars]
        if not names:
            raise InputError(f"The dataset has none of {', '.join(known)}. Pass the variable itself.")
        return data.assign({name: remove_daily_mean(data[name], min_coverage=min_coverage) for name in names})

    day = xr.DataArray((seconds // _DAY).astype(np.int64), dims="time", name="day")
    needed = min_coverage * _DAY / usual_step(np.unique(seconds))
    days = data.groupby(day)
    mean = days.mean().where(days.count() >= needed)
    anomaly = data - mean.sel(day=day).drop_vars("day")
    attrs = {key: value for key, value in data.attrs.items() if key != "standard_name"}
    anomaly.attrs = attrs | {
        "long_name": f"{attrs.get('long_name', data.name or 'value')} less its daily mean"
    }
    return anomaly
