"""The days of a block in turn: each starts from the state, and the knowledge, that the last one left."""

from dataclasses import dataclass

import numpy as np

from velproj.analysis.drag.controls import GAIN, HOURS, TIDE, TIDE_ERRORS, ControlLayout, DayForcing
from velproj.analysis.drag.fit import DayFit, DayProblem, Diverged, fit_day
from velproj.analysis.drag.forcing import FirstGuess
from velproj.core.flags import DayStatus
from velproj.kernels.drag.model import Model

_LEAST_HOURS = 6
_MOST_BOUNDARY_GAP = 6  # hours a day
_WORST_MISFIT = 1.0  # m rms, beyond the size of the tide itself


@dataclass(frozen=True)
class Day:
    """What became of a day. Without a fit, the states (hours 0 to 24) come of the last known drag."""

    status: DayStatus
    controls: np.ndarray
    states: np.ndarray
    fit: DayFit | None = None


class Chain:
    """Gain and lag are constants of the place, so what each day says of them adds to the next day's prior."""

    def __init__(self, model: Model, guess: FirstGuess, state: np.ndarray) -> None:
        self.model, self.guess, self.state = model, guess, state
        self.layout, self.settings = ControlLayout(guess.estuary), guess.estuary.settings
        self.scalars = self.layout.first_guess[GAIN:]
        self.midnight = np.zeros(self.layout.knots)
        self.tide_precision = np.diag(TIDE_ERRORS**-2)
        self.tide_mean = self.layout.first_guess[TIDE]
        self.variance = (3 * self.settings.level_error) ** 2
        #: Whether the state comes of a fit.
        self.is_spun_up = False

    def advance(
        self, hour: int, observed: np.ndarray, boundary_gap: float, is_unchecked: bool = False
    ) -> Day:
        """Fit the day that starts at `hour` to levels (24, G) at hours 1 to 24, and move on to its end.

        `boundary_gap` is the hours that the boundary station misses; infinite if it has no record at all.
        `is_unchecked` is as for `fit_day`.
        """
        fits_weather = bool(self.layout.level.stop)
        lacks_boundary = boundary_gap > _MOST_BOUNDARY_GAP and (
            not self.layout.knots or boundary_gap == np.inf
        )
        problem = self._problem(hour, observed)
        start = np.concatenate([problem.prior[:GAIN], self.scalars])
        status, fit = DayStatus.NO_DATA, None
        if problem.known.any(axis=1).sum() >= _LEAST_HOURS:
            status, fit = (
                (DayStatus.NO_BOUNDARY, None) if lacks_boundary else self._fit(problem, start, is_unchecked)
            )
        if fit is None:
            day = Day(status, start, self.model.run(self.state, problem.day.forcing(start)).states)
            self.is_spun_up &= not (fits_weather or lacks_boundary or status == DayStatus.DIVERGED)
        else:
            day = Day(status, fit.controls, fit.states, fit)
            if not fit.at_bound:
                self.scalars, self.variance = fit.controls[GAIN:], problem.variance
                if self.is_spun_up and self.settings.fit_gain_and_lag:
                    self._learn_tide(fit)
            self.is_spun_up = True
        self.midnight = self.layout.hourly_level(day.controls)[-1]
        self.state = day.states[-1]
        if not np.abs(self.state).max() < 100:
            self.state, self.is_spun_up = self.model.at_rest(), False
        return day

    def _problem(self, hour: int, observed: np.ndarray) -> DayProblem:
        prior, precision = self.layout.first_guess.copy(), self.layout.precision.copy()
        prior[self.layout.level] = self.layout.expected_level(self.midnight)
        prior[TIDE], precision[np.ix_(TIDE, TIDE)] = self.tide_mean, self.tide_precision
        day = DayForcing(self.layout, self.guess, hour, self.midnight)
        return DayProblem(self.model, day, self.state, observed, prior, precision, self.variance)

    def _fit(
        self, problem: DayProblem, start: np.ndarray, is_unchecked: bool
    ) -> tuple[DayStatus, DayFit | None]:
        try:
            with np.errstate(all="ignore"):
                fit = fit_day(problem, start, is_unchecked)
        except Diverged:
            return DayStatus.DIVERGED, None
        if not fit.rms < _WORST_MISFIT + problem.day.forcing(start).mouth.std():
            return DayStatus.DIVERGED, None
        if not fit.converged:
            return DayStatus.NOT_CONVERGED, fit
        limit = self.settings.max_relative_error * self.settings.drag_error
        if fit.at_bound or fit.drag_covariance[0, 0] > limit**2:
            return DayStatus.UNCONSTRAINED, fit
        return DayStatus.GOOD if self.is_spun_up else DayStatus.SPIN_UP, fit

    def _learn_tide(self, fit: DayFit) -> None:
        """Add the day's information on gain and lag; that of a day which fits badly counts for less."""
        weight, before = fit.trust, self.tide_precision
        self.tide_precision = (1 - weight) * before + weight * fit.tide_precision
        blend = (1 - weight) * before @ self.tide_mean + weight * fit.tide_precision @ fit.controls[TIDE]
        self.tide_mean = np.linalg.solve(self.tide_precision, blend)

    def restart(self, hour: int, state: np.ndarray) -> None:
        """Go back to `state`, a day before `hour`, and come forward with the drag and tide now known."""
        self.midnight = np.zeros(self.layout.knots)
        controls = np.concatenate([self.layout.first_guess[:GAIN], self.scalars])
        forcing = DayForcing(self.layout, self.guess, hour - HOURS, self.midnight).forcing(controls)
        self.state, self.is_spun_up = self.model.run(state, forcing).states[-1], False
