"""A patient and polite HTTP client: spaced requests, and retries that back off."""

import email.utils
import logging
import random
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import httpx
import tenacity

import velproj
from velproj.core.errors import redact
from velproj.core.transport import PASSING_STATUSES
from velproj.readers.limits import MAX_FILE_BYTES
from velproj.settings.mirror import ServiceSettings

logger = logging.getLogger(__name__)

_LONGEST_WAIT_SECONDS = 900.0
FAILURES_BEFORE_GIVING_UP = 3


class FetchError(Exception):
    """One thing could not be fetched. The mirror goes on with the next."""


class PassingError(FetchError):
    """A fault that another attempt may not meet."""

    def __init__(self, message: str, wait_seconds: float = 0.0) -> None:
        super().__init__(message)
        self.wait_seconds = wait_seconds


class ServiceDownError(Exception):
    """Several requests in a row used up their attempts, so asking for more is pointless for now."""


@dataclass(frozen=True)
class Reply:
    """A complete answer of a server."""

    status: int
    content: bytes
    validators: dict[str, str]  # request headers that ask "has it changed since this reply?"

    @property
    def missing(self) -> bool:
        return self.status in (404, 410)

    @property
    def unchanged(self) -> bool:
        return self.status == 304


def refuse_web_page(reply: Reply) -> None:
    """Retry where a page, such as a notice of maintenance, came with success in place of data."""
    if reply.status == 200 and reply.content[:200].lstrip().startswith(b"<"):
        raise PassingError("a web page came in place of the data")


class WebClient:
    """Requests to one service. Threads may share it, and then they share its pace too."""

    def __init__(self, settings: ServiceSettings, *, throttling_statuses: Collection[int] = ()) -> None:
        self._settings = settings
        self._passing = PASSING_STATUSES | set(throttling_statuses)
        self._lock = threading.Lock()
        self._not_before = 0.0
        self._failures = 0
        self._http = httpx.Client(
            timeout=settings.timeout_seconds,
            follow_redirects=True,
            headers={"User-Agent": f"velproj/{velproj.__version__}"},
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def get(
        self,
        url: str,
        *,
        parameters: Mapping[str, str] | None = None,
        validators: Mapping[str, str] | None = None,
        accept: Collection[int] = (),
        check: Callable[[Reply], Any] | None = None,
    ) -> Reply:
        """A reply that is 200, 304, 404, 410 or in `accept`. `check` may raise PassingError to ask again."""
        if self._failures >= FAILURES_BEFORE_GIVING_UP:
            raise ServiceDownError(
                f"{self._failures} requests in a row failed, so the rest is left for the next run"
            )
        attempts = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(PassingError),
            stop=tenacity.stop_after_attempt(self._settings.attempts),
            before_sleep=lambda state: self._back_off(url, state),
            reraise=True,
        )
        try:
            reply = attempts(self._request, url, parameters, validators, accept, check)
        except FetchError as error:
            self._failures += 1
            tries = f" (tried {self._settings.attempts} times)" if isinstance(error, PassingError) else ""
            raise FetchError(redact(f"{url}: {error}{tries}")) from error
        self._failures = 0
        return reply

    def _request(
        self,
        url: str,
        parameters: Mapping[str, str] | None,
        validators: Mapping[str, str] | None,
        accept: Collection[int],
        check: Callable[[Reply], Any] | None,
    ) -> Reply:
        self._take_turn()
        try:
            with self._http.stream("GET", url, params=parameters, headers=validators) as response:
                status = response.status_code
                if status >= 500 or status in self._passing:
                    raise PassingError(f"HTTP {status}", _retry_after(response.headers))
                if status not in (200, 304, 404, 410, *accept):
                    raise FetchError(f"HTTP {status}")
                reply = Reply(status, _read(response), _validators(response.headers))
        except httpx.HTTPError as error:
            raise PassingError(f"{type(error).__name__}: {error}") from error
        finally:
            self._hold(self._settings.pause_seconds)
        if check:
            check(reply)
        return reply

    def _take_turn(self) -> None:
        while True:
            with self._lock:
                wait = self._not_before - time.monotonic()
                if wait <= 0:
                    self._not_before = time.monotonic() + self._settings.pause_seconds
                    return
            time.sleep(wait)

    def _hold(self, seconds: float) -> None:
        with self._lock:
            self._not_before = max(self._not_before, time.monotonic() + seconds)

    def _back_off(self, url: str, state: tenacity.RetryCallState) -> None:
        """Hold back every thread, not just the one that was refused."""
        error = state.outcome.exception() if state.outcome else None
        doubling = self._settings.backoff_seconds * 2 ** (state.attempt_number - 1) * random.uniform(1, 1.25)
        seconds = min(max(doubling, getattr(error, "wait_seconds", 0.0)), _LONGEST_WAIT_SECONDS)
        logger.info("%s: %s; trying again in %.1f s", redact(url), error, seconds)
        self._hold(seconds)


def _read(response: httpx.Response) -> bytes:
    content = bytearray()
    for piece in response.iter_bytes():
        content += piece
        if len(content) > MAX_FILE_BYTES:
            raise FetchError(f"the reply is larger than {MAX_FILE_BYTES >> 30} GiB, the limit")
    return bytes(content)


def _validators(headers: httpx.Headers) -> dict[str, str]:
    pairs = (("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since"))
    return {question: headers[answer] for answer, question in pairs if answer in headers}


def _retry_after(headers: httpx.Headers) -> float:
    value = headers.get("Retry-After", "").strip()
    if value.isdigit():
        return float(value)
    try:
        return email.utils.parsedate_to_datetime(value).timestamp() - time.time()
    except ValueError:
        return 0.0
