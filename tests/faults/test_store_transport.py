"""The output store on failing disks and servers, and on one that cannot count a range from the end."""

import errno
import os
import pickle
import subprocess
import sys
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

from tests.faults.web import before_s3, serving
from velproj.core.errors import StoreError, naming_io_faults
from velproj.store.objects import Objects

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
KEYS = [f"a/{number}" for number in range(3)]
NOTHING_DELETED = (
    200,
    b"<DeleteResult><Error><Key>a/0</Key><Code>InternalError</Code></Error></DeleteResult>",
)


@pytest.fixture
def bucket(s3):
    name = f"transport/{uuid.uuid4().hex[:8]}"
    fsspec.filesystem("s3", **s3).makedirs("transport", exist_ok=True)
    with before_s3(s3) as (front, options):
        objects = Objects(f"s3://{name}/out", options)
        objects.put_many((key, b"12345") for key in [*KEYS, "kept"])
        yield objects, front


@pytest.mark.parametrize(
    "delete",
    [lambda objects: objects.delete_many([*KEYS, "a/absent"]), lambda objects: objects.delete_folder("a")],
)
def test_keys_that_a_bulk_delete_failed_on_are_deleted_or_reported(bucket, delete):
    objects, front = bucket
    front.fail(r"POST .*\?delete", NOTHING_DELETED)
    for status, message in [(403, "credentials"), (204, "still there")]:
        front.fail("DELETE ", status)
        with pytest.raises(StoreError, match=message):
            delete(objects)
        front.faults.pop()
    front.fail("DELETE ", 500, 2)
    delete(objects)
    assert objects.keys("") == {"kept"}


def test_passing_faults_are_tried_again_for_the_failed_objects_alone(bucket):
    objects, front = bucket
    front.requests.clear()
    for pattern in ("PUT .*a/1", "GET .*a/1", "list-type"):
        front.fail(pattern, 500, 2)
    objects.put_many((key, b"new") for key in KEYS)
    assert objects.get_ranges([(key, -2, None) for key in [*KEYS, "absent"]]) == [b"ew"] * 3 + [None]
    assert objects.names("a") == ["0", "1", "2"]
    assert front.count("a/0") == 2
    front.fail("", 500)
    with pytest.raises(StoreError, match=r"HTTP 500.*try again later"):
        objects.get("kept")


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(StoreError, match="free some space") as in_store:
        Objects(str(tmp_path), {}).put("a", b"1")
    with pytest.raises(StoreError, match="free some space") as elsewhere, naming_io_faults("stopped"):
        full()
    assert "credentials" not in f"{in_store.value} {elsewhere.value}"


def test_a_stray_file_lists_as_nothing(tmp_path, bucket):
    for objects in (Objects(str(tmp_path), {}), bucket[0]):
        objects.put("records/.DS_Store", b"1")
        for folder in ("records/.DS_Store", "records/.DS_Store/blocks"):
            assert (objects.names(folder), objects.keys(folder), objects.get_json_folder(folder)) == (
                [],
                set(),
                {},
            )
        objects.delete_many(["records/.DS_Store/a", "records/.DS_Store/b"])


def test_a_fault_of_s3_prints_nothing_else(bucket):
    objects, front = bucket
    front.fail("zarr.json", 403)
    script = f"""
import zarr
from velproj.store.objects import Objects
try:
    zarr.open_group(Objects({objects.url!r}, {{"endpoint_url": {front.url!r}}}).zarr_store(), mode="r")
except Exception as error:
    print(type(error).__name__)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("StoreError\n", "")


class WithoutSuffixRanges(MemoryFileSystem):
    """As adlfs."""

    protocol = "nosuffix"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("nosuffix://"))

    def cat_file(self, path, start=None, end=None, **options):
        if (start or 0) < 0:
            raise ValueError("The range specified is invalid")
        return super().cat_file(path, start, end, **options)


@pytest.mark.parametrize("place", ["no suffix ranges", "served", "ignored", "refused"])
def test_part_of_a_shard_is_read_whatever_ranges_the_place_serves(tmp_path, place):
    ds = xr.Dataset({"a": (("x", "y"), np.arange(64.0).reshape(8, 8))})
    ds.to_zarr(tmp_path, encoding={"a": {"shards": (8, 8), "chunks": (2, 2)}})
    with serving(tmp_path) as web:
        web.ranges, objects = place, Objects(web.url, {})
        if place == "no suffix ranges":
            fsspec.register_implementation("nosuffix", WithoutSuffixRanges)
            objects = Objects("nosuffix://out", {})
            paths = [path for path in tmp_path.rglob("*") if path.is_file()]
            objects.put_many((str(path.relative_to(tmp_path)), path.read_bytes()) for path in paths)
        shard = (tmp_path / "a/c/0/0").read_bytes()
        ranges = [("a/c/0/0", -9, None), ("a/c/0/0", 3, 7), ("a/c/0/0", 3, None), ("a/c/0/1", -9, None)]
        assert objects.get_ranges(ranges) == [shard[-9:], shard[3:7], shard[3:], None]
        view = pickle.loads(pickle.dumps(objects.zarr_store()))
        assert xr.open_zarr(view, chunks=None)["a"][5, 2] == 42
