"""Labelled arrays to and from the bare ones of a block, and running blocks lazily along time."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.core.errors import InputError
from velproj.core.time_axis import shortest_common_step

# Takes fields, their times in seconds and the steps to return.
BlockFunction = Callable[[Mapping[str, np.ndarray], np.ndarray, slice], Mapping[str, np.ndarray]]
# Each result's type and its number of levels (its second axis), or 0 if it has none.
Outputs = Mapping[str, tuple[np.dtype, int]]

_FEWEST_SAMPLES = 250_000
_MOST_SAMPLES = 2_000_000
_SPARSEST_AXIS = 100


def regular_steps(
    ds: xr.Dataset, purpose: str, step: float | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """A regular axis in s since 1970, where on it each given time lies, and its step."""
    time = seconds_since_epoch(ds, purpose)
    if "time" not in ds.dims or time.size < (1 if step else 3):
        raise InputError(f"{purpose} needs at least 3 time steps, but the dataset has {time.size}.")
    intervals = np.diff(time)
    if (intervals <= 0).any():
        raise InputError(
            f"{purpose} needs rising times, but {ds['time'].values[1:][intervals <= 0][0]} is repeated "
            "or out of order. Use ds.sortby('time').drop_duplicates('time')."
        )
    step = step or shortest_common_step(time)
    position = (time - time[0]) / step
    index = position.round().astype(int)
    # A hundredth of a step allows for times that were stored as fractions of a day.
    if (
        np.abs(position - index).max() > 0.01
        or (np.diff(index) < 1).any()
        or index[-1] > _SPARSEST_AXIS * time.size + 1e5
    ):
        raise InputError(
            f"{purpose} needs evenly spaced times (some may be absent), but they are {intervals.min():g} to "
            f"{intervals.max():g} s apart. Put them on a regular axis, as with ds.resample(time='1h').mean()."
        )
    return round(time[0]) + step * np.arange(index[-1] + 1), index, step


def bare(variable: xr.Variable, dims: Sequence[Hashable], index: np.ndarray, *, hold: bool = False) -> Any:
    """The data with these axes (time first), of size 1 where it lacks one, on the regular time axis.

    Missing steps are NaN, or with `hold` repeat the step before.
    """
    present = [dim for dim in dims if dim in variable.dims]
    data = variable.transpose(*present).data[tuple(slice(None) if dim in present else None for dim in dims)]
    if "time" not in present or index[-1] + 1 == index.size:
        return data
    source = np.full(index[-1] + 1, -1)
    source[index] = np.arange(index.size)
    held = data[np.maximum.accumulate(source)]
    return held if hold else np.where((source >= 0).reshape(-1, *[1] * (data.ndim - 1)), held, np.nan)


def _chunks(fields: Sequence[Any], steps: int, halo: int, whole_axes: int) -> list[tuple[int, ...]]:
    """The largest lazy field's chunks, with the grid in one piece and time in pieces worth their halo."""
    shape = np.broadcast_shapes(*(field.shape for field in fields))
    model = max((field for field in fields if isinstance(field, da.Array)), key=lambda field: field.size)
    space = [
        model.chunks[axis] if axis < len(shape) - whole_axes and model.shape[axis] == size else (size,)
        for axis, size in enumerate(shape)
    ][1:]
    cells = max(1, math.prod(map(max, space)))
    given = max(model.chunks[0]) if len(model) == steps else steps
    length = max(min(given, _MOST_SAMPLES // cells), 2 * halo)
    length *= math.ceil(min(_FEWEST_SAMPLES // cells, 8 * halo) / length) or 1
    count = max(1, steps // length)
    return [(*[length] * (count - 1), steps - length * (count - 1)), *space]


def _call(time: np.ndarray, keep: np.ndarray, *fields: Any, function: BlockFunction, names: list[str]) -> Any:
    return function(dict(zip(names, fields, strict=True)), time, keep[0])


def run_blocks(
    function: BlockFunction,
    fields: Mapping[str, Any],
    time: np.ndarray,
    keep: slice,
    *,
    halo: int,
    whole_axes: int,
    outputs: Outputs,
) -> Mapping[str, Any]:
    """Apply the function now, or lazily if a field is a Dask array."""
    if not any(isinstance(field, da.Array) for field in fields.values()):
        return function(fields, time, keep)
    chunks = _chunks(list(fields.values()), time.size, halo, whole_axes)
    axes = tuple(range(len(chunks)))

    def with_halo(field: Any) -> da.Array:
        own = tuple(
            pieces if size > 1 else (size,) for size, pieces in zip(field.shape, chunks, strict=False)
        )
        field = field.rechunk(own) if isinstance(field, da.Array) else da.from_array(field, own)
        return da.overlap.overlap(field, {0: halo}, "none") if len(own[0]) > 1 else field

    kept = [slice(halo, halo + size) if number else slice(size) for number, size in enumerate(chunks[0])]
    arguments = [item for field in fields.values() for item in (with_halo(field), axes)]
    blocks = da.blockwise(
        _call,
        axes,
        *(with_halo(time), (0,), da.from_array(np.array(kept), 1), (0,), *arguments),
        function=function,
        names=list(fields),
        align_arrays=False,
        adjust_chunks=dict(enumerate(chunks)),
        meta=np.empty((0,) * len(axes), object),
    )
    return {name: values[keep] for name, values in split_results(blocks, outputs).items()}


def split_results(blocks: da.Array, outputs: Outputs) -> dict[str, da.Array]:
    """An array for each result, from one whose chunks are dictionaries of results."""
    axes, results = tuple(range(blocks.ndim)), {}
    for name, (dtype, levels) in outputs.items():
        own_axes = (0, len(axes), *axes[1:]) if levels else axes
        results[name] = da.blockwise(
            operator.getitem,
            own_axes,
            *(blocks, axes, name, None),
            new_axes={len(axes): levels} if levels else None,
            meta=np.empty((0,) * len(own_axes), dtype),
            token=name,
        )
    return results
