"""The radar job: ingest totals and wind, project them and fit the sea surface, then take climatologies."""

from velproj.pipelines.context import Context, Job
from velproj.pipelines.radar.projection import Projection, projection_climatology
from velproj.pipelines.radar.totals import Totals
from velproj.pipelines.radar.wind import Wind
from velproj.settings.root import Config


def build_job(config: Config) -> Job:
    """The job for a config with [radar]. Without [bathymetry] it only ingests, for the tides and EOFs."""
    assert config.radar is not None
    totals = Totals(config.radar)
    settings = {"radar": config.radar.result_settings()}
    if config.bathymetry is None or config.wind is None:
        return Job("radar", settings, totals.prepare, {"ingest": totals.ingest})

    wind = Wind(config.wind, totals)
    projection = Projection(config.bathymetry, totals)

    def prepare(context: Context) -> None:
        totals.prepare(context)
        projection.prepare(context)
        wind.prepare(context, projection.shallow)

    def ingest(context: Context) -> None:
        totals.ingest(context)
        wind.ingest(context)

    # Sources come and go like files do, and their own settings are in the fingerprints of their blocks.
    settings["wind"] = config.wind.result_settings("sources", "stations")
    settings["projection"] = {
        "projection": config.projection.result_settings(),
        "surface": config.surface.result_settings(),
        "bathymetry": config.bathymetry.result_settings(),
    }
    settings["climatology/projection"] = config.climatology.result_settings()
    stages = {"ingest": ingest, "projection": projection.run, "climatology": projection_climatology}
    return Job("radar", settings, prepare, stages)
