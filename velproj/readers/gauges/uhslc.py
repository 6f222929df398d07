"""UHSLC's hourly levels in text: CSV without a header, and fixed-width `.dat` with half a day to a line."""

import re
from dataclasses import replace

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.coops import Sheet, read_sheet
from velproj.readers.files import SourceFile
from velproj.readers.gauges.tables import read_levels
from velproj.readers.opened import OpenFile
from velproj.readers.records import UNMARKED, Reading, StationRecord, tidy
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import check_span, convert
from velproj.readers.stations import Station, make_station
from velproj.readers.table import TextTable
from velproj.readers.table.angles import parse_angle
from velproj.readers.text import read_text
from velproj.settings.gauges import GaugeOptions

# A yearly file has the year before its position, and a monthly `th` file has the month at the end.
_FAST_HEADER = re.compile(
    r"(?P<id>\d{3})(?P<name>.{0,30}?)(?:\d{4})?\s+LAT=(?P<lat>[\d. ]{1,12}[NS])"
    r"\s+LONG=(?P<lon>[\d. ]{1,12}[EW])"
    r"\s+(?:TIMEZONE=\s*(?:GMT|UTC)|TMZONE=\s*(?:GMT|UTC)\s+REF=\s*(?P<offset>-?\d{1,5}) +60 .*)"
)
_ARCHIVE_HEADER = re.compile(
    r"(?P<id>\d{3}). (?P<name>.{18}) .{19} \d{4} (?P<lat>[\d ]{4}\d[NS]) (?P<lon>[\d ]{5}\d[EW]) "
    r"(?P<zone>[-+ \d]{3}\d) . (?P<offset>[-+ \d]{4}\d). MM"
)
_ROW = re.compile(r"(\d{3}).{7,9}(\d{4})([ \d]\d)([ \d]\d)([12])((?:[- \d]{4}\d){12})")
_MISSING = (9999, -9999)


def is_uhslc(table: TextTable) -> bool:
    """Whether the table is UHSLC's year, month, day, hour and millimetres, which has no header."""
    row = ",".join(table.first(column) for column in table.columns)
    fits = re.fullmatch(r"(18|19|20)\d\d,\d\d?,\d\d?,\d\d?,-?\d+", row)
    return not table.has_header and len(table.columns) == 5 and bool(fits)


def describe_uhslc(sheet: Sheet, file: SourceFile) -> Sheet:
    """The table with its columns named and, if the file has UHSLC's kind of name, its station and units."""
    table = sheet.table
    names = ("year", "month", "day", "hour", "sea_level")
    table.columns = [replace(c, name=name, label=name) for c, name in zip(table.columns, names, strict=True)]
    match = re.match(r"(?i)h(\d{3})[a-z]?\.", file.url.rsplit("/", 1)[-1])
    if not match:
        return sheet  # nothing but the layout speaks for UHSLC, so the units are still to be given
    table.columns[3] = replace(table.columns[3], remarks=("UTC",))
    table.columns[4] = replace(table.columns[4], unit="mm")
    return Sheet(table, "UHSLC CSV", Station(str(int(match[1]))))


def is_fixed_width(head: str) -> bool:
    """Whether the text begins with the header of a fast-delivery or a research-quality `.dat` file."""
    return _header(head.lstrip().partition("\n")[0].rstrip()) is not None


def _header(line: str) -> dict[str, str] | None:
    match = _FAST_HEADER.fullmatch(line) or _ARCHIVE_HEADER.fullmatch(line)
    return {key: text for key, text in match.groupdict().items() if text is not None} if match else None


def read_fixed_width(file: SourceFile, options: GaugeOptions) -> Reading:
    """The record in a `.dat` file, in m. Each year has a header, which gives its zone and datum offset."""
    text, notes = read_text(file, options.encoding)
    header: dict[str, str] = {}
    starts, values, offsets = [], [], []
    for number, line in enumerate(map(str.rstrip, text.split("\n")), 1):
        if not line.strip("9"):  # a line of nines ends a month
            continue
        try:
            if (row := _ROW.fullmatch(line)) and row[1] == header.get("id"):
                day = np.datetime64(f"{row[2]}-{int(row[3]):02}-{int(row[4]):02}", "s")
                tenths = 120 * (int(row[5]) - 1) - int(header.get("zone", 0))  # of an hour; east is positive
                starts.append(day + np.timedelta64(360 * tenths, "s"))
                values.append([int(row[6][at : at + 5]) for at in range(0, 60, 5)])
                offsets.append(int(header.get("offset", 0)))
            elif (found := _header(line)) and header.get("id") in (None, found["id"]):
                header = found
            else:
                raise ValueError
        except ValueError:
            raise InputError(
                f"{file}: line {number} is not half a day of this station's levels, but {line[:80]!r}. "
                "The file is damaged or cut short; download it again."
            ) from None
    if not starts:
        raise InputError(f"{file}: holds a header but no levels. Download it again.")
    times = (np.array(starts)[:, None] + np.arange(12) * np.timedelta64(1, "h")).ravel()
    check_span(times, file)
    notes.add("Times carry their own offset from UTC.")
    if any(offsets):
        notes.add("The header's reference offset is added to the levels.")
    raw = np.array(values, float)
    raw[np.isin(raw, (*_MISSING, *options.missing_codes))] = np.nan
    factor = convert("sea level", "mm", options.unit_of("water_level"), "length", file, notes)
    level = (raw + np.array(offsets)[:, None]).ravel() * factor
    lat, lon = (_degrees(header[key], file) for key in ("lat", "lon"))
    station = make_station(file, str(int(header["id"])), lat, lon, header["name"])
    record = StationRecord(station, times, {"level": level}, np.full(len(times), UNMARKED, dtype=np.int8))
    return Reading("UHSLC fixed-width", [tidy(record, file, notes)], notes)


def _degrees(text: str, source: object) -> float:
    """The archive writes 44 40.0N as 44400N."""
    if "." not in text and re.fullmatch(r"[\d ]{4,5}\d[NSEW]", text):
        digits = text.replace(" ", "0")
        text = f"{digits[:-4]} {digits[-4:-2]}.{digits[-2:]}"
    return parse_angle(text, source)


def _is_csv(opened: OpenFile) -> bool:
    may_be = re.search(r"(?m)^\W*(18|19|20)\d\d\W+\d\d?\W+\d\d?\W+\d\d?[^\w:]+\d+\W*$", opened.head[:1000])
    return bool(may_be and opened.first_rows is not None and is_uhslc(opened.first_rows))


FORMATS = [
    Format(
        manual=[ManualRow("UHSLC hourly `hNNN.csv`", "the level, in mm")],
        matches=_is_csv,
        read=lambda opened, options: read_levels(
            describe_uhslc(read_sheet(opened.file, options), opened.file), opened.file
        ),
    ),
    Format(
        manual=[
            ManualRow(
                "UHSLC hourly `.dat`, by year or by month (`th`)",
                "the level, in mm",
                "the header's zone and reference offset are applied",
            )
        ],
        matches=lambda opened: is_fixed_width(opened.head),
        read=lambda opened, options: read_fixed_width(opened.file, options),
    ),
]
