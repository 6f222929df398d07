"""Opening NetCDF and GRIB files, Zarr stores and OPeNDAP datasets, decoded by the CF conventions."""

import io
import warnings
import zlib
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath

import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError, VelprojError
from velproj.readers import grib
from velproj.readers.cf.decoding import decode
from velproj.readers.cf.places import find_position
from velproj.readers.copies import SMALL_BYTES
from velproj.readers.files import SourceFile
from velproj.readers.netcdf_stores import CLASSIC, HDF5, open_content, open_file, open_opendap, open_zarr
from velproj.readers.transfer import Faults

_FETCH_WHOLE_BYTES = SMALL_BYTES


def is_netcdf(file: SourceFile, content: bytes | None = None) -> bool:
    """Whether the file is NetCDF or GRIB, compressed or not, a Zarr store or an OPeNDAP dataset."""
    if file.is_dataset:
        return True
    start = content or file.peek(8)
    return start.startswith((*CLASSIC, HDF5)) or grib.is_grib(start)


def is_small(file: SourceFile) -> bool:
    """Whether the file is best fetched whole, in one request."""
    return not file.is_dataset and (file.size or 0) <= _FETCH_WHOLE_BYTES


@contextmanager
def open_netcdf(
    file: SourceFile, content: bytes | None = None, faults: Faults | None = None, *, raw_times: bool = False
) -> Iterator[xr.Dataset]:
    """The file as a dataset that reads on demand, so load what you need inside the block.

    Fill values are NaN, packed values are unpacked, and times are datetime64[ns] as their units give them
    (NaT where missing); `clock.in_utc` heeds a zone that is named elsewhere. Damage, met on opening or on
    reading, is an InputError, and a fault of transport an UnreachableInput. `content` saves fetching it
    again. With `faults`, a caller can deal with the failure of one read and go on. With `raw_times`, times
    stay numbers, for files whose times may be no dates; `decode_time` converts one variable.
    """
    faults = faults or Faults()
    with faults.raising(), ExitStack() as stack:
        try:
            with warnings.catch_warnings(), faults.raising():
                warnings.simplefilter("ignore")  # remarks on the file's conventions, which users cannot mend
                ds = decode(_undecoded(file, content, stack, faults), file, raw_times)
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
        is_on_demand = content is None and (file.is_local or not is_small(file))
        stored = file.read_head(8) if is_on_demand else b""
        if grib.is_grib(stored):
            return grib.open_grib(stack.enter_context(file.open(faults)), file, is_whole=True)
        if not stored.startswith((*CLASSIC, HDF5)):
            return _joined(
                [_in_memory(file, one, stack) for one in ([content] if content else file.read_members())],
                file,
            )
        store = open_file(file, stored, stack, faults)
    return _as_dataset(store)


def _as_dataset(store: xr.backends.AbstractDataStore) -> xr.Dataset:
    return xr.open_dataset(store, engine="store", decode_cf=False, cache=False, create_default_indexes=False)


def _in_memory(file: SourceFile, content: bytes, stack: ExitStack) -> xr.Dataset:
    if grib.is_grib(content):
        return grib.open_grib(io.BytesIO(content), file, is_whole=False)
    return _as_dataset(open_content(file, content, stack))


def _joined(parts: list[xr.Dataset], file: SourceFile) -> xr.Dataset:
    """The datasets of one download, which ERA5's parts by kind of variable. Each keeps axes of its own."""
    if len(parts) == 1:
        return parts[0]
    variables, sizes = dict(parts[0].variables), dict(parts[0].sizes)
    for number, part in enumerate(parts[1:], 2):
        axes = [dim for dim in part.dims if dim in sizes and not _is_same_axis(dim, part, variables, sizes)]
        for kind in ("latitude", "longitude"):  # which may be known only by the name that it loses
            if position := find_position(part, kind, part.dims):
                part.variables[position].attrs["standard_name"] = kind
        part = part.rename({dim: f"{dim}_{number}" for dim in axes})
        for name, variable in part.variables.items():
            first = variables.setdefault(name, variable)
            if (
                variable.ndim
                and variable.dtype.kind in "iuf"
                and first is not variable
                and not first.equals(variable)
            ):
                raise AmbiguousInput(
                    f"{file}: holds {name} in several files. Name each of them, as in zip://*.nc::{file}."
                )
        sizes |= part.sizes
    return xr.Dataset(variables, attrs=parts[0].attrs)


def _is_same_axis(dim: Hashable, part: xr.Dataset, variables: dict, sizes: dict) -> bool:
    own, other = part.variables.get(dim), variables.get(dim)
    if own is None or other is None:
        return part.sizes[dim] == sizes[dim]
    return own.equals(other) and own.attrs.get("units") == other.attrs.get("units")
