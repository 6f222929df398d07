"""A Dask scheduler and its workers as plain processes."""

import contextlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from infra.processes import HOST, Service, answers, launch, take_port
from velproj.engine.cluster import ALLOCATOR

_DASK = (sys.executable, "-m", "dask")
# Dask gives the parallelism, so each worker's libraries keep to one thread.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@contextlib.contextmanager
def dask_scheduler(
    folder: Path, *, port: int | None = None, http_port: int | None = None
) -> Iterator[tuple[str, Service]]:
    """Yield the scheduler's address once it is up."""
    port, http_port = take_port(port), take_port(http_port)
    command = [
        *_DASK,
        "scheduler",
        f"--host={HOST}",
        f"--port={port}",
        f"--dashboard-address={HOST}:{http_port}",
    ]
    with launch("dask-scheduler", command, folder) as service:
        service.wait_until(lambda: answers(f"http://{HOST}:{http_port}/health"))
        yield f"tcp://{HOST}:{port}", service


@contextlib.contextmanager
def dask_worker(
    folder: Path, scheduler: str, name: str, environment: Mapping[str, str] | None = None
) -> Iterator[Service]:
    """A worker of one thread, as the NetCDF libraries need. Its nanny starts it again if it dies."""
    command = [
        *_DASK,
        "worker",
        scheduler,
        f"--name={name}",
        "--nthreads=1",
        f"--host={HOST}",
        "--no-dashboard",
        f"--dashboard-address={HOST}:0",
        f"--local-directory={folder.resolve() / 'dask'}",
    ]
    allocator = {key: str(value) for key, value in ALLOCATOR.items()}
    with launch(name, command, folder, {**_ONE_THREAD, **allocator, **(environment or {})}) as service:
        yield service
