"""The projection of one block in memory: filter, gradients, the method, and the energy budget."""

from dataclasses import dataclass

import numpy as np

from velproj.analysis.projection import methods
from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.derived import SolvedSamples, derivations
from velproj.analysis.projection.errors import complete_errors
from velproj.analysis.projection.forcing import (
    Fields,
    cutoff_seconds,
    filter_steps,
    smooth_packed,
    surface_forcing,
)
from velproj.analysis.projection.turbulent.results import Extras
from velproj.analysis.projection.turbulent.solve import run_turbulent
from velproj.analysis.projection.turbulent.spikes import without_wild_values
from velproj.core.flags import ProjectionStatus
from velproj.kernels.projection import fields, filter_design, screening, total_error
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.gradients import differentiate
from velproj.kernels.projection.modal import Offsets
from velproj.settings.projection import ProjectionSettings

_CURRENT_PROFILES = ("u_profile", "v_profile")
_PROFILE_ERRORS = ("u_profile_error", "v_profile_error")
_TURBULENCE_PROFILES = ("viscosity_profile", "dissipation_rate")
PROFILES = (*_CURRENT_PROFILES, *_PROFILE_ERRORS, *_TURBULENCE_PROFILES)
# The energy tendency is a derivative of results, so they are needed this far beyond the steps asked for.
_BUDGET_REACH = filter_design.reach(None, 1.0)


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
    names, profiles = [*fields.SOLUTION, *derived, *total_error.ADDED], [*_CURRENT_PROFILES, *_PROFILE_ERRORS]
    if settings.method == "turbulent":
        names, profiles = [*names, "buoyancy_frequency"], list(PROFILES)
    return [*names, *(profiles if settings.sigma else ()), "status"]


def status_type(settings: ProjectionSettings) -> np.dtype:
    """Only the turbulent method has more flags than 16 bits hold."""
    return np.dtype(np.int32 if settings.method == "turbulent" else np.int16)


def halo_steps(settings: ProjectionSettings, step_seconds: float) -> int:
    """How many steps a block needs on each side for results that do not depend on where it ends.

    The turbulent method has `windows` instead.
    """
    return filter_steps(settings, step_seconds) + _BUDGET_REACH + methods.memory_steps(settings, step_seconds)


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
    settings = plan.settings
    start, stop, _ = keep.indices(time.size)
    stop = max(start, stop)
    used = slice(
        max(0, start - halo_steps(settings, plan.step)),
        stop + filter_steps(settings, plan.step) + _BUDGET_REACH,
    )
    return project_piece(
        _during(inputs, used), time[used], (slice(start - used.start, stop - used.start),), plan
    )


def project_piece(
    inputs: Fields, time: np.ndarray, keep: tuple[slice, ...], plan: Plan
) -> dict[str, np.ndarray]:
    """As `project_block`, from all the steps given. `keep` may also slice each axis of the cells."""
    settings, dtype, inputs, (start, stop) = (
        plan.settings,
        plan.dtype,
        dict(inputs),
        (keep[0].start, keep[0].stop),
    )
    shape = np.broadcast_shapes(*(field.shape[1:] for field in inputs.values()))

    if settings.method == "turbulent":
        inputs = without_wild_values(inputs, spikes=settings.lowpass is not None)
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
    if plan.gridded and len(keep) > 1:
        # The energy budget needs the results of one more cell on each side.
        near = np.zeros(shape, bool)
        near[tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in keep[1:])] = True
        wanted = wanted & near
    cells = PackedCells(wanted, (measured | ("density" in inputs)) & (depth > 0).any(axis=0), grid, dtype)

    forcing, flags = surface_forcing(cells, inputs, time.size, plan.step, settings)
    first = max(0, start - _BUDGET_REACH)
    steps = min(time.size, stop + _BUDGET_REACH) - first
    sigma = np.array(settings.sigma or [], dtype=float)
    parts = (len(fields.SOLUTION), 1, 2, 2 * sigma.size)
    solution = Solution(first, *(cells.empty(steps, count) for count in parts))
    extras = None
    if settings.method == "modal":
        methods.run_modal(forcing, settings, plan.offsets, sigma, solution)
    elif settings.method == "turbulent":
        extras = run_turbulent(cells, inputs, time, plan.step, forcing, settings, solution)
    else:
        stratification = methods.stratification(cells, inputs, time, settings)
        axis = (time[0], plan.step, filter_design.design(cutoff_seconds(settings), plan.step, dtype))
        methods.run_column(forcing, stratification, settings, axis, sigma, solution, flags)
    _close_budget(cells, forcing, solution, flags, plan.step)
    errors = complete_errors(cells, forcing, solution, extras and extras.spread, settings)

    kept = slice(start - first, stop - first)
    results = dict(zip(fields.SOLUTION, cells.unpack(solution.values, kept), strict=True))
    for derivation in derivations(settings):
        packed = derivation.packed(SolvedSamples(forcing, solution))
        results |= zip(derivation.names, cells.unpack(packed, kept), strict=True)
    added, count = cells.unpack(errors, kept), len(total_error.ADDED)
    results |= zip(total_error.ADDED, added[:count], strict=True)
    if sigma.size:
        results |= _by_level(_CURRENT_PROFILES, cells.unpack(solution.profile, kept))
        results |= _by_level(_PROFILE_ERRORS, added[count:])
    if extras:
        results |= _turbulent_results(cells, extras, flags[:, first : first + steps], kept)
    everywhere = np.empty((1, stop - start, *shape), dtype)
    everywhere[...] = reasons[start:stop] if len(reasons) > 1 else reasons
    results["status"] = cells.unpack(flags[:, :, None], slice(start, stop), everywhere)[0].astype(
        status_type(settings)
    )
    return {name: results[name][(..., *keep[1:])] for name in output_names(settings)}


def _by_level(names: tuple[str, str], parts: np.ndarray) -> dict[str, np.ndarray]:
    """Two profiles, from parts that hold one and the other at each level in turn."""
    return {name: parts[at::2].swapaxes(0, 1) for at, name in enumerate(names)}


def _turbulent_results(
    cells: PackedCells, extras: Extras, flags: np.ndarray, kept: slice
) -> dict[str, np.ndarray]:
    """That method's own outputs. Its caveats are added to the flags of the samples that have a result."""
    projected = flags % 2 == 1
    flags += projected * extras.caveats[:, :, 0]
    for values in (extras.buoyancy_frequency, extras.turbulence):
        np.copyto(values, np.nan, where=~projected[:, :, None])
    results = {"buoyancy_frequency": cells.unpack(extras.buoyancy_frequency, kept)[0]}
    if extras.turbulence.shape[2]:
        results |= _by_level(_TURBULENCE_PROFILES, cells.unpack(extras.turbulence, kept))
    return results
