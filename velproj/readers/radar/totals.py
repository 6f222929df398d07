"""What every radar format is read into: maps on a stated grid, or vectors at listed points."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from velproj.readers.positions import (
    Box,
    continuous_longitude,
    describe_extent,
    within_latitudes,
    within_longitudes,
)
from velproj.readers.radar.lattice import StatedGrid, regular_axis
from velproj.readers.radar.statement import Statement

OPTIONAL_FIELDS = ("u_error", "v_error", "dilution_u", "dilution_v")
NO_TIME = np.iinfo("int64").min

Fields = dict[str, np.ndarray]


@dataclass(kw_only=True)
class RadarTotals:
    """One file of total vectors. Values are in SI units, and NaN where quality control dropped them."""

    format: str
    seconds: np.ndarray  # since 1970, one for each map; NO_TIME where the stamp is missing
    created: int = 0  # when the file was made, in seconds since 1970; 0 if it does not say
    skipped: str | None = None  # why the file does not belong in a record
    fields: tuple[str, ...] = ()  # the optional ones
    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)  # vectors, by reason, among those read so far
    # Read on demand, since the blocks do not need it.
    statement: Callable[[], Statement | None] = field(default=lambda: None)


@dataclass(kw_only=True)
class GriddedTotals(RadarTotals):
    """Maps on the part of the file's grid that lies in the box, read on demand.

    Positions are ascending axes, or 2-D with rows running north and columns east as nearly as they can.
    """

    lat: np.ndarray
    lon: np.ndarray
    extent: str  # of the whole grid
    read: Callable[[np.ndarray, slice, slice], Fields]  # of maps, rows, columns
    is_series: bool = False  # the cells are separate points, in one row


@dataclass(kw_only=True)
class ListedTotals(RadarTotals):
    """Vectors at listed points, which imply the grid. All arrays but `seconds` have one item a vector."""

    lat: np.ndarray
    lon: np.ndarray
    map_index: np.ndarray
    values: Fields
    stated_grid: StatedGrid | None = None


def on_uneven_axes(listed: ListedTotals, box: Box | None) -> GriddedTotals | None:
    """The maps of a list that names every cell of unevenly spaced axes, which no lattice describes."""
    lat, row = np.unique(listed.lat, return_inverse=True)
    lon, column = np.unique(continuous_longitude(listed.lon), return_inverse=True)
    is_whole = min(lat.size, lon.size) > 2 and lat.size * lon.size == len(np.unique(row * lon.size + column))
    if not (is_whole and np.isfinite(lat[-1] + lon[-1])) or (regular_axis(lat) and regular_axis(lon)):
        return None
    return gridded(listed, lat, lon, (listed.map_index, row, column), listed.values, box)


def gridded(
    about: RadarTotals,
    lat: np.ndarray,
    lon: np.ndarray,
    cells: tuple[np.ndarray, ...],
    values: Fields,
    box: Box | None,
) -> GriddedTotals:
    """Maps on ascending axes, from vectors and the map, row and column of each."""
    kept_rows, kept_columns = (
        np.flatnonzero(within_latitudes(lat, box)),
        np.flatnonzero(within_longitudes(lon, box)),
    )

    def read(maps: np.ndarray, rows: slice, columns: slice) -> Fields:
        wanted = (maps, kept_rows[rows], kept_columns[columns])
        places = []
        for size, index, cell in zip((len(about.seconds), lat.size, lon.size), wanted, cells, strict=True):
            place = np.full(size, -1)
            place[index] = np.arange(len(index))
            places.append(place[cell])
        inside = np.min(places, axis=0) >= 0
        fields = {name: np.full([len(index) for index in wanted], np.nan, "float32") for name in values}
        for name, listed in values.items():
            fields[name][tuple(place[inside] for place in places)] = listed[inside]
        return fields

    common = {name: getattr(about, name) for name in RadarTotals.__dataclass_fields__}
    extent = describe_extent(lat, lon)
    return GriddedTotals(lat=lat[kept_rows], lon=lon[kept_columns], extent=extent, read=read, **common)


def as_seconds(dates: np.ndarray) -> np.ndarray:
    """Dates as whole seconds since 1970."""
    milliseconds = np.atleast_1d(dates).astype("datetime64[ms]")
    return np.where(np.isnat(milliseconds), NO_TIME, (milliseconds.astype("int64") + 500) // 1000)


def creation_seconds(text: object) -> int:
    """An ISO date of creation as seconds since 1970, or 0 if it is anything else."""
    try:
        date = pd.to_datetime(str(text).strip().removesuffix("UTC").strip(), format="ISO8601", utc=True)
        return int(date.timestamp())
    except (ValueError, OverflowError):
        return 0
