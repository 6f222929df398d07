import contextlib
import errno
import importlib
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import s3fs
import xarray as xr
from distributed import Client

import velproj
from tests.stores import assert_same_store, open_tree, snapshot
from velproj.cli import main
from velproj.engine.cluster import connect
from velproj.engine.status import store_status
from velproj.jobs.run import open_session
from velproj.store.store import Store


@pytest.fixture
def clean(archive, client):
    velproj.run(archive.add(4).config("clean"), client=client)
    return archive.store("clean")


@pytest.fixture
def in_process():
    """A cluster whose worker shares this process, so that a patch reaches it."""
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, set_as_default=False, **options
    ) as client:
        yield client


def wait_for_block(store, group, alive):
    folder = store / "_velproj" / "groups" / group / "blocks"
    while not list(folder.glob("*.json")):
        assert alive(), "the run ended too soon"
        time.sleep(0.005)


def test_a_killed_worker_does_not_stop_the_run(archive, clean):
    with connect(workers=2) as client, ThreadPoolExecutor(1) as pool:
        victim = next(iter(client.run(os.getpid).values()))
        running = pool.submit(velproj.run, archive.config(radar={"block_hours": 6}), client=client)
        wait_for_block(archive.store(), "projection", lambda: not running.done())
        os.kill(victim, signal.SIGKILL)
        assert running.result().failed == 0
    assert_same_store(archive.store(), clean)


def test_running_again_finishes_the_job_of_a_killed_driver(archive, client, clean):
    config = archive.config(radar={"block_hours": 6})
    command = [sys.executable, "-m", "velproj", "run", str(config), "--workers", "1"]
    with subprocess.Popen(command, start_new_session=True) as driver:
        try:
            wait_for_block(archive.store(), "projection", lambda: driver.poll() is None)
        finally:
            os.killpg(driver.pid, signal.SIGKILL)
    assert open_tree(archive.store())["radar"].u.count() > 0
    summary = velproj.run(config, client=client)
    assert summary.skipped > 0 and summary.done > 0 and summary.failed == 0
    assert_same_store(archive.store(), clean)


class UnknownToWorkers:
    __call__ = print

    def __reduce__(self):
        return importlib.import_module, ("velproj.of_a_later_release",)


def test_a_block_that_the_workers_cannot_unpickle_fails_and_does_not_stall_the_run(
    archive, client, monkeypatch
):
    monkeypatch.setattr("velproj.stages.radar._ingest", UnknownToWorkers())
    summary = velproj.run(archive.add(1).config(), client=client, only="ingest")
    assert summary.failed == 1 and "velproj.of_a_later_release" in summary.steps[0].errors[0]


def fill_disk_after(monkeypatch, writes):
    """Every write ends in a rename; after so many of them, the disk is full."""
    replace, left = os.replace, iter(range(writes))

    def failing(source, target):
        if ".zarr" in str(target) and next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    monkeypatch.setattr("velproj.engine.worker._PAUSE_SECONDS", 0)


@pytest.mark.parametrize("writes", [3, 27, 45, 100])
def test_a_disk_that_fills_during_an_update_leaves_a_store_that_opens_and_mends(
    archive, client, in_process, monkeypatch, writes
):
    velproj.run(archive.add([1, 2]).config(), client=client)
    # An earlier day moves the axis, the hardest change; a later one extends it.
    config = archive.add([0 if writes % 2 else 3]).config()
    with monkeypatch.context() as patch:
        fill_disk_after(patch, writes)
        try:
            assert velproj.run(config, client=in_process).failed > 0
        except velproj.StoreError as error:
            assert "No space left" in str(error) or "behind its inputs" in str(error)
    open_tree(archive.store())["projection"].load()
    assert velproj.run(config, client=client).failed == 0
    velproj.run(archive.config("clean"), client=client)
    assert_same_store(archive.store(), archive.store("clean"))


def test_errors_from_s3_are_retried_or_left_for_the_next_run(archive, clean, s3, in_process, monkeypatch):
    s3fs.S3FileSystem(**s3).mkdir("flaky")
    config = archive.config(output={"url": "s3://flaky/out.zarr", "storage_options": s3})
    call, rng, refused = s3fs.S3FileSystem._call_s3, random.Random(0), []

    async def flaky(self, method, *args, **kwargs):
        if (
            method == "put_object"
            and "projection/" in kwargs["Key"]
            and "/c/" in kwargs["Key"]
            and rng.random() < 0.03
        ):
            refused.append(kwargs["Key"])
            raise OSError(errno.EIO, "We encountered an internal error. Please try again.")
        return await call(self, method, *args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr("velproj.engine.worker._PAUSE_SECONDS", 0)
        patch.setattr(s3fs.S3FileSystem, "_call_s3", flaky)
        with contextlib.suppress(velproj.StoreError):
            velproj.run(config, client=in_process)
    assert refused
    assert velproj.run(config, client=in_process).failed == 0
    assert_same_store("s3://flaky/out.zarr", clean, s3)


def test_a_reader_can_open_the_store_at_any_moment_of_an_update(archive, client):
    velproj.run(archive.add([1]).config(), client=client)
    stop, lengths = threading.Event(), set()

    def read():
        while not stop.is_set():
            lengths.add(xr.open_zarr(archive.store(), group="projection").eta_residual.load().size)

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            for day in (2, 0):
                velproj.run(archive.add([day]).config(), client=client)
        finally:
            stop.set()
        reading.result()
    assert lengths == {24, 48, 72}


def test_a_second_writer_is_refused(archive, client, clean):
    config = archive.config("clean")
    with open_session(config, client=client):
        before = snapshot(clean)
        with pytest.raises(velproj.StoreError, match="another run is writing"):
            velproj.run(config, client=client)
        assert snapshot(clean) == before


def test_a_failed_block_gives_exit_status_one_and_status_says_why(archive, client, clean, capsys):
    config, scheduler = str(archive.config()), client.scheduler.address
    velproj.run(config, client=client, only="ingest")
    shard = archive.store() / "radar" / "u" / "c" / "3" / "0" / "0"
    content = shard.read_bytes()
    shard.write_bytes(content[:100])
    for command in (["run", config, "--scheduler", scheduler], ["status", str(archive.store())]):
        with pytest.raises(SystemExit, match=r"^1$"):
            main(command)
    assert "/projection failed: 20210104T000000" in capsys.readouterr().out

    shard.write_bytes(content)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["run", config, "--scheduler", scheduler])
    assert not any(group.failed or group.missing for group in store_status(Store(archive.store()), {}))
    assert_same_store(archive.store(), clean)
