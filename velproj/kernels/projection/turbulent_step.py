"""One time step of the turbulent column: momentum and buoyancy, then k and epsilon.

    dw/dt + i f w + advection = -g grad(eta) + R z + d/dz (nu dw/dz)
    db/dt = d/dz (K db/dz) + (background - b) / relaxation time
    dk/dt = d/dz (nu dk/dz) + P + L - K N^2 - epsilon
    d(epsilon)/dt = d/dz (nu d(epsilon)/dz) / 1.11 + (1.44 P + L + c3 K N^2 - 1.92 epsilon) epsilon / k

P is the production by shear and L that by Langmuir cells. Current and buoyancy lie in layers, counted from
the surface. The turbulence lies on the faces between them, so face i is the bottom of layer i. Each loop
solves two tridiagonal systems at once, because the processor can work on one while the other waits.

A second current, the companion, is mixed in the same way but does not act on the turbulence. The momentum
equation is linear for a given viscosity, so the companion is the part of the current that one force drives.
"""

from typing import NamedTuple

import numpy as np

from velproj.core.constants import GRAVITY, VON_KARMAN
from velproj.kernels.compiled import inlined
from velproj.kernels.lanes import Complex, Real, dot, full_like, load, maximum, minimum, pair, sqrt, store

# The standard constants of the k-epsilon model.
C_MU, C_SHEAR, C_DECAY, SCHMIDT, PRANDTL = 0.09, 1.44, 1.92, 1.11, 0.8
LEAST_ENERGY, LEAST_DISSIPATION = 1e-7, 1e-12
LAG, LAG_LIFETIMES = 0.85, 2.5


class LayerGrid(NamedTuple):
    """Lengths as fractions of the depth, from the surface down."""

    thickness: np.ndarray
    centre: np.ndarray
    face: np.ndarray  # the bottom of each layer
    spacing: np.ndarray  # from each centre to the next
    per_thickness: np.ndarray
    per_spacing: np.ndarray


class Stability(NamedTuple):
    """How stratification acts on the turbulence."""

    viscosity_damping: float
    diffusivity_damping: float
    length_limit: float  # eddies are no larger than this times sqrt(k) / N
    buoyancy_source: float  # c3
    viscosity_factor: float
    least_diffusivity: float  # as a share of the least viscosity


class TurbulentState(NamedTuple):
    """Rows of (layer, LANES), or (layer, 2, LANES) for currents."""

    current: np.ndarray
    current_before: np.ndarray
    companion: np.ndarray
    companion_before: np.ndarray
    buoyancy: np.ndarray
    energy: np.ndarray  # k
    dissipation: np.ndarray  # epsilon
    viscosity: np.ndarray
    diffusivity: np.ndarray
    squared_frequency: np.ndarray
    background: np.ndarray  # of buoyancy
    sensor: np.ndarray  # the weight of each layer in the measured current
    response: np.ndarray  # to a unit push on all layers
    ratio: np.ndarray  # of the forward elimination
    other_ratio: np.ndarray


class ColumnForces(NamedTuple):
    """What acts on the column in one step. Stresses are over the density."""

    stress: Complex
    baroclinic: Complex  # R H
    advection: Complex
    per_surface_square: Real  # 1 / |w|^2 at the sensor, which scales the advection below
    companion_stress: Complex
    companion_baroclinic: Complex
    drag: Real  # bed stress over the lowest layer's current, m s-1
    relaxation: Real  # the step over the relaxation time


class SeaState(NamedTuple):
    """What the two boundaries do to the turbulence in one step."""

    surface_roughness: Real
    bed_roughness: Real
    breaking: Real  # flux of k, m3 s-3
    langmuir: Real  # the scale of L, m2 s-3
    least_viscosity: Real


@inlined
def rotations(coriolis: Real, step: float) -> tuple[Complex, Complex]:
    """The weights of the last two steps in the backward difference, in the frame of inertial motion."""
    angle = coriolis * step
    square = angle * angle
    turned = pair(1.0 - square * (0.5 - square * (1 / 24)), angle * (square * (1 / 6) - 1.0))
    return turned * (4 / 3), turned * turned * (1 / 3)


