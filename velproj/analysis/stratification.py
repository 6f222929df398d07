"""The background stratification of a projection, from the temperature and salinity in its dataset."""

import warnings
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.core.errors import InputError, VelprojWarning
from velproj.kernels.daily import MAX_GAP, mid_months, on_days
from velproj.kernels.layers import LAYERS, layer_frequency
from velproj.readers.cf.levels import level_depths, level_fractions
from velproj.readers.seawater import Seawater
from velproj.readers.units import to_si

__all__ = ["LAYERS", "label_layers", "squared_frequency"]

_PURPOSE = "The stratification"
_UNIFORM = {"temperature": 10.0, "salinity": 35.0}
_LEVELS = ("z", "cast_depth", "sigma")
_ON_CELLS = ("u", "v", "depth", "lat", "lon", "stress_x", "stress_y")
_DAYS_AT_ONCE = 64  # bounds how much of a lazy record one task holds


def squared_frequency(ds: xr.Dataset, days: np.ndarray) -> xr.DataArray | None:
    """The squared buoyancy frequency on each day, in LAYERS equal layers of the water depth.

    Args:
        ds: `depth` (m), and `temperature` and `salinity` on `z`, `cast_depth` or `sigma`. They may also be on
            `time`, `month` or a dated `cast`, and on the dimensions of the cells. If `depth` varies in time,
            a profile is divided by the mean depth of its own day.
        days: The days wanted, as datetime64[D].

    Returns:
        N^2 in s-2 on `day`, `layer` (the top one first) and the cells' dimensions, NaN where it is not given.
        If nothing varies in time, `day` has one entry and no coordinate. None if there are no profiles.
    """
    fields = _fields(ds)
    if fields is None:
        return None
    require(ds, ["depth"], _PURPOSE)
    days = np.asarray(days).astype("datetime64[D]")
    water = Seawater.of(fields[0].attrs, fields[1].attrs, _PURPOSE)
    dims = list(dict.fromkeys(fields[0].dims + fields[1].dims))
    along = _time_dim(ds, dims)
    name, vertical = _vertical(ds, dims, along)
    levels = ds.variables[name]
    profiles = [*fields, xr.Variable(levels.dims, _level_values(name, levels))]
    depth = _water_depth(ds, vertical)

    if along is None:
        sampled = days if "time" in depth.dims else None
    else:
        index, sampled = _samples(ds, along, days)
        profiles = [_take(item, along, index) for item in profiles]
    if sampled is not None and "time" in depth.dims:
        depth = _depth_on(depth, _dates(ds, "time"), sampled)
    result = xr.apply_ufunc(
        partial(_layers, water, name == "sigma"),
        *(_whole(item.set_dims({vertical: ds.sizes[vertical], **item.sizes}), vertical) for item in profiles),
        depth,
        input_core_dims=[[vertical]] * 3 + [[]],
        output_core_dims=[["layer"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"layer": LAYERS}},
    )
    if sampled is None:
        return label_layers(result.set_dims(("day", *result.dims)), None)
    if along is None:
        return label_layers(_renamed(result, "sample", "day"), days)
    return label_layers(_daily(result, sampled, days), days)


def label_layers(values: xr.Variable, days: np.ndarray | None) -> xr.DataArray:
    """N^2 with its dimensions in order, its days and its attributes."""
    return xr.DataArray(
        values.transpose("day", "layer", ...),
        {} if days is None else {"day": days.astype("datetime64[ns]")},
        name="squared_buoyancy_frequency",
        attrs={"units": "s-2", "standard_name": "square_of_brunt_vaisala_frequency_in_sea_water"},
    )


def _layers(
    water: Seawater,
    is_sigma: bool,
    temperature: np.ndarray,
    salinity: np.ndarray,
    levels: np.ndarray,
    depth: np.ndarray,
) -> np.ndarray:
    depth = np.where(depth > 0, depth, np.nan).astype(float)
    levels = levels * depth[..., None] if is_sigma else levels
    return layer_frequency(levels, water.density(levels, temperature, salinity), depth)


def _fields(ds: xr.Dataset) -> list[xr.Variable] | None:
    """Temperature and salinity, with a uniform one in place of one that is absent."""
    given = {name: ds.variables[name] for name in _UNIFORM if name in ds.variables}
    for name, variable in given.items():
        if variable.dtype.kind not in "fiu":
            raise InputError(f"{_PURPOSE} needs numbers in {name}, but it holds {variable.dtype} values.")
    flat = {*_cell_dims(ds), "time", "month", "cast"} - set(_LEVELS)
    layered = [name for name, variable in given.items() if set(variable.dims) - flat]
    if given and not layered:
        _warn(f"There are no levels in {' or '.join(given)}, so no stratification is taken from the dataset.")
    if not layered:
        return None
    for name in _UNIFORM.keys() - layered:
        value = "" if name in given else f" at {_UNIFORM[name]:g}"
        _warn(f"Only {layered[0]} is given on levels, so {name} is taken as uniform{value}.")
    return [given.get(name, xr.Variable((), value)) for name, value in _UNIFORM.items()]


def _warn(message: str) -> None:
    warnings.warn(message, VelprojWarning, stacklevel=4)


def _cell_dims(ds: xr.Dataset) -> set[Hashable]:
    dims = {dim for name in _ON_CELLS if name in ds.variables for dim in ds.variables[name].dims}
    return dims - {"depth"}


