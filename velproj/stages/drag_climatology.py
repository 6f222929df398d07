"""`/climatology/drag`: which days of the fit enter it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.core.flags import DayStatus
from velproj.core.variables import describe
from velproj.core.variables.drag import VARIABLES
from velproj.stages.parts.climatology import Climatology, Region
from velproj.store.store import Store

_PHASE_CLASSES = 8
_DRAG = ["drag_coefficient", "manning_n", "alpha", "roughness_length"]
_WIND = ["wind_stress_x", "wind_stress_y", "wind_stress_along"]


@dataclass
class DragClimatology(Climatology):
    """Statistics of drag and wind stress, also by phase of the spring-neap cycle."""

    group, job, version = "climatology/drag", "drag", 2
    reads = ("drag",)
    time_dim, fractions = "day", ("good_fraction",)

    def classes(self) -> list[xr.DataArray]:
        centres = np.arange(_PHASE_CLASSES) * 360 / _PHASE_CLASSES
        return [describe(xr.Dataset(coords={"spring_neap": centres}), VARIABLES)["spring_neap"]]

    def samples(self, store: Store, region: Region) -> xr.Dataset:
        """Drag counts on good days. Wind counts also where it is only the drag that the data leave open."""
        days = store.read("drag", [*_DRAG, *_WIND, "status", "spring_neap_phase"], **region)
        status = days["status"]
        samples = days[_DRAG].where(status == DayStatus.GOOD)
        samples = samples.assign(days[_WIND].where(status.isin([DayStatus.GOOD, DayStatus.UNCONSTRAINED])))
        good = (status == DayStatus.GOOD).where(status != DayStatus.NOT_COMPUTED).astype(np.float32)
        samples["good_fraction"] = ("day", good.values, VARIABLES["good_fraction"].attrs(good.dtype))
        position = np.round(days["spring_neap_phase"].values * _PHASE_CLASSES / 360) % _PHASE_CLASSES
        return samples.assign(spring_neap=("day", np.nan_to_num(position, nan=-1).astype(int)))
