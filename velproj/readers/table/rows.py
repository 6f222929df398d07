"""The rows of a table as columns of text, without the lines that are not data."""

import io
import re

import numpy as np
import pandas as pd

from velproj.errors import InputError
from velproj.readers.notes import Notes
from velproj.readers.table.cells import kind_of
from velproj.readers.table.layout import COMMENT_MARKS, Layout, split_line

_FOOTER_LINES = 20


def read_rows(text: str, lines: list[str], layout: Layout, source: object, notes: Notes) -> list[np.ndarray]:
    """An object array of cells for each column. `lines` are the first lines of the text."""
    body = text[sum(map(len, lines[: layout.start])) + layout.start :]
    body = _without_footer(_without_asides(body, lines[: layout.start]), layout, notes)
    _check_ending(body, layout, source)
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            header=None,
            names=range(layout.fields),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError as error:
        raise _ragged(text, layout, source, str(error)) from error
    fields = [frame[at].to_numpy() for at in frame]
    if not layout.labels:
        layout.groups += [[at] for at in range(layout.groups[-1][-1] + 1, len(fields))]
    named = layout.groups[-1][-1] + 1
    if any((extra != "").any() for extra in fields[named:]):
        raise _ragged(text, layout, source, "a row is too long")
    blank = np.flatnonzero(fields[0] == "")
    for cells in fields[1:]:
        blank = blank[cells[blank] == ""]
    if blank.size:
        fields = [np.delete(cells, blank) for cells in fields]
    if layout.delimiter == " " and layout.labels and not layout.is_ndbc:
        _check_aligned(fields[:named], layout, source)
    return [_joined([fields[at] for at in group]) for group in layout.groups]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else parts[0] + " " + _joined(parts[1:])


def _without_asides(body: str, top: list[str]) -> str:
    """Drop comments, and the title and header where files were joined end to end."""
    repeated = [line for line in top[-8:] if line.strip() and f"\n{line}\n" in body]
    marks = [mark for mark in COMMENT_MARKS if mark[0] in body and f"\n{mark}" in body]
    patterns = [f"{re.escape(line)}(?=\n)" for line in repeated] + [f"{mark}(?!N/A).*" for mark in marks]
    return re.sub(f"\n(?:{'|'.join(patterns)})", "", body) if patterns else body


def _without_footer(body: str, layout: Layout, notes: Notes) -> str:
    end = len(body)
    for _ in range(_FOOTER_LINES):
        start = body.rfind("\n", 0, max(end - 1, 0)) + 1
        line = body[start:end].strip()
        cells = split_line(line, layout.delimiter)
        if any(cells):
            # Where rows begin with a value, words cannot be a row; where with a name, a lone cell cannot.
            is_words = kind_of(cells[0]) == "text" and not cells[0][0].isdigit()
            is_lone = sum(map(bool, cells)) == 1
            if not (is_words and (layout.kinds[0] != "text" or is_lone)) or layout.is_data(cells):
                break
            notes.add(f"A closing line was passed over: {line[:60]!r}.")
        end = start
    return body[:end]


def _check_ending(body: str, layout: Layout, source: object) -> None:
    if body.endswith("\n"):
        return
    *before, last = (split_line(line, layout.delimiter) for line in body[-20_000:].split("\n")[-4:])
    widths = [len(cells) for cells in before if any(cells)]
    if widths and any(last) and len(last) < min(widths):
        raise InputError(f"{source}: ends in the middle of a row, so it was cut short. Download it again.")


def _check_aligned(fields: list[np.ndarray], layout: Layout, source: object) -> None:
    """Between spaces an empty cell leaves no trace, so later values would move a column to the left."""
    first = max((at + 1 for at, kind in enumerate(layout.kinds) if kind in ("date", "clock")), default=0)
    if first < len(fields) and (short := np.flatnonzero((fields[-1] == "") & (fields[first] != ""))).size:
        row = " ".join(cells[short[0]] for cells in fields).strip()
        raise InputError(
            f"{source}: the row {row[:60]!r} has too few values, and spaces do not show which is missing. "
            "Write NaN in its place."
        )


def _ragged(text: str, layout: Layout, source: object, cause: str) -> InputError:
    width = layout.groups[-1][-1] + 1
    for number, line in enumerate(text.split("\n")[layout.start :], layout.start + 1):
        cells = split_line(line, layout.delimiter)
        if any(cells[width:]) and not line.startswith(COMMENT_MARKS):
            return InputError(
                f"{source}: line {number} has {len(cells)} values, but the table has {width} columns. "
                "Correct the line, or set `delimiter`."
            )
    return InputError(f"{source}: the table is damaged ({cause.strip()}). Check its quotes and delimiters.")
