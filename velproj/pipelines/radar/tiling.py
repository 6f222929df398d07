"""How the radar job's arrays are cut up: a shard for each block of time, and tiles of the grid within it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from velproj.core.time_axis import TimeAxis
from velproj.readers.radar import RadarGrid
from velproj.store.arrays import placeholder

_BLOCK_SAMPLES = 1_500_000  # with some thirty arrays in hand, a few hundred MB a worker
_BLOCK_HOURS = (168, 96, 48, 24, 12, 6)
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
        return cls(axis, grid, max(1, block_hours * 3600 // axis.step_seconds))

    @property
    def chunks(self) -> dict[str, int]:
        """What a reader fetches at the least."""
        smallest, largest = _TILE_RANGE
        tiles = [min(max(-(-size // _TILES_ACROSS), smallest), largest, size) for size in self.grid.shape]
        return self.shards | dict(zip(self.grid.dims, tiles, strict=True))

    @property
    def shards(self) -> dict[str, int]:
        """What a block writes as one object."""
        return {"time": self.block_steps}

    def blocks(self) -> list[slice]:
        """The positions in time of each block."""
        return list(self.axis.blocks(self.block_steps))

    def template(
        self, variables: Mapping[str, tuple[Any, DTypeLike]], coords: Mapping | None = None
    ) -> xr.Dataset:
        """A group on this axis and grid, whose variables have the given dimensions and types."""
        ds = xr.Dataset(coords={"time": self.axis.values, **self.grid.coords(), **(coords or {})})
        return ds.assign(
            {name: placeholder(ds.sizes, dims, dtype) for name, (dims, dtype) in variables.items()}
        )

    def field_template(self, names: list[str]) -> xr.Dataset:
        """A group of float32 maps."""
        return self.template(dict.fromkeys(names, (("time", *self.grid.dims), "float32")))
