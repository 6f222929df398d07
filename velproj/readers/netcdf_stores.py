"""Opening NetCDF, Zarr and OPeNDAP sources for xarray, so that a fault of transport is told from damage."""

import io
import posixpath
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.core import indexing

from velproj.core.errors import InputError
from velproj.core.filesystems import is_web, read_part
from velproj.core.folders import list_folder
from velproj.core.transport import ABSENT
from velproj.readers.copies import PADDING
from velproj.readers.files import SourceFile
from velproj.readers.netcdf_classic import check_length
from velproj.readers.opendap import fetch_values, from_server
from velproj.readers.transfer import Faults, reach, refuse_notice, unreachable

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF\r\n\x1a\n"
LIBRARY_LOCK = threading.RLock()  # the NetCDF and HDF5 libraries are not thread-safe

#: Gives the values of a named variable at an index.
Read = Callable[[str, xr.Variable, tuple[Any, ...]], np.ndarray]
Store = xr.backends.AbstractDataStore


def open_content(file: SourceFile, content: bytes, stack: ExitStack) -> Store:
    """A NetCDF file that has been read whole."""
    if not content.startswith((*CLASSIC, HDF5)):
        raise InputError(f"{file}: is not a NetCDF file; it begins with {content[:40]!r}. Download it again.")
    if content.startswith(CLASSIC):
        check_length(io.BytesIO(content))
        content += PADDING
    return _in_memory(content, stack)


def open_file(file: SourceFile, head: bytes, stack: ExitStack, faults: Faults) -> Store:
    """An uncompressed NetCDF file that begins with these 8 bytes, to be read in parts."""
    if head == HDF5 and not file.is_local:
        import h5py

        stream = stack.enter_context(file.open(faults))
        stack.enter_context(LIBRARY_LOCK)
        with h5py.File(stream) as probe:  # h5netcdf prints a traceback if these first reads fail
            probe.attrs.get("_nc3_strict")
        store = xr.backends.H5NetCDFStore.open(stream, phony_dims="sort")
        stack.callback(store.close)
        return store
    copy = None if file.is_local else file.copy()
    if head != HDF5:
        with file.open(faults) as stream:
            check_length(stream)
    if copy:
        return _in_memory(copy.padded(), stack)
    stack.enter_context(LIBRARY_LOCK)
    handle = _from_disk(file, partial(netCDF4.Dataset, file.locate()[1]))
    stack.callback(handle.close)
    return _GuardedStore(
        handle, lambda _, variable, key: _from_disk(file, lambda: variable[key].values), "OUTER", faults
    )


def open_opendap(file: SourceFile, stack: ExitStack, faults: Faults) -> Store:
    """An OPeNDAP dataset. Each read asks the server for just those values."""

    def connect() -> netCDF4.Dataset:
        handle = netCDF4.Dataset(f"{file.url}#noprefetch")
        # The library goes on without attributes if it fails to get them, and nothing would be unpacked.
        if not any(variable.ncattrs() for variable in handle.variables.values()):
            handle.close()
            raise ConnectionError("the server gave no attributes")
        return handle

    def read(name: str, variable: xr.Variable, key: tuple[Any, ...]) -> np.ndarray:
        if variable.dtype.kind not in "iuf":
            return from_server(file, lambda: variable[key].values)
        fetch = partial(fetch_values, file.locate()[0], file.url, name, variable.shape, key)
        return reach(file, fetch).astype(variable.dtype)

    stack.enter_context(LIBRARY_LOCK)
    handle = from_server(file, connect)
    stack.callback(handle.close)
    return _GuardedStore(handle, read, "BASIC", faults)


def open_zarr(file: SourceFile, faults: Faults) -> Store:
    """A Zarr store. A chunk reads as fill values only if it is known to be absent."""
    import zarr

    from velproj.core.zarr_view import ZarrView

    filesystem, root = file.locate()

    def fetch(key: str, start: int | None, end: int | None) -> bytes | None:
        try:
            content = read_part(filesystem, f"{root}/{key}", start, end)
        except (*ABSENT, IsADirectoryError):
            return None
        if is_web(root):
            refuse_notice(content)
        return content

    def read(key: str, start: int | None, end: int | None) -> bytes | None:
        return faults.noting(partial(reach, f"{file}/{key}", partial(fetch, key, start, end)))

    def names(folder: str) -> list[str]:
        try:
            return sorted(map(posixpath.basename, list_folder(filesystem, f"{root}/{folder}".rstrip("/"))))
        except Exception as error:  # each file system has errors of its own
            raise unreachable(file, error, "listed") from error

    view = ZarrView(file.url, read, lambda folder: faults.noting(partial(names, folder)))
    try:
        group = zarr.open_group(view, mode="r")
    except FileNotFoundError as error:
        raise unreachable(file, FileNotFoundError("there is no Zarr group")) from error
    for name, array in group.arrays():
        description = {key: value for key, value in array.metadata.to_dict().items() if key != "attributes"}
        if "pickle" in str(description).lower():
            raise InputError(f"{file}: {name} is pickled, and pickles are never read. Write it as numbers.")
    fill_is_mask = group.metadata.zarr_format == 2
    return xr.backends.ZarrStore(group, mode="r", use_zarr_fill_value_as_mask=fill_is_mask)


def _in_memory(content: Any, stack: ExitStack) -> Store:
    stack.enter_context(LIBRARY_LOCK)
    handle = netCDF4.Dataset("memory", memory=content)
    stack.callback(handle.close)
    return xr.backends.NetCDF4DataStore(handle)


def _from_disk(file: SourceFile, action: Callable[[], Any]) -> Any:
    """HDF5 reports a failing disk as damage. It is damage only if it recurs once the disk has delivered."""
    try:
        return action()
    except (OSError, RuntimeError):
        with file.open(Faults()) as stream:
            while stream.read(1 << 24):
                pass
    return action()


class _GuardedStore(xr.backends.NetCDF4DataStore):
    """Takes names and attributes from the library, and values from `read`, which takes such `indices`."""

    def __init__(self, handle: netCDF4.Dataset, read: Read, indices: str, faults: Faults) -> None:
        super().__init__(handle)
        self.is_remote = False  # or xarray adds half a minute of retries of its own
        self._read, self._indices, self._faults = read, indices, faults

    def open_store_variable(self, name: str, var: Any) -> xr.Variable:
        plain = super().open_store_variable(name, var)
        array = on_demand(
            plain.shape,
            plain.dtype,
            lambda key: self._faults.noting(partial(self._read, name, plain, key)),
            self._indices,
        )
        return xr.Variable(plain.dims, array, plain.attrs, plain.encoding)


def on_demand(
    shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Any], np.ndarray], indices: str = "BASIC"
) -> indexing.LazilyIndexedArray:
    """The data of a variable whose values `read` gives at an index of that kind."""
    return indexing.LazilyIndexedArray(_GuardedArray(shape, dtype, read, indexing.IndexingSupport[indices]))


class _GuardedArray(xr.backends.BackendArray):
    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype,
        read: Callable[[Any], np.ndarray],
        support: indexing.IndexingSupport,
    ) -> None:
        self.shape, self.dtype, self._read, self._support = shape, dtype, read, support

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, self._support, self._read)
