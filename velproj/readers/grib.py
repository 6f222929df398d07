"""GRIB wind and sea-level pressure as a CF dataset. It needs ecCodes, which the extra `grib` installs."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, BlockingInput, InputError
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.netcdf_stores import LIBRARY_LOCK, on_demand

_NAMES = {"10u": "u10", "10v": "v10", "u": "u10", "v": "v10", "msl": "msl", "prmsl": "msl"}
_ATTRIBUTES = {
    "u10": {"standard_name": "eastward_wind", "units": "m s-1"},
    "v10": {"standard_name": "northward_wind", "units": "m s-1"},
    "msl": {"standard_name": "air_pressure_at_mean_sea_level", "units": "Pa"},
}
_ON_AXES = ("regular_ll", "regular_gg", "mercator")
_MISSING = 1e30
_KEPT_INDICES = 16


class _Message(NamedTuple):
    start: int
    length: int


#: The message of each variable at each time, in seconds since 1970.
_Index = dict[str, dict[int, _Message]]
# Listing a file costs a pass over it, and a worker is asked for span after span of the same one.
_indices: dict[tuple[str, str], _Index] = {}


def is_grib(start: bytes) -> bool:
    """Whether the bytes begin a message of edition 1 or 2."""
    return start[:4] == b"GRIB" and start[7:8] in (b"\x01", b"\x02")


def open_grib(stream: Any, file: SourceFile, *, is_whole: bool) -> xr.Dataset:
    """The wind at 10 m, east and north, and the pressure, read on demand. The stream may be all the file."""
    key = file.url, file.signature
    with LIBRARY_LOCK:
        index = (_indices.get(key) if is_whole else None) or _list(stream, file)
        if is_whole and file.is_versioned:
            _indices[key] = index
            if len(_indices) > _KEPT_INDICES:
                del _indices[next(iter(_indices))]
    seconds = np.unique([second for own in index.values() for second in own])
    with _decoding(stream, next(iter(index.get("u10", next(iter(index.values()))).values())), file) as get:
        shape, order = (get("Nj"), get("Ni")), "F" if get("jPointsAreConsecutive") else "C"
        lat, lon = (
            get(name, is_array=True).reshape(shape, order=order) for name in ("latitudes", "longitudes")
        )
        is_on_axes = get("gridType") in _ON_AXES
        is_turned = bool(get("uvRelativeToGrid")) and not is_on_axes and "u10" in index
        turn = _x_direction(lat, lon) * (-1 if get("iScansNegatively") else 1) if is_turned else None

    def stored(name: str, second: int) -> np.ndarray:
        if second not in index.get(name, {}):
            return np.full(shape, np.nan)
        with _decoding(stream, index[name][second], file) as get:
            values = get("values", is_array=True).reshape(shape, order=order)
        return np.where(values == _MISSING, np.nan, values)

    def read(name: str, key: tuple[Any, ...]) -> np.ndarray:
        maps = []
        for second in np.atleast_1d(seconds[key[0]]).tolist():
            if turn is None or name == "msl":
                values = stored(name, second)
            else:
                wind = (stored("u10", second) + 1j * stored("v10", second)) * turn
                values = wind.real if name == "u10" else wind.imag
            maps.append(values[key[1:]].copy())
        return np.reshape(maps, np.shape(seconds[key[0]]) + lat[key[1:]].shape)

    if turn is not None and "v10" not in index:
        raise InputError(f"{file}: holds one component along a projected grid. Put both in one file.")
    dims = ("time", "y", "x")
    variables = {
        name: xr.Variable(
            dims,
            on_demand((seconds.size, *shape), np.dtype(float), functools.partial(read, name)),
            dict(_ATTRIBUTES[name]),
        )
        for name in index
    }
    return xr.Dataset(variables).assign(
        valid_time=("time", seconds, {"units": "seconds since 1970-01-01T00:00Z"}),
        latitude=("y", lat[:, 0]) if is_on_axes else (dims[1:], lat),
        longitude=("x", lon[0]) if is_on_axes else (dims[1:], lon),
    )


def _x_direction(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """East + i north of a unit step along each row."""
    east = np.gradient(np.unwrap(lon, period=360), axis=1) * np.cos(np.deg2rad(lat))
    return np.exp(1j * np.arctan2(np.gradient(lat, axis=1), east))


def split_messages(stream: IO[bytes], file: SourceFile) -> Iterator[_Message]:
    """Where each message lies. Zeros may stand between them."""
    start, end = 0, stream.seek(0, 2)
    while start < end:
        stream.seek(start)
        head = stream.read(4096)
        if padding := len(head) - len(head.lstrip(b"\0")):
            start += padding
            continue
        length = int.from_bytes(head[4:7] if head[7:8] == b"\x01" else head[8:16], "big")
        stream.seek(min(start + max(length, 20) - 4, end))
        if not is_grib(head) or stream.read(4) != b"7777":
            raise InputError(
                f"{file}: the GRIB file is damaged or cut short at byte {start:,}. Download it again."
            )
        yield _Message(start, length)
        start += length


def _list(stream: IO[bytes], file: SourceFile) -> _Index:
    """Of several forecasts for one time, the one that was begun last is taken."""
    index: _Index = {}
    begun: dict[tuple[str, int], tuple[int, int]] = {}
    others, grids, members = set(), set(), set()
    for message in split_messages(stream, file):
        with _decoding(stream, message, file) as get:
            short, level = get("shortName"), (get("typeOfLevel"), get("level"))
            if (
                short not in _NAMES
                or (short in ("u", "v") and level != ("heightAboveGround", 10))
                or get("stepType") != "instant"
            ):
                others.add(str(short))
                continue
            if get("gridType").startswith(("reduced", "sh", "unstructured")) or get("alternativeRowScanning"):
                raise InputError(
                    f"{file}: lies on a {get('gridType')} grid without plain rows. Ask for a regular one."
                )
            if not 0 < get("Ni") * get("Nj") == get("numberOfPoints") <= MAX_GRID_CELLS:
                raise InputError(
                    f"{file}: the grid is damaged, or has over {MAX_GRID_CELLS:,} cells. Cut out your region."
                )
            grids.add(get("md5GridSection"))
            members.add(get("number") or 0)
            valid = datetime.strptime(f"{get('validityDate'):08}{get('validityTime'):04}", "%Y%m%d%H%M")
            slot, start = (
                (_NAMES[short], int(valid.replace(tzinfo=UTC).timestamp())),
                (get("dataDate"), get("dataTime")),
            )
        if start >= begun.get(slot, start):
            begun[slot], index.setdefault(slot[0], {})[slot[1]] = start, message
    if not index:
        raise InputError(
            f"{file}: is GRIB without wind at 10 m or sea-level pressure, and nothing else is read; "
            f"it has {', '.join(sorted(others)[:20])}. Convert it to NetCDF, or leave it out."
        )
    if len(grids) > 1 or len(members) > 1:
        raise AmbiguousInput(
            f"{file}: holds several {'grids' if len(grids) > 1 else 'members of an ensemble'}. Keep one."
        )
    return index


@contextmanager
def _decoding(stream: IO[bytes], message: _Message, file: SourceFile) -> Iterator[Any]:
    """A function that gives the value of a key in the message, or None if it has no such key."""
    try:
        import eccodes
    except (ImportError, RuntimeError) as error:  # the second if the compiled library is lacking
        raise BlockingInput(
            f"{file}: is GRIB, which needs ecCodes. Run `pip install 'velproj[grib]'`, or download NetCDF."
        ) from error

    def get(key: str, *, is_array: bool = False) -> Any:
        if key == "values":
            eccodes.codes_set(handle, "missingValue", _MISSING)
        if is_array:
            return eccodes.codes_get_array(handle, key, float)
        return eccodes.codes_get(handle, key) if eccodes.codes_is_defined(handle, key) else None

    stream.seek(message.start)
    content = stream.read(message.length)
    with LIBRARY_LOCK:
        handle = None
        try:
            handle = eccodes.codes_new_from_message(content)
            yield get
        except InputError:
            raise
        except (eccodes.CodesInternalError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{file}: the GRIB file is damaged ({error}). Download it again.") from error
        finally:
            if handle is not None:
                eccodes.codes_release(handle)
