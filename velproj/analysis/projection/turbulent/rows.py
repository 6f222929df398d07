"""Between the kernels' packed arrays and those with a row for each cell, which NumPy works on."""

import numpy as np

from velproj.kernels.lanes import LANES


def as_rows(packed: np.ndarray, part: int | None = None) -> np.ndarray:
    """A packed array with cells first. With a `part`, the vector that begins there, as u + i v."""
    if part is None:
        # Always a copy, since the order of a sum along a row depends on how the row lies in memory.
        return np.ascontiguousarray(np.moveaxis(packed, -1, 1)).reshape(-1, *packed.shape[1:-1])
    pairs = np.ascontiguousarray(np.moveaxis(packed[..., part : part + 2, :], -1, 1))
    return pairs.view(np.result_type(packed.dtype, 1j)).reshape(-1, *packed.shape[1:-2])


def as_packed(rows: np.ndarray) -> np.ndarray:
    """The reverse of `as_rows`."""
    parts = np.stack([rows.real, rows.imag], axis=-1) if np.iscomplexobj(rows) else rows
    return np.ascontiguousarray(np.moveaxis(parts.reshape(-1, LANES, *parts.shape[1:]), 1, -1))


def vector_at(packed: np.ndarray, part: int) -> np.ndarray:
    """A view of the vector that begins at this part."""
    return packed[..., part : part + 2, :]


def of_groups(packed: np.ndarray, groups: slice) -> np.ndarray:
    """Some groups of a packed field, which may have only one for all."""
    own = packed[groups] if len(packed) > 1 else packed
    return np.broadcast_to(own, (groups.stop - groups.start, *own.shape[1:]))
