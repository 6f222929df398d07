"""What differs in the bookkeeping of store format 1. Its arrays open as they are."""

from collections.abc import Mapping
from typing import Any

from velproj.store.manifest import BOOKKEEPING
from velproj.store.objects import Objects


def can_be_trusted(record: Mapping[str, Any]) -> bool:
    """False for a block of format 1 that left a file out: it may have taken a failed fetch for damage."""
    is_format_1 = "writes" not in record
    return not (is_format_1 and any(line.startswith("Left out") for line in record.get("warnings", ())))


def catalog_entries(entries: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """A catalog's entries by file name alone. Files that were taken for damaged get another try."""
    return {
        name.removesuffix(f" {entry['signature']}"): entry
        for name, entry in entries.items()
        if "value" in entry
    }


def was_cleared(objects: Objects, group: str) -> bool:
    """Whether a group was emptied and not yet filled again. Format 2 says so in the group's edition."""
    return objects.get(f"{BOOKKEEPING}/cleared/{group.replace('/', '.')}") is not None


def remove_leftovers(objects: Objects) -> None:
    """Delete the bookkeeping that format 2 never reads."""
    objects.delete_folder(f"{BOOKKEEPING}/groups/tides.sums")
    objects.delete_many([f"{BOOKKEEPING}/catalogs/{name}" for name in ("bathymetry.json", "density.json.gz")])
