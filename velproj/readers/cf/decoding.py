"""From the variables as stored to numbers and dates. Values other than times are still read on demand."""

import re
from collections.abc import Hashable

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.names import numbers_in
from velproj.readers.cf.times import decode_times, has_time_units, names_zone
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.units import si_factor

_NAMED_ZONE = re.compile(r"(.*\d)\s+\(?([A-Za-z][A-Za-z_/]+(?: time)?)\)?\s*")
_WITH_DATUM = re.compile(r"([a-z]+) ?((?:[-+(] ?)?[A-Z]{2,}.*|\b(?:above|below|relative to) .+)")
_REVERSED = {"west": "degrees_east", "w": "degrees_east", "south": "degrees_north", "s": "degrees_north"}
_TEXTS = {"units", "standard_name", "long_name", "axis", "calendar", "bounds", "cf_role", "face_dimension"}
_TIME_NAMES = ("time", "times", "date_time", "datetime", "timestamp", "valid_time")


def decode(raw: xr.Dataset, source: object, raw_times: bool = False) -> xr.Dataset:
    """Fill values become NaN, packed values are unpacked, and times become dates unless `raw_times`."""
    for dim, size in raw.sizes.items():
        if size > MAX_GRID_CELLS and dim in raw.variables:
            raise InputError(f"{source}: the axis {dim} has {size:,} steps; the limit is {MAX_GRID_CELLS:,}.")
    for name, variable in raw.variables.items():
        _mend_types(variable, f"{source}: {name}")
        _mend_units(variable.attrs)
    for name, variable in raw.variables.items():  # bounds take their units from the axis
        if has_time_units(variable.attrs.get("units")) and (bounds := bounds_name(raw, name)):
            shared = {key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs}
            raw.variables[bounds].attrs = shared | raw.variables[bounds].attrs
    times = {} if raw_times else _epic_time(raw)
    for name, variable in raw.variables.items():
        attrs = variable.attrs
        if variable.dtype.kind not in "iuf":
            attrs.pop("_FillValue", None)  # or characters would become slow objects
            continue
        is_time = has_time_units(attrs.get("units")) and variable.size <= MAX_GRID_CELLS
        if is_time or variable.dims == (name,):
            for key in ("_FillValue", "missing_value"):
                if key in attrs and np.all(attrs[key] == 0):  # the first hour, or the equator, is not missing
                    del attrs[key]
        if is_time and not raw_times:
            try:
                times[name] = decode_time(variable)
            except ValueError as error:
                if variable.dims == (name,):
                    raise InputError(f"{source}: {error}. Correct the attributes of {name}.") from error
                variable.encoding["time_fault"] = str(error)
        elif "_FillValue" not in attrs and (variable.dtype.kind == "f" or "scale_factor" in attrs):
            unwritten = netCDF4.default_fillvals.get(variable.dtype.str[1:])
            if unwritten is not None and variable.dtype.itemsize > 1:
                attrs["_FillValue"] = variable.dtype.type(unwritten)
    ds = xr.decode_cf(raw.assign(times) if times else raw, decode_times=False, decode_timedelta=False)
    for name, variable in list(ds.variables.items()):
        is_named = str(name).lower() in _TIME_NAMES or variable.attrs.get("standard_name") == "time"
        if is_named and (dates := dates_in_text(variable)) is not None:
            ds = ds.assign({name: _as_numbers(dates) if raw_times else dates})
    for dim in ds.dims:
        if dim in ds.coords and dim not in ds.xindexes and ds[dim].dims == (dim,):
            ds = ds.set_xindex([dim])
    return ds


def bounds_name(ds: xr.Dataset, name: Hashable) -> str | None:
    """The variable that holds the two ends of each of this one's steps."""
    variable = ds.variables[name]
    for other in (str(variable.attrs.get("bounds")), f"{name}_bnds", f"{name}_bounds"):
        if other in ds.variables and ds.variables[other].size == 2 * variable.size:
            return other
    return None


