"""One CTD cast, from raw samples to a profile."""

import re
from dataclasses import dataclass

import gsw
import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.notes import Notes
from velproj.readers.profiles.bins import MAX_LEVELS

_TEMPERATURES, _SALINITIES = (-2.5, 42.0), (0.0, 45.0)
_USUAL_LATITUDE = 45.0  # for depth from pressure, which is then right to 0.3%


@dataclass(frozen=True)
class Cast:
    """Samples in the order in which they were taken, in m, degrees C and practical salinity."""

    time: np.datetime64
    lat: float
    lon: float
    depth: np.ndarray
    temperature: np.ndarray
    salinity: np.ndarray


def depth_from_pressure(decibars: np.ndarray, lat: float) -> np.ndarray:
    """Depth in m from sea pressure."""
    sound = np.where((decibars > -1.5) & (decibars < 12_000), decibars, np.nan)
    return -gsw.z_from_p(sound, lat if np.isfinite(lat) else _USUAL_LATITUDE)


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


def screen(cast: Cast, notes: Notes) -> Cast:
    """The samples that are in the water and possible there, and of a full cast only those on the way down."""
    known = np.isfinite(cast.depth + cast.temperature + cast.salinity)
    sound = known & (cast.depth >= 0) & (cast.depth < 11_000)
    for values, (low, high) in ((cast.temperature, _TEMPERATURES), (cast.salinity, _SALINITIES)):
        sound &= (values >= low) & (values <= high)
    if (known & ~sound).any():
        notes.add("Samples above the surface, or with an impossible temperature or salinity, are dropped.")
    kept = np.flatnonzero(sound)
    depth = cast.depth[kept]
    if kept.size and depth[0] < (depth.min() + depth.max()) / 2:
        deepest = int(depth.argmax())
        start = int(depth[: deepest + 1].argmin())
        if deepest - start + 1 < kept.size:
            notes.add("Only the downcast is kept, from its shallowest sample to its deepest.")
        kept = kept[start : deepest + 1]
    return Cast(cast.time, cast.lat, cast.lon, cast.depth[kept], cast.temperature[kept], cast.salinity[kept])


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
