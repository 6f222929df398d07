"""Ingesting radar totals into `/radar`: after quality control, on one grid and a regular time axis."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_positions
from velproj.core.errors import InputError
from velproj.core.fingerprints import fingerprint
from velproj.core.variables import describe
from velproj.core.variables.radar import VARIABLES
from velproj.pipelines.blocks import Block, Result, content_digests
from velproj.pipelines.catalog import Catalog
from velproj.pipelines.context import Context
from velproj.pipelines.radar.kept import guard_kept_hours, refuse_to_lose
from velproj.pipelines.radar.tiling import Tiling
from velproj.readers.density import density_files_for, density_span, read_density
from velproj.readers.files import SourceFile, find_files
from velproj.readers.radar import RadarScan, plan_mosaic, read_block, scan_file, scan_settings
from velproj.settings.radar import RadarSettings
from velproj.store.store import Store

GROUP = "radar"


@dataclass(frozen=True)
class _Inputs:
    """What one block reads."""

    files: list[tuple[SourceFile, RadarScan]]
    gone: list[RadarScan]
    density: list[SourceFile]


class Totals:
    """The radar files of a run, and the layout that they call for."""

    tiling: Tiling

    def __init__(self, settings: RadarSettings) -> None:
        self.settings = settings
        # The list of paths may be long, and a block is told its own files.
        self._block_settings = settings.model_copy(update={"url": settings.url[:1]})

    def prepare(self, context: Context) -> None:
        """Find and scan the files, and settle the grid and the time axis."""
        settings = self.settings
        files = {str(file): file for file in find_files(settings.url, settings.storage_options)}
        self._catalogs = [
            catalog := Catalog(
                context,
                GROUP,
                {name: (file.signature, file) for name, file in files.items()},
                functools.partial(_scan, settings=self._block_settings),
                scan_settings(settings),
            )
        ]
        scans = {files[name]: RadarScan.from_json(value) for name, value in catalog.present.items()}
        self._gone = self._kept_scans(catalog, scans)
        if context.is_cleared(GROUP):  # before the scans of gone files, made with other settings, are used
            refuse_to_lose(context, GROUP, list(map(str, self._gone)))

        start, end = context.config.period.bounds()
        if (stored := context.stored_times(GROUP)).size:
            # The grid must hold what is stored as well as what is new.
            start = None if start is None else min(start, stored[0])
            end = None if end is None else max(end, stored[-1] + np.timedelta64(1, "s"))
        self._plan = plan = plan_mosaic(scans | self._gone, settings, start=start, end=end)
        axis = context.time_axis(GROUP, plan.first, plan.last, plan.step)
        self.tiling = Tiling.choose(axis, plan.grid, settings.block_hours)
        names = ["u", "v", *plan.grid.fields, *(["density"] if settings.density else [])]
        self._template = describe(self.tiling.field_template(names), VARIABLES)
        self._density = self._density_spans(context)
        guard_kept_hours(context, GROUP, self.tiling, self._template, list(map(str, self._gone)))

    def ingest(self, context: Context) -> None:
        """Write the blocks whose files have changed."""
        context.define(GROUP, self._template, self.tiling.chunks, self.tiling.shards)
        for catalog in self._catalogs:
            catalog.save()
        blocks = map(self._block, self.tiling.blocks())
        records = context.run_blocks(GROUP, blocks, context.outside_period(GROUP))
        context.summary.figures["vectors"] = sum(
            record.details.get("vectors", 0) for record in records.values()
        )

    def _block(self, steps: slice) -> Block:
        tiling = self.tiling
        time = tiling.axis.times(steps)
        touching = self._plan.files_for(time)
        inputs = _Inputs(
            [(file, scan) for file, scan in touching if file not in self._gone],
            [scan for file, scan in touching if file in self._gone],
            density_files_for(self._density, time) if self._density else [],
        )
        versions = sorted((str(file), file.signature) for file, _ in touching)
        content = fingerprint(versions, inputs.density, tiling.grid.key, time)
        arguments = (self._block_settings, tiling, steps, inputs)
        return Block(tiling.axis.key(steps), content, _ingest, arguments, tiling.axis.span(steps))

    def _kept_scans(
        self, catalog: Catalog, present: dict[SourceFile, RadarScan]
    ) -> dict[SourceFile, RadarScan]:
        """The files that have left the archive and whose hours now live only in the store."""
        gone = catalog.gone
        kept = {}
        if gone and self.settings.removed_files == "keep":
            covered = {
                second for scan in present.values() if not scan.skipped for second in scan.seconds().tolist()
            }
            for name, entry in gone.items():
                scan = RadarScan.from_json(entry["value"])
                if not scan.skipped and not covered.issuperset(scan.seconds().tolist()):
                    kept[SourceFile(name, entry["signature"])] = scan
        catalog.discard(list(gone.keys() - {file.url for file in kept}))
        return kept

    def _density_spans(
        self, context: Context
    ) -> dict[SourceFile, tuple[np.datetime64, np.datetime64] | None]:
        if not self.settings.density:
            return {}
        files = {str(file): file for file in find_files(self.settings.density, self.settings.storage_options)}
        catalog = Catalog(
            context,
            "density",
            {name: (file.signature, file) for name, file in files.items()},
            _span,
            group=GROUP,
        )
        catalog.discard(list(catalog.gone))
        self._catalogs.append(catalog)
        spans = {
            files[name]: (np.datetime64(span[0]), np.datetime64(span[1])) if span else None
            for name, span in catalog.present.items()
        }
        if not density_files_for(spans, self.tiling.axis.values):
            raise InputError(
                f"{next(iter(files))}: the density files have no time within the radar's record."
            )
        return spans


def _scan(file: SourceFile, settings: RadarSettings) -> dict:
    return scan_file(file, settings).to_json()


def _span(file: SourceFile) -> list[str] | None:
    span = density_span(file)
    return [str(moment) for moment in span] if span else None


def _ingest(store: Store, settings: RadarSettings, tiling: Tiling, steps: slice, inputs: _Inputs) -> Result:
    time = tiling.axis.times(steps)
    block, problems = read_block(inputs.files, tiling.grid, time, settings)
    if inputs.gone:
        _restore_gone_hours(block, store.read(GROUP, map(str, block.data_vars), time=steps), inputs, tiling)
    if settings.density:
        lat, lon = grid_positions(block)
        density = read_density(inputs.density, time, lat, lon) if inputs.density else np.nan
        block["density"] = block["u"].dims, np.broadcast_to(np.float32(density), block["u"].shape)
    store.write(GROUP, block, time=steps.start)
    return Result(
        {"vectors": int(np.isfinite(block["u"].values).sum())},
        [f"Left out: {problem}" for problem in problems],
        content_digests(block, tiling.axis.step),
    )


def _restore_gone_hours(block: xr.Dataset, stored: xr.Dataset, inputs: _Inputs, tiling: Tiling) -> None:
    """Copy from the store the hours that only files now gone had."""
    seconds = block["time"].values.astype("datetime64[s]").astype(np.int64)

    def covered(scans: list[RadarScan]) -> np.ndarray:
        stamps = np.concatenate([np.empty(0), *(scan.seconds() for scan in scans)])
        return np.isin(np.arange(seconds.size), np.round((stamps - seconds[0]) / tiling.axis.step_seconds))

    lost = covered(inputs.gone) & ~covered([scan for _, scan in inputs.files])
    for name in block.data_vars:
        block[name].values[lost] = stored[name].values[lost]
