"""A block of the climatology: the sums of one calendar month.

The record's last month also keeps its sums as they stood a few days before the end, and a new day goes on
from there.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from velproj.analysis.climatology import day_numbers
from velproj.engine.blocks import Result
from velproj.kernels.moments import Accumulator
from velproj.store.records import read_partial, write_partial
from velproj.store.store import Store

#: Gives the times at some steps, and the fields there by name, with time first.
Read = Callable[[Store, slice], tuple[np.ndarray, Iterable[tuple[str, np.ndarray]]]]


@dataclass(frozen=True)
class Month:
    """The stretches of a month, each with a fingerprint of all that comes before it in the month."""

    stretches: list[tuple[slice, str]]
    #: The position at which the sums so far are kept for a later run, and the name that they are kept under.
    bookmark: int
    bookmark_key: str


def sum_month(group: str, month: Month, read: Read, store: Store) -> Result:
    """Keep the sums of a month as a partial result."""
    accumulators, skipped = _resume(store, group, month)
    for steps, before in month.stretches[skipped:]:
        if steps.start == month.bookmark and accumulators:
            states = {name: accumulator.state for name, accumulator in accumulators.items()}
            place = {"@before": np.array(before), "@day": np.array(next(iter(accumulators.values())).day)}
            write_partial(store.objects, group, month.bookmark_key, states | place)
        time, fields = read(store, steps)
        for name, values in fields:
            if name not in accumulators:
                accumulators[name] = Accumulator.empty(values.shape[1:])
            accumulators[name].add(values, day_numbers(time))
    return Result(partial={name: accumulator.sums() for name, accumulator in accumulators.items()})


def _resume(store: Store, group: str, month: Month) -> tuple[dict[str, Accumulator], int]:
    """The sums at an earlier run's bookmark and the count of stretches in them, if those are unchanged."""
    kept = read_partial(store.objects, group, month.bookmark_key)
    marks = [mark for _, mark in month.stretches]
    if kept is None or (before := str(kept.pop("@before"))) not in marks:
        return {}, 0
    day = int(kept.pop("@day"))
    return {name: Accumulator(state, day) for name, state in kept.items()}, marks.index(before)
