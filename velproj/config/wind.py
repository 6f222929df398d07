"""The [wind] section."""

from pydantic import Field

from velproj.config.base import Located, Urls


class WindSettings(Located):
    """Wind from stations or a grid."""

    url: Urls | None = Field(None, description="Wind files: a path, URL or glob, or a list of them.")
    height: float | None = Field(None, gt=0, description="Height of the anemometer, m.")
    calm: bool = Field(False, description="Say that there is no wind, in place of `url`.")
