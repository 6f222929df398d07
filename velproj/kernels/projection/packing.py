"""The packed layout: only the cells that matter, in groups of LANES, each group's record in one piece.

A packed scalar has the shape (groups, time, LANES) and a packed vector (groups, time, 2, LANES). The time
axis has size 1 for a field that does not change. Lanes beyond the last cell hold NaN.
"""

import numpy as np

from velproj.kernels.projection.lanes import LANES, kernel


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
def unpack(packed: np.ndarray, part: int, first: int, cells: np.ndarray, target: np.ndarray) -> None:
    """Copy `packed` (groups, time, part, LANES), from the step `first` on, to the `cells` of (time, cell)."""
    for time in range(target.shape[0]):
        for group in range(cells.shape[0]):
            for lane in range(LANES):
                cell = cells[group, lane]
                if cell >= 0:
                    target[time, np.uintp(cell)] = packed[group, first + time, part, lane]
