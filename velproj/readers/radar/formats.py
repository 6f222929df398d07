"""Recognising a radar format by its content, and opening it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from velproj.core.errors import InputError
from velproj.readers.files import SourceFile
from velproj.readers.netcdf import is_netcdf, is_small, open_netcdf
from velproj.readers.radar.cf import holds_totals, read_cf
from velproj.readers.radar.codar import is_codar, read_codar
from velproj.readers.radar.hfrprogs import is_matlab, read_hfrprogs
from velproj.readers.radar.table import is_totals_table, read_totals_table
from velproj.readers.radar.totals import GriddedTotals, ListedTotals
from velproj.readers.radar.wera import is_wera, read_wera
from velproj.readers.replies import refuse_error_page
from velproj.readers.table import peek_table
from velproj.readers.text import decode_text, peek_text
from velproj.settings.radar import RadarSettings


def recognises(file: SourceFile) -> bool:
    """Whether the file holds radar totals."""
    if is_netcdf(file):
        with open_netcdf(file) as ds:
            return holds_totals(ds)
    head = peek_text(file)
    return is_matlab(file.peek(128)) or is_codar(head) or is_wera(head) or is_totals_table(peek_table(file))


@contextmanager
def open_totals(file: SourceFile, settings: RadarSettings) -> Iterator[GriddedTotals | ListedTotals]:
    """The totals in a file of any format."""
    content = file.read_bytes() if is_small(file) else None
    if is_netcdf(file, content):
        with open_netcdf(file, content) as ds:
            yield read_cf(ds, file, settings, "Zarr" if file.is_zarr else "NetCDF")
        return
    content = content or file.read_bytes()
    if is_matlab(content):
        yield read_hfrprogs(content, file, settings)
        return
    text = decode_text(content, file, settings.encoding)
    head = text[:8192]
    if is_codar(head):
        yield read_codar(text, file, settings)
    elif is_wera(head):
        yield read_wera(text, file, settings)
    elif settings.columns or re.search(r"(?is)\A(?=.*\blat)(?=.*\blon)(?!\s*<)", head):
        yield read_totals_table(text, file, settings)
    else:
        refuse_error_page(head, file)
        raise InputError(
            f"{file}: is not radar totals in a known format (NetCDF, Zarr, CODAR, WERA, HFRProgs, or a table "
            f"of time, lat, lon, u and v); it begins with {head.strip()[:40]!r}. Leave it out, or name a "
            "table's columns in [radar] columns."
        )
