"""One hour of the semi-implicit ADI scheme, with its tangent-linear model and adjoint.

In each half step t the faces of one direction move explicitly. Those of the other are solved together
with continuity (Spitz & Klinck 1998, Eq. 5), which is tridiagonal along each grid line:

    storage (level' - level) = t [net inflow of width H u (explicit faces) and of width H u' (implicit ones)]

The directions then swap. What leaves one cell enters the next, so volume is conserved to rounding.

A state is a vector of the N levels (m) followed by the F velocities (m s-1). `states` has a row for the
start of each half step and one for the end. `mouth` is (half steps, M): the level at the end of each.
"""

from typing import NamedTuple

import numpy as np

from velproj.core.constants import GRAVITY
from velproj.kernels.drag.compiled import inlined, internal, kernel
from velproj.kernels.drag.mesh import MOUTH_STORAGE, StaggeredMesh
from velproj.kernels.drag.momentum import (
    Flow,
    Forces,
    Stepping,
    balance,
    balance_adjoint,
    balance_tangent,
)

Face = np.uint64 | int  # a range over Faces yields uint64 in Numba, and int to a type checker
Faces = tuple[np.uint64, np.uint64]


class Work(NamedTuple):
    """Room for the steps' intermediate values."""

    depth: np.ndarray  # (F,)
    retained: np.ndarray  # (F,)
    ratio: np.ndarray  # (F,)
    pivot: np.ndarray  # (N,)
    spare: np.ndarray  # (K, F)


def make_work(mesh: StaggeredMesh, cases: int = 1) -> Work:
    """Room for a run, or for the tangent-linear run of several cases."""
    faces = mesh.depth.size
    depth, retained, ratio = np.empty((3, faces))
    pivot, spare = np.empty(mesh.storage.size), np.empty((cases, faces))
    return Work(depth, retained, ratio, pivot, spare)


@inlined
def _directions(mesh: StaggeredMesh, half: int) -> tuple[Faces, Faces]:
    """The explicit faces and the implicit faces of a half step."""
    eastward = (np.uint64(0), np.uint64(mesh.eastward))
    northward = (np.uint64(mesh.eastward), np.uint64(mesh.depth.size))
    return (northward, eastward) if half % 2 == 0 else (eastward, northward)


