"""The total error of each result: that from the inputs, and the method's own.

The method's variance is a sum of TERMS parts, each a coefficient times a scale of the sample. B and W are
the stresses of the bed and the wind over the density, w is the surface current, and s is w less its depth
mean:

    slope        (B / g H)^2   (W / g H)^2   (omega s / g)^2   (omega w / g)^2   slope^2     spread
    depth mean   B             W             s^2               w^2               1 m2 s-2    spread
    bed stress   (rho B)^2     (rho W)^2     (rho s^2)^2       (rho w^2)^2       1 Pa2       spread
    viscosity    B H^2         W H^2         s^2 H^2           w^2 H^2           nu^2        spread
    dissipation  rho^2 B^3     rho^2 W^3     rho^2 s^6         rho^2 w^6         D^2         spread
    profile      x B           x W           x s^2             x w^2             change^2    spread

Here omega is the frequency of M2, x the distance from the measurement as a fraction of the depth, and
`change` the profile less the surface current. The spread is the variance between the members of an ensemble.
"""

import numpy as np

from velproj.core.constants import GRAVITY, M2_FREQUENCY, WATER_DENSITY
from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import (
    Complex,
    Real,
    absolute,
    dot,
    imag,
    load,
    magnitude,
    maximum,
    minimum,
    pair,
    real,
    roots,
    sqrt,
    squares,
    store,
)
from velproj.kernels.projection import fields
from velproj.kernels.projection.fields import Solution, SurfaceForcing, load_vector, store_vector

TERMS = 6
SLOPE, MEAN, BED_STRESS, VISCOSITY, DISSIPATION, PROFILE = range(6)
#: The errors that are added to those of a solution. The profile's follow, u and v in turn at each level.
ADDED = (
    *("slope_x_input_error", "slope_y_input_error", "bed_stress_x_error", "bed_stress_y_error"),
    "dissipation_error",
)
_INPUT_SLOPE, _BED_STRESS, _DISSIPATION, _PROFILE = 0, 2, 4, 5
_WIND_AT_BED = 0.3  # the share of an error in the wind's stress that reaches the bed
_WALL = 0.02  # of the depth: here the current, and so its error, falls to zero


@inlined
def _own(table: np.ndarray, row: int, scales: tuple, extra: Real, spread: Real) -> Real:
    total = extra * table[row, 4] + spread * table[row, 5]
    return (
        total
        + scales[0] * table[row, 0]
        + scales[1] * table[row, 1]
        + scales[2] * table[row, 2]
        + scales[3] * table[row, 3]
    )


@inlined
def _total(variance: Complex, own: Real) -> Complex:
    return roots(variance + pair(own, own))


@kernel
def add_method_error(
    forcing: SurfaceForcing,
    solution: Solution,
    spread: np.ndarray,
    table: np.ndarray,
    wind_error: float,
    sigma: np.ndarray,
    added: np.ndarray,
) -> None:
    """Make the solution's errors totals, and write those of the other results to `added`.

    The inputs' errors reach the bed stress and the dissipation through the depth mean, by the quadratic law.
    """
    values = solution.values
    for group, time in np.ndindex(values.shape[:2]):
        at = (group, solution.first + time)
        depth, current = load(forcing.depth, at), load(forcing.current, at)
        stress, speed = fields.load_wind(forcing.wind, group, at[1])
        mean, slope = (
            load_vector(values, group, time, fields.MEAN),
            load_vector(values, group, time, fields.SLOPE),
        )
        bed = magnitude(load_vector(values, group, time, fields.BED_STRESS)) * (1 / WATER_DENSITY)
        wind, shear, flow = magnitude(stress), dot(current - mean, current - mean), dot(current, current)
        speeds, one = (bed, wind, shear, flow), bed * 0.0 + 1.0

        noise = load_vector(values, group, time, fields.SLOPE_ERROR)
        store_vector(added, group, time, _INPUT_SLOPE, noise)
        weight, tidal = 1.0 / (depth * depth * GRAVITY**2), (M2_FREQUENCY / GRAVITY) ** 2
        scales = (bed * bed * weight, wind * wind * weight, shear * tidal, flow * tidal)
        own = _own(table, SLOPE, scales, dot(slope, slope), load(spread, (group, time, SLOPE)))
        store_vector(values, group, time, fields.SLOPE_ERROR, _total(squares(noise), own))

        variance = squares(load_vector(values, group, time, fields.MEAN_ERROR))
        own = _own(table, MEAN, speeds, one, load(spread, (group, time, MEAN)))
        store_vector(values, group, time, fields.MEAN_ERROR, _total(variance, own))

        typical = (real(variance) + imag(variance)) * 0.5
        bed, wind, shear, flow = (
            bed * WATER_DENSITY,
            wind * WATER_DENSITY,
            shear * WATER_DENSITY,
            flow * WATER_DENSITY,
        )
        scales = (bed * bed, wind * wind, shear * shear, flow * flow)
        gusty = wind_error**2 / (speed * speed + wind_error**2 + 1e-12)  # the wind's relative variance
        own = _own(table, BED_STRESS, scales, one, load(spread, (group, time, BED_STRESS)))
        response = scales[0] * 2.5 / (dot(mean, mean) + typical + 1e-12)
        store_vector(
            added,
            group,
            time,
            _BED_STRESS,
            _total(variance * response, own + scales[1] * gusty * (2 * _WIND_AT_BED) ** 2),
        )

        dissipation = load(values, (group, time, fields.DISSIPATION))
        cubes = (scales[0] * speeds[0], scales[1] * speeds[1], scales[2] * speeds[2], scales[3] * speeds[3])
        own = _own(
            table, DISSIPATION, cubes, dissipation * dissipation, load(spread, (group, time, DISSIPATION))
        )
        by_wind = minimum(maximum(load(values, (group, time, fields.WIND_WORK)), one * 0.0), dissipation)
        carried = scales[0] * typical + by_wind * by_wind * gusty
        store(added, (group, time, _DISSIPATION), sqrt(carried * 9.0 + own))

        viscosity, area = load(values, (group, time, fields.VISCOSITY)), depth * depth
        scales = (speeds[0] * area, speeds[1] * area, speeds[2] * area, speeds[3] * area)
        own = _own(table, VISCOSITY, scales, viscosity * viscosity, load(spread, (group, time, VISCOSITY)))
        carried = load(values, (group, time, fields.VISCOSITY_ERROR))
        store(values, (group, time, fields.VISCOSITY_ERROR), sqrt(carried * carried + own))

        for index in range(sigma.size):
            away = absolute(load(forcing.measurement_depth, at) / depth + sigma[index])
            change = load_vector(solution.profile, group, time, 2 * index) - current
            scales = (speeds[0] * away, speeds[1] * away, speeds[2] * away, speeds[3] * away)
            own = _own(
                table, PROFILE, scales, dot(change, change), load(spread, (group, time, PROFILE + index))
            )
            measured = load(forcing.current_variance, at)
            blended = measured + (variance - measured) * minimum(away * 3.0, one)
            error = _total(blended, own) * min(1.0, (1 + sigma[index]) / _WALL)
            store_vector(added, group, time, _PROFILE + 2 * index, error)
