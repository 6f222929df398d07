"""Ways to look at a whole store, for tests that compare runs."""

import collections
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from velproj.store.chunk_keys import chunk_key
from velproj.store.store import Store


def open_tree(url, storage_options=None):
    """Open a store as a user without velproj would, failing on any warning."""
    options = {"storage_options": storage_options} if storage_options else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ResourceWarning)
        return xr.open_datatree(str(url), engine="zarr", **options)


def assert_same_store(first, second, storage_options=None):
    """Two stores hold the same arrays with exactly the same values, and no group is marked incomplete."""
    stores = [Store(url, storage_options if "://" in str(url) else None) for url in (first, second)]
    groups = stores[0].manifest.groups()
    assert groups and groups == stores[1].manifest.groups()
    for group in groups:
        nodes = [store.manifest.arrays(group) for store in stores]
        assert sorted(nodes[0]) == sorted(nodes[1])
        assert [store.manifest.incomplete(group) for store in stores] == [None, None]
        chunks = [_chunks(store, group) for store in stores]
        # Decoding thousands of small chunks is slow, and equal bytes under equal metadata need none.
        free = {"chunk_key_encoding": None}
        names = [
            name
            for name in nodes[0]
            if nodes[0][name] | free != nodes[1][name] | free or chunks[0][name] != chunks[1][name]
        ]
        if names:
            xr.testing.assert_equal(*(store.read(group, names) for store in stores))


def _chunks(store, group):
    """The stored bytes of each array's chunks, by their position."""
    present, wanted = store.objects.keys(group), []
    for name, node in store.manifest.arrays(group).items():
        unit = node["chunk_grid"]["configuration"]["chunk_shape"]
        for cell in np.ndindex(*(-(-size // step) for size, step in zip(node["shape"], unit, strict=True))):
            if (key := f"{group}/{name}/{chunk_key(node, cell)}") in present:
                wanted.append((name, cell, key))
    chunks = collections.defaultdict(dict)
    contents = store.objects.get_ranges([(key, None, None) for _, _, key in wanted])
    for (name, cell, _), content in zip(wanted, contents, strict=True):
        chunks[name][cell] = content
    return chunks


def snapshot(folder):
    """Each file below a folder, with when it was written and its size."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): (path.stat().st_mtime_ns, path.stat().st_size) for path in files}


def rewritten(before, after):
    """The files of the second snapshot that are new or changed."""
    return {name for name in after if before.get(name) != after[name]}
