"""Sending work to a Dask cluster, and never waiting for it without a word or without end."""

import contextlib
import functools
import logging
import queue
import time
import warnings
from asyncio import CancelledError
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from velproj.core.errors import ClusterError, InputError
from velproj.engine.progress import progress
from velproj.engine.release import RELEASE
from velproj.settings.output import ClusterSettings

_LOOK_SECONDS = 2.0
_REPLY_SECONDS = 30.0

logger = logging.getLogger(__name__)


class Dispatcher(contextlib.ExitStack):
    """Connects when there is first something to do, and again if the connection was lost."""

    def __init__(
        self, connect: Callable[[], AbstractContextManager[Client]], limits: ClusterSettings
    ) -> None:
        super().__init__()
        self._connect, self._limits = connect, limits
        self._client: Client | None = None

    def check(self) -> None:
        """Raise unless the cluster has a worker that can work, and all its workers run this velproj."""
        if self._client is not None and self._client.status == "running":
            return
        self.close()
        self._client = client = self.enter_context(self._connect())
        try:
            if client.status != "running":
                raise ClusterError("The Dask client is closed. Connect again, and run again.")
            for _ in self._outcomes("looking for workers", int, [0]):
                pass
            with _naming_silence():
                replies = client.run(
                    _checked_call(), None, callback_timeout=_REPLY_SECONDS, on_error="ignore"
                )
            for address, (release, _) in replies.items():
                _check_release(release, f"The Dask worker at {address}")
        except BaseException:
            self._client = None
            raise

    def map(self, label: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Apply a function that writes nothing to each item."""
        results = {}
        with contextlib.closing(self.completions(label, function, items)) as completions:
            for index, outcome in completions:
                if isinstance(outcome, KilledWorker):
                    raise InputError(
                        f"Workers kept dying while {label}. "
                        "Look for a damaged file, or give them more memory."
                    ) from outcome
                if isinstance(outcome, BaseException):
                    raise outcome
                results[index] = outcome
        return [results[index] for index in range(len(items))]

    def completions(
        self, label: str, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        """Each item's position and its result or exception, as they come."""
        self.check()
        return self._outcomes(label, function, items)

    def _outcomes(
        self, label: str, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        client = self._client
        assert client is not None
        # Sent as bytes: what Dask itself cannot unpickle, as under another velproj, stalls a run for ever.
        tasks = [cloudpickle.dumps(functools.partial(function, item)) for item in items]
        key = f"velproj-{label.strip('/')}".replace(" ", "-").replace("/", "-")
        with warnings.catch_warnings():  # Dask's advice is for its arrays, and a user can do nothing about it
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = client.map(_checked_call(), tasks, key=key, pure=False)
        positions = {future.key: index for index, future in enumerate(futures)}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        try:
            with progress(label, len(futures)) as advance:
                while positions:
                    future = self._next(client, ended, label, advance)
                    outcome = self._outcome(future)
                    future.release()
                    advance(1)
                    yield positions.pop(future.key), outcome
        finally:
            for index in positions.values():
                futures[index].release()  # which cancels it, without waiting for a scheduler that may be gone

    def _next(
        self, client: Client, ended: queue.SimpleQueue[Future], label: str, advance: Callable[[int], None]
    ) -> Future:
        """The next future to end. Meanwhile, say what holds the run up, and stop when that lasts too long."""
        began = able = time.monotonic()
        said = None
        while True:
            with contextlib.suppress(queue.Empty):
                return ended.get(timeout=_LOOK_SECONDS)
            advance(0)
            hindrance, now, minutes = _hindrance(client), time.monotonic(), self._limits.worker_wait_minutes
            if hindrance is None:
                able = now
            elif hindrance != said:
                logger.warning("Waiting for a Dask worker, for %g minutes at most: %s.", minutes, hindrance)
            said = hindrance
            if now - able > 60 * minutes:
                raise ClusterError(
                    f"Gave up after {minutes:g} minutes: {hindrance}. Start workers with 1.5 GB of memory "
                    "each, or raise [cluster] worker_wait_minutes, and run again."
                )
            if now - began > 60 * self._limits.block_wait_minutes:
                raise ClusterError(
                    f"{label}: no block has ended for {self._limits.block_wait_minutes:g} minutes. Look at "
                    "the workers' logs, or raise [cluster] block_wait_minutes, and run again."
                )

    def _outcome(self, future: Future) -> Any:
        if future.status == "cancelled":
            self._client = None
            raise ClusterError(
                "The Dask scheduler was lost, or it cancelled the work. Finished blocks are kept: run again."
            )
        try:
            release, outcome = future.result(timeout=60 * self._limits.worker_wait_minutes)
        except (Exception, CancelledError) as error:
            return error
        _check_release(release, "A Dask worker")
        return outcome


def _checked_call() -> Callable[[bytes | None], tuple[str, Any]]:
    """What a worker is sent. It is pickled by value, so it runs under any velproj and under none."""
    expected = RELEASE

    def call(task: bytes | None) -> tuple[str, Any]:
        import pickle

        try:
            from velproj.engine.release import RELEASE as release
        except ImportError:
            release = "an older velproj or none"
        if task is None or release != expected:
            return release, None
        try:
            return release, pickle.loads(task)()
        except Exception as error:  # returned and not raised, or Dask would log it unredacted
            return release, error

    return call


def _check_release(release: str, worker: str) -> None:
    if release != RELEASE:
        raise ClusterError(
            f"{worker} runs {release}, and this run {RELEASE}, so their results could differ. "
            "Install the same velproj on every worker, and restart them."
        )


def _hindrance(client: Client) -> str | None:
    """Why no worker can work, if none can."""
    scheduler: Any = client.scheduler
    try:
        with _naming_silence():
            state = client.sync(scheduler.identity, n_workers=-1, callback_timeout=_REPLY_SECONDS)
    except (ClusterError, AttributeError):  # a client that is connecting again has no scheduler
        return "the scheduler does not answer"
    statuses = {worker["status"] for worker in state["workers"].values()}
    if "running" in statuses:
        return None
    if "paused" in statuses:
        return f"the workers of {scheduler.address} are paused for lack of memory"
    return f"the scheduler at {scheduler.address} has no workers"


@contextlib.contextmanager
def _naming_silence() -> Generator[None, None, None]:
    try:
        yield
    except (OSError, CancelledError) as error:
        raise ClusterError(
            f"The Dask cluster does not answer ({type(error).__name__}). Run again."
        ) from error
