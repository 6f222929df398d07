"""What a user may do without, and CI may not: real data, a browser, tools that some platforms lack."""

import importlib.util
import os
import shutil

import pytest

from infra.processes import search_path


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def needs(name):
    """Go on only if a program or a module of this name is installed."""
    if not (shutil.which(name, path=search_path()) or importlib.util.find_spec(name)):
        lacking(f"{name} is not installed")
