"""A group's state as one run knows it: its edition, its records and its plan."""

import bisect
import copy
import dataclasses
import time
from functools import cached_property
from typing import Any

import numpy as np

from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import to_seconds
from velproj.store import records as stored
from velproj.store.chunk_keys import delete_unused_chunks
from velproj.store.records import Edition, Record
from velproj.store.store import Store


class GroupLedger:
    """Reads each part when it is first needed, and writes each change through to the store."""

    def __init__(self, store: Store, group: str) -> None:
        self.store, self.group = store, group
        #: The span and the fingerprint of each block that this run has planned.
        self.planned: dict[str, dict[str, Any]] = {}
        #: The planned blocks that lack something they need, and those that a dry run only counted.
        self.waiting: set[str] = set()
        self.counted: set[str] = set()
        self._stretches: list[tuple[int, int, str]] | None = None

    @cached_property
    def edition(self) -> Edition:
        """What all the group's blocks share."""
        return stored.read_edition(self.store.objects, self.group)

    @cached_property
    def records(self) -> dict[str, Record]:
        """The record of each block, done or failed."""
        return stored.read_records(self.store.objects, self.group)

    @cached_property
    def plan(self) -> dict[str, Any]:
        """The plan in the store."""
        return stored.read_plan(self.store.objects, self.group)

    @property
    def stamp(self) -> str:
        """The edition's part in each block's fingerprint. In format 1 that was the settings' alone."""
        return self.edition.stamp or fingerprint(self.store.manifest.settings.get(self.group))

    def done(self) -> dict[str, Record]:
        """The records of the finished blocks."""
        return {key: record for key, record in self.records.items() if record.done}

    def is_current(self, key: str) -> bool:
        """Whether a planned block is done, from what it needs now."""
        record = self.records.get(key)
        is_done = (
            record is not None and record.done and record.fingerprint == self.planned[key]["fingerprint"]
        )
        return is_done and key not in self.waiting

    def holds_results(self) -> bool:
        """Whether there is anything to lose. A copy without its bookkeeping has arrays and no plan."""
        if not self.store.has(self.group):
            return False
        edition = self.edition
        return edition.was_filled or edition.refilling or not self.plan["blocks"] or bool(self.done())

    def stretches(self, start: np.datetime64, end: np.datetime64) -> list[tuple[int, int, str]]:
        """The (start, end, digest) of each finished stretch that overlaps a span."""
        if self._stretches is None:
            self._stretches = sorted(
                (first, stop, digest)
                for record in self.done().values()
                for first, stop, digest in record.digests
            )
        low = bisect.bisect_right(self._stretches, to_seconds(start), key=lambda stretch: stretch[1])
        high = bisect.bisect_left(self._stretches, to_seconds(end), key=lambda stretch: stretch[0])
        return self._stretches[low:high]

    def digest(self, start: np.datetime64, end: np.datetime64) -> str:
        """Stands for the group's values in a span: it changes when they do."""
        return fingerprint(self.stretches(start, end))

    def whole_digest(self) -> str:
        """Stands for all the group's values, also where its blocks have no spans."""
        return fingerprint({key: record.fingerprint for key, record in self.done().items()})

    def for_another_plan(self) -> "GroupLedger":
        """The same records, for a run that only reads the group."""
        other = copy.copy(self)
        other.records, other.planned, other.waiting = self.records, {}, set()
        return other

    def read_again(self) -> None:
        """Drop what is known of the store, after a run was cut short and workers went on unheard."""
        for name in ("edition", "records", "plan"):
            vars(self).pop(name, None)
        self._stretches = None

    def note(self, key: str, record: Record) -> None:
        """Take in what became of a block."""
        self.records[key], self._stretches = record, None

    def revise(self, **changes: Any) -> None:
        """Change the edition."""
        edition = dataclasses.replace(self.edition, **changes)
        if edition != self.edition:
            stored.write_edition(self.store.objects, self.group, edition)
            self.edition = edition

    def forget(self, keys: list[str] | None = None) -> None:
        """Take back the records of some blocks, or of all."""
        if keys is None:
            stored.forget_group(self.store.objects, self.group)
            self.records = {}
        elif keys:
            stored.forget_blocks(self.store.objects, self.group, keys)
            for key in keys:
                del self.records[key]
        self._stretches = None

    def save_plan(self, warnings: list[str], *, is_final: bool) -> None:
        """Keep the plan for `velproj status`. Until it is final, the waves of the last run stay in it."""
        blocks = ({} if is_final else self.plan["blocks"]) | self.planned
        plan = {"blocks": blocks, "warnings": list(warnings)}
        if plan != self.plan:
            stored.write_plan(self.store.objects, self.group, plan)
            self.plan = plan

    def free_replaced_chunks(self, after_hours: float) -> None:
        """Delete the chunks of the arrays that were replaced, if that was so long ago."""
        replaced_at = self.edition.replaced_at
        if replaced_at is not None and time.time() >= replaced_at + 3600 * after_hours:
            delete_unused_chunks(self.store.objects, self.group, self.store.manifest.arrays(self.group))
            self.revise(replaced_at=None)
