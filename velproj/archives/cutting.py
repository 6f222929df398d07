"""Cutting a box from a gridded dataset, and turning it into a NetCDF file."""

import hashlib
import json
import tempfile
import warnings
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError, suggestion
from velproj.readers.cf.places import find_position
from velproj.readers.positions import describe_extent

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "_Unsigned")
_RANGES = ("valid_min", "valid_max", "valid_range", "actual_range")


def find_time(ds: xr.Dataset, source: object) -> xr.DataArray | None:
    """The times along the dataset's time dimension, or None for a field without one."""
    times = {
        str(name): ds[name] for name in ds.variables if ds[name].dtype.kind == "M" and ds[name].ndim == 1
    }
    if len({time.dims for time in times.values()}) > 1:
        raise InputError(
            f"{source}: has several time axes ({', '.join(times)}). Set variables to those of one."
        )
    axes = [time for name, time in times.items() if time.dims == (name,)]
    return next(iter(axes or times.values()), None)


def _find_positions(ds: xr.Dataset, dims: Iterable[Hashable]) -> list[str | None]:
    return [find_position(ds, kind, dims) for kind in ("latitude", "longitude")]


def choose_variables(ds: xr.Dataset, names: list[str] | None, source: object) -> xr.Dataset:
    """The named variables, with the positions and times that a reader needs."""
    if names is None:
        return ds
    for name in names:
        if name not in ds.variables:
            raise InputError(
                f"{source}: has no variable {name!r}. {suggestion(name, map(str, ds.data_vars))}"
            )
    dims = {dim for name in names for dim in ds[name].dims}
    positions = _find_positions(ds, dims)
    times = [name for name in ds.variables if ds[name].dtype.kind == "M" and set(ds[name].dims) <= dims]
    return ds[list(dict.fromkeys([*names, *filter(None, positions), *times]))]


def cut_box(ds: xr.Dataset, bbox: tuple[float, float, float, float], source: object) -> xr.Dataset:
    """The cells in the box and one more each way, so that every point in it can be interpolated."""
    west, south, east, north = bbox
    lat_name, lon_name = _find_positions(ds, ds.dims)
    if lat_name is None or lon_name is None:
        raise InputError(f"{source}: has no latitude and longitude to cut by. Leave out bbox.")
    lat, lon = ds[lat_name].variable.load(), ds[lon_name].variable.load()
    turns = np.floor((lon.values - (west + east) / 2 + 180) / 360)
    near = lon.copy(data=(lon.values - 360 * turns).astype(lon.dtype))  # counted as the box counts them
    windows: dict[Hashable, Any] = {}
    if lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        windows[lat.dims[0]] = np.sort(_along_axis(lat.values, south, north))
        windows[lon.dims[0]] = _along_axis(near.values, west, east)
        if np.any(turns[windows[lon.dims[0]]]):
            near.attrs = {key: value for key, value in near.attrs.items() if key not in _RANGES}
            ds = ds.assign_coords({lon_name: near})
    else:
        inside = (lat >= south) & (lat <= north) & (near >= west) & (near <= east)
        time = find_time(ds, source)
        for dim in set(inside.dims) - set(() if time is None else time.dims):
            hits = np.flatnonzero(inside.any([other for other in inside.dims if other != dim]).values)
            windows[dim] = (
                np.arange(max(hits[0] - 1, 0), min(hits[-1] + 2, ds.sizes[dim])) if hits.size else hits
            )
    if not all(window.size for window in windows.values()):
        extent = describe_extent(lat.values, lon.values)
        raise InputError(f"{source}: covers {extent}, which is outside bbox = {list(bbox)}.")
    return ds.isel({dim: as_slice(window) for dim, window in windows.items()})


def _along_axis(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Indices in ascending order of value, which joins a box across the seam of a global grid."""
    ordered, indices = np.unique(values, return_index=True)
    spacing = 1.01 * np.median(np.diff(ordered)) if ordered.size > 1 else 0.0
    first = max(int(np.searchsorted(ordered, low, side="right")) - 1, 0)
    last = int(np.searchsorted(ordered, high, side="left"))
    ordered, indices = ordered[first : last + 1], indices[first : last + 1]
    return indices[(ordered >= low - spacing) & (ordered <= high + spacing)]


def as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """A slice where the indices allow, which every format reads faster."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if np.all(np.diff(indices) == 1) else indices


def digest(ds: xr.Dataset) -> str:
    """Stands for values and their meaning. Global attributes are left out, since they tell of each update."""
    hashed = hashlib.sha256()
    for name in sorted(ds.variables, key=str):
        variable = ds[name].variable
        hashed.update(
            repr((name, variable.dims, variable.shape, sorted(_plain(variable.attrs).items()))).encode()
        )
        values = variable.values
        hashed.update(values.tobytes() if values.dtype.kind in "biufMm" else repr(values.tolist()).encode())
    return hashed.hexdigest()[:32]


def to_netcdf(ds: xr.Dataset) -> bytes:
    """A compressed NetCDF-4 file. Values are packed as in the source, so their valid ranges still hold."""
    ds = ds.copy()
    ds.attrs, ds.encoding = _plain(ds.attrs), {}
    for variable in ds.variables.values():
        variable.attrs = _plain(variable.attrs)
        source, encoding = variable.encoding, dict[str, Any]()
        if variable.dtype.kind == "M":
            variable.attrs = {key: value for key, value in variable.attrs.items() if key not in _RANGES}
            encoding = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "f8"}
        elif variable.dtype.kind in "iuf":
            encoding = {key: source[key] for key in _PACKING if key in source}
            if "missing_value" in source:
                encoding.setdefault("_FillValue", np.ravel(source["missing_value"])[0])
            if "dtype" in encoding:
                encoding["dtype"] = np.dtype(encoding["dtype"]).newbyteorder("=")
            encoding["zlib"] = variable.ndim > 1
        variable.encoding = encoding
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # about the source's own way of packing
        path = Path(folder, "box.nc")
        ds.to_netcdf(path, engine="netcdf4")
        return path.read_bytes()


def _plain(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Attributes that NetCDF can hold: Zarr's may be any JSON."""

    def fits(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return len({isinstance(item, str) for item in value}) == 1 and all(
                isinstance(item, str | int | float) and not isinstance(item, bool) for item in value
            )
        return not isinstance(value, dict | bool | None)

    return {
        key: value if fits(value) else json.dumps(value)
        for key, value in attrs.items()
        if not str(key).startswith("_")  # NetCDF reserves these
    }
