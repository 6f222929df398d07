"""The turbulent method on one span of record, a few cells at a time.

1. The measured current is filtered.
2. A survey runs a coarse column for each guess at the unknowns, and weighs the guesses.
3. The current is filtered again, less the part that the survey puts down to the wind, which needs no filter.
4. A few fine columns stand for the weighted guesses. The result is their mean.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from velproj import closures
from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.forcing import current_variance, cutoff_seconds
from velproj.analysis.projection.turbulent import given, members
from velproj.analysis.projection.turbulent.noise import DAY, Filtered, Noise, NoiseFilter, fill_gaps
from velproj.analysis.projection.turbulent.pieces import day_numbers
from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.core.flags import ProjectionStatus
from velproj.kernels.lanes import LANES
from velproj.kernels.projection import fields, total_error
from velproj.kernels.projection import turbulent as kernel
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.gradients import advect
from velproj.settings.projection import ProjectionSettings

#: Layers, and the longest time step in s.
SURVEY, FINAL = (10, 1800.0), (16, 900.0)
_GROUPS_AT_ONCE = 8
_SPIN_UP, _UNSETTLED = DAY, DAY / 2  # the mirrored record that starts a column, and what the fit leaves out
_LEAST_WIND = 0.003  # Pa: a stress that varies less says nothing of the mixing
_LEAST_RECORD, _SHORT_RECORD = 0.5 * DAY, 5 * DAY  # for any fit, and for one that is not flagged
_TESTED_DEPTHS, _LOWEST_TESTED_LATITUDE = (5.0, 70.0), 20.0
# More wind also mixes more, which takes back part of what its stress does to the shear.
_WIND_RESPONSE = 0.7
_FRICTION_RESPONSE = 1.5  # quadratic drag gives 2 along the flow and 1 across it


class Extras(NamedTuple):
    """What the turbulent method gives besides a `Solution`, packed on the same steps."""

    buoyancy_frequency: np.ndarray  # one part
    turbulence: np.ndarray  # viscosity and epsilon in turn at each level
    spread: np.ndarray  # the members' variance of each quantity of `total_error`
    caveats: np.ndarray  # bits of the status


def _rows(packed: np.ndarray, part: int | None = None) -> np.ndarray:
    """A packed array with cells first. With a `part`, the vector that begins there, as u + i v."""
    if part is None:
        return np.moveaxis(packed, -1, 1).reshape(-1, *packed.shape[1:-1])
    pairs = np.ascontiguousarray(np.moveaxis(packed[..., part : part + 2, :], -1, 1))
    return pairs.view(np.result_type(packed.dtype, 1j)).reshape(-1, *packed.shape[1:-2])


def _packed(rows: np.ndarray) -> np.ndarray:
    parts = np.stack([rows.real, rows.imag], axis=-1) if np.iscomplexobj(rows) else rows
    return np.ascontiguousarray(np.moveaxis(parts.reshape(-1, LANES, *parts.shape[1:]), 1, -1))


def _filled(rows: np.ndarray) -> np.ndarray:
    return fill_gaps(rows, np.isfinite(rows))


def _of_groups(packed: np.ndarray, groups: slice) -> np.ndarray:
    """Some groups of a packed field, which may have only one for all."""
    own = packed[groups] if len(packed) > 1 else packed
    return np.broadcast_to(own, (groups.stop - groups.start, *own.shape[1:]))


@dataclass(frozen=True)
class _Cells:
    """The record of a few cells, on (cell, time), or with one step if it is constant."""

    current: np.ndarray  # as measured
    stated_variance: np.ndarray  # with u and v last
    stress: np.ndarray  # Pa
    advection: np.ndarray
    baroclinic: np.ndarray
    depth: np.ndarray
    measurement_depth: np.ndarray
    coriolis: np.ndarray  # on (cell)
    given: np.ndarray  # packed, from `given.squared_frequencies`
    day: np.ndarray
    step: float
    settings: ProjectionSettings

    def march(
        self, current: Filtered, guesses: np.ndarray, steps: slice, sigma: np.ndarray | None
    ) -> np.ndarray:
        """Run a column for each guess. It starts on the first day's mirror image."""
        layers, longest = SURVEY if sigma is None else FINAL
        lead = min(round(_SPIN_UP / self.step), self.day.size - 1)
        order = np.abs(np.arange(-lead, self.day.size))
        grid, depth = kernel.layer_grid(layers, self.depth.dtype), self.depth.mean(axis=1)
        closure: Any = closures.chosen("turbulent", self.settings.closure)(self.settings)

        def led(rows: np.ndarray) -> np.ndarray:
            return _packed(rows.take(order, 1) if rows.shape[1] > 1 else rows)

        tendency = led(current.rate)
        tendency[:, :lead] *= -1
        stress = _filled(self.stress) / WATER_DENSITY
        drive = kernel.Drive(
            *(led(current.value), tendency, led(stress), led(self.advection), led(self.baroclinic)),
            *(led(self.depth), led(self.measurement_depth), _packed(self.coriolis[:, None])),
            given.buoyancy(self.given, _packed(depth), grid.centre),
            self.day[order],
        )
        timing = kernel.ColumnTiming(
            *(float(self.step), math.ceil(self.step / longest), members.RELAXATION),
            *(float(closure.least_surface_roughness), self.settings.wind_error, lead + steps.start),
        )
        ensemble = members.ensemble(guesses, depth, grid, closure, self.settings)
        stability = members.stability(closure, self.settings)
        return kernel.march(drive, ensemble, grid, stability, timing, steps.stop - steps.start, sigma)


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
    sigma, kept = np.array(settings.sigma or [], float), slice(solution.first, solution.first + steps)
    extras = Extras(
        *(cells.empty(steps, count) for count in (1, 2 * sigma.size, total_error.PROFILE + sigma.size, 1))
    )
    measured = cells.pack(inputs["u"], inputs["v"], steps=time.size)
    stated, depth = (
        current_variance(cells, inputs, settings.velocity_error),
        _rows(cells.pack(inputs["depth"])),
    )
    # Lanes without water get some, so that they do no slow arithmetic on NaN.
    depth = fill_gaps(depth, depth > 0)
    depth = np.where(depth > 0, depth, 10)
    squared = given.squared_frequencies(cells, inputs, time, _packed(depth.mean(axis=1)), settings)

    for first in range(0, groups, _GROUPS_AT_ONCE):
        own = slice(first, min(first + _GROUPS_AT_ONCE, groups))
        vectors = (measured, forcing.wind, forcing.advection, forcing.baroclinic)
        current, stress, advection, baroclinic = (_rows(_of_groups(field, own), 0) for field in vectors)
        record = _Cells(
            *(current, _rows(_of_groups(stated, own)), stress, _filled(advection), np.nan_to_num(baroclinic)),
            depth[own.start * LANES : own.stop * LANES],
            _filled(_rows(_of_groups(forcing.measurement_depth, own))),
            np.nan_to_num(_rows(_of_groups(forcing.coriolis, own))[:, 0]),
            *(_of_groups(squared, own), day_numbers(time), step, settings),
        )
        with np.errstate(all="ignore"):  # input so large that it overflows is flagged afterwards
            _solve(record, kept, sigma, _part(forcing, own), _part(solution, own), _part(extras, own))

    _add_noise_to_slope_error(cells, forcing, solution, kept)
    for array in solution[1:]:
        np.copyto(array, np.nan, where=np.isnan(forcing.depth[:, kept, None]))
    return extras


