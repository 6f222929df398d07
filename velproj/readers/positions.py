"""Positions in gridded files: testing them against a box, and reading a window."""

import itertools
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from velproj.core.constants import EARTH_RADIUS
from velproj.core.errors import ConfigError
from velproj.core.geometry import wrap_longitude
from velproj.settings import base

Box = tuple[float, float, float, float]

_EDGE = 2e-5  # degrees: a single-precision position on the edge of a box is inside it


def checked_box(box: object) -> Box | None:
    """A function's `bbox` argument, held to the same rules as the config's."""
    try:
        return None if box is None else TypeAdapter(base.Box).validate_python(box)
    except ValidationError as error:
        raise ConfigError(f"bbox: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None


def continuous_longitude(lon: np.ndarray) -> np.ndarray:
    """Longitudes between -180 and 180; those of a region across the date line run on past 180."""
    lon = np.where(np.asarray(lon) == 180, 180, wrap_longitude(lon))
    known = lon[np.isfinite(lon)]
    if known.size and np.ptp(known) > 180 and np.ptp(known % 360) < 180:
        return lon % 360
    return lon


def within_latitudes(lat: np.ndarray, box: Box | None) -> np.ndarray:
    """Which latitudes lie in the box."""
    return np.isfinite(lat) if box is None else (lat >= box[1] - _EDGE) & (lat <= box[3] + _EDGE)


def within_longitudes(lon: np.ndarray, box: Box | None) -> np.ndarray:
    """Which longitudes lie in the box, whichever way round the globe either is counted."""
    return np.isfinite(lon) if box is None else (lon - box[0] + _EDGE) % 360 <= box[2] - box[0] + 2 * _EDGE


def within(lat: np.ndarray, lon: np.ndarray, box: Box | None) -> np.ndarray:
    """Which positions lie in the box."""
    return within_latitudes(lat, box) & within_longitudes(lon, box)


def box_around(lat: np.ndarray, lon: np.ndarray, reach: float = 0.0) -> Box:
    """A box that holds all that lies within `reach` m of the positions."""
    lon, angle = continuous_longitude(lon), reach / EARTH_RADIUS
    south, north = np.nanmin(lat) - np.rad2deg(angle), np.nanmax(lat) + np.rad2deg(angle)
    if max(-south, north) >= 90:
        return -180.0, max(float(south), -90.0), 180.0, min(float(north), 90.0)
    wider = np.rad2deg(np.arcsin(np.sin(angle) / np.cos(np.deg2rad(np.nanmax(np.abs(lat))))))
    return float(np.nanmin(lon) - wider), float(south), float(np.nanmax(lon) + wider), float(north)


def boxes_meet(one: Box, other: Box) -> bool:
    """Whether two boxes have a point in common."""
    across = within_longitudes(np.array(one[0]), other) or within_longitudes(np.array(other[0]), one)
    return bool(across and one[1] <= other[3] and other[1] <= one[3])


def describe_extent(lat: np.ndarray, lon: np.ndarray) -> str:
    """The bounds of the positions, as a config would give them."""
    bounds = (np.nanmin(lon), np.nanmin(lat), np.nanmax(lon), np.nanmax(lat))
    return "[" + ", ".join(f"{bound:.3f}" for bound in bounds) + "]"


def read_window(variable: xr.Variable, indices: Mapping[Hashable, np.ndarray]) -> np.ndarray:
    """The values at those indices, on the dimensions in that order; length 1 where the variable lacks one.

    Reads plain slices, which files serve fastest, and splits them where the indices leap.
    """
    dims = [dim for dim in indices if dim in variable.dims]
    order = [variable.dims.index(dim) for dim in dims]
    wanted = [np.unique(indices[dim]) for dim in dims]
    values = np.empty([len(index) for index in wanted], dtype=variable.dtype)
    for runs in itertools.product(*map(_runs, wanted)):
        parts = [index[run] for index, run in zip(wanted, runs, strict=True)]
        slices = {dim: slice(part[0], part[-1] + 1) for dim, part in zip(dims, parts, strict=True)}
        piece = variable.isel(slices).values.transpose(order)
        for axis, part in enumerate(parts):
            if len(part) < piece.shape[axis]:
                piece = piece.take(part - part[0], axis)
        values[runs] = piece
    for axis, (dim, index) in enumerate(zip(dims, wanted, strict=True)):
        if not np.array_equal(index, indices[dim]):
            values = values.take(np.searchsorted(index, indices[dim]), axis)
    return values.reshape([len(index) if dim in dims else 1 for dim, index in indices.items()])


def _runs(index: np.ndarray) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(index) > 3) + 1), len(index)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges) if stop > start]
