"""GESLA's files: keyed comment lines, then date, time, level in m, a quality flag and a use flag."""

from dataclasses import replace

from velproj.core.errors import InputError
from velproj.readers.coops import Sheet, read_sheet
from velproj.readers.files import SourceFile
from velproj.readers.gauges.tables import read_levels
from velproj.readers.registry import Format, ManualRow
from velproj.readers.stations import make_station
from velproj.readers.table import Column, TextTable, Title

_NAMES = ("date", "time", "sea_level", "quality_flag", "use_flag")


def is_gesla(head: str) -> bool:
    """Whether the text has GESLA's header."""
    title = Title(line for line in head.split("\n", 200)[:200] if line.startswith("#"))
    return all(title.after(key) for key in ("NULL VALUE", "TIME ZONE HOURS"))


def describe_gesla(table: TextTable, file: SourceFile) -> Sheet:
    """The table with its columns named, and the station, zone and missing code of the header."""
    title, table.title = table.title, Title()  # its prose may speak of local time
    try:
        null, hours = (float(title.after(key) or "") for key in ("NULL VALUE", "TIME ZONE HOURS"))
    except ValueError as error:
        raise InputError(f"{file}: the GESLA header is damaged ({error}). Download it again.") from None
    if len(table.cells) < len(_NAMES) or (4 not in table.cells.parsed and (table.cells[4] == "").any()):
        raise InputError(f"{file}: a GESLA row has five values, but some here have fewer. Download it again.")
    zone = (
        f"UTC{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"
        if hours
        else "UTC"
    )
    kinds = ("date", "clock", "number", "number", "number")
    table.columns = [Column(at, name, name, kind=kinds[at]) for at, name in enumerate(_NAMES)]
    table.columns[1] = replace(table.columns[1], remarks=(zone,))
    table.columns[2] = replace(table.columns[2], unit="m")
    table.options = table.options.model_copy(update={"missing_values": [*table.options.missing_values, null]})
    code, *about = map(title.after, ("SITE CODE", "LATITUDE", "LONGITUDE", "SITE NAME"))
    is_known = str(code).lower() not in ("unspecified", "unknown", "na")
    return Sheet(table, "GESLA", make_station(file, code if is_known else "", *about))


FORMAT = Format(
    manual=[ManualRow("GESLA", "the level, and the station from the header", "its quality and use flags")],
    matches=lambda opened: is_gesla(opened.head),
    read=lambda opened, options: read_levels(
        describe_gesla(read_sheet(opened.file, options).table, opened.file), opened.file
    ),
)
