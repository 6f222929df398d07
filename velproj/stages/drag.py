"""`/drag`: daily bottom drag and wind stress, fitted to the gauges.

Days are fitted in fixed calendar blocks, while the store's chunks are counted from its first day. So each
block keeps its results as a partial, and each chunk is then written, by one writer, from its blocks.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.block import Setup, fit_block
from velproj.analysis.drag.caveats import (
    INCOMPLETE_TIDE,
    LEAST_INNER_GAUGES,
    UNCHECKED,
    anomaly_caveat,
    variable_table,
)
from velproj.analysis.drag.constituents import Constituents
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.forcing import LONGEST_WIND_GAP, WEATHER, sample_weather
from velproj.analysis.drag.planning import DAY, HOUR, BlockInput, HourlyInputs, input_span, plan_blocks
from velproj.analysis.drag.results import DAILY, OVERALL, WholeRecord, copy_days, dtype_of, empty_days, frame
from velproj.analysis.wind import wind_at
from velproj.core.errors import ConfigError
from velproj.core.fingerprints import fingerprint
from velproj.core.flags import DayStatus
from velproj.core.time_axis import TimeAxis
from velproj.core.variables import Table
from velproj.core.variables.drag import PREDICTED, RUNS, VARIABLES
from velproj.engine.blocks import Block, Result, Wave
from velproj.engine.provenance import Provenance, account_of, with_settings
from velproj.engine.stage import Defaulted, Plan, Results, Stage, Summary, total_of
from velproj.engine.sums import stored_total
from velproj.engine.templates import with_placeholders
from velproj.engine.view import View
from velproj.readers.wind import WindFile
from velproj.settings.drag import DragSettings, EstuarySettings
from velproj.settings.gauges import GaugeSettings
from velproj.settings.recorded import without_defaults
from velproj.settings.wind import WindSettings
from velproj.stages.gauges import CHUNK_DAYS, GaugeIngest
from velproj.stages.parts.hourly import Hourly
from velproj.stages.parts.scans import ways_of_reading, wind_catalog
from velproj.store.layout import Layout
from velproj.store.records import require_partial
from velproj.store.store import Store

_LEAST_WIND_COVERAGE = 0.9


@dataclass
class Drag(Stage):
    """Daily drag and wind stress."""

    group, job, name, version = "drag", "drag", "drag", 4
    reads = ("gauges",)
    variables = VARIABLES

    gauges: GaugeSettings
    estuary: EstuarySettings
    drag: Defaulted[DragSettings]
    wind: WindSettings | None

    def deciding_settings(self, sections: Mapping[str, Any]) -> Any:
        return super().deciding_settings(sections), sections["bathymetry"]

    def result_settings(self) -> dict[str, Any]:
        # A store from before complete_tide is computed afresh in any case, so neither value need refuse it.
        settings = super().result_settings()
        settings["drag"].defaults |= {"complete_tide"}
        return settings

    def variable_table(self) -> Table:
        table = variable_table(self.drag, uses_observed_wind(self.gauges, self.wind))
        return table if self.gauges.observed else {**table, **PREDICTED}

    def prepare(self, view: View) -> None:
        self._ingest = view.prepared(GaugeIngest)
        self._constituents = self._tide_to_complete()
        has_wind = self.wind is not None and not self.wind.calm
        if has_wind and not self.gauges.observed:
            view.warn(
                "Levels predicted from harmonic constants hold no weather, "
                "so the drag job does not use [wind]."
            )
        self._wind = (
            wind_catalog(view, "drag-wind", self.wind)
            if self.wind and uses_observed_wind(self.gauges, self.wind)
            else None
        )

    def provenance(self, view: View) -> Provenance:
        ingest, settings = self._ingest, self.drag
        inputs = [account_of("bathymetry", ingest.depth_files, ingest.bathymetry)]
        if self._wind and self.wind:
            inputs.append(account_of("wind", self._wind.files, self.wind, *self.wind.sources))
        stated = {
            "estimate": settings.estimate,
            "resolution": list(self.estuary.resolution),
            "boundary_station": self.estuary.boundary_station,
            "assimilated gauges": int(ingest.stations["assimilated"].sum()),
        } | without_defaults(settings.result_settings())
        caveats = [caveat] if (caveat := anomaly_caveat(settings, self._wind is not None)) else []
        if settings.fits_weather and _inner_gauges(ingest.stations).sum() < LEAST_INNER_GAUGES:
            caveats.append(UNCHECKED)
        if self._constituents:
            stated["complete_tide"] = settings.complete_tide
        elif not self.gauges.observed:
            caveats.append(INCOMPLETE_TIDE)
        method = with_settings("daily adjoint fit of a depth-averaged model to the gauges", stated)
        return Provenance(inputs, method, ["Spitz & Klinck (1998)"], caveats)

    def plan(self, view: View) -> Plan:
        basin, stations, days = self._ingest.basin, self._ingest.stations, self._ingest.days
        kinds = {name: (dims, dtype_of(name)) for name, dims in (DAILY | OVERALL).items()}
        template = with_placeholders(frame(basin, stations, days.start, days.size), kinds)
        yield Layout(template, {"day": CHUNK_DAYS, "time": 24 * CHUNK_DAYS})

        inputs = [self._ingest.levels, *(yield from self._weather(view))]
        setup = Setup(
            basin.grid, stations.drop_vars("station_name", errors="ignore"), self.drag, self._drag_law()
        )
        #: What the fits are made from, which the job's check takes too.
        self.setup, self.blocks = (
            setup,
            list(plan_blocks(self._series(*inputs), days.start, days.end, self.drag)),
        )
        shared, fits, positions = fingerprint(setup, days.start), [], {}
        for block in self.blocks:
            key = f"fit-{block.span[0].astype('datetime64[D]')}"
            positions[key] = [int((moment - days.start) // DAY) for moment in block.span]
            low, high = input_span(*block.span, self.drag)
            # Without a piece of its input a fit would be wrong, so it waits and its days stay as they are.
            needs = shared, block, *(hourly.after(low, high + HOUR) for hourly in inputs)
            fits.append(Block(key, partial(_fit, setup, block, days.start), needs, block.span, writes=False))
        basis = shared, self._ingest.basis, ways_of_reading(self._wind)
        fitted = yield Wave(fits, heeds_period=True, basis=basis)

        blocks, sizes = [], (template.sizes["station"], template.sizes["wind_node"])
        for steps in days.blocks(CHUNK_DAYS):
            shifts = {
                key: first
                for key, (first, stop) in positions.items()
                if key in fitted and first < steps.stop and stop > steps.start
            }
            made = [fitted[key].fingerprint for key in shifts], steps
            blocks.append(
                Block(days.key(steps), partial(_write_days, shifts, steps, sizes), made, days.span(steps))
            )
        if fitted:
            made_from = tuple(record.fingerprint for record in fitted.values())
            blocks.append(Block("overall", partial(_write_overall, setup, list(fitted)), made_from))
        yield Wave(blocks)

    def summarise(self, results: Results) -> Summary:
        expected = (DayStatus.NOT_COMPUTED, DayStatus.GOOD, DayStatus.SPIN_UP)
        counts = {
            status.name.lower(): total_of(results, status.name)
            for status in DayStatus
            if status not in expected
        }
        flagged = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        warning = f"Of {self._ingest.days.size} days in /drag these are flagged in status: {flagged}."
        return Summary(
            results["overall"].details if "overall" in results else {}, [warning] if flagged else []
        )

    def _tide_to_complete(self) -> Constituents | None:
        wanted, ingest = self.drag.complete_tide, self._ingest
        if not isinstance(wanted, list):
            return ingest.constituents() if wanted and not self.gauges.observed else None
        if not self.gauges.observed:
            raise ConfigError(
                "[drag] complete_tide lists constituents, but the constants say which they have. "
                "Set it to true, and choose among them with [gauges] constituents."
            )
        return Constituents.of_all(wanted, ingest.stations.sizes["station"])

    def _drag_law(self) -> dict[str, Any]:
        if not (wind := self.wind):
            return {}
        return {"law": wind.drag_law, "constant": wind.drag_coefficient, "air_density": wind.air_density}

    def _weather(self, view: View) -> Generator[Wave, Results, list[Hourly]]:
        """Stress and pressure as from `sample_weather`, if there is wind."""
        if self._wind is None or self.wind is None:
            return []
        axes, hours, days = self._ingest.basin.weather_axes, self._ingest.levels.hours, self._ingest.days
        weather = Hourly(
            self.group, hours, np.full((hours.size, len(WEATHER), axes[0].size * axes[1].size), np.nan, "f4")
        )
        reach = self.wind.reach() + LONGEST_WIND_GAP
        yield from weather.fill(view, self._wind, reach, partial(_read_weather, self.wind, axes), axes)
        coverage = np.isfinite(weather.between(days.start, days.end)[:, 0, 0]).mean()
        if coverage < _LEAST_WIND_COVERAGE and weather.is_whole:
            view.warn(
                f"[wind] reaches the estuary in {coverage:.0%} of the hours; in the others the first guess "
                "is a calm. wind_coverage in /drag says which."
            )
        return [weather]

    def _series(self, levels: Hourly, weather: Hourly | None = None) -> HourlyInputs:
        """The fits' input, with the level of the station at each end of the mouth."""
        ids, names = self._ingest.stations["station"].values.tolist(), self.estuary.boundary_station
        ends = [
            levels.values[:, [ids.index(name)]] if name in ids else self._ingest.predicted([name])
            for name in (names[0], names[-1])
        ]
        are_predicted = not set(names) & set(ids)
        return HourlyInputs(
            levels.hours.start,
            levels.values,
            np.hstack(ends),
            weather.values if weather else None,
            are_predicted,
            self._constituents,
        )


