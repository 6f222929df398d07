"""The hourly levels and weather that the drag fits take.

Workers read the files in fixed calendar pieces, and keep each piece in the store until a file that reaches it
changes. Hourly values are small, so the planner joins the pieces and knows each fit by the values it takes.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from velproj.analysis.drag.planning import DAY, HOUR, calendar_start
from velproj.core.time_axis import TimeAxis
from velproj.engine.blocks import After, Block, Result, Wave
from velproj.engine.catalog import Catalog, Files
from velproj.engine.stage import Results
from velproj.engine.view import View
from velproj.store.store import Store

_PIECE_DAYS = 30

ReadPiece = Callable[[TimeAxis, list[Any]], np.ndarray]  # takes a piece's hours and its files


@dataclass
class Hourly:
    """Values on (hours, ...), NaN where missing, and the pieces of a group that they came from."""

    group: str
    hours: TimeAxis
    values: np.ndarray
    pieces: dict[str, TimeAxis] = field(default_factory=dict)
    #: False if a piece failed, or if a dry run only counted it.
    is_whole: bool = True

    def between(self, start: np.datetime64, end: np.datetime64) -> np.ndarray:
        """The values from start up to end."""
        return self.values[self.hours.steps(start, end)]

    def after(self, start: np.datetime64, end: np.datetime64) -> After:
        """What a block that takes the values from start up to end must wait for."""
        return After(
            self.group, [key for key, piece in self.pieces.items() if piece.start < end and piece.end > start]
        )

    def fill(
        self, view: View, catalog: Catalog, reach: np.timedelta64, read: ReadPiece, *needs: Any
    ) -> Generator[Wave, Results, None]:
        """Read the pieces whose files have changed, and take the values of all the pieces that have files."""
        hours, blocks = self.hours, []
        for start in np.arange(calendar_start(hours.start, _PIECE_DAYS), hours.end, _PIECE_DAYS * DAY):
            piece = TimeAxis(start, HOUR, 24 * _PIECE_DAYS)
            if files := catalog.between(piece.start - reach, piece.end + reach):
                self.pieces[key := f"hourly-{start.astype('datetime64[D]')}"] = piece
                blocks.append(
                    Block(key, partial(_keep, read, piece, files), (Files(files), *needs), writes=False)
                )
        yield Wave(blocks)
        for key, piece in self.pieces.items():
            if (kept := view.partial(key)) is None:
                self.is_whole = False
            else:
                self.between(piece.start, piece.end)[:] = kept["values"][piece.steps(hours.start, hours.end)]


def _keep(read: ReadPiece, piece: TimeAxis, files: list[Any], store: Store) -> Result:
    return Result(partial={"values": read(piece, files)})
