"""What one cell holds, and columns of cells as numbers."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from velproj.readers.units import is_unit

_MISSING = frozenset(
    {"na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "nd", "mm"}
    | {"missing", "#n/a", "#na", "#nv", "<na>", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "\\n"}
)
_FILLERS = " \t-./*?_#\N{EN DASH}\N{EM DASH}"  # a cell of these alone holds no value
_LONGEST = 60  # characters of a value
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,'\u00a0\u202f]*|[.,]\d+)(?:[ed][-+]?\d+)?", re.I)
_ACCOUNTED = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_MARKED = re.compile(r"([-+\u2212(]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?\)?) ?([^\d\s.,()+-].{0,20})")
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


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a usual mark for no value."""
    return not cell.strip().strip(_FILLERS) or cell.strip().lower() in _MISSING


def _narrow(cell: str) -> str:
    """Trimmed, and with full-width digits and signs as plain ones."""
    cell = cell.strip()
    return unicodedata.normalize("NFKC", cell) if re.search("[\uff01-\uff5e]", cell) else cell


def signed(cell: str) -> str:
    """A number with its minus in front, where a spreadsheet put it behind or wrote brackets."""
    cell = _narrow(cell)
    return f"-{match[1] or match[2]}" if (match := _ACCOUNTED.fullmatch(cell)) else cell


def split_mark(cell: str) -> tuple[str, str]:
    """A number and the flag letter or unit after it; any other cell whole, with no mark."""
    cell = _narrow(cell)
    match = _MARKED.fullmatch(cell) if len(cell) <= _LONGEST else None
    if match and (is_unit(match[2]) or re.fullmatch(r"[A-Z*?]", match[2])):
        return match[1], match[2]
    return cell, ""


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """One of missing, date (perhaps with a time of day), clock, number and text."""
    if is_missing(cell):
        return "missing"
    cell = _narrow(cell)
    if len(cell) > _LONGEST:
        return "text"
    if _DATE.match(cell):
        return "date"
    if _NUMBER.fullmatch(cell) or _POSITION.fullmatch(cell):
        return "number"
    # Without a decimal mark, 12A and (1) are more likely a name and the number of a column.
    number, mark = split_mark(cell)
    if _NUMBER.fullmatch(signed(number)) and (re.search(r"[.,]\d", number) or is_unit(mark)):
        return "number"
    return "clock" if _CLOCK.fullmatch(cell) else "text"


def parse_numbers(spellings: np.ndarray, decimal: str | None, delimiter: str) -> np.ndarray:
    """The cells as float64, NaN where missing."""
    present = {
        index: cell.translate(_SPELLINGS) for index, cell in enumerate(spellings) if not is_missing(cell)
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
    return values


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
