"""CTD casts in plain tables."""

import re

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput
from velproj.core.geometry import distance
from velproj.readers.casts.cast import Cast, depth_from_pressure, to_celsius
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.profiles import plain
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import TextTable, read_table
from velproj.readers.table.header import north_or_east
from velproj.settings.profiles import CastFormat

TEMPERATURE = r"(sea_)?(water_)?(temp(erature)?|t)(_(deg_?|degrees_)?(c|f|k|celsius))?"
SALINITY = r"(sea_water_)?(practical_)?(sal(inity)?|psal|salt|s)(_psu)?"
PRESSURE = r"(sea_)?(water_)?(pres(sure)?|pres_rel|p)"
_NEW_CAST = np.timedelta64(5, "m")  # a pause this long between rows ends a cast
_NEW_VISIT = np.timedelta64(61, "m")  # even under one cast number, since each cruise counts from 1
_DRIFT = 2000.0  # m: a ship on station moves less between two samples


def holds_casts(table: TextTable) -> bool:
    """Whether the table has temperature and salinity at levels."""
    levels = table.find("level", *plain.LEVEL_NAMES) or table.find("pressure", PRESSURE)
    return bool(levels and table.find("temperature", TEMPERATURE) and table.find("salinity", SALINITY))


def read_rows(table: TextTable, settings: CastFormat) -> list[Cast]:
    """The casts of a table with a row for each sample."""
    column = table.require("temperature", TEMPERATURE)
    stated = re.search(
        r"(?i)(?<![a-z])(?:deg(?:rees)?[ _]?)?(f|k|fahrenheit|kelvin)(?![a-z])",
        " ".join([column.label, *column.remarks]),
    )
    units = settings.unit_of("temperature") or (stated[1] if stated else "C")
    table.notes.add(f"{column.label!r} is in degrees {units} (`units`).")
    temperature = to_celsius(table.numbers(column), units, table.source)
    salinity = table.numbers(table.require("salinity", SALINITY))
    position = []
    for role, pattern, given in (
        ("lat", "lat(itude)?", settings.lat),
        ("lon", "lon(g|gitude)?", settings.lon),
    ):
        found = table.find(role, pattern) if given is None else None
        position.append(
            north_or_east(table.numbers(found), found, role)
            if found
            else np.full(len(table), np.nan if given is None else given)
        )
    level = None if "pressure" in settings.columns else table.find("level", *plain.LEVEL_NAMES)
    if level is None and (pressure := table.find("pressure", PRESSURE)):
        decibars = table.quantity(pressure, "pressure", "pressure", main=False) / 1e4
        depth = depth_from_pressure(decibars, position[0][0])
    elif level is None:
        raise table.lacks("level")
    else:
        levels = table.quantity(level, "level", "length", main=False)
        depth = as_depth(levels, plain.stated_vertical(level.label, levels), level.label, table.source)

    time = table.times()
    casts = []
    for rows in (rows for visit in _visits(table, time) for rows in _by_place(visit, *position)):
        if not np.ptp(time[rows]).astype(int):  # with one stamp for all, the order of rows says nothing
            rows = rows[np.argsort(depth[rows], kind="stable")]
        placed = rows[np.isfinite(position[0][rows] + position[1][rows]).argmax()]
        lat, lon = position[0][placed], position[1][placed]
        casts.append(Cast(time[rows[0]], lat, lon, depth[rows], temperature[rows], salinity[rows]))
    return casts


def _visits(table: TextTable, time: np.ndarray) -> list[np.ndarray]:
    """The dated rows in order of time, parted by cruise, station and cast, and by pauses."""
    columns = {
        role: table.find(role, rf"({names})(_?(id|no|number|name))?")
        for role, names in (("cruise", "cruise"), ("station", "station|stn|sta"), ("cast", "cast|profile"))
    }
    labels = []
    for column in filter(None, columns.values()):
        cells = pd.Series(table.text(column)).str.normalize("NFKC").str.casefold().str.strip(" \t.")
        # A label may stand on the first of its rows alone.
        labels.append(pd.factorize(cells.mask(cells == "").ffill())[0])
    order = np.lexsort([time, *labels])
    order = order[~np.isnat(time[order])]
    starts = np.diff(time[order]) >= (_NEW_VISIT if columns["cast"] else _NEW_CAST)
    for codes in labels:
        starts |= np.diff(codes[order]) != 0
    visits = np.split(order, np.flatnonzero(starts) + 1) if order.size else []
    return sorted(visits, key=lambda rows: (time[rows[0]], rows[0]))


def _by_place(rows: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> list[np.ndarray]:
    """The rows, parted where the position jumps. Those of several places may alternate."""
    lat, lon = lat[rows], lon[rows]
    known = np.flatnonzero(np.isfinite(lat + lon))
    jumps = distance(lat[known[:-1]], lon[known[:-1]], lat[known[1:]], lon[known[1:]]) > _DRIFT
    if not jumps.any():
        return [rows]
    place = np.zeros(rows.size, int)
    latest: list[int] = []  # the last row so far of each place
    for run in np.split(known, np.flatnonzero(jumps) + 1):
        near = np.flatnonzero(distance(lat[latest], lon[latest], lat[run[0]], lon[run[0]]) <= _DRIFT)
        number = int(near[0]) if near.size else len(latest)
        place[run[0] :], latest[number : number + 1] = number, [run[-1]]
    return [rows[place == number] for number in range(len(latest))]


def as_depth(levels: np.ndarray, stated: str | None, label: str, source: object) -> np.ndarray:
    if stated != "below_surface":
        raise AmbiguousInput(
            f"{source}: does not say that {label!r} is a depth below the surface, as a cast needs. "
            "Give depth or pressure under that name."
        )
    return levels if (levels > 0).any() else np.abs(levels)


def _read(opened: OpenFile, settings: CastFormat) -> tuple[str, list[Cast], Notes]:
    table = read_table(opened.file, settings)
    return "table of CTD casts", read_rows(table, settings), table.notes


FORMAT = Format(
    manual=[
        ManualRow(
            "plain table",
            "pressure or depth, temperature, salinity or conductivity",
            "the downcast only; impossible values are dropped",
        )
    ],
    matches=is_plain,
    read=_read,
    holds=lambda opened: opened.first_rows is not None and holds_casts(opened.first_rows),
)
