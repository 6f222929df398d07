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
    with reporting("radar") as outcome:
        loaded = read_config(config)
        jobs = ["radar", *(job for job in loaded.jobs() if job in ("tides", "eof"))]
        run_jobs(outcome, loaded, scheduler, only=jobs, start=start, end=end, rebuild=rebuild)


@flow(name="velproj-drag")
def drag(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest tide gauges, fit each day's drag, and update the climatology."""
    with reporting("drag") as outcome:
        run_jobs(
            outcome, read_config(config), scheduler, only=["drag"], start=start, end=end, rebuild=rebuild
        )


@flow(name="velproj-profiles")
def profiles(
    config: str,
    scheduler: str | None = None,
    start: str | None = None,
    end: str | None = None,
    rebuild: bool = False,
) -> None:
    """Ingest ADCP profiles, retrieve the eddy viscosity, and update the climatology."""
    with reporting("profiles") as outcome:
        run_jobs(
            outcome, read_config(config), scheduler, only=["profiles"], start=start, end=end, rebuild=rebuild
        )
