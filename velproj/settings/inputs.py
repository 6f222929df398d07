"""The sections of a config that say which files are read, for looking at those without running anything."""

from pydantic import BaseModel, Field

from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.drag import EstuarySettings
from velproj.settings.gauges import GaugeSettings
from velproj.settings.output import PeriodSettings
from velproj.settings.profiles import ProfileSettings
from velproj.settings.radar import RadarSettings
from velproj.settings.stratification import StratificationSettings
from velproj.settings.wind import WindSettings


class InputSections(BaseModel):
    """Any other section is passed over."""

    period: PeriodSettings = Field(default_factory=PeriodSettings.model_construct)
    radar: RadarSettings | None = None
    bathymetry: BathymetrySettings | None = None
    wind: WindSettings | None = None
    stratification: StratificationSettings | None = None
    gauges: GaugeSettings | None = None
    estuary: EstuarySettings | None = None
    profiles: ProfileSettings | None = None
