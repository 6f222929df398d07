"""The folder or bucket that holds the mirror, and the ledgers that say what it has."""

import contextlib
import json
import time
from collections.abc import Iterator, Mapping
from typing import Any

from velproj.store.objects import Objects

OWN_FOLDER = "_mirror"  # apart from the data, so that no glob over a source's files matches it
_PARTIAL_FOLDER = f"{OWN_FOLDER}/partial"
_ABANDONED_SECONDS = 86_400
_SAVE_EVERY_SECONDS = 20


class Bucket:
    """Files by their names below the mirror's root. A file is never seen partly written."""

    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self.url = url.rstrip("/")
        self._objects = Objects(self.url, storage_options, _PARTIAL_FOLDER, durable=True)
        self._remove_abandoned()

    def names(self, folder: str) -> set[str]:
        """The names of the files at any depth in a folder."""
        return self._objects.keys(folder)

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        return self._objects.get(name)

    def write(self, name: str, content: bytes) -> bool:
        """Store the content and return True, unless it is there already: a rewrite would be recomputed."""
        if self.read(name) == content:
            return False
        self._objects.put(name, content)
        return True

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        self._objects.delete(name)

    @contextlib.contextmanager
    def ledger(self, name: str) -> Iterator["Ledger"]:
        """The ledger of that name, which is saved on leaving, whatever happened."""
        ledger = Ledger(self, f"{OWN_FOLDER}/{name}.ledger")
        try:
            yield ledger
        finally:
            ledger.save()

    def _remove_abandoned(self) -> None:
        """Remove what killed runs left half written, but not what another run is writing now."""
        for name in self.names(_PARTIAL_FOLDER) if self._objects.renames else ():
            modified = self._objects.modified(name)
            if modified is not None and time.time() - modified > _ABANDONED_SECONDS:
                self.remove(name)


class Ledger:
    """What is known of some mirrored files. It only saves requests: without it they are compared anew."""

    def __init__(self, bucket: Bucket, name: str) -> None:
        self._bucket, self._name = bucket, name
        try:
            entries = json.loads(bucket.read(name) or b"{}")
        except ValueError:
            entries = {}
        self._entries: dict[str, dict[str, Any]] = entries if isinstance(entries, dict) else {}
        self._changed = False
        self._saved_at = time.monotonic()

    def get(self, key: str) -> dict[str, Any]:
        return self._entries.get(key, {})

    def note(self, key: str, **entry: Any) -> None:
        """Record an entry, after its file is written. It is saved soon, so that a killed run loses little."""
        if self._entries.get(key) != entry:
            self._entries[key] = entry
            self._changed = True
        if time.monotonic() - self._saved_at > _SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        if self._changed:
            self._bucket.write(self._name, json.dumps(self._entries, sort_keys=True).encode())
        self._changed, self._saved_at = False, time.monotonic()
