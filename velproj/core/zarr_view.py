"""A read-only Zarr store over two plain functions, so that Zarr shares their retries and messages."""

import asyncio
import functools
import os
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

_AT_ONCE = 32


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork does not inherit threads."""
    return ThreadPoolExecutor(_AT_ONCE, "velproj-zarr")


async def _in_thread(action: Callable[..., Any], *arguments: Any) -> Any:
    return await asyncio.get_running_loop().run_in_executor(_threads(os.getpid()), action, *arguments)


class ZarrView(Store):
    """Unlike Zarr's own store over fsspec, it opens no network session that nothing closes.

    Args:
        url: the place, which tells one store from another.
        read: the bytes of a key from a start to an end, or None if it is absent. A negative start counts
            from the end.
        names: the names directly in a folder.
    """

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(
        self,
        url: str,
        read: Callable[[str, int | None, int | None], bytes | None],
        names: Callable[[str], list[str]],
    ) -> None:
        super().__init__(read_only=True)
        self._url, self._read, self._names = url, read, names

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and other._url == self._url

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """The object's bytes in the range."""
        start = end = None
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
        elif isinstance(byte_range, OffsetByteRequest):
            start = byte_range.offset
        elif isinstance(byte_range, SuffixByteRequest):
            start = -byte_range.suffix
        content = await _in_thread(self._read, key, start, end)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        """The bytes in each range."""
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        """Whether there is such an object."""
        return await _in_thread(self._read, key, None, None) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """The names directly in a folder."""
        for name in await _in_thread(self._names, prefix.strip("/")):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        """The keys at any depth in a folder."""
        async for name in self.list_dir(prefix):
            key, is_folder = f"{prefix.strip('/')}/{name}".lstrip("/"), False
            async for inner in self.list_prefix(key):
                is_folder = True
                yield inner
            if not is_folder:
                yield key

    def list(self) -> AsyncIterator[str]:
        """All keys."""
        return self.list_prefix("")

    async def set(self, key: str, value: Buffer) -> None:
        """Refused."""
        self._check_writable()

    async def delete(self, key: str) -> None:
        """Refused."""
        self._check_writable()
