"""A file's profiles in its own bins, with every level turned into a depth below the surface."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from velproj.core.constants import EARTH_RADIUS
from velproj.core.errors import AmbiguousInput, InputError
from velproj.core.geometry import wrap_longitude
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.series import check_span, note_repeats
from velproj.settings.profiles import ProfileFormat

SERIES = ("depth", "stress_x", "stress_y", "lat", "lon")
MAX_LEVELS = 2000

Span = tuple[np.datetime64, np.datetime64]  # the end is not included

_FASTEST_CURRENT, _FASTEST_MEDIAN = 15.0, 5.0  # m s-1
_BOAT_SPEED = 0.5  # m s-1: faster than a mooring swings
_DEEPEST_SEA = 11_000.0  # m
_MEANINGS = {
    "below_surface": "depths below the surface",
    "above_bed": "heights above the bed",
    "above_instrument": "distances above the instrument",
    "below_instrument": "distances below the instrument",
}


@dataclass
class Bins:
    """n profiles of b bins, in SI units."""

    format: str
    time: np.ndarray  # (n) datetime64, UTC
    depth: np.ndarray  # (n, b), or (1, b) for bins that stay put; m below the surface
    current: np.ndarray  # (n, b) u + iv
    series: dict[str, np.ndarray] = field(default_factory=dict)  # (n) each, named as in SERIES
    notes: Notes = field(default_factory=Notes)
    zone_assumed: bool = False
    knows_motion: bool = False  # whether the format can take out a boat's

    def rows(self, index: np.ndarray) -> "Bins":
        """Some of the profiles."""
        return dataclasses.replace(
            self,
            time=self.time[index],
            depth=self.depth if len(self.depth) == 1 else self.depth[index],
            current=self.current[index],
            series={name: values[index] for name, values in self.series.items()},
        )


def within(time: np.ndarray, span: Span | None) -> np.ndarray:
    """Which stamps are dates, and lie in the span if there is one."""
    return ~np.isnat(time) if span is None else (time >= span[0]) & (time < span[1])


def check_size(profiles: int, bins: int, source: object) -> None:
    """Refuse a record that would not fit in memory."""
    if bins > MAX_LEVELS:
        raise InputError(
            f"{source}: has {bins:,} levels; the limit is {MAX_LEVELS:,}. Check its levels and units."
        )
    if profiles * bins > MAX_GRID_CELLS:
        raise InputError(
            f"{source}: {profiles:,} profiles of {bins} bins are over the limit of {MAX_GRID_CELLS:,} values "
            "that are held at once. Split the record into files, and let `velproj run` work through them."
        )


def to_depth(
    levels: np.ndarray,
    stated: str | None,
    label: str,
    settings: ProfileFormat,
    source: object,
    notes: Notes,
    *,
    water: np.ndarray | None = None,
    instrument: np.ndarray | None = None,
) -> np.ndarray:
    """Depths (1 or n, b) from levels of that shape in m, whose meaning the file may have stated."""
    vertical = settings.vertical or stated
    if vertical is None:
        raise AmbiguousInput(
            f"{source}: does not say whether the levels in {label} are depths below the surface, "
            'heights above the bed or distances from the instrument. Set `vertical` to "below_surface", '
            '"above_bed" (with `water_depth`), "above_instrument" or "below_instrument".'
        )
    if stated and stated != vertical:
        notes.doubt(
            f"By `vertical` the levels are {_MEANINGS[vertical]}, although the file says {_MEANINGS[stated]}."
        )
    else:
        notes.add(f"The levels in {label} are {_MEANINGS[vertical]}{'' if stated else ', by `vertical`'}.")
    if vertical.startswith("below") and not (levels > 0).any():
        levels = np.abs(levels)  # counted negative downward
    if vertical == "below_surface":
        return levels
    key, given, known = ("instrument_depth", settings.instrument_depth, instrument)
    if vertical == "above_bed":
        key, given, known = ("water_depth", settings.water_depth, water)
    if given is None and (known is None or not np.isfinite(known).any()):
        raise AmbiguousInput(
            f"{source}: its levels are {_MEANINGS[vertical]}, "
            f"but it gives no {key.replace('_', ' ')} to turn them into depths. Set `{key}`, in m."
        )
    origin = np.reshape(np.asarray(known if given is None else given, dtype=float), (-1, 1))
    notes.add(f"They are counted from a depth of {np.nanmedian(origin):.1f} m (`{key}`).")
    return origin + levels if vertical == "below_instrument" else origin - levels


def from_speed(speed: np.ndarray, direction: np.ndarray, sense: str) -> np.ndarray:
    """u + iv from a speed, and the bearing in degrees `toward` or `from` which it flows."""
    known = (speed >= 0) & ((np.abs(direction) <= 360) | (speed == 0))
    angle = np.deg2rad(np.where(known & (speed > 0), direction, 0))
    return (
        np.where(known, speed, np.nan)
        * (np.sin(angle) + 1j * np.cos(angle))
        * (1 if sense == "toward" else -1)
    )


def lacks_motion(key: str, source: object, others: Iterable[str] = ()) -> AmbiguousInput:
    """The error for a setting that would take out the boat's motion by a record that the file lacks."""
    record = "bottom track" if key == "subtract_bottom_track" else "GPS track"
    instead = "".join(f", or set `{other}`" for other in others)
    return AmbiguousInput(
        f"{source}: has no {record} that can be used, but `{key}` is true. Leave that out{instead}."
    )


