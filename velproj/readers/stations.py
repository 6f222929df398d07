"""The station list, and telling which station a file belongs to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput, InputError
from velproj.core.geometry import wrap_longitude
from velproj.readers.files import SourceFile, find_files
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import Column, TextTable, read_table
from velproj.readers.table.columns import ID_NAMES, POSITION_NAMES, STATION_NAMES
from velproj.readers.table.header import plain_name
from velproj.settings.tables import StationOptions

_MOST_STATIONS = 10_000
_WANDER = 0.05  # degrees, by which the fixes of one station may differ


@dataclass(frozen=True)
class Station:
    """Who and where. `lengths` holds further lengths in m, such as an anemometer's height or a datum."""

    id: str = ""
    lat: float | None = None
    lon: float | None = None
    name: str = ""
    lengths: Mapping[str, float] = field(default_factory=dict, compare=False)
    #: What a file's title lines say, which counts only where nothing else does.
    titled: "Station | None" = field(default=None, compare=False, repr=False)
    listed_in: str = field(default="", compare=False, repr=False)

    def completed(self, other: "Station | None") -> "Station":
        """This station, with what it lacks taken from the other."""
        if other is None:
            return self
        placed = self if self.lat is not None else other
        lengths = {**other.lengths, **self.lengths}
        notes = self.titled or other.titled, self.listed_in or other.listed_in
        return Station(self.id or other.id, placed.lat, placed.lon, self.name or other.name, lengths, *notes)

    def with_lengths(self, **lengths: float | None) -> "Station":
        """This station, with those of the lengths that are known."""
        known = {name: value for name, value in lengths.items() if value is not None and np.isfinite(value)}
        return replace(self, lengths={**self.lengths, **known})


def make_station(
    source: object, id: object = "", lat: Any = None, lon: Any = None, name: object = ""
) -> Station:
    """A station from values as a file gives them, with its position checked."""
    try:
        lat, lon = (np.nan if value in (None, "") else float(value) for value in (lat, lon))
    except (TypeError, ValueError):
        raise InputError(f"{source}: {lat!r}, {lon!r} is not a position. Correct it.") from None
    station = Station(str(id or "").strip(), name=str(name or "").strip())
    if np.isnan(lat) or np.isnan(lon):
        return station
    if abs(lat) > 90 or abs(lon) > 360:
        raise InputError(
            f"{source}: latitude {lat:g}, longitude {lon:g} is not on Earth. Give both in degrees."
        )
    return replace(station, lat=lat, lon=round(float(wrap_longitude(lon)), 10))


def _labels(table: TextTable, column: Column | None) -> np.ndarray:
    if column is None:
        return np.full(len(table), "", dtype=object)
    codes, names = table.labels(column)
    return np.array(names, dtype=object)[codes]


def _filled_down(table: TextTable, labels: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """A spreadsheet may name a station on the first of its rows alone."""
    is_blank = labels == ""
    if not is_blank.any() or is_blank[0]:
        return labels
    above = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(labels))))
    filled = labels[above]
    has_moved = (np.abs(lat - lat[above]) > _WANDER) | (np.abs(lon - lon[above]) > _WANDER)
    if has_moved.any() or (filled[1:] != filled[:-1]).sum() >= len(set(filled)):
        return labels
    table.notes.assume(f"{is_blank.sum()} rows that name no station are taken for the one above them.")
    return filled


