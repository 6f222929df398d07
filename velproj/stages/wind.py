"""`/wind`: speed at 10 m and stress, on the radar's grid and times."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.wind import wind_at
from velproj.core.errors import InputError, name_files
from velproj.core.time_axis import Spans, to_text
from velproj.core.variables.wind import CALM, VARIABLES
from velproj.engine.blocks import Block, Result, Wave, content_digests
from velproj.engine.catalog import Files, Scan
from velproj.engine.provenance import Provenance, account_of
from velproj.engine.stage import Plan, Results, Stage, Summary
from velproj.engine.view import View
from velproj.readers.wind import WindFile
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.radar import RadarSettings
from velproj.settings.wind import WindSettings
from velproj.stages.parts.kept import keeping_hours, refuse_unlisted_hours
from velproj.stages.parts.scans import ways_of_reading, wind_catalog
from velproj.stages.parts.tiling import Tiling
from velproj.stages.projection import Projection
from velproj.stages.radar import RadarIngest
from velproj.store.store import Store

FIELDS = ["stress_x", "stress_y", "wind_speed"]

_PROBED_BLOCKS = 12
_PROBED_CELLS = 200


@dataclass
class WindIngest(Stage):
    """Wind speed and stress for the projection."""

    group, job, name, version = "wind", "radar", "ingest", 2
    variables = VARIABLES

    radar: RadarSettings
    bathymetry: BathymetrySettings
    wind: WindSettings

    def result_settings(self) -> dict[str, Any]:
        # Sources come and go like files do, and their own settings are in their files' signatures.
        return self.wind.result_settings("sources", "stations")

    def deciding_settings(self, sections: Mapping[str, Any]) -> Any:
        return self.radar, self.wind  # the depths only say where the wind is checked

    def prepare(self, view: View) -> None:
        """Learn the span of each file, and check that the wind reaches the radar's shallow cells."""
        self._tiling = tiling = view.prepared(RadarIngest).tiling
        shallow = view.prepared(Projection).shallow
        self._catalog = catalog = wind_catalog(view, "wind", self.wind, warn_of_gone=False)
        keeps = self.radar.removed_files == "keep" and not self.wind.calm
        if keeps and catalog.is_new:
            refuse_unlisted_hours(view, self.group, "stress_x", self._has_files)
        kept = self._kept_spans() if keeps else {}
        self._gone = [(name, catalog.keep(name)) for name in kept]
        self._gone_spans = Spans.of(kept.values())
        self._layout = keeping_hours(view, self.group, tiling.layout_of_maps(FIELDS), list(kept))
        if not self.wind.calm and not kept:
            self._check_coverage(shallow, probe=catalog.changed or not view.done())

    def provenance(self, view: View) -> Provenance:
        if self.wind.calm:
            return Provenance(caveats=["No wind was given: the projection assumes a calm."])
        files = [*self._catalog.files, *(name for name, _ in self._gone)]
        method = f"wind stress by the drag law {self.wind.drag_law}"
        return Provenance([account_of("wind", files, self.wind, *self.wind.sources)], method)

    def plan(self, view: View) -> Plan:
        yield self._layout
        tiling, blocks = self._tiling, []
        for steps in tiling.blocks():
            files = self._catalog.between(*self._reach(steps))
            gone = [self._gone[index] for index in self._gone_spans.reaching(*self._reach(steps))]
            run = partial(_ingest, self.wind, tiling, steps, files, bool(gone))
            needs = Files(files), gone, tiling.grid.key, tiling.axis.times(steps)
            blocks.append(Block(tiling.axis.key(steps), run, needs, tiling.axis.span(steps)))
        yield Wave(blocks, heeds_period=True, basis=ways_of_reading(self._catalog))

    def summarise(self, results: Results) -> Summary:
        # A long series often outlasts its wind, so calm is then a stand-in and not a fact.
        return Summary(warnings=[CALM] if self.wind.calm and self._tiling.grid.is_series else [])

    def _reach(self, steps: slice) -> tuple[np.datetime64, np.datetime64]:
        """The first and the last time of wind that bears on these steps."""
        start, end = self._tiling.axis.span(steps)
        return start - self.wind.reach(), end + self.wind.reach() - np.timedelta64(1, "s")

    def _kept_spans(self) -> dict[str, list[str]]:
        """The spans of the files that are gone, unless they only moved or gave way to a longer one."""
        axis = self._tiling.axis
        return {
            name: scan["span"]
            for name, scan in self._catalog.gone.items()
            if scan["span"][0] < str(axis.end) and scan["span"][1] >= str(axis.start)
            if not any(_replaces(other, scan) for other in self._catalog.scans)
        }

    def _has_files(self, times: np.ndarray) -> np.ndarray:
        """Which of these times any file reaches."""
        reach = self.wind.reach()
        return np.array([bool(self._catalog.between(time - reach, time + reach)) for time in times], bool)

    def _check_coverage(self, shallow: np.ndarray, probe: bool) -> None:
        tiling, catalog = self._tiling, self._catalog
        source, record = (
            name_files(catalog.files),
            f"{to_text(tiling.axis.start)} to {to_text(tiling.axis.end)}",
        )
        reached = [
            (steps, files) for steps in tiling.blocks() if (files := catalog.between(*self._reach(steps)))
        ]
        if not reached:
            raise InputError(
                f"{source}: the wind runs from {catalog.spans}, and does not cover the radar's record, "
                f"{record}. Give wind for that time, or set [wind] calm = true to do without."
            )
        if not probe:
            return
        every = max(1, int(shallow.sum()) // _PROBED_CELLS)
        lat, lon = (xr.DataArray(values[shallow][::every], dims="cell") for values in tiling.positions())
        for steps, files in reached[:: max(1, len(reached) // _PROBED_BLOCKS)]:
            if wind_at(self.wind, tiling.axis.times(steps), lat, lon, files=files)["stress_x"].count():
                return
        raise InputError(
            f"{source}: the wind does not cover the radar, which lies around {float(lat.mean()):.2f} N, "
            f"{float(lon.mean()):.2f} E from {record}. Its values are missing at those times, "
            "or its stations or grid lie too far off ([wind] max_distance_km)."
        )


def _replaces(scan: Scan, gone: Scan) -> bool:
    """Whether a file has the times and the stations of one that is gone. A file's name may change its id."""
    places, lost = (
        {(lat, lon) if lat is not None else name for name, lat, lon in own["stations"]}
        for own in (scan, gone)
    )
    has_times = scan["span"][0] <= gone["span"][0] and gone["span"][1] <= scan["span"][1]
    return has_times and (places >= lost if lost else not places)


def _ingest(
    settings: WindSettings,
    tiling: Tiling,
    steps: slice,
    files: list[WindFile],
    keep_stored: bool,
    store: Store,
) -> Result:
    time, dims = tiling.axis.times(steps), tiling.grid.dims
    lat, lon = (xr.DataArray(values, dims=dims) for values in tiling.positions())
    wind = wind_at(settings, time, lat, lon, files=files)
    fields = {name: wind[name].transpose("time", *dims).values.astype(np.float32) for name in FIELDS}
    if keep_stored:
        stored = store.read("wind", FIELDS, time=steps)
        fields = {
            name: np.where(np.isnan(values), stored[name].values, values) for name, values in fields.items()
        }
    block = xr.Dataset({name: (("time", *dims), values) for name, values in fields.items()}, {"time": time})
    store.write("wind", block, time=steps.start)
    return Result(digests=content_digests(block, tiling.axis.step))
