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
An error in the bed's roughness acts along the bed stress, so for slope and bed stress the first term takes
each component of B by itself.
"""

from typing import NamedTuple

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


class _Scales(NamedTuple):
    """The first four scales of a quantity. Those of the depth mean are B, W, s^2 and w^2."""

    bed: Real
    wind: Real
    shear: Real
    flow: Real


@inlined
def _times(left: _Scales, right: _Scales) -> _Scales:
    return _Scales(
        left.bed * right.bed, left.wind * right.wind, left.shear * right.shear, left.flow * right.flow
    )


@inlined
def _scaled(scales: _Scales, factor: Real) -> _Scales:
    return _times(scales, _Scales(factor, factor, factor, factor))


@inlined
def _own(table: np.ndarray, row: int, scales: _Scales, fifth: Real, spread: Real) -> Real:
    """The method's variance."""
    stresses = scales.bed * table[row, 0] + scales.wind * table[row, 1]
    currents = scales.shear * table[row, 2] + scales.flow * table[row, 3]
    return stresses + currents + fifth * table[row, 4] + spread * table[row, 5]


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

    `table` holds the squared coefficients. The errors of the inputs reach the bed stress and the dissipation
    through the depth mean and the wind, by the quadratic law.
    """
    values = solution.values
    for group, time in np.ndindex(values.shape[:2]):
        at = (group, solution.first + time)
        depth, current = load(forcing.depth, at), load(forcing.current, at)
        stress, wind_speed = fields.load_wind(forcing.wind, group, at[1])
        mean = load_vector(values, group, time, fields.MEAN)
        bed = load_vector(values, group, time, fields.BED_STRESS) * (1 / WATER_DENSITY)
        shear = current - mean
        speeds = _Scales(magnitude(bed), magnitude(stress), dot(shear, shear), dot(current, current))
        squared, zero = _times(speeds, speeds), depth * 0.0
        gusty = wind_error**2 / (wind_speed * wind_speed + wind_error**2 + 1e-12)  # relative variance

        noise = load_vector(values, group, time, fields.SLOPE_ERROR)
        store_vector(added, group, time, _INPUT_SLOPE, noise)
        slope = load_vector(values, group, time, fields.SLOPE)
        weight, tidal = 1.0 / (depth * depth * GRAVITY**2), (M2_FREQUENCY / GRAVITY) ** 2
        scales = _Scales(zero, squared.wind * weight, speeds.shear * tidal, speeds.flow * tidal)
        own = _own(table, SLOPE, scales, dot(slope, slope), load(spread, (group, time, SLOPE)))
        by_component = squares(noise) + squares(bed) * (weight * table[SLOPE, 0])
        store_vector(values, group, time, fields.SLOPE_ERROR, _total(by_component, own))

        variance = squares(load_vector(values, group, time, fields.MEAN_ERROR))
        typical = (real(variance) + imag(variance)) * 0.5
        own = _own(table, MEAN, speeds, zero + 1.0, load(spread, (group, time, MEAN)))
        store_vector(values, group, time, fields.MEAN_ERROR, _total(variance, own))

        stresses = _scaled(squared, zero + WATER_DENSITY**2)
        scales = _Scales(zero, stresses.wind, stresses.shear, stresses.flow)
        own = _own(table, BED_STRESS, scales, zero + 1.0, load(spread, (group, time, BED_STRESS)))
        own += stresses.wind * gusty * (2 * _WIND_AT_BED) ** 2
        by_component = variance * (stresses.bed * 2.5 / (dot(mean, mean) + typical + 1e-12))
        by_component += squares(bed) * (WATER_DENSITY**2 * table[BED_STRESS, 0])
        store_vector(added, group, time, _BED_STRESS, _total(by_component, own))

        lost, scales = load(values, (group, time, fields.DISSIPATION)), _times(stresses, speeds)
        own = _own(table, DISSIPATION, scales, lost * lost, load(spread, (group, time, DISSIPATION)))
        by_wind = minimum(maximum(load(values, (group, time, fields.WIND_WORK)), zero), lost)
        carried = (stresses.bed * typical + by_wind * by_wind * gusty) * 9.0  # it goes as a speed cubed
        store(added, (group, time, _DISSIPATION), sqrt(carried + own))

        viscosity, scales = load(values, (group, time, fields.VISCOSITY)), _scaled(speeds, depth * depth)
        own = _own(table, VISCOSITY, scales, viscosity * viscosity, load(spread, (group, time, VISCOSITY)))
        carried = load(values, (group, time, fields.VISCOSITY_ERROR))
        store(values, (group, time, fields.VISCOSITY_ERROR), sqrt(carried * carried + own))

        for index in range(sigma.size):
            away = absolute(load(forcing.measurement_depth, at) / depth + sigma[index])
            change = load_vector(solution.profile, group, time, 2 * index) - current
            between = load(spread, (group, time, PROFILE + index))
            own = _own(table, PROFILE, _scaled(speeds, away), dot(change, change), between)
            # The noise is the measurement's near it, and the depth mean's from a third of the depth away.
            measured = load(forcing.current_variance, at)
            blended = measured + (variance - measured) * minimum(away * 3.0, zero + 1.0)
            error = _total(blended, own) * min(1.0, (1 + sigma[index]) / _WALL)
            store_vector(added, group, time, _PROFILE + 2 * index, error)
