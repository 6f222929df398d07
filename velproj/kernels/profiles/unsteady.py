"""The unsteady momentum balance of a water column under one viscosity profile, and its derivatives.

    dw/dt + i f w = P(t) + b(z) + d/dz (nu dw/dz),    nu dw/dz = T(t) at the surface, and r w at the bed

The finite volumes are those of `balance`. The pressure gradient P carries the tide, and whatever else does
not change with depth. It is chosen at each step so that the mean current over the bins is the measured one.
Steps are second-order backward differences, from a state that is held for one step before the first.
"""

from typing import NamedTuple

import numpy as np

from velproj.kernels.profiles.compiled import internal, kernel


class WaterColumn(NamedTuple):
    """A column of n nodes over s steps, and the shapes of its k + 1 + q + d controls."""

    thickness: np.ndarray  # (n) m, of the volume around each node
    mean_weights: np.ndarray  # (n) that make the mean over the bins
    mean_current: np.ndarray  # (s) complex, m s-1
    step: float  # s
    viscosity_shapes: np.ndarray  # (n - 1, k) changes of ln nu
    start_shapes: np.ndarray  # (n, q) m s-1: changes of the first state
    force_shapes: np.ndarray  # (n, d) m s-2: changes of b
    seen_steps: np.ndarray  # (t) rising: the steps that have a profile
    seen_nodes: np.ndarray  # (b) the nodes that have a bin


@internal
def _solve(lower: np.ndarray, inverse: np.ndarray, right: np.ndarray) -> None:
    """Overwrite each column of `right` (n, m) with its solution, given the factors of the step's matrix."""
    count, width = right.shape
    for node in range(1, count):
        factor = lower[node - 1]
        for column in range(width):
            right[node, column] += factor * right[node - 1, column]
    for column in range(width):
        right[count - 1, column] *= inverse[count - 1]
    for node in range(count - 2, -1, -1):
        factor, scale = lower[node], inverse[node]
        for column in range(width):
            right[node, column] = scale * right[node, column] + factor * right[node + 1, column]


@internal
def _set_mean(weights: np.ndarray, response: np.ndarray, state: np.ndarray, mean: complex) -> None:
    """Add to each column of `state` (n, m) as much of the response to P as gives it this mean."""
    count, width = state.shape
    lacking = np.full(width, mean)
    for node in range(count):
        for column in range(width):
            lacking[column] -= weights[node] * state[node, column]
    for node in range(count):
        for column in range(width):
            state[node, column] += response[node, 0] * lacking[column]


@kernel
def currents_and_derivatives(
    water: WaterColumn,
    conductance: np.ndarray,
    drag: float,
    coriolis: float,
    stress: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The current (t, b) at the bins, and its derivatives (t, b, k + 1 + q + d).

    `conductance` (n - 1) is each layer's viscosity over its thickness and `drag` is r, both in m s-1.
    `stress` (s) is kinematic. The complex `weights` (q + d) multiply the shapes of the first state and of b.
    The derivatives are by the k viscosity shapes, by ln r, and by the weights.
    """
    count, knots = water.thickness.size, water.viscosity_shapes.shape[1]
    starts, forces = water.start_shapes.shape[1], water.force_shapes.shape[1]
    width = knots + 1 + starts + forces
    lower, inverse = np.empty(count - 1, np.complex128), np.empty(count, np.complex128)
    response = np.empty((count, 1), np.complex128)
    for node in range(count):
        pivot = water.thickness[node] * (1.5 / water.step + 1j * coriolis)
        pivot += conductance[node] if node < count - 1 else drag
        if node:
            lower[node - 1] = conductance[node - 1] * inverse[node - 1]
            pivot += conductance[node - 1] * (1 - lower[node - 1])
        inverse[node], response[node, 0] = 1 / pivot, water.thickness[node]
    _solve(lower, inverse, response)
    total = 0j
    for node in range(count):
        total += water.mean_weights[node] * response[node, 0]
    now, before = np.empty((count, 1), np.complex128), np.empty((count, 1), np.complex128)
    change, earlier = np.zeros((count, width), np.complex128), np.zeros((count, width), np.complex128)
    for node in range(count):
        response[node, 0] /= total
        now[node, 0] = water.mean_current[0]
        for shape in range(starts):
            size = water.start_shapes[node, shape]
            now[node, 0] += size * weights[shape]
            change[node, knots + 1 + shape] = earlier[node, knots + 1 + shape] = size
        before[node, 0] = now[node, 0]

    current = np.empty((water.seen_steps.size, water.seen_nodes.size), np.complex128)
    derivatives = np.empty((water.seen_steps.size, water.seen_nodes.size, width), np.complex128)
    row = 0
    for step in range(stress.size):
        now, before, change, earlier = before, now, earlier, change
        for node in range(count):
            inertia = water.thickness[node] / water.step
            now[node, 0] = inertia * (2 * before[node, 0] - 0.5 * now[node, 0])
            for column in range(width):
                change[node, column] = inertia * (2 * earlier[node, column] - 0.5 * change[node, column])
            for shape in range(forces):
                force = water.thickness[node] * water.force_shapes[node, shape]
                now[node, 0] += force * weights[starts + shape]
                change[node, width - forces + shape] += force
        now[0, 0] += stress[step]
        _solve(lower, inverse, now)
        _set_mean(water.mean_weights, response, now, water.mean_current[step])
        for layer in range(count - 1):
            flux = conductance[layer] * (now[layer, 0] - now[layer + 1, 0])
            for knot in range(knots):
                change[layer, knot] -= flux * water.viscosity_shapes[layer, knot]
                change[layer + 1, knot] += flux * water.viscosity_shapes[layer, knot]
        change[count - 1, knots] -= drag * now[count - 1, 0]
        _solve(lower, inverse, change)
        _set_mean(water.mean_weights, response, change, 0j)
        while row < water.seen_steps.size and water.seen_steps[row] == step:
            for position in range(water.seen_nodes.size):
                current[row, position] = now[water.seen_nodes[position], 0]
                for column in range(width):
                    derivatives[row, position, column] = change[water.seen_nodes[position], column]
            row += 1
    return current, derivatives
