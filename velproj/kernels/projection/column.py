"""The column method: profiles that obey the momentum equation at all depths (see `column_step`).

A column has memory. So that no result depends on where a block begins, time is cut into windows fixed to the
calendar, and the column for each window starts afresh, a spin-up earlier.

Errors come from six coarse columns with perturbed forcing, compared with a seventh without. Two perturb the
wind steadily. Four perturb each component of the current by the cosine and the sine of the filtered noise's
rms frequency, so that the sum of their squared responses is the variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from velproj.core.constants import GRAVITY, VON_KARMAN, WATER_DENSITY
from velproj.core.flags import ProjectionStatus
from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import (
    LANES,
    Complex,
    Real,
    any_lane,
    dot,
    finite,
    full_like,
    imag,
    load,
    log,
    maximum,
    minimum,
    pair,
    real,
    roots,
    sqrt,
    squares,
    store,
    turn,
    where,
)
from velproj.kernels.projection import fields
from velproj.kernels.projection.column_step import (
    LENGTH,
    MIDDLE,
    NOW,
    TOP,
    VOLUME,
    Mixing,
    Water,
    begin_step,
    make_grid,
    solve,
)
from velproj.kernels.projection.fields import Solution, SurfaceForcing, store_vector

NODES = 20
SPIN_UPS_PER_WINDOW = 2
_COARSE_NODES = 5
_THINNEST_MIXED_LAYER = 2.0  # m
# The runs of one step. The full column is solved twice, the second time with the viscosity from the first.
_FULL, _REFERENCE, _FIRST_CURRENT, _FIRST_WIND, _RUNS = 1, 2, 3, 7, 9


class Clock(NamedTuple):
    """The time axis."""

    weights: tuple[float, ...]  # from `backward_weights`
    origin: int  # the number of the first step, counted from 1970
    spin_up: int  # steps
    noise_frequency: float  # radians per step


def make_grids(
    mixing: Mixing,
    taper: Callable[[np.ndarray], Any],
    background: Callable[[np.ndarray], Any],
    dtype: np.dtype,
) -> np.ndarray:
    """The full column's grid, followed by one for each coarse column, with the closure on each link."""
    counts = [NODES] + [_COARSE_NODES] * (_RUNS - _REFERENCE)
    grid = np.concatenate([make_grid(count, mixing.roughness == 0) for count in counts]).astype(dtype)
    middle = grid[:, MIDDLE].astype(float)
    closure = [np.broadcast_to(shape(middle), middle.shape) for shape in (taper, background)]
    return np.column_stack([grid, *closure]).astype(dtype, order="C")


@inlined
def _perturbation(run: int, phase: tuple, errors: tuple) -> tuple[Complex, Complex, Complex]:
    """A run's changes to the current, its rate and the stress."""
    current_error, rate_error, along, across = errors
    none = full_like(along, 0.0)
    if run < _FIRST_CURRENT:
        return none, none, none
    if run >= _FIRST_WIND:
        return none, none, along if run == _FIRST_WIND else across
    cosine, sine = phase
    value, rate = (cosine, -sine) if run % 2 else (sine, cosine)
    if run < _FIRST_CURRENT + 2:
        return pair(real(current_error) * value, 0.0), pair(real(rate_error) * rate, 0.0), none
    return pair(0.0, imag(current_error) * value), pair(0.0, imag(rate_error) * rate), none


@inlined
def _depth_mean(grid: np.ndarray, first: int, last: int, state: np.ndarray, current: Complex) -> Complex:
    mean = full_like(current, 0.0)
    for node in range(first, last):
        mean += (current + load(state, (node, NOW))) * grid[node, VOLUME]
    return mean


