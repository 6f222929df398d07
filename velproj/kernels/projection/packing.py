"""The packed layout: only the cells that matter, in groups of LANES, each group's record in one piece.

A packed scalar has the shape (groups, time, LANES) and a packed vector (groups, time, 2, LANES). The time
axis has size 1 for a field that does not change. Lanes beyond the last cell hold NaN.
"""

import numpy as np

from velproj.kernels.compiled import kernel
from velproj.kernels.lanes import LANES, copy_lanes

# Steps copied at a time, so that both layouts stay in the cache.
_TILE = 8


def in_groups(cells: np.ndarray) -> np.ndarray:
    """Cell numbers as (groups, LANES), filled up with -1."""
    return np.concatenate([cells, np.full(-cells.size % LANES, -1)]).reshape(-1, LANES)


def _adjacent(cells: np.ndarray) -> np.ndarray:
    """Which groups are cells that lie side by side."""
    return (cells[:, 0] >= 0) & (cells == cells[:, :1] + np.arange(LANES)).all(axis=1)


def pack(source: np.ndarray, cells: np.ndarray, packed: np.ndarray, part: int) -> None:
    """Copy the `cells` (groups, LANES) of `source` (time, cell) to `packed` (groups, time, part, LANES)."""
    _pack(source, cells, _adjacent(cells), packed, part)


@kernel
def _pack(source: np.ndarray, cells: np.ndarray, adjacent: np.ndarray, packed: np.ndarray, part: int) -> None:
    groups, steps, parts, _ = packed.shape
    for start in range(0, steps, _TILE):
        for group in range(groups):
            for time in range(start, min(steps, start + _TILE)):
                row = np.uintp(min(time, len(source) - 1))
                if adjacent[group]:
                    place = ((group * steps + time) * parts + part) * LANES
                    copy_lanes(source, np.intp(row) * source.shape[1] + cells[group, 0], packed, place)
                    continue
                for lane in range(LANES):
                    cell = cells[group, lane]
                    packed[group, time, part, lane] = source[row, np.uintp(cell)] if cell >= 0 else np.nan


def unpack(packed: np.ndarray, first: int, cells: np.ndarray, target: np.ndarray) -> None:
    """Copy `packed` (groups, time, part, LANES), from the step `first` on, to `target` (part, time, cell)."""
    _unpack(
        packed.reshape(-1), packed.shape[1], first, cells, _adjacent(cells), target.reshape(-1), target.shape
    )


@kernel
def _unpack(
    source: np.ndarray,
    packed_steps: int,
    first: int,
    cells: np.ndarray,
    adjacent: np.ndarray,
    flat: np.ndarray,
    shape: tuple[int, int, int],
) -> None:
    parts, steps, size = shape
    for time in range(steps):
        for part in range(parts):
            row = (part * steps + time) * size
            for group in range(len(cells)):
                place = ((group * packed_steps + first + time) * parts + part) * LANES
                if adjacent[group]:
                    copy_lanes(source, place, flat, row + cells[group, 0])
                    continue
                for lane in range(LANES):
                    if cells[group, lane] >= 0:
                        flat[np.uintp(row + cells[group, lane])] = source[np.uintp(place + lane)]
