"""`/climatology/profiles`: the retrievals by month, season and year, and by wind speed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.profiles.averaging import accepted
from velproj.core.flags import ProfileStatus
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.settings.profiles import ProfileSettings
from velproj.stages.parts.climatology import Climatology, Region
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


@dataclass
class ProfilesClimatology(Climatology):
    """Statistics of the viscosity profiles, also by wind speed."""

    group, job, version = "climatology/profiles", "profiles", 4
    reads = ("profiles",)
    fractions = tuple(f"fraction_{flag}" for flag in _FLAGS)

    profiles: ProfileSettings

    def result_settings(self) -> dict[str, Any]:
        return {"wind_speed_edges": self.profiles.wind_speed_edges}

    def classes(self) -> list[xr.DataArray]:
        return [
            describe(xr.Dataset(coords={"wind_class": self.profiles.wind_speed_edges}), VARIABLES)[
                "wind_class"
            ]
        ]

    def samples(self, store: Store, region: Region) -> xr.Dataset:
        ds = store.read("profiles", [*_FIELDS, "fitted_stress_x", "fitted_stress_y", "status"], **region)
        ds = ds.reset_coords(
            [name for name in ("lat", "lon") if name in ds.coords and ds[name].ndim], drop=True
        )
        samples = ds[_FIELDS].assign(fitted_stress=np.hypot(ds["fitted_stress_x"], ds["fitted_stress_y"]))
        samples = samples.where(accepted(ds["status"], self.profiles.exclude))
        for flag in _FLAGS:
            is_set = (ds["status"] & ProfileStatus[flag.upper()].value) > 0
            samples[f"fraction_{flag}"] = is_set.where(accepted(ds["status"], []))
        speed = ds["wind_speed"].fillna(-1).values
        position = np.searchsorted(self.profiles.wind_speed_edges, speed, "right") - 1
        return describe(samples, VARIABLES).assign(wind_class=("time", position))
