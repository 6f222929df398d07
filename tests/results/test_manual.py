import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import velproj
from tests.conventions import as_stored, cf_errors
from tests.optional import needs
from velproj.demo.runner import run_demo

ROOT = Path(__file__).resolve().parents[2]
GROUPS = [
    *("radar", "wind", "projection", "tides", "eof", "gauges", "drag", "profiles"),
    *("climatology/projection", "climatology/drag", "climatology/profiles"),
]


def test_the_demo_scores_every_job_and_warns_of_nothing(readme_run):
    result = readme_run[1]["velproj demo"]
    table = result.stdout.split("known truth")[1]
    assert {"radar", "tides", "drag", "profiles"} <= {line.split()[0] for line in table.splitlines() if line}
    assert " nan" not in table and "arning" not in result.stderr


def test_the_demo_leaves_other_folders_alone(tmp_path):
    (tmp_path / "config.toml").write_text("mine")
    with pytest.raises(velproj.ConfigError, match="holds other files"):
        run_demo(tmp_path)
    assert (tmp_path / "config.toml").read_text() == "mine"


def test_a_second_run_of_every_job_finds_nothing_to_do(demo, client):
    assert velproj.run(demo / "config.toml", client=client).done == 0


def test_the_python_of_the_readme(readme_run, monkeypatch):
    monkeypatch.chdir(readme_run[0])
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL):
        exec(block, names)
    assert np.isfinite(names["february"]).any()


def test_the_example_that_needs_only_xarray(store):
    example = str(ROOT / "examples" / "read_with_xarray.py")
    script = f"import runpy, sys; sys.modules['velproj'] = None; runpy.run_path({example!r})"
    output = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script, store], text=True
    )
    assert re.search(r"by month, W/m2: \{1: 0\.\d+, 2: ", output) and "eddy_viscosity" in output


def test_the_example_on_a_cluster_of_your_own(demo, client):
    files = [
        demo / "radar" / name for name in ("totals/2021/*011?.nc", "wind/synthh2021.txt", "bathymetry.nc")
    ]
    command = [sys.executable, ROOT / "examples" / "own_cluster.py", *files, client.scheduler.address]
    viscosity = float(re.search(r"viscosity +(\S+)", subprocess.check_output(command, text=True))[1])
    assert 0.002 < viscosity < 0.05


@pytest.mark.parametrize("group", GROUPS)
def test_each_group_passes_the_cf_checker(store, group, tmp_path):
    needs("compliance_checker")
    ds = as_stored(store, group)
    # The checker takes minutes over hundreds of variables, so of those that differ only in name, one stands
    # for all.
    kinds = {
        repr((item.dims, item.dtype, item.attrs | {"long_name": "long_name" in item.attrs})): name
        for name, item in ds.data_vars.items()
    }
    named = " ".join(item.attrs.get("coordinates", "") for item in ds.data_vars.values()).split()
    assert cf_errors(ds[list({*kinds.values(), *named})], tmp_path / "group.nc") == []


def test_the_generated_pages_are_current():
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()
    stale = [
        name for name, text in pages.items() if (ROOT / "docs" / name).read_text(encoding="utf-8") != text
    ]
    assert stale == [], "run: make docs"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = list((ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *pages]:
        targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
        assert [target for target in targets if not (page.parent / target).exists()] == [], page
    assert [page.name for page in pages if f"docs/{page.name}" not in (ROOT / "README.md").read_text()] == []


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(command, check=True, capture_output=True)
    packed = {
        name
        for name in zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
        if name.startswith("velproj/")
    }
    files = (
        path for path in (ROOT / "velproj").rglob("*") if path.is_file() and "__pycache__" not in path.parts
    )
    assert packed == {path.relative_to(ROOT).as_posix() for path in files}
