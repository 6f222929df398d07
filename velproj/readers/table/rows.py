"""The rows of a table as columns of text, without the lines that are not data."""

import io
import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from velproj.core.errors import InputError
from velproj.readers.limits import MAX_COLUMNS
from velproj.readers.notes import Notes
from velproj.readers.table.cells import kind_of
from velproj.readers.table.layout import COMMENT_MARKS, TableLayout, split_line

_FOOTER_LINES = 20
_HEAD = 50
_WIDE = 20  # cells for each character of the text
_TOTAL = re.compile(
    r"(?i)((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|totaal|mean|average|avg|median|count|std\w*"
    r"|min(imum)?|max(imum)?|合計|合计)(\W.*)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?")


class TableCells:
    """The columns of a table. Clean numbers and ISO stamps are parsed at once, and their text only if asked.

    Making a string of every stamp would take several times as long as all the rest of the reading.
    """

    def __init__(self, columns: Iterable[np.ndarray | None], rows: int | None = None) -> None:
        self._texts = list(columns)
        self.rows = len(self[0]) if rows is None else rows
        self.parsed: dict[int, pd.Series] = {}
        self.top: list[list[str]] = []
        self.load: Callable[[int], np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self._texts)

    def __getitem__(self, index: int) -> np.ndarray:
        cells = self._texts[index]
        if cells is None:
            assert self.load
            cells = self._texts[index] = self.load(index)
        return cells

    def __setitem__(self, index: int, cells: np.ndarray) -> None:
        self._texts[index] = cells
        self.parsed.pop(index, None)

    def head(self, index: int) -> list[str]:
        """The first cells of a column."""
        if index in self.parsed:
            return [row[index] for row in self.top if index < len(row)]
        return list(self[index][:_HEAD])


def without_quoted_breaks(text: str) -> str:
    """The text with a space for each line break inside a quoted cell, so that a line is a row."""
    if '"' not in text:
        return text
    ends = text[:100_000].split("\n")[:-1] + text[-20_000:].split("\n")[1:]
    if not any(line.count('"') % 2 for line in ends):
        return text  # in between, the parser of the rows copes
    cell = r"""(?<![^,;\t|\n])"(?:[^"]|""){0,1000}+"(?![^,;\t|\n])"""
    return re.sub(
        cell, lambda match: match[0].replace("\n", " ") if match[0].count("\n") < 5 else match[0], text
    )


def read_rows(text: str, lines: list[str], layout: TableLayout, source: object, notes: Notes) -> TableCells:
    """The cells of each column. `lines` are the first lines of the text."""
    _check_width(text, lines, layout, source)
    start = sum(map(len, lines[: layout.start])) + layout.start
    body = _without_footer(_without_asides(text[start:], lines[: layout.start]), layout, notes)
    body = _without_subtotals(body, layout, notes)
    _check_ending(body, layout, source)
    opening = body[:20_000]
    body, start = (text, start) if len(body) == len(text) - start else (body, 0)  # keep no needless copy
    read = partial(
        _read_csv,
        body,
        start,
        sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
        names=range(layout.fields),
        skipinitialspace=layout.delimiter == " "
        or any(f"{layout.delimiter} " in line for line in lines[layout.start :]),
    )
    try:
        if quick := _read_clean(read, opening, layout):
            return quick
        frame = read(dtype=object, na_filter=False)
    except ValueError as error:
        raise _ragged(text, layout, source, str(error)) from error
    fields = [frame[at].to_numpy() for at in frame]
    if not layout.labels:
        layout.groups += [[at] for at in range(layout.groups[-1][-1] + 1, len(fields))]
    named = layout.groups[-1][-1] + 1
    if any(cell.strip() for extra in fields[named:] for cell in set(extra)):
        raise _ragged(text, layout, source, "a row is too long")
    blank = np.flatnonzero(fields[0] == "")
    for cells in fields[1:]:
        blank = blank[cells[blank] == ""]
    if blank.size:
        fields = [np.delete(cells, blank) for cells in fields]
    if layout.delimiter == " " and layout.labels and not layout.is_ndbc:
        _check_aligned(fields[:named], layout, source)
    return TableCells(_joined([fields[at] for at in group]) for group in layout.groups)


