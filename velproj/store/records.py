"""The record of finished blocks, and the fingerprints that say whether a record still holds."""

import dataclasses
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from velproj.store.manifest import BOOKKEEPING
from velproj.store.objects import Objects

Span = tuple[int, int]  # seconds since 1970; the end is not included


@dataclass(frozen=True)
class Record:
    """What became of one block. It is written after its data, and removed before they are rewritten."""

    fingerprint: str
    error: str | None = None
    span: Span | None = None
    #: (start, end, digest) for each stretch of the block, so that a change reaches only its neighbourhood.
    digests: list[tuple[int, int, str]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def done(self) -> bool:
        """Whether the block's data are in the store."""
        return self.error is None


def _folder(group: str) -> str:
    return f"{BOOKKEEPING}/groups/{group.replace('/', '.')}"


def recorded_groups(objects: Objects) -> list[str]:
    """The groups for which any block was planned."""
    return [name.replace(".", "/") for name in objects.names(f"{BOOKKEEPING}/groups")]


def read_records(objects: Objects, group: str) -> dict[str, Record]:
    """The records of a group's blocks, by key."""
    names = {item.name for item in dataclasses.fields(Record)}
    return {
        key: Record(**{name: item for name, item in value.items() if name in names})
        for key, value in objects.get_json_folder(f"{_folder(group)}/blocks").items()
    }


def write_record(objects: Objects, group: str, key: str, record: Record) -> Record:
    """Say what became of a block. Returns the record as a later run will read it."""
    value = json.loads(json.dumps(dataclasses.asdict(record), default=lambda item: np.asarray(item).tolist()))
    objects.put_json(f"{_folder(group)}/blocks/{key}.json", value)
    return Record(**value)


def forget_block(objects: Objects, group: str, key: str) -> None:
    """Take back a block's record."""
    objects.delete(f"{_folder(group)}/blocks/{key}.json")


def forget_group(objects: Objects, group: str) -> None:
    """Take back all of a group's records, and then the partial results that they vouched for."""
    objects.put(_refill_key(group), b"")
    objects.delete_folder(f"{_folder(group)}/blocks")
    objects.delete_folder(_folder(group))


def needs_refill(objects: Objects, group: str) -> bool:
    """Whether a group was cleared, and no run has yet computed all of it again."""
    return objects.get(_refill_key(group)) is not None


def mark_refilled(objects: Objects, group: str) -> None:
    """Say that a cleared group is whole again."""
    objects.delete(_refill_key(group))


def _refill_key(group: str) -> str:
    return f"{BOOKKEEPING}/cleared/{group.replace('/', '.')}"


def read_plan(objects: Objects, group: str) -> dict[str, Any]:
    """`blocks`: each planned block's span and fingerprint, by key; `warnings`: what planning found amiss."""
    return objects.get_json(f"{_folder(group)}/plan.json") or {"blocks": {}, "warnings": []}


def write_plan(objects: Objects, group: str, plan: dict[str, Any]) -> None:
    """Keep the plan for `velproj status`."""
    objects.put_json(f"{_folder(group)}/plan.json", plan)


def write_partial(objects: Objects, group: str, key: str, arrays: Mapping[str, np.ndarray]) -> None:
    """Keep arrays that later blocks build on, such as additive sums. They go when the group is cleared."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    objects.put(f"{_folder(group)}/partials/{key}.npz", buffer.getvalue())


def read_partial(objects: Objects, group: str, key: str) -> dict[str, np.ndarray]:
    """The arrays that `write_partial` kept."""
    content = objects.get(f"{_folder(group)}/partials/{key}.npz")
    if content is None:
        raise FileNotFoundError(f"{_folder(group)}/partials/{key}.npz")
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)
