"""The whole config: its sections, the jobs that they describe, and loading it from TOML."""

import os
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from velproj.settings.base import Section
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.drag import DragSettings, EstuarySettings
from velproj.settings.gauges import GaugeSettings
from velproj.settings.loading import read_toml, validate
from velproj.settings.mirror import MirrorSettings
from velproj.settings.output import ClimatologySettings, OutputSettings, PeriodSettings
from velproj.settings.profiles import ProfileSettings
from velproj.settings.projection import ProjectionSettings
from velproj.settings.radar import RadarSettings
from velproj.settings.surface import SurfaceSettings
from velproj.settings.tides import EofSettings, TideSettings
from velproj.settings.wind import WindSettings

# A section that is given needs these others.
_NEEDS = {
    "projection": ["radar", "bathymetry"],
    "surface": ["radar", "bathymetry"],
    "tides": ["radar"],
    "eof": ["radar"],
    "gauges": ["estuary"],
    "estuary": ["gauges", "bathymetry"],
    "drag": ["gauges", "estuary"],
}


class Config(Section):
    """A checked config. `load_config` makes one."""

    output: OutputSettings | None = None
    period: PeriodSettings = Field(default_factory=PeriodSettings.model_construct)
    bathymetry: BathymetrySettings | None = None
    wind: WindSettings | None = None
    radar: RadarSettings | None = None
    projection: ProjectionSettings = Field(default_factory=ProjectionSettings.model_construct)
    surface: SurfaceSettings = Field(default_factory=SurfaceSettings.model_construct)
    climatology: ClimatologySettings = Field(default_factory=ClimatologySettings.model_construct)
    tides: TideSettings | None = None
    eof: EofSettings | None = None
    gauges: GaugeSettings | None = None
    estuary: EstuarySettings | None = None
    drag: DragSettings = Field(default_factory=DragSettings.model_construct)
    profiles: ProfileSettings | None = None
    mirror: MirrorSettings | None = None

    @model_validator(mode="after")
    def _check_sections(self) -> Self:
        for name, others in _NEEDS.items():
            missing = [f"[{other}]" for other in others if getattr(self, other) is None]
            if missing and name in self.model_fields_set and getattr(self, name) is not None:
                raise ValueError(f"[{name}] needs {' and '.join(missing)} too")
        if self.radar and not (self.bathymetry or self.tides or self.eof):
            raise ValueError("[radar] needs [bathymetry] for the projection, or else [tides] or [eof]")
        if self.radar and self.bathymetry and not self.wind:
            raise ValueError(
                "the projection needs wind: add a [wind] section with its url, "
                "or with calm = true to say that there is none"
            )
        if self.jobs() and not self.output:
            raise ValueError("[output] is missing: give the url of the store to write")
        return self

    def jobs(self) -> list[str]:
        """The jobs that this config describes, in the order in which they run."""
        sections = {
            "radar": self.radar,
            "tides": self.tides,
            "eof": self.eof,
            "drag": self.estuary,
            "profiles": self.profiles,
        }
        return [job for job, section in sections.items() if section is not None]


ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str]


def load_config(config: ConfigLike) -> Config:
    """Read and check a config: the path or URL of a TOML file, or a dict of the same shape.

    Relative paths start at the file's folder, or for a dict at the working directory.
    """
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return validate(Config, config, "config")
    url = os.fspath(config)
    url = url if "://" in url else os.path.abspath(os.path.expanduser(url))
    return validate(Config, read_toml(url), url, folder=os.path.dirname(url))
