"""Outputs that follow from a method's forcing and solution, and so are the same for every method.

To add one, write a function under `@derived` here, and its entry in `core/variables/projection.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from velproj.core.constants import GRAVITY
from velproj.kernels.projection.fields import SOLUTION, Solution, SurfaceForcing
from velproj.settings.projection import ProjectionSettings

_MOMENTUM_TERMS = ("tendency", "advection", "coriolis", "pressure", "friction")


@dataclass(frozen=True)
class SolvedSamples:
    """The samples of a block, as arrays that broadcast with each other."""

    forcing: SurfaceForcing
    solution: Solution

    def result(self, name: str) -> np.ndarray:
        """One of the outputs that SOLUTION names."""
        return self.solution.values[:, :, SOLUTION.index(name)]

    def given(self, name: str, part: int = 0) -> np.ndarray:
        """A field of the forcing. Parts 0 and 1 of a vector are eastward and northward."""
        first, (groups, steps) = self.solution.first, self.solution.values.shape[:2]
        field = getattr(self.forcing, name)[:groups]
        field = field[:, first : first + steps] if field.shape[1] > 1 else field
        return field[:, :, part] if field.ndim == 4 else field


Formula = Callable[[SolvedSamples], Sequence[np.ndarray]]


class Derivation(NamedTuple):
    """A formula that gives an array for each of the names."""

    names: tuple[str, ...]
    formula: Formula
    when: Callable[[ProjectionSettings], bool]

    def packed(self, samples: SolvedSamples) -> np.ndarray:
        """The outputs as the parts of one array, with NaN where a sample has no result."""
        slope = samples.result("slope_x")
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = [np.where(np.isnan(slope), slope, values) for values in self.formula(samples)]
        return np.ascontiguousarray(np.stack(parts, axis=2), slope.dtype)


DERIVATIONS: list[Derivation] = []


def derived(
    *names: str, when: Callable[[ProjectionSettings], bool] = lambda settings: True
) -> Callable[[Formula], Formula]:
    """Declare a function as the formula of these outputs."""

    def declare(formula: Formula) -> Formula:
        DERIVATIONS.append(Derivation(names, formula, when))
        return formula

    return declare


def derivations(settings: ProjectionSettings) -> list[Derivation]:
    """Those that the settings ask for."""
    return [derivation for derivation in DERIVATIONS if derivation.when(settings)]


@derived(
    *(f"momentum_{term}_{axis}" for term in _MOMENTUM_TERMS for axis in "xy"),
    when=lambda settings: settings.momentum_terms,
)
def _momentum_terms(samples: SolvedSamples) -> list[np.ndarray]:
    """The balance at the measurement depth."""
    turned = -samples.given("current", 1), samples.given("current", 0)
    balances = []
    for part, axis in enumerate("xy"):
        tendency, advection = samples.given("tendency", part), samples.given("advection", part)
        coriolis = turned[part] * samples.given("coriolis")
        baroclinic = samples.given("baroclinic", part) * samples.given("measurement_depth")
        pressure = -GRAVITY * samples.result(f"slope_{axis}") - baroclinic
        balances.append((tendency, advection, coriolis, pressure, tendency + advection + coriolis - pressure))
    return [component for term in zip(*balances, strict=True) for component in term]
