"""Sums for climatologies, and the statistics that follow from them.

The mean, deviation and count come out the same however a record is cut and its sums are added. The standard
error does not: a cut loses the pair of days on its two sides, so weekly pieces make it too low. Every
climatology is therefore cut at the calendar months and nowhere else. Within a month, use an `Accumulator`.
"""

import numpy as np

from velproj.kernels.compiled import kernel

# With d and n a day's sum and count of samples, and d', n' those of the day before:
(
    COUNT,  # sum of n
    TOTAL,  # sum of d
    SQUARES,  # sum of the squared samples
    DAYS,  # days with n > 0
    DAY_DD,  # sum of d d
    DAY_DN,  # sum of d n
    DAY_NN,  # sum of n n
    PAIRS,  # neighbouring days that both have samples
    PAIR_DD,  # sum of d d'
    PAIR_DN,  # sum of d n' + n d'
    PAIR_NN,  # sum of n n'
) = range(11)
SUM_COUNT = 11

_MIN_DAYS = 3
_CARRIED = 4  # d, n, d' and n'


class Accumulator:
    """The sums of samples that come in stretches of time. Those that are not finite are left out."""

    def __init__(self, state: np.ndarray, day: int | None = None) -> None:
        #: (SUM_COUNT + 4, ...): with the number of the latest day, all that is needed to go on.
        self.state, self.day = state, day

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Accumulator":
        """One that has seen no samples of this shape."""
        return cls(np.zeros((SUM_COUNT + _CARRIED, *shape)))

    def add(self, values: np.ndarray, day: np.ndarray) -> None:
        """Take in `values` (time, ...) with their day numbers (time,), which never decrease."""
        state = self.state.reshape(len(self.state), self.state[0].size)
        values = np.ascontiguousarray(values).reshape(len(day), state.shape[1])
        days, firsts = np.unique(day, return_index=True)
        for number, first, stop in zip(days.tolist(), firsts, [*firsts[1:], len(day)], strict=False):
            if self.day is not None and number != self.day:
                _close_day(state[:SUM_COUNT], state[SUM_COUNT:], float(number == self.day + 1))
            self.day = number
            _add_samples(state[SQUARES], state[SUM_COUNT:], values[first:stop])

    def sums(self) -> np.ndarray:
        """The sums so far: (SUM_COUNT, ...), float64."""
        state = self.state.reshape(len(self.state), self.state[0].size).copy()
        _close_day(state[:SUM_COUNT], state[SUM_COUNT:], 0.0)
        return state[:SUM_COUNT].reshape(SUM_COUNT, *self.state.shape[1:])


def accumulate(values: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The sums (SUM_COUNT, ...) of `values` (time, ...), whose day numbers (time,) never decrease."""
    accumulator = Accumulator.empty(values.shape[1:])
    accumulator.add(values, day)
    return accumulator.sums()


@kernel
def _add_samples(squares: np.ndarray, carried: np.ndarray, values: np.ndarray) -> None:
    total, count = carried[0], carried[1]
    for step in range(values.shape[0]):
        row = values[step]
        for cell in range(row.size):
            present = abs(row[cell]) < np.inf
            value = np.float64(row[cell]) if present else 0.0
            total[cell] += value
            squares[cell] += value * value
            count[cell] += 1.0 if present else 0.0


@kernel
def _close_day(sums: np.ndarray, carried: np.ndarray, adjoins_next: float) -> None:
    total, count, last_total, last_count = carried[0], carried[1], carried[2], carried[3]
    for cell in range(total.size):
        d, n = total[cell], count[cell]
        sums[COUNT, cell] += n
        sums[TOTAL, cell] += d
        sums[DAYS, cell] += n > 0
        sums[DAY_DD, cell] += d * d
        sums[DAY_DN, cell] += d * n
        sums[DAY_NN, cell] += n * n
        sums[PAIRS, cell] += n * last_count[cell] > 0
        sums[PAIR_DD, cell] += d * last_total[cell]
        sums[PAIR_DN, cell] += d * last_count[cell] + n * last_total[cell]
        sums[PAIR_NN, cell] += n * last_count[cell]
        last_total[cell], last_count[cell] = d * adjoins_next, n * adjoins_next
        total[cell] = count[cell] = 0.0


def statistics(sums: np.ndarray) -> dict[str, np.ndarray]:
    """The `mean`, `std` (divisor N), `count` and standard error `sem`, each (...), of (SUM_COUNT, ...).

    For the standard error, samples are pooled by day, which takes care of the tide and of the filter. The
    daily residuals e = d - n mean are then taken as a first-order autoregression with lag-one correlation r,
    so that K days are worth K (1 - r) / (1 + r) independent ones. It is NaN with fewer than three days.
    """
    count, days = sums[COUNT], sums[DAYS]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = sums[TOTAL] / count
        deviation = np.sqrt(np.maximum(sums[SQUARES] / count - mean**2, 0))
        variance = np.maximum(sums[DAY_DD] - 2 * mean * sums[DAY_DN] + mean**2 * sums[DAY_NN], 0) / days
        covariance = (sums[PAIR_DD] - mean * sums[PAIR_DN] + mean**2 * sums[PAIR_NN]) / sums[PAIRS]
        correlation = np.nan_to_num(covariance / variance, posinf=0, neginf=0)
        # A sample correlation about the sample's own mean is too low by (1 + 3 r) / K.
        correlation = np.clip(correlation + (1 + 3 * correlation) / days, 0, 0.99)
        correlation = correlation * np.minimum(sums[PAIRS] / (days - 1), 1)  # days far apart are independent
        independent_days = np.maximum(days * (1 - correlation) / (1 + correlation), 2)
        error = np.sqrt(variance / (independent_days - 1)) * days / count
    return {"mean": mean, "std": deviation, "count": count, "sem": np.where(days >= _MIN_DAYS, error, np.nan)}
