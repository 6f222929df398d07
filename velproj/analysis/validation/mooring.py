"""A profiler's record made ready for comparison: what a projection is given, and what it should find."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.projection import lowpass_filter, project
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.stratification import squared_frequency
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.core.time_axis import intervals, usual_step
from velproj.settings.projection import seconds as parse_duration

_SHORTEST_STEP = 600  # s; quicker samples are averaged
_TOP_COVERAGE = 0.9  # of the fullest level's samples, for a level to stand in for the radar
_SIGMA = -np.sin(np.linspace(0, np.pi / 2, 61))  # closest near the bed, where the shear is
_SEAWATER = ("temperature", "salinity")


@dataclass(frozen=True)
class Mooring:
    """Surface inputs on `time`, and the filtered current u + i v observed below, on (time, level)."""

    surface: xr.Dataset
    observed: xr.DataArray
    sigma: xr.DataArray  # of each observed level, on (level) or (time, level)
    measurement_depth: xr.DataArray
    lowpass: str | None
    sensing_depth: float  # the radar's, where no measurement depth is given; else 0

    def baselines(self) -> dict[str, xr.DataArray]:
        """The surface current copied downward, and falling in a straight line to zero at the bed."""
        top = _filtered_current(self.surface, self.lowpass)
        share = (1 + self.sigma) / (1 - self.measurement_depth / self.surface["depth"])
        return {"copy": self._like_observed(top), "linear": self._like_observed(top * share)}

    def estimate(self, **options: Any) -> xr.DataArray:
        """The projected current at the observed levels."""
        levels = self.sigma.values if self.sigma.ndim == 1 else _SIGMA
        is_sensed = self.sensing_depth and options["method"] == "turbulent"
        projected = project(
            self.surface,
            lowpass=self.lowpass,
            measurement_depth=self.sensing_depth if is_sensed else self.measurement_depth,
            sigma=levels,
            **options,
        )
        profile = (projected["u_profile"] + 1j * projected["v_profile"]).transpose("time", "sigma").values
        if self.sigma.ndim == 2:
            place = np.interp(-np.nan_to_num(self.sigma.values), -_SIGMA, np.arange(_SIGMA.size))
            above = np.minimum(place.astype(int), _SIGMA.size - 2)
            upper, lower = (np.take_along_axis(profile, index, 1) for index in (above, above + 1))
            profile = upper + (place - above) * (lower - upper)
        return self.observed.copy(data=profile.astype(complex))

    def _like_observed(self, values: xr.DataArray) -> xr.DataArray:
        return self.observed.copy(
            data=values.broadcast_like(self.observed).transpose(*self.observed.dims).values
        )


def prepare_mooring(
    profiles: xr.Dataset,
    surface: xr.Dataset | None,
    lowpass: str | None,
    margin: str | None,
    measurement_depth: float | None,
    casts: xr.Dataset | None = None,
) -> Mooring:
    """Split the record at its top level, or pair it with another surface current. See `validate_profiles`."""
    profiles, level = _tidy(profiles)
    if surface is None:
        if measurement_depth is not None:
            raise ConfigError(
                "measurement_depth is that of the top level, unless a surface current is given."
            )
        coverage = (profiles["u"] + profiles["v"]).count("time").values
        top = int(np.argmax(coverage >= _TOP_COVERAGE * coverage.max()))
        if top == coverage.size - 1:
            raise InputError(
                "Validation needs a level with data below the top one, which stands in for the radar."
            )
        inputs, below = profiles.isel({level: top}), profiles.isel({level: slice(top + 1, None)})
        observed = _filtered_current(below, lowpass)
    else:
        inputs = _with_forcing(surface, profiles, level)
        observed = on_times(
            _without_ends(_filtered_current(profiles, lowpass), margin), inputs["time"].values
        )
    missing = [name for name in ("depth", "lat", "stress_x", "stress_y") if name not in inputs.variables]
    if missing:
        raise InputError(
            f"Validation needs {', '.join(missing)} beside the profiles: water depth in m, latitude, and "
            "wind stress in Pa. Assign them to the dataset; zero stress says that there was no wind."
        )

    depth = inputs["depth"].reset_coords(drop=True)
    observed = observed.reset_coords(drop=True).transpose("time", level)
    if level == "sigma":
        sigma = observed["sigma"]
    else:
        sigma = (observed["z"] / depth).broadcast_like(observed).transpose("time", "z")
    if surface is None:
        measured_at = -float(inputs[level]) * (depth if level == "sigma" else xr.ones_like(depth, float))
        inputs = inputs.drop_vars(level)
    else:
        measured_at = xr.full_like(depth, measurement_depth or 0.0, float)
    if not (measured_at < depth).any():
        raise InputError(
            f"The water depth, at most {float(depth.max()):g} m, is less than that of the measurement. "
            "Give the depth in m, positive down."
        )
    observed = _without_ends(observed.where(sigma > -1), margin)
    observed = observed.assign_coords(level_depth=(-sigma * depth).broadcast_like(observed).mean("time"))
    if casts is not None:
        squared = _stratification(casts, inputs, observed)
        inputs = inputs.drop_dims("day", errors="ignore").assign({PROFILE_FIELD: squared})
    sensed = (
        0.0
        if surface is None or measurement_depth is not None
        else float(surface.attrs.get("sensing_depth", 0.0))
    )
    return Mooring(inputs, observed, sigma, measured_at, lowpass, sensed)


def _stratification(casts: xr.Dataset, inputs: xr.Dataset, observed: xr.DataArray) -> xr.DataArray:
    """N^2 of the casts on each day of the inputs, which must include some of the days that are scored."""
    dates = inputs["time"].values.astype("datetime64[D]")
    days = np.arange(dates[0], dates[-1] + 1)
    water = casts[[name for name in _SEAWATER if name in casts]].drop_vars("depth", errors="ignore")
    if not any({"z", "sigma", "cast_depth"} & set(item.coords) for item in water.values()):
        raise InputError("The casts need temperature or salinity on z or sigma. Read them with open_casts.")
    squared = squared_frequency(water.assign(depth=float(inputs["depth"].mean())), days)
    assert squared is not None
    known = np.broadcast_to(squared.notnull().any("layer"), days.shape)
    covered = known[np.isin(days, dates[observed.notnull().values.any(axis=1)])]
    if not known.any() or (covered.size and not covered.any()):
        raise InputError(
            f"No usable cast lies near the time of the profiles, from {days[0]} to {days[-1]}. "
            "Give casts of that time, or leave them out."
        )
    if not covered.all():
        warnings.warn(
            f"The casts cover {covered.sum()} of the {covered.size} days. On the others the stratification "
            "is fitted.",
            VelprojWarning,
            stacklevel=4,
        )
    return squared.compute()


def on_regular_axis(ds: xr.Dataset) -> xr.Dataset:
    """The record at its usual step, or averaged over ten minutes if it is quicker. Gaps become NaN."""
    seconds = seconds_since_epoch(ds, "Validation")
    usual = usual_step(np.unique(seconds))
    if not usual:
        raise InputError("Validation needs a record in time, but this has fewer than two time stamps.")
    step = round(usual / 60) * 60
    if step >= _SHORTEST_STEP and (intervals(seconds) == step).all():
        return ds
    step = max(step, _SHORTEST_STEP)
    # Each sample goes to the nearest point of an axis that is centred on the samples of each slot.
    slot = np.floor((seconds - seconds.min() + usual / 2) / step).astype(np.int64)
    origin = np.median(
        (np.bincount(slot, seconds - step * slot) / np.maximum(np.bincount(slot), 1))[np.unique(slot)]
    )
    moving = [name for name in ds.coords if name != "time" and "time" in ds[name].dims]
    ds = ds.reset_coords(moving)
    varying = [name for name, item in ds.data_vars.items() if "time" in item.dims]
    numeric = ds[[name for name in varying if ds[name].dtype.kind in "fiu"]]
    means = numeric.assign_coords(time=slot).groupby("time").mean().reindex(time=np.arange(slot.max() + 1))
    time = (round(origin) + step * means["time"].values).astype("datetime64[s]").astype("datetime64[ns]")
    return means.assign_coords(time=time).merge(ds.drop_dims("time"), compat="override")


def on_times(series: xr.DataArray, time: np.ndarray) -> xr.DataArray:
    """A regular series at other times: itself where they coincide, else linear, and NaN in its gaps."""
    before, after = (series.reindex(time=time, method=method) for method in ("ffill", "bfill"))
    place = (time - series["time"].values[0]) / np.diff(series["time"].values[:2])[0]
    return before + xr.DataArray(place % 1, dims="time") * (after - before)


def _filtered_current(ds: xr.Dataset, lowpass: str | None) -> xr.DataArray:
    currents = ds[["u", "v"]] if lowpass is None else lowpass_filter(ds[["u", "v"]], lowpass)
    return (currents["u"] + 1j * currents["v"]).astype(complex)


def _tidy(profiles: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The record in memory, regular in time and shallowest level first, and the name of its levels."""
    require(profiles, ["u", "v"], "Validation")
    level = "sigma" if "sigma" in profiles["u"].dims else "z"
    if any(set(profiles[name].dims) != {"time", level} for name in "uv") or level not in profiles.coords:
        raise InputError(
            f"Validation needs u and v of one mooring on time and a coordinate z or sigma, not on "
            f"{profiles['u'].dims}. Read the file with open_profiles, or select one station."
        )
    heights = profiles[level].values
    if not (heights <= 0).all() or (level == "sigma" and (heights < -1).any()):
        raise InputError(
            "Validation needs z in m and negative down, or sigma from 0 at the surface to -1 at the bed."
        )
    others = [dim for dim in profiles.dims if dim not in ("time", level)]
    profiles = profiles.drop_dims(others).drop_vars(_SEAWATER, errors="ignore")
    profiles = profiles.sortby(level, ascending=False).compute()
    for name in ("lat", "lon"):
        if name in profiles.variables:
            profiles = profiles.drop_vars(name).assign_coords({name: float(profiles[name].median())})
    profiles = on_regular_axis(profiles)
    if "depth" in profiles.coords:
        profiles = profiles.reset_coords("depth")
    return profiles, level


