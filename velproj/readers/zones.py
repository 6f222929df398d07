"""From a local clock to UTC, through the hours that daylight saving skips and repeats."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput
from velproj.readers.notes import Notes

NAME_THE_ZONE = (
    'Set `time_zone`: a name such as "America/New_York" with daylight saving, an offset such as "-05:00" '
    "without."
)


def _date(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ")


def _localize(local: np.ndarray, zone: tzinfo, ambiguous: str | np.ndarray) -> np.ndarray:
    clock = pd.DatetimeIndex(local.astype("datetime64[s]"))
    times = clock.tz_localize(zone, ambiguous=ambiguous, nonexistent="NaT")
    return np.where(times.isna(), np.nan, times.asi8)


def to_utc(
    local: np.ndarray, zone: tzinfo, repeated_hour: str | None, source: object, notes: Notes
) -> np.ndarray:
    """Seconds since 1970 in UTC from seconds on the zone's clock, in file order. NaN marks a row to drop."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local - fixed.total_seconds()
    first = _localize(local, zone, "NaT")
    second, unsure = first.copy(), np.flatnonzero(np.isnan(first))
    passes = [_localize(local[unsure], zone, np.full(len(unsure), summer)) for summer in (True, False)]
    first[unsure], second[unsure] = np.minimum(*passes), np.maximum(*passes)
    if (skipped := np.isnan(first) & np.isfinite(local)).any():
        start = _date(local[skipped].min())
        notes.add(f"{skipped.sum()} rows from {start} are dropped: clocks skipped that hour.")
    utc = first.copy()
    rows = np.flatnonzero(second > first)
    if (local[1:] < local[:-1]).sum() > (local[1:] > local[:-1]).sum():
        rows = rows[::-1]  # newest first
    night = np.round(second[rows] / 86400 / 30)
    for these in (rows[night == value] for value in np.unique(night)):
        is_second = _second_pass(local[these])
        if is_second is not None:
            notes.add(
                f"The repeated hour from {_date(local[these].min())} is told apart by the order of rows."
            )
            utc[these] = np.where(is_second, second[these], first[these])
        elif repeated_hour is None:
            raise AmbiguousInput(
                f"{source}: {_date(local[these[0]])} came twice in {zone}, when clocks went back, and the "
                "order of rows does not tell which is meant. "
                'Set `repeated_hour` to "first", "second" or "drop".'
            )
        else:
            fate = "dropped" if repeated_hour == "drop" else f"taken as its {repeated_hour} pass"
            notes.add(f"The repeated hour from {_date(local[these].min())} is {fate} (`repeated_hour`).")
            utc[these] = {"first": first[these], "second": second[these], "drop": np.nan}[repeated_hour]
    return utc


def _second_pass(local: np.ndarray) -> np.ndarray | None:
    """Which of these stamps in the repeated hour follow the one step back; None without just one."""
    steps = np.diff(local)
    back = steps < 0 if steps.any() else np.full(len(steps), len(steps) == 1)
    return np.r_[False, np.cumsum(back) > 0] if back.sum() == 1 else None
