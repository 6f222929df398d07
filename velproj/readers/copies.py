"""Remote files that were fetched whole, kept so that a process need not fetch one for every block."""

import mmap
import tempfile
import threading
import weakref
from collections import OrderedDict
from typing import IO

#: A file up to this size is held in memory, and a larger one on disk.
SMALL_BYTES = 32 * 1024**2
#: The NetCDF library reads a little past the end of a file that it is given in memory.
PADDING = bytes(8192)
_MEMORY_BYTES = 64 * 1024**2
_DISK_BYTES = 4 * 1024**3
_FILES = 256


class Copy:
    """The content of a file. On disk it has no name, so even a killed process leaves nothing behind."""

    def __init__(self) -> None:
        self.size = 0
        self._content = bytearray()
        self._file: IO[bytes] | None = None

    @property
    def is_on_disk(self) -> bool:
        return self._file is not None

    def append(self, piece: bytes) -> None:
        """Add the next bytes."""
        self.size += len(piece)
        if self._file is None and self.size > SMALL_BYTES:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.write(self._content)
            self._content = bytearray()
        if self._file is None:
            self._content += piece
        else:
            self._file.write(piece)

    def finish(self) -> None:
        """End the appending."""
        if self._file is None:
            self._content += PADDING
        else:
            self._file.write(PADDING)
            self._file.flush()

    def padded(self) -> bytearray | mmap.mmap:
        """The content and its padding. It is mapped anew each time, as a lasting map counts as memory."""
        if self._file is None:
            return self._content
        return mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        """The bytes in a range."""
        return bytes(memoryview(self.padded())[: self.size][start:end])


class _Copies:
    """The copies used last, by address and signature."""

    def __init__(self) -> None:
        self._held: OrderedDict[tuple[str, str], Copy] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, url: str, signature: str) -> Copy | None:
        with self._lock:
            if (url, signature) not in self._held:
                return None
            self._held.move_to_end((url, signature))
            return self._held[url, signature]

    def keep(self, url: str, signature: str, copy: Copy) -> None:
        with self._lock:
            for key in [key for key in self._held if key[0] == url]:
                del self._held[key]
            alike = [key for key, other in self._held.items() if other.is_on_disk == copy.is_on_disk]
            excess = copy.size + sum(self._held[key].size for key in alike)
            excess -= _DISK_BYTES if copy.is_on_disk else _MEMORY_BYTES
            while alike and (excess > 0 or len(alike) >= _FILES):
                excess -= self._held.pop(alike.pop(0)).size
            self._held[url, signature] = copy

    def clear(self) -> None:
        with self._lock:
            self._held.clear()


copies = _Copies()
