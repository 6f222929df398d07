"""What a release offered keeps working. Additions pass; removals and changed defaults do not."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.interface.surface import ROOT, arguments, broken

RELEASES = {path.stem: path for path in sorted((Path(__file__).parent / "releases").glob("*.json"))}


def test_all_that_each_release_offered_is_still_there(tmp_path):
    # In a process of its own, since importing Prefect takes over the logging.
    command, environment = [sys.executable, "-m", "tests.interface.surface"], {"PREFECT_HOME": str(tmp_path)}
    today = json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | environment))
    assert "0.1.0" in RELEASES
    for version, path in RELEASES.items():
        assert broken(json.loads(path.read_text()), today) == [], f"release {version}"


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda a, b=1, new=0, *, c=2, other=0: 0, None),
        (lambda a=0, b=1.0, c=2: 0, None),
        (lambda a, b=3, *, c=2: 0, "f b default: was 1, and is 3"),
        (lambda a, b=1: 0, "f c by name: is gone"),
        (lambda a, *, b=1, c=2: 0, "f b position: is gone"),
        (lambda a, new=0, b=1, *, c=2: 0, "f b position: was 1, and is 2"),
        (lambda a, b=1, *, c=2, new: 0, "f requires: was ['a'], and is ['a', 'new']"),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_a_fault(later, fault):
    faults = broken(dict(arguments("f", lambda a, b=1, *, c=2: 0)), dict(arguments("f", later)))
    assert faults[:1] == ([fault] if fault else [])
