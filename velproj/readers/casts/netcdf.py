"""CTD casts in NetCDF files."""

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.casts.cast import Cast, depth_from_pressure, to_celsius
from velproj.readers.casts.records import PRESSURE, SALINITY, TEMPERATURE, as_depth
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.profiles import cf
from velproj.readers.profiles.bins import check_size
from velproj.readers.profiles.variables import ProfileFile
from velproj.readers.registry import Format, ManualRow
from velproj.settings.profiles import CastFormat


def find_fields(file: ProfileFile) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Temperature and salinity, if the file has both on levels."""
    temperature = file.find("temperature", "sea_water_temperature", TEMPERATURE)
    salinity = file.find("salinity", "sea_water_(practical_)?salinity", SALINITY)
    if temperature is None or salinity is None or set(temperature.dims) != set(salinity.dims):
        return None
    time = file.find_time(temperature.dims)
    across = [
        dim for dim, size in temperature.sizes.items() if size > 1 and (time is None or dim not in time.dims)
    ]
    return (temperature, salinity) if len(across) == 1 else None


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
    temperature, salinity = (
        to_celsius(file.values(fields[0], dims), units, file.source),
        file.values(fields[1], dims),
    )
    series = cf.read_series(file, along, time.size)
    lat, lon = (
        series.get(name, np.full(time.size, np.nan)) if given is None else np.full(time.size, given)
        for name, given in (("lat", settings.lat), ("lon", settings.lon))
    )
    pressure = file.find("pressure", r"sea_water_pressure(_due_to_sea_water)?", PRESSURE, within=dims)
    if pressure is not None and dims[1] in pressure.dims and "level" not in settings.columns:
        depth = depth_from_pressure(file.quantity(pressure, dims, "pressure", "pressure") / 1e4, lat[0])
    else:
        array = cf.find_levels(file, dims)
        levels = file.quantity(array, dims, "level", "length")
        depth = as_depth(levels, cf.stated_vertical(array, levels), str(array.name), file.source)
    depth = np.broadcast_to(depth, temperature.shape)
    return [Cast(*row) for row in zip(file.times(time), lat, lon, depth, temperature, salinity, strict=True)]


def _read(opened: OpenFile, settings: CastFormat) -> tuple[str, list[Cast], Notes]:
    file = ProfileFile(opened.dataset, settings, opened.file)
    return "NetCDF CTD casts", read_netcdf(file, settings), file.notes


FORMAT = Format(
    manual=[
        ManualRow(
            "NetCDF or Zarr",
            "pressure or depth, temperature, salinity",
            "the downcast only; flagged and impossible values are dropped",
        )
    ],
    matches=is_dataset,
    read=_read,
    holds=lambda opened: (
        find_fields(ProfileFile(opened.dataset, CastFormat.model_validate({}), opened.file)) is not None
    ),
)
