"""Reading and writing regions of a store's arrays. This is what a block gets on its worker."""

import asyncio
import json
import os
from collections.abc import Awaitable, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.metadata import ArrayV3Metadata
from zarr.core.sync import sync
from zarr.storage import StorePath

from velproj.config.root import load_config
from velproj.errors import ConfigError, StoreError, redact
from velproj.store.arrays import decode, encode
from velproj.store.manifest import BOOKKEEPING, Manifest, not_a_store, publish, read_manifest
from velproj.store.objects import Objects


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

    def exists(self) -> bool:
        """Whether a store is here, looking afresh. False for an empty place; anything else is refused."""
        manifest = read_manifest(self.objects)
        self.manifest = manifest or Manifest()
        if manifest is None:
            # A run that was killed in its first moments leaves only these.
            strangers = [
                name
                for name in self.objects.names()
                if name != BOOKKEEPING and not (name.startswith("zarr.json.") and name.endswith(".partial"))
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

    def has(self, group: str, name: str | None = None) -> bool:
        """Whether the store has this group, or this array in it."""
        return f"{group}/{name}" in self.manifest.nodes if name else bool(self.manifest.arrays(group))

    def open(self, group: str, use_dask: bool = True) -> xr.Dataset:
        """A group as a lazy dataset, just as a user would open it."""
        return xr.open_zarr(self.objects.zarr_store(), group=group, chunks={} if use_dask else None)

    def open_tree(self, use_dask: bool = True) -> xr.DataTree:
        """Every group, lazily."""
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
        values = _together(
            self._array(f"{group}/{name}").getitem(tuple(region.get(dim, slice(None)) for dim in dims[name]))
            for name in fetched
        )
        variables = {
            name: decode(np.asarray(value), nodes[name]) for name, value in zip(fetched, values, strict=True)
        }
        return xr.Dataset(
            {name: variable for name, variable in variables.items() if name not in coords},
            {name: variables[name] for name in coords},
            self.manifest.nodes[group]["attributes"],
        )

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
        writes = []
        for name, variable in variables.items():
            array = self._array(f"{group}/{name}")
            dims = self.manifest.nodes[f"{group}/{name}"].get("dimension_names", ())
            values = encode(np.asarray(variable.transpose(*dims).values))
            region = tuple(
                slice(starts.get(dim, 0), starts.get(dim, 0) + size)
                for dim, size in zip(dims, values.shape, strict=True)
            )
            for dim, span, unit, size in zip(
                dims, region, array.shards or array.chunks, array.shape, strict=True
            ):
                if span.start % unit or span.stop > size or (span.stop % unit and span.stop != size):
                    raise ValueError(
                        f"/{group}/{name}: {dim} {span} does not cover whole chunks of {unit} in {size}"
                    )
            writes.append((array, region, values))
        _together(array.setitem(region, values) for array, region, values in writes)

    @cached_property
    def _root(self) -> StorePath:
        return StorePath(self.objects.zarr_store())

    def _array(self, path: str) -> Any:
        layout = json.dumps(self.manifest.nodes[path] | {"attributes": {}})
        return zarr.AsyncArray(_parse_metadata(layout), self._root / path)


@lru_cache(maxsize=256)  # parsing costs as much as a small write, and most arrays of a group are alike
def _parse_metadata(layout: str) -> Any:
    return ArrayV3Metadata.from_dict(json.loads(layout))


def locate_store(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Store:
    """The store at a URL, or the one that a `.toml` config names, with that config's storage options."""
    if not os.fspath(url).endswith(".toml"):
        return Store(url, storage_options)
    if (output := load_config(url).output) is None:
        raise ConfigError(f"{url}: has no [output] section, so it names no store.")
    return Store(output.url, storage_options or output.storage_options)


def _together(operations: Iterable[Awaitable[Any]]) -> list[Any]:
    """Run Zarr operations at once, so that a bucket's latency is paid once and not for every variable."""
    pending = list(operations)

    async def gather() -> list[Any]:
        # Let all end before raising: a write still under way must not outlive its failed block.
        return await asyncio.gather(*pending, return_exceptions=True)

    results = sync(gather())
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results
