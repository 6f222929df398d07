"""`/climatology/projection`: which samples of the projection enter it."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from velproj.analysis.climatology import FRACTIONS, accepted_samples
from velproj.core.variables import projection, surface
from velproj.engine.stage import Defaulted
from velproj.settings.output import ClimatologySettings
from velproj.stages.parts.climatology import Climatology, Region
from velproj.store.store import Store

_BAND_CELLS = 40_000  # the sums of a month on so many cells take 60 MB


@dataclass
class ProjectionClimatology(Climatology):
    """Statistics of the projection by month, season, year and whole record."""

    group, job, version = "climatology/projection", "radar", 2
    reads = ("projection",)
    fractions = FRACTIONS

    climatology: Defaulted[ClimatologySettings]

    def result_settings(self) -> dict[str, Any]:
        return self.climatology.result_settings()

    def samples(self, store: Store, region: Region) -> xr.Dataset:
        table, rules = {**projection.VARIABLES, **surface.VARIABLES}, self.climatology
        names = [name for name, entry in table.items() if entry.averaged and store.has("projection", name)]
        screens = [name for name in ("eta_relative_error", "status") if store.has("projection", name)]
        block = store.read("projection", [*names, *screens], **region)
        samples = accepted_samples(block, rules.max_relative_error, rules.only_within_ekman_depths)
        return samples.drop_vars("eta_relative_error", errors="ignore")

    def pieces(self, store: Store) -> tuple[dict[str, int], int | None]:
        """Whole rows of tiles and whole shards, so that no chunk is fetched twice."""
        node = store.manifest.nodes["projection/status"]
        (_, rows, columns), (_, row_dim, _) = node["shape"], node["dimension_names"]
        tile_rows = store.chunk_sizes("projection", "status")[row_dim]
        band = min(max(_BAND_CELLS // (tile_rows * columns), 1) * tile_rows, rows)
        return {row_dim: band}, store.object_sizes("projection", "status")["time"]
