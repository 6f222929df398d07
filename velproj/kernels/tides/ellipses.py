"""A tidal ellipse and its rotary components.

With w = u + iv and the constituent's phasor E, w = W+ E + W- conj(E): W+ turns anticlockwise and W-
clockwise. Angles are in degrees; the inclination is anticlockwise from east, in [0, 180).
"""

from typing import Any

import numpy as np

from velproj.core.constants import coriolis
from velproj.core.flags import Rotation


def wrap(angle: np.ndarray, period: float = 360) -> np.ndarray:
    """The angle in [0, period). A tiny negative angle would round to the period itself if reduced once."""
    return angle % period % period


def ellipse(anticlockwise: np.ndarray, clockwise: np.ndarray) -> dict[str, np.ndarray]:
    """The semi-axes (the minor is negative for clockwise turning), inclination and phase, from W+ and W-."""
    forward, backward = np.angle(anticlockwise, deg=True), np.angle(clockwise, deg=True)
    inclination = wrap((forward + backward) / 2, 180)
    return {
        "semi_major": np.abs(anticlockwise) + np.abs(clockwise),
        "semi_minor": np.abs(anticlockwise) - np.abs(clockwise),
        "inclination": inclination,
        "phase": wrap(inclination - forward),
    }


def rotary(semi_major: Any, semi_minor: Any, inclination: Any, phase: Any) -> tuple[Any, Any]:
    """W+ and W- of an ellipse, for arrays of any kind that NumPy's functions accept."""
    return (
        (semi_major + semi_minor) / 2 * np.exp(1j * np.deg2rad(inclination - phase)),
        (semi_major - semi_minor) / 2 * np.exp(1j * np.deg2rad(inclination + phase)),
    )


def relative_rotation(semi_minor: np.ndarray, other_semi_minor: np.ndarray) -> np.ndarray:
    """The `Rotation` for two ellipses, as int8; 0 where either is missing."""
    product = semi_minor * other_semi_minor
    return np.select(
        [product < 0, product >= 0], [Rotation.OPPOSITE_WAYS, Rotation.SAME_WAY], Rotation.NOT_COMPUTED
    ).astype(np.int8)


def expected_rotation(
    semi_major: np.ndarray, semi_minor: np.ndarray, frequency: np.ndarray, lat: np.ndarray
) -> np.ndarray:
    """Whether the slope should turn the same way as this current, in linear flow without friction.

    The slope's rotary amplitudes are |W+| |omega + f| / g and |W-| |omega - f| / g (Marmorino et al. 2004,
    Eq. A.3), in either hemisphere. `frequency` is omega, in rad s-1.
    """
    f = coriolis(lat)
    anticlockwise = (semi_major + semi_minor) * np.abs(frequency + f)
    clockwise = (semi_major - semi_minor) * np.abs(frequency - f)
    return relative_rotation(semi_minor, anticlockwise - clockwise)
