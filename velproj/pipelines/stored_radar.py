"""What the tide and EOF stages know of a group that the radar job has written."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.core.errors import StoreError
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis
from velproj.pipelines.blocks import Block
from velproj.pipelines.context import Context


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
    def find(cls, context: Context, group: str, names: tuple[str, str]) -> "StoredVector | None":
        """The layout as it is in the store, if it is there."""
        times = context.stored_times(group)
        if not times.size or not context.store.has(group, names[0]):
            return None
        step = times[1] - times[0] if times.size > 1 else np.timedelta64(3600, "s")
        node = context.store.manifest.nodes[f"{group}/{names[0]}"]
        sizes = dict(zip(node["dimension_names"][1:], node["shape"][1:], strict=True))
        grid = xr.Dataset(coords=context.store.read(group, ["lat", "lon"]).coords)
        tile_rows = context.store.chunk_sizes(group, names[0])[next(iter(sizes))]
        return cls(group, names, TimeAxis(times[0], step, times.size), grid, sizes, tile_rows)

    def content(self, context: Context, steps: slice) -> str:
        """Stands for the values at these steps, and for where and when they are."""
        span = self.axis.span(steps)
        return fingerprint(context.digest(self.group, *span), span, self.axis.step_seconds, self.grid)


def stored_current(context: Context, group: str) -> StoredVector | None:
    """The radar's current, for the stage that writes `group`. Only a dry run may come before the ingest."""
    current = StoredVector.find(context, "radar", ("u", "v"))
    if current is None and not context.dry_run:
        raise StoreError(f"{context.store}: there is no /radar for /{group}. Run the ingest stage first.")
    if current is None:
        context.run_blocks(group, [Block("all", "", lambda store: None)])
    return current
