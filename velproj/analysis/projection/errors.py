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
        [0.363, 0.203, 0.113, 0.128, 0, 0],  # slope
        [1.91, 0, 0.27, 0, 0.0198, 0],  # mean current
        [0.455, 0, 0, 0.000623, 0, 0],  # bed stress
        [0.00417, 0.0125, 0.00175, 0, 0.429, 0],  # viscosity
        [2.14, 0, 0, 0.00089, 0.327, 0],  # dissipation
        [4.11, 0, 0.303, 0, 0.266, 0],  # profile
    ],
    "column": [
        [0.161, 0.187, 0.232, 0.0963, 0.0484, 0],  # slope
        [0, 0.531, 1.15, 0.0968, 0.00681, 0],  # mean current
        [0.143, 0.0839, 0.00297, 0.000606, 0.0056, 0],  # bed stress
        [0, 0.0138, 0.00396, 0, 0.496, 0],  # viscosity
        [0, 6.34, 0.0239, 0.000564, 0.215, 0],  # dissipation
        [0, 2.81, 1.96, 0.168, 0, 0],  # profile
    ],
    "turbulent": [
        [0.086, 0.0635, 0.00951, 0.00794, 0.0186, 0.659],  # slope
        [0, 0.675, 0.115, 0.0137, 0, 1.07],  # mean current
        [0.14, 0.0213, 0, 2.85e-05, 0.00225, 0.854],  # bed stress
        [0.00537, 0.00315, 0, 6.35e-05, 0.248, 1.14],  # viscosity
        [3.16, 3.08, 0, 2.05e-05, 0.0908, 1.53],  # dissipation
        [0, 1.25, 0.266, 0, 0, 1.71],  # profile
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
    added = cells.empty(solution.values.shape[1], len(total_error.ADDED) + 2 * sigma.size)
    spread = cells.constant(0.0, 1) if spread is None else spread
    total_error.add_method_error(forcing, solution, spread, table, settings.wind_error, sigma, added)
    return added
