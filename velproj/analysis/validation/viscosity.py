"""The eddy viscosity from an ADCP's own profiles, beside the projection's at the same times and depths."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.profiles import average_pings, find_transects, retrieve_viscosity
from velproj.analysis.profiles.averaging import accepted, in_flagged_window
from velproj.analysis.validation.mooring import Mooring, at_sigma
from velproj.core.errors import InputError, VelprojWarning
from velproj.core.time_axis import usual_step
from velproj.settings.profiles import EXCLUDED_FLAGS

_LEVEL = "viscosity_z"
_LEAST_PAIRS = 3
_PING_SECONDS = 240  # quicker profiles are single pings


def retrieve_for(mooring: Mooring) -> xr.Dataset:
    """The profiler's viscosity, tested against the nulls: by the joint method, or on a ship by transects."""
    ds = mooring.measured
    if "sigma" in ds.dims:
        ds = ds.rename(sigma="z").assign_coords(z=ds["sigma"].values * float(ds["depth"].mean()))
    if "time" in ds["lat"].dims:
        ds = average_pings(ds) if usual_step(ds["time"].values) < _PING_SECONDS else ds
        return retrieve_viscosity(ds, by=find_transects(ds))
    return retrieve_viscosity(ds, method="joint")


def compare_viscosity(
    mooring: Mooring, retrieval: xr.Dataset, projections: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """Means over the samples that the retrieval accepts and that every projection has."""
    require(retrieval, ["eddy_viscosity", "status", "time", "z"], "The comparison of viscosities")
    if set(retrieval["eddy_viscosity"].dims) != {"time", "z"}:
        raise InputError(
            "The comparison of viscosities takes what retrieve_viscosity returns, on time and z."
        )
    time, retrieval = mooring.observed["time"].values, retrieval.sortby("time").drop_duplicates("time")
    is_good = accepted(retrieval["status"], EXCLUDED_FLAGS) & ~in_flagged_window(retrieval["status"])
    reach = pd.Timedelta(seconds=usual_step(retrieval["time"].values) / 2)
    found = retrieval["eddy_viscosity"].where(is_good).reindex(time=time, method="nearest", tolerance=reach)
    observed = found.transpose("time", "z").values
    sigma = found["z"].values / mooring.depth.values[:, None]
    is_scored = np.isfinite(mooring.observed.values).any(axis=1, keepdims=True)
    observed = np.where((sigma > -1) & is_scored, observed, np.nan)

    means, profiles = np.full((len(projections), time.size), np.nan), []
    for row, ds in enumerate(projections.values()):
        # Without a profile, a method's mean over the whole depth has to stand for the profiler's levels.
        profile = np.full(sigma.shape, np.nan)
        means[row] = ds["eddy_viscosity"].values
        if "viscosity_profile" in ds:
            levels = ds["sigma"].values
            profile = at_sigma(ds["viscosity_profile"], sigma.clip(levels.min(), levels.max()))
            profile = np.where(np.isfinite(observed), profile, np.nan)
            means[row] = _mean(profile, 1)
        profiles.append(profile)
    own = _mean(observed, 1)
    used = np.isfinite(own + means.sum(axis=0))
    if not used.any():
        warnings.warn(
            f"The viscosities cannot be compared: the retrieval accepts {int(is_good.sum()):,} of "
            f"{is_good.size:,} profiles, and none at a time that is scored.",
            VelprojWarning,
            stacklevel=4,
        )
    own, means = own[used], means[:, used]
    with np.errstate(invalid="ignore", divide="ignore"):
        follows = [
            np.corrcoef(np.log([own, row]))[0, 1] if own.size >= _LEAST_PAIRS else np.nan for row in means
        ]
    return xr.Dataset(
        {
            "viscosity_observed": (_LEVEL, _mean(observed[used], 0)),
            "viscosity_estimated": (("estimator", _LEVEL), _mean(np.array(profiles)[:, used], 1)),
            "mean_viscosity_observed": _mean(own, 0),
            "mean_viscosity_estimated": ("estimator", _mean(means, 1)),
            "viscosity_ratio": ("estimator", _mean(means, 1) / _mean(own, 0)),
            "viscosity_correlation": ("estimator", follows),
            "viscosity_count": np.int32(own.size),
        },
        {"estimator": list(projections), _LEVEL: found["z"].values},
    )


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)
