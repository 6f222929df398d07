"""What every flow is made of: retried tasks, their logs, and turns at a store."""

import contextlib
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from prefect import get_client, get_run_logger, runtime, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.concurrency.sync import concurrency
from prefect.exceptions import ObjectAlreadyExists

from flows.outages import is_outage, through_outages, wait_hours
from velproj.core.errors import ClusterError, ConfigError, InputError, UnreachableInput, redact

Value = TypeVar("Value")

_RETRIES = 3
_FIRST_REPORT_SECONDS, _REPORT_SECONDS = 60, 1800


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
    error = state.result(raise_on_failure=False)
    return isinstance(error, UnreachableInput | ClusterError) or not isinstance(
        error, ConfigError | InputError
    )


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
    name, hours = limit_name(url), wait_hours()
    deadline, turn = time.monotonic() + 3600 * hours, contextlib.ExitStack()

    def take(seconds: float) -> bool:
        with get_client(sync_client=True) as client, contextlib.suppress(ObjectAlreadyExists):
            client.upsert_global_concurrency_limit_by_name(name, limit=1)
        # A run need not stop when the Prefect server is away for a while: the store's claim still guards it.
        slot = concurrency(name, timeout_seconds=seconds, strict=True, raise_on_lease_renewal_failure=False)
        try:
            turn.enter_context(slot)
        except TimeoutError:
            return False
        return True

    get_run_logger().info("Waiting for a turn at %s", redact(url))
    seconds = _FIRST_REPORT_SECONDS
    while not through_outages(partial(take, min(seconds, max(deadline - time.monotonic(), 1)))):
        cause = (
            f"{redact(url)}: its concurrency limit is taken. {through_outages(_other_runs)} "
            f"If none works there, free it with: prefect gcl update {name} --active-slots 0"
        )
        if time.monotonic() >= deadline:
            raise TimeoutError(f"No turn came in {hours:g} hours (VELPROJ_WAIT_HOURS) at {cause}")
        get_run_logger().warning("Still waiting for a turn at %s", cause)
        seconds = _REPORT_SECONDS
    try:
        yield
    finally:
        try:
            turn.close()
        except Exception as error:
            if not is_outage(error):
                raise
            get_run_logger().warning("The turn at %s was not given back, and will lapse.", redact(url))


def _other_runs() -> str:
    """Prefect does not say who holds a limit, so name the runs that may."""
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"like_": "velproj-"}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": ["RUNNING"]}}}),
        )
    names = [run.name for run in runs if str(run.id) != runtime.flow_run.id]
    return f"These runs are going: {', '.join(names)}." if names else "No other run is going."
