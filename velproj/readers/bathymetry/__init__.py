"""Water depth from rasters, meshes and soundings."""

from velproj.readers.bathymetry.dataset import depth_at, open_bathymetry, read_bathymetry

__all__ = ["depth_at", "open_bathymetry", "read_bathymetry"]
