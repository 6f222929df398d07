"""The layout of the results, and what follows from the fitted values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.planning import DAY, HOUR
from velproj.analysis.drag.skill import COTIDAL, Cotidal, Skill, skill_scores, skill_sums
from velproj.core.constants import AIR_DENSITY, VON_KARMAN
from velproj.core.reduction import Reduction, Sums
from velproj.core.variables.drag import RUNS
from velproj.kernels.wind import CONSTANT_DRAG

REFERENCE_DEPTHS = np.array([2.0, 5.0, 10.0, 20.0, 50.0])
_SCORES = [score + run for run in RUNS for score in ("rms", "relative_error", "correlation")]

#: The variables that each day has, by their dimensions.
DAILY: dict[str, tuple[str, ...]] = {
    name: dims
    for dims, names in {
        ("day", "reference_depth"): ["drag_coefficient", "drag_coefficient_error", "roughness_length"],
        ("day",): [
            *("manning_n", "alpha", "alpha_error", "mouth_gain", "mouth_lag", "tidal_range", "wind_coverage"),
            *("spring_neap_phase", "iterations", "observation_count", "status"),
            *("wind_speed_observed", "weather_unchecked"),
        ],
        ("day", "wind_node"): [
            "wind_stress_x",
            "wind_stress_y",
            "wind_stress_along",
            "wind_stress_along_observed",
            "wind_u",
            "wind_v",
        ],
        ("day", "station"): ["datum_offset", "gauge_status", *(f"daily_{score}" for score in _SCORES)],
        ("time",): ["mouth_level"],
        ("time", "wind_node"): ["hourly_wind_stress_x", "hourly_wind_stress_y"],
        ("time", "station"): [
            f"water_level_{run}" for run in ("observed", "added", "model", "constant_drag", "first_guess")
        ],
    }.items()
    for name in names
}
#: The variables of the whole record.
OVERALL: dict[str, tuple[str, ...]] = dict.fromkeys(_SCORES, ("station",)) | dict.fromkeys(
    ["cotidal_amplitude", "cotidal_phase"], ("constituent", "lat", "lon")
)
_INTEGERS = dict.fromkeys(["status", "gauge_status", "weather_unchecked"], "int8") | dict.fromkeys(
    ["iterations", "observation_count"], "int32"
)


def dtype_of(name: str) -> np.dtype:
    return np.dtype(_INTEGERS.get(name, "float32"))


def empty_days(days: int, stations: int, nodes: int) -> dict[str, np.ndarray]:
    """The DAILY variables of days that are not computed."""
    sizes = {"day": days, "time": 24 * days, "station": stations, "wind_node": nodes}
    sizes["reference_depth"] = REFERENCE_DEPTHS.size
    return {
        name: np.full([sizes[dim] for dim in dims], 0 if name in _INTEGERS else np.nan, dtype_of(name))
        for name, dims in DAILY.items()
    }


def copy_days(target: dict[str, np.ndarray], source: Mapping[str, np.ndarray], shift: int) -> None:
    """Copy the days that overlap, where the source's first day is day `shift` of the target."""
    first, stop = max(shift, 0), min(shift + len(source["status"]), len(target["status"]))
    for name, dims in DAILY.items() if first < stop else []:
        size = 24 if dims[0] == "time" else 1
        target[name][size * first : size * stop] = source[name][
            size * (first - shift) : size * (stop - shift)
        ]


def _runs(days: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {run: days[f"water_level{run or '_model'}"] for run in RUNS}


def derived_variables(days: Mapping[str, np.ndarray], axis: np.ndarray) -> dict[str, np.ndarray]:
    """Roughness length (Spitz & Klinck 1998, Eq. 16), wind, and each day's skill."""
    east, north = days["wind_stress_x"], days["wind_stress_y"]
    per_stress = 1 / np.sqrt(AIR_DENSITY * CONSTANT_DRAG * np.maximum(np.hypot(east, north), 1e-12))
    derived = {
        "roughness_length": REFERENCE_DEPTHS * np.exp(-1 - VON_KARMAN / np.sqrt(days["drag_coefficient"])),
        "wind_stress_along": east * axis[0] + north * axis[1],
        "wind_u": east * per_stress,
        "wind_v": north * per_stress,
    }
    for run, levels in _runs(days).items():
        pair = (
            values.reshape(len(east), 24, -1).swapaxes(0, 1)
            for values in (days["water_level_observed"], levels)
        )
        derived |= {f"daily_{name}{run}": values for name, values in skill_scores(skill_sums(*pair)).items()}
    return derived


@dataclass(frozen=True)
class WholeRecord(Reduction[dict[str, np.ndarray]]):
    """The OVERALL variables: each run's skill, and the co-tidal maps. A fit's results hold its sums."""

    estuary: Estuary

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """The days, or whole blocks of them."""
        return Cotidal().cut(seconds)

    def chunk(self, seconds: np.ndarray, *values: Any) -> Sums:
        """The sums of the last hours of a fit, from its DAILY variables and its co-tidal sums."""
        days, cotidal = values
        hours = slice(len(days["water_level_observed"]) - len(seconds), None)
        parts = {
            run: Skill().chunk(seconds, days["water_level_observed"][hours], levels[hours])
            for run, levels in _runs(days).items()
        }
        return {
            f"{part}:{name}": sums[name]
            for part, sums in (parts | {"tide": cotidal}).items()
            for name in sums
        }

    def combine(self, first: Sums, second: Sums) -> Sums:
        """Only the sums, of all that two fits kept."""
        return {name: first[name] + second[name] for name in first if ":" in name}

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """The variables by name."""

        def part(wanted: str) -> Sums:
            return {name.partition(":")[2]: sums[name] for name in sums if name.startswith(f"{wanted}:")}

        overall = {name + run: values for run in RUNS for name, values in Skill().finalise(part(run)).items()}
        for name, cells in Cotidal().finalise(part("tide")).items():
            overall[f"cotidal_{name}"] = self.estuary.on_grid(cells)
        return {name: values.astype(np.float32) for name, values in overall.items()}


def frame(estuary: Estuary, stations: xr.Dataset, first: np.datetime64, days: int) -> xr.Dataset:
    """The coordinates, and the variables that are known before any fit."""
    day = (first + np.arange(days) * DAY).astype("datetime64[ns]")
    coords = {
        "day": day,
        "time": (first + np.arange(24 * days) * HOUR).astype("datetime64[ns]"),
        "reference_depth": REFERENCE_DEPTHS,
        "wind_node": np.arange(estuary.node_lat.size, dtype=np.int32),
        "node_lat": ("wind_node", estuary.node_lat),
        "node_lon": ("wind_node", estuary.node_lon),
        "constituent": np.array(COTIDAL, object),
    }
    known = xr.merge([xr.Dataset(coords=coords), stations, estuary.grid], combine_attrs="drop")
    return known.assign_attrs(
        typical_depth=estuary.typical_depth,
        time_step=estuary.time_step,
        bay_axis_bearing=float(np.rad2deg(np.arctan2(*estuary.axis)) % 360),
    )
