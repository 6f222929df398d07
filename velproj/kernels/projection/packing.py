"""The packed layout: only the cells that matter, in groups of LANES, each group's record in one piece.

A packed scalar has the shape (groups, time, LANES) and a packed vector (groups, time, 2, LANES). The time
axis has size 1 for a field that does not change. Lanes beyond the last cell hold NaN.
"""

import numpy as np

from velproj.kernels.projection.lanes import LANES, kernel

_TILE = 2


def in_groups(cells: np.ndarray) -> np.ndarray:
    """Cell numbers as (groups, LANES), filled up with -1."""
    return np.concatenate([cells, np.full(-cells.size % LANES, -1)]).reshape(-1, LANES)


@kernel
def pack(source: np.ndarray, cells: np.ndarray, packed: np.ndarray, part: int) -> None:
    """Copy the `cells` (groups, LANES) of `source` (time, cell) to `packed` (groups, time, part, LANES)."""
    last = source.shape[0] - 1
    for group in range(cells.shape[0]):
        for time in range(packed.shape[1]):
            row = min(time, last)
            for lane in range(LANES):
                cell = cells[group, lane]
                packed[group, time, part, lane] = source[row, np.uintp(cell)] if cell >= 0 else np.nan


@kernel
def unpack(packed: np.ndarray, first: int, cells: np.ndarray, target: np.ndarray) -> None:
    """Copy `packed` (groups, time, part, LANES), from the step `first` on, to the `cells` of (part, time, cell)."""
    parts, steps, _ = target.shape
    # A few steps at a time, so that both sides stay in the cache.
    for start in range(0, steps, _TILE):
        for group in range(cells.shape[0]):
            own = cells[group]
            adjacent = own[-1] - own[0] == LANES - 1
            for part in range(parts):
                for time in range(start, min(steps, start + _TILE)):
                    if adjacent:
                        for lane in range(LANES):
                            target[part, time, np.uintp(own[0]) + np.uintp(lane)] = packed[
                                group, np.uintp(first + time), part, lane
                            ]
                    else:
                        for lane in range(LANES):
                            if own[lane] >= 0:
                                target[part, time, np.uintp(own[lane])] = packed[
                                    group, np.uintp(first + time), part, lane
                                ]
