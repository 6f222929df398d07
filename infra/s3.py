"""A SeaweedFS S3 server as a plain process."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from infra.processes import HOST, Service, answers, launch, program, take_port

_INNER_PORTS = (
    "master.port",
    "master.port.grpc",
    "volume.port",
    "volume.port.grpc",
    "filer.port",
    "filer.port.grpc",
    "s3.port.grpc",
)


@contextlib.contextmanager
def s3_service(
    folder: Path,
    *,
    port: int | None = None,
    environment: Mapping[str, str] | None = None,
    grace_seconds: float = 2,
) -> Iterator[tuple[str, Service]]:
    """Serve folder/s3 and yield the endpoint URL. Its one account has the AWS keys of the environment."""
    ports = {"s3.port": take_port(port)} | {flag: take_port() for flag in _INNER_PORTS}
    data = folder.resolve() / "s3"
    data.mkdir(parents=True, exist_ok=True)
    command = [
        program("weed"),
        "server",
        f"-dir={data}",
        # Without these three it listens on the network and reports usage.
        f"-ip={HOST}",
        f"-ip.bind={HOST}",
        "-master.telemetry=false",
        "-s3",
        "-s3.port.iceberg=0",
        "-s3.port.lance=0",
        "-master.volumeSizeLimitMB=256",
        "-master.peers=none",  # a lone master need not wait for an election
        "-volume.max=0",
        "-volume.preStopSeconds=0",
        *(f"-{flag}={number}" for flag, number in ports.items()),
    ]
    endpoint = f"http://{HOST}:{ports['s3.port']}"
    # SeaweedFS closes its volumes at once, and then tries for minutes to write its event log to them.
    # Objects do not depend on that log, so the grace is short.
    try:
        with launch("s3", command, folder, environment, grace_seconds=grace_seconds) as service:
            service.wait_until(lambda: answers(f"http://{HOST}:{ports['volume.port']}/healthz"))
            service.wait_until(lambda: answers(f"{endpoint}/healthz"))
            yield endpoint, service
    finally:
        for number in ports.values():
            for leftover in Path("/tmp").glob(f"seaweedfs-*-{number}.sock"):
                with contextlib.suppress(OSError):
                    os.unlink(leftover)
