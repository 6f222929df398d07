"""Running the members of an ensemble: the run's own stages with other settings, each into a store of its own.

A member computes only the groups that its changes reach, and reads the others from the main store. The
blocks of all the members go to the cluster together.
"""

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from velproj.core.errors import ClusterError, VelprojError, redact
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import usual_step
from velproj.engine.batches import Batch, side_by_side
from velproj.engine.blocks import Wave
from velproj.engine.editions import groups_to_rebuild
from velproj.engine.ledger import GroupLedger
from velproj.engine.runner import StageRun
from velproj.engine.session import Session
from velproj.engine.stage import Stage, UpstreamBehind
from velproj.engine.summary import StepSummary
from velproj.settings.output import PeriodSettings
from velproj.settings.recorded import differences
from velproj.store.layout import mark_incomplete, remove_group
from velproj.store.manifest import read_manifest
from velproj.store.members import MemberStore, remove_members
from velproj.store.objects import Objects
from velproj.store.scratch import scratch_store
from velproj.store.store import Store

logger = logging.getLogger(__name__)


def shared_groups(main: Sequence[Stage], member: Sequence[Stage]) -> set[str]:
    """The groups that a member's changes do not reach."""
    originals, groups = {stage.group: stage for stage in main}, {stage.group for stage in member}
    sections, shared = (sections_of(main), sections_of(member)), set[str]()
    for stage in member:
        upstream = {*stage.reads, *stage.may_read} & {*originals, *groups}
        original = originals.get(stage.group)
        if original is None or not upstream <= shared:
            continue
        ours, theirs = original.deciding_settings(sections[0]), stage.deciding_settings(sections[1])
        if fingerprint(ours) == fingerprint(theirs):
            shared.add(stage.group)
    return shared


def sections_of(stages: Sequence[Stage]) -> dict[str, Any]:
    """The sections of the config that these stages use, by name."""
    return {item.name: getattr(stage, item.name) for stage in stages for item in dataclasses.fields(stage)}


class Members:
    """The members of one run, by name. A stage yields `work`, and then looks at what became of each."""

    def __init__(self, main: Session, members: Mapping[str, Sequence[Stage]], job: str) -> None:
        self._main = main
        self.runs = {name: MemberSession(main, name, stages, job) for name, stages in members.items()}

    def work(self, summary: StepSummary) -> Iterator[Batch]:
        """Bring every member up to date, and delete those that the config no longer has."""
        store = self._main.store
        for group, stage in self._main.stages.items():
            if store.has(group) and any(differences(store.manifest.settings[group], stage.result_settings())):
                raise UpstreamBehind(
                    f"{store}: /{group} was made with other settings than those that the members start "
                    f"from. Run the {stage.job} job first."
                )
        remove_members(store, keeping=self.runs)
        yield from side_by_side("members", (run.work(summary) for run in self.runs.values()))


