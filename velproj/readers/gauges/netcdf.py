"""Water levels in CF station NetCDF or Zarr, as UHSLC, Copernicus, IMOS and ERDDAP write them."""

import re

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.levels import positive_of
from velproj.readers.cf.names import find_quantity, only_one
from velproj.readers.cf.quality import Screen
from velproj.readers.cf.stations import station_series
from velproj.readers.gauges.tables import LEVEL_NAMES
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.records import UNMARKED, Reading, StationRecord, in_span, tidy
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import convert, without_codes, without_jitter
from velproj.settings.gauges import GaugeOptions

_NAMES = (
    "water_level",
    "sea_level",
    "slev",
    "waterlevel",
    "sea_surface_height",
    "ssh",
    "zeta",
    "wl",
    "level",
)
_STANDARD_NAME = r"(water|sea)_surface_(height|elevation)(_above_\w+)?"


def find_levels(ds: xr.Dataset, options: GaugeOptions, source: object) -> list[str]:
    """The variables with the best claim to hold the level."""
    # A header may be as vague as `elevation`. Here that would more likely be the sea floor.
    names = (
        *_NAMES,
        *(name for name in LEVEL_NAMES if not re.fullmatch(name, "elevation") and "predict" not in name),
    )
    return find_quantity(ds, "water_level", _STANDARD_NAME, names, options.columns, source)


def read_gauge_netcdf(opened: OpenFile, options: GaugeOptions) -> Reading:
    """The records of each station, in m. Levels outside the span are not read."""
    notes, records = Notes(), []
    ds, file, span = opened.dataset, opened.file, opened.span or (None, None)
    names = find_levels(ds, options, file)
    if not names:
        raise InputError(
            f"{file}: no variable is known to hold water_level; "
            f"it has {', '.join(map(str, ds.data_vars))}. "
            'Name it, as in `columns = {water_level = "WL"}`.'
        )
    name = only_one(names, "water_level", file, notes)
    factor = convert(name, ds[name].attrs.get("units"), options.unit_of("water_level"), "length", file, notes)
    if positive_of(ds[name]) == "down":
        notes.doubt(f"{name} is read as a height, although it seems to count downward.")
    screen = Screen(ds, name, notes, options.missing_codes, is_lenient=True)
    for series in station_series(ds, name, options, file, notes):
        timed = np.flatnonzero(~np.isnat(series.times))
        times = without_jitter(series.times[timed], notes)
        wanted = in_span(times, span)
        # Only codes that no sea level comes near: what is missing must not depend on the span.
        level = series.read(screen, notes, timed[wanted])
        level = without_codes(level, None, 900 / factor, name, notes) * factor
        rank = np.full(len(level), UNMARKED, dtype=np.int8)
        records.append(
            tidy(StationRecord(series.station, times[wanted], {"level": level}, rank), file, notes)
        )
    return Reading("CF stations", records, notes)


def _holds_levels(opened: OpenFile) -> bool:
    names = find_levels(opened.dataset, GaugeOptions(), opened.file)
    return any(sum(size > 1 for size in opened.dataset[name].shape) <= 2 for name in names)


FORMAT = Format(
    manual=[ManualRow("CF station NetCDF or Zarr", "one gauge or many", "the file's flags; spikes")],
    matches=is_dataset,
    read=read_gauge_netcdf,
    holds=_holds_levels,
)
