"""A profiler's record made ready for comparison: what a projection is given, and what it should find."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.grid import grid_dims
from velproj.analysis.projection import lowpass_filter, project
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.stratification import squared_frequency
from velproj.analysis.validation.visits import Visits, distance_moved, follow_track, mooring_cell
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.core.time_axis import epoch_seconds, intervals, usual_step
from velproj.settings.projection import seconds as parse_duration

#: What is taken from a projection.
COMPARED = ("u_profile", "v_profile", "eddy_viscosity", "viscosity_profile")
SPIN_UP = np.timedelta64(12, "D")  # to each side: the turbulent method fits weeks of record

_FORCING = ("depth", "stress_x", "stress_y", "wind_speed")
_SHORTEST_STEP = 600  # s; quicker samples are averaged
_TOP_COVERAGE = 0.9  # of the fullest level's samples, for a level to stand in for the radar
_SIGMA = -np.sin(np.linspace(0, np.pi / 2, 61))  # closest near the bed, where the shear is
_SEAWATER = ("temperature", "salinity")


@dataclass(frozen=True)
class Mooring:
    """A profiler, fixed or on a ship: the projection's inputs, and the currents observed below them."""

    surface: xr.Dataset  # on time, and for a ship also on the cells that it visits
    observed: xr.DataArray  # u + i v on (time, level), filtered unless the profiler moves
    measured: xr.Dataset  # u and v as they were measured, with their wind, water depth and position
    sigma: xr.DataArray  # of each observed level, on (level) or (time, level)
    depth: xr.DataArray  # of the water at each observed time
    measurement_depth: xr.DataArray
    lowpass: str | None
    sensing_depth: float  # the radar's, where no measurement depth is given; else 0
    visits: Visits  # the observed times, on the grid of the surface current as it was given
    track: Visits | None = None  # a ship's, on the cells of `surface`

    @property
    def levels(self) -> np.ndarray:
        """The values of sigma on which a projection should be made."""
        return self.sigma.values if self.sigma.ndim == 1 else _SIGMA

    def baselines(self) -> dict[str, xr.DataArray]:
        """The surface current copied downward, and falling in a straight line to zero at the bed."""
        top = self._as_observed(_filtered_current(self.surface, self.lowpass).to_dataset(name="top"))["top"]
        share = (1 + self.sigma) / (1 - self.measurement_depth / self.depth)
        return {"copy": self._like_observed(top), "linear": self._like_observed(top * share)}

    def project(self, **options: Any) -> xr.Dataset:
        """The projection's currents and viscosity at the observed times, on `levels`."""
        is_sensed = self.sensing_depth and options["method"] == "turbulent"
        projected = project(
            self.surface,
            lowpass=self.lowpass,
            measurement_depth=self.sensing_depth if is_sensed else self.measurement_depth,
            sigma=self.levels,
            **options,
        )
        return self._as_observed(projected[[name for name in COMPARED if name in projected]])

    def current(self, projected: xr.Dataset) -> xr.DataArray:
        """A projection's current at the observed levels."""
        profile = projected["u_profile"] + 1j * projected["v_profile"]
        wanted = np.broadcast_to(self.sigma.values, self.observed.shape)
        return self.observed.copy(data=at_sigma(profile, wanted).astype(complex))

    def estimate(self, **options: Any) -> xr.DataArray:
        """The projected current at the observed levels."""
        return self.current(self.project(**options))

    def _as_observed(self, ds: xr.Dataset) -> xr.Dataset:
        return self.track.of(ds) if self.track else ds

    def _like_observed(self, values: xr.DataArray) -> xr.DataArray:
        return self.observed.copy(
            data=values.broadcast_like(self.observed).transpose(*self.observed.dims).values
        )


def at_sigma(profile: xr.DataArray, wanted: np.ndarray) -> np.ndarray:
    """Profiles on (time, sigma) at levels on (time, level): linear between their own, and NaN beyond."""
    profile = profile.sortby("sigma").transpose("time", "sigma")
    levels = profile["sigma"].values.astype(float)
    is_inside = (wanted > levels[0] - 1e-6) & (wanted < levels[-1] + 1e-6)
    place = np.interp(np.nan_to_num(wanted), levels, np.arange(levels.size))
    lower, upper = (
        np.take_along_axis(profile.values, at(place).astype(int), 1) for at in (np.floor, np.ceil)
    )
    return np.where(is_inside, lower + place % 1 * (upper - lower), np.nan)


