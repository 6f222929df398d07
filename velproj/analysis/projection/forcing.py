"""From the inputs of a block to the conditions at the surface: filter, gradients and screening."""

from collections.abc import Mapping

import numpy as np

from velproj.analysis.projection import methods
from velproj.analysis.projection.cells import PackedCells
from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.kernels.projection import filter_design, screening
from velproj.kernels.projection.fields import SurfaceForcing
from velproj.kernels.projection.gradients import advect, differentiate
from velproj.kernels.projection.smoothing import smooth
from velproj.settings.projection import ProjectionSettings, seconds

Fields = Mapping[str, np.ndarray]

_ABSENT = np.nan


def cutoff_seconds(settings: ProjectionSettings) -> float | None:
    """The filter's cutoff period."""
    return None if settings.lowpass is None else seconds(settings.lowpass)


def gap_steps(settings: ProjectionSettings, step_seconds: float) -> int:
    """The most missing steps in a row that are bridged."""
    return int(round(3600 * settings.max_gap_hours) / step_seconds)


def filter_steps(settings: ProjectionSettings, step_seconds: float) -> int:
    """How far a filtered value looks: to the end of its window, across a gap, and one step more."""
    return filter_design.reach(cutoff_seconds(settings), step_seconds) + gap_steps(settings, step_seconds) + 1


def smooth_packed(
    series: np.ndarray, variance: np.ndarray | None, cutoff: float | None, step: float, max_gap: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Filter in place. Returns the rate of the first two parts, the variances of both, and the quality."""
    groups, steps, parts, lanes = series.shape
    if variance is None:
        variance = np.empty((1, 1, 0, lanes), series.dtype)
    rate = np.empty((groups, steps, min(parts, 2), lanes), series.dtype)
    variances = np.empty((2, groups, steps, variance.shape[2], lanes), series.dtype)
    quality = np.empty((groups, steps, lanes), series.dtype)
    weights = filter_design.design(cutoff, step, series.dtype)
    smooth(series, variance, weights, max_gap, rate, variances[0], variances[1], quality)
    return rate, variances[0], variances[1], quality


def _optional(cells: PackedCells, inputs: Fields, *names: str, neighbours: bool = False) -> np.ndarray:
    """Fields that may be absent, packed as the parts of one array."""
    if not any(name in inputs for name in names):
        return cells.constant(_ABSENT, len(names))
    absent = np.full((1,) * (1 + len(cells.shape)), _ABSENT)
    return cells.pack(*(inputs.get(name, absent) for name in names), neighbours=neighbours)


def current_variance(cells: PackedCells, inputs: Fields, default: float) -> np.ndarray:
    """The stated variance of each component's error."""
    error = _optional(cells, inputs, "u_error", "v_error", neighbours=True)
    dilution = _optional(cells, inputs, "dilution_u", "dilution_v", neighbours=True)
    variance = np.empty(np.broadcast_shapes(error.shape, dilution.shape), cells.dtype)
    screening.error_variance(error, dilution, default, variance)
    return variance


def _baroclinic(cells: PackedCells, inputs: Fields, steps: int) -> np.ndarray:
    """R = (g / rho) grad rho."""
    if "density_gradient_x" in inputs:
        gradient = cells.pack(inputs["density_gradient_x"], inputs["density_gradient_y"], steps=steps)
    elif "density" in inputs and cells.stencil is not None:
        density = cells.pack(inputs["density"], inputs["density"], steps=steps, neighbours=True)
        derivatives = cells.empty(steps, 3)
        differentiate(density, cells.stencil, derivatives)
        gradient = derivatives[:, :, 1:]
    else:
        return cells.constant(0.0, 2)
    return np.multiply(gradient, GRAVITY / WATER_DENSITY, order="C")


def surface_forcing(
    cells: PackedCells, inputs: Fields, steps: int, step: float, settings: ProjectionSettings
) -> tuple[SurfaceForcing, np.ndarray]:
    """The conditions at the surface, and each sample's flags so far."""
    cutoff, max_gap = cutoff_seconds(settings), gap_steps(settings, step)
    current = cells.pack(inputs["u"], inputs["v"], steps=steps, neighbours=True)
    variance = current_variance(cells, inputs, settings.velocity_error)
    tendency, variance, acceleration_variance, current_quality = smooth_packed(
        current, variance, cutoff, step, max_gap
    )
    if cells.stencil is None:
        advection, edge = cells.constant(0.0, 2), cells.constant(0.0)
    else:
        advection, edge = cells.empty(steps, 2), cells.empty(steps)
        advect(current, variance, cells.stencil, advection, acceleration_variance, edge)

    speed = inputs.get("wind_speed", np.full((1,) * inputs["u"].ndim, _ABSENT))
    wind = cells.pack(inputs["stress_x"], inputs["stress_y"], speed, steps=steps)
    screening.complete_wind(wind)
    stress_rate, _, _, wind_quality = smooth_packed(wind, None, cutoff, step, max_gap)

    level = inputs.get("measurement_depth")
    forcing = SurfaceForcing(
        current=current,
        tendency=tendency,
        advection=advection,
        wind=wind,
        stress_rate=stress_rate,
        baroclinic=_baroclinic(cells, inputs, steps),
        depth=cells.empty(steps),
        measurement_depth=cells.constant(settings.measurement_depth) if level is None else cells.pack(level),
        coriolis=cells.pack(coriolis(inputs["lat"].astype(float))),
        current_variance=variance,
        acceleration_variance=acceleration_variance,
    )
    flags = cells.empty(steps)
    screening.screen(
        forcing,
        cells.pack(inputs["depth"]),
        (current_quality, wind_quality, edge),
        (methods.least_depth(settings), settings.max_depth),
        methods.least_coriolis(settings),
        settings.edge_cells == "drop",
        flags,
    )
    return forcing, flags
