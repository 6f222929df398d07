"""Where and when a profiler lies on a radar's grid, and the values of maps there."""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from velproj.analysis.grid import grid_dims, grid_positions
from velproj.analysis.sea_level import nearest_cell
from velproj.core.errors import InputError, VelprojWarning
from velproj.core.geometry import distance
from velproj.core.points import are_points
from velproj.core.time_axis import epoch_seconds

_SWING = 1000.0  # m: a mooring stays within this of its middle, but for a few stray fixes
_PROBED_MAPS = 200

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Visits:
    """The time of each sample, and its index along each dimension of the grid. A series has none."""

    time: np.ndarray
    cells: dict[str, np.ndarray]

    def of(self, maps: xr.Dataset) -> xr.Dataset:
        """The maps at each visit, on `time`: linear between their times, and NaN in their gaps and beyond."""
        seconds = epoch_seconds(maps["time"].values)
        place = np.interp(epoch_seconds(self.time), seconds, np.arange(seconds.size), np.nan, np.nan)
        inside, place = xr.Variable("visit", np.isfinite(place)), np.nan_to_num(place)
        share = xr.Variable("visit", place % 1)
        maps = maps.drop_vars([name for name in maps.coords if name != "sigma"])
        cells = {dim: xr.Variable("visit", index) for dim, index in self.cells.items()}
        before, after = (
            maps.isel(
                {"time": xr.Variable("visit", step.astype(int)), **cells}, missing_dims="ignore"
            ).compute()
            for step in (np.floor(place), np.ceil(place))
        )
        values = (before + share * (after - before)).where(inside)
        return values.rename(visit="time").assign_coords(time=self.time).transpose("time", ...)

    def within(self, steps: Any) -> "Visits":
        """Some of the visits."""
        return Visits(self.time[steps], {dim: index[steps] for dim, index in self.cells.items()})


def distance_moved(profiles: xr.Dataset) -> float:
    """How far a profiler strays from its middle position, in m; 0 for a mooring."""
    if "lat" not in profiles.variables or "lon" not in profiles.variables:
        return 0.0
    lat, lon = (item.values.ravel() for item in xr.broadcast(profiles["lat"], profiles["lon"]))
    if not np.isfinite(lat + lon).any():
        return 0.0
    away = float(np.nanpercentile(distance(np.nanmedian(lat), np.nanmedian(lon), lat, lon), 98))
    return away if away > _SWING else 0.0


def mooring_cell(maps: xr.Dataset, profiles: xr.Dataset, max_distance_km: float) -> dict[str, int]:
    """The nearest cell that the radar usually sees while the mooring is there."""
    if "lat" not in profiles.variables or "lon" not in profiles.variables:
        raise InputError("The profiles need lat and lon, by which to choose a cell of the surface current.")
    first, last = profiles["time"].values[[0, -1]]
    during = maps["u"].sel(time=slice(first, last))
    during = during if during.sizes["time"] else maps["u"]  # that they do not overlap is said later
    probed = during.isel(time=slice(None, None, -(-during.sizes["time"] // _PROBED_MAPS)))
    seen = probed.count("time").transpose(*(grid_dims(maps) or ())).values
    point = float(profiles["lon"]), float(profiles["lat"])
    cell, away = nearest_cell(maps, point, max_distance_km, seen > seen.max() / 4)
    logger.info("The radar cell lies %.1f km from the mooring.", away / 1e3)
    return cell


def follow_track(
    maps: xr.Dataset, profiles: xr.Dataset, max_distance_km: float
) -> tuple[xr.Dataset, Visits, xr.Dataset]:
    """A ship's profiles, averaged for as long as it stays in one cell and nearest to one time of the maps.

    Returns those means, their places on the grid, and the profiles in them with the number of each `visit`.
    """
    profiles = profiles.sortby("time").reset_coords(
        [name for name in ("lat", "lon") if name in profiles.coords]
    )
    lat, lon = (item.values for item in xr.broadcast(profiles["lat"], profiles["lon"]))
    cell = _cells_under(maps, lat, lon, max_distance_km)
    seconds, map_seconds = (epoch_seconds(ds["time"].values) for ds in (profiles, maps))
    step = np.interp(seconds, map_seconds, np.arange(map_seconds.size), -1, -1).round()
    kept = (cell >= 0) & (step >= 0)
    if not kept.all():
        causes = (
            f"{(cell < 0).sum():,} lie outside the radar's cells or have no position, and "
            f"{((cell >= 0) & ~kept).sum():,} more lie outside its record"
        )
        if not kept.any():
            raise InputError(f"None of the ship's {kept.size:,} profiles can be compared: {causes}.")
        warnings.warn(f"Of the ship's {kept.size:,} profiles, {causes}.", VelprojWarning, stacklevel=5)
    cell, step, seconds = cell[kept], step[kept], seconds[kept]
    is_new = np.append(True, (np.diff(seconds) > 0) & ((np.diff(cell) != 0) | (np.diff(step) != 0)))
    visit = np.cumsum(is_new) - 1
    middle = np.bincount(visit, seconds - seconds[0]) / np.bincount(visit) + seconds[0]
    time = np.round(1000 * middle).astype("datetime64[ms]").astype("datetime64[ns]")
    numbers = [name for name, item in profiles.data_vars.items() if item.dtype.kind in "fiu"]
    profiles = profiles[numbers].isel(time=kept).reset_coords(drop=True)
    means = profiles.assign_coords(time=visit).groupby("time").mean().assign_coords(time=time)
    dims = grid_dims(maps) or ()
    indexes = np.unravel_index(cell[is_new], [maps.sizes[dim] for dim in dims])
    logger.info("The ship's track crosses %d cells, in %d visits.", np.unique(cell).size, time.size)
    return means, Visits(time, dict(zip(dims, indexes, strict=True))), profiles.assign(visit=("time", visit))


def _cells_under(maps: xr.Dataset, lat: np.ndarray, lon: np.ndarray, max_distance_km: float) -> np.ndarray:
    """The flat index of the cell that holds each position, or -1. A separate point has no edges."""
    cell_lat, cell_lon = grid_positions(maps)
    reach = 1e3 * max_distance_km
    if not are_points(maps.dims):
        grids = (cell_lat, cell_lon), (cell_lat.T, cell_lon.T)
        sides = [np.nanmax(distance(a[1:], b[1:], a[:-1], b[:-1])) for a, b in grids if len(a) > 1]
        reach = min(reach, np.hypot(sides[0], sides[-1]) / 2) if sides else reach
    placed, known = np.flatnonzero(np.isfinite(cell_lat + cell_lon)), np.isfinite(lat + lon)
    tree = KDTree(_on_sphere(cell_lat.flat[placed], cell_lon.flat[placed]))
    cell = np.full(lat.shape, -1)
    cell[known] = placed[tree.query(_on_sphere(lat[known], lon[known]))[1]]
    return np.where(distance(cell_lat.flat[cell], cell_lon.flat[cell], lat, lon) <= reach, cell, -1)


def _on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    phi, turn = np.deg2rad(lat, dtype=float), np.deg2rad(lon, dtype=float)
    return np.column_stack([np.cos(phi) * np.cos(turn), np.cos(phi) * np.sin(turn), np.sin(phi)])
