"""The correction that takes the tides out of a month's mean, for quantities linear in the current."""

from collections.abc import Sequence

import numpy as np

from velproj.kernels.climatology.sums import (
    DAILY_SHAPE,
    Correction,
    Days,
    DaySums,
    damped_inverse,
    since_month_began,
)
from velproj.kernels.tides import noaa
from velproj.kernels.tides.least_squares import unit_phasors

_TIDES = ("K1", "M2", "S2", "O1", "N2", "M4")
_SPEEDS = np.deg2rad([noaa.speed(name) for name in _TIDES]) / 3600
# To tell a tide from the mean takes most of its period, and from one listed before it a part of their beat.
_BEATS = np.array([np.abs(speed - _SPEEDS[:at]).min(initial=np.inf) for at, speed in enumerate(_SPEEDS)])
_LEAST_SPANS = 2 * np.pi * np.maximum(0.9 / _SPEEDS, 0.3 / _BEATS)
_LONGEST_STEP = 3.5 * 3600  # sparser samples do not show the tide
# Each tide is damped by the noise over its own variance. These are the first guesses, in samples.
_FIRST_DAMPING = np.array([0.1, 0.1, 2.0, 2.0, 2.0, 2.0])[:, None]
_LEAST_DAMPING, _MOST_DAMPING, _ROUNDS = 1e-3, 1e5, 3
_LEAST_DIURNAL = 0.02  # of the variance within a day: K1 is never taken to be surely absent
_EVEN = 0.05  # a tide whose mean over the samples is less than this of its amplitude needs no care


def tidal_columns(seconds: np.ndarray) -> np.ndarray:
    """The cosine and the sine of each tide in turn, on (time, column), for times in one month."""
    return unit_phasors(np.outer(since_month_began(seconds), _SPEEDS)).view(float).astype(np.float32)


def shows_tides(seconds: np.ndarray) -> bool:
    """Whether samples at these times are close enough."""
    steps = np.diff(np.unique(seconds))
    return steps.size > 1 and np.median(steps) <= _LONGEST_STEP


def tidal_correction(seen: np.ndarray, seconds: np.ndarray, drivers: Sequence[DaySums]) -> Correction:
    """For the samples `seen` on (time, cell). The sums of the `drivers` show which tides there are.

    The tides are fitted to the changes within each day, so that the weather is not taken for one. Where
    some hours are never seen, K1 and S2 are hard to tell from the mean, and a weak one is best left out.
    """
    columns, cells = tidal_columns(seconds).astype(float), seen.shape[1]
    size = columns.shape[1]
    row, column = np.triu_indices(size)
    counts, sums = np.zeros((DAILY_SHAPE[0], 1, cells)), np.zeros((DAILY_SHAPE[0], size, cells))
    mask = seen.astype(float)
    for number, day in Days.of(seconds).slices().items():
        counts[number], sums[number] = mask[day].sum(axis=0), columns[day].T @ mask[day]
    count, centres = np.maximum(counts.sum(axis=0), 1), sums / np.maximum(counts, 1)
    excess, normal = sums.sum(axis=0) / count, np.empty((size, size, cells))
    normal[row, column] = (columns[:, row] * columns[:, column]).T @ mask
    for at in range(size):
        normal[at, at:] -= np.einsum("dc,dkc->kc", sums[:, at], centres[:, at:])
    normal[column, row] = normal[row, column]

    span = seconds[::-1][seen[::-1].argmax(axis=0)] - seconds[seen.argmax(axis=0)]
    is_resolved = span > _LEAST_SPANS[:, None]
    damping = np.where(is_resolved, _FIRST_DAMPING, _MOST_DAMPING)
    uneven = np.flatnonzero(np.abs(excess).max(axis=0) > _EVEN)
    freedom = np.maximum(count - np.count_nonzero(counts, axis=0) - size / 2, 1)[0]
    known = normal, np.stack([own.moments for own in drivers]), sum(own.within() for own in drivers)
    refined = _dampings(*(np.take(own, uneven, axis=-1) for own in (*known, freedom, damping)))
    damping[:, uneven] = np.where(is_resolved[:, uneven], refined, _MOST_DAMPING)
    return Correction(
        damped_inverse(normal, damping.repeat(2, axis=0)), (centres - excess).astype(np.float32), excess
    )


def _dampings(
    normal: np.ndarray, moments: np.ndarray, within: np.ndarray, freedom: np.ndarray, damping: np.ndarray
) -> np.ndarray:
    """The noise's variance over each tide's, on (tide, cell), as the fit itself gives them."""
    series = len(moments)

    def by_tide(values: np.ndarray) -> np.ndarray:
        return values[::2] + values[1::2]

    for _ in range(_ROUNDS):
        inverse = damped_inverse(normal, damping.repeat(2, axis=0))
        coefficients = np.einsum("jkc,skc->sjc", inverse, moments)
        noise = (within - (coefficients * moments).sum(axis=(0, 1))).clip(0) / (series * freedom)
        known = 2 - damping * by_tide(np.diagonal(inverse).T)
        variance = by_tide((coefficients**2).sum(axis=0)) / (series * known.clip(1e-6))
        variance[0] = np.maximum(variance[0], _LEAST_DIURNAL * within / (series * freedom))
        damping = (noise / (variance + 1e-300)).clip(_LEAST_DAMPING, _MOST_DAMPING)
    return damping
