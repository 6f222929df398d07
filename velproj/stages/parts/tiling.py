"""How the radar job's arrays are cut up: a shard for each block of time, and tiles of the grid within it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_positions
from velproj.core.time_axis import TimeAxis
from velproj.engine.templates import with_placeholders
from velproj.readers.radar import RadarGrid
from velproj.store.layout import Layout

_BLOCK_SAMPLES = 1_500_000  # with some thirty arrays in hand, a few hundred MB a worker
_BLOCK_HOURS = (168, 96, 48, 24, 12, 6)
_SERIES_HOURS = (360 * 24, 120 * 24, 40 * 24, 20 * 24)  # a new day recomputes a year at most
_SERIES_SAMPLES = 200_000
_TILES_ACROSS = 5  # so a series at one point reads about 4% of a variable
_TILE_RANGE = (8, 32)


@dataclass(frozen=True)
class Tiling:
    """The time axis and the grid of the radar job, with the length of a block in steps."""

    axis: TimeAxis
    grid: RadarGrid
    block_steps: int

    @classmethod
    def choose(cls, axis: TimeAxis, grid: RadarGrid, block_hours: int | None) -> "Tiling":
        """Blocks of the given length, or else the longest that suit the grid."""
        if block_hours is None:
            samples_an_hour = grid.shape[0] * grid.shape[1] * 3600 / axis.step_seconds
            fitting = (hours for hours in _BLOCK_HOURS if hours * samples_an_hour <= _BLOCK_SAMPLES)
            block_hours = next(fitting, _BLOCK_HOURS[-1])
            if grid.is_series:
                longer = (hours for hours in _SERIES_HOURS if hours * samples_an_hour <= _SERIES_SAMPLES)
                block_hours = next(longer, block_hours)
        return cls(axis, grid, max(1, block_hours * 3600 // axis.step_seconds))

    @property
    def coords(self) -> dict[str, Any]:
        """The times and the grid."""
        return {"time": self.axis.values, **self.grid.coords()}

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and the longitude of every cell."""
        return grid_positions(xr.Dataset(coords=self.grid.coords()))

    def blocks(self) -> list[slice]:
        """The positions in time of each block."""
        return self.axis.blocks(self.block_steps)

    def chunk_sizes(self) -> dict[str, int]:
        """The part of the grid that a reader fetches at the least."""
        smallest, largest = _TILE_RANGE
        tiles = [min(max(-(-size // _TILES_ACROSS), smallest), largest, size) for size in self.grid.shape]
        return dict(zip(self.grid.dims, tiles, strict=True))

    def layout(self, template: xr.Dataset) -> Layout:
        """A block writes a shard as one object."""
        shards = {"time": self.block_steps}
        return Layout(template, shards | self.chunk_sizes(), shards)

    def layout_of_maps(self, names: list[str]) -> Layout:
        """That of a group of float32 maps."""
        maps = dict.fromkeys(names, (("time", *self.grid.dims), "float32"))
        return self.layout(with_placeholders(xr.Dataset(coords=self.coords), maps))
