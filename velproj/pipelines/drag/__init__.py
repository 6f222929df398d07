"""The drag job: tide gauges to daily bottom drag and wind stress."""

import functools

from velproj.config.root import Config
from velproj.pipelines.context import Job
from velproj.pipelines.drag.climatology import run_drag_climatology
from velproj.pipelines.drag.inputs import read_inputs
from velproj.pipelines.drag.stages import run_drag, run_ingest


def build_job(config: Config) -> Job:
    """The job that writes /gauges, /drag and /climatology/drag."""
    assert config.gauges and config.estuary
    inputs = functools.cache(read_inputs)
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
        prepare=inputs,
        stages={
            "ingest": lambda context: run_ingest(context, inputs(context)),
            "drag": lambda context: run_drag(context, inputs(context)),
            "climatology": run_drag_climatology,
        },
    )
