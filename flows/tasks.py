"""What every flow is made of: retried tasks, their logs, and turns at a store."""

import contextlib
import logging
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from prefect import get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.concurrency.sync import concurrency
from prefect.exceptions import ObjectAlreadyExists

from velproj.core.errors import ConfigError, InputError, redact

Value = TypeVar("Value")

_RETRIES = 3


def run_task(name: str, action: Callable[[], Value]) -> Value:
    """Run an action as a Prefect task with retries, and with velproj's log as the task's."""
    # By default the waits add up to seven minutes, which outlasts the claim of a writer that died.
    first_wait = float(os.environ.get("VELPROJ_RETRY_SECONDS", 60))

    @task(
        name=name,
        retries=_RETRIES,
        retry_delay_seconds=[first_wait * 2**retry for retry in range(_RETRIES)],
        retry_condition_fn=_may_pass,
        cache_policy=NO_CACHE,  # the store's own records say what is done
        persist_result=False,
    )
    def attempt() -> Value:
        with _forwarding_logs():
            return action()

    return attempt()


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    return not isinstance(state.result(raise_on_failure=False), ConfigError | InputError)


@contextlib.contextmanager
def _forwarding_logs() -> Iterator[None]:
    run_logger = get_run_logger()  # taken here, because other threads log too and have no run context

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            run_logger.log(record.levelno, "%s", redact(record.getMessage()))

    logger, handler = logging.getLogger("velproj"), Forward()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def limit_name(url: str) -> str:
    """The name of the global concurrency limit that guards a store or a mirror."""
    return "velproj-" + re.sub(r"[^\w.]+", "-", redact(url)).strip("-")


@contextlib.contextmanager
def taking_turn(url: str) -> Iterator[None]:
    """Wait until no other flow run, of whichever deployment, works on this store or mirror."""
    name = limit_name(url)
    with get_client(sync_client=True) as client, contextlib.suppress(ObjectAlreadyExists):
        client.upsert_global_concurrency_limit_by_name(name, limit=1)
    get_run_logger().info("Waiting for a turn at %s", redact(url))
    # A run need not stop when the Prefect server is away for a while: the store's claim still guards it.
    with concurrency(name, strict=True, raise_on_lease_renewal_failure=False):
        yield
