"""What a worker does with a block."""

import dataclasses
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from velproj.core.drops import collecting_drops
from velproj.core.errors import ConfigError, InputError, UnreachableInput, VelprojError, redact
from velproj.engine.blocks import Result
from velproj.store.records import Record, Span, forget_block, write_partial, write_record
from velproj.store.store import Store

Value = TypeVar("Value")

_TRIES = 3
_PAUSE_SECONDS = 0.5


@dataclass(frozen=True)
class Order:
    """A block as a worker gets it, with a fingerprint in place of its needs."""

    key: str
    run: Callable[..., Result | None]
    fingerprint: str
    span: Span | None
    writes: bool
    is_interim: bool = False

    def record(self, result: Result, seconds: float = 0.0) -> Record:
        """The record of this block, done."""
        is_seen = self.writes and not self.is_interim
        digests = result.digests or ([(*self.span, self.fingerprint)] if self.span and is_seen else [])
        warnings = [redact(warning) for warning in result.warnings]
        return Record(
            self.fingerprint,
            None,
            self.span,
            digests,
            result.details,
            warnings,
            round(seconds, 3),
            self.writes,
        )

    def failure(self, error: BaseException) -> Record:
        """The record of this block, failed."""
        kind = "" if isinstance(error, VelprojError) else f"{type(error).__name__}: "
        details = {"traceback": redact("".join(traceback.format_exception(error)))} if kind else {}
        return Record(
            self.fingerprint, redact(f"{kind}{error}"), self.span, details=details, writes=self.writes
        )


def with_retries(action: Callable[..., Value], *arguments: Any) -> Value:
    """Try again after any fault that may pass, which is all but those of a file's content or of a setting."""
    for attempt in range(1, _TRIES):
        try:
            return action(*arguments)
        except Exception as error:
            if isinstance(error, InputError | ConfigError) and not isinstance(error, UnreachableInput):
                raise
        time.sleep(attempt * _PAUSE_SECONDS)
    return action(*arguments)


def execute(store: Store, group: str, shared: tuple[Any, ...], order: Order) -> Record:
    """Run a block and record it."""

    def attempt() -> Record:
        began = time.perf_counter()
        forget_block(store.objects, group, order.key)
        with collecting_drops() as dropped:
            result = order.run(store, *shared) or Result()
        if dropped:
            result = dataclasses.replace(result, details=result.details | {"dropped_inputs": dict(dropped)})
        if result.partial is not None:
            write_partial(store.objects, group, order.key, result.partial)
        return write_record(
            store.objects, group, order.key, order.record(result, time.perf_counter() - began)
        )

    try:
        return with_retries(attempt)
    except Exception as error:
        return order.failure(error)  # returned and not raised, or Dask would log it unredacted
