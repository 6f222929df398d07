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
from velproj.readers.table.cells import kind_of
from velproj.readers.table.header import north_or_east, plain_name
from velproj.settings.tables import StationOptions

ID_NAMES = ("(station|site|gauge|stn)_?(id|code|number|no|nr)", "uhslc_id", "id", "station|site|gauge|stn")
_NAME_NAMES = ("(station|site|gauge)_?name", "name", "station|site|gauge")
_POSITION_NAMES = {
    "lat": r"(station_)?lat(itude)?(_\w+)?",
    "lon": r"(station_)?(lon|long|lng|longitude)(_\w+)?",
}
_ANGLE = re.compile(
    r"([NSEW])?\s*(-?[\d.]+)[°º:\s]*(?:([\d.]+)['\u2032:\s]*)?(?:([\d.]+)[\"\u2033\s]*)?([NSEW])?"
)
_MOST_STATIONS = 10_000


@dataclass(frozen=True)
class Station:
    """Who and where. `lengths` holds further lengths in m, such as an anemometer's height or a datum."""

    id: str = ""
    lat: float | None = None
    lon: float | None = None
    name: str = ""
    lengths: Mapping[str, float] = field(default_factory=dict, compare=False)

    def completed(self, other: "Station | None") -> "Station":
        """This station, with what it lacks taken from the other."""
        if other is None:
            return self
        placed = self if self.lat is not None else other
        lengths = {**other.lengths, **self.lengths}
        return Station(self.id or other.id, placed.lat, placed.lon, self.name or other.name, lengths)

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


def _degrees(table: TextTable, column: Column | None, role: str) -> np.ndarray:
    """Decimal degrees, or degrees and minutes with a hemisphere, as in 39 32.2 N, in one cell or several."""
    if column is None:
        return np.full(len(table), np.nan)
    codes, spellings = pd.factorize(table.text(column))
    values = np.array([parse_angle(cell, table.source) for cell in spellings])[codes]
    rest = table.columns[column.index + 1 :]
    if not (values % 1 > 0).any():
        for part, share in (("min(ute)?s?", 60), ("sec(ond)?s?", 3600)):
            if rest and re.fullmatch(rf"({role}[a-z]*_)?{part}", plain_name(rest[0].label)):
                values = np.copysign(np.abs(values) + table.numbers(rest.pop(0)) / share, values)
    if rest and rest[0].kind == "text":
        forward, backward = "NS" if role == "lat" else "EW"
        if table.first(rest[0]).upper() in (forward, backward):
            is_backward = [cell.strip().upper() == backward for cell in table.text(rest[0])]
            return np.where(is_backward, -np.abs(values), values)
    return north_or_east(values, column, role)


def parse_angle(cell: str, source: object) -> float:
    """A latitude or longitude in any usual spelling, in degrees north or east."""
    if kind_of(cell) == "missing":
        return np.nan
    # A position never has thousands, so a comma in it is a decimal mark.
    text = cell.strip().upper().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", text):
        return float(text)
    match = _ANGLE.fullmatch(text)
    try:
        degrees, minutes, seconds = (
            abs(float(part or 0)) for part in (match.group(2, 3, 4) if match else ())
        )
    except ValueError:
        raise InputError(
            f"{source}: {cell!r} is not a latitude or longitude. Give decimal degrees."
        ) from None
    assert match
    is_negative = match[2].startswith("-") or (match[1] or match[5]) in ("S", "W")
    return (-1 if is_negative else 1) * (degrees + minutes / 60 + seconds / 3600)


def _labels(table: TextTable, column: Column | None) -> np.ndarray:
    if column is None:
        return np.full(len(table), "", dtype=object)
    codes, spellings = pd.factorize(table.text(column))
    # A spreadsheet may have turned an id into a decimal number.
    return np.array([re.sub(r"^(\d+)[.,]0$", r"\1", cell.strip()) for cell in spellings], dtype=object)[codes]


def stations_in(table: TextTable) -> list[tuple[Station, np.ndarray | slice]]:
    """The stations in a table, each with its rows: by an id column, else by name or position."""
    ids, names = table.find("id", *ID_NAMES), table.find("", *_NAME_NAMES)
    places = [table.find(key, pattern) for key, pattern in _POSITION_NAMES.items()]
    if ids and ids.name == "id" and not table.chosen("id") and len(set(table.text(ids))) == len(table):
        ids = None  # a row number
    if not (ids or all(places)):
        return [(Station(), slice(None))]
    lat, lon = (_degrees(table, column, role) for column, role in zip(places, _POSITION_NAMES, strict=True))
    keys = labels = _labels(table, ids or names)
    if (
        not (ids or names)
        and np.isfinite(lat + lon).any()
        and max(np.nanmax(x) - np.nanmin(x) for x in (lat, lon)) > 0.05
    ):
        keys = np.array([f"{a:.3f},{b:.3f}" for a, b in zip(lat, lon, strict=True)], dtype=object)
    groups = pd.Series(keys).groupby(keys, sort=False).indices
    if len(groups) > _MOST_STATIONS:
        raise InputError(
            f"{table.source}: holds over {_MOST_STATIONS:,} stations, the limit. Set `columns.id`."
        )
    titles = _labels(table, names)
    return [
        (
            make_station(
                table.source, labels[rows[0]], middle(lat[rows]), middle(lon[rows]), titles[rows[0]]
            ),
            rows,
        )
        for rows in groups.values()
    ]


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
    ids, names = table.find("", *ID_NAMES, "code", *_NAME_NAMES), table.find("", *_NAME_NAMES)
    lat, lon = (table.find("", pattern) for pattern in _POSITION_NAMES.values())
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
        _degrees(table, lat, "lat"),
        _degrees(table, lon, "lon"),
        _labels(table, names),
        strict=True,
    )
    stations = []
    for at, row in enumerate(rows):
        own = {name: float(values[at]) for name, values in lengths.items()}
        station = make_station(f"{table.source}, station {row[0]}", *row)
        stations.append(station.with_lengths(**own))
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
    """The station by the settings, then by the file itself, then by the list, then by the file's name."""
    station = make_station(file, options.id, options.lat, options.lon).completed(own)
    if not station.id:
        station = station.completed(find_in_path(file, stations))
    station = station.completed(Station(by_name))
    wanted = station.id.lower().lstrip("0")  # spreadsheets drop leading zeros
    listed = stations.get(station.id) or next(
        (other for key, other in stations.items() if wanted and key.lower().lstrip("0") == wanted), None
    )
    return replace(station.completed(listed), id=listed.id) if listed else station


def require_position(station: Station, source: object) -> None:
    """Refuse a gauge that is nowhere."""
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
    return all(table.find("", *names) for names in (ID_NAMES, *([name] for name in _POSITION_NAMES.values())))


FORMAT = Format(
    manual=[ManualRow("plain table", "id, latitude, longitude", "the id is found in each file's path")],
    matches=is_plain,
    read=lambda opened, _: read_stations(opened.file.url, opened.file.storage_options),
    holds=_holds_stations,
)
