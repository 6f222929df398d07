"""Finding input files through fsspec, and reading their bytes."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any

import fsspec

from velproj.core.errors import InputError, VelprojError, redact
from velproj.core.filesystems import ask_each, exists, is_web, locate, protocols_of
from velproj.core.folders import list_matches
from velproj.core.transport import check_delivered, is_io_fault, may_pass, patiently
from velproj.readers import opendap, zipped
from velproj.readers.copies import SMALL_BYTES, Copy, copies
from velproj.readers.limits import MAX_FILE_BYTES
from velproj.readers.signatures import (
    ZARR_MARKERS,
    is_made_on_demand,
    listed_signature,
    web_signature,
    zarr_signature,
)
from velproj.readers.transfer import Faults, RangeStream, download, reach, unreachable

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_KEPT_WHILE_COUNTING = 128 * 1024**2  # bytes


@dataclass(frozen=True)
class SourceFile:
    """One input file, Zarr store or OPeNDAP dataset. Its signature changes whenever it is rewritten.

    A fault of the disk or the network is tried again, and is then an UnreachableInput.
    """

    url: str
    signature: str = ""
    size: int | None = None
    is_zarr: bool = False
    storage_options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __str__(self) -> str:
        return redact(self.url)

    @property
    def is_opendap(self) -> bool:
        """Whether it is a dataset on an OPeNDAP server."""
        return self.signature.startswith(opendap.MARK)

    @property
    def is_dataset(self) -> bool:
        """Whether it is read array by array, and has no bytes of its own."""
        return self.is_zarr or self.is_opendap

    @property
    def is_local(self) -> bool:
        """Whether it is on a disk of this machine."""
        return "file" in protocols_of(self.locate()[0])

    @property
    def is_versioned(self) -> bool:
        """Whether the signature has more than the size, and so shows a rewrite."""
        return self.signature[-1:] not in ("", ":")

    def locate(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """The file system and the path within it."""
        return locate(self.url, self.storage_options)

    def read_head(self, count: int = 4096) -> bytes:
        """The first bytes as stored, for recognising a format."""
        return self._fetch(count)

    def peek(self, count: int = 4096) -> bytes:
        """The first bytes of the content, decompressed if need be."""
        head = self._fetch(max(count, 16))
        opener = _opener(head)
        if not opener:
            return head[:count]
        try:
            streams = opener(io.BytesIO(self._fetch(count + (1 << 20))))  # a bzip2 block is 900 kB
            return streams[0].read(count) if streams else head[:count]
        except _DAMAGE:
            return self.read_bytes()[:count]

    def read_bytes(self) -> bytes:
        """The whole content, decompressed if it is gzip, bzip2, xz or zip."""
        return next(self.read_members())

    def read_members(self) -> Iterator[bytes]:
        """`read_bytes`, and after it the further datasets of a zip archive."""
        if (self.size or 0) > MAX_FILE_BYTES:
            raise self._too_large()
        stored, total = self._fetch(None), 0
        try:
            opener = _opener(stored)
            streams = opener(io.BytesIO(stored)) if opener else []
        except _DAMAGE as error:
            raise self._damaged(error) from error
        for content in map(self._decompress, streams) if streams else [stored]:
            if not content:
                raise InputError(f"{self}: the file is empty. Download it again, or leave it out.")
            if (total := total + len(content)) > MAX_FILE_BYTES:
                raise self._too_large()
            yield content

    def is_there(self) -> bool:
        """Whether it exists now."""
        filesystem, path = self.locate()
        try:
            if self.is_dataset:
                return self.is_opendap or is_zarr_store(filesystem, path)
            return exists(filesystem, path)
        except Exception as error:  # each file system has errors of its own
            raise unreachable(self, error) from error

    def open(self, faults: Faults) -> RangeStream:
        """The bytes as stored, for a library to seek in."""
        size = self.size
        if self.is_local:
            filesystem, path = self.locate()
            size = reach(self, partial(filesystem.size, path))
        elif size is None or _chain(self.url) or copies.get(self.url, self.signature):
            copy = self.copy()
            return RangeStream(copy.read, copy.size, faults)
        return RangeStream(partial(self._read_range, exact=True), size or 0, faults)

    def copy(self) -> Copy:
        """All of a remote file. A process fetches it once for each signature, while it has room."""
        copy = copies.get(self.url, self.signature)
        if copy is None:
            copy = reach(self, partial(download, *self.locate(), self.size))
            if self.is_versioned:
                copies.keep(self.url, self.signature, copy)
        return copy

    def _fetch(self, count: int | None) -> bytes:
        if self.size == 0 or self.is_dataset:
            return b""  # S3 refuses any range of an empty object
        if count:
            return self._read_range(0, count)
        if self.is_local:
            filesystem, path = self.locate()
            return reach(self, partial(filesystem.cat_file, path))
        if (copy := self.copy()).size > MAX_FILE_BYTES:
            raise self._too_large()
        return copy.read()

    def _read_range(self, start: int, end: int, exact: bool = False) -> bytes:
        filesystem, path = self.locate()

        def attempt() -> bytes | None:
            if not is_web(path):
                content = filesystem.cat_file(path, start=start, end=end)
            elif (content := filesystem.cat_range(path, start, end)) is None:
                return None
            check_delivered(len(content), end - start if exact else 0)
            return content

        is_small_on_web = is_web(path) and (self.size or 0) <= SMALL_BYTES  # it will be read whole anyway
        if is_small_on_web or copies.get(self.url, self.signature):
            return self.copy().read(start, end)
        content = reach(self, attempt)
        return self.copy().read(start, end) if content is None else content

    def _decompress(self, stream: IO[bytes]) -> bytes:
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
        except _DAMAGE as error:
            raise self._damaged(error) from error
        return b"".join(pieces)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self}: the compressed data are damaged ({error}). Download it again.")

    def _too_large(self) -> InputError:
        return InputError(f"{self}: holds more than {MAX_FILE_BYTES >> 30} GiB, the limit. Split the file.")


def _opener(head: bytes) -> Callable[[IO[bytes]], list[Any]] | None:
    """What gives the streams inside compressed bytes."""
    if head.startswith(zipped.SIGNATURE):
        return zipped.members_of
    kinds: dict[bytes, Any] = {
        rb"\x1f\x8b": gzip.open,
        rb"BZh\d1AY&SY": bz2.open,
        rb"\xfd7zXZ\x00": lzma.open,
    }
    opener = next((opener for start, opener in kinds.items() if re.match(start, head)), None)
    return (lambda stream: [opener(stream)]) if opener else None


def find_files(urls: Paths, storage_options: Mapping[str, Any] | None = None) -> list[SourceFile]:
    """The files that the paths, URLs or globs name, each once, sorted within each glob. None is opened."""
    patterns = [urls] if isinstance(urls, str | os.PathLike) else list(urls)
    if not patterns:
        raise InputError("The list of files is empty.")
    found = [file for pattern in patterns for file in _expand(os.fspath(pattern), storage_options or {})]
    return list({file.url: file for file in found}.values())


def is_zarr_store(filesystem: fsspec.AbstractFileSystem, path: str) -> bool:
    """Whether the folder has the metadata of a Zarr store."""
    return any(exists(filesystem, f"{path}/{marker}") for marker in ZARR_MARKERS)


def _expand(pattern: str, options: Mapping[str, Any]) -> list[SourceFile]:
    try:
        filesystem, path = locate(pattern, options)
        filesystem.invalidate_cache()  # a long-lived process must see files that came since its last look
        is_glob = "*" in path.split("?")[0] if is_web(path) else glob.has_magic(path)
        if is_glob and (is_web(path) or not exists(filesystem, path)):
            entries = list_matches(filesystem, path)
        else:
            entries, is_glob = {path: _info(filesystem, path)}, False

        def describe(name: str) -> SourceFile | None:
            try:
                return _source(filesystem, name, entries[name], options)
            except FileNotFoundError as error:
                if is_glob:
                    raise unreachable(name, error) from error
                raise

        names = sorted(entries)
        # An index page gives only names, so a web server is asked about each file.
        files = ask_each(filesystem, describe, names) if is_web(path) else list(map(describe, names))
    except VelprojError:
        raise
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{pattern}: there is no such file. Check the path.") from error
    except Exception as error:  # each file system has errors of its own
        folder = "".join(f" at {note}" for note in getattr(error, "__notes__", ())[:1])
        fault = unreachable(pattern, error, f"listed{folder}")
        raise (fault if is_io_fault(error) else InputError(str(fault))) from error
    found = [file for file in files if file]
    if found and _chain(pattern):
        return _chained(found, pattern, options)
    if found:
        return found
    if is_glob:
        raise InputError(f"{pattern}: no file matches this pattern. Check the path.")
    raise InputError(f"{pattern}: is a folder, and not a Zarr store. Name its files, as in {pattern}/*.")


def _chain(url: str) -> list[str]:
    """The links of an address such as `zip://a.nc::s3://bucket/b.zip`; none if it is a plain one."""
    return url.split("::") if re.match(r"[a-z][\w+]+(://[^\[]*?)?::", url) and not is_web(url) else []


def _chained(files: list[SourceFile], pattern: str, options: Mapping[str, Any]) -> list[SourceFile]:
    """Each file under its whole address. It changes whenever the archive that holds it does."""
    links = _chain(pattern)
    at = next(at for at, link in enumerate(links) if not link.isalnum() or link is links[-1])  # not a cache
    outer = ""
    if links[at + 1 :]:
        own = options.get(links[-1].partition("://")[0], {})
        outer = " " + _expand(links[-1], own)[0].signature
    scheme = links[at].partition("://")[0] + "://" if "://" in links[at] else ""
    return [
        replace(
            file,
            url="::".join([*links[:at], scheme + file.url.split("://", 1)[-1], *links[at + 1 :]]),
            signature=file.signature + outer,
        )
        for file in files
    ]


def _info(filesystem: fsspec.AbstractFileSystem, path: str) -> dict[str, Any]:
    if path.rstrip("/").endswith(".zarr") and is_zarr_store(filesystem, path.rstrip("/")):
        return {"type": "directory"}  # a web server need not answer for a folder
    return {"type": "file"} if is_web(path) else patiently(partial(filesystem.info, path))


def _source(
    filesystem: fsspec.AbstractFileSystem, path: str, info: dict[str, Any], options: Mapping[str, Any]
) -> SourceFile | None:
    path = path.rstrip("/")
    url = path if "file" in filesystem.protocol else filesystem.unstrip_protocol(path)
    if info.get("islink") and exists(filesystem, path):
        info = patiently(partial(filesystem.info, os.path.realpath(path)))
    if info["type"] == "directory":
        if not is_zarr_store(filesystem, path):
            return None
        return SourceFile(url, zarr_signature(filesystem, path), None, True, options)
    if is_web(path):
        return SourceFile(url, *_on_the_web(filesystem, path), storage_options=options)
    return SourceFile(url, listed_signature(info), info.get("size"), storage_options=options)


def _on_the_web(filesystem: fsspec.AbstractFileSystem, url: str) -> tuple[str, int | None]:
    """The signature and size. An OPeNDAP address has no file behind it, but an error or a form."""
    if is_made_on_demand(url):
        return web_signature(filesystem, url)
    if opendap.looks_like_opendap(url) and (signature := opendap.opendap_signature(filesystem, url)):
        return signature, None
    try:
        info = patiently(partial(filesystem.info, url))
    except Exception as error:
        if not may_pass(error) and (signature := opendap.opendap_signature(filesystem, url)):
            return signature, None
        raise
    may_be_opendap = "XDODS-Server" in info or "html" in info.get("Content-Type", "")
    if may_be_opendap and (signature := opendap.opendap_signature(filesystem, url)):
        return signature, None
    return web_signature(filesystem, url, info)
