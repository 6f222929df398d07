"""`/climatology/profiles`: the retrievals by month, season and year, and by wind speed."""

import functools

import numpy as np
import xarray as xr

from velproj.analysis.profiles.averaging import accepted
from velproj.core.flags import ProfileStatus
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.pipelines.climatology import ClimatologySource, Region, run_climatology
from velproj.pipelines.context import Context
from velproj.pipelines.profiles.block import GROUP
from velproj.settings.profiles import ProfileSettings
from velproj.store.store import Store

_FIELDS = [
    "eddy_viscosity",
    "u_ekman",
    "v_ekman",
    "u_background",
    "v_background",
    "relative_error",
    "wind_speed",
]
_FLAGS = ["weak_wind", "unconstrained", "poor_fit"]


def profile_climatology(settings: ProfileSettings, context: Context) -> None:
    """Bring the climatology up to date."""
    edges = describe(xr.Dataset(coords={"wind_class": settings.wind_speed_edges}), VARIABLES)["wind_class"]
    source = ClimatologySource(
        GROUP,
        functools.partial(_samples, list(settings.exclude), edges.values),
        fractions=[f"fraction_{flag}" for flag in _FLAGS],
        classes=[edges],
    )
    run_climatology(context, source)


def _samples(exclude: list[str], edges: np.ndarray, store: Store, region: Region) -> xr.Dataset:
    ds = store.read(GROUP, [*_FIELDS, "fitted_stress_x", "fitted_stress_y", "status"], **region)
    ds = ds.reset_coords([name for name in ("lat", "lon") if name in ds.coords and ds[name].ndim], drop=True)
    samples = ds[_FIELDS].assign(fitted_stress=np.hypot(ds["fitted_stress_x"], ds["fitted_stress_y"]))
    samples = samples.where(accepted(ds["status"], exclude))
    for flag in _FLAGS:
        samples[f"fraction_{flag}"] = ((ds["status"] & ProfileStatus[flag.upper()]) > 0).where(
            accepted(ds["status"], [])
        )
    position = np.searchsorted(edges, ds["wind_speed"].fillna(-1).values, "right") - 1
    return describe(samples, VARIABLES).assign(wind_class=("time", position))
