"""Getting a Dask client, and making a worker fit to run blocks."""

import contextlib
import importlib.machinery
import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
from collections.abc import Iterator
from typing import Any

import dask
import dask.system
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from velproj.core.errors import ClusterError

# Dask has glibc give every freed array back to the system, and the next block then faults its pages in again.
# Keeping them for reuse nearly halves a block's time.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 256 * 2**20, "MALLOC_MMAP_THRESHOLD_": 32 * 2**20}


_CONNECT_SECONDS = 20
_WORKER_BYTES = 1_500_000_000  # what a block may take at the most

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator[Client]:
    """A client of the scheduler at an address, or of a new cluster on loopback."""
    if scheduler:
        try:
            client = Client(scheduler, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"No Dask scheduler answers at {scheduler} ({error}). "
                "Check the address, or leave it out to use a local cluster."
            ) from error
        with client:
            yield client
        return
    count = local_size(workers, dask.system.CPU_COUNT, MEMORY_LIMIT)
    with _without_main_module(), dask.config.set(_local_settings()), contextlib.ExitStack() as scope:
        with _holding_back_interrupts():
            # One thread a process: the NetCDF libraries are not thread-safe, and the kernels are serial.
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=min(max(MEMORY_LIMIT // count, _WORKER_BYTES), MEMORY_LIMIT),
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
            scope.enter_context(cluster)
        yield scope.enter_context(Client(cluster, set_as_default=False))


def local_size(asked: int | None, cores: int, memory: int) -> int:
    """The number of local workers: as asked, or else one a core as far as the memory goes."""
    fitting = max(memory // _WORKER_BYTES, 1)
    limit = f"{memory / 1e9:.1f} GB of memory are enough for {fitting}, at {_WORKER_BYTES / 1e9:g} GB each"
    if asked is None and fitting < cores:
        logger.info("Starting fewer workers than there are cores: %s.", limit)
    elif asked is not None and fitting < asked:
        logger.warning("%d workers may run out of memory: %s.", asked, limit)
    return asked or min(cores, fitting)


@contextlib.contextmanager
def _holding_back_interrupts() -> Iterator[None]:
    """Threads and processes that start meanwhile never get Ctrl-C. The driver does, and stops them."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    _start_resource_tracker()  # now, since starting it lets the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_resource_tracker() -> None:
    """It frees the locks of a worker that was killed in the middle of a block, and need not say so."""
    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [before, "ignore:resource_tracker"]))
    try:
        multiprocessing.resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})


def _local_settings() -> dict[str, Any]:
    key = "distributed.nanny.pre-spawn-environ"
    return {
        key: dask.config.get(key) | ALLOCATOR,
        # A block's memory is its own, so a worker that paused would never find any to free.
        "distributed.worker.memory.pause": False,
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
