"""Water levels, harmonic constants and datums from NOAA CO-OPS.

Requests go one at a time, a month of levels in each, which is within the limit of either product.
"""

import csv
import io
import json
import logging
import re
from datetime import datetime, timedelta
from typing import Any

from velproj.archives.bucket import Ledger
from velproj.archives.task import Task, next_month
from velproj.archives.web import FetchError, PassingError, Reply, WebClient
from velproj.settings.mirror import CoopsSettings

logger = logging.getLogger(__name__)

Document = dict[str, Any]

_STATIONS_TABLE = "coops/stations.csv"
_STATION_COLUMNS = ("id", "name", "lat", "lon")
_METADATA = {"constants": ("harcon.json", "HarmonicConstituents"), "datums": ("datums.json", "datums")}
_LENGTH_UNITS = ("meters", "metres", "metric", "feet", "english")
_WELL_COVERED = 0.9  # the share of a month's hours below which the hourly product may have more
_FIRST_EPOCH = "1983-2001"  # in force for all months that were mirrored with no note of their epoch
_UNKNOWN_EPOCH = "unknown"


class RefusedError(FetchError):
    """CO-OPS explained what is wrong with a request, and would say the same for the station's next."""


def mirror_coops(settings: CoopsSettings, task: Task) -> None:
    """Bring coops/ID/DATUM/ID_YYYYMM.json, the stations' metadata and coops/stations.csv up to date."""
    with WebClient(settings, throttling_statuses={403}) as web:
        for station in settings.stations:
            try:
                _mirror_position(web, settings, task, station)
            except FetchError as error:
                task.tally.fail(f"station {station}: {error}")
                if isinstance(error, RefusedError):
                    continue
            for product in settings.products:
                try:
                    if product == "levels":
                        _mirror_levels(web, settings, task, station)
                    else:
                        _mirror_metadata(web, settings, task, station, product)
                except FetchError as error:
                    task.tally.fail(f"station {station}, {product}: {error}")
            logger.info("coops: station %s is done", station)


def _parse(reply: Reply) -> Document:
    if reply.missing:
        return {}
    try:
        document = json.loads(reply.content)
    except ValueError as error:
        if reply.status == 400:
            raise FetchError("HTTP 400") from error
        raise PassingError("the reply is not JSON") from error
    if not isinstance(document, dict):
        raise PassingError("the reply is not a JSON object")
    return document


def _ask(web: WebClient, url: str, **parameters: str) -> Document:
    """The JSON reply, which is empty if CO-OPS has no data. Its errors come with HTTP 200 or 400."""
    reply = web.get(url, parameters=parameters, accept={400}, check=_parse)
    if reply.missing and "product" in parameters:
        raise RefusedError(f"{url}: HTTP {reply.status}. Check data_address in [mirror.coops].")
    document = _parse(reply)
    error = document.get("error") or document.get("errorMsg")
    if not error:
        return document
    message = " ".join(str(error.get("message") if isinstance(error, dict) else error).split())
    if "no data" in message.lower():
        return {}
    raise RefusedError(f"CO-OPS answered: {message}")


def _encode(document: Document) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def _mirror_position(web: WebClient, settings: CoopsSettings, task: Task, station: str) -> None:
    url = f"{settings.metadata_address}/stations/{station}.json"
    try:
        found = _ask(web, url)["stations"][0]
        row = {
            "id": station,
            "name": found.get("name", ""),
            "lat": float(found["lat"]),
            "lon": float(found["lng"]),
        }
    except (LookupError, TypeError, ValueError):
        # Replies with levels carry the position too, so the rest is still worth having.
        task.tally.warn(f"station {station}: {url} gives no position, so {_STATIONS_TABLE} is not updated")
        return
    stored = (task.bucket.read(_STATIONS_TABLE) or b"").decode()
    rows: dict[str, Any] = {old["id"]: old for old in csv.DictReader(io.StringIO(stored))} | {station: row}
    text = io.StringIO()
    writer = csv.DictWriter(text, _STATION_COLUMNS, lineterminator="\n", extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows[key] for key in sorted(rows))
    task.tally.count(task.bucket.write(_STATIONS_TABLE, text.getvalue().encode()))


def _mirror_metadata(web: WebClient, settings: CoopsSettings, task: Task, station: str, product: str) -> None:
    name, key = _METADATA[product]
    document = _ask(web, f"{settings.metadata_address}/stations/{station}/{name}", units="metric")
    if not document.get(key):
        task.tally.empty += 1
        task.tally.warn(f"station {station}: CO-OPS gave no {product}. The next run asks again.")
    elif str(document.get("units")).lower() not in _LENGTH_UNITS:
        raise FetchError(f"the reply's units are {document.get('units')!r}, neither metres nor feet")
    else:
        # The units asked for are not recorded: only the reply's own are to be believed.
        content = _encode({"request": {"station": station}, **document})
        task.tally.count(task.bucket.write(f"coops/{station}/{name}", content))


