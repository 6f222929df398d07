"""Means of pings over short intervals, and of retrievals over transects or windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri, ndtri

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.entry import takes_datasets
from velproj.analysis.profiles.levels import Levels
from velproj.core.errors import ConfigError, InputError, check_option
from velproj.core.flags import ProfileStatus
from velproj.core.geometry import wrap_longitude
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.kernels.profiles.nulls import NullScores
from velproj.kernels.profiles.retrieval import fit_background
from velproj.settings.profiles import EXCLUDED_FLAGS, PAPER_DEGREE, WINDOW_FLAGS, Flag

_MEANS = ["eddy_viscosity", "u_ekman", "v_ekman", "fitted_stress_x", "fitted_stress_y"]
_MEANS += ["stress_x", "stress_y", "wind_speed"]
# s-1, half the frequency of M2. A viscosity under this times the squared bin size makes a tidal layer that is
# thinner than the bin. Any lower one would look the same, so the fit gives only an upper bound.
_RESOLVED_RATE = 7e-5
TEST_RESULTS = [*(f"null_score_{name}" for name in NullScores._fields), "background_effect"]


@dataclass(frozen=True)
class Groups:
    """A division of one dimension into groups, each with at least one member."""

    dim: str
    name: str
    labels: np.ndarray
    codes: np.ndarray  # the group at each position, or -1
    order: np.ndarray  # the members' positions, group by group
    starts: np.ndarray  # where each group begins in that order

    @classmethod
    def of(cls, dim: str, name: str, labels: np.ndarray) -> "Groups":
        """The groups of equal labels. A missing label belongs to none."""
        codes, unique = pd.factorize(labels, sort=True)
        if not len(unique):
            raise InputError(f"There is nothing to average along {dim}.")
        order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
        return cls(dim, name, unique, codes, order, np.searchsorted(codes[order], np.arange(len(unique))))

    def sum(self, array: xr.DataArray) -> xr.DataArray:
        """The sum of each group, with NaN as 0. On Dask arrays it works chunk by chunk."""
        return self._labelled(array, self._sums(array, array.data))

    def count(self, array: xr.DataArray) -> xr.DataArray:
        """The number of finite values in each group."""
        return self._labelled(array, self._sums(array, np.isfinite(array.data)))

    def mean(self, array: xr.DataArray) -> xr.DataArray:
        """The mean of the finite values of each group."""
        count = self._sums(array, np.isfinite(array.data))
        return self._labelled(array, self._sums(array, array.data) / np.where(count > 0, count, np.nan))

    def std(self, array: xr.DataArray) -> xr.DataArray:
        """The sample standard deviation of each group."""
        count = self._sums(array, np.isfinite(array.data))
        count = np.where(count > 1, count, np.nan)
        mean, square = (self._sums(array, data) / count for data in (array.data, array.data**2))
        return self._labelled(array, np.sqrt(np.maximum((square - mean**2) * count / (count - 1), 0)))

    def spread(self, array: xr.DataArray) -> xr.DataArray:
        """Each group's value at each of its members. What belongs to no group takes the first one's."""
        return array.drop_vars(self.name).isel({self.name: xr.Variable(self.dim, self.codes.clip(0))})

    def _sums(self, like: xr.DataArray, data: Any) -> Any:
        """On bare NumPy or Dask arrays, since xarray's alignment would cost far more than the sums."""
        axis = like.dims.index(self.dim)
        if not np.array_equal(self.order, np.arange(data.shape[axis])):
            data = data[(slice(None),) * axis + (self.order,)]
        if like.chunks is None:
            return _sum_runs(data, self.starts, axis)
        firsts = np.unique(np.searchsorted(self.starts, np.cumsum([0, *data.chunks[axis][:-1]]), "right") - 1)
        data = data.rechunk({axis: tuple(np.diff([*self.starts[firsts], self.order.size]))})
        runs = np.split(self.starts, firsts[1:])
        return data.map_blocks(
            lambda block, block_id: _sum_runs(block, runs[block_id[axis]] - runs[block_id[axis]][0], axis),
            chunks=(*data.chunks[:axis], tuple(map(len, runs)), *data.chunks[axis + 1 :]),
            meta=np.empty((0,) * data.ndim),
        )

    def _labelled(self, like: xr.DataArray, data: Any) -> xr.DataArray:
        coords = {name: coord for name, coord in like.coords.variables.items() if self.dim not in coord.dims}
        dims = [self.name if dim == self.dim else dim for dim in like.dims]
        return xr.DataArray(data, coords | {self.name: self.labels}, dims)


