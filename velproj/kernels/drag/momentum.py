"""The momentum balance on a face, all but the slope of the surface (Spitz & Klinck 1998, Eqs. 3, 4 and 6).

Over a half step t the velocity u across a face, with v along it, becomes

    u' = retained (driven - t g d(level)/dx)
    driven = u + t (-u du/dx - v du/dy + f v + stress / H + push)
    retained = 1 / (1 + t c_D |U| / H)

`stress` is the wind's over the density of water (m2 s-2) and `push` the acceleration by air pressure
(m s-2). Advection and the level in H are taken upwind. Every switch is a smooth function, so the step has
a derivative everywhere. As a flat drains, H tends to a thin film and the wind loses its grip on it.

Faces go in batches: one loop gathers a batch's neighbours into a small table, and the next does the
arithmetic on its rows, which the compiler can then vectorise.
"""

from typing import Any, NamedTuple

import numpy as np

from velproj.kernels.drag.compiled import allocating, inlined
from velproj.kernels.drag.mesh import StaggeredMesh

FILM_DEPTH = 0.1  # m: H where the level meets the bed
GRIP_DEPTH = 0.25  # m: H at which half the wind stress acts
CREEP_SPEED = 0.005  # m s-1: |U| at rest

_BATCH = 64
# Rows of the table: what is gathered, then the derivatives of u' (BY) and of H (DEPTH_BY).
_ALONG, _BEHIND, _AHEAD, _RIGHT, _LEFT, _LEVEL_BEHIND, _LEVEL_AHEAD = range(7)
_DEPTH, _RETAINED, _DRIVEN = range(7, 10)
_BY_ACROSS, _BY_ALONG, _BY_DEPTH, _BY_DRAG, _BY_STRESS = range(10, 15)
_BY_BEHIND, _BY_AHEAD, _BY_RIGHT, _BY_LEFT = range(15, 19)
_DEPTH_BY_ACROSS, _DEPTH_BY_ALONG, _DEPTH_BY_BEHIND, _DEPTH_BY_AHEAD = range(19, 23)
_ROWS = 23


class Forces(NamedTuple):
    """What acts on the faces during one hour, each (F,). Changes and sensitivities take the same form."""

    drag: np.ndarray
    stress: np.ndarray
    push: np.ndarray


class Flow(NamedTuple):
    """What a balance is taken from. `crossing` is the velocity that the faces at right angles give."""

    level: np.ndarray
    velocity: np.ndarray
    crossing: np.ndarray


class Stepping(NamedTuple):
    """The half step in s; 1 or 0 for advection on or off; the half step over the least spacing, s m-1."""

    half_step: float
    advection: float
    courant_per_speed: float


@inlined
def _four(values: np.ndarray, face: np.uint64) -> tuple[Any, Any, Any, Any]:
    """A face's four entries. All are read before anything is written, so that no read waits for a write."""
    first = np.uint64(4) * face
    return (
        values[first],
        values[first + np.uint64(1)],
        values[first + np.uint64(2)],
        values[first + np.uint64(3)],
    )


@inlined
def _gather(mesh: StaggeredMesh, flow: Flow, start: np.uint64, count: np.uint64, table: np.ndarray) -> None:
    level, velocity, crossing = flow
    for slot in range(count):
        corners, weights = _four(mesh.crossing, start + slot), _four(mesh.crossing_weight, start + slot)
        table[_ALONG, slot] = (weights[0] * crossing[corners[0]] + weights[1] * crossing[corners[1]]) + (
            weights[2] * crossing[corners[2]] + weights[3] * crossing[corners[3]]
        )
    for slot in range(count):
        behind, ahead, right, left = _four(mesh.neighbours, start + slot)
        table[_BEHIND, slot], table[_AHEAD, slot] = velocity[behind], velocity[ahead]
        table[_RIGHT, slot], table[_LEFT, slot] = velocity[right], velocity[left]
        table[_LEVEL_BEHIND, slot] = level[mesh.behind[start + slot]]
        table[_LEVEL_AHEAD, slot] = level[mesh.ahead[start + slot]]


