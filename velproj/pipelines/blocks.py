"""The unit of work, and what a worker does with one."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import ConfigError, InputError, redact
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import to_seconds
from velproj.engine.cluster import compile_in_turn
from velproj.store.records import Record, Span, forget_block, write_record
from velproj.store.store import Store

_TRIES = 3
_PAUSE_SECONDS = 0.5
_DIGEST_SECONDS = 6 * 3600


@dataclass(frozen=True)
class Result:
    """What a block's function says of its work. All of it goes into the record, so keep it small and JSON."""

    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: From `content_digests`. Without them, later stages take the block's fingerprint for its content.
    digests: list[tuple[int, int, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Block:
    """`function(store, *args)` runs on a worker, unless the record named `key` has this fingerprint."""

    key: str
    fingerprint: str
    function: Callable[..., Result | None]
    args: tuple[Any, ...] = ()
    span: tuple[np.datetime64, np.datetime64] | None = None

    @property
    def span_seconds(self) -> Span | None:
        """The span as records hold it."""
        return (to_seconds(self.span[0]), to_seconds(self.span[1])) if self.span else None

    def record(self, result: Result, seconds: float = 0.0) -> Record:
        """The record of this block, done."""
        span = self.span_seconds
        digests = result.digests or ([(*span, self.fingerprint)] if span else [])
        warnings = [redact(warning) for warning in result.warnings]
        return Record(self.fingerprint, None, span, digests, result.details, warnings, round(seconds, 3))

    def failure(self, error: BaseException) -> Record:
        """The record of this block, failed."""
        kind = "" if isinstance(error, InputError | ConfigError) else f"{type(error).__name__}: "
        details = {"traceback": redact("".join(traceback.format_exception(error)))} if kind else {}
        return Record(self.fingerprint, redact(f"{kind}{error}"), self.span_seconds, details=details)


def content_digests(ds: xr.Dataset, step: np.timedelta64) -> list[tuple[int, int, str]]:
    """Digests of a block's values, a few hours each: a rewrite with the same values then stops here."""
    time = ds["time"].values
    length = max(1, int(np.timedelta64(_DIGEST_SECONDS, "s") // step))
    names = sorted(str(name) for name in ds.data_vars if "time" in ds.variables[name].dims)
    fields = [ds.variables[name].transpose("time", ...).values for name in names]
    return [
        (
            to_seconds(time[first]),
            to_seconds(time[first : first + length][-1] + step),
            fingerprint([values[first : first + length] for values in fields])[:16],
        )
        for first in range(0, time.size, length)
    ]


def execute(store: Store, group: str, block: Block) -> Record:
    """Run a block on a worker and record it. Faults that may pass, such as a bucket's, are tried again."""
    compile_in_turn()
    store = Store(store.url, store.storage_options)  # workers that share a process must see the latest layout
    for attempt in range(_TRIES):
        time.sleep(attempt * _PAUSE_SECONDS)
        try:
            began = time.perf_counter()
            forget_block(store.objects, group, block.key)
            result = block.function(store, *block.args) or Result()
            return write_record(
                store.objects, group, block.key, block.record(result, time.perf_counter() - began)
            )
        except (InputError, ConfigError) as error:
            return block.failure(error)
        except Exception as error:
            failure = block.failure(error)  # returned and not raised, or Dask would log it unredacted
    return failure
