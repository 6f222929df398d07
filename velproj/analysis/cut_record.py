"""Runs a Reduction over a record in memory or on Dask, a few stretches of time at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, reduce
from operator import getitem
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from velproj.analysis.rereading import tasks_of, with_own_reading
from velproj.analysis.streaming import as_dask
from velproj.core.reduction import Reduction, Sums

_BYTES_A_TASK = 160e6


class CutRecord:
    """Fields on (time, ...), cut into a reduction's stretches. Results are lazy if a field is a Dask array.

    `Reduction.chunk` gets a stretch of each field, and then the `per_cell` arrays, which have no time.

    Args:
        cell_axes: how many of the axes after time hold independent cells, which tasks may share out.
        sums_a_cell: how many numbers a cell's sums take. It limits the cells in a task.
        most_a_task: how many stretches a task may take, if they arrive in one chunk.
        reread: whether each pass reads the record anew. Otherwise passes that are computed together share
            one reading, and a pass that needs the result of another would hold all of it.
    """

    def __init__(
        self,
        seconds: np.ndarray,
        fields: Sequence[Any],
        stretches: Sequence[slice],
        *,
        per_cell: Sequence[Any] = (),
        cell_axes: int = 0,
        sums_a_cell: int = 0,
        most_a_task: int = 1,
        reread: bool = False,
    ) -> None:
        self._seconds, self._fields, self._per_cell = seconds, fields, per_cell
        self._is_lazy, self._reread = any(isinstance(field, da.Array) for field in fields), reread
        self._batches = [[stretch] for stretch in stretches]
        if not self._is_lazy:
            return
        self._fields = [as_dask(field) for field in fields]
        in_a_chunk = min(field.chunksize[0] for field in self._fields)
        share = min(max(in_a_chunk // max(part.stop - part.start for part in stretches), 1), most_a_task)
        self._batches = [list(stretches[first : first + share]) for first in range(0, len(stretches), share)]
        longest = max(batch[-1].stop - batch[0].start for batch in self._batches)
        like = self._fields[0]
        a_cell = sums_a_cell + 2 * len(fields) * longest * np.prod(like.shape[1 + cell_axes :], dtype=int)
        self._tiles = _tiles(like.chunks[1 : 1 + cell_axes], max(1, int(_BYTES_A_TASK / 8 / a_cell)))
        self._per_cell = [da.asarray(array).rechunk(self._tiles) for array in per_cell]

    def reduce(self, reduction: Reduction[Any] | Delayed) -> Any:
        """The statistic of a record with no `cell_axes`. It is Delayed if the record is lazy."""
        if not self._is_lazy:
            return self._at_once(reduction, range(len(self._batches)))
        name, graph = self._graph(reduction, range(len(self._batches)))
        return Delayed((name,), graph, layer=name)

    def reduce_cells(self, reduction: Reduction[Any], example: Mapping[str, Any]) -> dict[str, Any]:
        """A statistic that is named arrays with the cells first. `example` is that of one cell."""
        members = range(len(self._batches))
        if not self._is_lazy:
            return self._at_once(reduction, members)
        return self._arrays(*self._graph(reduction, members), example)

    def map(self, function: Callable[..., Any], argument: Any) -> list[Any]:
        """function(argument, *fields) for each stretch of a record with no `cell_axes`."""
        if not self._is_lazy:
            return [function(argument, *self._stretch(stretch)[1:]) for (stretch,) in self._batches]
        name, members = f"map-{uuid4().hex}", range(len(self._batches))
        readers = [
            Task((name, member), function, _refer(argument), *self._chunks(member, ())) for member in members
        ]
        graph = self._with_inputs(name, {}, readers, argument, members)
        return [Delayed(reader.key, graph, layer=name) for reader in readers]

    def _stretch(self, stretch: slice) -> tuple[Any, ...]:
        return self._seconds[stretch], *(field[stretch] for field in self._fields), *self._per_cell

    def _at_once(self, reduction: Any, members: Sequence[int]) -> Any:
        return reduction.finalise(
            reduction.sum_chunks(self._stretch(self._batches[member][0]) for member in members)
        )

    @cached_property
    def _pieces(self) -> list[list[da.Array]]:
        """For each batch of stretches, the fields with one chunk for each tile of cells."""
        chunks = (-1, *self._tiles, *(-1,) * (self._fields[0].ndim - 1 - len(self._tiles)))
        return [
            [field[batch[0].start : batch[-1].stop].rechunk(chunks, method="tasks") for field in self._fields]
            for batch in self._batches
        ]

    @cached_property
    def _source(self) -> dict[Any, Any]:
        return tasks_of([*(piece for pieces in self._pieces for piece in pieces), *self._per_cell])

    def _chunks(self, member: int, tile: tuple[int, ...]) -> list[TaskRef]:
        whole = (0,) * (self._fields[0].ndim - 1 - len(tile))
        fields = [TaskRef((piece.name, 0, *tile, *whole)) for piece in self._pieces[member]]
        return fields + [TaskRef((array.name, *tile)) for array in self._per_cell]

    def _graph(self, reduction: Any, members: Sequence[int]) -> tuple[str, HighLevelGraph]:
        """A graph in which (name, *tile) is the statistic of each tile."""
        token, method = uuid4().hex, _refer(reduction)
        name, readers = f"finalise-{token}", []
        layer: dict[Any, Any] = {}
        for tile in np.ndindex(*map(len, self._tiles)):
            keys: list[Any] = []
            for member in members:
                keys.append((f"chunk-{token}", member, *tile))
                batch = self._batches[member]
                work = partial(_sum_batch, batch, [self._seconds[part] for part in batch], len(self._fields))
                readers.append(Task(keys[-1], work, method, *self._chunks(member, tile)))
            while len(keys) > 1:  # in pairs, so that only a few sums wait at any time
                pairs, odd = zip(keys[::2], keys[1::2], strict=False), keys[len(keys) // 2 * 2 :]
                keys = []
                for pair in pairs:
                    keys.append((f"combine-{token}", len(layer)))
                    layer[keys[-1]] = Task(keys[-1], _combine, method, *map(TaskRef, pair))
                keys += odd
            layer[name, *tile] = Task((name, *tile), _finalise, method, TaskRef(keys[0]))
        return name, self._with_inputs(name, layer, readers, reduction, members)

    def _with_inputs(
        self, name: str, layer: dict[Any, Any], readers: list[Task], argument: Any, members: Sequence[int]
    ) -> HighLevelGraph:
        parents: list[Any] = [argument] if isinstance(argument, Delayed) else []
        if self._reread:
            layer |= with_own_reading(readers, self._source, [_refer(parent) for parent in parents])
        else:
            layer |= {reader.key: reader for reader in readers}
            parents += [*(piece for member in members for piece in self._pieces[member]), *self._per_cell]
        return HighLevelGraph.from_collections(name, layer, parents)

    def _arrays(self, name: str, graph: HighLevelGraph, example: Any, *path: str) -> Any:
        """The part of each tile's statistic that `path` leads to, as Dask arrays."""
        if isinstance(example, Mapping):
            return {key: self._arrays(name, graph, item, *path, key) for key, item in example.items()}
        own = f"pick-{uuid4().hex}"
        layer: dict[Any, Any] = {}
        for tile in np.ndindex(*map(len, self._tiles)):
            key = (own, *tile, *(0,) * example.ndim)
            layer[key] = Task(key, partial(_pick, path), TaskRef((name, *tile)))
        graph = HighLevelGraph({**graph.layers, own: layer}, {**graph.dependencies, own: {name}})
        return da.Array(graph, own, (*self._tiles, *((size,) for size in example.shape)), dtype=example.dtype)


