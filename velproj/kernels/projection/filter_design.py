"""Weights of a finite low-pass filter and of its time derivative, for whole windows and for cut ones."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from velproj.core.constants import M2_FREQUENCY

SHORTEST_RUN = 3
_UNFILTERED_REACH = 2
_MOST_CUTS = 12
_LONGEST_TIDAL_CUTOFF = 8 * 3600.0
_LONGEST_TIDAL_STEP = 4 * 3600.0
_SHORTEST_TIDAL_WINDOW = 4 * 3600.0


class Weights(NamedTuple):
    """`table[cut[before], cut[after]]` (2, taps) gives a value and its rate, s-1, from so many steps."""

    table: np.ndarray
    cut: np.ndarray


def _filters(cutoff: float | None, step: float) -> bool:
    return cutoff is not None and cutoff > 2 * step


def reach(cutoff: float | None, step: float) -> int:
    """How many steps the window extends to each side: one cutoff period."""
    return round(cutoff / step) if cutoff and _filters(cutoff, step) else _UNFILTERED_REACH


@lru_cache(maxsize=16)
def design(cutoff: float | None, step: float, dtype: np.dtype) -> Weights:
    """Weights for a cutoff period (None for no filter) and a time step, both in s.

    The start is a Lanczos filter with half amplitude at the cutoff, or the fourth-order centred difference.
    Each window, whole or cut short, then gets the least change that makes value and rate exact for a
    constant, a trend and, if it is long enough, the M2 tide.
    """
    half = reach(cutoff, step)
    lag = np.arange(-half, half + 1.0)
    if cutoff and _filters(cutoff, step):

        def lanczos(lag: np.ndarray) -> np.ndarray:
            return 2 * step / cutoff * np.sinc(2 * lag * step / cutoff) * np.sinc(lag / (half + 1))

        ideal = np.array([lanczos(lag), (lanczos(lag - 1e-3) - lanczos(lag + 1e-3)) / 2e-3])
        shapes = 4 if cutoff <= _LONGEST_TIDAL_CUTOFF else 2
    else:
        ideal = np.array([[0, 0, 1, 0, 0], [1 / 12, -2 / 3, 0, 2 / 3, -1 / 12]])
        shapes = 4
    tide = M2_FREQUENCY * step
    basis = powers = np.array([(lag / half) ** power for power in range(4)]) * [[1], [half], [1], [1]]
    # Over a very short window the tide is a cubic to within rounding.
    if step <= _LONGEST_TIDAL_STEP and tide * half > 0.1:
        basis = np.array([*powers[:2], 1 - np.cos(tide * lag), tide * lag - np.sin(tide * lag)])
    wanted = np.eye(4, 2)

    # A long window is cut at a few lengths only, which keeps the table small.
    lengths = np.unique([0, 1, 2, *np.linspace(0, half, _MOST_CUTS + 1).round().astype(int)])
    table = np.zeros((lengths.size, lengths.size, 2, lag.size))
    for row, column in np.ndindex(table.shape[:2]):
        window = slice(half - lengths[row], half + lengths[column] + 1)
        size = window.stop - window.start
        if _filters(cutoff, step):
            # Following the tide in a short window would let in more noise than it takes away bias.
            long_enough = size >= 5 and (size - 1) * step >= _SHORTEST_TIDAL_WINDOW
            exact = basis[: shapes if long_enough or size == lag.size else min(size, 2), window]
        else:
            exact = (basis if size == lag.size else powers)[:size, window]
        used = len(exact)
        change = np.linalg.lstsq(exact, wanted[:used] - exact @ ideal[:, window].T)[0]
        table[row, column, :, window] = ideal[:, window] + change.T
    table[:, :, 1] /= step
    cut = np.searchsorted(lengths, np.arange(half + 1), side="right") - 1
    return Weights(table.astype(dtype), cut)