def _time_dim(ds: xr.Dataset, dims: list[Hashable]) -> Hashable | None:
    found = [dim for dim in dims if dim in ("time", "month", "cast")]
    if len(found) > 1:
        raise InputError(
            f"{_PURPOSE} needs temperature and salinity on one time axis, but they have {found[0]} and "
            f"{found[1]}. Put them on the same."
        )
    return found[0] if found else None


def _vertical(ds: xr.Dataset, dims: list[Hashable], along: Hashable | None) -> tuple[str, Hashable]:
    """The name of the levels, and their dimension."""
    cells = _cell_dims(ds) - set(_LEVELS)
    others = [dim for dim in dims if dim != along and dim not in cells]
    for name in _LEVELS:
        own = set(ds.variables[name].dims) if name in ds.variables else set()
        if len(others) == 1 and others[0] in own and own <= {*dims, *cells} - ({"time"} - {along}):
            return name, others[0]
    raise InputError(
        f"{_PURPOSE} needs temperature and salinity on one coordinate of levels, named z (m) or sigma, and "
        f"otherwise only on time, month, cast or the current's dimensions. They are on "
        f"{', '.join(map(str, dims))}. Rename the levels, and select or interpolate along the rest."
    )


def _level_values(name: str, levels: xr.Variable) -> np.ndarray:
    if levels.dtype.kind not in "fiu":
        raise InputError(f"{_PURPOSE} needs numbers in {name}, but it holds {levels.dtype} values.")
    source = f"{_PURPOSE}: {name}"
    convert = (
        partial(level_fractions, source=source)
        if name == "sigma"
        else partial(level_depths, attrs=levels.attrs, source=source)
    )
    if levels.chunks is None:
        return convert(levels.values)
    return levels.data.map_blocks(convert, dtype=float)


def _water_depth(ds: xr.Dataset, vertical: Hashable) -> xr.Variable:
    depth = ds.variables["depth"]
    if {vertical, "depth", "cast", "month"} & set(depth.dims):
        raise InputError(
            f"{_PURPOSE} needs depth to be that of the water, on time or the cells, but it is on "
            f"{', '.join(map(str, depth.dims))}. Name the levels z."
        )
    depth = depth.to_base_variable()
    return to_si(depth, depth.attrs.get("units") or "m", "length", f"{_PURPOSE}: depth")


def _dates(ds: xr.Dataset, dim: Hashable) -> np.ndarray:
    """The day of each step along a dimension."""
    for name in (dim, "time", "cast_time"):
        variable = ds.variables.get(name)
        if variable is not None and variable.dims == (dim,) and variable.dtype.kind == "M":
            return variable.values.astype("datetime64[D]")
    mend = (
        'Add casts as with ds.merge(casts.set_index(cast="time").reset_coords(drop=True)).'
        if dim == "cast"
        else "Decode them first, with xarray.decode_cf or pandas.to_datetime."
    )
    raise InputError(f"{_PURPOSE} needs dates along {dim}, but there are none. {mend}")


def _samples(ds: xr.Dataset, along: Hashable, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the profiles that may bear on these days, and the day of each."""
    if along == "month":
        months = ds.variables["month"].values if "month" in ds.variables else np.array([0])
        if not np.isin(months, np.arange(1, 13)).all() or np.unique(months).size < months.size:
            raise InputError(f"{_PURPOSE} needs a coordinate month, with distinct numbers from 1 to 12.")
        return mid_months(months, days) if days.size else (np.empty(0, int), days)
    dates = _dates(ds, along)
    index = _near(dates, days)
    return index, dates[index]


def _near(dates: np.ndarray, days: np.ndarray) -> np.ndarray:
    if not days.size:
        return np.empty(0, int)
    return np.flatnonzero((dates >= days.min() - MAX_GAP) & (dates <= days.max() + MAX_GAP))


def _take(variable: xr.Variable, along: Hashable, index: np.ndarray) -> xr.Variable:
    return _renamed(variable.isel({along: index}, missing_dims="ignore"), along, "sample")


def _renamed(variable: xr.Variable, old: Hashable, new: str) -> xr.Variable:
    return xr.Variable([new if dim == old else dim for dim in variable.dims], variable.data)


def _whole(variable: xr.Variable, dim: Hashable) -> xr.Variable:
    return variable if variable.chunks is None else variable.chunk({dim: -1})


def _depth_on(depth: xr.Variable, dates: np.ndarray, sampled: np.ndarray) -> xr.Variable:
    """The mean depth on the day of each sample. The first and the last day serve beyond the record."""
    wanted, member = np.unique(sampled.clip(np.nanmin(dates), np.nanmax(dates)), return_inverse=True)
    return _take(_daily(_renamed(depth, "time", "sample"), dates, wanted), "day", member)


def _daily(values: xr.Variable, sampled: np.ndarray, days: np.ndarray) -> xr.Variable:
    pieces = []
    for part in np.split(days, np.arange(_DAYS_AT_ONCE, days.size, _DAYS_AT_ONCE)):
        near = _near(sampled, part)
        if not near.size:
            sizes = {**{dim: size for dim, size in values.sizes.items() if dim != "sample"}, "day": part.size}
            nothing = xr.Variable((), np.float32(np.nan))
            pieces.append((nothing if values.chunks is None else nothing.chunk()).set_dims(sizes))
            continue
        pieces.append(
            xr.apply_ufunc(
                partial(on_days, sampled=sampled[near], days=part),
                _whole(values.isel(sample=near), "sample"),
                input_core_dims=[["sample"]],
                output_core_dims=[["day"]],
                dask="parallelized",
                output_dtypes=[np.float32],
                dask_gufunc_kwargs={"output_sizes": {"day": part.size}},
            )
        )
    return xr.Variable.concat(pieces, "day")
