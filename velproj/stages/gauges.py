"""`/gauges`: hourly water levels. Preparing it also settles the fit's basin, stations and days."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.constituents import Constituents, needs_a_year
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.grid import build_grid
from velproj.analysis.drag.planning import DAY, HOUR, input_span, whole_days
from velproj.analysis.drag.stations import check_ids, choose_stations
from velproj.analysis.tides.agreement import disagreement
from velproj.analysis.tides.prediction import predict_tide, select_constituents
from velproj.core.errors import ConfigError, InputError
from velproj.core.time_axis import TimeAxis, to_text
from velproj.core.variables import Table
from velproj.core.variables.drag import PREDICTED, VARIABLES
from velproj.engine.blocks import Block, Wave
from velproj.engine.provenance import Provenance, account_of, with_settings
from velproj.engine.stage import Defaulted, Plan, Stage
from velproj.engine.templates import with_placeholders
from velproj.engine.view import View
from velproj.readers.files import find_files
from velproj.readers.gauges import GaugeFile, read_gauges
from velproj.readers.harmonics import read_harmonics
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.drag import DragSettings, EstuarySettings
from velproj.settings.gauges import GaugeSettings
from velproj.stages.parts.gauge_files import GaugeFiles
from velproj.stages.parts.hourly import Hourly
from velproj.stages.parts.scans import ways_of_reading
from velproj.store.layout import Layout
from velproj.store.store import Store

CHUNK_DAYS = 30


@dataclass
class GaugeIngest(Stage):
    """Water levels after quality control, or predicted from harmonic constants where none are observed."""

    group, job, name, version = "gauges", "drag", "ingest", 3
    variables = VARIABLES

    gauges: GaugeSettings
    estuary: EstuarySettings
    bathymetry: BathymetrySettings
    drag: Defaulted[DragSettings]

    def result_settings(self) -> dict[str, Any]:
        return {"gauges": self.gauges.result_settings("assimilate")}

    def deciding_settings(self, sections: Mapping[str, Any]) -> Any:
        # The levels are the same in any basin. The fit's settings say how many days around them are read.
        days = self.drag.offset_days, self.drag.spin_up_days, self.drag.block_days
        return self.gauges.model_copy(update={"assimilate": None}), days

    def variable_table(self) -> Table:
        return VARIABLES if self.gauges.observed else {**VARIABLES, **PREDICTED}

    def prepare(self, view: View) -> None:
        """Scan the files and settle grid, stations and days, raising for what would fail every block."""
        settings, boundary = self.gauges, self.estuary.boundary_station
        self._constants = constants = self._read_constants(view) if settings.harmonics else None
        self._files = files = GaugeFiles(view, settings) if settings.observed else None
        places = files.stations if files else constants
        assert places is not None
        observed = places["station"].values.tolist()
        known = observed + ([] if constants is None else constants["station"].values.tolist())
        if files:
            files.check_readable(
                [name for name in boundary if name not in known], "[estuary] boundary_station"
            )
            files.check_readable(settings.assimilate or [], "[gauges] assimilate")
        check_ids(boundary, known, "[estuary] boundary_station")

        sections = self.bathymetry, self.estuary
        self.depth_files = find_files(self.bathymetry.url, self.bathymetry.storage_options)
        sources = self.depth_files, sections
        self.basin = Estuary(view.remembered("estuary", partial(build_grid, *sections), *sources), self.drag)
        with view.passing_on_warnings():
            self.stations = choose_stations(places, self.basin, settings.assimilate, boundary)

        #: What all the levels have in common.
        self.basis = constants, ways_of_reading(files.catalog if files else None)
        first, end = self._record_span(view)
        self.days = view.time_axis("drag", first, end - DAY, DAY, dim="day")
        if files:
            self._check_levels(files)
        if constants is not None and (files is None or set(boundary) - set(observed)):
            predict_tide(constants, [first], constituents=settings.constituents)  # refuses unknown names now

    def provenance(self, view: View) -> Provenance:
        settings, inputs = self.gauges, []
        if self._files:
            inputs.append(account_of("gauges", self._files.catalog.files, settings, *settings.sources))
        if settings.harmonics:
            inputs.append(account_of("harmonic constants", self._constant_files, settings))
        if self._files:
            return Provenance(inputs, "observed water levels, hourly, after quality control")
        method = with_settings(
            "tide predicted from harmonic constants", {"constituents": settings.constituents}
        )
        caveat = "The gauges' levels are predicted tides, not observations. They hold no weather."
        return Provenance(inputs, method, caveats=[caveat])

    def plan(self, view: View) -> Plan:
        hours = TimeAxis(self.days.start, HOUR, 24 * self.days.size)
        known = self.stations.coords.to_dataset().rename(station_lat="lat", station_lon="lon")
        template = with_placeholders(
            known.assign_coords(time=hours.values), {"water_level": (("time", "station"), "f4")}
        )
        yield Layout(template, {"time": 24 * CHUNK_DAYS})

        # The fits need some days more on either side.
        low, high = input_span(self.days.start, self.days.end, self.drag)
        wide, ids = (
            TimeAxis(low, HOUR, int((high - low) // HOUR) + 1),
            self.stations["station"].values.tolist(),
        )
        self.levels = levels = Hourly(self.group, wide, np.full((wide.size, len(ids)), np.nan))
        if self._files:
            read = partial(_read_levels, self.gauges, ids)
            yield from levels.fill(view, self._files.catalog, self.gauges.reach(), read, ids)
            self._compare_with_constants(view, ids)
        else:
            levels.values[:] = self.predicted(ids)
        blocks = []
        for steps in hours.blocks(24 * CHUNK_DAYS):
            span = hours.span(steps)
            values = levels.between(*span).astype(np.float32)
            blocks.append(
                Block(hours.key(steps), partial(_write, values, steps), (values, levels.after(*span)), span)
            )
        yield Wave(blocks, heeds_period=True, basis=self.basis)

    def predicted(self, names: list[str]) -> np.ndarray:
        """The tide at these stations, at the hours of `levels`."""
        assert self._constants is not None
        constants = self._constants.sel(station=names)
        tide = predict_tide(constants, self.levels.hours.values, constituents=self.gauges.constituents)
        return tide.transpose("time", "station").values

    def constituents(self) -> Constituents:
        """Those that the prediction has at each station."""
        assert self._constants is not None
        amplitude = select_constituents(self._constants, self.gauges.constituents)["amplitude"]
        held = amplitude.transpose("station", "constituent").values > 0
        used = held.any(axis=0)
        given = select_constituents(self._constants, None)["constituent"].values.tolist()
        names = tuple(amplitude["constituent"].values[used].tolist())
        return Constituents(names, held[:, used], needs_a_year(given))

    def _compare_with_constants(self, view: View, ids: list[str]) -> None:
        """Files often leave their zone and units to be assumed. Constants show if that was wrong."""
        known = set() if self._constants is None else set(self._constants["station"].values)
        for name in (name for name in ids if name in known):
            # Constants that drive nothing need not all be known by name.
            with suppress(InputError):
                if fault := disagreement(
                    self.levels.values[:, ids.index(name)], self.predicted([name])[:, 0]
                ):
                    view.warn(f"The levels of station {name} {fault}.")

    def _read_constants(self, view: View) -> xr.Dataset:
        settings = self.gauges
        files = find_files(
            [*(settings.harmonics or ()), *filter(None, [settings.stations])], settings.storage_options
        )
        self._constant_files = [file for file in files if file.url != settings.stations]
        return view.remembered("harmonics", partial(read_harmonics, settings), files, settings)

    def _record_span(self, view: View) -> tuple[np.datetime64, np.datetime64]:
        start, end = view.period
        if self._files:
            spans = self._files.catalog.spans
            return whole_days(spans.first.min(), spans.last.max(), start, end)
        if start is None or end is None:
            raise ConfigError(
                "Harmonic constants cover all time, so the drag job needs [period] with a start and an end."
            )
        return whole_days(start, end, None, None)

    def _check_levels(self, files: GaugeFiles) -> None:
        ids, days = self.stations["station"].values, self.days
        silent = {name for name in ids if not files.has_levels(name, days.start, days.end)}
        span = f"from {to_text(days.start)} to {to_text(days.end)}"
        if missing := sorted(silent.intersection(self.estuary.boundary_station)):
            raise InputError(
                f"[estuary] boundary_station {' or '.join(missing)} has no levels {span}, so nothing drives "
                "the mouth. Choose another station or period."
            )
        if silent.issuperset(ids[self.stations["assimilated"].values == 1]):
            raise InputError(
                f"No assimilated gauge has levels {span}. Check [gauges] assimilate and the period."
            )


def _read_levels(
    settings: GaugeSettings, ids: list[str], piece: TimeAxis, files: list[GaugeFile]
) -> np.ndarray:
    ds = read_gauges(settings, start=piece.start, end=piece.end, step=HOUR, files=files, need_positions=False)
    return ds["water_level"].reindex(station=ids).transpose("time", "station").values


def _write(levels: np.ndarray, steps: slice, store: Store) -> None:
    store.write("gauges", xr.Dataset({"water_level": (("time", "station"), levels)}), time=steps.start)