def _with_forcing(surface: xr.Dataset, profiles: xr.Dataset, level: str) -> xr.Dataset:
    """The surface current, with whatever depth, latitude and wind it lacks taken from the profiles."""
    require(surface, ["u", "v"], "The surface current")
    if surface["u"].dims != ("time",):
        raise InputError(
            f"The surface current must be on time alone, not {surface['u'].dims}. Select one cell."
        )
    # A temperature at one level says nothing of the stratification.
    unlayered = [name for name in _SEAWATER if name in surface and set(surface[name].dims) <= {"time"}]
    surface = on_regular_axis(surface.drop_vars(unlayered).compute())
    spans = [ds["time"].values[[0, -1]].astype("datetime64[m]") for ds in (profiles, surface)]
    if spans[0][0] > spans[1][1] or spans[1][0] > spans[0][1]:
        raise InputError(
            f"The profiles, from {spans[0][0]} to {spans[0][1]}, do not overlap the surface current, "
            f"from {spans[1][0]} to {spans[1][1]}."
        )
    for name in profiles.drop_dims(level).variables.keys() - surface.variables.keys():
        item = profiles[name].reset_coords(drop=True)
        surface[name] = on_times(item, surface["time"].values) if item.ndim else item
        if name == "depth":  # lets the projection spin up before the profiles begin
            surface[name] = surface[name].fillna(item.mean())
    return surface


def _without_ends(series: xr.DataArray, margin: str | None) -> xr.DataArray:
    """NaN within the margin of either end of the record."""
    try:
        width = np.timedelta64(round(parse_duration(str(margin or "0s"))), "s")
    except ValueError as error:
        raise ConfigError(f"margin: {error}.") from None
    time = series["time"]
    return series.where((time >= time.values[0] + width) & (time <= time.values[-1] - width))
