"""Gauss-Newton steps for the cost of one profile, and the posterior error of its viscosity.

The Hessian in the controls is dense. Written with the current and the Lagrange multipliers of the balance as
further unknowns it is block tridiagonal, so a step takes time in proportion to the number of levels. Node j
has six unknowns: the change of w (two), its multiplier (two), the change of mu on the layer below, and that
layer's weighted curvature. The stress correction folds into the first block; a background borders the system.
"""

import numpy as np

from velproj.kernels.profiles import blocks
from velproj.kernels.profiles.balance import node_thickness
from velproj.kernels.profiles.compiled import internal, kernel
from velproj.kernels.profiles.cost import LOG_VISCOSITY_SPREAD, Prior, Profile

CURRENT, MULTIPLIER, ROOT, BEND, UNKNOWNS = 0, 2, 4, 5, blocks.SIZE


@internal
def _assemble(
    profile: Profile, prior: Prior, controls: np.ndarray, current: np.ndarray, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """The blocks, with w in units of its error and the balance divided by |f|, so that entries are near 1."""
    depth, count = profile.depth, profile.depth.size
    rotation = abs(profile.coriolis)
    diagonal = np.zeros((count, UNKNOWNS, UNKNOWNS))
    coupling = np.zeros((count, UNKNOWNS, UNKNOWNS))
    above = 0.0
    for node in range(count):
        block, link = diagonal[node], coupling[node]
        below = 0.0
        block[ROOT, ROOT], block[BEND, BEND] = 1.0, -1.0
        if node < count - 1:
            root = controls[node]
            below = prior.first_guess * root**2 / (depth[node + 1] - depth[node]) / rotation
            flux = 2 * below * (current[node] - current[node + 1]) / (root * error)
            barrier = max(1.0, 1 - np.log(root)) / (root * LOG_VISCOSITY_SPREAD) ** 2
            block[ROOT, ROOT] = 4 * prior.weight[node] * ((root / prior.spread) ** 2 + barrier)
            for part in range(2):
                value = flux.imag if part else flux.real
                block[ROOT, MULTIPLIER + part] = block[MULTIPLIER + part, ROOT] = value
                link[ROOT, MULTIPLIER + part] = -value
                link[CURRENT + part, MULTIPLIER + part] = link[MULTIPLIER + part, CURRENT + part] = -below
            block[BEND, ROOT] = block[ROOT, BEND] = prior.curvature[node, 1]
            link[BEND, ROOT] = prior.curvature[node, 2]
            if node < count - 2:
                link[ROOT, BEND] = prior.curvature[node + 1, 0]
        turning = node_thickness(depth, node) * profile.coriolis / rotation
        for part in range(2):
            row, across = MULTIPLIER + part, CURRENT + 1 - part
            block[CURRENT + part, CURRENT + part] = profile.present[node]
            block[row, CURRENT + part] = block[CURRENT + part, row] = above + below
            block[row, across] = block[across, row] = turning if part else -turning
            if node == 0:
                block[row, row] = -((profile.stress_error / (rotation * error)) ** 2)
        above = below
    return diagonal, coupling


@internal
def _border(
    profile: Profile, error: float, inverses: np.ndarray, carried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The system's response (2k, n, 6) to each background coefficient, and their covariance (2k, 2k)."""
    count, size = profile.depth.size, 2 * profile.shapes.shape[0]
    responses = np.empty((size, count, UNKNOWNS))
    covariance = np.zeros((size, size))
    for index in range(size):
        right = np.zeros((count, UNKNOWNS))
        for node in range(count):
            right[node, CURRENT + index % 2] = (
                profile.present[node] * profile.shapes[index // 2, node] / error
            )
        response = blocks.solve(inverses, carried, right)
        covariance[index, index] = 1.0
        for node in range(count):
            for unknown in range(UNKNOWNS):
                responses[index, node, unknown] = response[node, unknown]
            for other in range(size):
                own = profile.shapes[index // 2, node] / error if other % 2 == index % 2 else 0.0
                seen = profile.present[node] * profile.shapes[other // 2, node] / error
                covariance[index, other] += seen * (own - response[node, CURRENT + other % 2])
    blocks.invert(covariance, size, np.empty(size, np.int64))
    return responses, covariance


@kernel
def newton_step(
    profile: Profile,
    prior: Prior,
    controls: np.ndarray,
    gradient: np.ndarray,
    current: np.ndarray,
    variance: float,
) -> np.ndarray:
    """Minus the inverse of the Gauss-Newton Hessian times the gradient."""
    count, error = profile.depth.size, np.sqrt(variance)
    layers = count - 1
    stress_scale = profile.stress_error / (abs(profile.coriolis) * error)
    inverses, coupling = _assemble(profile, prior, controls, current, error)
    carried = blocks.factorise(inverses, coupling)
    right = np.zeros((count, UNKNOWNS))
    for layer in range(layers):
        right[layer, ROOT] = -gradient[layer]
    for part in range(2):
        right[0, MULTIPLIER + part] = -stress_scale * gradient[layers + part]
    solution = blocks.solve(inverses, carried, right)

    step = np.zeros(controls.size)
    responses, covariance = _border(profile, error, inverses, carried)
    first = layers + 2
    for index in range(covariance.shape[0]):
        pull = gradient[first + index]
        for node in range(count):
            seen = profile.present[node] * profile.shapes[index // 2, node] / error
            pull += seen * solution[node, CURRENT + index % 2]
        for other in range(covariance.shape[0]):
            step[first + other] -= covariance[other, index] * pull
    for index in range(covariance.shape[0]):
        for node in range(count):
            for unknown in range(UNKNOWNS):
                solution[node, unknown] -= responses[index, node, unknown] * step[first + index]
    for layer in range(layers):
        step[layer] = solution[layer, ROOT]
    for part in range(2):
        step[layers + part] = stress_scale * solution[0, MULTIPLIER + part] - gradient[layers + part]
    return step


@kernel
def relative_error(
    profile: Profile, prior: Prior, controls: np.ndarray, current: np.ndarray, variance: float
) -> np.ndarray:
    """The posterior standard error of nu over nu (n - 1), from the diagonal of the inverse Hessian."""
    error = np.sqrt(variance)
    inverses, coupling = _assemble(profile, prior, controls, current, error)
    carried = blocks.factorise(inverses, coupling)
    diagonal = blocks.inverse_diagonal(inverses, carried)
    responses, covariance = _border(profile, error, inverses, carried)
    result = np.empty(prior.weight.size)
    for layer in range(result.size):
        total = diagonal[layer, ROOT, ROOT]
        for index in range(covariance.shape[0]):
            for other in range(covariance.shape[0]):
                total += (
                    responses[index, layer, ROOT] * covariance[index, other] * responses[other, layer, ROOT]
                )
        result[layer] = 2 * np.sqrt(total) / controls[layer]
    return result
