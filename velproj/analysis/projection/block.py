"""The projection of one block in memory: filter, gradients, the method, and the energy budget."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from velproj.analysis.projection import methods
from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.derived import SolvedSamples, derivations
from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.core.flags import ProjectionStatus
from velproj.kernels.projection import fields, filter_design, screening
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.gradients import advect, differentiate
from velproj.kernels.projection.modal import Offsets
from velproj.kernels.projection.smoothing import smooth
from velproj.settings.projection import ProjectionSettings, seconds

Fields = Mapping[str, np.ndarray]

PROFILES = ("u_profile", "v_profile")
# The energy tendency is a derivative of results, so they are needed this far beyond the steps asked for.
_BUDGET_REACH = filter_design.reach(None, 1.0)
_ABSENT = np.nan


@dataclass(frozen=True)
class Plan:
    """What is the same for all blocks of a projection."""

    settings: ProjectionSettings
    step: float
    gridded: bool
    dtype: np.dtype
    offsets: Offsets


def output_names(settings: ProjectionSettings) -> list[str]:
    """The variables that a projection with these settings gives."""
    derived = [name for derivation in derivations(settings) for name in derivation.names]
    return [*fields.SOLUTION, *derived, *(PROFILES if settings.sigma else ()), "status"]


def cutoff_seconds(settings: ProjectionSettings) -> float | None:
    """The filter's cutoff period."""
    return None if settings.lowpass is None else seconds(settings.lowpass)


def gap_steps(settings: ProjectionSettings, step_seconds: float) -> int:
    """The most missing steps in a row that are bridged."""
    return int(round(3600 * settings.max_gap_hours) / step_seconds)


def filter_steps(settings: ProjectionSettings, step_seconds: float) -> int:
    """How far a filtered value looks: to the end of its window, across a gap, and one step more."""
    return filter_design.reach(cutoff_seconds(settings), step_seconds) + gap_steps(settings, step_seconds) + 1


def halo_steps(settings: ProjectionSettings, step_seconds: float) -> int:
    """How many steps a block needs on each side for results that do not depend on where it ends."""
    return filter_steps(settings, step_seconds) + _BUDGET_REACH + methods.memory_steps(settings, step_seconds)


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


def _current_variance(cells: PackedCells, inputs: Fields, default: float) -> np.ndarray:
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


def _forcing(cells: PackedCells, inputs: Fields, steps: int, plan: Plan) -> tuple[SurfaceForcing, np.ndarray]:
    """The conditions at the surface, and each sample's flags so far."""
    settings, cutoff = plan.settings, cutoff_seconds(plan.settings)
    max_gap = gap_steps(settings, plan.step)
    current = cells.pack(inputs["u"], inputs["v"], steps=steps, neighbours=True)
    variance = _current_variance(cells, inputs, settings.velocity_error)
    tendency, variance, acceleration_variance, current_quality = smooth_packed(
        current, variance, cutoff, plan.step, max_gap
    )
    if cells.stencil is None:
        advection, edge = cells.constant(0.0, 2), cells.constant(0.0)
    else:
        advection, edge = cells.empty(steps, 2), cells.empty(steps)
        advect(current, variance, cells.stencil, advection, acceleration_variance, edge)

    speed = inputs.get("wind_speed", np.full((1,) * inputs["u"].ndim, _ABSENT))
    wind = cells.pack(inputs["stress_x"], inputs["stress_y"], speed, steps=steps)
    screening.complete_wind(wind)
    stress_rate, _, _, wind_quality = smooth_packed(wind, None, cutoff, plan.step, max_gap)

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
        settings.max_depth,
        methods.least_coriolis(settings),
        settings.edge_cells == "drop",
        flags,
    )
    return forcing, flags


