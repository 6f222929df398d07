"""Finding the columns that hold the time, and the zone that they are in."""

import re
from datetime import UTC, tzinfo
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.table import stamps
from velproj.readers.table.cells import BadCell, kind_of
from velproj.readers.table.header import Column, plain_name
from velproj.readers.zones import NAME_THE_ZONE, to_utc
from velproj.settings.tables import parse_zone

if TYPE_CHECKING:
    from velproj.readers.table.table import TextTable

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
_LOCAL = re.compile(
    r"(?<![A-Za-z])((?i:local|lokal|lst|ldt|lt|[cbia]st|adt)|(?!GMT)[A-Z]{2,3}T(?=$|[/)])|MSK)(?![A-Za-z])"
)
_ZONE_LINE = re.compile(r"(?i)time[ _]?zone\W*?[\s:=,;]+(\w.*|[-+]\d.*)")
_OFFSET_LINE = re.compile(r"(?i)(?:UTC|GMT)[ _]?offset(?: ?\(h\w*\))?[\s:=,;]+([-+\u2212]?\d[\d:.]*)")
_ZONE_WORD = re.compile(
    r"(?i)(?:UTC|GMT)\s*[-+]\s*\d+(?:[:.]\d+)*|[a-z]+(?:/[a-z_]+)+|[-+]\d\d:\d\d|(?<![a-z])[a-z]{3,4}(?![a-z])"
)


def time_columns(table: "TextTable") -> list[Column]:
    """One column of stamps; a date and a time of day; or year, month, day and any finer parts."""
    if chosen := table.chosen("time"):
        return chosen
    dates = [column for column in table.columns if column.kind == "date"]
    dates = dates or [column for column in table.columns if re.fullmatch(_STAMP_NAMES, column.name)]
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


def read_times(table: "TextTable", stated_zone: str | None, repeated_hour: str | None) -> np.ndarray:
    """Seconds since 1970 in UTC for each row, NaN for a row to drop."""
    columns = time_columns(table)
    if not columns:
        raise table.lacks("time")
    unused = [c.label for c in table.columns if c.kind in ("date", "clock") and c not in columns]
    table.notes.prefer(" ".join(column.label for column in columns), unused, "time")
    local, offsets = _read_clock(table, columns)
    np.round(local, out=local)
    if (absent := np.isnan(local)).any():
        table.notes.add(f"{absent.sum()} rows without a time are dropped.")
    if absent.all():
        raise InputError(f"{table.source}: no row has a time. Check the file.")
    if (wild := (local > 9e9) | (local < -9e9)).any():
        cell = table.text(columns[0])[wild.argmax()]
        raise BadCell(cell, "lies outside the years 1685 to 2255. Correct or remove the row")
    zones = _zones_in_rows(table, columns)
    if zones is not None and np.isnan(offsets).all():
        offsets = _offsets_of(zones)
    bare = np.isnan(offsets) & ~absent
    if not bare.any():
        table.notes.add("Times carry their own offset from UTC.")
        return local - offsets
    zone = _find_zone(table, columns, stated_zone, "" if zones is None else zones[bare.argmax()])
    if table.zone_assumed and ((offsets > 0) | (offsets < 0)).any():
        raise AmbiguousInput(f"{table.source}: only some times have an offset. Set `time_zone` for the rest.")
    rule = table.options.repeated_hour or repeated_hour
    utc = to_utc(
        local if bare.all() else np.where(bare, local, np.nan), zone, rule, table.source, table.notes
    )
    if not rule and not table.zone_assumed:
        _check_skipped(table, columns, bare & np.isnan(utc), zone)
    return utc if bare.all() else np.where(bare, utc, local - offsets)


def _check_skipped(table: "TextTable", columns: list[Column], skipped: np.ndarray, zone: tzinfo) -> None:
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


def _zones_in_rows(table: "TextTable", columns: list[Column]) -> np.ndarray | None:
    """Each row's zone, if a column gives it. Beside stamps that are labelled UTC it is only the site's."""
    if any(re.search(r"(^|_)(utc|gmt)$", plain_name(column.label)) for column in columns):
        return None
    if zones := table.find("", "tz|tz_cd|time_?zone"):
        return table.text(zones)
    if offsets := table.find("", "(utc|gmt|tz)_?offset(_h|_hours)?"):
        codes, cells = pd.factorize(table.text(offsets))
        return np.array([_as_offset(cell) for cell in cells], dtype=object)[codes]
    return None


def _as_offset(text: str) -> str:
    """An offset in hours as the name of a zone. Three digits may be minutes, and so name none."""
    text = _plain_offsets(f"UTC{'+' * text.strip()[:1].isdigit()}{text.strip()}")
    return text if re.fullmatch(r"UTC[-+](\d\d?(:\d\d)?|\d{4})", text) else f"offset {text[3:]}"


