"""`/stratification`: the given stratification of each day, in the cells that are projected."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_positions
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.stratification import LAYERS
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis
from velproj.core.variables import Variable
from velproj.engine.blocks import Block, Result, Wave, content_digests
from velproj.engine.catalog import Files
from velproj.engine.provenance import Provenance, account_of
from velproj.engine.stage import Plan, Results, Stage, Summary, total_of
from velproj.engine.templates import with_placeholders
from velproj.engine.view import View
from velproj.kernels.daily import HELD
from velproj.readers.stratification.sources import ProfileSource
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.radar import RadarSettings
from velproj.settings.stratification import StratificationSettings
from velproj.stages.parts.stratification import StratificationFiles, read_stratification
from velproj.stages.projection import Projection
from velproj.stages.radar import RadarIngest
from velproj.store.layout import Layout
from velproj.store.store import Store

VARIABLES = {
    "day": Variable(None, "day (UTC)", "time"),
    "layer": Variable("1", "middle of the layer, as a fraction of the water depth", positive="down"),
    PROFILE_FIELD: Variable(
        "s-2",
        "given squared buoyancy frequency",
        "square_of_brunt_vaisala_frequency_in_sea_water",
        comment="From the files of [stratification]. Where it is missing, the projection takes it from "
        "its settings, or else fits it.",
    ),
}

_DAY = np.timedelta64(86400, "s")
_BLOCK_VALUES = 10_000_000  # with the copies that reading makes, a few hundred MB a worker
_MOST_DAYS, _MOST_SERIES_DAYS = 16, 360
_FEW = 0.02  # of the cells: along a coast some always lack a profile


@dataclass
class StratificationIngest(Stage):
    """The squared buoyancy frequency from casts, an atlas or a model, for the turbulent method."""

    group, job, name, version = "stratification", "radar", "ingest", 3
    variables = VARIABLES

    radar: RadarSettings
    bathymetry: BathymetrySettings
    stratification: StratificationSettings

    def result_settings(self) -> dict[str, Any]:
        return self.stratification.result_settings()

    def deciding_settings(self, sections: Mapping[str, Any]) -> Any:
        return super().deciding_settings(sections), sections["projection"].max_depth

    def prepare(self, view: View) -> None:
        """Scan the files, and check that they reach the radar's shallow cells and its days."""
        self._tiling = tiling = view.prepared(RadarIngest).tiling
        projection = view.prepared(Projection)
        self._projection = projection.projection
        self._depth = np.where(projection.shallow, projection.depth, np.nan)
        first, last = tiling.axis.values[[0, -1]].astype("datetime64[D]")
        self._days = TimeAxis(first.astype("datetime64[s]"), _DAY, int((last - first) // _DAY) + 1)
        self._files = StratificationFiles(
            view, self.stratification, self._days.values, *tiling.positions(), self._depth
        )

    def provenance(self, view: View) -> Provenance:
        return Provenance([account_of("stratification", view.files("stratification"), self.stratification)])

    def plan(self, view: View) -> Plan:
        days, grid = self._days, self._tiling.grid
        coords = {"day": days.values, "layer": (np.arange(LAYERS) + 0.5) / LAYERS, **grid.coords()}
        field = {PROFILE_FIELD: (("day", "layer", *grid.dims), "float32")}
        most = _MOST_SERIES_DAYS if grid.is_series else _MOST_DAYS
        shards = {"day": min(max(_BLOCK_VALUES // (LAYERS * self._depth.size), 1), most)}
        template = with_placeholders(xr.Dataset(coords=coords), field)
        # The layers are fractions of these depths.
        template["depth"] = grid.dims, self._depth
        yield Layout(template, shards | self._tiling.chunk_sizes(), shards)

        blocks, cells = [], fingerprint(grid.key, self._depth)
        for steps in days.blocks(shards["day"]):
            files = self._files.files_for(days.times(steps))
            run = partial(_ingest, self._files.settings, files, steps)
            needs = Files(files), cells, days.times(steps)
            blocks.append(Block(days.key(steps), run, needs, days.span(steps)))
        yield Wave(blocks)

    def summarise(self, results: Results) -> Summary:
        days = sorted(day for record in results.values() for day in record.details.get("lacking_days", ()))
        if not days:
            return Summary()
        keys = ("buoyancy_frequency", "mixed_layer_depth")
        given = " and ".join(key for key in keys if getattr(self._projection, key) is not None)
        warning = (
            f"[stratification] leaves cells without a profile on {len(days):,} of the "
            f"{total_of(results, 'days'):,} days, between {days[0]} and {days[-1]}: "
            f"{total_of(results, 'lacking'):,} of all {total_of(results, 'cell_days'):,} cell-days. A "
            f"profile must lie within {HELD} and {self.stratification.max_distance_km:g} km, and span half "
            f"of the water depth. Without one, the stratification "
            + (f"follows [projection] {given}." if given else "is fitted.")
        )
        return Summary(warnings=[warning])


def _ingest(
    settings: StratificationSettings, files: list[ProfileSource], steps: slice, store: Store
) -> Result:
    known = store.read("stratification", ["day", "depth"], day=steps)
    days, depth = known["day"].values, known["depth"]
    dims = tuple(map(str, depth.dims))
    found = read_stratification(settings, files, days, *grid_positions(known), depth.values, dims)
    # A steady atlas gives one day for all.
    values = np.broadcast_to(found.values, (days.size, *found.shape[1:]))
    block = xr.Dataset({PROFILE_FIELD: (found.dims, values)}, {"day": days})
    store.write("stratification", block, day=steps.start)
    wet = np.isfinite(depth.values)
    lacking = np.isnan(values[:, 0][:, wet]).sum(axis=1)
    details = {
        "days": days.size,
        "cell_days": days.size * int(wet.sum()),
        "lacking": int(lacking.sum()),
        "lacking_days": days[lacking > _FEW * wet.sum()].astype("datetime64[D]").astype(str).tolist(),
    }
    return Result(details, digests=content_digests(block.rename(day="time"), _DAY))
