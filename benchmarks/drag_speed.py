"""Speed of the model and its gradient on the Chesapeake grid, and a worker's memory."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import shallow_water_numpy
from benchmarks.chesapeake import GRID, MESH, fitted, november_1983
from benchmarks.harness import best_time, peak_megabytes, report
from velproj.analysis.drag import build_estuary
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.verify import trial_problem
from velproj.engine.cluster import connect
from velproj.settings.drag import DragSettings


def speed() -> None:
    estuary = Estuary(build_estuary(MESH, **GRID), DragSettings(estimate=["drag", "wind", "boundary"]))
    problem, controls = trial_problem(estuary)
    forcing, random = problem.day.forcing(controls), np.random.default_rng(0)

    def forward() -> np.ndarray:
        return problem.model.run(problem.start, forcing).states[-1, : problem.model.cells]

    def cost_and_gradient() -> None:
        fresh = controls + 1e-6 * random.normal(size=controls.size)  # so that no run is reused
        problem.cost(fresh), problem.gradient(fresh)

    def plain() -> np.ndarray:
        return shallow_water_numpy.run(estuary, problem.start, forcing)

    cost_and_gradient()
    report("wet cells", estuary.area.size)
    report("largest difference from NumPy's levels, m", np.abs(forward() - plain()).max(), at_most=1e-9)
    # In turns, so that a busy spell of the machine falls on all three alike.
    rounds = np.array(
        [[best_time(work, 1) for work in (forward, cost_and_gradient, plain)] for _ in range(7)]
    )
    report("forward day, ms", 1000 * np.median(rounds[:, 0]))
    report("forward day, times faster than NumPy", np.median(rounds[:, 2] / rounds[:, 0]), at_least=10)
    report("cost and gradient, in forward days", np.median(rounds[:, 1] / rounds[:, 0]), at_most=4)


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder, connect(workers=2) as client:
        for days, estimate in ((10, ["drag", "wind", "boundary"]), (60, ["drag"])):
            period = {"start": np.datetime64("1983-11-09"), "end": np.datetime64("1983-11-09") + days}
            result = fitted(
                november_1983(period=period, drag={"estimate": estimate}),
                Path(folder) / f"{days}.zarr",
                client,
            )
            name = f"{days} days fitting {', '.join(estimate)}"
            report(
                f"{name}: median iterations",
                float(result["iterations"].median()),
                at_most=100 if days == 10 else 10,
            )
            report(
                f"{name}: a worker's peak memory so far, MB",
                max(client.run(peak_megabytes).values()),
                at_most=1000,
            )


if __name__ == "__main__":
    speed()
    memory()
