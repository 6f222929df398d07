"""`/radar`: totals after quality control, on one grid and a regular time axis."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import ConfigError, InputError
from velproj.core.sensing import Sensing
from velproj.core.time_axis import to_seconds
from velproj.core.variables.radar import VARIABLES
from velproj.engine.blocks import Block, Result, Wave, content_digests
from velproj.engine.catalog import Catalog, Files, Scan
from velproj.engine.provenance import Provenance, account_of
from velproj.engine.stage import Plan, Results, Stage, Summary, total_of
from velproj.engine.view import View
from velproj.readers.density import density_files_for, density_span, read_density
from velproj.readers.files import SourceFile, find_files
from velproj.readers.radar import RadarScan, plan_mosaic, read_block, scan_file, scan_settings
from velproj.readers.radar.sensing import SENSING_VERSION, given_sensing, read_sensing, sample_files
from velproj.settings.radar import RadarSettings
from velproj.settings.recorded import without_defaults
from velproj.stages.parts.kept import keeping_hours, refuse_to_lose, refuse_unlisted_hours
from velproj.stages.parts.tiling import Tiling
from velproj.store.store import Store


@dataclass
class RadarIngest(Stage):
    """Surface currents after quality control."""

    group, job, name, version = "radar", "radar", "ingest", 2
    variables = VARIABLES

    radar: RadarSettings

    def result_settings(self) -> dict[str, Any]:
        return self.radar.result_settings()

    def prepare(self, view: View) -> None:
        """Scan the files, and settle the grid, the time axis and the sensing depth."""
        # The list of paths may be long, and a block is told its own files.
        self._settings = settings = self.radar.model_copy(update={"url": self.radar.url[:1]})
        files = find_files(self.radar.url, settings.storage_options)
        catalog = view.catalog(
            "radar", files, partial(_scan, settings), scan_settings(settings), warn_of_gone=False
        )
        scans = dict(zip(catalog.files, map(RadarScan.from_json, catalog.scans), strict=True))
        self._gone = _kept_scans(catalog, scans) if settings.removed_files == "keep" else {}
        if self._gone and view.is_rebuilt():  # before their scans, made with other settings, are used
            refuse_to_lose(view, self.group, list(self._gone))

        start, end = view.period
        if (stored := view.stored_times(self.group)).size:
            # The grid must hold what is stored as well as what is new.
            start = None if start is None else min(start, stored[0])
            end = None if end is None else max(end, stored[-1] + np.timedelta64(1, "s"))
        with view.passing_on_warnings():
            self._mosaic = mosaic = plan_mosaic(scans | self._gone, settings, start=start, end=end)
        if mosaic.grid.is_series and settings.density:
            raise ConfigError(
                "[radar] density is for the baroclinic term, which needs a grid, but the radar's files hold "
                "series at separate points. Remove it."
            )
        axis = view.time_axis(self.group, mosaic.first, mosaic.last, mosaic.step)
        self.tiling = Tiling.choose(axis, mosaic.grid, settings.block_hours)
        if catalog.is_new and settings.removed_files == "keep":
            refuse_unlisted_hours(view, self.group, "u", partial(_has_maps, list(scans.values()), axis.step))
        #: The depth of the currents, by the config or else the files; None if neither gives it.
        self.sensing: Sensing | None = given_sensing(settings) or self._stated_sensing(view, scans)
        self._density = self._density_spans(view)
        names = ["u", "v", *mosaic.grid.fields, *(["density"] if settings.density else [])]
        self._layout = keeping_hours(view, self.group, self.tiling.layout_of_maps(names), list(self._gone))

    def provenance(self, view: View) -> Provenance:
        inputs = [account_of("radar", [*view.files("radar"), *self._gone], self.radar)]
        return Provenance(inputs + ([account_of("density", self._density)] if self._density else []))

    def plan(self, view: View) -> Plan:
        yield self._layout
        yield Wave([self._block(steps) for steps in self.tiling.blocks()], heeds_period=True)

    def summarise(self, results: Results) -> Summary:
        return Summary({"vectors": total_of(results, "vectors")})

    def _block(self, steps: slice) -> Block:
        tiling, time = self.tiling, self.tiling.axis.times(steps)
        touching = self._mosaic.files_for(time)
        present = [(file, scan) for file, scan in touching if file not in self._gone]
        gone = [scan for file, scan in touching if file in self._gone]
        density = density_files_for(self._density, time) if self._density else []
        run = partial(_ingest, self._settings, tiling, steps, present, gone, density)
        needs = Files([file for file, _ in touching]), density, tiling.grid.key, time
        return Block(tiling.axis.key(steps), run, needs, tiling.axis.span(steps))

    def _stated_sensing(self, view: View, scans: dict[SourceFile, RadarScan]) -> Sensing | None:
        # The scans do not hold it, since those of earlier releases stay valid. The sample ignores the period
        # and the files that are gone, so that the store's history has no say.
        files, settings = sample_files(scans), self._settings

        def read() -> xr.Dataset:
            sensing = read_sensing(files, settings)
            return xr.Dataset(attrs=sensing._asdict() if sensing else {})

        sources = files, without_defaults(scan_settings(settings)), SENSING_VERSION
        known = view.remembered("sensing", read, *sources).attrs
        return Sensing(**known) if known else None

    def _density_spans(self, view: View) -> dict[SourceFile, tuple[np.datetime64, np.datetime64] | None]:
        if not self.radar.density:
            return {}
        catalog = view.catalog(
            "density-grids", find_files(self.radar.density, self.radar.storage_options), _scan_density
        )
        spans = {
            file: (np.datetime64(scan["span"][0]), np.datetime64(scan["span"][1])) if scan else None
            for file, scan in zip(catalog.files, catalog.scans, strict=True)
        }
        if not density_files_for(spans, self.tiling.axis.values):
            raise InputError(f"{catalog.files[0]}: the density files have no time within the radar's record.")
        return spans


def _scan(settings: RadarSettings, file: SourceFile) -> Scan:
    return scan_file(file, settings).to_json()


def _scan_density(file: SourceFile) -> Scan:
    span = density_span(file)
    return {"span": list(map(str, span))} if span else {}


def _kept_scans(catalog: Catalog, present: dict[SourceFile, RadarScan]) -> dict[SourceFile, RadarScan]:
    """The files that have left the archive and whose hours now live only in the store."""
    gone = {name: RadarScan.from_json(scan) for name, scan in catalog.gone.items()}
    covered = {
        second for scan in present.values() if gone and not scan.skipped for second in scan.seconds().tolist()
    }
    return {
        SourceFile(name, catalog.keep(name)): scan
        for name, scan in gone.items()
        if not scan.skipped and not covered.issuperset(scan.seconds().tolist())
    }


def _ingest(
    settings: RadarSettings,
    tiling: Tiling,
    steps: slice,
    files: list[tuple[SourceFile, RadarScan]],
    gone: list[RadarScan],
    density_files: list[SourceFile],
    store: Store,
) -> Result:
    time = tiling.axis.times(steps)
    block, problems = read_block(files, tiling.grid, time, settings)
    if gone:
        step, present = tiling.axis.step, [scan for _, scan in files]
        lost = _has_maps(gone, step, time) & ~_has_maps(present, step, time)
        for name, stored in store.read("radar", map(str, block.data_vars), time=steps).items():
            block[name].values[lost] = stored.values[lost]
    if settings.density:
        density = read_density(density_files, time, *tiling.positions()) if density_files else np.nan
        block["density"] = block["u"].dims, np.broadcast_to(np.float32(density), block["u"].shape)
    store.write("radar", block, time=steps.start)
    return Result(
        {"vectors": int(np.isfinite(block["u"].values).sum())},
        [f"Left out: {problem}" for problem in problems],
        content_digests(block, tiling.axis.step),
    )


def _has_maps(scans: list[RadarScan], step: np.timedelta64, times: np.ndarray) -> np.ndarray:
    """Which of these consecutive times the files have a map for."""
    stamps = np.concatenate([np.empty(0), *(scan.seconds() for scan in scans)])
    positions = (stamps - to_seconds(times[0])) / (step / np.timedelta64(1, "s"))
    return np.isin(np.arange(times.size), np.round(positions))
