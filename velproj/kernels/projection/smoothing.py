"""A low-pass filter and a time derivative for series with gaps (Marmorino et al. 2004, section 3.1)."""

import numpy as np

from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import LANES, any_lane, finite, full_like, load, minimum, store, where
from velproj.kernels.projection.filter_design import SHORTEST_RUN, Weights

# What a filtered sample rests on, from best to worst. The last two have no value.
WHOLE, CUT, FILLED, TOO_FEW, MISSING = range(5)

# Rows of a group's record: whether a step was measured, has a value, and how many steps follow it unbroken.
_MEASURED, _PRESENT, _AFTER, _MEASURED_AFTER = range(4)


@inlined
def _bridge(values: np.ndarray, noise: np.ndarray, record: np.ndarray, lane: int, end: int, gap: int) -> None:
    """Fill the `gap` steps before `end` with a cubic, or a line where only two points are at hand."""
    start, span = end - gap - 1, gap + 1.0
    cubic = start > 0 and end + 1 < values.shape[0]
    cubic = cubic and record[start - 1, _MEASURED, lane] > 0 and record[end + 1, _MEASURED, lane] > 0
    for x in range(1, gap + 1):
        record[start + x, _PRESENT, lane] = 1
        for part in range(values.shape[1]):
            left, right = values[start, part, lane], values[end, part, lane]
            slope = (right - left) / span
            value = left + slope * x
            if cubic:
                bend_left = (slope - (left - values[start - 1, part, lane])) / (span + 1)
                bend_right = (values[end + 1, part, lane] - right - slope) / (span + 1)
                value += x * (x - span) * (bend_left + (bend_right - bend_left) * (x + 1) / (span + 2))
            values[start + x, part, lane] = value
        for part in range(noise.shape[1]):
            # The two ends now carry the gap's weight too: 2 (1 + gap/2)^2 = 2 + gap (2 + gap/2).
            ends = (noise[start, part, lane] + noise[end, part, lane]) / 2
            noise[start + x, part, lane] = ends * (2 + gap / 2)


@inlined
def _fill_gaps(
    series: np.ndarray,
    variance: np.ndarray,
    group: int,
    max_gap: int,
    values: np.ndarray,
    noise: np.ndarray,
    record: np.ndarray,
) -> None:
    """Copy one group with short gaps bridged and long ones zeroed, and write its record."""
    steps = series.shape[1]
    zero = full_like(load(series, (group, 0, 0)), 0.0)
    for time in range(steps):
        total = zero
        for part in range(series.shape[2]):
            total += load(series, (group, time, part))
        measured = finite(total)
        for part in range(series.shape[2]):
            store(values, (time, part), where(measured, load(series, (group, time, part)), 0.0))
        for part in range(variance.shape[2]):
            store(noise, (time, part), where(measured, load(variance, (group, time, part)), 0.0))
        store(record, (time, _MEASURED), where(measured, 1.0, zero))
        store(record, (time, _PRESENT), where(measured, 1.0, zero))
    gap = zero + np.inf
    for time in range(steps):
        measured = load(record, (time, _MEASURED)) > 0.0
        closing = measured & (gap > 0.0) & (gap <= max_gap)
        if any_lane(closing):
            store(record, (time, _AFTER), where(closing, gap, 0.0))
            for lane in range(LANES):
                if record[time, _AFTER, lane] > 0:
                    _bridge(values, noise, record, lane, time, int(record[time, _AFTER, lane]))
        gap = where(measured, 0.0, gap + 1.0)
    after = measured_after = zero - 1.0
    for time in range(steps - 1, -1, -1):
        after = where(load(record, (time, _PRESENT)) > 0.0, after + 1.0, -1.0)
        measured_after = where(load(record, (time, _MEASURED)) > 0.0, measured_after + 1.0, -1.0)
        store(record, (time, _AFTER), after)
        store(record, (time, _MEASURED_AFTER), measured_after)


