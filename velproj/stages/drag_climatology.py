"""`/climatology/drag`: which days of the fit enter it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.flags import DayStatus
from velproj.core.variables import describe
from velproj.core.variables.drag import VARIABLES
from velproj.settings.gauges import GaugeSettings
from velproj.settings.wind import WindSettings
from velproj.stages.drag import uses_observed_wind
from velproj.stages.parts.climatology import Climatology, Region
from velproj.store.store import Store

_PHASE_CLASSES = 8
_WIND_EDGES = [0.0, 3.0, 6.0, 9.0, 12.0]  # m s-1; the last class has no top
_METHOD_SHARE = 0.43  # from `python -m benchmarks.ensemble chesapeake`
_DRAG = ["drag_coefficient", "manning_n", "alpha", "roughness_length"]
_WIND = ["wind_stress_x", "wind_stress_y", "wind_stress_along"]


@dataclass
class DragClimatology(Climatology):
    """Statistics of drag and wind stress, also by phase of the spring-neap cycle and by wind speed."""

    group, job, version = "climatology/drag", "drag", 6
    reads = ("drag",)
    time_dim, fractions = "day", ("good_fraction",)

    gauges: GaugeSettings
    wind: WindSettings | None

    def result_settings(self) -> dict[str, Any]:
        # These belong to /drag, which this group follows.
        return {key: own for key, own in super().result_settings().items() if key not in ("gauges", "wind")}

    def method_errors(self) -> dict[str, tuple[float, str]]:
        comment = (
            "The share of the mean by which another bathymetry and other gauges move it in the Chesapeake. "
            "An ensemble measures it for this basin."
        )
        return {"drag_coefficient": (_METHOD_SHARE, comment), "manning_n": (_METHOD_SHARE / 2, comment)}

    def classes(self) -> list[xr.DataArray]:
        centres = np.arange(_PHASE_CLASSES) * 360 / _PHASE_CLASSES
        axes = describe(xr.Dataset(coords={"spring_neap": centres, "wind_class": _WIND_EDGES}), VARIABLES)
        if not uses_observed_wind(self.gauges, self.wind):
            axes["wind_class"].attrs |= {
                "long_name": "lower edge of the class of fitted wind speed",
                "comment": "No wind was observed. The speed is that of wind_u and wind_v in /drag, averaged "
                "over the nodes. If no wind was fitted either, the classes are empty.",
            }
        return [axes["spring_neap"], axes["wind_class"]]

    def samples(self, store: Store, region: Region) -> xr.Dataset:
        """Drag counts on good days. Wind counts also where it is only the drag that the data leave open."""
        days = store.read("drag", [*_DRAG, *_WIND, "status", "spring_neap_phase"], **region)
        status = days["status"]
        samples = days[_DRAG].where(status == DayStatus.GOOD)
        samples = samples.assign(days[_WIND].where(status.isin([DayStatus.GOOD, DayStatus.UNCONSTRAINED])))
        good = (status == DayStatus.GOOD).where(status != DayStatus.NOT_COMPUTED).astype(np.float32)
        samples["good_fraction"] = ("day", good.values, VARIABLES["good_fraction"].attrs(good.dtype))
        position = np.round(days["spring_neap_phase"].values * _PHASE_CLASSES / 360) % _PHASE_CLASSES
        speed = np.nan_to_num(self._wind_speed(store, region), nan=-1)
        return samples.assign(
            spring_neap=("day", np.nan_to_num(position, nan=-1).astype(int)),
            wind_class=("day", np.searchsorted(_WIND_EDGES, speed, "right") - 1),
        )

    def _wind_speed(self, store: Store, region: Region) -> np.ndarray:
        """Each day's speed. Fitted wind can be several times the observed, so no record mixes the two."""
        if uses_observed_wind(self.gauges, self.wind):
            return store.read("drag", ["wind_speed_observed"], **region)["wind_speed_observed"].values
        wind = store.read("drag", ["wind_u", "wind_v"], **region)
        return np.hypot(wind["wind_u"].values, wind["wind_v"].values).mean(axis=1)
