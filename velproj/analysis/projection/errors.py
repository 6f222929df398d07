"""Each method's own error, which is added to that from the inputs.

`python -m benchmarks.projection_errors --fit` finds the coefficients. Their scales are in
`kernels/projection/total_error.py`.
"""

import numpy as np

from velproj.analysis.projection.cells import PackedCells
from velproj.kernels.projection import total_error
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.settings.projection import ProjectionSettings

#: For each method and quantity, the standard error that goes with a unit of each scale.
COEFFICIENTS: dict[str, list[list[float]]] = {
    "modal": [
        [0.505, 0.155, 0.143, 0.104, 0.022, 0],  # slope
        [1.91, 0, 0.27, 0, 0.0198, 0],  # mean current
        [0.578, 0, 0.00152, 0, 0, 0],  # bed stress
        [0.00417, 0.0125, 0.00175, 0, 0.429, 0],  # viscosity
        [2.14, 0, 0, 0.00089, 0.327, 0],  # dissipation
        [4.82, 2.04, 0, 0, 0.399, 0],  # profile
    ],
    "column": [
        [0.354, 0.185, 0.364, 0.0678, 0.0412, 0],  # slope
        [0, 0.531, 1.15, 0.0968, 0.00681, 0],  # mean current
        [0.552, 0.051, 0.00612, 0, 0.00648, 0],  # bed stress
        [0, 0.0138, 0.00396, 0, 0.496, 0],  # viscosity
        [0, 6.34, 0.0239, 0.000564, 0.216, 0],  # dissipation
        [0, 0, 1.95, 0.347, 0, 0],  # profile
    ],
    "turbulent": [
        [0.125, 0.0448, 0.0135, 0, 0.00467, 0.543],  # slope
        [0, 0.514, 0.0858, 0, 0, 0.629],  # mean current
        [0.176, 0.0196, 0, 1.81e-05, 0.00193, 0.605],  # bed stress
        [0.00435, 0.00262, 0, 6.13e-05, 0.249, 0.953],  # viscosity
        [2.45, 2.84, 0, 9.94e-06, 0.0843, 1.3],  # dissipation
        [0, 1.18, 0.175, 0, 0, 1.7],  # profile
    ],
}


def complete_errors(
    cells: PackedCells,
    forcing: SurfaceForcing,
    solution: Solution,
    spread: np.ndarray | None,
    settings: ProjectionSettings,
) -> np.ndarray:
    """Add the method's error to the solution's. Returns the parts `total_error.ADDED`, then the profile's."""
    sigma = np.array(settings.sigma or [], float)
    table = np.square(COEFFICIENTS[settings.method], dtype=cells.dtype) * settings.method_error
    table[total_error.VISCOSITY] *= settings.eddy_viscosity is None
    added = cells.empty(solution.values.shape[1], len(total_error.ADDED) + 2 * sigma.size)
    spread = cells.constant(0.0, 1) if spread is None else spread
    total_error.add_method_error(forcing, solution, spread, table, settings.wind_error, sigma, added)
    return added
