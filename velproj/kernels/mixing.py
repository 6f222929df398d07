"""The parameterisations against which a retrieved viscosity is judged (Sentchev et al. 2023, 3c and 3d)."""

from typing import Any

import numpy as np

from velproj.core.constants import VON_KARMAN, WATER_DENSITY

STOCK_COEFFICIENTS = (2e-4, 50e-4, 5.0, 2.0)  # nu_b and nu_0 in m2 s-1, a, n: the paper's set for strong wind
MIN_FITTED_LEVELS = 5

_ALPHAS = 5 * np.logspace(-3, 2, 251)
_POWERS = (1.0, 2.0, 3.0)


def pacanowski_philander(richardson: Any, background: Any, neutral: Any, alpha: Any, power: Any) -> Any:
    """nu = nu_b + nu_0 / (1 + a Ri)^n in m2 s-1 (Eq. 6). Ri < 0 counts as 0. Shapes broadcast."""
    return background + neutral / (1 + alpha * np.maximum(richardson, 0)) ** power


def fit_pacanowski_philander(
    richardson: np.ndarray, viscosity: np.ndarray
) -> tuple[float, float, float, float]:
    """The least-squares nu_b, nu_0 >= 0, a and n for one profile (levels,); NaN if too few levels are known.

    The law is linear in nu_b and nu_0. n is 1, 2 or 3, and a is scanned from 0.005 to 500 in steps of 5%.
    """
    known = ~np.isnan(richardson) & np.isfinite(viscosity)
    if known.sum() < MIN_FITTED_LEVELS:
        return np.nan, np.nan, np.nan, np.nan
    target = viscosity[known]
    alpha, power = (axis.ravel() for axis in np.meshgrid(_ALPHAS, _POWERS))
    shape = pacanowski_philander(richardson[known], 0, 1, alpha[:, None], power[:, None])
    mean, square, product = shape.mean(axis=1), (shape**2).mean(axis=1), (shape * target).mean(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        neutral = np.nan_to_num((product - mean * target.mean()) / (square - mean**2), posinf=0).clip(0)
        background = target.mean() - neutral * mean
        neutral = np.where(background < 0, product / square, neutral)
    background = background.clip(0)
    best = np.argmin(((background[:, None] + neutral[:, None] * shape - target) ** 2).sum(axis=1))
    return background[best], neutral[best], alpha[best], power[best]


def kpp_viscosity(depth: Any, mixed_layer_depth: Any, stress: Any) -> Any:
    """nu = 0.4 u* h x (1 - x)^2 at x = depth / h, and 0 below h: neutral KPP (Large et al. 1994).

    Depths are in m, the magnitude of the stress in Pa, and nu in m2 s-1. Shapes broadcast.
    """
    fraction = np.minimum(depth / mixed_layer_depth, 1)
    return VON_KARMAN * np.sqrt(stress / WATER_DENSITY) * mixed_layer_depth * fraction * (1 - fraction) ** 2


def weber_current(stress: Any) -> Any:
    """The wind-driven surface speed 27 u* in m s-1, for a stress in Pa (Weber 1983; Eq. 2)."""
    return 27 * np.sqrt(stress / WATER_DENSITY)
