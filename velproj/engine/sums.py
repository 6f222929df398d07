"""A reduction in the store: each stretch's sums are a partial result, and blocks add those up in a tree."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial

from velproj.core.reduction import Reduction, Sums
from velproj.engine.blocks import Block, Partials, Result
from velproj.store.records import require_partial
from velproj.store.store import Store


def stored_total(store: Store, group: str, keys: Sequence[str], reduction: Reduction) -> Sums:
    """The total of partial results, with two of them in memory at a time."""
    return reduction.total(require_partial(store.objects, group, key) for key in keys)


def total_block(
    group: str,
    key: str,
    members: Sequence[str],
    reduction: Reduction,
    write: Callable[[Store, Sums], Result | None] | None = None,
    *,
    keep: bool = False,
) -> Block:
    """A node of the tree. It adds up its members, and writes results from the total, or keeps it, or both."""
    run = partial(_add_up, group, members, reduction, write, keep)
    return Block(key, run, (Partials(members),), writes=write is not None)


def _add_up(
    group: str,
    members: Sequence[str],
    reduction: Reduction,
    write: Callable[[Store, Sums], Result | None] | None,
    keep: bool,
    store: Store,
) -> Result:
    total = stored_total(store, group, members, reduction)
    result = (write(store, total) if write else None) or Result()
    return dataclasses.replace(result, partial=total) if keep else result
