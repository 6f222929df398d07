"""The two waves of the turbulent method.

The first solves each window on each tile that has shallow water. A block writes the shards that lie within
its window, and keeps its part of any seam as a partial result. The second has a block for each shard's time
on the whole grid. It joins the seams, flags the other tiles, and fits the sea surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from velproj.analysis.projection import output_names
from velproj.analysis.projection.turbulent.pieces import Extent
from velproj.analysis.surface import fit_surface_with
from velproj.core.flags import ProjectionStatus
from velproj.engine.blocks import Block, Partials, Result, StoredSpan, Wave
from velproj.engine.stage import Plan
from velproj.stages.parts.projecting import (
    GROUP,
    INPUTS,
    Solver,
    count_samples,
    is_shallow,
    read_inputs,
    read_profiles,
)
from velproj.stages.parts.window_tiling import Tile, WindowTiling
from velproj.store.records import require_partial
from velproj.store.store import Store

_SLOPES = ["slope_x", "slope_y", "slope_x_input_error", "slope_y_input_error"]


@dataclass(frozen=True)
class WindowBlocks:
    """The blocks of one run."""

    solve: Solver
    tiling: WindowTiling
    is_stratified: bool

    def waves(self, depth: np.ndarray) -> Plan:
        """Both waves, for a grid of these depths."""
        tiling, axis, settings = self.tiling, self.tiling.axis, self.solve.projection
        wet = [tile for tile in tiling.tiles() if is_shallow(depth[_cells(tile)], settings).any()]
        groups, windows = [*INPUTS, *["stratification"] * self.is_stratified], tiling.windows()

        blocks = []
        for window in windows:
            span = axis.span(window.keep)
            stored = StoredSpan(groups, axis.span(window.read), required=span)
            shared = stored, window, tiling.whole_shards(window.keep), settings.measurement_depth
            for tile in wet:
                run = partial(self._solve_tile, window, tile)
                needs = *shared, tile, depth[tuple(extent.read for extent in tile.values())]
                blocks.append(Block(self._key(window, tile), run, needs, span, is_interim=True))
        yield Wave(blocks)

        blocks = []
        for steps in axis.blocks(tiling.shard_steps):
            own = [item for item in windows if item.keep.start < steps.stop and steps.start < item.keep.stop]
            solved = Partials([self._key(window, tile) for window in own for tile in wet])
            run = partial(self._finish_maps, steps, own)
            blocks.append(Block(axis.key(steps), run, (solved, steps), axis.span(steps)))
        yield Wave(blocks)

    def _key(self, window: Extent, tile: Tile) -> str:
        row, column = _starts(tile).values()
        return f"{self.tiling.axis.key(window.keep)}-tile-{row}-{column}"

    def _solve_tile(self, window: Extent, tile: Tile, store: Store) -> Result:
        region = {dim: extent.read for dim, extent in tile.items()}
        inputs = read_inputs(store, time=window.read, **region)
        inputs["depth"] = store.read(GROUP, ["depth"], **region)["depth"].variable
        if self.is_stratified:
            inputs = inputs.assign(read_profiles(store, self.tiling.axis, inputs["time"].values, **region))
        inner = {dim: extent.inner for dim, extent in tile.items()}
        results = self.solve.project(inputs, window.inner).isel(inner)

        keep, whole = window.keep, self.tiling.whole_shards(window.keep)
        if whole.start < whole.stop:
            own = results.isel(time=slice(whole.start - keep.start, whole.stop - keep.start))
            store.write(GROUP, own, time=whole.start, **_starts(tile))
        ragged = np.r_[keep.start : whole.start, whole.stop : keep.stop]
        if not ragged.size:
            return Result()
        # Partial results are not compressed, so the cells that can have no result are left out.
        shallow = is_shallow(inputs["depth"].isel(inner).values, self.solve.projection)
        ends = {str(name): item.values[ragged - keep.start][..., shallow] for name, item in results.items()}
        return Result(partial={name: values.ravel() for name, values in ends.items()} | {"@steps": ragged})

    def _finish_maps(self, steps: slice, windows: Sequence[Extent], store: Store) -> Result:
        settings, depth = self.solve.projection, store.read(GROUP, ["depth"])["depth"].variable
        for tile in self.tiling.tiles():
            own = depth.values[_cells(tile)]
            if not is_shallow(own, settings).any():
                status = self._unprojected(store, "status", steps, own)
                store.write_arrays(GROUP, {"status": status}, {"time": steps.start, **_starts(tile)})
            elif len(windows) > 1:
                self._join_seam(store, steps, windows, tile, own)

        maps = store.read(GROUP, [*_SLOPES, "status"], time=steps)
        store.write(GROUP, fit_surface_with(maps, self.solve.surface), time=steps.start)
        inputs = store.read("radar", ["u"], time=steps).assign(
            stress_x=store.read("wind", ["stress_x"], time=steps)["stress_x"].variable, depth=depth
        )
        return Result(count_samples(inputs, maps["status"].values, settings))

    def _join_seam(
        self, store: Store, steps: slice, windows: Sequence[Extent], tile: Tile, depth: np.ndarray
    ) -> None:
        settings = self.solve.projection
        seam = {name: self._unprojected(store, name, steps, depth) for name in output_names(settings)}
        shallow = is_shallow(depth, settings)
        for window in windows:
            ends = require_partial(store.objects, GROUP, self._key(window, tile))
            ragged = ends["@steps"]
            rows = np.flatnonzero((ragged >= steps.start) & (ragged < steps.stop))
            times = slice(ragged[rows[0]] - steps.start, ragged[rows[-1]] - steps.start + 1)
            for name, variable in seam.items():
                values = ends[name].reshape(ragged.size, *variable.shape[1:-2], -1)
                variable.values[times][..., shallow] = values[rows]
        store.write_arrays(GROUP, seam, {"time": steps.start, **_starts(tile)})

    @staticmethod
    def _unprojected(store: Store, name: str, steps: slice, depth: np.ndarray) -> xr.Variable:
        """A variable on a tile of these depths, as it is over land and deep water."""
        node = store.manifest.nodes[f"{GROUP}/{name}"]
        reason = np.where(depth > 0, ProjectionStatus.TOO_DEEP.value, ProjectionStatus.LAND.value)
        shape = (steps.stop - steps.start, *node["shape"][1:-2], *depth.shape)
        values = np.full(shape, reason if name == "status" else np.nan, node["data_type"])
        return xr.Variable(node["dimension_names"], values)


def _cells(tile: Tile) -> tuple[slice, ...]:
    return tuple(extent.keep for extent in tile.values())


def _starts(tile: Tile) -> dict[str, int]:
    return {dim: extent.keep.start for dim, extent in tile.items()}
