"""The index of input files. It is kept in the store, so that planning opens only new and rewritten ones."""

import gzip
import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from velproj.core.assumptions import collecting_assumptions
from velproj.core.errors import InputError, collecting_damage, name_files
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import Spans
from velproj.engine.dispatch import Dispatcher
from velproj.engine.worker import with_retries
from velproj.settings.recorded import differences
from velproj.store import format_1
from velproj.store.manifest import BOOKKEEPING
from velproj.store.objects import Objects

_FEW_FILES = 4  # so few are quicker to open here than to send to the cluster
_MAX_BATCH = 200
_MAX_WARNINGS = 20
_MAX_ASSUMPTIONS = 40

#: JSON: what planning must know of a file. `span` is its first and last time, and `doubts` become warnings.
Scan = dict[str, Any]


class Signed(Protocol):
    """A file, named by `str`, with a signature that changes whenever it would be read otherwise."""

    @property
    def signature(self) -> str: ...


File = TypeVar("File", bound=Signed)


@dataclass(frozen=True)
class Files:
    """Input files as a need of a block, which then runs again when one comes, goes or is rewritten."""

    files: Sequence[Signed]

    def versions(self) -> list[tuple[str, str]]:
        """The name and the signature of each."""
        return sorted((str(file), file.signature) for file in self.files)


