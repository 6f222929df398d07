"""Carrying out one stage's plan.

A reader never takes a mixture for a whole. A new edition gets new arrays, and from the first write to the
last the group's attributes say that it is incomplete.
"""

import contextlib
import dataclasses
import functools
import json
import logging
import time
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

from distributed import KilledWorker

from velproj.core.drops import describe_drops
from velproj.core.errors import ClusterError, StoreError
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import to_seconds
from velproj.core.variables import describe
from velproj.engine.batches import Batch, Errand
from velproj.engine.blocks import After, Block, Partials, Result, StoredSpan, Wave
from velproj.engine.catalog import Files
from velproj.engine.editions import why_outdated
from velproj.engine.ledger import GroupLedger
from velproj.engine.provenance import group_attributes
from velproj.engine.stage import Results, SideWork, Stage, UpstreamBehind
from velproj.engine.summary import StepSummary
from velproj.engine.view import View
from velproj.engine.worker import Order, execute
from velproj.store.layout import Layout, LayoutChange, mark_incomplete, remove_group
from velproj.store.manifest import INCOMPLETE, STAGE_VERSION
from velproj.store.records import Record, write_record

if TYPE_CHECKING:
    from velproj.engine.session import Session

_UNDER_WAY = "a run is computing it, or was stopped before it had"


