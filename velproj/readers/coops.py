"""Replies of NOAA's CO-OPS data service, in JSON and CSV, as tables."""

import json
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.files import SourceFile
from velproj.readers.stations import Station, make_station
from velproj.readers.table import Column, TextTable, parse_table
from velproj.readers.table.rows import TableCells
from velproj.readers.text import read_text
from velproj.settings.tables import TableOptions

_LEVEL_KEYS = {"t": "date_time", "v": "water_level", "q": "quality", "f": "flags"}
_WIND_KEYS = {"t": "date_time", "s": "speed", "d": "direction", "f": "flags"}
_CSV_NAMES = (
    {"water_level", "sigma"},
    {"water_level", "i", "l"},
    {"prediction"},
    {"speed", "direction", "gust", "x", "r"},
    {"pressure", "x", "n", "r"},
)
_UNITS = {"length": ("m", "ft"), "speed": ("m/s", "knots"), "pressure": ("hPa", "hPa")}
_MEND = "Download it again, or leave it out."


@dataclass
class Sheet:
    """A text file as a table. `request` holds what is known of the query, if it is a CO-OPS reply."""

    table: TextTable
    format: str = "table"
    station: Station = Station()  # noqa: RUF009 (frozen)
    request: dict[str, str] | None = None

    def default_units(self, role: str, quantity: str, *, main: bool = True) -> str | None:
        """A reply does not state its units, so without the query they are taken as metric, with a warning."""
        if self.request is None:
            return None
        metric, english = _UNITS[quantity]
        if "units" in self.request or metric == english:
            return english if self.request.get("units") in ("english", "feet", "standard") else metric
        if not self.table.options.unit_of(role, main=main):
            self.table.notes.doubt(
                f"A CO-OPS reply does not state its units, so {metric} is assumed. Set `units` to "
                f'"{metric}" or "{english}".'
            )
            return metric
        return None

    def times(self) -> np.ndarray:
        """Each row's time in UTC."""
        table = self.table
        if self.request is None:
            # The CO-OPS site, like its service, writes the repeated hour once and does not say which it is.
            return table.times(repeated_hour="drop" if self.format == "CO-OPS web table" else None)
        times = table.times(zone=self.request.get("time_zone"), repeated_hour="drop")
        if table.zone_assumed:
            table.notes.doubt(
                'A CO-OPS reply does not state its zone, so UTC is assumed. Set `time_zone` to "UTC", or for '
                'local time to a name such as "America/New_York".'
            )
        return times


def parse_json(text: str, source: object) -> Any:
    """The document in the text. An error reply is refused with its own words."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: the JSON is damaged or cut short ({error}). {_MEND}") from None
    if isinstance(document, dict) and (error_reply := document.get("error") or document.get("errorMsg")):
        message = error_reply.get("message", error_reply) if isinstance(error_reply, dict) else error_reply
        raise InputError(f"{source}: is an error reply: {str(message).strip()[:300]!r}. {_MEND}")
    return document


def is_json(text: str) -> bool:
    """Whether the text starts as a JSON object or a list of them."""
    return bool(re.match(r"\s*(\[\s*)?\{", text))


def _part(document: dict[str, Any], key: str) -> dict[str, Any]:
    return document[key] if isinstance(document.get(key), dict) else {}


def request_of(file: SourceFile, document: dict[str, Any]) -> dict[str, str]:
    """What the reply's address, or the mirror that stored it, says of the query."""
    known: dict[str, Any] = dict(parse_qsl(urlsplit(file.url).query))
    for key in ("metadata", "request"):
        known |= _part(document, key)
    keys = ("units", "time_zone", "datum", "station")
    return {key: str(known[key]).lower() for key in keys if known.get(key)}


def read_sheet(file: SourceFile, options: TableOptions) -> Sheet:
    """A CO-OPS reply or any other table."""
    text, notes = read_text(file, options.encoding)
    if is_json(text):
        return _from_json(parse_json(text, file), file, options)
    if error := re.search(r"(?m)^\s*(Error:.*|Wrong .*)", text[:500]):
        raise InputError(f"{file}: is an error reply: {error[1].strip()!r}. {_MEND}")
    table = parse_table(text, file, options, notes)
    names = " ".join(column.name for column in table.columns)
    unitless = {column.name for column in table.columns if not column.unit}
    if any({"date_time", *known} <= unitless for known in _CSV_NAMES):
        request = request_of(file, {})
        return Sheet(table, "CO-OPS CSV", Station(request.get("station", "")), request)
    is_web = re.match(r"date time\w* (predicted|verified|preliminary|wind_speed wind_dir wind_gust)\b", names)
    return Sheet(table, "CO-OPS web table" if is_web else "table")


