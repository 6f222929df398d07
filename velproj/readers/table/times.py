"""Finding the columns or title lines that hold the time, and reading them as UTC."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.notes import Notes
from velproj.readers.table import stamps
from velproj.readers.table.cells import BadCell, kind_of
from velproj.readers.table.columns import POSITION_NAMES, TableColumns
from velproj.readers.table.header import Column, describe_column
from velproj.readers.table.rows import TableCells
from velproj.readers.table.zone import find_zone, zones_in_rows
from velproj.readers.units import si_factor
from velproj.readers.zones import hours_from_sun, skipped_hour, to_utc

_ZONE_WORDS = r"(_(utc|gmt|z|local|lst|ldt|lst_ldt|[a-z]{1,3}[sde]t))?"
_STAMP_NAMES = (
    rf"((obs\w*|valid|sample|unix)_?)?(date_?(and_)?time|time_?stamp|time|date|datum|epoch|t){_ZONE_WORDS}"
)
_CLOCK_NAMES = rf"(time|hour|hr|hh|hhmm|hhmmss|clock|zeit|uhrzeit|heure|hora){_ZONE_WORDS}"
_PART_NAMES = (
    "year|yr|yy|yyyy",
    "month|mon|mo|mm",
    "day|dy|dd",
    rf"(hour|hr|hh|time|hhmm){_ZONE_WORDS}",
    "minutes?|min|mn|mi|mm",
    "seconds?|sec|ss",
)
_ENDS = ("start|begin|from", "end|stop|to|until")
_COMPACT = re.compile(r"(1[89]|2[01])\d\d(0\d|1[012])[0-3]\d([012]\d(\d\d){0,2})?")
# A spreadsheet's days from 1990 to 2040. Counted from 1950 they lie ahead, and as Julian days before 2000.
_SPREADSHEET_DAYS = (32874, 51544)
_FAR_FROM_SUN = 4  # hours; no country's clocks are further


def time_columns(table: TableColumns) -> list[Column]:
    """One column of stamps; a date and a time of day; or year, month, day and any finer parts."""
    if chosen := table.chosen("time"):
        return chosen
    dates = [column for column in table.columns if column.kind == "date"]
    dates = dates or [column for column in table.columns if re.fullmatch(_STAMP_NAMES, column.name)]
    dates = dates or [c for c in table.columns[:2] if c.kind == "number" and _is_compact_stamp(table, c)]
    parts: list[Column] = []
    for pattern in _PART_NAMES:
        part = next((c for c in table.columns if re.fullmatch(pattern, c.name) and c not in parts), None)
        if part is None:
            break
        parts.append(part)
    has_clock = bool(dates) and ":" in table.first(dates[0]) and dates[0].kind == "date"
    if len(parts) >= 3 and not has_clock and (len(parts) > 3 or not dates):
        return parts[:4] if len(parts) > 3 and parts[3].kind == "clock" else parts
    if not dates:
        return []
    stamp = min(
        dates,
        key=lambda c: (
            not re.fullmatch(_STAMP_NAMES, c.name),
            not re.search("(?i)utc|gmt", c.label),
            c.kind == "clock",
        ),
    )
    others = sorted((c for c in table.columns if c != stamp), key=lambda column: column.index < stamp.index)
    clocks = [
        c
        for c in others
        if c.kind == "clock" or (c.kind in ("number", "text") and re.fullmatch(_CLOCK_NAMES, c.name))
    ]
    if not clocks or (has_clock and not re.search(r"[ T]0?0:00(:00)?$", table.first(stamp))):
        return [stamp]
    if has_clock and not all(re.search(r"[ T]0?0:00(:00)?$", cell) for cell in table.cells.head(stamp.index)):
        return [stamp]
    minutes = [c for c in others if clocks[0].kind == "number" and re.fullmatch(_PART_NAMES[4], c.name)]
    return [stamp, clocks[0], *minutes[:1]]


def _is_compact_stamp(table: TableColumns, column: Column) -> bool:
    """Whether a column holds stamps such as 201801010000, whatever it is called."""
    cells = [cell.strip() for cell in table.cells.head(column.index)[:10]]
    return bool(cells) and all(len(cell) >= 10 and _COMPACT.fullmatch(cell) for cell in cells)


def read_times(
    table: TableColumns, implied_zone: str | None, repeated_hour: str | None, may_be_one: bool
) -> tuple[np.ndarray, bool]:
    """Seconds since 1970 in UTC for each row, NaN for a row to drop; and whether UTC was only assumed."""
    columns = time_columns(table)
    start = _title_table(table) if not columns or _lacks_date(table, columns) else None
    if start and not columns and may_be_one:
        seconds, is_assumed = _in_utc(start, start.columns, implied_zone, repeated_hour)
        return np.repeat(seconds, len(table)), is_assumed
    if not columns:
        raise table.lacks("time")
    if start and (unit := _duration(columns[0])):
        seconds, is_assumed = _in_utc(start, start.columns, implied_zone, repeated_hour)
        elapsed = np.round(table.as_written(columns[0]) * unit)
        return seconds + np.where(np.abs(elapsed) < 1e9, elapsed, np.nan), is_assumed
    seconds, is_assumed = _in_utc(table, columns, implied_zone, repeated_hour, start)
    if other := _other_end(table, columns):
        aside = replace(table, notes=Notes())
        ends = _in_utc(aside, [other], implied_zone, repeated_hour)[0]
        table.notes.add(f"Rows are stamped midway between {columns[0].label!r} and {other.label!r}.")
        seconds = np.where(np.isnan(ends), seconds, np.round((seconds + ends) / 2))
    return seconds, is_assumed


def _other_end(table: TableColumns, columns: list[Column]) -> Column | None:
    """The column that bounds each row's interval together with the stamp, unless the user chose the stamp."""
    if len(columns) > 1 or table.chosen("time"):
        return None
    for own, other in (_ENDS, _ENDS[::-1]):
        before, *after = re.split(rf"(?<![a-z])(?:{own})(?![a-z])", columns[0].name, maxsplit=1)
        found = table.find("", f"{before}({other}){after[0]}") if after else None
        if found and found.kind == "date" and ":" in table.first(found):
            return found
    return None