@internal
def _solve_levels(
    mesh: StaggeredMesh,
    step: float,
    faces: Faces,
    depth: np.ndarray,
    retained: np.ndarray,
    volume: np.ndarray,
    pivot: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """Turn volumes into levels in place, by Thomas's algorithm. The matrix is its own transpose."""
    for cell in range(volume.size):
        pivot[cell] = mesh.storage[cell]
    for face in range(faces[0], faces[1]):
        ratio[face] = (
            step * step * GRAVITY * mesh.width[face] * mesh.per_length[face] * depth[face] * retained[face]
        )
    for face in range(faces[0], faces[1]):
        behind, ahead, coupling = mesh.behind[face], mesh.ahead[face], ratio[face]
        before = pivot[behind]
        share = coupling / (before + coupling)
        ratio[face], pivot[behind] = share, before + coupling
        pivot[ahead] += share * before
        volume[ahead] += share * volume[behind]
    for cell in range(volume.size):
        volume[cell] /= pivot[cell]
    for count in range(faces[1] - faces[0]):
        last = faces[1] - np.uint64(1) - count
        volume[mesh.behind[last]] += ratio[last] * volume[mesh.ahead[last]]


@inlined
def _fall(mesh: StaggeredMesh, step: float, level: np.ndarray, face: Face) -> float:
    """What the slope of the surface adds to the velocity in a half step."""
    return step * GRAVITY * mesh.per_length[face] * (level[mesh.behind[face]] - level[mesh.ahead[face]])


@inlined
def _fall_adjoint(mesh: StaggeredMesh, step: float, level: np.ndarray, face: Face, seed: float) -> None:
    _carry(mesh, level, face, -step * GRAVITY * mesh.per_length[face] * seed)


@inlined
def _carry(mesh: StaggeredMesh, volume: np.ndarray, face: Face, amount: float) -> None:
    """Move a volume across a face."""
    behind, ahead = mesh.behind[face], mesh.ahead[face]
    volume[behind] -= amount
    volume[ahead] += amount


@inlined
def _carry_adjoint(mesh: StaggeredMesh, volume: np.ndarray, face: Face) -> float:
    return volume[mesh.ahead[face]] - volume[mesh.behind[face]]


@inlined
def _fill(mesh: StaggeredMesh, level: np.ndarray, mouth: np.ndarray, volume: np.ndarray) -> None:
    """The volume of each cell above rest, before any flow."""
    for cell in range(level.size):
        volume[cell] = mesh.storage[cell] * level[cell]
    for index in range(mouth.size):
        volume[mesh.mouth[index]] = MOUTH_STORAGE * mouth[index]


@inlined
def _fill_adjoint(mesh: StaggeredMesh, level: np.ndarray, mouth: np.ndarray, volume: np.ndarray) -> None:
    for cell in range(level.size):
        level[cell] = mesh.storage[cell] * volume[cell]
    for index in range(mouth.size):
        mouth[index] = level[mesh.mouth[index]]
        level[mesh.mouth[index]] = 0.0


@kernel
def advance(
    mesh: StaggeredMesh, stepping: Stepping, forces: Forces, mouth: np.ndarray, states: np.ndarray, work: Work
) -> None:
    """Step on from `states[0]`. With two rows only, they take turns, and the first ends as the result."""
    cells, step = mesh.storage.size, stepping.half_step
    depth, retained, ratio, pivot, spare = work
    driven = spare[0]
    for half in range(mouth.shape[0]):
        explicit, implicit = _directions(mesh, half)
        old, new = states[half % states.shape[0]], states[(half + 1) % states.shape[0]]
        level, velocity, new_level, new_velocity = old[:cells], old[cells:], new[:cells], new[cells:]
        _fill(mesh, level, mouth[half], new_level)

        balance(mesh, stepping, forces, Flow(level, velocity, velocity), explicit, depth, retained, driven)
        for face in range(explicit[0], explicit[1]):
            new_velocity[face] = retained[face] * (driven[face] + _fall(mesh, step, level, face))
            _carry(mesh, new_level, face, step * mesh.width[face] * depth[face] * velocity[face])

        for face in range(implicit[0], implicit[1]):
            new_velocity[face] = 0.0  # a face by a wall reads its own, with no weight, so it must not be NaN
        balance(
            mesh,
            stepping,
            forces,
            Flow(level, velocity, new_velocity),
            implicit,
            depth,
            retained,
            driven,
        )
        for face in range(implicit[0], implicit[1]):
            _carry(
                mesh, new_level, face, step * mesh.width[face] * depth[face] * retained[face] * driven[face]
            )
        _solve_levels(mesh, step, implicit, depth, retained, new_level, pivot, ratio)
        for face in range(implicit[0], implicit[1]):
            new_velocity[face] = retained[face] * (driven[face] + _fall(mesh, step, new_level, face))


@kernel
def advance_tangent(
    mesh: StaggeredMesh,
    stepping: Stepping,
    forces: Forces,
    states: np.ndarray,
    forces_changes: Forces,
    mouth_changes: np.ndarray,
    changes: np.ndarray,
    work: Work,
) -> None:
    """Carry K small changes of the state, `changes[0]` of (2, K, N + F), along the forward run in `states`.

    The changes of the forces are (K, F), and those at the mouth (K, half steps, M).
    """
    cells, step, cases = mesh.storage.size, stepping.half_step, changes.shape[1]
    depth, retained, ratio, pivot, deepening = work
    for half in range(mouth_changes.shape[1]):
        explicit, implicit = _directions(mesh, half)
        base_level, base_velocity, result = (
            states[half][:cells],
            states[half][cells:],
            states[half + 1][cells:],
        )
        old, new = changes[half % 2], changes[(half + 1) % 2]

        balance_tangent(
            mesh, stepping, forces, Flow(base_level, base_velocity, base_velocity), result, explicit,
            depth, retained, forces_changes, old, old, deepening, new,
        )  # fmt: skip
        for case in range(cases):
            level, velocity = old[case][:cells], old[case][cells:]
            new_level, new_velocity = new[case][:cells], new[case][cells:]
            _fill(mesh, level, mouth_changes[case, half], new_level)
            for face in range(explicit[0], explicit[1]):
                new_velocity[face] += retained[face] * _fall(mesh, step, level, face)
                transport = depth[face] * velocity[face] + deepening[case, face] * base_velocity[face]
                _carry(mesh, new_level, face, step * mesh.width[face] * transport)

        balance_tangent(
            mesh, stepping, forces, Flow(base_level, base_velocity, result), result, implicit,
            depth, retained, forces_changes, old, new, deepening, new,
        )  # fmt: skip
        for case in range(cases):
            new_level, new_velocity = new[case][:cells], new[case][cells:]
            for face in range(implicit[0], implicit[1]):
                transport = depth[face] * new_velocity[face] + deepening[case, face] * result[face]
                _carry(mesh, new_level, face, step * mesh.width[face] * transport)
            _solve_levels(mesh, step, implicit, depth, retained, new_level, pivot, ratio)
            for face in range(implicit[0], implicit[1]):
                new_velocity[face] += retained[face] * _fall(mesh, step, new_level, face)


@kernel
def advance_adjoint(
    mesh: StaggeredMesh,
    stepping: Stepping,
    forces: Forces,
    states: np.ndarray,
    forces_gradient: Forces,
    mouth_gradient: np.ndarray,
    gradients: np.ndarray,
    work: Work,
) -> None:
    """The transpose of `advance_tangent`: carry the gradient `gradients[0]` from the hour's end to its start.

    It adds to the gradient of the forces and writes that of the mouth's level.
    """
    cells, step = mesh.storage.size, stepping.half_step
    depth, retained, ratio, pivot, spare = work
    deepening = spare[0]
    for half in range(mouth_gradient.shape[0] - 1, -1, -1):
        explicit, implicit = _directions(mesh, half)
        base_level, base_velocity, result = (
            states[half][:cells],
            states[half][cells:],
            states[half + 1][cells:],
        )
        old, new = gradients[half % 2], gradients[(half + 1) % 2]
        level, velocity, new_level, new_velocity = old[:cells], old[cells:], new[:cells], new[cells:]
        for face in range(velocity.size):
            velocity[face] = 0.0

        flow = Flow(base_level, base_velocity, result)
        balance(mesh, stepping, forces, flow, implicit, depth, retained, deepening)
        for face in range(implicit[0], implicit[1]):
            _fall_adjoint(mesh, step, new_level, face, retained[face] * new_velocity[face])
        _solve_levels(mesh, step, implicit, depth, retained, new_level, pivot, ratio)
        _fill_adjoint(mesh, level, mouth_gradient[half], new_level)
        for face in range(implicit[0], implicit[1]):
            transport = step * mesh.width[face] * _carry_adjoint(mesh, new_level, face)
            new_velocity[face] += depth[face] * transport
            deepening[face] = result[face] * transport
        balance_adjoint(
            mesh, stepping, forces, flow, result, implicit,
            depth, retained, forces_gradient, Flow(level, velocity, new_velocity), deepening, new_velocity,
        )  # fmt: skip

        for face in range(explicit[0], explicit[1]):
            ratio[face] = step * mesh.width[face] * _carry_adjoint(mesh, new_level, face)
            deepening[face] = base_velocity[face] * ratio[face]
        balance_adjoint(
            mesh, stepping, forces, Flow(base_level, base_velocity, base_velocity), result, explicit,
            depth, retained, forces_gradient, Flow(level, velocity, velocity), deepening, new_velocity,
        )  # fmt: skip
        for face in range(explicit[0], explicit[1]):
            velocity[face] += depth[face] * ratio[face]
            _fall_adjoint(mesh, step, level, face, retained[face] * new_velocity[face])
