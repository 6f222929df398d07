"""The grid of a NetCDF file, turned so that rows run north and columns east, and cut to the box."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.positions import (
    Box,
    continuous_longitude,
    describe_extent,
    within,
    within_latitudes,
    within_longitudes,
)

_SAME = 1e-5  # degrees


@dataclass(frozen=True)
class GridWindow:
    """Where the rows and columns in the box lie in the file, and their positions (axes, or 2-D)."""

    dims: tuple[Hashable, Hashable]
    rows: np.ndarray
    columns: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    extent: str


def find_layout(lat: xr.Variable, lon: xr.Variable, box: Box | None, source: object) -> GridWindow:
    """The layout of positions that together span two dimensions."""
    sizes = {**lat.sizes, **lon.sizes}
    row_dim, column_dim = sizes
    if sizes[row_dim] * sizes[column_dim] > MAX_GRID_CELLS and (box is None or lat.ndim + lon.ndim > 2):
        raise InputError(
            f"{source}: the grid has {sizes[row_dim]} x {sizes[column_dim]} cells; the limit is "
            f"{MAX_GRID_CELLS:,}. Cut the file, or set bbox."
        )
    if lat.ndim == lon.ndim == 1:
        north, east = _checked(lat.values, lon.values, source)
        return _on_axes((row_dim, column_dim), north, east, box, source)
    north, east = _checked(lat.set_dims(sizes).values, lon.set_dims(sizes).values, source)
    north, east = _completed(north, source), _completed(east, source)
    if _northward(north, east, 1) ** 2 > _northward(north, east, 0) ** 2:
        north, east, row_dim, column_dim = north.T, east.T, column_dim, row_dim
    if np.ptp(north, axis=1).max() < _SAME and np.ptp(east, axis=0).max() < _SAME:
        return _on_axes((row_dim, column_dim), north[:, 0], east[0], box, source)
    inside = within(north, east, box)
    rows, columns = _spanned(inside.any(axis=1)), _spanned(inside.any(axis=0))
    rows = rows[:: -1 if _northward(north, east, 0) < 0 else 1]
    columns = columns[:: -1 if np.diff(east, axis=1).sum() < 0 else 1]
    window = np.ix_(rows, columns)
    return GridWindow(
        (row_dim, column_dim), rows, columns, north[window], east[window], describe_extent(north, east)
    )


def _checked(lat: np.ndarray, lon: np.ndarray, source: object) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(invalid="ignore"):
        lat, lon = lat.astype(float), lon.astype(float)
    if not (np.isfinite(lat).any() and np.isfinite(lon).any()):
        raise InputError(f"{source}: the latitudes or longitudes are all missing. Download it again.")
    if np.nanmax(np.abs(lat)) > 90 or np.nanmax(np.abs(lon)) > 720:
        raise InputError(
            f"{source}: the positions span {describe_extent(lat, lon)}, which are not degrees. "
            "Name the right ones in [radar] columns."
        )
    return lat, continuous_longitude(lon)


def _on_axes(
    dims: tuple[Hashable, Hashable], lat: np.ndarray, lon: np.ndarray, box: Box | None, source: object
) -> GridWindow:
    extent = describe_extent(lat, lon)
    rows, columns = np.flatnonzero(within_latitudes(lat, box)), np.flatnonzero(within_longitudes(lon, box))
    lon = lon.copy()
    lon[columns] = continuous_longitude(lon[columns])
    rows, columns = rows[np.argsort(lat[rows])], columns[np.argsort(lon[columns])]
    if not (np.diff(lat[rows]).all() and np.diff(lon[columns]).all()):
        raise InputError(f"{source}: a latitude or longitude is repeated along its axis. Download it again.")
    return GridWindow(dims, rows, columns, lat[rows], lon[columns], extent)


def _northward(lat: np.ndarray, lon: np.ndarray, axis: int) -> float:
    """The cosine of the angle between north and that axis."""
    north = np.diff(lat, axis=axis).sum()
    east = np.diff(lon, axis=axis).sum() * np.cos(np.deg2rad(lat.mean()))
    return float(north / (np.hypot(north, east) or 1))


def _spanned(used: np.ndarray | np.bool) -> np.ndarray:
    index = np.flatnonzero(used)
    return np.arange(index[0], index[-1] + 1) if index.size else index


def _completed(position: np.ndarray, source: object) -> np.ndarray:
    """Positions that the file masks, as over land, filled in by a smooth surface through the rest."""
    missing = np.isnan(position)
    if not missing.any():
        return position
    row, column = np.meshgrid(*(np.linspace(-1, 1, size) for size in position.shape), indexing="ij")
    for degree in (3, 2, 1):
        powers = [(up, across) for up in range(degree + 1) for across in range(degree + 1 - up)]
        terms = np.stack([row**up * column**across for up, across in powers], axis=-1)
        coefficients, _, rank, _ = np.linalg.lstsq(terms[~missing], position[~missing])
        if rank == len(powers):
            return np.where(missing, terms @ coefficients, position)
    raise InputError(f"{source}: too few cells have a position to make a grid. Download it again.")
