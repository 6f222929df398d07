"""A ship's track, cut into transects."""

from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.entry import takes_datasets
from velproj.analysis.profiles.averaging import length_of
from velproj.core.errors import InputError
from velproj.core.geometry import offset
from velproj.core.time_axis import usual_step
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES

_GREATEST_TURN = np.pi / 4  # from the course that a transect has made so far
_LEAST_SPEED = 0.25  # m s-1: a slower platform lies on station, or drifts
_LONGEST_GAP, _GAP_STEPS = 1800.0, 3  # in s and in steps; a gap must exceed both
_LEAST_PROFILES = 3


@takes_datasets
def find_transects(ds: xr.Dataset, *, longest: Any = "12h") -> xr.DataArray:
    """Cut a ship's track into transects, for the argument `by` of the retrieval and of its means.

    A transect ends where the ship turns by over 45 degrees, stops or gets under way, or where the record has
    a gap of over 30 minutes. A stay on station or a drift counts as a transect too.

    Args:
        ds: Profiles with `lat` and `lon` along `time`. Average single pings first.
        longest: A length of time, after which a transect ends anyway.

    Returns:
        For each time, the first time of its transect. It is missing for stretches of under 3 profiles.
    """
    require(ds, ["lat", "lon"], "Finding transects")
    seconds = seconds_since_epoch(ds, "Finding transects")
    if ds["time"].ndim != 1 or any(ds[name].dims not in (ds["time"].dims, ()) for name in ("lat", "lon")):
        raise InputError("Finding transects needs lat and lon along time alone.")
    lat, lon = (np.broadcast_to(ds[name].values, seconds.shape) for name in ("lat", "lon"))
    order = np.argsort(seconds, kind="stable")
    order = order[np.isfinite(lat + lon)[order]]
    limit = length_of(longest, "longest") / np.timedelta64(1, "s")
    starts = np.full(seconds.size, np.datetime64("NaT", "ns"))
    for leg in cut_track(seconds[order], lat[order], lon[order], usual_step(seconds[order]), limit):
        starts[order[leg]] = ds["time"].values[order[leg.start]]
    labels = xr.Dataset({"transect": (ds["time"].dims, starts)}, {"time": ds["time"].variable})
    return describe(labels, VARIABLES)["transect"]


def cut_track(
    seconds: np.ndarray, lat: np.ndarray, lon: np.ndarray, step: float, longest: float
) -> list[slice]:
    """The positions of each transect in a track at rising times, which are usually `step` s apart."""
    east, north = offset(lat[:-1], lon[:-1], lat[1:], lon[1:])
    moves, intervals = east + 1j * north, np.diff(seconds)
    is_under_way = np.abs(moves) > _LEAST_SPEED * intervals
    legs, first, course = [], 0, 0j
    for at, move in enumerate(moves):
        is_gap = intervals[at] > max(_LONGEST_GAP, _GAP_STEPS * step)
        has_turned = is_under_way[at] and abs(np.angle(move * np.conj(course))) > _GREATEST_TURN
        has_changed = at > first and (has_turned or is_under_way[at] != is_under_way[first])
        if is_gap or has_changed or seconds[at + 1] - seconds[first] >= longest:
            legs.append(slice(first, at + 1))
            first, course = at + 1, 0j
        else:
            course += move
    return [leg for leg in [*legs, slice(first, seconds.size)] if leg.stop - leg.start >= _LEAST_PROFILES]
