"""How soon `velproj --help` answers, against importing NumPy."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import report


def wall_time(command):
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


if __name__ == "__main__":
    commands = [Path(sys.executable).with_name("velproj"), "--help"], [sys.executable, "-c", "import numpy"]
    runs = [[wall_time(command) for command in commands] for _ in range(15)]
    help_time, numpy_time = map(statistics.median, zip(*runs, strict=True))
    print(f"--help {1e3 * help_time:.0f} ms, import numpy {1e3 * numpy_time:.0f} ms")
    report("velproj --help against import numpy", help_time / numpy_time, at_most=2)
