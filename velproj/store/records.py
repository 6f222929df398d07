"""A group's bookkeeping: the records of its blocks, its plan, its edition and its partial results."""

import dataclasses
import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from velproj.core.errors import StoreError
from velproj.store import format_1
from velproj.store.manifest import BOOKKEEPING
from velproj.store.objects import Objects

Span = tuple[int, int]  # seconds since 1970; the end is not included
Kept = TypeVar("Kept", "Record", "Edition")

_ROWS = "@rows"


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
    #: Whether the block wrote the group's arrays. One that kept only a partial result outlives their layout.
    writes: bool = True

    @property
    def done(self) -> bool:
        """Whether the block's data are in the store."""
        return self.error is None


@dataclass(frozen=True)
class Edition:
    """What all of a group's blocks share: one version of its stage, one set of settings, one upstream."""

    #: Stands for those three, and is in every block's fingerprint. None for a group of format 1.
    stamp: str | None = None
    #: The stamp of each group that was read.
    upstream: dict[str, str | None] = field(default_factory=dict)
    #: Why the group is computed afresh, for as long as its arrays are still those of the edition before.
    renewing: str | None = None
    #: Whether the group was emptied, and no run has yet computed all of it again.
    refilling: bool = False
    #: Whether a run has ever ended with values in the group.
    was_filled: bool = False
    #: Stands for what the blocks that heed the period have in common.
    basis: str | None = None
    #: When arrays were replaced whose chunks are still there, in seconds since 1970.
    replaced_at: float | None = None


def _folder(group: str) -> str:
    return f"{BOOKKEEPING}/groups/{group.replace('/', '.')}"


def _from_json(kind: type[Kept], value: Mapping[str, Any]) -> Kept:
    names = {item.name for item in dataclasses.fields(kind)}
    return kind(**{name: item for name, item in value.items() if name in names})


def read_records(objects: Objects, group: str) -> dict[str, Record]:
    """The records of a group's blocks, by key. What is not a record is passed over."""
    return {
        key: _from_json(Record, value)
        for key, value in objects.get_json_folder(f"{_folder(group)}/blocks").items()
        if isinstance(value, dict) and "fingerprint" in value and format_1.can_be_trusted(value)
    }


def write_record(objects: Objects, group: str, key: str, record: Record) -> Record:
    """Say what became of a block. Returns the record as a later run will read it."""
    value = json.loads(json.dumps(dataclasses.asdict(record), default=lambda item: np.asarray(item).tolist()))
    objects.put_json(f"{_folder(group)}/blocks/{key}.json", value)
    return Record(**value)


def forget_block(objects: Objects, group: str, key: str) -> None:
    """Take back a block's record."""
    objects.delete(f"{_folder(group)}/blocks/{key}.json")


def forget_blocks(objects: Objects, group: str, keys: Iterable[str]) -> None:
    """Take back some blocks' records, and then the partial results that they vouched for."""
    keys = list(keys)
    objects.delete_many([f"{_folder(group)}/blocks/{key}.json" for key in keys])
    objects.delete_many([_partial_key(group, key) for key in keys])


def forget_group(objects: Objects, group: str) -> None:
    """Take back all of a group's records, and then all its partial results."""
    objects.delete_folder(f"{_folder(group)}/blocks")
    objects.delete_folder(f"{_folder(group)}/partials")


def read_edition(objects: Objects, group: str) -> Edition:
    """The group's edition."""
    value = objects.get_json(f"{_folder(group)}/edition.json")
    return _from_json(Edition, value) if value else Edition(refilling=format_1.was_cleared(objects, group))


def write_edition(objects: Objects, group: str, edition: Edition) -> None:
    """Replace the group's edition."""
    objects.put_json(f"{_folder(group)}/edition.json", dataclasses.asdict(edition))


def read_plan(objects: Objects, group: str) -> dict[str, Any]:
    """`blocks`: each planned block's span and fingerprint, by key; `warnings`: what planning found amiss."""
    return objects.get_json(f"{_folder(group)}/plan.json") or {"blocks": {}, "warnings": []}


def write_plan(objects: Objects, group: str, plan: dict[str, Any]) -> None:
    """Keep the plan for `velproj status`."""
    objects.put_json(f"{_folder(group)}/plan.json", plan)


def _partial_key(group: str, key: str) -> str:
    return f"{_folder(group)}/partials/{key}.npz"


def write_partial(objects: Objects, group: str, key: str, arrays: Mapping[str, np.ndarray]) -> None:
    """Keep arrays that later blocks build on. Of a matrix, rows of zeros, as over land, are left out."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in arrays.items():
            members = {name: np.asarray(values)}
            if np.ndim(values) == 2 and not (rows := np.any(values, axis=1)).all():
                members = {name: values[rows], name + _ROWS: rows}
            for member, content in members.items():
                with archive.open(f"{member}.npy", "w", force_zip64=True) as stream:
                    np.lib.format.write_array(stream, content, allow_pickle=False)
    objects.put(_partial_key(group, key), buffer.getvalue())


def read_partial(objects: Objects, group: str, key: str) -> dict[str, np.ndarray] | None:
    """The arrays that `write_partial` kept, if it did."""
    content = objects.get(_partial_key(group, key))
    if content is None:
        return None
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (ValueError, EOFError, zipfile.BadZipFile):
        return None
    for name in [name.removesuffix(_ROWS) for name in arrays if name.endswith(_ROWS)]:
        rows, kept = arrays.pop(name + _ROWS), arrays[name]
        arrays[name] = np.zeros((rows.size, kept.shape[1]), kept.dtype)
        arrays[name][rows] = kept
    return arrays


def require_partial(objects: Objects, group: str, key: str) -> dict[str, np.ndarray]:
    """A partial result that a record vouches for. If it is lost, the record is taken back too."""
    arrays = read_partial(objects, group, key)
    if arrays is None:
        forget_block(objects, group, key)
        raise StoreError(
            f"{objects.url}: {_partial_key(group, key)} is missing or damaged. Run again to compute it anew."
        )
    return arrays
