import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def readme_run(tmp_path_factory):
    """Run the README's `velproj` commands in order in an empty folder. The first is the demo."""
    folder = tmp_path_factory.mktemp("readme")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    commands = [line for block in blocks for line in block.splitlines() if line.startswith("velproj ")]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    results = {}
    for command in commands:
        result = subprocess.run(
            command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
        results[command.split("#")[0].strip()] = result
    return folder, results


@pytest.fixture(scope="session")
def demo(readme_run):
    return readme_run[0] / "velproj-demo"


@pytest.fixture(scope="session")
def store(demo):
    return str(demo / "results.zarr")
