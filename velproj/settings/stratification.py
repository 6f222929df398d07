"""The [stratification] section."""

from typing import Literal

from pydantic import Field

from velproj.settings.base import Urls
from velproj.settings.profiles import CastFormat


class StratificationSettings(CastFormat):
    """The background stratification, from CTD casts, an atlas or an ocean model."""

    url: Urls = Field(
        description="Files of temperature and salinity on levels: a path, URL or glob, or a list of them."
    )
    lat: float | None = Field(
        default=None, ge=-90, le=90, description="Latitude of the casts that have none, degrees north."
    )
    lon: float | None = Field(
        default=None, ge=-360, le=360, description="Longitude of the casts that have none, degrees east."
    )
    max_distance_km: float = Field(
        default=100.0,
        gt=0,
        le=2000,
        description="A cell takes the nearest profile that is deep enough within this distance.",
    )
    time_axis: Literal["dated", "monthly", "steady"] | None = Field(
        default=None,
        description='What the times of gridded files mean: real dates ("dated"), months of any year '
        '("monthly"), or nothing, as in an annual mean ("steady"). Default: as each file says.',
    )
