"""The store as a bag of named objects, on a disk or in a bucket. Every write is all or nothing."""

import contextlib
import json
import os
import posixpath
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import fsspec
from zarr.abc.store import Store as ZarrStore
from zarr.storage import FsspecStore, LocalStore

from velproj.errors import StoreError, VelprojError
from velproj.store.ranges import RangeCheckingStore


class Objects:
    """Keys are paths below the store's root."""

    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self.url = url
        # Other processes write here, so no listing may be remembered.
        self._options = {**storage_options, "use_listings_cache": False}
        with self._naming_faults("opened"):
            self._filesystem, root = fsspec.url_to_fs(url, **self._options)
        self._root = root.rstrip("/")
        self._is_local = "file" in self._filesystem.protocol

    def zarr_store(self) -> ZarrStore:
        """The same place, for Zarr's own reads and writes."""
        if self._is_local:
            return LocalStore(self._root)
        store = FsspecStore.from_url(self.url.rstrip("/"), storage_options=self._options)
        if self.url.startswith(("http://", "https://")):
            return RangeCheckingStore(store.with_read_only(True))
        return store

    def get(self, key: str) -> bytes | None:
        """An object's content, or None if there is no such object."""
        with self._naming_faults("read"):
            try:
                return self._filesystem.cat_file(self._path(key))
            except (FileNotFoundError, NotADirectoryError):
                return None

    def get_json(self, key: str) -> Any:
        """An object's JSON value, or None if it is absent or damaged."""
        return _parse(self.get(key))

    def get_json_folder(self, folder: str) -> dict[str, Any]:
        """The sound JSON objects in a folder, by name without the suffix."""
        paths = [self._path(f"{folder}/{name}") for name in self.names(folder) if name.endswith(".json")]
        values = {}
        with self._naming_faults("read"):
            # cat_ranges fetches at once, and takes names as they are where cat would expand them.
            whole = [None] * len(paths)
            contents = self._filesystem.cat_ranges(paths, whole, whole, on_error="return") if paths else []
            for path, content in zip(paths, contents, strict=True):
                if isinstance(content, FileNotFoundError):
                    continue
                if isinstance(content, Exception):
                    raise content
                if (value := _parse(content)) is not None:
                    values[posixpath.basename(path).removesuffix(".json")] = value
        return values

    def names(self, folder: str = "") -> list[str]:
        """The names of the objects and folders directly in a folder."""
        with self._naming_faults("listed"):
            try:
                paths = self._filesystem.ls(self._path(folder), detail=False)
            except FileNotFoundError:
                return []
        marker = self._path(folder) + "/"  # some S3 tools keep an empty object for a folder
        return sorted(posixpath.basename(path.rstrip("/")) for path in paths if path != marker)

    def put(self, key: str, content: bytes) -> None:
        """Write one object."""
        self.put_many({key: content})

    def put_json(self, key: str, value: Any) -> None:
        """Write one object as JSON."""
        self.put(key, json.dumps(value, separators=(",", ":")).encode())

    def put_many(self, contents: Mapping[str, bytes]) -> None:
        """Write several objects, in no set order."""
        with self._naming_faults("written"):
            if self._is_local:
                for key, content in contents.items():
                    _replace_file(self._path(key), content)
            elif contents:
                self._filesystem.pipe({self._path(key): content for key, content in contents.items()})

    def delete(self, key: str) -> None:
        """Remove one object, if it is there."""
        with self._naming_faults("written"), contextlib.suppress(FileNotFoundError):
            self._filesystem.rm_file(self._path(key))

    def delete_folder(self, folder: str) -> None:
        """Remove all that lies below a folder."""
        with self._naming_faults("written"), contextlib.suppress(FileNotFoundError):
            self._filesystem.rm(self._path(folder), recursive=True)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else self._root

    @contextlib.contextmanager
    def _naming_faults(self, action: str) -> Iterator[None]:
        try:
            yield
        except VelprojError:
            raise
        except Exception as error:  # each file system has errors of its own
            raise StoreError(
                f"{self.url}: cannot be {action} ({type(error).__name__}: {error}). "
                "Check the address, the free space and the credentials in the environment, and run again."
            ) from error


def _parse(content: bytes | None) -> Any:
    try:
        return json.loads(content) if content else None
    except ValueError:
        return None


def _replace_file(path: str, content: bytes) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    partial = f"{path}.{uuid.uuid4().hex}.partial"
    try:
        with open(partial, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(partial)
