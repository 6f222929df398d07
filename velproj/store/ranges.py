"""Reading parts of shards from a web server that ignores byte ranges, as `python -m http.server` does."""

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, WrapperStore


def cut_to_range(reply: bytes, start: int | None, end: int | None) -> bytes:
    """The asked bytes, from a reply that holds them or the whole object. A negative start is a suffix."""
    if start is None:
        return reply
    if end is None:
        return reply[start:] if start < 0 else reply
    return reply[start:end] if len(reply) > end - start else reply


class RangeCheckingStore(WrapperStore[FsspecStore]):
    """Cuts the asked range out of a reply that holds the whole object."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """The object's bytes in the range."""
        if isinstance(byte_range, OffsetByteRequest):  # the reply's length could not tell part from whole
            whole = await self._store.get(key, prototype)
            return None if whole is None else whole[byte_range.offset :]
        reply = await self._store.get(key, prototype, byte_range)
        if reply is not None and isinstance(byte_range, SuffixByteRequest):
            return prototype.buffer.from_bytes(cut_to_range(reply.to_bytes(), -byte_range.suffix, None))
        if reply is not None and isinstance(byte_range, RangeByteRequest):
            return prototype.buffer.from_bytes(
                cut_to_range(reply.to_bytes(), byte_range.start, byte_range.end)
            )
        return reply
