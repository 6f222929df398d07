"""Compile the kernels into Numba's cache by running the demo once: `python -m velproj.demo.warm`."""

import sys
import tempfile
from pathlib import Path

from velproj.demo.runner import run_demo

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(1 if run_demo(Path(folder)).summary.failed else 0)
