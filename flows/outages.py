"""Keeping a flow run going while the Prefect server is away."""

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

import httpx
from prefect import flow_engine, get_run_logger

Value = TypeVar("Value")

_LONGEST_PAUSE_SECONDS = 60


def wait_hours() -> float:
    """How long a run waits for a turn, or for the server. The default ends before the next daily update."""
    return float(os.environ.get("VELPROJ_WAIT_HOURS", 12))


def is_outage(error: BaseException | None) -> bool:
    """Whether an error, or what caused it, says that the server could not answer."""
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.is_server_error
    return error is not None and (isinstance(error, httpx.TransportError) or is_outage(error.__cause__))


def through_outages(request: Callable[[], Value]) -> Value:
    """Repeat a request until the server is back. Prefect's own client gives up within a minute."""
    deadline, pause = time.monotonic() + 3600 * wait_hours(), 0.5
    while True:
        try:
            return request()
        except Exception as error:
            if not is_outage(error) or time.monotonic() >= deadline:
                raise
            get_run_logger().warning("Waiting for the Prefect server, which does not answer: %s", error)
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _outlive_the_deployments_lease() -> None:
    """Prefect cancels a run after three failed renewals of its deployment's lease, and has no setting for it.

    The lease only keeps a second run from starting, and the store's claim refuses a second writer anyway.
    """
    engine: Any = flow_engine
    maintain = engine.maintain_concurrency_lease

    def leniently(*lease: Any, **options: Any) -> Any:
        return maintain(*lease, **options | {"raise_on_lease_renewal_failure": False})

    engine.maintain_concurrency_lease = leniently


# On import, because the engine takes up the lease after it loads a flow and before it calls it.
_outlive_the_deployments_lease()