def _duration(column: Column) -> float | None:
    """The seconds in the unit of a column of elapsed time."""
    return next(filter(None, (si_factor(text, "duration") for text in column.remarks)), None)


def _lacks_date(table: TableColumns, columns: list[Column]) -> bool:
    """Whether the rows give only a time of day, or the time since a start."""
    if len(columns) > 1 or table.options.time_format:
        return False
    first = columns[0]
    is_elapsed = first.kind == "number" and _duration(first) and not (table.as_written(first) > 1e8).any()
    return first.kind == "clock" or bool(is_elapsed)


def _title_table(table: TableColumns) -> TableColumns | None:
    """The title's date and time of day as a table of one row."""
    entries = table.title.start()
    if not entries:
        return None
    table.notes.add(f"The title gives the time: {' '.join(entry.value for entry in entries)}.")
    columns = [describe_column(at, entry.label, "", kind_of(entry.value)) for at, entry in enumerate(entries)]
    cells = TableCells(np.array([entry.value], dtype=object) for entry in entries)
    options = table.options.model_copy(update={"columns": {}})
    return TableColumns(table.source, columns, cells, options, table.title, notes=table.notes)


def _in_utc(
    table: TableColumns,
    columns: list[Column],
    implied_zone: str | None,
    repeated_hour: str | None,
    start: TableColumns | None = None,
) -> tuple[np.ndarray, bool]:
    unused = [c.label for c in table.columns if c.kind in ("date", "clock") and c not in columns]
    table.notes.prefer(" ".join(column.label for column in columns), unused, "time")
    local, offsets = _from_first_day(table, columns[0], start) if start else _read_clock(table, columns)
    np.round(local, out=local)
    if (absent := np.isnan(local)).any():
        table.notes.add(f"{absent.sum()} rows without a time are dropped.")
    if absent.all():
        raise InputError(f"{table.source}: no row has a time. Check the file.")
    if (wild := (local > 9e9) | (local < -9e9)).any():
        cell = table.text(columns[0])[wild.argmax()]
        raise BadCell(cell, "lies outside the years 1685 to 2255. Correct or remove the row")
    zones = zones_in_rows(table, columns)
    if zones is not None and np.isnan(offsets).all():
        offsets = zones[1]
    bare = np.isnan(offsets) & ~absent
    if not bare.any():
        table.notes.add("Times carry their own offset from UTC.")
        return local - offsets, False
    labelled = columns + (start.columns if start else [])
    zone = find_zone(table, labelled, implied_zone, "" if zones is None else zones[0][bare.argmax()])
    if zone is None:
        _assume_utc(table, local, offsets)
    rule = table.options.repeated_hour or repeated_hour
    utc = to_utc(
        local if bare.all() else np.where(bare, local, np.nan), zone or UTC, rule, table.source, table.notes
    )
    if zone and not rule:
        _check_skipped(table, columns, bare & np.isnan(utc), zone)
    if zone and zone != UTC:
        _check_longitude(table, np.fmax.reduce(local - utc) / 3600)
    return utc if bare.all() else np.where(bare, utc, local - offsets), zone is None


