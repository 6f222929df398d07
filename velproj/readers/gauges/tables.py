"""Water levels in text: CO-OPS replies and web tables, UHSLC tables and plain ones."""

import re

import numpy as np
import pandas as pd

from velproj.readers.coops import Sheet, is_json, mend_doubled_hour, read_sheet
from velproj.readers.files import SourceFile
from velproj.readers.notes import refuse_rivals
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.records import PRELIMINARY, UNMARKED, VERIFIED, Reading, StationRecord, tidy
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import without_codes
from velproj.readers.stations import Station, stations_in
from velproj.readers.table import Column, TextTable
from velproj.readers.table.columns import ID_NAMES, POSITION_NAMES
from velproj.readers.table.flags import flagged_rows
from velproj.readers.units import si_factor

PREDICTED = -1
# These may as well be the height of the site, a prediction, or a grade of processing.
_VAGUE_NAMES = (r"level|stage|wasserstand|pegel|niveau|nivel|waterstand", r"tide|elev(ation)?")
_PREDICTIONS = r"tid(?:e|al) predictions|predicted (?:tide|water level|sea level)"
_VALUE = r"values?|valeur|valor|waarde|wert"
_BARE_NAMES = rf"{_VALUE}|obs|observations?|data|measured|measurement|reading|result|[hz]"
_DESCRIPTIVE = "|".join((*ID_NAMES, *POSITION_NAMES.values(), r"(\w+_)?(qc|qf|flag|quality)\w*|source"))
LEVEL_NAMES = (
    r"verified(_level)?",
    r"((obs|observed|measured)_)?(water|sea|tide|tidal|gauge|gage)_?(level|height|elevation)"
    r"(_(obs|observed|value))?",
    r"(sea|water)_surface_(height|elevation)\w*|surface_elevation|slev|aslv\w\w\d\d|wl|ssh|eta|zeta",
    r"\w+_water_surface_elevation\w*",
    r"preliminary|observed",
    r"(water|sea)_?level_(?!.*(pressure|flag|qc|quality|sigma|error|resid|pred|anom))\w+",
    *_VAGUE_NAMES,
    r"prediction|predicted",
)


def _lone_column(table: TextTable) -> Column:
    """The only column beside the time is the level, unless its name or units say otherwise."""
    times = table.time_columns()
    rest = [c for c in table.columns if c not in times and c.name and c.kind in ("number", "missing")]
    rest = [c for c in rest if len(rest) == 1 or (not re.fullmatch(_DESCRIPTIVE, c.name) and table.first(c))]
    if len(rest) == 1:
        is_other = re.search("wave|hs|rain|precip|snow|vis|pres|temp|wind|atm|wspd|wdir|sal", rest[0].name)
        may_be = si_factor(rest[0].unit, "length") or (rest[0].from_rows and not rest[0].unit)
        if (may_be and not is_other) or re.fullmatch(rf"column_\d|{_VALUE}|obs\w*|data|[hzy]", rest[0].name):
            return rest[0]
    raise table.lacks("water_level")


def _level_columns(table: TextTable) -> list[tuple[Column, int]]:
    """The columns of levels, the most trusted first, each with its rank."""
    if chosen := table.chosen("water_level"):
        return [(chosen[0], UNMARKED)]
    column = table.find("", *LEVEL_NAMES, "height") or _lone_column(table)
    ranks = {"verified": VERIFIED, "preliminary": PRELIMINARY}
    if column.name in ranks:
        return [(other, rank) for name, rank in ranks.items() if (other := table.find("", name))]
    if table.find("", *LEVEL_NAMES, "height"):
        column = table.require("water_level", *LEVEL_NAMES, "height")
    if re.search(r"(?i)positive\W+down|distance|depth to|(?<![a-z])below(?![a-z])", column.wording):
        table.notes.doubt(f"{column.label!r} is read as a height, although it seems to count downward.")
    if re.fullmatch("|".join((*_VAGUE_NAMES, "height")), column.name):
        _check_vague(table, column)
    is_titled = table.title.phrases(_PREDICTIONS) and not re.search(
        "(?i)obs|verif|measur", " ".join([*table.title.lines, column.label])
    )
    if is_titled and not table.find("", r"pred\w*"):
        table.notes.doubt("By the title, these levels are predictions, not observations.")
    if column.name.startswith("predict"):
        table.notes.doubt("These levels are predictions, not observations.")
        return [(column, PREDICTED)]
    return [(column, UNMARKED)]


def _check_vague(table: TextTable, column: Column) -> None:
    """Refuse a vague name beside one such as `value`, or on numbers that stay put while others vary."""
    times = table.time_columns()
    others = [c for c in table.columns if c.kind == "number" and c != column and c not in times]
    # Such a column may be empty or worded in its first rows, and so not known to hold numbers.
    bare = table.candidates("", rf"({_BARE_NAMES})(_({_BARE_NAMES}))?|\w+_value|height")
    bare += [c for c in table.columns if c.from_rows and not column.from_rows and c not in bare]
    rivals = [c for c in bare if c != column and c not in times and table.first(c)]
    if others and not rivals and len(table) > 10 and _is_constant(table, column):
        rivals = [c for c in others if not _is_constant(table, c)]
    if rivals:
        raise refuse_rivals([c.label for c in (column, *rivals)], "water_level", table.source)


