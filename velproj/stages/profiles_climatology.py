"""`/climatology/profiles`: the retrievals by month, season and year, and by wind speed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.profiles.averaging import accepted, in_flagged_window
from velproj.core.flags import ProfileStatus
from velproj.core.variables import describe
from velproj.core.variables.profiles import COUNTED_FLAGS, VARIABLES
from velproj.engine.provenance import Provenance
from velproj.engine.view import View
from velproj.settings.profiles import ProfileSettings
from velproj.settings.recorded import recorded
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
#: The typical factor by which a mean viscosity profile is off, from `benchmarks.profiles_nulls`.
METHOD_FACTORS = {"wind": 4.4, "joint": 2.0}


@dataclass
class ProfilesClimatology(Climatology):
    """Statistics of the viscosity profiles, also by wind speed."""

    group, job, version = "climatology/profiles", "profiles", 6
    reads = ("profiles",)
    fractions = tuple(f"fraction_{flag}" for flag in COUNTED_FLAGS)
    tidal = ("u_background", "v_background")

    profiles: ProfileSettings

    def result_settings(self) -> dict[str, Any]:
        own = {"wind_speed_edges", "keep_flagged_windows"}
        return recorded(self.profiles, ProfileSettings.model_fields.keys() - own)

    def provenance(self, view: View) -> Provenance:
        if self.profiles.keeps_flagged:
            return Provenance(caveats=["The statistics include windows that failed their tests."])
        return Provenance(
            caveats=["The statistics are of the windows that passed their tests, not of all times."]
        )

    def method_errors(self) -> dict[str, tuple[float, str]]:
        factor = METHOD_FACTORS[self.profiles.method]
        comment = (
            f"The mean times ln {factor:g}. In synthetic water columns, means of the windows that pass are "
            f"off by a typical factor of {factor:g}. A real sea, or a flagged window, may do worse."
        )
        return {"eddy_viscosity": (math.log(factor), comment)}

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
        status, fitted = ds["status"], ds["eddy_viscosity"].notnull().any("z")
        kept = fitted & accepted(status, self.profiles.exclude)
        samples = samples.where(kept if self.profiles.keeps_flagged else kept & ~in_flagged_window(status))
        for flag in COUNTED_FLAGS:
            samples[f"fraction_{flag}"] = ((status & ProfileStatus[flag.upper()].value) > 0).where(fitted)
        speed = ds["wind_speed"].fillna(-1).values
        position = np.searchsorted(self.profiles.wind_speed_edges, speed, "right") - 1
        return describe(samples, VARIABLES).assign(wind_class=("time", position))
