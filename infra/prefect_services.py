"""A Prefect server and a worker as plain processes."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from infra.processes import HOST, Service, answers, launch, program, take_port
from infra.register import POOL, PROJECT


@contextlib.contextmanager
def prefect_server(folder: Path, *, port: int | None = None) -> Iterator[tuple[dict[str, str], Service]]:
    """Yield the environment that makes a process this server's client, once the server is up."""
    port, home = take_port(port), folder.resolve() / "prefect"
    home.mkdir(parents=True, exist_ok=True)
    environment = {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": f"http://{HOST}:{port}/api",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
    }
    server_only = {
        # Leases in memory are lost in a restart, and the turns that they held are then never given back.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_DATABASE_TIMEOUT": "120",  # SQLite is slow on a machine whose cores the workers fill
        "PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT": "120",
    }
    command = [program("prefect"), "server", "start", f"--host={HOST}", f"--port={port}"]
    with launch("prefect-server", command, folder, environment | server_only) as service:
        service.wait_until(lambda: answers(f"{environment['PREFECT_API_URL']}/health"))
        yield environment, service


@contextlib.contextmanager
def prefect_worker(folder: Path, environment: Mapping[str, str]) -> Iterator[Service]:
    """A worker that runs each flow run of the pool as a process of its own."""
    command = [
        program("prefect"),
        "worker",
        "start",
        f"--pool={POOL}",
        "--type=process",
        "--install-policy=never",
    ]
    path = os.pathsep.join(filter(None, [str(PROJECT), os.environ.get("PYTHONPATH")]))
    with launch("prefect-worker", command, folder, {**environment, "PYTHONPATH": path}) as service:
        yield service
