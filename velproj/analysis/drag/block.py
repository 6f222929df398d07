"""One block, from its inputs to its results: the baselines, the gauges' offsets, and the daily fits."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.caveats import LEAST_INNER_GAUGES, UNCHECKED
from velproj.analysis.drag.chain import Chain, Day
from velproj.analysis.drag.completion import missing_tide
from velproj.analysis.drag.controls import ALPHA, GAIN, HOURS, LAG, LOG_DRAG
from velproj.analysis.drag.diagnosis import diagnose, explain
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.forcing import FirstGuess, inverse_barometer, unfitted_run
from velproj.analysis.drag.planning import LEAD_DAYS, BlockInput
from velproj.analysis.drag.results import REFERENCE_DEPTHS, WholeRecord, derived_variables, empty_days
from velproj.analysis.drag.skill import Cotidal, springs_lag
from velproj.analysis.drag.stations import station_positions
from velproj.analysis.tides.prediction import spring_neap_phase
from velproj.core.constants import GRAVITY
from velproj.core.flags import DayStatus, GaugeStatus
from velproj.core.time_axis import epoch_seconds
from velproj.kernels.wind import speed_from_stress
from velproj.settings.drag import DragSettings

_BASELINE_DRAG = 0.002
_LEAST_OFFSET_HOURS = 72
_LEAST_WIND_COVERAGE = 0.75

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Setup:
    """What all blocks share. `stations` is from `choose_stations`."""

    grid: xr.Dataset
    stations: xr.Dataset
    settings: DragSettings
    #: How the observed stress was made from the wind, as arguments of `speed_from_stress`.
    drag_law: dict[str, Any] = field(default_factory=dict)


def fit_block(setup: Setup, block: BlockInput, wanted_from: np.datetime64) -> tuple[Arrays, list[str]]:
    """The variables of the block's days, and warnings.

    With them come the sums of `WholeRecord`, for the days from `wanted_from` on.
    """
    settings, series = setup.settings, block.series
    estuary = Estuary(setup.grid, settings)
    positions = setup.stations.rename(station_lat="lat", station_lon="lon")
    model = estuary.model(estuary.locate(*station_positions(positions))[0])
    window = slice(HOURS * block.window[0], HOURS * block.window[1])
    guess = FirstGuess(estuary, mouth_ends(block, estuary), series.weather)

    opening = block.first - settings.spin_up_days
    has_levels = np.isfinite(series.levels).any(axis=1)
    recorded = np.flatnonzero(has_levels[window]) // HOURS + block.window[0]
    days = range(min(block.window[0], opening) - LEAD_DAYS, max(block.stop, recorded.max(initial=0) + 1))
    drag = estuary.manning_drag(settings.manning_n, settings.alpha)
    first_guess, midnights = unfitted_run(model, guess, drag, days, len(series.levels))
    days = range(opening - LEAD_DAYS, block.stop)
    constant, _ = unfitted_run(model, guess, np.full_like(drag, _BASELINE_DRAG), days, len(series.levels))

    has_boundary = np.isfinite(series.ends).all(axis=1)
    reference = np.where(has_boundary[:, None], first_guess, np.nan)
    offsets, gauge_status, fitted, messages = _assess(
        setup, series.levels[window], reference[window], first_guess[window]
    )
    observed = series.levels - offsets
    added = missing_tide(model, guess, block, np.where(fitted, observed, np.nan), midnights)
    observed = observed + np.nan_to_num(added)
    target = np.where(fitted, observed, np.nan)

    out = empty_days(block.stop - block.first, offsets.size, estuary.node_lat.size)
    cotidal, seconds = Cotidal(), epoch_seconds(series.time)
    sums = cotidal.chunk(seconds[:0], np.zeros((0, model.cells)))
    chain, has_begun = Chain(model, guess, midnights[opening]), False
    for number in range(opening, block.stop):
        hour = HOURS * number
        hours = slice(hour + 1, hour + HOURS + 1)
        gap = (~has_boundary[hours]).sum() if has_boundary.any() else np.inf
        inner = np.isfinite(target[hours]).any(axis=0) & (setup.stations["drives_mouth"].values == 0)
        is_unchecked = settings.fits_weather and inner.sum() < LEAST_INNER_GAUGES
        day = chain.advance(hour, target[hours], gap, is_unchecked)
        if day.fit and not has_begun and number >= block.first - 1:
            # The record starts here, so its first day has to serve as its own spin-up.
            chain.restart(hour, midnights[number - 1])
            day = chain.advance(hour, target[hours], gap, is_unchecked)
        has_begun |= day.fit is not None
        if number < block.first:
            continue
        _record_day(out, number - block.first, day, chain, block, hour, setup.drag_law)
        out["weather_unchecked"][number - block.first] = day.fit is not None and is_unchecked
        if day.fit and series.time[hour] >= wanted_from:
            today = cotidal.chunk(seconds[hour : hour + HOURS], day.states[:-1, : model.cells])
            sums = cotidal.combine(sums, today)

    own = slice(HOURS * block.first, HOURS * block.stop)
    is_modelled = np.isfinite(out["water_level_model"]) & (setup.stations["on_grid"].values == 1)
    out["water_level_observed"][:], out["water_level_added"][:] = observed[own], added[own]
    for name, levels in (
        ("model", out["water_level_model"]),
        ("first_guess", first_guess[own]),
        ("constant_drag", constant[own]),
    ):
        out[f"water_level_{name}"][:] = np.where(is_modelled, levels, np.nan)
    counts = np.isfinite(target[own.start + 1 : own.stop + 1]).reshape(len(out["status"]), -1).sum(axis=1)
    is_silent = ~np.isfinite(observed[own]).reshape(len(counts), HOURS, -1).any(axis=1)
    out["observation_count"][:], out["datum_offset"][:] = counts, offsets
    out["gauge_status"][:] = np.where(
        is_silent & (gauge_status == GaugeStatus.GOOD), GaugeStatus.NO_DATA, gauge_status
    )
    phase = spring_neap_phase(series.time[own][HOURS // 2 :: HOURS]).values
    out["spring_neap_phase"][:] = (phase - springs_lag(series.time, series.ends.mean(axis=1))) % 360
    for name, values in derived_variables(out, estuary.axis).items():
        out[name][:] = values
    if out["weather_unchecked"][series.time[own][::HOURS] >= wanted_from].any():
        messages.append(UNCHECKED)
    wanted = seconds[own][series.time[own] >= wanted_from]
    return {**out, **WholeRecord(estuary).chunk(wanted, out, sums)}, messages


def mouth_ends(block: BlockInput, estuary: Estuary) -> np.ndarray:
    """The boundary stations' levels about their mean in the window."""
    series, window = block.series, slice(HOURS * block.window[0], HOURS * block.window[1])
    ends = series.ends
    if series.ends_are_predicted and series.weather is not None:
        ends = ends + inverse_barometer(series.weather, estuary)[:, None]
    if not estuary.settings.offset_days:
        return ends
    return ends - np.nan_to_num(_mean(ends[window] if np.isfinite(ends[window]).any(axis=0).all() else ends))


