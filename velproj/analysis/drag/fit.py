"""The fit of one day: its cost function, the minimisation, and the standard errors.

    J = 1/2 sum (level - observed)^2 / variance + 1/2 (x - prior) P (x - prior)

is Spitz & Klinck's Eqs. 11 and 12, with a first guess in P beside their penalties. It is minimised by bounded
L-BFGS with the adjoint's gradient, in variables that an approximate Gauss-Newton Hessian makes round.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.linalg import LinearOperator, cg

from velproj.analysis.drag.controls import ALPHA, GAIN, HOURS, LOG_DRAG, TIDE, DayForcing
from velproj.kernels.drag.model import Model, Run

_BOUNDS = {LOG_DRAG: (np.log(1e-4), np.log(3e-2)), ALPHA: (-0.25, 0.75)}
_TOLERANCE = 0.1  # the fit stops within this many standard errors of the minimum, in every direction
_LEAST_ERROR = 0.002  # m: no gauge is taken to be better
_MOST_PERSISTENCE = 0.85
_SMALL_MOVE = 0.15
_MOST_WEIGHINGS = 3
_MOST_INFLATION = 100.0  # of the variance of a level


class Diverged(Exception):
    """The model gave levels that are not finite."""


@dataclass(frozen=True)
class DayFit:
    """A day's estimate."""

    controls: np.ndarray
    states: np.ndarray
    iterations: int
    converged: bool
    at_bound: bool
    rms: float
    #: 1, or less if the misfits are larger than their weight allowed for.
    trust: float
    #: (2, 2) of ln c_D and alpha; NaN if they are not fitted.
    drag_covariance: np.ndarray
    #: (2, 2) precision of gain and lag, with all else free.
    tide_precision: np.ndarray


