"""CTD casts in NetCDF files."""

import re

import gsw
import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.casts.cast import Cast, depth_from_pressure, sea_pressure, to_celsius
from velproj.readers.casts.records import CONDUCTIVITY, PRESSURE, SALINITY, TEMPERATURE, as_depth
from velproj.readers.cf.clock import with_stated_time
from velproj.readers.cf.decoding import dates_in_text
from velproj.readers.cf.levels import stated_vertical
from velproj.readers.cf.names import find_variable, label_of, salinity_kind, temperature_kind
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.profiles import cf
from velproj.readers.profiles.bins import check_size
from velproj.readers.profiles.variables import ProfileFile
from velproj.readers.registry import Format, ManualRow
from velproj.settings.profiles import CastFormat


def find_fields(file: ProfileFile) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Temperature, and salinity or else conductivity, if the file has both on levels."""
    temperature = file.find("temperature", "sea_water_temperature", TEMPERATURE)
    salinity = file.find("salinity", "sea_water_(practical_)?salinity", SALINITY)
    if salinity is None or "conductivity" in file.settings.columns:
        salinity = _find_conductivity(file)
    if temperature is None or salinity is None or set(temperature.dims) != set(salinity.dims):
        return None
    time = file.find_time(temperature.dims)
    across = [
        dim for dim, size in temperature.sizes.items() if size > 1 and (time is None or dim not in time.dims)
    ]
    return (temperature, salinity) if len(across) == 1 else None


def _find_conductivity(file: ProfileFile) -> xr.DataArray | None:
    return file.find("conductivity", "sea_water_electrical_conductivity", CONDUCTIVITY)


def read_netcdf(file: ProfileFile, settings: CastFormat) -> list[Cast]:
    """The casts of an open file."""
    fields = find_fields(file)
    time = None if fields is None else file.find_time(fields[0].dims)
    if fields is None or time is None:
        raise InputError(
            f"{file.source}: holds no dated profiles of temperature and salinity that are known as such. "
            'Name them, as in `columns = {temperature = "T", salinity = "S"}`.'
        )
    along = time.dims[0] if time.dims else "cast"
    dims = (along, next(dim for dim, size in fields[0].sizes.items() if size > 1 and dim != along))
    check_size(fields[0].size, 1, file.source)
    units = settings.unit_of("temperature") or str(fields[0].attrs.get("units", ""))
    temperature = to_celsius(file.values(fields[0], dims), units, file.source)
    series = cf.read_series(file, along, time.size)
    lat, lon = (
        series.get(name, np.full(time.size, np.nan)) if given is None else np.full(time.size, given)
        for name, given in (("lat", settings.lat), ("lon", settings.lon))
    )
    pressure = file.find("pressure", r"sea_water_pressure(_due_to_sea_water)?", PRESSURE, within=dims)
    depth = np.full(temperature.shape, np.nan)
    has_pressure = pressure is not None and dims[1] in pressure.dims and "level" not in settings.columns
    if pressure is not None and has_pressure:
        decibars = file.quantity(pressure, dims, "pressure", "pressure") / 1e4
        decibars = sea_pressure(decibars, label_of(pressure.name, pressure), file.notes)
        depth[:] = depth_from_pressure(decibars, lat[0])
    # The World Ocean Database has pressure for some casts, and depth for all.
    lacking = np.isnan(depth).all(axis=1)
    if not has_pressure or (
        lacking.any() and file.find("", "depth", "z|dep(th|h)", within=dims, along=dims[1]) is not None
    ):
        array = cf.find_levels(file, dims)
        levels = file.quantity(array, dims, "level", "length")
        stated = as_depth(levels, stated_vertical(array, levels), str(array.name), file.source)
        depth = np.where(lacking[:, np.newaxis], stated, depth)
    if (conductivity := _find_conductivity(file)) is not None and conductivity.name == fields[1].name:
        file.notes.add(f"Salinity is worked out from {conductivity.name}.")
        millisiemens = 10 * file.quantity(conductivity, dims, "conductivity", "conductivity")
        salinity = gsw.SP_from_C(millisiemens, temperature, gsw.p_from_z(-np.abs(depth), 45))
    else:
        salinity = _practical(file.values(fields[1], dims), fields[1], file.notes)
    if (kind := temperature_kind(fields[0].attrs)) != "in_situ":
        file.notes.add(f"{fields[0].name} is {kind} temperature, and is converted to that in situ.")
        absolute = gsw.SR_from_SP(salinity)
        with np.errstate(all="ignore"):
            conservative = gsw.CT_from_pt(absolute, temperature) if kind == "potential" else temperature
            temperature = gsw.t_from_CT(absolute, conservative, gsw.p_from_z(-np.abs(depth), 45))
    for role, field in zip(("temperature", "salinity"), fields, strict=True):
        _doubt_unadjusted(file, role, field)
    return [
        Cast(*row)
        for row in zip(file.times(time, fields[0]), lat, lon, depth, temperature, salinity, strict=True)
    ]


def _practical(values: np.ndarray, field: xr.DataArray, notes: Notes) -> np.ndarray:
    """Practical salinity, from a mass fraction or an absolute salinity too."""
    if re.fullmatch(r"kg ?(/ ?kg|\.?kg\^?-1)", str(field.attrs.get("units", "")).strip()):
        values = 1000 * values
    if salinity_kind(field.attrs) == "practical":
        return values
    notes.add(f"{field.name} is absolute salinity, and is converted to practical.")
    return gsw.SP_from_SR(values)


def _doubt_unadjusted(file: ProfileFile, role: str, field: xr.DataArray) -> None:
    """Argo keeps the raw values under the plain name, beside those that were calibrated later."""
    other = find_variable(file.ds, [f"{field.name}_adjusted"])
    if other and role not in file.settings.columns and (abs(file.ds[other] - field) > 1e-3).any():
        file.notes.doubt(f"{field.name} is read as {role}, although {other} differs from it (`columns`).")


def _read(opened: OpenFile, settings: CastFormat) -> tuple[str, list[Cast], Notes]:
    file = ProfileFile(opened.dataset, settings, opened.file)
    is_dated = any(variable.dtype.kind == "M" for variable in file.ds.variables.values())
    if settings.time and is_dated:
        raise AmbiguousInput(f"{file.source}: has times of its own, so leave out `time`.")
    if settings.time:
        file.ds = file.ds.assign(time=dates_in_text(xr.Variable((), settings.time.isoformat())))
    elif not is_dated:
        file.ds = with_stated_time(file.ds, file.notes)
    return "NetCDF CTD casts", read_netcdf(file, settings), file.notes


FORMAT = Format(
    manual=[
        ManualRow(
            "NetCDF or Zarr",
            "pressure or depth, temperature, salinity or conductivity; ragged arrays too",
            "the downcast only; flagged and impossible values are dropped",
        )
    ],
    matches=is_dataset,
    read=_read,
    holds=lambda opened: (
        find_fields(ProfileFile(opened.dataset, CastFormat.model_validate({}), opened.file)) is not None
    ),
)
