"""What pyproject.toml declares is what the code imports."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
EXTRAS = {
    extra: [Requirement(line) for line in lines]
    for extra, lines in PROJECT["optional-dependencies"].items()
    if extra != "dev"
}
# Each of these is pinned by the package that it is a part of.
PART_OF = {"distributed": "dask", "llvmlite": "numba", "pydantic-core": "pydantic"}
LOADED_BY_OTHERS = {
    "aiohttp": "fsspec, for HTTP",
    "bokeh": "Dask, for its dashboard",
    "h5netcdf": "xarray, as an engine",
    "s3fs": "fsspec, for S3",
    "tzdata": "zoneinfo, where the system has no time zones",
}


def names(requirements):
    return {canonicalize_name(requirement.name) for requirement in requirements}


@pytest.fixture(scope="module")
def imported():
    """The distributions that each folder imports."""
    providers, found = packages_distributions(), {}
    for folder in ("velproj", "flows", "infra", "examples"):
        modules = set()
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    modules |= {alias.name.partition(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    modules.add(node.module.partition(".")[0])
        outside = modules - sys.stdlib_module_names - {"velproj", "flows", "infra"}
        distributions = {canonicalize_name(providers.get(module, [module])[0]) for module in outside}
        found[folder] = {PART_OF.get(name, name) for name in distributions}
    return found


def test_all_that_is_imported_is_declared(imported):
    optional = set().union(*(names(EXTRAS[extra]) for extra in EXTRAS if extra != "flows"))
    assert (imported["velproj"] | imported["examples"]) - names(REQUIRED) - optional == set()
    assert (imported["flows"] | imported["infra"]) - names(REQUIRED + EXTRAS["flows"]) == set()


def test_all_that_is_declared_is_used(imported):
    declared = names(REQUIRED).union(*map(names, EXTRAS.values()))
    assert names(REQUIRED) - imported["velproj"] - set(LOADED_BY_OTHERS) == set()
    assert declared - set(LOADED_BY_OTHERS).union(*imported.values()) == set()
    assert set(LOADED_BY_OTHERS) <= declared


def test_each_has_a_lower_bound_and_a_pin_within_its_bounds():
    lines = (line.partition("==") for line in (ROOT / "constraints.txt").read_text().splitlines())
    pins = {canonicalize_name(name): version for name, _, version in lines}
    for requirement in sum(EXTRAS.values(), REQUIRED):
        assert ">=" in {bound.operator for bound in requirement.specifier}, requirement
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier, requirement