def prepare_mooring(
    profiles: xr.Dataset,
    surface: xr.Dataset | None,
    lowpass: str | None,
    margin: str | None,
    measurement_depth: float | None,
    casts: xr.Dataset | None = None,
    max_distance_km: float = 10.0,
) -> Mooring:
    """Split the record at its top level, or pair it with another surface current. See `validate_profiles`."""
    profiles, level = _tidy(profiles)
    maps, cell, track = _around(surface, profiles), dict[str, int](), None
    if (moved := distance_moved(profiles)) and maps is not None:
        profiles, visits, pings = follow_track(maps, profiles, max_distance_km)
        inputs, track = _along(maps, visits, profiles)
        observed = (profiles["u"] + 1j * profiles["v"]).astype(complex)  # a filter would mix places
    else:
        if moved:
            warnings.warn(
                f"The profiler moves {moved / 1e3:.1f} km from its middle position, but is scored as if it "
                "lay there, so changes along its track pass for changes in time. To follow the track, give "
                "maps of the surface current, such as a store's.",
                VelprojWarning,
                stacklevel=4,
            )
        profiles = _at_one_place(profiles)
        if maps is not None:
            surface = maps.isel(cell := mooring_cell(maps, profiles, max_distance_km))
            # One cell has no gradient, and the mooring knows its own depth best.
            surface = surface.drop_vars(["density", *{"depth"}.intersection(profiles)], errors="ignore")
        if surface is None:
            inputs, observed = _split_at_top(profiles, level, lowpass, measurement_depth)
        else:
            inputs = _with_forcing(surface, profiles, level)
            filtered = _without_ends(_filtered_current(profiles, lowpass), margin)
            observed = on_times(filtered, inputs["time"].values)
        time = inputs["time"].values
        visits = Visits(time, {dim: np.full(time.size, at) for dim, at in cell.items()})
    missing = [name for name in ("depth", "lat", "stress_x", "stress_y") if name not in inputs.variables]
    if missing:
        raise InputError(
            f"Validation needs {', '.join(missing)} beside the profiles: water depth in m, latitude, and "
            "wind stress in Pa. Assign them to the dataset; zero stress says that there was no wind."
        )

    measured = _with_wind_and_depth(profiles, inputs, track)
    observed = observed.reset_coords(drop=True).transpose("time", level)
    depth = (measured if track else inputs)["depth"].reset_coords(drop=True).broadcast_like(observed["time"])
    if level == "sigma":
        sigma = observed["sigma"]
    else:
        sigma = (observed["z"] / depth).broadcast_like(observed).transpose("time", "z")
    if surface is None:
        measured_at = -float(inputs[level]) * (depth if level == "sigma" else xr.DataArray(1.0))
        inputs = inputs.drop_vars(level)
    else:
        measured_at = xr.DataArray(measurement_depth or 0.0)
    if not (measured_at < depth).any():
        raise InputError(
            f"The water depth, at most {float(depth.max()):g} m, is less than that of the measurement. "
            "Give the depth in m, positive down."
        )
    observed = _without_ends(observed.where(sigma > -1), margin, inputs["time"].values)
    observed = observed.assign_coords(level_depth=(-sigma * depth).broadcast_like(observed).mean("time"))
    if track:
        observed = observed.assign_coords({name: measured[name].variable for name in ("lat", "lon")})
        # A retrieval needs every profile, and each takes the wind and the depth of its visit.
        forcing = (
            measured.drop_dims(level).drop_vars(["time", "lat", "lon"]).isel(time=pings["visit"].variable)
        )
        measured = pings[["u", "v", "lat", "lon"]].assign(forcing.data_vars.variables)
    if casts is not None:
        squared = _stratification(casts, inputs, observed)
        inputs = inputs.drop_dims("day", errors="ignore").assign({PROFILE_FIELD: squared})
    sensed = (
        0.0
        if surface is None or measurement_depth is not None
        else float(surface.attrs.get("sensing_depth", 0.0))
    )
    return Mooring(inputs, observed, measured, sigma, depth, measured_at, lowpass, sensed, visits, track)


def _split_at_top(
    profiles: xr.Dataset, level: str, lowpass: str | None, measurement_depth: float | None
) -> tuple[xr.Dataset, xr.DataArray]:
    """The top level as the projection's input, and the filtered current below it."""
    if measurement_depth is not None:
        raise ConfigError("measurement_depth is that of the top level, unless a surface current is given.")
    coverage = (profiles["u"] + profiles["v"]).count("time").values
    top = int(np.argmax(coverage >= _TOP_COVERAGE * coverage.max()))
    if top == coverage.size - 1:
        raise InputError(
            "Validation needs a level with data below the top one, which stands in for the radar."
        )
    return profiles.isel({level: top}), _filtered_current(
        profiles.isel({level: slice(top + 1, None)}), lowpass
    )


def _around(surface: xr.Dataset | None, profiles: xr.Dataset) -> xr.Dataset | None:
    """The surface current near the profiles' time, if it is given as maps."""
    if surface is None or "u" not in surface or not set(grid_dims(surface) or "?") <= set(surface["u"].dims):
        return None
    seconds_since_epoch(surface, "The surface current")
    _check_overlap(profiles, surface := surface.sortby("time"))
    time = profiles["time"].values
    return surface.sel(time=slice(time.min() - SPIN_UP, time.max() + SPIN_UP))


