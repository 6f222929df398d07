"""What is written beside a number in its cell: a flag letter, a unit, or brackets for a minus."""

import re
from collections.abc import Collection

import numpy as np

from velproj.readers.notes import Notes
from velproj.readers.table.cells import is_missing, signed, split_mark
from velproj.readers.table.header import Column
from velproj.readers.units import unit_ratio

# The letters of BODC, and those of USGS, which do not clash with them.
_KEPT = {"T": "interpolated", "E": "estimated", "P": "provisional", "A": "approved"}
_DROPPED = {"M": "improbable", "N": "null"}
_PLAIN = re.compile(r"[-+]?[\d.,]*")


def without_marks(
    spellings: np.ndarray, counts: np.ndarray, column: Column, missing: Collection[str], notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The bare numbers of a column's different spellings, and a factor for each; NaN drops it.

    `counts` are how often each spelling occurs, and `missing` the user's words for a missing value.
    """
    bare, factors = spellings.copy(), np.ones(len(spellings))
    absent = {word.lower() for word in missing}
    marked: dict[str, list[int]] = {}
    for at, cell in enumerate(spellings):
        if _PLAIN.fullmatch(cell):
            continue
        # A lone M is the airports' mark for a missing value. In a header it would be metres.
        if is_missing(cell) or cell.strip() == "M" or cell.strip().lower() in absent:
            bare[at] = ""
            continue
        number, mark = split_mark(cell)
        bare[at] = signed(number)
        if number.startswith("(") and bare[at].startswith("-"):
            notes.doubt(f"In {column.label!r}, numbers in brackets are read as negative.")
        if mark:
            marked.setdefault(mark, []).append(at)
    present = sum(not is_missing(cell) for cell in bare) if marked else 0
    for mark, rows in marked.items():
        is_own_unit = mark.lower() in (own.lower() for own in (column.unit or "", *column.remarks))
        if mark.lower() in absent:
            factors[rows] = np.nan
        elif is_own_unit and (len(rows) == present or not mark.isupper() or len(mark) > 1):
            continue
        elif re.fullmatch(r"[A-Z*?]", mark):
            factors[rows] = _flag_factor(mark, int(counts[rows].sum()), column, notes)
        elif ratio := unit_ratio(mark, column.unit):
            factors[rows] = ratio
        else:
            bare[rows] = spellings[rows]  # to be refused as they were written
    return bare, factors


def _flag_factor(mark: str, count: int, column: Column, notes: Notes) -> float:
    start = f"{count} values of {column.label!r} are marked {mark}"
    if mark in _KEPT:
        notes.add(f"{start} ({_KEPT[mark]}), and are kept (`missing_values`).")
        return 1
    if mark in _DROPPED:
        notes.add(f"{start} ({_DROPPED[mark]}), and are dropped.")
    else:
        notes.doubt(f"{start}, whose meaning is not known, and are dropped (`missing_values`).")
    return np.nan
