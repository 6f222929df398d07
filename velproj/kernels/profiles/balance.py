"""The steady Ekman balance and its adjoint (Sentchev et al. 2023, Eqs. A2 to A6).

    d/dz (nu dw/dz) = i f w,    nu dw/dz = T at the surface,    dw/dz = 0 at the base

The velocity w = u + iv lives on n nodes, the first at the surface, and the viscosity on the n - 1 layers
between them. With c_j = nu_j / (thickness of layer j), the finite volume around node j obeys

    c_(j-1) (w_j - w_(j-1)) + c_j (w_j - w_(j+1)) + i f (its thickness) w_j = T if j = 0, else 0

The matrix E of this system is tridiagonal and equals its transpose, so one solver serves the adjoint too.
"""

import numpy as np

from velproj.kernels.profiles.compiled import internal, kernel


@internal
def node_thickness(depth: np.ndarray, node: int) -> float:
    """The thickness in m of the volume around a node, which reaches half way to each neighbour."""
    return (depth[min(node + 1, depth.size - 1)] - depth[max(node - 1, 0)]) / 2


@internal
def solve_balance(depth: np.ndarray, viscosity: np.ndarray, coriolis: float, forcing: np.ndarray) -> None:
    """Overwrite the complex forcing (n) with the solution of E w = forcing.

    depth (n) is in m and rises from 0, viscosity (n - 1) in m2 s-1, coriolis in s-1. The sweep carries up the
    admittance of the water below, stress over velocity, and so never subtracts two large conductances.
    """
    count = depth.size
    inverse = np.empty(count, np.complex128)
    admittance = 1j * coriolis * node_thickness(depth, count - 1)
    for layer in range(count - 2, -1, -1):
        conductance = viscosity[layer] / (depth[layer + 1] - depth[layer])
        pivot = conductance + admittance
        inverse[layer] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        passed = conductance * inverse[layer]
        admittance = 1j * coriolis * node_thickness(depth, layer) + passed * admittance
        forcing[layer] += passed * forcing[layer + 1]
    forcing[0] *= admittance.conjugate() * (1 / (admittance.real**2 + admittance.imag**2))
    for layer in range(count - 1):
        conductance = viscosity[layer] / (depth[layer + 1] - depth[layer])
        forcing[layer + 1] = inverse[layer] * (conductance * forcing[layer] + forcing[layer + 1])


@kernel
def ekman_current(depth: np.ndarray, viscosity: np.ndarray, coriolis: float, stress: complex) -> np.ndarray:
    """The current (n) in m s-1 under the kinematic stress T = tau / rho, in m2 s-2."""
    current = np.zeros(depth.size, np.complex128)
    current[0] = stress
    solve_balance(depth, viscosity, coriolis, current)
    return current


@internal
def ekman_adjoint(
    depth: np.ndarray, viscosity: np.ndarray, coriolis: float, current: np.ndarray, by_current: np.ndarray
) -> tuple[np.ndarray, complex]:
    """The transpose of `ekman_current`: from dJ/du + i dJ/dv (n), dJ/dnu (n - 1) and dJ/dTx + i dJ/dTy."""
    adjoint = np.empty(depth.size, np.complex128)
    for node in range(depth.size):
        adjoint[node] = by_current[node].conjugate()
    solve_balance(depth, viscosity, coriolis, adjoint)
    by_viscosity = np.empty(viscosity.size)
    for layer in range(viscosity.size):
        shears = (adjoint[layer] - adjoint[layer + 1]) * (current[layer] - current[layer + 1])
        by_viscosity[layer] = -shears.real / (depth[layer + 1] - depth[layer])
    return by_viscosity, adjoint[0].conjugate()
