"""The sums of one month of a variable, which grow day by day, and the summary that they end in.

Where the samples are uneven, their mean is corrected by regression. The variable's changes within each day
are set against those of some regressors, whose means over all the hours are known. Cells lie along the last
axis.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from velproj.kernels.compiled import inlined, kernel

# The rows of a month's summary. With e the error that a day adds to the mean, and e' that of the day before:
(
    COUNT,  # samples
    DAYS,  # days that have any
    MEAN,  # corrected
    VARIANCE,  # of the samples
    DAY_SQUARES,  # sum of e e
    DAY_PRODUCTS,  # sum of e e'
    FIT_VARIANCE,  # of the correction
    PAIRS,  # neighbouring days that both have samples
) = range(8)

# What each day keeps: the number of its samples, their sum, and their squares about the day's mean.
NUMBER, TOTAL, SQUARES = range(3)
DAILY_SHAPE = (31, 3)
_CACHED_CELLS, _CACHED_MATRICES = 2048, 128
_Four = tuple[int, int, int, int]


class Days(NamedTuple):
    """The UTC days of some steps in one month."""

    edges: np.ndarray  # the first step of each, and the end
    numbers: np.ndarray  # from 0 on the first of the month

    @classmethod
    def of(cls, seconds: np.ndarray) -> "Days":
        """For rising times in seconds since 1970."""
        numbers, firsts = np.unique(since_month_began(seconds) // 86400, return_index=True)
        return cls(np.append(firsts, seconds.size), numbers)

    def slices(self) -> dict[int, slice]:
        """The steps of each, by its number."""
        return {number: slice(*own) for number, own in zip(self.numbers, pairwise(self.edges), strict=True)}


class DaySums(NamedTuple):
    """One variable's month so far."""

    daily: np.ndarray  # (*DAILY_SHAPE, cell)
    moments: np.ndarray  # (regressor, cell): of each with the variable's departures from its daily means

    def within(self) -> np.ndarray:
        """The sum of the squared departures from the daily means."""
        return self.daily[:, SQUARES].sum(axis=0).astype(float)


@dataclass
class Correction:
    """What corrects any variable that has the same samples and regressors."""

    inverse: np.ndarray  # (regressor, regressor, cell): of the damped normal equations
    centres: np.ndarray  # (day, regressor, cell): the mean of each day's samples, less that of all samples
    excess: np.ndarray  # (regressor, cell): the mean of all samples, less that of all hours

    def coefficients(self, sums: DaySums) -> np.ndarray:
        """Of a variable, on (regressor, cell)."""
        return np.einsum("jkc,kc->jc", self.inverse, sums.moments.astype(float))

    @cached_property
    def leverage(self) -> np.ndarray:
        """The variance of the correction, over that of one sample's noise."""
        return np.einsum("jkc,jc,kc->c", self.inverse, self.excess, self.excess).clip(0)


def since_month_began(seconds: np.ndarray) -> np.ndarray:
    """Seconds since 1970 as seconds since the start of the first one's month."""
    return seconds - seconds[:1].astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(np.int64)


def add_days(values: np.ndarray, seen: np.ndarray, days: Days, regressors: np.ndarray, sums: DaySums) -> None:
    """Add whole days of the finite values on (time, cell) that are `seen`.

    The regressors are finite float32, on (time, regressor) if the cells share them, or else on
    (time, regressor, cell).
    """
    shared, own = (regressors, np.empty((0, 0, 0), np.float32))
    if regressors.ndim == 3:
        shared, own = np.empty((0, 0), np.float32), regressors
    values, work = (
        np.ascontiguousarray(values, sums.daily.dtype),
        np.empty((5, _CACHED_CELLS), sums.daily.dtype),
    )
    _add_days(values, np.ascontiguousarray(seen).view(np.uint8), *days, shared, own, *sums, work)


@kernel
def _add_days(
    values: np.ndarray,
    seen: np.ndarray,
    edges: np.ndarray,
    numbers: np.ndarray,
    shared: np.ndarray,
    own: np.ndarray,
    daily: np.ndarray,
    moments: np.ndarray,
    work: np.ndarray,
) -> None:
    zero, one, level = np.float32(0), np.float32(1), work[4]
    for day in range(numbers.size):
        for first in range(0, values.shape[1], _CACHED_CELLS):
            cells = slice(first, first + _CACHED_CELLS)
            number, total = daily[numbers[day], NUMBER, cells], daily[numbers[day], TOTAL, cells]
            squares = daily[numbers[day], SQUARES, cells]
            for step in range(edges[day], edges[day + 1]):
                row, mask = values[step, cells], seen[step, cells]
                for cell in range(row.size):
                    value = row[cell]
                    counts = (value - value == zero) & (mask[cell] != 0)
                    number[cell] += one if counts else zero
                    total[cell] += value if counts else zero
            for cell in range(number.size):
                level[cell] = total[cell] / max(number[cell], one)
            # Four steps at a time, so that each moment is fetched and put back a quarter as often.
            for start in range(edges[day], edges[day + 1], 4):
                last = edges[day + 1] - 1
                steps = start, min(start + 1, last), min(start + 2, last), min(start + 3, last)
                for at in range(4):
                    row, mask, change = values[steps[at], cells], seen[steps[at], cells], work[at]
                    is_in_day = start + at <= last
                    for cell in range(row.size):
                        value = row[cell] - level[cell]
                        value = value if (value - value == zero) & (mask[cell] != 0) & is_in_day else zero
                        change[cell] = value
                        squares[cell] += value * value
                for at in range(len(moments)):
                    if own.size:
                        _add_fields(own, steps, at, cells, work, moments[at, cells])
                    else:
                        _add_waves(shared[:, at], steps, work, moments[at, cells])