def _sum_runs(values: np.ndarray, starts: np.ndarray, axis: int) -> np.ndarray:
    return np.add.reduceat(np.where(np.isfinite(values), values, 0), starts, axis=axis, dtype=float)


def length_of(interval: Any, name: str) -> np.timedelta64:
    """The length of time that an argument stands for."""
    try:
        step = pd.Timedelta(interval) if isinstance(interval, str) and interval[-1:].isalpha() else interval
        length = pd.to_timedelta([step]).values[0] if not isinstance(step, str | int | float) else None
    except (ValueError, TypeError):
        length = None
    if length is None or not length > np.timedelta64(0, "s"):
        raise ConfigError(f'{name} = {interval!r} is not a length of time. Give one such as "5min" or "12h".')
    return length


def interval_starts(
    ds: xr.Dataset, interval: Any, name: str, origin: np.datetime64 | None = None
) -> np.ndarray:
    """For each time, the start of its interval. Intervals are counted from the origin, or from 1970."""
    length = length_of(interval, name)
    seconds_since_epoch(ds, "Averaging in time")
    zero = np.datetime64(0, "ns") if origin is None else origin
    return (zero + (ds["time"].values - zero) // length * length).astype("datetime64[ns]")


@takes_datasets
def average_pings(ds: xr.Dataset, *, interval: Any = "5min", min_count: int = 1) -> xr.Dataset:
    """Average single pings into profiles, over intervals of the clock.

    Args:
        ds: `u` and `v` on `time`. Every other number on `time`, such as stress or position, is averaged too.
        interval: A length of time, such as "5min".
        min_count: A bin with fewer pings than this in an interval is missing.

    Returns:
        One profile for each interval that has pings, and `ping_count`. The stamps lie as far into their
        intervals as the pings' mean time usually does, so they are evenly spaced and keep the tide's phase.
    """
    require(ds, ["u", "v"], "Averaging pings")
    if not min_count >= 1:
        raise ConfigError(f"min_count = {min_count!r} must be at least 1.")
    starts = interval_starts(ds, interval, "interval")
    if ds["time"].dims != ("time",) or "time" not in ds["u"].dims:
        raise InputError("Averaging pings needs u and v along a dimension named time.")
    profiles = average_over(ds, starts, min_count)
    offsets = pd.Series(ds["time"].values - starts).groupby(starts).mean()
    return profiles.assign_coords(time=profiles["time"] + offsets.median().round("ms").to_timedelta64())


def average_over(ds: xr.Dataset, starts: np.ndarray, min_count: int = 1) -> xr.Dataset:
    """The means of `average_pings`, given the start of each ping's interval, and stamped with it."""
    groups = Groups.of("time", "time", starts)
    known: Any = np.isfinite(ds["u"] + ds["v"])
    pings = ds.assign(u=ds["u"].where(known), v=ds["v"].where(known))
    result = ds.drop_dims("time")
    for name, variable in pings.variables.items():
        if "time" in variable.dims and variable.dtype.kind in "iuf":
            mean = _mean_longitude(groups, pings[name]) if name == "lon" else groups.mean(pings[name])
            mean = mean.where(groups.sum(known) >= min_count) if name in ("u", "v") else mean
            result[name] = mean.assign_attrs(variable.attrs)
    any_bin = known.any(ds["z"].dims) if "z" in ds.variables else known
    count = describe(groups.sum(any_bin).astype(np.int32).to_dataset(name="ping_count"), VARIABLES)
    return result.assign(ping_count=count["ping_count"]).set_coords(
        [name for name in ds.coords if name in result]
    )


def _mean_longitude(groups: Groups, lon: xr.DataArray) -> xr.DataArray:
    angle: Any = np.deg2rad(lon.astype(float))
    mean: Any = np.rad2deg(np.arctan2(groups.mean(np.sin(angle)), groups.mean(np.cos(angle))))
    return xr.apply_ufunc(wrap_longitude, mean, dask="parallelized", output_dtypes=[float])


@takes_datasets
def average_viscosity(
    retrieval: xr.Dataset,
    *,
    window: Any = None,
    by: str | xr.DataArray | None = None,
    dim: str | None = None,
    exclude: Sequence[str] = EXCLUDED_FLAGS,
    confidence: float = 0.9,
    background_degree: int = PAPER_DEGREE,
) -> xr.Dataset:
    """Average retrievals over a transect, over several, or over windows of time (Sentchev et al. 2023, 3d).

    Args:
        retrieval: What `retrieve_viscosity` or `perturb_viscosity` returns.
        window: A length of time, such as "12h": one mean for each window that has profiles, along `window`.
        by: A label for each profile, or the name of a coordinate of labels: one mean for each label.
        dim: With neither, the dimension that is averaged whole. By default `time`, or the only one there is.
        exclude: Profiles with any of these flags are left out.
        confidence: The level of the limits: from chi-squared with as many degrees of freedom as profiles, or
            for the joint method from the fit's posterior error.
        background_degree: The degree of the polynomial fitted to the mean current less the mean spiral.

    Returns:
        The mean `eddy_viscosity` with `eddy_viscosity_lower`, `_upper`, `_error` and `_std`; `profile_count`;
        mean currents and stresses; and `fitted_stress`, `ekman_speed`, `ekman_angle` and `relative_error`.
        If the retrieval tested its windows, a mean leaves out those that were flagged, unless it has no
        others. Its `status` is then 1, or else carries their flags.
    """
    require(retrieval, [*_MEANS, "u", "v", "u_background", "status"], "Averaging retrievals")
    if sum(option is not None for option in (window, by, dim)) > 1:
        raise ConfigError("Give only one of window, by and dim.")
    if not 0 < confidence < 1:
        raise ConfigError(f"confidence = {confidence!r} must lie between 0 and 1.")
    if background_degree not in range(6):
        raise ConfigError(f"background_degree = {background_degree!r} must be a whole number from 0 to 5.")
    dims = [str(name) for name in retrieval["status"].dims]
    if window is not None:
        starts = interval_starts(retrieval, window, "window")
        dim, name, labels = "/".join(map(str, retrieval["time"].dims)), "window", starts
    elif by is not None:
        array = labels_of(retrieval, by)
        dim, name, labels = "/".join(map(str, array.dims)), str(array.name or "transect"), array.values
    else:
        others = [name for name in dims if name != "member"]
        dim = dim or (others[0] if len(others) == 1 else "time")
        name, labels = "whole", np.zeros(retrieval.sizes.get(dim, 0))
    if dim not in dims or labels.shape != (retrieval.sizes[dim],):
        raise InputError(
            f"Cannot average along {dim!r}: the profiles lie along {', '.join(dims) or 'no dimension'}."
        )
    mean = average_with(retrieval, Groups.of(dim, name, labels), exclude, confidence, background_degree)
    if window is not None:
        mean["window"].attrs["seconds"] = pd.Timedelta(window).total_seconds()
    return mean.isel(whole=0, drop=True) if window is None and by is None else mean


def labels_of(ds: xr.Dataset, by: str | xr.DataArray) -> xr.DataArray:
    """The labels that an argument `by` stands for."""
    if isinstance(by, str):
        require(ds, [by], "Grouping by labels")
        return ds[by]
    if not isinstance(by, xr.DataArray):
        raise ConfigError("by must be a DataArray of labels, or the name of one in the dataset.")
    return by


def in_flagged_window(status: xr.DataArray) -> xr.DataArray:
    """Which profiles lie in a window that failed its tests, or in none that could be tested."""
    return (status & sum(ProfileStatus[name.upper()] for name in WINDOW_FLAGS)) > 0


def accepted(status: xr.DataArray, exclude: Sequence[str]) -> xr.DataArray:
    """Which profiles could be fitted and carry none of the excluded flags, whatever their window's."""
    names = {exclude} if isinstance(exclude, str) else set(exclude)
    for name in names:
        check_option("exclude", name, get_args(Flag))
    mask = sum(
        ProfileStatus[name.upper()]
        for name in {*names, "computed", "too_few_bins", "no_wind", "near_equator"}
    )
    return (status & mask) == ProfileStatus.COMPUTED.value


def average_with(
    retrieval: xr.Dataset, groups: Groups, exclude: Sequence[str], confidence: float, degree: int
) -> xr.Dataset:
    """`average_viscosity` over given groups."""
    levels = Levels.of(retrieval, "Averaging retrievals")
    status, tests = retrieval["status"], [name for name in TEST_RESULTS if name in retrieval]
    good = accepted(status, exclude)
    if tests:
        good &= retrieval["eddy_viscosity"].notnull().any(levels.dim)
        passed = good & ~in_flagged_window(status)
        good = passed | (good & (groups.spread(groups.sum(passed)) == 0))
    kept = retrieval[[*_MEANS, *tests, "u", "v", "u_background"]].astype(float).where(good)
    # The background is missing beyond the bins that the fit used.
    used: Any = np.isfinite(kept["u"] + kept["v"] + kept["u_background"])
    u, v = kept["u"].where(used), kept["v"].where(used)
    mean = xr.Dataset(
        {name: groups.mean(kept[name]) for name in [*_MEANS, *tests]}
        | {"u": groups.mean(u), "v": groups.mean(v)}
    )
    mean["profile_count"] = groups.sum(good).astype(np.int32)

    if tests:
        mean["status"] = _status_of_means(status, good, groups)

    viscosity, count = mean["eddy_viscosity"], groups.count(kept["eddy_viscosity"])
    mean["eddy_viscosity_std"] = groups.std(kept["eddy_viscosity"])
    tails = {"lower": (1 - confidence) / 2, "upper": (1 + confidence) / 2}
    if retrieval.attrs.get("method") == "joint":
        # A window's profiles share one fit, and other windows share its faults, so nothing averages out.
        error = groups.mean(retrieval["eddy_viscosity_relative_error"].where(good))
        mean["eddy_viscosity_error"] = viscosity * error
        for name, tail in tails.items():
            mean[f"eddy_viscosity_{name}"] = viscosity * np.exp(ndtri(tail) * error)
        spacing = xr.DataArray(np.gradient(levels.depth)[np.argsort(levels.order)], dims=levels.dim)
        is_bound = viscosity < _RESOLVED_RATE * spacing**2
        mean["eddy_viscosity_lower"] = mean["eddy_viscosity_lower"].where(~is_bound, 0)
    else:
        mean["eddy_viscosity_error"] = mean["eddy_viscosity_std"] / count.clip(1) ** 0.5
        for name, tail in tails.items():
            quantile = xr.apply_ufunc(chdtri, count.clip(1), tail, dask="parallelized", output_dtypes=[float])
            mean[f"eddy_viscosity_{name}"] = viscosity * count / quantile

    def background(east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fitted = fit_background(levels.depth, east + 1j * north, degree)
        return fitted.real, fitted.imag

    left_u, left_v = u - kept["u_ekman"], v - kept["v_ekman"]
    mean_u, mean_v = groups.mean(left_u), groups.mean(left_v)
    names = ["u_background", "v_background"]
    mean = mean.merge(
        levels.apply(background, [mean_u, mean_v], [], dict.fromkeys(names, (True, float))), compat="override"
    )
    east, north = mean["u_background"], mean["v_background"]
    misfit = groups.sum(left_u**2 + left_v**2)
    misfit = misfit + groups.sum(used) * (east * (east - 2 * mean_u) + north * (north - 2 * mean_v))
    energy = groups.sum(u**2 + v**2).sum(levels.dim)
    mean["relative_error"] = (misfit.sum(levels.dim).clip(0) / energy.where(energy > 0)) ** 0.5

    top = {levels.dim: int(levels.order[0])}
    stress = (kept["fitted_stress_x"] ** 2 + kept["fitted_stress_y"] ** 2) ** 0.5
    speed = ((kept["u_ekman"] ** 2 + kept["v_ekman"] ** 2) ** 0.5).isel(top, drop=True)
    for name, values in (("fitted_stress", stress), ("ekman_speed", speed)):
        mean[name], mean[f"{name}_std"] = groups.mean(values), groups.std(values)
    # Each current is turned into the frame of its own wind, so that a veering wind does not blur the angle.
    along = kept["u_ekman"] * kept["stress_x"] + kept["v_ekman"] * kept["stress_y"]
    across = kept["u_ekman"] * kept["stress_y"] - kept["v_ekman"] * kept["stress_x"]
    parts = [groups.mean(part.isel(top, drop=True)) for part in (across, along)]
    mean["ekman_angle"] = np.rad2deg(np.arctan2(parts[0], parts[1]))
    return describe(mean.drop_attrs(), VARIABLES).transpose(..., levels.dim)


def _status_of_means(status: xr.DataArray, good: xr.DataArray, groups: Groups) -> xr.DataArray:
    """The window flags of the profiles in each mean. A mean of none has too few."""
    flags = {
        name: groups.sum(good & ((status & ProfileStatus[name.upper()].value) > 0)) > 0
        for name in WINDOW_FLAGS
    }
    flags["too_few_profiles"] |= groups.sum(good) == 0
    bits: Any = sum(ProfileStatus[name.upper()].value * flag for name, flag in flags.items())
    return (ProfileStatus.COMPUTED.value + bits).astype(np.int16)
