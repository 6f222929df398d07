"""Getting a Dask client, and making a worker fit to run blocks."""

import contextlib
import functools
import getpass
import importlib.machinery
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import dask
import dask.system
import locket
from distributed import Client, LocalCluster

from velproj.core.errors import ConfigError

# Dask has glibc give every freed array back to the system, and the next block then faults its pages in again.
# Keeping them for reuse nearly halves a block's time.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 256 * 2**20, "MALLOC_MMAP_THRESHOLD_": 32 * 2**20}


@contextlib.contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator[Client]:
    """A client of the scheduler at an address, or of a new cluster on loopback with one process a core."""
    if scheduler:
        try:
            client = Client(scheduler, set_as_default=False, timeout=20)
        except (OSError, ValueError) as error:
            raise ConfigError(
                f"No Dask scheduler answers at {scheduler} ({error}). "
                "Check the address, or leave it out to use a local cluster."
            ) from error
        with client:
            yield client
        return
    with _without_main_module(), dask.config.set(_local_settings()):
        # One thread a process: the NetCDF libraries are not thread-safe, and the kernels are serial.
        cluster = LocalCluster(
            n_workers=workers or dask.system.CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


def _local_settings() -> dict[str, Any]:
    key = "distributed.nanny.pre-spawn-environ"
    return {
        key: dask.config.get(key) | ALLOCATOR,
        # These feed a dashboard that is not started, and their timers would take from the workers' cores.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "5s",
    }


@contextlib.contextmanager
def _without_main_module() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@functools.cache
def compile_in_turn() -> None:
    """Let one process on this host compile at a time, so the rest load its work from Numba's cache.

    Processes that write that cache at once can corrupt it.
    """
    from numba.core import event

    class Turn(event.Listener):
        def __init__(self) -> None:
            user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
            self.processes = locket.lock_file(
                os.path.join(tempfile.gettempdir(), f"velproj-numba-{user}.lock")
            )
            self.threads = threading.RLock()
            self.depth = 0

        def on_start(self, _: Any) -> None:
            self.threads.acquire()
            if self.depth == 0:
                self.processes.acquire()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                self.processes.release()
            self.threads.release()

    event.register("numba:compiler_lock", Turn())
