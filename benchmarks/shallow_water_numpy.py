"""The shallow-water scheme in plain NumPy over the whole rectangle: a yardstick and a second opinion.

A half step is written for flow along the last axis, and transposed for the other.
"""

import numpy as np

from velproj.analysis.drag.estuary import Estuary
from velproj.core.constants import GRAVITY
from velproj.kernels.drag.model import EstuaryForcing
from velproj.kernels.drag.momentum import CREEP_SPEED, FILM_DEPTH, GRIP_DEPTH


def shift(values: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The value so many rows and columns on. A rim of land makes the wrap harmless."""
    return np.roll(values, (-rows, -columns), (0, 1))


_CORNERS = ((0, 0), (0, 1), (-1, 0), (-1, 1))
_SIDES = ((0, -1), (0, 1), (-1, 0), (1, 0))


class Direction:
    """The faces of one direction, turned so that the flow through them runs along the last axis."""

    def __init__(self, estuary: Estuary, northward: bool) -> None:
        mesh = estuary.mesh
        self.faces = estuary.is_eastward != northward
        cells = mesh.behind[self.faces]
        order = slice(None, None, -1 if northward else 1)
        self.index = (estuary.rows[cells] + 1, estuary.columns[cells] + 1)[order]
        self.shape = (estuary.grid.sizes["lat"] + 2, estuary.grid.sizes["lon"] + 2)[order]
        self.depth, self.width, self.per_length, self.per_breadth, self.rotation = (
            self.spread(values)
            for values in (mesh.depth, mesh.width, mesh.per_length, mesh.per_breadth, mesh.rotation)
        )
        self.is_open = self.width > 0
        self.has_side = [shift(self.is_open, *side) for side in _SIDES]
        self.volume = self.depth * self.width / np.where(self.is_open, self.per_length, 1)
        self.weights: list[np.ndarray] = []

    def spread(self, values: np.ndarray) -> np.ndarray:
        field = np.zeros(self.shape)
        field[self.index] = values[self.faces]
        return field

    def balance(self, level, across, other, drag, stress, push, step, courant):
        along = sum(
            weight * shift(other, *corner) for weight, corner in zip(self.weights, _CORNERS, strict=True)
        )
        speed = np.sqrt(across**2 + along**2 + CREEP_SPEED**2)
        heading = across / speed
        column = self.depth + level + (1 - heading) * (shift(level, 0, 1) - level) / 2
        depth = (column + np.sqrt(column**2 + 4 * FILM_DEPTH**2)) / 2
        behind, ahead, right, left = (
            np.where(has, shift(across, *side), across)
            for has, side in zip(self.has_side, _SIDES, strict=True)
        )
        advected = across * self.per_length / 2 * (heading * (ahead + behind - 2 * across) - (ahead - behind))
        advected += (
            along * self.per_breadth / 2 * (along / speed * (left + right - 2 * across) - (left - right))
        )
        acceleration = advected / (1 + (courant * speed) ** 2) + self.rotation * along + push
        acceleration += stress * depth / (depth**2 + GRIP_DEPTH**2)
        return depth, self.is_open * depth / (depth + step * drag * speed), across + step * acceleration

    def fall(self, level: np.ndarray, step: float) -> np.ndarray:
        return step * GRAVITY * self.per_length * (level - shift(level, 0, 1))


def solve_lines(storage: np.ndarray, coupling: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Thomas's algorithm along the last axis, for all lines at once."""
    diagonal = np.ascontiguousarray((storage + coupling + shift(coupling, 0, -1)).T)
    coupling, level = np.ascontiguousarray(coupling.T), np.ascontiguousarray(volume.T)
    for index in range(1, len(level)):
        ratio = coupling[index - 1] / diagonal[index - 1]
        diagonal[index] -= ratio * coupling[index - 1]
        level[index] += ratio * level[index - 1]
    level[-1] /= diagonal[-1]
    for index in range(len(level) - 2, -1, -1):
        level[index] = (level[index] + coupling[index] * level[index + 1]) / diagonal[index]
    return np.ascontiguousarray(level.T)


def run(estuary: Estuary, start: np.ndarray, forcing: EstuaryForcing) -> np.ndarray:
    """The cells' levels at the end of the forcing."""
    mesh, step = estuary.mesh, estuary.time_step / 2
    courant = step * max(mesh.per_length.max(), mesh.per_breadth.max())
    ways = [Direction(estuary, northward=False), Direction(estuary, northward=True)]
    for way, other in (ways, ways[::-1]):
        volumes = [shift(other.volume.T, *corner) for corner in _CORNERS]
        way.weights = [volume / np.maximum(volume + way.volume, 1e-30) / 2 for volume in volumes]
    cells = (estuary.rows + 1, estuary.columns + 1)
    mouth = tuple(index[mesh.mouth] for index in cells)
    level, storage = np.zeros(ways[0].shape), np.ones(ways[0].shape)
    level[cells], storage[cells] = start[: estuary.area.size], mesh.storage
    velocity = [way.spread(start[estuary.area.size :]) for way in ways]
    drag = [way.spread(forcing.drag) for way in ways]

    def turned(values: np.ndarray, axis: int) -> np.ndarray:
        return np.ascontiguousarray(values.T) if axis else values

    for hour, levels in enumerate(forcing.mouth):
        forces = [
            (drag[axis], way.spread(forcing.stress[hour]), way.spread(forcing.push[hour]))
            for axis, way in enumerate(ways)
        ]
        for half, boundary in enumerate(levels):
            volume = storage * level
            volume[mouth] = storage[mouth] * boundary
            implicit = half % 2
            for axis in (1 - implicit, implicit):
                way, own = ways[axis], turned(level, axis)
                other = turned(velocity[1 - axis], 1)
                depth, retained, driven = way.balance(
                    own, velocity[axis], other, *forces[axis], step, courant
                )
                section = step * way.width * depth
                carried = section * (retained * driven if axis == implicit else velocity[axis])
                volume += turned(shift(carried, 0, -1) - carried, axis)
                if axis == implicit:
                    coupling = section * retained * step * GRAVITY * way.per_length
                    own = solve_lines(turned(storage, axis), coupling, turned(volume, axis))
                    level = turned(own, axis)
                velocity[axis] = retained * (driven + way.fall(own, step))
    return level[cells]
