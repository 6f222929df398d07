"""From settings to the arguments of each method's kernel."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from velproj import closures
from velproj.analysis.projection.cells import PackedCells
from velproj.closures.base import ColumnClosure, LocalConditions, ModalClosure, ViscosityTerms
from velproj.core.constants import coriolis
from velproj.kernels.lanes import LANES
from velproj.kernels.projection import column, modal
from velproj.kernels.projection.column_step import Mixing, backward_weights
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.filter_design import Weights
from velproj.settings.projection import ProjectionSettings

_EQUATORIAL_LATITUDE = 1.0
# The slope over a film of water is huge, and the turbulent method's filter would spread it in time.
LEAST_TURBULENT_DEPTH = 1.0
# Water that counts as mixed may still differ by 0.03 kg m-3 over 20 m.
MIXED_FREQUENCY = 0.004
PYCNOCLINE_FREQUENCY = 0.02


def _closure(settings: ProjectionSettings) -> Any:
    return closures.chosen(settings.method, settings.closure)(settings)


def modal_closure(forcing: SurfaceForcing, settings: ProjectionSettings) -> modal.Coefficients:
    """The closure's coefficients at every sample."""
    terms = ViscosityTerms(given=settings.eddy_viscosity or 0.0)
    if settings.eddy_viscosity is None:
        closure: ModalClosure = _closure(settings)
        local = LocalConditions(forcing.depth, forcing.coriolis, forcing.wind[:, :, 0], forcing.wind[:, :, 1])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # in samples that are passed over
            terms = closure.terms(local)
        if terms.power not in (1, 2) and (terms.power or np.any(terms.flow)):
            raise ValueError(f"The closure {closure.name} has a flow term, so its power must be 1 or 2.")
    flow, given = (
        np.ascontiguousarray(term if np.ndim(term) else np.full((1, 1, LANES), term), forcing.depth.dtype)
        for term in (terms.flow, terms.given)
    )
    return modal.Coefficients(
        flow, int(terms.power), given, float(terms.stress_exponent), float(terms.wind_layer)
    )


def least_coriolis(settings: ProjectionSettings) -> float:
    """The |f| below which the closure is undefined, because it divides by f."""
    divides = settings.eddy_viscosity is None and _closure(settings).divides_by_coriolis()
    return float(coriolis(_EQUATORIAL_LATITUDE)) if divides else 0.0


def least_depth(settings: ProjectionSettings) -> float:
    """The depth below which there is no result, m."""
    return LEAST_TURBULENT_DEPTH if settings.method == "turbulent" else 0.0


def run_modal(
    forcing: SurfaceForcing,
    settings: ProjectionSettings,
    offsets: modal.Offsets,
    sigma: np.ndarray,
    solution: Solution,
) -> None:
    """Fill the solution by the modal method."""
    modal.project_modal(
        forcing, modal_closure(forcing, settings), offsets, settings.wind_error, sigma, solution
    )


def _spin_up_steps(settings: ProjectionSettings, step: float) -> int:
    return math.ceil(3600 * settings.spin_up_hours / step)


def memory_steps(settings: ProjectionSettings, step: float) -> int:
    """How far back the method itself looks."""
    if settings.method != "column":
        return 0
    return (column.SPIN_UPS_PER_WINDOW + 1) * _spin_up_steps(settings, step)


def supplied(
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
    frequency = supplied(cells, inputs, "buoyancy_frequency", time, settings.buoyancy_frequency)
    mixed_depth = supplied(cells, inputs, "mixed_layer_depth", time, settings.mixed_layer_depth)
    layered = np.isfinite(mixed_depth)
    upper = np.where(layered | np.isnan(frequency), np.fmin(frequency, MIXED_FREQUENCY), frequency)
    lower = np.where(np.isnan(frequency), PYCNOCLINE_FREQUENCY, frequency)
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
    closure: ColumnClosure = _closure(settings)
    mixing = Mixing(
        flow_factor=settings.flow_factor,
        wind_factor=closure.wave_enhancement * settings.wind_factor,
        surface_roughness=float(closure.surface_roughness),
        damping=float(closure.damping),
        viscosity=settings.eddy_viscosity or 0.0,
        roughness=roughness,
    )
    grid = column.make_grids(mixing, closure.taper, closure.background, forcing.depth.dtype)
    column.project_column(forcing, layers, mixing, clock, grid, settings.wind_error, sigma, solution, flags)