@inlined
def _add_waves(wave: np.ndarray, steps: _Four, changes: np.ndarray, moment: np.ndarray) -> None:
    a, b, c, d = wave[steps[0]], wave[steps[1]], wave[steps[2]], wave[steps[3]]
    p, q, r, s = changes[0], changes[1], changes[2], changes[3]
    for cell in range(moment.size):
        moment[cell] += (a * p[cell] + b * q[cell]) + (c * r[cell] + d * s[cell])


@inlined
def _add_fields(
    fields: np.ndarray, steps: _Four, at: int, cells: slice, changes: np.ndarray, moment: np.ndarray
) -> None:
    a, b = fields[steps[0], at, cells], fields[steps[1], at, cells]
    c, d = fields[steps[2], at, cells], fields[steps[3], at, cells]
    p, q, r, s = changes[0], changes[1], changes[2], changes[3]
    for cell in range(moment.size):
        moment[cell] += (a[cell] * p[cell] + b[cell] * q[cell]) + (c[cell] * r[cell] + d[cell] * s[cell])


def component(x: DaySums, y: DaySums, both: DaySums, angle: np.ndarray) -> DaySums:
    """The sums of x sin(angle) + y cos(angle), from those of x, y and x + y. A NaN angle has no samples."""
    east, north = (np.nan_to_num(own(angle)).astype(x.daily.dtype) for own in (np.sin, np.cos))
    daily = east * x.daily + north * y.daily
    xx, yy = x.daily[:, SQUARES], y.daily[:, SQUARES]
    daily[:, SQUARES] = (
        east**2 * xx + north**2 * yy + east * north * (both.daily[:, SQUARES] - xx - yy)
    ).clip(0)
    daily[:, NUMBER] = both.daily[:, NUMBER] * np.isfinite(angle)
    return DaySums(daily, east * x.moments + north * y.moments)


def summarise(sums: DaySums, correction: Correction | None = None) -> np.ndarray:
    """The rows COUNT to PAIRS. They are zero for a cell without samples."""
    number, total, within = sums.daily[:, NUMBER], sums.daily[:, TOTAL], sums.within()
    seen, count = number > 0, number.sum(axis=0)
    rows, per_count = np.zeros((PAIRS + 1, count.size), total.dtype), 1 / np.maximum(count, 1)
    rows[COUNT], rows[DAYS] = count, seen.sum(axis=0, dtype=np.uint8)
    rows[PAIRS] = (seen[1:] & seen[:-1]).sum(axis=0, dtype=np.uint8)
    rows[MEAN] = total.sum(axis=0) * per_count
    rest = total / np.maximum(number, 1) - rows[MEAN]
    rows[VARIANCE] = (within + np.einsum("dc,dc,dc->c", number, rest, rest)) * per_count
    if correction is not None:
        coefficients = correction.coefficients(sums)
        rows[MEAN] -= (coefficients * correction.excess).sum(axis=0)
        rest -= np.einsum("dkc,kc->dc", correction.centres, coefficients.astype(np.float32))
        unexplained = (within - (coefficients * sums.moments).sum(axis=0)).clip(0)
        of_samples = unexplained / np.maximum(count - rows[DAYS] - len(coefficients) / 2, 1)
        of_days = np.einsum("dc,dc,dc->c", number, rest, rest) / np.maximum(rows[DAYS], 1)
        # The noise at tidal periods lies between that of single samples and that of whole days.
        rows[FIT_VARIANCE] = correction.leverage * np.sqrt(of_samples * np.maximum(of_days, of_samples))
    errors = rest * number * per_count
    rows[DAY_SQUARES] = np.einsum("dc,dc->c", errors, errors)
    rows[DAY_PRODUCTS] = np.einsum("dc,dc->c", errors[1:], errors[:-1])
    return rows


def damped_inverse(normal: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Of positive definite matrices on (row, column, cell), with `damping` added to their diagonals."""
    inverse, diagonal = np.array(normal, float, order="C"), np.arange(len(normal))
    inverse[diagonal, diagonal] += damping
    _invert(inverse, np.empty(_CACHED_MATRICES))
    return inverse


@kernel
def _invert(matrices: np.ndarray, factors: np.ndarray) -> None:
    """Gauss-Jordan elimination in place, for many cells at once. LAPACK takes ten times as long."""
    size = len(matrices)
    for first in range(0, matrices.shape[2], factors.size):
        cells = slice(first, first + factors.size)
        for pivot in range(size):
            for turn in range(size):
                row = (pivot + turn) % size
                lead = matrices[row, pivot, cells]
                for cell in range(lead.size):
                    factors[cell] = 1 / lead[cell] if turn == 0 else lead[cell]
                    lead[cell] = 1.0 if turn == 0 else 0.0
                for column in range(size):
                    entry, above = matrices[row, column, cells], matrices[pivot, column, cells]
                    if turn == 0:
                        for cell in range(entry.size):
                            entry[cell] *= factors[cell]
                    else:
                        for cell in range(entry.size):
                            entry[cell] -= factors[cell] * above[cell]
