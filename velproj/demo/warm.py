"""Compile the kernels into Numba's cache by running the demo: `python -m velproj.demo.warm`."""

import sys
import tempfile
from pathlib import Path

import tomli_w

from velproj.demo.parts import merged
from velproj.demo.runner import run_demo
from velproj.jobs.run import run
from velproj.settings.loading import read_toml


def warm(folder: Path) -> bool:
    """Run the demo, and two of its days by the methods that it leaves out. True if nothing failed."""
    demo = run_demo(folder)
    failed = demo.summary.failed
    for method in ("modal", "column"):
        changes = {"output": {"url": f"{method}.zarr"}, "projection": {"method": method}}
        path = folder / f"{method}.toml"
        path.write_text(tomli_w.dumps(merged(read_toml(str(demo.config)), changes)), encoding="utf-8")
        failed += run(path, only="radar", end="2021-01-03", workers=1).failed
    return not failed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if warm(Path(scratch)) else 1)
