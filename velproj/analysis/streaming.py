"""What the analyses of a long record share before and after their reduction."""

from collections.abc import Sequence
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.core.errors import InputError


def in_time_order(ds: xr.Dataset, purpose: str) -> tuple[xr.Dataset, np.ndarray]:
    """The dataset with rising times, and those as seconds since 1970."""
    seconds = seconds_since_epoch(ds, purpose)
    if "time" not in ds.dims or len(seconds) < 2:
        raise InputError(
            f"{purpose} needs a series along a dimension named time, but has {seconds.size} steps."
        )
    for name, variable in ds.data_vars.items():
        if "time" not in variable.dims or variable.dtype.kind not in "fiu":
            raise InputError(f"{purpose} needs {name} as real numbers along time.")
    if (np.diff(seconds) < 0).any():
        order = np.argsort(seconds, kind="stable")
        return ds.isel(time=order), seconds[order]
    return ds, seconds


def without_time(field: xr.DataArray) -> dict[Any, xr.Variable]:
    """The coordinates of a field that do not vary in time."""
    return {name: coord.variable for name, coord in field.coords.items() if "time" not in coord.dims}


def cell_coordinates(ds: xr.Dataset, names: list[str], result: xr.Dataset) -> dict[str, xr.Variable]:
    """Those of the named variables that describe the result's cells, averaged if they vary in time."""
    found = {name: ds[name].variable for name in names if name in ds.variables and name not in ds.dims}
    found = {name: item.mean("time") if "time" in item.dims else item for name, item in found.items()}
    return {name: item for name, item in found.items() if set(item.dims) <= set(result.dims)}


def as_dask(values: np.ndarray | da.Array) -> da.Array:
    """The values as a Dask array, without hashing or copying those that are in memory."""
    if isinstance(values, da.Array):
        return values
    name, chunks = f"array-{uuid4().hex}", [(size,) for size in values.shape]
    return da.Array({(name, *(0,) * values.ndim): values}, name, tuple(chunks), dtype=values.dtype)


def by_cell(fields: Sequence[np.ndarray], cell_axes: int) -> np.ndarray:
    """Fields on (time, *cells, *others) as one array on (cell, field, *others, time)."""
    steps, cells, others = (
        len(fields[0]),
        fields[0].shape[1 : 1 + cell_axes],
        fields[0].shape[1 + cell_axes :],
    )
    # Left to itself, np.stack would keep time as the slowest axis, and every sum along it would be slow.
    values = np.empty((*cells, len(fields), *others, steps), np.result_type(*fields))
    np.stack([np.moveaxis(field, 0, -1) for field in fields], axis=cell_axes, out=values)
    return values.reshape(int(np.prod(cells)), len(fields), *others, steps)


def like_input(result: xr.Dataset, *inputs: xr.Dataset) -> xr.Dataset:
    """The lazy result, computed here and now unless an input was lazy."""
    if any(variable.chunks for ds in inputs for variable in ds.data_vars.values()):
        return result
    return result.compute(scheduler="threads")