def smooth(
    series: np.ndarray,
    variance: np.ndarray,
    weights: Weights,
    max_gap: int,
    rate: np.ndarray,
    value_variance: np.ndarray,
    rate_variance: np.ndarray,
    quality: np.ndarray,
) -> None:
    """Replace `series` (groups, time, parts, LANES) by sum(h_k x(t + k)), and give its `rate` per second.

    Gaps of up to `max_gap` steps are bridged. At longer ones, and at the ends, the window is cut short.
    `variance` is that of independent errors in the samples, and may have no parts. `quality` is
    (groups, time, LANES).
    """
    _, steps, parts, _ = series.shape
    values = np.empty((steps, parts, LANES), series.dtype)
    noise = np.empty((steps, variance.shape[2], LANES), series.dtype)
    record = np.empty((steps, 4, LANES), series.dtype)
    window = np.zeros((weights.table.shape[3], 2, LANES), series.dtype)
    # For each lane: the steps at hand before and after, and those for which `window` is set.
    extent = np.full((4, LANES), -1, series.dtype)
    outputs = rate, value_variance, rate_variance, quality
    _smooth(series, variance, weights, max_gap, outputs, (values, noise, record, window, extent))


@kernel
def _smooth(
    series: np.ndarray, variance: np.ndarray, weights: Weights, max_gap: int, outputs: tuple, work: tuple
) -> None:
    rate, value_variance, rate_variance, quality = outputs
    values, noise, record, window, extent = work
    groups, steps, parts, _ = series.shape
    taps = len(window)
    half = taps // 2
    for group in range(groups):
        _fill_gaps(series, variance, group, max_gap, values, noise, record)
        zero = full_like(load(values, (0, 0)), 0.0)
        before = measured_before = zero - 1.0
        for time in range(steps):
            present = load(record, (time, _PRESENT)) > 0.0
            measured = load(record, (time, _MEASURED)) > 0.0
            before = where(present, minimum(before + 1.0, half), -1.0)
            measured_before = where(measured, measured_before + 1.0, -1.0)
            after = minimum(load(record, (time, _AFTER)), half)
            if any_lane(present & ~((before == load(extent, (2,))) & (after == load(extent, (3,))))):
                store(extent, (0,), before)
                store(extent, (1,), after)
                for lane in range(LANES):
                    left, right = extent[0, lane], extent[1, lane]
                    if left >= 0 and (left != extent[2, lane] or right != extent[3, lane]):
                        extent[2, lane], extent[3, lane] = left, right
                        row, column = weights.cut[int(left)], weights.cut[int(right)]
                        for tap in range(taps):
                            window[tap, 0, lane] = weights.table[row, column, 0, tap]
                            window[tap, 1, lane] = weights.table[row, column, 1, tap]

            enough = before + after >= SHORTEST_RUN - 1
            whole = minimum(measured_before, load(record, (time, _MEASURED_AFTER))) >= half
            grade = where(whole, WHOLE, where(measured, CUT, zero + FILLED))
            store(quality, (group, time), where(enough, grade, where(present, TOO_FEW, zero + MISSING)))
            start = where(enough, zero, np.nan)
            first, last = max(0, half - time), min(taps, steps + half - time)
            for part in range(parts):
                # Differences from the centre keep a constant exact.
                centre = load(values, (time, part))
                value = change = start
                for tap in range(first, last):
                    difference = load(values, (time + tap - half, part)) - centre
                    value += load(window, (tap, 0)) * difference
                    change += load(window, (tap, 1)) * difference
                store(series, (group, time, part), centre + value)
                if part < rate.shape[2]:
                    store(rate, (group, time, part), change)
            for part in range(variance.shape[2]):
                value = change = start
                for tap in range(first, last):
                    sample = load(noise, (time + tap - half, part))
                    value += load(window, (tap, 0)) * load(window, (tap, 0)) * sample
                    change += load(window, (tap, 1)) * load(window, (tap, 1)) * sample
                store(value_variance, (group, time, part), value)
                store(rate_variance, (group, time, part), change)
