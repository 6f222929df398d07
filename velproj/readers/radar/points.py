"""Telling series at separate points from lists of a grid's cells, and reading them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.positions import Box, describe_extent, within
from velproj.readers.radar.cf_variables import RadarVariables
from velproj.readers.radar.lattice import find_lattice
from velproj.readers.radar.totals import Fields, GriddedTotals

_MOST_POINTS = 200  # a longer list is taken to be a grid's, which spares the search for its lattice
_FEWEST_CELLS = 5  # with fewer, no cell has four neighbours


def is_series(lat: xr.Variable, lon: xr.Variable, time: xr.Variable) -> bool:
    """Whether these are the fixed positions of one point, or of several that make no grid."""
    if lat.dims != lon.dims or lat.ndim > 1 or set(lat.dims) & set(time.dims):
        return False
    if not lat.ndim:
        return True
    north, east = lat.values.astype(float), lon.values.astype(float)
    # A file of one time may be a sparse map among full ones.
    if time.size < 2 or not 0 < lat.size <= _MOST_POINTS or not np.isfinite(north + east).all():
        return False
    return lat.size < _FEWEST_CELLS or find_lattice(north, east, None) is None


def read_series(
    variable: Callable[[str], xr.Variable],
    chosen: RadarVariables,
    axes: tuple[xr.Variable, xr.Variable, xr.Variable],
    box: Box | None,
    source: object,
    common: dict[str, Any],
) -> GriddedTotals:
    """The points in the box as one row, in the file's order. `axes` are the time, latitude and longitude."""
    time, lat, lon = axes
    north, east = (np.atleast_1d(position.values).astype(float) for position in (lat, lon))
    if not ((np.abs(north) <= 90) & (np.abs(east) <= 720)).all():
        raise InputError(
            f"{source}: the position is missing or is not in degrees. Name the right variables in "
            "[radar] columns."
        )
    kept = np.flatnonzero(np.broadcast_to(within(north, east, box), north.shape))
    time_dim, point_dim = (*time.dims, "one time")[0], (*lat.dims, "one point")[0]

    def read(maps: np.ndarray, rows: slice, columns: slice) -> Fields:
        # One stretch of the file is much quicker to read than a list of its times.
        first, stop = int(maps.min()), int(maps.max()) + 1

        def load(name: str) -> np.ndarray:
            stretch = variable(name).isel({time_dim: slice(first, stop)}, missing_dims="ignore")
            values = stretch.set_dims({time_dim: stop - first, point_dim: north.size}).values
            return values[maps - first][:, None, kept[columns]]

        return chosen.read(load, True, common["dropped"])

    return GriddedTotals(
        lat=north[None, kept],
        lon=east[None, kept],
        extent=describe_extent(north, east),
        read=read,
        is_series=True,
        **common,
    )