def _add_noise_to_slope_error(
    cells: PackedCells, forcing: SurfaceForcing, solution: Solution, kept: slice
) -> None:
    """The current's noise reaches the slope through acceleration, advection and the bed's friction."""
    if cells.stencil is not None:
        advection, edge = np.empty_like(forcing.advection), np.empty_like(forcing.depth)
        advect(
            forcing.current,
            forcing.current_variance,
            cells.stencil,
            advection,
            forcing.acceleration_variance,
            edge,
        )
    own = (slice(len(solution.values)), kept)
    variance, error = forcing.current_variance[own], _vector(solution.values, fields.SLOPE_ERROR)
    with np.errstate(all="ignore"):
        friction = _vector(solution.values, fields.BED_STRESS) / (
            WATER_DENSITY * forcing.depth[:, kept, None]
        )
        squared_speed = (forcing.current[own] ** 2 + variance).sum(axis=2, keepdims=True) + 1e-12
        response = _FRICTION_RESPONSE**2 * (friction**2).sum(axis=2, keepdims=True) / squared_speed
        error[...] = np.sqrt(
            error**2 + (forcing.acceleration_variance[own] + variance * response) / GRAVITY**2
        )


def _part(arrays: Any, groups: slice) -> Any:
    """Views of some groups of each array in a named tuple."""
    return type(arrays)(*(own[groups] if np.ndim(own) and len(own) > 1 else own for own in arrays))


