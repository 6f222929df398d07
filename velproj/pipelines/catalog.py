"""What is known of each input file, kept in the store so that planning opens only new and rewritten ones."""

import functools
import gzip
import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from velproj.core.errors import BlockingInput, InputError
from velproj.core.fingerprints import fingerprint
from velproj.pipelines.context import Context
from velproj.store.manifest import BOOKKEEPING

_FEW_FILES = 4  # so few are quicker to open here than to send to the cluster
_MAX_BATCH = 200
_MAX_WARNINGS = 20

Entry = dict[str, Any]  # "signature", and "value" or else "error"


class Catalog:
    """The descriptions of one kind of file. Making it writes nothing; `save` does.

    Args:
        name: the kind of file.
        files: for each file's name, its signature and what `describe` takes.
        describe: opens one file and returns JSON. It runs on workers. An InputError marks the file
            unreadable.
        settings: whatever else the descriptions depend on.
        group: where `velproj status` lists the unreadable files, if not under `name`.
    """

    def __init__(
        self,
        context: Context,
        name: str,
        files: Mapping[str, tuple[str, Any]],
        describe: Callable[[Any], Any],
        settings: Any = None,
        group: str | None = None,
    ) -> None:
        self._context, self._key = context, f"{BOOKKEEPING}/catalogs/{name}.json.gz"
        self._settings = fingerprint(settings)
        self._entries = self._load()
        new = [
            file
            for file, (signature, _) in files.items()
            if self._entries.get(file, {}).get("signature") != signature
        ]
        for file, entry in zip(
            new, _describe_all(context, name, describe, [files[file][1] for file in new]), strict=True
        ):
            self._entries[file] = entry | {"signature": files[file][0]}
        #: Whether anything differs from what the store has recorded.
        self.changed = bool(new)
        #: The description of each readable file that is there now.
        self.present = {
            file: self._entries[file]["value"] for file in files if "value" in self._entries[file]
        }
        self.discard(
            [file for file, entry in self._entries.items() if file not in files and "error" in entry]
        )
        self._listed = files.keys()

        faults = [self._entries[file]["error"] for file in files if file not in self.present]
        if faults and not self.present:
            others = (
                f" None of the other {len(faults) - 1} files could be read either." if len(faults) > 1 else ""
            )
            raise InputError(faults[0] + others)
        for fault in faults[:_MAX_WARNINGS]:
            context.warn(f"Left out: {fault}", group or name)
        if len(faults) > _MAX_WARNINGS:
            context.warn(
                f"Left out: {len(faults) - _MAX_WARNINGS} more unreadable {name} files.", group or name
            )

    @property
    def gone(self) -> dict[str, Entry]:
        """The entries of files that were read once and are no longer listed."""
        return {file: entry for file, entry in self._entries.items() if file not in self._listed}

    def discard(self, files: Sequence[str]) -> None:
        """Forget these files."""
        for file in files:
            del self._entries[file]
            self.changed = True

    def save(self) -> None:
        """Record the catalog in the store, if it has changed."""
        if self.changed and not self._context.dry_run:
            content = json.dumps({"settings": self._settings, "files": self._entries}, separators=(",", ":"))
            self._context.store.objects.put(self._key, gzip.compress(content.encode(), 1, mtime=0))
            self.changed = False

    def _load(self) -> dict[str, Entry]:
        content = self._context.store.objects.get(self._key)
        try:
            stored = json.loads(gzip.decompress(content)) if content else {}
        except (OSError, EOFError, ValueError, zlib.error):
            return {}  # the files can be opened again
        entries = stored.get("files", {})
        if stored.get("settings") != self._settings:
            # All are described again, but those that are gone must still be known for gone.
            return {file: entry | {"signature": None} for file, entry in entries.items()}
        return entries


def _describe_all(
    context: Context, name: str, describe: Callable[[Any], Any], items: list[Any]
) -> list[Entry]:
    if len(items) <= _FEW_FILES:
        return _describe_batch(describe, items)
    size = min(_MAX_BATCH, -(-len(items) // 16))
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    described = context.map(f"scanning {name} files", functools.partial(_describe_batch, describe), batches)
    return [entry for batch in described for entry in batch]


def _describe_batch(describe: Callable[[Any], Any], items: list[Any]) -> list[Entry]:
    entries: list[Entry] = []
    for item in items:
        try:
            entries.append({"value": describe(item)})
        except BlockingInput:
            raise
        except InputError as error:
            entries.append({"error": str(error)})
    return entries
