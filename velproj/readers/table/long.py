"""Long tables, in which one column names the quantity of each row and another holds its value."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from velproj.core.errors import InputError
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.table.columns import ID_NAMES, POSITION_NAMES, STATION_NAMES, TableColumns
from velproj.readers.table.header import Column, describe_column, plain_name
from velproj.readers.table.legends import UNIT_NAMES, with_units
from velproj.readers.table.rows import TableCells
from velproj.readers.table.times import time_columns

_QUANTITY = r"(variable|var|parameter|param|quantity|property|observed_property|channel)(_?(name|code|id))?"
_VALUE = r"values?|val|result|reading|measurement|obs|observation"
_FLAG = rf"(({_VALUE})_)?(qc|qf|flag|quality)(_flag|_code|_agg)?"
_LEVEL = r"(bin_|cell_)?(depth|height|z|pres(sure)?)"
_PLACES = "|".join((*ID_NAMES, *STATION_NAMES, *POSITION_NAMES.values(), r"(cruise|cast|profile)\w*"))
_MEASURED = re.compile(
    r"(?<![a-z])(level|height|press(ure)?|temp(erature)?|wind|speed|dir(ection)?|salinity|surge|residual|slev|atms"
    r"|wspd|wdir|psal|obs(erved|ervations?)?|measured|pred(icted|ictions?)?|forecast)(?![a-z])"
)
_MOST_QUANTITIES = 500
# Copernicus Marine's tables give no units, since each of its names has only one.
_COPERNICUS_UNITS = {
    **dict.fromkeys(("wspd", "wspe", "wspn", "hcsp", "ewct", "nsct"), "m/s"),
    **{"slev": "m", "depth": "m", "atms": "hPa", "atmp": "hPa", "pres": "dbar", "pressure": "dbar"},
    "cndc": "S/m",
}


def widen(table: TableColumns) -> None:
    """Give each quantity of a long table a column of its own. Any other table stays as it is."""
    if (found := _names_and_values(table)) is None:
        return
    names, values = found
    codes, quantities = table.labels(names)
    is_chosen = any(values in table.chosen(role) for role in _roles_by_name(table, values))
    if not (times := time_columns(table)) or (len(quantities) == 1 and (is_chosen or names.kind != "text")):
        return
    units, flags = table.find("", UNIT_NAMES), table.find("", _FLAG)
    kept = [column for column in table.columns if column not in (names, values, units, flags)]
    _one_level_for_lone_sensors(table, kept, codes)
    keys = [c for c in kept if c in times or re.fullmatch(f"{_PLACES}|{_LEVEL}", c.name)]
    row, firsts = _rows_of(table, keys, codes)
    if len(quantities) > _MOST_QUANTITIES or len(firsts) * len(quantities) > MAX_GRID_CELLS:
        raise InputError(
            f"{table.source}: {names.label!r} names {len(quantities):,} quantities, too many to give each a "
            "column. Keep the rows that are needed."
        )
    is_copernicus = bool(flags and flags.name == "value_qc" and table.find("", "platform_id"))
    made = [(column, table.text(column)[firsts]) for column in kept]

    def spread(cells: np.ndarray, own: np.ndarray) -> np.ndarray:
        wide = np.full(len(firsts), "", dtype=object)
        wide[row[own]] = cells
        return wide

    for code, label in enumerate(quantities):
        own = np.flatnonzero(codes == code)
        column, cells = (
            replace(describe_column(0, label, "", "number"), from_rows=True),
            table.text(values)[own],
        )
        if units:
            column, cells = with_units(column, cells, table.text(units)[own])
        made.append(
            (replace(column, unit=column.unit or (None if units else values.unit)), spread(cells, own))
        )
        if flags:
            name = f"{column.name}_{flags.name.removeprefix(f'{values.name}_')}"
            flag = Column(0, name, name, remarks=("OceanSITES",) * is_copernicus, kind=flags.kind)
            made.append((flag, spread(table.text(flags)[own], own)))
    implied = _COPERNICUS_UNITS if is_copernicus else {}
    table.columns = [
        replace(c, index=at, unit=c.unit or implied.get(c.name)) for at, (c, _) in enumerate(made)
    ]
    table.cells = TableCells(cells for _, cells in made)
    table.notes.add(f"Each quantity that {names.label!r} names is read as a column of its own.")


def _names_and_values(table: TableColumns) -> tuple[Column, Column] | None:
    """The column that names the quantities is known by its label, or else by the words in it."""
    names, values = table.find("", _QUANTITY), table.find("", _VALUE)
    if names and values:
        return None if names.kind == "missing" else (names, values)
    free = [
        c
        for c in table.columns
        if not re.fullmatch(f"{_PLACES}|{_LEVEL}|{_FLAG}", c.name) or c.name == "name"
    ]
    numbers = [column for column in free if column.kind == "number"]
    values = values or (numbers[0] if len(numbers) == 1 else None)
    for column in free if values else ():
        if values and column.kind == "text" and _MEASURED.search(plain_name(table.first(column))):
            labels = table.labels(column)[1]
            if 2 * sum(bool(_MEASURED.search(plain_name(label))) for label in labels) > len(labels) > 1:
                return column, values
    return None


def _roles_by_name(table: TableColumns, column: Column) -> list[str]:
    """The roles for which the settings give this column's label or number."""
    spellings = (column.index + 1, column.label, column.name)
    return [role for role, key in table.options.columns.items() if key in spellings]


def _one_level_for_lone_sensors(table: TableColumns, columns: list[Column], codes: np.ndarray) -> None:
    """An anemometer and a barometer belong in one row, though each has its own height."""
    for column in columns:
        if re.fullmatch(_LEVEL, column.name):
            cells = table.text(column)
            is_lone = (pd.Series(cells).groupby(codes).nunique() == 1).to_numpy()
            table.cells[column.index] = np.where(is_lone[codes], cells[0] if is_lone.all() else "", cells)


def _rows_of(table: TableColumns, keys: list[Column], codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The new row of each old one, and the first old row of each new one. A repeat gets a row of its own."""
    frame = pd.DataFrame({column.index: table.text(column) for column in keys})
    sample = frame.groupby(list(frame), sort=False).ngroup()
    pairs = pd.DataFrame({"sample": sample, "repeat": sample.groupby([sample, codes]).cumcount()})
    row = pairs.groupby(["sample", "repeat"], sort=False).ngroup().to_numpy()
    return row, np.unique(row, return_index=True)[1]
