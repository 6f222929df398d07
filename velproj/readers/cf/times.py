"""CF times as producers write them: in single precision, in any zone, on a mislabelled calendar."""

import re

import cftime
import numpy as np

from velproj.readers.units import si_factor

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_UNITS = re.compile(
    r"\s*(?P<unit>\w+)\s+since\s+(?P<year>-?\d{1,4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)"
    r"(?:[T\s]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT|UT)?\s*(?:(?P<sign>[+-]?)(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
    r"\s*(?:Z|UTC|GMT)?\s*",
    re.IGNORECASE,
)
_SHORT_UNITS = {"millisecond": 1e-3, "msec": 1e-3, "ms": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_ROUND_SECONDS = (1, 60, 300, 600, 900, 1800, 3600)
_LARGEST_SECONDS = 9e9  # what datetime64[ns] holds on either side of 1970
# One day, on the Julian or the Gregorian calendar, with or without a year 0.
_JULIAN_DAY_ZERO = ((-4713, 1, 1), (-4712, 1, 1), (-4714, 11, 24), (-4713, 11, 24))
_JULIAN_DAY_OF_1970 = 2_440_588
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


def has_time_units(units: object) -> bool:
    """Whether the units are of the form `days since ...`."""
    return isinstance(units, str) and " since " in units.lower()


def names_zone(units: str) -> bool:
    """Whether units such as `days since 1950-01-01T00:00Z` end in a zone or an offset."""
    match = _UNITS.fullmatch(units)
    return bool(match and (match["zone_hour"] or re.search(r"(?i)(z|utc?|gmt)\s*$", units)))


def _unit_seconds(units: str) -> float | None:
    """The length in seconds of the unit in `days since ...`."""
    word = units.lower().split()[0] if units.strip() else ""
    return si_factor(word, "duration") or _SHORT_UNITS.get(word) or _SHORT_UNITS.get(word.removesuffix("s"))


def decode_times(values: np.ndarray, units: str, calendar: str = "standard") -> np.ndarray:
    """UTC dates as datetime64[ns], to the millisecond; NaT where a value is no date. Raises ValueError.

    A date keeps its name on any calendar: networks that write `Julian` mean day numbers, and not a shift
    of 13 days. A value too coarse to hold seconds becomes the roundest time that it can stand for.
    """
    match = _UNITS.fullmatch(units)
    unit = _unit_seconds(units)
    if not match or not unit:
        raise ValueError(f"the time units {units!r} are not understood")
    calendar = calendar.strip().lower() or "standard"
    clock = [float(match[part] or 0) for part in ("hour", "minute", "second", "zone_hour", "zone_minute")]
    zone = (3600 * clock[3] + 60 * clock[4]) * (-1 if match["sign"] == "-" else 1)
    with np.errstate(invalid="ignore", over="ignore"):
        elapsed = values.astype(float) * unit + (3600 * clock[0] + 60 * clock[1] + clock[2] - zone)
    elapsed = np.where(np.abs(elapsed) < 1e12, elapsed, np.nan)
    year, month, day = (int(match[part]) for part in ("year", "month", "day"))
    if (year, month, day) in _JULIAN_DAY_ZERO:
        year, month, day, calendar, elapsed = 1970, 1, 1, "standard", elapsed - 86400 * _JULIAN_DAY_OF_1970
    elif year < 0:
        raise ValueError(f"{units!r} counts from before year 1, but not in Julian days")
    elif (year, month, day) in ((0, 1, 0), (0, 0, 0)):  # MATLAB's day numbers
        month, day, calendar, elapsed = 1, 1, "proleptic_gregorian", elapsed - 86400
    elif year == 0 and calendar in ("standard", "gregorian"):
        raise ValueError(f"{units!r} names a year that its calendar lacks (MATLAB counts from 0000-01-00)")
    epoch = cftime.datetime(year, month, day, calendar=calendar, has_year_zero=True if year == 0 else None)
    if calendar in _REAL_CALENDARS:
        seconds = elapsed - (cftime.datetime(1970, 1, 1, calendar=calendar) - epoch).total_seconds()
    else:
        seconds = _by_name(elapsed, epoch)
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        seconds = _roundest(seconds, np.abs(np.spacing(values)).astype(float) * unit)
    valid = np.abs(seconds) < _LARGEST_SECONDS
    milliseconds = np.round(np.where(valid, seconds, 0) * 1000).astype("int64")
    return np.where(valid, milliseconds.astype("datetime64[ms]"), np.datetime64("NaT")).astype("M8[ns]")


def _by_name(elapsed: np.ndarray, epoch: cftime.datetime) -> np.ndarray:
    """Seconds since 1970 of the real dates that bear the names of a model calendar's dates."""
    seconds = np.full(elapsed.shape, np.nan)
    known = np.abs(elapsed) < 1e11
    dates = cftime.num2date(elapsed[known], f"seconds since {epoch.isoformat()}", epoch.calendar)
    try:
        named = np.array([date.isoformat() for date in dates], dtype="datetime64[ms]")
    except ValueError as error:
        raise ValueError(f"the {epoch.calendar} calendar holds days that do not exist") from error
    seconds[known] = named.astype("int64") / 1000
    return seconds


def _roundest(seconds: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    best = seconds
    for step in _ROUND_SECONDS:
        rounded = np.round(seconds / step) * step
        best = np.where(np.abs(rounded - seconds) <= 0.51 * resolution, rounded, best)
    return best