def _assume_utc(table: TableColumns, local: np.ndarray, offsets: np.ndarray) -> None:
    if ((offsets > 0) | (offsets < 0)).any():
        raise AmbiguousInput(f"{table.source}: only some times have an offset. Set `time_zone` for the rest.")
    table.notes.assume("Times name no zone, so they are taken as UTC (`time_zone`).")
    if hour := skipped_hour(local):
        table.notes.doubt(
            f"Times are taken as UTC, but the hour from {hour} is missing, as on a local clock when daylight "
            "saving begins. Set `time_zone`."
        )


def _check_longitude(table: TableColumns, hours: float) -> None:
    """An offset or a longitude with the wrong sign puts the clock far from the sun."""
    lon = getattr(table.options, "lon", None)
    if lon is None and (column := table.find("lon", POSITION_NAMES["lon"])):
        lon = np.fmax.reduce(table.degrees(column, "lon"))
    lon = table.title.position(Notes())[1] if lon is None else lon
    if hours and hours_from_sun(hours, lon) > _FAR_FROM_SUN:
        table.notes.doubt(
            f"Times are read as UTC{hours:+g} h, which is no local time at longitude {lon:g}. Check the sign "
            "of each (`time_zone`, `lon`)."
        )


def _check_skipped(table: TableColumns, columns: list[Column], skipped: np.ndarray, zone: tzinfo) -> None:
    """Data in the hour that the clocks skipped show that the logger did not follow them."""
    measured = next((c for c in table.columns if c.kind == "number" and c not in columns), None)
    for row in np.flatnonzero(skipped):
        if measured and kind_of(table.text(measured)[row]) == "number":
            stamp = " ".join(table.text(column)[row] for column in columns)
            raise AmbiguousInput(
                f"{table.source}: {stamp} never came in {zone}, as clocks went forward. If the logger kept "
                'standard time, set `time_zone` to an offset such as "-05:00"; '
                'or set `repeated_hour` to "drop".'
            )


def _from_first_day(table: TableColumns, column: Column, start: TableColumns) -> stamps.Stamps:
    """Times of day that begin on the title's date, and run on through midnight."""
    dates = np.full(len(table), start.text(start.columns[0])[0], dtype=object)
    options, clocks = table.options, table.text(column)
    local, offsets = stamps.parse_stamps(dates, clocks, options.day_first, table.notes, options.time_zone)
    local[clocks == ""] = np.nan
    known = np.flatnonzero(np.isfinite(local))
    local[known[1:]] += stamps.DAY * np.cumsum(np.diff(local[known]) < -stamps.DAY / 2)
    return local, offsets


