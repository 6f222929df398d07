"""The turbulent method's kernel: it marches each member of an ensemble of columns through a record.

The steps are in `turbulent_step`. At each, the slope is the one that makes the current equal the measurement.
Between samples, current and stress follow cubics.
"""

from typing import NamedTuple

import numpy as np

from velproj.core.constants import GRAVITY, VON_KARMAN, WATER_DENSITY
from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import (
    LANES,
    Complex,
    Real,
    dot,
    finite,
    full_like,
    load,
    log,
    magnitude,
    maximum,
    minimum,
    sqrt,
    store,
    turn,
    where,
)
from velproj.kernels.projection.fields import store_vector, stress_errors
from velproj.kernels.projection.turbulent_step import (
    ColumnForces,
    LayerGrid,
    SeaState,
    Stability,
    TurbulentState,
    mix_layers,
    push,
    rotations,
    skin_resistance,
    stir_faces,
    surface_roughness,
)

# The parts of the output. Vectors take two. A survey has those before MEAN.
SLOPE, COMPANION, MIXING_WORK = 0, 2, 4
MEAN, BED_STRESS, ENERGY_FLUX, COMPANION_MEAN = 5, 7, 9, 11
VISCOSITY, DISSIPATION, PRESSURE_WORK, WIND_WORK, ENERGY, SQUARED_FREQUENCY, PARTS = range(13, 20)
# Then these follow for each level.
LEVEL_CURRENT, LEVEL_VISCOSITY, LEVEL_DISSIPATION, LEVEL_PARTS = 0, 2, 3, 4

STIRRING_SPEED = 0.01  # m s-1 of unresolved motion, which keeps some drag at slack water
FIRST_ENERGY, FIRST_DISSIPATION, FIRST_VISCOSITY = 1e-5, 1e-8, 1e-3


class Drive(NamedTuple):
    """The packed record, which has no gaps. Stresses are over the density."""

    current: np.ndarray
    tendency: np.ndarray
    stress: np.ndarray
    advection: np.ndarray
    baroclinic: np.ndarray
    depth: np.ndarray
    measurement_depth: np.ndarray
    coriolis: np.ndarray
    given: np.ndarray  # (groups, days, layers, LANES): the buoyancy where it is known, else NaN
    day: np.ndarray  # the day of each step


class Ensemble(NamedTuple):
    """What differs between the columns of one cell, on (groups, members, LANES) or with layers third."""

    bed_roughness: np.ndarray  # m
    charnock: np.ndarray  # the surface's roughness over u*^2 / g
    breaking: np.ndarray  # the flux of k over u*^3
    least_viscosity: np.ndarray  # m2 s-1
    given_relaxation: np.ndarray  # s
    langmuir: np.ndarray  # L over u*^3 / H on each face
    background: np.ndarray  # buoyancy in each layer, m s-2


class ColumnTiming(NamedTuple):
    """Times in s."""

    step: float
    substeps: int
    relaxation: float
    least_surface_roughness: float  # m
    wind_error: float  # m s-1
    first: int  # the first step that is reported


def layer_grid(layers: int, dtype: np.dtype) -> LayerGrid:
    """Layers that are half as thick at the surface and the bed as on average."""
    even = np.linspace(0, 1, layers + 1)
    faces = (even + even**2 * (3 - 2 * even)) / 2
    thickness, centre = np.diff(faces), (faces[1:] + faces[:-1]) / 2
    lengths = thickness, centre, faces[1:], np.diff(centre), 1 / thickness, 1 / np.diff(centre)
    return LayerGrid(*(length.astype(dtype) for length in lengths))


