"""Sums over a long record, taken a stretch of time at a time, so that the record is never in memory."""

from collections.abc import Callable, Sequence
from operator import add
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef

from velproj.analysis.checks import seconds_since_epoch
from velproj.core.errors import InputError

_BYTES_A_TASK = 160e6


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


def as_dask(field: xr.DataArray) -> da.Array:
    """The field's values as a Dask array, without hashing or copying those that are in memory."""
    if field.chunks:
        return field.data
    name, chunks = f"array-{uuid4().hex}", [(size,) for size in field.shape]
    return da.Array({(name, *(0,) * field.ndim): field.values}, name, tuple(chunks), dtype=field.dtype)


def like_input(result: xr.Dataset, *inputs: xr.Dataset) -> xr.Dataset:
    """The lazy result, computed here and now unless an input was lazy."""
    if any(variable.chunks for ds in inputs for variable in ds.data_vars.values()):
        return result
    return result.compute(scheduler="threads")


def sum_over_time(
    function: Callable[..., np.ndarray],
    fields: Sequence[da.Array],
    stretches: Sequence[tuple[slice, Any]],
    length: int,
    *,
    per_cell: Sequence[np.ndarray | da.Array] = (),
    whole_axes: int = 0,
) -> da.Array:
    """Add up function(argument, values, *per_cell) over the (slice of time, argument) in `stretches`.

    The fields are (..., time). The function gets `values` as (cell, field, time) and the `per_cell` arrays,
    which are (...), as (cell,); it returns (cell, length) in float64. The sum is (..., length).
    With `whole_axes`, so many of the last axes before time are not split between tasks or flattened:
    `values` is then (cell, field, *those, time).
    """
    split = fields[0].ndim - 1 - whole_axes
    longest = max(stretch.stop - stretch.start for stretch, _ in stretches)
    a_cell = length + 2 * len(fields) * longest * np.prod(fields[0].shape[split:-1], dtype=int)
    chunks = _cell_chunks(fields[0].chunks[:split], max(1, int(_BYTES_A_TASK / 8 / a_cell)))
    constants = [da.asarray(array).rechunk(chunks) for array in per_cell]
    cell_axes, all_axes = tuple(range(split)), tuple(range(fields[0].ndim))
    terms = []
    for stretch, argument in stretches:
        pieces = [field[..., stretch].rechunk((*chunks, *(-1,) * (whole_axes + 1))) for field in fields]
        terms.append(
            da.blockwise(
                _on_cells,
                (*cell_axes, -1),
                *(item for piece in pieces for item in (piece, all_axes)),
                *(item for constant in constants for item in (constant, cell_axes)),
                new_axes={-1: length},
                meta=np.empty((0,) * (split + 1)),
                function=function,
                argument=argument,
                fields=len(fields),
                split=split,
            )
        )
    return _added(terms)


def _added(terms: list[da.Array]) -> da.Array:
    """The sum of arrays with equal chunks, in pairs.

    Dask would fuse `+` into one task that holds every term at once, and stacking them would copy them all.
    """
    token, like = uuid4().hex, terms[0]
    name = f"sum-{token}"
    layer: dict[Any, Any] = {}
    for index in np.ndindex(like.numblocks):
        keys: list[Any] = [(term.name, *index) for term in terms]
        while len(keys) > 1:
            pairs, odd = zip(keys[::2], keys[1::2], strict=False), keys[len(keys) // 2 * 2 :]
            keys = []
            for pair in pairs:
                keys.append((f"subtotal-{token}", len(layer)))
                layer[keys[-1]] = Task(keys[-1], add, *map(TaskRef, pair))
            keys += odd
        layer[name, *index] = Alias((name, *index), keys[0])
    parents: list[Any] = list(terms)
    return da.Array(HighLevelGraph.from_collections(name, layer, parents), name, like.chunks, meta=like)


def _cell_chunks(chunks: tuple[tuple[int, ...], ...], cells: int) -> tuple[tuple[int, ...], ...]:
    """The same chunks, split from the first axis on until none holds more than so many cells."""
    result = []
    for sizes in reversed(chunks):
        parts = [
            part for size in sizes for part in np.array_split(np.arange(size), max(1, -(-size // cells)))
        ]
        result.append(tuple(len(part) for part in parts))
        cells = max(1, cells // max(1, *result[-1]))
    return tuple(reversed(result))


def _only_chunk(nested: Any) -> np.ndarray:
    """The one chunk in Dask's nested lists. Asking Dask to concatenate them would copy it."""
    return _only_chunk(nested[0]) if isinstance(nested, list) else nested


def _on_cells(
    *chunks: Any, function: Callable[..., np.ndarray], argument: Any, fields: int, split: int
) -> np.ndarray:
    arrays = [_only_chunk(chunk) for chunk in chunks]
    shape = arrays[0].shape
    cells = int(np.prod(shape[:split]))
    values = np.stack(arrays[:fields], axis=split).reshape(cells, fields, *shape[split:])
    sums = function(argument, values, *(np.ravel(array) for array in arrays[fields:]))
    return sums.reshape(*shape[:split], sums.shape[-1])
