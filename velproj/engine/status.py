"""What a store holds: the blocks that are done, missing and failed, and why."""

from collections.abc import Mapping
from dataclasses import dataclass

from velproj.core.time_axis import to_text
from velproj.engine.editions import why_outdated
from velproj.engine.ledger import GroupLedger
from velproj.engine.stage import Stage
from velproj.store.store import Store


@dataclass(frozen=True)
class GroupStatus:
    """The state of one group's blocks."""

    group: str
    span: str
    done: int
    #: The stretches of time, or the keys, of the blocks that have not run.
    missing: list[str]
    missing_count: int
    #: Each failed block's error, by its key.
    failed: dict[str, str]
    warnings: list[str]


def store_status(store: Store, stages: Mapping[str, type[Stage]]) -> list[GroupStatus]:
    """The state of every group that a run has set out to write. `stages` are today's, by group."""
    store.require()
    groups = {*store.manifest.settings, *store.manifest.groups()}
    ledgers = {group: GroupLedger(store, group) for group in sorted(groups)}
    return [_group_status(ledger, _notes(store, ledger, ledgers, stages)) for ledger in ledgers.values()]


def _notes(
    store: Store, ledger: GroupLedger, ledgers: Mapping[str, GroupLedger], stages: Mapping[str, type[Stage]]
) -> list[str]:
    manifest, group = store.manifest, ledger.group
    if not store.has(group):
        return [] if ledger.plan["blocks"] else ["Its stage has not run yet."]
    notes = [f"It is incomplete: {why}."] if (why := manifest.incomplete(group)) else []
    stage = stages.get(group)
    reads = [*ledger.edition.upstream, *(stage.reads if stage else ())]
    upstream = {name: ledgers[name] for name in reads if name in ledgers}
    version = max(stage.version if stage else 0, manifest.stage_version(group))
    if why := why_outdated(manifest, ledger, version, upstream):
        notes.append(f"The next run computes it afresh: {why}." if stage else f"It is out of date: {why}.")
    if ledger.edition.replaced_at:
        notes.append("The values that it replaced still take up space: see [output] keep_replaced_hours.")
    return notes


def _group_status(ledger: GroupLedger, notes: list[str]) -> GroupStatus:
    group, plan, records = ledger.group, ledger.plan, ledger.records
    planned: dict[str, list[int] | None] = {key: block["span"] for key, block in plan["blocks"].items()}
    spans = [span for span in planned.values() if span]
    # A record from other inputs than those last planned does not count.
    current = {
        key: record
        for key, record in records.items()
        if record.fingerprint == plan["blocks"].get(key, {}).get("fingerprint")
    }
    missing = {key: span for key, span in planned.items() if key not in current}
    warnings = [*plan["warnings"], *(warning for record in current.values() for warning in record.warnings)]
    return GroupStatus(
        group,
        _span_text(min(span[0] for span in spans), max(span[1] for span in spans)) if spans else "",
        sum(record.done for record in current.values()),
        _stretches(missing),
        len(missing),
        {key: record.error for key, record in current.items() if record.error is not None},
        list(dict.fromkeys(notes + warnings)),
    )


def _stretches(blocks: dict[str, list[int] | None]) -> list[str]:
    joined: list[list[int]] = []
    for start, end in sorted(span for span in blocks.values() if span):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(end, joined[-1][1])
        else:
            joined.append([start, end])
    return [_span_text(*span) for span in joined] + [key for key, span in blocks.items() if not span]


def _span_text(start: int, end: int) -> str:
    return f"{to_text(start)} to {to_text(end)}"
