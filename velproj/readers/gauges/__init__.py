"""Water levels from CO-OPS, GESLA, UHSLC, plain tables and CF stations."""

from velproj.readers.gauges.dataset import open_gauges, read_gauges
from velproj.readers.gauges.sources import GaugeFile, gauge_files

__all__ = ["GaugeFile", "gauge_files", "open_gauges", "read_gauges"]
