"""Time series of stations in NetCDF, in each of the CF layouts and in ERDDAP's flat one."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.clock import find_time, in_utc
from velproj.readers.cf.names import (
    find_variable,
    flag_meanings,
    is_named_as_flag,
    named_variable,
    possible_flags,
)
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.positions import find_position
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
_BAD_FLAGS = re.compile(r"(?i)bad|fail|missing|wrong|reject")


@dataclass(frozen=True)
class StationPart:
    """One station's part of a file."""

    station: Station
    times: np.ndarray
    indices: dict[Hashable, int | np.ndarray]
    dim: Hashable
    missing_codes: tuple[float, ...]

    def read(
        self, ds: xr.Dataset, name: str, notes: Notes, rows: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """A variable at the station's times, or at some of them, with NaN where a flag calls it bad."""
        columns = self._columns(ds[name].variable, rows)
        columns = np.where(np.isin(columns, self.missing_codes), np.nan, columns)
        # Copernicus files have a depth axis, of which each variable uses one level.
        known = np.isfinite(columns)
        if columns.shape[1] > 1 and (known.sum(axis=1) > 1).any():
            notes.doubt(f"{name} has several values at one time, on {ds[name].dims}. The first is taken.")
        taken = np.arange(len(columns)), known.argmax(axis=1)
        values = columns[taken]
        for flag in possible_flags(ds, name):
            variable = ds.variables[flag]
            if self.dim not in variable.dims or variable.dtype.kind not in "iuf":
                continue
            meanings = flag_meanings(variable.attrs)
            if bad := [code for code, meaning in meanings.items() if _BAD_FLAGS.search(meaning)]:
                codes = self._columns(variable, rows)
                dropped = np.isin(codes[taken] if codes.shape == columns.shape else codes[:, 0], bad)
                notes.add(f"{np.isfinite(values[dropped]).sum()} values of {name} are dropped by {flag}.")
                values[dropped] = np.nan
            elif not meanings and is_named_as_flag(flag, variable.attrs):
                codes = self._columns(variable, rows)
                if len(np.unique(codes[np.isfinite(codes)])) > 1:
                    notes.doubt(f"{flag} does not say what its codes mean, so they are not applied.")
        return values

    def _columns(self, variable: xr.Variable, rows: slice | np.ndarray) -> np.ndarray:
        """The values on (times, levels)."""
        index = np.asarray(self.indices[self.dim])[rows]
        if not index.size:
            return np.empty((0, 1))
        window = {**self.indices, self.dim: slice(index.min(), index.max() + 1)}
        part = variable.isel(window, missing_dims="ignore").transpose(self.dim, ...)
        return part.values.astype(float).reshape(part.shape[0], -1)[index - index.min()]


def find_quantity(
    ds: xr.Dataset,
    options: TableOptions,
    role: str,
    names: tuple[str, ...],
    standard_name: str,
    source: object,
) -> list[str]:
    """The variables with the best claim to a role: by the settings, else standard name, else a usual name."""
    if name := named_variable(ds, role, options.columns, source):
        return [name]
    numeric = ds[
        [name for name, variable in ds.data_vars.items() if variable.dtype.kind in "iuf" and variable.ndim]
    ]
    marked = [
        str(name)
        for name in numeric.data_vars
        if re.fullmatch(standard_name, str(ds[name].attrs.get("standard_name")))
    ]
    usual = find_variable(numeric[marked] if marked else numeric, names)
    return [usual] if usual else marked


def time_of(ds: xr.Dataset, name: str, options: TableOptions, source: object) -> str:
    """The variable that holds the times of this one."""
    if found := find_time(ds, ds[name].dims, options.columns, source, flat=False):
        return found
    raise InputError(f'{source}: {name} has no time with units such as "hours since 2000-01-01". Add one.')


def whole_seconds(times: np.ndarray) -> np.ndarray:
    """Times rounded to datetime64[s]."""
    return (times + np.timedelta64(500, "ms")).astype("datetime64[s]")


def _text(value: object) -> str:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _position_name(ds: xr.Dataset, kind: str) -> str | None:
    return find_position(ds, kind, ds.dims) or find_variable(ds, [kind, kind[:3]])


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
        "lat": _position_name(ds, "latitude"),
        "lon": _position_name(ds, "longitude"),
        "name": find_variable(ds, ["station_name", "site_name", "name"]),
    }
    names |= {role: found for role in names if (found := named_variable(ds, role, options.columns, source))}
    about = {key: ds[found].variable.load() for key, found in names.items() if found}
    time = time.load()
    for where, dim in _parts(ds, ds[name].variable, time, about, source):
        times = whole_seconds(time.isel(where, missing_dims="ignore").values.ravel())
        times = in_utc(times, ds, time_name, options, source, notes)
        check_span(times, source)
        own = {key: np.ravel(item.isel(where, missing_dims="ignore").values) for key, item in about.items()}
        if times.size:
            yield StationPart(_station(ds, own, source), times, where, dim, options.missing_codes)


def _station(ds: xr.Dataset, own: dict[str, np.ndarray], source: object) -> Station:
    attrs = {key.lower(): value for key, value in ds.attrs.items()}
    identity = next((attrs[key] for key in _ID_NAMES[:6] if str(attrs.get(key, "")).strip()), "")
    lat, lon = (
        middle(own[key]) if key in own else attrs.get(full, attrs.get(f"geospatial_{key}_min"))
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
    for item in ds.variables.values():
        if item.attrs.get("sample_dimension") == dim and item.ndim == 1:
            for at, part in enumerate(np.split(rows, np.cumsum(item.values.astype(int))[:-1])):
                yield {item.dims[0]: at, dim: part}, dim
            return
        if (instance := item.attrs.get("instance_dimension")) in ds.dims and item.dims == (dim,):
            owners = item.values
            for at in range(ds.sizes[instance]):
                yield {instance: at, dim: rows[owners == at]}, dim
            return
    if across:
        for at in range(ds.sizes[across[0]]):
            yield {across[0]: at, dim: rows}, dim
    elif "id" in about and about["id"].dims == (dim,):
        for part in pd.Series(rows).groupby(about["id"].values, sort=False).indices.values():
            yield {dim: part}, dim
    else:
        yield {dim: rows}, dim
