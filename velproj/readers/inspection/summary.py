"""A reader's dataset in a few lines."""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from velproj.core.time_axis import intervals, usual_step
from velproj.readers.positions import describe_extent

_MOST_NAMES = 12


def describe_dataset(ds: xr.Dataset) -> list[str]:
    """Format, size, span, extent, the range and coverage of each variable, and the reader's decisions."""
    lines = [
        f"format: {ds.attrs.get('source_format', 'unknown')}",
        "size: " + ", ".join(f"{dim} {size}" for dim, size in ds.sizes.items()),
        *_span(ds),
        *_place(ds),
    ]
    lines += ["variables:", *(f"  {line}" for line in _variables(ds))]
    if notes := ds.attrs.get("reading_notes"):
        lines += ["how it was read:", *(f"  {note}" for note in notes.splitlines())]
    return lines


def _span(ds: xr.Dataset) -> Iterator[str]:
    if "time" not in ds.variables:
        return
    time = np.ravel(ds["time"].values).astype("datetime64[s]")
    time = time[~np.isnat(time)]
    if time.size == 1:
        yield f"time: {time[0]} UTC"
    elif time.size:
        steps, step = intervals(time), usual_step(time)
        length = (
            f"{step / 3600:g} h"
            if step % 3600 == 0
            else f"{step / 60:g} min"
            if step >= 60
            else f"{step:g} s"
        )
        pace = "mostly every" if np.ptp(steps) else "every"
        yield f"time: {time.min()} to {time.max()} UTC, {pace} {length}"


def _place(ds: xr.Dataset) -> Iterator[str]:
    if "station" in ds.variables:
        names = [str(name) for name in np.ravel(ds["station"].values)]
        yield "stations: " + ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
    if "z" in ds.coords and ds["z"].size:
        yield f"levels: {float(ds['z'].max()):g} to {float(ds['z'].min()):g} m"
    if "lat" in ds.variables and "lon" in ds.variables and ds["lat"].notnull().any():
        lat, lon = ds["lat"].values, ds["lon"].values
        if lat.size == lon.size == 1:
            yield f"position: latitude {lat.item():.4f}, longitude {lon.item():.4f}"
        else:
            yield f"box: {describe_extent(lat, lon)} (west, south, east, north)"


def _variables(ds: xr.Dataset) -> Iterator[str]:
    numeric = {
        str(name): item.variable
        for name, item in ds.data_vars.items()
        if item.dtype.kind in "iuf" and item.size
    }
    figures = xr.Dataset()
    for name, variable in numeric.items():
        figures.update(
            {f"{name} low": variable.min(), f"{name} high": variable.max(), f"{name} count": variable.count()}
        )
        if 1 < variable.sizes.get("time", 0) < variable.size:
            others = [dim for dim in variable.dims if dim != "time"]
            figures[f"{name} times"] = variable.notnull().any(others).sum()
            figures[f"{name} places"] = variable.notnull().any("time").sum()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a chunk may be all NaN
        figures = figures.compute()  # in one pass over a lazy record
    width = max(map(len, numeric), default=0)
    for name, variable in numeric.items():
        low, high, count = (figures[f"{name} {part}"].item() for part in ("low", "high", "count"))
        line = f"{name:{width}}  [{variable.attrs.get('units', '?')}]  "
        line += (
            f"{low:.4g} to {high:.4g}, {count:,} values ({count / variable.size:.0%})"
            if count
            else "all missing"
        )
        if count and f"{name} times" in figures:
            times, places = (figures[f"{name} {part}"].item() for part in ("times", "places"))
            line += f", at {times:,} times and {places:,} places"
        yield line
