"""The one entry point for a user's own xarray objects: SI units, UTC dates and unbroken longitudes.

A public function takes one of the two decorators, and the code behind it then assumes all three. Nothing is
computed but the times and their bounds, so lazy data stay lazy.
"""

import functools
import inspect
import re
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec, TypeVar

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import InputError, VelprojWarning
from velproj.readers.cf.times import decode_times, has_time_units
from velproj.readers.units import si_factor

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")
Data = TypeVar("Data", xr.Dataset, xr.DataArray)

_TIMES = ("time", "day")
# The variables and arguments whose units matter, by their SI units.
_NAMES = {
    "m s-1": "u v u_error v_error mean_u mean_v u_profile v_profile u_ekman v_ekman u_background "
    "v_background wind_speed semi_major semi_minor",
    "m": "depth z height reference_height slip_length measurement_depth mixed_layer_depth water_level "
    "mouth_level boundary bathymetry eta east_face_depth north_face_depth",
    "Pa": "stress_x stress_y fitted_stress_x fitted_stress_y bed_stress_x bed_stress_y air_pressure",
    "kg m-3": "density",
    "m2 s-1": "eddy_viscosity",
    "1": "slope_x slope_y slope_x_error slope_y_error slope_x_input_error slope_y_input_error slope_rms",
    "s-1": "buoyancy_frequency angular_frequency",
    "degC": "temperature",
    "degree": "lat lon phase inclination u_phase v_phase",
}
_SI_UNITS = {name: units for units, names in _NAMES.items() for name in names.split()}
_QUANTITIES = {"m s-1": "speed", "m": "length", "Pa": "pressure", "kg m-3": "density", "degree": "angle"}
# Other code reads these units too, or they have too many spellings for an unknown one to mean anything.
_LENIENT = ("degC", "degree")
_SAMPLED = ("wind", "bathymetry")  # arguments whose grids are interpolated, and give no result their axes
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_IN_OLD_UNITS = ("valid_min", "valid_max", "valid_range", "actual_range")


