"""The signature of an input: a short text that changes when its content does."""

import hashlib
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any

import fsspec

from velproj.core.filesystems import ask_each, exists, is_web
from velproj.core.folders import list_tree
from velproj.core.transport import patiently
from velproj.readers.copies import copies
from velproj.readers.transfer import download

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
#: A web server's clock counts whole seconds.
TICK_SECONDS = 1.05

_ZARR_METADATA = (*ZARR_MARKERS, "time/zarr.json", "time/.zarray", "TIME/zarr.json", "TIME/.zarray")
_VERSION_KEYS = (
    "ETag",
    "etag",
    "mtime",
    "LastModified",
    "Last-Modified",
    "updated",
    "last_modified",
    "created",
)
_MEMBERS_ASKED = 2000  # of a Zarr store on a web server, each of which costs a request
_ERDDAP_QUERY = re.compile(r"/(tabledap|griddap)/[^/?]+\.\w+(\?|$)")
_REQUEST_STAMP = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ(?= (\w+://|\(\w+ \w+\)|/))")
_HEADER_BYTES = 1024**2


def listed_signature(info: Mapping[str, Any]) -> str:
    """From what a file system says of a file. Stores hold fingerprints of this text."""
    version = next((info[key] for key in _VERSION_KEYS if info.get(key)), "")
    return f"{info.get('size')}:{version}"


def without_request_stamps(header: bytes) -> bytes:
    """ERDDAP adds the time of each request to the `history` attribute of its reply."""
    return _REQUEST_STAMP.sub(b"", header)


def is_made_on_demand(url: str) -> bool:
    """Whether the address is a query to ERDDAP, which does all the work even for a HEAD request."""
    return bool(_ERDDAP_QUERY.search(url))


def web_signature(
    filesystem: fsspec.AbstractFileSystem, url: str, info: Mapping[str, Any] | None = None
) -> tuple[str, int | None]:
    """A web file's signature and size: by the server's tag or date if they are sound, else by content."""
    if is_made_on_demand(url):
        return _content_signature(filesystem, url, None)
    info = info or patiently(partial(filesystem.info, url))
    if not info.get("ETag") and _is_dated_now(info):
        # Either it has just been written, or the server dates every reply with the present.
        time.sleep(TICK_SECONDS)
        first, info = info, patiently(partial(filesystem.info, url))
        if info.get("Last-Modified") != first["Last-Modified"]:
            return _content_signature(filesystem, url, info["size"])
    if info.get("ETag") or info.get("Last-Modified"):
        return listed_signature(info), info["size"]
    return _content_signature(filesystem, url, info["size"])


def _is_dated_now(info: Mapping[str, Any]) -> bool:
    with suppress(KeyError, ValueError):
        now = parsedate_to_datetime(info["Date"]).timestamp() if "Date" in info else time.time()
        return abs(now - parsedate_to_datetime(info["Last-Modified"]).timestamp()) <= 2
    return False


def _content_signature(filesystem: fsspec.AbstractFileSystem, url: str, size: int | None) -> tuple[str, int]:
    copy = patiently(partial(download, filesystem, url, size))
    digest = hashlib.sha256(without_request_stamps(copy.read(0, _HEADER_BYTES)))
    for start in range(_HEADER_BYTES, copy.size, 16 * _HEADER_BYTES):
        digest.update(copy.read(start, start + 16 * _HEADER_BYTES))
    signature = f"{copy.size}:{digest.hexdigest()[:32]}"
    copies.keep(url, signature, copy)
    return signature, copy.size


def zarr_signature(filesystem: fsspec.AbstractFileSystem, path: str) -> str:
    """From the signatures of a store's members."""
    if is_web(path):
        members = _web_members(filesystem, path)
    else:
        members = {name: listed_signature(info) for name, info in list_tree(filesystem, path).items()}
    listing = "\n".join(f"{name} {members[name]}" for name in sorted(members))
    return hashlib.sha256(listing.encode()).hexdigest()[:32]


def _web_members(filesystem: fsspec.AbstractFileSystem, path: str) -> dict[str, str]:
    # A web server need not list its folders. The metadata still show a record that has grown.
    listed = list(list_tree(filesystem, path)) if exists(filesystem, f"{path}/") else []
    metadata = [f"{path}/{name}" for name in _ZARR_METADATA]
    asked = {name for name in metadata if name in listed or exists(filesystem, name)}
    names = sorted(asked.union(listed) if len(listed) <= _MEMBERS_ASKED else asked)
    signed = ask_each(filesystem, partial(web_signature, filesystem), names)
    return dict.fromkeys(listed, "") | {name: own[0] for name, own in zip(names, signed, strict=True)}