def tidy(bins: Bins, settings: ProfileFormat, source: object, span: Span | None = None) -> Bins:
    """What every format goes through: the settings, quality control, and one profile for each stamp."""
    for key in ("subtract_bottom_track", "add_gps_velocity"):
        if getattr(settings, key) and not bins.knows_motion:
            raise lacks_motion(key, source)
    bins = bins.rows(np.flatnonzero(within(bins.time, span)))
    notes = bins.notes
    for name, value in (("depth", settings.water_depth), ("lat", settings.lat), ("lon", settings.lon)):
        if value is not None:
            bins.series[name] = np.full(bins.time.size, value)
    for name, limit in (
        ("depth", _DEEPEST_SEA),
        ("stress_x", 50),
        ("stress_y", 50),
        ("lat", 90),
        ("lon", 360),
    ):
        if name in bins.series:
            values = bins.series.pop(name).astype(float)
            sound = (np.abs(values) <= limit) & ((values > 0) | (name != "depth"))
            bins.series |= {name: np.where(sound, values, np.nan)} if sound.any() else {}
    bins.depth = np.where(np.abs(bins.depth) < _DEEPEST_SEA, bins.depth, np.nan).round(2)
    if span is None:  # a whole record's median says something of its units; that of a few hours may not
        _check_median(bins, source)
    _screen(bins)
    if not bins.knows_motion:
        _doubt_motion(bins)
    if settings.declination:
        bins.current = bins.current * np.exp(-1j * np.deg2rad(settings.declination))
        notes.add(f"Currents are turned {settings.declination:g} degrees clockwise, by `declination`.")

    if not np.isfinite(bins.current).any():
        if span is not None:
            return bins.rows(np.arange(0))
        raise InputError(
            f"{source}: holds no usable current: all is missing, flagged bad or out of the water."
        )
    check_span(bins.time, source)
    bins = _in_order(bins, source)
    kept, differences = one_for_each_stamp(bins.time, bins.current)
    if kept.size < bins.time.size:
        notes.add(f"{bins.time.size - kept.size} profiles repeat a time stamp, and are dropped.")
        note_repeats(bins.time.astype("datetime64[s]"), differences, bins.zone_assumed, source, notes)
    return bins.rows(kept)