def stations_in(table: TextTable, used: np.ndarray | None = None) -> list[tuple[Station, np.ndarray | slice]]:
    """The stations in a table, each with its rows: by an id column, else by name or position.

    Only the rows that are `used`, such as those with a time, make a station.
    """
    ids, names = table.find("id", *ID_NAMES), table.find("", *STATION_NAMES)
    places = {role: table.find(role, pattern) for role, pattern in POSITION_NAMES.items()}
    if ids and ids.name == "id" and not table.chosen("id") and len(set(table.text(ids))) == len(table):
        ids = None  # a row number
    code, name = table.title.station()
    place = (np.nan, np.nan) if all(places.values()) else table.title.position(table.notes)
    titled = make_station(table.source, code, *place, name)
    if not (ids or names or all(places.values())):
        return [(Station(titled=titled), slice(None))]
    kept = np.arange(len(table)) if used is None else np.flatnonzero(used)
    lat, lon = (
        table.degrees(column, role)[kept] if column else np.full(len(kept), np.nan)
        for role, column in places.items()
    )
    # Names alone part the rows only under a label that says they are stations'.
    is_named = ids or (names and (names.name != "name" or all(places.values())))
    keys = labels = _filled_down(table, _labels(table, (ids or names) if is_named else None)[kept], lat, lon)
    if (
        not is_named
        and np.isfinite(lat + lon).any()
        and max(np.nanmax(x) - np.nanmin(x) for x in (lat, lon)) > _WANDER
    ):
        keys = np.array([f"{a:.3f},{b:.3f}" for a, b in zip(lat, lon, strict=True)], dtype=object)
    groups = pd.Series(keys).groupby(keys, sort=False).indices
    if len(groups) > _MOST_STATIONS:
        raise InputError(
            f"{table.source}: holds over {_MOST_STATIONS:,} stations, the limit. Set `columns.id`."
        )
    titles, found = _labels(table, names)[kept], []
    for rows in groups.values():
        station = make_station(
            table.source, labels[rows[0]], middle(lat[rows]), middle(lon[rows]), titles[rows[0]]
        )
        if len(groups) == 1:
            # A lone name leaves the id to the file's path.
            station = replace(station, id=station.id if ids or all(places.values()) else "", titled=titled)
        found.append((station, kept[rows]))
    return list(found)


