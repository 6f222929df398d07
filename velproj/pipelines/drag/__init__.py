"""The drag job: tide gauges to daily bottom drag and wind stress."""

from velproj.pipelines.context import Job
from velproj.pipelines.drag.climatology import run_drag_climatology
from velproj.pipelines.drag.stages import DragStages
from velproj.settings.root import Config


def build_job(config: Config) -> Job:
    """The job that writes /gauges, /drag and /climatology/drag."""
    assert config.gauges and config.estuary
    stages = DragStages()
    gauges = {"gauges": config.gauges.result_settings("assimilate")}
    drag = {
        "gauges": config.gauges.result_settings(),
        "estuary": config.estuary.result_settings(),
        "drag": config.drag.result_settings(),
        "wind": config.wind.result_settings() if config.wind else None,
    }
    return Job(
        name="drag",
        settings={"gauges": gauges, "drag": drag},
        prepare=stages.prepare,
        stages={"ingest": stages.ingest, "drag": stages.fit, "climatology": run_drag_climatology},
    )
