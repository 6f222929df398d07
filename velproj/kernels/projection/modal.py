"""The five-mode velocity projection of Shen & Evans (2001) and Marmorino et al. (2004), in closed form.

With h = 1 + z/H, five Chebyshev modes that vanish at the bed span w = h (b1 + b2 h + b3 h^2 + b4 h^3).
The other four conditions, for a measurement at the depth d, are

    w(-d) = measured                      nu [w''(-d) - w''(-H)] = A - R (H - d)
    nu w'(0) = T                          nu w'''(0) = (dT/dt + i f T)/nu - R

and the slope follows from g grad(eta) = nu w''(-H) - R H.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_jacobi, roots_sh_legendre

from velproj.core.constants import GRAVITY, VON_KARMAN, WATER_DENSITY
from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import (
    Complex,
    Real,
    absolute,
    any_lane,
    dot,
    finite,
    full_like,
    load,
    log,
    magnitude,
    maximum,
    pair,
    real,
    roots,
    sqrt,
    store,
    turn,
    where,
)
from velproj.kernels.projection import fields
from velproj.kernels.projection.fields import MOLECULAR_VISCOSITY, Solution, SurfaceForcing, store_vector
from velproj.kernels.projection.modal_errors import Sources, vector_error, viscosity_growth

# For the closure's depth mean. The weight h takes the profile's zero at the bed out of the integrand.
SPEED_RULE = roots_sh_jacobi(12, 2, 2)
_COARSE_NODES, _COARSE_STEPS = 3, 2
_RULES = np.array(
    [
        (h, weight, h**2, h**3)
        for rule in (roots_sh_jacobi(_COARSE_NODES, 2, 2), SPEED_RULE)
        for h, weight in zip(*rule, strict=True)
    ]
)
# Exact up to degree 13, and so for every term of the energy budget.
_ENERGY_NODES, _ENERGY_WEIGHTS = roots_sh_legendre(7)
_MOST_STEPS = 200
_NEWTON_STEPS = 10

Cubic = tuple[Complex, Complex, Complex, Complex]


class Coefficients(NamedTuple):
    """Those of the closure nu = flow <|w|^power> + given + wind_layer 0.4 u* L. The arrays are packed."""

    flow: np.ndarray
    power: int  # 0 where nu does not depend on w
    given: np.ndarray
    stress_exponent: float  # d(ln given)/d(ln |T|)
    wind_layer: float


class Offsets(NamedTuple):
    """Amounts added to three boundary values, for Shen & Evans's sensitivity study."""

    velocity: complex = 0j  # m s-1
    acceleration: complex = 0j  # m s-2
    shear_rate: complex = 0j  # s-2


class _Conditions(NamedTuple):
    """The boundary values with respect to h, by the power of 1/nu that multiplies them."""

    velocity: Complex
    shear: Complex  # 1/nu
    curvature: Complex  # 1/nu
    third: Complex  # 1/nu
    third_by_wind: Complex  # 1/nu^2


@inlined
def _cubic(velocity: Complex, shear: Complex, curvature: Complex, third: Complex, level: tuple) -> Cubic:
    """b1 to b4. `level` holds the h of the measurement, 1/h and 1/(2 - h)."""
    height, over_height, over_rest = level
    b4 = (third - curvature * over_height) * (over_rest * (1 / 12))
    b3 = third * (1 / 6) - b4 * 4.0
    square = height * height
    b2 = (shear - velocity * over_height - b3 * (3.0 - square) - b4 * (4.0 - square * height)) * over_rest
    return shear - b2 * 2.0 - b3 * 3.0 - b4 * 4.0, b2, b3, b4


@inlined
def _profile(given: _Conditions, level: tuple, inverse: Real) -> Cubic:
    third = (given.third + given.third_by_wind * inverse) * inverse
    return _cubic(given.velocity, given.shear * inverse, given.curvature * inverse, third, level)


