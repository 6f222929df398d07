"""A flow for each job."""

from prefect import flow

from flows.outcome import reporting
from flows.stages import read_config, run_jobs


@flow(name="velproj-radar")
def radar(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest radar totals, project them, fit the sea surface, and update the climatology, tides and EOFs."""
    _run("radar", config, scheduler, start, end, rebuild)


@flow(name="velproj-drag")
def drag(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest tide gauges, fit each day's drag, and update the climatology."""
    _run("drag", config, scheduler, start, end, rebuild)


@flow(name="velproj-profiles")
def profiles(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest ADCP profiles, retrieve the eddy viscosity, and update the climatology."""
    _run("profiles", config, scheduler, start, end, rebuild)


def _run(
    job: str, config: str, scheduler: str | None, start: str | None, end: str | None, rebuild: bool
) -> None:
    """Run a job, and the others of the config that build on it."""
    with reporting(job) as outcome:
        loaded = read_config(config)
        only = [job, *loaded.jobs(following=job)]
        run_jobs(outcome, loaded, scheduler, only=only, start=start, end=end, rebuild=rebuild)
