"""Opening a file of radar totals."""

from collections.abc import Iterator
from contextlib import contextmanager

from velproj.readers.files import SourceFile
from velproj.readers.opened import OpenFile
from velproj.readers.radar.totals import GriddedTotals, ListedTotals
from velproj.readers.registry import read_as
from velproj.settings.radar import RadarSettings


@contextmanager
def open_totals(file: SourceFile, settings: RadarSettings) -> Iterator[GriddedTotals | ListedTotals]:
    """The totals in a file of any format."""
    with OpenFile(file, whole=True) as opened:
        yield read_as("radar", opened, settings)