def march(
    drive: Drive,
    ensemble: Ensemble,
    grid: LayerGrid,
    stability: Stability,
    timing: ColumnTiming,
    steps: int,
    sigma: np.ndarray | None,
) -> np.ndarray:
    """The results (groups, members, steps, parts, LANES) from the step `timing.first` on.

    With `sigma` None this is a survey. The companion is then the current that the wind and the density drive
    under a level surface, and COMPANION is its value at the sensor. Otherwise the companion is what an error
    along the wind would add to the current, and COMPANION is what it would add to the slope.
    """
    layers, dtype = len(grid.thickness), drive.current.dtype
    parts = MEAN if sigma is None else PARTS + LEVEL_PARTS * sigma.size
    results = np.empty((*ensemble.charnock.shape[:2], steps, parts, LANES), dtype)
    state = TurbulentState(*np.zeros((4, layers, 2, LANES), dtype), *np.zeros((11, layers, LANES), dtype))
    levels = np.empty(0) if sigma is None else -sigma.astype(float)
    _march(drive, ensemble, grid, stability, timing, levels, state, np.empty_like(state.sensor), results)
    return results


@inlined
def _cubic(start: Complex, end: Complex, start_rate: Complex, end_rate: Complex, x: float) -> Complex:
    return (
        start + (end - start) * (x * x * (3 - 2 * x)) + (start_rate * (1 - x) - end_rate * x) * (x * (1 - x))
    )


@inlined
def _between(series: np.ndarray, group: int, time: int, x: float) -> Complex:
    """A series at the fraction `x` of the step that ends at `time`, with centred differences as its rates."""
    start, end = load(series, (group, time - 1)), load(series, (group, time))
    before = load(series, (group, max(time - 2, 0)))
    after = load(series, (group, min(time + 1, series.shape[1] - 1)))
    return _cubic(start, end, (end - before) * 0.5, (after - start) * 0.5, x)


@inlined
def _weight(points: np.ndarray, count: int, index: int, level: Real) -> Real:
    """The weight of one of `count` points in a linear interpolation that holds its end values."""
    weight = full_like(level, 1.0)
    if index > 0:
        weight = minimum(weight, (level - points[index - 1]) / (points[index] - points[index - 1]))
    if index < count - 1:
        weight = minimum(weight, (points[index + 1] - level) / (points[index + 1] - points[index]))
    return maximum(weight, level * 0.0)


@inlined
def _start(state: TurbulentState, current: Complex) -> None:
    zero = full_like(load(state.energy, 0), 0.0)
    for layer in range(len(state.energy)):
        store(state.current, (layer,), current)
        store(state.current_before, (layer,), current)
        store(state.companion, (layer,), full_like(current, 0.0))
        store(state.companion_before, (layer,), full_like(current, 0.0))
        store(state.buoyancy, layer, load(state.background, layer))
        store(state.energy, layer, zero + FIRST_ENERGY)
        store(state.dissipation, layer, zero + FIRST_DISSIPATION)
        store(state.viscosity, layer, zero + FIRST_VISCOSITY)
        store(state.diffusivity, layer, zero + FIRST_VISCOSITY / 10)


