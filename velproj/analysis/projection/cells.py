"""The cells of a block: which to project, which serve as their neighbours, and packing fields for them."""

import math

import numpy as np

from velproj.core.geometry import offset
from velproj.kernels.lanes import LANES
from velproj.kernels.projection.gradients import Neighbours
from velproj.kernels.projection.packing import in_groups, pack, unpack

_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))


def _neighbours(cells: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The cell on each side, (groups, 4, LANES), or -1 beyond the grid."""
    row, column = cells // columns % rows, cells % columns
    sides = [
        np.where(
            (cells >= 0)
            & (row + down >= 0)
            & (row + down < rows)
            & (column + along >= 0)
            & (column + along < columns),
            cells + down * columns + along,
            -1,
        )
        for down, along in _SIDES
    ]
    return np.stack(sides, axis=1)


class PackedCells:
    """The `wanted` cells in groups, then on a grid (the last two axes) the other `wet` ones beside them.

    Fields have time first and then the axes of `wanted`, any of which may have size 1.
    """

    def __init__(
        self, wanted: np.ndarray, wet: np.ndarray, grid: tuple[np.ndarray, np.ndarray] | None, dtype: np.dtype
    ) -> None:
        self.shape, self.dtype = wanted.shape, dtype
        self.wanted = self.with_neighbours = in_groups(np.flatnonzero(wanted))
        self.stencil = None if grid is None else self._find_neighbours(wet.ravel(), *grid)

    def _find_neighbours(self, wet: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> Neighbours:
        sides = _neighbours(self.wanted, *self.shape[-2:])
        lat, lon = (np.broadcast_to(position, self.shape).ravel() for position in (lat, lon))
        here = self.wanted[:, None]
        offsets = np.stack(offset(lat[here], lon[here], lat[sides], lon[sides]), axis=2)
        sides[~(wet[sides] & np.isfinite(offsets).all(axis=2))] = -1
        others = np.setdiff1d(sides[sides >= 0], self.wanted)
        self.with_neighbours = np.concatenate([self.wanted, in_groups(others)])
        slot = np.empty(wet.size + 1, np.intp)
        slot[self.with_neighbours.ravel()] = np.arange(self.with_neighbours.size)
        slot[-1] = -1
        return Neighbours(slot[sides], offsets.astype(self.dtype))

    def empty(self, steps: int, *parts: int, neighbours: bool = False) -> np.ndarray:
        """A packed array to be filled."""
        cells = self.with_neighbours if neighbours else self.wanted
        return np.empty((len(cells), steps, *parts, LANES), self.dtype)

    def constant(self, value: float, *parts: int) -> np.ndarray:
        """A packed field that is the same everywhere and always."""
        return np.full((1, 1, *parts, LANES), value, self.dtype)

    def pack(self, *fields: np.ndarray, steps: int = 1, neighbours: bool = False) -> np.ndarray:
        """One field as a packed scalar, or several as the parts of one array, with at least `steps` steps."""
        cells = self.with_neighbours if neighbours else self.wanted
        packed = self.empty(max(steps, *map(len, fields)), len(fields), neighbours=neighbours)
        for part, field in enumerate(fields):
            size, source = math.prod(field.shape[1:]), cells
            if field.shape[1:] != self.shape:
                numbers = np.broadcast_to(np.arange(size).reshape(field.shape[1:]), self.shape).ravel()
                source = np.where(cells < 0, -1, numbers[cells])
            # One array type, so that the kernel is compiled once.
            pack(np.require(field, self.dtype, ["C", "W"]).reshape(len(field), size), source, packed, part)
        return packed if len(fields) > 1 else packed[:, :, 0]

    def unpack(self, packed: np.ndarray, steps: slice, target: np.ndarray | None = None) -> np.ndarray:
        """The steps as fields (part, time, ...), with NaN in the other cells or written over `target`."""
        cells, size = math.prod(self.shape), (packed.shape[2], steps.stop - steps.start)
        if target is None:
            target = np.empty((*size, *self.shape), self.dtype)
            if np.count_nonzero(self.wanted >= 0) < cells:
                target.fill(np.nan)
        unpack(packed, steps.start, self.wanted, target.reshape(*size, cells))
        return target