def _in_order(bins: Bins, source: object) -> Bins:
    """Bins from the top down. Rows that only leave out some of the same depths become fixed bins."""
    depth = np.where(bins.depth >= 0, bins.depth, np.nan)
    order = np.argsort(depth, axis=1)
    depth, current = np.take_along_axis(depth, order, axis=1), np.take_along_axis(bins.current, order, axis=1)
    if (np.diff(depth, axis=1) == 0).any():
        raise InputError(f"{source}: two bins lie at the same depth. Check its levels, or name `columns`.")
    levels = np.unique(depth[np.isfinite(depth)])
    closest = np.fmin.reduce(np.diff(depth, axis=1), axis=None, initial=np.inf)
    if levels.size > 2 * depth.shape[1] or (np.diff(levels) < 0.9 * closest).any():
        return dataclasses.replace(bins, depth=depth, current=current)
    depth = np.broadcast_to(depth, current.shape)
    placed = np.isfinite(depth)
    fixed = np.full((len(current), levels.size), complex(np.nan, np.nan))
    fixed[np.nonzero(placed)[0], np.searchsorted(levels, depth[placed])] = current[placed]
    return dataclasses.replace(bins, depth=levels[np.newaxis], current=fixed)


def _check_median(bins: Bins, source: object) -> None:
    speed = np.abs(bins.current)
    plausible = speed[speed < 900]
    if plausible.size and np.median(plausible) > _FASTEST_MEDIAN:
        raise AmbiguousInput(
            f"{source}: the median current is {np.median(plausible):.0f} m/s, so its units must be wrong. "
            "Set `units`."
        )


def _doubt_motion(bins: Bins) -> None:
    """Currents that mirror the track of the positions are the boat's own motion."""
    if not {"lat", "lon"} <= bins.series.keys():
        return
    first = np.unique(bins.time, return_index=True)[1]
    lat, lon, current = bins.series["lat"][first], bins.series["lon"][first], bins.current[first[1:]]
    moved = wrap_longitude(np.diff(lon)) * np.cos(np.deg2rad(lat[1:])) + 1j * np.diff(lat)
    boat = np.deg2rad(1) * EARTH_RADIUS * moved / (np.diff(bins.time[first]) / np.timedelta64(1, "s"))
    is_under_way = np.abs(boat) > _BOAT_SPEED
    boat = boat[is_under_way, np.newaxis]
    left = np.abs(current[is_under_way] + boat) / np.abs(boat)
    if is_under_way.sum() > is_under_way.size / 4 and np.isfinite(left).any() and np.nanmedian(left) < 0.5:
        bins.notes.doubt(
            f"The positions move at {np.median(np.abs(boat)):.1f} m/s, and the currents run as fast the "
            "other way. If that is the boat's motion, take it out first."
        )


def _screen(bins: Bins) -> None:
    speed = np.abs(bins.current)
    water = bins.series["depth"][:, np.newaxis] if "depth" in bins.series else np.inf
    faults = {
        f"are faster than {_FASTEST_CURRENT:g} m/s": speed > _FASTEST_CURRENT,
        "lie above the surface or have no depth": ~(bins.depth >= 0),
        "lie below the bed": bins.depth > water + 1e-3,
    }
    good = np.isfinite(speed)
    for cause, bad in faults.items():
        if count := int((good & bad).sum()):
            record = bins.notes.doubt if count > good.sum() / 2 else bins.notes.add
            record(f"{count} of {good.sum()} currents {cause}, and are dropped.")
        good &= ~bad
    bins.current = np.where(good, bins.current, complex(np.nan, np.nan))


def one_for_each_stamp(time: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows to keep, in order of time: the fullest of each stamp. Also how far the others differ."""
    order = np.lexsort((-np.isfinite(current).sum(axis=1), time))
    is_first = np.concatenate([[True], time[order][1:] != time[order][:-1]])[: time.size]
    kept, dropped = order[is_first], order[~is_first]
    differences = np.full(time.size, np.nan)
    rivals = kept[np.cumsum(is_first) - 1][~is_first]
    differences[dropped] = np.fmax.reduce(np.abs(current[dropped] - current[rivals]), axis=1)
    return kept, differences
