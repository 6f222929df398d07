"""GeoTIFF rasters, through GDAL. Only the tiles or strips under a window are fetched and decoded."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from velproj.core.errors import InputError, UnreachableInput
from velproj.readers.bathymetry.sign import sign_by_name
from velproj.readers.bathymetry.surfaces import RasterField
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_FILE_BYTES, MAX_GRID_CELLS
from velproj.readers.netcdf_stores import on_demand
from velproj.readers.positions import read_window
from velproj.readers.registry import Format, ManualRow
from velproj.readers.transfer import Faults

_SIGNATURES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_NAME = "raster.tif"


def is_tiff(head: bytes) -> bool:
    """Whether the bytes begin a TIFF or BigTIFF file."""
    return head.startswith(_SIGNATURES)


class _QuietStream(io.BufferedReader):
    """GDAL cannot pass an error on. It gets no bytes, and `Faults` raises the error afterwards."""

    def read(self, size: int | None = -1) -> bytes:
        with suppress(UnreachableInput):
            return super().read(size)
        return b""


@contextmanager
def _reporting(file: SourceFile, faults: Faults) -> Iterator[None]:
    import rasterio

    try:
        with (
            faults.raising(),
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GTIFF_REPORT_COMPD_CS=True),
        ):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # GDAL and PROJ have errors of their own
        raise InputError(
            f"{file}: the GeoTIFF is damaged or cut short ({error.__cause__ or error}). Download it again."
        ) from error


@contextmanager
def open_geotiff(file: SourceFile) -> Iterator[RasterField]:
    """The first band at full resolution."""
    import rasterio

    faults, content = Faults(), None if is_tiff(file.read_head(4)) else file.read_bytes()

    def opener(path: str, mode: str = "rb") -> Any:
        if path != _NAME:
            raise FileNotFoundError(path)
        return _QuietStream(file.open(faults)) if content is None else io.BytesIO(content)

    with _reporting(file, faults), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        tiff = rasterio.open(_NAME, driver="GTiff", opener=opener)
    with tiff:
        with _reporting(file, faults):
            raster = _describe(tiff, file, faults)
        yield raster


def _describe(tiff: Any, file: SourceFile, faults: Faults) -> RasterField:
    from rasterio.windows import Window

    if tiff.count >= 3 and tiff.dtypes[0] == "uint8":
        raise InputError(f"{file}: is a colour picture and holds no depths. Download the data instead.")
    if max(tiff.shape) > MAX_GRID_CELLS or np.prod(tiff.block_shapes[0], dtype=float) * 8 > MAX_FILE_BYTES:
        raise ValueError("its size is impossible")
    place = tiff.transform
    if place.is_identity or place.b or place.d:
        raise InputError(
            f"{file}: the TIFF is rotated, or does not say where it lies. Save it as a north-up GeoTIFF."
        )

    def read(key: tuple[slice, slice]) -> np.ndarray:
        with _reporting(file, faults), np.errstate(invalid="ignore", over="ignore"):
            values = tiff.read(1, window=Window.from_slices(*key, *tiff.shape), masked=True)
            return values.astype(float).filled(np.nan) * tiff.scales[0] + tiff.offsets[0]

    band = xr.Variable(("y", "x"), on_demand(tiff.shape, np.dtype(float), read))
    crs = pyproj.CRS.from_wkt(tiff.crs.to_wkt()) if tiff.crs else None
    vertical = crs.axis_info[2] if crs and crs.is_compound else None
    crs, label = crs.to_2d() if crs else None, tiff.descriptions[0] or ""
    return RasterField(
        source=file,
        format="GeoTIFF",
        x=place.c + place.a * (np.arange(tiff.width) + 0.5),
        y=place.f + place.e * (np.arange(tiff.height) + 0.5),
        crs=None if crs is None or crs.is_engineering else crs,
        units=tiff.units[0] or (vertical.unit_name if vertical else None),
        positive=sign_by_name(label),
        reason=f"the band is named {label}",
        read=lambda rows, columns: read_window(band, {"y": rows, "x": columns}),
    )


FORMAT = Format(
    manual=[
        ManualRow(
            "GeoTIFF",
            "the first band, in degrees or any projection; scale, offset, no-data",
            "only the tiles that are needed are read; rotated rasters are refused",
        )
    ],
    matches=lambda opened: is_tiff(opened.start),
    read=lambda opened, _: opened.enter_context(open_geotiff(opened.file)),
)
