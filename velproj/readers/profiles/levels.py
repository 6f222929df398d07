"""One fixed set of levels for bins that move with the tide, or that differ from file to file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.profiles.bins import MAX_LEVELS, SERIES, Bins, check_size, one_for_each_stamp


def describe_levels(bins: Bins) -> dict[str, Any]:
    """What `choose_levels` needs to know of a file, as JSON."""
    wet = np.broadcast_to(bins.depth, bins.current.shape)[np.isfinite(bins.current)]
    steps = np.diff(bins.depth, axis=1)
    return {
        "fixed": bins.depth[0].tolist() if len(bins.depth) == 1 else None,
        "spacing": float(f"{np.median(steps[steps > 0]):.2g}") if (steps > 0).any() else 1.0,
        "top": float(wet.min()),
        "bottom": float(wet.max()),
    }


def choose_levels(files: Sequence[dict[str, Any]], bin_size: float | None, source: object) -> np.ndarray:
    """The files' own depths if they are fixed and agree, else whole multiples of the finest spacing."""
    if bin_size is None and all(file["fixed"] for file in files):
        fullest = max((file["fixed"] for file in files), key=len)
        if all(set(file["fixed"]) <= set(fullest) for file in files):
            return np.array(fullest)
    spacing = bin_size or min(file["spacing"] for file in files)
    first = int(np.ceil(min(file["top"] for file in files) / spacing - 1e-6))
    last = int(np.floor(max(file["bottom"] for file in files) / spacing + 1e-6))
    if not 0 <= last - first < MAX_LEVELS:
        raise InputError(
            f"{source}: levels {spacing:g} m apart would number {last - first + 1:,}; "
            f"from 1 to {MAX_LEVELS:,} can be used. Set `bin_size`."
        )
    return (np.arange(first, last + 1) * spacing).round(2)


def to_levels(bins: Bins, levels: np.ndarray) -> np.ndarray:
    """The currents (n, levels), linear between neighbouring bins; neither a gap nor an end is crossed."""
    if bins.depth.shape == (1, levels.size) and (bins.depth == levels).all():
        return bins.current
    result = np.empty((bins.time.size, levels.size), complex)
    rows, last = np.arange(bins.time.size), bins.depth.shape[1] - 1
    depth = np.broadcast_to(bins.depth, bins.current.shape)
    for column, level in enumerate(levels):
        above = ((bins.depth <= level).sum(axis=1) - 1).clip(0)
        below = np.minimum(above + 1, last)
        upper, lower = depth[rows, above], depth[rows, below]
        fraction = (level - upper) / np.where((upper < level) & (level < lower), lower - upper, np.nan)
        start = bins.current[rows, above]
        result[:, column] = np.where(
            upper == level, start, start + fraction * (bins.current[rows, below] - start)
        )
    return result


def join(parts: Sequence[Bins], levels: np.ndarray, source: object) -> xr.Dataset:
    """The profiles of several files on the levels, in order of time, each stamp once."""
    check_size(sum(part.time.size for part in parts), levels.size, source)
    time = np.concatenate([part.time.astype("datetime64[ns]") for part in parts])
    current = np.concatenate([to_levels(part, levels) for part in parts])
    kept = one_for_each_stamp(time, current)[0]
    variables: dict[str, Any] = {
        "u": (("time", "z"), current.real[kept]),
        "v": (("time", "z"), current.imag[kept]),
    }
    for name in SERIES:
        if any(name in part.series for part in parts):
            pieces = [part.series.get(name, np.full(part.time.size, np.nan)) for part in parts]
            variables[name] = ("time", np.concatenate(pieces)[kept])
    return xr.Dataset(variables, {"time": time[kept], "z": 0.0 - levels})
