"""A web server on loopback that fails on demand. It serves a folder, OPeNDAP, or passes on to S3."""

import contextlib
import email.utils
import http.client
import math
import re
import struct
import sys
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import numpy as np

_DAP_TYPES = {"float64": ("Float64", ">f8"), "int16": ("Int16", ">i4")}


@dataclass
class Fault:
    pattern: str  # sought in "METHOD PATH RANGE"
    kind: object  # a status, "reset", "cut", "cut without length", "notice", or (status, body)
    times: float


class Web:
    def __init__(self, folder, upstream=None):
        self.folder, self.upstream, self.url = folder, upstream, ""
        self.ranges = "served"  # or "ignored", or "refused"
        self.dates = "true"  # or "now", or "none"
        self.datasets = {}  # undecoded xarray datasets for OPeNDAP, by path
        self.faults, self.requests, self.sent = [], [], 0
        self._clock = time.time()

    def fail(self, pattern, kind, times=math.inf):
        self.faults.append(Fault(pattern, kind, times))

    def count(self, pattern):
        return sum(bool(re.search(pattern, line)) for line in self.requests)

    def answer(self, target, span):
        parts = urlsplit(target)
        name, _, suffix = parts.path.rpartition(".")
        if name in self.datasets and suffix in ("dds", "das", "dods"):
            return 200, _dap(self.datasets[name], suffix, unquote(parts.query)), {}
        path = self.folder / unquote(parts.path).lstrip("/")
        if path.is_dir():
            links = ["../", "?C=N;O=D", *(item.name + "/" * item.is_dir() for item in path.iterdir())]
            page = "".join(f'<a href="{link}">x</a>' for link in links)
            return 200, f"<html>{page}</html>".encode(), {"Content-Type": "text/html"}
        if not path.is_file():
            return (400 if parts.path in self.datasets else 404), b"", {}
        self._clock += 1  # as if a second passed between requests
        now = self._clock if self.dates == "now" else time.time()
        modified = {"true": path.stat().st_mtime, "now": now}.get(self.dates)
        dates = {"Date": now, **({"Last-Modified": modified} if modified else {})}
        headers = {key: email.utils.formatdate(value, usegmt=True) for key, value in dates.items()}
        body = path.read_bytes()
        if not span or self.ranges == "ignored":
            return 200, body, headers
        if self.ranges == "refused":
            return 416, b"Error {code=416;}", {}
        first, last = span.removeprefix("bytes=").split("-")
        part = range(len(body))[
            slice(int(first), int(last) + 1 if last else None) if first else slice(-int(last), None)
        ]
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{len(body)}"
        return 206, body[part.start : part.stop], headers

    def pass_on(self, method, target, headers, content):
        with contextlib.closing(http.client.HTTPConnection(urlsplit(self.upstream).netloc)) as connection:
            connection.request(method, target, content, headers)
            reply = connection.getresponse()
            kept = {key: value for key, value in reply.getheaders() if key != "Transfer-Encoding"}
            return reply.status, reply.read(), kept


def _dap(ds, suffix, query):
    if suffix == "das":
        tables = (
            f"{name} {{\n"
            + "".join(
                f'String {key} "{value}";\n' if isinstance(value, str) else f"Float64 {key} {value};\n"
                for key, value in variable.attrs.items()
            )
            + "}\n"
            for name, variable in ds.variables.items()
        )
        return f"Attributes {{\n{''.join(tables)}}}\n".encode()
    lines, data = [], b""
    asked = {clause.partition("[")[0]: clause for clause in query.split(",") if clause}
    for name, variable in ds.variables.items():
        if asked and name not in asked:
            continue
        cuts = [list(map(int, cut.split(":"))) for cut in re.findall(r"\[([\d:]+)\]", asked.get(name, ""))]
        part = variable[tuple(slice(cut[0], cut[-1] + 1, cut[1] if len(cut) == 3 else 1) for cut in cuts)]
        kind, wire = _DAP_TYPES[part.dtype.name]
        lines.append(
            f"    {kind} {name}{''.join(f'[{dim} = {size}]' for dim, size in part.sizes.items())};\n"
        )
        data += struct.pack(">II", part.size, part.size) + np.asarray(part, wire).tobytes()
    shape = f"Dataset {{\n{''.join(lines)}}} set;\n".encode()
    return shape if suffix == "dds" else shape + b"Data:\n" + data


@contextlib.contextmanager
def serving(folder, upstream=None):
    web = Web(folder, upstream)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.headers["Expect"]:
                self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                del self.headers["Expect"]
            content = self.rfile.read(int(self.headers["Content-Length"] or 0))
            line = f"{self.command} {unquote(self.path)} {self.headers['Range'] or ''}".strip()
            web.requests.append(line)
            kind = None
            if fault := next((f for f in web.faults if f.times and re.search(f.pattern, line)), None):
                fault.times, kind = fault.times - 1, fault.kind
            if kind == "reset":
                return
            if kind == "notice":
                kind = (200, b"<html>Down for maintenance</html>")
            if isinstance(kind, int | tuple):
                (status, body), headers = (kind, b"") if isinstance(kind, int) else kind, {}
            elif upstream:
                status, body, headers = web.pass_on(self.command, self.path, self.headers, content)
            else:
                status, body, headers = web.answer(self.path, self.headers["Range"])
            if kind != "cut without length":
                headers.setdefault("Content-Length", len(body))
            self.send_response_only(status)
            for key, value in headers.items():
                self.send_header(key, value)
            self.end_headers()
            if self.command != "HEAD":
                web.sent += len(body)
                with contextlib.suppress(ConnectionError):
                    self.wfile.write(body[: len(body) // 2] if str(kind).startswith("cut") else body)

        do_HEAD = do_PUT = do_POST = do_DELETE = do_GET

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

        def handle_error(self, request, address):
            if not isinstance(sys.exception(), ConnectionError):  # a client that was killed
                super().handle_error(request, address)

    with Server(("127.0.0.1", 0), Handler) as server:
        web.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        yield web
        server.shutdown()


@contextlib.contextmanager
def before_s3(s3):
    """The server in front of S3, with the storage options that reach it without botocore's own retries."""
    with serving(None, s3["endpoint_url"]) as web:
        yield web, {"endpoint_url": web.url, "config_kwargs": {"retries": {"total_max_attempts": 1}}}
