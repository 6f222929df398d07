"""The turbulent method's speed on the 60 GOTM columns, against a plain scalar Numba version of it.

That version is ../shared/prototypes/turbulent_column.py. The benchmark is passed over where it is absent.
"""

import runpy

import numpy as np

from benchmarks.harness import best_time, report
from tests.projection import reference, truth
from velproj import project
from velproj.analysis.projection.turbulent import records

PROTOTYPE = truth.DATA.parent / "prototypes" / "turbulent_column.py"
SAMPLED = range(0, 60, 6)  # the prototype takes one column at a time, so a few show its speed


def main():
    prototype, given = runpy.run_path(str(PROTOTYPE)), truth.measured()
    current, stress = reference.vector(given, "{}"), reference.vector(given, "stress")

    def scalar(frequencies):
        for at in SAMPLED:
            depth, f = np.full(len(current), float(given.depth[at])), reference.coriolis(float(given.lat[at]))
            for frequency in frequencies:
                series = current[:, at].astype(complex), stress[:, at].astype(complex)
                prototype["project"](*series, depth, f, 1.0, 3600.0, np.array([-0.5]), frequency)

    scalar([0.0])
    one_run = best_time(lambda: scalar([0.01])) * 60 / len(SAMPLED)
    whole = best_time(lambda: project(given, "turbulent", measurement_depth=1.0, sigma=[-0.5]))
    report("microseconds a sample: filter, 27 columns and errors", 1e6 * whole / given.u.size)
    report(
        "the whole method against the prototype's 8 columns",
        len(prototype["CANDIDATES"]) * one_run / whole,
        at_least=8,
    )

    # The prototype's own 24 layers and steps of 300 s, so that only the code differs.
    calls, march, records.FINAL = [], records.kernel.march, (24, 300.0)
    records.kernel.march = lambda *arguments: calls.append(arguments) or march(*arguments)
    project(given, "turbulent", measurement_depth=1.0, sigma=[-0.5])
    members = calls[-1][1].charnock.shape[1]
    report(
        "one column of the same layers and steps",
        one_run * members / best_time(lambda: march(*calls[-1])),
        at_least=8,
    )


if __name__ == "__main__":
    if PROTOTYPE.exists():
        main()
    else:
        print(f"Passed over: {PROTOTYPE} is absent.")
