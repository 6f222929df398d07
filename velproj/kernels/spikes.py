"""Spikes in a record of water level, judged by a sample's near neighbours alone."""

import numpy as np

_BREAK = 2 * 3600  # s; samples further apart than this say nothing of each other
_BURST = 6  # the most bad samples in a row that are found
_SIDE = 3  # samples on each side from which the level is foretold
_CONTEXT = 12  # samples on each side that show how lively the record is
_TIDE = 1.405189e-4  # rad s-1, of M2

_LIVELY = 6.0  # a leap is this many times the usual one
_ABRUPT = 0.7  # and makes up this share of the burst's height
_SMOOTH = 0.1  # while the two sides join to within this share of it
_GROSS = 8.0  # thresholds: no sea leaps so far and back, whatever the shape between

# Seconds. Nothing further away than this bears on whether a sample is a spike.
SPIKE_REACH = (2 * _CONTEXT + _SIDE) * _BREAK


def find_spikes(seconds: np.ndarray, level: np.ndarray, threshold: float) -> np.ndarray:
    """Which samples are spikes, given ascending times and finite levels in m, each of shape (n,).

    A sample's leap is its departure from the mean and M2 tide that pass through the three samples on one side
    of it. A burst of up to six samples is bad if the record leaps into it from both sides, and runs on
    smoothly without it. A surge or a steep flood builds up from at least one side, and so stays.
    """
    spikes = np.zeros(len(level), dtype=bool)
    if len(level) <= 2 * _SIDE or not (np.abs(np.diff(level)) > threshold / 2).any():
        return spikes
    run = np.cumsum(np.diff(seconds, prepend=seconds[:1]) > _BREAK)
    rise = _leaps(seconds, level, run)
    fall = _leaps(-seconds[::-1], level[::-1], run[::-1])[::-1]
    is_first, is_last = np.diff(run, prepend=-1) > 0, np.diff(run, append=run[-1] + 1) > 0
    starts = np.flatnonzero((np.abs(rise) > threshold) | is_first)
    ends = (np.abs(fall) > threshold) | is_last
    for length in range(1, _BURST + 1):
        first = starts[starts + length <= len(level)]
        first = first[ends[first + length - 1] & (run[first] == run[first + length - 1])]
        burst = first[:, None] + np.arange(length)
        leaps = np.column_stack([rise[first], fall[burst[:, -1]]])
        limit = np.maximum(threshold, _LIVELY * _usual(np.abs(rise), run, first, length))
        least = np.fmin.reduce(np.abs(leaps), axis=1)
        # Where a run begins or ends there is one side only. It must be smooth for longer than a burst lasts.
        is_lopsided, outward = np.isnan(leaps).any(axis=1), np.arange(1, _BURST - 1)
        after, before = (
            fall.take(burst[:, -1:] + outward, mode="clip"),
            rise.take(burst[:, :1] - outward, mode="clip"),
        )
        beyond = np.abs(np.where(np.isnan(leaps[:, :1]), after, before)).max(axis=1)
        is_gross = least > np.maximum(_GROSS * threshold, 2 * limit)
        tried = np.where(is_lopsided, is_gross & (beyond < _SMOOTH * least), least > limit)
        burst, leaps, limit, least, is_gross = (own[tried] for own in (burst, leaps, limit, least, is_gross))
        departure, misfit = _bridge(seconds, level, run, burst)
        height = np.abs(departure).max(axis=1)
        shares = leaps / np.where(departure == 0, np.inf, departure)[:, [0, -1]]
        agrees = ~((shares < _ABRUPT) | (shares > 1 / _ABRUPT)).any(axis=1)
        is_abrupt = (least > _ABRUPT * height) & (leaps[:, 0] * leaps[:, 1] > 0)
        is_bad = agrees & (is_abrupt | is_gross) & (misfit < _SMOOTH * least)
        stands_out = np.abs(departure) > np.maximum(limit, (1 - _ABRUPT) * least)[:, None]
        spikes[burst[is_bad[:, None] & stands_out]] = True
    return spikes


def _leaps(seconds: np.ndarray, level: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Each level less what the three before it foretell; NaN where its run has not three before it."""
    count = len(level) - _SIDE
    # Trigonometric interpolation, whose weights are made of the sines of half the phases between samples.
    one, two, three = (
        np.sin(_TIDE / 2 * np.minimum(seconds[lag:] - seconds[:-lag], lag * _BREAK)) for lag in (1, 2, 3)
    )
    ab, bc, cd, ac, bd, ad = one[:count], one[1:-1], one[2:], two[:count], two[1:], three
    foretold = (
        level[:count] * bd * cd / (ab * ac)
        - level[1:-2] * ad * cd / (ab * bc)
        + level[2:-1] * ad * bd / (ac * bc)
    )
    leaps = np.where(run[_SIDE:] == run[:count], level[_SIDE:] - foretold, np.nan)
    return np.concatenate([np.full(_SIDE, np.nan), leaps])


def _in_run(index: np.ndarray, run: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of indices held within the record, and which of them lie in the run of each row's own sample."""
    inside = index.clip(0, len(run) - 1)
    return inside, (index == inside) & (run[inside] == run[own, None])


def _usual(leaps: np.ndarray, run: np.ndarray, first: np.ndarray, length: int) -> np.ndarray:
    """The median of the leaps around each burst that it has no part in, or NaN if they are under three."""
    offsets = np.r_[-_CONTEXT:0, length + _SIDE : length + _SIDE + _CONTEXT]
    index, known = _in_run(first[:, None] + offsets, run, first)
    window = np.sort(np.where(known, leaps[index], np.nan), axis=1)
    count, row = np.isfinite(window).sum(axis=1), np.arange(len(window))
    return np.where(count >= 3, (window[row, (count - 1) // 2] + window[row, count // 2]) / 2, np.nan)


def _bridge(
    seconds: np.ndarray, level: np.ndarray, run: np.ndarray, burst: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each burst lies from a trend and an M2 tide fitted to its sides, and that fit's rms misfit."""
    index, known = _in_run(burst[:, :1] + np.arange(-_SIDE, burst.shape[1] + _SIDE), run, burst[:, 0])
    elapsed = np.where(known, seconds[index] - seconds[burst[:, :1]], 0).astype(float)
    span = np.ptp(elapsed, axis=1, keepdims=True)
    # Scaled so that they stay apart over a short span, where they become the powers of a cubic.
    turn = np.maximum(_TIDE * span, 0.05)
    phase = turn * elapsed / span
    terms = [np.ones_like(phase), phase / turn, (1 - np.cos(phase)) / turn**2]
    # One side alone cannot tell a trend from the tide.
    is_whole = known.all(axis=1, keepdims=True)
    terms[1] = np.where(is_whole, terms[1], np.sin(phase) / turn)
    basis = np.stack([*terms, is_whole * (phase - np.sin(phase)) / turn**3], axis=-1)
    known[:, _SIDE:-_SIDE] = False
    weights = np.linalg.pinv(basis * known[..., None]) @ (level[index] * known)[..., None]
    residual = level[index] - (basis @ weights)[..., 0]
    return residual[:, _SIDE:-_SIDE], np.sqrt((residual**2 * known).sum(axis=1) / known.sum(axis=1))
