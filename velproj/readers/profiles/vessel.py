"""A boat's GPS record in a dolfyn file: its clock, its position and its velocity at each ping."""

from dataclasses import dataclass

import numpy as np

from velproj.core.constants import EARTH_RADIUS
from velproj.core.geometry import wrap_longitude
from velproj.readers.profiles.bins import from_speed
from velproj.readers.profiles.variables import ProfileFile

_SPEEDS = (
    ("speed_made_good_gps", "dir_made_good_gps"),
    ("speed_over_grnd_gps", "dir_over_grnd_gps"),
    ("avg_speed_gps", "avg_dir_gps"),
)
_SAME_CLOCK = 60.0  # s: a fix is logged some seconds from its ping
_LONGEST_GAP = 60.0  # s, or three of the usual steps, from a ping to a fix
_BASELINE = 10.0  # s on each side, over which positions give a velocity despite their scatter


@dataclass(frozen=True)
class GpsTrack:
    """One value for each ping; NaN where no fix is near."""

    pings: np.ndarray  # UTC
    lat: np.ndarray
    lon: np.ndarray
    velocity: np.ndarray  # u + iv over the ground

    @classmethod
    def of(cls, file: ProfileFile, pings: np.ndarray) -> "GpsTrack | None":
        """The track, if the file has one. `pings` are on the instrument's clock."""
        clock = file.ds.variables.get("time_gps")
        if clock is None or clock.dtype.kind != "M" or np.isnat(clock.values).all() or np.isnat(pings).all():
            return None
        fixes = _seconds(clock.values)

        def logged(name: str) -> np.ndarray:
            is_there = name in file.ds.variables and file.ds[name].dims == clock.dims
            return file.values(file.ds[name], clock.dims, "lat") if is_there else np.full(fixes.size, np.nan)

        pings = pings + np.timedelta64(
            _clock_error(file, _seconds(pings), fixes, logged("clock_offset_UTC_gps")), "s"
        )
        at, lat, lon = _seconds(pings), logged("latitude_gps"), logged("longitude_gps")
        has_fix = (np.abs(lat) <= 90) & (np.abs(lon) <= 360) & ((lat != 0) | (lon != 0))
        lon[has_fix] = np.unwrap(lon[has_fix], period=360)
        place = np.where(has_fix, lon + 1j * lat, np.nan)
        speeds = (from_speed(logged(speed), logged(course), "toward") for speed, course in _SPEEDS)
        velocity = next((own for own in speeds if np.nan_to_num(own).any()), None)
        if velocity is None:
            velocity = _made_good(fixes, place)
        here = _at(at, fixes, place)
        return cls(pings, here.imag, wrap_longitude(here.real), _at(at, fixes, velocity))


def _seconds(times: np.ndarray) -> np.ndarray:
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _clock_error(file: ProfileFile, pings: np.ndarray, fixes: np.ndarray, stated: np.ndarray) -> int:
    """The seconds to add to the instrument's clock."""
    if pings.size == fixes.size and np.isfinite(fixes - pings).any():
        error = np.nanmedian(fixes - pings)
    elif np.isfinite(stated).any() and not file.settings.time_zone:
        error = -np.nanmedian(stated)
    else:  # the two records need not begin together, so only a zone's offset can be told
        is_within = (
            np.nanmin(pings) - _SAME_CLOCK <= np.nanmin(fixes)
            and np.nanmax(fixes) <= np.nanmax(pings) + _SAME_CLOCK
        )
        error = 0 if is_within else 900 * round((np.nanmin(fixes) - np.nanmin(pings)) / 900)
    if abs(error) <= _SAME_CLOCK:
        return 0
    if file.settings.time_zone:
        file.notes.doubt(
            f"Times are read by `time_zone`, but then differ from the GPS's by {-error / 3600:.3g} h."
        )
        return 0
    file.notes.assume(
        f"The instrument's clock differs from the GPS's by {-error / 3600:.3g} h; times follow the GPS."
    )
    return round(error)


def _made_good(fixes: np.ndarray, place: np.ndarray) -> np.ndarray:
    known = np.isfinite(fixes + place)
    if known.sum() < 2:
        return np.full(fixes.size, np.nan)
    before, after = (
        np.clip(fixes + side * _BASELINE, fixes[known].min(), fixes[known].max()) for side in (-1, 1)
    )
    moved = np.deg2rad(1) * EARTH_RADIUS * (_at(after, fixes, place) - _at(before, fixes, place))
    with np.errstate(invalid="ignore", divide="ignore"):
        return (moved.real * np.cos(np.deg2rad(place.imag)) + 1j * moved.imag) / (after - before)


def _at(times: np.ndarray, fixes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Complex values, linear between the fixes that have one."""
    blank, known = complex(np.nan, np.nan), np.isfinite(fixes + values)
    stamps, first = np.unique(fixes[known], return_index=True)
    if not stamps.size:
        return np.full(times.size, blank)
    after = np.searchsorted(stamps, times).clip(max=stamps.size - 1)
    nearest = np.minimum(np.abs(stamps[after] - times), np.abs(stamps[(after - 1).clip(0)] - times))
    reach = max(_LONGEST_GAP, 3 * np.median(np.diff(stamps)) if stamps.size > 1 else 0)
    return np.where(nearest <= reach, np.interp(times, stamps, values[known][first]), blank)
