"""The folder or bucket that holds the mirror, and the ledgers that say what it has."""

import contextlib
import json
import os
import posixpath
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import fsspec

from velproj.errors import StoreError

OWN_FOLDER = "_mirror"  # apart from the data, so that no glob over a source's files matches it
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "memory"}  # an upload appears whole or not at all
_ABANDONED_SECONDS = 86_400
_SAVE_EVERY_SECONDS = 20


class Bucket:
    """Files by their names below the mirror's root. A file is never seen partly written."""

    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self.url = url.rstrip("/")
        with self._explained():
            self._filesystem, root = fsspec.url_to_fs(url, **storage_options)
        self._root = root.rstrip("/")
        protocol = self._filesystem.protocol
        self._protocols = {protocol} if isinstance(protocol, str) else set(protocol)
        self._remove_abandoned()

    def names(self, folder: str) -> set[str]:
        """The names of the files at any depth in a folder."""
        with self._explained():
            self._filesystem.invalidate_cache()
            try:
                paths = self._filesystem.find(self._path(folder))
            except FileNotFoundError:
                return set()
        return {path[len(self._root) + 1 :] for path in paths}

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with self._explained():
            try:
                return self._filesystem.cat_file(self._path(name))
            except FileNotFoundError:
                return None

    def write(self, name: str, content: bytes) -> bool:
        """Store the content and return True, unless it is there already: a rewrite would be recomputed."""
        if self.read(name) == content:
            return False
        with self._explained():
            if self._protocols & _OBJECT_STORES:
                self._filesystem.pipe_file(self._path(name), content)
            else:
                self._write_then_rename(self._path(name), content)
        return True

    def remove(self, name: str) -> None:
        with self._explained(), contextlib.suppress(FileNotFoundError):
            self._filesystem.rm_file(self._path(name))

    @contextlib.contextmanager
    def ledger(self, name: str) -> Iterator["Ledger"]:
        """The ledger of that name, which is saved on leaving, whatever happened."""
        ledger = Ledger(self, f"{OWN_FOLDER}/{name}.ledger")
        try:
            yield ledger
        finally:
            ledger.save()

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}"

    def _write_then_rename(self, path: str, content: bytes) -> None:
        partial = self._path(f"{OWN_FOLDER}/partial/{uuid.uuid4().hex}")
        for target in (partial, path):
            self._filesystem.makedirs(posixpath.dirname(target), exist_ok=True)
        try:
            if "file" in self._protocols:
                with open(partial, "wb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())  # else a power cut can leave the new name on an empty file
                os.replace(partial, path)
            else:
                self._filesystem.pipe_file(partial, content)
                self._filesystem.mv(partial, path)
        except BaseException:
            with contextlib.suppress(OSError):
                self._filesystem.rm_file(partial)
            raise

    def _remove_abandoned(self) -> None:
        """Remove what killed runs left half written, but not what another run is writing now."""
        if self._protocols & _OBJECT_STORES:
            return
        for name in self.names(f"{OWN_FOLDER}/partial"):
            with contextlib.suppress(OSError, NotImplementedError):
                if time.time() - self._filesystem.modified(self._path(name)).timestamp() > _ABANDONED_SECONDS:
                    self.remove(name)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # each file system has errors of its own
            raise StoreError(
                f"{self.url}: the mirror cannot be read or written ({type(error).__name__}: {error}). Check "
                "that the bucket exists and has room, and the credentials in the environment; then run again."
            ) from error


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
