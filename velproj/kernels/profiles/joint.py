"""One viscosity profile for the tidal and the wind-driven shear of a window of profiles.

The model is that of `unsteady`. The controls, each in units of its prior error, are smooth changes of ln nu
from a first guess, a change of ln r, and as complex numbers the shear with which the window begins and any
steady force b that changes with depth. With m the misfit less its mean over each profile, the cost is

    J = sum |m|^2 / (2 s^2) + |controls|^2 / 2

Misfits that go together in depth and time must count once. So s^2 comes from their means over patches of the
window, which for white noise gives the noise's own variance.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from velproj.core.time_axis import usual_step
from velproj.kernels.profiles.cost import LEAST_VELOCITY_ERROR
from velproj.kernels.profiles.retrieval import model_grid
from velproj.kernels.profiles.unsteady import WaterColumn, currents_and_derivatives

KARMAN = 0.4
ROUGHNESS = 2e-3  # m, of the bed in the first guess
LEAST_VISCOSITY = 1e-4  # m2 s-1, of the first guess
LEVEL_SPREAD, SHAPE_SPREAD = 0.7, 2.2  # prior errors of ln nu: of the whole profile, and at one depth
SHAPE_LENGTH = 0.25  # of the span of the bins: how far changes of ln nu go together
DRAG_SPREAD = 0.4  # of ln r
START_SPREAD = 0.1  # m s-1, of the gravest shape of the first state
FORCE_SPREAD = 1e-5  # m s-2, at the top and bottom bins: it drives a thermal wind of about 10 cm/s
CALM_FRICTION = 1 / 3  # the friction velocity of a wind that hardly matters, over that of the tide

_KNOTS, _START_SHAPES = 12, 8
_LONGEST_STEP, _LEAD_IN = 1800.0, 3600.0  # s; the lead-in builds the thin layers that the shapes lack
_PATCH_SECONDS, _PATCHES_IN_DEPTH = 3 * 3600.0, 4
_MAX_ITERATIONS, _MAX_HALVINGS = 60, 8
_TOLERANCE = 0.02  # of the cost, in which one standard error of a control counts 1/2
_GREATEST_CHANGE = 1.5  # of ln nu in one iteration


class ProfileWindow(NamedTuple):
    """t profiles of b bins, laid on a model column of n nodes and s steps."""

    water: WaterColumn
    nodes: np.ndarray  # (n) m below the surface
    water_depth: float  # m
    seconds: np.ndarray  # (t) of the profiles
    step_seconds: np.ndarray  # (s)
    observed: np.ndarray  # (t, b) complex, m s-1; NaN where missing
    bin_shapes: np.ndarray  # (b, k) the viscosity shapes at the bins

    def friction_of(self, current: np.ndarray) -> float:
        """The mean friction velocity at the bed, in m s-1, of logarithmic profiles with these depth means."""
        return KARMAN * float(np.abs(current).mean()) / max(np.log(self.water_depth / ROUGHNESS) - 1, 1)

    @property
    def bed_friction(self) -> float:
        """That of the whole current."""
        return self.friction_of(self.water.mean_current)

    @property
    def drag(self) -> float:
        """The first guess of r, in m s-1: the same profile's stress over its speed at the last node."""
        return KARMAN * self.bed_friction / np.log(max(self.water_depth - self.nodes[-1], 0.1) / ROUGHNESS)

    def is_tidal(self, coriolis: float, stress: np.ndarray) -> bool:
        """Whether the tide's bed layer reaches the bins, and the wind hardly matters beside its friction."""
        friction = self.friction_of(self.water.mean_current - self.water.mean_current.mean())
        gap = self.water_depth - self.nodes[self.water.seen_nodes[-1]]
        is_in_reach = gap < KARMAN * friction / abs(coriolis)
        return bool(is_in_reach and np.sqrt(np.abs(stress)).mean() < CALM_FRICTION * friction)

    @property
    def layers(self) -> np.ndarray:
        """The depths (n - 1) at which the viscosity lives."""
        return (self.nodes[1:] + self.nodes[:-1]) / 2


class JointFit(NamedTuple):
    """The optimum for one window."""

    viscosity: np.ndarray  # (b) m2 s-1
    relative_error: np.ndarray  # (b) the posterior standard error of ln nu
    information: np.ndarray  # (b) the share of the prior variance of ln nu that the data remove
    first_guess: np.ndarray  # (b) m2 s-1
    current: np.ndarray  # (t, b) complex, m s-1
    variance: float  # s^2, in m2 s-2
    cost: float
    iterations: int
    converged: bool


