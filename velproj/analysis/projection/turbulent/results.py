"""From the fine columns to the method's results, with the errors of its inputs and its flags."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.turbulent.noise import Filtered, Noise, NoiseFilter
from velproj.analysis.projection.turbulent.records import SPIN_UP, UNSETTLED, CellRecords
from velproj.analysis.projection.turbulent.rows import as_rows, vector_at
from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.core.flags import ProjectionStatus
from velproj.kernels.projection import fields, total_error
from velproj.kernels.projection import turbulent as kernel
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.gradients import advect
from velproj.settings.projection import ProjectionSettings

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


def error_variances(
    record: CellRecords, smoother: NoiseFilter, noise: Noise, filtered: Filtered
) -> tuple[np.ndarray, np.ndarray]:
    """Of each component of the filtered current and of its acceleration, on (cell, time, 2)."""
    nearby = np.bartlett(2 * max(1, round(4 * 3600 / record.step)) + 3)
    coverage = convolve1d(smoother.known.astype(float), nearby / nearby.sum(), axis=1, mode="constant")
    variance = np.fmax(noise.variance[:, None], record.stated_variance)
    variance = variance / coverage.clip(0.25)[..., None].astype(variance.dtype) ** 1.5
    value, rate = smoother.remaining(noise, filtered, record.coriolis)
    return variance * value[:, None, None], variance * rate[:, None, None]


def add_noise_to_slope_error(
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
    variance, error = forcing.current_variance[own], vector_at(solution.values, fields.SLOPE_ERROR)
    friction = vector_at(solution.values, fields.BED_STRESS) / (WATER_DENSITY * forcing.depth[:, kept, None])
    squared_speed = (forcing.current[own] ** 2 + variance).sum(axis=2, keepdims=True) + 1e-12
    response = _FRICTION_RESPONSE**2 * (friction**2).sum(axis=2, keepdims=True) / squared_speed
    error[...] = np.sqrt(error**2 + (forcing.acceleration_variance[own] + variance * response) / GRAVITY**2)


def store_solution(
    mean: np.ndarray,
    stress: np.ndarray,
    variance: np.ndarray,
    settings: ProjectionSettings,
    solution: Solution,
) -> None:
    """The members' mean as the solution, with the errors that come from the wind and the current."""
    values = solution.values
    for name in ("SLOPE", "MEAN", "BED_STRESS"):
        vector_at(values, getattr(fields, name))[...] = vector_at(mean, getattr(kernel, name))
    for name in ("VISCOSITY", "DISSIPATION", "PRESSURE_WORK", "WIND_WORK"):
        values[:, :, getattr(fields, name)] = mean[:, :, getattr(kernel, name)]
    solution.energy[:, :, 0], solution.energy_flux[...] = (
        mean[:, :, kernel.ENERGY],
        vector_at(mean, kernel.ENERGY_FLUX),
    )
    solution.profile[:, :, 0::2] = mean[:, :, kernel.PARTS + kernel.LEVEL_CURRENT :: kernel.LEVEL_PARTS]
    solution.profile[:, :, 1::2] = mean[:, :, kernel.PARTS + kernel.LEVEL_CURRENT + 1 :: kernel.LEVEL_PARTS]

    def from_wind(part: int) -> np.ndarray:
        """An error across the wind does half as much as one along it, and at right angles."""
        along = (_WIND_RESPONSE * vector_at(mean, part)) ** 2
        return along + along[:, :, ::-1] / 4

    vector_at(values, fields.SLOPE_ERROR)[...] = np.sqrt(from_wind(kernel.COMPANION))
    vector_at(values, fields.MEAN_ERROR)[...] = np.sqrt(from_wind(kernel.COMPANION_MEAN) + variance)
    # The viscosity goes as the friction velocity, to which the wind and the bed add by their stresses.
    wind, bed, flow = (
        np.sqrt((vector**2).sum(axis=2))
        for vector in (stress, vector_at(mean, kernel.BED_STRESS), vector_at(mean, kernel.MEAN))
    )
    speed, noise = np.sqrt(wind / fields.STRESS_PER_SQUARED_SPEED), variance.mean(axis=2)
    squared = wind**2 * settings.wind_error**2 / (speed**2 + settings.wind_error**2 + 1e-12)
    squared += bed**2 * noise / (flow**2 + noise + 1e-12)
    values[:, :, fields.VISCOSITY_ERROR] = (
        mean[:, :, kernel.VISCOSITY] * np.sqrt(squared) / (wind + bed + 1e-12)
    )


def store_extras(columns: np.ndarray, mean: np.ndarray, extras: Extras) -> None:
    """The buoyancy frequency, the profiles of turbulence, and the spread between the members."""
    levels = mean[:, :, kernel.PARTS :]
    extras.buoyancy_frequency[:, :, 0] = np.sqrt(mean[:, :, kernel.SQUARED_FREQUENCY].clip(0))
    extras.turbulence[:, :, 0::2] = levels[:, :, kernel.LEVEL_VISCOSITY :: kernel.LEVEL_PARTS]
    extras.turbulence[:, :, 1::2] = levels[:, :, kernel.LEVEL_DISSIPATION :: kernel.LEVEL_PARTS]
    for name in ("SLOPE", "MEAN", "BED_STRESS"):
        spread = vector_at(columns, getattr(kernel, name)).var(axis=1)
        extras.spread[:, :, getattr(total_error, name)] = spread[:, :, 0] + spread[:, :, 1]
    for name in ("VISCOSITY", "DISSIPATION"):
        extras.spread[:, :, getattr(total_error, name)] = columns[..., getattr(kernel, name), :].var(axis=1)
    extras.spread[:, :, total_error.PROFILE :] = sum(
        columns[..., kernel.PARTS + kernel.LEVEL_CURRENT + part :: kernel.LEVEL_PARTS, :].var(axis=1)
        for part in (0, 1)
    )


def caveats(record: CellRecords, known: np.ndarray, is_fitted: np.ndarray) -> np.ndarray:
    """The bits of the status that this method adds, on (cell, time)."""
    forced = known & np.isfinite(record.stress)
    lost, settling = (max(1, round(length / record.step)) for length in (UNSETTLED, SPIN_UP))
    # True where the `lost` steps before are all missing; then wherever that was so within the spin-up.
    before = np.pad(forced[:, :-1], ((0, 0), (1, 0)))
    fresh = ~maximum_filter1d(before, lost, axis=1, mode="constant", origin=(lost - 1) // 2)
    spinning = maximum_filter1d(fresh, settling, axis=1, mode="constant", origin=(settling - 1) // 2)
    is_given = np.isfinite(as_rows(record.given[:, :, 0]))
    is_given = is_given[:, record.day] if is_given.shape[1] > 1 else is_given
    untested = (record.depth < _TESTED_DEPTHS[0]) | (record.depth > _TESTED_DEPTHS[1])
    untested |= np.abs(record.coriolis[:, None]) < coriolis(_LOWEST_TESTED_LATITUDE)
    return (
        spinning * ProjectionStatus.SPINNING_UP.value
        + ~(is_given | is_fitted[:, None]) * ProjectionStatus.STRATIFICATION_ASSUMED.value
        + untested * ProjectionStatus.BEYOND_TESTED_RANGE.value
    )