@inlined
def _report_column(
    results: np.ndarray,
    time: int,
    state: TurbulentState,
    grid: LayerGrid,
    forces: ColumnForces,
    depth: Real,
    slope: Complex,
    skin: Real,
) -> None:
    """Depth means and the energy terms. `results` is that of one member, with a first axis of size 1."""
    last, mass, only = len(grid.thickness) - 1, depth * WATER_DENSITY, np.intp(0)
    mean = flux = companion = full_like(slope, 0.0)
    energy = work = shear = viscosity = full_like(depth, 0.0)
    for layer in range(last + 1):
        w, thickness = load(state.current, (layer,)), grid.thickness[layer]
        mean += w * thickness
        companion += load(state.companion, (layer,)) * thickness
        energy += dot(w, w) * thickness
        flux += w * (dot(w, w) * thickness)
        work -= dot(w, slope * GRAVITY + forces.baroclinic * grid.centre[layer]) * thickness
        if layer < last:
            drop = w - load(state.current, (layer + 1,))
            shear += load(state.viscosity, layer) * dot(drop, drop) * grid.per_spacing[layer]
            viscosity += load(state.viscosity, layer) * grid.spacing[layer]
    lowest, in_skin = load(state.current, (last,)), dot(forces.stress, forces.stress) * skin
    dissipation = shear / depth + dot(lowest, lowest) * forces.drag + in_skin
    wind_work = dot(load(state.current, (0,)), forces.stress) + in_skin
    store_vector(results, only, time, MEAN, mean)
    store_vector(results, only, time, COMPANION_MEAN, companion)
    store_vector(results, only, time, BED_STRESS, lowest * (forces.drag * WATER_DENSITY))
    store_vector(results, only, time, ENERGY_FLUX, flux * (mass * 0.5))
    store(results, (0, time, VISCOSITY), viscosity)
    store(results, (0, time, DISSIPATION), dissipation * WATER_DENSITY)
    store(results, (0, time, PRESSURE_WORK), work * mass)
    store(results, (0, time, WIND_WORK), wind_work * WATER_DENSITY)
    store(results, (0, time, ENERGY), energy * (mass * 0.5))
    jump = load(state.buoyancy, 0) - load(state.buoyancy, last)
    store(results, (0, time, SQUARED_FREQUENCY), jump / (depth * (grid.centre[last] - grid.centre[0])))


@inlined
def _at_level(
    state: TurbulentState, grid: LayerGrid, depth: Real, roughness: Real, level: float
) -> tuple[Complex, Real, Real]:
    """Current, viscosity and epsilon. Below the lowest point of each, they follow the law of the wall."""
    layers, zero = len(grid.thickness), full_like(depth, 0.0)
    current, viscosity, epsilon = full_like(load(state.current, (0,)), 0.0), zero, zero
    for layer in range(layers):
        current += load(state.current, (layer,)) * _weight(grid.centre, layers, layer, zero + level)
        if layer < layers - 1:
            weight = _weight(grid.face, layers - 1, layer, zero + level)
            viscosity += load(state.viscosity, layer) * weight
            epsilon += load(state.dissipation, layer) * weight
    height = 1.0 + depth * (1 - level) / roughness
    if level > grid.centre[layers - 1]:
        current *= log(height) / log(1.0 + depth * (1 - grid.centre[layers - 1]) / roughness)
    if level > grid.face[layers - 2]:
        nearer = height / (1.0 + depth * grid.thickness[layers - 1] / roughness)
        viscosity, epsilon = viscosity * nearer, epsilon / nearer
    return current, viscosity, epsilon


