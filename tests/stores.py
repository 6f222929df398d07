"""Ways to look at a whole store, for tests that compare runs."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr


def open_tree(url, storage_options=None):
    """Open a store as a user without velproj would, failing on any warning."""
    options = {"storage_options": storage_options} if storage_options else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ResourceWarning)
        return xr.open_datatree(str(url), engine="zarr", **options)


def assert_same_store(first, second, storage_options=None):
    """Two stores hold the same groups with exactly the same values."""
    trees = [open_tree(url, storage_options if "://" in str(url) else None) for url in (first, second)]
    assert sorted(trees[0].groups) == sorted(trees[1].groups)
    for group in trees[0].groups:
        xr.testing.assert_equal(trees[0][group].to_dataset(), trees[1][group].to_dataset())
    assert any(np.isfinite(item).any() for node in trees[0].leaves for item in node.data_vars.values())


def snapshot(folder):
    """Each file below a folder, with when it was written and its size."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): (path.stat().st_mtime_ns, path.stat().st_size) for path in files}


def rewritten(before, after):
    """The files of the second snapshot that are new or changed."""
    return {name for name in after if before.get(name) != after[name]}