@inlined
def _gather_adjoint(
    mesh: StaggeredMesh, flow: Flow, start: np.uint64, count: np.uint64, table: np.ndarray
) -> None:
    level, velocity, crossing = flow
    for slot in range(count):
        face = start + slot
        corners, weights = _four(mesh.crossing, face), _four(mesh.crossing_weight, face)
        behind, ahead, right, left = _four(mesh.neighbours, face)
        cell_behind, cell_ahead, along = mesh.behind[face], mesh.ahead[face], table[_ALONG, slot]
        crossing[corners[0]] += weights[0] * along
        crossing[corners[1]] += weights[1] * along
        crossing[corners[2]] += weights[2] * along
        crossing[corners[3]] += weights[3] * along
        velocity[behind] += table[_BEHIND, slot]
        velocity[ahead] += table[_AHEAD, slot]
        velocity[right] += table[_RIGHT, slot]
        velocity[left] += table[_LEFT, slot]
        level[cell_behind] += table[_LEVEL_BEHIND, slot]
        level[cell_ahead] += table[_LEVEL_AHEAD, slot]


@inlined
def _balance(
    mesh: StaggeredMesh,
    stepping: Stepping,
    forces: Forces,
    velocity: np.ndarray,
    result: np.ndarray | None,
    start: np.uint64,
    count: np.uint64,
    table: np.ndarray,
) -> None:
    """Fill in H, retained and driven. Given `result`, the u' that came of them, also the derivatives."""
    step = stepping.half_step
    for slot in range(count):
        face = start + slot
        across, along = velocity[face], table[_ALONG, slot]
        speed_squared = across * across + along * along + CREEP_SPEED**2
        speed = np.sqrt(speed_squared)
        per_speed = 1 / speed
        heading, sideways = across * per_speed, along * per_speed

        half_rise = 0.5 * (table[_LEVEL_AHEAD, slot] - table[_LEVEL_BEHIND, slot])
        column = mesh.depth[face] + table[_LEVEL_BEHIND, slot] + (1 - heading) * half_rise
        root = np.sqrt(column * column + 4 * FILM_DEPTH**2)
        depth = 0.5 * (column + root)

        half_x, half_y = 0.5 * mesh.per_length[face], 0.5 * mesh.per_breadth[face]
        slope_x = half_x * (table[_AHEAD, slot] - table[_BEHIND, slot])
        curve_x = half_x * (table[_AHEAD, slot] + table[_BEHIND, slot] - 2 * across)
        slope_y = half_y * (table[_LEFT, slot] - table[_RIGHT, slot])
        curve_y = half_y * (table[_LEFT, slot] + table[_RIGHT, slot] - 2 * across)
        advected = across * (heading * curve_x - slope_x) + along * (sideways * curve_y - slope_y)
        # The limiter holds the Courant number of advection under a half, however fast the flow.
        limiter = 1 / (1 + stepping.courant_per_speed**2 * speed_squared)
        advection_step = step * stepping.advection * limiter

        per_grip = 1 / (depth * depth + GRIP_DEPTH**2)
        acceleration = (
            mesh.rotation[face] * along + forces.stress[face] * depth * per_grip + forces.push[face]
        )
        friction = step * forces.drag[face] * speed
        per_total = 1 / (depth + friction)
        retained = depth * per_total
        table[_DEPTH, slot] = depth
        table[_RETAINED, slot] = retained
        table[_DRIVEN, slot] = across + advection_step * advected + step * acceleration

        if result is not None:
            by_friction = -result[face] * per_total
            carried = retained * advection_step
            smoothing = (heading * heading * curve_x + sideways * sideways * curve_y) * carried
            limiting = 2 * carried * advected * limiter * stepping.courant_per_speed**2 * speed
            by_speed = by_friction * step * forces.drag[face] - smoothing - limiting
            weight_x, weight_y = carried * across * half_x, carried * along * half_y
            table[_BY_BEHIND, slot] = weight_x * (heading + 1)
            table[_BY_AHEAD, slot] = weight_x * (heading - 1)
            table[_BY_RIGHT, slot] = weight_y * (sideways + 1)
            table[_BY_LEFT, slot] = weight_y * (sideways - 1)
            table[_BY_ACROSS, slot] = (
                retained
                + carried * (2 * heading * curve_x - slope_x)
                - 2 * (weight_x * heading + weight_y * sideways)
                + by_speed * heading
            )
            table[_BY_ALONG, slot] = (
                retained * step * mesh.rotation[face]
                + carried * (2 * sideways * curve_y - slope_y)
                + by_speed * sideways
            )
            grip_by_depth = (GRIP_DEPTH**2 - depth * depth) * per_grip * per_grip
            table[_BY_DEPTH, slot] = (
                retained * step * forces.stress[face] * grip_by_depth - by_friction * friction / depth
            )
            table[_BY_DRAG, slot] = by_friction * step * speed
            table[_BY_STRESS, slot] = retained * step * depth * per_grip

            depth_by_column = depth / root
            depth_by_heading = -depth_by_column * half_rise * per_speed
            table[_DEPTH_BY_ACROSS, slot] = depth_by_heading * (1 - heading * heading)
            table[_DEPTH_BY_ALONG, slot] = -depth_by_heading * heading * sideways
            table[_DEPTH_BY_BEHIND, slot] = 0.5 * depth_by_column * (1 + heading)
            table[_DEPTH_BY_AHEAD, slot] = 0.5 * depth_by_column * (1 - heading)