def _from_json(document: Any, file: SourceFile, options: TableOptions) -> Sheet:
    document = document if isinstance(document, dict) else {}
    if "HarmonicConstituents" in document or "harmonic_constituents" in document:
        raise InputError(f"{file}: holds harmonic constants, not a record in time. Name it in `harmonics`.")
    if "datums" in document:
        raise InputError(f"{file}: holds a station's datums, not a record in time. Name it in `datums`.")
    rows = document.get("data", document.get("predictions"))
    if not isinstance(rows, list) or not all(isinstance(row, dict) and "t" in row for row in rows):
        raise InputError(
            f"{file}: is JSON, but not a CO-OPS reply with timed rows. Save the data as a table."
        )
    if not rows:
        raise InputError(f"{file}: the reply holds no rows. {_MEND}")
    request = request_of(file, document)
    keys = {key: name for key, name in _column_names(document, rows).items() if key in rows[0]}
    columns = [
        Column(at, name, name, kind="date" if key == "t" else "number")
        for at, (key, name) in enumerate(keys.items())
    ]
    cells = [np.array([str(row.get(key, "")) for row in rows], dtype=object) for key in keys]
    about = _part(document, "metadata")
    identity = (
        about.get("id") or request.get("station"),
        about.get("lat"),
        about.get("lon"),
        about.get("name"),
    )
    return Sheet(
        TextTable(file, columns, TableCells(cells), options),
        "CO-OPS JSON",
        make_station(file, *identity),
        request,
    )


def _column_names(document: dict[str, Any], rows: list[dict[str, Any]]) -> dict[str, str]:
    """A reply does not name its product, but the keys and flags of a row tell."""
    first = rows[0]
    if "predictions" in document:
        return {"t": "date_time", "v": "prediction"}
    if "d" in first:
        return {"t": "date_time", "s": "current_speed"} if "b" in first else _WIND_KEYS
    if "s" in first or str(first.get("f", "")).count(",") != 2:
        return _LEVEL_KEYS
    is_pressure = any(re.fullmatch(r"([89]|10)\d\d(\.\d*)?", str(row.get("v"))) for row in rows)
    return {"t": "date_time", "v": "pressure" if is_pressure else "other_product", "f": "flags"}


def mend_doubled_hour(times: np.ndarray, values: np.ndarray, sheet: Sheet) -> np.ndarray:
    """On the eve of daylight saving CO-OPS may leave an hour blank, and stamp its values an hour late."""
    hour = np.timedelta64(1, "h")
    for back in np.flatnonzero(times[1:] < times[:-1]) + 1 if sheet.request is not None else ():
        count = int(
            (np.abs(times[:back] - times[back] - np.timedelta64(1799, "s")) < np.timedelta64(30, "m")).sum()
        )
        blank, early = slice(back - 2 * count, back - count), slice(back - count, back)
        if (
            count
            and back >= 2 * count
            and np.isnan(values[blank]).all()
            and (times[blank] == times[early] - hour).all()
        ):
            sheet.table.notes.add(
                f"The hour from {times[back]} comes twice after a blank one, which its first fills."
            )
            times[early] -= hour
            if sheet.table.zone_assumed:
                sheet.table.notes.doubt("A doubled hour shows that this is local time. Set `time_zone`.")
    return times


def station_of(document: dict[str, Any], file: SourceFile) -> Station:
    """The station that a document of constants or datums describes, as far as it says."""
    source, request = _part(document, "source"), _part(document, "request")
    link = re.search(r"/stations/(\w+)/", str(document.get("self")))
    identity = source.get("id") or document.get("id") or request.get("station") or (link and link[1])
    lat, lon = (
        next((document[key] for key in keys if key in document), None)
        for keys in (("latitude", "lat"), ("longitude", "lon", "lng"))
    )
    return make_station(file, identity, lat, lon, document.get("name"))
