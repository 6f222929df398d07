"""The length that a classic NetCDF file should have. The C library reads a missing end as zeros."""

import io
import math
from typing import IO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """A cursor in the header of the CDF-1, CDF-2 or CDF-5 format."""

    def __init__(self, stream: IO[bytes] | io.RawIOBase) -> None:
        self.stream = stream
        self.version = stream.read(4)[3]

    def number(self, width: int = 0) -> int:
        width = width or (8 if self.version == 5 else 4)
        data = self.stream.read(width)
        if len(data) < width:
            raise ValueError("the header is cut short")
        return int.from_bytes(data, "big")

    def skip(self, item_bytes: int = 1) -> None:
        self.stream.seek(_padded(self.number() * item_bytes), 1)

    def entries(self) -> range:
        self.number(4)
        count = self.number()
        if count > 1_000_000:
            raise ValueError("the header is damaged")
        return range(count)

    def type_bytes(self) -> int:
        size = _TYPE_BYTES.get(self.number(4))
        if size is None:
            raise ValueError("the header is damaged")
        return size

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(self.type_bytes())


def _padded(count: int) -> int:
    return count + -count % 4


def check_length(stream: IO[bytes] | io.RawIOBase) -> None:
    """Raise ValueError if the file ends before the data that its header promises."""
    header = _Header(stream)
    records = header.number()
    if records in (2**32 - 1, 2**64 - 1):  # written as a stream: the count follows from the length
        records = 0
    lengths = []
    for _ in header.entries():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    ends, record_variables = [0], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = header.type_bytes() * math.prod(length for length in shape if length)
        header.number()
        begin = header.number(4 if header.version == 1 else 8)
        if shape and shape[0] == 0:
            record_variables.append((begin, size))
        else:
            ends.append(begin + size)
    if records and record_variables:
        sizes = [size for _, size in record_variables]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [begin + (records - 1) * stride + size for begin, size in record_variables]
    length = stream.seek(0, 2)
    if length < max(ends):
        raise ValueError(f"it has {length} of its {max(ends)} bytes")
