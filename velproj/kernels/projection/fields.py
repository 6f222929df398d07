"""What the projection methods take and give, as packed fields in SI units."""

from typing import NamedTuple

import numpy as np

from velproj.core.constants import AIR_DENSITY, WATER_DENSITY
from velproj.kernels.compiled import inlined
from velproj.kernels.lanes import (
    Complex,
    Real,
    imag,
    load,
    magnitude,
    maximum,
    pair,
    real,
    sqrt,
    store,
    turn,
    where,
)

MOLECULAR_VISCOSITY = 1e-6
TYPICAL_WIND_DRAG = 1.3e-3
STRESS_PER_SQUARED_SPEED = AIR_DENSITY * TYPICAL_WIND_DRAG
_KINEMATIC_DRAG = STRESS_PER_SQUARED_SPEED / WATER_DENSITY


class SurfaceForcing(NamedTuple):
    """The conditions at the surface. A sample whose depth is NaN is passed over."""

    current: np.ndarray  # vector, m s-1
    tendency: np.ndarray  # vector, m s-2
    advection: np.ndarray  # vector, m s-2
    wind: np.ndarray  # three parts: the stress in Pa, and the wind speed in m s-1
    stress_rate: np.ndarray  # vector, Pa s-1
    baroclinic: np.ndarray  # vector R = (g / rho) grad rho, s-2
    depth: np.ndarray  # m
    measurement_depth: np.ndarray  # m
    coriolis: np.ndarray  # s-1
    current_variance: np.ndarray  # of each component, m2 s-2
    acceleration_variance: np.ndarray  # of each component of tendency + advection, m2 s-4


# The parts of a solution, which is one array (groups, time, len(SOLUTION), LANES).
SOLUTION = (
    *("slope_x", "slope_y", "mean_u", "mean_v", "bed_stress_x", "bed_stress_y"),
    *("slope_x_error", "slope_y_error", "mean_u_error", "mean_v_error"),
    *("eddy_viscosity", "eddy_viscosity_error", "dissipation", "pressure_work", "wind_work"),
    *("energy_tendency", "energy_flux_divergence", "energy_residual"),
)
SLOPE, MEAN, BED_STRESS, SLOPE_ERROR, MEAN_ERROR = range(0, 10, 2)
VISCOSITY, VISCOSITY_ERROR, DISSIPATION, PRESSURE_WORK, WIND_WORK = range(10, 15)
ENERGY_TENDENCY, FLUX_DIVERGENCE, ENERGY_RESIDUAL = range(15, 18)


class Solution(NamedTuple):
    """What a method finds. It leaves the last three values to `screening.conclude`."""

    first: int  # the step of the forcing at which the solution starts
    values: np.ndarray  # the parts that SOLUTION names
    energy: np.ndarray  # one part: depth-integrated kinetic energy, J m-2
    energy_flux: np.ndarray  # vector, W m-1
    profile: np.ndarray  # u and v in turn at each level, m s-1


@inlined
def store_vector(array: np.ndarray, group: int, time: int, part: int, value: Complex) -> None:
    """Write a vector to two successive parts."""
    store(array, (group, time, part), real(value))
    store(array, (group, time, part + 1), imag(value))


@inlined
def load_vector(array: np.ndarray, group: int, time: int, part: int) -> Complex:
    """The reverse of `store_vector`."""
    return pair(load(array, (group, time, part)), load(array, (group, time, part + 1)))


@inlined
def load_wind(wind: np.ndarray, group: int, time: int) -> tuple[Complex, Real]:
    """The kinematic stress T in m2 s-2, and the wind speed in m s-1."""
    return load(wind, (group, time)) * (1 / WATER_DENSITY), maximum(load(wind, (group, time, 2)), 0.0)


@inlined
def speed_of_stress(stress: Complex) -> Real:
    """The wind speed in m s-1 that goes with a stress in Pa, for a typical drag coefficient."""
    return sqrt(magnitude(stress) * (1 / STRESS_PER_SQUARED_SPEED))


@inlined
def _wind_of(stress: Complex) -> tuple[Complex, Real]:
    """The direction of T, east in a calm, and the wind speed that would cause it."""
    size = magnitude(stress)
    return where(size > 0.0, stress / size, pair(size + 1.0, 0.0)), sqrt(size * (1 / _KINEMATIC_DRAG))


@inlined
def stress_errors(stress: Complex, wind_error: float) -> tuple[Complex, Complex]:
    """The first-order changes in T from an error in m s-1 along the wind and across it."""
    direction, speed = _wind_of(stress)
    # Half the error's square is added to that of the wind, so that a calm is not taken as certain.
    across = direction * (sqrt(speed * speed + 0.5 * wind_error**2) * (_KINEMATIC_DRAG * wind_error))
    return across * 2.0, turn(across)


@inlined
def stress_changes(stress: Complex, wind_error: float) -> tuple[Complex, Complex]:
    """The same changes in full, by the quadratic drag law."""
    direction, speed = _wind_of(stress)
    scale, veered = direction * _KINEMATIC_DRAG, pair(speed, wind_error)
    across = veered * magnitude(veered) - pair(speed * speed, 0.0)
    return scale * ((2.0 * speed + wind_error) * wind_error), scale * (across * (1.0 if wind_error else 0.0))
