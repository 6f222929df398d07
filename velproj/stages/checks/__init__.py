"""The stages of `velproj check`. A job's check is found by standing in a module of this folder."""

import functools
import importlib
import pkgutil

from velproj.stages.parts.check import Check


@functools.cache
def all_checks() -> list[type[Check]]:
    """Every check, in the order of its group's name."""
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        importlib.import_module(module.name)
    return sorted(Check.__subclasses__(), key=lambda kind: kind.group)
