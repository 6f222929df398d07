"""Running the jobs of a config."""

import contextlib
from collections.abc import Iterable
from contextlib import AbstractContextManager

from distributed import Client, default_client

from velproj.core.errors import ConfigError
from velproj.engine.cluster import connect
from velproj.engine.dispatch import Dispatcher
from velproj.engine.session import Session
from velproj.engine.stage import Stage
from velproj.engine.summary import RunSummary
from velproj.jobs.config import ConfigLike, load_config
from velproj.settings.loading import validate
from velproj.settings.output import PeriodSettings, When


def open_session(
    config: ConfigLike,
    *,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    start: When = None,
    end: When = None,
    only: str | Iterable[str] | None = None,
    rebuild: bool = False,
    dry_run: bool = False,
    extra: Iterable[Stage] = (),
) -> AbstractContextManager[Session]:
    """Begin a run. Nothing is written until the store, the settings and the inputs have all passed.

    The `extra` stages follow those of the config.
    """
    config = load_config(config)
    bounds = {
        "start": config.period.start if start is None else start,
        "end": config.period.end if end is None else end,
    }
    period = validate(PeriodSettings, bounds, "period")
    if not config.jobs() or config.output is None:
        raise ConfigError(
            "The config describes no job: it needs [radar], [estuary] or [profiles]. "
            "`velproj init` prints examples."
        )
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise ConfigError("Give only one of workers (a local cluster), scheduler and client.")
    if workers is not None and workers < 1:
        raise ConfigError(f"workers must be at least 1, not {workers}.")

    def get_client() -> AbstractContextManager[Client]:
        if scheduler is None and workers is None:
            with contextlib.suppress(ValueError):  # the user has no client of their own
                return contextlib.nullcontext(client or default_client())
        return connect(scheduler, workers)

    dispatcher = Dispatcher(get_client, config.cluster)
    return Session([*config.stages(), *extra], config.output, period, dispatcher, only, dry_run).begun(
        rebuild
    )


def run(
    config: ConfigLike,
    *,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    start: When = None,
    end: When = None,
    only: str | Iterable[str] | None = None,
    rebuild: bool = False,
    dry_run: bool = False,
) -> RunSummary:
    """Run every job that a config describes, computing only the blocks that are missing or out of date.

    Args:
        config: the path or URL of a TOML file, or a dict of the same shape.
        client, scheduler, workers: your own Dask client, a scheduler's address, or the size of a local
            cluster. With none of them, the current Dask client is used, or else a new local cluster.
        start, end: replace those of `[period]`. What the store holds outside them is kept.
        only: the stages or jobs to run.
        rebuild: compute afresh the groups that were made with other settings, where the default is to refuse.
        dry_run: check the inputs and count the blocks, but write nothing.

    Returns:
        The counts of blocks. Failed blocks raise nothing: look at `failed`.
    """
    with open_session(
        config,
        client=client,
        scheduler=scheduler,
        workers=workers,
        start=start,
        end=end,
        only=only,
        rebuild=rebuild,
        dry_run=dry_run,
    ) as session:
        return RunSummary(session.url, [session.run_step(job, stage) for job, stage in session.steps])
