"""Ingesting wind into `/wind`: speed at 10 m and stress, on the radar's grid and times."""

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_positions
from velproj.analysis.wind import wind_at
from velproj.core.errors import InputError
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import to_text
from velproj.core.variables import describe
from velproj.core.variables.wind import VARIABLES
from velproj.pipelines.blocks import Block, Result, content_digests
from velproj.pipelines.catalog import Catalog
from velproj.pipelines.context import Context
from velproj.pipelines.listing import check_wind_stations, scan_wind, warn_of_doubts
from velproj.pipelines.radar.kept import guard_kept_hours
from velproj.pipelines.radar.tiling import Tiling
from velproj.pipelines.radar.totals import Totals
from velproj.readers.wind import WindFile, wind_files
from velproj.settings.wind import WindSettings
from velproj.store.store import Store

GROUP = "wind"
FIELDS = ["stress_x", "stress_y", "wind_speed"]

_PROBED_BLOCKS = 12
_PROBED_CELLS = 200


class Wind:
    """The wind files of a run."""

    def __init__(self, settings: WindSettings, totals: Totals) -> None:
        self._settings, self._totals = settings, totals

    def prepare(self, context: Context, shallow: np.ndarray) -> None:
        """Learn the span of each file, and check that the wind reaches the radar's shallow cells."""
        self._files = {f"{file.file} {file.fingerprint}": file for file in wind_files(self._settings)}
        listed = {name: (file.fingerprint, file) for name, file in self._files.items()}
        self._catalog = catalog = Catalog(context, GROUP, listed, scan_wind)
        scans = [(self._files[name], scan) for name, scan in catalog.present.items()]
        check_wind_stations(scans)
        warn_of_doubts(context, {str(entry.file): scan for entry, scan in scans}, GROUP)
        spans, tiling = {name: scan["span"] for name, scan in catalog.present.items()}, self._totals.tiling
        if self._totals.settings.removed_files == "keep" and not self._settings.calm:
            paths = {str(file.file) for file in self._files.values()}
            # A file that was rewritten, moved or replaced by a longer one leaves nothing to keep.
            gone_spans = {name: entry["value"]["span"] for name, entry in catalog.gone.items()}
            spans = spans | {
                name: span
                for name, span in gone_spans.items()
                if name.rpartition(" ")[0] not in paths
                and not _within_any(span, spans)
                and span[0] < str(tiling.axis.end)
                and span[1] >= str(tiling.axis.start)
            }
        catalog.discard(list(catalog.gone.keys() - spans.keys()))
        self._template = describe(tiling.field_template(FIELDS), VARIABLES)
        gone = [name.rpartition(" ")[0] for name in catalog.gone]
        guard_kept_hours(context, GROUP, tiling, self._template, gone)
        self._names = np.array(list(spans), dtype=object)
        self._first, self._last = np.array(list(spans.values()), "datetime64[s]").reshape(-1, 2).T
        if not self._settings.calm:
            self._check_coverage(shallow, probe=catalog.changed or not context.records(GROUP))

    def ingest(self, context: Context) -> None:
        """Write the blocks whose wind files have changed."""
        tiling = self._totals.tiling
        context.define(GROUP, self._template, tiling.chunks, tiling.shards)
        self._catalog.save()
        blocks = []
        for steps in tiling.blocks():
            names = self._names_for(steps)
            files = [self._files[name] for name in names if name in self._files]
            content = fingerprint(sorted(names), tiling.grid.key, tiling.axis.times(steps))
            arguments = (self._settings, tiling, steps, files, len(files) < len(names))
            blocks.append(Block(tiling.axis.key(steps), content, _ingest, arguments, tiling.axis.span(steps)))
        context.run_blocks(GROUP, blocks, context.outside_period(GROUP))

    def _names_for(self, steps: slice) -> list[str]:
        start, end = self._totals.tiling.axis.span(steps)
        reach = self._settings.reach()
        return self._names[(self._first - reach < end) & (self._last + reach >= start)].tolist()

    def _check_coverage(self, shallow: np.ndarray, probe: bool) -> None:
        tiling = self._totals.tiling
        example = str(next(iter(self._files.values())).file)
        source = example if len(self._files) == 1 else f"{example} and {len(self._files) - 1} more"
        record = f"{to_text(tiling.axis.start)} to {to_text(tiling.axis.end)}"
        reached = [steps for steps in tiling.blocks() if self._names_for(steps)]
        if not reached:
            raise InputError(
                f"{source}: the wind runs from {to_text(self._first.min())} to {to_text(self._last.max())}, "
                f"and does not cover the radar's record, {record}. "
                "Give wind for that time, or set [wind] calm = true to do without."
            )
        if not probe or self._catalog.gone:
            return
        positions = grid_positions(xr.Dataset(coords=tiling.grid.coords()))
        every = max(1, int(shallow.sum()) // _PROBED_CELLS)
        lat, lon = (xr.DataArray(values[shallow][::every], dims="cell") for values in positions)
        for steps in reached[:: max(1, len(reached) // _PROBED_BLOCKS)]:
            files = [self._files[name] for name in self._names_for(steps)]
            if (
                wind_at(self._settings, tiling.axis.times(steps), lat, lon, files=files)["stress_x"]
                .notnull()
                .any()
            ):
                return
        raise InputError(
            f"{source}: the wind does not cover the radar, which lies around {float(lat.mean()):.2f} N, "
            f"{float(lon.mean()):.2f} E from {record}. Its values are missing at those times, "
            "or its stations or grid lie too far off ([wind] max_distance_km)."
        )


def _within_any(span: list[str], others: dict[str, list[str]]) -> bool:
    return any(first <= span[0] and span[1] <= last for first, last in others.values())


def _ingest(
    store: Store,
    settings: WindSettings,
    tiling: Tiling,
    steps: slice,
    files: list[WindFile],
    keep_stored: bool,
) -> Result:
    time, dims = tiling.axis.times(steps), tiling.grid.dims
    lat, lon = (
        xr.DataArray(values, dims=dims) for values in grid_positions(xr.Dataset(coords=tiling.grid.coords()))
    )
    wind = wind_at(settings, time, lat, lon, files=files)
    fields = {name: wind[name].transpose("time", *dims).values.astype(np.float32) for name in FIELDS}
    if keep_stored:
        stored = store.read(GROUP, FIELDS, time=steps)
        fields = {
            name: np.where(np.isnan(values), stored[name].values, values) for name, values in fields.items()
        }
    block = xr.Dataset({name: (("time", *dims), values) for name, values in fields.items()}, {"time": time})
    store.write(GROUP, block, time=steps.start)
    return Result(digests=content_digests(block, tiling.axis.step))