@inlined
def _transposed(weights: Cubic, level: tuple) -> Cubic:
    """How sum(weights b) responds to each of the four boundary values given to `_cubic`."""
    height, over_height, over_rest = level
    square = height * height
    by_b2 = (weights[1] - weights[0] * 2.0) * over_rest
    by_b3 = weights[2] - weights[0] * 3.0 - by_b2 * (3.0 - square)
    by_b4 = weights[3] - (weights[0] + by_b3) * 4.0 - by_b2 * (4.0 - square * height)
    by_b4 *= over_rest * (1 / 12)
    return -by_b2 * over_height, weights[0] + by_b2, -by_b4 * over_height, by_b3 * (1 / 6) + by_b4


@inlined
def _powers(response: Cubic, given: _Conditions, inverse: Real) -> tuple[Real, Real, Real]:
    """The parts of dot(response, boundary values) that go as 1, 1/nu and 1/nu^2."""
    first = dot(response[1], given.shear) + dot(response[2], given.curvature) + dot(response[3], given.third)
    second = dot(response[3], given.third_by_wind) * inverse
    return dot(response[0], given.velocity), first * inverse, second * inverse


@inlined
def _softening(response: Cubic, given: _Conditions, inverse: Real) -> Complex:
    """-d/d(ln nu) of the vector that has this real response to the boundary values."""
    third = given.third + given.third_by_wind * (2.0 * inverse)
    return (given.shear * response[1] + given.curvature * response[2] + third * response[3]) * inverse


@inlined
def _value(b: Cubic, height: float) -> Complex:
    return b[0] + (b[1] + (b[2] + b[3] * height) * height) * height


@inlined
def _depth_mean(b: Cubic) -> Complex:
    return b[0] * (1 / 2) + b[1] * (1 / 3) + b[2] * (1 / 4) + b[3] * (1 / 5)


@inlined
def _moments(b: Cubic, power: int, rule: np.ndarray, first: int, last: int) -> Cubic:
    """The gradient of <|w|^power> / power with respect to b. Its product with b is <|w|^power>."""
    m1 = m2 = m3 = m4 = full_like(b[0], 0.0)
    for node in range(first, last):
        height, weight = rule[node, 0], rule[node, 1]
        term = _value(b, height)
        if power == 1:
            term *= weight / sqrt(dot(term, term) + 1e-36)
        else:
            term *= weight * height
        m1 += term
        m2 += term * height
        m3 += term * rule[node, 2]
        m4 += term * rule[node, 3]
    return m1, m2, m3, m4


@inlined
def _wind_viscosity(stress: Complex, speed: Real, coriolis: Real) -> tuple[Real, Real]:
    """0.4 u* L (Marmorino et al., Eqs. 11 and 12), and its logarithmic derivative with respect to |T|."""
    friction = sqrt(magnitude(stress))
    length = VON_KARMAN * friction / absolute(coriolis)
    logarithm = log(length / (speed * speed * (0.08 / GRAVITY))) + 3.4
    spread = logarithm * logarithm + VON_KARMAN * 10.7**2
    windy = finite(logarithm)
    return (
        where(windy, VON_KARMAN * friction * length / spread, 0.0),
        where(windy, 1.0 + logarithm / spread, 0.0),
    )


