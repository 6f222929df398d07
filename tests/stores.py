"""Ways to look at a whole store, for tests that compare runs."""

import collections
import re
import warnings
from pathlib import Path

import fsspec
import xarray as xr

from velproj.store.store import Store


def open_tree(url, storage_options=None):
    """Open a store as a user without velproj would, failing on any warning."""
    options = {"storage_options": storage_options} if storage_options else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ResourceWarning)
        return xr.open_datatree(str(url), engine="zarr", **options)


def assert_same_store(first, second, storage_options=None):
    """Two stores hold the same arrays with exactly the same values."""
    stores = [Store(url, storage_options if "://" in str(url) else None) for url in (first, second)]
    chunks = [_chunks(store) for store in stores]
    assert chunks[0] and stores[0].manifest.groups() == stores[1].manifest.groups()
    for group in stores[0].manifest.groups():
        nodes = [store.manifest.arrays(group) for store in stores]
        assert sorted(nodes[0]) == sorted(nodes[1])
        # Decoding thousands of small chunks is slow, and equal bytes under equal metadata need none.
        names = [
            name
            for name in nodes[0]
            if nodes[0][name] != nodes[1][name]
            or chunks[0][f"{group}/{name}"] != chunks[1][f"{group}/{name}"]
        ]
        if names:
            xr.testing.assert_equal(*(store.read(group, names) for store in stores))


def _chunks(store):
    """The stored bytes of each array's chunks."""
    filesystem, root = fsspec.url_to_fs(store.url, use_listings_cache=False, **store.storage_options)
    chunks = collections.defaultdict(dict)
    paths = [
        path for path in filesystem.find(root) if "/_velproj/" not in path and "." not in Path(path).name
    ]
    for path, content in filesystem.cat(paths).items():
        array, key = re.fullmatch(r"/(.*)/(c[/\d]*)", path.removeprefix(root)).groups()
        chunks[array][key] = content
    return chunks


def snapshot(folder):
    """Each file below a folder, with when it was written and its size."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): (path.stat().st_mtime_ns, path.stat().st_size) for path in files}


def rewritten(before, after):
    """The files of the second snapshot that are new or changed."""
    return {name for name in after if before.get(name) != after[name]}
