"""The cost of one profile and its gradient (Sentchev et al. 2023, Eqs. A1, A5 and A6).

The controls are one real vector: mu = sqrt(nu / nu*) on each layer, with nu* the constant first guess; then,
as pairs of real and imaginary parts, the stress correction and any coefficients of a background current, each
in units of its prior error. With r the misfit at the N bins, d the depth and L the Ekman depth of nu*,

    J = sum |r|^2 / (2 s^2) + |stress correction|^2 / 2 + |background coefficients|^2 / 2
        + 1/2 integral [ ((mu^2 - 1) / a)^2 + (ln mu^2 / b)^2 + (L^2 mu'' d / (d + L) / c)^2 ] dd / L

The terms in b and c are additions to the paper. The first keeps nu off zero, where a layer would cut the
water below from the wind for good. The second keeps noise out of nu, and fades toward the surface, where nu
bends most. Above the top bin, mu is tied to its value there: the data cannot tell a change in it from one
in the stress. Where the velocity error s is not given it is the most likely one, which turns the first term
into N ln s^2.
"""

from typing import NamedTuple

import numpy as np

from velproj.kernels.profiles.balance import ekman_adjoint, ekman_current
from velproj.kernels.profiles.compiled import kernel

VISCOSITY_SPREAD = 0.7  # a, for bins that reach the surface
LOG_VISCOSITY_SPREAD = 4.0  # b
CURVATURE_SPREAD = 4.0  # c
UNSEEN_SPREAD = 0.01  # of mu, from layer to layer above the top bin
LEAST_VELOCITY_ERROR = 1e-3  # m s-1: an ADCP reports whole mm/s


class Profile(NamedTuple):
    """One observed profile on n nodes, and how far it is trusted."""

    depth: np.ndarray  # (n) m, rising from 0
    observed: np.ndarray  # (n) complex, m s-1; 0 where there is no bin
    present: np.ndarray  # (n) 1.0 at a bin, else 0.0
    shapes: np.ndarray  # (k, n) m s-1: background shapes times their prior errors; k may be 0
    coriolis: float  # s-1
    stress: complex  # kinematic, m2 s-2
    stress_error: float  # m2 s-2
    velocity_error: float  # m s-1; NaN to estimate it


class Prior(NamedTuple):
    """The weights of the terms in nu, on the n - 1 layers."""

    first_guess: float  # m2 s-1
    spread: float  # a
    weight: np.ndarray  # (n - 1) thickness over L
    curvature: np.ndarray  # (n - 1, 3) weighted second difference over the layers above, here and below


@kernel
def make_prior(profile: Profile, first_guess: float, smoothing: float) -> Prior:
    """The prior around a constant first guess. `smoothing` multiplies the curvature term."""
    depth = profile.depth
    length = min(np.sqrt(2 * first_guess / abs(profile.coriolis)), depth[-1])
    weight = np.empty(depth.size - 1)
    curvature = np.zeros((depth.size - 1, 3))
    is_observed, top = False, 0.0
    for layer in range(weight.size):
        was_observed, is_observed = is_observed, is_observed or profile.present[layer] > 0
        top = top if was_observed else depth[layer]
        weight[layer] = (depth[layer + 1] - depth[layer]) / length
        if not is_observed and layer < weight.size - 1:
            curvature[layer, 1], curvature[layer, 2] = 1 / UNSEEN_SPREAD, -1 / UNSEEN_SPREAD
        elif was_observed and layer < weight.size - 1:
            middle = (depth[layer] + depth[layer + 1]) / 2
            above = (depth[layer + 1] - depth[layer - 1]) / (2 * length)
            below = (depth[layer + 2] - depth[layer]) / (2 * length)
            fading = middle / (middle + length)
            scale = np.sqrt(smoothing * 2 / (above + below)) * fading / CURVATURE_SPREAD
            curvature[layer, 0] = scale / above
            curvature[layer, 1] = -scale / above - scale / below
            curvature[layer, 2] = scale / below
    # nu peaks in the upper Ekman layer. The less of that is seen, the less the first guess is worth.
    unseen = min(top / length, 1.0)
    return Prior(first_guess, VISCOSITY_SPREAD * (1 + 6 * unseen**2), weight, curvature)


