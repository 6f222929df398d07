"""velproj's own reads and writes of shards, against Zarr's."""

import collections
import gc
import json
import weakref

import numpy as np
import pytest
import s3fs
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from velproj import StoreError
from velproj.store.arrays import array_nodes, encode, placeholder
from velproj.store.objects import Objects
from velproj.store.regions import read_regions, write_regions
from velproj.store.store import Store

DIMS = ("time", "y", "x")


def create(objects, shape, dtype, chunks, shards):
    dims = DIMS[: len(shape)]
    template = xr.Dataset({"a": placeholder(dict(zip(dims, shape, strict=True)), dims, dtype)})
    node = array_nodes(template, dict(zip(dims, chunks, strict=True)), shards)["a"]
    objects.put("a/zarr.json", json.dumps(node).encode())
    return node


def sample(shape, dtype, seed):
    """Values with runs of the fill value, so that some chunks hold nothing else."""
    rng = np.random.default_rng(seed)
    values = np.array(rng.normal(0, 50, shape))
    gaps = np.broadcast_to(rng.random(shape[-1:]) < rng.random(), shape)
    return encode(np.where(gaps, np.nan if dtype.startswith("f") else 0, values).astype(dtype))


@st.composite
def layouts(draw):
    shape = tuple(draw(st.lists(st.integers(1, 9), max_size=3)))
    chunks = [draw(st.integers(1, 5)) for _ in shape]
    shards = draw(st.none() | st.fixed_dictionaries({"time": st.integers(1, 6)}))
    bounds = st.none() | st.integers(-3, 11)
    region = [slice(draw(bounds), draw(bounds), draw(st.sampled_from([None, 2]))) for _ in shape]
    return shape, draw(st.sampled_from(["f4", "f8", "i1", "i4", "i8", "U9"])), chunks, shards, region


@settings(max_examples=100)
@given(layouts(), st.integers(0, 1000))
def test_zarr_and_velproj_read_what_the_other_wrote(tmp_path_factory, layout, seed):
    shape, dtype, chunks, shards, region = layout
    objects = Objects(str(tmp_path_factory.mktemp("array")), {})
    node = create(objects, shape, dtype, chunks, shards)
    array = zarr.open_array(f"{objects.url}/a")

    array[...] = theirs = sample(shape, dtype, seed)
    np.testing.assert_array_equal(read_regions(objects, {"a": (node, region)})["a"], theirs[(*region, ...)])

    ours = sample(shape, dtype, seed + 1)
    write_regions(objects, {"a": (node, [0] * len(shape), ours)})
    np.testing.assert_array_equal(array[...], ours)
    np.testing.assert_array_equal(read_regions(objects, {"a": (node, region)})["a"], ours[(*region, ...)])


@pytest.mark.parametrize("shards", [None, {"time": 4}])
@pytest.mark.parametrize("columns", [slice(None), slice(0, 2)])
def test_an_object_that_was_cut_short_is_named(tmp_path, shards, columns):
    objects = Objects(str(tmp_path), {})
    node = create(objects, (4, 8), "f4", (4, 2), shards)
    write_regions(objects, {"a": (node, [0, 0], np.arange(32, dtype="f4").reshape(4, 8))})
    objects.put("a/c/0/0", objects.get("a/c/0/0")[:-9])
    with pytest.raises(StoreError, match="a/c/0/0 is damaged"):
        read_regions(objects, {"a": (node, [slice(None), columns])})


def test_an_array_that_was_compressed_anew_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a", data=np.arange(4.0))
    objects = Objects(str(tmp_path), {})
    with pytest.raises(StoreError, match="/a was compressed anew"):
        read_regions(objects, {"a": (objects.get_json("a/zarr.json"), [slice(None)])})


@pytest.mark.parametrize("sizes", [Store.chunk_sizes, Store.object_sizes])
def test_planning_refuses_such_an_array_too(tmp_path, sizes):
    zarr.create_array(tmp_path / "g/a", data=np.arange(4.0), dimension_names=["time"])
    store = Store(tmp_path)
    store.manifest.nodes["g/a"] = store.objects.get_json("g/a/zarr.json")
    with pytest.raises(StoreError, match="/g/a was compressed anew"):
        sizes(store, "g", "a")


def test_a_shard_takes_one_request_and_a_part_of_one_takes_two(s3, monkeypatch):
    s3fs.S3FileSystem(**s3).mkdir("shards")
    objects = Objects("s3://shards/store", s3)
    node = create(objects, (6, 20, 20), "f4", (3, 4, 4), {"time": 3})
    values = np.random.default_rng(0).normal(size=(6, 20, 20)).astype("f4")
    requests, call = collections.Counter(), s3fs.S3FileSystem._call_s3

    async def counted(self, method, *args, **kwargs):
        requests[method] += 1
        return await call(self, method, *args, **kwargs)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", counted)
    write_regions(objects, {"a": (node, [0, 0, 0], values)})
    assert requests == {"put_object": 2}
    for rows, expected in ((slice(None), 2), (slice(4, 12), 4)):
        requests.clear()
        found = read_regions(objects, {"a": (node, [slice(None), rows, slice(None)])})["a"]
        np.testing.assert_array_equal(found, values[:, rows])
        assert requests == {"get_object": expected}


def test_reading_absent_objects_keeps_no_array_alive(tmp_path):
    objects = Objects(str(tmp_path), {})
    node = create(objects, (4, 6), "float32", (2, 2), {"time": 2})
    gc.disable()
    try:
        values = weakref.ref(read_regions(objects, {"a": (node, [slice(None)] * 2)})["a"].base)
        assert values() is None
    finally:
        gc.enable()
