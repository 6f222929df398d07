"""ESRI ASCII rasters, with the `.prj` file beside them if there is one.

They are not left to GDAL, which reads a word that is no number as 0.
"""

import re

import numpy as np
import pyproj

from velproj.core.errors import InputError
from velproj.readers.bathymetry.surfaces import RasterField, from_array
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import Title

_HEADER = re.compile(
    r"(?:\s*(?:n(?:cols|rows|odata(?:_value)?)|[xy]ll(?:corner|center)|cellsize|d[xy])[ \t]+\S+[ \t]*\n)+",
    re.I,
)
_KEYS = (
    *("ncols", "nrows", "nodata", "nodata_value", "cellsize", "dx", "dy"),
    *("xllcorner", "yllcorner", "xllcenter", "yllcenter"),
)


def is_esri(head: str) -> bool:
    """Whether the text begins with an ESRI raster's header."""
    return _HEADER.match(head) is not None


def read_esri(text: str, file: SourceFile) -> RasterField:
    """The raster, whose rows run from the north. GDAL writes `dx` and `dy` where cells are not square."""
    if "," in text and "." not in text:  # ArcGIS follows the computer's decimal mark
        text = text.replace(",", ".")
    top = _HEADER.match(text)
    position = top.end() if top else 0
    title = Title(text[:position].split("\n"))
    try:
        header = {key.removesuffix("_value"): float(value) for key in _KEYS if (value := title.after(key))}
        width, height = int(header["ncols"]), int(header["nrows"])
        if not 0 < width * height <= MAX_GRID_CELLS:
            raise InputError(
                f"{file}: has {width} x {height} cells; the limit is {MAX_GRID_CELLS:,}. Cut the file."
            )
        x, y = _axis(header, "x", width), _axis(header, "y", height)[::-1]
        values = np.fromstring(text[position:].strip(), sep=" ")
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{file}: the ESRI header lacks {error.args[0]}. Download it again.") from error
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{file}: the ESRI raster holds text that is not a number. Download it again."
        ) from error
    if values.size != width * height:
        raise InputError(
            f"{file}: holds {values.size} values where its header says {width} x {height}, so it is damaged "
            "or cut short. Download it again."
        )
    values[values == header.get("nodata", -9999)] = np.nan
    read = from_array(values.reshape(height, width))
    return RasterField(source=file, format="ESRI ASCII raster", x=x, y=y, crs=_projection(file), read=read)


def _axis(header: dict[str, float], letter: str, size: int) -> np.ndarray:
    step = header.get(f"d{letter}") or header["cellsize"]
    centre = header.get(f"{letter}llcenter")
    return (header[f"{letter}llcorner"] + step / 2 if centre is None else centre) + step * np.arange(size)


def _projection(file: SourceFile) -> pyproj.CRS | None:
    url = re.sub(r"\.\w+(\.gz|\.bz2|\.xz)?(?=::|$)", ".prj", file.url, count=1)
    beside = SourceFile(url, storage_options=file.storage_options)
    if url == file.url or not beside.is_there():
        return None
    try:
        return pyproj.CRS.from_wkt(beside.read_head(1 << 16).decode("utf-8-sig", "replace"))
    except pyproj.exceptions.CRSError:
        return None  # the old keyword form; the positions are then checked to be degrees


FORMAT = Format(
    manual=[ManualRow("ESRI ASCII", "`cellsize` or `dx`, `dy`; corners or centres; a `.prj` beside it")],
    matches=lambda opened: is_esri(opened.head),
    read=lambda opened, _: read_esri(opened.text(), opened.file),
)
