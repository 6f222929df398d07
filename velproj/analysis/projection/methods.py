"""From settings to the arguments of each method's kernel."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from velproj.analysis.projection.cells import PackedCells
from velproj.core.constants import M2_FREQUENCY, coriolis
from velproj.kernels.projection import column, modal
from velproj.kernels.projection.column_step import Mixing, backward_weights
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.filter_design import Weights
from velproj.settings.projection import ProjectionSettings

_EQUATORIAL_LATITUDE = 1.0
_FLOW_COEFFICIENT = 2.5e-3  # Marmorino et al. 2004, Eq. 10
_ENERGY_COEFFICIENT = 2e-5  # Shen & Evans 2001, Eq. 10
# Water that counts as mixed may still differ by 0.03 kg m-3 over 20 m.
MIXED_FREQUENCY = 0.004
_PYCNOCLINE_FREQUENCY = 0.02


def modal_closure(settings: ProjectionSettings) -> modal.Closure:
    """The closure with its coefficients."""
    if settings.eddy_viscosity is not None:
        return modal.Closure(modal.FIXED, settings.eddy_viscosity, 0.0)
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
    forcing: SurfaceForcing,
    settings: ProjectionSettings,
    offsets: modal.Offsets,
    sigma: np.ndarray,
    solution: Solution,
) -> None:
    """Fill the solution by the modal method."""
    modal.project_modal(forcing, modal_closure(settings), offsets, settings.wind_error, sigma, solution)


def _spin_up_steps(settings: ProjectionSettings, step: float) -> int:
    return math.ceil(3600 * settings.spin_up_hours / step)


def memory_steps(settings: ProjectionSettings, step: float) -> int:
    """How far back the method itself looks."""
    if settings.method == "modal":
        return 0
    return (column.SPIN_UPS_PER_WINDOW + 1) * _spin_up_steps(settings, step)


def _supplied(
    cells: PackedCells, inputs: Mapping[str, np.ndarray], name: str, time: np.ndarray, setting: Any
) -> np.ndarray:
    """A packed field from the dataset, else from the setting (one value, or monthly ones), else NaN."""
    values = np.array(np.nan if setting is None else setting, cells.dtype, ndmin=1)
    if values.size > 1:
        values = values[time.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12]
    if name not in inputs:
        return values[None, :, None]
    field = cells.pack(inputs[name])
    return np.where(field >= 0, field, values[None, :, None])


def stratification(
    cells: PackedCells, inputs: Mapping[str, np.ndarray], time: np.ndarray, settings: ProjectionSettings
) -> np.ndarray:
    """The buoyancy frequency in the mixed layer and below it, and the layer's depth, as packed parts."""
    frequency = _supplied(cells, inputs, "buoyancy_frequency", time, settings.buoyancy_frequency)
    mixed_depth = _supplied(cells, inputs, "mixed_layer_depth", time, settings.mixed_layer_depth)
    layered = np.isfinite(mixed_depth)
    upper = np.where(layered | np.isnan(frequency), np.fmin(frequency, MIXED_FREQUENCY), frequency)
    lower = np.where(np.isnan(frequency), _PYCNOCLINE_FREQUENCY, frequency)
    parts = np.broadcast_arrays(upper, lower, np.where(layered, mixed_depth, np.inf), cells.constant(0.0))
    return np.ascontiguousarray(np.stack(parts[:3], axis=2), cells.dtype)


def run_column(
    forcing: SurfaceForcing,
    layers: np.ndarray,
    settings: ProjectionSettings,
    axis: tuple[float, float, Weights],
    sigma: np.ndarray,
    solution: Solution,
    flags: np.ndarray,
) -> None:
    """Fill the solution by the column method. `axis` is the first time and the step in s, and the filter."""
    start, step, weights = axis
    value_gain, rate_gain = np.linalg.norm(weights.table[-1, -1].astype(float), axis=1)
    clock = column.Clock(
        backward_weights(step),
        int(start // step),
        _spin_up_steps(settings, step),
        float(step * rate_gain / value_gain),
    )
    roughness = settings.roughness if settings.bed == "log_law" else 0.0
    mixing = Mixing(settings.flow_factor, settings.wind_factor, settings.eddy_viscosity or 0.0, roughness)
    grid = column.make_grids(mixing, forcing.depth.dtype)
    column.project_column(forcing, layers, mixing, clock, grid, settings.wind_error, sigma, solution, flags)
