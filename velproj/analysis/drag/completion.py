"""Completing a predicted tide with the model's own other constituents.

Friction and shallow water make constituents that the model has and a prediction lacks. A daily fit would
bend the drag to remove them, and so invent a spring-neap cycle. They are taken from a run with steady drag,
so they bring no cycle of drag with them.
"""

from collections.abc import Mapping

import numpy as np

from velproj.analysis.drag.chain import Chain
from velproj.analysis.drag.constituents import (
    Constituents,
    columns_of,
    needs_a_year,
    speeds_of,
    waves,
    within_one_year,
)
from velproj.analysis.drag.controls import GAIN, HOURS, LAG, LOG_DRAG, ControlLayout
from velproj.analysis.drag.forcing import FirstGuess, unfitted_run
from velproj.analysis.drag.planning import LEAD_DAYS, BlockInput
from velproj.kernels.drag.model import Model
from velproj.kernels.tides import least_squares

_MONTH, _SEASON = 30, 91  # days
_MARGIN = 1  # day, for the filter that parts tide from surge
_TRIAL_DAYS = 2
_MOST_PASSES = 4
# The steady run is near enough when a fit moves ln c_D, and the gain, by less than these.
_NEAR_DRAG, _NEAR_GAIN = 0.15, 0.05


class SteadyTide:
    """The model with steady drag and no weather, driven by the constituents of a block's mouth.

    A year of levels parts close constituents, such as S2 and K2. A month in each of two seasons parts them as
    well, or in each of four if the constants have annual pairs. The first month lies about the block.
    """

    def __init__(self, model: Model, layout: ControlLayout, block: BlockInput, held: Constituents) -> None:
        self._model, self._layout, self._held, self._time = model, layout, held.held, block.series.time
        self._speeds, settings = speeds_of(held.names), layout.estuary.settings
        self._mouth = np.stack([self._constants(level) for level in block.series.ends.T], axis=1)
        own = settings.spin_up_days + settings.block_days
        start, days = block.first - settings.spin_up_days - max(_MONTH - own, 0) // 2, max(_MONTH, own)
        seasons = 4 if needs_a_year(held.names) else 2
        self._months = [range(first, first + days) for first in start + _SEASON * np.arange(seasons)]
        self._hours = [np.arange(HOURS * month.start, HOURS * month.stop + 1) for month in self._months]

    def run(self, controls: np.ndarray, months: int | None = None) -> list[np.ndarray]:
        """The levels (hours, G) of each month."""
        runs, before = [], LEAD_DAYS + _MARGIN
        for month in self._months[:months]:
            hours = np.arange(HOURS * (month.start - before), HOURS * (month.stop + _MARGIN) + 1)
            ends = controls[GAIN] * waves(self._speeds, hours - controls[LAG])[:, 1:] @ self._mouth[1:]
            guess, days = FirstGuess(self._layout.estuary, ends, None), range(_MARGIN, before + len(month))
            levels, _ = unfitted_run(self._model, guess, self._layout.drag(controls), days, hours.size)
            runs.append(levels[HOURS * before : HOURS * days.stop + 1])
        return runs

    def rest(self, runs: list[np.ndarray], folded: float = 0.0) -> np.ndarray:
        """The levels less each gauge's own constituents, on the block's hours; NaN outside its month."""
        own = (1 - folded) * self._predicted(runs) + folded * self._predicted(runs[:1])
        # The mean set-up is missing from a prediction too. A datum offset supplies it, if there is one.
        mean = (runs[0] - own).mean(axis=0) * bool(self._layout.estuary.settings.offset_days)
        rest, hours = np.full((self._time.size, len(self._held)), np.nan), self._hours[0]
        inside = (hours >= 0) & (hours < len(rest))
        rest[hours[inside]] = (runs[0] - own - mean)[inside]
        return rest

    def folded_share(self, runs: list[np.ndarray], controls: np.ndarray, target: np.ndarray) -> float:
        """How far the gauges' constants are like those of this month alone (1) and not of a year (0).

        A short record folds into each constituent its close neighbours, which must not be added again. The
        share is found by regression, beside a change of drag and a gain and lag of each gauge.
        """
        year, more_drag = self._predicted(runs), controls + _NEAR_DRAG * np.eye(controls.size)[LOG_DRAG]
        month, dragged = self._predicted(runs[:1]), self._predicted(self.run(more_drag, 1))
        design, rows = waves(self._speeds, self._hours[0]), []
        for gauge in np.flatnonzero(np.isfinite(year[0] + dragged[0]) & np.isfinite(target).any(axis=0)):
            tide = year[:, gauge]
            given = design @ self._constants(target[:, gauge])
            terms = np.column_stack(
                [month[:, gauge] - tide, dragged[:, gauge] - month[:, gauge], given - tide]
            )
            free = np.column_stack([np.ones(tide.size), tide, np.gradient(tide)])[1:-1]
            rows.append(terms[1:-1] - free @ np.linalg.lstsq(free, terms[1:-1])[0])
        if not rows:
            return 0.0
        table = np.concatenate(rows)
        return float(np.clip(np.linalg.lstsq(table[:, :2], table[:, 2])[0][0], 0, 1))

    def prediction(self, runs: list[np.ndarray]) -> np.ndarray:
        """The levels as constants from a year would predict them, on the block's hours."""
        return self._predicted(runs, np.arange(self._time.size))

    def _predicted(self, runs: list[np.ndarray], hours: np.ndarray | None = None) -> np.ndarray:
        """These hours or the first month, as an analysis of the runs predicts it for each gauge."""
        wanted = waves(self._speeds, self._hours[0] if hours is None else hours)
        design, levels = waves(self._speeds, np.concatenate(self._hours[: len(runs)])), np.concatenate(runs)
        sums, tide = (
            least_squares.normal_sums(design, levels),
            np.full((len(wanted), len(self._held)), np.nan),
        )
        for gauge in np.flatnonzero(self._held.any(axis=1) & np.isfinite(levels).all(axis=0)):
            columns = np.flatnonzero(columns_of(self._held[gauge]))
            constants = least_squares.solve({**sums, "moments": sums["moments"][:, gauge]}, columns)
            tide[:, gauge] = wanted[:, columns[1:]] @ constants[1:]
        return tide

    def _constants(self, level: np.ndarray) -> np.ndarray:
        hours = within_one_year(self._time, level)
        design = waves(self._speeds, hours)
        sums = least_squares.normal_sums(design, level[hours])
        # The ridge holds down what a short or noisy record cannot part, and leaves an exact one alone.
        left = level[hours] - design @ least_squares.solve(sums)
        return least_squares.solve(sums, ridge=1e-5 + 1000 * np.square(left).sum() / max(hours.size, 1))


