"""Weights for one month's samples, such that a weighted mean stands for all its hours, seen or not.

The weights here take out the tides, so that the weighted mean is that of a least-squares fit. They serve
quantities that are linear in the current; `flow` has those for the others. Samples are on (time, cell), and
each cell's weights add up to one.
"""

from typing import NamedTuple

import numpy as np

from velproj.kernels.climatology.sums import Days, Sampling, TidalFit, daily_sums
from velproj.kernels.tides import noaa
from velproj.kernels.tides.least_squares import unit_phasors

_TIDES = ("K1", "M2", "S2", "O1", "N2", "M4")
SPEEDS = np.deg2rad([noaa.speed(name) for name in _TIDES]) / 3600
_LONGEST_STEP = 3.5 * 3600  # sparser samples do not show the tide
# Each tide is damped by the noise over its own variance. These are the first guesses, in samples.
_FIRST_DAMPING = np.array([0.1, 0.1, 2.0, 2.0, 2.0, 2.0])
_LEAST_DAMPING, _MOST_DAMPING, _ROUNDS = 1e-3, 1e5, 3
_LEAST_DIURNAL = 0.02  # of the variance within a day: K1 is never taken to be surely absent
_EVEN = 0.05  # a tide whose mean over the samples is less than this of its amplitude needs no care
_CELLS_AT_ONCE = 512


class TidalCurrent(NamedTuple):
    """The fit to both components of a current."""

    mean: np.ndarray  # (2, cell)
    coefficients: np.ndarray  # (2, column, cell)
    variance: np.ndarray  # (cell): of what is left, in both together


def tidal_columns(seconds: np.ndarray) -> np.ndarray:
    """The cosine and the sine of each tide in turn, on (time, column)."""
    return unit_phasors(np.outer(seconds, SPEEDS)).view(float)


def shows_tides(seconds: np.ndarray) -> bool:
    """Whether samples at these times are close enough."""
    return seconds.size > 2 and np.median(np.diff(seconds)) <= _LONGEST_STEP


def even_sampling(seen: np.ndarray, days: Days) -> Sampling:
    """Every sample counts the same."""
    weights = seen / np.maximum(np.count_nonzero(seen, axis=0), 1).astype(np.float32)
    return Sampling(weights, days)


def tidal_sampling(
    seen: np.ndarray, seconds: np.ndarray, days: Days, drivers: np.ndarray
) -> tuple[Sampling, TidalCurrent]:
    """Weights that take the tides out. `drivers` (series, time, cell) show which tides there are.

    The tides are fitted to the changes within each day, so that the weather is not taken for one. Where
    some hours are never seen, K1 and S2 are hard to tell from the mean, and a weak one is best left out.
    """
    columns = tidal_columns(seconds - seconds[0])
    parts = [
        _tidal_part(seen[:, own], seconds, columns, days, drivers[:, :, own])
        for own in _batches(seen.shape[1])
    ]
    weights, inverse, centres, weighted, *current = (
        np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)
    )
    fit = TidalFit(columns.astype(np.float32), inverse, centres, weighted)
    return Sampling(weights, days, fit), TidalCurrent(*current)


def _batches(cells: int) -> list[slice]:
    return [slice(first, first + _CELLS_AT_ONCE) for first in range(0, max(cells, 1), _CELLS_AT_ONCE)]


def _tidal_part(
    seen: np.ndarray, seconds: np.ndarray, columns: np.ndarray, days: Days, drivers: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The arrays of `tidal_sampling` for a few cells, each with the cells last."""
    mask, size = seen.astype(float), columns.shape[1]
    counts = daily_sums(mask, days)
    count, per_day = np.maximum(counts.sum(axis=0), 1), 1 / np.maximum(counts, 1)
    sums = np.stack([columns[day].T @ mask[day] for day in days.slices()])
    centres, mean_columns = sums * per_day[:, None], sums.sum(axis=0) / count
    row, column = np.triu_indices(size)
    normal = np.empty((seen.shape[1], size, size))
    normal[:, row, column] = normal[:, column, row] = mask.T @ (columns[:, row] * columns[:, column])
    normal -= sums.transpose(2, 1, 0) @ centres.transpose(2, 0, 1)

    values = np.zeros(drivers.shape)
    np.copyto(values, drivers, where=seen)
    totals = np.stack([daily_sums(series, days) for series in values])
    moments = (columns.T @ values - np.einsum("sdc,dkc->skc", totals, centres)).transpose(2, 1, 0)
    squares = np.einsum("stc,stc->c", values, values)
    within = (squares - np.einsum("sdc,sdc,dc->c", totals, totals, per_day)).clip(0)

    # A tide that the samples do not span cannot be told from the mean.
    span = seconds[::-1][seen[::-1].argmax(axis=0)] - seconds[seen.argmax(axis=0)]
    is_resolved = span[:, None] * SPEEDS > 0.9 * 2 * np.pi
    damping = np.where(is_resolved, _FIRST_DAMPING, _MOST_DAMPING)
    uneven = np.flatnonzero(np.abs(mean_columns).max(axis=0) > _EVEN)
    freedom = np.maximum(count - np.count_nonzero(counts, axis=0) - size / 2, 1)
    refined = _dampings(normal[uneven], moments[uneven], within[uneven], freedom[uneven], damping[uneven])
    damping[uneven] = np.where(is_resolved[uneven], refined, _MOST_DAMPING)
    inverse = _inverse(normal, damping)

    pull = (inverse @ mean_columns.T[..., None])[..., 0].T
    weights = columns @ -pull
    for day, level in zip(days.slices(), np.einsum("dkc,kc->dc", centres, pull) + 1 / count, strict=True):
        weights[day] += level
    weights *= mask
    weighted = np.stack([columns[day].T @ weights[day] for day in days.slices()])

    coefficients = (inverse @ moments).transpose(2, 1, 0)
    mean = totals.sum(axis=1) / count - np.einsum("skc,kc->sc", coefficients, mean_columns)
    explained = np.einsum("skc,cks->c", coefficients, moments)
    between = squares - within - (totals.sum(axis=1) ** 2).sum(axis=0) / count
    variance = (within - explained + between).clip(0) / count
    return (
        weights.astype(np.float32),
        inverse.transpose(1, 2, 0),
        centres,
        weighted,
        mean,
        coefficients,
        variance,
    )


def _inverse(normal: np.ndarray, damping: np.ndarray) -> np.ndarray:
    return np.linalg.inv(normal + damping.repeat(2, axis=1)[:, None] * np.eye(normal.shape[1]))


def _dampings(
    normal: np.ndarray, moments: np.ndarray, within: np.ndarray, freedom: np.ndarray, damping: np.ndarray
) -> np.ndarray:
    """The noise's variance over each tide's, on (cell, tide), as the fit itself gives them."""
    series, tides = moments.shape[2], damping.shape[1]
    for _ in range(_ROUNDS):
        inverse = _inverse(normal, damping)
        coefficients = inverse @ moments
        noise = (within - (coefficients * moments).sum(axis=(1, 2))).clip(0) / (series * freedom)
        power = (coefficients**2).reshape(-1, tides, 2 * series).sum(axis=2)
        known = 2 - damping * np.diagonal(inverse, 0, 1, 2).reshape(-1, tides, 2).sum(axis=2)
        variance = power / (series * known.clip(1e-6))
        variance[:, 0] = np.maximum(variance[:, 0], _LEAST_DIURNAL * within / (series * freedom))
        damping = (noise[:, None] / (variance + 1e-300)).clip(_LEAST_DAMPING, _MOST_DAMPING)
    return damping
