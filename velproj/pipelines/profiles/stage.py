"""Planning `/profiles`: which files there are, their levels and times, and which of them each block reads."""

import functools

import numpy as np
import xarray as xr

from velproj.analysis.profiles.retrieval import EQUATOR_BAND, check_bin_count
from velproj.core.errors import ConfigError, InputError
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis, to_text
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.pipelines.blocks import Block
from velproj.pipelines.context import Context
from velproj.pipelines.listing import Listing, Scan, list_wind, span_and_doubts
from velproj.pipelines.profiles.block import GROUP, Inputs, Layout, compute_block, load_profiles, run_block
from velproj.readers import casts
from velproj.readers.files import SourceFile, find_files
from velproj.readers.limits import MAX_GAP_YEARS
from velproj.readers.netcdf import is_netcdf
from velproj.readers.profiles import read_bins
from velproj.readers.profiles.levels import choose_levels, describe_levels
from velproj.settings.profiles import CastFormat, ProfileFormat, ProfileSettings
from velproj.settings.wind import WindSettings
from velproj.store.arrays import placeholder

_BLOCK_PROFILES, _BLOCK_PINGS = 750, 200_000
_MAX_STEPS = 20_000_000
_USUAL_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440)
_SAME_PLACE = 0.02  # degrees: a mooring swings, and is laid again, within this
_PROBED_BLOCKS = 12


