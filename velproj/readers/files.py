"""Finding input files through fsspec, and fetching them whole."""

import bz2
import glob
import gzip
import hashlib
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import fsspec

from velproj.core.errors import InputError, UnreachableInput, redact
from velproj.readers.limits import MAX_FILE_BYTES

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_KEPT_WHILE_COUNTING = 128 * 1024**2  # bytes
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_ZARR_METADATA = (*_ZARR_MARKERS, "time/zarr.json", "time/.zarray", "TIME/zarr.json", "TIME/.zarray")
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


@dataclass(frozen=True)
class SourceFile:
    """One input file or Zarr store. Its signature changes whenever it is rewritten."""

    url: str
    signature: str = ""
    size: int | None = None
    is_zarr: bool = False
    storage_options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __str__(self) -> str:
        return redact(self.url)

    def locate(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """The file system and the path within it."""
        return fsspec.url_to_fs(self.url, **self.storage_options)

    def read_head(self, count: int = 4096) -> bytes:
        """The first bytes as stored, for recognising a format."""
        return self._fetch(count)[:count]  # some web servers ignore the range

    def peek(self, count: int = 4096) -> bytes:
        """The first bytes of the content, decompressed if need be."""
        head = self._fetch(max(count, 16))
        opener = _opener(head)
        if not opener:
            return head[:count]
        try:
            return opener(io.BytesIO(self._fetch(count + (1 << 20)))).read(count)  # a bzip2 block is 900 kB
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            return self.read_bytes()[:count]

    def read_bytes(self) -> bytes:
        """The whole content, decompressed if it is gzip, bzip2 or xz."""
        if (self.size or 0) > MAX_FILE_BYTES:
            raise self._too_large()
        content = self._fetch(None)
        opener = _opener(content)
        if opener:
            content = self._decompress(opener(io.BytesIO(content)))
        if not content:
            raise InputError(f"{self}: the file is empty. Download it again, or leave it out.")
        return content

    def _fetch(self, count: int | None) -> bytes:
        if self.size == 0:
            return b""  # S3 refuses any range of an empty object
        filesystem, path = self.locate()
        try:
            return filesystem.cat_file(path, start=0, end=count) if count else filesystem.cat_file(path)
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            # Other OSErrors may pass, so they stay what they are and the block is tried again.
            raise UnreachableInput(
                f"{self}: cannot be read ({type(error).__name__}). "
                "Check its permissions and the credentials in the environment, and run again."
            ) from error

    def _decompress(self, stream: io.BufferedIOBase) -> bytes:
        pieces, total = [], 0
        try:
            while piece := stream.read(1 << 24):
                total += len(piece)
                if total > MAX_FILE_BYTES:
                    raise self._too_large()
                if total <= _KEPT_WHILE_COUNTING:
                    pieces.append(piece)
            if total > _KEPT_WHILE_COUNTING:  # it is within the limit after all, so it may have the memory
                pieces.clear()
                stream.seek(0)
                return stream.read()
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self}: the compressed data are damaged ({error}). Download it again."
            ) from error
        return b"".join(pieces)

    def _too_large(self) -> InputError:
        return InputError(f"{self}: holds more than {MAX_FILE_BYTES >> 30} GiB, the limit. Split the file.")


def _opener(head: bytes) -> Any:
    if head.startswith(b"\x1f\x8b"):
        return gzip.open
    if re.match(rb"BZh\d1AY&SY", head):
        return bz2.open
    return lzma.open if head.startswith(b"\xfd7zXZ\x00") else None


def find_files(urls: Paths, storage_options: Mapping[str, Any] | None = None) -> list[SourceFile]:
    """The files that the paths, URLs or globs name, each once, sorted within each glob. None is opened."""
    patterns = [urls] if isinstance(urls, str | os.PathLike) else list(urls)
    if not patterns:
        raise InputError("The list of files is empty.")
    found = [file for pattern in patterns for file in _expand(os.fspath(pattern), storage_options or {})]
    return list({file.url: file for file in found}.values())


def _expand(pattern: str, options: Mapping[str, Any]) -> list[SourceFile]:
    try:
        filesystem, path = fsspec.url_to_fs(pattern, **options)
        filesystem.invalidate_cache()  # a long-lived process must see files that came since its last look
        is_web = pattern.startswith(("http://", "https://"))
        is_glob = "*" in path.split("?")[0] if is_web else glob.has_magic(path)
        if is_glob and (is_web or not filesystem.exists(path)):
            entries = filesystem.glob(path, detail=True)
        else:
            entries, is_glob = {path: _info(filesystem, path)}, False
        files = [_source(filesystem, name, entries[name], options) for name in sorted(entries)]
    except FileNotFoundError as error:
        raise InputError(f"{pattern}: there is no such file. Check the path.") from error
    except Exception as error:  # each file system has errors of its own
        raise InputError(
            f"{pattern}: cannot be listed ({type(error).__name__}: {error}). "
            "Check the address, storage_options and the credentials in the environment."
        ) from error
    found = [file for file in files if file]
    if found:
        return found
    if is_glob:
        raise InputError(f"{pattern}: no file matches this pattern. Check the path.")
    raise InputError(f"{pattern}: is a folder, and not a Zarr store. Name its files, as in {pattern}/*.")


def _info(filesystem: fsspec.AbstractFileSystem, path: str) -> dict[str, Any]:
    if path.rstrip("/").endswith(".zarr") and _is_zarr(filesystem, path.rstrip("/")):
        return {"type": "directory"}  # a web server need not answer for a folder
    return filesystem.info(path)


def _is_zarr(filesystem: fsspec.AbstractFileSystem, path: str) -> bool:
    return any(filesystem.exists(f"{path}/{marker}") for marker in _ZARR_MARKERS)


def _source(
    filesystem: fsspec.AbstractFileSystem, path: str, info: dict[str, Any], options: Mapping[str, Any]
) -> SourceFile | None:
    path = path.rstrip("/")
    url = path if "file" in filesystem.protocol else filesystem.unstrip_protocol(path)
    if info.get("islink"):
        info = filesystem.info(os.path.realpath(path)) if os.path.exists(path) else info
    if info["type"] != "directory":
        return SourceFile(url, _signature(info), info.get("size"), storage_options=options)
    if not _is_zarr(filesystem, path):
        return None
    members = filesystem.find(path, detail=True)
    listing = "\n".join(f"{name} {_signature(members[name])}" for name in sorted(members))
    if not any(name.endswith(_ZARR_MARKERS) for name in members):
        # A web server need not list its folders. The metadata still show a record that has grown.
        for name in filter(filesystem.exists, (f"{path}/{name}" for name in _ZARR_METADATA)):
            listing += filesystem.cat_file(name).decode(errors="replace")
    return SourceFile(url, hashlib.sha256(listing.encode()).hexdigest()[:32], None, True, options)


def _signature(info: dict[str, Any]) -> str:
    version = next((info[key] for key in _VERSION_KEYS if info.get(key)), "")
    return f"{info.get('size')}:{version}"
