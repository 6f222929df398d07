"""How the turbulent method's work and arrays are cut up: windows of the calendar, and tiles of the grid.

A shard holds one tile for a few days at most. Shards count from the start of the axis and windows from that
of the calendar, so a shard may straddle two windows. Such a shard is a seam.
"""

import itertools
import math
from dataclasses import dataclass

import xarray as xr

from velproj.analysis.projection.turbulent.pieces import (
    HALO_CELLS,
    MOST_SAMPLES,
    WINDOW_DAYS,
    Extent,
    span_steps,
    windows,
)
from velproj.core.reduction import stretches_of
from velproj.core.time_axis import TimeAxis, to_seconds
from velproj.stages.parts.tiling import Tiling
from velproj.store.layout import Layout

Tile = dict[str, Extent]  # by the grid's dimensions

_DAY = 86400
_LEVEL_COST = 0.2  # the memory that each sigma level adds, as a share of that without any
_LEAST_SIDE = 2 * HALO_CELLS
_SHARD_HOURS = (120, 96, 48, 24, 12, 6, 3, 2, 1)  # each divides a window
_MAP_SAMPLES = 2_500_000  # in a shard's time on the whole grid, which the surface fit and climatology hold
_TINY_SAMPLES = 50_000  # up to so many, a seam costs less than more shards would


@dataclass(frozen=True)
class WindowTiling:
    """The shape of a shard and of a chunk. They do not depend on the length of the record, which grows."""

    axis: TimeAxis
    sizes: dict[str, int]  # of the grid
    shard_steps: int
    tile_sizes: dict[str, int]
    chunk_sizes: dict[str, int]

    @classmethod
    def choose(cls, tiling: Tiling, levels: int, block_hours: int | None) -> "WindowTiling":
        """Tiles that are each solved as one piece, with so many sigma levels."""
        axis, sizes = tiling.axis, dict(zip(tiling.grid.dims, tiling.grid.shape, strict=True))
        cells = int(MOST_SAMPLES / span_steps(axis.step_seconds) / (1 + _LEVEL_COST * levels))
        side = max(math.isqrt(cells) - 2 * HALO_CELLS, _LEAST_SIDE)
        cuts = {dim: _cut(sizes[dim], side, chunk) for dim, chunk in tiling.chunk_sizes().items()}
        tiles, chunks = ({dim: cut[at] for dim, cut in cuts.items()} for at in (0, 1))
        return cls(axis, sizes, _shard_steps(axis, math.prod(sizes.values()), block_hours), tiles, chunks)

    def layout(self, template: xr.Dataset) -> Layout:
        """The layout of a group that is cut up so."""
        time = {"time": self.shard_steps}
        return Layout(template, time | self.chunk_sizes, time | self.tile_sizes)

    def windows(self) -> list[Extent]:
        """The windows. Those that are solved from the record's first span are taken as one."""
        found = windows(to_seconds(self.axis.start), self.axis.step_seconds, self.axis.size)
        first = [window for window in found if window.read == found[0].read]
        return [Extent(first[0].read, slice(0, first[-1].keep.stop)), *found[len(first) :]]

    def tiles(self) -> list[Tile]:
        """Every tile, with its halo."""
        along = [
            [Extent.around(own, HALO_CELLS, size) for own in stretches_of(self.tile_sizes[dim], size)]
            for dim, size in self.sizes.items()
        ]
        return [dict(zip(self.sizes, extents, strict=True)) for extents in itertools.product(*along)]

    def whole_shards(self, steps: slice) -> slice:
        """Those of the steps whose shards hold no others."""
        first = min(-(-steps.start // self.shard_steps) * self.shard_steps, steps.stop)
        stop = steps.stop if steps.stop == self.axis.size else steps.stop - steps.stop % self.shard_steps
        return slice(first, max(first, stop))


def _cut(size: int, side: int, most_chunk: int) -> tuple[int, int]:
    """The length of nearly equal tiles of at most `side` cells, and of the chunks that fill one."""
    if size <= side + 2 * HALO_CELLS:  # a single tile needs no halo
        return size, most_chunk
    count = math.ceil(size / side)
    while True:
        chunks = math.ceil(size / count / most_chunk)
        chunk = math.ceil(size / count / chunks)
        if chunk * chunks <= side:
            return chunk * chunks, chunk
        count += 1


def _shard_steps(axis: TimeAxis, cells: int, block_hours: int | None) -> int:
    """The longest shard that fits in memory. One of over a day must make no seams, unless it is tiny."""
    step, window = axis.step_seconds, WINDOW_DAYS * _DAY
    to_next_window = math.ceil(-to_seconds(axis.start) % window / step)
    for hours in _SHARD_HOURS:
        steps = max(1, hours * 3600 // step)
        is_seamless = window % (steps * step) == 0 and to_next_window % steps == 0
        fits = hours <= (block_hours or hours) and steps * cells <= _MAP_SAMPLES
        if fits and (hours <= 24 or is_seamless or steps * cells <= _TINY_SAMPLES):
            break
    return steps
