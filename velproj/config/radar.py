"""The [radar] section: which totals to read, and their quality control."""

from pydantic import Field

from velproj.config.base import Box, Located, Urls


class RadarSettings(Located):
    """HF-radar total vectors."""

    url: Urls = Field(description="Totals files or Zarr stores: a path, URL or glob, or a list of them.")
    bbox: Box | None = Field(None, description="West, south, east, north in degrees. Default: the whole grid.")