def takes_datasets(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Give a function its xarray arguments in SI units, on UTC dates, and with unbroken longitudes."""
    names = list(inspect.signature(function).parameters)

    def tidy(name: str, value: Any) -> Any:
        if not _is_labelled(value):
            return value
        return _unbroken(in_si(on_utc_dates(value), name), axes_too=name in _SAMPLED)

    @functools.wraps(function)
    def entered(*given: Any, **named: Any) -> Output:
        first = [tidy(name, value) for name, value in zip(names, given, strict=False)]
        others = {name: tidy(name, value) for name, value in named.items()}
        return function(*first, *given[len(first) :], **others)

    return entered


def keeps_labels(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """For a function that returns its first argument transformed. It gets UTC dates, and its result has the
    units and the time labels that it was given, so that the two can be subtracted.
    """
    first = next(iter(inspect.signature(function).parameters))
    call: Callable[..., Any] = function

    @functools.wraps(function)
    def entered(*given: Any, **named: Any) -> Any:
        data = given[0] if given else named.pop(first, None)
        dated: Any = on_utc_dates(data) if _is_labelled(data) else data
        result = call(dated, *given[1:], **named)
        if dated is data:
            return result
        bounds = [name for name in getattr(data, "variables", ()) if name not in dated.variables]
        return result.assign_coords({name: data[name].variable for name in ("time", *bounds)})

    return entered


def _is_labelled(value: Any) -> bool:
    return isinstance(value, xr.Dataset | xr.DataArray)


def on_utc_dates(data: Data) -> Data:
    """The data on plain UTC dates. A mean over an interval with CF bounds is stamped at its middle."""
    for name in _TIMES:
        if name not in (data.variables if isinstance(data, xr.Dataset) else data.coords):
            continue
        stamps = data[name].variable
        bounds = stamps.attrs.get("bounds") or stamps.encoding.get("bounds")
        if isinstance(stamps.dtype, np.dtype) and stamps.dtype.kind == "M" and not bounds:
            continue
        dates = utc_dates(stamps)
        if bounds and name == "time":
            dates = _middles(data, str(bounds), stamps, dates)
            data = data.drop_vars(bounds, errors="ignore")
        if dates.dtype.kind == "M":
            attrs = {
                key: own for key, own in stamps.attrs.items() if key not in ("bounds", "units", "calendar")
            }
            data = data.assign_coords({name: (stamps.dims, dates, attrs)})
    return data


def utc_dates(times: Any, attrs: Mapping[Any, Any] | None = None) -> np.ndarray:
    """Dates in any usual form as datetime64 in UTC. Numbers without units of time stay numbers.

    A date of a model's calendar keeps its name, as it does when a file is read.
    """
    attrs = attrs or getattr(times, "attrs", {})
    if isinstance(times, xr.DataArray | xr.Variable):
        times = times.to_index() if times.ndim == 1 and times.chunks is None else times.values
    if isinstance(times, pd.PeriodIndex):
        times = times.start_time + ((times + 1).start_time - times.start_time) / 2
    elif isinstance(times, pd.IntervalIndex):
        times = times.mid
    values = np.asarray(times)
    try:
        if values.dtype.kind in "fiu" and has_time_units(attrs.get("units")):
            return decode_times(values, attrs["units"], str(attrs.get("calendar", "standard")))
        if values.dtype.kind not in "OUST" or any(isinstance(value, int | float) for value in values.flat):
            return values
        named = [value.isoformat() if isinstance(value, cftime.datetime) else value for value in values.flat]
        dates = pd.to_datetime(named, utc=True, format="ISO8601").tz_localize(None)
        return dates.values.astype("datetime64[ns]").reshape(values.shape)
    except (ValueError, TypeError) as error:
        cause = "The times are not dates such as 2021-01-31T12:00"
        if calendar := getattr(values.flat[0], "calendar", None):
            cause = f"The {calendar} calendar holds days that do not exist, or that lie too far off"
        raise InputError(f"{cause}: {str(error).partition(' You ')[0]}") from None


def _middles(data: Data, name: str, stamps: xr.Variable, dates: np.ndarray) -> np.ndarray:
    """The times that the samples stand for."""
    fields = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    methods = [str(field.attrs.get("cell_methods", "")) for field in fields]
    if (stated := [own for own in methods if "time:" in own]) and all(
        re.search(r"time:\s*point", own) for own in stated
    ):
        return dates
    if not isinstance(data, xr.Dataset) or name not in data.variables:
        warnings.warn(
            f"The times name their bounds, {name}, which did not come with them. Each stamp is taken as the "
            f"middle of its interval. If it is not, first set time to the mean of {name}.",
            VelprojWarning,
            stacklevel=6,
        )
        return dates
    bounds = data.variables[name]
    if bounds.size != 2 * stamps.size or bounds.ndim != stamps.ndim + 1:
        raise InputError(f"The time bounds {name} need two values for each time, but lie on {bounds.dims}.")
    ends = utc_dates(bounds.transpose(*stamps.dims, ...).values, stamps.attrs | bounds.attrs)
    if ends.dtype.kind != "M" or dates.dtype.kind != "M":
        raise InputError(
            f"The time bounds {name} are not dates. Decode them with xarray.decode_cf, or drop them."
        )
    first, last = np.moveaxis(ends.astype("datetime64[ns]"), -1, 0)
    return np.where(np.isnat(last - first), dates, first + (last - first) / 2)


def in_si(data: Data, argument: str = "") -> Data:
    """The data with each variable that velproj knows by name in SI units. A DataArray goes by `argument`."""
    coords = {
        name: new for name, old in data.coords.variables.items() if (new := _converted(name, old)) is not old
    }
    data = data.assign_coords(coords) if coords else data
    if isinstance(data, xr.Dataset):
        fields = data.data_vars.variables
        changed = {name: new for name, old in fields.items() if (new := _converted(name, old)) is not old}
        return data.assign(changed) if changed else data
    if (new := _converted(argument, data.variable)) is data.variable:
        return data
    return xr.DataArray(new, data.coords, name=data.name)


def _converted(name: Hashable, variable: xr.Variable) -> xr.Variable:
    if (wanted := _SI_UNITS.get(str(name))) is None or variable.dtype.kind not in "fiu":
        return variable
    if any(key in variable.attrs for key in _PACKING):
        packed = xr.Dataset({"values": variable.to_base_variable()})
        variable = xr.decode_cf(packed, decode_times=False, decode_timedelta=False)["values"].variable
    units = str(variable.attrs.get("units") or "").strip()
    if not units or units == wanted:
        return variable
    factor, offset = _temperature_scale(units) if wanted == "degC" else (_factor(units, wanted), 0.0)
    if factor is None and wanted not in _LENIENT:
        warnings.warn(
            f"{name} has the units {units!r}, which are not known for it. It is taken to be in {wanted}.",
            VelprojWarning,
            stacklevel=6,
        )
    if factor is None or (factor, offset) == (1, 0):
        return variable
    attrs = {key: own for key, own in variable.attrs.items() if key not in _IN_OLD_UNITS}
    values = variable.data * factor + offset if offset else variable.data * factor
    return xr.Variable(variable.dims, values, attrs | {"units": wanted})


def _factor(units: str, wanted: str) -> float | None:
    """What one of these units is in the wanted ones."""
    if wanted in _QUANTITIES:
        return si_factor(units, _QUANTITIES[wanted])
    text = re.sub(r"[\s_.*^]", "", units.lower().replace("²", "2").replace(" per ", "/"))
    if wanted == "m2 s-1":
        length = re.fullmatch(r"([a-z]+)2(?:/([a-z]+)|([a-z]+)-1)", text)
        metres = si_factor(length[1], "length") if length else None
        seconds = si_factor(length[2] or length[3], "duration") if length else None
        return metres**2 / seconds if metres and seconds else None
    if wanted == "s-1":
        rate = re.fullmatch(r"(1|rad(?:ians?)?|cycles?|c(?=p)|)(?:[/p]([a-z]+)|([a-z]+)-1)", text)
        seconds = si_factor(rate[2] or rate[3], "duration") if rate else None
        return (2 * np.pi if rate[1].startswith("c") else 1.0) / seconds if rate and seconds else None
    ratio = re.fullmatch(r"([a-z]+)/([a-z]+)", text) or re.fullmatch(r"([a-z]*m)(k?m)-1", text)
    rise, run = (si_factor(part, "length") for part in ratio.groups()) if ratio else (None, None)
    plain = text in ("-", "dimensionless", "none", "unitless", "rad", "radian", "radians")
    return 1.0 if plain else rise / run if rise and run else None


def _temperature_scale(units: str) -> tuple[float | None, float]:
    scale = re.sub(r"degrees?|deg|°|[\s_]", "", units.lower())
    if scale in ("k", "kelvin", "kelvins"):
        return 1.0, -273.15
    return (5 / 9, -32 * 5 / 9) if scale in ("f", "fahrenheit") else (None, 0.0)


def _unbroken(data: Data, axes_too: bool) -> Data:
    """Longitudes that move in time, with no jump of a full turn, so that they can be averaged.

    A grid's axis is left as it is if results are to lie on it. Distances on a grid take a jump as it comes.
    """
    if "lon" not in (data.variables if isinstance(data, xr.Dataset) else data.coords):
        return data
    lon = data["lon"].variable
    along = "time" if "time" in lon.dims else "lon" if axes_too and lon.dims == ("lon",) else None
    if along is None or not lon.size or lon.dtype.kind not in "fiu":
        return data
    if along == "lon":
        turned = min(
            (lon.values, lon.values % 360, (lon.values + 180) % 360 - 180),
            key=lambda own: np.ptp(own).round(3),
        )
        is_global = np.ptp(turned) > 350
        return (
            data if is_global or turned is lon.values else data.assign_coords(lon=("lon", turned, lon.attrs))
        )
    if lon.chunks is None and not float(lon.fillna(-np.inf).max() - lon.fillna(np.inf).min()) > 180:
        return data
    # Moving the western ones up suits the date line. At Greenwich it is the eastern ones that go down.
    top = lon.fillna(-np.inf).max("time")
    joined = (
        lon + 360 * (top - lon > 180) - 360 * ((top > 270) & (top - lon.fillna(np.inf).min("time") > 180))
    )
    joined.attrs = lon.attrs
    return data.assign_coords(lon=joined) if "lon" in data.coords else data.assign(lon=joined)
