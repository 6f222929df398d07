"""A value for each day, from samples at any times. Days are datetime64[D]."""

import numpy as np

MAX_GAP = np.timedelta64(32, "D")  # monthly samples are bridged, a missing season is not
HELD = np.timedelta64(15, "D")


def on_days(values: np.ndarray, sampled: np.ndarray, days: np.ndarray) -> np.ndarray:
    """From values (..., samples) taken on the days `sampled` to float32 (..., days).

    A day has the mean of its own finite samples. Otherwise it is linear between the nearest days that have
    some, if they are at most MAX_GAP apart, or else takes the nearer within HELD. What remains is NaN.
    """
    known, member = np.unique(sampled, return_inverse=True)
    if not known.size:
        return np.full((*values.shape[:-1], days.size), np.nan, np.float32)
    total, count = np.zeros((2, known.size, *values.shape[:-1]))
    for sample, row in enumerate(member):  # one by one, so that rounding does not depend on the shape
        finite = np.isfinite(values[..., sample])
        total[row] += np.where(finite, values[..., sample], 0)
        count[row] += finite
    means, ages = total / np.maximum(count, 1), (days[:, None] - known).astype(float)
    gap, held = MAX_GAP.astype(float), HELD.astype(float)

    def nearest(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, away = np.full(means.shape[1:], np.nan), np.full(means.shape[1:], 2 * gap)
        rows = np.flatnonzero((distance >= 0) & (distance <= gap))
        for row in rows[np.argsort(distance[rows])]:
            new = np.isnan(value) & (count[row] > 0)
            value, away = np.where(new, means[row], value), np.where(new, distance[row], away)
            if not (np.isnan(value) & ever).any():
                break
        return value, away

    ever, result = count.any(axis=0), np.empty((days.size, *means.shape[1:]), np.float32)
    for index, age in enumerate(ages):
        (before, since), (after, until) = nearest(age), nearest(-age)
        between = before + (after - before) * (since / np.maximum(since + until, 1))
        kept = np.where(since <= held, before, np.where(until <= held, after, np.nan))
        result[index] = np.where(since + until <= gap, between, kept)
    return np.moveaxis(result, 0, -1)


def mid_months(months: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dates for a climatology's months (1 to 12) around these days: positions in `months`, and mid-months."""
    first, last = days.min().astype("datetime64[M]"), days.max().astype("datetime64[M]")
    around = np.arange(first - 1, last + 2)
    starts, ends = around.astype("datetime64[D]"), (around + 1).astype("datetime64[D]")
    when, position = np.nonzero((around.astype(int) % 12 + 1)[:, None] == months)
    return position, (starts + (ends - starts) // 2)[when]
