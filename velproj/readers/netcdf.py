"""Opening NetCDF files, Zarr stores and OPeNDAP datasets, with their times decoded."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath

import netCDF4
import numpy as np
import xarray as xr

from velproj.core.errors import InputError, VelprojError
from velproj.readers.cf.times import decode_times, has_time_units
from velproj.readers.copies import SMALL_BYTES
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.netcdf_stores import CLASSIC, HDF5, open_file, open_opendap, open_zarr
from velproj.readers.transfer import Faults

_FETCH_WHOLE_BYTES = SMALL_BYTES


def is_netcdf(file: SourceFile, content: bytes | None = None) -> bool:
    """Whether the file is NetCDF 3 or 4, compressed or not, a Zarr store or an OPeNDAP dataset."""
    return file.is_dataset or (content or file.peek(8)).startswith((*CLASSIC, HDF5))


def is_small(file: SourceFile) -> bool:
    """Whether the file is best fetched whole, in one request."""
    return not file.is_dataset and (file.size or 0) <= _FETCH_WHOLE_BYTES


@contextmanager
def open_netcdf(
    file: SourceFile, content: bytes | None = None, faults: Faults | None = None, *, raw_times: bool = False
) -> Iterator[xr.Dataset]:
    """The file as a dataset that reads on demand, so load what you need inside the block.

    Fill values are NaN, packed values are unpacked, and times are datetime64[ns] as their units give them
    (NaT where missing); `cf_clock.in_utc` heeds a zone that is named elsewhere. Damage, met on opening or on
    reading, is an InputError, and a fault of transport an UnreachableInput. `content` saves fetching it
    again. With `faults`, a caller can deal with the failure of one read and go on. With `raw_times`, times
    stay numbers, for files whose times may be no dates; `decode_time` converts one variable.
    """
    faults = faults or Faults()
    with faults.raising(), ExitStack() as stack:
        try:
            with warnings.catch_warnings(), faults.raising():
                warnings.simplefilter("ignore")  # remarks on the file's conventions, which users cannot mend
                ds = _decode(_undecoded(file, content, stack, faults), file, raw_times)
        except (VelprojError, MemoryError):
            raise
        except Exception as error:  # each library and codec has errors of its own
            raise _damaged(file, error) from error
        with naming_damage(file):
            yield ds


@contextmanager
def naming_damage(file: SourceFile) -> Iterator[None]:
    """Blame this file for a failure to decode. Where several are open, each read needs it."""
    try:
        yield
    except (VelprojError, MemoryError):
        raise
    except Exception as error:
        if not _comes_from_reading(error):
            raise
        raise _damaged(file, error) from error


def _comes_from_reading(error: Exception) -> bool:
    libraries = {"netCDF4", "h5py", "h5netcdf", "zarr", "numcodecs"}
    return isinstance(error, zlib.error) or bool(libraries & _packages_passed(error))


def _packages_passed(error: Exception) -> set[str]:
    """The folders of the code that the error came through."""
    packages: set[str] = set()
    trace = error.__traceback__
    while trace:
        packages.update(PurePath(trace.tb_frame.f_code.co_filename).parts[-4:-1])
        trace = trace.tb_next
    return packages


def _damaged(file: SourceFile, error: Exception) -> InputError:
    kind = "Zarr store" if file.is_zarr else "NetCDF file"
    cause = getattr(error, "strerror", None) or error
    return InputError(
        f"{file}: the {kind} is damaged or cut short ({cause}). Download it again, or leave it out."
    )


def _undecoded(file: SourceFile, content: bytes | None, stack: ExitStack, faults: Faults) -> xr.Dataset:
    if file.is_zarr:
        store = open_zarr(file, faults)
    elif file.is_opendap:
        store = open_opendap(file, stack, faults)
    else:
        store = open_file(file, content, is_small(file), stack, faults)
    return xr.open_dataset(store, engine="store", decode_cf=False, cache=False, create_default_indexes=False)


def _decode(raw: xr.Dataset, file: SourceFile, raw_times: bool) -> xr.Dataset:
    for dim, size in raw.sizes.items():
        if size > MAX_GRID_CELLS and dim in raw.variables:
            raise InputError(f"{file}: the axis {dim} has {size:,} steps; the limit is {MAX_GRID_CELLS:,}.")
    for variable in raw.variables.values():
        if spelling := next(
            (key for key in ("Units", "UNITS", "unit", "Unit") if key in variable.attrs), None
        ):
            variable.attrs.setdefault("units", variable.attrs[spelling])
    times = {}
    for variable in raw.variables.values():  # bounds take their units from the axis
        bounds = raw.variables.get(str(variable.attrs.get("bounds")))
        if bounds is not None and has_time_units(variable.attrs.get("units")):
            bounds.attrs = {
                key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs
            } | bounds.attrs
    for name, variable in raw.variables.items():
        attrs = variable.attrs
        if variable.dtype.kind not in "iuf":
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
                    raise InputError(f"{file}: {error}. Correct the attributes of {name}.") from error
        elif "_FillValue" not in attrs and (variable.dtype.kind == "f" or "scale_factor" in attrs):
            unwritten = netCDF4.default_fillvals.get(variable.dtype.str[1:])
            if unwritten is not None and variable.dtype.itemsize > 1:
                attrs["_FillValue"] = variable.dtype.type(unwritten)
    ds = xr.decode_cf(raw.assign(times) if times else raw, decode_times=False, decode_timedelta=False)
    for dim in ds.dims:
        if dim in ds.coords and dim not in ds.xindexes and ds[dim].dims == (dim,):
            ds = ds.set_xindex([dim])
    return ds


def decode_time(variable: xr.Variable) -> xr.Variable:
    """Numbers with CF units of time, as dates. Raises ValueError."""
    attrs = dict(variable.attrs)
    stored = values = variable.values
    if "scale_factor" in attrs or "add_offset" in attrs:
        scale, offset = float(attrs.pop("scale_factor", 1)), float(attrs.pop("add_offset", 0))
        values = stored if (scale, offset) == (1, 0) else stored.astype(float) * scale + offset
    units, calendar = attrs.pop("units"), str(attrs.pop("calendar", "standard"))
    dates = decode_times(values, units, calendar)
    for key in ("_FillValue", "missing_value"):
        if key in attrs:
            dates = np.where(np.isin(stored, attrs.pop(key)), np.datetime64("NaT", "ns"), dates)
    return xr.Variable(variable.dims, dates, attrs, {"stated_units": units})
