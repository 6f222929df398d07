"""The columns of a table, which are found by name and converted when they are asked for."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.notes import Notes, plainest, refuse_rivals
from velproj.readers.table.angles import counts_backward, parse_angle
from velproj.readers.table.cells import BadCell, check_points, kind_of, parse_numbers
from velproj.readers.table.header import Column, plain_name
from velproj.readers.table.marks import without_marks
from velproj.readers.table.rows import TableCells
from velproj.readers.table.title import Title
from velproj.readers.units import si_factor, unit_ratio
from velproj.settings.tables import TableOptions

ID_NAMES = (
    "(station|site|gauge|stn|platform)_?(id|code|number|no|nr)",
    "uhslc_id",
    "id",
    "station|site|gauge|stn",
)
STATION_NAMES = ("(station|site|gauge)_?name", "name", "station|site|gauge")
_HOW_PLACED = r"(_(?!shore|name|term|axis|err|std|flag|qc)\w+)?"
POSITION_NAMES = {
    "lat": rf"(station_)?lat(itude)?{_HOW_PLACED}",
    "lon": rf"(station_)?(lon|long|lng|longitude){_HOW_PLACED}",
}
# Words beside a name that make it another quantity than the plain one.
_QUALIFIER = re.compile(
    r"(?i)\b(apparent|relative(?! to)|gusts?|max(imum)?|minimum|predicted|forecast|residual|anomaly|std\w*)\b"
)


@dataclass
class TableColumns:
    """Columns of text cells, one object array each, with every row of data in the order of the file."""

    source: object
    columns: list[Column]
    cells: TableCells
    options: TableOptions
    title: Title = field(default_factory=Title)
    delimiter: str = ","
    notes: Notes = field(default_factory=Notes)
    content: str = field(default="", repr=False)
    #: The format's own words for a missing value.
    missing_words: tuple[str, ...] = ()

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
        if not self.chosen(role) and (qualifier := _QUALIFIER.search(" ".join(best.remarks))):
            self.notes.doubt(
                f"{best.label!r} is read as {role}, although it says {qualifier[0]!r} (`columns`)."
            )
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
        values = self.as_written(best)
        rounding = 0.05 * np.nanmedian(np.abs(values))
        return bool(np.nanmedian(np.abs(self.as_written(other) * ratio - values)) > rounding)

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

    def as_written(self, column: Column) -> np.ndarray:
        """The cells as float64, with NaN where they hold no number or a flag letter rejects it."""
        words = [value for value in self.options.missing_values if isinstance(value, str)]
        parsed, decimal = self.cells.parsed.get(column.index), self.options.decimal
        with self.reporting():
            if self.delimiter == ";" and not decimal and "." in "".join(self.cells.head(column.index)):
                check_points(self.text(column), is_suspect=self._may_have_thousands(column))
            if parsed is None or parsed.dtype.kind == "M" or words or decimal == ",":
                values = self._parse(column, words)
            else:
                values = parsed.to_numpy(dtype=float, copy=True)
        values[np.isinf(values)] = np.nan
        return values

    def _parse(self, column: Column, words: list[str]) -> np.ndarray:
        """Each different spelling is looked at once."""
        codes, spellings = pd.factorize(self.text(column))
        if self.options.decimal != "," and not words:
            with suppress(ValueError):
                return spellings.astype(float)[codes]
        missing = (*words, *self.missing_words)
        bare, factors = without_marks(spellings, np.bincount(codes), column, missing, self.notes)
        return (parse_numbers(bare, self.options.decimal, self.delimiter) * factors)[codes]

    def _may_have_thousands(self, column: Column) -> bool:
        """Whether its unit is small, or other cells show that the decimal mark is a comma."""
        cells = (cell for other in self.columns for cell in self.cells.head(other.index))
        is_small = si_factor(column.unit, "length") == 0.001 or si_factor(column.unit, "pressure") == 100
        return is_small or any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)

    def numbers(self, column: Column) -> np.ndarray:
        """The cells as float64, with NaN also for the missing codes of the settings and the title."""
        values = self.as_written(column)
        if codes := [*self.options.missing_codes, *self.title.missing_codes]:
            values[np.isin(values, codes)] = np.nan
        return values

    def labels(self, column: Column) -> tuple[np.ndarray, list[str]]:
        """A number for each row, and the name that each number stands for, as it is most often written.

        Letter case, spaces and a closing full stop do not make another name.
        """
        codes, spellings = pd.factorize(self.text(column))
        # A spreadsheet may have turned an id into a decimal number.
        names = [re.sub(r"^(\d+)[.,]0$", r"\1", " ".join(cell.split())) for cell in spellings]
        folded = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
        groups = pd.factorize(np.array(folded, dtype=object))[0]
        usual = {groups[at]: names[at] for at in np.argsort(-np.bincount(codes), kind="stable")[::-1]}
        return groups[codes], [usual[group] for group in range(len(usual))]

    def degrees(self, column: Column, role: str) -> np.ndarray:
        """Degrees north or east, for the role `lat` or `lon`.

        They may be decimal, or have minutes and a hemisphere, as in 39 32.2 N, in one cell or several.
        """
        if column.index in self.cells.parsed:
            values = self.numbers(column)
        else:
            codes, spellings = pd.factorize(self.text(column))
            absent = [str(word).lower() for word in self.options.missing_values]
            angles = [parse_angle("" if cell.lower() in absent else cell, self.source) for cell in spellings]
            values = np.where(np.isin(angles, self.options.missing_codes), np.nan, angles)[codes]
        rest = self.columns[column.index + 1 :]
        if not (values % 1 > 0).any():
            for part, share in (("min(ute)?s?", 60), ("sec(ond)?s?", 3600)):
                if rest and re.fullmatch(rf"({role}[a-z]*_)?{part}", plain_name(rest[0].label)):
                    values = np.copysign(np.abs(values) + self.numbers(rest.pop(0)) / share, values)
        forward, backward = "NS" if role == "lat" else "EW"
        if rest and rest[0].kind == "text" and self.first(rest[0]).upper() in (forward, backward):
            is_backward = [cell.strip().upper() == backward for cell in self.text(rest[0])]
            return np.where(is_backward, -np.abs(values), values)
        is_reversed = counts_backward(f"{column.wording} {column.unit or ''}", role)
        return -values if is_reversed and not (values < 0).any() else values

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a bad cell into an error that names the file and the line."""
        try:
            yield
        except BadCell as fault:
            cell = fault.cell.strip()[:200]
            match = re.search(rf"(?<![^\s,;|\"T]){re.escape(cell)}(?![^\s,;|\"T])", self.content)
            line = self.content.count("\n", 0, match.start()) + 1 if match else None
            place = f"line {line}: " if line else ""
            kind = AmbiguousInput if fault.ambiguous else InputError
            raise kind(f"{self.source}: {place}{cell[:60]!r} {fault.cause}.") from None
