"""The unit of work, and what it may depend on. Its needs give both its fingerprint and what it waits for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import to_seconds

Interval = tuple[np.datetime64, np.datetime64]  # the end is not included

_DIGEST_SECONDS = 6 * 3600


@dataclass(frozen=True)
class StoredSpan:
    """The values of other groups in a span. The block waits until each has some in `required`, if given."""

    groups: Sequence[str]
    span: Interval
    required: Interval | None = None


@dataclass(frozen=True)
class Partials:
    """The partial results of earlier blocks of this stage. The block waits until all are up to date."""

    keys: Sequence[str]


@dataclass(frozen=True)
class After:
    """Earlier blocks of a group that the block waits for. What it takes from them is a need of its own."""

    group: str
    keys: Sequence[str]


@dataclass(frozen=True)
class Result:
    """What a block gives back. All but `partial` goes into its record, so keep that small and JSON."""

    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: From `content_digests`. Without them, later stages take the block's fingerprint for its content.
    digests: list[tuple[int, int, str]] = field(default_factory=list)
    #: Arrays for later blocks to build on, which are kept under the block's key.
    partial: Mapping[str, np.ndarray] | None = None


@dataclass(frozen=True)
class Block:
    """`run(store)` is called on a worker, unless the record named `key` was made from the same needs."""

    key: str
    run: Callable[..., Result | None]
    #: All that decides the result, besides the stage's version and settings: `StoredSpan`, `Partials`,
    #: `After`, a catalog's `Files`, and any other value that has a fingerprint.
    needs: tuple[Any, ...] = ()
    span: Interval | None = None
    #: False for a block that only keeps a partial result.
    writes: bool = True
    #: True if blocks of a later wave complete its span. Later stages then see their digests alone.
    is_interim: bool = False


@dataclass(frozen=True)
class Wave:
    """Blocks that may run at the same time."""

    blocks: Sequence[Block]
    #: Whether to leave alone the blocks that the run's period does not reach.
    heeds_period: bool = False
    #: What all those blocks have in common. When it changes, they all follow, whatever the period.
    basis: Any = None
    #: Costly work that all the blocks need. It is done only if one is due, and each gets `run(store, value)`.
    shared: Callable[[], Any] | None = None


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
