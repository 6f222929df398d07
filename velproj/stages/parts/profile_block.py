"""One block of the ADCP job: from files to profiles, retrievals, and the means and scores of its windows."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.profiles import compare_mixing
from velproj.analysis.profiles.averaging import (
    Groups,
    accepted,
    average_over,
    average_with,
    in_flagged_window,
    interval_starts,
)
from velproj.analysis.profiles.retrieval import perturb_with
from velproj.analysis.profiles.windows import SHIFT_TOLERANCE, SHIFTS, earlier_stress, retrieve_windows
from velproj.analysis.wind import wind_at
from velproj.core.flags import ProfileStatus, meanings
from velproj.core.time_axis import TimeAxis
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.engine.blocks import Result
from velproj.kernels.wind import speed_from_stress
from velproj.readers.casts import join_casts, read_casts
from velproj.readers.files import SourceFile
from velproj.readers.profiles import read_bins
from velproj.readers.profiles.levels import join
from velproj.readers.wind import WindFile
from velproj.settings.profiles import PAPER_DEGREE, WINDOW_FLAGS, CastFormat, ProfileSettings
from velproj.settings.wind import WindSettings
from velproj.store.store import Store

GROUP = "profiles"

_WIND = ["stress_x", "stress_y", "wind_speed"]
_SERIES = ["depth", "stress_x", "stress_y", "lat", "lon"]


@dataclass(frozen=True)
class ProfileSetup:
    """What all the blocks of a run share."""

    settings: ProfileSettings
    wind: WindSettings | None
    cast_format: CastFormat | None  # None if there are no casts
    axis: TimeAxis
    levels: np.ndarray
    position: dict[str, float] | None  # lat and perhaps lon of a mooring; None for a platform that moves

    @property
    def window_steps(self) -> int:
        """The number of profiles in a window of the clock."""
        return self.settings.window_seconds // self.axis.step_seconds

    def earlier_steps(self, steps: slice) -> slice:
        """The range, which may begin before the axis, that holds the wind of the days before `steps`."""
        longest, shortest = SHIFTS.max() + SHIFT_TOLERANCE, SHIFTS.min() - SHIFT_TOLERANCE
        return slice(
            steps.start - int(longest // self.axis.step) - 1, steps.stop - int(shortest // self.axis.step)
        )


@dataclass(frozen=True)
class ProfileSteps:
    """The times that a block writes, and the windows that they reach into. A transect may outlast them."""

    own: slice
    windows: list[slice]
    first_window: int  # the position along `window` of the first that begins in `own`

    @property
    def read(self) -> slice:
        """The block's own times and its windows'."""
        ranges = [self.own, *self.windows]
        return slice(min(item.start for item in ranges), max(item.stop for item in ranges))


@dataclass(frozen=True)
class ProfileFiles:
    """The files that one block reads."""

    profiles: list[SourceFile]
    casts: list[SourceFile]
    wind: list[WindFile]
    earlier: list[SourceFile]  # the files of profiles that hold the stress of the days before


def run_block(setup: ProfileSetup, steps: ProfileSteps, inputs: ProfileFiles, store: Store) -> Result:
    """Compute a block and write it."""
    block = compute_block(setup, steps, inputs)
    store.write(GROUP, block, time=steps.own.start)
    if setup.position is None:
        store.write_arrays(
            GROUP, {name: block.variables[name] for name in ("lat", "lon")}, {"time": steps.own.start}
        )
    observed, status = block["ping_count"] > 0, block["status"]
    fitted, bits = block["cost"].notnull(), meanings(ProfileStatus)
    counts = {
        "profiles": observed,
        "fitted": fitted,
        "accepted": fitted & accepted(status, setup.settings.exclude),
        **{name: observed & ((status & bit) > 0) for name, bit in bits.items() if name != "computed"},
    }
    if "window" in block.dims:
        store.write(GROUP, block, window=steps.first_window)
        has_mean, status = block["window_profile_count"] > 0, block["window_status"]
        counts |= {"windows": has_mean, "passed": ~in_flagged_window(status)}
        counts |= {f"windows {name}": has_mean & ((status & bits[name]) > 0) for name in WINDOW_FLAGS}
    return Result({name: int(flags.sum()) for name, flags in counts.items()})


def compute_block(setup: ProfileSetup, steps: ProfileSteps, inputs: ProfileFiles) -> xr.Dataset:
    """All the stored variables of a block's own times, and of the windows that begin in them."""
    first = steps.read.start
    profiles, earlier = load_profiles(setup, steps.read, inputs)
    time = profiles["time"].values
    starts = np.full(time.size, np.datetime64("NaT", "ns"))
    for window in steps.windows:
        starts[window.start - first : window.stop - first] = time[window.start - first]
    retrieval = retrieve_windows(profiles, setup.settings, xr.DataArray(starts, dims="time"), earlier)
    block = retrieval.assign(profiles[["ping_count", "depth", "time_offset"]].data_vars).drop_attrs(
        deep=False
    )
    block = block.isel(time=slice(steps.own.start - first, steps.own.stop - first))
    starts[starts < time[steps.own.start - first]] = np.datetime64("NaT", "ns")
    if not np.isnat(starts).all():
        mean = _window_means(setup, inputs, profiles, retrieval, Groups.of("time", "window", starts))
        block = block.assign({f"window_{name}": array for name, array in mean.data_vars.items()})
    block = block.assign(
        {name: array.astype(np.float32) for name, array in block.items() if array.dtype.kind == "f"}
    )
    return describe(block, VARIABLES)


