"""Choosing the fsspec file system for an address, and evening out how they differ."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import fsspec

from velproj.core.transport import ABSENT, patiently

Item = TypeVar("Item")
Value = TypeVar("Value")

#: Object stores: an upload appears whole or not at all, and a whole tree is listed at once.
BUCKETS = frozenset({"s3", "s3a", "gs", "gcs", "az", "abfs", "abfss"})
_WITH_SUFFIX_RANGES = {"file", "memory", "http", "s3", "gcs"}
_AT_ONCE = 8


def is_web(url: str) -> bool:
    """Whether the address is that of a web server."""
    return url.startswith(("http://", "https://"))


def locate(url: str, options: Mapping[str, Any]) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system, and the path within it."""
    if not is_web(url):
        return fsspec.url_to_fs(url, **options)
    from velproj.core.web import WebFileSystem  # aiohttp is slow to import

    scheme = url.partition(":")[0]  # fsspec also takes options in a table named for the scheme
    others = {name: value for name, value in options.items() if name != scheme}
    return WebFileSystem(**{**others, **options.get(scheme, {})}), url


def protocols_of(filesystem: fsspec.AbstractFileSystem) -> set[str]:
    """The schemes that a file system serves."""
    return {filesystem.protocol} if isinstance(filesystem.protocol, str) else set(filesystem.protocol)


def ask_each(
    filesystem: fsspec.AbstractFileSystem, ask: Callable[[Item], Value], items: Sequence[Item]
) -> list[Value]:
    """The answer for each item. A server is asked for several at once."""
    if len(items) < 2 or not filesystem.async_impl:
        return [ask(item) for item in items]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(ask, items))


def exists(filesystem: fsspec.AbstractFileSystem, path: str) -> bool:
    """Whether anything is at the path. A failure to find out is raised, and not taken for a no."""
    if is_web(path):
        return patiently(partial(filesystem.exists, path))
    try:
        patiently(partial(filesystem.info, path))
    except ABSENT:
        return False
    return True


def has_suffix_ranges(filesystem: fsspec.AbstractFileSystem) -> bool:
    """Whether the last bytes of a file can be asked for without knowing its size. On Azure they cannot."""
    return bool(protocols_of(filesystem) & _WITH_SUFFIX_RANGES)


def read_part(filesystem: fsspec.AbstractFileSystem, path: str, start: int | None, end: int | None) -> bytes:
    """The bytes in a range, in one attempt. A negative start counts from the end."""
    if start is not None and start < 0 and not has_suffix_ranges(filesystem):
        end = filesystem.size(path)
        start = max(0, end + start)
    return filesystem.cat_file(path, start=start, end=end)
