"""The fit of one profile: the best constant viscosity first, then Gauss-Newton descent from there."""

from typing import NamedTuple

import numpy as np

from velproj.kernels.profiles import blocks
from velproj.kernels.profiles.balance import ekman_current
from velproj.kernels.profiles.compiled import internal, kernel
from velproj.kernels.profiles.cost import (
    LEAST_VELOCITY_ERROR,
    Profile,
    cost_and_gradient,
    make_prior,
    misfit_cost,
    unpack,
    velocity_misfit,
)
from velproj.kernels.profiles.newton import newton_step, relative_error

MAX_ITERATIONS = 200
TOLERANCE = 1e-4  # of the cost, in which one standard error of a control counts 1/2

_SCAN_STEP, _SCAN_REACH = 0.5, 10  # in ln nu, and in steps to either side of the wind's own scale
_LEAST_FRICTION_VELOCITY = 2e-3  # m s-1
_USELESS_VARIANCE = 1e6  # m2 s-2: with data this poor, the posterior is the prior


class ProfileFit(NamedTuple):
    """The optimum for one profile on n nodes."""

    viscosity: np.ndarray  # (n - 1) m2 s-1
    relative_error: np.ndarray  # (n - 1)
    information: np.ndarray  # (n - 1) the share of the prior variance of nu that the data remove
    current: np.ndarray  # (n) complex, m s-1: the Ekman part
    misfit: np.ndarray  # (n) complex, m s-1
    stress: complex  # m2 s-2
    first_guess: float  # m2 s-1
    cost: float
    iterations: int
    converged: bool


@internal
def constant_fit(profile: Profile, viscosity: float) -> tuple[float, np.ndarray]:
    """The cost and the controls for a constant viscosity, under which stress and background are linear."""
    count, size = profile.depth.size, 2 + 2 * profile.shapes.shape[0]
    unit = ekman_current(profile.depth, np.full(count - 1, viscosity), profile.coriolis, 1 + 0j)
    normal, right = np.zeros((size, size)), np.zeros(size)
    columns = np.empty(size, np.complex128)
    for node in range(count):
        if profile.present[node]:
            for pair in range(size // 2):
                column = profile.shapes[pair - 1, node] + 0j if pair else profile.stress_error * unit[node]
                columns[2 * pair], columns[2 * pair + 1] = column, 1j * column
            left = profile.observed[node] - profile.stress * unit[node]
            for row in range(size):
                right[row] += (columns[row].conjugate() * left).real
                for index in range(size):
                    normal[row, index] += (columns[row].conjugate() * columns[index]).real
    controls = np.ones(count - 1 + size)
    current = np.empty(count, np.complex128)
    cost, variance = 0.0, LEAST_VELOCITY_ERROR**2
    for _ in range(3):  # the weight of the data depends on the misfit, and settles at once
        inverse = normal.copy()
        for row in range(size):
            inverse[row, row] += variance
        blocks.invert(inverse, size, np.empty(size, np.int64))
        penalty = 0.0
        for row in range(size):
            total = 0.0
            for index in range(size):
                total += inverse[row, index] * right[index]
            controls[count - 1 + row] = total
            penalty += total**2 / 2
        stress = profile.stress + profile.stress_error * complex(controls[count - 1], controls[count])
        for node in range(count):
            current[node] = stress * unit[node]
        cost, variance = misfit_cost(profile, velocity_misfit(profile, controls, current))
        cost += penalty
    return cost, controls


@internal
def best_constant(profile: Profile) -> float:
    """The constant viscosity that fits best, with a prior error of a factor e around the wind's own scale.

    That scale is the mean of a KPP profile, u* h / 30, over h = 0.15 u* / |f| or the last depth if less.
    """
    friction = max(np.sqrt(abs(profile.stress)), _LEAST_FRICTION_VELOCITY)
    scale = friction * min(0.15 * friction / abs(profile.coriolis), profile.depth[-1]) / 30
    costs = np.empty(2 * _SCAN_REACH + 1)
    best = 0
    for index in range(costs.size):
        offset = (index - _SCAN_REACH) * _SCAN_STEP
        costs[index] = constant_fit(profile, scale * np.exp(offset))[0] + offset**2 / 2
        if costs[index] < costs[best]:
            best = index
    shift = 0.0
    if 0 < best < costs.size - 1:
        before, after = costs[best - 1] - costs[best], costs[best + 1] - costs[best]
        shift = (before - after) / (2 * (before + after))
    return scale * np.exp((best + shift - _SCAN_REACH) * _SCAN_STEP)


@kernel
def variance_inflation(profile: Profile, misfit: np.ndarray) -> float:
    """(1 + r) / (1 - r), for the correlation r of adjacent misfits: bins that err together count once."""
    squares = products = bins = 0.0
    previous = 0j
    for node in range(misfit.size):
        if profile.present[node]:
            squares += abs(misfit[node]) ** 2
            products += (misfit[node] * previous.conjugate()).real
            previous = misfit[node]
            bins += 1
    correlation = max(products / (squares + 2 * bins * LEAST_VELOCITY_ERROR**2), 0.0)
    return min((1 + correlation) / (1 - correlation), bins)


@kernel
def fit_profile(profile: Profile, first_guess: float, smoothing: float) -> ProfileFit:
    """Minimise the cost of one profile. A first guess of NaN stands for the best constant viscosity."""
    if np.isnan(first_guess):
        first_guess = best_constant(profile)
    prior = make_prior(profile, first_guess, smoothing)
    controls = constant_fit(profile, first_guess)[1]
    cost, gradient, current, variance = cost_and_gradient(profile, prior, controls)
    iterations, converged = 0, False
    while iterations < MAX_ITERATIONS:
        step = newton_step(profile, prior, controls, gradient, current, variance)
        descent = 0.0
        for index in range(step.size):
            descent -= gradient[index] * step[index]
        converged = abs(descent) < 2 * TOLERANCE
        if converged or not descent > 0:
            break
        length, trial = 1.0, np.empty(controls.size)
        while length > 1e-8:
            for index in range(trial.size):
                trial[index] = controls[index] + length * step[index]
            for layer in range(prior.weight.size):
                trial[layer] = max(trial[layer], controls[layer] / 3)
            tried = cost_and_gradient(profile, prior, trial)
            if tried[0] <= cost - 0.2 * length * descent:
                controls = trial
                cost, gradient, current, variance = tried
                break
            length /= 2
        else:
            break
        iterations += 1
    viscosity, stress = unpack(profile, prior, controls)
    misfit = velocity_misfit(profile, controls, current)
    error = relative_error(profile, prior, controls, current, variance * variance_inflation(profile, misfit))
    information = relative_error(profile, prior, controls, current, _USELESS_VARIANCE)
    for layer in range(error.size):
        information[layer] = 1 - (error[layer] / information[layer]) ** 2
    return ProfileFit(
        viscosity, error, information, current, misfit, stress, first_guess, cost, iterations, converged
    )
