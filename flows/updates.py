"""The flows that bring in new data: the mirror alone, the daily update, and a backfill."""

from datetime import datetime

from prefect import flow

from flows.outcome import reporting
from flows.stages import mirror_sources, read_config, run_jobs
from velproj.core.errors import ConfigError


@flow(name="velproj-mirror")
def mirror(
    config: str,
    scheduler: str | None = None,
    only: list[str] | None = None,
    start: str | None = None,
    end: str | None = None,
    refresh: bool = False,
) -> None:
    """Copy public archives into the bucket. One process asks them, so the scheduler is not used."""
    with reporting("mirror") as outcome:
        mirror_sources(outcome, read_config(config), only=only, start=start, end=end, refresh=refresh)


@flow(name="velproj-daily")
def daily(config: str, scheduler: str | None = None) -> None:
    """Mirror what is new, then recompute what it touches, in every job. An archive's outage stops no job."""
    with reporting("daily") as outcome:
        loaded = read_config(config)
        if loaded.mirror:
            mirror_sources(outcome, loaded)
        if loaded.jobs() or not loaded.mirror:
            run_jobs(outcome, loaded, scheduler)


@flow(name="velproj-backfill")
def backfill(
    config: str, first_year: int, last_year: int, scheduler: str | None = None, rebuild: bool = False
) -> None:
    """Mirror each year from the first to the last, both included, then run every job over them all."""
    with reporting("backfill") as outcome:
        if not 1800 <= first_year <= last_year <= 2200:
            raise ConfigError(f"{first_year} to {last_year} is no span of years. Give them as 2012 and 2019.")
        loaded = read_config(config)
        for year in range(first_year, last_year + 1) if loaded.mirror else ():
            start, end = datetime(year, 1, 1), datetime(year + 1, 1, 1)
            mirror_sources(outcome, loaded, start=start, end=end, label=str(year))
        # One run for the span keeps the whole cluster busy, and does the whole-record analyses once.
        if loaded.jobs() or not loaded.mirror:
            start, end = datetime(first_year, 1, 1), datetime(last_year + 1, 1, 1)
            run_jobs(outcome, loaded, scheduler, start=start, end=end, rebuild=rebuild)
