"""Getting the bytes of an input. What goes wrong here is never damage: it is an UnreachableInput."""

import gc
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, TypeVar

import fsspec

from velproj.core.errors import UnreachableInput, VelprojError
from velproj.core.filesystems import is_web
from velproj.core.transport import cause_of, check_delivered, mend_for, patiently
from velproj.readers.copies import SMALL_BYTES, Copy

Value = TypeVar("Value")

_BLOCK_BYTES = 2 * 1024**2
_BLOCKS_KEPT = 32


def unreachable(source: object, error: BaseException, action: str = "read") -> UnreachableInput:
    """The error to raise for a fault of the disk or the network."""
    return UnreachableInput(f"{source}: cannot be {action} ({cause_of(error)}). {mend_for(error)}")


def reach(source: object, action: Callable[[], Value]) -> Value:
    """Do something that only moves bytes, again if need be."""
    try:
        return patiently(action)
    except (VelprojError, MemoryError):
        raise
    except Exception as error:  # each file system has errors of its own
        raise unreachable(source, error) from error


def refuse_notice(head: bytes) -> None:
    """Fail, for another attempt, where a page such as a notice of maintenance came in place of data."""
    if head[:200].lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise ConnectionError("a web page came in place of the data")


def download(filesystem: fsspec.AbstractFileSystem, path: str, size: int | None) -> Copy:
    """A whole remote file, in one attempt. `size` is what its listing said."""
    copy, is_whole = Copy(), False
    if is_web(path):
        is_whole = filesystem.stream(path, copy.append)
    elif size is None or size <= SMALL_BYTES:
        copy.append(filesystem.cat_file(path))
    else:
        with filesystem.open(path, cache_type="none") as stream:
            for piece in iter(partial(stream.read, SMALL_BYTES), b""):
                copy.append(piece)
    copy.finish()
    if size is not None and copy.size != size:
        refuse_notice(copy.read(0, 200))
        if copy.size < size and not is_whole:  # it was cut, unless it has been rewritten since it was listed
            filesystem.invalidate_cache()
            check_delivered(copy.size, filesystem.size(path) or size)
    return copy


class Faults:
    """The faults of transport beneath a decoder, which may swallow them or call them damage."""

    def __init__(self) -> None:
        self._first: UnreachableInput | None = None

    def noting(self, action: Callable[[], Value]) -> Value:
        """Call `action`, and remember if it could not reach its file. Until that is raised, all fail."""
        if self._first:
            raise self._first
        try:
            return action()
        except UnreachableInput as error:
            self._first = error
            raise

    @contextmanager
    def raising(self) -> Iterator[None]:
        """On leaving, raise a fault that was met, whatever has become of it."""
        try:
            yield
        except Exception:
            if not self._first:
                raise
        fault, self._first = self._first, None
        if fault:
            raise fault


@contextmanager
def _without_collecting() -> Iterator[None]:
    """h5py waits for bytes under its lock, so the network's thread would hang on freeing h5py's garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class RangeStream(io.RawIOBase):
    """A file for a library to seek in, fetched in blocks by `read(start, end)`."""

    def __init__(self, read: Callable[[int, int], bytes], size: int, faults: Faults) -> None:
        @lru_cache(_BLOCKS_KEPT)
        def block(start: int) -> bytes:
            with _without_collecting():
                return faults.noting(partial(read, start, min(start + _BLOCK_BYTES, size)))

        self._block, self._size, self._position = block, size, 0

    def close(self) -> None:
        self._block.cache_clear()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = int(offset) + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target, count = memoryview(buffer).cast("B"), 0
        while count < len(target) and self._position < self._size:
            skipped = self._position % _BLOCK_BYTES
            piece = memoryview(self._block(self._position - skipped))[skipped:][: len(target) - count]
            target[count : count + len(piece)] = piece
            count, self._position = count + len(piece), self._position + len(piece)
        return count
