"""The records of a few cells, and running the kernel's columns through them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from velproj import closures
from velproj.analysis.projection.turbulent import given, members
from velproj.analysis.projection.turbulent.noise import DAY, Filtered, fill_gaps
from velproj.analysis.projection.turbulent.rows import as_packed
from velproj.core.constants import WATER_DENSITY
from velproj.kernels.projection import turbulent as kernel
from velproj.settings.projection import ProjectionSettings

#: Layers, and the longest time step in s.
SURVEY, FINAL = (10, 1800.0), (16, 900.0)
SPIN_UP = DAY  # a column starts on the mirror image of this much of its record
UNSETTLED = DAY / 2  # the fit leaves out this much at the start, and a gap this long unsettles a column


@dataclass(frozen=True)
class CellRecords:
    """The record of a few cells, on (cell, time), or with one step if it is constant."""

    current: np.ndarray  # as measured
    stated_variance: np.ndarray  # with u and v last
    stress: np.ndarray  # Pa
    advection: np.ndarray
    baroclinic: np.ndarray
    depth: np.ndarray
    measurement_depth: np.ndarray
    coriolis: np.ndarray  # on (cell)
    given: np.ndarray  # packed, from `given.squared_frequencies`
    day: np.ndarray
    step: float
    settings: ProjectionSettings

    def survey(self, current: Filtered) -> np.ndarray:
        """The kernel's results for a coarse column of each guess."""
        guesses = np.broadcast_to(members.GUESSES, (len(self.current), *members.GUESSES.shape))
        return self._march(current, guesses, SURVEY, None)

    def columns(self, current: Filtered, guesses: np.ndarray) -> np.ndarray:
        """The kernel's full results for a fine column of each of these guesses."""
        return self._march(current, guesses, FINAL, np.array(self.settings.sigma or [], float))

    def _march(
        self, current: Filtered, guesses: np.ndarray, resolution: tuple[int, float], sigma: np.ndarray | None
    ) -> np.ndarray:
        layers, longest_step = resolution
        lead = min(round(SPIN_UP / self.step), self.day.size - 1)
        order = np.abs(np.arange(-lead, self.day.size))
        grid, depth = kernel.layer_grid(layers, self.depth.dtype), self.depth.mean(axis=1)
        closure: Any = closures.chosen("turbulent", self.settings.closure)(self.settings)

        def with_lead(rows: np.ndarray) -> np.ndarray:
            return as_packed(rows.take(order, 1) if rows.shape[1] > 1 else rows)

        drive = kernel.Drive(
            current=with_lead(current.value),
            tendency=with_lead(current.rate),
            stress=with_lead(fill_gaps(self.stress) / WATER_DENSITY),
            advection=with_lead(self.advection),
            baroclinic=with_lead(self.baroclinic),
            depth=with_lead(self.depth),
            measurement_depth=with_lead(self.measurement_depth),
            coriolis=as_packed(self.coriolis[:, None]),
            given=given.buoyancy(self.given, as_packed(depth), grid.centre),
            day=self.day[order],
        )
        drive.tendency[:, :lead] *= -1
        timing = kernel.ColumnTiming(
            step=float(self.step),
            substeps=math.ceil(self.step / longest_step),
            relaxation=members.RELAXATION,
            least_surface_roughness=float(closure.least_surface_roughness),
            wind_error=self.settings.wind_error,
            first=lead,
        )
        ensemble = members.ensemble(guesses, depth, grid, closure, self.settings)
        stability = members.stability(closure, self.settings)
        return kernel.march(drive, ensemble, grid, stability, timing, self.day.size, sigma)