@inlined
def mix_layers(
    state: TurbulentState, grid: LayerGrid, forces: ColumnForces, history: tuple, depth: Real, step: float
) -> tuple[Complex, Complex, Real]:
    """Step both currents as if the surface were level, and the buoyancy.

    Returns the current, the companion and the response at the sensor.
    """
    last, per_depth = len(grid.thickness) - 1, 1.0 / depth
    implicit = step * (2 / 3)
    zero = full_like(depth, 0.0)
    above = above_b = ratio = ratio_b = response = buoyancy = zero
    current, companion = (
        forces.stress * (per_depth * implicit),
        forces.companion_stress * (per_depth * implicit),
    )
    for layer in range(last + 1):
        thickness, sinking = grid.thickness[layer], grid.centre[layer] * implicit
        if layer < last:
            reach = per_depth * per_depth * grid.per_spacing[layer]
            below = load(state.viscosity, layer) * (reach * implicit)
            below_b = load(state.diffusivity, layer) * (reach * step)
        else:
            below, below_b = forces.drag * (per_depth * implicit), zero
        scale = 1.0 / (thickness + below + above * (1.0 - ratio))
        scale_b = 1.0 / ((1.0 + forces.relaxation) * thickness + below_b + above_b * (1.0 - ratio_b))
        ratio, ratio_b = below * scale, below_b * scale_b

        old, old_companion = load(state.current, (layer,)), load(state.companion, (layer,))
        carried = minimum(dot(old, old) * forces.per_surface_square, zero + 1.0) * implicit
        known = old * history[0] - load(state.current_before, (layer,)) * history[1]
        known -= forces.advection * carried + forces.baroclinic * sinking
        current = (current + known * thickness) * scale
        known = old_companion * history[0] - load(state.companion_before, (layer,)) * history[1]
        companion = (companion + (known - forces.companion_baroclinic * sinking) * thickness) * scale
        response = (response + thickness) * scale
        restored = load(state.buoyancy, layer) + forces.relaxation * load(state.background, layer)
        buoyancy = (buoyancy + restored * thickness) * scale_b

        store(state.current_before, (layer,), old)
        store(state.companion_before, (layer,), old_companion)
        store(state.current, (layer,), current)
        store(state.companion, (layer,), companion)
        store(state.response, layer, response)
        store(state.buoyancy, layer, buoyancy)
        store(state.ratio, layer, ratio)
        store(state.other_ratio, layer, ratio_b)
        current, companion, response = current * below, companion * below, response * below
        buoyancy, above, above_b = buoyancy * below_b, below, below_b

    current = companion = sensed = sensed_companion = pair(zero, zero)
    response = buoyancy = sensed_response = zero
    for layer in range(last, -1, -1):
        ratio, weight = load(state.ratio, layer), load(state.sensor, layer)
        current = load(state.current, (layer,)) + current * ratio
        companion = load(state.companion, (layer,)) + companion * ratio
        response = load(state.response, layer) + response * ratio
        buoyancy = load(state.buoyancy, layer) + buoyancy * load(state.other_ratio, layer)
        store(state.current, (layer,), current)
        store(state.companion, (layer,), companion)
        store(state.response, layer, response)
        store(state.buoyancy, layer, buoyancy)
        sensed += current * weight
        sensed_companion += companion * weight
        sensed_response += response * weight
    return sensed, sensed_companion, sensed_response


@inlined
def push(current: np.ndarray, response: np.ndarray, impulse: Complex) -> None:
    """Add what a force that is the same at all depths does within the step."""
    for layer in range(len(response)):
        store(current, (layer,), load(current, (layer,)) + impulse * load(response, layer))


@inlined
def surface_roughness(friction_velocity: Real, charnock: Real, least: float) -> Real:
    """The size of the eddies that waves make, m."""
    rough = charnock * friction_velocity * friction_velocity * (1 / GRAVITY)
    return maximum(rough, full_like(rough, least))


@inlined
def skin_resistance(
    state: TurbulentState, grid: LayerGrid, depth: Real, below_surface: Real, friction: Real, roughness: Real
) -> Real:
    """How much faster the water is at a level above the top layer's centre, for a unit stress, s m-1."""
    centre = depth * grid.centre[0]
    level = minimum(below_surface, centre)
    per_length = load(state.viscosity, 0) / (depth * grid.face[0] + roughness)
    viscosity = maximum(per_length, friction * VON_KARMAN) * ((centre + level) * 0.5 + roughness)
    return (centre - level) / viscosity