def missing_tide(
    model: Model,
    guess: FirstGuess,
    block: BlockInput,
    target: np.ndarray,
    midnights: Mapping[int, np.ndarray],
) -> np.ndarray:
    """What to add to the levels that are to be fitted, `target` (hours, G). It is NaN where nothing is.

    The steady run should have about the right drag. So the block's first days are fitted to the completed
    levels, and the run is repeated with their drag until the two agree.
    """
    layout, held = ControlLayout(guess.estuary), block.series.constituents
    opening = block.first - guess.estuary.settings.spin_up_days
    is_known = np.isfinite(target).any(axis=1) & np.isfinite(block.series.ends).all(axis=1)
    days = [day for day in range(opening, block.stop) if is_known[HOURS * day : HOURS * (day + 1)].any()]
    if held is None or not days:
        return np.full(target.shape, np.nan)
    steady, fitted = SteadyTide(model, layout, block, held), layout.first_guess
    for _ in range(_MOST_PASSES):
        controls = fitted
        runs = steady.run(controls)
        rest = steady.rest(runs)
        chain = Chain(model, guess, midnights[days[0]])
        chain.scalars = controls[GAIN:]
        for hour in range(HOURS * days[0], HOURS * (days[0] + _TRIAL_DAYS), HOURS):
            hours = slice(hour + 1, hour + HOURS + 1)
            chain.advance(hour, target[hours] + np.nan_to_num(rest[hours]), (~is_known[hours]).sum())
        fitted = np.concatenate([controls[:GAIN], chain.scalars])
        change = np.abs(fitted - controls)
        if change[LOG_DRAG] < _NEAR_DRAG and change[GAIN] < _NEAR_GAIN:
            break
    return rest if held.are_from_a_year else steady.rest(runs, steady.folded_share(runs, controls, target))
