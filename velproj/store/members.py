"""The store of an ensemble's member. It lies inside the main store, and reads the shared groups from that."""

import dataclasses
import re
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.fingerprints import fingerprint
from velproj.store.manifest import BOOKKEEPING, Manifest, publish, read_manifest
from velproj.store.store import Store

_FOLDER = f"{BOOKKEEPING}/members"


def member_folder(name: str) -> str:
    """Where a member's store lies, below the main store's root."""
    plain = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:60]
    return f"{_FOLDER}/{name if plain == name else f'{plain}-{fingerprint(name)[:6]}'}"


def remove_members(main: Store, keeping: Iterable[str]) -> None:
    """Delete the stores of all the members but these."""
    wanted = set(map(member_folder, keeping))
    for folder in {f"{_FOLDER}/{name}" for name in main.objects.names(_FOLDER)} - wanted:
        main.objects.delete(f"{folder}/zarr.json")  # what a stop leaves behind is then no store
        main.objects.delete_folder(folder)


class MemberStore(Store):
    """A stage sees the shared groups as if they were here. On its own it is a store without them."""

    def __init__(self, main: Store, name: str, shared: Collection[str]) -> None:
        super().__init__(f"{main.url.rstrip('/')}/{member_folder(name)}", main.storage_options)
        self.main, self._name, self.shared = main, name, frozenset(shared)

    def __reduce__(self) -> tuple[Any, ...]:
        return MemberStore, (self.main, self._name, self.shared)

    @cached_property
    def manifest(self) -> Manifest:
        """Its own groups and the shared ones."""
        return self._joined(read_manifest(self.objects) or Manifest())

    def publish(self, manifest: Manifest) -> None:
        publish(self.objects, self._part(manifest, shared=False))
        self.manifest = self._joined(manifest)

    def read(self, group: str, names: Iterable[str] | None = None, **region: slice) -> xr.Dataset:
        return Store.read(self._holder(group), group, names, **region)

    def read_array(self, group: str, name: str, **region: slice) -> np.ndarray:
        return Store.read_array(self._holder(group), group, name, **region)

    def _holder(self, group: str) -> Store:
        return self.main if group in self.shared else self

    def _joined(self, manifest: Manifest) -> Manifest:
        own, shared = self._part(manifest, shared=False), self._part(self.main.manifest, shared=True)
        return dataclasses.replace(
            own, nodes=own.nodes | shared.nodes, settings=own.settings | shared.settings
        )

    def _part(self, manifest: Manifest, shared: bool) -> Manifest:
        """Only the shared groups, or only the others."""
        nodes = {
            path: node
            for path, node in manifest.nodes.items()
            if self.shared.isdisjoint((path, path.rpartition("/")[0])) != shared
        }
        settings = {
            group: own for group, own in manifest.settings.items() if (group in self.shared) == shared
        }
        return dataclasses.replace(manifest, nodes=nodes, settings=settings)
