"""Opening a file of bathymetry, and settling its coordinate system."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyproj

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.bathymetry.surfaces import NodeField, RasterField
from velproj.readers.cf.places import is_plain_degrees
from velproj.readers.files import SourceFile
from velproj.readers.opened import OpenFile
from velproj.readers.positions import continuous_longitude, describe_extent
from velproj.readers.registry import read_as
from velproj.readers.replies import refuse_error_page
from velproj.settings.bathymetry import BathymetrySettings


@contextmanager
def open_surface(file: SourceFile, settings: BathymetrySettings) -> Iterator[RasterField | NodeField]:
    """The raster or mesh in a file of any format."""
    with OpenFile(file) as opened:
        refuse_error_page(opened.head, file)
        surface = read_as("bathymetry", opened, settings)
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
    if surface.crs and is_plain_degrees(surface.crs):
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
    if not surface.crs:
        surface.join_at_seam()
    for axis in (surface.x, surface.y):
        steps = np.diff(axis)
        if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"{source}: an axis has one cell, or is out of order. Download it again.")
