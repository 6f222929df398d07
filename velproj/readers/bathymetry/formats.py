"""Recognising a bathymetry format by its content, and opening it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import pyproj

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.bathymetry.cf import holds_bathymetry, read_cf
from velproj.readers.bathymetry.esri import is_esri, read_esri
from velproj.readers.bathymetry.geotiff import is_tiff, open_geotiff
from velproj.readers.bathymetry.mesh import is_mesh, read_mesh
from velproj.readers.bathymetry.surfaces import NodeField, RasterField
from velproj.readers.bathymetry.xyz import is_xyz, read_xyz
from velproj.readers.files import SourceFile
from velproj.readers.netcdf import is_netcdf, open_netcdf
from velproj.readers.positions import continuous_longitude, describe_extent
from velproj.readers.replies import refuse_error_page
from velproj.readers.table import peek_table
from velproj.readers.text import decode_text, peek_text
from velproj.settings.bathymetry import BathymetrySettings


def recognises(file: SourceFile) -> bool:
    """Whether the file holds bathymetry."""
    if is_netcdf(file):
        with open_netcdf(file) as ds:
            return holds_bathymetry(ds)
    head = peek_text(file)
    return is_tiff(file.peek(4)) or is_esri(head) or is_mesh(head) or is_xyz(peek_table(file))


@contextmanager
def open_surface(file: SourceFile, settings: BathymetrySettings) -> Iterator[RasterField | NodeField]:
    """The raster or mesh in a file of any format."""
    surface: RasterField | NodeField
    with ExitStack() as stack:
        if is_netcdf(file):
            surface = read_cf(
                stack.enter_context(open_netcdf(file)), file, settings, "Zarr" if file.is_zarr else "NetCDF"
            )
        elif is_tiff(file.peek(4)):
            surface = stack.enter_context(open_geotiff(file))
        else:
            text = decode_text(file.read_bytes(), file)
            head = text[:4096]
            refuse_error_page(head, file)
            if is_esri(head):
                surface = read_esri(text, file)
            else:
                surface = read_mesh(text, file) if is_mesh(head) else read_xyz(text, file, settings)
        _place(surface, settings)
        yield surface


def _place(surface: RasterField | NodeField, settings: BathymetrySettings) -> None:
    """Settle the coordinate system, and refuse positions that cannot be right."""
    source = surface.source
    if not (np.isfinite(surface.x).all() and np.isfinite(surface.y).all()):
        raise InputError(f"{source}: some of its positions are missing. Download it again.")
    in_degrees = np.abs(surface.y).max() <= 90.001 and np.abs(surface.x).max() <= 720
    if settings.crs and not surface.crs and not in_degrees:
        surface.crs = pyproj.CRS.from_user_input(settings.crs)
    if surface.crs and surface.crs.is_geographic:
        surface.crs = None
    if surface.crs:
        surface.notes.append(f"positions: in {surface.crs.name}")
    elif not in_degrees:
        raise AmbiguousInput(
            f"{source}: its positions span {describe_extent(surface.y, surface.x)}, which are not longitude "
            'and latitude. Set [bathymetry] crs, as in "EPSG:26918"; or columns, if latitude comes first.'
        )
    if isinstance(surface, NodeField):
        surface.max_gap_km = settings.max_gap_km
        surface.x = surface.x if surface.crs else continuous_longitude(surface.x)
        return
    if not surface.crs and np.abs(np.diff(surface.x)).max(initial=0) > 180:  # the axis crosses the date line
        surface.x = np.unwrap(surface.x, period=360)
    for axis in (surface.x, surface.y):
        steps = np.diff(axis)
        if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"{source}: an axis has one cell, or is out of order. Download it again.")
