"""A table as the readers take it: quantities in SI, times in UTC, positions and flags."""

import re
from dataclasses import dataclass

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.files import SourceFile
from velproj.readers.notes import Notes
from velproj.readers.replies import refuse_error_page
from velproj.readers.series import check_span, convert
from velproj.readers.table.columns import POSITION_NAMES, TableColumns
from velproj.readers.table.flags import flagged_rows
from velproj.readers.table.header import Column, describe_column
from velproj.readers.table.layout import find_layout, first_lines
from velproj.readers.table.legends import add_legends
from velproj.readers.table.long import widen
from velproj.readers.table.rows import read_rows, without_quoted_breaks
from velproj.readers.table.times import read_times, time_columns
from velproj.readers.table.title import Title
from velproj.readers.text import peek_text, read_text
from velproj.settings.tables import TableOptions

_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
# Why a value is missing, in a file of the USGS.
_USGS_WORDS = ("Bkw", "Dis", "Dry", "Eqp", "Fld", "Ice", "Mnt", "Pr", "Rat", "Ssn", "Tst", "ZFl")


@dataclass
class TextTable(TableColumns):
    """A table with all that its title and header say applied."""

    has_header: bool = True
    is_ndbc: bool = False
    zone_assumed: bool = False

    def measured(self, column: Column) -> np.ndarray:
        """The numbers of a column, with NaN for those that a column of flags rejects."""
        values = self.numbers(column)
        if (dropped := flagged_rows(self, column) & np.isfinite(values)).any():
            self.notes.add(f"{dropped.sum()} values of {column.label!r} are flagged as bad, and are dropped.")
            values[dropped] = np.nan
        return values

    def quantity(
        self, column: Column, role: str, quantity: str, default: str | None = None, *, main: bool = True
    ) -> np.ndarray:
        """The column in SI units. `main` says whether a lone string in the setting `units` speaks of it."""
        return self.numbers(column) * self.factor(column, role, quantity, default, main=main)

    def factor(
        self, column: Column, role: str, quantity: str, default: str | None = None, *, main: bool = True
    ) -> float:
        """One unit of the column in SI: by the settings, else the header or title, else the default."""
        titled = self.title.units() if main else []
        stated = column.unit or next(iter(titled), None) or default
        if not stated and column.name:
            stated = self.title.unit_of(re.escape(column.name.rsplit("_")[-1]), quantity)
        # So that the error can quote it. One that begins with a number is where the sensor is.
        stated = stated or next((text for text in column.remarks if not text[:1].isdigit()), None)
        given = self.options.unit_of(role, main=main)
        return convert(column.label, stated, given, quantity, self.source, self.notes)

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's degrees north and east: by its columns, else by the title; else NaN."""
        found = {role: self.find(role, pattern) for role, pattern in POSITION_NAMES.items()}
        titled = (np.nan, np.nan) if all(found.values()) else self.title.position(self.notes)
        lat, lon = (
            self.degrees(column, role) if column else np.full(len(self), angle)
            for (role, column), angle in zip(found.items(), titled, strict=True)
        )
        return lat, lon

    def time_columns(self) -> list[Column]:
        """The columns that together give the time; empty if there are none."""
        return time_columns(self)

    def times(
        self, *, zone: str | None = None, repeated_hour: str | None = None, may_be_one: bool = False
    ) -> np.ndarray:
        """Each row's time as datetime64[s] in UTC, NaT for a row to drop.

        `zone` and `repeated_hour` are what the format implies; the settings overrule them. If the rows
        `may_be_one` cast or map, a time in the title serves for them all.
        """
        with self.reporting():
            seconds, self.zone_assumed = read_times(
                self, "UTC" if self.is_ndbc else zone, repeated_hour, may_be_one
            )
        times = seconds.astype("datetime64[s]")
        check_span(times, self.source)
        return times


def parse_table(
    text: str, source: object, options: TableOptions | None = None, notes: Notes | None = None
) -> TextTable:
    """The table in this text, which has been through `decode_text`."""
    options = options or TableOptions()
    text = without_quoted_breaks(text)
    lines = first_lines(text)
    refuse_error_page(text[:4096], source)
    layout = find_layout(lines, options.delimiter)
    if layout is None:
        ending = next((line.strip() for line in reversed(lines) if line.strip()), "")
        raise InputError(
            f"{source}: holds no rows of data; its last line is {ending[:160]!r}. Check the file, "
            "or leave it out."
        )
    if layout.labels and len(layout.labels) != len(layout.groups):
        if not options.columns or any(isinstance(key, str) for key in options.columns.values()):
            raise InputError(
                f"{source}: line {(layout.header_line or 0) + 1} has {len(layout.labels)} names, "
                f"but the rows have {len(layout.groups)} values. Quote names that hold spaces, or give "
                "`columns` by number."
            )
        layout.labels, layout.units, layout.header_line = [], [], None
    notes = notes or Notes()
    notes.add(f"Columns are parted by {_DELIMITER_NAMES.get(layout.delimiter, repr(layout.delimiter))}.")
    cells = read_rows(text, lines, layout, source, notes)
    if not cells.rows:
        raise InputError(f"{source}: holds no rows of data. Check the file, or leave it out.")
    labels = layout.labels or [f"column {at + 1}" for at in range(len(cells))]
    kinds = [layout.kinds[group[0]] if group[0] < len(layout.kinds) else "missing" for group in layout.groups]
    units = layout.units
    if layout.delimiter == " " and units and len(units) != len(labels):
        # Between spaces a stamp may have no unit, or several words, so the others are counted from the right.
        stamps = sum(kind in ("date", "clock") for kind in kinds)
        spare = len(units) - len(labels) + stamps
        units = [" ".join(units[:spare])] * stamps + units[spare:] if stamps and spare >= 0 else []
    columns = [
        describe_column(at, label, units[at] if at < len(units) else "", kinds[at])
        if layout.labels
        else Column(at, label, f"column_{at + 1}", kind=kinds[at])
        for at, label in enumerate(labels)
    ]
    top = lines[: layout.start if layout.header_line is None else layout.header_line]
    table = TextTable(
        source,
        columns,
        cells,
        options,
        title=Title(top),
        has_header=bool(layout.labels),
        is_ndbc=layout.is_ndbc and layout.delimiter == " ",
        delimiter=layout.delimiter,
        notes=notes,
        content=text,
        missing_words=_USGS_WORDS if layout.has_widths else (),
    )
    widen(table)
    add_legends(table)
    return table


def read_table(file: SourceFile, options: TableOptions | None = None) -> TextTable:
    """The table in this file."""
    text, notes = read_text(file, options.encoding if options else None)
    return parse_table(text, file, options, notes)


def peek_table(file: SourceFile) -> TextTable | None:
    """The first rows of a file, for recognising its format; None if it is not a table."""
    text = peek_text(file)
    try:
        return parse_table(text[: text.rfind("\n") + 1] if len(text) > 4000 else text, file)
    except InputError:
        return None