def middle(values: np.ndarray) -> float:
    """The middle one of the finite values: the position of a station whose fixes wander a little."""
    known = np.sort(values[np.isfinite(values)], axis=None)
    return float(str(known[len(known) // 2])) if known.size else np.nan


def read_stations(url: str | None, storage_options: Mapping[str, Any] | None = None) -> dict[str, Station]:
    """The stations of a table of id, lat and lon, by id. Without a table there are none."""
    stations: dict[str, Station] = {}
    for file in find_files(url, storage_options) if url else []:
        for station in _listed(read_table(file)):
            if stations.setdefault(station.id, station) != station:
                raise InputError(f"{file}: lists station {station.id} twice, and differently. Keep one row.")
    return stations


def _listed(table: TextTable) -> list[Station]:
    ids, names = table.find("", *ID_NAMES, "code", *STATION_NAMES), table.find("", *STATION_NAMES)
    lat, lon = (table.find("", pattern) for pattern in POSITION_NAMES.values())
    if not (ids and lat and lon):
        found = ", ".join(repr(column.label) for column in table.columns)
        raise InputError(
            f"{table.source}: a station list needs columns named id, lat and lon, but has {found}."
        )
    lengths = {
        column.name: table.quantity(column, "", "length", "m")
        for column in table.columns
        if re.fullmatch(r"(anemometer_)?height|datum_offset|msl_above_\w+", column.name)
    }
    if "anemometer_height" in lengths:  # beside it, a plain height is that of the site
        lengths["height"] = lengths.pop("anemometer_height")
    rows = zip(
        _labels(table, ids),
        table.degrees(lat, "lat"),
        table.degrees(lon, "lon"),
        _labels(table, names),
        strict=True,
    )
    stations = []
    for at, row in enumerate(rows):
        own = {name: float(values[at]) for name, values in lengths.items()}
        station = make_station(f"{table.source}, station {row[0]}", *row)
        stations.append(replace(station, listed_in=str(table.source)).with_lengths(**own))
    table.notes.warn(table.source)
    return [station for station in stations if station.id]


def _mentions(part: str, word: str) -> bool:
    """Whether the word stands in the text, other than inside a longer number or a longer word."""
    before, after = (r"\d" if letter.isdigit() else "[a-z]" for letter in (word[0], word[-1]))
    return bool(re.search(rf"(?<!{before}){re.escape(word)}(?!{after})", part))


def _without_dates(part: str) -> str:
    """Less a browser's "(2)", and the month and day of a date, which could pass for short ids."""
    return re.sub(r"\(\d+\)|(?<=(?<!\d)(?:19|20)\d\d)(?:[-_][0-3]\d(?!\d)){1,2}", " ", part)


def find_in_path(file: SourceFile, stations: Mapping[str, Station]) -> Station | None:
    """The station whose id is in the file's name, else in its nearest folder; failing that, whose name is."""
    parts = file.url.lower().replace("\\", "/").split("/")[::-1]
    for depth, part in enumerate(map(_without_dates, parts)):
        # A short id could be in any path by chance, so only the nearest folder may hold it.
        ids = [key for key in stations if (depth < 2 or len(key) > 3) and key.lower() in part]
        ids = [key for key in ids if _mentions(part, key.lower())]
        ids = [key for key in ids if not any(key != other and key in other for other in ids)]
        ids = [key for key in ids if len(key) > 3] or ids
        if len(ids) > 1:
            raise AmbiguousInput(
                f"{file}: its path holds the ids {' and '.join(ids)}. Rename it, or set `id` in a source."
            )
        if ids:
            return stations[ids[0]]
    for part in parts[:2]:
        words = re.sub(r"(_\d+|_csv|_txt|_json|_nc|_gz)+$", "", plain_name(part)).replace("_", "")
        named = [s for s in stations.values() if words and plain_name(s.name).replace("_", "") == words]
        if len(named) == 1:
            return named[0]
    return None


def id_from_name(file: SourceFile) -> str:
    """Without a list: a CO-OPS id in the path, else the file's name less any date, so that its years join."""
    *folders, name = file.url.replace("\\", "/").split("?")[0].split("/")
    for part in (name, *folders[:-3:-1]):
        if match := re.search(r"(?<![\dA-Za-z])[189]\d{6}(?!\d)", part):
            return match[0]
    stem = re.sub(r"( ?\(\d+\))?(\.[a-z]\w{1,3})*$", "", name, flags=re.I)
    date = r"(19|20)\d\d([-_]?[01]\d([-_]?[0-3]\d)?)?"
    bare = re.sub(rf"((^|[-_ .]+){date})+$", "", stem)
    return bare or (folders[-1] if folders else stem)


def identify(
    own: Station,
    file: SourceFile,
    options: StationOptions,
    stations: Mapping[str, Station],
    by_name: str = "",
) -> Station:
    """The station by the settings, then the file's columns, the list, its title and its name."""
    station = make_station(file, options.id, options.lat, options.lon).completed(own)
    if not station.id:
        station = station.completed(find_in_path(file, stations))
    titled = own.titled or Station()
    # A config that places a station itself knows it by the file's name.
    if station.lat is None and _find_listed(by_name, stations) is None:
        station = station.completed(Station(titled.id))
    station = station.completed(Station(by_name))
    if listed := _find_listed(station.id, stations):
        station = replace(station.completed(listed), id=listed.id)
    return replace(station.completed(replace(titled, id="")), titled=None)


def _find_listed(key: str, stations: Mapping[str, Station]) -> Station | None:
    wanted = key.lower().lstrip("0")  # spreadsheets drop leading zeros
    return stations.get(key) or next(
        (other for name, other in stations.items() if wanted and name.lower().lstrip("0") == wanted), None
    )


def require_position(station: Station, source: object) -> None:
    """Refuse a gauge that is nowhere."""
    if station.lat is None and station.listed_in:
        raise AmbiguousInput(
            f"{station.listed_in}: station {station.id!r} has no position: its latitude or longitude is "
            "blank. Fill in both."
        )
    if station.lat is None:
        raise AmbiguousInput(
            f"{source}: station {station.id!r} has no position. "
            "Put its id in the file's path and in the table "
            "that `stations` names, or give `id`, `lat` and `lon` in a [[gauges.sources]] table."
        )


def station_coords(stations: Sequence[Station]) -> dict[str, Any]:
    """The coordinates of a `station` dimension."""
    return {
        "station": np.array([station.id for station in stations], dtype=str),
        "lat": ("station", np.array([station.lat for station in stations], dtype=float)),
        "lon": ("station", np.array([station.lon for station in stations], dtype=float)),
        "station_name": ("station", np.array([station.name for station in stations], dtype=str)),
    }


def _holds_stations(opened: OpenFile) -> bool:
    table = opened.first_rows
    if table is None or table.time_columns() or table.find("", "amp(litude)?"):
        return False
    return all(table.find("", *names) for names in (ID_NAMES, *([name] for name in POSITION_NAMES.values())))


FORMAT = Format(
    manual=[ManualRow("plain table", "id, latitude, longitude", "the id is found in each file's path")],
    matches=is_plain,
    read=lambda opened, _: read_stations(opened.file.url, opened.file.storage_options),
    holds=_holds_stations,
)