def _check_width(text: str, lines: list[str], layout: TableLayout, source: object) -> None:
    """Every row takes the memory of the widest, so one stray line must not make a table of empty cells."""
    is_hollow = layout.fields > _WIDE and layout.fields * text.count("\n") > _WIDE * len(text)
    if layout.fields > MAX_COLUMNS or is_hollow:
        number = max(range(len(lines)), key=lambda at: len(split_line(lines[at], layout.delimiter))) + 1
        cause = "far more than the other lines" if is_hollow else f"over the limit of {MAX_COLUMNS:,}"
        raise InputError(f"{source}: line {number} has {layout.fields:,} cells, {cause}. Correct the line.")


class _Pieces(io.TextIOBase):
    """A string handed out in pieces. StringIO would first copy all of it, at four bytes a character."""

    def __init__(self, text: str, start: int) -> None:
        self._text, self._at = text, start

    def read(self, size: int | None = -1, /) -> str:
        start = self._at
        self._at = len(self._text) if size is None or size < 0 else start + size
        return self._text[start : self._at]


def _read_csv(text: str, start: int, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of columns that did not parse, which are then read as text
        return pd.read_csv(_Pieces(text, start), header=None, keep_default_na=False, **options)


def _read_clean(read: Callable[..., pd.DataFrame], opening: str, layout: TableLayout) -> TableCells | None:
    """The cells of a table whose rows are all whole, with each field a column; None for any other."""
    if not layout.fields == len(layout.groups) == len(layout.kinds):
        return None
    top = [split_line(line, layout.delimiter) for line in opening.split("\n", _HEAD)[:-1] if line.strip()]
    if not top or len(top[0]) != layout.fields:
        return None
    stamps = [at for at, cell in enumerate(top[0]) if _ISO.fullmatch(cell)]
    numbers = [at for at, kind in enumerate(layout.kinds) if kind == "number" and "," not in top[0][at]]
    frame = read(
        dtype={at: object for at in range(layout.fields) if at not in (*stamps, *numbers)},
        na_values={at: ["", "-", "MM", "NaN", "nan", "NA"] for at in numbers},
        parse_dates=stamps,
        date_format="ISO8601",
    )
    for edge in (frame[0], frame[layout.fields - 1]) if layout.delimiter == " " else (frame[0],):
        if (edge.to_numpy() == "").any() if edge.dtype.kind == "O" else edge.hasnans:
            return None
    texts = [None if at in (*stamps, *numbers) else frame[at].to_numpy() for at in frame]
    cells = TableCells(texts, len(frame))
    cells.parsed = {at: frame[at] for at in numbers if frame[at].dtype.kind in "if"}
    cells.parsed |= {at: frame[at] for at in stamps if frame[at].dtype.kind == "M" and not frame[at].hasnans}
    cells.top, cells.load = top, lambda at: read(usecols=[at], dtype=object, na_filter=False)[at].to_numpy()
    return cells


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else parts[0] + " " + _joined(parts[1:])


def _occurs(line: str, body: str) -> bool:
    # A search for one letter is far quicker than for a line, and rows of numbers have few letters.
    return all(letter in body for letter in set(line)) and f"\n{line}\n" in body


def _without_asides(body: str, top: list[str]) -> str:
    """Drop comments, and the title and header where files were joined end to end."""
    repeated = [line for line in top[-8:] if line.strip() and _occurs(line, body)]
    marks = [mark for mark in COMMENT_MARKS if mark[0] in body and f"\n{mark}" in body]
    patterns = [f"{re.escape(line)}(?=\n)" for line in repeated] + [f"{mark}(?!N/A).*" for mark in marks]
    return re.sub(f"\n(?:{'|'.join(patterns)})", "", body) if patterns else body


def _is_total(cells: list[str], layout: TableLayout) -> bool:
    """Whether a row sums up others. One with a date is data, whatever its station is called."""
    label = next((cell for cell in cells if cell), "")
    if "date" in layout.kinds:
        return any(map(_TOTAL.fullmatch, cells)) and "date" not in map(kind_of, cells)
    match = _TOTAL.fullmatch(label)
    return bool(match and not re.search(r"\w", match[5] or ""))


def _without_subtotals(body: str, layout: TableLayout, notes: Notes) -> str:
    if not any(word[0] in body and word in body for word in ("otal", "OTAL")):
        return body
    lines = body.split("\n")
    kept = [
        line
        for line in lines
        if "total" not in line.lower() or not _is_total(split_line(line, layout.delimiter), layout)
    ]
    if len(kept) < len(lines):
        notes.add(f"{len(lines) - len(kept)} rows of totals are passed over.")
    return "\n".join(kept)


def _without_footer(body: str, layout: TableLayout, notes: Notes) -> str:
    end = len(body)
    for _ in range(_FOOTER_LINES):
        start = body.rfind("\n", 0, max(end - 1, 0)) + 1
        line = body[start:end].strip()
        cells = split_line(line, layout.delimiter)
        if any(cells):
            # Where rows begin with a value, words cannot be a row; where with a name, a lone cell cannot.
            is_words = kind_of(cells[0]) == "text" and not cells[0][0].isdigit()
            is_lone = sum(map(bool, cells)) == 1
            is_aside = is_words and (layout.kinds[0] != "text" or is_lone) and not layout.is_data(cells)
            if not (is_aside or _is_total(cells, layout)):
                break
            notes.add(f"A closing line was passed over: {line[:60]!r}.")
        end = start
    return body[:end]


def _check_ending(body: str, layout: TableLayout, source: object) -> None:
    if body.endswith("\n"):
        return
    *before, last = (split_line(line, layout.delimiter) for line in body[-20_000:].split("\n")[-30:])
    rows = [cells for cells in before if any(cells)]
    if rows and any(last) and (len(last) < min(map(len, rows[-3:])) or _lacks_digits(last[-1], rows)):
        raise InputError(f"{source}: ends in the middle of a row, so it was cut short. Download it again.")


def _lacks_digits(cell: str, rows: list[list[str]]) -> bool:
    """Whether the last number has fewer decimals than the rows above, whose zeros show a fixed format."""
    decimals = [re.fullmatch(r"-?\d*[.,](\d+)", cells[-1]) for cells in rows]
    digits = [match[1] for match in decimals if match]
    own = re.fullmatch(r"-?\d+[.,]?(\d*)", cell) if len(digits) == len(rows) >= 10 else None
    is_fixed = len(set(map(len, digits))) == 1 and any(
        len(text) > 1 and text.endswith("0") for text in digits
    )
    return bool(own and is_fixed and len(own[1]) < len(digits[0]))


def _check_aligned(fields: list[np.ndarray], layout: TableLayout, source: object) -> None:
    """Between spaces an empty cell leaves no trace, so later values would move a column to the left."""
    first = max((at + 1 for at, kind in enumerate(layout.kinds) if kind in ("date", "clock")), default=0)
    if first < len(fields) and (short := np.flatnonzero((fields[-1] == "") & (fields[first] != ""))).size:
        row = " ".join(cells[short[0]] for cells in fields).strip()
        raise InputError(
            f"{source}: the row {row[:60]!r} has too few values, and spaces do not show which is missing. "
            "Write NaN in its place."
        )


def _ragged(text: str, layout: TableLayout, source: object, cause: str) -> InputError:
    width = layout.groups[-1][-1] + 1
    for number, line in enumerate(text.split("\n")[layout.start :], layout.start + 1):
        cells = split_line(line, layout.delimiter)
        if any(cells[width:]) and not line.startswith(COMMENT_MARKS):
            return InputError(
                f"{source}: line {number} has {len(cells)} values, but the table has {width} columns. "
                "Correct the line, or set `delimiter`."
            )
    return InputError(f"{source}: the table is damaged ({cause.strip()}). Check its quotes and delimiters.")
