"""Clusters that are absent, unfit or lost, and faults that pass."""

import contextlib
import importlib
import logging
import socket
import threading
import time

import pytest
from distributed import Client, LocalCluster
from fsspec.implementations.local import LocalFileSystem

import velproj
from tests.engine.toys import Corrected, Scaled, Toy, ToySettings
from tests.stores import snapshot
from velproj.core.errors import UnreachableInput
from velproj.engine import release
from velproj.engine.cluster import connect, local_size


def threads(workers=1, port=0):
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        processes=False, n_workers=workers, threads_per_worker=1, scheduler_port=port, **options
    )


def reach(toy, cluster):
    address = cluster.scheduler_address
    toy.connect = lambda: connect(address)


def test_workers_on_another_version_are_refused_before_anything_is_written(toy, monkeypatch):
    monkeypatch.setattr(release, "RELEASE", "velproj 0.0.9")
    with pytest.raises(
        velproj.ConfigError, match=r"runs velproj 0\.0\.9, and this run velproj .*restart them"
    ):
        toy.add(0).run()
    assert not toy.store.exists()


@pytest.mark.parametrize(("days", "stage"), [([], Corrected), ([0], Scaled), ([2], Scaled)])
def test_a_run_that_its_workers_cannot_do_discards_nothing(toy, monkeypatch, days, stage):
    toy.add(1).run()
    monkeypatch.setattr(release, "RELEASE", "velproj 0.0.9")
    with pytest.raises(velproj.ConfigError, match=r"0\.0\.9"):
        toy.add(*days).run(stage(ToySettings()))
    assert toy.daily("raw") == [2] and toy.daily() == [4] and not toy.marks()


def test_a_worker_on_another_version_that_joins_later_writes_nothing(toy, monkeypatch):
    with toy.add(0).session() as session:
        session.run_step("toy", "ingest")
        monkeypatch.setattr(release, "RELEASE", "velproj 0.0.9")
        with pytest.raises(velproj.ConfigError, match=r"0\.0\.9"):
            session.run_step("toy", "scale")
    assert toy.open("scaled").x.count() == 0


def test_with_no_workers_a_run_says_so_and_gives_up_or_goes_on(toy, caplog):
    with threads(0) as cluster:
        reach(toy.add(0), cluster)
        toy.limits = {"worker_wait_minutes": 0.003}
        with pytest.raises(velproj.ConfigError, match=r"Gave up.*has no workers.*worker_wait_minutes"):
            toy.run()
        assert "Waiting for a Dask worker" in caplog.text and not toy.store.exists()
        toy.limits = {}
        threading.Timer(0.2, cluster.scale, [1]).start()
        assert not toy.run().failed


def test_workers_that_are_paused_are_named(toy):
    with threads() as cluster:
        reach(toy.add(0), cluster)
        toy.limits = {"worker_wait_minutes": 0.01}
        cluster.workers[0].memory_manager.memory_pause_fraction = 1e-9
        while cluster.scheduler.running:
            time.sleep(0.01)
        with pytest.raises(velproj.ConfigError, match="paused for lack of memory"):
            toy.run()


RELEASED = threading.Event()


class Hanging(Scaled):
    def compute(self, steps, store):
        RELEASED.wait(30)


def test_a_block_that_never_ends_does_not_hold_the_run_for_ever(toy):
    toy.add(0).run(only="ingest")
    toy.limits = {"block_wait_minutes": 0.01}
    with pytest.raises(velproj.ConfigError, match=r"/scaled: no block has ended.*block_wait_minutes"):
        toy.run(Hanging(ToySettings()))
    RELEASED.set()


def test_a_dead_scheduler_leaves_no_store_and_spoils_none(toy, monkeypatch):
    monkeypatch.setattr("velproj.engine.cluster._CONNECT_SECONDS", 0.1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        alive, toy.connect = toy.connect, lambda: connect(f"tcp://127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(velproj.ConfigError, match="No Dask scheduler answers"):
            toy.add(0).run()
        assert not toy.store.exists()
        dead, toy.connect = toy.connect, alive
        toy.run()
        before, toy.connect = snapshot(toy.store), dead
        with pytest.raises(velproj.ConfigError, match="No Dask scheduler answers"):
            toy.run(Scaled(ToySettings(gain=2)), rebuild=True)
    assert snapshot(toy.store) == before


def test_a_step_is_tried_again_after_the_scheduler_has_restarted(toy):
    with contextlib.ExitStack() as scope:
        first = scope.enter_context(threads())
        port = first.scheduler.port
        reach(toy.add(0, 1), first)
        session = scope.enter_context(toy.session())
        session.run_step("toy", "ingest")
        first.close()
        with threads(port=port):
            assert not any(session.run_step("toy", stage).failed for stage in ("scale", "sum"))
            session.dispatcher.close()
    assert toy.daily() == [2, 4]


def test_a_closed_client_is_named(tmp_path):
    with threads() as cluster, Client(cluster, set_as_default=False) as client:
        pass
    with pytest.raises(velproj.ConfigError, match="client is closed"):
        Toy(tmp_path, client).add(0).run()


class UnknownToWorkers(Scaled):
    def __reduce__(self):
        return importlib.import_module, ("velproj.of_a_later_release",)


def test_a_block_that_the_workers_cannot_unpickle_fails_and_does_not_stall_the_run(toy):
    summary = toy.add(0).run(UnknownToWorkers(ToySettings()))
    assert summary.failed == 1 and "velproj.of_a_later_release" in summary.steps[1].errors[0]


@pytest.mark.parametrize(
    ("asked", "cores", "gigabytes", "expected", "said"),
    [
        (None, 16, 8, 5, "fewer workers"),
        (None, 2, 24, 2, ""),
        (None, 4, 1, 1, "fewer"),
        (16, 16, 8, 16, "may run out"),
    ],
)
def test_the_local_cluster_fits_the_memory(caplog, asked, cores, gigabytes, expected, said):
    with caplog.at_level(logging.INFO, "velproj"):
        assert local_size(asked, cores, gigabytes * 10**9) == expected
    assert said in caplog.text and bool(said) == bool(caplog.text)


def refuse_fetches(patch, name, allowed, refused):
    """Of the fetches of one file, let some through, refuse the next, and let the rest through."""
    fetch, turns = LocalFileSystem.cat_file, iter([True] * allowed + [False] * refused)

    def flaky(self, path, *args, **kwargs):
        if path.endswith(name) and not next(turns, True):
            raise PermissionError("The token has expired.")
        return fetch(self, path, *args, **kwargs)

    patch.setattr(LocalFileSystem, "cat_file", flaky)


@pytest.mark.parametrize("allowed", [0, 1], ids=["scanning", "reading"])
def test_a_fault_that_passes_is_tried_again_and_never_taken_for_damage(toy, monkeypatch, allowed):
    toy.add(0, 1)
    with monkeypatch.context() as patch:
        refuse_fetches(patch, "day01", allowed, 1000)
        try:
            assert "day01" in toy.run().steps[0].errors[0] and "raw" in toy.marks()
        except UnreachableInput:
            assert not allowed and not toy.store.exists()
    refuse_fetches(monkeypatch, "day01", 0, 2)
    summary = toy.run()
    assert not summary.failed and not summary.warnings and toy.daily() == [2, 4]
