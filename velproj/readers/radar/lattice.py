"""The grid that a list of points implies.

CODAR and its kin list only the points that have a vector, so no two files need share an extent. The
lattice is either regular in degrees, or a smooth map from indices to the plane around a centre.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyproj
from scipy.spatial import KDTree

from velproj.core.geometry import wrap_longitude
from velproj.readers.positions import continuous_longitude

ON_LATTICE = 0.15  # cells: how far a point may lie from its node
_EARTH = pyproj.Geod(ellps="WGS84")
_METRES_PER_DEGREE = 111_200.0
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))


class StatedGrid(NamedTuple):
    """A header's word on the grid. It is used only if the points bear it out."""

    lon: float
    lat: float
    spacing: float  # m
    orientation: float  # of the y axis, in degrees clockwise from north


@dataclass(frozen=True)
class Lattice:
    """Positions as polynomials in column and row.

    With a centre (lon, lat) they give metres east and north in its azimuthal equidistant projection.
    Without one they are linear and give longitude and latitude.
    """

    centre: tuple[float, ...] | None
    east: tuple[float, ...]
    north: tuple[float, ...]

    @property
    def cell_size(self) -> float:
        """The distance between rows, in m."""
        return abs(complex(self.east[2], self.north[2])) * (1 if self.centre else _METRES_PER_DEGREE)

    def positions(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of the nodes."""
        east, north = self._plane(np.stack(np.broadcast_arrays(column, row), axis=-1).astype(float))
        if not self.centre:
            return north, east
        bearing, distance = np.rad2deg(np.arctan2(east, north)).ravel(), np.hypot(east, north).ravel()
        from_lon, from_lat = ([value] * east.size for value in self.centre)
        ends = _EARTH.fwd(from_lon, from_lat, bearing.tolist(), distance.tolist())
        lon, lat = (np.reshape(values, east.shape) for values in ends[:2])
        return lat, self.centre[0] + wrap_longitude(lon - self.centre[0])

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row and column of the nearest node, and whether the point lies on it."""
        if self.centre:
            target = _project(self.centre, lat, lon)
        else:
            target = np.column_stack([self.east[0] + wrap_longitude(lon - self.east[0]), lat])
        inverse = np.linalg.inv([self.east[1:3], self.north[1:3]]).T
        index = np.zeros_like(target)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(1 if len(self.east) == 3 else 8):
                index += (target - np.column_stack(self._plane(index))) @ inverse
        index = np.where(np.abs(index) < 1e7, index, 0.5)
        node = np.rint(index)
        return node[:, 1].astype(int), node[:, 0].astype(int), np.abs(index - node).max(axis=1) < ON_LATTICE

    def _plane(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = _terms(index, len(self.east))
        return terms @ self.east, terms @ self.north


def find_lattice(lat: np.ndarray, lon: np.ndarray, stated: StatedGrid | None = None) -> Lattice | None:
    """The lattice on which all these distinct points lie, or None if they show none."""
    lon = continuous_longitude(lon)
    return _as_stated(lat, lon, stated) or _in_degrees(lat, lon) or _in_plane(lat, lon)


def _terms(index: np.ndarray, count: int) -> np.ndarray:
    return np.stack(
        [index[..., 0] ** across * index[..., 1] ** up for across, up in _POWERS[:count]], axis=-1
    )


def _project(centre: tuple[float, ...], lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    # Lists, because pyproj takes an array of one item for a number.
    from_lon, from_lat = ([value] * len(lat) for value in centre)
    bearing, _, distance = map(np.array, _EARTH.inv(from_lon, from_lat, lon.tolist(), lat.tolist()))
    return distance[:, None] * np.column_stack([np.sin(np.deg2rad(bearing)), np.cos(np.deg2rad(bearing))])


def _as_stated(lat: np.ndarray, lon: np.ndarray, stated: StatedGrid | None) -> Lattice | None:
    if stated is None or not stated.spacing > 0 or not abs(stated.lat) <= 90:
        return None
    turn = np.deg2rad((stated.orientation + 45) % 90 - 45)
    along, across = float(stated.spacing * np.cos(turn)), float(stated.spacing * np.sin(turn))
    lattice = Lattice((stated.lon, stated.lat), (0.0, along, across), (0.0, -across, along))
    index = _project((stated.lon, stated.lat), lat, lon) @ np.array([[along, across], [-across, along]])
    index /= stated.spacing**2
    return lattice if np.abs(index - np.rint(index)).max() * stated.spacing < 3 else None


def _in_degrees(lat: np.ndarray, lon: np.ndarray) -> Lattice | None:
    rows, columns = regular_axis(lat), regular_axis(lon)
    if rows is None or columns is None:
        return None
    lattice = Lattice(None, (columns[0], columns[1], 0.0), (rows[0], 0.0, rows[1]))
    row, column, on_node = lattice.locate(lat, lon)
    nodes = np.column_stack([row, column])
    # Any rounded positions lie on some very fine lattice; on the true one, points have neighbours.
    neighbourly = np.median(KDTree(nodes).query(nodes, 2)[0][:, 1]) < 3
    return lattice if on_node.all() and neighbourly else None


def regular_axis(values: np.ndarray) -> tuple[float, float] | None:
    """The first value and the step, if the values are a regular axis with some left out."""
    levels = np.unique(values)
    levels = levels[np.diff(levels, prepend=-np.inf) > 2e-5]
    if len(levels) < 2:
        return None
    gaps = np.diff(levels)
    index = np.r_[0, np.cumsum(np.rint(gaps / gaps[gaps < 1.4 * gaps.min()].mean()))]
    step, first = np.polyfit(index, levels, 1)
    if np.abs(first + step * index - levels).max() > 0.06 * step:
        return None
    return round(float(first), 9), round(float(step), 12)


def _in_plane(lat: np.ndarray, lon: np.ndarray) -> Lattice | None:
    if len(lat) < 4:
        return None
    middle = np.argmin(np.hypot(lat - np.median(lat), lon - np.median(lon)))
    centre = (float(lon[middle]), float(lat[middle]))
    plane = _project(centre, lat, lon)
    basis = _basis(plane)
    if basis is None:
        return None
    lattice = Lattice(centre, (0.0, *basis[0].tolist()), (0.0, *basis[1].tolist()))
    distance = np.hypot(*plane.T)
    reach = 8 * lattice.cell_size
    while True:  # outward in rings, so that a slight bend never adds up to a whole cell
        near = distance <= reach
        row, column, _ = lattice.locate(lat[near], lon[near])
        lattice = _fitted(centre, np.column_stack([column, row]).astype(float), plane[near]) or lattice
        if near.all():
            break
        reach *= 2.5
    row, column, on_node = lattice.locate(lat, lon)
    distinct = len(np.unique(row + 1j * column)) == len(lat)
    return lattice if on_node.all() and distinct else None


def _basis(plane: np.ndarray) -> np.ndarray | None:
    """The steps from one column and from one row to the next, as the columns of a matrix."""
    distance, neighbour = KDTree(plane).query(plane, min(9, len(plane)))
    shortest = np.percentile(distance[:, 1], 25)
    if not shortest > 1:
        return None
    steps = ((plane[neighbour[:, 1:]] - plane[:, None]) @ [1, 1j]).ravel()
    turn = np.exp(1j * np.angle(np.sum(steps[np.abs(steps) < 1.1 * shortest] ** 4)) / 4)
    steps = steps / turn
    sizes = []
    for along, across in ((steps.real, steps.imag), (steps.imag, steps.real)):
        lengths = np.abs(along[(np.abs(across) < 0.2 * shortest) & (np.abs(along) > 0.5 * shortest)])
        if not lengths.size:
            return None
        sizes.append(np.median(lengths[lengths < 1.4 * lengths.min()]))
    return np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) * sizes


def _fitted(centre: tuple[float, float], index: np.ndarray, plane: np.ndarray) -> Lattice | None:
    """The polynomial of least degree that a higher one does not clearly beat."""
    best, best_misfit = None, np.inf
    for count in (3, 6, 10):
        if count > 3 and len(index) < 4 * count:
            break
        terms = _terms(index, count)
        coefficients, _, rank, _ = np.linalg.lstsq(terms, plane)
        misfit = np.sqrt(np.mean((terms @ coefficients - plane) ** 2))
        if rank == count and misfit < best_misfit / 2 - 1e-3 and abs(np.linalg.det(coefficients[1:3])) > 1:
            east, north = (tuple(float(f"{value:.10g}") for value in part) for part in coefficients.T)
            best, best_misfit = Lattice(centre, east, north), misfit
    return best
