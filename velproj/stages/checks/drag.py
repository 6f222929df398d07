"""`/check/drag`: a twin of the fit with a steady drag, and the fit again under forcing that is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from velproj.analysis.drag.block import Setup, fit_block, mouth_ends
from velproj.analysis.drag.chain import Chain
from velproj.analysis.drag.completion import SteadyTide
from velproj.analysis.drag.constituents import Constituents, speeds_of, waves
from velproj.analysis.drag.controls import HOURS, ControlLayout
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.forcing import FirstGuess, unfitted_run
from velproj.analysis.drag.planning import DAY, LEAD_DAYS, BlockInput
from velproj.analysis.drag.results import REFERENCE_DEPTHS
from velproj.analysis.verdicts import REAL, Evidence, Trial, TwinSeries, sample_days
from velproj.core.constants import GRAVITY
from velproj.core.flags import DayStatus, GaugeStatus
from velproj.engine.blocks import Block, Result
from velproj.engine.view import View
from velproj.kernels.drag.model import Model
from velproj.stages.drag import Drag
from velproj.stages.gauges import GaugeIngest
from velproj.stages.parts.check import Arrays, Check
from velproj.store.store import Store

_DEPTH = 10.0
_TWIN_DAYS = 20
_NULL_DAYS = 3, 8  # a fifth of the record within these limits, but never over half of it
_WIND_SHIFT, _TIDE_SHIFT = 5 * HOURS, 174  # hours. The second is 14 periods of M2
_HEMISPHERE, _REVERSED = "the wrong hemisphere", "the wind reversed"
_SHIFTED, _OTHER_TIDE = "the wind of other days", "the mouth's level of another week"
_SETTLED = [DayStatus.GOOD, DayStatus.UNCONSTRAINED]
_DAILY = [
    "status",
    "manning_n",
    "alpha",
    "mouth_gain",
    "mouth_lag",
    "drag_coefficient",
    "wind_speed_observed",
]
_HOURLY = [
    "water_level_observed",
    "water_level_model",
    "mouth_level",
    "hourly_wind_stress_x",
    "hourly_wind_stress_y",
]


@dataclass
class DragCheck(Check):
    """A twin and null tests of the drag."""

    group, job, version = "check/drag", "drag", 1
    reads = ("drag",)

    def trials(self, view: View) -> list[Block]:
        stage, ingest = view.prepared(Drag), view.prepared(GaugeIngest)
        days = view.store.read("drag", _DAILY).sel(reference_depth=_DEPTH)
        is_settled = days["status"].isin(_SETTLED).values
        if not is_settled.any():
            return []
        numbers = np.concatenate(
            [np.arange(own.start, own.stop) for own in sample_days(is_settled, _TWIN_DAYS)]
        )
        self._numbers = numbers[is_settled[numbers]]
        self._days = days.isel(day=self._numbers)
        self._truth = truth = {name: float(self._days[name].median()) for name in _DAILY[1:5]}

        # A block is fitted as far as its last sampled day.
        sampled, blocks = self._days["day"].values, []
        for block in stage.blocks:
            own = (
                sampled[(sampled >= block.span[0]) & (sampled < block.span[1])] - block.series.start
            ) // DAY
            if own.size:
                blocks.append((replace(block, stop=int(own[-1]) + 1), own))
        held = stage.blocks[0].series.constituents if stage.gauges.observed else ingest.constituents()
        self._is_predicted = held is not None

        def trial(key: str, run: partial[Result], block: BlockInput) -> Block:
            time = block.series.time
            return Block(key, run, (run.args, view.digest("drag", time[0], time[-1])), writes=False)

        trials = [
            trial(
                f"twin-{block.span[0].astype('M8[D]')}",
                partial(_twin, stage.setup, block, truth, held),
                block,
            )
            for block, _ in blocks
        ]
        block, own = max(blocks, key=lambda pair: pair[1].size)
        count = int(is_settled.sum())
        scored = own[-min(np.clip(count // 5, *_NULL_DAYS), max(count // 2, 1)) :]
        has_wind = block.series.weather is not None and np.nan_to_num(block.series.weather[:, :2]).any()
        self._cases = [REAL, _HEMISPHERE, *([_REVERSED, _SHIFTED] if has_wind else [_OTHER_TIDE])]
        run = partial(_null, stage.setup, block, slice(int(scored[0]), int(scored[-1]) + 1))
        return trials + [
            trial(f"null-{number}", partial(run, case), block) for number, case in enumerate(self._cases)
        ]

    def evidence(self, view: View, trials: Mapping[str, Arrays]) -> Evidence:
        days, settings = self._days, view.prepared(Drag).drag
        twins = [xr.DataArray(own["drag"], {"day": own["day"]}) for own in trials.values() if "day" in own]
        twin = xr.concat(twins, "day").reindex(day=days["day"]).values
        truth = np.full(
            twin.size, GRAVITY * self._truth["manning_n"] ** 2 / _DEPTH ** (2 * self._truth["alpha"])
        )
        drag = TwinSeries("drag coefficient at 10 m", "1", days["drag_coefficient"].values, twin, truth)
        nulls = {case: trials[f"null-{number}"] for number, case in enumerate(self._cases)}
        remarks = []
        if "drag" not in settings.estimate:
            remarks.append(
                'The drag is not fitted, since estimate lacks "drag", so the twin cannot get it wrong.'
            )
        if unsure := int((days["status"] == DayStatus.UNCONSTRAINED).sum()):
            remarks.append(
                f"On {unsure} of the {twin.size} days checked, the gauges leave the drag unconstrained."
            )
        if "wind" in settings.estimate and _REVERSED in nulls:
            remarks.append("The wind is fitted, so the fit can mend much of a wrong one.")
        seen = "constituents" if self._is_predicted else "noise, gaps"
        return Evidence(
            twin_words=f"your basin, gauges, {seen} and a steady drag",
            day=days["day"].values,
            series={"drag_coefficient": drag},
            misfit_words="the misfit at the gauges",
            trials={case: Trial(own["misfit"], float(own["drag"])) for case, own in nulls.items()},
            wind=days["wind_speed_observed"].values,
            remarks=remarks,
        )

    def witness(self, view: View) -> tuple[str, dict[str, slice]]:
        return "manning_n", {"day": slice(int(self._numbers[0]), int(self._numbers[-1]) + 1)}


def _stored(store: Store, block: BlockInput) -> xr.Dataset:
    """The real fit on the hours of a block's series."""
    time = block.series.time
    first = int((time[0] - store.read("drag", ["day"], day=slice(0, 1))["day"].values[0]) // DAY)
    stop = first + time.size // HOURS + 1
    fit = store.read("drag", _HOURLY, time=slice(HOURS * max(first, 0), HOURS * stop))
    return fit.reindex(time=time.astype("datetime64[ns]"))


def _model(setup: Setup, estuary: Estuary) -> Model:
    return estuary.model(
        estuary.locate(*(setup.stations[f"station_{axis}"].values for axis in ("lat", "lon")))[0]
    )


def _twin(
    setup: Setup, block: BlockInput, truth: dict[str, float], held: Constituents | None, store: Store
) -> Result:
    """Fit a block again, to levels that the model makes with a steady drag."""
    settings, series = setup.settings, block.series
    steady = {
        "manning_n": truth["manning_n"],
        "alpha": truth["alpha"],
        "mouth_gain": tuple(truth["mouth_gain"] * gain for gain in settings.mouth_gain),
        "mouth_lag_minutes": tuple(truth["mouth_lag"] / 60 + lag for lag in settings.mouth_lag_minutes),
    }
    estuary = Estuary(setup.grid, settings.model_copy(update=steady))
    model, layout = _model(setup, estuary), ControlLayout(estuary)
    if held:
        tide = SteadyTide(model, layout, block, held)
        levels = tide.prediction(tide.run(layout.first_guess))
    else:
        fit = _stored(store, block)
        days, drag = range(len(series.levels) // HOURS), layout.drag(layout.first_guess)
        levels, _ = unfitted_run(model, _true_forcing(estuary, block, fit), drag, days, len(series.levels))
        levels += _noise((fit["water_level_observed"] - fit["water_level_model"]).values, len(levels))
    twin = replace(series, levels=np.where(np.isfinite(series.levels), levels, np.nan))
    # The twin must not lean on a gauge that the real fit has dropped.
    stations = setup.stations.assign(assimilated=("station", _fitted(setup, block, store).astype(np.int8)))
    days_out, _ = fit_block(replace(setup, stations=stations), replace(block, series=twin), block.span[0])
    found = days_out["drag_coefficient"][:, REFERENCE_DEPTHS.tolist().index(_DEPTH)]
    found = np.where(np.isin(days_out["status"], _SETTLED), found, np.nan)
    return Result(partial={"day": np.arange(*block.span, DAY).astype("datetime64[ns]"), "drag": found})


def _fitted(setup: Setup, block: BlockInput, store: Store) -> np.ndarray:
    """The gauges that the real fit took in a block."""
    status = store.read("drag", ["gauge_status"])["gauge_status"].sel(day=block.span[1] - DAY).values
    is_dropped = np.isin(status, [GaugeStatus.OUT_OF_PHASE, GaugeStatus.WRONG_SIZE])
    return (setup.stations["assimilated"].values == 1) & ~(is_dropped & setup.settings.drop_suspect_gauges)


def _true_forcing(estuary: Estuary, block: BlockInput, fit: xr.Dataset) -> FirstGuess:
    """The observed forcing with the weather that the real fit found, which the twin's fit must find too."""
    ends, weather, estimate = mouth_ends(block, estuary), block.series.weather, estuary.settings.estimate
    if "boundary" in estimate:
        mouth, hours = FirstGuess(estuary, ends, None).mouth, range(-1, len(ends) - 1)
        change = fit["mouth_level"].values - (mouth.slow(hours) + mouth.tide(hours))[:, -1].mean(axis=1)
        ends = ends + np.nan_to_num(change)[:, None]
    if "wind" in estimate:
        points = estuary.weather_axes[0].size * estuary.weather_axes[1].size
        weather = np.zeros((len(ends), 3, points)) if weather is None else np.nan_to_num(weather)
        stress = np.stack([fit[f"hourly_wind_stress_{axis}"].values.mean(axis=1) for axis in "xy"], axis=1)
        weather[:, :2] += np.nan_to_num(stress - weather[:, :2].mean(axis=2))[..., None]
    return FirstGuess(estuary, ends, weather)


def _noise(misfit: np.ndarray, hours: int) -> np.ndarray:
    """Each gauge's own misfits, run backward so that they no longer go with the forcing.

    Their steady tide is a fault of the model and no noise, so it is left out.
    """
    noise = np.zeros((hours, misfit.shape[1]))
    for gauge, own in enumerate(misfit.T):
        known = np.flatnonzero(np.isfinite(own))
        if known.size >= HOURS:
            design = waves(speeds_of(["M2", "K1", "M4"]), known)
            left = own[known] - design @ np.linalg.lstsq(design, own[known])[0]
            noise[:, gauge] = np.resize(np.concatenate([left[::-1], -left]), hours)
    return noise


def _shifted(values: np.ndarray, hours: int) -> np.ndarray:
    """The known hours, moved later and wrapped round."""
    known = np.flatnonzero(np.isfinite(values).reshape(len(values), -1).any(axis=1))
    moved = values.copy()
    moved[known] = values[np.roll(known, hours if known.size > 1.25 * hours else known.size // 2)]
    return moved


def _null(setup: Setup, block: BlockInput, days: slice, case: str, store: Store) -> Result:
    """Fit a few days to the real fit's levels in one case. Gives each day's misfit, and the mean drag."""
    estuary, series = Estuary(setup.grid, setup.settings), block.series
    ends, weather = mouth_ends(block, estuary), series.weather
    if case == _HEMISPHERE:
        estuary.mesh = estuary.mesh._replace(rotation=-estuary.mesh.rotation)
    elif case == _OTHER_TIDE:
        ends = _shifted(ends, _TIDE_SHIFT)
    elif weather is not None and case != REAL:
        stress = -weather[:, :2] if case == _REVERSED else _shifted(weather[:, :2], _WIND_SHIFT)
        weather = np.concatenate([stress, weather[:, 2:]], axis=1)
    model, guess = _model(setup, estuary), FirstGuess(estuary, ends, weather)
    observed, fitted = _stored(store, block)["water_level_observed"].values, _fitted(setup, block, store)
    target = np.where(fitted, observed, np.nan)

    lead = range(days.start - 1 - LEAD_DAYS, days.start)
    first_drag = estuary.manning_drag(setup.settings.manning_n, setup.settings.alpha)
    chain = Chain(model, guess, unfitted_run(model, guess, first_drag, lead, len(ends))[1][lead[-1]])
    misfits, drags = [], []
    for hour in range(HOURS * lead[-1], HOURS * days.stop, HOURS):
        hours = slice(hour + 1, hour + HOURS + 1)
        day = chain.advance(hour, target[hours], np.isnan(series.ends[hours]).any(axis=1).sum())
        misfits.append(model.levels(day.states[1:]) - target[hours])
        drags.append(chain.layout.drag_at(day.controls, _DEPTH) if day.fit else np.nan)
    inner = fitted & (setup.stations["drives_mouth"].values == 0)
    misfit = xr.DataArray(
        np.array(misfits[1:])[..., inner if inner.any() else fitted], dims=["day", "hour", "gauge"]
    )
    # The datum offsets were found with the real wind, which would favour it.
    misfit = misfit - misfit.mean(["day", "hour"])
    drag = xr.DataArray(drags[1:]).mean().values
    return Result(partial={"misfit": np.sqrt((misfit**2).mean(["hour", "gauge"]).values), "drag": drag})
