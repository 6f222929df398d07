"""A run from start to end: check the store and the inputs, take the claim, and go through the stages."""

import contextlib
import dataclasses
import importlib
import json
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from distributed import Client, default_client

from velproj.core.errors import ConfigError, StoreError, naming_io_faults, redact, suggestion
from velproj.engine.cluster import connect
from velproj.pipelines.context import Context, Job
from velproj.pipelines.summary import RunSummary, StepSummary
from velproj.settings.loading import validate
from velproj.settings.output import PeriodSettings, When
from velproj.settings.root import Config, ConfigLike, load_config
from velproj.store.claim import Claim
from velproj.store.layout import clear_group
from velproj.store.store import Store

_MEND = "Finished blocks are kept: mend the cause and run again."

logger = logging.getLogger(__name__)


class Session:
    """A checked run that holds the store's claim. `steps` are its (job, stage) pairs, in order."""

    def __init__(self, context: Context, jobs: list[Job], steps: list[tuple[str, str]]) -> None:
        self.steps = steps
        self.url = redact(context.store.url)
        self._context = context
        self._jobs = {job.name: job for job in jobs}
        self._early_warnings: dict[str, list[str]] = {}

    def prepare(self) -> None:
        """Check every job's inputs."""
        for name, job in self._jobs.items():
            self._context.summary = StepSummary(name, "prepare")
            job.prepare(self._context)
            self._early_warnings[name] = self._context.summary.warnings

    def run_step(self, job: str, stage: str) -> StepSummary:
        """Run one stage. Calling it again does only what is still undone."""
        summary = self._context.summary = StepSummary(job, stage, warnings=self._early_warnings.pop(job, []))
        began = time.perf_counter()
        with naming_io_faults(self.url, _MEND):
            self._jobs[job].stages[stage](self._context)
        summary.seconds = time.perf_counter() - began
        verb = "to run" if self._context.dry_run else "done"
        counts = f"{summary.done} {verb}, {summary.skipped} up to date, {summary.failed} failed"
        logger.info("%s %s: blocks: %s (%.1f s)", job, stage, counts, summary.seconds)
        return summary


@contextlib.contextmanager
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
) -> Iterator[Session]:
    """Begin a run. Nothing is written until the store, the settings and the inputs have all passed."""
    config = _with_period(load_config(config), start, end)
    if not config.jobs() or config.output is None:
        raise ConfigError(
            "The config describes no job: it needs [radar], [estuary] or [profiles]. "
            "`velproj init` prints examples."
        )
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise ConfigError("Give only one of workers (a local cluster), scheduler and client.")
    if workers is not None and workers < 1:
        raise ConfigError(f"workers must be at least 1, not {workers}.")
    jobs = [importlib.import_module(f"velproj.pipelines.{name}").build_job(config) for name in config.jobs()]
    steps = _choose_steps(jobs, only)
    jobs = [job for job in jobs if job.name in dict(steps)]
    settings = json.loads(
        json.dumps({group: values for job in jobs for group, values in job.settings.items()})
    )
    store = Store(config.output.url, config.output.storage_options)

    with contextlib.ExitStack() as claim_scope, contextlib.ExitStack() as cluster_scope:

        def get_client() -> Client:
            if scheduler is None and workers is None:
                with contextlib.suppress(ValueError):  # the user has no client of their own
                    return client or default_client()
            return cluster_scope.enter_context(connect(scheduler, workers))

        def take_claim() -> None:
            if not dry_run:
                context.check_claim = claim_scope.enter_context(Claim(store.objects)).check

        context = Context(config, store, get_client, dry_run)
        context.settings = settings
        session = Session(context, jobs, steps)
        if existed := store.exists():
            _changed_groups(store, settings, rebuild)
            take_claim()
            store.exists()  # a writer may have finished just before the claim
        changed = _changed_groups(store, settings, rebuild)
        for job in jobs:
            if set(changed) & set(job.settings) and any(
                (job.name, stage) not in steps for stage in job.stages
            ):
                raise ConfigError(
                    f"A rebuild needs every stage of the {job.name} job: use --only {job.name}."
                )
        for group in changed:
            context.forget(group)
        with naming_io_faults(store.url, _MEND):
            session.prepare()
        if not existed:  # a run that is refused leaves no folder behind
            take_claim()
            if store.exists():
                raise StoreError(f"{store.url}: another run created this store a moment ago. Run again.")
        if not dry_run:
            for group in changed:
                logger.info("/%s: its settings have changed, so it is computed afresh", group)
                clear_group(store, group)
            if not existed or store.manifest.settings | settings != store.manifest.settings:
                store.publish(
                    dataclasses.replace(store.manifest, settings=store.manifest.settings | settings)
                )
        yield session
        context.save_plans()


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


def _with_period(config: Config, start: When, end: When) -> Config:
    bounds = {
        "start": config.period.start if start is None else start,
        "end": config.period.end if end is None else end,
    }
    return config.model_copy(update={"period": validate(PeriodSettings, bounds, "period")})


def _choose_steps(jobs: list[Job], only: str | Iterable[str] | None) -> list[tuple[str, str]]:
    steps = [(job.name, stage) for job in jobs for stage in job.stages]
    names = {only} if isinstance(only, str) else set(only or ())
    known = {name for step in steps for name in step}
    for name in sorted(names - known):
        raise ConfigError(f"This config has no stage or job {name!r}. {suggestion(name, known)}")
    return [step for step in steps if not names or names & set(step)]


def _changed_groups(store: Store, settings: Mapping[str, Any], rebuild: bool) -> list[str]:
    """The groups that were made with other settings. Unless they are to be rebuilt, any is an error."""
    stored = store.manifest.settings
    differences = {
        group: found
        for group in settings
        if group in stored and (found := list(_differences(stored[group], settings[group], "")))
    }
    if differences and not rebuild:
        lines = dict.fromkeys(line for found in differences.values() for line in found)
        raise StoreError(
            f"{store.url}: was made with other settings, and was left as it is: {'; '.join(lines)}. "
            f"Change them back, write to another url, or pass --rebuild to compute "
            f"{', '.join(f'/{group}' for group in differences)} afresh."
        )
    return list(differences)


def _differences(stored: Any, wanted: Any, path: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in sorted(stored.keys() | wanted.keys()):
            yield from _differences(stored.get(key), wanted.get(key), f"{path}.{key}" if path else key)
    elif stored != wanted:
        yield f"{path} is {json.dumps(stored)} in the store and {json.dumps(wanted)} in the config"
