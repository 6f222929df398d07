"""The modal and column methods on exact solutions, and the column method's settings and restarts.

The moorings are read from ../shared/data, and that part is passed over where they are absent.
"""

import itertools

import numpy as np

from benchmarks.harness import report
from tests.projection import reference, truth
from tests.projection.reference import M2, vector
from velproj.analysis.projection import project


def on_moorings():
    for name, options in [
        ("liverpool-bay", {"buoyancy_frequency": 0.01}),
        ("bornholm", {"mixed_layer_depth": 20}),
        ("vida", {"mixed_layer_depth": 10}),
    ]:
        mooring = truth.Mooring(name)
        for own in ({}, options):
            report(f"{name} with {own}, cm/s", 100 * mooring.error(mooring.project("column", **own)))
    for name in (*truth.MOORINGS_CHOSEN_ON, *truth.MOORINGS_LEFT_OUT):
        windows, unbroken = (truth.Mooring(name).project("column", spin_up_hours=own) for own in (12, 100000))
        slope, mean = (
            abs(vector(windows, part) - vector(unbroken, part)).max() for part in ("slope", "mean_{}")
        )
        size = np.sqrt(np.mean(abs(vector(unbroken, "slope")) ** 2))
        print(f"{name}: restarts move slope by {slope / size:.2%} of its rms, mean by {100 * mean:.2f} cm/s")


def on_exact_solutions():
    f, slope, t = reference.coriolis(37), 2e-6 - 1e-6j, reference.hours(72)[1]
    for depth, (name, frequencies) in itertools.product(
        (10, 30, 60), {"steady": [0], "M2": [M2, -M2]}.items()
    ):
        worst = {"modal": 0, "column": 0}
        for method, frequency, stress in itertools.product(worst, frequencies, (0, 0.1 + 0.05j)):
            phase = np.exp(1j * frequency * t)
            w = reference.ekman(0, depth, f, 0.01, slope, stress, frequency) * phase
            options = {"bed": "no_slip"} if method == "column" else {}
            result = project(
                reference.dataset(w, stress * phase, depth=depth, dtype="f4"),
                method,
                eddy_viscosity=0.01,
                **options,
            )
            worst[method] = max(
                worst[method], 100 * abs(vector(result, "slope") / (slope * phase) - 1)[12:].max()
            )
        report(f"{name} flow at {depth} m, modal slope error, %", worst["modal"])
        report(f"{name} flow at {depth} m, column slope error, %", worst["column"], at_most=3)


if __name__ == "__main__":
    if truth.DATA.is_dir():
        on_moorings()
    on_exact_solutions()
