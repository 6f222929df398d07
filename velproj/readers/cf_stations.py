"""Time series of stations in NetCDF, in each of the CF layouts and in ERDDAP's flat one."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from velproj.config.tables import TableOptions
from velproj.errors import InputError
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import AmbiguousInput, Notes
from velproj.readers.positions import find_position, find_variable
from velproj.readers.series import check_span, convert
from velproj.readers.stations import Station, make_station, middle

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
class Series:
    """One station's part of a file."""

    station: Station
    times: np.ndarray
    indices: dict[Hashable, int | np.ndarray]
    dim: Hashable

    def read(
        self, ds: xr.Dataset, name: str, notes: Notes, rows: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """A variable at the station's times, or at some of them, with NaN where a flag calls it bad."""
        values = self._values(ds[name].variable, rows)
        linked = str(ds[name].attrs.get("ancillary_variables", "")).split()
        for flag in filter(None, (find_variable(ds, [other]) for other in {*linked, f"{name}_qc"})):
            attrs = ds[flag].attrs
            meanings = zip(
                np.ravel(attrs.get("flag_values", [])), str(attrs.get("flag_meanings")).split(), strict=False
            )
            bad = [code for code, meaning in meanings if _BAD_FLAGS.search(meaning)]
            if bad and self.dim in ds[flag].dims and ds[flag].dtype.kind in "iuf":
                dropped = np.isin(self._values(ds[flag].variable, rows), bad) & np.isfinite(values)
                values[dropped] = np.nan
                notes.add(f"{dropped.sum()} values of {name} are dropped by {flag}.")
        return values

    def _values(self, variable: xr.Variable, rows: slice | np.ndarray) -> np.ndarray:
        index = np.asarray(self.indices[self.dim])[rows]
        if not index.size:
            return np.array([])
        window = {**self.indices, self.dim: slice(index.min(), index.max() + 1)}
        part = variable.isel(window, missing_dims="ignore").transpose(self.dim, ...)
        columns = part.values.astype(float).reshape(part.shape[0], -1)[index - index.min()]
        if columns.shape[1] == 1:
            return columns[:, 0]
        # A depth axis of which one level is used, as in Copernicus files.
        return columns[np.arange(len(columns)), np.isfinite(columns).argmax(axis=1)]


def find_quantity(
    ds: xr.Dataset,
    options: TableOptions,
    role: str,
    names: tuple[str, ...],
    standard_name: str,
    source: object,
) -> str | None:
    """The variable that the settings name, else one with a fitting standard name, else with a usual name."""
    if role in options.columns:
        if name := find_variable(ds, [str(options.columns[role])]):
            return name
        present = ", ".join(map(str, ds.data_vars))
        raise AmbiguousInput(
            f"{source}: `columns` gives {options.columns[role]!r} for {role}, but it holds {present}."
        )
    numeric = ds[
        [name for name, variable in ds.data_vars.items() if variable.dtype.kind in "iuf" and variable.ndim]
    ]
    marked = [
        str(name)
        for name in numeric.data_vars
        if re.fullmatch(standard_name, str(ds[name].attrs.get("standard_name")))
    ]
    return find_variable(numeric[marked], names) or next(iter(marked), None) or find_variable(numeric, names)


def factor_of(
    ds: xr.Dataset, name: str, given: str | None, quantity: str, source: object, notes: Notes
) -> float:
    """What one unit of the variable is in SI."""
    return convert(name, ds[name].attrs.get("units"), given, quantity, source, notes)


def find_time(ds: xr.Dataset, name: str, source: object) -> str:
    """The variable that holds the times of this one."""
    dims = set(ds[name].dims)
    found = [
        str(key) for key, item in ds.variables.items() if item.dtype.kind == "M" and set(item.dims) <= dims
    ]
    if not found:
        raise InputError(
            f'{source}: {name} has no time with units such as "hours since 2000-01-01". Add one.'
        )
    return min(found, key=lambda key: (key != "valid_time", -ds[key].size, key.lower() != "time"))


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


def station_series(ds: xr.Dataset, name: str, source: object) -> Iterator[Series]:
    """Each station that has this variable."""
    time = ds[find_time(ds, name, source)].variable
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
    about = {key: ds[found].variable.load() for key, found in names.items() if found}
    time = time.load()
    for where, dim in _parts(ds, ds[name].variable, time, about, source):
        times = whole_seconds(time.isel(where, missing_dims="ignore").values.ravel())
        check_span(times, source)
        own = {key: np.ravel(item.isel(where, missing_dims="ignore").values) for key, item in about.items()}
        if times.size:
            yield Series(_station(ds, own, source), times, where, dim)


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
