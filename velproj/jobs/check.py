"""Checking the results of a config's jobs against twins and null tests."""

from collections.abc import Iterable

from distributed import Client

from velproj.core.errors import ConfigError, suggestion
from velproj.engine.summary import RunSummary
from velproj.jobs.config import ConfigLike, load_config
from velproj.jobs.run import open_session
from velproj.stages.checks import all_checks


def check(
    config: ConfigLike,
    *,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    only: str | Iterable[str] | None = None,
) -> RunSummary:
    """Test each job of a config with a twin and with null tests, once its results are up to date.

    The findings go into the store's `/check/JOB`, as figures and as plain sentences in `finding`.

    Args:
        config, client, scheduler, workers: as for `run`.
        only: the jobs to check. By default, all that have a check.

    Returns:
        The counts of blocks, as `run` gives them.
    """
    config = load_config(config)
    groups = {stage.group for stage in config.stages()}
    checks = {kind.job: kind() for kind in all_checks() if groups.issuperset(kind.reads)}
    if not checks:
        raise ConfigError(
            "The config has nothing to check: it needs a projection ([radar] with [bathymetry]), "
            "[estuary] or [profiles]."
        )
    jobs = [only] if isinstance(only, str) else list(only or checks)
    for job in jobs:
        if job not in checks:
            raise ConfigError(f"This config has no job {job!r} to check. {suggestion(job, checks)}")
    extra = [checks[job] for job in dict.fromkeys(jobs)]
    with open_session(
        config, client=client, scheduler=scheduler, workers=workers, only=jobs, extra=extra
    ) as session:
        return RunSummary(session.url, [session.run_step(job, stage) for job, stage in session.steps])
