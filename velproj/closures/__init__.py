"""Eddy-viscosity closures. Each module of this folder is searched for classes that have a `name`."""

import importlib
import pkgutil
from functools import cache

from velproj.closures.base import Closure

DEFAULTS = {"modal": "flow_wind", "column": "parabolic", "turbulent": "k_epsilon"}


@cache
def registry() -> dict[str, type[Closure]]:
    """Every closure, by its name in the config."""
    found: dict[str, type[Closure]] = {}
    for module in pkgutil.iter_modules(__path__):
        for item in vars(importlib.import_module(f"{__name__}.{module.name}")).values():
            is_named = isinstance(item, type) and issubclass(item, Closure) and "name" in vars(item)
            if is_named and found.setdefault(item.name, item) is not item:
                raise TypeError(f"Two closures are named {item.name!r}: {found[item.name]} and {item}.")
    return found


def names_by_method() -> dict[str, tuple[str, ...]]:
    """The closures that go with each method, with its default first."""
    return {
        method: (
            default,
            *(name for name, item in registry().items() if item.method == method and name != default),
        )
        for method, default in DEFAULTS.items()
    }


def chosen(method: str, name: str | None) -> type[Closure]:
    """The closure of this name, or the method's default."""
    return registry()[name or DEFAULTS[method]]
