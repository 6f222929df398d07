"""A run from start to end: check the store and the inputs, take the claim, and go through the stages."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from velproj.core.errors import ConfigError, StoreError, naming_io_faults, redact, suggestion
from velproj.engine.batches import carry_out
from velproj.engine.dispatch import Dispatcher
from velproj.engine.editions import groups_to_rebuild
from velproj.engine.ledger import GroupLedger
from velproj.engine.runner import StageRun
from velproj.engine.stage import Stage, UpstreamBehind
from velproj.engine.summary import StepSummary
from velproj.engine.view import View
from velproj.settings.output import OutputSettings, PeriodSettings
from velproj.store import format_1
from velproj.store.claim import Claim
from velproj.store.manifest import FORMAT_VERSION
from velproj.store.objects import Objects
from velproj.store.scratch import scratch_store
from velproj.store.store import Store

Step = tuple[str, str]  # a job and a stage's name

_MEND = "Finished blocks are kept: mend the cause and run again."

logger = logging.getLogger(__name__)


class Session:
    """One run of some stages, each of which comes after those that it reads. `steps` are the chosen ones."""

    def __init__(
        self,
        stages: Sequence[Stage],
        output: OutputSettings,
        period: PeriodSettings,
        dispatcher: Dispatcher,
        only: str | Iterable[str] | None = None,
        dry_run: bool = False,
    ) -> None:
        self.stages = {stage.group: stage for stage in stages}
        self._chosen = _choose(stages, only)
        self.steps = list(self._chosen)
        self.output, self.url = output, redact(output.url)
        self.store = (scratch_store if dry_run else Store)(output.url, output.storage_options)
        self.period, self.dispatcher, self.dry_run = period.bounds(), dispatcher, dry_run
        #: The groups that were made with other settings, until they are laid out afresh.
        self.rebuilt: set[str] = set()
        #: Raises if this run has lost the right to write.
        self.check_claim: Callable[[], None] = lambda: None
        #: Every warning so far.
        self.warned: set[str] = set()
        self._ledgers: dict[str, GroupLedger] = {}
        self._views: dict[str, View] = {}
        self._warnings: dict[str, list[str]] = {}

    @contextlib.contextmanager
    def begun(self, rebuild: bool = False) -> Iterator["Session"]:
        """Hold the store's claim. Nothing else is written until settings, inputs and cluster have passed."""
        store, chosen = self.store, [stage for stages in self._chosen.values() for stage in stages]
        with contextlib.ExitStack() as claim_scope, self.dispatcher:

            def take_claim() -> None:
                if not self.dry_run:
                    self.check_claim = claim_scope.enter_context(Claim(store.objects)).check

            if existed := store.exists():
                self._find_rebuilt(chosen, rebuild)
                take_claim()
                store.exists()  # a writer may have finished just before the claim
                self._find_rebuilt(chosen, rebuild)
            with naming_io_faults(store.url, _MEND):
                for stage in chosen:
                    self.prepare(stage.group)
            if not existed or store.manifest.format_version < FORMAT_VERSION:
                self.check_cluster()
            if not existed:  # a run that is refused leaves no folder behind
                take_claim()
                if store.exists():
                    raise StoreError(f"{store.url}: another run created this store a moment ago. Run again.")
            self._announce(existed, {stage.job for stage in chosen})
            yield self

    def run_step(self, job: str, stage: str) -> StepSummary:
        """Run one step. Calling it again does only what is still undone."""
        summary, began = StepSummary(job, stage), time.perf_counter()
        try:
            with naming_io_faults(self.url, _MEND):
                for member in self._chosen[job, stage]:
                    self._run_stage(member, summary)
        except BaseException:
            self.store.forget_manifest()  # a write that failed may yet have landed
            for ledger in self._ledgers.values():
                ledger.read_again()
            raise
        summary.seconds, summary.warnings = time.perf_counter() - began, self._warnings.pop(job, [])
        verb = "to run" if self.dry_run else "done"
        counts = f"{summary.done} {verb}, {summary.skipped} up to date, {summary.failed} failed"
        logger.info("%s %s: blocks: %s (%.1f s)", job, stage, counts, summary.seconds)
        return summary

    def _run_stage(self, stage: Stage, summary: StepSummary) -> None:
        try:
            carry_out(StageRun(self, stage, self._views[stage.group], summary).work(), self.dispatcher)
        except UpstreamBehind as error:
            if not self.dry_run:
                raise
            self.warn(stage.job, f"The blocks of /{stage.group} cannot be counted yet. {error}")

    def prepare(self, group: str) -> Stage:
        """The stage that writes a group, once it has checked its inputs."""
        if group not in self._views:
            self._views[group] = View(self, self.stages[group])
            self.stages[group].prepare(self._views[group])
        return self.stages[group]

    def check_cluster(self) -> None:
        """Raise unless there are workers for this run. It comes before whatever only they could make good."""
        if not self.dry_run:
            self.dispatcher.check()

    def ledger(self, group: str) -> GroupLedger:
        """The state of a group."""
        return self._ledgers.setdefault(group, GroupLedger(self.store, group))

    def catalog_places(self, group: str, is_of_files: bool) -> tuple[Objects, Objects | None]:
        """Where a stage keeps a catalog, and where else it may find scans that are already made."""
        return self.store.objects, None

    def log(self, level: int, message: str) -> None:
        """Log what became of a stage or a block."""
        logger.log(level, "%s", message)

    def warn(self, job: str, message: str) -> None:
        """Log a warning once, and keep it for the summary of the job's step."""
        if message not in self._warnings.setdefault(job, []):
            self._warnings[job].append(message)
            self.warned.add(message)
            logger.warning("%s", message)

    def _find_rebuilt(self, chosen: list[Stage], rebuild: bool) -> None:
        self._ledgers.clear()
        jobs = {stage.job for stage in chosen}
        concerned = [stage for stage in self.stages.values() if stage.job in jobs]
        pairs = [(stage, self.ledger(stage.group)) for stage in concerned]
        self.rebuilt = set(groups_to_rebuild(self.store, pairs, rebuild))
        for group in sorted(self.rebuilt - {stage.group for stage in chosen}):
            if self.ledger(group).holds_results():
                job = self.stages[group].job
                raise ConfigError(f"A rebuild needs every stage of the {job} job: use --only {job}.")

    def _announce(self, existed: bool, jobs: set[str]) -> None:
        """Create or migrate the store, and name the groups that are to come, for `velproj status`."""
        manifest = self.store.manifest
        coming = {
            group: stage.result_settings()
            for group, stage in self.stages.items()
            if stage.job in jobs and not self.store.has(group)
            if group not in manifest.settings or group in self.rebuilt
        }
        if manifest.format_version < FORMAT_VERSION:
            format_1.remove_leftovers(self.store.objects)
        elif existed and not coming:
            return
        settings = manifest.settings | coming
        self.store.publish(dataclasses.replace(manifest, settings=settings, format_version=FORMAT_VERSION))


def _choose(stages: Sequence[Stage], only: str | Iterable[str] | None) -> dict[Step, list[Stage]]:
    names = {only} if isinstance(only, str) else set(only or ())
    known = {name for stage in stages for name in (stage.job, stage.name)}
    for name in sorted(names - known):
        raise ConfigError(f"This config has no stage or job {name!r}. {suggestion(name, known)}")
    steps: dict[Step, list[Stage]] = {}
    for stage in stages:
        if not names or names & {stage.job, stage.name}:
            steps.setdefault((stage.job, stage.name), []).append(stage)
    return steps
