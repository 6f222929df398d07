"""Wind from NDBC, CO-OPS, plain tables, CF stations and CF grids."""

from velproj.readers.wind.dataset import open_wind, read_wind
from velproj.readers.wind.sources import WindFile, wind_files

__all__ = ["WindFile", "open_wind", "read_wind", "wind_files"]