class DayProblem:
    """`observed` is (24, G): hours 1 to 24 at the model's gauges, NaN for what is not to be fitted."""

    def __init__(
        self,
        model: Model,
        day: DayForcing,
        start: np.ndarray,
        observed: np.ndarray,
        prior: np.ndarray,
        precision: np.ndarray,
        variance: float,
    ) -> None:
        self.model, self.day, self.start = model, day, start
        self.prior, self.precision = prior, precision
        self.known, self.observed = np.isfinite(observed), np.nan_to_num(observed)
        self.variance = variance
        self._latest: tuple[np.ndarray, Run] | None = None

    def run(self, controls: np.ndarray) -> Run:
        """The forward run, which is kept for the linearisations that follow."""
        if self._latest is None or not np.array_equal(self._latest[0], controls):
            self._latest = None
            run = self.model.run(self.start, self.day.forcing(controls), taped=True)
            if not np.isfinite(run.states[-1]).all():
                raise Diverged
            self._latest = controls.copy(), run
        return self._latest[1]

    def misfit(self, controls: np.ndarray) -> np.ndarray:
        return self.known * (self.model.levels(self.run(controls).states[1:]) - self.observed)

    def cost(self, controls: np.ndarray) -> float:
        departure = controls - self.prior
        return (
            float(
                np.square(self.misfit(controls)).sum() / self.variance
                + departure @ self.precision @ departure
            )
            / 2
        )

    def gradient(self, controls: np.ndarray) -> np.ndarray:
        from_data = self.adjoint(controls, self.misfit(controls) / self.variance)
        return from_data + self.precision @ (controls - self.prior)

    def tangent(self, controls: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The change of the fitted levels, (24, G), for a small change of the controls."""
        return self._tangents(controls, change[None])[0]

    def _tangents(self, controls: np.ndarray, changes: np.ndarray) -> np.ndarray:
        cases = [self.day.tangent(controls, change) for change in changes]
        return self.known * self.model.tangents(self.run(controls), cases)

    def adjoint(self, controls: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """The transpose of `tangent`."""
        return self.day.adjoint(controls, self.model.adjoint(self.run(controls), self.known * misfit))

    def approximate_jacobian(self, controls: np.ndarray) -> np.ndarray:
        """d(levels) / d(controls), (observations, controls), from few runs.

        The four scalars share one tangent-linear run. For stress and the mouth, one adjoint run gives a
        gauge's response at midnight to every earlier hour; the other hours are taken to respond alike.
        """
        layout = self.day.layout
        jacobian = np.zeros((*self.known.shape, layout.size))
        if (scalars := layout.free[layout.free >= layout.level.stop]).size:
            responses = self._tangents(controls, np.arange(layout.size) == scalars[:, None])
            jacobian[..., scalars] = np.moveaxis(responses, 0, -1)
        delay = np.subtract.outer(np.arange(HOURS), np.arange(HOURS))
        for gauge in np.flatnonzero(self.known.any(axis=0)) if layout.level.stop else []:
            impulse = np.zeros(self.known.shape)
            impulse[-1, gauge] = 1
            stress, level = (
                np.where(delay[..., None] >= 0, response[::-1][delay], 0)
                for response in self.day.hourly_gradients(self.model.adjoint(self.run(controls), impulse))
            )
            jacobian[:, gauge, layout.stress] = (layout.in_slot.T @ stress).reshape(HOURS, -1)
            jacobian[:, gauge, layout.level] = level.reshape(HOURS, -1)
        return jacobian[self.known]


class _Scaling:
    """x = T z for the free controls, where the Hessian in z is nearly the identity.

    T is upper triangular. So alpha depends on the last z alone, ln c_D mainly on the one before, and their
    bounds stay a box.
    """

    def __init__(self, problem: DayProblem, jacobian: np.ndarray, variance: float) -> None:
        self.free, self.size = problem.day.layout.free, problem.prior.size
        self.jacobian = jacobian[:, self.free] / np.sqrt(variance)
        hessian = self.jacobian.T @ self.jacobian + problem.precision[np.ix_(self.free, self.free)]
        if not np.isfinite(hessian).all():
            raise Diverged
        try:
            self.factor = linalg.cholesky(hessian)
        except linalg.LinAlgError:
            raise Diverged from None

    def expand(self, scaled: np.ndarray) -> np.ndarray:
        change = np.zeros(self.size)
        change[self.free] = linalg.solve_triangular(self.factor, scaled, check_finite=False)
        return change

    def reduce(self, gradient: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self.factor, gradient[self.free], trans="T", check_finite=False)

    def fitted_count(self) -> float:
        """How many of the observations the fit uses up: the trace of its hat matrix."""
        return float(np.square(linalg.solve_triangular(self.factor, self.jacobian.T, trans="T")).sum())


class _Minimum(NamedTuple):
    controls: np.ndarray
    iterations: int
    converged: bool
    at_bound: bool


def _minimise(problem: DayProblem, start: np.ndarray, scaling: _Scaling, iterations: int) -> _Minimum:
    first_gradient = scaling.reduce(problem.gradient(start))
    # L-BFGS-B's first step has length 1. In this unit that is the Gauss-Newton step.
    unit = max(float(np.linalg.norm(first_gradient)), _TOLERANCE)

    def cost_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        controls = start + scaling.expand(unit * scaled)
        gradient = scaling.reduce(problem.gradient(controls)) if scaled.any() else first_gradient
        if not np.isfinite(gradient).all():
            raise Diverged
        return problem.cost(controls) / unit**2, gradient / unit

    box = np.full((scaling.free.size, 2), [-np.inf, np.inf])
    for index, bounds in _BOUNDS.items() if problem.day.layout.fits_drag else []:
        box[index] = (np.array(bounds) - np.clip(start[index], *bounds)) * scaling.factor[index, index] / unit
    result = optimize.minimize(
        cost_and_gradient,
        np.zeros(scaling.free.size),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*box.T),
        options={"maxiter": iterations, "maxcor": 30, "gtol": _TOLERANCE / unit, "ftol": 1e-14},
    )
    slope = np.clip(result.x - result.jac, *box.T) - result.x
    return _Minimum(
        controls=start + scaling.expand(unit * result.x),
        iterations=result.nit,
        converged=bool(np.abs(slope).max() * unit <= 4 * _TOLERANCE),
        at_bound=bool(np.isclose(result.x[LOG_DRAG], box[LOG_DRAG]).any()),
    )


def fit_day(problem: DayProblem, start: np.ndarray, is_unchecked: bool = False) -> DayFit:
    """Minimise the cost from these controls. Raises Diverged if the model blows up.

    If the misfits then show that the levels were weighed far too much or too little, the fit goes on with a
    better weight. Too much weight would bend controls that the gauges hardly see to fit the model's faults.

    With `is_unchecked`, the gauges are too few to tell fitted weather from the model's faults. The errors
    then come from the misfit that is left without that weather.
    """
    layout = problem.day.layout
    settings = layout.estuary.settings
    least = settings.level_error**2
    jacobian = problem.approximate_jacobian(start)
    controls, iterations = start, 0
    for _ in range(_MOST_WEIGHINGS):
        used = problem.variance
        scaling = _Scaling(problem, jacobian, used)
        minimum = _minimise(problem, controls, scaling, settings.max_iterations - iterations)
        controls, iterations = minimum.controls, iterations + minimum.iterations
        variance = _effective_variance(problem.misfit(controls), problem.known, scaling.fitted_count())
        problem.variance = float(np.clip(variance, least, _MOST_INFLATION * least))
        if 1 / 3 < problem.variance / used < 3 or iterations >= settings.max_iterations:
            break

    trust = min(1.0, used / variance)
    if is_unchecked:
        without_weather = np.concatenate([layout.first_guess[:GAIN], controls[GAIN:]])
        variance = max(variance, _effective_variance(problem.misfit(without_weather), problem.known, 0))
    final = _Scaling(problem, jacobian, variance)
    drag_covariance, tide_precision = np.full((2, 2), np.nan), np.zeros((2, 2))
    if layout.fits_drag:
        # With scalars alone the first Jacobian was exact, and it still serves if they have hardly moved.
        is_exact = start.size == 4 and np.abs(controls - start).max() < _SMALL_MOVE
        corner = np.eye(2) if is_exact else _inverse_corner(problem, controls, final, variance)
        back = np.linalg.inv(final.factor[-2:, -2:])
        drag_covariance = back @ corner @ back.T
    if settings.fit_gain_and_lag:
        columns = scaling.reduce(np.eye(start.size)[:, TIDE])
        tide_precision = np.linalg.inv(columns.T @ columns)
    return DayFit(
        **minimum._replace(iterations=iterations)._asdict(),
        states=problem.run(controls).states,
        rms=float(np.sqrt(np.square(problem.misfit(controls)).sum() / problem.known.sum())),
        trust=trust,
        drag_covariance=drag_covariance,
        tide_precision=tide_precision,
    )


def _effective_variance(misfit: np.ndarray, known: np.ndarray, fitted_count: float) -> float:
    """The variance of independent errors that would say as little as these persistent misfits."""
    squares = np.square(misfit).sum() + 1e-30
    persistence = np.clip((misfit[1:] * misfit[:-1]).sum() / squares, 0, _MOST_PERSISTENCE)
    variance = squares / max(known.sum() - fitted_count, 1) * (1 + persistence) / (1 - persistence)
    return max(float(variance), _LEAST_ERROR**2)


def _inverse_corner(
    problem: DayProblem, controls: np.ndarray, scaling: _Scaling, variance: float
) -> np.ndarray:
    """The drag's corner of the scaled inverse Hessian, by conjugate gradients on exact products."""

    def hessian_times(scaled: np.ndarray) -> np.ndarray:
        change = scaling.expand(scaled)
        from_data = problem.adjoint(controls, problem.tangent(controls, change) / variance)
        return scaling.reduce(from_data + problem.precision @ change)

    hessian = LinearOperator((scaling.free.size,) * 2, hessian_times, dtype=float)
    size = scaling.free.size
    own, shared = cg(hessian, 1.0 * (np.arange(size) == size - 2), rtol=0.2, maxiter=10)[0][-2:]
    # Only ln c_D trades against the mouth and the wind enough for the approximate Jacobian to matter.
    return np.array([[own, shared], [shared, 1.0]])