def uses_observed_wind(gauges: GaugeSettings, wind: WindSettings | None) -> bool:
    """Whether observed wind is the fit's first guess. Predicted levels hold no weather for it to explain."""
    return wind is not None and not wind.calm and gauges.observed


def _inner_gauges(stations: xr.Dataset) -> np.ndarray:
    """Which are fitted and do not drive the mouth. The model follows one that does, whatever its drag."""
    return (stations["assimilated"].values == 1) & (stations["drives_mouth"].values == 0)


def _read_weather(
    settings: WindSettings, axes: tuple[np.ndarray, np.ndarray], piece: TimeAxis, files: list[WindFile]
) -> np.ndarray:
    lat, lon = (xr.DataArray(axis, {name: axis}) for name, axis in zip(("lat", "lon"), axes, strict=True))
    time = np.arange(piece.start - LONGEST_WIND_GAP, piece.end + LONGEST_WIND_GAP, HOUR)
    return sample_weather(wind_at(settings, time, lat, lon, files=files), axes, piece.values)


def _fit(setup: Setup, block: BlockInput, first: np.datetime64, store: Store) -> Result:
    arrays, messages = fit_block(setup, block, first)
    return Result(warnings=messages, partial=arrays)


def _write_days(shifts: dict[str, int], steps: slice, sizes: tuple[int, int], store: Store) -> Result:
    """Write a chunk from the fits that reach it. A fit's shift is the position of its first day."""
    days = empty_days(steps.stop - steps.start, *sizes)
    for key, shift in shifts.items():
        copy_days(days, require_partial(store.objects, "drag", key), shift - steps.start)
    variables = {name: xr.Variable(dims, days[name]) for name, dims in DAILY.items()}
    store.write_arrays("drag", variables, {"day": steps.start, "time": 24 * steps.start})
    return Result({status.name: int(np.sum(days["status"] == status)) for status in DayStatus})


def _write_overall(setup: Setup, keys: list[str], store: Store) -> Result:
    reduction = WholeRecord(Estuary(setup.grid, setup.settings))
    overall = reduction.finalise(stored_total(store, "drag", keys, reduction))
    store.write_arrays("drag", {name: xr.Variable(dims, overall[name]) for name, dims in OVERALL.items()}, {})
    figures: dict[str, Any] = {}
    for run, meaning in RUNS.items():
        rms = overall[f"rms{run}"][_inner_gauges(setup.stations)]
        if np.isfinite(rms).any():
            figures[f"rms at the assimilated gauges, cm ({meaning})"] = round(
                100 * float(np.sqrt(np.nanmean(rms**2))), 2
            )
    return Result(figures)