def _window_means(
    setup: ProfileSetup, inputs: ProfileFiles, profiles: xr.Dataset, retrieval: xr.Dataset, groups: Groups
) -> xr.Dataset:
    settings = setup.settings
    degree = PAPER_DEGREE if settings.background_degree is None else settings.background_degree
    mean = average_with(retrieval, groups, settings.exclude, settings.confidence, degree)
    mean["duration"] = groups.sum(xr.ones_like(profiles["ping_count"])) * setup.axis.step_seconds
    if not settings.transects:  # the last window is cut short by the end of the record, which moves
        mean["duration"][:] = settings.window_seconds
    if settings.members:
        good = accepted(retrieval["status"], settings.exclude)
        ensemble = perturb_with(
            profiles, retrieval.assign(u=retrieval["u"].where(good)), settings, settings.members
        )
        members = groups.mean(ensemble["eddy_viscosity"])
        mean["eddy_viscosity_spread"] = members.std("member", ddof=1, skipna=False)
    return compare_mixing(
        mean,
        casts=_load_casts(setup, inputs, profiles),
        mixed_layer_depth=settings.mixed_layer_depth,
        density_threshold=settings.density_threshold,
        cast_gap_hours=settings.cast_gap_hours,
    )


def load_profiles(setup: ProfileSetup, steps: slice, inputs: ProfileFiles) -> tuple[xr.Dataset, xr.DataArray]:
    """The mean of the pings in each step with the wind at their mean time; and the stress of earlier days."""
    ds = _mean_pings(setup, steps, inputs.profiles)
    stress = ds["stress_x"].values + 1j * ds["stress_y"].values
    speed = speed_from_stress(np.abs(stress), "sentchev")
    earlier = np.full((SHIFTS.size, stress.size), complex(np.nan, np.nan))
    if inputs.earlier:
        before = _mean_pings(setup, setup.earlier_steps(steps), inputs.earlier)
        earlier = earlier_stress(before["stress_x"] + 1j * before["stress_y"], ds["time"]).values
    if setup.wind is not None and (inputs.wind or setup.wind.calm):
        # [wind] fills in wherever the profiles bring no stress of their own.
        given, given_speed = _wind_on_track(ds, setup.wind, inputs.wind)
        speed = np.where(np.isnan(stress), given_speed[0], speed)
        stress = np.where(np.isnan(stress), given[0], stress)
        earlier = np.where(np.isnan(earlier), given[1:], earlier)
    ds = ds.assign(stress_x=("time", stress.real), stress_y=("time", stress.imag), wind_speed=("time", speed))
    return ds, xr.DataArray(earlier, dims=("shift", "time"))


