"""Reading many files of stations: passing over damaged ones, and remembering recent ones."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

from velproj.core.assumptions import record_assumption
from velproj.core.errors import InputError, VelprojWarning, collecting_damage
from velproj.readers.files import SourceFile
from velproj.readers.records import Reading

_CACHE_BYTES = 96 * 1024**2
_CACHE_FILES = 2000


class FileToRead(Protocol):
    """A file together with the settings that it is read by."""

    @property
    def file(self) -> SourceFile: ...

    @property
    def signature(self) -> str: ...


File = TypeVar("File", bound=FileToRead)


class _Cache:
    """The files read last, so that a worker does not parse a yearly file again for every block."""

    def __init__(self) -> None:
        self._readings: OrderedDict[tuple[object, ...], Reading] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def __call__(self, read: Callable[[File], Reading], source: File) -> Reading:
        key = (read, source.file.url, source.signature)
        with self._lock:
            if key in self._readings:
                self._readings.move_to_end(key)
                for line in self._readings[key].notes.assumed:
                    record_assumption(line)
                return self._readings[key]
        reading = read(source)
        if not source.file.is_versioned:
            return reading  # nothing would show that the file had changed
        with self._lock:
            if self._readings.setdefault(key, reading) is reading:
                self._bytes += reading.size
            while len(self._readings) > 1 and (
                self._bytes > _CACHE_BYTES or len(self._readings) > _CACHE_FILES
            ):
                self._bytes -= self._readings.popitem(last=False)[1].size
        return reading


cached = _Cache()


def read_each(
    files: Iterable[File], read: Callable[[File], Reading], *, need_one: bool = True
) -> Iterator[tuple[File, Reading]]:
    """Each file that can be read. A damaged one is a warning, unless one is needed and none is sound."""
    faults: list[InputError] = []
    found = False
    for source in files:
        reading = None
        with collecting_damage(faults):
            reading = read(source)
        if reading is not None:
            found = True
            yield source, reading
    if faults and need_one and not found:
        if len(faults) == 1:
            raise faults[0]
        raise InputError(f"None of the {len(faults)} files can be read. The first: {faults[0]}")
    for fault in faults:
        warnings.warn(f"A file is passed over. {fault}", VelprojWarning, stacklevel=3)
