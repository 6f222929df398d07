"""NDBC's .adcp files: a depth, a direction and a speed for each bin, and short rows for missing bins."""

import re

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.profiles.bins import Bins, from_speed, to_depth
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import TextTable, read_table
from velproj.settings.profiles import ProfileFormat

_MISSING = (999, 9999, 99999)


def is_ndbc(table: TextTable) -> bool:
    """Whether the table has NDBC's columns for a first bin."""
    return {"dep01", "dir01", "spd01"} <= {column.name for column in table.columns}


def read_ndbc(table: TextTable, settings: ProfileFormat) -> Bins:
    """The profiles of a table."""
    columns = {column.name: column for column in table.columns}
    numbers = [name[3:] for name in columns if re.fullmatch(r"dep\d+", name)]
    numbers = [number for number in numbers if f"dir{number}" in columns and f"spd{number}" in columns]
    level, direction, speed = (
        np.column_stack([table.numbers(columns[f"{prefix}{number}"]) for number in numbers])
        for prefix in ("dep", "dir", "spd")
    )
    if not table.content.endswith("\n"):
        last = np.flatnonzero(np.isfinite(level[-1]))[-1:]
        if last.size and np.isnan(speed[-1, last]).all() and not table.content.rstrip().endswith("MM"):
            raise InputError(f"{table.source}: is cut short in its last row. Download it again.")
        if _ends_within_number(table.content):
            speed[-1, last] = np.nan
            table.notes.doubt("The last row is cut short, so its last bin is dropped.")
    level, speed = (
        np.where(np.isin(np.floor(values), _MISSING), np.nan, values) for values in (level, speed)
    )
    level = level * table.factor(columns["dep01"], "level", "length", "m", main=False)
    speed = speed * table.factor(columns["spd01"], "speed", "speed", "cm/s")
    table.notes.add("Directions are those toward which the current flows, as NDBC defines them.")
    depth = to_depth(level, "below_surface", "DEP", settings, table.source, table.notes)
    return Bins(
        "NDBC ADCP", table.times(zone="UTC"), depth, from_speed(speed, direction, "toward"), {}, table.notes
    )


def _ends_within_number(content: str) -> bool:
    """Rows differ in length anyway, so a cut shows only where the columns are aligned, as NDBC's own are."""
    lines = [line for line in content.rsplit("\n", 20)[-20:] if line.strip()]
    *above, last = ([match.end() for match in re.finditer(r"\S+", line)] for line in lines)
    edges = max(above, key=len, default=[])
    if len(edges) < len(last):  # only the header reaches as far
        edges = [match.end() for match in re.finditer(r"\S+", content.lstrip("\n").partition("\n")[0])]
    is_aligned = "  " in lines[-1] and len(edges) >= len(last) and edges[1 : len(last) - 1] == last[1:-1]
    return is_aligned and last[-1] < edges[len(last) - 1]


FORMAT = Format(
    manual=[
        ManualRow(
            "NDBC `.adcp`", "`DEP01 DIR01 SPD01` columns, in cm/s", "direction is where the current goes"
        )
    ],
    matches=lambda opened: opened.first_rows is not None and is_ndbc(opened.first_rows),
    read=lambda opened, settings: read_ndbc(read_table(opened.file, settings), settings),
)
