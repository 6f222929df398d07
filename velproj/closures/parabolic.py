"""The column method's closure: the law of the wall at the surface and at the bed."""

import numpy as np

from velproj.closures.base import ColumnClosure
from velproj.core.constants import VON_KARMAN


class Parabolic(ColumnClosure):
    """A mixing length that tends to kappa times the distance from either boundary."""

    name = "parabolic"
    surface_roughness = 0.5
    # Waves and Langmuir cells mix the wind's momentum down faster than a wall layer would.
    wave_enhancement = 3.0
    damping = 5.0  # the log-linear law of a stable boundary layer

    def taper(self, fraction: np.ndarray) -> np.ndarray:
        return VON_KARMAN * (1 - fraction)

    def background(self, fraction: np.ndarray) -> float:
        return 1e-4
