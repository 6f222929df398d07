"""The bytes of an array's objects, as the Zarr 3 specification lays them out.

A block reads and writes whole shards of many small chunks. Zarr's own pipeline spends several times longer on
each chunk than the compressor does, and makes a request for each; here a shard is one pass and one request.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import google_crc32c
import numcodecs
import numpy as np

from velproj.core.errors import StoreError
from velproj.store.manifest import Node

Shape = tuple[int, ...]
Region = tuple[slice, ...]  # each with a start and a stop inside the array

_ABSENT = 2**64 - 1  # a shard's index holds this for a chunk of nothing but the fill value
_CHECKSUM_BYTES = 4
_SHUFFLES = {"noshuffle": 0, "shuffle": 1, "bitshuffle": 2}

numcodecs.blosc.use_threads = False  # Dask gives the parallelism


class Piece(NamedTuple):
    """The part of a region that lies in one cell of a grid."""

    cell: Shape
    #: Where the part lies in the region, and where in the cell.
    in_region: Region
    in_cell: Region


def pieces(region: Region, unit: Shape) -> Iterator[Piece]:
    """Cut a region along a grid whose cells have the shape `unit`."""
    along = []
    for span, length in zip(region, unit, strict=True):
        cells = range(span.start // length, -(-span.stop // length) if span.stop > span.start else 0)
        parts = [(max(span.start, cell * length), min(span.stop, (cell + 1) * length)) for cell in cells]
        in_region = [slice(low - span.start, high - span.start) for low, high in parts]
        in_cell = [slice(low % length, low % length + high - low) for low, high in parts]
        along.append((cells, in_region, in_cell))
    return map(Piece, *(itertools.product(*(lists[field] for lists in along)) for field in range(3)))


class ArrayCodec:
    """Turns the values of an array's objects into bytes and back. An object is a shard, or else a chunk."""

    def __init__(self, url: str, path: str, node: Node) -> None:
        self.shape: Shape = tuple(node["shape"])
        #: The shape of what one object holds.
        self.unit: Shape = tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
        self.is_sharded = [codec["name"] for codec in node["codecs"]] == ["sharding_indexed"]
        inner: Node = (
            node["codecs"][0]["configuration"] if self.is_sharded else node | {"chunk_shape": self.unit}
        )
        if [codec["name"] for codec in inner["codecs"]] not in (["bytes", "blosc"], ["vlen-utf8", "blosc"]):
            raise StoreError(
                f"{url}: /{path} was compressed anew by another program. "
                "xarray opens this copy; give velproj the store that it wrote."
            )
        self.chunk: Shape = tuple(inner["chunk_shape"])
        self._is_text = node["data_type"] == "string"
        self.dtype: Any = (
            np.dtypes.StringDType() if self._is_text else np.dtype(node["data_type"]).newbyteorder("<")
        )
        self.fill: Any = self.dtype.type(node["fill_value"])
        blosc = inner["codecs"][1]["configuration"]
        self._blosc = numcodecs.Blosc(blosc["cname"], blosc["clevel"], _SHUFFLES[blosc["shuffle"]])
        self._chunks_across = tuple(unit // chunk for unit, chunk in zip(self.unit, self.chunk, strict=True))
        #: The length of the index that ends a shard.
        self.index_bytes = 16 * math.prod(self._chunks_across) + _CHECKSUM_BYTES

    def encode(self, values: np.ndarray) -> bytes:
        """An object, from the values in its leading corner."""
        if not self.is_sharded:
            return self._encode_chunk(values)
        index = np.full((*self._chunks_across, 2), _ABSENT, "<u8")
        parts, offset = [], 0
        for piece in pieces(tuple(slice(0, size) for size in values.shape), self.chunk):
            chunk = values[piece.in_region]
            if not self._is_empty(chunk):
                parts.append(self._encode_chunk(chunk))
                index[piece.cell] = offset, len(parts[-1])
                offset += len(parts[-1])
        return b"".join([*parts, index.tobytes(), _checksum(index.tobytes())])

    def covers_most(self, region: Region) -> bool:
        """Whether a region of an object needs so much of it that one request for the whole is best."""
        touched = math.prod(
            -(-span.stop // chunk) - span.start // chunk
            for span, chunk in zip(region, self.chunk, strict=True)
        )
        return 2 * touched > math.prod(self._chunks_across)

    def fetched_bytes(self, region: Region) -> int:
        """The size, before compression, of the chunks from a region's first to its last."""
        first = last = 0
        for span, chunk, across in zip(region, self.chunk, self._chunks_across, strict=True):
            first, last = first * across + span.start // chunk, last * across + (span.stop - 1) // chunk
        return (last - first + 1) * math.prod(self.chunk) * self.dtype.itemsize

    def extent(self, tail: bytes, region: Region) -> tuple[int, int]:
        """The range of a shard's bytes that holds a region, from bytes that end in the shard's index."""
        index = self._index(tail)
        found = [index[piece.cell].tolist() for piece in pieces(region, self.chunk)]
        spans = [(offset, offset + length) for offset, length in found if offset != _ABSENT]
        return (min(spans)[0], max(spans)[1]) if spans else (0, 0)

    def decode(self, content: bytes, region: Region, into: np.ndarray, tail: bytes | None = None) -> None:
        """Put a region of an object into an array.

        `content` is the whole object or, if the `tail` with the index is given apart, the region's `extent`.
        """
        if not self.is_sharded:
            into[...] = self._decode_chunk(content)[region]
            return
        index, view = self._index(tail or content), memoryview(content)
        skipped = self.extent(tail, region)[0] if tail else 0
        for piece in pieces(region, self.chunk):
            offset, length = index[piece.cell].tolist()
            if offset == _ABSENT:
                into[piece.in_region] = self.fill
            else:
                chunk = self._decode_chunk(view[offset - skipped : offset - skipped + length])
                into[piece.in_region] = chunk[piece.in_cell]

    def _is_empty(self, chunk: np.ndarray) -> bool:
        def is_fill(values: np.ndarray) -> bool:
            return bool((np.isnan(values) if self.dtype.kind == "f" else values == self.fill).all())

        return is_fill(chunk[:1]) and is_fill(chunk)  # the first step mostly settles it

    def _encode_chunk(self, values: np.ndarray) -> bytes:
        chunk = (
            np.empty(self.chunk, self.dtype)
            if values.shape == self.chunk
            else np.full(self.chunk, self.fill, self.dtype)
        )
        chunk[tuple(map(slice, values.shape))] = values
        flat = chunk.reshape(-1)
        return self._blosc.encode(numcodecs.VLenUTF8().encode(flat.astype(object)) if self._is_text else flat)

    def _decode_chunk(self, content: bytes | memoryview) -> np.ndarray:
        # Blosc trusts the length in its header, and would read past the end of a file that was cut short.
        if len(content) < 16 or int.from_bytes(content[12:16], "little") != len(content):
            raise ValueError("a chunk has the wrong length")
        plain = self._blosc.decode(content)
        flat = numcodecs.VLenUTF8().decode(plain) if self._is_text else np.frombuffer(plain, self.dtype)
        return flat.reshape(self.chunk)

    def _index(self, tail: bytes) -> np.ndarray:
        entries, checksum = tail[-self.index_bytes : -_CHECKSUM_BYTES], tail[-_CHECKSUM_BYTES:]
        if _checksum(entries) != checksum:
            raise ValueError("the shard's index fails its checksum")
        return np.frombuffer(entries, "<u8").reshape(*self._chunks_across, 2)


def _checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(_CHECKSUM_BYTES, "little")