class Catalog(Generic[File]):
    """The scans of one kind of file. Making it writes nothing; `save` does.

    Args:
        scan: opens one file, on a worker. An InputError marks the file as damaged.
        version, settings: whatever else the scans depend on.
        spare: another store, whose scans of the same files serve too.
    """

    def __init__(
        self,
        objects: Objects,
        dispatcher: Dispatcher,
        kind: str,
        files: Iterable[File],
        scan: Callable[[File], Scan],
        version: int,
        settings: Any = None,
        spare: Objects | None = None,
    ) -> None:
        self._objects, self._key = objects, f"{BOOKKEEPING}/catalogs/{kind}.json.gz"
        self.kind = kind
        self._basis = {"version": version, "settings": settings}
        #: Whether anything differs from what the store has recorded.
        self.changed = False
        self._entries = entries = self._load(objects)
        #: Whether the store had none, or one that could not be read.
        self.is_new = not entries
        listed = {str(file): file for file in files}
        new = [
            name for name, file in listed.items() if entries.get(name, {}).get("signature") != file.signature
        ]
        if new and spare:
            known = self._load(spare)
            found = {name for name in new if known.get(name, {}).get("signature") == listed[name].signature}
            entries |= {name: known[name] for name in found}
            new, self.changed = [name for name in new if name not in found], True
        for name, entry in zip(
            new, _scan_all(dispatcher, kind, scan, [listed[name] for name in new]), strict=True
        ):
            entries[name], self.changed = entry | {"signature": listed[name].signature}, True
        sound = [name for name in listed if "value" in entries[name]]
        #: The readable files that are there now, and their scans.
        self.files: list[File] = [listed[name] for name in sound]
        self.scans: list[Scan] = [entries[name]["value"] for name in sound]
        #: What is wrong with each of the others.
        self.faults = [entries[name]["error"] for name in listed if "error" in entries[name]]
        if self.faults and not sound:
            count = len(self.faults) - 1
            raise InputError(
                self.faults[0] + (f" None of the other {count} files could be read either." * bool(count))
            )
        unlisted = {name: entries.pop(name) for name in entries.keys() - listed.keys()}
        self._gone = {name: entry for name, entry in sorted(unlisted.items()) if "value" in entry}
        self._unlisted, self._kept = len(unlisted), set[str]()

    @property
    def gone(self) -> dict[str, Scan]:
        """The scans of the files that were read once and are no longer there, by name."""
        return {name: entry["value"] for name, entry in self._gone.items()}

    def keep(self, name: str) -> str:
        """Go on remembering a file that is gone. Returns its last signature."""
        self._kept.add(name)
        return self._gone[name]["signature"]

    @cached_property
    def spans(self) -> Spans:
        """The first and the last time of each file."""
        return Spans.of(scan["span"] for scan in self.scans)

    def between(self, start: np.datetime64, end: np.datetime64) -> list[File]:
        """The files that have anything in a span, its ends included."""
        return [self.files[index] for index in self.spans.reaching(start, end)]

    def warnings(self) -> list[str]:
        """A line for each damaged file, and one for each doubt with a file that raised it."""
        lines = [f"Left out: {fault}" for fault in self.faults[:_MAX_WARNINGS]]
        if len(self.faults) > _MAX_WARNINGS:
            lines.append(f"Left out: {len(self.faults) - _MAX_WARNINGS} more unreadable {self.kind} files.")
        doubted: dict[str, list[File]] = {}
        for file, scan in zip(self.files, self.scans, strict=True):
            for doubt in scan.get("doubts", ()):
                doubted.setdefault(doubt, []).append(file)
        return lines + [f"{name_files(files)}: {doubt}" for doubt, files in doubted.items()]

    def assumptions(self) -> list[str]:
        """A line for each guess that was made in reading the files whose values are stored."""
        entries = [*self._entries.values(), *(self._gone[name] for name in self._kept)]
        counts = Counter(line for entry in entries for line in entry.get("assumed", ()))
        total, lines = sum("value" in entry for entry in entries), []
        for line, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:_MAX_ASSUMPTIONS]:
            lines.append(f"{self.kind}{f', {count:,} of {total:,} files' * (count < total)}: {line}")
        more = len(counts) - len(lines)
        return lines + [f"{self.kind}: {more:,} more, which `velproj inspect` shows."] * bool(more)

    def save(self) -> None:
        """Record the catalog, if it has changed. Of the files that are gone, only the kept ones stay."""
        if self.changed or self._unlisted != len(self._kept):
            entries = self._entries | {name: self._gone[name] for name in sorted(self._kept)}
            content = json.dumps(self._basis | {"files": entries}, separators=(",", ":"))
            self._objects.put(self._key, gzip.compress(content.encode(), 1, mtime=0))
            self.changed, self._unlisted = False, len(self._kept)

    def _load(self, objects: Objects) -> dict[str, dict[str, Any]]:
        content = objects.get(self._key)
        try:
            stored = json.loads(gzip.decompress(content)) if content else {}
        except (OSError, EOFError, ValueError, zlib.error):
            return {}  # the files can be opened again
        entries, settings = stored.get("files", {}), self._basis["settings"]
        if "version" in stored:
            same_settings = not any(differences(stored["settings"], settings))
        else:
            entries, self.changed = format_1.catalog_entries(entries), True
            same_settings = stored.get("settings") == fingerprint(settings)
        if same_settings and stored.get("version", 1) == self._basis["version"]:
            return entries
        # All are scanned again, but those that are gone must still be known for gone.
        return {name: entry | {"signature": ""} for name, entry in entries.items()}


def _scan_all(
    dispatcher: Dispatcher, kind: str, scan: Callable[[File], Scan], files: list[File]
) -> list[dict[str, Any]]:
    if len(files) <= _FEW_FILES:
        return _scan_batch(scan, files)
    size = min(_MAX_BATCH, -(-len(files) // 16))
    batches = [files[first : first + size] for first in range(0, len(files), size)]
    scanned = dispatcher.map(f"scanning {kind} files", partial(_scan_batch, scan), batches)
    return [entry for batch in scanned for entry in batch]


def _scan_batch(scan: Callable[[File], Scan], files: list[File]) -> list[dict[str, Any]]:
    entries: list[dict[str, Any]] = []
    for file in files:
        damage: list[InputError] = []
        with collecting_damage(damage), collecting_assumptions() as assumed:
            value = with_retries(scan, file)
            entries.append({"value": value} | ({"assumed": assumed} if assumed else {}))
        entries += [{"error": str(error)} for error in damage]
    return entries
