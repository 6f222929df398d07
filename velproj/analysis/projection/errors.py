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
        [0.517, 0.167, 0.158, 0.106, 0.0262, 0],  # slope
        [1.95, 0, 0.277, 0, 0.0217, 0],  # mean current
        [0.582, 0, 0.00166, 0, 0, 0],  # bed stress
        [0.00357, 0.0134, 0.00174, 0, 0.442, 0],  # viscosity
        [2.15, 0, 0, 0.000889, 0.34, 0],  # dissipation
        [5.19, 2.04, 0, 0, 0.41, 0],  # profile
    ],
    "column": [
        [0.382, 0.193, 0.41, 0.0699, 0.0458, 0],  # slope
        [0, 0.599, 1.19, 0.109, 0.00782, 0],  # mean current
        [0.558, 0.0554, 0.00644, 4.44e-05, 0.00718, 0],  # bed stress
        [0, 0.0134, 0.00412, 0, 0.501, 0],  # viscosity
        [0, 6.52, 0.0245, 0.00054, 0.271, 0],  # dissipation
        [0, 0, 2.04, 0.384, 0, 0],  # profile
    ],
    "turbulent": [
        [0.144, 0.0515, 0.0163, 0, 0.00811, 0.643],  # slope
        [0.153, 0.585, 0.0952, 0, 0, 0.692],  # mean current
        [0.186, 0.0208, 0, 1.88e-05, 0.00211, 0.642],  # bed stress
        [0.00458, 0.00272, 0, 6.44e-05, 0.259, 0.964],  # viscosity
        [2.76, 2.97, 6.14e-05, 8.48e-06, 0.0835, 1.35],  # dissipation
        [0, 1.34, 0.198, 0, 0, 1.85],  # profile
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
