"""Totals as a table with a row for each vector, such as ERDDAP's CSV."""

import re

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.masks import is_mask_name
from velproj.readers.files import SourceFile
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.radar.cf import read_cf
from velproj.readers.radar.cf_variables import VELOCITY_NAMES
from velproj.readers.radar.statement import Statement, as_depth
from velproj.readers.radar.totals import GriddedTotals, ListedTotals
from velproj.readers.registry import Format, ManualRow
from velproj.readers.replies import refuse_error_page
from velproj.readers.table import TextTable, parse_table
from velproj.readers.units import si_factor
from velproj.settings.radar import RadarSettings

_NAMES = {
    "u": [east.lower() for east, _ in VELOCITY_NAMES] + ["u_comp(onent)?"],
    "v": [north.lower() for _, north in VELOCITY_NAMES] + ["v_comp(onent)?"],
    "lat": ["lat(itude|d)?(_deg\\w*|_n)?"],
    "lon": ["lon(gitude|g|d)?(_deg\\w*|_e)?"],
}
_LEVEL = "z|depth|deph|altitude"
_COMPANIONS = re.compile(
    r"[hg]dop|dop[xy]|.*(qc|flag|quality_control).*|[uv](cur)?_(err|error|sd|std)|ewcs|nscs"
)


def is_totals_table(table: TextTable | None) -> bool:
    """Whether the table has positions and both components of a current."""
    if table is None:
        return False
    level = table.find("", _LEVEL)
    is_profile = level is not None and len(set(table.text(level))) > 1
    return not is_profile and all(table.find(role, *names) for role, names in _NAMES.items())


def read_totals_table(text: str, file: SourceFile, settings: RadarSettings) -> GriddedTotals | ListedTotals:
    """The vectors, with the quality control that the same columns would get in a NetCDF file."""
    table = parse_table(text, file, settings)
    columns = {role: table.require(role, *names) for role, names in _NAMES.items()}
    ds = xr.Dataset({"time": ("row", table.times(may_be_one=True))})
    for role in ("lat", "lon"):
        ds[role] = ("row", table.degrees(columns[role], role))
    if lost := int((np.isnan(ds["lat"].values + ds["lon"].values) & ~np.isnat(ds["time"].values)).sum()):
        table.notes.doubt(f"{lost} rows without a position are dropped.")
    names = {role: columns[role].name for role in ("u", "v")}
    for role, name in names.items():
        attrs = {"units": "m/s", "long_name": columns[role].wording}
        ds[name] = ("row", table.quantity(columns[role], role, "speed"), attrs)
    _add_companions(table, ds)
    if (level := table.find("", _LEVEL)) and level.kind == "number":
        # Of rows for one time and place the last counts, so the one nearest the surface goes last.
        ds = ds.isel(row=np.argsort(-np.abs(table.numbers(level)), kind="stable"))
    applied: dict[str, object] = {"columns": names, "units": None, "time_zone": None, "missing_values": []}
    plain = settings.model_copy(update=applied)
    totals = read_cf(ds, file, plain, "table")
    table.notes.warn("[radar]")
    totals.notes[:1] = [f"velocities: {columns['u'].label}, {columns['v'].label}", *table.notes]
    totals.format = totals.format.replace("CF table", "table of totals")
    totals.statement = lambda: _stated_depth(table)
    return totals


def _stated_depth(table: TextTable) -> Statement | None:
    """The depth that every row gives, as ERDDAP repeats a scalar coordinate."""
    column = table.find("", "z|depth|deph")
    if column is None or column.kind != "number" or len(levels := np.unique(table.numbers(column))) != 1:
        return None
    return as_depth(column.name, abs(float(levels[0])) * (si_factor(column.unit or "m", "length") or np.nan))


def _add_companions(table: TextTable, ds: xr.Dataset) -> None:
    for column in table.columns:
        is_wanted = _COMPANIONS.fullmatch(column.name) or is_mask_name(column.name)
        if is_wanted and column.kind != "text" and column.name not in ds:
            # Without units, ERDDAP's u_err is MARACOOS's normalised error.
            units = column.unit or ("1" if column.name.endswith("_err") else "")
            ds[column.name] = ("row", table.numbers(column), {"units": units})


def _read(opened: OpenFile, settings: RadarSettings) -> GriddedTotals | ListedTotals:
    text = opened.text(settings.encoding)
    head = text[:8192]
    if settings.columns or re.search(r"(?is)\A(?=.*\blat)(?=.*\blon)(?!\s*<)", head):
        return read_totals_table(text, opened.file, settings)
    refuse_error_page(head, opened.file)
    raise InputError(
        f"{opened.file}: is not radar totals in a known format (NetCDF, Zarr, CODAR, WERA, HFRProgs, or a "
        f"table of time, lat, lon, u and v); it begins with {head.strip()[:40]!r}. Leave it out, or name a "
        "table's columns in [radar] columns."
    )


FORMAT = Format(
    manual=[
        ManualRow(
            "ERDDAP NetCDF or CSV, plain table",
            "time, position and `water_u`, `water_v`, or any network's names",
            "as for that network",
        )
    ],
    matches=is_plain,
    read=_read,
    holds=lambda opened: is_totals_table(opened.first_rows),
)
