"""A store whose writes stay in memory. A dry run works on one, and so plans as a real run does."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from velproj.store.objects import Objects, Range
from velproj.store.store import Store


class _ScratchObjects(Objects):
    """Reads see what was written here. Nothing is deleted, since a run does not read what it deleted."""

    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        super().__init__(url, storage_options)
        self._written: dict[str, bytes] = {}

    def get_ranges(self, ranges: Sequence[Range]) -> list[bytes | None]:
        stored = iter(super().get_ranges([item for item in ranges if item[0] not in self._written]))
        return [
            self._written[key][start:end] if key in self._written else next(stored)
            for key, start, end in ranges
        ]

    def put_many(self, contents: Iterable[tuple[str, bytes]]) -> None:
        self._written.update(contents)

    def delete(self, key: str) -> None:
        pass

    def delete_many(self, keys: Iterable[str]) -> None:
        pass

    def delete_folder(self, folder: str) -> None:
        pass


def scratch_store(url: str, storage_options: Mapping[str, Any]) -> Store:
    """The store at a URL, which nothing done through this one changes."""
    store = Store(url, storage_options)
    store.objects = _ScratchObjects(url, storage_options)
    return store
