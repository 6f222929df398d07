"""Runs of whole hours: forward, tangent-linear and adjoint, seen through the levels at the gauges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from velproj.kernels.drag.mesh import StaggeredMesh
from velproj.kernels.drag.momentum import Forces, Stepping
from velproj.kernels.drag.stepping import advance, advance_adjoint, advance_tangent, make_work

# A run whose every half step would take more bytes keeps hourly states, and repeats each hour on demand.
TAPE_BYTES = 150_000_000


class EstuaryForcing(NamedTuple):
    """All that drives a run. Changes and gradients take the same form, and leave `push` unused."""

    drag: np.ndarray  # (F,) c_D
    stress: np.ndarray  # (hours, F) wind stress over water density, m2 s-2
    push: np.ndarray  # (hours, F) acceleration by air pressure, m s-2
    mouth: np.ndarray  # (hours, half steps, M) level at the end of each half step, m

    def during(self, hour: int) -> Forces:
        return Forces(self.drag, self.stress[hour], self.push[hour])


@dataclass(frozen=True)
class Run:
    """A forward run: its state at each hour, (hours + 1, N + F), and perhaps each half step."""

    forcing: EstuaryForcing
    states: np.ndarray
    tape: np.ndarray | None


class Model:
    """The model on one mesh. `gauges` (G, N) interpolates the cells' levels to the gauges."""

    def __init__(
        self, mesh: StaggeredMesh, gauges: sparse.csr_array, time_step: int, advection: bool = True
    ) -> None:
        self.mesh, self.gauges = mesh, gauges
        self.cells, self.faces = mesh.storage.size, mesh.depth.size
        self.halves = 2 * 3600 // time_step
        half_step = time_step / 2
        finest = max(mesh.per_length.max(), mesh.per_breadth.max())
        self.stepping = Stepping(half_step, float(advection), float(half_step * finest))
        self._tape, self._work = np.empty((0, 0)), make_work(mesh)
        gauge = np.repeat(np.arange(gauges.shape[0]), np.diff(gauges.indptr))
        self._weights = gauges.data[:, None] * (gauge[:, None] == np.arange(gauges.shape[0]))

    def at_rest(self, level: float = 0.0) -> np.ndarray:
        return np.concatenate([np.full(self.cells, level), np.zeros(self.faces)])

    def no_forcing(self, hours: int) -> EstuaryForcing:
        stress, mouth = np.zeros((hours, self.faces)), np.zeros((hours, self.halves, self.mesh.mouth.size))
        return EstuaryForcing(np.zeros(self.faces), stress, np.zeros_like(stress), mouth)

    def run(self, start: np.ndarray, forcing: EstuaryForcing, *, taped: bool = False) -> Run:
        """Run from a state. A taped run is quicker to linearise, until the next one takes over its tape."""
        hours = len(forcing.mouth)
        states = np.empty((hours + 1, start.size))
        states[0] = start
        shape = (hours * self.halves + 1, start.size)
        if taped and 8 * shape[0] * shape[1] <= TAPE_BYTES:
            if self._tape.shape != shape:
                self._tape = np.empty(shape)
            self._tape[0] = start
            for hour in range(hours):
                part = self._tape[hour * self.halves : (hour + 1) * self.halves + 1]
                advance(self.mesh, self.stepping, forcing.during(hour), forcing.mouth[hour], part, self._work)
                states[hour + 1] = part[-1]
            return Run(forcing, states, self._tape)
        pair = np.array([start, start])
        for hour in range(hours):
            advance(self.mesh, self.stepping, forcing.during(hour), forcing.mouth[hour], pair, self._work)
            states[hour + 1] = pair[0]
        return Run(forcing, states, None)

    def levels(self, states: np.ndarray) -> np.ndarray:
        """The level at each gauge, (times, G), for states (times, N + F)."""
        return states[:, self.gauges.indices] @ self._weights

    def tangents(self, run: Run, cases: Sequence[EstuaryForcing]) -> np.ndarray:
        """The change of the gauges' levels at each hour's end, (K, hours, G), for K changes of forcing."""
        changes = np.zeros((2, len(cases), self.cells + self.faces))
        hourly = np.empty((len(cases), len(run.forcing.mouth), self.gauges.shape[0]))
        drag, work = np.array([case.drag for case in cases]), make_work(self.mesh, len(cases))
        for hour, states in self._hours(run, range(hourly.shape[1])):
            stress = np.array([case.stress[hour] for case in cases])
            mouth = np.array([case.mouth[hour] for case in cases])
            forces, forces_changes = run.forcing.during(hour), Forces(drag, stress, stress)
            advance_tangent(self.mesh, self.stepping, forces, states, forces_changes, mouth, changes, work)
            hourly[:, hour] = self.levels(changes[0])
        return hourly

    def adjoint(self, run: Run, misfit: np.ndarray) -> EstuaryForcing:
        """The transpose of `tangents`: the gradient, over the forcing, of the sum of misfit times level."""
        gradient = self.no_forcing(len(misfit))
        gradients = np.zeros((2, self.cells + self.faces))
        sources = misfit @ self._weights.T
        for hour, states in self._hours(run, range(len(misfit) - 1, -1, -1)):
            np.add.at(gradients[0], self.gauges.indices, sources[hour])
            forces = run.forcing.during(hour)
            advance_adjoint(
                self.mesh,
                self.stepping,
                forces,
                states,
                gradient.during(hour),
                gradient.mouth[hour],
                gradients,
                self._work,
            )
        return gradient

    def _hours(self, run: Run, hours: range) -> Iterator[tuple[int, np.ndarray]]:
        """Each hour with its state at every half step."""
        if run.tape is not None:
            for hour in hours:
                yield hour, run.tape[hour * self.halves : (hour + 1) * self.halves + 1]
            return
        states = np.empty((self.halves + 1, run.states.shape[1]))
        for hour in hours:
            states[0] = run.states[hour]
            advance(
                self.mesh,
                self.stepping,
                run.forcing.during(hour),
                run.forcing.mouth[hour],
                states,
                self._work,
            )
            yield hour, states
