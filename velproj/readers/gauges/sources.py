"""The files of levels that [gauges] names, each read by the settings of its source."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.core.fingerprints import fingerprint
from velproj.readers.batch import cached
from velproj.readers.files import SourceFile, find_files
from velproj.readers.gauges.datums import datum_shift, with_datums
from velproj.readers.netcdf import is_netcdf
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile
from velproj.readers.records import Reading, Span, StationRecord
from velproj.readers.registry import read_as
from velproj.readers.stations import Station, find_in_path, id_from_name, identify, read_stations
from velproj.settings.gauges import GaugeSettings, GaugeSource
from velproj.settings.recorded import without_defaults

_LARGEST_RANGE = 18.0  # m; Fundy's is 16


@dataclass(frozen=True)
class GaugeFile:
    """One file, with all that decides how it is read."""

    file: SourceFile
    source: GaugeSource
    stations: Mapping[str, Station] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return str(self.file)

    @cached_property
    def way_of_reading(self) -> str:
        """Changes with the settings of its source, or the station list."""
        listed = [repr(station) for station in self.stations.values()]
        return fingerprint(without_defaults(self.source.result_settings()), listed)

    @property
    def signature(self) -> str:
        """Changes with the file too."""
        return f"{self.way_of_reading} {self.file.signature}"


def gauge_files(settings: GaugeSettings) -> list[GaugeFile]:
    """The files of all sources. One named twice takes its last settings, so a glob can have exceptions."""
    stations = read_stations(settings.stations, settings.storage_options)
    if settings.datums:
        stations = with_datums(stations, settings.datums, settings.storage_options)
    files = {
        file.url: GaugeFile(file, source, stations)
        for source in settings.all_sources()
        for file in find_files(source.url, source.storage_options)
    }
    return list(files.values())


def read_file(entry: GaugeFile, span: Span = (None, None)) -> Reading:
    """What the file holds, with its stations identified and their datums applied."""
    file, source = entry.file, entry.source
    with OpenFile(file, span) as opened:
        reading = read_as("gauges", opened, source)
    is_whole = span == (None, None)
    if is_whole and not any(np.isfinite(record.values["level"]).any() for record in reading.records):
        raise InputError(
            f"{file}: every level is missing or flagged bad. Leave the file out, or set `columns`."
        )
    several = len(reading.records) > 1
    if several and (source.id or source.lat is not None):
        raise AmbiguousInput(f"{file}: holds several stations, so leave out `id`, `lat` and `lon`.")
    records = []
    for number, record in enumerate(reading.records, 1):
        own = record.station
        if several and not own.id:
            own = replace(
                own,
                id=f"{id_from_name(file)}-{number}" if own.lat is None else f"{own.lat:.3f},{own.lon:.3f}",
            )
        if not several and own.lat is None and own.id not in entry.stations:
            own = find_in_path(file, entry.stations) or own  # the file may call its station by another name
        station = identify(own, file, source, entry.stations, id_from_name(file))
        if is_whole:
            _doubt_range(record.values["level"], station, reading.notes)
        reading.notes.add(f"The station is {station.id}.")
        shift = datum_shift(station, source, reading.datum, file, reading.notes)
        records.append(
            StationRecord(station, record.times, {"level": record.values["level"] + shift}, record.rank)
        )
    return replace(reading, records=records)


def _doubt_range(level: np.ndarray, station: Station, notes: Notes) -> None:
    """Units are only ever stated or assumed, so they are checked against what a sea can do."""
    known = level[:: max(1, level.size // 5000)]
    known = known[np.isfinite(known)]
    if known.size >= 4 and (span := np.ptp(np.percentile(known, [5, 95], method="nearest"))) > _LARGEST_RANGE:
        notes.doubt(f"The levels of {station.id} range over {span:.0f} m, more than any tide. Check `units`.")


def read_span(entry: GaugeFile, span: Span) -> Reading:
    """The file's records within the span. Text is parsed once and remembered; NetCDF is read in part."""
    is_large = entry.file.is_dataset or (entry.file.size or 0) > 2**22
    if is_large and span != (None, None) and is_netcdf(entry.file):
        return read_file(entry, span)
    reading = cached(read_file, entry)
    return replace(reading, records=[record.between(*span) for record in reading.records])
