"""Files of records in time, known from a catalog: which of them reach a span, and what was doubtful."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from velproj.config.wind import WindSettings
from velproj.pipelines.catalog import Catalog
from velproj.pipelines.context import Context
from velproj.readers.notes import Notes
from velproj.readers.records import Record
from velproj.readers.stations import Station
from velproj.readers.wind.sources import WindFile, group_stations, list_files, read_cached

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
        doubted: dict[str, list[str]] = {}
        for key, found in self._catalog.present.items():
            for doubt in found["doubts"]:
                doubted.setdefault(doubt, []).append(key)
        for doubt, (key, *others) in doubted.items():
            context.warn(f"{key}{f' and {len(others)} more' if others else ''}: {doubt}", group)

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


def list_wind(context: Context, name: str, settings: WindSettings, group: str) -> Listing:
    """The wind files. Several stations without positions are refused here, since no block sees them all."""
    files = {str(entry.file): (entry.fingerprint, entry) for entry in list_files(settings)}
    listing = Listing(context, name, files, _scan_wind, group=group)
    never = np.array([], "datetime64[s]")
    group_stations(
        (entry, [Record(Station(*station), never, {}, never) for station in scan["stations"]])
        for entry, scan in zip(listing.files, listing.scans, strict=True)
    )
    return listing


def _scan_wind(entry: WindFile) -> Scan:
    reading = read_cached(entry)
    times = reading.grid.times if reading.grid else np.concatenate([own.times for own in reading.records])
    stations = [[own.station.id, own.station.lat, own.station.lon] for own in reading.records]
    return span_and_doubts(times, reading.notes) | {"stations": stations}
