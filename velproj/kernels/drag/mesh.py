"""The C grid as lists of wet cells and open faces, so that land costs nothing."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from velproj.core.constants import GRAVITY, M2_FREQUENCY

# A cell with this much storage keeps the level that it is given. That sets the level at the mouth
# while the matrix of the implicit step stays symmetric, and so is its own adjoint.
MOUTH_STORAGE = 1e40

_MAX_SPLITTING_ERROR = 0.05
_MAX_LEVEL_ERROR = 0.002  # of the tide
_MAX_COURANT = 10.0
_DESIGN_CURRENT = 2.0
_TIME_STEPS = [step for step in range(600, 0, -1) if 3600 % step == 0]


class StaggeredMesh(NamedTuple):
    """Cells (N) and faces (F). Faces that carry eastward flow come first, then those of northward flow."""

    storage: np.ndarray  # (N,) wet area, m2
    mouth: np.ndarray  # (M,) the cells whose level is set
    eastward: int  # how many faces carry eastward flow
    behind: np.ndarray  # (F,) the cell to the west or south
    ahead: np.ndarray  # (F,) the cell to the east or north
    neighbours: np.ndarray  # (4 F,) four parallel faces: behind, ahead and to each side; itself where none
    crossing: np.ndarray  # (4 F,) the four faces at right angles
    crossing_weight: np.ndarray  # (4 F,) their share in the velocity along this face
    depth: np.ndarray  # (F,) at rest, m
    width: np.ndarray  # (F,) wet width, m
    per_length: np.ndarray  # (F,) 1 / the distance between the two cells, m-1
    per_breadth: np.ndarray  # (F,) 1 / the distance to the faces at each side, m-1
    rotation: np.ndarray  # (F,) f on eastward faces and -f on northward ones, s-1


def build_mesh(
    area: np.ndarray,
    is_mouth: np.ndarray,
    face_width: np.ndarray,
    face_depth: np.ndarray,
    dx: np.ndarray,
    dy: float,
    coriolis: np.ndarray,
) -> tuple[StaggeredMesh, np.ndarray, np.ndarray]:
    """The mesh of a rectangular grid, with the row and column of each of its cells.

    `area` (m2, 0 on land) and `is_mouth` are (rows, columns), rows running north. `face_width` and
    `face_depth` (m) are (2, rows, columns): the east and the north face of each cell, of width 0 where
    closed. `dx` (m) and `coriolis` (s-1) are (rows,).
    """
    rows, columns = np.nonzero(area > 0)
    # In diagonal order consecutive faces lie on different grid lines, so the processor can overlap
    # the otherwise serial steps of the tridiagonal solves.
    order = np.argsort(rows + columns, kind="stable")
    rows, columns = rows[order], columns[order]
    padded = (area.shape[0] + 1, area.shape[1] + 1)  # index -1 and one past the end both find the pad
    cell_at = np.full(padded, -1)
    cell_at[rows, columns] = np.arange(rows.size)

    axis, behind = np.nonzero(face_width[:, rows, columns] > 0)
    row, column = rows[behind], columns[behind]
    north, east = axis, 1 - axis
    itself = np.arange(axis.size)
    face_at = np.full((2, *padded), -1)
    face_at[axis, row, column] = itself

    shifts = [(-north, -east), (north, east), (-east, -north), (east, north)]
    neighbours = np.stack([face_at[axis, row + up, column + right] for up, right in shifts], axis=1)
    shifts = [(0 * axis, 0 * axis), (north, east), (-east, -north), (north - east, east - north)]
    crossing = np.stack([face_at[1 - axis, row + up, column + right] for up, right in shifts], axis=1)

    depth, width = face_depth[axis, row, column], face_width[axis, row, column]
    row_dx = (dx[row] + dx[row + north]) / 2
    length, breadth = np.where(axis == 0, row_dx, dy), np.where(axis == 0, dy, row_dx)
    # Volume times weight is symmetric, so the Coriolis force does no work over an uneven bed.
    volume = depth * width * length
    weight = np.where(crossing >= 0, volume[crossing] / (volume[crossing] + volume[:, None]) / 2, 0.0)

    mouth = np.flatnonzero(is_mouth[rows, columns])
    storage = area[rows, columns].astype(float)
    storage[mouth] = MOUTH_STORAGE
    mesh = StaggeredMesh(
        storage=storage,
        mouth=mouth.astype(np.uint32),
        eastward=int((axis == 0).sum()),
        behind=behind.astype(np.uint32),
        ahead=cell_at[row + north, column + east].astype(np.uint32),
        neighbours=np.where(neighbours >= 0, neighbours, itself[:, None]).astype(np.uint32).ravel(),
        crossing=np.where(crossing >= 0, crossing, itself[:, None]).astype(np.uint32).ravel(),
        crossing_weight=weight.ravel(),
        depth=depth.astype(float),
        width=width.astype(float),
        per_length=1 / length,
        per_breadth=1 / breadth,
        rotation=(coriolis[row] + coriolis[row + north]) / 2 * (east - north),
    )
    return mesh, rows, columns


def splitting_error(mesh: StaggeredMesh, time_step: float) -> tuple[float, float]:
    """The share by which ADI overstates the inertia of the flow that fills the basin, and what that inertia
    does: the mean share by which it would amplify a semidiurnal tide.

    Where a channel crosses the grid's axes, water must turn from one direction to the other, and between two
    half steps t it is heaped up in the cell. That holds the energy g t^2 (net inflow along one axis)^2 / area
    beside the kinetic energy, and slows the tide. It is nothing in a channel along an axis, and largest in a
    deep one only a few cells wide.
    """
    faces = np.arange(mesh.depth.size)
    signs, cells = np.repeat([1.0, -1.0], faces.size), np.concatenate([mesh.ahead, mesh.behind])
    inner = mesh.storage < MOUTH_STORAGE
    inflow = sparse.csr_array((signs, (cells, np.tile(faces, 2))), shape=(inner.size, faces.size))[inner]
    conductance, area = mesh.width * mesh.depth * mesh.per_length, mesh.storage[inner]
    flow = conductance * (inflow.T @ spsolve(inflow @ sparse.diags_array(conductance) @ inflow.T, area))
    eastward = inflow @ (flow * (faces < mesh.eastward))
    turning = np.abs(eastward * (area - eastward))
    inertia = (flow**2 / conductance).sum()
    error = GRAVITY * (time_step / 2) ** 2 * (turning / area).sum() / inertia
    return float(error), float(M2_FREQUENCY**2 * inertia / (GRAVITY * area.sum()))


def accurate_time_step(mesh: StaggeredMesh) -> int:
    """The longest step in s, at most 600 and dividing an hour, that suits the mesh's waves and currents."""
    wave = np.quantile(np.sqrt(GRAVITY * mesh.depth) * mesh.per_length, 0.99)
    error, amplification = splitting_error(mesh, 1.0)
    # A short, deep basin rises and falls almost as one, so there an error of inertia costs the level little.
    allowed = np.clip(_MAX_LEVEL_ERROR / amplification, _MAX_SPLITTING_ERROR, 10 * _MAX_SPLITTING_ERROR)
    splitting = np.sqrt(allowed / max(error, 1e-30))
    limit = min(_MAX_COURANT / wave, splitting, 1 / (_DESIGN_CURRENT * mesh.per_length.max()))
    return next((step for step in _TIME_STEPS if step <= limit), 1)