def _mean_pings(setup: ProfileSetup, steps: slice, files: list[SourceFile]) -> xr.Dataset:
    time, span = setup.axis.times(steps), setup.axis.span(steps)
    parts = [part for file in files if (part := read_bins(file, setup.settings, span)).time.size]
    blank = np.full(time.size, np.nan)
    ds = xr.Dataset(
        dict.fromkeys(["u", "v"], (("time", "z"), np.full((time.size, setup.levels.size), np.nan)))
        | dict.fromkeys([*_SERIES, "time_offset"], ("time", blank))
        | {"ping_count": ("time", np.zeros(time.size, np.int32))},
        {"time": time, "z": 0.0 - setup.levels},
    )
    if parts:
        pings = join(parts, setup.levels, files[0])
        starts = interval_starts(pings, setup.axis.step, "average_minutes", setup.axis.start)
        pings["time_offset"] = ("time", (pings["time"].values - starts) / np.timedelta64(1, "s"))
        ds = ds.assign(average_over(pings, starts).reindex(time=time, fill_value={"ping_count": 0}).data_vars)
    ds = ds.assign_coords(setup.position) if setup.position else ds.set_coords(["lat", "lon"])
    return ds.drop_vars("lon") if "lon" in ds.data_vars else ds


def _wind_on_track(ds: xr.Dataset, settings: WindSettings, files: list[WindFile]) -> tuple[np.ndarray, ...]:
    """The complex stress and wind speed (1 + shifts, time): at each profile, and there on earlier days."""
    time = ds["time"].values + ds["time_offset"].fillna(0).values.round().astype("timedelta64[s]")
    times = np.vstack([time, time - SHIFTS[:, None]])
    lat, lon = (np.broadcast_to(ds.coords.get(name, np.nan), time.shape) for name in ("lat", "lon"))
    fields = {name: np.full(times.shape, np.nan) for name in _WIND}
    if ds["lat"].ndim:
        # Each profile has its own place: the diagonal of times against places, in small batches.
        placed = np.flatnonzero(np.isfinite(lat))
        for rows in np.array_split(placed, placed.size // 128 + 1) if placed.size else []:
            places = (xr.DataArray(values[rows], dims="place") for values in (lat, lon))
            wind = wind_at(settings, times[:, rows].ravel(), *places, files=files)
            for name in _WIND:
                fields[name][:, rows] = wind[name].values.reshape(-1, rows.size, rows.size).diagonal(0, 1, 2)
    else:
        wind = wind_at(settings, times.ravel(), lat[0], lon[0], files=files)
        fields = {name: wind[name].values.reshape(times.shape).astype(float) for name in _WIND}
    return fields["stress_x"] + 1j * fields["stress_y"], fields["wind_speed"]


def _load_casts(setup: ProfileSetup, inputs: ProfileFiles, profiles: xr.Dataset) -> xr.Dataset | None:
    if setup.cast_format is None:
        return None
    gap = np.timedelta64(round(setup.settings.cast_gap_hours * 3600), "s")
    first, last = profiles["time"].values[[0, -1]]
    window = np.timedelta64(setup.settings.window_seconds, "s")
    casts = [cast for file in inputs.casts for cast in read_casts(file, setup.cast_format)[1]]
    casts = [cast for cast in casts if first - gap <= cast.time <= last + window + gap]
    if not casts:
        nothing = (("cast", "z"), np.full((1, 1), np.nan))
        return xr.Dataset(
            dict.fromkeys(["temperature", "salinity"], nothing),
            {"time": ("cast", [first]), "z": [0], "lat": 0},
        )
    ds = join_casts(casts)
    # Latitude only sets gravity here, so for a cast that has none, the platform's or 45 degrees will do.
    lat = setup.position["lat"] if setup.position else 45.0
    return ds.assign_coords(lat=ds["lat"].fillna(lat) if "lat" in ds.coords else lat)
