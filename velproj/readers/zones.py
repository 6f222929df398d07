"""From a local clock to UTC, through the hours that daylight saving skips and repeats."""

from collections.abc import Collection
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput
from velproj.readers.notes import Notes
from velproj.settings.tables import parse_zone

NAME_THE_ZONE = (
    'Set `time_zone`: a name such as "America/New_York" with daylight saving, an offset such as "-05:00" '
    "without."
)
# The hours east of Greenwich that each may mean. The first is meant in a file that also has the other name.
SHARED_NAMES = {
    "AST": ((-4, 3), "ADT"),
    "CST": ((-6, 8), "CDT"),
    "BST": ((1, 6), "GMT"),
    "IST": ((1, 2, 5.5), "GMT"),
}
_CHANGING_CLOCKS = (
    "America/New_York",
    "Europe/London",
    "Europe/Paris",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def offsets_of(names: Collection[str], time_zone: str | None = None) -> dict[str, float]:
    """Seconds east of Greenwich for those of a file's names of zones that have one sure offset."""
    given, words = parse_zone(time_zone or ""), {name.strip().upper() for name in names}
    offsets = {}
    for name in names:
        word, zone = name.strip().upper(), parse_zone(name)
        offset = zone.utcoffset(None) if zone else None
        if word in SHARED_NAMES and given:
            seasons = (datetime(2020, month, 1, tzinfo=given) for month in (1, 7))
            offset = next((day.utcoffset() for day in seasons if day.tzname() == word), given.utcoffset(None))
        if offset is not None:
            offsets[name] = offset.total_seconds()
        elif word in SHARED_NAMES and SHARED_NAMES[word][1] in words:
            offsets[name] = SHARED_NAMES[word][0][0] * 3600
    return offsets


def hours_from_sun(offset: float, lon: float) -> float:
    """How far a clock, so many hours east of Greenwich, is from the sun's time at this longitude."""
    return abs((offset - lon / 15 + 12) % 24 - 12)


def skipped_hour(local: np.ndarray) -> str | None:
    """The start of a gap in a steady record that is just the hour which some country's clocks skipped."""
    steps = np.abs(np.diff(local))
    opening = steps[:1000][steps[:1000] > 0]
    usual = np.median(opening) if opening.size else np.inf
    gaps = np.flatnonzero(steps == usual + 3600)
    # Among many gaps of an hour, one may fall there by chance.
    if usual > 3600 or not 0 < gaps.size <= 3 + (np.nanmax(local) - np.nanmin(local)) // 1e7:
        return None
    first = np.minimum(local[gaps], local[gaps + 1]) + usual
    for name in _CHANGING_CLOCKS:
        ends = (_localize(times, ZoneInfo(name), np.ones(gaps.size, bool)) for times in (first, first + 3599))
        if (skipped := np.logical_and(*map(np.isnan, ends))).any():
            return _date(first[skipped][0])
    return None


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
