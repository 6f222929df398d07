"""Reading and writing regions of many arrays at once, so that a bucket's latency is paid once."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from velproj.core.errors import StoreError
from velproj.store.chunk_keys import chunk_key
from velproj.store.manifest import Node
from velproj.store.objects import Objects
from velproj.store.shards import ArrayCodec, Piece, Region, pieces

_BATCH_BYTES = 64 * 2**20  # of values in flight, besides the arrays themselves


@dataclass(frozen=True)
class _Read:
    """What is wanted of one object."""

    key: str
    codec: ArrayCodec
    region: Region
    into: np.ndarray


def read_regions(
    objects: Objects, requests: Mapping[str, tuple[Node, Sequence[slice]]]
) -> dict[str, np.ndarray]:
    """For each array's path, the stored values in a slice of each dimension."""
    arrays, strides, batch, size = {}, {}, [], 0
    for path, (node, slices) in requests.items():
        codec = ArrayCodec(objects.url, path, node)
        spans = [range(length)[span] for span, length in zip(slices, codec.shape, strict=True)]
        region = tuple(slice(span.start, max(span.start, span.stop)) for span in spans)
        strides[path] = tuple(slice(None, None, span.step) for span in spans)
        arrays[path] = np.empty([span.stop - span.start for span in region], codec.dtype)
        for piece in pieces(region, codec.unit):
            batch.append(
                _Read(_key(path, node, piece), codec, piece.in_cell, _view(arrays[path], piece.in_region))
            )
            size += codec.fetched_bytes(piece.in_cell)  # for a tile of a wide grid, far more than is kept
            if size > _BATCH_BYTES:
                _fetch(objects, batch)
                batch, size = [], 0
    _fetch(objects, batch)
    return {path: _view(values, strides[path]) for path, values in arrays.items()}


def write_regions(objects: Objects, writes: Mapping[str, tuple[Node, Sequence[int], np.ndarray]]) -> None:
    """For each array's path, write values from a position on. They fill whole objects, or end the array."""
    planned = []
    for path, (node, starts, values) in writes.items():
        codec = ArrayCodec(objects.url, path, node)
        region = tuple(slice(start, start + size) for start, size in zip(starts, values.shape, strict=True))
        for span, unit, size in zip(region, codec.unit, codec.shape, strict=True):
            if span.start % unit or span.stop > size or (span.stop % unit and span.stop != size):
                raise ValueError(f"/{path}: {span} does not cover whole chunks of {unit} in {size}")
        planned += [
            (_key(path, node, piece), codec, _view(values, piece.in_region))
            for piece in pieces(region, codec.unit)
        ]
    objects.put_many((key, codec.encode(values)) for key, codec, values in planned)


def _view(values: np.ndarray, region: Region) -> np.ndarray:
    return values[region] if region else values  # indexing an array of no dimensions would copy it


def _key(path: str, node: Node, piece: Piece) -> str:
    return f"{path}/{chunk_key(node, piece.cell)}"


def _fetch(objects: Objects, reads: list[_Read]) -> None:
    """One request for an object that is mostly wanted; else one for the index and one for the chunks."""
    whole = [read.codec.covers_most(read.region) for read in reads]
    replies = objects.get_ranges(
        [
            (read.key, None if is_whole else -read.codec.index_bytes, None)
            for read, is_whole in zip(reads, whole, strict=True)
        ]
    )
    indexed = []
    for read, is_whole, reply in zip(reads, whole, replies, strict=True):
        with _naming_damage(objects, read.key):
            if reply is not None and is_whole:
                read.codec.decode(reply, read.region, read.into)
            elif reply is not None and (extent := read.codec.extent(reply, read.region))[1]:
                indexed.append((read, reply, extent))
            else:
                read.into[...] = read.codec.fill
    replies = objects.get_ranges([(read.key, *extent) for read, _, extent in indexed])
    for (read, tail, _), reply in zip(indexed, replies, strict=True):
        with _naming_damage(objects, read.key):
            read.codec.decode(reply or b"", read.region, read.into, tail)


@contextlib.contextmanager
def _naming_damage(objects: Objects, key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, RuntimeError) as error:
        raise StoreError(
            f"{objects.url}: {key} is damaged, or was being rewritten ({error}). "
            "Try again; if it stays so, restore the file or compute the store afresh."
        ) from error
