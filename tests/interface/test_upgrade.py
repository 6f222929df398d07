"""Compiled kernels outlive the process, but not the sources that they came from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import velproj

PROBE = """
from velproj.kernels.compiled import kernel
from velproj.core.constants import GRAVITY

@kernel
def weight(mass):
    return mass * GRAVITY
"""
CALL = "from velproj.kernels.probe import weight; print(weight(1.0), weight.stats.cache_hits.total())"


def test_a_change_in_another_file_compiles_a_kernel_anew(tmp_path):
    package = tmp_path / "velproj"
    shutil.copytree(Path(velproj.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels/probe.py").write_text(PROBE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def value_and_hits():
        command = [sys.executable, "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [value_and_hits(), value_and_hits()] == [["9.81", "0"], ["9.81", "1"]]
    with (package / "core/constants.py").open("a") as constants:
        constants.write("GRAVITY = 1.62\n")
    assert value_and_hits() == ["1.62", "0"]
