"""The climatology stage that every job ends with."""

from velproj.pipelines.climatology.source import ClimatologySource, Region
from velproj.pipelines.climatology.stage import run_climatology

__all__ = ["ClimatologySource", "Region", "run_climatology"]
