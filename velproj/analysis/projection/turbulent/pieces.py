"""Cutting a record into the pieces that the turbulent method solves one at a time.

The filter and the fit need weeks of data. So time is cut into windows that are fixed to the calendar.
Each is solved from a span of the record that reaches beyond it. A result depends on its span alone.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from velproj.analysis.projection.layout import Outputs, split_results
from velproj.analysis.projection.turbulent.noise import DAY
from velproj.kernels.layers import LAYERS

WINDOW_DAYS, LEAD_DAYS, TAIL_DAYS = 20, 4, 1
#: Cells that a tile needs around it: the energy budget takes its neighbours' results, and they take theirs.
HALO_CELLS = 2
MOST_SAMPLES = 1_500_000  # in a piece, which then takes about 500 MB
#: The field whose first axis holds the layers of each day in turn, in place of time.
PROFILE_FIELD = "squared_buoyancy_frequency"

PieceFunction = Callable[[Mapping[str, np.ndarray], np.ndarray, tuple[slice, ...]], Mapping[str, np.ndarray]]


class Extent(NamedTuple):
    """The positions along one axis that are read, and those among them whose results are kept."""

    read: slice
    keep: slice

    @classmethod
    def around(cls, keep: slice, halo: int, size: int) -> "Extent":
        """These positions with a halo, as far as an axis of this size has room for it."""
        return cls(slice(max(keep.start - halo, 0), min(keep.stop + halo, size)), keep)

    @property
    def inner(self) -> slice:
        """`keep`, counted from the start of what is read."""
        return slice(self.keep.start - self.read.start, self.keep.stop - self.read.start)


def span_steps(step: float) -> int:
    """How many steps a window is solved from."""
    return math.ceil((LEAD_DAYS + WINDOW_DAYS + TAIL_DAYS) * DAY / step)


def windows(start: float, step: float, size: int, keep: slice = slice(None)) -> list[Extent]:
    """The windows of a regular axis that begins at `start`, in s since 1970, cut down to the steps `keep`.

    Near an end of the record a span moves inward, so that it is as long as the others.
    """
    length, window = min(span_steps(step), size), WINDOW_DAYS * DAY
    first, stop, _ = keep.indices(size)
    pieces = []
    while first < stop:
        opens = (start + first * step) // window * window
        begins, ends = (math.ceil((edge - start) / step) for edge in (opens, opens + window))
        read = min(max(begins - math.ceil(LEAD_DAYS * DAY / step), 0), size - length)
        pieces.append(Extent(slice(read, read + length), slice(first, min(max(ends, first + 1), stop))))
        first = pieces[-1].keep.stop
    return pieces


def tiles(size: int, most: int, halo: int) -> list[Extent]:
    """Nearly equal parts of an axis, of at most `most` cells with their halos."""
    count = 1 if size <= most else math.ceil(size / max(most - 2 * halo, 1))
    edges = [size * number // count for number in range(count + 1)]
    return [Extent.around(slice(*ends), halo, size) for ends in itertools.pairwise(edges)]


def day_numbers(time: np.ndarray) -> np.ndarray:
    """The day of each time, counted from that of the first."""
    days = (time // DAY).astype(np.intp)
    return days - days[0]


def _joined(pieces: Sequence[Extent]) -> list[Extent]:
    """Windows that have the same span are solved together."""
    groups = (list(group) for _, group in itertools.groupby(pieces, lambda piece: piece.read))
    return [Extent(own[0].read, slice(own[0].keep.start, own[-1].keep.stop)) for own in groups]


def _cut(shape: Sequence[int], steps: int, grid_axes: int) -> list[list[Extent]]:
    """The pieces along each axis of the cells."""
    room, cuts = max(MOST_SAMPLES // steps, (4 * HALO_CELLS) ** 2), []
    for axis, size in enumerate(reversed(shape)):
        most = max(math.isqrt(room), room // max(shape[-2], 1)) if grid_axes and axis == 0 else room
        cuts.append(tiles(size, max(most, 1), HALO_CELLS if axis < grid_axes else 0))
        room //= max(1, *(piece.read.stop - piece.read.start for piece in cuts[-1]))
    return cuts[::-1]


def run_pieces(
    function: PieceFunction,
    fields: Mapping[str, Any],
    time: np.ndarray,
    step: float,
    keep: slice,
    *,
    grid_axes: int,
    outputs: Outputs,
) -> Mapping[str, Any]:
    """Apply the function to each piece, now or lazily if a field is a Dask array, and join the results."""
    shape = np.broadcast_shapes(*(field.shape[1:] for field in fields.values()))
    in_time = _joined(windows(time[0], step, time.size, keep))
    cuts = [in_time, *_cut(shape, min(span_steps(step), time.size), grid_axes)]
    day = day_numbers(time)

    def reads(name: str, axis: int) -> list[slice]:
        """What each piece takes of one axis of a field."""
        own = [piece.read for piece in cuts[axis]]
        if name == PROFILE_FIELD and axis == 0:
            own = [slice(LAYERS * day[read][0], LAYERS * (day[read][-1] + 1)) for read in own]
        is_constant = fields[name].shape[axis] == (LAYERS if name == PROFILE_FIELD and axis == 0 else 1)
        return [slice(None)] if is_constant else own

    taken = {name: [reads(name, axis) for axis in range(len(cuts))] for name in fields}
    if in_time and any(isinstance(field, da.Array) for field in fields.values()):
        return _lazily(function, fields, time, cuts, taken, outputs)

    first, steps = keep.indices(time.size)[0], time[keep].size
    results = {
        name: np.empty((steps, *([levels] if levels else []), *shape), dtype)
        for name, (dtype, levels) in outputs.items()
    }
    for numbers in np.ndindex(*map(len, cuts)):
        pieces = [cut[number] for cut, number in zip(cuts, numbers, strict=True)]
        part = {
            name: field[tuple(own[at % len(own)] for own, at in zip(taken[name], numbers, strict=True))]
            for name, field in fields.items()
        }
        solved = function(part, time[pieces[0].read], tuple(piece.inner for piece in pieces))
        if math.prod(map(len, cuts)) == 1:
            return solved
        times = slice(pieces[0].keep.start - first, pieces[0].keep.stop - first)
        place: Any = (times, ..., *(piece.keep for piece in pieces[1:]))
        for name, values in solved.items():
            results[name][place] = values
    return results


def _lazily(
    function: PieceFunction,
    fields: Mapping[str, Any],
    time: np.ndarray,
    cuts: list[list[Extent]],
    taken: Mapping[str, list[list[slice]]],
    outputs: Outputs,
) -> Mapping[str, Any]:
    axes = tuple(range(len(cuts)))

    def in_chunks(field: Any, slices: Sequence[list[slice]]) -> da.Array:
        """An array with one chunk for each piece, which repeats what the pieces share."""
        field = da.asarray(field)
        for axis, own in enumerate(slices):
            parts = [field[(slice(None),) * axis + (read,)].rechunk({axis: -1}) for read in own]
            field = da.concatenate(parts, axis)
        return field

    inner = [da.from_array(np.array([piece.inner for piece in cut]), 1) for cut in cuts]
    blocks = da.blockwise(
        _call,
        axes,
        *(in_chunks(time, [[piece.read for piece in cuts[0]]]), (0,)),
        *(item for axis in axes for item in (inner[axis], (axis,))),
        *(item for name, field in fields.items() for item in (in_chunks(field, taken[name]), axes)),
        function=function,
        names=list(fields),
        align_arrays=False,
        adjust_chunks={
            axis: tuple(piece.keep.stop - piece.keep.start for piece in cut) for axis, cut in enumerate(cuts)
        },
        meta=np.empty((0,) * len(axes), object),
    )
    # Zarr takes only chunks of one size.
    even = [max(*chunks, 1) for chunks in blocks.chunks]
    return {
        name: values.rechunk((even[0], *[-1] * (values.ndim - len(even)), *even[1:]))
        for name, values in split_results(blocks, outputs).items()
    }


def _call(time: np.ndarray, *arrays: Any, function: PieceFunction, names: list[str]) -> Any:
    inner, fields = arrays[: -len(names)], arrays[-len(names) :]
    return function(dict(zip(names, fields, strict=True)), time, tuple(own[0] for own in inner))
