"""`/check/profiles`: a twin of the ADCP with a steady viscosity, and the fit again under wrong forcing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from velproj.analysis.profiles.averaging import Groups, accepted, in_flagged_window
from velproj.analysis.profiles.twin import follows_one_column, twin_of
from velproj.analysis.profiles.windows import retrieve_windows
from velproj.analysis.verdicts import REAL, Evidence, Trial, TwinSeries, sample_days
from velproj.engine.blocks import Block, Result
from velproj.engine.view import View
from velproj.settings.profiles import ProfileSettings
from velproj.stages.parts.check import Arrays, Check
from velproj.stages.profiles import Profiles
from velproj.store.store import Store

_SAMPLE_DAYS = 20
_ALL_WINDOWS = 4  # with more in a stretch, the nulls take every other one, to keep the cost down
_SHIFT = np.timedelta64(7, "D")
_PATCHES = 4  # of a window, in time and in depth
_HEMISPHERE, _REVERSED, _SHIFTED = "the wrong hemisphere", "the wind reversed", "the wind of other days"
_WIND = ["stress_x", "stress_y", "wind_speed"]
_INPUTS = ["u", "v", "depth", *_WIND]
_RESULTS = ["eddy_viscosity", "status", "u_ekman", "v_ekman", "u_background", "v_background"]


@dataclass(frozen=True)
class _Stretch:
    """Consecutive windows of /profiles."""

    steps: slice
    windows: np.ndarray  # for each step, the number of its window, or NaN


@dataclass
class ProfilesCheck(Check):
    """A twin and null tests of the viscosity profiles."""

    group, job, version = "check/profiles", "profiles", 1
    reads = ("profiles",)

    def trials(self, view: View) -> list[Block]:
        self._stretches = stretches = _sample(view)
        if not stretches:
            return []
        # The blocks need no list of files.
        settings = view.prepared(Profiles).profiles
        self._settings = settings = settings.model_copy(update={"url": settings.url[:1], "casts": None})
        parts = [_read(view.store, stretch) for stretch in stretches]
        self._real = real = xr.concat(parts, "time", data_vars="all", coords="minimal", compat="override")
        self._has_passed = bool(_kept(real, settings, True).any())
        self._truth = truth = (
            real["eddy_viscosity"].where(_kept(real, settings, self._has_passed)).mean("time")
        )

        self._cases = [REAL, _HEMISPHERE]
        if np.nan_to_num(real[["stress_x", "stress_y"]].to_array()).any():
            is_long = all(np.ptp(part["time"].values) >= np.timedelta64(2, "D") for part in parts)
            self._cases += [_REVERSED, _SHIFTED] if is_long else [_REVERSED]
        blocks = []
        for number, (stretch, part) in enumerate(zip(stretches, parts, strict=True)):
            runs = {"twin": partial(_twin, settings, stretch, truth, self._has_passed)}
            runs |= {
                f"null-{at}": partial(_null, settings, stretch, case) for at, case in enumerate(self._cases)
            }
            needs = settings.result_settings(), stretch, part, truth, self._has_passed, self._cases
            blocks += [Block(f"{key}-{number}", run, needs, writes=False) for key, run in runs.items()]
        return blocks

    def evidence(self, view: View, trials: Mapping[str, Arrays]) -> Evidence:
        def joined(key: str, name: str) -> np.ndarray:
            return np.concatenate([trials[f"{key}-{number}"][name] for number in range(len(self._stretches))])

        real, settings = self._real, self._settings
        days = Groups.of("time", "day", real["time"].values.astype("datetime64[D]"))
        found = real["eddy_viscosity"].where(_kept(real, settings, self._has_passed))
        twin = found.copy(data=joined("twin", "viscosity")).where(self._truth.notnull())
        means = (days.mean(own.mean("z")).values for own in (found, twin, self._truth.where(twin.notnull())))
        series = TwinSeries("eddy viscosity", "m2 s-1", *means)

        keys = {case: f"null-{at}" for at, case in enumerate(self._cases)}
        passed = {case: joined(key, "passed") for case, key in keys.items()}
        counts = ", ".join(f"{own.sum()} with {case}" for case, own in list(passed.items())[1:])
        in_twin = joined("twin", "passed")
        remarks = [
            f"Of {passed[REAL].size} sampled windows, {passed[REAL].sum()} pass their own tests; {counts}. "
            f"In the twin {in_twin.sum()} of {in_twin.size} pass."
        ]
        if not self._has_passed:
            remarks.append(
                "No window passes, so the figures above are of flagged windows: do not report them."
            )
        has_physics = follows_one_column(real)
        if settings.method == "wind" and has_physics:
            remarks.append(
                '[profiles] method = "joint" also fits the tidal and inertial shear that the twin has.'
            )
        forcing = "wind, depth-mean current" if has_physics else "wind"
        return Evidence(
            twin_words=f"your levels, {forcing}, noise, gaps and a steady viscosity",
            day=days.labels,
            series={"eddy_viscosity": series},
            misfit_words="the misfit of the shear",
            trials={
                case: Trial(joined(key, "misfit"), float(xr.DataArray(joined(key, "viscosity")).mean()))
                for case, key in keys.items()
            },
            wind=days.mean(real["wind_speed"]).values,
            remarks=remarks,
        )

    def witness(self, view: View) -> tuple[str, dict[str, slice]]:
        return "cost", {"time": self._stretches[0].steps}


def _sample(view: View) -> list[_Stretch]:
    """The windows that begin on the sampled days."""
    stored, time = (
        view.store.read("profiles", ["window_profile_count", "window_duration"]),
        view.stored_times("profiles"),
    )
    has_mean = stored["window_profile_count"].values > 0
    if not has_mean.any():
        return []
    starts = stored["window"].values[has_mean].astype("datetime64[s]")
    ends = starts + stored["window_duration"].values[has_mean].astype(np.int64).astype("timedelta64[s]")
    day = (starts.astype("datetime64[D]") - starts[0].astype("datetime64[D]")).astype(int)
    stretches = []
    for days in sample_days(np.bincount(day), _SAMPLE_DAYS):
        own = (day >= days.start) & (day < days.stop)
        firsts, stops = np.searchsorted(time, starts[own]), np.searchsorted(time, ends[own])
        windows = np.full(stops[-1] - firsts[0], np.nan)
        for number, (first, stop) in enumerate(zip(firsts - firsts[0], stops - firsts[0], strict=True)):
            windows[first:stop] = number
        stretches.append(_Stretch(slice(int(firsts[0]), int(stops[-1])), windows))
    return stretches


def _read(store: Store, stretch: _Stretch) -> xr.Dataset:
    ds = store.read("profiles", [*_INPUTS, *_RESULTS], time=stretch.steps)
    return ds.assign(label=("time", stretch.windows))


def _kept(fit: xr.Dataset, settings: ProfileSettings, must_pass: bool) -> xr.DataArray:
    """The profiles that a mean takes."""
    kept = accepted(fit["status"], settings.exclude) & fit["eddy_viscosity"].notnull().any("z")
    return kept & ~in_flagged_window(fit["status"]) if must_pass else kept


def _passed(fit: xr.Dataset, settings: ProfileSettings, labels: xr.DataArray) -> np.ndarray:
    return Groups.of("time", "window", labels.values).sum(_kept(fit, settings, True)).values > 0


def _twin(
    settings: ProfileSettings, stretch: _Stretch, truth: xr.DataArray, must_pass: bool, store: Store
) -> Result:
    real = _read(store, stretch)
    fit = retrieve_windows(twin_of(real[_INPUTS], truth), settings, real["label"])
    viscosity = fit["eddy_viscosity"].where(_kept(fit, settings, must_pass)).values
    return Result(partial={"viscosity": viscosity, "passed": _passed(fit, settings, real["label"])})


def _null(settings: ProfileSettings, stretch: _Stretch, case: str, store: Store) -> Result:
    """Fit and test some windows in one case. Gives each one's misfit, viscosity, and whether it passes."""
    fit = real = _read(store, stretch)
    labels = real["label"].where((real["label"] % 2 == 0) | (real["label"].max() < _ALL_WINDOWS))
    if case != REAL:
        ds = _with_null(real[_INPUTS], case)
        fit = retrieve_windows(ds.assign(u=ds["u"].where(labels.notnull())), settings, labels)
    viscosity = fit["eddy_viscosity"].where(_kept(fit, settings, False)).mean("z")
    return Result(
        partial={
            "misfit": _misfit(fit, settings, labels.values),
            "viscosity": Groups.of("time", "window", labels.values).mean(viscosity).values,
            "passed": _passed(fit, settings, labels),
        }
    )


