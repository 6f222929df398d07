"""Depth in metres, positive down: at any points, or as the files hold it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from velproj.core.errors import ConfigError, InputError
from velproj.readers.bathymetry.formats import open_surface
from velproj.readers.bathymetry.sign import depth_factor
from velproj.readers.bathymetry.surfaces import SpatialField
from velproj.readers.files import Paths, SourceFile, find_files
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.positions import Box, checked_box, describe_extent
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.tables import from_arguments

_ATTRIBUTES = {
    "depth": {"units": "m", "standard_name": "sea_floor_depth_below_mean_sea_level", "positive": "down"},
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
}


def open_bathymetry(
    url: Paths,
    *,
    bbox: Box | None = None,
    like: xr.Dataset | xr.DataArray | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read water depth from rasters, meshes or soundings of any known format.

    Args:
        url: A path, URL or glob, or a list of them.
        bbox: West, south, east, north, in degrees. Only what lies in it is read.
        like: A dataset, such as that of `open_radar`, to whose `lat` and `lon` the depth is interpolated.
        storage_options: Options for fsspec.
        options: Other keys of [bathymetry], such as `positive`, `units` and `crs`.

    Returns:
        `depth` in m, positive down and so negative on land, with `lat` and `lon`. A raster comes on
        (lat, lon), or on (y, x) if it is projected; a mesh or soundings on `node`. Tiles of one raster are
        joined, and files that share no grid come as one list of nodes.
    """
    settings = from_arguments(BathymetrySettings, url=url, storage_options=storage_options, **options)
    if like is None:
        return read_bathymetry(settings, bbox=checked_box(bbox))
    known = like.variables if isinstance(like, xr.Dataset) else like.coords
    if bbox is not None or "lat" not in known or "lon" not in known:
        raise ConfigError("like takes a dataset with lat and lon, and no bbox beside it.")
    lat, lon = xr.broadcast(like["lat"], like["lon"])
    depth, used, covers = _sample(settings, lat.values, lon.values)
    if not np.isfinite(depth).any():
        raise InputError(
            f"The bathymetry does not cover {describe_extent(lat.values, lon.values)}: {covers}."
        )
    return _described(
        xr.DataArray(depth, {"lat": like["lat"].variable, "lon": like["lon"].variable}, lat.dims), used
    )


def read_bathymetry(
    settings: BathymetrySettings, *, bbox: Box | None = None, files: list[SourceFile] | None = None
) -> xr.Dataset:
    """`open_bathymetry`, from a section of the config."""
    parts, used, covers = [], [], []
    for file in files or find_files(settings.url, settings.storage_options):
        with open_surface(file, settings) as surface:
            part = surface.window(bbox)
            if part.notnull().any():
                parts.append(part * depth_factor(surface, part.values, settings))
                used.append(surface)
            else:
                covers.append(f"{file} spans {describe_extent(*surface.outline())}")
    if not parts:
        place = f" in the box {list(bbox)}" if bbox else ""
        raise InputError(
            f"The bathymetry has no depth{place}: {'; '.join(covers[:3])}. Change the box or the files."
        )
    return _described(parts[0] if len(parts) == 1 else _joined(parts), used)


def depth_at(settings: BathymetrySettings, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Depth in m at these positions, of any shape: not above zero on land, and NaN where no file reaches.

    Each point takes its depth from the first file that has one there.
    """
    return _sample(settings, lat, lon)[0]


def _sample(
    settings: BathymetrySettings, lat: ArrayLike, lon: ArrayLike
) -> tuple[np.ndarray, list[SpatialField], str]:
    north, east = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
    shape, north, east = north.shape, north.ravel(), east.ravel()
    depth = np.full(north.size, np.nan)
    used: list[SpatialField] = []
    covers = []
    for file in find_files(settings.url, settings.storage_options):
        wanted = np.flatnonzero(np.isnan(depth) & np.isfinite(north + east))
        if not wanted.size:
            break
        with open_surface(file, settings) as surface:
            values = surface.sample(north[wanted], east[wanted])
            if np.isfinite(values).any():
                depth[wanted] = values * depth_factor(surface, values, settings)
                used.append(surface)
            else:
                covers.append(f"{file} spans {describe_extent(*surface.outline())}")
    return depth.reshape(shape), used, "; ".join(covers[:3])


def _joined(parts: list[xr.DataArray]) -> xr.DataArray:
    if all(part.dims == ("lat", "lon") for part in parts):
        lat, lon = (_shared_axis([part[name].values for part in parts]) for name in ("lat", "lon"))
        if lat is not None and lon is not None and lat.size * lon.size <= MAX_GRID_CELLS:
            values = np.full((lat.size, lon.size), np.nan)
            for part in reversed(parts):
                cells = np.ix_(
                    *(
                        np.abs(axis - part[name].values[0]).argmin() + np.arange(part.sizes[name])
                        for name, axis in (("lat", lat), ("lon", lon))
                    )
                )
                values[cells] = np.where(part.isnull(), values[cells], part)
            return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))
    flat = [[item.values.ravel() for item in xr.broadcast(part, part["lat"], part["lon"])] for part in parts]
    depth, north, east = np.concatenate(flat, axis=1)
    known = np.isfinite(depth)
    return xr.DataArray(depth[known], {"lat": ("node", north[known]), "lon": ("node", east[known])}, "node")


def _shared_axis(axes: list[np.ndarray]) -> np.ndarray | None:
    """The regular axis of which each of these is a stretch, if there is one."""
    longest = max(axes, key=len)
    if len(longest) < 2:
        return None
    step, first = np.ptp(longest) / (len(longest) - 1), min(axis[0] for axis in axes)
    for axis in axes:
        index = (axis - first) / step
        if np.abs(index - round(index[0]) - np.arange(len(axis))).max() > 0.05:
            return None
    return first + step * np.arange(round((max(axis[-1] for axis in axes) - first) / step) + 1)


def _described(depth: xr.DataArray, used: list[Any]) -> xr.Dataset:
    ds = depth.to_dataset(name="depth").copy()
    for name, attrs in _ATTRIBUTES.items():
        ds[name].attrs = dict(attrs)
    ds.attrs["source_format"] = ", ".join(dict.fromkeys(surface.format for surface in used))
    notes = (
        f"{surface.source}: {note}" if len(used) > 1 else note for surface in used for note in surface.notes
    )
    ds.attrs["reading_notes"] = "\n".join(notes)
    return ds
