"""One CTD cast, from raw samples to a profile."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import gsw
import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.notes import Notes
from velproj.readers.profiles.bins import MAX_LEVELS

_TEMPERATURES, _SALINITIES = (-2.5, 42.0), (0.0, 45.0)
_USUAL_LATITUDE = 45.0  # for depth from pressure, which is then right to 0.3%
# How far a lone sample must stand out to be wild. Real intrusions and surface films do so by less.
_WILD_SALINITY, _WILD_TEMPERATURE, _WILD_TOP = 3.0, 5.0, 5.0
_ABRUPT = 5.0  # times the next step: a real layer shows in that step too
_CLOSE = 2.0  # m: among samples further apart, a real layer may have only one
_IN_AIR = 1.0  # the salinity of a cell that is not yet flushed
_MOST_NAMED = 3


@dataclass(frozen=True)
class Cast:
    """Samples in the order in which they were taken, in m, degrees C and practical salinity."""

    time: np.datetime64
    lat: float
    lon: float
    depth: np.ndarray
    temperature: np.ndarray
    salinity: np.ndarray

    def __str__(self) -> str:
        place = f" at {self.lon:.3f},{self.lat:.3f}" if np.isfinite(self.lat + self.lon) else ""
        return f"the cast of {self.time.astype('datetime64[m]')}{place}"

    def take(self, samples: np.ndarray) -> "Cast":
        """With only these samples."""
        values = (field[samples] for field in (self.depth, self.temperature, self.salinity))
        return Cast(self.time, self.lat, self.lon, *values)


def some_of(findings: Sequence[str]) -> str:
    """The first few findings, for a message."""
    more = len(findings) - _MOST_NAMED
    return "; ".join(findings[:_MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")


def depth_from_pressure(decibars: np.ndarray, lat: float) -> np.ndarray:
    """Depth in m from sea pressure."""
    sound = np.where((decibars > -1.5) & (decibars < 12_000), decibars, np.nan)
    return -gsw.z_from_p(sound, lat if np.isfinite(lat) else _USUAL_LATITUDE)


def sea_pressure(decibars: np.ndarray, wording: str, notes: Notes) -> np.ndarray:
    """Without the weight of the air, if the wording says that it is included."""
    if not re.search(r"(?i)(?<![a-z])abs(olute)?(?![a-z])", wording):
        return decibars
    notes.assume("The pressure is absolute, so a standard atmosphere is taken off.")
    return decibars - 10.1325


def to_celsius(values: np.ndarray, units: str, source: object) -> np.ndarray:
    """Temperatures in degrees C, which they are unless the units say otherwise."""
    word = re.sub(r"(?i)deg(rees?)?|[°\s_]", "", units).lower()
    if word in ("k", "kelvin"):
        return values - 273.15
    if word in ("f", "fahrenheit"):
        return (values - 32) / 1.8
    if word not in ("", "c", "celsius", "celcius"):
        raise AmbiguousInput(
            f'{source}: {units!r} is not a unit of temperature. Set `units = {{temperature = "C"}}`.'
        )
    return values


def screen(cast: Cast, notes: Notes) -> tuple[Cast, list[str]]:
    """The samples that are in the water and possible there, and of a full cast only those on the way down.

    Also describes each sample that is dropped although sea water could have its values.
    """
    known = np.isfinite(cast.depth + cast.temperature + cast.salinity)
    sound = known & (cast.depth >= 0) & (cast.depth < 11_000)
    for values, (low, high) in ((cast.temperature, _TEMPERATURES), (cast.salinity, _SALINITIES)):
        sound &= (values >= low) & (values <= high)
    if (known & ~sound).any():
        notes.add("Samples above the surface, or with an impossible temperature or salinity, are dropped.")
    blank = sound & (cast.temperature == 0) & (cast.salinity == 0)
    kept = np.flatnonzero(sound & ~blank)
    depth = cast.depth[kept]
    if kept.size and depth[0] < (depth.min() + depth.max()) / 2:
        deepest = int(depth.argmax())
        start = int(depth[: deepest + 1].argmin())
        if deepest - start + 1 < kept.size:
            notes.add("Only the downcast is kept, from its shallowest sample to its deepest.")
        kept = kept[start : deepest + 1]
    wild = _is_wild(cast.take(kept))
    dropped = [
        f"T = {cast.temperature[at]:.4g}, S = {cast.salinity[at]:.4g} at {cast.depth[at]:.4g} m in {cast}"
        for at in (*np.flatnonzero(blank), *kept[wild])
    ]
    return cast.take(kept[~wild]), dropped


def _is_wild(cast: Cast) -> np.ndarray:
    """Which samples stand alone, far from those on each side. Two or more in a row are a layer."""
    wild = np.zeros(cast.depth.size, bool)
    if wild.size < 3:
        return wild
    if cast.depth[0] > cast.depth[-1]:
        return _is_wild(cast.take(np.arange(wild.size)[::-1]))[::-1]
    close = np.abs(np.diff(cast.depth)) <= _CLOSE
    salt, heat = np.diff(cast.salinity), np.diff(cast.temperature)
    for steps, limit in ((salt, _WILD_SALINITY), (np.where(close, heat, 0), _WILD_TEMPERATURE)):
        large = np.abs(steps) > limit
        wild[1:-1] |= large[:-1] & large[1:] & (steps[:-1] * steps[1:] < 0)
    if abs(salt[0]) > max(_WILD_TOP, _ABRUPT * abs(salt[1])):
        wild[0] = close[0] or salt[0] < 0 or cast.salinity[0] < _IN_AIR
    # Mud in the cell reads as fresh water. A salty last sample may be a real wedge.
    wild[-1] = -salt[-1] > max(_WILD_SALINITY, _ABRUPT * abs(salt[-2]))
    return wild


def in_bins(cast: Cast, size: float, source: object) -> Cast:
    """The cast at whole multiples of the bin size: the mean of each bin, or between samples further apart."""
    if cast.depth.max() / size > 10 * MAX_LEVELS:
        raise InputError(
            f"{source}: a cast to {cast.depth.max():.0f} m has too many bins of {size:g} m. Set `bin_size`."
        )
    numbers, member, count = np.unique(
        np.floor(cast.depth / size + 0.5), return_inverse=True, return_counts=True
    )
    centre, temperature, salinity = (
        np.bincount(member, values) / count for values in (cast.depth, cast.temperature, cast.salinity)
    )
    # Each mean belongs at the mean depth of its samples, which need not be the middle of the bin.
    depth = (np.arange(numbers[0], numbers[-1] + 1) * size).round(3)
    values = (np.interp(depth, centre, field) for field in (temperature, salinity))
    return Cast(cast.time, cast.lat, cast.lon, depth, *values)