class MemberSession(Session):
    """One member's run. It works under the main run's claim, over all the time that the main store has."""

    def __init__(self, main: Session, name: str, stages: Sequence[Stage], job: str) -> None:
        super().__init__(
            stages, main.output, PeriodSettings.model_construct(), main.dispatcher, dry_run=main.dry_run
        )
        self._main, self._job, self.name = main, job, name
        self.check_claim = main.check_claim
        self.shared = shared_groups(list(main.stages.values()), stages)
        self.store = MemberStore(main.store, name, self.shared)
        if main.dry_run:
            self.store.objects = scratch_store(self.store.url, self.store.storage_options).objects
        #: Why each of its own groups that is not whole is so.
        self.faults: dict[str, str] = {}

    @property
    def own_groups(self) -> list[str]:
        """The groups that it computes: those that its changes reach, in the jobs that the store has."""
        main = self._main
        jobs = {stage.job for group, stage in main.stages.items() if main.store.has(group)}
        return [
            group for group, stage in self.stages.items() if group not in self.shared and stage.job in jobs
        ]

    def work(self, summary: StepSummary) -> Iterator[Batch]:
        """Run its stages. A fault ends those that rest on the one that had it, and is kept in `faults`."""
        self._open()
        for group in self.own_groups:
            stage, own = self.stages[group], StepSummary(summary.job, summary.stage)
            try:
                for other in self.faults.keys() & {*stage.reads, *stage.may_read}:
                    raise _UpstreamFailed(self.faults[other])
                yield from self._run(stage, own)
            except ClusterError:
                raise
            except Exception as error:
                self._main.check_claim()
                logger.debug("The member %s failed.", self.name, exc_info=True)
                is_named = isinstance(error, VelprojError | _UpstreamFailed)
                own.errors.append(redact(f"{error}" if is_named else f"{type(error).__name__}: {error}"))
                self.store.forget_manifest()
                mark_incomplete(self.store, group, "its last run failed")
            summary.done, summary.skipped = summary.done + own.done, summary.skipped + own.skipped
            if own.errors:
                self.faults[group] = own.errors[0]
            elif (why := self.store.manifest.incomplete(group)) and not self._main.store.manifest.incomplete(
                group
            ):
                self.faults[group] = f"/{group} is incomplete: {why}."

    def prepare(self, group: str) -> Stage:
        self.period = self._stored_period(self.stages[group].job)
        notes = logging.getLogger("velproj.stages")  # the main run has logged them
        level = notes.level
        notes.setLevel(logging.WARNING)
        try:
            return super().prepare(group)
        finally:
            notes.setLevel(level)

    def ledger(self, group: str) -> GroupLedger:
        if group in self.shared and group not in self._ledgers:
            self._ledgers[group] = self._main.ledger(group).for_another_plan()
        return super().ledger(group)

    def catalog_places(self, group: str, is_of_files: bool) -> tuple[Objects, Objects | None]:
        main = self._main.store
        if group in self.shared and is_of_files:  # it also lists the files whose hours live only in the store
            return scratch_store(main.url, main.storage_options).objects, None
        return self.store.objects, main.objects

    def warn(self, job: str, message: str) -> None:
        if message not in self._main.warned:
            self._main.warn(self._job, f"Member {self.name}: {message}")

    def log(self, level: int, message: str) -> None:
        logger.log(min(level, logging.INFO), "Member %s: %s", self.name, message)

    def _open(self) -> None:
        """Make the store, and clear it of the groups that the member no longer computes."""
        plain = Store(self.store.url, self.store.storage_options)
        plain.objects = self.store.objects
        if read_manifest(plain.objects) is None:
            plain.objects.delete_folder("")
        for group in set(plain.manifest.groups()) - set(self.own_groups):
            remove_group(plain, group, None)
            GroupLedger(plain, group).forget()
        pairs = [(self.stages[group], self.ledger(group)) for group in self.own_groups]
        self.rebuilt = set(groups_to_rebuild(self.store, pairs, rebuild=True))

    def _run(self, stage: Stage, summary: StepSummary) -> Iterator[Batch]:
        before = set(self._views)
        self.prepare(stage.group)
        for group in self.stages:
            if group in self.shared and group in self._views.keys() - before:
                self._follow(self.stages[group])
        self.period = self._stored_period(stage.job)
        yield from StageRun(self, stage, self._views[stage.group], summary).work()

    def _follow(self, stage: Stage) -> None:
        """Go through a shared stage's plan and run nothing. A later stage may use what it found."""
        view = self._views[stage.group]
        for catalog in view.catalogs:
            catalog.save()
        run, plan = StageRun(self, stage, view, StepSummary("", "")), stage.plan(view)
        try:
            step = next(plan)
            while True:
                step = plan.send(run.note_planned(step) if isinstance(step, Wave) else {})
        except StopIteration:
            return

    def _stored_period(self, job: str) -> tuple[np.datetime64 | None, np.datetime64 | None]:
        """The span of a job in the main store. Means over any other could not be set beside the main ones."""
        store = self._main.store
        for group, stage in self._main.stages.items():
            if stage.job == job and not stage.reads and store.has(group, "time"):
                times = store.read_array(group, "time").astype("datetime64[s]")
                return times[0], times[-1] + np.timedelta64(round(usual_step(times)) or 1, "s")
        return None, None


class _UpstreamFailed(Exception):
    """A group that a member's stage reads could not be computed."""
