"""The [wind] section."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from velproj.core.constants import AIR_DENSITY
from velproj.kernels.wind import CONSTANT_DRAG, ROUGHNESS, DragLaw
from velproj.settings.base import Url, Urls
from velproj.settings.tables import StationOptions, list_sources

_ROLES = ("time", "speed", "direction", "u", "v", "pressure", "id", "lat", "lon")


class WindOptions(StationOptions):
    """How wind files are read."""

    height: float | None = Field(
        default=None,
        ge=0.1,
        le=500,
        description="Height of the anemometer, m. Default: as the file says, else 10.",
    )
    direction: Literal["from", "toward"] | None = Field(
        default=None,
        description="Whether a direction is where the wind comes from or goes to. Default: by its name.",
    )
    declination: float | None = Field(
        default=None,
        ge=-180,
        le=180,
        description="Magnetic declination still to be applied at a station, degrees east of true north.",
    )

    @model_validator(mode="after")
    def _check_quantities(self) -> Self:
        self.check_roles(_ROLES)
        return self


class WindSource(WindOptions):
    """Wind files with settings of their own. What is left out comes from [wind], but for id and position."""

    url: Urls = Field(description="Wind files: a path, URL or glob, or a list of them.")


class WindSettings(WindOptions):
    """Wind from stations or a grid."""

    url: Urls | None = Field(default=None, description="Wind files: a path, URL or glob, or a list of them.")
    sources: list[WindSource] = Field(
        default_factory=list, description="Files with settings of their own, each a `[[wind.sources]]` table."
    )
    calm: bool = Field(default=False, description="Say that there is no wind, in place of `url`.")
    stations: Url | None = Field(
        default=None,
        description="A table of id, lat, lon and optionally height. The id is found in a file's path.",
    )
    drag_law: DragLaw = Field(default="large_pond", description="How stress follows from the wind at 10 m.")
    drag_coefficient: float = Field(
        default=CONSTANT_DRAG, gt=0, le=0.01, description='The coefficient of `drag_law = "constant"`.'
    )
    air_density: float = Field(default=AIR_DENSITY, ge=0.5, le=2, description="Density of air, kg m-3.")
    roughness: float = Field(
        default=ROUGHNESS,
        gt=0,
        le=0.05,
        description="Roughness length of the log profile that leads to 10 m, m.",
    )
    max_gap_hours: float = Field(
        default=6.0, gt=0, le=744, description="Wind is interpolated between samples at most this far apart."
    )
    max_distance_km: float = Field(
        default=500.0, gt=0, description="A station has no weight beyond this distance."
    )

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.calm == bool(self.url or self.sources):
            raise ValueError("give either wind files (url or sources) or calm = true")
        if not self.url and (self.id is not None or self.lat is not None):
            raise ValueError("id, lat and lon describe the files of url; give each source its own")
        if self.drag_coefficient != CONSTANT_DRAG and self.drag_law != "constant":
            raise ValueError('drag_coefficient needs drag_law = "constant"')
        return self

    def all_sources(self) -> list[WindSource]:
        """Every group of files, with all the settings that apply to it."""
        return list_sources(self, WindSource, self.sources)

    def reach(self) -> np.timedelta64:
        """The wind at a time depends only on samples within this of it."""
        return np.timedelta64(round(self.max_gap_hours * 3600), "s")

    def result_settings(self, *without: str) -> dict[str, Any]:
        return super().result_settings("stations", *without)
