"""Creating, extending and clearing groups. Only the one process that holds the claim does this."""

import copy
import dataclasses
import json
import operator
from collections.abc import Mapping

import numpy as np
import xarray as xr

from velproj.store.arrays import array_node, encode, is_placeholder, plain_attrs
from velproj.store.manifest import Node, group_node
from velproj.store.records import forget_group
from velproj.store.store import Store


class LayoutChange:
    """What it takes to bring a group to the layout of a template. Making one writes nothing.

    The template's variables in memory are written by `apply`; its placeholders are left to blocks.
    """

    def __init__(
        self,
        store: Store,
        group: str,
        template: xr.Dataset,
        chunks: Mapping[str, int],
        shards: Mapping[str, int] | None = None,
    ) -> None:
        self._store, self._group = store, group
        self._old = store.manifest.arrays(group)
        self._new = {str(name): array_node(template, name, chunks, shards) for name in template.variables}
        self._group_node = group_node(f"velproj {group.replace('/', ' of ')}", plain_attrs(template.attrs))
        given = {str(name): item for name, item in template.variables.items() if not is_placeholder(item)}
        known = [name for name in given if name in self._old]
        stored = store.read(group, known).variables if known else {}
        self._to_write = {
            name: variable
            for name, variable in given.items()
            if not (
                self._fits(name) and stored[name].shape == variable.shape and _begins(variable, stored[name])
            )
        }
        filled = [name for name in self._new if name not in given and name in self._old]
        filled_dims = {dim for name in filled for dim in template.variables[name].dims}
        moved = any(
            name in template.coords
            and filled_dims & set(given[name].dims)
            and not _begins(given[name], stored[name])
            for name in known
        )
        #: Whether what blocks wrote no longer lies where it belongs, so that they must all run again.
        self.clears = bool(moved) or not all(self._fits(name) for name in filled)
        if self.clears:
            self._to_write = given

    def apply(self) -> None:
        """Make the change. Stopping at any point leaves a store that opens, and that the next run mends."""
        store, group = self._store, self._group
        if self.clears:
            clear_group(store, group)
        published = store.manifest
        nodes = {f"{group}/{name}": node for name, node in self._new.items()} | {group: self._group_node}
        parent = group.rpartition("/")[0]
        if parent and parent not in published.nodes:
            nodes[parent] = group_node(f"velproj {parent}")
        changed = {path: node for path, node in nodes.items() if not _same(published.nodes.get(path), node)}
        dropped = [f"{group}/{name}" for name in self._old if name not in self._new]
        kept = {path: node for path, node in published.nodes.items() if path not in dropped}
        manifest = dataclasses.replace(published, nodes=kept | nodes)

        # Chunks of a new shape would not decode under the old metadata, so they wait until it is replaced.
        reshaped = {name for name in self._new if name in self._old and not self._same_chunks(name)}
        for name in reshaped:
            store.objects.delete_folder(f"{group}/{name}/c")
        early = {name: item for name, item in self._to_write.items() if name not in reshaped}
        unpublished = copy.copy(store)
        unpublished.manifest = manifest
        unpublished.write_arrays(group, early, {})
        if changed or dropped:
            store.objects.put_many(
                (f"{path}/zarr.json", json.dumps(node).encode()) for path, node in changed.items()
            )
            store.publish(manifest)
        store.write_arrays(
            group, {name: item for name, item in self._to_write.items() if name in reshaped}, {}
        )
        for path in dropped:
            store.objects.delete_folder(path)

    def _same_chunks(self, name: str) -> bool:
        """Whether an array's stored chunks decode under its new metadata."""
        free = {"shape": None, "attributes": None}
        return name in self._old and self._old[name] | free == self._new[name] | free

    def _fits(self, name: str) -> bool:
        """Whether all that an array holds keeps its place."""
        return self._same_chunks(name) and all(
            map(operator.le, self._old[name]["shape"], self._new[name]["shape"])
        )


def clear_group(store: Store, group: str) -> None:
    """Discard a group's results, records first. Its coordinates stay, so that it still opens."""
    forget_group(store.objects, group)
    for name in store.manifest.arrays(group).keys() - store.manifest.coordinates(group):
        store.objects.delete_folder(f"{group}/{name}/c")


def _same(old: Node | None, new: Node) -> bool:
    return json.dumps(old, sort_keys=True) == json.dumps(new, sort_keys=True)  # NaN equals NaN in text


def _begins(new: xr.Variable, old: xr.Variable) -> bool:
    """Whether the old values are the leading corner of the new."""
    if new.dims != old.dims:
        return False
    corner, stored = encode(np.asarray(new.values[tuple(map(slice, old.shape))])), encode(old.values)
    return corner.dtype == stored.dtype and np.array_equal(corner, stored, equal_nan=stored.dtype.kind == "f")
