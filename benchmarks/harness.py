"""Timing and reporting for the benchmarks. Every figure is a ratio of things measured in the same run."""

import time
from collections.abc import Callable


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time, in seconds, that the work took in this process."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(name: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    """Print one figure beside its target."""
    verdict = ""
    if at_least is not None:
        verdict = f"  (target at least {at_least:g}: {'met' if value >= at_least else 'MISSED'})"
    if at_most is not None:
        verdict = f"  (target at most {at_most:g}: {'met' if value <= at_most else 'MISSED'})"
    print(f"{name}: {value:.3g}{verdict}", flush=True)
