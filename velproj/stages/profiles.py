"""`/profiles`: eddy-viscosity profiles from ADCPs, and their means over windows."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from velproj.analysis.profiles.single import EQUATOR_BAND, check_bin_count
from velproj.analysis.profiles.windows import JOINT_STEPS, SAME_PLACE
from velproj.core.errors import ConfigError, InputError, name_files
from velproj.core.time_axis import TimeAxis, to_text, usual_step
from velproj.engine.blocks import Block, Wave
from velproj.engine.catalog import Files, Scan
from velproj.engine.provenance import Provenance, account_of, with_settings
from velproj.engine.stage import Plan, Results, Stage, Summary, total_of
from velproj.engine.templates import template_like
from velproj.engine.view import View
from velproj.readers import casts
from velproj.readers.files import SourceFile, find_files
from velproj.readers.limits import MAX_GAP_YEARS
from velproj.readers.netcdf import is_netcdf
from velproj.readers.profiles import read_bins
from velproj.readers.profiles.levels import choose_levels, describe_levels
from velproj.readers.registry import recognises
from velproj.settings.profiles import (
    OF_WIND_METHOD,
    WINDOW_FLAGS,
    CastFormat,
    ProfileFormat,
    ProfileSettings,
    RetrievalOptions,
)
from velproj.settings.recorded import recorded, without_defaults
from velproj.settings.wind import WindSettings
from velproj.stages.parts.profile_block import (
    ProfileFiles,
    ProfileSetup,
    ProfileSteps,
    compute_block,
    load_profiles,
    run_block,
)
from velproj.stages.parts.scans import span_and_doubts, ways_of_reading, wind_catalog
from velproj.stages.parts.transects import transects_on
from velproj.store.layout import Layout

_BLOCK_PROFILES, _BLOCK_PINGS = 750, 200_000
_MAX_STEPS = 20_000_000
_USUAL_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440)
_PROBED_BLOCKS = 12
_METHODS = {
    "wind": "eddy viscosity fitted to each profile's Ekman spiral",
    "joint": "one eddy-viscosity profile fitted to the tidal and wind-driven shear of each window",
}

logger = logging.getLogger(__name__)


@dataclass
class Profiles(Stage):
    """Eddy-viscosity profiles."""

    group, job, name, version = "profiles", "profiles", "profiles", 5

    profiles: ProfileSettings
    wind: WindSettings | None

    def result_settings(self) -> dict[str, Any]:
        return self.profiles.result_settings("wind_speed_edges", "keep_flagged_windows")

    def prepare(self, view: View) -> None:
        """Scan the files; settle levels, times and blocks; and check that there is wind."""
        settings = self.profiles
        # A block is told its own files, so it need not carry a long list of paths.
        light = settings.model_copy(update={"url": settings.url[:1], "casts": None})
        files = find_files(settings.url, settings.storage_options)
        reading = recorded(settings, ProfileSettings.model_fields.keys() - ProfileFormat.model_fields.keys())
        self._catalog = catalog = view.catalog("profiles", files, partial(_scan_profiles, light), reading)
        self._source = name_files(files)
        scans = zip(catalog.files, catalog.scans, strict=True)
        self._stressed = {file for file, scan in scans if scan["stress"] != "none"}
        levels = choose_levels([scan["levels"] for scan in catalog.scans], settings.bin_size, self._source)
        levels = levels[levels <= (settings.max_depth or np.inf)]
        try:
            check_bin_count(levels, settings)
        except InputError as error:
            raise InputError(f"{self._source}: {error}") from None

        native = min((scan["step"] for scan in catalog.scans if scan["step"]), default=3600.0)
        axis = self._time_axis(view, native)
        has_own_wind = all(scan["stress"] == "all" for scan in catalog.scans)
        is_calm = bool(self.wind and self.wind.calm)
        wind = None if has_own_wind or (is_calm and settings.method == "wind") else self.wind
        self._wind = wind_catalog(view, "profile-wind", wind) if wind and not is_calm else None
        self._setup = setup = ProfileSetup(
            light, wind, self._list_casts(view), axis, levels, self._position()
        )
        self._check_method(view)
        windows = min(
            _BLOCK_PROFILES // setup.window_steps, int(_BLOCK_PINGS * native / settings.window_seconds)
        )
        self._block_steps = max(windows, 1) * setup.window_steps
        self._windows = (
            transects_on(axis, view, light, catalog.files)
            if settings.transects
            else axis.blocks(setup.window_steps)
        )
        self._check_wind(view)

    def provenance(self, view: View) -> Provenance:
        settings, wind = self.profiles, self._setup.wind
        inputs = [account_of("ADCP profiles", self._catalog.files, settings)]
        if wind and not wind.calm:
            inputs.append(account_of("wind", view.files("profile-wind"), wind, *wind.sources))
        if casts := view.files("casts"):
            inputs.append(account_of("casts", casts, settings.casts or settings))
        stated = settings.model_dump(include={*RetrievalOptions.model_fields, "window_hours"})
        if settings.method == "joint":
            stated = {key: stated[key] for key in stated if key not in OF_WIND_METHOD}
        caveat = "Use a window only if its window_status is 1; the others failed a test, and say which."
        method = with_settings(_METHODS[settings.method], stated)
        return Provenance(inputs, method, ["Sentchev et al. (2023)"], [caveat])

    def plan(self, view: View) -> Plan:
        setup, axis, one = self._setup, self._setup.axis, slice(0, 1)
        example = compute_block(setup, ProfileSteps(one, [one], 0), ProfileFiles([], [], [], []))
        starts = axis.values[[window.start for window in self._windows]]
        template = template_like(example, {"time": axis.values, "window": starts})
        windows_in_chunk = 1  # transects begin anywhere, and a chunk has one writer
        if not self.profiles.transects:
            template["window"].attrs["seconds"] = self.profiles.window_seconds
            windows_in_chunk = self._block_steps // setup.window_steps
        yield Layout(template, {"time": self._block_steps, "window": windows_in_chunk})
        wind = setup.wind and without_defaults(setup.wind.result_settings("sources", "stations"))
        common, blocks = (wind, setup.cast_format, setup.levels, setup.position), []
        for steps in self._blocks():
            inputs, span = self._inputs(steps.read), axis.span(steps.own)
            files = Files(inputs.profiles), Files(inputs.casts), Files(inputs.wind), Files(inputs.earlier)
            needs = *files, common, span, steps
            blocks.append(Block(axis.key(steps.own), partial(run_block, setup, steps, inputs), needs, span))
        yield Wave(blocks, heeds_period=True, basis=(common, ways_of_reading(self._wind)))

    def summarise(self, results: Results) -> Summary:
        total, settings, warnings = partial(total_of, results), self.profiles, []
        figures = {name: total(name) for name in ("profiles", "fitted", "accepted", "windows", "passed")}
        if total("accepted") < total("profiles") / 2:
            names = ["too_few_bins", "no_wind", "too_few_profiles", *settings.exclude]
            causes = ", ".join(f"{total(name)} {name}" for name in names if total(name))
            warning = f"Only {total('accepted')} of {total('profiles')} current profiles enter the means "
            warning += f"({causes})."
            if total("unconstrained") > total("fitted") / 2 and settings.background == "after":
                warning += ' If tides or other currents hide the spiral, try [profiles] background = "joint".'
            warnings.append(warning)
        if flagged := total("windows") - total("passed"):
            counts = {name: total(f"windows {name}") for name in WINDOW_FLAGS}
            causes = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
            fate = "takes them all the same" if settings.keeps_flagged else "leaves them out"
            warning = (
                f"{flagged} of {total('windows')} windows are flagged ({causes}); the climatology {fate}."
            )
            if counts["sheared_background"] > total("windows") / 4:
                warning += (
                    f" A higher [profiles] background_degree than {settings.degree} may carry that shear."
                )
            warnings.append(warning)
        return Summary(figures, warnings)

    def _blocks(self) -> list[ProfileSteps]:
        starts, stops = np.array([(window.start, window.stop) for window in self._windows]).T
        return [
            ProfileSteps(
                own,
                self._windows[np.searchsorted(stops, own.start, "right") : np.searchsorted(starts, own.stop)],
                int(np.searchsorted(starts, own.start)),
            )
            for own in self._setup.axis.blocks(self._block_steps)
        ]

    def _check_method(self, view: View) -> None:
        """Refuse a record that the method cannot fit, and say where another setting would suit it better."""
        settings, setup = self.profiles, self._setup
        if settings.method == "wind":
            if setup.position is None and not settings.transects:
                view.warn(
                    f"{self._source}: the platform moves, so a window may mix several places. "
                    'Set [profiles] transects = "auto", or list them.'
                )
            elif setup.position and "method" not in settings.model_fields_set:
                logger.info(
                    'The config names no [profiles] method, so `wind` is used. method = "joint" is more '
                    "accurate."
                )
        elif setup.position is None:
            raise InputError(
                f'{self._source}: the platform moves, but method = "joint" follows one water column in time. '
                'Set [profiles] method = "wind" and transects = "auto".'
            )
        elif not any(scan["has_depth"] for scan in self._catalog.scans):
            raise InputError(
                f'{self._source}: gives no water depth, which method = "joint" needs. '
                "Set [profiles] water_depth."
            )
        elif not JOINT_STEPS[0] <= setup.axis.step_seconds <= JOINT_STEPS[1]:
            raise InputError(
                f"{self._source}: the profiles lie {setup.axis.step_seconds / 60:g} minutes apart, but "
                'method = "joint" needs 1 to 180. Change [profiles] average_minutes, or use method = "wind".'
            )

    def _time_axis(self, view: View, native: float) -> TimeAxis:
        window, spans = self.profiles.window_seconds, self._catalog.spans
        usual = (60 * minutes for minutes in _USUAL_MINUTES if 60 * minutes >= 0.98 * native)
        seconds = self.profiles.average_seconds or next(
            (step for step in usual if window % step == 0), window
        )
        order = np.argsort(spans.first)
        gaps = spans.first[order][1:] - np.maximum.accumulate(spans.last[order])[:-1]
        start, end = view.period
        if (start is None or end is None) and (gaps > np.timedelta64(MAX_GAP_YEARS * 366, "D")).any():
            before, after = (self._catalog.files[order[gaps.argmax() + side]] for side in (0, 1))
            raise InputError(
                f"{before} and {after} lie more than {MAX_GAP_YEARS} years apart. Check their time stamps, "
                "or give [period] start and end."
            )
        first = np.datetime64(int(spans.first.min().astype(np.int64)) // seconds * seconds, "s")
        axis = view.time_axis(self.group, first, spans.last.max(), np.timedelta64(seconds, "s"))
        if axis.size > _MAX_STEPS:
            raise ConfigError(
                f"{self._source}: steps of {seconds} s give {axis.size:,} profiles; "
                f"the limit is {_MAX_STEPS:,}. "
                "Raise [profiles] average_minutes, or shorten [period]."
            )
        return axis

    def _position(self) -> dict[str, float] | None:
        """That of the earliest file, so that later ones do not change it; None if the platform moves."""
        scans = [self._catalog.scans[index] for index in np.argsort(self._catalog.spans.first, kind="stable")]
        known = {name: [value for scan in scans for value in scan[name]] for name in ("lat", "lon")}
        if not known["lat"]:
            raise InputError(f"{self._source}: gives no latitude. Set [profiles] lat and lon.")
        if np.abs(known["lat"]).max() < EQUATOR_BAND:
            raise InputError(
                f"{self._source}: lies within {EQUATOR_BAND:g} degrees of the equator, "
                "where there is no Ekman balance."
            )
        if any(values and np.ptp(values) > SAME_PLACE for values in known.values()):
            return None
        if self.profiles.transects == "auto":
            if not any(values and np.ptp(values) for values in known.values()) or not known["lon"]:
                raise InputError(
                    f'{self._source}: gives no track, which transects = "auto" needs. '
                    "List the transects' times, or leave the setting out."
                )
            return None
        return {name: values[0] for name, values in known.items() if values}

    def _list_casts(self, view: View) -> CastFormat | None:
        given, own = self.profiles.casts, self._catalog
        if given:
            files, reading = (
                find_files(given.url, given.storage_options),
                given.model_copy(update={"url": []}),
            )
            cast_format: CastFormat = reading
        else:
            files = [file for file, scan in zip(own.files, own.scans, strict=True) if scan["has_casts"]]
            cast_format = CastFormat.model_validate(
                self.profiles.model_dump(include={"time_zone", "repeated_hour"})
            )
        scan = partial(_scan_casts, cast_format)
        self._casts = view.catalog("casts", files, scan, cast_format.result_settings())
        return cast_format if files else None

    def _inputs(self, steps: slice) -> ProfileFiles:
        start, end = self._setup.axis.span(steps)
        gap = np.timedelta64(round(self.profiles.cast_gap_hours * 3600), "s")
        reach = self._setup.wind.reach() if self._setup.wind else gap
        window, second = np.timedelta64(self.profiles.window_seconds, "s"), np.timedelta64(1, "s")
        long_before, lately = self._setup.axis.span(self._setup.earlier_steps(steps))
        return ProfileFiles(
            self._catalog.between(start, end - second),
            self._casts.between(start - gap, end + window + gap),
            self._wind.between(long_before - reach, end + reach) if self._wind else [],
            [file for file in self._catalog.between(long_before, lately - second) if file in self._stressed],
        )

    def _check_wind(self, view: View) -> None:
        """Refuse a run in which no profile has any wind."""
        setup, own = self._setup, self._catalog
        is_calm = setup.wind and setup.wind.calm
        if is_calm or self._stressed & set(own.between(setup.axis.start, setup.axis.end)):
            return
        period = f"{to_text(setup.axis.start)} to {to_text(setup.axis.end)}"
        if self._wind is None:
            raise InputError(
                f"{self._source}: there is no wind for the period, {period}. "
                "The files hold no stress_x and stress_y, "
                "so give a [wind] section with a url; the retrieval cannot do without wind."
            )
        blocks = [(steps, self._inputs(steps)) for steps in setup.axis.blocks(self._block_steps)]
        reached = [(steps, inputs) for steps, inputs in blocks if inputs.profiles and inputs.wind]
        counts = [record.details for record in view.done().values()]
        if reached and any(count["profiles"] > count["no_wind"] for count in counts):
            return  # the wind has reached these profiles before, so no file need be opened to see it
        for steps, inputs in reached[:: max(1, len(reached) // _PROBED_BLOCKS)]:
            ds, _ = load_profiles(setup, steps, inputs)
            if (ds["stress_x"].notnull() & (ds["ping_count"] > 0)).any():
                return
        place = "its stations or grid lie too far off ([wind] max_distance_km)"
        if setup.position and "lon" not in setup.position:
            place = "the profiles have no longitude by which to find it (set [profiles] lon)"
        raise InputError(
            f"{self._source}: there is no wind for the period, {period}. [wind] runs from {self._wind.spans}"
            + (f", but its values are missing then, or {place}." if reached else ". Give wind for that time.")
        )


def _scan_profiles(settings: ProfileFormat, file: SourceFile) -> Scan:
    bins = read_bins(file, settings)
    series = {
        name: bins.series.get(name, np.array([np.nan])) for name in ("lat", "lon", "stress_x", "stress_y")
    }
    has_stress = np.isfinite(series["stress_x"] + series["stress_y"])
    places = {name: series[name][np.isfinite(series[name])] for name in ("lat", "lon")}
    return span_and_doubts(bins.time, bins.notes) | {
        "step": usual_step(bins.time),
        "levels": describe_levels(bins),
        "stress": "all" if has_stress.all() else "some" if has_stress.any() else "none",
        "has_depth": bool(np.isfinite(bins.series.get("depth", np.nan)).any()),
        "has_casts": is_netcdf(file) and recognises("casts", file),
        **{
            name: [known[0], known.min(), known.max()] if known.size else [] for name, known in places.items()
        },
    }


def _scan_casts(settings: CastFormat, file: SourceFile) -> Scan:
    _, found, notes = casts.read_casts(file, settings)
    casts.doubt_shared_stamps(found, notes)
    return span_and_doubts([cast.time for cast in found], notes)
