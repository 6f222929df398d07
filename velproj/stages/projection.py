"""`/projection`: the currents projected downward, and the sea surface fitted to their slopes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.projection import halo_steps, has_result, project_with
from velproj.analysis.surface import fit_surface_with
from velproj.core.errors import InputError
from velproj.core.fingerprints import fingerprint
from velproj.core.flags import ProjectionStatus
from velproj.engine.blocks import Block, Result, StoredSpan, Wave
from velproj.engine.stage import Defaulted, Plan, Results, Stage, Summary, UpstreamBehind, total_of
from velproj.engine.templates import template_like
from velproj.engine.view import View
from velproj.readers.bathymetry import depth_at
from velproj.readers.files import find_files
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.projection import ProjectionSettings
from velproj.settings.recorded import without_defaults
from velproj.settings.surface import SurfaceSettings
from velproj.stages.parts.advice import log_defaults
from velproj.stages.radar import RadarIngest
from velproj.store.store import Store

# Why a vector in shallow water may have no result, by the meaning of its flag.
_REASONS = {
    "equator": "lie too near the equator for this closure (choose another, or the column method)",
    "no_wind": "have no wind",
    "no_current": "lack neighbours with a current",
    "short_record": "lie in a stretch of only a few hours",
    "too_shallow": "lie in water that is too shallow",
    "out_of_range": "give results that are out of range",
}


@dataclass
class Projection(Stage):
    """Slope, viscosity, dissipation, the energy budget and sea-surface height."""

    group, job, name, version = "projection", "radar", "projection", 2
    reads = ("radar", "wind")

    bathymetry: BathymetrySettings
    projection: Defaulted[ProjectionSettings]
    surface: Defaulted[SurfaceSettings]

    def prepare(self, view: View) -> None:
        """Find the depths, and check that some are shallow enough."""
        self._tiling = tiling = view.prepared(RadarIngest).tiling
        log_defaults(self.projection, view.prepared(RadarIngest).sensing)
        lat, lon = tiling.positions()
        files = find_files(self.bathymetry.url, self.bathymetry.storage_options)
        sources = files, without_defaults(self.bathymetry.result_settings()), tiling.grid.key
        known = view.remembered(
            "depth",
            lambda: xr.Dataset({"depth": (tiling.grid.dims, depth_at(self.bathymetry, lat, lon))}),
            *sources,
        )
        self._depth = depth = known["depth"].values.astype(np.float32)

        self.shallow = (depth > 0) & (depth <= self.projection.max_depth)
        where = (
            f"{np.nanmin(lon):.2f} to {np.nanmax(lon):.2f} E, {np.nanmin(lat):.2f} to {np.nanmax(lat):.2f} N"
        )
        if np.isnan(depth).all():
            raise InputError(f"{files[0]}: the bathymetry does not cover the radar's grid, {where}.")
        if not (depth > 0).any():
            raise InputError(
                f"{files[0]}: the bathymetry has no water, only land, under the radar's grid, {where}."
            )
        if not self.shallow.any():
            raise InputError(
                f"{files[0]}: there is no shallow water under the radar's grid, {where}: the least depth is "
                f"{depth[depth > 0].min():.0f} m, and [projection] max_depth is "
                f"{self.projection.max_depth:g} m. Move [radar] bbox toward the coast, or raise max_depth."
            )

    def plan(self, view: View) -> Plan:
        tiling, axis = self._tiling, self._tiling.axis
        self._check_ingested(view)
        solve = _Solver(self.projection, self.surface, axis.step_seconds)
        # Solving a corner of the first hours gives the names, types and attributes.
        corner = _read_inputs(view.store, **dict.fromkeys(("time", *tiling.grid.dims), slice(0, 3)))
        example = solve(corner.assign(depth=(tiling.grid.dims, self._depth[:3, :3])), slice(None))
        template = template_like(example.drop_attrs(deep=False), tiling.coords)
        yield tiling.layout(template.assign(depth=(tiling.grid.dims, self._depth)))

        halo, depth, blocks = halo_steps(self.projection, axis.step_seconds), fingerprint(self._depth), []
        for steps in tiling.blocks():
            wide = slice(max(steps.start - halo, 0), min(steps.stop + halo, axis.size))
            needs = StoredSpan(self.reads, axis.span(wide), required=axis.span(steps)), depth, steps, wide
            blocks.append(
                Block(axis.key(steps), partial(_project, solve, steps, wide), needs, axis.span(steps))
            )
        yield Wave(blocks)

    def summarise(self, results: Results) -> Summary:
        total, warnings = partial(total_of, results), []
        if total("without_wind"):
            warnings.append(
                f"The wind is missing for {total('without_wind'):,} of {total('shallow'):,} shallow radar "
                "samples. They are flagged in `status` and have no result."
            )
        # Along a coast a few vectors always fall outside a mesh.
        if total("without_depth") > 0.02 * total("measured"):
            warnings.append(
                f"The bathymetry does not cover {total('without_depth') / total('measured'):.0%} of the "
                "radar's vectors. They have no result."
            )
        if results and not total("projected"):
            causes = "".join(
                f"; {total(flag):,} {reason}" for flag, reason in _REASONS.items() if total(flag)
            )
            warnings.append(
                f"No sample could be projected: {total('shallow'):,} vectors lie in shallow water{causes}."
            )
        return Summary({"projected samples": total("projected")} if results else {}, warnings)

    def _check_ingested(self, view: View) -> None:
        planned = xr.Dataset(coords=self._tiling.coords)
        for group in self.reads:
            if not view.store.read(group, list(self._tiling.coords)).equals(planned):
                raise UpstreamBehind(
                    f"{view.store}: /{group} is behind its inputs. Run the ingest stage first."
                )


def _read_inputs(store: Store, **region: slice) -> xr.Dataset:
    radar, wind = (store.read(group, None, **region) for group in Projection.reads)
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


def _project(solve: _Solver, steps: slice, wide: slice, store: Store) -> Result:
    inputs = _read_inputs(store, time=wide)
    inputs["depth"] = store.read("projection", ["depth"])["depth"].variable
    interior = slice(steps.start - wide.start, steps.stop - wide.start)
    results = solve(inputs, interior)
    store.write("projection", results, time=steps.start)

    depth, status = inputs["depth"].values, results["status"]
    measured = np.isfinite(inputs["u"].values[interior])
    shallow = measured & (depth > 0) & (depth <= solve.projection.max_depth)
    counts: dict[str, Any] = {
        "measured": measured,
        "without_depth": measured & np.isnan(depth),
        "shallow": shallow,
        "without_wind": shallow & np.isnan(inputs["stress_x"].values[interior]),
        "projected": has_result(status).values,
    }
    if not counts["projected"].any():
        counts |= {flag: status.values[shallow] & ProjectionStatus[flag.upper()].value for flag in _REASONS}
    return Result({name: int(np.count_nonzero(mask)) for name, mask in counts.items()})