def _close_budget(
    cells: PackedCells, forcing: SurfaceForcing, solution: Solution, flags: np.ndarray, step: float
) -> None:
    tendency = smooth_packed(solution.energy, None, None, step, 0)[0]
    divergence = cells.constant(0.0, 1)
    if cells.stencil is not None:
        divergence = np.empty_like(solution.energy)
        differentiate(solution.energy_flux, cells.stencil, divergence)
    screening.conclude(forcing, solution, tendency, divergence, flags)


def _during(inputs: Fields, steps: slice) -> dict[str, np.ndarray]:
    return {name: field[steps] if len(field) > 1 else field for name, field in inputs.items()}


def project_block(inputs: Fields, time: np.ndarray, keep: slice, plan: Plan) -> dict[str, np.ndarray]:
    """The results on the steps `keep`. Each input has time first, and size 1 where it does not vary.

    `time` is in seconds since 1970. Any grid is the last two axes. Profiles have their levels second.
    """
    settings, dtype = plan.settings, plan.dtype
    start, stop, _ = keep.indices(time.size)
    stop = max(start, stop)
    used = slice(
        max(0, start - halo_steps(settings, plan.step)),
        stop + filter_steps(settings, plan.step) + _BUDGET_REACH,
    )
    inputs, time, start, stop = _during(inputs, used), time[used], start - used.start, stop - used.start
    shape = np.broadcast_shapes(*(field.shape[1:] for field in inputs.values()))

    depth = inputs["depth"].astype(dtype, copy=False)
    if len(depth) > 1:
        # A cell that has dried out is no neighbour.
        inputs |= {
            name: np.where(depth > 0, inputs[name], np.nan) for name in ("u", "density") if name in inputs
        }
    reasons = np.select(
        [~(depth > 0), depth > settings.max_depth],
        [ProjectionStatus.LAND, ProjectionStatus.TOO_DEEP],
        ProjectionStatus.NO_CURRENT,
    )
    measured = np.broadcast_to(np.isfinite(inputs["u"]).any(axis=0), shape)
    grid = (inputs["lat"][0], inputs["lon"][0]) if plan.gridded else None
    wanted = measured & (reasons == ProjectionStatus.NO_CURRENT).any(axis=0)
    cells = PackedCells(wanted, (measured | ("density" in inputs)) & (depth > 0).any(axis=0), grid, dtype)

    forcing, flags = _forcing(cells, inputs, time.size, plan)
    first = max(0, start - _BUDGET_REACH)
    steps = min(time.size, stop + _BUDGET_REACH) - first
    sigma = np.array(settings.sigma or [], dtype=float)
    parts = (len(fields.SOLUTION), 1, 2, 2 * sigma.size)
    solution = Solution(first, *(cells.empty(steps, count) for count in parts))
    if settings.method == "modal":
        methods.run_modal(forcing, settings, plan.offsets, sigma, solution)
    else:
        stratification = methods.stratification(cells, inputs, time, settings)
        axis = (time[0], plan.step, filter_design.design(cutoff_seconds(settings), plan.step, dtype))
        methods.run_column(forcing, stratification, settings, axis, sigma, solution, flags)
    _close_budget(cells, forcing, solution, flags, plan.step)

    kept = slice(start - first, stop - first)
    results = dict(zip(fields.SOLUTION, cells.unpack(solution.values, kept), strict=True))
    for derivation in derivations(settings):
        packed = derivation.packed(SolvedSamples(forcing, solution))
        results |= zip(derivation.names, cells.unpack(packed, kept), strict=True)
    if sigma.size:
        levels = cells.unpack(solution.profile, kept).swapaxes(0, 1)
        results["u_profile"], results["v_profile"] = levels[:, 0::2], levels[:, 1::2]
    everywhere = np.empty((1, stop - start, *shape), dtype)
    everywhere[...] = reasons[start:stop] if len(reasons) > 1 else reasons
    results["status"] = cells.unpack(flags[:, :, None], slice(start, stop), everywhere)[0].astype(np.int16)
    return results
