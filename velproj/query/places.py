"""Turning a point or a box into cells of a store's grid, and saying why where there are none."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from velproj.analysis.grid import grid_dims, grid_positions
from velproj.analysis.sea_level import nearest_cell
from velproj.core.errors import ConfigError, InputError
from velproj.core.geometry import distance
from velproj.core.points import are_points
from velproj.settings.base import Box
from velproj.store.store import Store

_POINT_REACH = 5e3  # m: a separate point stands for a radar's cell, whose size is not known


def cell_at(store: Store, group: str, ds: xr.Dataset, point: Sequence[float]) -> dict[str, int]:
    """The cell of a stored group that holds a (longitude, latitude) point, if it has results."""
    lat, lon = grid_positions(ds)
    cell, gap = nearest_cell(ds, point, np.inf)
    row, column = cell.values()
    depth, usable, max_depth = _water(store, group, ds)
    around = np.s_[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    half_diagonal = np.nanmax(distance(lat[around], lon[around], lat[row, column], lon[row, column])) / 2
    if are_points(cell) and gap > _POINT_REACH:
        reason = f"is over {_POINT_REACH / 1e3:g} km from every series (the longitude comes first)"
    elif not are_points(cell) and gap > 1.01 * half_diagonal:
        reason = "is off the grid (the longitude comes first)"
    elif usable[row, column]:
        return cell
    elif depth is not None and not depth[row, column] > 0:
        reason = "is on land" + (", or outside the bathymetry" if np.isnan(depth[row, column]) else "")
    elif depth is not None and depth[row, column] > max_depth:
        reason = f"is in {depth[row, column]:.0f} m of water, deeper than max_depth ({max_depth:g} m)"
    else:
        reason = "is in a cell that has no results"
    other, gap = nearest_cell(ds, point, np.inf, usable)
    at = tuple(other.values())
    raise InputError(
        f"The point {point[0]:g},{point[1]:g} {reason}. The nearest cell with results is "
        f"{lon[at]:.4f},{lat[at]:.4f}, {gap / 1e3:.1f} km away."
    )


def inside_box(ds: xr.Dataset, bbox: Sequence[float], where: str) -> xr.DataArray:
    """Which cells have their centre in a (west, south, east, north) box."""
    try:
        west, south, east, north = TypeAdapter(Box).validate_python(tuple(bbox))
    except ValidationError:
        raise ConfigError(f"A box is west, south, east, north in degrees, not {tuple(bbox)}.") from None
    lat, lon = grid_positions(ds)
    inside = (lat >= south) & (lat <= north) & ((lon - west) % 360 <= east - west)
    if not inside.any():
        raise InputError(
            f"{where} has no cell in the box {tuple(bbox)}: its grid spans "
            f"{np.nanmin(lon):.3f},{np.nanmin(lat):.3f},{np.nanmax(lon):.3f},{np.nanmax(lat):.3f}."
        )
    return xr.DataArray(inside, dims=grid_dims(ds))


def _water(store: Store, group: str, ds: xr.Dataset) -> tuple[np.ndarray | None, np.ndarray, float]:
    """Each cell's depth if it is known, which cells have results, and the depth that results reach to."""
    lat, _ = grid_positions(ds)
    is_projected = group.endswith("projection")
    depth, usable, max_depth = None, np.ones(lat.shape, bool), np.inf
    source = "drag" if group.endswith("drag") else "projection"
    if store.has(source, "depth"):
        depth = store.read(source, ["depth"])["depth"].values
    if is_projected and store.has("climatology/projection"):
        shares = store.read("climatology/projection", ["fraction_accepted_all"])[
            "fraction_accepted_all"
        ].values
        # A climatology that is still to be computed, or is from an earlier grid, says nothing.
        if shares.shape == lat.shape and np.isfinite(shares).any():
            usable = np.isfinite(shares)
    if is_projected:
        max_depth = store.manifest.settings["projection"]["projection"]["max_depth"]
    if "count" in ds and ds["count"].shape == lat.shape:
        usable = ds["count"].values > 0
    elif depth is not None and depth.shape == lat.shape:
        # The radar also sees water that the bathymetry does not cover.
        usable &= ~(depth <= 0) if group == "radar" else (depth > 0) & (depth <= max_depth)
    return depth if depth is not None and depth.shape == lat.shape else None, usable, max_depth
