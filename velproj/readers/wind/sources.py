"""The files that [wind] names, each read by the settings of its source and taken to 10 m."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from velproj.core.errors import AmbiguousInput
from velproj.core.fingerprints import fingerprint
from velproj.kernels.wind import wind_at_ten_metres
from velproj.readers.batch import cached
from velproj.readers.files import SourceFile, find_files
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile
from velproj.readers.records import Reading, StationRecord, check_one_station
from velproj.readers.registry import read_as
from velproj.readers.stations import Station, identify, read_stations, require_position
from velproj.settings.recorded import without_defaults
from velproj.settings.wind import WindSettings, WindSource

_NDBC_NAME = re.compile(r"(?i)(\d{5}|[a-z]{3}[a-z\d]\d)(?:[a-z\d]\d{4})?(?:[._ -].*)?")
_PLACE_THEM = "Give each station its own [[wind.sources]] with lat and lon, or list them in `stations`."


@dataclass(frozen=True)
class WindFile:
    """One file, with all that decides how it is read."""

    file: SourceFile
    source: WindSource
    roughness: float
    stations: Mapping[str, Station] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return str(self.file)

    @cached_property
    def way_of_reading(self) -> str:
        """Changes with the settings of its source, or the station list."""
        listed = [repr(station) for station in self.stations.values()]
        return fingerprint(without_defaults(self.source.result_settings()), self.roughness, listed)

    @property
    def signature(self) -> str:
        """Changes with the file too."""
        return f"{self.way_of_reading} {self.file.signature}"

    def identify(self, own: Station, *, is_ndbc: bool) -> Station:
        """The station, with what the settings, the station list and the file's name add to it."""
        name = self.file.url.rsplit("/", 1)[-1]
        match = _NDBC_NAME.fullmatch(name) if is_ndbc else re.search(r"(?<!\d)([189]\d{6})(?!\d)", name)
        return identify(own, self.file, self.source, self.stations, match[1].upper() if match else "")


def wind_files(settings: WindSettings) -> list[WindFile]:
    """The files of all sources. One named twice takes its last settings, so a glob can have exceptions."""
    stations = read_stations(settings.stations, settings.storage_options)
    files = {
        file.url: WindFile(file, source, settings.roughness, stations)
        for source in settings.all_sources()
        for file in find_files(source.url, source.storage_options)
    }
    return list(files.values())


def read_file(entry: WindFile) -> Reading:
    """What the file holds, with its stations identified and their wind at 10 m."""
    with OpenFile(entry.file) as opened:
        reading = read_as("wind", opened, entry.source)
    if reading.grid and entry.source.declination:
        raise AmbiguousInput(f"{entry.file}: is a grid, which `declination` does not apply to. Leave it out.")
    if grid := reading.grid:
        # The anemometer of a buoy beside it says nothing of a grid that states its own height.
        has_wind = {"u", "v"} & set(grid.variables)
        factor = _to_ten_metres(entry, grid.height or entry.source.height, reading.notes) if has_wind else 1
        scaled = {
            role: (name, scale * (factor if role in "uv" else 1))
            for role, (name, scale) in grid.variables.items()
        }
        return replace(reading, grid=replace(grid, variables=scaled))
    if len(reading.records) > 1 and (entry.source.id or entry.source.lat is not None):
        raise AmbiguousInput(f"{entry.file}: holds several stations, so leave out `id`, `lat` and `lon`.")
    records = []
    for record in reading.records:
        station = entry.identify(record.station, is_ndbc=reading.format == "NDBC")
        values = dict(record.values)
        if "wind" in values:
            stated = record.station.lengths.get("height")
            height = entry.source.height or station.lengths.get("height")
            if stated and height != stated:
                reading.notes.doubt(f"Wind is taken at {height:g} m, although the file says {stated:g} m.")
            factor = _to_ten_metres(entry, height, reading.notes)
            values |= {name: values[name] * factor for name in ("wind", "speed")}
            if turn := entry.source.declination:
                values["wind"] = values["wind"] * np.exp(-1j * np.deg2rad(turn))
                reading.notes.add(f"Wind is turned {turn:g} degrees clockwise, by `declination`.")
        records.append(StationRecord(station, record.times, values, record.rank))
    return replace(reading, records=records)


def _to_ten_metres(entry: WindFile, height: float | None, notes: Notes) -> float:
    if height is None:
        notes.doubt("The height of the anemometer is not known, so 10 m is assumed. Set `height`.")
        return 1.0
    if not 0.1 <= height <= 500:
        raise AmbiguousInput(
            f"{entry.file}: {height:g} m cannot be the height of an anemometer. Correct `height`."
        )
    factor = float(wind_at_ten_metres(1.0, height, entry.roughness))
    notes.add(
        f"Wind is at {height:g} m" + ("." if height == 10 else f", and {factor:.4f} times as strong at 10 m.")
    )
    return factor


def read_cached(entry: WindFile) -> Reading:
    """As `read_file`, without parsing a recent file again."""
    return cached(read_file, entry)


def group_stations(
    readings: Iterable[tuple[WindFile, list[StationRecord]]], *, need_positions: bool = True
) -> dict[Station, list[StationRecord]]:
    """The records of each station, in a fixed order. Only a lone station may lack a position."""
    pieces = [(entry.file, record) for entry, records in readings for record in records]
    placed = {record.station.id: record.station for _, record in pieces if record.station.lat is not None}
    groups: dict[Station, list[tuple[object, StationRecord]]] = {}
    for file, record in pieces:
        station = record.station.completed(placed.get(record.station.id) if record.station.id else None)
        groups.setdefault(Station(station.id, station.lat, station.lon), []).append((file, record))
    for station, own in groups.items():
        if station.lat is None and len(groups) > 1 and need_positions:
            if (listed := own[0][1].station).listed_in:
                require_position(listed, own[0][0])
            raise AmbiguousInput(
                f"{own[0][0]}: has no position, but is one of several stations. {_PLACE_THEM}"
            )
        if not station.id:
            check_one_station(own, "wind", 0.5, _PLACE_THEM)
    return {station: [record for _, record in groups[station]] for station in sorted(groups, key=repr)}