def _solve(
    record: _Cells,
    kept: slice,
    sigma: np.ndarray,
    forcing: SurfaceForcing,
    solution: Solution,
    extras: Extras,
) -> None:
    """Fill these cells' part of the arrays."""
    known, cutoff, dtype = np.isfinite(record.current), cutoff_seconds(record.settings), record.depth.dtype
    smoother = NoiseFilter(known, record.step, cutoff, dtype)
    stated = np.where(known[..., None], record.stated_variance, 0).sum(axis=1)
    noise = smoother.noise(record.current, stated / np.maximum(smoother.count, 1)[:, None])
    guesses, by_wind, is_fitted = _survey(record, smoother(record.current, noise), known)

    rest = smoother(record.current - by_wind, noise)
    current = rest._replace(value=rest.value + by_wind, rate=rest.rate + smoother.rate(by_wind))
    columns = record.march(current, guesses, slice(0, known.shape[1]), sigma)
    rough = _rows(columns[..., : kernel.SLOPE + 2, :].mean(axis=1), kernel.SLOPE)
    # What the filter took from the current cannot be known of the slope either. But advection makes
    # overtides in the slope, even where those of the current are too weak to be seen.
    slope = smoother.again(rough, rest, np.broadcast_to(record.advection / -GRAVITY, known.shape))

    columns = columns[:, :, kept]
    mean = columns.mean(axis=1)
    change = _packed((slope - rough)[:, kept]) * (GRAVITY * WATER_DENSITY)
    depth = _packed(np.broadcast_to(record.depth, known.shape)[:, kept])
    mean[:, :, kernel.PRESSURE_WORK] -= depth * (change * _vector(mean, kernel.MEAN)).sum(axis=2)
    _vector(mean, kernel.SLOPE)[...] = _packed(slope[:, kept])

    is_there = np.isfinite(forcing.current)
    np.copyto(forcing.current, _packed(current.value), where=is_there)
    np.copyto(forcing.tendency, _packed(current.rate), where=is_there)
    variances = _error_variances(record, smoother, noise, rest)
    forcing.current_variance[...], forcing.acceleration_variance[...] = map(_packed, variances)
    _store(
        mean, _packed(record.stress[:, kept]), forcing.current_variance[:, kept], record.settings, solution
    )
    _store_extras(columns, mean, extras)
    extras.caveats[:, :, 0] = _packed(_caveats(record, known, is_fitted)[:, kept])


