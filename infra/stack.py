"""The services of infra/compose.yaml as plain processes on loopback, until Ctrl-C.

python -m infra.stack [CONFIG]
"""

import argparse
import contextlib
import json
import os
import secrets
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from infra.dask_cluster import dask_scheduler, dask_worker
from infra.prefect_services import prefect_server, prefect_worker
from infra.processes import HOST, Service, ServiceError, launch, take_port
from infra.register import PROJECT, create_bucket
from infra.s3 import s3_service

BUCKET = "velproj"


@dataclass(frozen=True)
class Ports:
    """The ports that people use. None is any free one."""

    s3: int | None = None
    prefect: int | None = None
    scheduler: int | None = None
    scheduler_http: int | None = None


@dataclass(frozen=True)
class Stack:
    """Running services, and the environment that points a process at them."""

    folder: Path
    environment: dict[str, str]
    services: dict[str, Service]
    dashboard: str

    def register(self, config: str) -> None:
        """Create or update the deployments for a config."""
        config = config if "://" in config else os.path.abspath(os.path.expanduser(config))
        command = [sys.executable, "-m", "infra.register", config]
        with launch("register", command, self.folder, self.environment, directory=PROJECT) as service:
            if service.process.wait():
                service.check_alive()


def stack_keys(folder: Path) -> dict[str, str]:
    """The S3 server's keys: made at random on the first start, and kept where only their owner can read."""
    path = folder / "keys.json"
    if not path.exists():
        keys = {"AWS_ACCESS_KEY_ID": secrets.token_hex(10), "AWS_SECRET_ACCESS_KEY": secrets.token_hex(20)}
        _write_private(path, json.dumps(keys))
    return json.loads(path.read_text())


def _write_private(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o600)
    path.write_text(text)


@contextlib.contextmanager
def run_stack(folder: Path, keys: dict[str, str], ports: Ports, *, workers: int = 2) -> Iterator[Stack]:
    """Start every service, with data and logs in the folder, and stop them all on leaving."""
    with contextlib.ExitStack() as scope:
        endpoint, s3 = scope.enter_context(s3_service(folder, port=ports.s3, environment=keys))
        create_bucket(
            BUCKET, endpoint_url=endpoint, key=keys["AWS_ACCESS_KEY_ID"], secret=keys["AWS_SECRET_ACCESS_KEY"]
        )
        http_port = take_port(ports.scheduler_http)
        address, scheduler = scope.enter_context(
            dask_scheduler(folder, port=ports.scheduler, http_port=http_port)
        )
        environment = keys | {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_SESSION_TOKEN": "",  # one from a cloud login would spoil the stack's own keys
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "VELPROJ_SCHEDULER": address,
        }
        services = [s3, scheduler]
        for number in range(1, workers + 1):
            services.append(
                scope.enter_context(dask_worker(folder, address, f"dask-worker-{number}", environment))
            )
        client, server = scope.enter_context(prefect_server(folder, port=ports.prefect))
        environment |= client
        services += [server, scope.enter_context(prefect_worker(folder, environment))]
        by_name = {service.name: service for service in services}
        yield Stack(folder, environment, by_name, f"http://{HOST}:{http_port}/status")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m infra.stack", description=__doc__.splitlines()[0])
    parser.add_argument(
        "config",
        nargs="?",
        default=os.environ.get("VELPROJ_CONFIG"),
        help="a config to deploy; default: VELPROJ_CONFIG",
    )
    parser.add_argument(
        "--folder", type=Path, default=Path(".stack"), help="for data and logs; default: .stack"
    )
    parser.add_argument("--workers", type=int, default=2, help="Dask workers; default: 2")
    for name, port in {"s3": 8333, "prefect": 4200, "scheduler": 8786, "scheduler-http": 8787}.items():
        parser.add_argument(
            f"--{name}-port", type=int, default=port, help=f"default: {port}; 0 is any free one"
        )
    arguments = parser.parse_args()
    if arguments.workers < 1:
        parser.error("--workers must be at least 1")
    return arguments


def _announce(stack: Stack, deployed: bool) -> None:
    exports = stack.folder / "env"
    _write_private(
        exports, "".join(f"export {key}={shlex.quote(value)}\n" for key, value in stack.environment.items())
    )
    lines = [
        f"S3       {stack.environment['AWS_ENDPOINT_URL']}, with the bucket s3://{BUCKET}",
        f"Prefect  {stack.environment['PREFECT_API_URL'].removesuffix('/api')}",
        f"Dask     {stack.environment['VELPROJ_SCHEDULER']}",
        f"         with its dashboard at {stack.dashboard}",
        f"Logs     {stack.folder}/*.log",
        f"In another shell: source {exports}" + ("" if deployed else " && python -m infra.register CONFIG"),
        "The stack is up. Ctrl-C stops it, and keeps its data.",
    ]
    print("\n".join(lines), flush=True)


def main() -> None:
    arguments = _arguments()
    ports = Ports(*(getattr(arguments, f"{name}_port") or None for name in Ports.__annotations__))
    for ending in signal.Signals:
        if ending.name in ("SIGTERM", "SIGHUP", "SIGBREAK"):  # no system has all three
            signal.signal(ending, signal.default_int_handler)
    print("Starting S3, Dask and Prefect; the first start takes a minute or so.", flush=True)
    try:
        with run_stack(
            arguments.folder, stack_keys(arguments.folder), ports, workers=arguments.workers
        ) as stack:
            if arguments.config:
                stack.register(arguments.config)
            _announce(stack, deployed=bool(arguments.config))
            while True:
                time.sleep(1)
                for service in stack.services.values():
                    service.check_alive()
    except KeyboardInterrupt:
        print("Stopped.")
    except ServiceError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
