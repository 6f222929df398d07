"""One implicit step of a water column whose current is known at one depth.

    dw/dt + i f w + advection = -g grad(eta) + R z + d/dz (nu dw/dz),    nu w'(0) = T

The unknown is the departure d = w - W from the measured current W, whose acceleration A is already known
accurately from the filter. With q = -g grad(eta) - A, the same at all depths,

    dd/dt + i f d = q + R z - (advection - its value at the measurement) + d/dz (nu dd/dz)

The step is linear in q, so one tridiagonal solve with two right-hand sides finds the q that makes d vanish at
the measurement. Time differences are backward ones. Advection is that at the measurement times
min(1, |w|^2/|W|^2), as it would be if the profile had the same shape in the neighbouring cells.
"""

from typing import NamedTuple

import numpy as np

from velproj.core.constants import M2_FREQUENCY
from velproj.kernels.compiled import inlined
from velproj.kernels.lanes import (
    Complex,
    Real,
    dot,
    full_like,
    load,
    magnitude,
    maximum,
    minimum,
    pair,
    reciprocal,
    sqrt,
    store,
    where,
)

BACKGROUND_SPEED = 0.01  # m s-1: unresolved motion, which keeps some drag at slack water
_LONGEST_TIDAL_STEP = 7200.0

# Columns of a grid. A node lies at TOP, and its link runs from there down to the next node or the bed.
# TAPER and BACKGROUND are the closure's, at the link's MIDDLE.
TOP, LENGTH, OVER_LENGTH, MIDDLE, VOLUME, TAPER, BACKGROUND = range(7)
# Rows of a column's state: d now and one and two steps back, and the part of dd/dt that the past gives.
NOW, BEFORE, EARLIER, PAST = range(4)


class Mixing(NamedTuple):
    """The closure's settings."""

    flow_factor: float
    wind_factor: float  # with the enhancement by waves
    surface_roughness: float  # m
    damping: float
    viscosity: float  # m2 s-1, or 0 to use the closure
    roughness: float  # m, or 0 for no slip


class Water(NamedTuple):
    """The conditions of one step."""

    current: Complex
    stress: Complex  # T
    advection: Complex
    baroclinic: Complex  # R H
    depth: Real
    level: Real  # of the measurement, as a fraction of the depth
    coriolis: Real
    upper_frequency: Real  # N in the mixed layer
    lower_frequency: Real
    mixed_fraction: Real  # of the depth


def make_grid(nodes: int, no_slip: bool) -> np.ndarray:
    """Nodes from the surface down, closer at both ends, in fractions of the depth. The bed is no node."""
    even = np.linspace(0, 1, nodes + 1)
    edges = 0.4 * even + 0.6 * even**2 * (3 - 2 * even)
    length, middle = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    # A log layer moves almost with the node above it, so that node carries all of it.
    faces = np.array([0, *middle[:-1], middle[-1] if no_slip else 1])
    return np.stack([edges[:-1], length, 1 / length, middle, np.diff(faces)], axis=1)


@inlined
def _viscosity(water: Water, mixing: Mixing, length: Real, squared: Real, share_below: Real) -> Real:
    """nu = u l / (1 + damping Ri_f), in m2 s-1, for the mixing length l and `squared` = u^2.

    With Ri_f = l nu N^2/u^3 this is a quadratic in nu.
    """
    frequency = water.upper_frequency + (water.lower_frequency - water.upper_frequency) * share_below
    buoyant = length * frequency
    return 2.0 * length * squared / (sqrt(squared) + sqrt(squared + 4.0 * mixing.damping * buoyant * buoyant))


