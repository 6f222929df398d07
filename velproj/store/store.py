"""Reading and writing regions of a store's arrays. This is what a block gets on its worker."""

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import ConfigError, StoreError, VelprojWarning, redact
from velproj.settings.loading import read_section
from velproj.settings.output import OutputSettings
from velproj.store.arrays import decode, encode
from velproj.store.manifest import BOOKKEEPING, Manifest, not_a_store, publish, read_manifest
from velproj.store.objects import Objects
from velproj.store.regions import read_regions, write_regions
from velproj.store.shards import ArrayCodec

_DESKTOP_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")  # a file browser leaves them in any folder


class Store:
    """A velproj store at a URL. It travels to workers as that URL alone."""

    def __init__(self, url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> None:
        self.url = os.fspath(url)
        self.storage_options = dict(storage_options or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.url, self.storage_options)

    def __str__(self) -> str:
        return redact(self.url)

    @cached_property
    def objects(self) -> Objects:
        """The objects under the store's root."""
        return Objects(self.url, self.storage_options)

    @cached_property
    def manifest(self) -> Manifest:
        """The layout and settings as last published; empty for a store that is not there yet."""
        return read_manifest(self.objects) or Manifest()

    def forget_manifest(self) -> None:
        """Have the manifest read again when it is next needed."""
        vars(self).pop("manifest", None)

    def exists(self) -> bool:
        """Whether a store is here, looking afresh. False for an empty place; anything else is refused."""
        manifest = read_manifest(self.objects)
        self.manifest = manifest or Manifest()
        if manifest is None:
            # A run that was killed in its first moments leaves only these.
            strangers = [
                name
                for name in self.objects.names()
                if name not in (BOOKKEEPING, *_DESKTOP_FILES)
                and not (name.startswith("zarr.json.") and name.endswith(".partial"))
            ]
            if strangers:
                raise not_a_store(self.url)
        return manifest is not None

    def require(self) -> None:
        """Refuse a place that holds no store."""
        if not self.exists():
            raise StoreError(f"{self.url}: there is no velproj store here. `velproj run CONFIG` writes one.")

    def publish(self, manifest: Manifest) -> None:
        """Make a new layout or new settings visible, in one write."""
        publish(self.objects, manifest)
        self.manifest = manifest

    def as_if_published(self, manifest: Manifest) -> "Store":
        """The same objects under a layout that readers do not see yet."""
        store = Store(self.url, self.storage_options)
        store.objects, store.manifest = self.objects, manifest
        return store

    def has(self, group: str, name: str | None = None) -> bool:
        """Whether the store has this group, or this array in it."""
        return f"{group}/{name}" in self.manifest.nodes if name else bool(self.manifest.arrays(group))

    def warn_if_incomplete(self, *groups: str) -> None:
        """Tell a reader of each group that is not whole."""
        for group in groups:
            if why := self.manifest.incomplete(group):
                warnings.warn(f"{self}: /{group} is incomplete: {why}.", VelprojWarning, stacklevel=3)

    def open(self, group: str, use_dask: bool = True) -> xr.Dataset:
        """A group as a lazy dataset, just as a user would open it."""
        self.warn_if_incomplete(group)
        return xr.open_zarr(self.objects.zarr_store(), group=group, chunks={} if use_dask else None)

    def open_tree(self, use_dask: bool = True) -> xr.DataTree:
        """Every group, lazily."""
        self.warn_if_incomplete(*self.manifest.groups())
        source: Any = self.objects.zarr_store()
        return xr.open_datatree(source, engine="zarr", chunks={} if use_dask else None)

    def read(self, group: str, names: Iterable[str] | None = None, **region: slice) -> xr.Dataset:
        """Variables with their coordinates, in memory. The region slices dimensions by position."""
        nodes = self.manifest.arrays(group)
        wanted = list(nodes if names is None else names)
        if missing := [name for name in wanted if name not in nodes] or ([] if nodes else ["data"]):
            raise StoreError(
                f"{self.url}: /{group} has no {', '.join(missing)}. Run the stage that writes it first."
            )
        dims = {name: tuple(node.get("dimension_names", ())) for name, node in nodes.items()}
        spanned = {dim for name in wanted for dim in dims[name]}
        coords = sorted(name for name in self.manifest.coordinates(group) if spanned.issuperset(dims[name]))
        fetched = list(dict.fromkeys([*wanted, *coords]))
        requests = {
            f"{group}/{name}": (nodes[name], [region.get(dim, slice(None)) for dim in dims[name]])
            for name in fetched
        }
        values = read_regions(self.objects, requests)
        variables = {name: decode(values[f"{group}/{name}"], nodes[name]) for name in fetched}
        return xr.Dataset(
            {name: variable for name, variable in variables.items() if name not in coords},
            {name: variables[name] for name in coords},
            self.manifest.nodes[group]["attributes"],
        )

    def read_array(self, group: str, name: str, **region: slice) -> np.ndarray:
        """One array's stored values alone, which is quicker than `read`."""
        path = f"{group}/{name}"
        node = self.manifest.nodes[path]
        wanted = [region.get(dim, slice(None)) for dim in node.get("dimension_names", ())]
        return read_regions(self.objects, {path: (node, wanted)})[path]

    def write(self, group: str, ds: xr.Dataset, **starts: int) -> None:
        """Write the data variables that have every dimension in `starts`, from those positions on.

        The region must cover whole chunks or shards, or reach the end of the array: each has one writer.
        """
        self.write_arrays(
            group,
            {
                str(name): ds.variables[name]
                for name in ds.data_vars
                if set(starts) <= set(ds.variables[name].dims)
            },
            starts,
        )

    def write_arrays(
        self, group: str, variables: Mapping[str, xr.Variable], starts: Mapping[str, int]
    ) -> None:
        """Write variables, coordinates too, from the given positions on."""
        writes = {}
        for name, variable in variables.items():
            node = self.manifest.nodes[f"{group}/{name}"]
            dims = node.get("dimension_names", ())
            values = encode(
                np.asarray((variable if variable.dims == tuple(dims) else variable.transpose(*dims)).values)
            )
            writes[f"{group}/{name}"] = (node, [starts.get(dim, 0) for dim in dims], values)
        write_regions(self.objects, writes)

    def object_sizes(self, group: str, name: str) -> dict[str, int]:
        """How much of each dimension one object of an array holds: a shard, or else a chunk."""
        path = f"{group}/{name}"
        node = self.manifest.nodes[path]
        return dict(zip(node["dimension_names"], ArrayCodec(self.url, path, node).unit, strict=True))

    def chunk_sizes(self, group: str, name: str) -> dict[str, int]:
        """How much of each dimension one chunk of an array holds."""
        path = f"{group}/{name}"
        node = self.manifest.nodes[path]
        return dict(zip(node["dimension_names"], ArrayCodec(self.url, path, node).chunk, strict=True))


def locate_store(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Store:
    """The store at a URL, or the one that a `.toml` config names, with that config's storage options."""
    if not os.fspath(url).endswith(".toml"):
        return Store(url, storage_options)
    if (output := read_section(url, "output", OutputSettings)) is None:
        raise ConfigError(f"{url}: has no [output] section, so it names no store.")
    return Store(output.url, storage_options or output.storage_options)