def _is_constant(table: TextTable, column: Column) -> bool:
    values = table.numbers(column)
    return bool(np.fmin.reduce(values) == np.fmax.reduce(values))


def _station_columns(table: TextTable) -> list[Column]:
    """In a table with a column for each gauge, those columns: named by id, or level_NAME."""
    times = table.time_columns()
    rest = [c for c in table.columns if c not in times and c.name]
    names = [re.fullmatch(r"(?:(?:water|sea)_?level_)?(\d{5,8})", column.name) for column in rest]
    return rest if rest and all(names) and not table.chosen("water_level") else []


def read_levels(sheet: Sheet, file: SourceFile) -> Reading:
    """The records in a table, in m on their own datum."""
    table = sheet.table
    if wide := _station_columns(table):
        times, rank = sheet.times(), np.full(len(table), UNMARKED, dtype=np.int8)
        records = [
            StationRecord(Station(c.name.rsplit("_")[-1]), times, {"level": _metres(sheet, c)}, rank)
            for c in wide
        ]
    else:
        records = _long_records(sheet)
    kind = "UHSLC ERDDAP table" if table.find("", "uhslc_id") else sheet.format
    tidied = [tidy(record, file, table.notes, zone_assumed=table.zone_assumed) for record in records]
    return Reading(kind, tidied, table.notes, datum=(sheet.request or {}).get("datum"))


def _long_records(sheet: Sheet) -> list[StationRecord]:
    table = sheet.table
    columns = _level_columns(table)
    times = sheet.times()
    level, rank = np.full(len(table), np.nan), np.zeros(len(table), dtype=np.int8)
    for column, own_rank in columns:
        empty = np.isnan(level)
        level = np.where(empty, _metres(sheet, column), level)
        np.putmask(rank, empty, own_rank)
    if quality := table.find("", "quality|q"):
        codes, words = pd.factorize(table.text(quality))
        for word, own_rank in (("v", VERIFIED), ("p", PRELIMINARY)):
            rank[np.array([cell.strip().lower() == word for cell in words])[codes]] = own_rank
    elif sheet.request is not None and columns[0][1] == UNMARKED:
        rank[:] = VERIFIED  # hourly heights are all verified
    times = mend_doubled_hour(times, level, sheet)
    if (dropped := _flagged(sheet, columns[0][0], rank) & np.isfinite(level)).any():
        table.notes.add(f"{dropped.sum()} levels that the file flags as bad are dropped.")
        level[dropped] = np.nan
    if count := ((rank == PRELIMINARY) & np.isfinite(level)).sum():
        table.notes.add(f"{count} levels are preliminary; verified ones replace them where both are given.")
    return [
        StationRecord(station.completed(sheet.station), times, {"level": level}, rank).take(rows)
        for station, rows in stations_in(table, ~np.isnat(times))
    ]


def _metres(sheet: Sheet, column: Column) -> np.ndarray:
    table = sheet.table
    factor = table.factor(column, "water_level", "length", sheet.default_units("water_level", "length"))
    return without_codes(table.numbers(column), 2 / factor, 30 / factor, column.label, table.notes) * factor


def _flagged(sheet: Sheet, level: Column, rank: np.ndarray) -> np.ndarray:
    """Rows that the provider's own checks reject."""
    table = sheet.table
    if sheet.format == "GESLA":
        quality, use = (table.numbers(column) for column in table.columns[3:5])
        return (quality >= 3) | (use == 0)
    if sheet.request is not None:
        # NOAA has reviewed verified rows. The first flag counts outliers that were left out of the mean.
        flagged, rows = np.zeros(len(table), dtype=bool), np.flatnonzero(rank == PRELIMINARY)
        if joined := table.find("", "flags"):
            flagged[rows] = ["1" in cell.split(",")[1:] for cell in table.text(joined)[rows]]
        for column in filter(None, (table.find("", name) for name in "frl" if rows.size)):
            flagged[rows] |= table.numbers(column)[rows] == 1
        return flagged
    return flagged_rows(table, level, is_alone=True)


def _holds_levels(opened: OpenFile) -> bool:
    """Whether the content looks like water levels, or like a CO-OPS reply that was meant to hold them."""
    if is_json(text := opened.head):
        is_pressure = re.search(r'"v"\s*:\s*"[^"]*"\s*,\s*"f"\s*:\s*"\d,\d,\d"', text)
        is_datums = '"datums"' in text and "harmonic_constituents" not in text
        return is_datums or bool(re.search(r'"t"\s*:[^{}]*"v"\s*:|"error"\s*:', text) and not is_pressure)
    table = opened.first_rows
    if table is None or table.is_ndbc:
        return False
    timed = table.time_columns()
    is_bare = bool(timed) and len(table.columns) == len(timed) + 1
    return is_bare or bool(timed and table.find("", *LEVEL_NAMES))


FORMAT = Format(
    manual=[
        ManualRow(
            "CO-OPS JSON, CSV and web tables",
            "levels or predictions",
            "verified levels replace preliminary ones; flagged preliminary ones are dropped; an error "
            "reply is refused and quoted",
        ),
        ManualRow(
            "plain or long table; BODC, MEDS, NOOS, USGS, Copernicus, UHSLC's ERDDAP",
            "one gauge or many",
            "the file's flags; spikes",
        ),
    ],
    matches=is_plain,
    read=lambda opened, options: read_levels(read_sheet(opened.file, options), opened.file),
    holds=_holds_levels,
)
