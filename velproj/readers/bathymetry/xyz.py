"""XYZ tables: a raster written cell by cell, or scattered soundings."""

from typing import Any

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.bathymetry.sign import sign_by_name
from velproj.readers.bathymetry.surfaces import NodeField, RasterField, from_array, without_no_data
from velproj.readers.opened import is_plain
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import TextTable, parse_table
from velproj.readers.table.header import north_or_east
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.tables import TableOptions, from_arguments

_NAMES = {
    "lon": (r"lon(gitude|g)?(_.*)?", "x|east(ing)?"),
    "lat": (r"lat(itude)?(_.*)?", "y|north(ing)?"),
    "depth": (r"(water_|bottom_)?depth.*", r"elev.*|bathy.*|altitude|height|topo.*|z|band1"),
}


def is_xyz(table: TextTable | None) -> bool:
    """Whether a table is three bare columns of numbers, or has positions and a depth but no time."""
    if table is None or table.time_columns():
        return False
    if not table.has_header:
        return [column.kind for column in table.columns] == ["number"] * 3
    return all(table.find(role, *names) for role, names in _NAMES.items())


def read_xyz(text: str, source: object, settings: BathymetrySettings) -> RasterField | NodeField:
    """The points. Without a header the columns are x, y, z, as the format's name says."""
    keys = settings.model_dump(include={"columns", "decimal", "delimiter", "missing_values"})
    table = parse_table(text, source, from_arguments(TableOptions, **keys))
    if table.has_header:
        columns = [table.require(role, *names) for role, names in _NAMES.items()]
    elif len(table.columns) == 3 or len(settings.columns) == 3:
        columns = [table.find(role) or table.columns[at] for at, role in enumerate(_NAMES)]
    else:
        raise AmbiguousInput(
            f"{source}: has {len(table.columns)} columns and no header, where XYZ has 3. If it is "
            "bathymetry, number them in [bathymetry] columns, as in {lon = 1, lat = 2, depth = 3}."
        )
    x, y, values = (table.numbers(column) for column in columns)
    x, y = north_or_east(x, columns[0], "lon"), north_or_east(y, columns[1], "lat")
    placed = np.isfinite(x) & np.isfinite(y)
    x, y, values = x[placed], y[placed], without_no_data(values[placed])
    if np.count_nonzero(np.isfinite(values)) < 3:
        raise InputError(f"{source}: holds fewer than three soundings. Download it again.")
    common: dict[str, Any] = {
        "source": source,
        "units": columns[2].unit or table.title_unit("depth|sounding|elevation|z", "length"),
        "positive": sign_by_name(columns[2].name),
        "reason": f"the column is named {columns[2].label}",
        "notes": [*table.notes, "x, y and z: " + ", ".join(column.label for column in columns)],
    }
    (east, column), (north, row) = (np.unique(axis, return_inverse=True) for axis in (x, y))
    if east.size * north.size == len(np.unique(row * east.size + column)) or (
        east.size * north.size < 50 * len(x) and _is_regular(east) and _is_regular(north)
    ):
        cells = np.full((north.size, east.size), np.nan)
        cells[row, column] = values
        return RasterField(format="XYZ raster", x=east, y=north, read=from_array(cells), **common)
    known = np.isfinite(values)
    return NodeField(format="XYZ soundings", x=x[known], y=y[known], values=values[known], **common)


def _is_regular(axis: np.ndarray) -> bool:
    steps = np.diff(axis)
    return bool(steps.size > 1 and np.ptp(steps) < 0.1 * steps.min())


FORMAT = Format(
    manual=[
        ManualRow(
            "XYZ",
            "a grid, or scattered soundings; without a header, longitude comes first; units from the "
            "header or a title line",
            "soundings are triangulated; see `max_gap_km`",
        )
    ],
    matches=is_plain,
    read=lambda opened, settings: read_xyz(opened.text(), opened.file, settings),
    holds=lambda opened: is_xyz(opened.first_rows),
)