@inlined
def stir_faces(
    state: TurbulentState,
    grid: LayerGrid,
    sea: SeaState,
    cells: np.ndarray,
    stability: Stability,
    depth: Real,
    step: float,
) -> None:
    """Step k and epsilon, and renew viscosity and diffusivity. `cells` is the shape of L on the faces."""
    last, per_depth = len(grid.thickness) - 2, 1.0 / depth
    zero = full_like(depth, 0.0)
    # The law of the wall gives the flux of epsilon from each boundary.
    wall = per_depth * (step * C_MU / SCHMIDT)
    top, bottom = load(state.energy, 0), load(state.energy, last)
    from_bed = bottom * bottom * wall / (depth * (0.5 * grid.thickness[last + 1]) + sea.bed_roughness)
    dissipation = top * top * wall / (depth * grid.centre[0] + sea.surface_roughness)
    energy, above, ratio, ratio_e = sea.breaking * (per_depth * step), zero, zero, zero
    for face in range(last + 1):
        spacing, gradient = grid.spacing[face], per_depth * grid.per_spacing[face]
        viscosity, k, epsilon = (
            load(state.viscosity, face),
            load(state.energy, face),
            load(state.dissipation, face),
        )
        shear = (load(state.current, (face,)) - load(state.current, (face + 1,))) * gradient
        stable = maximum((load(state.buoyancy, face) - load(state.buoyancy, face + 1)) * gradient, zero)
        store(state.squared_frequency, face, stable)
        production, loss = viscosity * dot(shear, shear), load(state.diffusivity, face) * stable
        langmuir, per_energy = sea.langmuir * load(cells, face), step / k
        decay = epsilon * per_energy
        if face < last:
            reach = per_depth * per_depth * (0.5 * step * grid.per_thickness[face + 1])
            below = (viscosity + load(state.viscosity, face + 1)) * reach
        else:
            below, dissipation = zero, dissipation + from_bed
        scale = 1.0 / ((1.0 + decay + loss * per_energy) * spacing + below + above * (1.0 - ratio))
        scale_e = 1.0 / (
            (1.0 + decay * C_DECAY) * spacing + (below + above * (1.0 - ratio_e)) * (1 / SCHMIDT)
        )
        ratio, ratio_e = below * scale, below * scale_e * (1 / SCHMIDT)
        source = production * C_SHEAR + langmuir + loss * stability.buoyancy_source
        energy = (energy + (k + (production + langmuir) * step) * spacing) * scale
        dissipation = (dissipation + (epsilon + decay * source) * spacing) * scale_e
        store(state.energy, face, energy)
        store(state.dissipation, face, dissipation)
        store(state.ratio, face, ratio)
        store(state.other_ratio, face, ratio_e)
        energy, dissipation, above = energy * below, dissipation * below * (1 / SCHMIDT), below

    energy = dissipation = zero
    for face in range(last, -1, -1):
        energy = load(state.energy, face) + energy * load(state.ratio, face)
        dissipation = load(state.dissipation, face) + dissipation * load(state.other_ratio, face)
        stable, k = load(state.squared_frequency, face), maximum(energy, zero + LEAST_ENERGY)
        limited = k * sqrt(stable) * (C_MU**0.75 / stability.length_limit)
        epsilon = maximum(maximum(dissipation, zero + LEAST_DISSIPATION), limited)
        lifetime = k / epsilon
        neutral, damping = k * lifetime * (C_MU * stability.viscosity_factor), stable * lifetime * lifetime
        store(state.energy, face, k)
        store(state.dissipation, face, epsilon)
        viscosity = neutral / (1.0 + damping * stability.viscosity_damping)
        diffusivity = neutral / (PRANDTL + damping * (PRANDTL * stability.diffusivity_damping))
        # Shear and viscosity would overshoot each other in turn where eddies live for less than a step.
        lag = LAG * step / (step + lifetime * LAG_LIFETIMES)
        viscosity += sea.least_viscosity
        store(state.viscosity, face, viscosity + (load(state.viscosity, face) - viscosity) * lag)
        store(state.diffusivity, face, diffusivity + sea.least_viscosity * stability.least_diffusivity)
