"""Spikes in a record of water level, judged by a sample's near neighbours alone."""

import numpy as np

_BREAK = 2 * 3600  # s; samples further apart than this say nothing of each other
_BURST = 3  # the most bad samples in a row that are found
_CONTEXT = 12  # samples on each side that show how lively the record is
_BATCH = 50_000

# Seconds. Nothing further away than this bears on whether a sample is a spike.
SPIKE_REACH = (2 * _CONTEXT + 3) * _BREAK


def find_spikes(seconds: np.ndarray, level: np.ndarray, threshold: float) -> np.ndarray:
    """Which samples are spikes, given ascending times and finite levels in m, each of shape (n,).

    First, a burst departs from the median of seven samples by over four typical steps between samples, and
    holds a leap as large. Then, among the rest, a lone spike departs from the cubic through its four
    neighbours by over ten times the typical departure. Both must also exceed the threshold. The cubic follows
    the tide, so it is sharp even for hourly samples of a large tide; a seiche raises what is typical.
    """
    spikes = _bursts(seconds, level, threshold)
    kept = np.flatnonzero(~spikes) if spikes.any() else slice(None)
    spikes[kept] = _lone_spikes(seconds[kept], level[kept], threshold)
    return spikes


def _runs(seconds: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(seconds, prepend=seconds[:1]) > _BREAK)


def _around(values: np.ndarray, run: np.ndarray, centres: np.ndarray, half: int) -> np.ndarray:
    """The values within `half` samples of each centre, (centres, 2 half + 1), NaN outside its run."""
    index = centres[:, None] + np.arange(-half, half + 1)
    inside = index.clip(0, len(values) - 1)
    return np.where((index == inside) & (run[inside] == run[centres, None]), values[inside], np.nan)


def _median_around(values: np.ndarray, run: np.ndarray, centres: np.ndarray, half: int) -> np.ndarray:
    """The median of each such window, or NaN where it has under four values."""
    medians = np.empty(len(centres))
    for start in range(0, len(centres), _BATCH):
        window = np.sort(_around(values, run, centres[start : start + _BATCH], half), axis=1)
        count, row = np.isfinite(window).sum(axis=1), np.arange(len(window))
        middle = (window[row, (count - 1) // 2] + window[row, count // 2]) / 2
        medians[start : start + _BATCH] = np.where(count >= 4, middle, np.nan)
    return medians


def _bursts(seconds: np.ndarray, level: np.ndarray, threshold: float) -> np.ndarray:
    spikes = np.zeros(len(level), dtype=bool)
    step = np.abs(np.diff(level, prepend=np.nan))
    if not (step > threshold).any():
        return spikes
    run = _runs(seconds)
    step[np.diff(run, prepend=-1) > 0] = np.nan
    jumps = np.flatnonzero(step > threshold)
    near = (jumps[:, None] + np.arange(-_BURST, _BURST)).clip(0, len(level) - 1)
    suspects = np.unique(near[run[near] == run[jumps, None]])
    departure = np.abs(level[suspects] - _median_around(level, run, suspects, _BURST))
    limit = np.maximum(threshold, 4 * _median_around(step, run, suspects, _CONTEXT))
    # A seiche may stand as far out, but it does not begin with a leap.
    leap = np.fmax.reduce(_around(step, run, suspects, _BURST), axis=1)
    spikes[suspects] = (departure > limit) & (leap > limit)
    return spikes


def _lone_spikes(seconds: np.ndarray, level: np.ndarray, threshold: float) -> np.ndarray:
    count = len(level)
    spikes = np.zeros(count, dtype=bool)
    if count < 5:
        return spikes
    misfit = np.abs(np.convolve(level, np.array([1, -4, 6, -4, 1]) / 6, "valid"))
    if not (misfit > threshold).any():
        return spikes
    run = _runs(seconds)
    step = np.diff(seconds)
    even = (step[:-3] == step[1:-2]) & (step[1:-2] == step[2:-1]) & (step[2:-1] == step[3:])
    departure = np.full(count, np.nan)
    departure[2:-2] = np.where(even & (run[:-4] == run[4:]), misfit, np.nan)
    suspects = np.flatnonzero(departure > threshold)
    # A spike also pulls the cubics of its neighbours, by two thirds as much.
    worst = departure[suspects] >= 1.2 * _around(departure, run, suspects, 1)[:, ::2].max(axis=1)
    typical = _median_around(departure, run, suspects, _CONTEXT)
    spikes[suspects] = worst & (departure[suspects] > 10 * typical)
    return spikes
