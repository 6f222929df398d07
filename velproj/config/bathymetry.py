"""The [bathymetry] section."""

from pydantic import Field

from velproj.config.base import Located, Urls


class BathymetrySettings(Located):
    """Water depth."""

    url: Urls = Field(description="Rasters or meshes. Where several cover a point, the first is used.")