@inlined
def solve(
    grid: np.ndarray,
    first: int,
    last: int,
    water: Water,
    scales: tuple[Real, Real],
    mixing: Mixing,
    state: np.ndarray,
    work: np.ndarray,
    conductance: np.ndarray,
) -> tuple[Complex, Real]:
    """Improve `state[first:last, NOW]`, with the viscosity from its present value. Returns q and <nu>.

    `scales` holds the weight of d in dd/dt, and the root of the drag coefficient at the lowest node.
    `conductance` receives nu/(H^2 length) for each link, in s-1.
    """
    inertia, root_drag = scales
    over_depth, over_mixed = 1.0 / water.depth, 1.0 / water.mixed_fraction
    over_square = over_depth * over_depth
    near_bed = water.current + load(state, (last - 1, NOW))
    bed_speed = sqrt(dot(near_bed, near_bed) + BACKGROUND_SPEED**2)
    bed_friction = bed_speed * root_drag * mixing.flow_factor
    bed_squared = bed_friction * bed_friction
    wind_squared = magnitude(water.stress) * mixing.wind_factor**2
    over_speed = 1.0 / (dot(water.current, water.current) + 1e-12)
    rotation = pair(inertia, water.coriolis)

    zero = full_like(over_depth, 0.0)
    above = total = zero
    carried = by_push = pair(zero, zero)
    inflow = water.stress * over_depth
    for node in range(first, last):
        volume, middle = grid[node, VOLUME], grid[node, MIDDLE]
        w = water.current + load(state, (node, NOW))
        slowing = maximum(1.0 - dot(w, w) * over_speed, 0.0)
        source = load(state, (node, PAST)) + water.advection * slowing - water.baroclinic * grid[node, TOP]
        source = source * volume + inflow
        viscosity = zero + mixing.viscosity
        if mixing.viscosity == 0:
            # The wind stirs the mixed layer only.
            stirring = wind_squared * maximum(1.0 - over_mixed * middle, 0.0)
            share_below = minimum(
                maximum((middle - water.mixed_fraction) * grid[node, OVER_LENGTH] + 0.5, 0.0), 1.0
            )
            length = (water.depth * middle + mixing.surface_roughness) * grid[node, TAPER]
            # u^2 runs in a straight line from the surface to the bed, as the stress does.
            squared = bed_squared * middle + stirring + 1e-12
            viscosity = _viscosity(water, mixing, length, squared, share_below) + grid[node, BACKGROUND]
        total += viscosity * grid[node, LENGTH]
        below = viscosity * over_square * grid[node, OVER_LENGTH]
        if node == last - 1:
            if mixing.roughness > 0:
                below = root_drag * root_drag * bed_speed * over_depth
            source -= water.current * below
        store(conductance, (node,), below)
        pivot = reciprocal(rotation * volume + pair(above + below, 0.0) - carried * above)
        by_source = source * pivot
        by_push = (by_push * above + pair(zero + volume, 0.0)) * pivot
        carried, inflow, above = pivot * below, by_source * below, below
        store(work, (node, 0), carried)
        store(work, (node, 1), by_source)
        store(work, (node, 2), by_push)

    by_source = by_push = source_there = push_there = pair(zero, zero)
    passed = zero
    for node in range(last - 1, first - 1, -1):
        carried = load(work, (node, 0))
        by_source = load(work, (node, 1)) + carried * by_source
        by_push = load(work, (node, 2)) + carried * by_push
        store(work, (node, 1), by_source)
        store(work, (node, 2), by_push)
        # The weights of linear interpolation to the measurement.
        reached = zero + 1.0
        if node > first:
            reached = minimum(
                maximum((water.level - grid[node - 1, TOP]) * grid[node - 1, OVER_LENGTH], 0.0), 1.0
            )
        source_there += by_source * (reached - passed)
        push_there += by_push * (reached - passed)
        passed = reached

    push = -(source_there * reciprocal(push_there))
    for node in range(first, last):
        store(state, (node, NOW), load(work, (node, 1)) + push * load(work, (node, 2)))
    return push, total


def backward_weights(step: float) -> tuple[float, ...]:
    """dd/dt in s-1 as a weighted sum of d now and one, two and three steps back.

    The plain second-order difference is 8% off for the M2 tide at an hourly step. This one is exact for a
    trend and for M2, and unlike the plain third-order one it damps inertial motion.
    """
    lag, tide = -np.arange(4.0), max(M2_FREQUENCY * step, 0.02)
    if step > _LONGEST_TIDAL_STEP:
        return 1.5 / step, -2 / step, 0.5 / step, 0.0
    shapes = np.array([np.ones(4), lag, np.cos(tide * lag), np.sin(tide * lag)])
    return tuple((np.linalg.solve(shapes, [0, 1, 0, tide]) / step).tolist())


@inlined
def begin_step(state: np.ndarray, first: int, last: int, age: Real, current: Complex, weights: tuple) -> Real:
    """Move the state one step on. Returns the weight of the new d in dd/dt, in s-1.

    `age` counts the steps that a lane has run. At 0 the column takes the steady state, which then stands
    for its past.
    """
    started, moved = age > 0.0, age > 1.0
    for node in range(first, last):
        latest = load(state, (node, NOW))
        before = where(moved, load(state, (node, BEFORE)), latest)
        earlier = where(moved, load(state, (node, EARLIER)), latest)
        past = latest * -weights[1] - before * weights[2] - earlier * weights[3]
        store(state, (node, PAST), where(started, past, 0.0))
        store(state, (node, EARLIER), before)
        store(state, (node, BEFORE), latest)
        store(state, (node, NOW), where(started, latest, current * -0.3))
    return where(started, weights[0], full_like(age, 0.0))
