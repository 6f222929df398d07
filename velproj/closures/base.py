"""What each projection method asks of its closure. The settings import this, so it needs only NumPy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from velproj.core.constants import WATER_DENSITY


class ClosureSettings(Protocol):
    """The keys of [projection] that a closure may read."""

    @property
    def flow_factor(self) -> float: ...
    @property
    def wind_factor(self) -> float: ...
    @property
    def frequency(self) -> str: ...


@dataclass(frozen=True)
class Closure:
    """A rule for the eddy viscosity nu."""

    name: ClassVar[str]
    method: ClassVar[str]
    #: The terms that have a NAME_factor in the settings, for `closure_sensitivity` to vary.
    factors: ClassVar[tuple[str, ...]] = ("flow", "wind")

    settings: ClosureSettings

    def divides_by_coriolis(self) -> bool:
        """Whether samples near the equator must be left out."""
        return False


class LocalConditions(NamedTuple):
    """What is known of many samples before their profiles are. The arrays broadcast with each other."""

    depth: np.ndarray  # H, m
    coriolis: np.ndarray  # f, s-1
    stress_x: np.ndarray  # Pa
    stress_y: np.ndarray

    @property
    def friction_velocity(self) -> np.ndarray:
        """The wind's u*, m s-1."""
        return np.sqrt(np.hypot(self.stress_x, self.stress_y) / WATER_DENSITY)


class ViscosityTerms(NamedTuple):
    """nu = flow <|w|^power> + given + wind_layer 0.4 u* L, in m2 s-1, where < > is the depth mean."""

    flow: np.ndarray | float = 0.0
    power: int = 0  # 1 or 2, or 0 where there is no flow term
    given: np.ndarray | float = 0.0
    stress_exponent: float = 0.0  # the power of the wind stress in `given`, which carries the wind's error
    wind_layer: float = 0.0  # Marmorino et al. 2004, Eqs. 11 and 12. It divides by f


class ModalClosure(Closure, ABC):
    """A viscosity that is uniform in depth. It may depend on the profile, and the method then finds both."""

    method = "modal"

    @abstractmethod
    def terms(self, local: LocalConditions) -> ViscosityTerms:
        """The coefficients of nu, each a number or an array made from the conditions."""


class ColumnClosure(Closure, ABC):
    """nu = u l / (1 + damping Ri_f) + background, with l = (depth below the surface + roughness) taper.

    u^2 runs in a straight line from the square of `wave_enhancement` u* at the surface to that of the bed's
    friction velocity. A `fraction` of the depth is 0 at the surface and 1 at the bed.
    """

    method = "column"
    surface_roughness: ClassVar[float]  # m
    wave_enhancement: ClassVar[float]
    damping: ClassVar[float]

    @abstractmethod
    def taper(self, fraction: np.ndarray) -> np.ndarray:
        """The mixing length over the distance from the surface."""

    @abstractmethod
    def background(self, fraction: np.ndarray) -> np.ndarray | float:
        """The viscosity that remains in still water, m2 s-1."""


class TurbulentClosure(Closure, ABC):
    """nu = 0.09 k^2 / epsilon / (1 + viscosity_damping S) + least_viscosity, where S = (N k / epsilon)^2.

    How much the waves mix differs between the members of the ensemble. A pair gives a value with no waves
    and with the most. `breaking` and `langmuir` are the most.
    """

    method = "turbulent"
    viscosity_damping: ClassVar[float]
    diffusivity_damping: ClassVar[float]  # the same for buoyancy
    length_limit: ClassVar[float]  # eddies are no larger than this times sqrt(k) / N
    buoyancy_source: ClassVar[float]  # the share of the work against buoyancy that is a source of epsilon
    least_viscosity: ClassVar[tuple[float, float]]  # m2 s-1
    least_diffusivity: ClassVar[float]  # as a share of the least viscosity
    charnock: ClassVar[tuple[float, float]]  # the surface's roughness over u*^2 / g
    least_surface_roughness: ClassVar[float]  # m
    breaking: ClassVar[float]  # the flux of k at the surface, over u*^3
    langmuir: ClassVar[float]  # the source of k from Langmuir cells, over u*^3 / H
    langmuir_depth: ClassVar[float]  # over which that source falls by a factor e, m
