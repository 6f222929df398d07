"""Dates and times of day in their usual spellings, as seconds since 1970 on the writer's clock."""

import re
from datetime import date

import numpy as np
import pandas as pd

from velproj.core.time_axis import intervals, usual_step
from velproj.readers.cf.times import MONTHS, decode_times, names_zone
from velproj.readers.notes import Notes
from velproj.readers.table.cells import BadCell, is_missing
from velproj.readers.zones import SHARED_NAMES, offsets_of

DAY = 86400
_LONGEST = 100  # characters
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?")
_STAMP = re.compile(
    r"(\d{8})[T _]?(\d.*)?|(\d{4}-\d\d-\d\d)[T:_](.+)|(.+?\d{4}|.+?),?(?:[T_]|\s+)(\d{1,2}[:.h]\d\d.*)"
    r"|(\S*[-/.]\S*)\s+(\d{1,6}(?:\s*[a-z].*)?)",
    re.I,
)
_CLOCK = re.compile(
    r"(?:(\d{1,2})[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|(\d\d?)??(\d\d)?(\d\d)?)"
    r"\s*(?:([ap])\.?m\.?)?\s*([a-z+-].*)?",
    re.I,
)
_SERIALS = {"unix": (1, 0), "excel": (DAY, -25569 * DAY), "matlab": (DAY, -719529 * DAY)}

Stamps = tuple[np.ndarray, np.ndarray]  # seconds on the clock, and its offset east of UTC; NaN if not given


def parse_stamps(
    cells: np.ndarray,
    clocks: np.ndarray | None,
    day_first: bool | None,
    notes: Notes,
    time_zone: str | None = None,
) -> Stamps:
    """Cells that hold a date and perhaps a time, with the time of day from any second column.

    `time_zone` is the setting, which says what an abbreviation with several meanings stands for.
    """
    if clocks is None and (iso := _parse_iso(cells)):
        return iso
    codes, spellings = pd.factorize(cells)
    parts = np.array([_split_stamp(cell.strip()) for cell in spellings], dtype=object).reshape(-1, 2)
    if clocks is None:
        clocks = parts[codes, 1]
    clock_codes, clock_spellings = pd.factorize(clocks)
    seconds, offsets = _parse_clocks(clock_spellings, time_zone)[clock_codes].T
    date_codes, dates = pd.factorize(parts[:, 0])
    readings = {
        order: days[date_codes[codes]] * DAY + seconds
        for order, days in _parse_dates(dates, day_first).items()
    }
    return _choose(readings, cells, notes), offsets


def from_parsed(column: pd.Series) -> Stamps:
    """Stamps that pandas has parsed, which all have one offset or none."""
    times = pd.DatetimeIndex(column)
    offset = times[0].utcoffset()
    return _seconds(times), np.full(len(times), np.nan if offset is None else offset.total_seconds())


def _parse_iso(cells: np.ndarray) -> Stamps | None:
    """The commonest spelling, at the speed of compiled code; None unless every cell is like the first."""
    if not _ISO.fullmatch(cells[0]):
        return None
    pattern = f"%Y-%m-%d{cells[0][10]}%H:%M" + ":%S" * (len(cells[0]) > 16)
    try:
        return _seconds(pd.to_datetime(cells, format=pattern, cache=False)), np.full(len(cells), np.nan)
    except ValueError:
        return None


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    stamps = times.tz_localize(None).to_numpy()
    ticks = np.timedelta64(1, "s") / np.timedelta64(1, times.unit)
    seconds = stamps.view("int64") / ticks
    seconds[np.isnat(stamps)] = np.nan
    return seconds


def _split_stamp(cell: str) -> tuple[str, str]:
    if len(cell) > _LONGEST:
        raise BadCell(cell, "is too long to be a date. Correct it")
    match = _STAMP.fullmatch(cell)
    if not match:
        return cell, ""
    at = next(group for group in (1, 3, 5, 7) if match[group])
    return match[at], match[at + 1] or ""


def _parse_clocks(spellings: np.ndarray, time_zone: str | None) -> np.ndarray:
    """Seconds since midnight and the offset of each. Bare numbers are hours, unless some need to be HHMM."""
    digits = max((len(text) for cell in spellings if (text := cell.strip()).isdigit()), default=0)
    parsed = np.zeros((len(spellings), 2))
    texts = (cell.strip() for cell in spellings)
    matches = [
        _CLOCK.fullmatch(text.zfill(digits + digits % 2) if text.isdigit() else text) for text in texts
    ]
    offsets = offsets_of({match[8] for match in matches if match and match[8]}, time_zone)
    for row, (cell, match) in enumerate(zip(spellings, matches, strict=True)):
        offset = offsets.get(match[8], np.nan) if match else np.nan
        if match and np.isnan(offset) and (match[8] or "").upper() in SHARED_NAMES:
            raise BadCell(cell, "is in a zone whose name several share. Set `time_zone`", ambiguous=True)
        if not match or (match[8] and np.isnan(offset)):
            raise BadCell(cell, "is not a time of day with a known zone. Correct it, or set `time_format`")
        if match[1]:
            hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
        else:
            hour, minute, second = (*(int(part) for part in match.group(4, 5, 6) if part), 0, 0, 0)[:3]
        if match[7] and hour <= 12:
            hour = hour % 12 + 12 * (match[7].lower() == "p")
        seconds = hour * 3600 + minute * 60 + second
        if minute > 59 or second >= 61 or seconds > DAY:
            raise BadCell(cell, "is not a time of day. Correct it, or set `time_format`")
        parsed[row] = seconds, offset
    return parsed


