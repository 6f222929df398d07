"""Timing and reporting for the benchmarks. Every figure is a ratio of things measured in the same run."""

import resource
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

MISSED = "MISSED"


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time, in seconds, that the work took in this process."""
    times = []
    # One BLAS thread, as on a Dask worker. Others spin while they wait, and that would count as work.
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    return min(times)


def report(name: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    """Print one figure beside its target."""
    verdict = ""
    if at_least is not None:
        verdict = f"  (target at least {at_least:g}: {'met' if value >= at_least else MISSED})"
    if at_most is not None:
        verdict = f"  (target at most {at_most:g}: {'met' if value <= at_most else MISSED})"
    print(f"{name}: {value:.3g}{verdict}", flush=True)


def peak_megabytes() -> float:
    """This process's own peak. On Linux, ru_maxrss would count its parent's at the fork too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1000
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
