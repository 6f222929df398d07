"""The modal kernel against a batched NumPy solve of the papers' 5 x 5 system, and a whole block's cost."""

from functools import partial

import numpy as np

from benchmarks.harness import best_time, report
from tests.projection import reference
from velproj.analysis.projection import halo_steps, project_with
from velproj.analysis.projection.methods import run_modal
from velproj.kernels.lanes import LANES
from velproj.kernels.projection import fields, modal
from velproj.settings.projection import ProjectionSettings

GROUPS, STEPS = 1024 // LANES, 168


def packed(*parts: np.ndarray) -> np.ndarray:
    stacked = np.stack([part.reshape(GROUPS, STEPS, LANES) for part in parts], axis=2).astype(np.float32)
    return stacked if len(parts) > 1 else stacked[:, :, 0]


def kernel_against_numpy() -> None:
    count = GROUPS * STEPS * LANES
    w, rate, stress, stress_rate, speed, depth, lat = reference.random_samples(count)
    f, zero = reference.coriolis(lat), np.zeros(count)
    forcing = fields.SurfaceForcing(
        packed(w.real, w.imag),
        packed(rate.real, rate.imag),
        packed(zero, zero),
        packed(stress.real, stress.imag, speed),
        packed(stress_rate.real, stress_rate.imag),
        packed(zero, zero),
        *(packed(value) for value in (depth, zero, f)),
        packed(zero + 1e-3, zero + 1e-3),
        packed(zero + 1e-10, zero + 1e-10),
    )
    parts = (len(fields.SOLUTION), 1, 2, 0)
    solution = fields.Solution(0, *(np.zeros((GROUPS, STEPS, size, LANES), np.float32) for size in parts))
    settings = ProjectionSettings(wind_error=1.5)
    compiled = partial(run_modal, forcing, settings, modal.Offsets(), np.empty(0), solution)

    # The same quadrature on the Chebyshev interval, so that only the solvers differ.
    heights, weights = modal.SPEED_RULE
    given = (w, rate + 1j * f * w, stress / reference.RHO, stress_rate / reference.RHO, speed, depth, f)
    batched = partial(reference.iterate, *given, (2 * heights - 1, weights / heights))

    compiled()
    difference = np.abs(solution.values[:, :, fields.VISCOSITY].ravel() / batched() - 1)
    kernel_time, numpy_time = best_time(compiled, 5), best_time(batched, 2)
    report("kernel, with errors and energy terms, million samples a second", count / kernel_time / 1e6)
    report(
        "kernel's speed over batched NumPy's (which finds nu alone)", numpy_time / kernel_time, at_least=30
    )
    report("largest relative difference in nu", difference.max(), at_most=1e-4)


def whole_blocks() -> None:
    """A week of 4,000 shallow cells with a tenth of the samples missing: filter, gradients and all."""
    times = {}
    for method in ("modal", "column"):
        settings = ProjectionSettings(method=method, max_depth=60)
        halo = halo_steps(settings, 3600)
        block = reference.radar(STEPS + 2 * halo, (50, 80))
        work = partial(project_with, block, settings, keep=slice(halo, -halo))
        work()
        times[method] = best_time(work)
        report(f"{method} block, ns a sample", times[method] / (STEPS * 4000) * 1e9)
    report("column over modal, the projection alone", times["column"] / times["modal"])


if __name__ == "__main__":
    kernel_against_numpy()
    whole_blocks()
