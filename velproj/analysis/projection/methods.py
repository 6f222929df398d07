"""From settings to the arguments of each method's kernel."""

import math
from collections.abc import Mapping

import numpy as np

from velproj.analysis.projection.cells import Cells
from velproj.config.projection import ProjectionSettings, seconds
from velproj.kernels.constants import M2_FREQUENCY, coriolis
from velproj.kernels.projection import modal
from velproj.kernels.projection.fields import Forcing, Solution

_EQUATORIAL_LATITUDE = 1.0
_FLOW_COEFFICIENT = 2.5e-3  # Marmorino et al. 2004, Eq. 10
_ENERGY_COEFFICIENT = 2e-5  # Shen & Evans 2001, Eq. 10


def modal_closure(settings: ProjectionSettings) -> modal.Closure:
    """The closure with its coefficients."""
    if settings.viscosity is not None:
        return modal.Closure(modal.FIXED, settings.viscosity, 0.0)
    if settings.closure != "flow_energy":
        return modal.Closure(modal.FLOW_WIND, _FLOW_COEFFICIENT * settings.flow_factor, settings.wind_factor)
    if settings.frequency == "inertial":
        return modal.Closure(modal.INERTIAL_ENERGY, _ENERGY_COEFFICIENT * settings.flow_factor, 0.0)
    return modal.Closure(modal.TIDAL_ENERGY, _ENERGY_COEFFICIENT * settings.flow_factor / M2_FREQUENCY, 0.0)


def least_coriolis(settings: ProjectionSettings) -> float:
    """The |f| below which the closure is undefined, because it divides by f."""
    divides = modal_closure(settings).kind in (modal.FLOW_WIND, modal.INERTIAL_ENERGY)
    return float(coriolis(_EQUATORIAL_LATITUDE)) if settings.method == "modal" and divides else 0.0


def run_modal(
    forcing: Forcing,
    settings: ProjectionSettings,
    offsets: modal.Offsets,
    sigma: np.ndarray,
    solution: Solution,
) -> None:
    """Fill the solution by the modal method."""
    modal.project_modal(forcing, modal_closure(settings), offsets, settings.wind_error, sigma, solution)


def _spin_up_steps(settings: ProjectionSettings, step: float) -> int:
    return math.ceil(seconds(settings.spin_up) / step)


def memory_steps(settings: ProjectionSettings, step: float) -> int:
    """How far back the method itself looks."""
    return 2 * _spin_up_steps(settings, step) if settings.method == "column" else 0


def stratification(
    cells: Cells, inputs: Mapping[str, np.ndarray], time: np.ndarray, settings: ProjectionSettings
) -> np.ndarray:
    raise NotImplementedError


def run_column(*arguments: object) -> None:
    raise NotImplementedError