def _read_clock(table: TableColumns, columns: list[Column]) -> stamps.Stamps:
    pattern, first = table.options.time_format, columns[0]
    parsed = table.cells.parsed.get(first.index)
    if len(columns) == 1 and not pattern and parsed is not None and parsed.dtype.kind == "M":
        return stamps.from_parsed(parsed)
    if (
        len(columns) >= 3
        and not pattern
        and (len(table.first(first)) <= 4 or re.fullmatch(_PART_NAMES[0], first.name))
    ):
        return _from_parts(table, columns)
    cells = [table.text(column) for column in columns]
    if pattern and "%" in pattern:
        return stamps.parse_pattern(sum((" " + more for more in cells[1:]), cells[0]), pattern)
    sample = table.first(first)
    if kind_of(sample) == "number" and (pattern or not _COMPACT.fullmatch(sample)):
        return _from_serials(table, columns, pattern)
    day_first = table.options.day_first
    if day_first is None and (hint := re.search(r"(?i)\b(dd\W?mm|mm\W?dd)\W?yy", " ".join(first.remarks))):
        day_first = hint[1].lower().startswith("d")
    if (
        cells[1:]
        and columns[1].kind == "number"
        and (cell := next((c for c in set(cells[1]) if "." in c), ""))
    ):
        raise BadCell(cell, "may be decimal hours, or hours and minutes. Set `time_format`", ambiguous=True)
    clocks = cells[1] if cells[1:] else None
    local, offsets = stamps.parse_stamps(cells[0], clocks, day_first, table.notes, table.options.time_zone)
    for column, scale in zip(columns[2:], (60, 1), strict=False):
        local = local + scale * table.as_written(column)
    if len(columns) > 1:
        local[cells[1] == ""] = np.nan
    return local, offsets


def _from_parts(table: TableColumns, columns: list[Column]) -> stamps.Stamps:
    days = stamps.from_parts(*(table.as_written(column) for column in columns[:3]))
    if len(columns) == 4 and (
        columns[3].kind == "clock" or np.nanmax(table.as_written(columns[3]), initial=0) >= 100
    ):
        origin = np.full(len(table), "1970-01-01", dtype=object)
        seconds, offsets = stamps.parse_stamps(
            origin, table.text(columns[3]), None, table.notes, table.options.time_zone
        )
        return days + seconds, offsets
    for column, scale, most in zip(columns[3:], (3600, 60, 1), (24, 59.999, 60), strict=False):
        part = table.as_written(column)
        if (wrong := (part < 0) | (part > most)).any():
            raise BadCell(
                table.text(column)[wrong.argmax()], f"is out of range for {column.label}. Correct it"
            )
        days = days + scale * part
    return days, np.full(len(days), np.nan)


def _from_serials(table: TableColumns, columns: list[Column], kind: str | None) -> stamps.Stamps:
    column = columns[0]
    numbers = table.as_written(column)
    since = re.search(r"(?i)[a-z]+ since [^)\]]+", " ".join((column.label, *column.remarks)))
    kind = kind or (since[0] if since else None)
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    if kind is None and low > 1e8 and high < 4e12:
        kind, numbers = "unix", numbers / (1000 if low > 1e11 else 1)
    is_counted_otherwise = _duration(column) or re.search(r"(?i)jul|\bm?jd\b", column.wording)
    if (
        kind is None
        and low >= _SPREADSHEET_DAYS[0]
        and high < _SPREADSHEET_DAYS[1]
        and not is_counted_otherwise
    ):
        kind = "excel"
        table.notes.doubt('Times are numbers, taken as a spreadsheet\'s dates. Set `time_format` to "excel".')
    parsed = stamps.parse_serials(numbers, kind) if kind and len(columns) <= 2 else None
    if parsed is None:
        raise BadCell(
            table.first(column),
            'is a number where a date should be. Set `time_format`, as in "excel" or "days since 1950-01-01"',
            ambiguous=True,
        )
    table.notes.assume(f"Times are numbers, read as {kind}.")
    return parsed if len(columns) == 1 else (parsed[0] + _time_of_day(table, columns[1]), parsed[1])


def _time_of_day(table: TableColumns, column: Column) -> np.ndarray:
    """Seconds since midnight, from a clock or from a spreadsheet's fraction of a day."""
    if column.kind == "number" and not ((days := table.as_written(column)) >= 1).any():
        return np.round(days * stamps.DAY)
    origin = replace(
        table, cells=TableCells([np.full(len(table), "1970-01-01", dtype=object), table.text(column)])
    )
    options = table.options.model_copy(update={"time_format": None})
    day = Column(0, "date", "date", kind="date")
    local, offsets = _read_clock(replace(origin, options=options), [day, replace(column, index=1)])
    if np.isfinite(offsets).any():
        raise BadCell(table.first(column), "has a zone, beside a date that is a number. Write the dates out")
    return local
