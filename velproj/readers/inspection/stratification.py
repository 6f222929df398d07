"""The files of [stratification] in a few lines."""

import calendar
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from velproj.readers.cf.names import salinity_kind, temperature_kind
from velproj.readers.files import SourceFile, find_files
from velproj.readers.netcdf import open_netcdf
from velproj.readers.notes import Notes, summarise
from velproj.readers.positions import describe_extent
from velproj.readers.stratification.fields import ROLES, GridField, find_fields
from velproj.readers.stratification.series import MapSeries, pair_maps
from velproj.readers.stratification.sources import ProfileSource, scan_source
from velproj.settings.stratification import StratificationSettings


def describe_sources(settings: StratificationSettings) -> list[str]:
    """The casts, and each series of maps with its times, variables, levels and extent."""
    files = find_files(settings.url, settings.storage_options)
    scans = {file: scan_source(settings, file) for file in files}
    notes = {file: Notes() for file in files}
    casts: dict[str, list] = defaultdict(list)
    for file, scan in scans.items():
        for doubt in scan["doubts"]:
            notes[file].doubt(doubt)
        for name, values in scan.get("casts", {}).items():
            casts[name] += values
    lines = []
    if casts:
        lines += [
            f"casts: {len(casts['day']):,}, from {min(casts['day'])} to {max(casts['day'])}",
            f"  levels: {min(casts['top']):g} to {max(casts['bottom']):g} m deep",
            _box(np.array(casts["lat"]), np.array(casts["lon"])),
        ]
    series, lone = pair_maps(ProfileSource.from_scan(*item) for item in scans.items())
    for own in series:
        lines.append(f"{own.kind} maps: {_times(own)}")
        halves = zip(ROLES, own.pairs[own.slots[0]][0], strict=True)
        lines += _fields({role: half.file for role, half in halves}, settings)
    for role, alone in lone.items():
        (other,) = set(ROLES) - {role}
        kinds = {row[0] for field in scans[alone[0]]["fields"] for row in field["times"]}
        lines.append(f"{' and '.join(sorted(kinds))} maps of {role} alone:")
        lines += _fields({role: alone[0]}, settings)
        for file in alone:
            notes[file].doubt(f"No file gives {other} on the grid and at the times of the {role}.")
    if read := summarise(notes.items(), warn=False):
        lines += ["how it was read:", *(f"  {line}" for line in read.splitlines())]
    return lines


def _times(series: MapSeries) -> str:
    if series.kind == "dated":
        days = series.slots.astype("datetime64[D]")
        return f"on {days.size:,} days, from {days[0]} to {days[-1]}"
    if series.kind == "steady":
        return "they hold at all times"
    return f"{', '.join(calendar.month_abbr[int(month)] for month in series.slots)} of any year"


def _fields(files: dict[str, SourceFile], settings: StratificationSettings) -> Iterator[str]:
    """A line for each variable, and those of the grid that they share."""
    for role, file in files.items():
        with open_netcdf(file, raw_times=True) as ds:
            field: GridField = find_fields(ds, file, settings, Notes())[role]
        kind = (temperature_kind if role == "temperature" else salinity_kind)(field.attrs)
        yield f"  {role}: {field.name} [{field.attrs.get('units', '?')}], {kind.replace('_', ' ')}"
    unit = "of the water depth" if field.is_sigma else "m deep"
    yield f"  levels: {field.levels.size}, from {field.levels[0]:g} to {field.levels[-1]:g} {unit}"
    yield _box(field.lat, field.lon)


def _box(lat: np.ndarray, lon: np.ndarray) -> str:
    return f"  box: {describe_extent(lat, lon)} (west, south, east, north)"
