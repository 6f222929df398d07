"""Two kinds of water column for synthetic truths. Both solve the linear Ekman equations,

    dw/dt + i f w = -g slope + (nu w')',    nu w'(0) = stress / rho,    w(-H) = 0,    w = u + i v,

for each term exp(i s t) of the slope and the wind stress. The viscosity nu does not change in time. Nothing
here comes from the projection or its closures.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from velproj.core.constants import GRAVITY, VON_KARMAN, WATER_DENSITY

Sigma = float | np.ndarray  # z / H, from -1 at the bed to 0 at the surface, for all cells or for each

SURFACE_ROUGHNESS = 0.5  # m, about half the height of the waves in a moderate wind
_FRICTION_VELOCITY = 0.008  # m s-1
_CALM_FRICTION_VELOCITY = 0.002  # at the surface, where there is no wind at all
_LAYERS = 64
_ITERATIONS = 6


@dataclass(frozen=True)
class ColumnTerms:
    """What drives the columns. Each array but the depth broadcasts to (term, lat, lon)."""

    depth: np.ndarray  # m, on (lat, lon), NaN on land
    rotation: np.ndarray  # f + s, s-1
    slope: np.ndarray
    stress: np.ndarray  # Pa


class UniformColumn:
    """A viscosity that is the same at all depths: the mean of a parabolic profile. With k^2 = i (f + s) / nu,

    w(z) = -g slope [1 - cosh(k z) / cosh(k H)] / (nu k^2)
           + (stress / rho) sinh(k (z + H)) / (nu k cosh(k H)).
    """

    def __init__(self, terms: ColumnTerms) -> None:
        self._terms = terms
        self.mean_viscosity = VON_KARMAN * _FRICTION_VELOCITY * terms.depth / 6

    def viscosity(self, sigma: Sigma) -> np.ndarray:
        return self.mean_viscosity

    def at(self, sigma: Sigma) -> tuple[np.ndarray, np.ndarray]:
        """The current and its shear, on (term, lat, lon)."""
        terms, depth, viscosity = self._terms, self._terms.depth, self.mean_viscosity
        with np.errstate(invalid="ignore"):
            k = np.sqrt(1j * terms.rotation / viscosity)
            by_slope = -GRAVITY * terms.slope / (viscosity * k**2)
            by_wind = terms.stress / (WATER_DENSITY * viscosity * k)
            top, bed, whole = k * depth * sigma, k * depth * (1 + sigma), np.cosh(k * depth)
            current = by_slope + (by_wind * np.sinh(bed) - by_slope * np.cosh(top)) / whole
            return current, k * (by_wind * np.cosh(bed) - by_slope * np.sinh(top)) / whole

    def quadrature(self) -> Iterator[tuple[Sigma, float | np.ndarray]]:
        """The levels and weights of a mean over depth."""
        for point, weight in zip(*np.polynomial.legendre.leggauss(10), strict=True):
            yield (point - 1) / 2, weight / 2


class WallColumn:
    """A viscosity that follows the law of the wall at the bed and at the surface.

        nu = kappa u* a b / (a + b),    a = z + H + bed roughness,    b = surface roughness - z

    The friction velocity u* passes linearly from the bed's to the surface's, so nu is a parabola where the
    two are equal. Each is the constant with which its logarithmic layer dissipates as much, on average, as
    one whose u* follows the stress (Lorentz's linearisation). With t = |stress| / rho,

        u*^2 = <t^3> / <t^2> at the bed, which is given the current above it,
        u* = <t^2> / <t^1.5> at the surface, which is given the stress.

    The means are over `phasors`, which is exp(i s t) on (time, term). The equations are solved by finite
    volumes, evenly spaced in x = ln(a / b). There nu d/dz = kappa u* d/dx, so a logarithmic layer is a
    straight line, however thin it is.
    """

    def __init__(self, terms: ColumnTerms, bed_roughness: np.ndarray, phasors: np.ndarray) -> None:
        self._terms, self.bed_roughness = terms, bed_roughness
        self._span = terms.depth + bed_roughness + SURFACE_ROUGHNESS  # a + b
        self._bed = self._stretched(-1.0)
        self._step = (self._stretched(0.0) - self._bed) / _LAYERS
        self._faces = self._sigma(np.arange(_LAYERS)[:, None, None] + 0.5)

        wind = abs(phasors @ terms.stress.ravel()) / WATER_DENSITY
        self.surface_friction_velocity = (
            float((wind**2).mean() / (wind**1.5).mean()) if wind.any() else _CALM_FRICTION_VELOCITY
        )
        self.bed_friction_velocity = np.full(terms.depth.shape, _FRICTION_VELOCITY)
        with np.errstate(invalid="ignore"):
            # The count is fixed, so that a cell's result does not depend on which others are solved with it.
            for _ in range(_ITERATIONS):
                self._adjust_bed_friction(phasors)
            self._current = self._solve()
        self.mean_viscosity = np.sum(
            [weight * self.viscosity(sigma) for sigma, weight in self.quadrature()], 0
        )

    def viscosity(self, sigma: Sigma) -> np.ndarray:
        return VON_KARMAN * self._friction_velocity(sigma) * self._wall_distance(sigma)

    def at(self, sigma: Sigma) -> tuple[np.ndarray, np.ndarray]:
        """The current and its shear, on (term, lat, lon)."""
        position = np.nan_to_num((self._stretched(sigma) - self._bed) / self._step)

        def current(node: np.ndarray) -> np.ndarray:
            return np.take_along_axis(self._current, node[None, None], 0)[0]

        def stress(face: np.ndarray) -> np.ndarray:
            return self._conductance(self._sigma(face + 0.5)) * (current(face + 1) - current(face))

        node = np.clip(position, 0, _LAYERS - 1).astype(int)
        face = np.clip(position - 0.5, 0, _LAYERS - 2).astype(int)
        past_node, past_face = position - node, position - 0.5 - face
        return (
            (1 - past_node) * current(node) + past_node * current(node + 1),
            ((1 - past_face) * stress(face) + past_face * stress(face + 1)) * (1 / self.viscosity(sigma)),
        )

    def quadrature(self) -> Iterator[tuple[Sigma, float | np.ndarray]]:
        """The levels and weights of a mean over depth. They are Gauss's in x, to resolve the wall layers."""
        for point, weight in zip(*np.polynomial.legendre.leggauss(16), strict=True):
            sigma = self._sigma(_LAYERS * (point + 1) / 2)
            yield sigma, weight / 2 * _LAYERS * self._step * self._wall_distance(sigma) / self._terms.depth

    def _above_bed(self, sigma: Sigma) -> np.ndarray:
        return (1 + sigma) * self._terms.depth + self.bed_roughness

    def _wall_distance(self, sigma: Sigma) -> np.ndarray:
        """a b / (a + b), which is also dz/dx."""
        return self._above_bed(sigma) * (1 - self._above_bed(sigma) / self._span)

    def _stretched(self, sigma: Sigma) -> np.ndarray:
        return np.log(self._above_bed(sigma) / (self._span - self._above_bed(sigma)))

    def _sigma(self, position: float | np.ndarray) -> np.ndarray:
        """The level at a position on the grid, whose nodes count from 0 at the bed."""
        above_bed = self._span / (1 + np.exp(-self._bed - position * self._step))
        return (above_bed - self.bed_roughness) / self._terms.depth - 1

    def _friction_velocity(self, sigma: Sigma) -> np.ndarray:
        return (1 + sigma) * self.surface_friction_velocity - sigma * self.bed_friction_velocity

    def _conductance(self, sigma: Sigma) -> np.ndarray:
        """The stress / rho at a face for a unit difference of current across it."""
        return VON_KARMAN * self._friction_velocity(sigma) / self._step

    def _eliminate(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The tridiagonal elimination, from the surface down. At each node, w = gain * w below + offset."""
        terms = self._terms
        thicknesses = terms.depth * np.diff(self._faces, axis=0, append=0.0)
        inertia, pressure_gradient = 1j * terms.rotation, -GRAVITY * terms.slope
        # The stress / rho on top of a node's layer is `stress - resistance * w`.
        stress, resistance = terms.stress / WATER_DENSITY, np.zeros(1, complex)
        for thickness, below in zip(thicknesses[::-1], self._conductance(self._faces)[::-1], strict=True):
            inverse = 1 / (inertia * thickness + resistance + below)
            gain, offset = below * inverse, (stress + pressure_gradient * thickness) * inverse
            yield gain, offset
            stress, resistance = below * offset, below * (1 - gain)

    def _solve(self) -> np.ndarray:
        """The current on (node, term, lat, lon)."""
        rows = list(self._eliminate())
        current = np.zeros((_LAYERS + 1, *self._terms.slope.shape), complex)
        for node in range(_LAYERS):
            gain, offset = rows.pop()
            current[node + 1] = gain * current[node] + offset
        return current

    def _adjust_bed_friction(self, phasors: np.ndarray) -> None:
        # The bed is at rest, so the last offset is the current of the node above it.
        _, lowest = deque(self._eliminate(), maxlen=1).pop()
        stress = abs(np.tensordot(phasors, self._conductance(self._faces[0]) * lowest, 1))
        squared = stress**2
        wanted = np.sqrt((squared * stress).mean(0) / squared.mean(0))
        # The stress goes as u* to a power from 0 to 1. In all that range this step cuts the error threefold.
        self.bed_friction_velocity *= (wanted / self.bed_friction_velocity) ** (4 / 3)
