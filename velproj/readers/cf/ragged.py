"""Profiles in each of the CF layouts, brought to one: a dimension of profiles and one of levels."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from velproj.core.errors import InputError
from velproj.readers.cf.names import is_called, standard_name
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.netcdf_stores import on_demand

_LEVEL = "level_of_profile"


def sample_owners(ds: xr.Dataset, source: object) -> dict[Hashable, tuple[Hashable, np.ndarray]]:
    """For each ragged dimension: that of its instances, and the instance of each sample, or -1."""
    found: dict[Hashable, tuple[Hashable, np.ndarray]] = {}
    for name, item in ds.variables.items():
        counted, instances = (item.attrs.get(f"{kind}_dimension") for kind in ("sample", "instance"))
        if item.ndim != 1 or item.dtype.kind not in "iuf":
            continue
        if isinstance(counted, str) and counted in ds.dims:
            counts = np.nan_to_num(item.values).clip(0)
            if counts.sum(dtype=float) > ds.sizes[counted] or ds.sizes[counted] > MAX_GRID_CELLS:
                raise InputError(
                    f"{source}: {name} counts more samples than {counted} has, or too many. Check the file."
                )
            owners = np.repeat(np.arange(item.size), counts.astype(int))
            found[counted] = item.dims[0], np.r_[owners, np.full(ds.sizes[counted] - owners.size, -1)]
        elif isinstance(instances, str) and instances in ds.dims:
            index = item.values
            found[item.dims[0]] = (
                instances,
                np.where((index >= 0) & (index < ds.sizes[instances]), index, -1).astype(int),
            )
    return found


def without_lone_instance(ds: xr.Dataset) -> xr.Dataset:
    """Without the dimension of a single station, on which SeaDataNet and others put even the time."""
    for item in ds.variables.values():
        if item.dtype.kind == "M" and item.ndim == 2 and item.shape[0] == 1 and item.shape[1] > 1:
            is_bounds = item.shape[1] == 2 and any(
                other.dtype.kind == "M" and other.dims == item.dims[:1] for other in ds.variables.values()
            )
            if not is_bounds:
                return ds.isel({item.dims[0]: 0})
    return ds


def as_profiles(ds: xr.Dataset, source: object) -> xr.Dataset:
    """Ragged arrays, and lists with a row for each sample, padded with NaN. Other layouts stay."""
    ds = without_lone_instance(ds)
    ragged = sample_owners(ds, source)
    # The stations of a series of profiles are ragged too. Each profile takes its station's values.
    for dim in [dim for dim in ragged if any(instances == dim for instances, _ in ragged.values())]:
        stations, owners = ragged.pop(dim)
        ds = ds.drop_indexes([stations], errors="ignore").isel({stations: xr.Variable(dim, owners.clip(0))})
    timed = {dim for item in ds.variables.values() if item.dtype.kind == "M" for dim in item.dims}
    if ragged:
        ragged = {dim: own for dim, own in ragged.items() if own[0] in timed}  # others are series
    else:
        ds, ragged = _from_rows(ds)
    return _padded(ds, ragged, source) if ragged else ds


def _from_rows(ds: xr.Dataset) -> tuple[xr.Dataset, dict[Hashable, tuple[Hashable, np.ndarray]]]:
    """ERDDAP's layout, in which the rows of one time and place are a profile."""
    if len(ds.dims) != 1:
        return ds, {}
    (dim,) = ds.dims
    rows = {name: item for name, item in ds.variables.items() if item.ndim and item.dtype.kind in "iufM"}
    times = [name for name, item in rows.items() if item.dtype.kind == "M"]
    has_levels = any(
        standard_name(item) in ("depth", "altitude", "sea_water_pressure")
        or is_called(name, "z|dep(th|h)|pres(sure)?")
        for name, item in rows.items()
    )
    if not (times and has_levels) or ds.sizes[dim] > MAX_GRID_CELLS:
        return ds, {}
    shared = [*times[:1], *(name for name in rows if is_called(name, "lat(itude)?|lon(gitude)?"))]
    keys = pd.DataFrame({name: rows[name].values for name in shared})
    owners = keys.groupby(shared, sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(owners, return_index=True)[1]
    if 2 * first.size > owners.size:
        return ds, {}
    own = {
        name: xr.Variable("one_profile", rows[name].values[first], rows[name].attrs, rows[name].encoding)
        for name in shared
    }
    return ds.drop_vars(shared).assign(own), {dim: ("one_profile", owners)}


def _padded(
    ds: xr.Dataset, ragged: dict[Hashable, tuple[Hashable, np.ndarray]], source: object
) -> xr.Dataset:
    """Each ragged dimension counts the same levels: the World Ocean Database has one for each variable."""
    width = max(np.bincount(owners[owners >= 0]).max(initial=1) for _, owners in ragged.values())
    padded = {}
    for dim, (instances, owners) in ragged.items():
        if ds.sizes[instances] * width > MAX_GRID_CELLS:
            raise InputError(
                f"{source}: {ds.sizes[instances]:,} profiles of up to {width:,} levels are over the limit of "
                f"{MAX_GRID_CELLS:,} values. Download a smaller region or period."
            )
        rows = np.flatnonzero(owners >= 0)
        index = np.full((ds.sizes[instances], width), -1)
        index[owners[rows], pd.Series(rows).groupby(owners[rows]).cumcount().to_numpy()] = rows
        for name, item in ds.variables.items():
            if item.dims == (dim,) and item.dtype.kind != "M":
                padded[name] = xr.Variable(
                    (instances, _LEVEL), _samples_at(item, index), item.attrs, item.encoding
                )
    return ds.drop_dims(list(ragged)).assign(padded)


def _samples_at(item: xr.Variable, index: np.ndarray) -> indexing.LazilyIndexedArray:
    """The samples at these indices, blank at -1. They are read on demand, since a file has many variables."""
    dtype = np.result_type(item.dtype, np.float32) if item.dtype.kind in "iufb" else item.dtype
    blank = np.array([np.nan if dtype.kind == "f" else ""], dtype)
    return on_demand(
        index.shape, dtype, lambda key: np.concatenate([item.values.astype(dtype), blank])[index[key]]
    )
