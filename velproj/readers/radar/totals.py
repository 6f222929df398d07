"""What every radar format is read into: maps on a stated grid, or vectors at listed points."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from velproj.readers.radar.lattice import StatedGrid

OPTIONAL_FIELDS = ("u_error", "v_error", "dilution_u", "dilution_v")
NO_TIME = np.iinfo("int64").min

Fields = dict[str, np.ndarray]


@dataclass(kw_only=True)
class Totals:
    """One file of total vectors. Values are in SI units, and NaN where quality control dropped them."""

    format: str
    seconds: np.ndarray  # since 1970, one for each map; NO_TIME where the stamp is missing
    created: int = 0  # when the file was made, in seconds since 1970; 0 if it does not say
    skipped: str | None = None  # why the file does not belong in a record
    fields: tuple[str, ...] = ()  # the optional ones
    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)  # vectors, by reason, among those read so far


@dataclass(kw_only=True)
class GriddedTotals(Totals):
    """Maps on the part of the file's grid that lies in the box, read on demand.

    Positions are ascending axes, or 2-D with rows running north and columns east as nearly as they can.
    """

    lat: np.ndarray
    lon: np.ndarray
    extent: str  # of the whole grid
    read: Callable[[np.ndarray, slice, slice], Fields]  # of maps, rows, columns


@dataclass(kw_only=True)
class ListedTotals(Totals):
    """Vectors at listed points, which imply the grid. All arrays but `seconds` have one item a vector."""

    lat: np.ndarray
    lon: np.ndarray
    map_index: np.ndarray
    values: Fields
    stated_grid: StatedGrid | None = None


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
