"""Harmonic least squares: y(t) = mean + sum of [X Re E(t) + Y Im E(t)] for each constituent's phasor E.

The solve here is for series that share their times. `normal_equations` solves many cells at once, each with
its own gaps.
"""

from collections.abc import Sequence

import numpy as np

from velproj.core.reduction import Sums


def unit_phasors(angle: np.ndarray) -> np.ndarray:
    """exp(i angle), for angles in radians."""
    return np.cos(angle) + 1j * np.sin(angle)


def design_matrix(
    phasors: np.ndarray, others: Sequence[np.ndarray] = (), *, paired: bool = False
) -> np.ndarray:
    """The columns of the fit, (time, column), for phasors on (time, constituent).

    A column of ones and the `others` come first. Then come all the real parts and all the imaginary ones, or
    if `paired` the two parts of each constituent together.
    """
    waves = [phasors.view(float)] if paired else [phasors.real, phasors.imag]
    return np.column_stack([np.ones(len(phasors)), *others, *waves])


def normal_sums(design: np.ndarray, values: np.ndarray) -> Sums:
    """The two sides of the normal equations, for values on (time,) or (time, series)."""
    return {"normal": design.T @ design, "moments": design.T @ values}


def solve(sums: Sums, columns: np.ndarray | None = None, *, ridge: float = 0.0) -> np.ndarray:
    """The coefficients of all the columns, or of those given.

    Where the record cannot tell columns apart, the smallest coefficients that fit are taken. A `ridge`, added
    to the diagonal, draws them all toward zero.
    """
    normal, moments = sums["normal"], sums["moments"]
    if columns is not None:
        normal, moments = normal[np.ix_(columns, columns)], moments[columns]
    if ridge:
        return np.linalg.solve(normal + ridge * np.eye(len(normal)), moments)
    return np.linalg.lstsq(normal, moments)[0]