@inlined
def _store_budget(
    solution: Solution,
    group: int,
    time: int,
    grid: np.ndarray,
    state: np.ndarray,
    conductance: np.ndarray,
    water: Water,
    gradient: Complex,
) -> None:
    """Bed stress and the energy terms, from the same sums that the step conserves."""
    flux = full_like(gradient, 0.0)
    energy = dissipation = work = carried = real(flux)
    w = water.current + load(state, (0, NOW))
    store(solution.values, (group, time, fields.WIND_WORK), dot(w, water.stress) * WATER_DENSITY)
    drop = w
    for node in range(NODES):
        share = dot(w, w) * grid[node, VOLUME]
        energy += share
        flux += w * share
        work -= dot(w, gradient + water.baroclinic * grid[node, TOP]) * grid[node, VOLUME]
        carried += grid[node, VOLUME]
        lower = water.current + load(state, (node + 1, NOW)) if node < NODES - 1 else w * 0.0
        drop, w = w - lower, lower
        dissipation += load(conductance, (node,)) * dot(drop, drop)
    mass = water.depth * WATER_DENSITY
    # With no slip, the pressure on the half link that no node carries goes straight to the bed.
    bed_stress = drop * load(conductance, (NODES - 1,)) - (gradient + water.baroclinic) * (1.0 - carried)
    store_vector(solution.values, group, time, fields.BED_STRESS, bed_stress * mass)
    store(solution.values, (group, time, fields.DISSIPATION), dissipation * mass)
    store(solution.values, (group, time, fields.PRESSURE_WORK), work * mass)
    store(solution.energy, (group, time, 0), energy * mass * 0.5)
    store(solution.energy_flux, (group, time), flux * (mass * 0.5))


@inlined
def _at_level(grid: np.ndarray, state: np.ndarray, water: Water, roughness: float, level: float) -> Complex:
    """The current at a fraction `level` of the depth: linear between nodes, logarithmic below the lowest."""
    node = 0
    while node < NODES - 1 and grid[node + 1, TOP] <= level:
        node += 1
    upper = load(state, (node, NOW))
    if node < NODES - 1:
        share = (level - grid[node, TOP]) / grid[node, LENGTH]
        return water.current + upper + (load(state, (node + 1, NOW)) - upper) * share
    if roughness == 0:
        return (water.current + upper) * ((1 - level) / grid[node, LENGTH])
    relative = water.depth * (1 / roughness)
    return (water.current + upper) * (
        log(1.0 + relative * (1 - level)) / log(1.0 + relative * grid[node, LENGTH])
    )


@inlined
def _root_drag(depth: Real, height: float, roughness: float) -> Real:
    """kappa / ln(1 + z/z0), at a fraction `height` of the depth above the bed."""
    return VON_KARMAN / log(1.0 + depth * (height / max(roughness, 1e-12)))


def project_column(
    forcing: SurfaceForcing,
    stratification: np.ndarray,
    mixing: Mixing,
    clock: Clock,
    grid: np.ndarray,
    wind_error: float,
    sigma: np.ndarray,
    solution: Solution,
    flags: np.ndarray,
) -> None:
    """Project every sample, and add SPINNING_UP to the `flags` of those with too short a run behind them.

    `stratification` has three parts: the buoyancy frequency in the mixed layer and below it, in s-1, and the
    layer's depth in m. `grid` comes from `make_grids`. `wind_error` is in m s-1.
    """
    state = np.zeros((len(grid), 4, 2, LANES), grid.dtype)
    arrays = state, np.empty_like(state), np.empty((len(grid), LANES), grid.dtype)
    _project(forcing, stratification, mixing, clock, grid, wind_error, sigma, solution, flags, arrays)


