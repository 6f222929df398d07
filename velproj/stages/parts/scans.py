"""The scans that several stages take of their files."""

from typing import Any

import numpy as np

from velproj.engine.catalog import Catalog, Scan
from velproj.engine.view import View
from velproj.readers.gauges import GaugeFile
from velproj.readers.notes import Notes
from velproj.readers.records import StationRecord
from velproj.readers.stations import Station
from velproj.readers.wind.sources import WindFile, group_stations, read_cached, wind_files
from velproj.settings.wind import WindSettings


def span_and_doubts(times: Any, notes: Notes) -> Scan:
    """What every scan holds, from a file's times and the notes on how it was read."""
    stamps = np.asarray(times, "datetime64[s]")
    return {
        "span": [str(np.nanmin(stamps)), str(np.nanmax(stamps))],
        "doubts": [line for line, is_doubt in notes.lines.items() if is_doubt],
    }


def wind_catalog(
    view: View, kind: str, settings: WindSettings, warn_of_gone: bool = True
) -> Catalog[WindFile]:
    """The wind files. Several stations without positions are refused here, since no block sees them all."""
    catalog = view.catalog(kind, wind_files(settings), scan_wind, warn_of_gone=warn_of_gone)
    never = np.array([], "datetime64[s]")
    group_stations(
        (entry, [StationRecord(Station(*station), never, {}, never) for station in scan["stations"]])
        for entry, scan in zip(catalog.files, catalog.scans, strict=True)
    )
    return catalog


def scan_wind(entry: WindFile) -> Scan:
    """The span, doubts and stations of a wind file."""
    reading = read_cached(entry)
    times = reading.grid.times if reading.grid else np.concatenate([own.times for own in reading.records])
    stations = [[own.station.id, own.station.lat, own.station.lon] for own in reading.records]
    return span_and_doubts(times, reading.notes) | {"stations": stations}


def ways_of_reading(catalog: Catalog[WindFile] | Catalog[GaugeFile] | None) -> list[str]:
    """Stands for the settings of all the sources, which may change without a rebuild."""
    return sorted({file.way_of_reading for file in catalog.files}) if catalog else []
