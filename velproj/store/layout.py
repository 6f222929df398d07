"""Creating, extending and replacing groups. Only the one process that holds the claim does this."""

import dataclasses
import json
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from velproj.store.arrays import array_nodes, encode, is_placeholder, plain_attrs
from velproj.store.chunk_keys import delete_unused_chunks, naming_of
from velproj.store.manifest import INCOMPLETE, Manifest, Node, group_node
from velproj.store.store import Store


@dataclass(frozen=True)
class Layout:
    """A group's variables, and how they are cut up.

    The template's variables in memory are written as they are; its placeholders are left to blocks. A chunk
    or a shard spans each dimension that is not named, and without `shards` there are none.
    """

    template: xr.Dataset
    chunks: Mapping[str, int] = field(default_factory=dict)
    shards: Mapping[str, int] | None = None
    #: Whether the group holds values that its inputs no longer have. A new edition then writes over the old.
    is_only_copy: bool = False
    #: The template's attributes and variables in memory that all its values rest on. Like a coordinate, one
    #: that changes empties the group.
    premises: tuple[str, ...] = ()


class LayoutChange:
    """What it takes to bring a group to a layout. Making one writes nothing.

    Axes that grew at their end are extended. Any other change, or `afresh`, brings new, empty arrays.
    """

    def __init__(self, store: Store, group: str, layout: Layout, afresh: bool = False) -> None:
        self._store, self._group, template = store, group, layout.template
        self._attributes = plain_attrs(template.attrs)
        self._old = store.manifest.arrays(group)
        naming = {"chunk_key_encoding": naming_of(self._old)}
        nodes = array_nodes(template, layout.chunks, layout.shards)
        self._new = {name: node | naming for name, node in nodes.items()}
        given = {str(name): item for name, item in template.variables.items() if not is_placeholder(item)}
        known = [name for name in given if name in self._old]
        stored = store.read(group, known).variables if known else {}
        altered = {name for name in known if not _begins(given[name], stored[name])}
        kept = [name for name in self._new if name in self._old]
        filled_dims = {dim for name in kept if name not in given for dim in template.variables[name].dims}
        moved = any(name in template.coords and filled_dims & set(given[name].dims) for name in altered)
        attributes = store.manifest.nodes[group]["attributes"] if self._old else self._attributes
        #: The premises that have changed.
        self.new_premises = [
            name
            for name in layout.premises
            if name in altered or attributes.get(name) != self._attributes.get(name)
        ]
        afresh = afresh or bool(self.new_premises)
        #: Whether the arrays are replaced, so that the blocks that wrote them must all run again.
        self.replaces = bool(self._old) and (afresh or moved or not all(map(self._fits, kept)))
        #: Whether blocks that are done lack some of the variables.
        self.adds = bool(self._old) and bool(self._new.keys() - self._old.keys() - given.keys())
        #: Whether values that readers can see are written over.
        self.overwrites = bool(altered) and not self.replaces
        if self.replaces:
            naming = {"chunk_key_encoding": naming_of(self._old, following=True)}
            self._new = {name: node | naming for name, node in self._new.items()}
        self._to_write = {
            name: variable
            for name, variable in given.items()
            if self.replaces or name not in known or name in altered or stored[name].shape != variable.shape
        }
        #: Whether any array's metadata change.
        self.changes = not _same(self._old, self._new)

    def apply(self, attributes: Mapping[str, Any], settings: Any) -> None:
        """Make the change, in one write as readers see it. The next run mends a change that was stopped."""
        store, group = self._store, self._group
        published = store.manifest
        if self.replaces or not self._old:
            delete_unused_chunks(store.objects, group, self._old, in_way_of=self._new)
        title = f"velproj {group.replace('/', ' of ')}"
        nodes = {f"{group}/{name}": node for name, node in self._new.items()}
        nodes[group] = group_node(title, self._attributes | dict(attributes))
        parent = group.rpartition("/")[0]
        if parent and parent not in published.nodes:
            nodes[parent] = group_node(f"velproj {parent}")
        dropped = [f"{group}/{name}" for name in self._old if name not in self._new]
        kept = {path: node for path, node in published.nodes.items() if path not in dropped}
        manifest = dataclasses.replace(
            published, nodes=kept | nodes, settings=published.settings | {group: settings}
        )
        store.as_if_published(manifest).write_arrays(group, self._to_write, {})
        for path in dropped:
            store.objects.delete(f"{path}/zarr.json")
        changed = {path: node for path, node in nodes.items() if not _same(published.nodes.get(path), node)}
        if changed or dropped or manifest.settings != published.settings:
            _publish(store, manifest, changed)
        for path in [] if self.replaces else dropped:
            store.objects.delete_folder(path)

    def _fits(self, name: str) -> bool:
        """Whether all that an array holds keeps its place, and decodes under its new metadata."""
        old, new, free = self._old[name], self._new[name], {"shape": None, "attributes": None}
        return old | free == new | free and all(map(operator.le, old["shape"], new["shape"]))


def mark_incomplete(store: Store, group: str, why: str | None) -> None:
    """Tell readers why a group is not whole, or with None that it is."""
    manifest = store.manifest
    if group not in manifest.nodes or manifest.incomplete(group) == why:
        return
    attributes = {
        name: value for name, value in manifest.nodes[group]["attributes"].items() if name != INCOMPLETE
    }
    changed = {group: manifest.nodes[group] | {"attributes": attributes | ({INCOMPLETE: why} if why else {})}}
    _publish(store, dataclasses.replace(manifest, nodes=manifest.nodes | changed), changed)


def remove_group(store: Store, group: str, settings: Any) -> None:
    """Take a group out of the store, because with these settings its stage has no results."""
    manifest = store.manifest
    nodes = {
        path: node for path, node in manifest.nodes.items() if group not in (path, path.rpartition("/")[0])
    }
    store.publish(dataclasses.replace(manifest, nodes=nodes, settings=manifest.settings | {group: settings}))
    store.objects.delete_folder(group)


def _publish(store: Store, manifest: Manifest, changed: Mapping[str, Node]) -> None:
    store.objects.put_many((f"{path}/zarr.json", json.dumps(node).encode()) for path, node in changed.items())
    store.publish(manifest)


def _same(old: Any, new: Any) -> bool:
    return old == new or json.dumps(old, sort_keys=True) == json.dumps(new, sort_keys=True)  # NaN as text


def _begins(new: xr.Variable, old: xr.Variable) -> bool:
    """Whether the old values are the leading corner of the new."""
    if new.dims != old.dims:
        return False
    corner, stored = encode(np.asarray(new.values[tuple(map(slice, old.shape))])), encode(old.values)
    return corner.dtype == stored.dtype and np.array_equal(corner, stored, equal_nan=stored.dtype.kind == "f")
