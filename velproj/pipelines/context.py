"""What a stage works with: the config, the store, and the means to lay out groups and run blocks."""

import bisect
import contextlib
import dataclasses
import functools
import logging
from asyncio import CancelledError
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
from distributed import Client, KilledWorker, as_completed

from velproj.core.errors import InputError, StoreError, redact
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis, to_seconds, to_text
from velproj.pipelines.blocks import Block, Result, execute
from velproj.pipelines.progress import progress
from velproj.pipelines.summary import StepSummary
from velproj.settings.root import Config
from velproj.store import records as book
from velproj.store.layout import LayoutChange
from velproj.store.records import Record
from velproj.store.store import Store

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One job of a config. `prepare` checks the inputs and writes nothing; the stages run in order."""

    name: str
    #: For each group that the job writes, the settings that decide its values.
    settings: Mapping[str, Mapping[str, Any]]
    prepare: Callable[["Context"], object]
    stages: Mapping[str, Callable[["Context"], object]]


@dataclass
class _Book:
    """A group's records and plan as this run knows them."""

    records: dict[str, Record]
    stored_plan: dict[str, Any]
    planned: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    stretches: list[tuple[int, int, str]] | None = None
    cleared: bool = False


class Context:
    """The state of one run. In a dry run, nothing that it offers writes."""

    def __init__(
        self, config: Config, store: Store, connect: Callable[[], Client], dry_run: bool = False
    ) -> None:
        self.config, self.store, self.dry_run = config, store, dry_run
        #: The step under way. A stage may add to its `figures`.
        self.summary = StepSummary("", "")
        #: The settings of each group, which go into all its fingerprints.
        self.settings: dict[str, Any] = {}
        #: Raises if this run has lost the right to write.
        self.check_claim: Callable[[], None] = lambda: None
        self._connect = connect
        self._books: dict[str, _Book] = {}

    @functools.cached_property
    def client(self) -> Client:
        """The Dask client. A local cluster starts only when something needs it."""
        return self._connect()

    def warn(self, message: str, group: str | None = None) -> None:
        """Report something that does not stop the run. With a group, `velproj status` shows it later too."""
        message = redact(message)
        if message not in self.summary.warnings:
            self.summary.warnings.append(message)
            logger.warning("%s", message)
        if group and message not in self._book(group).warnings:
            self._book(group).warnings.append(message)

    def stored_times(self, group: str, dim: str = "time") -> np.ndarray:
        """The times that a group already has, if any."""
        if not self.store.has(group, dim):
            return np.array([], "datetime64[s]")
        times = self.store.read(group, [dim])[dim].values.astype("datetime64[s]")
        return times[~np.isnat(times)]

    def time_axis(
        self, group: str, first: np.datetime64, last: np.datetime64, step: np.timedelta64, dim: str = "time"
    ) -> TimeAxis:
        """The axis for inputs from `first` to `last`: their part in the period, and all that is stored."""
        first, last, step = first.astype("M8[s]"), last.astype("M8[s]"), step.astype("m8[s]")
        covered = TimeAxis(first, step, int((last - first) // step) + 1)
        start, end = self.config.period.bounds()
        wanted = covered.steps(first if start is None else start, covered.end if end is None else end)
        if wanted.start >= wanted.stop:
            period = " to ".join("any time" if bound is None else to_text(bound) for bound in (start, end))
            raise InputError(
                f"The inputs for /{group} run from {to_text(first)} to {to_text(last)}, and have nothing in "
                f"the period, {period}. Change [period], --start or --end."
            )
        start, end = covered.span(wanted)
        stored = self.stored_times(group, dim)
        if stored.size and not ((stored - first) % step).any():
            start, end = min(start, stored[0]), max(end, stored[-1] + step)
        return TimeAxis(start, step, int((end - start) // step))

    def define(
        self,
        group: str,
        template: xr.Dataset,
        chunks: Mapping[str, int] | None = None,
        shards: Mapping[str, int] | None = None,
    ) -> None:
        """Bring a group to the template's layout, and write the variables that the template has in memory.

        An axis that grew at its end is extended. Any other change clears the group, and its blocks run again.
        A chunk or a shard spans each dimension that is not named; without `shards` there are none.
        """
        change = LayoutChange(self.store, group, template, chunks or {}, shards)
        if change.clears:
            logger.info("/%s: its first time, grid or chunks have changed, so it is computed afresh", group)
            self.forget(group)
        if not self.dry_run:
            self.check_claim()
            change.apply()

    def forget(self, group: str) -> None:
        """Take a group as holding nothing."""
        known = self._book(group)
        known.records, known.stored_plan, known.stretches, known.cleared = {}, {}, None, True

    def is_cleared(self, group: str) -> bool:
        """Whether this run discards what the group held."""
        return self._book(group).cleared

    def records(self, group: str) -> dict[str, Record]:
        """The records of a group's finished blocks."""
        return {key: record for key, record in self._book(group).records.items() if record.done}

    def stretches(self, group: str, start: np.datetime64, end: np.datetime64) -> list[tuple[int, int, str]]:
        """The (start, end, digest) of each finished stretch of a group that overlaps a span."""
        known = self._book(group)
        if known.stretches is None:
            known.stretches = sorted(
                (first, stop, digest)
                for record in self.records(group).values()
                for first, stop, digest in record.digests
            )
        low = bisect.bisect_right(known.stretches, to_seconds(start), key=lambda stretch: stretch[1])
        high = bisect.bisect_left(known.stretches, to_seconds(end), key=lambda stretch: stretch[0])
        return known.stretches[low:high]

    def digest(self, group: str, start: np.datetime64, end: np.datetime64) -> str:
        """Stands for a group's content in a span: it changes when that content does."""
        return fingerprint(self.stretches(group, start, end))

    def run_blocks(
        self, group: str, blocks: Iterable[Block], hold: Callable[[Block], bool] | None = None
    ) -> dict[str, Record]:
        """Run the blocks that are not up to date. Returns the records of those that are done, by key.

        A block that `hold` picks is planned but not run. One that fails is counted, and the rest go on.
        """
        known = self._book(group)
        settings = fingerprint(self.settings.get(group))
        blocks = [
            dataclasses.replace(block, fingerprint=fingerprint(block.fingerprint, settings))
            for block in blocks
        ]
        known.planned |= {
            block.key: {
                "span": block.span and list(block.span_seconds or ()),
                "fingerprint": block.fingerprint,
            }
            for block in blocks
        }
        self._save_plan(group, known.stored_plan.get("blocks", {}) | known.planned)
        due = []
        for block in blocks:
            record = known.records.get(block.key)
            if record and record.done and record.fingerprint == block.fingerprint:
                self.summary.skipped += 1
            elif not (hold and hold(block)):
                due.append(block)
        known.stretches = None
        if self.dry_run:
            known.records |= {block.key: block.record(Result()) for block in due}
            self.summary.done += len(due)
        elif due:
            self.check_claim()
            run = functools.partial(execute, self.store, group)
            with contextlib.closing(self._completions(f"/{group}", run, due)) as completions:
                for index, outcome in completions:
                    self.check_claim()
                    self._settle(group, due[index], outcome)
        done = self.records(group)
        return {block.key: done[block.key] for block in blocks if block.key in done}

    def outside_period(self, group: str) -> Callable[[Block], bool]:
        """A `hold` for stages that read inputs: leave alone what this run's period does not reach."""
        start, end = self.config.period.bounds()
        # What a cleared group held outside the period must come back, even if the run that cleared it died.
        refilling = self.is_cleared(group) or book.needs_refill(self.store.objects, group)

        def hold(block: Block) -> bool:
            if block.span is None or refilling:
                return False
            return bool(
                (start is not None and block.span[1] <= start) or (end is not None and block.span[0] >= end)
            )

        return hold

    def map(self, label: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Apply a function that writes nothing to each item, on the cluster."""
        results = {}
        with contextlib.closing(self._completions(label, function, items)) as completions:
            for index, outcome in completions:
                if isinstance(outcome, KilledWorker):
                    raise InputError(
                        f"Workers kept dying while {label}. Look for a damaged file, "
                        "or give them more memory."
                    ) from outcome
                if isinstance(outcome, BaseException):
                    raise outcome
                results[index] = outcome
        return [results[index] for index in range(len(items))]

    def save_plans(self) -> None:
        """At the end of a run, drop from each plan the blocks that are no longer in it."""
        for group, known in self._books.items():
            if known.planned:
                self._save_plan(group, known.planned)
                is_whole = known.planned.keys() <= self.records(group).keys()
                if is_whole and not self.dry_run and book.needs_refill(self.store.objects, group):
                    book.mark_refilled(self.store.objects, group)

    def _save_plan(self, group: str, blocks: dict[str, Any]) -> None:
        known = self._book(group)
        plan = {"blocks": dict(blocks), "warnings": list(known.warnings)}
        if plan != known.stored_plan and not self.dry_run:
            book.write_plan(self.store.objects, group, plan)
            known.stored_plan = plan

    def _book(self, group: str) -> _Book:
        if group not in self._books:
            objects = self.store.objects
            self._books[group] = _Book(book.read_records(objects, group), book.read_plan(objects, group))
        return self._books[group]

    def _completions(
        self, label: str, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        """Each item's position and its result or exception, as they come."""
        # Sent as bytes: what Dask itself cannot unpickle, as under another velproj, stalls a run for ever.
        tasks = [cloudpickle.dumps(functools.partial(function, item)) for item in items]
        futures = self.client.map(
            _call, tasks, key=f"velproj{label}".replace(" ", "-").replace("/", "-"), pure=False
        )
        positions = {future.key: index for index, future in enumerate(futures)}
        try:
            with progress(label, len(futures)) as advance:
                for future in as_completed(futures, loop=self.client.loop):
                    try:
                        outcome = future.result()
                    except (Exception, CancelledError) as error:
                        outcome = error
                    future.release()
                    advance()
                    yield positions.pop(future.key), outcome
        finally:
            if positions and self.client.status == "running":
                self.client.cancel([futures[index] for index in positions.values()])

    def _settle(self, group: str, block: Block, outcome: Record | BaseException) -> None:
        record = outcome if isinstance(outcome, Record) else block.failure(outcome)
        self._book(group).records[block.key] = record
        for warning in record.warnings:
            self.warn(warning)
        if record.done:
            self.summary.done += 1
            return
        self.summary.failed += 1
        self.summary.errors.append(f"/{group} block {block.key}: {record.error}")
        logger.error("%s", self.summary.errors[-1])
        if "traceback" in record.details:
            logger.debug("%s", record.details["traceback"])
        # What failed the block may well fail this write; without a record, the block still counts as missing.
        with contextlib.suppress(StoreError):
            book.write_record(self.store.objects, group, block.key, record)


def _call(task: bytes) -> Any:
    return cloudpickle.loads(task)()
