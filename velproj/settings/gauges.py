"""The [gauges] section."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from velproj.kernels.spikes import SPIKE_REACH
from velproj.settings.base import Url, Urls
from velproj.settings.tables import StationId, StationOptions, list_sources

_ROLES = ("time", "water_level", "flag", "id", "lat", "lon", "constituent", "amplitude", "phase", "speed")


class GaugeOptions(StationOptions):
    """How gauge files are read."""

    datum: str | None = Field(
        default=None,
        description='The datum of the levels, such as "MLLW". They are moved to mean sea level by `datums`, '
        "or by a column such as `msl_above_mllw_m` in `stations`. Default: levels stay on their own datum.",
    )
    datum_offset: float | None = Field(default=None, description="Added to every level, m.")

    @model_validator(mode="after")
    def _check_quantities(self) -> Self:
        self.check_roles(_ROLES)
        return self


class GaugeSource(GaugeOptions):
    """Levels with settings of their own. What is left out comes from [gauges], but for id and position."""

    url: Urls = Field(description="Files of observed levels: a path, URL or glob, or a list of them.")


class GaugeSettings(GaugeOptions):
    """Tide gauges: observed levels, or harmonic constants to predict them from."""

    url: Urls | None = Field(
        default=None, description="Files of observed levels: a path, URL or glob, or a list."
    )
    sources: list[GaugeSource] = Field(
        default_factory=list,
        description="Files with settings of their own, each a `[[gauges.sources]]` table.",
    )
    harmonics: Urls | None = Field(
        default=None, description="Files of harmonic constants, to predict levels from."
    )
    constituents: list[str] | None = Field(
        default=None, min_length=1, description="The constituents to predict with. Default: all."
    )
    stations: Url | None = Field(
        default=None,
        description="A table of id, lat, lon for files that lack them. The id is found in a file's path.",
    )
    assimilate: list[StationId] | None = Field(
        default=None,
        min_length=1,
        description="Ids of the gauges to fit; the others are only compared. Default: all.",
    )
    datums: Urls | None = Field(default=None, description="CO-OPS `datums.json` replies, for `datum`.")
    despike: bool = Field(
        default=True, description="Remove levels that stand out from their neighbours in time."
    )
    spike_threshold: float = Field(default=0.25, gt=0, description="Nothing smaller than this is a spike, m.")
    max_gap_hours: float = Field(
        default=1.0,
        ge=0,
        le=24,
        description="A level is interpolated between samples at most this far apart.",
    )

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if not (self.observed or self.harmonics):
            raise ValueError("give observed levels (url or sources) or harmonics")
        if self.sources and not self.url and (self.id is not None or self.lat is not None):
            raise ValueError("id, lat and lon describe the files of url; give each source its own")
        return self

    @property
    def observed(self) -> bool:
        """Whether any files of observed levels are named."""
        return bool(self.url or self.sources)

    def all_sources(self) -> list[GaugeSource]:
        """Every group of files of observed levels, with all the settings that apply to it."""
        return list_sources(self, GaugeSource, self.sources)

    def reach(self) -> np.timedelta64:
        """The level at a time depends only on samples within this of it."""
        return np.timedelta64(round(self.max_gap_hours * 3600) + SPIKE_REACH * self.despike, "s")

    def result_settings(self, *without: str) -> dict[str, Any]:
        return super().result_settings("stations", "harmonics", "datums", *without)