def lay_out(
    bins: np.ndarray, seconds: np.ndarray, current: np.ndarray, water_depth: float, degree: int = 0
) -> ProfileWindow:
    """The model of `current` (t, b) at rising depths and times. The force b is a polynomial of `degree`."""
    nodes, at_bin = _grid(bins, water_depth)
    edges = np.concatenate([[0.0], (nodes[1:] + nodes[:-1]) / 2, [water_depth]])
    weights = np.zeros(nodes.size)
    weights[at_bin] = 1 / bins.size

    usual = usual_step(seconds)
    step = float(usual / max(np.ceil(usual / _LONGEST_STEP - 0.01), 1))
    seen = np.round((seconds - seconds[0]) / step).astype(np.int64) + int(np.ceil(_LEAD_IN / step)) - 1
    step_seconds = seconds[0] + step * (np.arange(seen[-1] + 1) - seen[0])
    spline = CubicSpline(seconds, fill_bins(bins, current).mean(axis=1), bc_type="natural")

    def along(depth: np.ndarray) -> np.ndarray:
        return ((depth - bins[0]) / (bins[-1] - bins[0])).clip(0, 1)

    waves = np.arange(1, min(_START_SHAPES, bins.size - 2) + 1)
    water = WaterColumn(
        thickness=np.diff(edges),
        mean_weights=weights,
        mean_current=spline(step_seconds.clip(seconds[0], seconds[-1])),
        step=step,
        viscosity_shapes=_viscosity_shapes(along(edges[1:-1])),
        start_shapes=START_SPREAD / waves * np.cos(np.pi * waves * along(nodes)[:, None]),
        force_shapes=np.array(FORCE_SPREAD * legvander(2 * along(nodes) - 1, degree)[:, 1:], order="C"),
        seen_steps=seen,
        seen_nodes=at_bin,
    )
    return ProfileWindow(
        water, nodes, water_depth, seconds, step_seconds, current, _viscosity_shapes(along(bins))
    )


