"""Physical constants, in SI units."""

import numpy as np
from numpy.typing import ArrayLike

GRAVITY = 9.81
WATER_DENSITY = 1025.0
AIR_DENSITY = 1.2
VON_KARMAN = 0.4
EARTH_ROTATION = 7.2921e-5
EARTH_RADIUS = 6_371_000.0
M2_FREQUENCY = 1.405189e-4


def coriolis(lat: ArrayLike) -> np.ndarray:
    """The Coriolis parameter f = 2 Omega sin(lat) in s-1, for latitudes in degrees."""
    return 2 * EARTH_ROTATION * np.sin(np.deg2rad(lat))
