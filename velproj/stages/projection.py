"""`/projection`: the currents projected downward, and the sea surface fitted to their slopes."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.projection import halo_steps
from velproj.analysis.projection.account import PAPERS, latitude_caveat, latitude_warning, stated_settings
from velproj.core.errors import ConfigError, InputError
from velproj.core.fingerprints import fingerprint
from velproj.engine.blocks import Block, StoredSpan, Wave
from velproj.engine.provenance import Provenance, account_of, with_settings
from velproj.engine.stage import Defaulted, Plan, Results, Stage, Summary, UpstreamBehind, total_of
from velproj.engine.templates import template_like
from velproj.engine.view import View
from velproj.readers.bathymetry import depth_at
from velproj.readers.files import find_files
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.projection import ProjectionSettings
from velproj.settings.recorded import without_defaults
from velproj.settings.stratification import StratificationSettings
from velproj.settings.surface import SurfaceSettings
from velproj.settings.wind import WindSettings
from velproj.stages.parts.advice import log_defaults, with_sensing_depth
from velproj.stages.parts.point_blocks import LEFT_OUT, point_blocks
from velproj.stages.parts.projecting import INPUTS, REASONS, Solver, is_shallow, project_steps, read_inputs
from velproj.stages.parts.window_blocks import WindowBlocks
from velproj.stages.parts.window_tiling import WindowTiling
from velproj.stages.radar import RadarIngest

_MUCH_ASSUMED = 0.1  # of the projected samples

logger = logging.getLogger(__name__)


@dataclass
class Projection(Stage):
    """Slope, viscosity, dissipation, the energy budget and sea-surface height."""

    group, job, name, version = "projection", "radar", "projection", 3
    reads, may_read = INPUTS, ("stratification",)

    bathymetry: BathymetrySettings
    projection: Defaulted[ProjectionSettings]
    surface: Defaulted[SurfaceSettings]
    stratification: StratificationSettings | None
    wind: WindSettings | None

    def result_settings(self) -> dict[str, Any]:
        # Those of the stratification and the wind belong to their own groups, which this one follows.
        followed = ("stratification", "wind")
        return {name: own for name, own in super().result_settings().items() if name not in followed}

    def prepare(self, view: View) -> None:
        """Find the depths, and check that some are shallow enough."""
        ingest = view.prepared(RadarIngest)
        self._tiling = tiling = ingest.tiling
        log_defaults(self.projection, ingest.sensing)
        settings = with_sensing_depth(self.projection, ingest.sensing)
        self._solve = Solver(settings, self.surface, tiling.axis.step_seconds)
        if tiling.grid.is_series:
            logger.info("%s", LEFT_OUT["left_out"])
            if self.surface.model_dump(exclude_defaults=True):
                raise ConfigError("[surface] has no effect on radar series at separate points. Remove it.")
        if self.bathymetry.depth is None:
            self._read_depth(view)
        else:
            self._take_depth(np.array(self.bathymetry.depth, np.float32))
        lat = np.broadcast_to(tiling.positions()[0], self.shallow.shape)
        if warning := latitude_warning(settings, lat[self.shallow]):
            view.warn(warning)

    def _take_depth(self, given: np.ndarray) -> None:
        grid = self._tiling.grid
        if not grid.is_series:
            raise ConfigError(
                "[bathymetry] depth is for series at separate points, but the radar's files hold a grid. "
                "Give [bathymetry] url."
            )
        if given.ndim and given.size != grid.lat.size:
            raise ConfigError(
                f"[bathymetry] depth lists {given.size} depths, but the radar's files hold {grid.lat.size} "
                "points. Give one for each, in the order that `velproj inspect` shows."
            )
        self.depth = np.broadcast_to(given, grid.shape).copy()
        self.shallow = is_shallow(self.depth, self.projection)
        if not self.shallow.any():
            raise ConfigError(
                f"[bathymetry] depth is {given.min():g} m at the least, and [projection] max_depth is "
                f"{self.projection.max_depth:g} m, so nothing would be projected. Raise max_depth."
            )

    def _read_depth(self, view: View) -> None:
        tiling = self._tiling
        lat, lon = tiling.positions()
        self._depth_files = files = find_files(self.bathymetry.url, self.bathymetry.storage_options)
        sources = files, without_defaults(self.bathymetry.result_settings()), tiling.grid.key
        known = view.remembered(
            "depth",
            lambda: xr.Dataset({"depth": (tiling.grid.dims, depth_at(self.bathymetry, lat, lon))}),
            *sources,
        )
        self.depth = depth = known["depth"].values.astype(np.float32)

        self.shallow = is_shallow(depth, self.projection)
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

    def provenance(self, view: View) -> Provenance:
        settings = self._solve.projection
        whose = "the papers'" if settings.method == "modal" else "velproj's own"
        words = f"velocity projection by {whose} {settings.method} method"
        method = with_settings(words, stated_settings(settings))
        if not self._tiling.grid.is_series:
            method += "; " + with_settings("sea surface fitted to the slopes", self.surface.result_settings())
        depths = f"depth: {self.bathymetry.depth} m, from the config"
        if self.bathymetry.url:
            depths = account_of("bathymetry", self._depth_files, self.bathymetry)
        return Provenance([depths], method, PAPERS, [*filter(None, [latitude_caveat(settings)])])

    def plan(self, view: View) -> Plan:
        tiling, solve = self._tiling, self._solve
        self._check_ingested(view)
        # Solving a corner of the first hours gives the names, types and attributes.
        corner = read_inputs(view.store, **dict.fromkeys(("time", *tiling.grid.dims), slice(0, 3)))
        example = solve(corner.assign(depth=(tiling.grid.dims, self.depth[:3, :3])), slice(None))
        template = template_like(example.drop_attrs(deep=False), tiling.coords)
        template = template.assign(depth=(tiling.grid.dims, self.depth))
        template = template.assign_attrs(projection_method=self.projection.method)
        if self._is_turbulent:
            template = template.assign_attrs(measurement_depth=solve.projection.measurement_depth)
        if self.stratification:
            template.attrs["stratification"] = "given in /stratification"
        if tiling.grid.is_series:
            yield replace(tiling.layout(template.assign_attrs(LEFT_OUT)), premises=("measurement_depth",))
            yield Wave(point_blocks(solve, tiling, self.depth, self.stratification is not None))
        else:
            yield from (self._by_windows(view, template) if self._is_turbulent else self._by_steps(template))

    @property
    def solver(self) -> Solver:
        """The method with its settings as used, once the stage is prepared."""
        return self._solve

    @property
    def _is_turbulent(self) -> bool:
        return self.projection.method == "turbulent"

    def _by_windows(self, view: View, template: xr.Dataset) -> Plan:
        levels, block_hours = len(self.projection.sigma or ()), view.prepared(RadarIngest).radar.block_hours
        tiling = WindowTiling.choose(self._tiling, levels, block_hours)
        # No block clears a tile that has lost its shallow water, so new depths need new arrays.
        yield replace(tiling.layout(template), premises=("depth", "measurement_depth"))
        yield from WindowBlocks(self._solve, tiling, self.stratification is not None).waves(self.depth)

    def _by_steps(self, template: xr.Dataset) -> Plan:
        tiling, axis, solve = self._tiling, self._tiling.axis, self._solve
        yield tiling.layout(template)
        halo, depth, blocks = halo_steps(self.projection, axis.step_seconds), fingerprint(self.depth), []
        for steps in tiling.blocks():
            wide = slice(max(steps.start - halo, 0), min(steps.stop + halo, axis.size))
            needs = StoredSpan(self.reads, axis.span(wide), required=axis.span(steps)), depth, steps, wide
            blocks.append(
                Block(axis.key(steps), partial(project_steps, solve, steps, wide), needs, axis.span(steps))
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
        if total("stratification_assumed") > _MUCH_ASSUMED * total("projected"):
            cause, mend = "their record is too short or their wind too steady", "a longer record, "
            if self.wind and self.wind.calm:
                cause, mend = "with [wind] calm = true there is no wind by which", ""
            warnings.append(
                f"For {total('stratification_assumed') / total('projected'):.0%} of the projected samples "
                f"the stratification is assumed, since {cause} to fit it. They are flagged in `status`. "
                f"Give {mend}profiles in [stratification], or [projection] buoyancy_frequency."
            )
        # Only the blocks that complete their maps have counts.
        results = {key: record for key, record in results.items() if record.details}
        if results and not total("projected"):
            causes = "".join(f"; {total(flag):,} {reason}" for flag, reason in REASONS.items() if total(flag))
            warnings.append(
                f"No sample could be projected: {total('shallow'):,} vectors lie in shallow water{causes}."
            )
        return Summary({"projected samples": total("projected")} if results else {}, warnings)

    def _check_ingested(self, view: View) -> None:
        coords = self._tiling.coords
        planned = dict.fromkeys(self.reads, coords)
        if self.stratification:
            first, last = coords["time"][[0, -1]].astype("datetime64[D]")
            days = np.arange(first, last + 1).astype("datetime64[ns]")
            planned["stratification"] = {"day": days, **self._tiling.grid.coords()}
        for group, own in planned.items():
            if not (view.store.has(group) and view.store.read(group, own).equals(xr.Dataset(coords=own))):
                raise UpstreamBehind(
                    f"{view.store}: /{group} is behind its inputs. Run the ingest stage first."
                )