@kernel
def _project(
    forcing: SurfaceForcing,
    stratification: np.ndarray,
    mixing: Mixing,
    clock: Clock,
    grid: np.ndarray,
    wind_error: float,
    sigma: np.ndarray,
    solution: Solution,
    flags: np.ndarray,
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    state, work, conductance = arrays
    values, window = solution.values, SPIN_UPS_PER_WINDOW * clock.spin_up
    # Errors need less spin-up. Until theirs begins, the full column is solved only once a step.
    coarse_spin_up = (clock.spin_up + 2) // 3
    top, bed = np.intp(0), np.intp(NODES)  # a literal would be compiled as a type of its own
    end = solution.first + values.shape[1]
    first_window = solution.first - (clock.origin + solution.first) % window
    for group in range(values.shape[0]):
        zero = full_like(load(forcing.depth, (group, 0)), 0.0)
        none = pair(zero, zero)
        known_depth = fine_drag = coarse_drag = zero
        for start in range(first_window, end, window):
            age = zero
            for now in range(max(0, start - clock.spin_up), min(end, start + window)):
                at, time = (group, now), now - solution.first
                wanted = now >= start and time >= 0
                depth = load(forcing.depth, at)
                valid = finite(depth)
                if any_lane(valid & ~(depth == known_depth)):
                    known_depth = where(valid, depth, known_depth)
                    fine_drag = _root_drag(known_depth, grid[NODES - 1, LENGTH], mixing.roughness)
                    coarse_drag = _root_drag(known_depth, grid[-1, LENGTH], mixing.roughness)
                current, coriolis = load(forcing.current, at), load(forcing.coriolis, at)
                stress, _ = fields.load_wind(forcing.wind, group, now)
                mixed_depth = maximum(load(stratification, (group, now, 2)), _THINNEST_MIXED_LAYER)
                unperturbed = Water(
                    current,
                    stress,
                    load(forcing.advection, at),
                    load(forcing.baroclinic, at) * depth,
                    depth,
                    load(forcing.measurement_depth, at) / depth,
                    coriolis,
                    load(stratification, (group, now, 0)),
                    where(
                        mixed_depth < depth,
                        load(stratification, (group, now, 1)),
                        load(stratification, (group, now, 0)),
                    ),
                    minimum(mixed_depth / depth, 1.0),
                )
                errors = (
                    roots(load(forcing.current_variance, at)),
                    roots(load(forcing.acceleration_variance, at)),
                    *fields.stress_changes(stress, wind_error),
                )
                angle = clock.noise_frequency * (now - start)
                phase = (np.cos(angle), np.sin(angle))
                inertia = coarse_inertia = begin_step(state, top, bed, age, current, clock.weights)
                coarse_age = now - (start - coarse_spin_up)
                if coarse_age >= 0:
                    coarse_inertia = begin_step(
                        state, bed, len(grid), minimum(age, coarse_age), current, clock.weights
                    )

                gradient = reference_push = reference_mean = push_variance = mean_variance = none
                viscosity = reference_viscosity = viscosity_variance = zero
                for run in range(_RUNS) if coarse_age >= 0 else range(_FULL, _FULL + 1):
                    first = 0 if run <= _FULL else NODES + (run - _REFERENCE) * _COARSE_NODES
                    last = NODES if run <= _FULL else first + _COARSE_NODES
                    current_change, rate_change, stress_change = _perturbation(run, phase, errors)
                    water = Water(current + current_change, stress + stress_change, *unperturbed[2:])
                    scales = (inertia, fine_drag) if run <= _FULL else (coarse_inertia, coarse_drag)
                    push, mixed = solve(grid, first, last, water, scales, mixing, state, work, conductance)
                    if run < _FULL or not wanted:
                        continue
                    mean = _depth_mean(grid, first, last, state, water.current)
                    if run == _FULL:
                        acceleration = load(forcing.tendency, at) + water.advection + turn(current) * coriolis
                        gradient, viscosity = -(push + acceleration), where(valid, mixed, np.nan)
                        store_vector(values, group, time, fields.MEAN, mean)
                    elif run == _REFERENCE:
                        reference_push, reference_mean, reference_viscosity = push, mean, mixed
                    else:
                        push_variance += squares(
                            push - reference_push + rate_change + turn(current_change) * coriolis
                        )
                        mean_variance += squares(mean - reference_mean)
                        viscosity_variance += (mixed - reference_viscosity) * (mixed - reference_viscosity)

                if wanted:
                    store_vector(values, group, time, fields.SLOPE, gradient * (1 / GRAVITY))
                    store_vector(
                        values, group, time, fields.SLOPE_ERROR, roots(push_variance) * (1 / GRAVITY)
                    )
                    store_vector(values, group, time, fields.MEAN_ERROR, roots(mean_variance))
                    store(values, (group, time, fields.VISCOSITY), viscosity)
                    relative_error = sqrt(viscosity_variance) / reference_viscosity
                    store(values, (group, time, fields.VISCOSITY_ERROR), viscosity * relative_error)
                    _store_budget(solution, group, time, grid, state, conductance, unperturbed, gradient)
                    for index in range(sigma.size):
                        w = _at_level(grid, state, unperturbed, mixing.roughness, -sigma[index])
                        store_vector(solution.profile, group, time, 2 * index, w)
                    caveat = where(valid & (age < clock.spin_up), ProjectionStatus.SPINNING_UP.value, zero)
                    store(flags, at, load(flags, at) + caveat)
                # A gap, or an overflow, starts the column afresh.
                age = where(finite(real(load(state, (0, NOW)))), age + 1.0, 0.0)
