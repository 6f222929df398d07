"""GeoTIFF rasters. Only the tiles or strips under a window are fetched and decoded."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyproj

from velproj.core.errors import InputError
from velproj.readers.bathymetry.sign import sign_by_name
from velproj.readers.bathymetry.surfaces import RasterField
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_FILE_BYTES, MAX_GRID_CELLS
from velproj.readers.registry import Format, ManualRow
from velproj.readers.transfer import Faults

_SIGNATURES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_PIXEL_IS_POINT = 2
_USER_DEFINED = 32767
_VERTICAL_UNITS = {9001: "m", 9002: "ft", 9003: "US survey foot", 9014: "fathom"}


def is_tiff(head: bytes) -> bool:
    """Whether the bytes begin a TIFF or BigTIFF file."""
    return head.startswith(_SIGNATURES)


@contextmanager
def _reporting(file: SourceFile) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise InputError(
            f"{file}: the GeoTIFF is damaged or cut short ({error}). Download it again."
        ) from error


@contextmanager
def open_geotiff(file: SourceFile) -> Iterator[RasterField]:
    """The first band at full resolution."""
    import tifffile

    faults = Faults()
    with faults.raising(), ExitStack() as stack:
        stream: Any = stack.enter_context(
            file.open(faults) if is_tiff(file.read_head(4)) else io.BytesIO(file.read_bytes())
        )
        with _reporting(file):
            tiff = stack.enter_context(tifffile.TiffFile(stream, name="raster.tif"))
            raster = _describe(tiff.pages.first, stream, file)
        yield raster


def _describe(page: Any, stream: Any, file: SourceFile) -> RasterField:
    if page.samplesperpixel >= 3 and page.bitspersample == 8:
        raise InputError(f"{file}: is a colour picture and holds no depths. Download the data instead.")
    if not all(0 < size <= MAX_GRID_CELLS for size in (page.imagelength, page.imagewidth, *page.chunks)):
        raise ValueError("its size is impossible")
    # tifffile passes over a tag that it cannot read, and the cells would be decoded without it.
    layout = page.parent.tiff
    stream.seek(page.offset)
    if len(page.tags) != struct.unpack(layout.tagnoformat, stream.read(layout.tagnosize))[0]:
        raise ValueError("a tag cannot be read")
    if max(np.add(page.dataoffsets, page.databytecounts)) > stream.seek(0, 2):
        raise ValueError("its data run past its end")
    keys = page.geotiff_tags or {}
    x, y = _axes(page, keys, file)
    items = re.findall(
        r'<Item name="(\w+)"(?![^>]*sample="[1-9])[^>]*>([^<]*)<', page.tags.valueof(42112, "")
    )
    metadata = {name.upper(): value for name, value in items}
    scale, offset = float(metadata.get("SCALE", 1)), float(metadata.get("OFFSET", 0))
    no_data = np.array(float(page.tags.valueof(42113, "nan").replace(",", ".")))
    if page.dtype.kind == "f":
        with np.errstate(over="ignore"):
            no_data = no_data.astype(page.dtype)

    def read(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        with _reporting(file), np.errstate(invalid="ignore"):
            values = _read_cells(page, stream, rows, columns)
            return np.where(values == no_data, np.nan, values * scale + offset)

    label = metadata.get("DESCRIPTION", "")
    return RasterField(
        source=file,
        format="GeoTIFF",
        x=x,
        y=y,
        crs=_crs(keys),
        units=metadata.get("UNITTYPE") or _VERTICAL_UNITS.get(int(keys.get("VerticalUnitsGeoKey", 0))),
        positive=sign_by_name(label),
        reason=f"the band is named {label}",
        read=read,
    )


def _axes(page: Any, keys: dict[str, Any], file: SourceFile) -> tuple[np.ndarray, np.ndarray]:
    matrix, step, tie = (page.tags.valueof(code) for code in (34264, 33550, 33922))
    if matrix and not (matrix[1] or matrix[4]):
        west, east_step, north, north_step = matrix[3], matrix[0], matrix[7], matrix[5]
    elif step and tie:
        east_step, north_step = step[0], -step[1]
        west, north = tie[3] - tie[0] * east_step, tie[4] - tie[1] * north_step
    else:
        raise InputError(
            f"{file}: the TIFF is rotated, or does not say where it lies. Save it as a north-up GeoTIFF."
        )
    half = 0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    return west + east_step * (np.arange(page.imagewidth) + half), north + north_step * (
        np.arange(page.imagelength) + half
    )


def _crs(keys: dict[str, Any]) -> pyproj.CRS | None:
    code = int(keys.get("ProjectedCSTypeGeoKey", _USER_DEFINED))
    return None if code in (0, _USER_DEFINED) else pyproj.CRS.from_epsg(code)


def _read_cells(page: Any, stream: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    values = np.full((len(rows), len(columns)), np.nan)
    height, width = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
    )
    samples = page.samplesperpixel if page.planarconfig == 1 else 1
    if not page.is_tiled and page.compression == 1 and page.predictor == 1:  # one strip may hold it all
        kind = page.dtype.newbyteorder(page.parent.byteorder)
        length = width * samples * kind.itemsize
        for at, row in enumerate(rows.tolist()):
            if page.databytecounts[row // height]:
                stream.seek(page.dataoffsets[row // height] + row % height * length)
                values[at] = np.frombuffer(stream.read(length), kind)[columns * samples]
        return values
    if height * width * samples * page.dtype.itemsize > MAX_FILE_BYTES:
        raise ValueError(f"one tile holds more than {MAX_FILE_BYTES >> 30} GiB, the limit")
    across = -(-page.imagewidth // width)
    for down in np.unique(rows // height).tolist():
        for right in np.unique(columns // width).tolist():
            index = down * across + right
            if page.databytecounts[index]:  # a sparse file leaves out empty tiles
                stream.seek(page.dataoffsets[index])
                tile = page.decode(stream.read(page.databytecounts[index]), index)[0][0, :, :, 0]
                j, i = np.flatnonzero(rows // height == down), np.flatnonzero(columns // width == right)
                values[np.ix_(j, i)] = tile[np.ix_(rows[j] % height, columns[i] % width)]
    return values


FORMAT = Format(
    manual=[
        ManualRow(
            "GeoTIFF",
            "the first band, in degrees or an EPSG projection; scale, offset, no-data",
            "only the tiles that are needed are read; rotated rasters are refused",
        )
    ],
    matches=lambda opened: is_tiff(opened.start),
    read=lambda opened, _: opened.enter_context(open_geotiff(opened.file)),
)