def fill_bins(bins: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Profiles (t, b) whose missing bins are interpolated in depth. Each must have some."""
    filled, known = current.copy(), np.isfinite(current)
    for row in np.flatnonzero(~known.all(axis=1)):
        filled[row] = np.interp(bins, bins[known[row]], current[row, known[row]])
    return filled


def _grid(bins: np.ndarray, water_depth: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the steady fit, and further ones down to about a bin above the bed."""
    nodes, at_bin = model_grid(bins)
    finest = spacing = nodes[-1] - nodes[-2]
    below = [nodes[-1]]
    while water_depth - below[-1] > 1.5 * finest:
        below.append(below[-1] + min(spacing, (water_depth - below[-1]) / 2))
        spacing *= 1.5
    return np.concatenate([nodes, below[1:]]), at_bin


def _viscosity_shapes(position: np.ndarray) -> np.ndarray:
    """Changes (p, k) of ln nu at positions from 0 to 1, whose weights are independent in the prior."""
    knots = np.linspace(0, 1, _KNOTS)
    apart = np.abs(knots - knots[:, None]) / SHAPE_LENGTH
    root = np.linalg.cholesky(LEVEL_SPREAD**2 + SHAPE_SPREAD**2 * (1 + apart) * np.exp(-apart))
    return (1 - np.abs(position[:, None] - knots) * (_KNOTS - 1)).clip(0) @ root


def first_guess(window: ProfileWindow, depth: np.ndarray, coriolis: float, stress: np.ndarray) -> np.ndarray:
    """The law of the wall from the surface and from the bed, each fading over its own Ekman depth."""
    total = np.full(depth.shape, LEAST_VISCOSITY)
    walls = (depth, np.sqrt(np.abs(stress)).mean()), (window.water_depth - depth, window.bed_friction)
    for distance, friction in walls:
        fading = np.exp(-distance * abs(coriolis) / (KARMAN * max(friction, 1e-6)))
        total += KARMAN * friction * distance * (1 - distance / window.water_depth) ** 2 * fading
    return total


def simulate(window: ProfileWindow, viscosity: np.ndarray, coriolis: float, stress: np.ndarray) -> np.ndarray:
    """The current (t, b) under a viscosity (n - 1) and a kinematic stress (t), starting with no shear."""
    stepped = np.interp(window.step_seconds, window.seconds, stress)
    none = np.zeros((window.nodes.size, 0))
    water = window.water._replace(viscosity_shapes=none[1:], start_shapes=none, force_shapes=none)
    conductance = viscosity / np.diff(window.nodes)
    return currents_and_derivatives(water, conductance, window.drag, coriolis, stepped, np.zeros(0, complex))[
        0
    ]


class _Trial(NamedTuple):
    controls: np.ndarray
    current: np.ndarray
    misfit: np.ndarray  # (t * b), 0 where there is no value
    derivatives: np.ndarray

    def cost(self, variance: float) -> float:
        return float(np.vdot(self.misfit, self.misfit).real / variance + self.controls @ self.controls) / 2


def fit_window(
    window: ProfileWindow, coriolis: float, stress: np.ndarray, variance: float | None = None
) -> JointFit:
    """Minimise the cost by Gauss-Newton steps. `stress` (t) is kinematic; s^2 is estimated unless given."""
    water, present = window.water, np.isfinite(window.observed)
    stepped = np.interp(window.step_seconds, window.seconds, stress)
    conductance = first_guess(window, window.layers, coriolis, stress) / np.diff(window.nodes)
    real, paired, drag = _KNOTS + 1, water.start_shapes.shape[1] + water.force_shapes.shape[1], window.drag
    # The kernel gives one derivative for each complex control. That by its imaginary part is i times as much.
    columns = np.r_[: real + paired, real : real + paired]
    scales = np.r_[np.ones(_KNOTS), DRAG_SPREAD, np.ones(paired), np.full(paired, 1j)]

    def attempt(controls: np.ndarray) -> _Trial:
        current, derivatives = currents_and_derivatives(
            water,
            conductance * np.exp(water.viscosity_shapes @ controls[:_KNOTS]),
            drag * np.exp(DRAG_SPREAD * controls[_KNOTS]),
            coriolis,
            stepped,
            controls[real : real + paired] + 1j * controls[real + paired :],
        )
        misfit = _less_mean((current - window.observed)[..., None], present).ravel()
        return _Trial(controls, current, misfit, derivatives)

    best, iterations, is_whole = attempt(np.zeros(columns.size)), 0, present.all()
    while True:
        weight = variance or _variance(window, best.misfit)
        # The model keeps the mean over all the bins, so that of its derivatives is 0 already.
        jacobian = best.derivatives if is_whole else _less_mean(best.derivatives, present)
        jacobian = jacobian.reshape(best.misfit.size, -1)
        adjoint = jacobian.conj().T
        products = scales.conj()[:, None] * (adjoint @ jacobian)[columns[:, None], columns] * scales
        hessian = products.real / weight + np.eye(columns.size)
        gradient = (scales.conj() * (adjoint @ best.misfit)[columns]).real / weight + best.controls
        step = -np.linalg.solve(hessian, gradient)
        descent = -gradient @ step
        if descent < 2 * _TOLERANCE or iterations == _MAX_ITERATIONS:
            break
        longest = _GREATEST_CHANGE / max(np.abs(window.bin_shapes @ step[:_KNOTS]).max(), _GREATEST_CHANGE)
        for length in longest / 2.0 ** np.arange(_MAX_HALVINGS):
            trial = attempt(best.controls + length * step)
            if trial.cost(weight) <= best.cost(weight) - 0.1 * length * descent:
                best, iterations = trial, iterations + 1
                break
        else:
            break

    shapes = window.bin_shapes
    spread = ((shapes @ np.linalg.inv(hessian)[:_KNOTS, :_KNOTS]) * shapes).sum(axis=1)
    guess = first_guess(window, window.nodes[water.seen_nodes], coriolis, stress)
    return JointFit(
        viscosity=guess * np.exp(shapes @ best.controls[:_KNOTS]),
        relative_error=np.sqrt(spread),
        information=1 - spread / (shapes**2).sum(axis=1),
        first_guess=guess,
        current=best.current,
        variance=weight,
        cost=best.cost(weight),
        iterations=iterations,
        converged=bool(descent < 2 * _TOLERANCE),
    )


def _less_mean(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Values (t, b, m) less their mean over the bins that are present (t, b), and 0 at the others."""
    values = np.where(present[..., None], values, 0)
    mean = values.sum(axis=1, keepdims=True) / present.sum(axis=1)[:, None, None]
    return (values - mean) * present[..., None]


def _variance(window: ProfileWindow, misfit: np.ndarray) -> float:
    """s^2: the variance of a component of white noise whose means over the patches would be as large."""
    present = np.isfinite(window.observed)
    in_time = ((window.seconds - window.seconds[0]) // _PATCH_SECONDS).astype(int)
    in_depth = np.arange(present.shape[1]) * _PATCHES_IN_DEPTH // present.shape[1]
    patches = (in_time[:, None] * _PATCHES_IN_DEPTH + in_depth).ravel()
    counts = np.bincount(patches, present.ravel())
    squares = np.bincount(patches, misfit.real) ** 2 + np.bincount(patches, misfit.imag) ** 2
    together = (squares[counts > 0] / counts[counts > 0]).mean() * _PATCHES_IN_DEPTH / (_PATCHES_IN_DEPTH - 1)
    return float(max(together, np.vdot(misfit, misfit).real / counts.sum()) / 2 + LEAST_VELOCITY_ERROR**2)