class StageRun:
    """One pass through a stage. Another does only what this one left undone."""

    def __init__(self, session: "Session", stage: Stage, view: View, summary: StepSummary) -> None:
        self._session, self._stage, self._view, self._summary = session, stage, view, summary
        self._store, self._group = session.store, stage.group
        self._ledger = session.ledger(stage.group)
        self._settings = json.loads(json.dumps(stage.result_settings()))
        self._has_layout, self._left_behind = False, 0

    def work(self) -> Iterator[Batch]:
        """Bring the stage's group up to date, by yielding what the cluster must do."""
        self._session.check_claim()
        self._ledger.planned, self._ledger.waiting = {}, set()
        self._begin_edition()
        for catalog in self._view.catalogs:
            catalog.save()
        plan, results = self._stage.plan(self._view), None
        while (step := _advance(plan, results)) is not None:
            self._session.check_claim()
            if isinstance(step, Layout):
                results = self._lay_out(step)
            elif isinstance(step, Wave):
                results = yield from self._run_wave(step)
            else:
                yield from step.work(self._summary)
                results = {}
        self._session.check_claim()
        self._finish()

    def _begin_edition(self) -> None:
        """Take back the group's records if its version, its settings or a group that it reads has changed."""
        ledger, session = self._ledger, self._session
        upstream = self._upstream(self._stage)
        for group in upstream:
            other = session.stages[group]
            is_there = self._store.has(group)
            version = self._store.manifest.stage_version(group) if is_there else 0  # an older one will do
            if not is_there or why_outdated(
                self._store.manifest, upstream[group], version, self._upstream(other)
            ):
                raise UpstreamBehind(
                    f"{self._store}: there is no /{group} for /{self._group}, or none that is up to date. "
                    f"Run the {other.name} stage first."
                )
        self._view.reads = list(upstream)
        why = why_outdated(self._store.manifest, ledger, self._stage.version, upstream)
        why = "its settings have changed" if self._group in session.rebuilt else why
        is_new = not self._store.has(self._group)
        if why is None and not is_new:
            return
        stamps = {group: other.edition.stamp for group, other in upstream.items()}
        stamp = fingerprint(self._stage.version, self._settings, stamps)
        if not is_new:
            session.check_cluster()
            self._say_why(why)
            ledger.revise(refilling=True, renewing=why)
        if stamp != ledger.edition.stamp:
            ledger.forget()
        ledger.revise(stamp=stamp, upstream=stamps)

    def _upstream(self, stage: Stage) -> dict[str, GroupLedger]:
        there = [
            group for group in stage.may_read if group in self._session.stages and self._store.has(group)
        ]
        return {group: self._session.ledger(group) for group in (*stage.reads, *there)}

    def _say_why(self, why: str | None) -> None:
        line = f"/{self._group} is computed afresh: {why}."
        self._summary.reasons.append(line)
        if not self._session.dry_run:  # there the summary says it
            self._session.log(logging.INFO, line)

    def _lay_out(self, layout: Layout) -> Results:
        ledger, manifest, group = self._ledger, self._store.manifest, self._group
        is_renewed, is_new = ledger.edition.renewing is not None, not self._store.has(group)
        template = describe(layout.template, self._stage.variable_table())
        upstream = [manifest.nodes[name]["attributes"] for name in self._view.reads]
        own = self._stage.provenance(self._view)
        assumed = [*own.assumptions, *(line for one in self._view.catalogs for line in one.assumptions())]
        origin = group_attributes(group, dataclasses.replace(own, assumptions=assumed), template, upstream)
        layout = dataclasses.replace(layout, template=template.assign_attrs(origin))
        change = LayoutChange(self._store, group, layout, afresh=is_renewed and not layout.is_only_copy)
        if change.changes or change.overwrites:
            self._session.check_cluster()
        if (change.replaces or change.adds) and not is_renewed:
            self._say_why(
                f"its {change.new_premises[0]} has changed"
                if change.new_premises
                else "its first time, its grid, its chunks or its variables have changed"
            )
            ledger.revise(refilling=True)
        if is_new or is_renewed or change.replaces or change.adds:
            ledger.forget([key for key, record in ledger.records.items() if record.writes])
        if change.replaces:
            ledger.revise(replaced_at=time.time())
        if change.overwrites:
            mark_incomplete(self._store, group, _UNDER_WAY)
        why = _UNDER_WAY if change.changes or is_renewed else self._store.manifest.incomplete(group)
        # A store keeps the settings that it was made with, whatever settings later releases add.
        change.apply(
            {STAGE_VERSION: self._stage.version} | ({INCOMPLETE: why} if why else {}),
            self._settings if is_new or is_renewed else manifest.settings.get(group, self._settings),
        )
        ledger.revise(renewing=None)
        self._session.rebuilt.discard(group)
        self._has_layout = True
        return {}

    def note_planned(self, wave: Wave) -> Results:
        """Take in the blocks of a wave that another run computes, and give the records of those it has."""
        for block in wave.blocks:
            self._plan_block(block)
        return self._done_of(wave)

    def _plan_block(self, block: Block) -> tuple[Order, bool]:
        order, is_ready = self._order(block)
        self._ledger.planned[block.key] = {
            "span": order.span and list(order.span),
            "fingerprint": order.fingerprint,
        }
        return order, is_ready

    def _done_of(self, wave: Wave) -> Results:
        done = self._ledger.done()
        return {block.key: done[block.key] for block in wave.blocks if block.key in done}

    def _run_wave(self, wave: Wave) -> Generator[Batch, None, Results]:
        ledger, due = self._ledger, []
        if wave.heeds_period and (basis := fingerprint(wave.basis)) != ledger.edition.basis:
            is_changed = ledger.edition.basis is not None
            ledger.revise(basis=basis, refilling=ledger.edition.refilling or is_changed)
        for block in wave.blocks:
            order, is_ready = self._plan_block(block)
            if not is_ready:
                ledger.waiting.add(block.key)
            elif ledger.is_current(block.key):
                self._summary.skipped += 1
            elif not (wave.heeds_period and self._is_outside_period(block)):
                due.append(order)
            elif block.key in ledger.records:
                self._left_behind += 1
        ledger.save_plan(self._view.warnings, is_final=False)
        if self._session.dry_run:
            for order in due:
                ledger.counted.add(order.key)
                self._settle(order, order.record(Result()))
        elif due:
            yield from self._execute(wave, due)
        return self._done_of(wave)

    def _order(self, block: Block) -> tuple[Order, bool]:
        """A block with its fingerprint, and whether it has all that it needs."""
        parts: list[Any] = []
        is_ready = True
        for need in block.needs:
            if isinstance(need, StoredSpan):
                ledgers = [self._session.ledger(group) for group in need.groups]
                parts.append([ledger.digest(*need.span) for ledger in ledgers])
                is_ready &= need.required is None or all(other.stretches(*need.required) for other in ledgers)
            elif isinstance(need, Partials):
                parts.append([self._ledger.planned[key]["fingerprint"] for key in need.keys])
                is_ready &= all(map(self._ledger.is_current, need.keys))
            elif isinstance(need, After):
                is_ready &= all(map(self._session.ledger(need.group).is_current, need.keys))
            else:
                parts.append(need.versions() if isinstance(need, Files) else need)
        span = (to_seconds(block.span[0]), to_seconds(block.span[1])) if block.span else None
        content = fingerprint(fingerprint(*parts), self._ledger.stamp)
        return Order(block.key, block.run, content, span, block.writes, block.is_interim), is_ready

    def _is_outside_period(self, block: Block) -> bool:
        # What an emptied group held outside the period must come back, even if the run that emptied it died.
        if block.span is None or self._ledger.edition.refilling:
            return False
        start, end = self._session.period
        return bool(
            (start is not None and block.span[1] <= start) or (end is not None and block.span[0] >= end)
        )

    def _execute(self, wave: Wave, due: list[Order]) -> Iterator[Batch]:
        self._session.dispatcher.check()
        try:
            shared = (wave.shared(),) if wave.shared else ()
        except ClusterError:
            raise
        except Exception as error:
            for order in due:
                self._settle(order, error)
            return
        self._session.check_claim()
        if any(order.writes for order in due):
            mark_incomplete(self._store, self._group, _UNDER_WAY)
        run = functools.partial(execute, self._store, self._group, shared)
        tasks = [
            Errand(functools.partial(run, order), functools.partial(self._settle, order)) for order in due
        ]
        yield Batch(f"/{self._group}", tasks)

    def _settle(self, order: Order, outcome: Record | BaseException) -> None:
        self._session.check_claim()
        if isinstance(outcome, KilledWorker):
            outcome = ClusterError(
                "Its workers kept dying. Give them more memory, or look for a damaged file."
            )
        record = outcome if isinstance(outcome, Record) else order.failure(outcome)
        self._ledger.note(order.key, record)
        for warning in record.warnings:
            self._session.warn(self._stage.job, warning)
        if record.done:
            self._summary.done += 1
            return
        self._summary.failed += 1
        self._summary.errors.append(f"/{self._group} block {order.key}: {record.error}")
        self._session.log(logging.ERROR, self._summary.errors[-1])
        if "traceback" in record.details:
            self._session.log(logging.DEBUG, record.details["traceback"])
        # What failed the block may well fail this write; without a record, the block still counts as missing.
        with contextlib.suppress(StoreError):
            write_record(self._store.objects, self._group, order.key, record)

    def _finish(self) -> None:
        ledger, done = self._ledger, self._ledger.done()
        lacking = [key for key in ledger.planned if key not in done or key in ledger.waiting]
        if not self._has_layout and not lacking and self._store.has(self._group):
            remove_group(self._store, self._group, self._settings)
            ledger.revise(renewing=None, refilling=False, was_filled=False, replaced_at=None)
        ledger.forget([key for key in ledger.records if key not in ledger.planned and not lacking])
        if not self._session.dry_run:
            results = {
                key: dataclasses.replace(done[key], details=dict(done[key].details))
                for key in ledger.planned
                if key in done
            }
            dropped = [record.details.pop("dropped_inputs", {}) for record in results.values()]
            summary = self._stage.summarise(results)
            self._summary.figures.update(summary.figures)
            for warning in summary.warnings:
                self._view.warn(warning)
            for line in describe_drops(dropped):
                self._view.warn(f"In the maps for /{self._group}, counted at each reading: {line}")
        if self._left_behind:
            self._view.warn(
                f"The inputs of {self._left_behind} blocks of /{self._group} have changed outside the "
                "period. They keep their values until a run whose period reaches them."
            )
        ledger.save_plan(self._view.warnings, is_final=True)
        if not self._has_layout:
            return
        ledger.revise(
            refilling=ledger.edition.refilling and bool(lacking),
            was_filled=ledger.edition.was_filled or any(record.writes for record in done.values()),
        )
        ledger.free_replaced_chunks(self._session.output.keep_replaced_hours)
        why = f"{len(lacking)} of its {len(ledger.planned)} blocks are missing or failed" if lacking else None
        for group in self._view.reads:
            if why is None and self._store.manifest.incomplete(group):
                why = f"it was computed while /{group} was incomplete"
        mark_incomplete(self._store, self._group, why)
        if why and not self._summary.failed:
            self._session.warn(self._stage.job, f"/{self._group} is incomplete: {why}.")


def _advance(plan: Any, results: Results | None) -> Layout | Wave | SideWork | None:
    try:
        return plan.send(results)
    except StopIteration:
        return None