@allocating
def balance(
    mesh: StaggeredMesh,
    stepping: Stepping,
    forces: Forces,
    flow: Flow,
    faces: tuple[np.uint64, np.uint64],
    depth: np.ndarray,
    retained: np.ndarray,
    driven: np.ndarray,
) -> None:
    """Write H (m), retained (1) and driven (m s-1), each (F,), for the faces from first to last."""
    table = np.empty((_ROWS, _BATCH))
    for batch in range(np.int64(faces[0]), np.int64(faces[1]), _BATCH):
        start = np.uint64(batch)
        count = min(np.uint64(_BATCH), faces[1] - start)
        _gather(mesh, flow, start, count, table)
        _balance(mesh, stepping, forces, flow.velocity, None, start, count, table)
        for slot in range(count):
            depth[start + slot] = table[_DEPTH, slot]
            retained[start + slot] = table[_RETAINED, slot]
            driven[start + slot] = table[_DRIVEN, slot]


@allocating
def balance_tangent(
    mesh: StaggeredMesh,
    stepping: Stepping,
    forces: Forces,
    flow: Flow,
    result: np.ndarray,
    faces: tuple[np.uint64, np.uint64],
    depth: np.ndarray,
    retained: np.ndarray,
    forces_changes: Forces,
    changes: np.ndarray,
    crossing_changes: np.ndarray,
    depth_changes: np.ndarray,
    result_changes: np.ndarray,
) -> None:
    """Write the changes of H, and of u' under a fixed slope, that follow from those of flow and forces.

    `result` is the forward run's u'. H and retained are written too. Air pressure is not a control.
    K changes share one evaluation of the derivatives: those of forces and H are (K, F), and the others are
    changes of whole states, (K, N + F).
    """
    cells = mesh.storage.size
    table = np.empty((_ROWS, _BATCH))
    for batch in range(np.int64(faces[0]), np.int64(faces[1]), _BATCH):
        start = np.uint64(batch)
        count = min(np.uint64(_BATCH), faces[1] - start)
        _gather(mesh, flow, start, count, table)
        _balance(mesh, stepping, forces, flow.velocity, result, start, count, table)
        for slot in range(count):
            depth[start + slot], retained[start + slot] = table[_DEPTH, slot], table[_RETAINED, slot]
        for case in range(changes.shape[0]):
            change = Flow(changes[case][:cells], changes[case][cells:], crossing_changes[case][cells:])
            result_change = result_changes[case][cells:]
            _gather(mesh, change, start, count, table)
            for slot in range(count):
                face = start + slot
                across, along = change.velocity[face], table[_ALONG, slot]
                deepening = (
                    table[_DEPTH_BY_ACROSS, slot] * across
                    + table[_DEPTH_BY_ALONG, slot] * along
                    + table[_DEPTH_BY_BEHIND, slot] * table[_LEVEL_BEHIND, slot]
                    + table[_DEPTH_BY_AHEAD, slot] * table[_LEVEL_AHEAD, slot]
                )
                depth_changes[case, face] = deepening
                result_change[face] = (
                    table[_BY_ACROSS, slot] * across
                    + table[_BY_ALONG, slot] * along
                    + table[_BY_DEPTH, slot] * deepening
                    + table[_BY_BEHIND, slot] * table[_BEHIND, slot]
                    + table[_BY_AHEAD, slot] * table[_AHEAD, slot]
                    + table[_BY_RIGHT, slot] * table[_RIGHT, slot]
                    + table[_BY_LEFT, slot] * table[_LEFT, slot]
                    + table[_BY_DRAG, slot] * forces_changes.drag[case, face]
                    + table[_BY_STRESS, slot] * forces_changes.stress[case, face]
                )


