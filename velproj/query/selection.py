"""Opening a store, and taking a point, a box, a station or a period out of it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_dims
from velproj.analysis.sea_level import level_difference
from velproj.core.errors import ConfigError, InputError, StoreError, suggestion
from velproj.query.places import cell_at, inside_box
from velproj.settings.loading import validate
from velproj.settings.output import PeriodSettings, When
from velproj.store.store import Store, locate_store

_USUAL_GROUPS = ("projection", "drag", "profiles", "tides", "radar")
_TIME_DIMS = ("time", "day")


def open_store(
    url: str | os.PathLike[str],
    group: str | None = None,
    *,
    point: Sequence[float] | None = None,
    bbox: Sequence[float] | None = None,
    station: str | Sequence[str] | None = None,
    start: When = None,
    end: When = None,
    variables: str | Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Open a store lazily, from disk, S3 or HTTP: the whole `DataTree`, or a `Dataset` of one group.

    With a selection but no group, the group is the first of projection, drag, profiles, tides and radar that
    has what was asked for.

    Args:
        url: the store, or a `.toml` config that names it.
        group: such as "projection", "drag" or "climatology/projection".
        point: (longitude, latitude). One on land or off the grid is refused, naming the nearest cell.
        bbox: (west, south, east, north).
        station: one or more station ids.
        start, end: the period, in UTC. The end is not included.
        variables: the names to keep.
        storage_options: for fsspec.
    """
    store = locate_store(url, storage_options)
    store.require()
    if all(choice is None for choice in (group, point, bbox, station, start, end, variables)):
        return store.open_tree()
    if point is not None and bbox is not None:
        raise ConfigError("Give a point or a box, not both.")
    names = [variables] if isinstance(variables, str) else list(variables or ())
    group = choose_group(store, group, [*names, *(["station"] if station is not None else [])])
    # A point needs a few chunks of very many, and is quicker to find without a Dask graph over them all.
    ds = store.open(group, use_dask=point is None)
    where = f"/{group} of {store}"
    for name in names:
        if name not in ds.variables:
            raise ConfigError(f"{where} has no variable {name!r}. {suggestion(name, map(str, ds.data_vars))}")
    region: dict[str, Any] = _period(ds, start, end, where)
    if (point is not None or bbox is not None) and grid_dims(ds) is None:
        raise ConfigError(f"{where} has no grid, so it has no point or box. Choose a station or a period.")
    if point is not None:
        region |= cell_at(store, group, ds, point)
    if station is not None:
        region["station"] = _stations(ds, station, where)
    inside = None if bbox is None else inside_box(ds, bbox, where)
    ds = (ds[names] if names else ds).isel(region, missing_dims="ignore")
    if inside is not None and set(inside.dims) <= set(ds.dims):
        ds = _crop(ds, inside)
    return (ds if point is None else ds.chunk()).drop_encoding()


def stored_level_difference(
    url: str, first: Sequence[float], second: Sequence[float], start: When, end: When
) -> xr.Dataset:
    """`level_difference` on a store, where a point without results is refused, naming the nearest cell."""
    ds, store = open_store(url, "projection", start=start, end=end), locate_store(url)
    for point in (first, second):
        cell_at(store, "projection", ds, point)
    return level_difference(ds, first, second)


def choose_group(store: Store, group: str | None, names: list[str]) -> str:
    """The group that was named, or else the first that has most of the variables."""
    groups = store.manifest.groups()
    if not groups:
        raise StoreError(f"{store}: holds no results yet. `velproj status` says why.")
    if group is None:
        ranked = [name for name in (*_USUAL_GROUPS, *groups) if name in groups]
        return max(ranked, key=lambda name: sum(store.has(name, variable) for variable in names))
    if group.strip("/") not in groups:
        raise ConfigError(f"{store} has no group {group!r}. It has: {', '.join(groups)}.")
    return group.strip("/")


def _period(ds: xr.Dataset, start: When, end: When, where: str) -> dict[str, slice]:
    first, stop = validate(PeriodSettings, {"start": start, "end": end}, "period").bounds()
    if first is None and stop is None:
        return {}
    region = {}
    for dim in filter(ds.dims.__contains__, _TIME_DIMS):
        times = ds[dim].values
        # A day counts if any of it lies in the period.
        low = 0 if first is None else np.searchsorted(times, first.astype("M8[D]") if dim == "day" else first)
        high = times.size if stop is None else np.searchsorted(times, stop)
        if low >= high:
            raise InputError(f"{where} has nothing in that period: it runs from {span_text(times)}.")
        region[dim] = slice(low, high)
    if not region:
        raise ConfigError(f"{where} has no time axis, so it has no period. Leave out the start and the end.")
    return region


def _stations(ds: xr.Dataset, wanted: str | Sequence[str], where: str) -> int | list[int]:
    if "station" not in ds.dims:
        raise ConfigError(f"{where} has no stations.")
    ids = [str(station) for station in ds["station"].values]
    single = isinstance(wanted, str | int)
    chosen = [str(wanted)] if single else [str(station) for station in wanted]
    for station in chosen:
        if station not in ids:
            raise ConfigError(f"{where} has no station {station!r}. {suggestion(station, ids)}")
    return ids.index(chosen[0]) if single else [ids.index(station) for station in chosen]


def _crop(ds: xr.Dataset, inside: xr.DataArray) -> xr.Dataset:
    """The rows and columns that the box touches. On a turned grid, the corners outside it become missing."""
    reached = {dim: np.flatnonzero(inside.any(set(inside.dims) - {dim})) for dim in inside.dims}
    window = {dim: slice(found[0], found[-1] + 1) for dim, found in reached.items()}
    ds, inside = ds.isel(window), inside.isel(window)
    if inside.all():
        return ds
    maps = {name: item for name, item in ds.data_vars.items() if set(inside.dims) <= set(item.dims)}
    return ds.assign(
        {name: item.where(inside, np.nan if item.dtype.kind == "f" else 0) for name, item in maps.items()}
    )


def span_text(times: np.ndarray) -> str:
    """The first and last of some times, for a message."""
    return " to ".join(str(time.astype("M8[m]")) for time in times[[0, -1]])
