"""Water depth from rasters, meshes and soundings."""

from velproj.readers.bathymetry.dataset import depth_at, open_bathymetry, read_bathymetry
from velproj.readers.bathymetry.formats import recognises

__all__ = ["depth_at", "open_bathymetry", "read_bathymetry", "recognises"]
