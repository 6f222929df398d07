"""The names of an array's objects.

Zarr has three ways to name them that do not clash, and a group that is computed afresh takes the next. A
dataset that was opened before then still asks for the old names. So it gets no new values under its old
coordinates, unless it stays open until those names come round again.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from velproj.store.manifest import Node
from velproj.store.objects import Objects

Naming = dict[str, Any]  # an array's chunk_key_encoding

NAMINGS: list[Naming] = [
    {"name": name, "configuration": {"separator": separator}}
    for name, separator in (("default", "/"), ("v2", "."), ("default", "."))
]
_CHUNK_KEY = re.compile(r"(?:c|\d+)(?:[./]\d+)*")


def chunk_key(node: Node, cell: Sequence[int]) -> str:
    """The name, within its array, of the object at a position in the grid of objects."""
    naming = node["chunk_key_encoding"]
    parts = [*(["c"] if naming["name"] == "default" else []), *map(str, cell)]
    return naming["configuration"]["separator"].join(parts) or "0"


def naming_of(arrays: Mapping[str, Node], *, following: bool = False) -> Naming:
    """The naming that a group's arrays have, or the one that follows it."""
    if not arrays:
        return NAMINGS[0]
    naming = next(iter(arrays.values()))["chunk_key_encoding"]
    return NAMINGS[(NAMINGS.index(naming) + following) % len(NAMINGS)]


def delete_unused_chunks(
    objects: Objects, group: str, arrays: Mapping[str, Node], in_way_of: Mapping[str, Node] | None = None
) -> None:
    """Delete a group's chunks that these arrays do not ask for: all, or only those that others would."""

    def is_asked_for(nodes: Mapping[str, Node], name: str, chunk: str) -> bool:
        return name in nodes and chunk == chunk_key(nodes[name], list(map(int, re.findall(r"\d+", chunk))))

    folders, keys = set(), []
    for key in objects.keys(group):
        name, _, chunk = key.removeprefix(f"{group}/").partition("/")
        if not _CHUNK_KEY.fullmatch(chunk) or is_asked_for(arrays, name, chunk):
            continue
        if in_way_of is not None and not is_asked_for(in_way_of, name, chunk):
            continue
        if chunk.startswith("c/"):
            folders.add(f"{group}/{name}/c")
        else:
            keys.append(key)
    for folder in folders:
        objects.delete_folder(folder)
    objects.delete_many(keys)
