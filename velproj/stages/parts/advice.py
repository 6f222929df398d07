"""What a run does and says about the projection's settings that the config leaves out."""

import logging

from velproj.core.sensing import Sensing
from velproj.settings.projection import ProjectionSettings

logger = logging.getLogger(__name__)


def log_defaults(projection: ProjectionSettings, sensing: Sensing | None) -> None:
    """Log a line for each default that stays only because earlier results rest on it."""
    given = projection.model_fields_set
    if "method" not in given:
        logger.info(
            'The config names no [projection] method, so `modal` is used. method = "turbulent" is more '
            "accurate."
        )
    if sensing and "measurement_depth" not in given and projection.method in ("modal", "column"):
        logger.info(
            "The radar senses the current about %g m down, from %s, but the %s method takes it at the "
            "surface. To use that depth, set [projection] measurement_depth = %g.",
            sensing.depth,
            sensing.source,
            projection.method,
            sensing.depth,
        )


def with_sensing_depth(projection: ProjectionSettings, sensing: Sensing | None) -> ProjectionSettings:
    """The settings to project with. Unless it is given one, the turbulent method takes the radar's depth."""
    if projection.method != "turbulent" or "measurement_depth" in projection.model_fields_set:
        return projection
    if sensing is None:
        logger.info(
            "The radar's files do not give its frequency, so its current is taken at a depth of 0 m. To use "
            "the depth that it senses, set [radar] frequency in MHz."
        )
        return projection
    logger.info("The radar's current is taken at a depth of %g m, from %s.", sensing.depth, sensing.source)
    return projection.model_copy(update={"measurement_depth": sensing.depth})
