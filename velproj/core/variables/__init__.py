"""The variable table: each output is declared once, with its units and meaning, in the module of its job."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.flags import meanings


@dataclass(frozen=True)
class Variable:
    """The CF attributes of one variable. `units` is None for text, dates and flags."""

    units: str | None
    long_name: str
    standard_name: str | None = None
    comment: str | None = None
    positive: str | None = None
    flag_values: type[IntEnum] | None = None
    flag_masks: type[IntEnum] | None = None
    #: Whether its group's climatology takes it.
    averaged: bool = False

    def attrs(self, dtype: np.dtype) -> dict[str, Any]:
        """The attributes for an array of this type."""
        names = ("units", "long_name", "standard_name", "comment", "positive")
        attrs = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        for kind, flags in (("flag_values", self.flag_values), ("flag_masks", self.flag_masks)):
            if flags:
                most = np.iinfo(dtype).max if np.dtype(dtype).kind in "iu" else np.inf
                fitting = {name: value for name, value in meanings(flags).items() if value <= most}
                attrs[kind] = np.array(list(fitting.values()), dtype=dtype)
                attrs["flag_meanings"] = " ".join(fitting)
        return attrs


Table = Mapping[str, Variable]

COMMON: Table = {
    "time": Variable(None, "time (UTC)", "time"),
    "lat": Variable("degrees_north", "latitude", "latitude"),
    "lon": Variable("degrees_east", "longitude", "longitude"),
    "depth": Variable("m", "water depth", "sea_floor_depth_below_sea_surface"),
}


def describe(ds: xr.Dataset, table: Table) -> xr.Dataset:
    """A shallow copy of the dataset in which each variable that the table knows has its attributes."""
    described = ds.copy()
    for name, variable in described.variables.items():
        entry = table.get(str(name)) or COMMON.get(str(name))
        if entry:
            variable.attrs = entry.attrs(variable.dtype)
    return described


def all_tables() -> dict[str, Table]:
    """Every module's `VARIABLES`, by the module's name."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    return {name: importlib.import_module(f"{__name__}.{name}").VARIABLES for name in names}
