"""From a measured wind to the wind at 10 m, and on to stress."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from velproj.core.constants import AIR_DENSITY
from velproj.core.errors import check_option

DragLaw = Literal["large_pond", "smith", "wu", "garratt", "sentchev", "constant"]

ROUGHNESS = 2e-4  # m (Sentchev et al. 2023)
CONSTANT_DRAG = 2.0e-3  # Spitz & Klinck (1998)

# 1000 C_d as a polynomial in the wind speed, from the highest power down.
_POLYNOMIALS = {
    "smith": (0.063, 0.61),
    "wu": (0.065, 0.8),
    "garratt": (0.067, 0.75),
    "sentchev": (0.006, -0.062, 1.27),
}


def wind_components(speed: ArrayLike, direction: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Eastward and northward wind, from the direction that it comes from, in degrees clockwise from north.

    A calm needs no direction.
    """
    speed = np.asarray(speed, dtype=float)
    angle = np.deg2rad(np.where(speed == 0, 0, direction))
    return -speed * np.sin(angle), -speed * np.cos(angle)


def wind_at_ten_metres(wind: ArrayLike, height: float, roughness: float = ROUGHNESS) -> np.ndarray:
    """U(10) = U(z) ln(10 / z0) / ln(z / z0), the neutral log profile, for a speed or a component in m s-1."""
    return np.asarray(wind) * float(np.log(10 / roughness) / np.log(height / roughness))


def drag_coefficient(
    speed: ArrayLike, law: str = "large_pond", constant: float = CONSTANT_DRAG
) -> np.ndarray:
    """The drag coefficient of the sea surface, for the wind speed U at 10 m in m s-1. 1000 C_d is

    large_pond  1.2 below 11 m s-1, then 0.49 + 0.065 U, held above 25 m s-1 (Large & Pond 1981)
    smith       0.61 + 0.063 U (Smith 1980)
    wu          0.8 + 0.065 U (Wu 1982)
    garratt     0.75 + 0.067 U (Garratt 1977)
    sentchev    1.27 + (0.006 U - 0.062) U (Sentchev et al. 2023)
    constant    2.0 unless given (Spitz & Klinck 1998)
    """
    check_option("drag_law", law, get_args(DragLaw))
    speed = np.asarray(speed, dtype=float)
    if law == "constant":
        return np.full_like(speed, constant)
    if law == "large_pond":
        return 1e-3 * np.where(speed < 11, 1.2, 0.49 + 0.065 * np.minimum(speed, 25))
    return 1e-3 * np.polyval(_POLYNOMIALS[law], speed)


def wind_stress(
    u: ArrayLike,
    v: ArrayLike,
    law: str = "large_pond",
    constant: float = CONSTANT_DRAG,
    air_density: float = AIR_DENSITY,
) -> tuple[np.ndarray, np.ndarray]:
    """Stress = rho_air C_d |U| U in Pa, from the components of the wind at 10 m in m s-1, of any shape."""
    speed = np.sqrt(np.square(u) + np.square(v))
    factor = air_density * drag_coefficient(speed, law, constant) * speed
    return factor * np.asarray(u), factor * np.asarray(v)


def speed_from_stress(
    stress: ArrayLike,
    law: str = "large_pond",
    constant: float = CONSTANT_DRAG,
    air_density: float = AIR_DENSITY,
) -> np.ndarray:
    """The wind speed at 10 m, in m s-1, under which `wind_stress` has this magnitude in Pa."""
    speeds = np.linspace(0, 100, 10_001)
    root_stress = speeds * np.sqrt(air_density * drag_coefficient(speeds, law, constant))
    return np.interp(np.sqrt(stress), root_stress, speeds)
