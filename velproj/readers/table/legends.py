"""What a table says of a column elsewhere than in its label: in the title, in its cells or beside them."""

import re
from dataclasses import replace

import numpy as np

from velproj.readers.table.cells import is_missing, split_mark
from velproj.readers.table.columns import TableColumns
from velproj.readers.table.header import Column, as_unit, describe_column

UNIT_NAMES = r"units?(_of_measure(ment)?|_name)?|uom"
# The Iowa Mesonet's names for airports' reports, which hold their units.
_NAMED_UNITS = {"sknt": "knots", "sped": "mph", "alti": "inHg"}


def add_legends(table: TableColumns) -> None:
    """Give each column of numbers the unit, and a column named by a code the name, that is found for it."""
    for at, column in enumerate(table.columns):
        if column.kind == "number" or column.name in _NAMED_UNITS:
            column = _by_cells(table, _by_title(table, column))
            table.columns[at] = replace(column, unit=column.unit or _NAMED_UNITS.get(column.name))
    units = table.find("", UNIT_NAMES)
    before = table.columns[units.index - 1] if units and units.index else None
    measured = table.find("", "values?") or before
    if units and measured and measured.kind == "number" and not measured.unit:
        table.columns[measured.index], table.cells[measured.index] = with_units(
            measured, table.text(measured), table.text(units)
        )


def with_units(column: Column, cells: np.ndarray, units: np.ndarray) -> tuple[Column, np.ndarray]:
    """The column in the first of its rows' units. A cell in another one has that written beside it."""
    known = [unit for unit in dict.fromkeys(units) if not is_missing(unit)]
    if not known:
        return column, cells
    cells = cells.copy()
    for unit in known[1:]:
        rows = np.flatnonzero(units == unit)
        cells[rows] = [cell if is_missing(cell) else f"{cell} {unit}" for cell in cells[rows]]
    described = describe_column(column.index, column.label, known[0], column.kind)
    return replace(column, unit=described.unit, remarks=described.remarks), cells


def _by_title(table: TableColumns, column: Column) -> Column:
    """Such lines as "11111 00065 Gage height, feet" and "WL = water level (cm)"."""
    meaning = table.title.after(column.label) if len(column.label) > 1 and not column.unit else None
    if not meaning or not meaning[0].isalpha():
        return column
    described = describe_column(column.index, meaning, "", column.kind)
    is_code = not re.search("[a-z]", column.name)
    return replace(column, name=described.name if is_code else column.name, unit=described.unit)


def _by_cells(table: TableColumns, column: Column) -> Column:
    if column.index in table.cells.parsed or column.unit:
        return column
    marks = (split_mark(cell)[1] for cell in table.cells.head(column.index))
    # Of single capitals only these are units. The others are flags or hemispheres.
    mark = next((mark for mark in marks if mark and not re.fullmatch(r"[ABD-EG-JL-Z*?]", mark)), None)
    return replace(column, unit=as_unit(mark), remarks=(*column.remarks, mark)) if mark else column