def _mean(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)


def _assess(
    setup: Setup, levels: np.ndarray, reference: np.ndarray, first_guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Each gauge's offset, its status and whether it is fitted, with warnings.

    The offset is the mean misfit rather than the mean level, so set-up by observed wind is not taken for a
    datum. `reference` is the first guess in the hours when the boundary station has data.
    """
    stations, settings = setup.stations, setup.settings
    offsets = np.zeros(levels.shape[1])
    if settings.offset_days:
        offsets = _mean(levels - reference)
        count = np.isfinite(levels - reference).sum(axis=0)
        offsets = np.where(count >= _LEAST_OFFSET_HOURS, offsets, _mean(levels - first_guess))
        count = np.isfinite(levels).sum(axis=0)
        offsets[count < min(_LEAST_OFFSET_HOURS, count.max() / 2)] = np.nan
    status = np.where(
        np.isfinite(offsets) & np.isfinite(levels).any(axis=0), GaugeStatus.GOOD, GaugeStatus.NO_DATA
    )
    status[stations["on_grid"].values == 0] = GaugeStatus.FAR_FROM_WATER
    ids = stations["station"].values
    usable = status == GaugeStatus.GOOD
    findings = dict(zip(ids[usable], diagnose(levels[:, usable], reference[:, usable]), strict=True))
    status[usable] = [finding.status for finding in findings.values()]
    assimilated = stations["assimilated"].values == 1
    fitted = assimilated & ((status == GaugeStatus.GOOD) | (not settings.drop_suspect_gauges))
    boundary = list(ids[stations["drives_mouth"].values == 1])
    return offsets, status, fitted, explain(findings, boundary, set(ids[assimilated & ~fitted]))


def _record_day(
    out: Arrays, index: int, day: Day, chain: Chain, block: BlockInput, hour: int, drag_law: dict[str, Any]
) -> None:
    estuary, model, settings = chain.guess.estuary, chain.model, chain.settings
    hours = slice(HOURS * index, HOURS * (index + 1))
    out["status"][index] = day.status
    has_boundary = np.isfinite(block.series.ends[hour : hour + HOURS]).all(axis=1).mean() >= 0.5
    if day.fit or (day.status == DayStatus.NO_DATA and has_boundary):
        out["water_level_model"][hours] = model.levels(day.states[:-1])
        out["mouth_level"][hours] = day.states[:-1, model.mesh.mouth].mean(axis=1)
        out["tidal_range"][index] = np.ptp(chain.guess.mouth.tide(range(hour, hour + HOURS)).mean(axis=2))

    stress, weather = np.zeros((HOURS, 2, estuary.node_lat.size)), block.series.weather
    is_known = np.zeros(HOURS, bool)
    if weather is not None:
        at_nodes = weather[hour : hour + HOURS + 1, :2] @ estuary.weather_weights(
            estuary.node_lat, estuary.node_lon
        )
        stress = (np.nan_to_num(at_nodes[1:]) + np.nan_to_num(at_nodes[:-1])) / 2
        is_known = np.isfinite(at_nodes[:-1]).all(axis=(1, 2))
        if is_known.mean() >= _LEAST_WIND_COVERAGE:
            out["wind_stress_along_observed"][index] = estuary.axis @ stress[is_known].mean(axis=0)
            size = np.linalg.norm(at_nodes[:-1][is_known], axis=1)
            out["wind_speed_observed"][index] = speed_from_stress(size, **drag_law).mean()
    out["wind_coverage"][index] = is_known.mean()
    if "wind" in settings.estimate:
        stress += chain.layout.hourly_stress(day.controls).reshape(stress.shape)
        is_known[:] = day.fit is not None
    stress[~is_known] = np.nan
    out["hourly_wind_stress_x"][hours], out["hourly_wind_stress_y"][hours] = stress.transpose(1, 0, 2)
    if is_known.mean() >= _LEAST_WIND_COVERAGE:
        out["wind_stress_x"][index], out["wind_stress_y"][index] = _mean(stress)
    if day.fit is None:
        return

    controls, covariance = day.controls, day.fit.drag_covariance
    slopes = np.array([np.ones(REFERENCE_DEPTHS.size), -2 * np.log(REFERENCE_DEPTHS / estuary.typical_depth)])
    drag = np.exp(controls[[LOG_DRAG, ALPHA]] @ slopes)
    out["drag_coefficient"][index] = drag
    out["drag_coefficient_error"][index] = drag * np.sqrt(
        np.abs((slopes * (covariance @ slopes)).sum(axis=0))
    )
    out["manning_n"][index] = np.sqrt(drag[0] * REFERENCE_DEPTHS[0] ** (2 * controls[ALPHA]) / GRAVITY)
    out["alpha"][index], out["alpha_error"][index] = controls[ALPHA], np.sqrt(np.abs(covariance[1, 1]))
    out["mouth_gain"][index], out["mouth_lag"][index] = controls[GAIN], 3600 * controls[LAG]
    out["iterations"][index] = day.fit.iterations
