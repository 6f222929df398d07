"""The ADCP job: viscosity profiles and their means over windows in `/profiles`, then their climatology."""

import functools

from velproj.pipelines.context import Job
from velproj.pipelines.profiles.climatology import profile_climatology
from velproj.pipelines.profiles.stage import GROUP, ProfileStage
from velproj.settings.root import Config


def build_job(config: Config) -> Job:
    """The job for a config with [profiles]."""
    assert config.profiles is not None
    stage = ProfileStage(config.profiles, config.wind)
    settings = {
        GROUP: config.profiles.result_settings("wind_speed_edges"),
        f"climatology/{GROUP}": {"wind_speed_edges": config.profiles.wind_speed_edges},
    }
    climatology = functools.partial(profile_climatology, config.profiles)
    return Job("profiles", settings, stage.prepare, {"profiles": stage.run, "climatology": climatology})
