"""Compiled kernels outlive the process, but not the sources that they came from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import velproj

PROBE = """
from velproj.kernels.compiled import kernel
from velproj.core import probed

@kernel
def weight(mass):
    return mass * probed.GRAVITY

@kernel
def twice(mass):
    return 2 * weight(mass)
"""
CALL = "from velproj.kernels.probe import weight; print(weight(1.0), weight.stats.cache_hits.total())"


@pytest.fixture
def package(tmp_path):
    """A copy of the package, with a kernel that takes a constant from core by way of another module."""
    package = tmp_path / "velproj"
    shutil.copytree(Path(velproj.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels/probe.py").write_text(PROBE)
    (package / "core/probed.py").write_text("from .constants import GRAVITY\n")
    return package


def start(package, script=CALL, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], cwd=package.parent, env=environment, **pipes)


def finish(process):
    output, log = process.communicate()
    assert process.returncode == 0, log
    return output.split(), log


def append(path, line):
    path.write_text(f"{path.read_text()}{line}\n")


def test_a_kernel_is_compiled_once_and_anew_only_when_what_it_imports_changes(package):
    together = [start(package), start(package)]
    assert sorted(map(finish, together)) == [(["9.81", "0"], ""), (["9.81", "1"], "")]
    append(package / "core/time_axis.py", "UNUSED = 1")
    assert finish(start(package))[0] == ["9.81", "1"]
    append(package / "core/constants.py", "GRAVITY = 1.62")
    assert finish(start(package))[0] == ["1.62", "0"]


def test_with_no_writable_cache_the_kernels_work_and_say_once_why_they_compile(package):
    # Permissions do not bind root, so a file stands where each folder would be made.
    for folder in [path for path in (package / "kernels").glob("**") if path.is_dir()]:
        (folder / "__pycache__").touch()
    blocked = str(package / "kernels/__pycache__/folder")
    script = "import velproj; velproj.project; from velproj.kernels.probe import twice; print(twice(1.0))"
    output, log = finish(
        start(package, script, NUMBA_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked, HOME=blocked)
    )
    assert output == ["19.62"] and log.count("Set NUMBA_CACHE_DIR") == 1


def test_a_cache_that_can_no_longer_be_written_does_not_stop_a_kernel(package):
    script = f"""
import resource, signal, velproj.kernels.probe
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
{CALL}"""
    pytest.importorskip("resource")
    output, log = finish(start(package, script))
    assert output == ["9.81", "0"] and "Set NUMBA_CACHE_DIR" in log
