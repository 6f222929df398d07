"""What one cell holds, and columns of cells as numbers."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "nd", "mm"}
    | {"missing", "#n/a", "#na", "#nv", "<na>", "\N{EN DASH}", "\N{EM DASH}", "#value!", "#div/0!", "#num!"}
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,'\u00a0\u202f]*|[.,]\d+)(?:[ed][-+]?\d+)?", re.I)
_POSITION = re.compile(r"[NSEW] ?\d+[.,° ]\d[^A-Za-z]*|-?\d+[.,°: ][^A-Za-z]*[NSEW]|-?\d[\d.,]*°[^A-Za-z]*")
_CLOCK = re.compile(
    r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?\s*(?:[a-z]{1,4})?(?:[-+][\d:]+)?", re.I
)
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}([-/.]) ?\d{{1,2}}\1 ?\d{{1,4}}(?<!^\d\.\d\.\d)"
    rf"|\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}"
    rf"|{_MONTH}[-/ ]\d{{1,2}}[-/, ]+\d{{2,4}}|\d{{8}}(?=[T _]\d))"
    rf"(?:$|,?[T _:]+\d[\d:.,]*[\w .:+-]{{0,14}}$)",
    re.I,
)
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", "'": "", " ": "", "d": "e", "D": "e"})
_COULD_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_WHICH_MARK = 'may have a decimal mark or a thousands mark. Set `decimal` to "," or "."'


class BadCell(Exception):
    """A cell that cannot be read, or (if `ambiguous`) can be read in two ways."""

    def __init__(self, cell: str, cause: str, *, ambiguous: bool = False) -> None:
        super().__init__(cause)
        self.cell, self.cause, self.ambiguous = cell, cause, ambiguous


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """One of missing, date (perhaps with a time of day), clock, number and text."""
    cell = cell.strip()
    if cell.lower() in MISSING:
        return "missing"
    if len(cell) > 60:
        return "text"
    if _DATE.match(cell):
        return "date"
    if _NUMBER.fullmatch(cell) or _POSITION.fullmatch(cell):
        return "number"
    return "clock" if _CLOCK.fullmatch(cell) else "text"


def parse_numbers(
    cells: np.ndarray, decimal: str | None, missing: Collection[str], delimiter: str
) -> np.ndarray:
    """The cells as float64, NaN where missing. Each different spelling is looked at once."""
    codes, spellings = pd.factorize(cells)
    if decimal != "," and not missing:
        with suppress(ValueError):
            return spellings.astype(float)[codes]
    absent = MISSING | {word.lower() for word in missing}
    present = {
        index: cell.translate(_SPELLINGS)
        for index, cell in enumerate(spellings)
        if cell.strip().lower() not in absent
    }
    mark = decimal or _decimal_mark(present.values(), delimiter)
    grouping = "." if mark == "," else ","
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{mark}\d*)?")
    values = np.full(len(spellings), np.nan)
    for index, cell in present.items():
        if grouping in cell and grouped.fullmatch(cell):
            cell = cell.replace(grouping, "")
        try:
            values[index] = float(cell.replace(",", "."))
        except ValueError:
            raise BadCell(
                spellings[index], "is not a number. Correct it, or add it to `missing_values`"
            ) from None
    return values[codes]


def check_points(cells: np.ndarray, *, is_suspect: bool) -> None:
    """Refuse a column in which every point could be a thousands mark, if something suggests that it is."""
    pointed = next((cell for cell in cells[:1000] if "." in cell), "")
    if not _COULD_GROUP.fullmatch(pointed.strip()):
        return
    spellings = [cell.strip() for cell in set(cells) if kind_of(cell) == "number"]
    if all(_COULD_GROUP.fullmatch(cell) or "." not in cell for cell in spellings) and (
        is_suspect or any(re.fullmatch(r"-?\d{3}", cell) for cell in spellings)
    ):
        raise BadCell(pointed, _WHICH_MARK, ambiguous=True)


def _decimal_mark(cells: Collection[str], delimiter: str) -> str:
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        return "."
    for cell in commas:
        if "." in cell:
            return "," if cell.rindex(",") > cell.rindex(".") else "."
    points = [cell for cell in cells if "." in cell]
    commas_are_decimal = not all(map(_COULD_GROUP.fullmatch, commas))
    points_are_decimal = not all(map(_COULD_GROUP.fullmatch, points))
    if commas_are_decimal and not any(map(_COULD_GROUP.fullmatch, points)):
        return ","
    if not points and delimiter == ";":
        return ","
    if points_are_decimal and not commas_are_decimal and delimiter != ";":
        return "."
    doubtful = next(cell for cell in (*points, *commas) if _COULD_GROUP.fullmatch(cell))
    raise BadCell(doubtful, _WHICH_MARK, ambiguous=True)
