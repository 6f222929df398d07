"""Before a method: which samples it may take. After it: the energy budget and each sample's final status.

The status is held as a float here, as the sum of its bits.
"""

import numpy as np

from velproj.core.flags import ProjectionStatus
from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import (
    Mask,
    Real,
    absolute,
    any_lane,
    finite,
    full_like,
    imag,
    load,
    real,
    store,
    where,
)
from velproj.kernels.projection import fields
from velproj.kernels.projection.fields import Solution, SurfaceForcing
from velproj.kernels.projection.smoothing import CUT, FILLED, MISSING, TOO_FEW

# Below this share of the depth, a measurement says too little about the water above it.
DEEPEST_MEASUREMENT = 0.75


@inlined
def _bit(mask: Mask, bit: int, zero: Real) -> Real:
    return where(mask, bit, zero)


@kernel
def complete_wind(wind: np.ndarray) -> None:
    """Where the packed wind has a stress but no speed, estimate the speed."""
    for group in range(wind.shape[0]):
        for time in range(wind.shape[1]):
            speed = load(wind, (group, time, 2))
            estimate = fields.speed_of_stress(load(wind, (group, time)))
            store(wind, (group, time, 2), where(finite(speed), speed, estimate))


@kernel
def error_variance(error: np.ndarray, dilution: np.ndarray, default: float, variance: np.ndarray) -> None:
    """The square of the stated error, else of the default times the dilution, else of the default."""
    for group in range(variance.shape[0]):
        for time in range(variance.shape[1]):
            for part in range(2):
                stated, factor = load(error, (group, time, part)), load(dilution, (group, time, part))
                fallback = where(finite(factor) & (factor > 0.0), factor * default, default)
                chosen = where(finite(stated) & (stated >= 0.0), stated, fallback)
                store(variance, (group, time, part), chosen * chosen)


@kernel
def screen(
    forcing: SurfaceForcing,
    depth: np.ndarray,
    grades: tuple[np.ndarray, np.ndarray, np.ndarray],
    depth_range: tuple[float, float],
    least_coriolis: float,
    drop_edges: bool,
    flags: np.ndarray,
) -> None:
    """Write each sample's flags, and its depth to `forcing.depth` unless there is a reason to pass it over.

    `grades` are the filter's qualities of current and wind, and the marks of edge cells. A baroclinic term
    that is missing becomes zero.
    """
    for group in range(flags.shape[0]):
        for time in range(flags.shape[1]):
            at = (group, time)
            current, wind, edge = load(grades[0], at), load(grades[1], at), load(grades[2], at) > 0.0
            here, zero = load(depth, at), current * 0.0
            reasons = _bit((wind == MISSING) | (wind == FILLED), ProjectionStatus.NO_WIND.value, zero)
            reasons += _bit(
                (current == TOO_FEW) | (wind == TOO_FEW), ProjectionStatus.SHORT_RECORD.value, zero
            )
            submerged = load(forcing.measurement_depth, at) <= here * DEEPEST_MEASUREMENT
            reasons += _bit(~submerged | (here < depth_range[0]), ProjectionStatus.TOO_SHALLOW.value, zero)
            reasons += _bit(
                ~(absolute(load(forcing.coriolis, at)) >= least_coriolis),
                ProjectionStatus.EQUATOR.value,
                zero,
            )
            if drop_edges:
                reasons = where(edge & (reasons == 0.0), ProjectionStatus.EDGE_CELL.value, reasons)
            # These three stand alone, as they do for the cells that were never packed.
            reasons = where(current == MISSING, ProjectionStatus.NO_CURRENT.value, reasons)
            reasons = where(here > depth_range[1], ProjectionStatus.TOO_DEEP.value, reasons)
            reasons = where(here > 0.0, reasons, ProjectionStatus.LAND.value)

            baroclinic = load(forcing.baroclinic, at)
            known = finite(real(baroclinic) + imag(baroclinic))
            if forcing.baroclinic.shape[1] == flags.shape[1]:
                store(forcing.baroclinic, at, where(known, baroclinic, 0.0))
            caveats = _bit((current >= CUT) | (wind >= CUT), ProjectionStatus.NEAR_GAP.value, zero)
            caveats += _bit(current == FILLED, ProjectionStatus.BRIDGED.value, zero) + _bit(
                edge, ProjectionStatus.EDGE_CELL.value, zero
            )
            caveats += _bit(~known, ProjectionStatus.NO_DENSITY.value, zero)
            store(flags, at, where(reasons > 0.0, reasons, caveats + ProjectionStatus.PROJECTED.value))
            # A column runs on through a short gap in the wind, but gives no result there.
            passing = (reasons == 0.0) | ((reasons == ProjectionStatus.NO_WIND.value) & (wind == FILLED))
            store(forcing.depth, at, where(passing, here, np.nan))


@inlined
def _blank(array: np.ndarray, group: int, time: int, good: Mask) -> None:
    for part in range(array.shape[2]):
        store(array, (group, time, part), where(good, load(array, (group, time, part)), np.nan))


@kernel
def conclude(
    forcing: SurfaceForcing,
    solution: Solution,
    tendency: np.ndarray,
    divergence: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Close the energy budget, flag H > 2 sqrt(2 nu/|f|), and blank the samples that have no finite result.

    tendency + flux divergence = pressure work + wind work - dissipation + residual, all in W m-2
    (Marmorino et al. 2004, Eq. 14).
    """
    values = solution.values
    for group in range(values.shape[0]):
        for time in range(values.shape[1]):
            at = (group, solution.first + time)
            change, export = load(tendency, (group, time, 0)), load(divergence, (group, time, 0))
            gain = load(values, (group, time, fields.PRESSURE_WORK)) + load(
                values, (group, time, fields.WIND_WORK)
            )
            gain -= load(values, (group, time, fields.DISSIPATION))
            export += gain * 0.0  # off a grid it is zero, but only where there is a result
            store(values, (group, time, fields.ENERGY_TENDENCY), change)
            store(values, (group, time, fields.FLUX_DIVERGENCE), export)
            store(values, (group, time, fields.ENERGY_RESIDUAL), change + export - gain)

            depth, total = load(forcing.depth, at), gain
            for part in range(fields.SLOPE_ERROR, fields.DISSIPATION):
                total += load(values, (group, time, part))
            flag = load(flags, at)
            windless = flag >= ProjectionStatus.NO_WIND.value
            good = finite(total + depth) & ~windless
            if any_lane(finite(depth) & ~good):
                _blank(values, group, time, good)
                _blank(solution.profile, group, time, good)
            viscosity = load(values, (group, time, fields.VISCOSITY))
            beyond = depth * depth * absolute(load(forcing.coriolis, at)) > 8.0 * viscosity
            flag = where(beyond, flag + ProjectionStatus.BEYOND_EKMAN_DEPTHS.value, flag)
            failure = where(
                windless, ProjectionStatus.NO_WIND.value, full_like(flag, ProjectionStatus.OUT_OF_RANGE.value)
            )
            store(flags, at, where(finite(depth) & ~good, failure, flag))