@kernel
def _march(
    drive: Drive,
    ensemble: Ensemble,
    grid: LayerGrid,
    stability: Stability,
    timing: ColumnTiming,
    levels: np.ndarray,
    state: TurbulentState,
    cells: np.ndarray,
    results: np.ndarray,
) -> None:
    layers, is_survey, only = len(grid.thickness), results.shape[3] == MEAN, np.intp(0)
    step = timing.step / timing.substeps
    for group, member in np.ndindex(results.shape[:2]):
        own, report = (group, member), results[group, member : member + 1]
        coriolis, roughness = load(drive.coriolis, (group, 0)), load(ensemble.bed_roughness, own)
        history, zero = rotations(coriolis, step), full_like(coriolis, 0.0)
        measured = previous = earlier = load(drive.current, (group, 0))
        relaxation = root_drag = zero
        for layer in range(layers):
            store(cells, layer, load(ensemble.langmuir, (group, member, layer)))

        for now in range(1, timing.first + results.shape[2]):
            at = (group, now)
            if now == 1 or drive.day[now] != drive.day[now - 1]:
                is_given = finite(load(drive.given, (group, drive.day[now], 0)))
                relaxation = step / where(is_given, load(ensemble.given_relaxation, own), timing.relaxation)
                for layer in range(layers):
                    given = load(drive.given, (group, drive.day[now], layer))
                    fitted = load(ensemble.background, (group, member, layer))
                    store(state.background, layer, where(is_given, given, fitted))
            if now == 1:
                _start(state, measured)
            depth, sensor_depth = load(drive.depth, at), load(drive.measurement_depth, at)
            if now == 1 or drive.depth.shape[1] > 1 or drive.measurement_depth.shape[1] > 1:
                for layer in range(layers):
                    store(state.sensor, layer, _weight(grid.centre, layers, layer, sensor_depth / depth))
                root_drag = VON_KARMAN / log(1.0 + depth * (0.5 * grid.thickness[layers - 1]) / roughness)
            baroclinic = load(drive.baroclinic, at) * depth
            start, end = load(drive.current, (group, now - 1)), load(drive.current, at)
            start_change = load(drive.tendency, (group, now - 1)) * timing.step
            end_change = load(drive.tendency, at) * timing.step

            for substep in range(1, timing.substeps + 1):
                x = substep / timing.substeps
                earlier, previous = previous, measured
                measured = _cubic(start, end, start_change, end_change, x)
                lowest, stress = load(state.current, (layers - 1,)), _between(drive.stress, group, now, x)
                forces = ColumnForces(
                    stress,
                    baroclinic,
                    load(drive.advection, (group, now - 1)) * (1 - x) + load(drive.advection, at) * x,
                    1.0 / (dot(previous, previous) + 1e-12),
                    stress if is_survey else stress_errors(stress, timing.wind_error)[0],
                    baroclinic * (1.0 if is_survey else 0.0),
                    root_drag * root_drag * sqrt(dot(lowest, lowest) + STIRRING_SPEED**2),
                    relaxation,
                )
                friction = sqrt(magnitude(stress))
                waves = surface_roughness(
                    friction, load(ensemble.charnock, own), timing.least_surface_roughness
                )
                skin = skin_resistance(state, grid, depth, sensor_depth, friction, waves)
                sensed, companion, response = mix_layers(state, grid, forces, history, depth, step)
                impulse = (measured - stress * skin - sensed) / response
                push(state.current, state.response, impulse)
                companion += forces.companion_stress * skin
                if not is_survey:
                    push(state.companion, state.response, -companion / response)
                    companion = companion / response * (1.5 / step / GRAVITY)

                time = now - timing.first
                if substep == timing.substeps and time >= 0:
                    # The filter's own derivative replaces the step's estimate of the acceleration.
                    stepped = measured - previous * history[0] + earlier * history[1]
                    acceleration = load(drive.tendency, at) + turn(measured) * coriolis
                    slope = ((stepped - impulse) * (1.5 / step) - acceleration) * (1 / GRAVITY)
                    lifting = zero
                    for face in range(layers - 1):
                        jump = load(state.buoyancy, face) - load(state.buoyancy, face + 1)
                        lifting += load(state.diffusivity, face) * jump
                    store_vector(report, only, time, SLOPE, slope)
                    store_vector(report, only, time, COMPANION, companion)
                    store(report, (0, time, MIXING_WORK), lifting * WATER_DENSITY)
                    if not is_survey:
                        whole_skin = skin_resistance(state, grid, depth, zero, friction, waves)
                        _report_column(report, time, state, grid, forces, depth, slope, whole_skin)
                    for index in range(levels.size):
                        part, level = PARTS + LEVEL_PARTS * index, levels[index]
                        w, viscosity, epsilon = _at_level(state, grid, depth, roughness, level)
                        w += stress * skin_resistance(state, grid, depth, depth * level, friction, waves)
                        store_vector(report, only, time, part + LEVEL_CURRENT, w)
                        store(report, (0, time, part + LEVEL_VISCOSITY), viscosity)
                        store(report, (0, time, part + LEVEL_DISSIPATION), epsilon)

                power = friction * friction * friction
                floor = load(ensemble.least_viscosity, own)
                sea = SeaState(waves, roughness, load(ensemble.breaking, own) * power, power / depth, floor)
                stir_faces(state, grid, sea, cells, stability, depth, step)