def _mirror_levels(web: WebClient, settings: CoopsSettings, task: Task, station: str) -> None:
    folder = f"coops/{station}/{settings.datum}"
    present = task.bucket.names(folder)
    epoch = _current_epoch(web, settings, task, station)
    with task.bucket.ledger(folder) as ledger:
        outdated = _on_other_epochs(present, ledger, epoch)
        left = []
        for month in sorted({*task.months(), *outdated}):
            name = f"{folder}/{station}_{month:%Y%m}.json"
            if (
                name in present
                and ledger.get(name).get("final")
                and not task.refresh
                and month not in outdated
            ):
                task.tally.unchanged += 1
                continue
            try:
                fresh = _fetch_month(web, settings, station, month, task.now)
            except RefusedError:
                raise
            except FetchError as error:
                task.tally.fail(f"station {station}, {month:%Y-%m}: {error}")
                continue
            if not _valued(fresh):
                task.tally.empty += 1
            elif not task.refresh and _worth(fresh) < _worth(_stored(task, name)):
                task.tally.unchanged += 1  # an outage must not take away what the mirror has
            else:
                task.tally.count(task.bucket.write(name, _encode(fresh)))
                ledger.note(name, final=_is_final(fresh, month), epoch=epoch)
                continue
            if month in outdated:
                left.append(month)
    if left:
        task.tally.fail(
            f"station {station}: {len(left)} months, from {left[0]:%Y-%m}, are not on the datum epoch "
            f"{epoch}, as CO-OPS gave fewer levels than the mirror has. The record may have a step there. "
            f"Run again later, take the shorter replies with --refresh, or remove those months from {folder}."
        )
    if not task.bucket.names(folder):
        task.tally.warn(f"station {station}: CO-OPS gave no levels for this span. The next run asks again.")


def _current_epoch(web: WebClient, settings: CoopsSettings, task: Task, station: str) -> str:
    """The years over which the station's datums are averaged. A new epoch moves the zero of all levels."""
    if settings.datum == "STND":
        return _UNKNOWN_EPOCH  # the station's own zero never moves
    try:
        document = _ask(web, f"{settings.metadata_address}/stations/{station}/datums.json", units="metric")
    except FetchError as error:
        task.tally.warn(
            f"station {station}: the datum epoch is not checked ({error}). The next run asks again."
        )
        return _UNKNOWN_EPOCH
    return str(document.get("epoch") or _UNKNOWN_EPOCH).strip()


def _on_other_epochs(names: set[str], ledger: Ledger, epoch: str) -> set[datetime]:
    """The mirrored months, in the span or not, that must be fetched again to share the present zero."""
    if epoch == _UNKNOWN_EPOCH:
        return set()
    return {
        datetime.strptime(month[1], "%Y%m")
        for name in names
        if (month := re.search(r"_(\d{4}(0[1-9]|1[0-2]))\.json$", name))
        and ledger.get(name).get("epoch", _FIRST_EPOCH) != epoch
    }


def _stored(task: Task, name: str) -> Document:
    try:
        return json.loads(task.bucket.read(name) or b"{}")
    except ValueError:
        return {}


def _fetch_month(
    web: WebClient, settings: CoopsSettings, station: str, month: datetime, now: datetime
) -> Document:
    def fetch(product: str) -> Document:
        request = {
            "station": station,
            "product": product,
            "datum": settings.datum,
            "units": "metric",
            "time_zone": "gmt",
        }
        document = _ask(
            web,
            settings.data_address,
            **request,
            begin_date=f"{month:%Y%m%d %H:%M}",
            end_date=f"{min(next_month(month) - timedelta(minutes=1), now):%Y%m%d %H:%M}",
            format="json",
            application="velproj",
        )
        rows = document.get("data", [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) and "t" in row for row in rows):
            raise FetchError(f"the {product} reply is not a list of timed rows")
        # A reply does not say how it was asked for, and a reader has to know.
        return {"request": request, **document}

    levels = fetch("water_level")
    if next_month(month) > now or _coverage(levels, month) >= _WELL_COVERED:
        return levels
    return max(levels, fetch("hourly_height"), key=_worth)


def _valued(document: Document) -> list[Document]:
    return [row for row in document.get("data", []) if row.get("v") not in ("", None)]


def _is_verified(row: Document) -> bool:
    return row.get("q", "v") == "v"  # hourly heights are all verified, and have no such mark


def _hours(rows: list[Document]) -> int:
    return len({row["t"][:13] for row in rows})


def _worth(document: Document) -> tuple[int, int, int]:
    """Ranks two replies for a month: by hours verified, then by hours observed, then by values."""
    rows = _valued(document)
    return _hours([row for row in rows if _is_verified(row)]), _hours(rows), len(rows)


def _coverage(document: Document, month: datetime) -> float:
    return _hours(_valued(document)) / ((next_month(month) - month) / timedelta(hours=1))


def _is_final(document: Document, month: datetime) -> bool:
    """Hourly heights never are: they stand in after a "no data" that may have been false."""
    last_step = f"{next_month(month) - timedelta(minutes=6):%Y-%m-%d %H:%M}"
    return (
        document["request"]["product"] == "water_level"
        and all(_is_verified(row) for row in _valued(document))
        and _coverage(document, month) >= _WELL_COVERED
        and max(row["t"] for row in document["data"]) >= last_step
    )