def _plain_offsets(text: str) -> str:
    """With a typeset minus as a hyphen, and UTC+5.5 as UTC+5:30."""
    text = re.sub("[\u2212\u2013](?= ?\\d)", "-", text)
    minutes = {"0": "00", "00": "00", "5": "30", "75": "45"}
    return re.sub(r"([-+] ?\d\d?)[.,](00?|5|75)(?!\d)", lambda match: f"{match[1]}:{minutes[match[2]]}", text)


def _offsets_of(cells: np.ndarray) -> np.ndarray:
    zones = {cell: parse_zone(cell) for cell in set(cells)}
    offsets = {cell: zone.utcoffset(None) if zone else None for cell, zone in zones.items()}
    seconds = {cell: np.nan if offset is None else offset.total_seconds() for cell, offset in offsets.items()}
    return np.array([seconds[cell] for cell in cells])


def _read_clock(table: "TextTable", columns: list[Column]) -> stamps.Stamps:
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
    is_compact = re.fullmatch(r"(1[89]|2[01])\d\d(0\d|1[012])[0-3]\d([012]\d(\d\d){0,2})?", sample)
    if kind_of(sample) == "number" and (pattern or not is_compact):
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
    local, offsets = stamps.parse_stamps(cells[0], cells[1] if cells[1:] else None, day_first, table.notes)
    for column, scale in zip(columns[2:], (60, 1), strict=False):
        local = local + scale * table.numbers(column)
    if len(columns) > 1:
        local[cells[1] == ""] = np.nan
    return local, offsets


def _from_parts(table: "TextTable", columns: list[Column]) -> stamps.Stamps:
    days = stamps.from_parts(*(table.numbers(column) for column in columns[:3]))
    if len(columns) == 4 and (
        columns[3].kind == "clock" or np.nanmax(table.numbers(columns[3]), initial=0) >= 100
    ):
        origin = np.full(len(table), "1970-01-01", dtype=object)
        seconds, offsets = stamps.parse_stamps(origin, table.text(columns[3]), None, table.notes)
        return days + seconds, offsets
    for column, scale, most in zip(columns[3:], (3600, 60, 1), (24, 59.999, 60), strict=False):
        part = table.numbers(column)
        if (wrong := (part < 0) | (part > most)).any():
            raise BadCell(
                table.text(column)[wrong.argmax()], f"is out of range for {column.label}. Correct it"
            )
        days = days + scale * part
    return days, np.full(len(days), np.nan)


def _from_serials(table: "TextTable", columns: list[Column], kind: str | None) -> stamps.Stamps:
    column = columns[0]
    numbers = table.numbers(column)
    since = re.search(r"(?i)[a-z]+ since [^)\]]+", " ".join((column.label, *column.remarks)))
    kind = kind or (since[0] if since else None)
    if kind is None and np.nanmin(numbers) > 1e8 and np.nanmax(numbers) < 4e12:
        kind, numbers = "unix", numbers / (1000 if np.nanmin(numbers) > 1e11 else 1)
    parsed = stamps.parse_serials(numbers, kind) if kind and len(columns) == 1 else None
    if parsed is None:
        raise BadCell(
            table.first(column),
            'is a number where a date should be. Set `time_format`, as in "excel" or "days since 1950-01-01"',
            ambiguous=True,
        )
    table.notes.add(f"Times are numbers, read as {kind}.")
    return parsed


def _find_zone(table: "TextTable", columns: list[Column], stated: str | None, in_rows: str) -> tzinfo:
    """The zone by the settings, else by the format, the header, a title line or a column, else UTC."""
    keyed = [in_rows, *(match[1] for line in table.preamble if (match := _ZONE_LINE.search(line)))]
    keyed += [_as_offset(match[1]) for line in table.preamble if (match := _OFFSET_LINE.search(line))]
    said = [text for column in columns for text in (*column.remarks, column.label)] + keyed
    said += [line for line in table.preamble if re.search(r"(?i)\btimes? (is|are|in)\b|local time", line)]
    words = [word for text in said for word in _ZONE_WORD.findall(_plain_offsets(text))]
    named = [word for word in words if parse_zone(word.replace(" ", ""))]
    keyed += [word for word in words if re.match("(?i)(utc|gmt).", word)]  # such as UTC+5.30
    local = next(filter(_LOCAL.search, said), None) or (None if named else max(keyed, key=len))
    if stated is None and named and not (local and re.search("(?i)ldt|t/", local)):
        stated = named[0].replace(" ", "")
    own = parse_zone(stated) if stated else None
    if given := table.options.time_zone:
        zone = parse_zone(given) or UTC
        if own is not None and own != zone:
            table.notes.doubt(f"Times are read as {given}, by `time_zone`, although the file says {stated}.")
        else:
            table.notes.add(f"Times are in {given}, by `time_zone`.")
        return zone
    if own is not None:
        table.notes.add(f"Times are in {stated}, as the file says.")
        return own
    if local or stated:
        raise AmbiguousInput(
            f"{table.source}: times are local ({local or stated}), but the zone is not certain. "
            f"{NAME_THE_ZONE}"
        )
    table.zone_assumed = True
    table.notes.add("Times name no zone, so they are taken as UTC (`time_zone`).")
    return UTC