@inlined
def _find_viscosity(
    given: _Conditions, level: tuple, flow: Real, wind: Real, power: int, rules: np.ndarray, tolerance: float
) -> tuple[Real, Cubic]:
    """The root of nu = wind + flow <|w(nu)|^power>, and how that mean responds to the boundary values.

    The papers' plain iteration diverges where the closure falls faster than 1/nu. This is Newton's method in
    ln nu, first with a coarse quadrature and then inside a bracket. A root always exists, since the closure
    is bounded for large nu and is never less than the molecular viscosity.
    """
    speed = magnitude(given.velocity)
    viscosity = maximum(wind + flow * 0.6 * (speed if power == 1 else speed * speed), 3e-3)
    low, high = full_like(flow, 0.5 * MOLECULAR_VISCOSITY), full_like(flow, np.inf)
    searching = finite(viscosity + real(given.curvature) + real(given.third_by_wind))
    none = full_like(given.velocity, 0.0)
    found = (none, none, none, none)
    for step in range(-_COARSE_STEPS, _MOST_STEPS):
        if not any_lane(searching):
            break
        inverse = 1.0 / viscosity
        start, stop = (0, _COARSE_NODES) if step < 0 else (_COARSE_NODES, len(rules))
        response = _transposed(_moments(_profile(given, level, inverse), power, rules, start, stop), level)
        constant, first, second = _powers(response, given, inverse)
        closure = wind + flow * (constant + first + second)
        fall = where(closure > MOLECULAR_VISCOSITY, flow * power * (first + 2.0 * second), 0.0)
        closure = maximum(closure, MOLECULAR_VISCOSITY)
        ratio = closure * inverse

        # Newton's factor is ratio^(1/(1 + fall/closure)). A rational fourth root spares the power.
        root, rest = sqrt(sqrt(ratio)), 2.0 * closure + fall
        factor = (fall + rest * root) / (rest + fall * root)
        factor *= factor
        factor *= factor
        newton = viscosity * factor
        inside = (newton > low) & (newton < high)
        if step < 0:
            viscosity = where(inside & (factor < 1e3), newton, viscosity)
            continue

        # An overflow gives NaN, and means that nu is too small.
        too_large = ratio < 1.0
        low, high = where(too_large, low, viscosity), where(too_large, viscosity, high)
        inside = (newton > low) & (newton < high) & (factor < 1e3)
        arrived = (absolute(factor - 1.0) < tolerance) & (absolute(ratio - 1.0) < 4 * tolerance)
        accepted = arrived | inside if step < _NEWTON_STEPS or step % 2 else arrived
        if any_lane(searching & ~accepted):
            newton = where(accepted, newton, where(finite(high), sqrt(low) * sqrt(high), viscosity * 16.0))
        viscosity = where(searching, newton, viscosity)
        found = (
            where(searching, response[0], found[0]),
            where(searching, response[1], found[1]),
            where(searching, response[2], found[2]),
            where(searching, response[3], found[3]),
        )
        searching &= ~arrived & (high > low * (1 + tolerance / 1024))
    return where(searching, np.nan, viscosity), found


@inlined
def _store_energy(
    solution: Solution, group: int, time: int, b: Cubic, depth: Real, viscosity: Real, push: tuple
) -> None:
    """The integrals of Marmorino et al., Eq. 14. `push` is the pressure gradient at the surface and R H."""
    flux = full_like(b[0], 0.0)
    energy = shear_squared = work = real(flux)
    slopes = (b[0], b[1] * 2.0, b[2] * 3.0, b[3] * 4.0)
    for node in range(_ENERGY_NODES.size):
        height, weight = _ENERGY_NODES[node], _ENERGY_WEIGHTS[node]
        w, shear = _value(b, height) * height, _value(slopes, height)
        share = dot(w, w) * weight
        energy += share
        flux += w * share
        shear_squared += dot(shear, shear) * weight
        work -= dot(w, push[0] + push[1] * (1 - height)) * weight
    mass = depth * WATER_DENSITY
    store(solution.energy, (group, time, 0), energy * mass * 0.5)
    store(solution.energy_flux, (group, time), flux * (mass * 0.5))
    store(solution.values, (group, time, fields.PRESSURE_WORK), work * mass)
    store(
        solution.values, (group, time, fields.DISSIPATION), shear_squared * viscosity * WATER_DENSITY / depth
    )


@inlined
def _constant(like: Real, value: complex) -> Complex:
    return pair(full_like(like, value.real), value.imag)


def project_modal(
    forcing: SurfaceForcing,
    closure: Coefficients,
    offsets: Offsets,
    wind_error: float,
    sigma: np.ndarray,
    solution: Solution,
) -> None:
    """Project every sample, and carry the errors of current, acceleration and wind (m s-1) to first order.

    The errors include the response of the viscosity, by implicit differentiation of the closure.
    """
    tolerance = 3e-3 if forcing.current.itemsize == 4 else 1e-6
    _project(
        forcing,
        closure,
        offsets,
        wind_error,
        sigma,
        solution,
        _RULES.astype(forcing.current.dtype),
        tolerance,
    )


