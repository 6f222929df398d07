"""A store or a mirror as a bag of named objects, on a disk or in a bucket. Every write is all or nothing."""

import asyncio
import contextlib
import glob
import json
import os
import posixpath
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import fsspec
import fsspec.asyn
from zarr.abc.store import Store as ZarrStore
from zarr.storage import LocalStore

from velproj.core.errors import StoreError, VelprojError
from velproj.core.filesystems import BUCKETS, ask_each, has_suffix_ranges, locate, protocols_of, read_part
from velproj.core.folders import list_folder, list_tree
from velproj.core.transport import ABSENT, cause_of, may_pass, mend_for, patiently
from velproj.core.zarr_view import ZarrView

_UPLOAD_BYTES = 64 * 2**20  # in flight at once
# A rename over a file waits for the disk, so many small files are written side by side.
_SMALL_BYTES, _WRITERS = 2**19, 8

#: A key, and where the wanted bytes start and end. A negative start counts from the end.
Range = tuple[str, int | None, int | None]


class Objects:
    """Keys are paths below the root.

    Args:
        partial_folder: where a disk's files are written before they get their names. By default, beside them.
        durable: wait until each file is on the disk, or a power cut can leave its name on an empty file.
    """

    def __init__(
        self,
        url: str,
        storage_options: Mapping[str, Any],
        partial_folder: str | None = None,
        durable: bool = False,
    ) -> None:
        self.url, self._partial_folder, self._durable = url, partial_folder, durable
        # Other processes write here, so no listing may be remembered.
        options = {**storage_options, "use_listings_cache": False}
        if url.startswith(("s3://", "s3a://")):
            options.setdefault("max_concurrency", 1)  # or s3fs asks for each object's size first
        with self._naming_faults("opened"):
            self._filesystem, root = locate(url, options)
        self._root = root.rstrip("/")
        protocols = protocols_of(self._filesystem)
        self._is_local = "file" in protocols
        #: Whether a file is written under another name first.
        self.renames = protocols.isdisjoint({*BUCKETS, "memory"})

    def zarr_store(self) -> ZarrStore:
        """The same place, for xarray to read."""
        if self._is_local:
            return LocalStore(self._root)
        return ZarrView(self.url, self._get_range, self.names)

    def get(self, key: str) -> bytes | None:
        """An object's content, or None if there is no such object."""
        return self._get_range(key, None, None)

    def get_ranges(self, ranges: Sequence[Range]) -> list[bytes | None]:
        """Parts of several objects, fetched at once; None for an object that is not there."""
        with self._naming_faults("read"):
            return _until_all_done(self._fetch, ranges)

    def get_json(self, key: str) -> Any:
        """An object's JSON value, or None if it is absent or damaged."""
        return _parse(self.get(key))

    def get_json_folder(self, folder: str) -> dict[str, Any]:
        """The sound JSON objects in a folder, by name without the suffix."""
        names = [name for name in self.names(folder) if name.endswith(".json")]
        values = map(_parse, self.get_ranges([(f"{folder}/{name}", None, None) for name in names]))
        return {
            name.removesuffix(".json"): value
            for name, value in zip(names, values, strict=True)
            if value is not None
        }

    def names(self, folder: str = "") -> list[str]:
        """The names of the objects and folders directly in a folder. A stray file in its place has none."""
        if self._is_local and not folder and os.path.isfile(self._root):
            return [posixpath.basename(self._root)]  # the place is taken, and must not pass for empty
        with self._naming_faults("listed"):
            return sorted(map(posixpath.basename, list_folder(self._filesystem, self._path(folder))))

    def keys(self, folder: str) -> set[str]:
        """The keys of the objects at any depth in a folder."""
        with self._naming_faults("listed"):
            paths = list_tree(self._filesystem, self._path(folder))
        return {path[len(self._root) + 1 :] for path in paths}

    def modified(self, key: str) -> float | None:
        """When an object was written, in seconds since 1970, if that can be learnt."""
        try:
            return self._filesystem.modified(self._path(key)).timestamp()
        except (OSError, NotImplementedError):
            return None

    def put(self, key: str, content: bytes) -> None:
        """Write one object."""
        self.put_many([(key, content)])

    def put_json(self, key: str, value: Any) -> None:
        """Write one object as JSON."""
        self.put(key, json.dumps(value, separators=(",", ":")).encode())

    def put_many(self, contents: Iterable[tuple[str, bytes]]) -> None:
        """Write several objects, in no set order."""
        batch: dict[str, bytes] = {}
        size = 0
        for key, content in contents:
            if self.renames and len(content) > _SMALL_BYTES:
                self._upload({self._path(key): content})
                continue
            batch[self._path(key)] = content
            size += len(content)
            if size > _UPLOAD_BYTES:
                self._upload(batch)
                batch, size = {}, 0
        self._upload(batch)

    def delete(self, key: str) -> None:
        """Remove one object, if it is there."""
        with self._naming_faults("written"):
            self._remove(self._path(key))

    def delete_many(self, keys: Iterable[str]) -> None:
        """Remove several objects, if they are there. It is an error if any of them stays."""
        paths = {self._path(key) for key in keys}
        folders = sorted({posixpath.dirname(path) for path in paths})

        def remaining() -> set[str]:
            listings = ask_each(self._filesystem, partial(list_folder, self._filesystem), folders)
            return {path for listing in listings for path in listing if path in paths}

        with self._naming_faults("written"):
            if self.renames or len(paths) < 2 or any(map(glob.has_magic, paths)):  # `rm` expands globs
                ask_each(self._filesystem, self._remove, sorted(paths))
                return
            with contextlib.suppress(*ABSENT):
                patiently(partial(self._filesystem.rm, sorted(paths)))
            self._remove_remaining(remaining)

    def delete_folder(self, folder: str) -> None:
        """Remove all that lies below a folder. It is an error if any of it stays."""
        path = self._path(folder)

        def remaining() -> set[str]:
            return {name for name in list_tree(self._filesystem, path) if not name.endswith("/")}

        with self._naming_faults("written"):
            with contextlib.suppress(*ABSENT):
                patiently(partial(self._filesystem.rm, path, recursive=True))
            self._remove_remaining(remaining)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else self._root

    def _remove(self, path: str) -> None:
        with contextlib.suppress(*ABSENT):
            patiently(partial(self._filesystem.rm_file, path))

    def _remove_remaining(self, remaining: Callable[[], set[str]]) -> None:
        """A bulk delete hides the keys that it failed on. A single delete gives the cause."""
        if not (paths := remaining()):
            return
        ask_each(self._filesystem, self._remove, sorted(paths))
        if paths := remaining():
            raise StoreError(
                f"{self.url}: {len(paths)} deleted objects are still there, such as {min(paths)}. "
                "Check that nothing else writes here, and that the bucket does not lock its objects."
            )

    def _get_range(self, key: str, start: int | None, end: int | None) -> bytes | None:
        return self.get_ranges([(key, start, end)])[0]

    def _fetch(self, ranges: Sequence[Range]) -> list[Any]:
        """For each range its bytes, None if the object is absent, or the error."""

        def fetch_one(wanted: Range) -> bytes | Exception:
            try:
                return read_part(self._filesystem, self._path(wanted[0]), *wanted[1:])
            except Exception as error:
                return error

        keys, starts, ends = map(list, zip(*ranges, strict=True))
        if has_suffix_ranges(self._filesystem) or all((start or 0) >= 0 for _, start, _ in ranges):
            paths = [self._path(str(key)) for key in keys]
            replies = self._filesystem.cat_ranges(paths, starts, ends, on_error="return")
        else:
            replies = ask_each(self._filesystem, fetch_one, ranges)
        # Such an error's traceback leads back to this list. That cycle would keep every caller's arrays
        # alive until the garbage is next collected.
        replies[:] = [None if isinstance(reply, ABSENT) else reply for reply in replies]
        return replies

    def _upload(self, contents: dict[str, bytes]) -> None:
        async def upload_all(items: Sequence[tuple[str, bytes]]) -> list[Any]:
            # Let all end before raising: a write still under way must not outlive its failed block.
            uploads = [self._filesystem._pipe_file(path, content) for path, content in items]
            return await asyncio.gather(*uploads, return_exceptions=True)

        with self._naming_faults("written"):
            if self.renames:
                self._write_files(contents)
            elif self._filesystem.async_impl:
                upload = partial(fsspec.asyn.sync, self._filesystem.loop, upload_all)
                _until_all_done(upload, list(contents.items()))
            elif contents:
                patiently(partial(self._filesystem.pipe, contents))

    def _write_files(self, contents: dict[str, bytes]) -> None:
        def write(path: str) -> None:
            patiently(partial(self._write_then_rename, path, contents[path]))

        if self._is_local and len(contents) > _WRITERS:
            with ThreadPoolExecutor(_WRITERS) as pool:
                list(pool.map(write, contents))
        else:
            list(map(write, contents))

    def _write_then_rename(self, path: str, content: bytes) -> None:
        name = f"{posixpath.basename(path)}.{uuid.uuid4().hex}.partial"
        folder = self._path(self._partial_folder) if self._partial_folder else posixpath.dirname(path)
        for target in {folder, posixpath.dirname(path)}:
            self._filesystem.makedirs(target, exist_ok=True)
        unfinished = f"{folder}/{name}"
        try:
            if self._is_local:
                with open(unfinished, "wb") as file:
                    file.write(content)
                    if self._durable:
                        file.flush()
                        os.fsync(file.fileno())
                os.replace(unfinished, path)
            else:
                self._filesystem.pipe_file(unfinished, content)
                self._filesystem.mv(unfinished, path)
        except BaseException:
            with contextlib.suppress(OSError):
                self._filesystem.rm_file(unfinished)
            raise

    @contextlib.contextmanager
    def _naming_faults(self, action: str) -> Iterator[None]:
        try:
            yield
        except VelprojError:
            raise
        except Exception as error:  # each file system has errors of its own
            raise StoreError(
                f"{self.url}: cannot be {action} ({cause_of(error)}). {mend_for(error)}"
            ) from error


def _until_all_done(attempt: Callable[[Sequence[Any]], list[Any]], items: Sequence[Any]) -> list[Any]:
    """The result for each item. `attempt` gives results or errors, and only the failed items are repeated."""
    results: dict[int, Any] = {}

    def attempt_the_rest() -> None:
        rest = [index for index in range(len(items)) if index not in results]
        outcomes = dict(zip(rest, attempt([items[index] for index in rest]), strict=True))
        results.update({index: got for index, got in outcomes.items() if not isinstance(got, BaseException)})
        if faults := [got for got in outcomes.values() if isinstance(got, BaseException)]:
            raise min(faults, key=may_pass)  # a lasting fault ends the attempts

    if items:
        patiently(attempt_the_rest)
    return [results[index] for index in range(len(items))]


def _parse(content: bytes | None) -> Any:
    try:
        return json.loads(content) if content else None
    except ValueError:
        return None
