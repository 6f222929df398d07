"""The stages that write `/projection`, with the sea-surface fit, and `/climatology/projection`."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.climatology import FRACTIONS, accepted_samples
from velproj.analysis.grid import grid_positions
from velproj.analysis.projection import halo_steps, has_result, project_with
from velproj.analysis.surface import fit_surface_with
from velproj.core.errors import InputError, StoreError
from velproj.core.fingerprints import fingerprint
from velproj.core.variables import describe
from velproj.pipelines.blocks import Block, Result
from velproj.pipelines.climatology import ClimatologySource, Region, run_climatology
from velproj.pipelines.context import Context
from velproj.pipelines.radar.totals import Totals
from velproj.readers.bathymetry import depth_at
from velproj.readers.files import find_files
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.output import ClimatologySettings
from velproj.settings.projection import ProjectionSettings
from velproj.settings.surface import SurfaceSettings
from velproj.store.manifest import BOOKKEEPING
from velproj.store.store import Store

GROUP = "projection"
INPUT_GROUPS = ("radar", "wind")

_AVERAGED = [
    "slope_x",
    "slope_y",
    "eddy_viscosity",
    "dissipation",
    "mean_u",
    "mean_v",
    "bed_stress_x",
    "bed_stress_y",
    "energy_tendency",
    "energy_flux_divergence",
    "pressure_work",
    "wind_work",
    "energy_residual",
    "eta",
]
_BAND_CELLS = 40_000  # the sums of a month on so many cells take 60 MB
_DEPTH_NOTE = f"{BOOKKEEPING}/catalogs/bathymetry.json"


class Projection:
    """The depth of each radar cell, and the blocks that project the currents there."""

    shallow: np.ndarray

    def __init__(self, bathymetry: BathymetrySettings, totals: Totals) -> None:
        self._bathymetry, self._totals = bathymetry, totals

    def prepare(self, context: Context) -> None:
        """Find the depths, and check that some are shallow enough."""
        grid = self._totals.tiling.grid
        lat, lon = grid_positions(xr.Dataset(coords=grid.coords()))
        files = find_files(self._bathymetry.url, self._bathymetry.storage_options)
        self._source = fingerprint(files, self._bathymetry.result_settings(), grid.key)
        stored = self._stored_depth(context.store)
        self._depth = depth_at(self._bathymetry, lat, lon).astype(np.float32) if stored is None else stored
        self._is_noted = stored is not None

        max_depth = context.config.projection.max_depth
        self.shallow = (self._depth > 0) & (self._depth <= max_depth)
        where = (
            f"{np.nanmin(lon):.2f} to {np.nanmax(lon):.2f} E, {np.nanmin(lat):.2f} to {np.nanmax(lat):.2f} N"
        )
        if np.isnan(self._depth).all():
            raise InputError(f"{files[0]}: the bathymetry does not cover the radar's grid, {where}.")
        if not (self._depth > 0).any():
            raise InputError(
                f"{files[0]}: the bathymetry has no water, only land, under the radar's grid, {where}."
            )
        if not self.shallow.any():
            raise InputError(
                f"{files[0]}: there is no shallow water under the radar's grid, {where}: the least depth is "
                f"{self._depth[self._depth > 0].min():.0f} m, and [projection] max_depth is {max_depth:g} m. "
                "Move [radar] bbox toward the coast, or raise max_depth."
            )

    def run(self, context: Context) -> None:
        """Project the blocks whose currents or wind have changed, within their halo."""
        config, tiling = context.config, self._totals.tiling
        axis = tiling.axis
        solve = _Solver(config.projection, config.surface, axis.step_seconds)
        if not context.dry_run:
            self._check_ingested(context)
            context.define(GROUP, self._template(context.store, solve), tiling.chunks, tiling.shards)
            if not self._is_noted:
                context.store.objects.put_json(_DEPTH_NOTE, fingerprint(self._source, self._depth))
        halo, depth = halo_steps(config.projection, axis.step_seconds), fingerprint(self._depth)
        blocks, waiting = [], set()
        for steps in tiling.blocks():
            key = axis.key(steps)
            wide = slice(max(steps.start - halo, 0), min(steps.stop + halo, axis.size))
            content = fingerprint(
                [context.digest(group, *axis.span(wide)) for group in INPUT_GROUPS], depth, steps, wide
            )
            if not all(context.stretches(group, *axis.span(steps)) for group in INPUT_GROUPS):
                waiting.add(key)
            blocks.append(Block(key, content, _project, (solve, steps, wide), axis.span(steps)))
        records = context.run_blocks(GROUP, blocks, hold=lambda block: block.key in waiting)
        if not context.dry_run:
            _report_coverage(context, [record.details for record in records.values()])

    def _stored_depth(self, store: Store) -> np.ndarray | None:
        """The depths in the store, if they came from the same files: a large mesh is slow to read."""
        if not store.has(GROUP, "depth"):
            return None
        depth = store.read(GROUP, ["depth"])["depth"].values
        return depth if store.objects.get_json(_DEPTH_NOTE) == fingerprint(self._source, depth) else None

    def _check_ingested(self, context: Context) -> None:
        tiling = self._totals.tiling
        for group in INPUT_GROUPS:
            on_axis = np.array_equal(context.stored_times(group), tiling.axis.values)
            if not on_axis or not context.store.read(group, ["lat", "lon"]).equals(
                xr.Dataset(coords=tiling.grid.coords())
            ):
                raise StoreError(
                    f"{context.store.url}: /{group} is behind its inputs. Run the ingest stage first."
                )

    def _template(self, store: Store, solve: "_Solver") -> xr.Dataset:
        """The layout of the results, learnt by solving a corner of the first hours."""
        tiling = self._totals.tiling
        corner = dict.fromkeys(("time", *tiling.grid.dims), slice(0, 3))
        inputs = _read_inputs(store, corner)
        inputs["depth"] = tiling.grid.dims, self._depth[:3, :3]
        example = solve(inputs, slice(None))
        on_time = {
            str(name): item for name, item in example.data_vars.variables.items() if "time" in item.dims
        }
        others = {
            name: item.variable
            for name, item in example.coords.items()
            if corner.keys().isdisjoint(item.dims)
        }
        template = tiling.template({name: (item.dims, item.dtype) for name, item in on_time.items()}, others)
        template = describe(template.assign(depth=(tiling.grid.dims, self._depth)), {})
        for name, item in on_time.items():
            template[name].attrs = item.attrs
        return template


def _read_inputs(store: Store, region: Region) -> xr.Dataset:
    radar, wind = (store.read(group, None, **region) for group in INPUT_GROUPS)
    return radar.assign(wind.data_vars.variables)


@dataclass(frozen=True)
class _Solver:
    """The projection and the surface fit, with their settings."""

    projection: ProjectionSettings
    surface: SurfaceSettings
    step_seconds: int

    def __call__(self, inputs: xr.Dataset, interior: slice) -> xr.Dataset:
        projected = project_with(inputs, self.projection, keep=interior, step_seconds=self.step_seconds)
        return projected.assign(fit_surface_with(projected, self.surface).data_vars.variables)


def _project(store: Store, solve: _Solver, steps: slice, wide: slice) -> Result:
    inputs = _read_inputs(store, {"time": wide})
    inputs["depth"] = store.read(GROUP, ["depth"])["depth"].variable
    interior = slice(steps.start - wide.start, steps.stop - wide.start)
    results = solve(inputs, interior)
    store.write(GROUP, results, time=steps.start)

    depth = inputs["depth"].values
    measured = np.isfinite(inputs["u"].values[interior])
    shallow = measured & (depth > 0) & (depth <= solve.projection.max_depth)
    counts = {
        "measured": measured,
        "without_depth": measured & np.isnan(depth),
        "shallow": shallow,
        "without_wind": shallow & np.isnan(inputs["stress_x"].values[interior]),
        "projected": has_result(results["status"]).values,
    }
    return Result({name: int(np.count_nonzero(mask)) for name, mask in counts.items()})


def _report_coverage(context: Context, details: list[dict]) -> None:
    if not details:
        return
    total = {name: sum(counts[name] for counts in details) for name in details[0]}
    context.summary.figures["projected samples"] = total["projected"]
    if total["without_wind"]:
        context.warn(
            f"The wind is missing for {total['without_wind']:,} of {total['shallow']:,} shallow radar "
            "samples. They are flagged in `status` and have no result.",
            GROUP,
        )
    # Along a coast a few vectors always fall outside a mesh.
    if total["without_depth"] > 0.02 * total["measured"]:
        context.warn(
            f"The bathymetry does not cover {total['without_depth'] / total['measured']:.0%} of the radar's "
            "vectors. They have no result.",
            GROUP,
        )
    if not total["projected"]:
        context.warn(
            f"No sample could be projected: {total['shallow']:,} radar vectors lie in shallow water, "
            "and a result needs a few hours on end with wind and with all four neighbours.",
            GROUP,
        )


def projection_climatology(context: Context) -> None:
    """Write `/climatology/projection`."""
    store, band, stretch_steps = context.store, None, None
    if store.has(GROUP, "status"):
        node = store.manifest.nodes[f"{GROUP}/status"]
        (_, rows, columns), (_, row_dim, _) = node["shape"], node["dimension_names"]
        # Whole rows of tiles and whole shards, so that no chunk is fetched twice.
        tile_rows = store.chunk_sizes(GROUP, "status")[row_dim]
        band = (row_dim, min(max(_BAND_CELLS // (tile_rows * columns), 1) * tile_rows, rows))
        stretch_steps = store.object_sizes(GROUP, "status")["time"]
    load = functools.partial(_load_samples, settings=context.config.climatology)
    source = ClimatologySource(GROUP, load, fractions=FRACTIONS, band=band, stretch_steps=stretch_steps)
    run_climatology(context, source)


def _load_samples(store: Store, region: Region, settings: ClimatologySettings) -> xr.Dataset:
    block = store.read(GROUP, [*_AVERAGED, "eta_relative_error", "status"], **region)
    samples = accepted_samples(block, settings.max_relative_error, settings.only_within_ekman_depths)
    return samples.drop_vars("eta_relative_error")
