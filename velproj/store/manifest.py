"""The root document of a store: format version, settings, and the consolidated metadata of every array.

It is the one thing that a reader fetches to open the store, and it is replaced in one write, so a reader
sees the layout from before a change or after it and never a mixture.
"""

import functools
import json
from dataclasses import dataclass, field
from typing import Any

import velproj
from velproj.core.errors import StoreError
from velproj.store.objects import Objects

FORMAT_VERSION = 2
BOOKKEEPING = "_velproj"  # the folder for all that is not Zarr
CONVENTIONS = "CF-1.11"
#: Attributes of a group: the version of the stage that computed it, and why it is not whole.
STAGE_VERSION, INCOMPLETE = "velproj_stage_version", "velproj_incomplete"
#: Attributes of a group that give its origin, besides its period. They have one item on each line.
ACCOUNTS = ("inputs", "method", "references", "caveats", "assumptions")

Node = dict[str, Any]  # the zarr.json of one array or group


@dataclass
class Manifest:
    """Zarr nodes by their path, and the settings that made each group. A node is never changed in place."""

    nodes: dict[str, Node] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    velproj_version: str = velproj.__version__
    format_version: int = FORMAT_VERSION

    def arrays(self, group: str) -> dict[str, Node]:
        """The arrays directly in a group, by name."""
        return {
            path.rpartition("/")[2]: node
            for path, node in self.nodes.items()
            if path.rpartition("/")[0] == group and node["node_type"] == "array"
        }

    def coordinates(self, group: str) -> set[str]:
        """The names of a group's coordinate arrays."""
        arrays = self.arrays(group)
        named = set(" ".join(node["attributes"].get("coordinates", "") for node in arrays.values()).split())
        return {
            name for name, node in arrays.items() if name in named or name in node.get("dimension_names", ())
        }

    def stage_version(self, group: str) -> int:
        """The version of the stage that computed a group. Format 1 knew only the first."""
        return self.nodes[group]["attributes"].get(STAGE_VERSION, 1)

    def incomplete(self, group: str) -> str | None:
        """Why a group is not whole, if it is not."""
        return self.nodes[group]["attributes"].get(INCOMPLETE) if group in self.nodes else None

    def groups(self) -> list[str]:
        """The paths of the groups that hold arrays."""
        return sorted(
            {path.rpartition("/")[0] for path, node in self.nodes.items() if node["node_type"] == "array"}
        )


def group_node(title: str, attributes: dict[str, Any] | None = None) -> Node:
    """The zarr.json of a group, with the global attributes that CF asks for."""
    made_by = f"velproj {velproj.__version__}"
    standard = {"title": title, "source": made_by, "history": f"Written by {made_by}"}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": standard | (attributes or {}) | {"Conventions": CONVENTIONS},
    }


@functools.lru_cache(maxsize=1)  # each block reads the same document, and it describes hundreds of arrays
def _parsed(content: bytes) -> Any:
    return json.loads(content)


def read_manifest(objects: Objects) -> Manifest | None:
    """The store's manifest, or None where there is no Zarr root. Any other Zarr store is refused."""
    content = objects.get("zarr.json")
    if content is None:
        return None
    try:
        root = _parsed(content)
        attributes = root.get("attributes", {})
        if "velproj_format_version" not in attributes:
            raise not_a_store(objects.url)
        if (version := attributes["velproj_format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise StoreError(
                f"{objects.url}: has store format version {version}, "
                f"and velproj {velproj.__version__} knows only "
                f"those up to {FORMAT_VERSION}. Upgrade velproj, or write to another url. "
                "The store was not changed."
            )
        nodes = root["consolidated_metadata"]["metadata"]
        settings = json.loads(attributes["velproj_settings"])
        return Manifest(dict(nodes), settings, attributes["velproj_version"], version)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise StoreError(
            f"{objects.url}: its zarr.json is damaged, or was rewritten without consolidated metadata "
            f"({type(error).__name__}: {error}). Restore the file, "
            "or run zarr.consolidate_metadata on the store."
        ) from error


def publish(objects: Objects, manifest: Manifest) -> None:
    """Replace the root document."""
    attributes = {
        "velproj_format_version": FORMAT_VERSION,
        "velproj_version": velproj.__version__,
        "velproj_settings": json.dumps(manifest.settings, sort_keys=True),
    }
    # Zarr nests the paths by runs of equal parents, so the members of a group must stand together.
    paths = sorted(manifest.nodes, key=lambda path: (path.count("/"), path.split("/")))
    nodes = {path: manifest.nodes[path] for path in paths}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    objects.put_json(
        "zarr.json", group_node("velproj results", attributes) | {"consolidated_metadata": consolidated}
    )


def not_a_store(url: str) -> StoreError:
    """The refusal to touch what velproj did not write."""
    return StoreError(
        f"{url}: holds something that is not a velproj store, and was left as it is. "
        "Give the url of a velproj store, or for a run that of a new or empty folder."
    )
