"""A parsed table, whose columns are found by name and converted when they are asked for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.files import SourceFile
from velproj.readers.notes import Notes, plainest, refuse_rivals
from velproj.readers.replies import refuse_error_page
from velproj.readers.series import check_span, convert
from velproj.readers.table.cells import BadCell, check_points, kind_of, parse_numbers
from velproj.readers.table.header import Column, describe_column, plain_name
from velproj.readers.table.layout import find_layout, first_lines
from velproj.readers.table.rows import TableCells, read_rows
from velproj.readers.table.times import read_times, time_columns
from velproj.readers.text import peek_text, read_text
from velproj.readers.units import si_factor, unit_ratio
from velproj.settings.tables import TableOptions

_UNITS_LINE = re.compile(r"(?i)\W*units?\s*[:=,;\t]\s*([\w/ -]+)")
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


@dataclass
class TextTable:
    """Columns of text cells, one object array each, with every row of data in the order of the file."""

    source: object
    columns: list[Column]
    cells: TableCells
    options: TableOptions
    preamble: list[str] = field(default_factory=list)
    has_header: bool = True
    is_ndbc: bool = False
    delimiter: str = ","
    notes: Notes = field(default_factory=Notes)
    content: str = field(default="", repr=False)
    zone_assumed: bool = False

    def __len__(self) -> int:
        return self.cells.rows

    def chosen(self, role: str) -> list[Column]:
        """The columns that the settings name for this role."""
        keys = self.options.columns.get(role, [])
        return [self._column(key, role) for key in (keys if isinstance(keys, list) else [keys])]

    def _column(self, key: str | int, role: str) -> Column:
        if isinstance(key, int):
            found = self.columns[key - 1 : key] if key > 0 else []
        else:
            found = [column for column in self.columns if column.label == key]
            found += [c for c in self.columns if plain_name(key) in (plain_name(c.label), c.name)]
        if not found:
            raise AmbiguousInput(
                f"{self.source}: `columns` gives {key!r} for {role}, but the columns are {self._listing()}."
            )
        return found[0]

    def candidates(self, role: str, *patterns: str) -> list[Column]:
        """The columns that the settings name for this role, else all that fit a pattern, the best first."""
        if chosen := self.chosen(role):
            return chosen[:1]
        ranked: list[Column] = []
        for pattern in patterns:
            fitting = [c for c in self.columns if re.fullmatch(pattern, c.name) and c not in ranked]
            if at := plainest([column.name for column in fitting]):
                fitting.insert(0, fitting.pop(at))
            ranked += fitting
        return ranked

    def find(self, role: str, *patterns: str) -> Column | None:
        """The likeliest column for this role, if there is any."""
        return next(iter(self.candidates(role, *patterns)), None)

    def require(self, role: str, *patterns: str) -> Column:
        """The column to read for this role. A table with none, or with two of equal claim, is refused."""
        found = self.candidates(role, *patterns)
        if len(found) > 1:
            found = [column for column in found if self.first(column)] or found[:1]
        if not found:
            raise self.lacks(role)
        best, *others = found
        if others:
            pattern = next(pattern for pattern in patterns if re.fullmatch(pattern, best.name))
            rivals = [c.label for c in others if re.fullmatch(pattern, c.name) and self._is_rival(c, best)]
            if rivals:
                raise refuse_rivals([best.label, *rivals], role, self.source)
        self.notes.prefer(best.label, [column.label for column in others], role)
        return best

    def _is_rival(self, other: Column, best: Column) -> bool:
        """Whether a column says something else than the best: not the same in words, or in other units."""
        if other.name.startswith(f"{best.name}_") or kind_of(self.first(other)) != kind_of(self.first(best)):
            return False
        ratio = unit_ratio(other.unit, best.unit)
        if ratio in (None, 1):
            return not np.array_equal(self.text(other), self.text(best))
        values = self.numbers(best)
        rounding = 0.05 * np.nanmedian(np.abs(values))
        return bool(np.nanmedian(np.abs(self.numbers(other) * ratio - values)) > rounding)

    def lacks(self, role: str) -> InputError:
        """The error for a table that has no column for this role."""
        return InputError(
            f"{self.source}: no column is known to hold {role}; the columns are {self._listing()}. "
            f'Name it, or give its number, as in `columns = {{{role} = "NAME"}}`.'
        )

    def _listing(self) -> str:
        return ", ".join(repr(column.label[:40]) for column in self.columns[:20])

    def text(self, column: Column) -> np.ndarray:
        """The cells as written."""
        return self.cells[column.index]

    def first(self, column: Column) -> str:
        """The first cell that is not missing."""
        for cells in (self.cells.head, self.cells.__getitem__):
            if found := next((cell for cell in cells(column.index) if kind_of(cell) != "missing"), ""):
                return found.strip()
        return ""

    def numbers(self, column: Column) -> np.ndarray:
        """The cells as float64, with NaN where they are missing."""
        words = [value for value in self.options.missing_values if isinstance(value, str)]
        parsed = self.cells.parsed.get(column.index)
        with self._reporting():
            if (
                self.delimiter == ";"
                and not self.options.decimal
                and "." in "".join(self.cells.head(column.index))
            ):
                check_points(self.text(column), is_suspect=self._may_have_thousands(column))
            if parsed is None or parsed.dtype.kind == "M" or words or self.options.decimal == ",":
                values = parse_numbers(self.text(column), self.options.decimal, words, self.delimiter)
            else:
                values = parsed.to_numpy(dtype=float, copy=True)
        values[np.isinf(values)] = np.nan
        codes = self.options.missing_codes
        if codes and column not in time_columns(self):
            values[np.isin(values, codes)] = np.nan
        return values

    def _may_have_thousands(self, column: Column) -> bool:
        """Whether its unit is small, or other cells show that the decimal mark is a comma."""
        cells = (cell for other in self.columns for cell in self.cells.head(other.index))
        is_small = si_factor(column.unit, "length") == 0.001 or si_factor(column.unit, "pressure") == 100
        return is_small or any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)

    def quantity(
        self, column: Column, role: str, quantity: str, default: str | None = None, *, main: bool = True
    ) -> np.ndarray:
        """The column in SI units. `main` says whether a lone string in the setting `units` speaks of it."""
        return self.numbers(column) * self.factor(column, role, quantity, default, main=main)

    def factor(
        self, column: Column, role: str, quantity: str, default: str | None = None, *, main: bool = True
    ) -> float:
        """One unit of the column in SI: by the settings, else the header or title, else the default."""
        titled = (_UNITS_LINE.match(line) for line in self.preamble if main)
        stated = column.unit or next((match[1].strip() for match in titled if match), None) or default
        if not stated and main and column.name:
            stated = self.title_unit(re.escape(column.name.rsplit("_")[-1]), quantity)
        stated = stated or next(iter(column.remarks), None)  # so that the error can quote it
        given = self.options.unit_of(role, main=main)
        return convert(column.label, stated, given, quantity, self.source, self.notes)

    def title_unit(self, subject: str, quantity: str) -> str | None:
        """The one unit of this quantity in such title lines as "Depths are in feet" and "Units: ft"."""
        phrase = re.compile(rf"(?i)\b(?:{subject})s?(?: is| are)?(?: given)? in ([\w/]+)")
        words = [word for line in self.preamble for word in phrase.findall(line)]
        words += [match[1].strip() for line in self.preamble if (match := _UNITS_LINE.match(line))]
        units = {factor: word for word in words if (factor := si_factor(word, quantity))}
        return units.popitem()[1] if len(units) == 1 else None

    def time_columns(self) -> list[Column]:
        """The columns that together give the time; empty if there are none."""
        return time_columns(self)

    def times(self, *, zone: str | None = None, repeated_hour: str | None = None) -> np.ndarray:
        """Each row's time as datetime64[s] in UTC, NaT for a row to drop.

        The arguments are what the format implies; the settings overrule them.
        """
        with self._reporting():
            seconds = read_times(self, "UTC" if self.is_ndbc else zone, repeated_hour)
        times = seconds.astype("datetime64[s]")
        check_span(times, self.source)
        return times

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BadCell as fault:
            cell = fault.cell.strip()
            match = re.search(rf"(?<![^\s,;|\"T]){re.escape(cell)}(?![^\s,;|\"T])", self.content)
            line = self.content.count("\n", 0, match.start()) + 1 if match else None
            place = f"line {line}: " if line else ""
            kind = AmbiguousInput if fault.ambiguous else InputError
            raise kind(f"{self.source}: {place}{cell[:60]!r} {fault.cause}.") from None


def parse_table(
    text: str, source: object, options: TableOptions | None = None, notes: Notes | None = None
) -> TextTable:
    """The table in this text, which has been through `decode_text`."""
    options = options or TableOptions()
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
        for at, label in enumerate(labels)
    ]
    top = lines[: layout.start if layout.header_line is None else layout.header_line]
    return TextTable(
        source,
        columns,
        cells,
        options,
        preamble=[line for line in top if line.strip()],
        has_header=bool(layout.labels),
        is_ndbc=layout.is_ndbc and layout.delimiter == " ",
        delimiter=layout.delimiter,
        notes=notes,
        content=text,
    )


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