@allocating
def balance_adjoint(
    mesh: StaggeredMesh,
    stepping: Stepping,
    forces: Forces,
    flow: Flow,
    result: np.ndarray,
    faces: tuple[np.uint64, np.uint64],
    depth: np.ndarray,
    retained: np.ndarray,
    forces_gradient: Forces,
    gradient: Flow,
    depth_gradient: np.ndarray,
    result_gradient: np.ndarray,
) -> None:
    """The transpose of `balance_tangent`: add to the gradients of flow and forces from those of H and u'."""
    table = np.empty((_ROWS, _BATCH))
    for batch in range(np.int64(faces[0]), np.int64(faces[1]), _BATCH):
        start = np.uint64(batch)
        count = min(np.uint64(_BATCH), faces[1] - start)
        _gather(mesh, flow, start, count, table)
        _balance(mesh, stepping, forces, flow.velocity, result, start, count, table)
        for slot in range(count):
            face = start + slot
            seed = result_gradient[face]
            deepening = depth_gradient[face] + table[_BY_DEPTH, slot] * seed
            table[_ALONG, slot] = table[_BY_ALONG, slot] * seed + table[_DEPTH_BY_ALONG, slot] * deepening
            table[_BY_ACROSS, slot] = (
                table[_BY_ACROSS, slot] * seed + table[_DEPTH_BY_ACROSS, slot] * deepening
            )
            table[_BEHIND, slot] = table[_BY_BEHIND, slot] * seed
            table[_AHEAD, slot] = table[_BY_AHEAD, slot] * seed
            table[_RIGHT, slot] = table[_BY_RIGHT, slot] * seed
            table[_LEFT, slot] = table[_BY_LEFT, slot] * seed
            table[_LEVEL_BEHIND, slot] = table[_DEPTH_BY_BEHIND, slot] * deepening
            table[_LEVEL_AHEAD, slot] = table[_DEPTH_BY_AHEAD, slot] * deepening
        for slot in range(count):
            face = start + slot
            gradient.velocity[face] += table[_BY_ACROSS, slot]
            forces_gradient.drag[face] += table[_BY_DRAG, slot] * result_gradient[face]
            forces_gradient.stress[face] += table[_BY_STRESS, slot] * result_gradient[face]
        for slot in range(count):
            depth[start + slot], retained[start + slot] = table[_DEPTH, slot], table[_RETAINED, slot]
        _gather_adjoint(mesh, gradient, start, count, table)
