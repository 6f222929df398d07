"""The regular time axis that an archive's stamps stand for. Times here are seconds since 1970."""

from collections.abc import Callable

import numpy as np

from velproj.core.errors import InputError
from velproj.core.time_axis import intervals, usual_step
from velproj.readers.limits import MAX_GAP_YEARS, MAX_SPAN_YEARS, MAX_TIME_STEPS

MAX_JITTER = 300
_SAME_MAP = 50  # stamps no further apart than this belong to one map
_YEAR = 31_557_600
_FIRST_NETWORKS = 20 * _YEAR  # 1990: few radar records are older
_USUAL_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440)


def jitter(step: int) -> int:
    """How far a stamp may lie from its time on the axis."""
    return min(MAX_JITTER, step // 10)


def nearest_step(seconds: np.ndarray, first: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The index of the nearest time on the axis, and the distance from it."""
    index = (seconds - first + (step - 1) // 2) // step
    return index, np.abs(seconds - first - index * step)


def find_step(stamps: np.ndarray) -> int:
    """The longest step on which nine in ten of these distinct, ascending stamps fall."""
    gaps = intervals(stamps)
    gaps = gaps[gaps > _SAME_MAP]
    if not gaps.size:
        return 3600
    typical = int(usual_step(stamps, longer_than=_SAME_MAP))
    usual = {60 * minutes for minutes in (*_USUAL_MINUTES, max(1, round(typical / 60)))}
    for step in sorted(usual, reverse=True):
        # A few hourly maps with gaps between them are no evidence of a longer or an odd step.
        seen = np.count_nonzero(np.abs(gaps - step) <= 2 * jitter(step))
        if (3600 % step and seen < 3) or step > 1.25 * typical:
            continue
        distance = nearest_step(stamps, find_phase(stamps, step), step)[1]
        if np.mean(distance <= jitter(step)) >= 0.9:
            return step
    return typical if np.mean(gaps % typical == 0) >= 0.9 else 60


def find_phase(stamps: np.ndarray, step: int) -> int:
    """Where in its step the axis falls, such as 1800 for hourly maps stamped at half past."""
    phases = stamps % step
    minutes, counts = np.unique((phases + 30) // 60 * 60 % step, return_counts=True)
    commonest = int(minutes[counts.argmax()])
    offsets = (phases - commonest + step // 2) % step - step // 2
    offsets = offsets[np.abs(offsets) <= max(30, 2 * jitter(step))]
    middle, spread = commonest + float(np.median(offsets)), max(30, int(np.ptp(offsets)))
    for unit in (1800, 300):
        rounded = round(middle / unit) * unit
        if abs(rounded - middle) <= min(spread, jitter(step)):
            return rounded % step
    return round(middle / 60) * 60 % step if step % 60 == 0 else round(middle) % step


def check_span(stamps: np.ndarray, step: int, file_of: Callable[[int], object]) -> None:
    """Refuse stamps so far from the rest that the axis would be mostly empty years."""
    mend = "Leave the file out, or set start and end in [period]."
    gaps = np.diff(stamps)
    for split in np.flatnonzero(gaps > MAX_GAP_YEARS * _YEAR) + 1:
        before, after = split, len(stamps) - split
        if min(before, after) <= max(24, len(stamps) // 100):
            is_early = before < after or (before == after and stamps[split - 1] < _FIRST_NETWORKS)
            stray = int(stamps[split - 1] if is_early else stamps[split])
            raise InputError(
                f"{file_of(stray)}: its time stamp {as_date(stray)} lies {gaps[split - 1] / _YEAR:.0f} years "
                f"from the other maps; the limit for a stray stamp is {MAX_GAP_YEARS}. {mend}"
            )
    span = int(stamps[-1] - stamps[0])
    if span > MAX_SPAN_YEARS * _YEAR or span // step > MAX_TIME_STEPS:
        raise InputError(
            f"{file_of(int(stamps[0]))} and {file_of(int(stamps[-1]))}: the maps span {as_date(stamps[0])} "
            f"to {as_date(stamps[-1])} at {step} s; the limits are {MAX_SPAN_YEARS} years and "
            f"{MAX_TIME_STEPS:,} steps. {mend}"
        )


def as_date(seconds: int) -> np.datetime64:
    """The date of a stamp."""
    return np.datetime64(int(seconds), "s")
