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
    _run(["radar", "tides", "eof"], config, scheduler, start, end, rebuild)


@flow(name="velproj-drag")
def drag(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest tide gauges, fit each day's drag, and update the climatology."""
    _run(["drag"], config, scheduler, start, end, rebuild)


@flow(name="velproj-profiles")
def profiles(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest ADCP profiles, retrieve the eddy viscosity, and update the climatology."""
    _run(["profiles"], config, scheduler, start, end, rebuild)


def _run(
    jobs: list[str], config: str, scheduler: str | None, start: str | None, end: str | None, rebuild: bool
) -> None:
    """Run the first of the jobs, and those of the others that the config describes."""
    with reporting(jobs[0]) as outcome:
        loaded = read_config(config)
        only = [jobs[0], *(job for job in jobs[1:] if job in loaded.jobs())]
        run_jobs(outcome, loaded, scheduler, only=only, start=start, end=end, rebuild=rebuild)
