"""The registry of stages. A stage is found by standing in a module of this folder."""

import functools
import importlib
import inspect
import pkgutil

from velproj.engine.stage import Stage

# These run in this order wherever their reading leaves a choice. Other jobs follow.
_FIRST_JOBS = ("radar", "tides", "eof", "drag", "profiles")


@functools.cache
def all_stages() -> dict[str, type[Stage]]:
    """Every stage by its group, each after those that it reads."""
    found: dict[str, type[Stage]] = {}
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        members = inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
        for kind in (kind for _, kind in members if issubclass(kind, Stage)):
            if kind.__module__ == module.name and found.setdefault(kind.group, kind) is not kind:
                raise TypeError(f"{kind} and {found[kind.group]} both write /{kind.group}")
    ordered: dict[str, type[Stage]] = {}

    def add(kind: type[Stage]) -> None:
        for group in (*kind.reads, *kind.may_read):
            add(found[group])
        ordered[kind.group] = kind

    for kind in sorted(found.values(), key=lambda kind: ((*_FIRST_JOBS, kind.job).index(kind.job), kind.job)):
        add(kind)
    return ordered
