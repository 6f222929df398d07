"""One block of the ADCP job: from files to profiles, retrievals, and the means and scores of its windows."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.profiles import compare_mixing
from velproj.analysis.profiles.averaging import Groups, accepted, average_over, average_with, interval_starts
from velproj.analysis.profiles.retrieval import perturb_with, retrieve_with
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
from velproj.settings.profiles import PAPER_DEGREE, CastFormat, ProfileSettings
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
    def window(self) -> np.timedelta64:
        """The length of a window."""
        return np.timedelta64(self.settings.window_seconds, "s")

    @property
    def window_steps(self) -> int:
        """The number of profiles in a window."""
        return int(self.window // self.axis.step)


@dataclass(frozen=True)
class ProfileFiles:
    """The files that one block reads."""

    profiles: list[SourceFile]
    casts: list[SourceFile]
    wind: list[WindFile]


def run_block(setup: ProfileSetup, steps: slice, inputs: ProfileFiles, store: Store) -> Result:
    """Compute a block and write it."""
    block = compute_block(setup, steps, inputs)
    store.write(GROUP, block, time=steps.start)
    store.write(GROUP, block, window=steps.start // setup.window_steps)
    if setup.position is None:
        store.write_arrays(
            GROUP, {name: block.variables[name] for name in ("lat", "lon")}, {"time": steps.start}
        )
    observed = block["ping_count"] > 0
    counts = {
        "profiles": observed,
        "fitted": accepted(block["status"], []),
        "accepted": accepted(block["status"], setup.settings.exclude),
        **{
            name: observed & ((block["status"] & bit) > 0)
            for name, bit in meanings(ProfileStatus).items()
            if name != "computed"
        },
    }
    return Result({name: int(flags.sum()) for name, flags in counts.items()})


def compute_block(setup: ProfileSetup, steps: slice, inputs: ProfileFiles) -> xr.Dataset:
    """All the stored variables of a range of times, which starts with a window."""
    settings, profiles = setup.settings, load_profiles(setup, steps, inputs)
    retrieval = retrieve_with(profiles, settings)
    groups = Groups.of("time", "window", interval_starts(profiles, setup.window, "window", setup.axis.start))
    degree = PAPER_DEGREE if settings.background_degree is None else settings.background_degree
    mean = average_with(retrieval, groups, settings.exclude, settings.confidence, degree)
    mean["window"].attrs["seconds"] = settings.window_seconds
    if settings.members:
        good = accepted(retrieval["status"], settings.exclude)
        ensemble = perturb_with(
            profiles, retrieval.assign(u=retrieval["u"].where(good)), settings, settings.members
        )
        members = groups.mean(ensemble["eddy_viscosity"])
        mean["eddy_viscosity_spread"] = members.std("member", ddof=1, skipna=False)
    mean = compare_mixing(
        mean,
        casts=_load_casts(setup, inputs, profiles),
        mixed_layer_depth=settings.mixed_layer_depth,
        density_threshold=settings.density_threshold,
        cast_gap_hours=settings.cast_gap_hours,
    )
    block = retrieval.assign(ping_count=profiles["ping_count"], depth=profiles["depth"])
    block = block.assign({f"window_{name}": array for name, array in mean.data_vars.items()})
    block = block.assign(
        {name: array.astype(np.float32) for name, array in block.items() if array.dtype.kind == "f"}
    )
    return describe(block, VARIABLES)


def load_profiles(setup: ProfileSetup, steps: slice, inputs: ProfileFiles) -> xr.Dataset:
    """The mean of the pings in each step, with the wind at their mean time."""
    time, span = setup.axis.times(steps), setup.axis.span(steps)
    parts = [part for file in inputs.profiles if (part := read_bins(file, setup.settings, span)).time.size]
    blank = np.full(time.size, np.nan)
    ds = xr.Dataset(
        dict.fromkeys(["u", "v"], (("time", "z"), np.full((time.size, setup.levels.size), np.nan)))
        | dict.fromkeys([*_SERIES, "lag"], ("time", blank))
        | {"ping_count": ("time", np.zeros(time.size, np.int32))},
        {"time": time, "z": 0.0 - setup.levels},
    )
    if parts:
        pings = join(parts, setup.levels, inputs.profiles[0])
        starts = interval_starts(pings, setup.axis.step, "average_minutes", setup.axis.start)
        pings["lag"] = ("time", (pings["time"].values - starts) / np.timedelta64(1, "s"))
        ds = ds.assign(average_over(pings, starts).reindex(time=time, fill_value={"ping_count": 0}).data_vars)
    ds = ds.assign_coords(setup.position) if setup.position else ds.set_coords(["lat", "lon"])
    ds = ds.drop_vars("lon") if "lon" in ds.data_vars else ds
    ds["wind_speed"] = (
        "time",
        speed_from_stress(np.hypot(ds["stress_x"].values, ds["stress_y"].values), "sentchev"),
    )
    if setup.wind is not None and inputs.wind:
        _add_wind(ds, setup.wind, inputs.wind)
    return ds.drop_vars("lag")


def _add_wind(ds: xr.Dataset, settings: WindSettings, files: list[WindFile]) -> None:
    """Take the wind from [wind] wherever the profiles bring none of their own."""
    time = ds["time"].values + ds["lag"].fillna(0).values.round().astype("timedelta64[s]")
    lat, lon = (np.broadcast_to(ds.coords.get(name, np.nan), time.shape) for name in ("lat", "lon"))
    wanted = np.flatnonzero(np.isnan(ds["wind_speed"].values) & np.isfinite(lat))
    fields = {name: ds[name].values.copy() for name in _WIND}
    if ds["lat"].ndim:
        # Each profile has its own place: the diagonal of times against places, in small batches.
        for rows in np.array_split(wanted, wanted.size // 256 + 1) if wanted.size else []:
            places = (xr.DataArray(values[rows], dims="place") for values in (lat, lon))
            wind = wind_at(settings, time[rows], *places, files=files)
            for name in _WIND:
                fields[name][rows] = wind[name].values.diagonal()
    elif wanted.size:
        wind = wind_at(settings, time[wanted], lat[0], lon[0], files=files)
        for name in _WIND:
            fields[name][wanted] = wind[name].values
    ds.update({name: ("time", values) for name, values in fields.items()})


def _load_casts(setup: ProfileSetup, inputs: ProfileFiles, profiles: xr.Dataset) -> xr.Dataset | None:
    if setup.cast_format is None:
        return None
    gap = np.timedelta64(round(setup.settings.cast_gap_hours * 3600), "s")
    first, last = profiles["time"].values[[0, -1]]
    casts = [cast for file in inputs.casts for cast in read_casts(file, setup.cast_format)[1]]
    casts = [cast for cast in casts if first - gap <= cast.time <= last + setup.window + gap]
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