def _tiles(chunks: tuple[tuple[int, ...], ...], cells: int) -> tuple[tuple[int, ...], ...]:
    """The same chunks, split from the first axis on until none holds more than so many cells."""
    result = []
    for sizes in reversed(chunks):
        parts = [
            part for size in sizes for part in np.array_split(np.arange(size), max(1, -(-size // cells)))
        ]
        result.append(tuple(len(part) for part in parts))
        cells = max(1, cells // max(1, *result[-1]))
    return tuple(reversed(result))


def _refer(value: Any) -> Any:
    return TaskRef(value.key) if isinstance(value, Delayed) else value


def _sum_batch(
    batch: list[slice], times: list[np.ndarray], fields: int, reduction: Reduction[Any], *arrays: np.ndarray
) -> Sums:
    first = batch[0].start
    return reduction.sum_chunks(
        (
            seconds,
            *(array[part.start - first :][: len(seconds)] for array in arrays[:fields]),
            *arrays[fields:],
        )
        for part, seconds in zip(batch, times, strict=True)
    )


def _combine(reduction: Reduction[Any], first: Sums, second: Sums) -> Sums:
    return reduction.combine(first, second)


def _finalise(reduction: Reduction[Any], sums: Sums) -> Any:
    return reduction.finalise(sums)


def _pick(path: tuple[str, ...], statistic: Any) -> np.ndarray:
    return np.asarray(reduce(getitem, path, statistic))
