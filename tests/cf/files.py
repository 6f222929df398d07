"""Small synthetic NetCDF files for every reader, each of one known value."""

import warnings

import netCDF4
import numpy as np
import xarray as xr

import velproj
from velproj.readers.density import read_density
from velproj.readers.files import find_files
from velproj.readers.netcdf import open_netcdf
from velproj.readers.notes import Notes
from velproj.readers.stratification.fields import find_fields
from velproj.settings.stratification import StratificationSettings

START = np.datetime64("2020-01-01T00:00", "s")
HOUR = np.timedelta64(3600, "s")
LAT, LON = 37 + 0.1 * np.arange(3), -76 + 0.1 * np.arange(4)
AXES = {
    "time": ("time", np.arange(4.0), {"units": "hours since 2020-01-01"}),
    "depth": ("depth", [1.0, 2, 3, 4, 5, 6], {"units": "m", "positive": "down"}),
    "lat": ("lat", LAT),
    "lon": ("lon", LON),
}


def dataset(dims, **variables):
    """Each variable is a value and its units, the same everywhere."""
    ds = xr.Dataset(coords={dim: AXES[dim] for dim in dims}).copy(deep=True)
    for name, (value, units) in variables.items():
        ds[name] = dims, np.full([ds.sizes[dim] for dim in dims], float(value)), {"units": units}
    return ds


def write(path, variables, format="NETCDF4", **attrs):
    """Store (dims, values, attributes) exactly as given: xarray would add dimensions to characters."""
    if isinstance(variables, xr.Dataset):
        attrs = variables.attrs | attrs
        variables = {name: (item.dims, item.values, item.attrs) for name, item in variables.variables.items()}
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts(attrs)
        for name, (dims, values, *rest) in variables.items():
            dims, values, own = (dims,) if isinstance(dims, str) else dims, np.asarray(values), dict(*rest)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            kind = str if values.dtype.kind in "UO" else values.dtype
            variable = file.createVariable(name, kind, dims, fill_value=own.pop("_FillValue", None))
            variable.set_auto_maskandscale(False)
            variable.setncatts(own)
            variable[...] = values.astype(object) if kind is str else values
    return path


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", velproj.VelprojWarning)
        return function(*arguments, **options)


def _opened(function, name, **options):
    def read(path):
        ds = function(path, **options)
        return ds[name].values, ds.attrs["reading_notes"], np.ravel(ds.get("time", []))

    return read


def _density(path):
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    return read_density(str(path), START + HOUR * np.arange(4), lat, lon), None, None


def _stratification(path):
    (file,), notes = find_files(path), Notes()
    with open_netcdf(file, raw_times=True) as ds:
        field = find_fields(ds, file, StratificationSettings(url=str(path)), notes)["temperature"]
        maps = [field.read(at, np.arange(3), np.arange(4), 6) for at in range(4)]
        times = np.array([time.moment for time in field.times()], "datetime64[s]")
    return np.array(maps), "\n".join(notes), times


SERIES, MAPS, PROFILES = ("time",), ("time", "lat", "lon"), ("time", "depth")
WIND = {"u10": (3, "m/s"), "v10": (4, "m/s")}
CURRENT = {"u": (0.3, "m/s"), "v": (0.1, "m/s")}
WATER = {"temperature": (12, "degC"), "salinity": (35, "psu")}
#: For each reader: its dimensions, its variables, and what gives the first one's values, notes and times.
READERS = {
    "gauges": (SERIES, {"water_level": (1, "m")}, _opened(velproj.open_gauges, "water_level", despike=False)),
    "wind station": (SERIES, WIND, _opened(velproj.open_wind, "wind_u", height=10)),
    "wind grid": (MAPS, WIND, _opened(velproj.open_wind, "wind_u")),
    "radar": (MAPS, CURRENT, _opened(velproj.open_radar, "u")),
    "profiles": (PROFILES, CURRENT, _opened(velproj.open_profiles, "u")),
    "casts": (PROFILES, WATER, _opened(velproj.open_casts, "temperature")),
    "bathymetry": (("lat", "lon"), {"depth": (20, "m")}, _opened(velproj.open_bathymetry, "depth")),
    "density": (MAPS, {"density": (1025, "kg m-3")}, _density),
    "stratification": (("time", "depth", "lat", "lon"), WATER, _stratification),
}


def case(reader):
    """A dataset for the reader, the name and the value of its first variable, and the reading function."""
    dims, variables, read = READERS[reader]
    name, (value, _) = next(iter(variables.items()))
    return dataset(dims, **variables), name, value, read
