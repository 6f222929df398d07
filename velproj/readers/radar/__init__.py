"""HF-radar totals. Every format takes one path: scan each file, plan the mosaic, read blocks of it."""

from velproj.readers.radar.block import read_block
from velproj.readers.radar.dataset import open_radar, read_radar
from velproj.readers.radar.grid import RadarGrid
from velproj.readers.radar.mosaic import RadarPlan, plan_mosaic
from velproj.readers.radar.scan import RadarScan, scan_file, scan_settings

__all__ = [
    "RadarGrid",
    "RadarPlan",
    "RadarScan",
    "open_radar",
    "plan_mosaic",
    "read_block",
    "read_radar",
    "scan_file",
    "scan_settings",
]
