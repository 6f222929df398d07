"""A local web server that acts as NCEI, CO-OPS and NDBC are described to act. All its data are synthetic."""

import contextlib
import gzip
import hashlib
import json
import math
import threading
import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import xarray as xr

NO_DATA = "No data was found. This product may not be offered at this station at the requested time."
FOOT = 0.3048
STATIONS = {"8000001": ("North Pier", 37.5, -76.1), "8000002": ("South Pier, Outer", 37.0, -76.0)}
ARCHIVE_HEADER = (
    "#YY  MM DD hh mm WDIR WSPD GST  WVHT   DPD   APD MWD   PRES  ATMP  WTMP  DEWP  VIS  TIDE\n"
    "#yr  mo dy hr mn degT m/s  m/s     m   sec   sec degT   hPa  degC  degC  degC   mi    ft\n"
)
REAL_TIME_HEADER = ARCHIVE_HEADER.replace("VIS ", "VIS PTDY ").replace(" mi ", "nmi  hPa ")


@dataclass
class Request:
    path: str
    query: dict
    began: float
    status: int = 0


class Archives:
    """`files` maps paths to bytes. `faults` maps a part of a path to what the next such requests meet."""

    def __init__(self):
        self.files, self.faults, self.requests = {}, {}, []
        self.dated_listings = True
        self.now = datetime(2021, 3, 10)
        self.verified_until = datetime(2021, 2, 1)
        self.six_minute_from = datetime(2020, 1, 1)
        self.hourly_from = datetime(2019, 1, 1)
        self.no_data = set()  # products in an outage
        self.error_status = 200
        self.ignores_units = False
        self.epoch, self.rise = "1983-2001", 0.0  # and how far its mean sea level is above the first one
        self.url = ""

    def section(self, service, **settings):
        """A service's part of the config. Every address is this server's."""
        addresses = {
            "hfrnet": {"address": f"{self.url}/rtv"},
            "coops": {"data_address": f"{self.url}/datagetter", "metadata_address": f"{self.url}/mdapi"},
            "ndbc": {"address": f"{self.url}/ndbc"},
        }
        return {"pause_seconds": 0, "backoff_seconds": 0, "attempts": 3, **settings, **addresses[service]}

    def asked(self, part=""):
        return [request for request in self.requests if part in request.path]

    def answer(self, path, query):
        if path == "/datagetter":
            return self._levels(query)
        if path.startswith("/mdapi/"):
            return self._metadata(path, query)
        if path in self.files:
            return 200, self.files[path]
        inside = {
            name.removeprefix(path): content for name, content in self.files.items() if name.startswith(path)
        }
        if path.endswith("/") and inside:
            return 200, self._listing(inside)
        return 404, b"<html>Not Found</html>"

    def _listing(self, files):
        rows = ['<tr><td><a href="../">Parent Directory</a></td><td>&nbsp;</td></tr>']
        for name, content in files.items():
            stamp = datetime(2025, 1, 1) + timedelta(minutes=int(hashlib.md5(content).hexdigest()[:5], 16))
            details = f"<td>{stamp:%Y-%m-%d %H:%M}  </td><td>12K</td>" if self.dated_listings else ""
            rows.append(f'<tr><td><a href="{name}">{name[:20]}..&gt;</a></td>{details}</tr>')
        return f"<html><body><table>{''.join(rows)}</table></body></html>".encode()

    def _error(self, message):
        return self.error_status, json.dumps({"error": {"message": message}}).encode()

    def _levels(self, query):
        if query["station"] not in STATIONS:
            return self._error(" Wrong Station ID: Please submit a valid station ID ")
        begin, end = (datetime.strptime(query[key], "%Y%m%d %H:%M") for key in ("begin_date", "end_date"))
        hourly = query["product"] == "hourly_height"
        if end - begin > timedelta(days=364 if hourly else 31):
            return self._error("Range Limit Exceeded")
        assert (query["time_zone"], query["format"], query["application"]) == ("gmt", "json", "velproj")
        begin = max(begin, self.hourly_from if hourly else self.six_minute_from)
        end = min(end, self.verified_until - timedelta(minutes=1) if hourly else self.now)
        step = timedelta(minutes=60 if hourly else 6)
        rows = []
        for moment in (begin + step * index for index in range((end - begin) // step + 1)):
            verified = moment < self.verified_until
            metres = level(moment) + (0 if verified else 0.05) + (0.4 if query["datum"] == "MLLW" else 0)
            metres -= self.rise
            value = metres if query["units"] == "metric" else metres / FOOT
            row = {"t": moment.isoformat(" ", "minutes"), "v": f"{value:.3f}", "s": "0.004", "f": "0,0"}
            if (moment.day, moment.hour) == (5, 12):
                row |= {"v": "", "s": ""}
            rows.append(row if hourly else row | {"f": "0,0,0,0", "q": "v" if verified else "p"})
        if not rows or query["product"] in self.no_data:
            return self._error(NO_DATA)
        name, lat, lon = STATIONS[query["station"]]
        metadata = {"id": query["station"], "name": name, "lat": str(lat), "lon": str(lon)}
        return 200, json.dumps({"metadata": metadata, "data": rows}).encode()

    def _metadata(self, path, query):
        station, _, part = path.removeprefix("/mdapi/stations/").removesuffix(".json").partition("/")
        if station not in STATIONS:
            return 404, b"{}"
        metric = query.get("units") == "metric" and not self.ignores_units
        units, scale = ("meters", 1) if metric else ("feet", 1 / FOOT)
        name, lat, lon = STATIONS[station]
        m2 = {
            "name": "M2",
            "amplitude": 0.5 * scale,
            "phase_GMT": 40.0,
            "phase_local": 255.1,
            "speed": 28.984104,
        }
        datums = [{"name": "MSL", "value": 1.4 * scale}, {"name": "MLLW", "value": 1.0 * scale}]
        documents = {
            "": {"count": 1, "stations": [{"id": station, "name": name, "lat": lat, "lng": lon}]},
            "harcon": {"units": units, "HarmonicConstituents": [m2]},
            "datums": {"epoch": self.epoch, "units": units, "datums": datums},
        }
        return 200, json.dumps(documents[part]).encode()


def level(moment):
    return 0.5 * math.cos(2 * math.pi * (moment - datetime(2020, 1, 1)) / timedelta(hours=12.42))


@contextlib.contextmanager
def serving():
    archives = Archives()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            request = Request(parts.path, dict(parse_qsl(parts.query)), time.monotonic())
            archives.requests.append(request)
            fault = next(
                (queue.pop(0) for key, queue in archives.faults.items() if key in parts.path and queue), None
            )
            status, body = archives.answer(request.path, request.query)
            headers = {"Content-Length": len(body), "ETag": f'"{hashlib.md5(body).hexdigest()}"'}
            if fault == "cut":
                body = body[: len(body) // 2]
            elif fault == "cut without length":
                body, headers = body[: len(body) // 2], {}
            elif fault == "maintenance":
                status, body, headers = 200, b"<html>Down for maintenance</html>", {}
            elif fault == "come back later":
                status, body, headers = 429, b"", {"Retry-After": 1}
            elif fault:
                status, body, headers = fault, b'{"message": "Forbidden"}', {}
            elif status == 200 and self.headers["If-None-Match"] == headers["ETag"]:
                status, body, headers = 304, b"", {}
            request.status = status
            self.send_response(status)
            for key, value in headers.items():
                self.send_header(key, value)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        archives.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield archives
        server.shutdown()


def totals(hour, speed, engine="h5netcdf"):
    """An hour of HFRNet totals in which u is `speed` everywhere."""
    grid = ("time", "lat", "lon")
    ds = xr.Dataset(
        {
            name: (grid, np.full((1, 3, 4), value), {"units": units})
            for name, value, units in [
                ("u", speed, "m s-1"),
                ("v", 0.1, "m s-1"),
                ("dopx", 0.3, "1"),
                ("dopy", 0.3, "1"),
            ]
        },
        {
            "time": [np.datetime64(hour, "ns")],
            "lat": 36.5 + 0.054 * np.arange(3),
            "lon": -75.5 + 0.058 * np.arange(4),
        },
    )
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    encoding = dict.fromkeys(ds.data_vars, packing) | {
        "time": {"units": "seconds since 1970-01-01", "dtype": "i4"}
    }
    return bytes(ds.to_netcdf(engine=engine, encoding=encoding))


def wind_table(start, end, speed, *, real_time=False, compress=False):
    """Hourly west wind in NDBC's archive layout, or in its real-time one, which has the newest row first."""
    hours = [start + timedelta(hours=index) for index in range((end - start) // timedelta(hours=1))]
    rest = (
        "MM MM MM MM MM 1010.0 MM MM MM MM MM MM"
        if real_time
        else "99.0 99.00 99.00 99.00 999 1010.0 999.0 999.0 999.0 99.0 99.00"
    )
    rows = [f"{hour:%Y %m %d %H %M} 270 {speed:4.1f} {rest}\n" for hour in hours]
    text = REAL_TIME_HEADER + "".join(rows[::-1]) if real_time else ARCHIVE_HEADER + "".join(rows)
    return gzip.compress(text.encode()) if compress else text.encode()


def stamps(folder):
    """Every file below a folder, with what changes when it is written, even with the same bytes."""
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def rewritten(before, after):
    """The data files that are new or were written again."""
    return sorted(
        name for name in after if after[name] != before.get(name) and not name.startswith("_mirror")
    )
