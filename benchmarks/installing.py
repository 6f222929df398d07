"""Install a wheel, and the checkout's last commit by its git URL, each into a new environment, and run the
demo.

This one fetches the dependencies, and compiles the kernels twice: it takes about ten minutes.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import report

ROOT = Path(__file__).resolve().parents[1]


def timed(*command, folder):
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def install_and_run(name, requirement):
    with tempfile.TemporaryDirectory() as folder:
        programs = Path(folder) / "environment" / "bin"
        timed(sys.executable, "-m", "venv", programs.parent, folder=folder)
        timed(programs / "pip", "install", "--quiet", requirement, folder=folder)
        report(f"{name}: first demo, seconds", timed(programs / "velproj", "demo", "first", folder=folder))
        assert (Path(folder) / "first" / "report.html").stat().st_size > 500_000


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as wheels:
        timed(sys.executable, "-m", "build", "--wheel", "--outdir", wheels, folder=ROOT)
        install_and_run("wheel", next(Path(wheels).glob("*.whl")))
    install_and_run("git URL", f"git+{ROOT.as_uri()}")