def _along(maps: xr.Dataset, visits: Visits, profiles: xr.Dataset) -> tuple[xr.Dataset, Visits]:
    """The series of each cell that a ship visits, and its track among them. Wind may be the ship's own."""
    distinct, which = np.unique(np.array(list(visits.cells.values())), axis=1, return_inverse=True)
    cells = {dim: xr.Variable("cell", index) for dim, index in zip(visits.cells, distinct, strict=True)}
    inputs = maps.drop_vars("density", errors="ignore").isel(cells).compute()
    for name in {"stress_x", "stress_y"}.intersection(profiles).difference(inputs.variables):
        series = profiles[name].reset_coords(drop=True).broadcast_like(profiles["time"]).dropna("time")
        if series.size:  # the first and the last value hold while the projection spins up
            wanted, known = (epoch_seconds(ds["time"].values) for ds in (inputs, series))
            inputs[name] = "time", np.interp(wanted, known, series.values)
    if "depth" in profiles and "depth" not in inputs.variables:
        soundings = profiles["depth"].broadcast_like(profiles["time"]).reset_coords(drop=True)
        inputs["depth"] = "cell", soundings.assign_coords(time=which.ravel()).groupby("time").mean().values
    return inputs, Visits(visits.time, {"cell": which.ravel()})


def _with_wind_and_depth(profiles: xr.Dataset, inputs: xr.Dataset, track: Visits | None) -> xr.Dataset:
    """The measured currents, with the wind that the projection gets, and their own depth if they have one."""
    forcing = inputs.reset_coords()[[name for name in _FORCING if name in inputs.variables]]
    forcing = forcing.assign(depth=forcing["depth"].broadcast_like(inputs["time"]))
    forcing = (track or Visits(profiles["time"].values, {})).of(forcing)
    if "depth" in profiles:
        forcing["depth"] = profiles["depth"].reset_coords(drop=True).fillna(forcing["depth"])
    place = {name: profiles[name].variable for name in ("lat", "lon") if name in profiles.variables}
    return profiles[["u", "v"]].assign(forcing).assign_coords(place or {"lat": float(inputs["lat"].mean())})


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
    scored = observed["time"].values[observed.notnull().values.any(axis=1)]
    covered = known[np.isin(days, scored.astype("datetime64[D]"))]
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
    """The record in memory with its shallowest level first, and the name of its levels."""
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
    seconds_since_epoch(profiles, "Validation")
    return profiles.reset_coords({"depth"}.intersection(profiles.coords)), level


def _at_one_place(profiles: xr.Dataset) -> xr.Dataset:
    """The record at its middle position, and regular in time."""
    for name in ("lat", "lon"):
        if name in profiles.variables:
            profiles = profiles.drop_vars(name).assign_coords({name: float(profiles[name].median())})
    return on_regular_axis(profiles)


def _check_overlap(profiles: xr.Dataset, surface: xr.Dataset) -> None:
    spans = [np.sort(ds["time"].values)[[0, -1]].astype("datetime64[m]") for ds in (profiles, surface)]
    if spans[0][0] > spans[1][1] or spans[1][0] > spans[0][1]:
        raise InputError(
            f"The profiles, from {spans[0][0]} to {spans[0][1]}, do not overlap the surface current, "
            f"from {spans[1][0]} to {spans[1][1]}."
        )


def _with_forcing(surface: xr.Dataset, profiles: xr.Dataset, level: str) -> xr.Dataset:
    """The surface current, with whatever depth, latitude and wind it lacks taken from the profiles."""
    require(surface, ["u", "v"], "The surface current")
    if surface["u"].dims != ("time",):
        raise InputError(
            f"The surface current must be on time alone or on a grid, not {surface['u'].dims}. "
            "Select one cell."
        )
    # A temperature at one level says nothing of the stratification.
    unlayered = [name for name in _SEAWATER if name in surface and set(surface[name].dims) <= {"time"}]
    surface = on_regular_axis(surface.drop_vars(unlayered).compute())
    _check_overlap(profiles, surface)
    for name in profiles.drop_dims(level).variables.keys() - surface.variables.keys():
        item = profiles[name].reset_coords(drop=True)
        surface[name] = on_times(item, surface["time"].values) if item.ndim else item
        if name == "depth":  # lets the projection spin up before the profiles begin
            surface[name] = surface[name].fillna(item.mean())
    return surface


def _without_ends(series: xr.DataArray, margin: str | None, record: np.ndarray | None = None) -> xr.DataArray:
    """NaN within the margin of either end of a record, which by default is its own."""
    try:
        width = np.timedelta64(round(parse_duration(str(margin or "0s"))), "s")
    except ValueError as error:
        raise ConfigError(f"margin: {error}.") from None
    time = series["time"]
    first, last = (time.values if record is None else record)[[0, -1]]
    return series.where((time >= first + width) & (time <= last - width))