def _mend_types(variable: xr.Variable, label: str) -> None:
    """Producers write numbers as text, as in `missing_value = "-999"`, and now and then the reverse."""
    attrs = variable.attrs
    for key in _TEXTS & attrs.keys():
        if not isinstance(attrs[key], str):
            attrs[key] = " ".join(np.ravel(attrs[key]).astype(str))
    for key in ("scale_factor", "add_offset", "start_index", "missing_value"):
        if key not in attrs:
            continue
        value = attrs.pop(key)
        numbers = numbers_in(value)
        if variable.dtype.kind not in "iuf" or (key == "missing_value" and not numbers.size):
            continue
        if key != "missing_value" and not (numbers.size == 1 and np.isfinite(numbers[0])):
            raise InputError(f"{label} has {key} = {value!r}, which is not one number. Correct it.")
        if key == "missing_value" and variable.dtype.kind == "f":
            numbers = numbers.astype(variable.dtype)  # -99.9 in double precision is not that in single
        elif key != "missing_value" and numbers.dtype.kind != "f":
            numbers = numbers.astype(float)  # or xarray would unpack to integers, which have no NaN
        attrs[key] = numbers[0] if numbers.size == 1 else numbers


def _mend_units(attrs: dict) -> None:
    if spelling := next((key for key in ("Units", "UNITS", "unit", "Unit") if key in attrs), None):
        attrs.setdefault("units", attrs[spelling])
    if not isinstance(units := attrs.get("units"), str):
        return
    if (way := re.fullmatch(r"(?i)degrees?[ _]?(west|south|w|(?<=[ _])s)", units)) is not None:
        attrs["units"] = _REVERSED[way[1].lower()]
        attrs["scale_factor"] = -np.float64(attrs.get("scale_factor", 1))
        attrs["add_offset"] = -np.float64(attrs.get("add_offset", 0))
    elif (
        (parts := _WITH_DATUM.fullmatch(units))
        and si_factor(parts[1], "length")
        and not si_factor(units, "speed")
    ):
        attrs["units"], attrs["vertical_datum"] = parts.groups()  # as in "m NAP" and "m below MSL"
        if way := re.match(r"(\+|above)|-|below", parts[2]):
            attrs.setdefault("positive", "up" if way[1] else "down")


def _epic_time(raw: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """EPIC, which the USGS's moorings follow, has a day number and the milliseconds since midnight."""
    day, clock = raw.variables.get("time"), raw.variables.get("time2")
    if day is None or clock is None or "true julian day" not in str(day.attrs.get("units")).lower():
        return {}
    days = day.values + clock.values / 86_400_000
    return {"time": decode_time(xr.Variable(day.dims, days, {"units": "days since -4713-01-01 00:00Z"}))}


def dates_in_text(variable: xr.Variable) -> xr.Variable | None:
    """ISO dates as dates; None if the variable holds anything else."""
    if variable.dtype.kind not in "OSUT" or variable.size > MAX_GRID_CELLS:
        return None
    texts = (
        pd.Series(variable.values.ravel().astype(str)).str.strip().str.replace(r"(?<=\d)_", "T", regex=True)
    )
    dates = pd.to_datetime(
        texts.str.replace(r" ?(UTC|GMT)$", "Z", regex=True), format="ISO8601", utc=True, errors="coerce"
    )
    dates = dates.where(dates.dt.year.between(1678, 2261))
    if dates.isna().all():
        return None
    has_zone = texts.str.contains(r"\d:\d\d(?:\.\d*)? ?(?:Z|UTC|GMT|[-+]\d)").any()
    values = dates.dt.tz_localize(None).to_numpy("datetime64[ns]").reshape(variable.shape)
    attrs = {key: value for key, value in variable.attrs.items() if key != "units"}
    return xr.Variable(variable.dims, values, attrs, {"has_zone": bool(has_zone)})


def _as_numbers(dates: xr.Variable) -> xr.Variable:
    seconds = (dates.values - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    units = "seconds since 2000-01-01 00:00" + "Z" * dates.encoding["has_zone"]
    return xr.Variable(dates.dims, seconds, dates.attrs | {"units": units})


def decode_time(variable: xr.Variable) -> xr.Variable:
    """Numbers with CF units of time, as dates. Raises ValueError."""
    attrs = dict(variable.attrs)
    stored = values = variable.values
    if "scale_factor" in attrs or "add_offset" in attrs:
        scale, offset = float(attrs.pop("scale_factor", 1)), float(attrs.pop("add_offset", 0))
        values = stored if (scale, offset) == (1, 0) else stored.astype(float) * scale + offset
    units, calendar = attrs.pop("units"), str(attrs.pop("calendar", "standard"))
    if (named := _NAMED_ZONE.fullmatch(units)) and not names_zone(units):
        units, attrs["time_zone"] = named.groups()
    dates = decode_times(values, units, calendar)
    for key in ("_FillValue", "missing_value"):
        if key in attrs:
            dates = np.where(np.isin(stored, attrs.pop(key)), np.datetime64("NaT", "ns"), dates)
    return xr.Variable(variable.dims, dates, attrs, {"stated_units": units})
