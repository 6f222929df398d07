"""A run may stop at any write. Readers are never misled meanwhile, and the next run mends the store."""

import contextlib
import errno
import itertools
import os
import random
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import s3fs

import velproj
from tests.engine.toys import FIRST, Corrected, Scaled, Toy, ToySettings
from tests.stores import snapshot
from velproj.engine.cluster import connect


def fill_disk_after(patch, writes):
    """Every write ends in a rename; after so many of them, the disk is full. Returns the refused paths."""
    replace, left, refused = os.replace, iter(range(writes)), []

    def failing(source, target):
        if ".zarr" in str(target) and next(left, None) is None:
            refused.append(target)
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    patch.setattr(os, "replace", failing)
    return refused


def factor_of(ds):
    """What the values are as a multiple of their own day's number."""
    day = (ds["time"].values - FIRST) // np.timedelta64(1, "D") + 1
    return set(np.nan_to_num(ds["x"].values / day).tolist())


@pytest.mark.parametrize(
    ("days", "stage", "factor", "total", "stride"),
    [
        pytest.param([3], Scaled(ToySettings()), 2, 72, 4, id="a later day"),
        pytest.param([0], Scaled(ToySettings()), 2, 48, 3, id="an earlier day"),
        pytest.param([], Corrected(ToySettings()), 3, 60, 1, id="a new version"),
        pytest.param([], Scaled(ToySettings(gain=5)), 10, 200, 4, id="a rebuild"),
    ],
)
def test_a_disk_that_fills_at_any_write(toy, monkeypatch, days, stage, factor, total, stride):
    toy.add(1, 2).run()
    begun = shutil.copytree(toy.store, toy.folder / "begun")
    toy.add(*days)
    for writes in itertools.count(0, stride):
        shutil.rmtree(toy.store)
        shutil.copytree(begun, toy.store)
        opened_before = toy.open("scaled")
        with monkeypatch.context() as patch:
            refused = fill_disk_after(patch, writes)
            try:
                assert bool(toy.run(stage, rebuild=True).failed) == bool(refused)
            except velproj.StoreError as error:
                assert "No space left" in str(error) and "credentials" not in str(error)
        marks, found = toy.marks(), factor_of(toy.open("scaled"))
        assert factor_of(opened_before) == {2}
        assert found in ({2}, {factor}) or ("scaled" in marks and found - {0} in ({factor}, set()))
        assert "summed" in marks or toy.open("summed").x in (40, total)

        assert not toy.run(stage, rebuild=True).failed
        assert factor_of(toy.open("scaled")) == {factor} and toy.open("summed").x == total and not toy.marks()
        if not refused:
            break
    assert writes > 20


def test_a_rebuild_that_stopped_can_be_taken_back(toy, monkeypatch):
    toy.add(1, 2).run()
    for writes in range(1, 8):
        with monkeypatch.context() as patch, contextlib.suppress(velproj.StoreError):
            fill_disk_after(patch, writes)
            toy.run(Scaled(ToySettings(gain=5)), rebuild=True)
        assert not toy.run(rebuild=True).failed
        assert toy.daily() == [4, 6] and toy.open("summed").x == 40 and not toy.marks()


def test_a_failed_block_marks_its_group_and_all_that_builds_on_it(toy, monkeypatch):
    toy.add(0, 1)
    with monkeypatch.context() as patch:
        compute = Scaled.compute
        patch.setattr(
            Scaled, "compute", lambda self, steps, store: 1 / steps.start and compute(self, steps, store)
        )
        patch.setattr(Scaled.compute, "__name__", "compute")
        assert toy.run().failed == 1
    assert toy.marks() == {
        "scaled": "1 of its 2 blocks are missing or failed",
        "summed": "it was computed while /scaled was incomplete",
    }
    with pytest.warns(velproj.VelprojWarning, match="/summed is incomplete"):
        velproj.open_store(toy.store, "summed")
    assert "/summed is incomplete" in toy.run(only="sum").warnings[0]
    assert not toy.run().warnings and not toy.marks() and toy.open("summed").x == 24


def test_a_gap_between_two_periods_is_said(toy):
    toy.add(0, 1, 2).run(end="2021-01-02")
    assert not toy.marks()
    assert "/raw is incomplete: 1 of its 3" in toy.run(start="2021-01-03").warnings[0]
    assert list(toy.marks()) == ["raw", "scaled", "summed"]
    toy.run(start="2021-01-02", end="2021-01-03")
    assert not toy.marks() and toy.daily() == [2, 4, 6]


def test_errors_from_s3_are_retried_or_left_for_the_next_run(toy, s3, monkeypatch):
    s3fs.S3FileSystem(**s3).mkdir("flaky")
    toy.add(*range(4)).output = {"url": "s3://flaky/out.zarr", "storage_options": s3}
    call, rng, refused = s3fs.S3FileSystem._call_s3, random.Random(0), []

    async def flaky(self, method, *args, **kwargs):
        if method == "put_object" and "/c/" in kwargs["Key"] and rng.random() < 0.3:
            refused.append(kwargs["Key"])
            raise OSError(errno.EIO, "We encountered an internal error. Please try again.")
        return await call(self, method, *args, **kwargs)

    with monkeypatch.context() as patch, contextlib.suppress(velproj.StoreError):
        patch.setattr(s3fs.S3FileSystem, "_call_s3", flaky)
        toy.run()
    assert refused
    assert not toy.run().failed and toy.daily() == [2, 4, 6, 8] and toy.open("summed").x == 80


def test_a_reader_can_open_the_store_at_any_moment_of_an_update(toy):
    toy.add(1).run()
    stop, lengths = threading.Event(), set()

    def read():
        while not stop.is_set():
            ds = toy.open("scaled").load()
            assert factor_of(ds) == {2} or (factor_of(ds) <= {0, 2} and "velproj_incomplete" in ds.attrs)
            lengths.add(ds.x.size)

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            for day, length in ((2, 4), (0, 8), (0, 12)):
                while length not in lengths and not reading.done():
                    time.sleep(0.005)
                toy.add(day).run()
        finally:
            stop.set()
        reading.result()
    assert lengths == {4, 8, 12}


def test_a_second_writer_is_refused(toy):
    toy.add(0).run()
    with toy.session():
        before = snapshot(toy.store)
        with pytest.raises(velproj.StoreError, match="another run is writing"):
            toy.run()
        assert snapshot(toy.store) == before


class Fatal(Scaled):
    """Kills the first worker that gets the second day."""

    def compute(self, steps, store):
        with contextlib.suppress(FileExistsError):
            if steps.start:
                os.mkdir(f"{store.url}.killed")
                os.kill(os.getpid(), signal.SIGKILL)
        super().compute(steps, store)


def test_a_killed_worker_does_not_stop_the_run(tmp_path):
    with connect(workers=2) as client:
        toy = Toy(tmp_path, client).add(0, 1, 2)
        assert not toy.run(Fatal(ToySettings())).failed
    assert (tmp_path / "out.zarr.killed").exists() and toy.daily() == [2, 4, 6] and not toy.marks()
