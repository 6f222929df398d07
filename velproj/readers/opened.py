"""A file while its format is recognised and read. Each view of it is made once, when first asked for."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

import xarray as xr

from velproj.readers.files import SourceFile
from velproj.readers.netcdf import is_netcdf, is_small, open_netcdf
from velproj.readers.table import TextTable, peek_table
from velproj.readers.text import decode_head, decode_text

_START_BYTES = 32768


class OpenFile(ExitStack):
    """Use it in a `with` block, inside which a format may go on reading on demand.

    `span` is the period that is wanted; a format may leave other times unread. With `whole`, a small file
    is fetched in one request.
    """

    def __init__(self, file: SourceFile, span: Any = None, *, whole: bool = False) -> None:
        super().__init__()
        self.file, self.span = file, span
        self._content = file.read_bytes() if whole and is_small(file) else None

    @cached_property
    def start(self) -> bytes:
        """The first bytes, decompressed."""
        return self._content[:_START_BYTES] if self._content else self.file.peek(_START_BYTES)

    @cached_property
    def is_netcdf(self) -> bool:
        """Whether it opens as a dataset."""
        return self.file.is_dataset or is_netcdf(self.file, self.start)

    @cached_property
    def head(self) -> str:
        """The start as text; empty if the file is binary."""
        return "" if self.is_netcdf else decode_head(self.start)

    @cached_property
    def first_rows(self) -> TextTable | None:
        """The start as a table; None if it is not one."""
        return peek_table(self.file) if self.head else None

    @cached_property
    def content(self) -> bytes:
        """All the bytes, decompressed."""
        return self._content or self.file.read_bytes()

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The variables, as `open_netcdf` gives them."""
        return self.enter_context(open_netcdf(self.file, self._content))

    def text(self, encoding: str | None = None) -> str:
        """All the text."""
        return decode_text(self.content, self.file, encoding)


def is_dataset(opened: OpenFile) -> bool:
    """The `matches` of a format that takes any NetCDF or Zarr."""
    return opened.is_netcdf


def is_plain(opened: OpenFile) -> bool:
    """The `matches` of the format that takes what no other does, as a table."""
    return not opened.is_netcdf
