"""What is kept of one month of a variable: enough to give its mean, its spread and the error of its mean."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from velproj.kernels.compiled import kernel

# The rows of a month's summary. With e the error that a day adds to the mean, and e' that of the day before:
(
    COUNT,  # samples
    DAYS,  # days that have any
    MEAN,  # weighted
    VARIANCE,  # of the samples
    DAY_SQUARES,  # sum of e e
    DAY_PRODUCTS,  # sum of e e'
    PAIRS,  # neighbouring days that both have samples
) = range(7)

#: A distribution has COUNT, DAYS, and then the share of the time in each bin of the logarithm.
BINS, BINS_A_DECADE, LEAST_DECADE = 72, 9, -6
_CACHED_CELLS = 256
# A few storms make much of a mean dissipation. A month without one has both a low mean and a small spread.
_SKEW = 1.25


class Days(NamedTuple):
    """The UTC days of a month's steps."""

    edges: np.ndarray  # the first step of each, and the end
    adjoins: np.ndarray  # whether each but the first follows the one before

    @classmethod
    def of(cls, seconds: np.ndarray) -> "Days":
        """For rising times in seconds since 1970."""
        numbers, firsts = np.unique(seconds // 86400, return_index=True)
        return cls(np.append(firsts, seconds.size), np.diff(numbers) == 1)

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.edges.size - 1

    def slices(self) -> list[slice]:
        """The steps of each."""
        return [slice(*edges) for edges in pairwise(self.edges)]


class TidalFit(NamedTuple):
    """What gives any variable's tides from its sums, with the cells last."""

    columns: np.ndarray  # (time, column)
    inverse: np.ndarray  # (column, column): of the normal equations within the days
    centres: np.ndarray  # (day, column): the mean over each day's samples
    weighted: np.ndarray  # (day, column): the weighted sum over them


class Sampling(NamedTuple):
    """The weights of a month's samples, and what they allow for, which is then no part of a mean's error."""

    weights: np.ndarray  # (time, cell), 0 where a sample is left out
    days: Days
    tides: TidalFit | None = None
    covariate: np.ndarray | None = None  # (day, cell): a weighted sum that adds up to zero


def daily_sums(values: np.ndarray, days: Days) -> np.ndarray:
    """Of values on (time, cell)."""
    return np.stack([values[day].sum(axis=0) for day in days.slices()])


def summarise(values: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The rows COUNT to PAIRS, for values on (time, cell). They are zero for a cell without samples."""
    days, tides, cells = sampling.days, sampling.tides, values.shape[1]
    columns = np.empty((len(values), 0), np.float32) if tides is None else tides.columns
    daily, moments = np.zeros((5, days.count, cells)), np.zeros((columns.shape[1], cells), np.float32)
    work = np.empty(_CACHED_CELLS, np.float32)
    _add_days(np.ascontiguousarray(values), sampling.weights, days.edges, columns, daily, moments, work)
    counts, totals, squares, weights, weighted = daily
    count, weight = counts.sum(axis=0), weights.sum(axis=0)
    per_count, per_weight = 1 / np.maximum(count, 1), np.where(count > 0, 1 / weight.clip(1e-9), 0)
    mean, seen = weighted.sum(axis=0) * per_weight, counts > 0

    errors = weighted - mean * weights
    if tides is not None:
        within = moments - np.einsum("dc,dkc->kc", totals, tides.centres)
        tidal = np.einsum("dkc,kc->dc", tides.weighted, np.einsum("jkc,kc->jc", tides.inverse, within))
        errors -= tidal - tidal.sum(axis=0) * per_weight * weights
    elif sampling.covariate is not None:
        along = sampling.covariate
        share = (errors * along).sum(axis=0) / ((along * along).sum(axis=0) + 1e-12)
        number = np.count_nonzero(seen, axis=0)
        errors = np.where(number > 7, (errors - share * along) * (1 + 1 / np.maximum(number, 1)), errors)
        errors *= _SKEW
    errors *= per_weight
    pairs = (seen[1:] & seen[:-1])[days.adjoins]
    variance = (squares.sum(axis=0) * per_count - (totals.sum(axis=0) * per_count) ** 2).clip(0)
    products = (errors[1:] * errors[:-1])[days.adjoins].sum(axis=0)
    return np.stack(
        [count, seen.sum(axis=0), mean, variance, (errors**2).sum(axis=0), products, pairs.sum(axis=0)]
    )


@kernel
def _add_days(
    values: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    columns: np.ndarray,
    daily: np.ndarray,
    moments: np.ndarray,
    work: np.ndarray,
) -> None:
    for first in range(0, values.shape[1], _CACHED_CELLS):
        last = min(first + _CACHED_CELLS, values.shape[1])
        for day in range(len(edges) - 1):
            count, total, squares = (
                daily[0, day, first:last],
                daily[1, day, first:last],
                daily[2, day, first:last],
            )
            weight, weighted = daily[3, day, first:last], daily[4, day, first:last]
            for step in range(edges[day], edges[day + 1]):
                row, shares = values[step, first:last], weights[step, first:last]
                for cell in range(last - first):
                    counts = (abs(row[cell]) < np.inf) & (shares[cell] != 0)
                    value = np.float64(row[cell]) if counts else 0.0
                    share = np.float64(shares[cell]) if counts else 0.0
                    count[cell] += 1.0 if counts else 0.0
                    total[cell] += value
                    squares[cell] += value * value
                    weight[cell] += share
                    weighted[cell] += share * value
                    work[cell] = value
                for column in range(columns.shape[1]):
                    wave, own = columns[step, column], moments[column, first:last]
                    for cell in range(last - first):
                        own[cell] += wave * work[cell]


def distribution(values: np.ndarray, sampling: Sampling, summary: np.ndarray) -> np.ndarray:
    """COUNT and DAYS from the values' summary, and then the share of the time in each bin."""
    with np.errstate(divide="ignore", invalid="ignore"):
        places = (np.log10(values, dtype=np.float32) - LEAST_DECADE) * BINS_A_DECADE
    shares = np.zeros((values.shape[1], BINS))
    _add_to_bins(places, sampling.weights, shares)
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    return np.vstack([summary[: DAYS + 1], shares.T])


@kernel
def _add_to_bins(places: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
    for first in range(0, places.shape[1], _CACHED_CELLS // 4):
        for step in range(len(places)):
            for cell in range(first, min(first + _CACHED_CELLS // 4, places.shape[1])):
                # A negative weight helps a mean, but a share cannot be less than nothing.
                if weights[step, cell] > 0 and places[step, cell] < np.inf:
                    shares[cell, int(min(max(places[step, cell], 0), BINS - 1))] += weights[step, cell]
