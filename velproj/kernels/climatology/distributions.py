"""Histograms of positive values, on (cell, bin), which grow sample by sample.

A float's bits, read as an integer, rise nearly as its logarithm. The bins are even in those bits, about nine
to a decade, so no logarithm is taken.
"""

import numpy as np

from velproj.kernels.climatology.sums import COUNT, DAYS, MEAN, TOTAL, Days, DaySums
from velproj.kernels.compiled import inlined, kernel

BINS = 72
_BITS_A_BIN = 3 * 2**20  # an octave has 2**23
_LEAST_VALUE, _LEAST_ERROR = (int(np.float32(least).view(np.int32)) for least in (1e-6, 1e-10))
_INFINITY = int(np.float32(np.inf).view(np.int32))
_CACHED_CELLS = 64


def _value_at(places: np.ndarray) -> np.ndarray:
    return (places * _BITS_A_BIN + _LEAST_VALUE).astype(np.int32).view(np.float32)


def _bits(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32).view(np.int32)


def add_to_bins(values: np.ndarray, seen: np.ndarray, bins: np.ndarray) -> None:
    """Count the finite values on (time, cell) that are `seen`. The outer bins take all that lies beyond."""
    _add_to_bins(_bits(values), seen.view(np.uint8), bins)


@inlined
def _count(bits: np.ndarray, seen: np.ndarray, least: int, bins: np.ndarray) -> None:
    for cell in range(bits.size):
        place = np.uint32(min(max(bits[cell] - least, 0), BINS * _BITS_A_BIN - 1)) // np.uint32(_BITS_A_BIN)
        bins[cell, place] += (seen[cell] != 0) & (bits[cell] & _INFINITY != _INFINITY)


@kernel
def _add_to_bins(bits: np.ndarray, seen: np.ndarray, bins: np.ndarray) -> None:
    for first in range(0, len(bins), _CACHED_CELLS):
        cells = slice(first, first + _CACHED_CELLS)
        for step in range(len(bits)):
            _count(bits[step, cells], seen[step, cells], _LEAST_VALUE, bins[cells])


def usual_errors(errors: np.ndarray, seen: np.ndarray, days: Days, bins: np.ndarray) -> np.ndarray:
    """Count whole days of errors, and give on (day, cell) the lower quartile of all up to each day's end.

    It is infinite where the errors are as good as zero.
    """
    found = np.empty((days.numbers.size, len(bins)), np.int32)
    _usual_errors(_bits(errors), seen.view(np.uint8), days.edges, bins, found)
    return found.view(np.float32)


@kernel
def _usual_errors(
    bits: np.ndarray, seen: np.ndarray, edges: np.ndarray, bins: np.ndarray, found: np.ndarray
) -> None:
    for first in range(0, len(bins), _CACHED_CELLS):
        cells = slice(first, first + _CACHED_CELLS)
        own = bins[cells]
        for day in range(len(found)):
            for step in range(edges[day], edges[day + 1]):
                _count(bits[step, cells], seen[step, cells], _LEAST_ERROR, own)
            for cell in range(len(own)):
                total, place = 0, 0
                for at in range(BINS):
                    total += own[cell, at]
                below = own[cell, 0]
                while 4 * below < total:
                    place += 1
                    below += own[cell, place]
                middle = _LEAST_ERROR + place * _BITS_A_BIN + _BITS_A_BIN // 2
                found[day, first + cell] = middle if place else _INFINITY


@np.errstate(divide="ignore", invalid="ignore")
def distribution(bins: np.ndarray, sums: DaySums, summary: np.ndarray) -> np.ndarray:
    """COUNT and DAYS from the values' summary, and then the share of the time in each bin.

    The bins are weighted, linearly in their values, so that their mean is corrected as the summary's was.
    """
    values = _value_at(np.arange(BINS) + 0.5)[:, None]
    shares = bins.T.astype(np.float32, order="C") / np.maximum(summary[COUNT], 1).astype(np.float32)
    mean = (shares * values).sum(axis=0)
    apart, raw_mean = values - mean, sums.daily[:, TOTAL].sum(axis=0) / summary[COUNT]
    tilt = mean * (summary[MEAN] / raw_mean - 1) / (shares * apart**2).sum(axis=0)
    tilted = shares * (1 + np.nan_to_num(tilt, posinf=0, neginf=0).astype(np.float32) * apart).clip(1e-6, 1e6)
    return np.vstack([summary[: DAYS + 1], tilted / (tilted.sum(axis=0) + 1e-30)])


def percentiles(distribution: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """On (level, cell), interpolated within the bins. One that lies beyond them is NaN."""
    places = np.empty((levels.size, distribution.shape[1]))
    _places(np.ascontiguousarray(distribution[MEAN:].T, float), levels / 100, places)
    return np.where((distribution[COUNT] > 0) & (places > 1) & (places < BINS - 1), _value_at(places), np.nan)


@kernel
def _places(shares: np.ndarray, rising_levels: np.ndarray, places: np.ndarray) -> None:
    for cell in range(len(shares)):
        place, below = 0, 0.0
        for at, level in enumerate(rising_levels):
            while place < BINS - 1 and below + shares[cell, place] < level:
                below += shares[cell, place]
                place += 1
            places[at, cell] = place + min((level - below) / (shares[cell, place] + 1e-300), 1.0)
