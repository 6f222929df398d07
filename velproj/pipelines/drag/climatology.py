"""What of /drag enters its climatology."""

import numpy as np
import xarray as xr

from velproj.core.flags import DayStatus
from velproj.core.variables.drag import VARIABLES
from velproj.pipelines.climatology import ClimatologySource, Region, run_climatology
from velproj.pipelines.context import Context
from velproj.store.store import Store

_PHASE_CLASSES = 8
_DRAG = ["drag_coefficient", "manning_n", "alpha", "roughness_length"]
_WIND = ["wind_stress_x", "wind_stress_y", "wind_stress_along"]


def run_drag_climatology(context: Context) -> None:
    """Write /climatology/drag: by month, season and year, and by phase of the spring-neap cycle."""
    centres = np.arange(_PHASE_CLASSES) * 360 / _PHASE_CLASSES
    phase = xr.DataArray(
        centres, dims="spring_neap", name="spring_neap", attrs=VARIABLES["spring_neap"].attrs(centres.dtype)
    )
    source = ClimatologySource("drag", _load, time_dim="day", fractions=["good_fraction"], classes=[phase])
    run_climatology(context, source)


def _load(store: Store, region: Region) -> xr.Dataset:
    """Drag counts on good days. Wind counts also where it is only the drag that the data leave open."""
    days = store.read("drag", [*_DRAG, *_WIND, "status", "spring_neap_phase"], **region)
    status = days["status"]
    samples = days[_DRAG].where(status == DayStatus.GOOD)
    samples = samples.assign(days[_WIND].where(status.isin([DayStatus.GOOD, DayStatus.UNCONSTRAINED])))
    good = (status == DayStatus.GOOD).where(status != DayStatus.NOT_COMPUTED).astype(np.float32)
    samples["good_fraction"] = ("day", good.values, VARIABLES["good_fraction"].attrs(good.dtype))
    position = np.round(days["spring_neap_phase"].values * _PHASE_CLASSES / 360) % _PHASE_CLASSES
    return samples.assign(spring_neap=("day", np.nan_to_num(position, nan=-1).astype(int)))