def _survey(
    record: _Cells, current: Filtered, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The guesses that stand for each cell, the current that the wind drives, and where the fit is sound."""
    everything = slice(0, known.shape[1])
    guesses = np.broadcast_to(members.GUESSES, (len(known), *members.GUESSES.shape))
    columns = record.march(current, guesses, everything, None)

    usable = known & np.isfinite(record.stress)
    usable &= np.cumsum(usable, axis=1) * record.step > _UNSETTLED
    evidence = NoiseFilter(usable, record.step, None, record.depth.dtype)
    count, stress = np.maximum(evidence.count, 1), np.where(usable, record.stress, 0)
    variance = (np.abs(stress) ** 2).sum(axis=1) / count - np.abs(stress.sum(axis=1) / count) ** 2
    has_wind = (variance > _LEAST_WIND**2) & (count * record.step >= _LEAST_RECORD)
    slopes, work = _rows(columns, kernel.SLOPE), _rows(columns[..., kernel.MIXING_WORK, :])
    weights = members.weights(slopes, work, evidence, record.coriolis, has_wind)
    by_wind = _vector(columns, kernel.COMPANION) * _packed(weights.astype(columns.dtype))[:, :, None, None]
    is_fitted = has_wind & (count * record.step >= _SHORT_RECORD)
    return members.representatives(weights), _rows(by_wind.sum(axis=1), 0), is_fitted


def _vector(packed: np.ndarray, part: int) -> np.ndarray:
    return packed[..., part : part + 2, :]


def _error_variances(
    record: _Cells, smoother: NoiseFilter, noise: Noise, filtered: Filtered
) -> tuple[np.ndarray, np.ndarray]:
    """Of each component of the filtered current and of its acceleration, on (cell, time, 2)."""
    nearby = np.bartlett(2 * max(1, round(4 * 3600 / record.step)) + 3)
    coverage = convolve1d(smoother.known.astype(float), nearby / nearby.sum(), axis=1, mode="constant")
    variance = np.fmax(noise.variance[:, None], record.stated_variance)
    variance = variance / coverage.clip(0.25)[..., None].astype(variance.dtype) ** 1.5
    value, rate = smoother.remaining(noise, filtered, record.coriolis)
    return variance * value[:, None, None], variance * rate[:, None, None]


def _store(
    mean: np.ndarray,
    stress: np.ndarray,
    variance: np.ndarray,
    settings: ProjectionSettings,
    solution: Solution,
) -> None:
    """The members' mean as the solution, with the errors that come from the wind and the current."""
    values = solution.values
    for name in ("SLOPE", "MEAN", "BED_STRESS"):
        _vector(values, getattr(fields, name))[...] = _vector(mean, getattr(kernel, name))
    for name in ("VISCOSITY", "DISSIPATION", "PRESSURE_WORK", "WIND_WORK"):
        values[:, :, getattr(fields, name)] = mean[:, :, getattr(kernel, name)]
    solution.energy[:, :, 0], solution.energy_flux[...] = (
        mean[:, :, kernel.ENERGY],
        _vector(mean, kernel.ENERGY_FLUX),
    )
    solution.profile[:, :, 0::2] = mean[:, :, kernel.PARTS + kernel.LEVEL_CURRENT :: kernel.LEVEL_PARTS]
    solution.profile[:, :, 1::2] = mean[:, :, kernel.PARTS + kernel.LEVEL_CURRENT + 1 :: kernel.LEVEL_PARTS]

    def from_wind(part: int) -> np.ndarray:
        """An error across the wind does half as much as one along it, and at right angles."""
        along = (_WIND_RESPONSE * _vector(mean, part)) ** 2
        return along + along[:, :, ::-1] / 4

    _vector(values, fields.SLOPE_ERROR)[...] = np.sqrt(from_wind(kernel.COMPANION))
    _vector(values, fields.MEAN_ERROR)[...] = np.sqrt(from_wind(kernel.COMPANION_MEAN) + variance)
    # The viscosity goes as the friction velocity, to which the wind and the bed add by their stresses.
    wind, bed, flow = (
        np.sqrt((vector**2).sum(axis=2))
        for vector in (stress, _vector(mean, kernel.BED_STRESS), _vector(mean, kernel.MEAN))
    )
    speed, noise = np.sqrt(wind / fields.STRESS_PER_SQUARED_SPEED), variance.mean(axis=2)
    squared = wind**2 * settings.wind_error**2 / (speed**2 + settings.wind_error**2 + 1e-12)
    squared += bed**2 * noise / (flow**2 + noise + 1e-12)
    values[:, :, fields.VISCOSITY_ERROR] = (
        mean[:, :, kernel.VISCOSITY] * np.sqrt(squared) / (wind + bed + 1e-12)
    )


def _store_extras(columns: np.ndarray, mean: np.ndarray, extras: Extras) -> None:
    levels = mean[:, :, kernel.PARTS :]
    extras.buoyancy_frequency[:, :, 0] = np.sqrt(mean[:, :, kernel.SQUARED_FREQUENCY].clip(0))
    extras.turbulence[:, :, 0::2] = levels[:, :, kernel.LEVEL_VISCOSITY :: kernel.LEVEL_PARTS]
    extras.turbulence[:, :, 1::2] = levels[:, :, kernel.LEVEL_DISSIPATION :: kernel.LEVEL_PARTS]
    for name in ("SLOPE", "MEAN", "BED_STRESS"):
        spread = _vector(columns, getattr(kernel, name)).var(axis=1)
        extras.spread[:, :, getattr(total_error, name)] = spread[:, :, 0] + spread[:, :, 1]
    for name in ("VISCOSITY", "DISSIPATION"):
        extras.spread[:, :, getattr(total_error, name)] = columns[..., getattr(kernel, name), :].var(axis=1)
    extras.spread[:, :, total_error.PROFILE :] = sum(
        columns[..., kernel.PARTS + kernel.LEVEL_CURRENT + part :: kernel.LEVEL_PARTS, :].var(axis=1)
        for part in (0, 1)
    )


def _caveats(record: _Cells, known: np.ndarray, is_fitted: np.ndarray) -> np.ndarray:
    """The bits of the status that this method adds, on (cell, time)."""
    forced = known & np.isfinite(record.stress)
    lost, settling = (max(1, round(length / record.step)) for length in (_UNSETTLED, _SPIN_UP))
    # True where the `lost` steps before are all missing; then wherever that was so within the spin-up.
    before = np.pad(forced[:, :-1], ((0, 0), (1, 0)))
    fresh = ~maximum_filter1d(before, lost, axis=1, mode="constant", origin=(lost - 1) // 2)
    spinning = maximum_filter1d(fresh, settling, axis=1, mode="constant", origin=(settling - 1) // 2)
    is_given = np.isfinite(_rows(record.given[:, :, 0]))
    is_given = is_given[:, record.day] if is_given.shape[1] > 1 else is_given
    untested = (record.depth < _TESTED_DEPTHS[0]) | (record.depth > _TESTED_DEPTHS[1])
    untested |= np.abs(record.coriolis[:, None]) < coriolis(_LOWEST_TESTED_LATITUDE)
    return (
        spinning * ProjectionStatus.SPINNING_UP.value
        + ~(is_given | is_fitted[:, None]) * ProjectionStatus.STRATIFICATION_ASSUMED.value
        + untested * ProjectionStatus.BEYOND_TESTED_RANGE.value
    )
