"""Interpolation of gappy records in time, and between scattered stations."""

import numpy as np


def interpolate_in_time(
    seconds: np.ndarray, values: np.ndarray, wanted: np.ndarray, max_gap: float, hold: float = 0
) -> np.ndarray:
    """Values (n, ...) at ascending times (n,), taken linearly to the wanted times (m,); gives (m, ...).

    NaN is a gap. Between samples more than `max_gap` apart, and beyond the ends, the result is NaN, unless
    the nearest sample lies within `hold`. It depends only on the two samples around each time.
    """
    count = len(seconds)
    if count == 0:
        return np.full((len(wanted), *values.shape[1:]), np.nan)
    shape = (-1,) + (1,) * (values.ndim - 1)
    index, valid = np.arange(count).reshape(shape), np.isfinite(values)
    latest = np.maximum.accumulate(np.where(valid, index, 0), axis=0)
    soonest = np.minimum.accumulate(np.where(valid, index, count - 1)[::-1], axis=0)[::-1]
    before = latest[(np.searchsorted(seconds, wanted, "right") - 1).clip(0)]
    after = soonest[np.searchsorted(seconds, wanted, "left").clip(0, count - 1)]
    early, late = np.take_along_axis(values, before, 0), np.take_along_axis(values, after, 0)
    since, until = wanted.reshape(shape) - seconds[before], seconds[after] - wanted.reshape(shape)
    since = np.where(np.isfinite(early) & (since >= 0), since, np.inf)
    until = np.where(np.isfinite(late) & (until >= 0), until, np.inf)
    gap = since + until
    bridged = (gap <= max_gap) & (gap > 0)
    fraction = np.divide(since, gap, out=np.zeros_like(gap), where=bridged)
    held = np.where(np.minimum(since, until) <= hold, np.where(since <= until, early, late), np.nan)
    return np.where(bridged, early + fraction * (late - early), held)


def shepard_weights(distance: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
    """w = ((R - d) / (R d))^2 within the radius R, else 0; distances in m.

    Near a station this is the inverse square, and it falls smoothly to nothing, so the field has no edge.
    """
    return np.square(np.maximum(1 / np.maximum(distance, 1e-3) - 1 / radius, 0))
