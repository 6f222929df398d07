"""First-order propagation of errors through the modal method.

There are six independent sources: each component of the current and of the acceleration, and the wind along
and across its direction. A `response` says how a quantity changes with the four boundary values (velocity,
shear, curvature and third derivative with respect to h) at fixed viscosity. `scales` turns a source into
those: it holds f, H/nu, H^2/nu and H^3/nu^2.
"""

from typing import NamedTuple

from velproj.kernels.compiled import inlined
from velproj.kernels.lanes import Complex, Real, dot, imag, pair, real, roots, squares, turn


class Sources(NamedTuple):
    """Standard errors."""

    current: Complex  # of u and of v, m s-1
    acceleration: Complex  # of each component, m s-2
    along: Complex  # the change of T with an error along the wind, m2 s-2
    across: Complex


@inlined
def _each(left: Complex, right: Complex) -> Complex:
    return pair(real(left) * real(right), imag(left) * imag(right))


@inlined
def viscosity_growth(sources: Sources, response: tuple, scales: tuple, gain: Real, direct: Real) -> tuple:
    """d(ln nu) for each source, in three pairs.

    It is `gain` times the change in the closure's depth mean, whose response is complex, plus the `direct`
    effect of the wind's speed.
    """
    coriolis, shear, curvature, third = scales
    by_acceleration = response[2] * (curvature * gain)
    by_current = response[0] * gain - turn(by_acceleration) * coriolis
    by_stress = (response[1] * shear - turn(response[3]) * (coriolis * third)) * gain
    return (
        _each(by_current, sources.current),
        _each(by_acceleration, sources.acceleration),
        pair(dot(by_stress, sources.along) + direct, dot(by_stress, sources.across)),
    )


@inlined
def vector_error(sources: Sources, response: tuple, scales: tuple, growth: tuple, shift: Complex) -> Complex:
    """The standard error of each component of a vector with this real response and d/d(ln nu) = `shift`."""
    coriolis, shear, curvature, third = scales
    by_acceleration = response[2] * curvature
    by_current = pair(response[0], by_acceleration * coriolis)
    by_stress = pair(response[1] * shear, response[3] * (coriolis * third))
    push = sources.acceleration * by_acceleration
    variance = squares(by_current * real(sources.current) + shift * real(growth[0]))
    variance += squares(turn(by_current) * imag(sources.current) + shift * imag(growth[0]))
    variance += squares(pair(real(push), 0.0) + shift * real(growth[1]))
    variance += squares(pair(0.0, imag(push)) + shift * imag(growth[1]))
    variance += squares(by_stress * sources.along + shift * real(growth[2]))
    variance += squares(by_stress * sources.across + shift * imag(growth[2]))
    return roots(variance)