@kernel
def _project(
    forcing: SurfaceForcing,
    closure: Coefficients,
    offsets: Offsets,
    wind_error: float,
    sigma: np.ndarray,
    solution: Solution,
    rules: np.ndarray,
    tolerance: float,
) -> None:
    power = closure.power
    values = solution.values
    for group in range(values.shape[0]):
        for time in range(values.shape[1]):
            at = (group, solution.first + time)
            depth, coriolis = load(forcing.depth, at), load(forcing.coriolis, at)
            current, baroclinic = load(forcing.current, at), load(forcing.baroclinic, at)
            stress, wind_speed = fields.load_wind(forcing.wind, group, solution.first + time)
            height = 1.0 - load(forcing.measurement_depth, at) / depth
            level = (height, 1.0 / height, 1.0 / (2.0 - height))
            acceleration = load(forcing.tendency, at) + load(forcing.advection, at) + turn(current) * coriolis
            acceleration += _constant(depth, offsets.acceleration)
            stress_change = load(forcing.stress_rate, at) * (1 / WATER_DENSITY) + turn(stress) * coriolis
            square, cube = depth * depth, depth * depth * depth
            given = _Conditions(
                current + _constant(depth, offsets.velocity),
                stress * depth,
                (acceleration - baroclinic * (depth * height)) * square,
                (_constant(depth, offsets.shear_rate) - baroclinic) * cube,
                stress_change * cube,
            )

            zero = depth * 0.0
            flow, wind = zero + load(closure.flow, at), zero + load(closure.given, at)
            by_stress = wind * closure.stress_exponent  # d(nu)/d(ln |T|) at a fixed profile
            if closure.wind_layer:
                layer, exponent = _wind_viscosity(stress, wind_speed, coriolis)
                layer *= closure.wind_layer
                wind, by_stress = wind + layer, by_stress + layer * exponent
            if power == 0:
                none = pair(zero, zero)
                viscosity, response = wind, (none, none, none, none)
            else:
                viscosity, response = _find_viscosity(given, level, flow, wind, power, rules, tolerance)

            inverse = 1.0 / viscosity
            b = _profile(given, level, inverse)
            to_slope = viscosity * (2 / GRAVITY) / square
            slope = b[1] * to_slope - baroclinic * (depth * (1 / GRAVITY))
            store(values, (group, time, fields.VISCOSITY), viscosity)
            store_vector(values, group, time, fields.SLOPE, slope)
            store_vector(values, group, time, fields.MEAN, _depth_mean(b))
            store_vector(values, group, time, fields.BED_STRESS, b[0] * (viscosity * WATER_DENSITY / depth))
            store(values, (group, time, fields.WIND_WORK), dot(_value(b, 1.0), stress) * WATER_DENSITY)
            _store_energy(solution, group, time, b, depth, viscosity, (slope * GRAVITY, baroclinic * depth))
            for index in range(sigma.size):
                above_bed = 1.0 + sigma[index]
                store_vector(solution.profile, group, time, 2 * index, _value(b, above_bed) * above_bed)

            _, first, second = _powers(response, given, inverse)
            # Close to a double root the linear response has no bound, but the true one has.
            pliancy = 1.0 / maximum(viscosity + flow * power * (first + 2.0 * second), 0.2 * viscosity)
            by_slope = _transposed((zero, to_slope, zero, zero), level)
            by_mean = _transposed((zero + 1 / 2, zero + 1 / 3, zero + 1 / 4, zero + 1 / 5), level)
            scales = (coriolis, depth * inverse, square * inverse, cube * inverse * inverse)
            along, across = fields.stress_errors(stress, wind_error)
            wind_change = by_stress * magnitude(along) / maximum(magnitude(stress), 1e-18)
            sources = Sources(
                roots(load(forcing.current_variance, at)),
                roots(load(forcing.acceleration_variance, at)),
                along,
                across,
            )
            growth = viscosity_growth(
                sources, response, scales, flow * power * pliancy, wind_change * pliancy
            )
            slope_shift = b[1] * to_slope - _softening(by_slope, given, inverse)
            mean_shift = -_softening(by_mean, given, inverse)
            total = dot(growth[0], growth[0]) + dot(growth[1], growth[1]) + dot(growth[2], growth[2])
            slope_error = vector_error(sources, by_slope, scales, growth, slope_shift)
            mean_error = vector_error(sources, by_mean, scales, growth, mean_shift)
            store(values, (group, time, fields.VISCOSITY_ERROR), viscosity * sqrt(total))
            store_vector(values, group, time, fields.SLOPE_ERROR, slope_error)
            store_vector(values, group, time, fields.MEAN_ERROR, mean_error)
