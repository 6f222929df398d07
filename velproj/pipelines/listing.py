"""Files of records in time, known from a catalog: which of them reach a span, and what was doubtful."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from velproj.pipelines.catalog import Catalog
from velproj.pipelines.context import Context
from velproj.readers.notes import Notes
from velproj.readers.records import StationRecord
from velproj.readers.stations import Station
from velproj.readers.wind.sources import WindFile, group_stations, read_cached, wind_files
from velproj.settings.wind import WindSettings

#: JSON: what `span_and_doubts` gives, and whatever else a job must know of a file.
Scan = dict[str, Any]


class Listing:
    """The readable files of one kind, each with its scan. The arguments are those of `Catalog`."""

    def __init__(
        self,
        context: Context,
        name: str,
        files: Mapping[str, tuple[str, Any]],
        scan: Callable[[Any], Scan],
        settings: Any = None,
        *,
        group: str,
    ) -> None:
        self._context, self._group = context, group
        self._catalog = Catalog(context, name, files, scan, settings, group)
        self.scans: list[Scan] = list(self._catalog.present.values())
        self.files = [files[key][1] for key in self._catalog.present]
        self.first, self.last = (
            np.array([scan["span"] for scan in self.scans], "datetime64[s]").reshape(-1, 2).T
        )
        warn_of_doubts(context, self._catalog.present, group)

    def between(self, start: np.datetime64, end: np.datetime64) -> list[Any]:
        """The files that have anything in a span, its ends included."""
        return [self.files[index] for index in np.flatnonzero((self.first <= end) & (self.last >= start))]

    def save(self) -> None:
        """Record the scans in the store, and warn of files that an earlier run had and this one lacks."""
        if gone := sorted(self._catalog.gone):
            self._context.warn(
                f"{len(gone)} files are gone, such as {gone[0]}. /{self._group} is made without them; "
                "put them back and run again to restore it.",
                self._group,
            )
        self._catalog.discard(gone)
        self._catalog.save()


def span_and_doubts(times: Any, notes: Notes) -> Scan:
    """What every scan holds, from a file's times and the notes on how it was read."""
    stamps = np.asarray(times, "datetime64[s]")
    return {
        "span": [str(np.nanmin(stamps)), str(np.nanmax(stamps))],
        "doubts": [line for line, is_doubt in notes.lines.items() if is_doubt],
    }


def warn_of_doubts(context: Context, scans: Mapping[str, Scan], group: str) -> None:
    """One warning for each doubt in the scans, naming a file that raised it."""
    doubted: dict[str, list[str]] = {}
    for file, scan in scans.items():
        for doubt in scan["doubts"]:
            doubted.setdefault(doubt, []).append(file)
    for doubt, (file, *others) in doubted.items():
        context.warn(f"{file}{f' and {len(others)} more' if others else ''}: {doubt}", group)


def list_wind(context: Context, name: str, settings: WindSettings, group: str) -> Listing:
    """The wind files, with their stations checked."""
    files = {str(entry.file): (entry.fingerprint, entry) for entry in wind_files(settings)}
    listing = Listing(context, name, files, scan_wind, group=group)
    check_wind_stations(zip(listing.files, listing.scans, strict=True))
    return listing


def check_wind_stations(scans: Iterable[tuple[WindFile, Scan]]) -> None:
    """Refuse several stations without positions. No block could, since none sees all the files."""
    never = np.array([], "datetime64[s]")
    group_stations(
        (entry, [StationRecord(Station(*station), never, {}, never) for station in scan["stations"]])
        for entry, scan in scans
    )


def scan_wind(entry: WindFile) -> Scan:
    """The span, doubts and stations of a wind file."""
    reading = read_cached(entry)
    times = reading.grid.times if reading.grid else np.concatenate([own.times for own in reading.records])
    stations = [[own.station.id, own.station.lat, own.station.lon] for own in reading.records]
    return span_and_doubts(times, reading.notes) | {"stations": stations}
