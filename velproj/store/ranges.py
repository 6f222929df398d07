"""Reading parts of shards from a web server that ignores byte ranges, as `python -m http.server` does."""

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, WrapperStore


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
        if reply is None:
            return None
        if isinstance(byte_range, SuffixByteRequest):
            return reply[max(len(reply) - byte_range.suffix, 0) :]
        if isinstance(byte_range, RangeByteRequest) and len(reply) > byte_range.end - byte_range.start:
            return reply[byte_range.start : byte_range.end]
        return reply
