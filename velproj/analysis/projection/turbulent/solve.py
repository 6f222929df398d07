"""The turbulent method on one span of record, a few cells at a time.

1. The measured current is filtered.
2. A survey runs a coarse column for each guess at the unknowns, and weighs the guesses.
3. The current is filtered again, less the part that the survey puts down to the wind, which needs no filter.
4. A few fine columns stand for the weighted guesses. The result is their mean.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.forcing import current_variance, cutoff_seconds
from velproj.analysis.projection.methods import LEAST_TURBULENT_DEPTH
from velproj.analysis.projection.turbulent import given, members, results
from velproj.analysis.projection.turbulent.noise import DAY, Filtered, NoiseFilter, fill_gaps
from velproj.analysis.projection.turbulent.pieces import day_numbers
from velproj.analysis.projection.turbulent.records import UNSETTLED, CellRecords
from velproj.analysis.projection.turbulent.results import Extras
from velproj.analysis.projection.turbulent.rows import as_packed, as_rows, of_groups, vector_at
from velproj.core.constants import GRAVITY, WATER_DENSITY
from velproj.kernels.lanes import LANES
from velproj.kernels.projection import total_error
from velproj.kernels.projection import turbulent as kernel
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.settings.projection import ProjectionSettings

_GROUPS_AT_ONCE = 8
_LEAST_WIND = 0.003  # Pa: a stress that varies less says nothing of the mixing
_LEAST_RECORD, _SHORT_RECORD = 0.5 * DAY, 5 * DAY  # for any fit, and for one that is not flagged


@np.errstate(all="ignore")  # input so large that it overflows is flagged afterwards
def run_turbulent(
    cells: PackedCells,
    inputs: Mapping[str, np.ndarray],
    time: np.ndarray,
    step: float,
    forcing: SurfaceForcing,
    settings: ProjectionSettings,
    solution: Solution,
) -> Extras:
    """Fill the solution. The forcing's current, tendency and variances become this method's own."""
    groups, steps = solution.values.shape[:2]
    levels, kept = len(settings.sigma or []), slice(solution.first, solution.first + steps)
    extras = Extras(
        *(cells.empty(steps, count) for count in (1, 2 * levels, total_error.PROFILE + levels, 1))
    )
    measured = cells.pack(inputs["u"], inputs["v"], steps=time.size)
    stated = current_variance(cells, inputs, settings.velocity_error)
    # The column runs on through times that have no result because they are too shallow or too deep.
    depth = as_rows(cells.pack(inputs["depth"]))
    depth = fill_gaps(depth, (depth > 0) & np.isfinite(depth)).clip(LEAST_TURBULENT_DEPTH)
    squared = given.squared_frequencies(cells, inputs, time, as_packed(depth.mean(axis=1)), settings)

    for first in range(0, groups, _GROUPS_AT_ONCE):
        own = slice(first, min(first + _GROUPS_AT_ONCE, groups))
        record = CellRecords(
            current=as_rows(of_groups(measured, own), 0),
            stated_variance=as_rows(of_groups(stated, own)),
            stress=as_rows(of_groups(forcing.wind, own), 0),
            advection=fill_gaps(as_rows(of_groups(forcing.advection, own), 0)),
            baroclinic=np.nan_to_num(as_rows(of_groups(forcing.baroclinic, own), 0)),
            depth=depth[own.start * LANES : own.stop * LANES],
            measurement_depth=fill_gaps(as_rows(of_groups(forcing.measurement_depth, own))),
            coriolis=np.nan_to_num(as_rows(of_groups(forcing.coriolis, own))[:, 0]),
            given=of_groups(squared, own),
            day=day_numbers(time),
            step=step,
            settings=settings,
        )
        _solve(record, kept, _part(forcing, own), _part(solution, own), _part(extras, own))

    results.add_noise_to_slope_error(cells, forcing, solution, kept)
    for array in solution[1:]:
        np.copyto(array, np.nan, where=np.isnan(forcing.depth[:, kept, None]))
    return extras


def _part(arrays: Any, groups: slice) -> Any:
    """Views of some groups of each array in a named tuple."""
    return type(arrays)(*(own[groups] if np.ndim(own) and len(own) > 1 else own for own in arrays))


def _solve(
    record: CellRecords, kept: slice, forcing: SurfaceForcing, solution: Solution, extras: Extras
) -> None:
    """Fill these cells' part of the arrays."""
    known, cutoff, dtype = np.isfinite(record.current), cutoff_seconds(record.settings), record.depth.dtype
    smoother = NoiseFilter(known, record.step, cutoff, dtype)
    stated = np.where(known[..., None], record.stated_variance, 0).sum(axis=1)
    noise = smoother.noise(record.current, stated / np.maximum(smoother.count, 1)[:, None])
    guesses, by_wind, is_fitted = _survey(record, smoother(record.current, noise), known)

    rest = smoother(record.current - by_wind, noise)
    current = rest._replace(value=rest.value + by_wind, rate=rest.rate + smoother.rate(by_wind))
    columns = record.columns(current, guesses)
    rough = as_rows(columns[..., : kernel.SLOPE + 2, :].mean(axis=1), kernel.SLOPE)
    # What the filter took from the current cannot be known of the slope either. But advection makes
    # overtides in the slope, even where those of the current are too weak to be seen.
    slope = smoother.again(rough, rest, np.broadcast_to(record.advection / -GRAVITY, known.shape))

    columns = columns[:, :, kept]
    mean = columns.mean(axis=1)
    change = as_packed((slope - rough)[:, kept]) * (GRAVITY * WATER_DENSITY)
    depth = as_packed(np.broadcast_to(record.depth, known.shape)[:, kept])
    mean[:, :, kernel.PRESSURE_WORK] -= depth * (change * vector_at(mean, kernel.MEAN)).sum(axis=2)
    vector_at(mean, kernel.SLOPE)[...] = as_packed(slope[:, kept])

    is_there = np.isfinite(forcing.current)
    np.copyto(forcing.current, as_packed(current.value), where=is_there)
    np.copyto(forcing.tendency, as_packed(current.rate), where=is_there)
    variances = results.error_variances(record, smoother, noise, rest)
    forcing.current_variance[...], forcing.acceleration_variance[...] = map(as_packed, variances)
    results.store_solution(
        mean, as_packed(record.stress[:, kept]), forcing.current_variance[:, kept], record.settings, solution
    )
    results.store_extras(columns, mean, extras)
    extras.caveats[:, :, 0] = as_packed(results.caveats(record, known, is_fitted)[:, kept])


def _survey(
    record: CellRecords, current: Filtered, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The guesses that stand for each cell, the current that the wind drives, and where the fit is sound."""
    columns = record.survey(current)
    usable = known & np.isfinite(record.stress)
    usable &= np.cumsum(usable, axis=1) * record.step > UNSETTLED
    evidence = NoiseFilter(usable, record.step, None, record.depth.dtype)
    count, stress = np.maximum(evidence.count, 1), np.where(usable, record.stress, 0)
    variance = (np.abs(stress) ** 2).sum(axis=1) / count - np.abs(stress.sum(axis=1) / count) ** 2
    has_wind = (variance > _LEAST_WIND**2) & (count * record.step >= _LEAST_RECORD)
    slopes, work = as_rows(columns, kernel.SLOPE), as_rows(columns[..., kernel.MIXING_WORK, :])
    weights = members.weights(slopes, work, evidence, record.coriolis, has_wind)
    by_wind = (
        vector_at(columns, kernel.COMPANION) * as_packed(weights.astype(columns.dtype))[:, :, None, None]
    )
    is_fitted = has_wind & (count * record.step >= _SHORT_RECORD)
    return members.representatives(weights), as_rows(by_wind.sum(axis=1), 0), is_fitted
