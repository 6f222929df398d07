"""XYZ tables: a raster written cell by cell, or scattered soundings."""

import re
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.bathymetry.sign import sign_by_name
from velproj.readers.bathymetry.surfaces import NodeField, RasterField, from_array, without_no_data
from velproj.readers.cf.masks import is_mask_name
from velproj.readers.cf.quality import Screen
from velproj.readers.opened import is_plain
from velproj.readers.positions import continuous_longitude
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import Column, TextTable, parse_table
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.tables import TableOptions, from_arguments

_NAMES = {
    "lon": (r"lon(gitude|g)?(_.*)?", "x|east(ing)?"),
    "lat": (r"lat(itude)?(_.*)?", "y|north(ing)?"),
    "depth": (r"(water_|bottom_)?depth.*", r"elev.*|bathy.*|altitude|height|topo.*|z|band1"),
}
# A remark on the datum or the sign.
_NO_UNIT = re.compile(r"^[A-Z]{2,}|(?i:positive|negative|above|below|datum|\b(up|down)\b)")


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
    x, y = _axis(table, columns[0], "lon"), _axis(table, columns[1], "lat")
    values = _at_sea(table, table.measured(columns[2]))
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.all():
        table.notes.doubt(f"{(~placed).sum()} rows without a position are dropped.")
    x, y, values = x[placed], y[placed], without_no_data(values[placed])
    if np.count_nonzero(np.isfinite(values)) < 3:
        raise InputError(f"{source}: holds fewer than three soundings. Download it again.")
    if np.abs(y).max() <= 90 and np.abs(x).max() <= 360 and np.diff(np.unique(x)).max(initial=0) > 180:
        x = continuous_longitude(x)  # a region across the date line or Greenwich
    said = [columns[2].wording, *table.title.phrases(r"positive\W{1,3}(?:is )?(?:up|down)")]
    senses = set(re.findall(r"positive\W{1,3}(?:is )?(up|down)", " ".join(said).lower()))
    units = columns[2].unit or table.title.unit_of("depth|sounding|elevation|z", "length")
    unknown = [text for text in columns[2].remarks if not _NO_UNIT.search(text)]
    if unknown and not (units or settings.units):
        table.notes.doubt(
            f"{columns[2].label!r} is read as metres; {unknown[0]!r} is no known unit (`units`)."
        )
    table.notes.warn(source)
    common: dict[str, Any] = {
        "source": source,
        "units": units,
        "reason": "the file says so" if len(senses) == 1 else f"the column is named {columns[2].label}",
        "positive": senses.pop() if len(senses) == 1 else sign_by_name(columns[2].name),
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


def _at_sea(table: TextTable, depth: np.ndarray) -> np.ndarray:
    """NaN where a column marks land, as in a model's grid that was saved as a table."""
    masks = {
        c.name: ("row", table.numbers(c))
        for c in table.columns
        if is_mask_name(c.name) and c.kind == "number"
    }
    if not masks:
        return depth
    return Screen(
        xr.Dataset({"depth": ("row", depth), **masks}), "depth", table.notes, is_at_sea=True
    ).read_all()


def _axis(table: TextTable, column: Column, role: str) -> np.ndarray:
    """Degrees in any spelling; or the metres of a projection, which may have thousands marks."""
    is_angle = column.name.startswith(role) or re.search("[NSW°]|E$", table.first(column))
    return table.degrees(column, role) if is_angle else table.numbers(column)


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