def full_year(year: int) -> int:
    """Two-digit years run from 1969 to 2068, as in POSIX."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def _day_number(year: int, month: int, day: int) -> float | None:
    try:
        return date(full_year(year), month, day).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def _read_date(text: str, order: str) -> float | None:
    """Days since 1970. The order matters only where the spelling leaves it open."""
    if is_missing(text):
        return np.nan
    numbers = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", text.lower())
    months = [MONTHS.index(word[:3]) + 1 for word in words if word[:3] in MONTHS]
    if len(months) == 1 and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _day_number(int(year), months[0], int(day)) if len(year) in (2, 4) else None
    if words or len(numbers) != 3:
        return None
    year, month, day = (numbers[at] for at in _ORDERS["year first" if len(numbers[0]) == 4 else order])
    return _day_number(int(year), int(month), int(day)) if len(year) in (2, 4) and len(day) <= 2 else None


def _parse_dates(spellings: np.ndarray, day_first: bool | None) -> dict[str, np.ndarray]:
    """The days under each order of day, month and year that makes sense of all the dates."""
    orders = list(_ORDERS) if day_first is None else ["day first" if day_first else "month first"]
    if all(re.match(r"\d{4}", text) for text in spellings):
        orders = ["year first"]
    readings = {order: [_read_date(text, order) for text in spellings] for order in orders}
    valid = {order: np.array(days, dtype=float) for order, days in readings.items() if None not in days}
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        cell = spellings[readings[order].index(None)]
        raise BadCell(cell, f"is not a date ({order}). Correct it, or set `day_first` or `time_format`")
    return valid


def _choose(readings: dict[str, np.ndarray], cells: np.ndarray, notes: Notes) -> np.ndarray:
    (order, first), *others = readings.items()
    if all(np.array_equal(first, other, equal_nan=True) for _, other in others):
        if not others and order != "year first":
            notes.add(f"Dates are read {order}.")
        return first
    unbroken = [order for order, seconds in readings.items() if _runs_through_midnight(seconds)]
    if len(unbroken) == 1:
        notes.assume(f"Dates are read {unbroken[0]}: only then does the record run on through midnight.")
        return readings[unbroken[0]]
    differs = np.any([np.abs(first - other) > 0 for _, other in others], axis=0)
    raise BadCell(
        cells[differs.argmax()],
        f"may be {' or '.join(readings)}. Set `day_first` to true or false, or set `time_format`",
        ambiguous=True,
    )


def _runs_through_midnight(seconds: np.ndarray) -> bool:
    """Whether frequent samples pass into a new day at their usual pace, and never leap most of a month."""
    times = np.unique(seconds[np.isfinite(seconds)])
    steps, usual = intervals(times), usual_step(times)
    if steps.size < 3 or usual > DAY / 4 or steps.max() > 20 * DAY:
        return False
    return bool((steps[np.diff(times // DAY) > 0] <= 2 * usual).any())


def parse_pattern(cells: np.ndarray, pattern: str) -> Stamps:
    """Cells in the strptime pattern that the user gave."""
    aware = "%z" in pattern or "%Z" in pattern
    trimmed = np.array([cell.strip() for cell in cells], dtype=object)
    try:
        times = pd.to_datetime(trimmed, format=pattern, errors="coerce", utc=aware)
    except (ValueError, re.error) as error:
        raise BadCell(cells[0], f"cannot be read: correct `time_format` ({error})", ambiguous=True) from None
    for cell in trimmed[times.isna()]:
        if not is_missing(cell):
            raise BadCell(cell, f"does not fit `time_format` = {pattern!r}. Correct one of them")
    return _seconds(times), np.full(len(cells), 0 if aware else np.nan)


def parse_serials(numbers: np.ndarray, kind: str) -> Stamps | None:
    """Numbers that count from an origin: unix, excel, matlab or "UNITS since DATE". None otherwise."""
    if kind in _SERIALS:
        scale, origin = _SERIALS[kind]
        return _roundest(numbers, scale) + origin, np.full(len(numbers), 0 if kind == "unix" else np.nan)
    try:
        times = decode_times(numbers, kind, "standard")
    except ValueError:
        return None
    return _seconds(pd.DatetimeIndex(times)), np.full(len(numbers), 0 if names_zone(kind) else np.nan)


def _roundest(numbers: np.ndarray, scale: float) -> np.ndarray:
    """In seconds. Days written with few decimals are moved to the round times that they all stand for."""
    seconds, known = numbers * scale, numbers[np.isfinite(numbers)]
    decimals = next((n for n in range(7) if (np.abs(known - known.round(n)) < 1e-9).all()), 7)
    for step in (3600, 1800, 900, 600, 300, 60) if scale == DAY else ():
        rounded = np.round(seconds / step) * step
        if not (np.abs(rounded - seconds) > 0.51 * DAY / 10**decimals).any():
            return rounded
    return seconds


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Seconds at the start of each day, from columns of numbers."""
    codes, days = pd.factorize(year * 10_000 + month * 100 + day, use_na_sentinel=False)
    seconds = np.full(len(days), np.nan)
    for at, row in enumerate(np.unique(codes, return_index=True)[1]):
        parts = year[row], month[row], day[row]
        if np.isfinite(parts).all():
            number = None if any(part % 1 for part in parts) else _day_number(*map(int, parts))
            if number is None:
                raise BadCell(
                    " ".join(f"{part:g}" for part in parts), "is not a year, month and day. Correct it"
                )
            seconds[at] = number * DAY
    return seconds[codes]
