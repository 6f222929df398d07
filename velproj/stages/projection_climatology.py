"""`/climatology/projection`: the projection's statistics, in bands of the grid and then as whole maps."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.climatology import conventions, maps
from velproj.analysis.climatology.projected import PATCH_SIZE, SHELF_DIRECTION, ProjectionRecipe
from velproj.analysis.climatology.recipes import Read, Recipe
from velproj.core.variables import projection, surface
from velproj.engine.blocks import Block, Partials
from velproj.engine.stage import Defaulted
from velproj.settings.output import ClimatologySettings
from velproj.stages.parts.climatology import GROUPINGS, Climatology, Period, Region, suffix
from velproj.store.arrays import placeholder
from velproj.store.store import Store

_BAND_CELLS = 10_000  # a month of so many takes about 400 MB, if it must be read at once
_SAMPLES_AT_ONCE = 2**20
_WIND = ("stress_x", "stress_y")
_AIDS = ("status", "eta_relative_error", "slope_x_input_error", "slope_y_input_error", "depth")
_MAP_INPUTS = ("slope_x_mean", "slope_y_mean", "slope_x_count", "eta_mean")
_AREA_INPUTS = ("dissipation_mean", "dissipation_sem", "dissipation_method_error")


@dataclass
class ProjectionClimatology(Climatology):
    """Statistics of the projection by month, season, year and whole record."""

    group, job, version = "climatology/projection", "radar", 4
    reads = ("projection", "wind")

    climatology: Defaulted[ClimatologySettings]

    def result_settings(self) -> dict[str, Any]:
        return self.climatology.result_settings()

    def samples(self, store: Store, region: Region) -> xr.Dataset:
        table = {**projection.VARIABLES, **surface.VARIABLES}
        names = [*(name for name, entry in table.items() if entry.averaged), *_AIDS]
        ds = store.read("projection", [name for name in names if store.has("projection", name)], **region)
        ds = ds.assign(store.read("wind", _WIND, **region).data_vars.variables)
        return ds.assign(maps.site(ds, self.climatology.along_shelf_direction))

    def parts(self, example: xr.Dataset) -> list[tuple[Recipe, tuple[str, ...]]]:
        names = [
            str(name) for name, item in example.data_vars.items() if "time" in item.dims and name not in _AIDS
        ]
        example = example.assign({PATCH_SIZE: example["status"]} if "eta" in names else {})
        cells = tuple(map(str, example["status"].dims[1:]))
        return [(ProjectionRecipe.of(example, names, self.climatology), cells)]

    def reader(self, store: Store, region: Region) -> Read:
        """Each variable is read when it is needed, since a month of them all is large."""
        dims = tuple(store.manifest.nodes["projection/status"]["dimension_names"][1:])
        band = tuple(region.get(dim, slice(None)) for dim in dims)

        def array(name: str) -> np.ndarray:
            if name == PATCH_SIZE:
                largest = store.read_array("projection", "eta_patch", time=region["time"]) == 1
                return (
                    largest[:, *band]
                    * np.array([np.count_nonzero(own) for own in largest], "f4")[:, None, None]
                )
            if name == "lat":
                grid = store.read("projection", ["depth"], **region)
                return grid.variables["lat"].set_dims(grid["depth"].sizes).values
            if name == SHELF_DIRECTION:
                # The blank step that the template is made from comes before the group.
                is_blank = region["time"].stop == 0
                direction = 0 if is_blank else store.read_array(self.group, name, **region)
                return np.broadcast_to(direction, array("depth").shape)
            return store.read_array("wind" if name in _WIND else "projection", name, **region)

        def read(name: str) -> np.ndarray:
            values = array(name)
            return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])

        return read

    def band_sizes(self, store: Store) -> dict[str, int]:
        """Whole rows of tiles, so that no chunk is fetched twice."""
        node = store.manifest.nodes["projection/status"]
        (_, rows, columns), (_, row_dim, _) = node["shape"], node["dimension_names"]
        tile_rows = store.chunk_sizes("projection", "status")[row_dim]
        levels = (
            store.manifest.nodes["projection/sigma"]["shape"][0] if store.has("projection", "sigma") else 0
        )
        cells = _BAND_CELLS // (1 + levels // 5)
        return {row_dim: min(max(cells // (tile_rows * columns), 1) * tile_rows, rows)}

    def steps_at_once(self, store: Store) -> int:
        """Whole chunks, and few enough to stay in the processor's cache."""
        (_, _, columns), (rows,) = (
            store.manifest.nodes["projection/status"]["shape"],
            self.band_sizes(store).values(),
        )
        chunk = store.chunk_sizes("projection", "status")["time"]
        return chunk * max(_SAMPLES_AT_ONCE // (chunk * rows * columns), 1)

    def written_last(self, by: str) -> list[str]:
        return [f"eta_mean{suffix(by)}"]

    def complete(self, template: xr.Dataset) -> xr.Dataset:
        template = template.assign_attrs(screens=" ".join(sorted(self.climatology.active_screens)) or "none")
        if "cell_area" not in template.variables:
            return template
        # A corner without values gives the names, types and attributes.
        corner, outputs = (
            _means(template, "all").isel(dict.fromkeys(template["cell_area"].dims, slice(2))),
            {},
        )
        blank = corner.copy(data={name: np.zeros(item.shape, item.dtype) for name, item in corner.items()})
        for (name, like), by in product(maps.of_maps(blank).items(), GROUPINGS):
            stored = name + suffix(by)
            dims = [*([] if by == "all" else [by]), *map(str, like.dims)]
            outputs[stored] = placeholder(template.sizes, dims, like.dtype)
            outputs[stored].attrs = like.attrs | conventions.cell_methods(name, by)
        return template.assign(outputs)

    def last_wave(self, template: xr.Dataset, periods: list[Period]) -> list[Block]:
        return [
            Block(f"{period.key}-maps", partial(_write_maps, self.group, period), (Partials(period.keys),))
            for period in periods
            if "cell_area" in template.variables
        ]


def _means(ds: xr.Dataset, by: str) -> xr.Dataset:
    """What whole maps are made from, under the names that they have in any grouping."""
    names = {
        name + suffix(by): name for name in (*_MAP_INPUTS, *_AREA_INPUTS) if name + suffix(by) in ds.variables
    }
    return ds[[*names, "cell_area"]].rename(names)


def _write_maps(group: str, period: Period, store: Store) -> None:
    names = [name + suffix(period.by) for name in (*_MAP_INPUTS, *_AREA_INPUTS)]
    region = {dim: slice(at, at + 1) for dim, at in period.starts.items()}
    means = _means(
        store.read(group, [*(name for name in names if store.has(group, name)), "cell_area"], **region),
        period.by,
    )
    store.write_arrays(
        group, {name + suffix(period.by): own for name, own in maps.of_maps(means).items()}, period.starts
    )
