"""Time series of stations in NetCDF, in each of the CF layouts and in ERDDAP's flat one."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.clock import find_time, in_utc, moments, no_time, whole_seconds
from velproj.readers.cf.names import (
    find_variable,
    named_variable,
)
from velproj.readers.cf.places import find_position, stated_position
from velproj.readers.cf.quality import Screen
from velproj.readers.cf.ragged import sample_owners
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.series import check_span
from velproj.readers.stations import Station, make_station, middle
from velproj.settings.tables import TableOptions

_ID_NAMES = (
    "station_id",
    "uhslc_id",
    "station",
    "stationid",
    "site_code",
    "platform_code",
    "id",
    "station_name",
)


@dataclass(frozen=True)
class StationPart:
    """One station's part of a file."""

    station: Station
    times: np.ndarray
    indices: dict[Hashable, int | np.ndarray]
    dim: Hashable

    def read(self, screen: Screen, notes: Notes, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """A variable at the station's times, or at some of them."""
        index = np.asarray(self.indices[self.dim])[rows]
        if not index.size:
            return np.empty(0)
        window = {**self.indices, self.dim: slice(index.min(), index.max() + 1)}
        sizes = screen.variable.isel(window, missing_dims="ignore").transpose(self.dim, ...).sizes

        def load(variable: xr.Variable) -> np.ndarray:
            part = variable.isel(window, missing_dims="ignore").set_dims(sizes).values
            return part.reshape(len(part), -1)[index - index.min()]

        # Copernicus files have a depth axis, of which each variable uses one level.
        columns = screen.read(load).astype(float)
        known = np.isfinite(columns)
        if (known.sum(axis=1) > 1).any():
            notes.doubt(
                f"{screen.name} has several values at one time, on {tuple(sizes)}. The first is taken."
            )
            return columns[:, known.any(axis=0).argmax()]
        return columns[np.arange(len(columns)), known.argmax(axis=1)]


def time_of(ds: xr.Dataset, name: str, options: TableOptions, source: object) -> str:
    """The variable that holds the times of this one."""
    if found := find_time(ds, ds[name].dims, options.columns, source, flat=False):
        return found
    raise no_time(ds, name, source)


def _text(value: object) -> str:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def station_series(
    ds: xr.Dataset, name: str, options: TableOptions, source: object, notes: Notes
) -> Iterator[StationPart]:
    """Each station that has this variable."""
    time_name = time_of(ds, name, options, source)
    time = ds[time_name].variable
    if not time.ndim or time.size > MAX_GRID_CELLS:
        raise InputError(
            f"{source}: {name} is not a series of 2 to {MAX_GRID_CELLS:,} times. Check the file."
        )
    roles = [str(key) for key, item in ds.variables.items() if item.attrs.get("cf_role") == "timeseries_id"]
    names = {
        "id": find_variable(ds, ["uhslc_id", *roles, *_ID_NAMES]),
        "lat": find_position(ds, "latitude", ds.dims, or_single=True),
        "lon": find_position(ds, "longitude", ds.dims, or_single=True),
        "name": find_variable(ds, ["station_name", "site_name", "name"]),
    }
    names |= {role: found for role in names if (found := named_variable(ds, role, options.columns, source))}
    about = {key: ds[found].variable.load() for key, found in names.items() if found}
    time = moments(ds, time_name, name, notes)
    for where, dim in _parts(ds, ds[name].variable, time, about, source):
        times = whole_seconds(time.isel(where, missing_dims="ignore").values.ravel())
        times = in_utc(times, ds, time_name, options, source, notes)
        check_span(times, source)
        own = {key: np.ravel(item.isel(where, missing_dims="ignore").values) for key, item in about.items()}
        if times.size:
            yield StationPart(_station(ds, own, source), times, where, dim)


def _station(ds: xr.Dataset, own: dict[str, np.ndarray], source: object) -> Station:
    attrs = {key.lower(): value for key, value in ds.attrs.items()}
    identity = next((attrs[key] for key in _ID_NAMES[:6] if str(attrs.get(key, "")).strip()), "")
    lat, lon = (
        middle(own[key]) if key in own else stated_position(ds, full)
        for key, full in (("lat", "latitude"), ("lon", "longitude"))
    )
    label = _text(own["name"][0]) if "name" in own else attrs.get("station_name")
    return make_station(source, _text(own["id"][0] if "id" in own else identity), lat, lon, label)


def _parts(
    ds: xr.Dataset, variable: xr.Variable, time: xr.Variable, about: dict[str, xr.Variable], source: object
) -> Iterator[tuple[dict[Hashable, int | np.ndarray], Hashable]]:
    """For each station, its indices along every dimension that tells stations apart, and the one of time."""
    described = {dim for item in about.values() for dim in item.dims}
    dim = min(time.dims, key=lambda dim: (dim in described, -time.sizes[dim]))
    rows = np.arange(time.sizes[dim])
    across = [other for other in variable.dims if other != dim and other in described and ds.sizes[other] > 1]
    if len(across) > 1:
        raise InputError(f"{source}: is a grid on {', '.join(map(str, across))}, not a set of stations.")
    if ragged := sample_owners(ds, source).get(dim):
        for at in range(ds.sizes[ragged[0]]):
            yield {ragged[0]: at, dim: rows[ragged[1] == at]}, dim
    elif across:
        for at in range(ds.sizes[across[0]]):
            yield {across[0]: at, dim: rows}, dim
    elif "id" in about and about["id"].dims == (dim,):
        for part in pd.Series(rows).groupby(about["id"].values, sort=False).indices.values():
            yield {dim: part}, dim
    else:
        yield {dim: rows}, dim
