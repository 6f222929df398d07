"""What the planner knows of the files of observed levels: their stations, and when each has levels."""

import functools
import itertools

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.engine.catalog import Scan
from velproj.engine.view import View
from velproj.readers.gauges import GaugeFile, gauge_files, read_gauges
from velproj.readers.gauges.dataset import check_one_place, describe_spikes, remove_spikes
from velproj.readers.gauges.sources import read_span
from velproj.readers.stations import Station, require_position, station_coords
from velproj.settings.gauges import GaugeSettings
from velproj.stages.parts.scans import span_and_doubts

_COMPARED = np.timedelta64(30, "D")

_Part = tuple[GaugeFile, Station, np.datetime64, np.datetime64]  # the times are NaT if it has no level


class GaugeFiles:
    """The files of observed levels, and in `stations` the ids and positions of their gauges."""

    def __init__(self, view: View, settings: GaugeSettings) -> None:
        threshold = settings.spike_threshold if settings.despike else None
        self.catalog = view.catalog(
            "gauges", gauge_files(settings), functools.partial(_scan, threshold), threshold
        )
        self._parts: dict[str, list[_Part]] = {}
        for entry, scan in zip(self.catalog.files, self.catalog.scans, strict=True):
            for *fields, first, last in scan["stations"]:
                part = entry, Station(*fields), np.datetime64(first, "s"), np.datetime64(last, "s")
                self._parts.setdefault(part[1].id, []).append(part)
        stations = [_one_station(self._parts[name]) for name in sorted(self._parts)]
        self.stations = xr.Dataset(coords=station_coords(stations))
        if not view.done():
            for parts in self._parts.values():
                _compare_first_overlap(parts, settings)

    def check_readable(self, names: list[str], key: str) -> None:
        """Refuse a station that is not among those read, where that may be because its file could not be."""
        for name in names:
            if name not in self._parts and (faults := self.catalog.faults):
                fault = next((fault for fault in faults if name in fault), faults[0])
                raise InputError(
                    f"{key} names {name!r}, and no file that can be read has its levels. {fault}"
                )

    def has_levels(self, name: str, start: np.datetime64, end: np.datetime64) -> bool:
        """Whether a file of this station's levels reaches into the time from start up to end."""
        return any(first < end and last >= start for _, _, first, last in self._parts[name])


def _scan(threshold: float | None, entry: GaugeFile) -> Scan:
    reading = read_span(entry, (None, None))
    times = [record.times[np.isfinite(record.values["level"])] for record in reading.records]
    stations = []
    for record, own in zip(reading.records, times, strict=True):
        station, ends = record.station, own[[0, -1]] if own.size else ["NaT", "NaT"]
        stations.append([station.id, station.lat, station.lon, station.name, *map(str, ends)])
    scan: Scan = span_and_doubts(np.concatenate(times), reading.notes) | {"stations": stations}
    # The blocks remove the spikes, each in its own span. They are counted here, where a file is seen whole.
    for record in reading.records:
        if (
            threshold
            and (spikes := remove_spikes(record.times, record.values["level"].copy(), threshold)).size
        ):
            scan["doubts"].append(describe_spikes(record.station.id, spikes))
    return scan


def _one_station(parts: list[_Part]) -> Station:
    """The station that its files describe. They are compared here, since no block sees them all."""
    station = functools.reduce(Station.completed, (own for _, own, _, _ in parts))
    require_position(station, parts[0][0].file)
    check_one_place(((entry.file, own) for entry, own, _, _ in parts), station)
    return station


def _compare_first_overlap(parts: list[_Part], settings: GaugeSettings) -> None:
    """Have the reader refuse two gauges under one id now, and not in every block that holds both."""
    timed = sorted((part for part in parts if not np.isnat(part[2])), key=lambda part: part[2])
    for (entry, _, _, last), (other, _, first, _) in itertools.pairwise(timed):
        if first < last:
            files = [entry, other]
            read_gauges(settings, start=first, end=first + _COMPARED, files=files, need_positions=False)
            return