class ProfileStage:
    """The inputs of a run, and the blocks that they call for."""

    def __init__(self, settings: ProfileSettings, wind: WindSettings | None) -> None:
        self._settings, self._wind_settings = settings, wind
        self._casts: Listing | None = None
        self._wind: Listing | None = None

    def prepare(self, context: Context) -> None:
        """Scan the files; settle levels, times and blocks; and check that there is wind."""
        settings = self._settings
        # A block is told its own files, so it need not carry a long list of paths.
        light = settings.model_copy(update={"url": settings.url[:1], "casts": None})
        files = find_files(settings.url, settings.storage_options)
        reading = settings.model_dump(
            mode="json", include=set(ProfileFormat.model_fields) - {"storage_options"}
        )
        scan = functools.partial(_scan_profiles, light)
        self._profiles = listing = Listing(context, GROUP, _by_name(files), scan, reading, group=GROUP)
        self._source = str(files[0]) if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"
        levels = choose_levels([scan["levels"] for scan in listing.scans], settings.bin_size, self._source)
        levels = levels[levels <= (settings.max_depth or np.inf)]
        try:
            check_bin_count(levels, settings)
        except InputError as error:
            raise InputError(f"{self._source}: {error}") from None

        native = min((scan["step"] for scan in listing.scans if scan["step"]), default=3600.0)
        axis = self._time_axis(context, native)
        wind = self._list_wind(context)
        self._layout = layout = Layout(light, wind, self._list_casts(context), axis, levels, self._position())
        windows = min(
            _BLOCK_PROFILES // layout.window_steps, int(_BLOCK_PINGS * native / settings.window_seconds)
        )
        self._block_steps = max(windows, 1) * layout.window_steps
        self._check_wind(context)

    def run(self, context: Context) -> None:
        """Write the blocks whose inputs have changed."""
        layout = self._layout
        chunks = {"time": self._block_steps, "window": self._block_steps // layout.window_steps}
        context.define(GROUP, self._template(), chunks)
        for listing in filter(None, (self._profiles, self._casts, self._wind)):
            listing.save()
        wind = layout.wind and layout.wind.result_settings("sources", "stations")
        blocks = []
        for steps in layout.axis.blocks(self._block_steps):
            inputs, span = self._inputs(steps), layout.axis.span(steps)
            files = inputs.profiles, inputs.casts, [(file.file, file.fingerprint) for file in inputs.wind]
            content = fingerprint(files, wind, layout.cast_format, layout.levels, layout.position, span)
            blocks.append(Block(layout.axis.key(steps), content, run_block, (layout, steps, inputs), span))
        records = context.run_blocks(GROUP, blocks, context.outside_period(GROUP))
        if not context.dry_run:
            self._report(context, [record.details for record in records.values()])

    def _report(self, context: Context, details: list[dict[str, int]]) -> None:
        def total(name: str) -> int:
            return sum(block.get(name, 0) for block in details)

        context.summary.figures |= {name: total(name) for name in ("profiles", "fitted", "accepted")}
        if total("accepted") < total("profiles") / 2:
            names = ["too_few_bins", "no_wind", *self._settings.exclude]
            causes = ", ".join(f"{total(name)} {name}" for name in names if total(name))
            hint = total("unconstrained") > total("fitted") / 2 and self._settings.background == "after"
            context.warn(
                f"Only {total('accepted')} of {total('profiles')} current profiles enter the means "
                f"({causes})."
                + (
                    ' If tides or other currents hide the spiral, try [profiles] background = "joint".'
                    if hint
                    else ""
                )
            )

    def _time_axis(self, context: Context, native: float) -> TimeAxis:
        window, listing = self._settings.window_seconds, self._profiles
        usual = (60 * minutes for minutes in _USUAL_MINUTES if 60 * minutes >= 0.98 * native)
        seconds = self._settings.average_seconds or next(
            (step for step in usual if window % step == 0), window
        )
        order = np.argsort(listing.first)
        gaps = listing.first[order][1:] - np.maximum.accumulate(listing.last[order])[:-1]
        start, end = context.config.period.bounds()
        if (start is None or end is None) and (gaps > np.timedelta64(MAX_GAP_YEARS * 366, "D")).any():
            before, after = (listing.files[order[gaps.argmax() + side]] for side in (0, 1))
            raise InputError(
                f"{before} and {after} lie more than {MAX_GAP_YEARS} years apart. Check their time stamps, "
                "or give "
                "[period] start and end."
            )
        first = np.datetime64(int(listing.first.min().astype(np.int64)) // seconds * seconds, "s")
        axis = context.time_axis(GROUP, first, listing.last.max(), np.timedelta64(seconds, "s"))
        if axis.size > _MAX_STEPS:
            raise ConfigError(
                f"{self._source}: steps of {seconds} s give {axis.size:,} profiles; "
                f"the limit is {_MAX_STEPS:,}. "
                "Raise [profiles] average_minutes, or shorten [period]."
            )
        return axis

    def _position(self) -> dict[str, float] | None:
        """That of the earliest file, so that later ones do not change it; None if the platform moves."""
        scans = [self._profiles.scans[index] for index in np.argsort(self._profiles.first, kind="stable")]
        known = {name: [value for scan in scans for value in scan[name]] for name in ("lat", "lon")}
        if not known["lat"]:
            raise InputError(f"{self._source}: gives no latitude. Set [profiles] lat and lon.")
        if np.abs(known["lat"]).max() < EQUATOR_BAND:
            raise InputError(
                f"{self._source}: lies within {EQUATOR_BAND:g} degrees of the equator, "
                "where there is no Ekman balance."
            )
        if any(values and np.ptp(values) > _SAME_PLACE for values in known.values()):
            return None
        return {name: values[0] for name, values in known.items() if values}

    def _list_casts(self, context: Context) -> CastFormat | None:
        given, own = self._settings.casts, self._profiles
        if given:
            files, reading = (
                find_files(given.url, given.storage_options),
                given.model_copy(update={"url": []}),
            )
            cast_format: CastFormat = reading
        else:
            files = [file for file, scan in zip(own.files, own.scans, strict=True) if scan["has_casts"]]
            cast_format = CastFormat.model_validate(
                self._settings.model_dump(include={"time_zone", "repeated_hour"})
            )
        if not files:
            return None
        scan = functools.partial(_scan_casts, cast_format)
        self._casts = Listing(context, "casts", _by_name(files), scan, cast_format, group=GROUP)
        return cast_format

    def _list_wind(self, context: Context) -> WindSettings | None:
        """The [wind] section, if the files need it."""
        settings = self._wind_settings
        if settings is None or settings.calm or all(scan["stress"] == "all" for scan in self._profiles.scans):
            return None
        self._wind = list_wind(context, "profile-wind", settings, GROUP)
        return settings

    def _inputs(self, steps: slice) -> Inputs:
        start, end = self._layout.axis.span(steps)
        gap = np.timedelta64(round(self._settings.cast_gap_hours * 3600), "s")
        reach = self._layout.wind.reach() if self._layout.wind else gap
        return Inputs(
            self._profiles.between(start, end - np.timedelta64(1, "s")),
            self._casts.between(start - gap, end + self._layout.window + gap) if self._casts else [],
            self._wind.between(start - reach, end + reach) if self._wind else [],
        )

    def _check_wind(self, context: Context) -> None:
        """Refuse a run in which no profile has any wind."""
        layout, own = self._layout, self._profiles
        stressed = {file for file, scan in zip(own.files, own.scans, strict=True) if scan["stress"] != "none"}
        if stressed & set(own.between(layout.axis.start, layout.axis.end)):
            return
        period = f"{to_text(layout.axis.start)} to {to_text(layout.axis.end)}"
        if self._wind is None:
            raise InputError(
                f"{self._source}: there is no wind for the period, {period}. "
                "The files hold no stress_x and stress_y, "
                "so give a [wind] section with a url; the retrieval cannot do without wind."
            )
        blocks = [(steps, self._inputs(steps)) for steps in layout.axis.blocks(self._block_steps)]
        reached = [(steps, inputs) for steps, inputs in blocks if inputs.profiles and inputs.wind]
        counts = [record.details for record in context.records(GROUP).values()]
        if reached and any(count["profiles"] > count["no_wind"] for count in counts):
            return  # the wind has reached these profiles before, so no file need be opened to see it
        for steps, inputs in reached[:: max(1, len(reached) // _PROBED_BLOCKS)]:
            ds = load_profiles(layout, steps, inputs)
            if (ds["stress_x"].notnull() & (ds["ping_count"] > 0)).any():
                return
        place = "its stations or grid lie too far off ([wind] max_distance_km)"
        if layout.position and "lon" not in layout.position:
            place = "the profiles have no longitude by which to find it (set [profiles] lon)"
        raise InputError(
            f"{self._source}: there is no wind for the period, {period}. [wind] runs from "
            f"{to_text(self._wind.first.min())} to {to_text(self._wind.last.max())}"
            + (f", but its values are missing then, or {place}." if reached else ". Give wind for that time.")
        )

    def _template(self) -> xr.Dataset:
        layout = self._layout
        example = compute_block(layout, slice(0, 1), Inputs([], [], []))
        coords = {"time": layout.axis.values, "window": layout.axis.values[:: layout.window_steps]}
        sizes = {"z": layout.levels.size} | {name: values.size for name, values in coords.items()}
        filled = {
            name: placeholder(sizes, list(map(str, variable.dims)), variable.dtype)
            for name, variable in example.variables.items()
            if name not in coords and coords.keys() & set(variable.dims)
        }
        template = example.drop_dims(list(coords)).assign_coords(coords).assign(filled)
        template = describe(template.set_coords(list(example.coords)), VARIABLES)
        template["window"].attrs["seconds"] = self._settings.window_seconds
        return template


def _by_name(files: list[SourceFile]) -> dict[str, tuple[str, SourceFile]]:
    return {str(file): (file.signature, file) for file in files}


def _scan_profiles(settings: ProfileFormat, file: SourceFile) -> Scan:
    bins = read_bins(file, settings)
    series = {
        name: bins.series.get(name, np.array([np.nan])) for name in ("lat", "lon", "stress_x", "stress_y")
    }
    has_stress = np.isfinite(series["stress_x"] + series["stress_y"])
    places = {name: series[name][np.isfinite(series[name])] for name in ("lat", "lon")}
    return span_and_doubts(bins.time, bins.notes) | {
        "step": float(np.median(np.diff(bins.time) / np.timedelta64(1, "s"))) if bins.time.size > 1 else None,
        "levels": describe_levels(bins),
        "stress": "all" if has_stress.all() else "some" if has_stress.any() else "none",
        "has_casts": is_netcdf(file) and casts.recognises(file),
        **{
            name: [known[0], known.min(), known.max()] if known.size else [] for name, known in places.items()
        },
    }


def _scan_casts(settings: CastFormat, file: SourceFile) -> Scan:
    _, found, notes = casts.read_casts(file, settings)
    return span_and_doubts([cast.time for cast in found], notes)
