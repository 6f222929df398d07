"""What a stage knows of a group on the radar's grid and times."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.time_axis import TimeAxis, usual_step
from velproj.engine.blocks import StoredSpan
from velproj.engine.view import View


@dataclass(frozen=True)
class StoredVector:
    """Two variables of a group, on (time, row, column)."""

    group: str
    names: tuple[str, str]
    axis: TimeAxis
    grid: xr.Dataset  # coordinates only
    sizes: dict[str, int]  # of the grid
    tile_rows: int

    @classmethod
    def find(cls, view: View, group: str, names: tuple[str, str]) -> "StoredVector":
        """The variables as they lie in the store."""
        times = view.stored_times(group)
        step = np.timedelta64(int(usual_step(times)) or 3600, "s")
        node = view.store.manifest.nodes[f"{group}/{names[0]}"]
        sizes = dict(zip(node["dimension_names"][1:], node["shape"][1:], strict=True))
        grid = xr.Dataset(coords=view.store.read(group, ["lat", "lon"]).coords)
        tile_rows = view.store.chunk_sizes(group, names[0])[next(iter(sizes))]
        return cls(group, names, TimeAxis(times[0], step, times.size), grid, sizes, tile_rows)

    def needs(self, steps: slice) -> tuple[Any, ...]:
        """The needs of a block that reads these steps: their values, and where and when they are."""
        span = self.axis.span(steps)
        return StoredSpan([self.group], span), span, self.axis.step_seconds, self.grid
