"""Checking what a projection is given: the options, and the dataset's variables."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.stratification import squared_frequency
from velproj.core.errors import InputError, VelprojWarning
from velproj.settings.loading import validate
from velproj.settings.projection import ProjectionSettings

PURPOSE = "Velocity projection"
_REQUIRED = ["u", "v", "depth", "lat", "stress_x", "stress_y"]
_OPTIONAL = ["wind_speed", "density", "u_error", "v_error", "dilution_u", "dilution_v", "measurement_depth"]
_GRADIENT = ["density_gradient_x", "density_gradient_y"]
_STRATIFICATION = ["buoyancy_frequency", "mixed_layer_depth"]


def settings_from(options: dict[str, Any]) -> ProjectionSettings:
    """The settings for a function's keyword arguments. By default they have no depth limit."""
    if options.get("max_depth") is None:
        options = options | {"max_depth": float(np.finfo(np.float32).max)}
    return validate(ProjectionSettings, options, PURPOSE)


def _real(name: str, variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind not in "fiu":
        raise InputError(f"{PURPOSE} needs real numbers in {name}, but it holds {variable.dtype} values.")
    return variable


def _check_ranges(variables: dict[str, xr.Variable]) -> None:
    """Catch the usual slips, in those variables that are in memory."""
    values = {name: variable.values for name, variable in variables.items() if variable.chunks is None}
    if "lat" in values and (np.abs(values["lat"]) > 90).any():
        raise InputError(f"{PURPOSE} needs lat in degrees, from -90 to 90, but it goes beyond that.")
    if "measurement_depth" in values and (values["measurement_depth"] < 0).any():
        raise InputError(
            f"{PURPOSE} needs measurement_depth in m, positive down, but it has negative values."
        )


def input_variables(ds: xr.Dataset, settings: ProjectionSettings, gridded: bool) -> dict[str, xr.Variable]:
    """The variables that these settings use."""
    if "stress_x" not in ds.variables and "u" in ds.variables:
        require(ds, _REQUIRED, f"{PURPOSE} (for a calm, set the stress to 0)")
    require(ds, _REQUIRED, PURPOSE)
    names = [*_REQUIRED, *_OPTIONAL, *(_STRATIFICATION if settings.method != "modal" else [])]
    if any(name in ds.variables for name in _GRADIENT):
        require(ds, _GRADIENT, "The baroclinic term")
        names = [name for name in names if name != "density"] + _GRADIENT
    elif "density" in ds.variables and not gridded:
        names.remove("density")
        warnings.warn(
            "density is ignored, because its gradient needs a grid. Give density_gradient_x and "
            "density_gradient_y (kg m-4) instead.",
            VelprojWarning,
            stacklevel=4,
        )
    if gridded:
        names.append("lon")
        if "time" in ds["lat"].dims + ds["lon"].dims:
            raise InputError(
                f"{PURPOSE} needs a fixed grid, but lat or lon varies with time. Select one time of each."
            )
    variables = {name: _real(name, ds.variables[name]) for name in names if name in ds.variables}
    if settings.sigma and any("sigma" in variable.dims for variable in variables.values()):
        raise InputError(
            f"{PURPOSE} takes the current at one level, but the dataset has a sigma dimension. "
            "Select the top level first, as with ds.isel(sigma=0)."
        )
    _check_ranges(variables)
    return variables


def given_profiles(ds: xr.Dataset, time: np.ndarray, dims: Sequence[Hashable]) -> dict[str, Any]:
    """The stratification that the dataset gives, if any, as a field on the cells' dimensions `dims`."""
    first, last = time[[0, -1]].astype("datetime64[s]").astype("datetime64[D]")
    days = np.arange(first, last + 1)
    squared = ds[PROFILE_FIELD] if PROFILE_FIELD in ds.variables else squared_frequency(ds, days)
    if squared is None:
        return {}
    if "day" in squared.coords:
        squared = squared.reindex(day=days.astype("datetime64[ns]"))
    if strange := set(squared.dims) - {"day", "layer", *dims}:
        raise InputError(
            f"{PURPOSE} needs the stratification on the dimensions of the current, but it is also on "
            f"{', '.join(map(str, strange))}. Select one of each, or leave temperature and salinity out."
        )
    values = squared.variable.set_dims(("day", "layer", *dims)).data
    return {PROFILE_FIELD: values.reshape(-1, *values.shape[2:])}
