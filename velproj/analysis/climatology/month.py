"""The sums of one calendar month, to which whole days are added in their order."""

import math

import numpy as np
from numpy.typing import DTypeLike

from velproj.kernels.climatology.sums import DAILY_SHAPE, Days, DaySums, add_days


class MonthSums:
    """Named matrices. Storing them and taking them up again, after any day, changes no result."""

    def __init__(self, arrays: dict[str, np.ndarray] | None = None) -> None:
        self.arrays = arrays or {}

    def growing(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """An array to add to in place. It starts as zeros."""
        if name not in self.arrays:
            self.arrays[name] = np.zeros((math.prod(shape[:-1]), shape[-1]), dtype)
        return self.arrays[name].reshape(shape)

    def note_seen(self, name: str, seen: np.ndarray) -> None:
        """Keep which samples on (time, cell) there were, as one bit each."""
        key, packed = f"{name}:seen", np.packbits(seen, axis=1)
        self.arrays[key] = np.vstack([self.arrays.get(key, packed[:0]), packed])

    def seen(self, name: str, cells: int) -> np.ndarray:
        """All that `note_seen` was given."""
        return np.unpackbits(self.arrays[f"{name}:seen"], axis=1, count=cells).view(bool)

    def add(
        self, name: str, values: np.ndarray, seen: np.ndarray, days: Days, regressors: np.ndarray
    ) -> None:
        """Add values on (time, cell) or (time, level, cell), as `add_days` does."""
        levels = values.swapaxes(0, 1) if values.ndim == 3 else values[None]
        dtype = np.float64 if values.dtype == np.float64 else np.float32
        self.growing(f"{name}:daily", (len(levels), *DAILY_SHAPE, seen.shape[1]), dtype)
        self.growing(f"{name}:moments", (len(levels), regressors.shape[1], seen.shape[1]), dtype)
        for level, sums in zip(levels, self.levels(name), strict=True):
            add_days(level, seen, days, regressors, sums)

    def levels(self, name: str) -> list[DaySums]:
        """The sums of each level of a variable. One without levels has one."""
        daily, moments = self.arrays[f"{name}:daily"], self.arrays[f"{name}:moments"]
        count, cells = len(daily) // math.prod(DAILY_SHAPE), daily.shape[1]
        shaped = (
            daily.reshape(count, *DAILY_SHAPE, cells),
            moments.reshape(count, len(moments) // count, cells),
        )
        return list(map(DaySums, *shaped))

    def add_share(self, name: str, chosen: np.ndarray, among: np.ndarray) -> None:
        """Count the samples on (time, cell) of which a fraction is taken, and those that it counts."""
        counts = self.growing(name, (2, among.shape[1]), np.int32)
        counts += [own.sum(axis=0, dtype=np.min_scalar_type(len(own))) for own in (among, chosen & among)]

    def share(self, name: str) -> np.ndarray:
        """The summary of a fraction. Its count stands for its days too, so that it is pooled by samples."""
        count, chosen = self.arrays[name]
        return np.stack([count, count, chosen / np.maximum(count, 1)])
