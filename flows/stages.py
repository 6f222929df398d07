"""A task for each source of the mirror, and for each stage of a job."""

import contextlib
import dataclasses
from collections.abc import Sequence
from functools import partial

from flows.outcome import IncompleteError, Outcome
from flows.tasks import run_task, taking_turn
from velproj.archives.task import Tally
from velproj.core.errors import ConfigError
from velproj.engine.session import Session
from velproj.engine.summary import StepSummary
from velproj.jobs.config import Config, load_config
from velproj.jobs.mirror import choose_sources, mirror_source
from velproj.jobs.run import open_session
from velproj.settings.output import When


def read_config(url: str) -> Config:
    """The config is read anew by each run, so a change to it needs no new deployment."""
    if not url.strip():
        raise ConfigError("The config parameter is empty. Give it, or set VELPROJ_CONFIG when deploying.")
    return load_config(url)


def mirror_sources(
    outcome: Outcome,
    config: Config,
    *,
    only: Sequence[str] | None = None,
    start: When = None,
    end: When = None,
    refresh: bool = False,
    label: str = "",
) -> None:
    """Copy each source in turn. One that fails does not hold up the others."""
    sources = choose_sources(config, only, start=start, end=end)
    assert config.mirror is not None

    def copy(source: str, attempts: list[Tally]) -> None:
        attempts.append(mirror_source(config, source, start=start, end=end, refresh=refresh))
        if attempts[-1].failures:
            raise IncompleteError(f"{attempts[-1]}. The first: {attempts[-1].failures[0]}")

    with taking_turn(config.mirror.url):
        for source in sources:
            name, attempts = f"{source} {label}".strip(), list[Tally]()
            try:
                run_task(f"mirror {name}", partial(copy, source, attempts))
            except IncompleteError:
                pass  # the tally lists what failed
            except Exception as error:
                outcome.add_error(f"mirror {name}", error)
            if attempts:
                written, last = sum(tally.written for tally in attempts), attempts[-1]
                unchanged = max(last.unchanged + last.written - written, 0)
                outcome.sources.append(
                    dataclasses.replace(last, source=name, written=written, unchanged=unchanged)
                )


def run_jobs(
    outcome: Outcome,
    config: Config,
    scheduler: str | None,
    *,
    only: Sequence[str] | None = None,
    start: When = None,
    end: When = None,
    rebuild: bool = False,
) -> None:
    """Run the stages in order. Failed blocks leave gaps, but a stage that cannot finish ends its job."""
    if config.output is None:
        raise ConfigError(
            "The config describes no job: it needs [output], with [radar], [estuary] or [profiles]."
        )
    begin = partial(
        open_session, config, scheduler=scheduler or None, start=start, end=end, only=only, rebuild=rebuild
    )
    with taking_turn(config.output.url), contextlib.ExitStack() as scope:
        session = run_task("check inputs", lambda: scope.enter_context(begin()))
        ended = set()
        for job, stage in session.steps:
            if job in ended:
                continue
            attempts: list[StepSummary] = []
            try:
                run_task(f"{job} {stage}", partial(_run_step, session, job, stage, attempts))
            except IncompleteError:
                pass  # the summary lists what failed
            except Exception as error:
                outcome.add_error(f"{job} {stage}", error)
                ended.add(job)
            if attempts:
                outcome.steps.append(_together(attempts))


def _run_step(session: Session, job: str, stage: str, attempts: list[StepSummary]) -> None:
    attempts.append(summary := session.run_step(job, stage))
    if summary.failed:
        raise IncompleteError(f"{summary.failed} blocks failed. The first: {summary.errors[0]}")


def _together(attempts: list[StepSummary]) -> StepSummary:
    """One summary for all the attempts at a stage: a retry skips the blocks that the attempt before did."""
    return dataclasses.replace(
        attempts[-1],
        done=sum(attempt.done for attempt in attempts),
        skipped=attempts[0].skipped,
        seconds=sum(attempt.seconds for attempt in attempts),
        warnings=list(dict.fromkeys(warning for attempt in attempts for warning in attempt.warnings)),
    )