@kernel
def unpack(profile: Profile, prior: Prior, controls: np.ndarray) -> tuple[np.ndarray, complex]:
    """The viscosity (n - 1) and the kinematic stress that the controls stand for."""
    layers = prior.weight.size
    viscosity = np.empty(layers)
    for layer in range(layers):
        viscosity[layer] = prior.first_guess * controls[layer] ** 2
    return viscosity, profile.stress + profile.stress_error * complex(controls[layers], controls[layers + 1])


@kernel
def velocity_misfit(profile: Profile, controls: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Ekman plus background minus observed current (n), 0 where there is no bin."""
    first = profile.depth.size + 1
    misfit = np.empty(current.size, np.complex128)
    for node in range(current.size):
        total = current[node] - profile.observed[node]
        for shape in range(profile.shapes.shape[0]):
            coefficient = complex(controls[first + 2 * shape], controls[first + 2 * shape + 1])
            total += coefficient * profile.shapes[shape, node]
        misfit[node] = total * profile.present[node]
    return misfit


@kernel
def misfit_cost(profile: Profile, misfit: np.ndarray) -> tuple[float, float]:
    """The velocity term of the cost, and the error variance s^2 of one component."""
    squares = bins = 0.0
    for node in range(misfit.size):
        squares += misfit[node].real ** 2 + misfit[node].imag ** 2
        bins += profile.present[node]
    if np.isnan(profile.velocity_error):
        variance = squares / (2 * bins) + LEAST_VELOCITY_ERROR**2
        return bins * np.log(variance / LEAST_VELOCITY_ERROR**2), variance
    return squares / (2 * profile.velocity_error**2), profile.velocity_error**2


@kernel
def prior_cost(prior: Prior, controls: np.ndarray) -> tuple[float, np.ndarray]:
    """All the terms of the cost but the first, and their gradient."""
    layers = prior.weight.size
    cost = 0.0
    gradient = np.zeros(controls.size)
    for index in range(layers, controls.size):
        cost += controls[index] ** 2 / 2
        gradient[index] = controls[index]
    for layer in range(layers):
        root = controls[layer]
        excess = (root**2 - 1) / prior.spread
        log_excess = np.log(root**2) / LOG_VISCOSITY_SPREAD
        cost += prior.weight[layer] * (excess**2 + log_excess**2) / 2
        slope = excess * root / prior.spread + log_excess / (root * LOG_VISCOSITY_SPREAD)
        gradient[layer] += 2 * prior.weight[layer] * slope
    for layer in range(layers - 1):
        sides = range(0 if layer else 1, 3)
        bend = 0.0
        for side in sides:
            bend += prior.curvature[layer, side] * controls[layer - 1 + side]
        cost += bend**2 / 2
        for side in sides:
            gradient[layer - 1 + side] += prior.curvature[layer, side] * bend
    return cost, gradient


@kernel
def cost_and_gradient(
    profile: Profile, prior: Prior, controls: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, float]:
    """J, its gradient by the adjoint, the Ekman current (n) and the error variance."""
    viscosity, stress = unpack(profile, prior, controls)
    current = ekman_current(profile.depth, viscosity, profile.coriolis, stress)
    misfit = velocity_misfit(profile, controls, current)
    cost, variance = misfit_cost(profile, misfit)
    by_viscosity, by_stress = ekman_adjoint(profile.depth, viscosity, profile.coriolis, current, misfit)
    penalty, gradient = prior_cost(prior, controls)
    layers = viscosity.size
    for layer in range(layers):
        gradient[layer] += 2 * prior.first_guess * controls[layer] * by_viscosity[layer] / variance
    gradient[layers] += profile.stress_error * by_stress.real / variance
    gradient[layers + 1] += profile.stress_error * by_stress.imag / variance
    for shape in range(profile.shapes.shape[0]):
        for node in range(misfit.size):
            gradient[layers + 2 + 2 * shape] += profile.shapes[shape, node] * misfit[node].real / variance
            gradient[layers + 3 + 2 * shape] += profile.shapes[shape, node] * misfit[node].imag / variance
    return cost + penalty, gradient, current, variance
