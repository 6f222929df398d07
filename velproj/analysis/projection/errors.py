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
COEFFICIENTS = {
    "modal": [[0] * 6] * 6,
    "column": [[0] * 6] * 6,
    "turbulent": [[0] * 6] * 6,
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