def _with_null(ds: xr.Dataset, case: str) -> xr.Dataset:
    if case == _HEMISPHERE:
        return ds.assign_coords(lat=-ds["lat"])
    if case == _REVERSED:
        return ds.assign(stress_x=-ds["stress_x"], stress_y=-ds["stress_y"])
    # The known wind moves later and wraps round: by a week, or by half of a shorter stretch.
    known = np.flatnonzero(ds["stress_x"].notnull())
    time, source = ds["time"].values[known], np.arange(ds.sizes["time"])
    source[known] = np.roll(known, min(int(np.searchsorted(time, time[0] + _SHIFT)), known.size // 2))
    return ds.assign({name: ("time", ds[name].values[source]) for name in _WIND})


def _misfit(fit: xr.Dataset, settings: ProfileSettings, labels: np.ndarray) -> np.ndarray:
    """For each window, the rms of the shear's misfit in patches, whose means have lost most of the noise."""
    current, ekman, background = (
        fit[f"u{part}"].values + 1j * fit[f"v{part}"].values for part in ("", "_ekman", "_background")
    )
    # A cubic that is fitted afterwards would take up whatever a wrong spiral leaves.
    is_refitted = settings.method == "wind" and (
        settings.background == "after" or settings.background_degree is None
    )
    left = xr.DataArray(current - ekman - background * (not is_refitted), dims=("time", "z"))
    left = left - left.mean("z")
    misfits = []
    for label in np.unique(labels[np.isfinite(labels)]):
        own = left[labels == label]
        sizes = {dim: max(-(-size // _PATCHES), 1) for dim, size in own.sizes.items()}
        patches = own.coarsen(sizes, boundary="pad").construct(
            {dim: (f"{dim}s", dim + "_in") for dim in ("time", "z")}
        )
        misfits.append(float(np.sqrt((abs(patches.mean(["time_in", "z_in"])) ** 2).mean())))
    return np.array(misfits)
