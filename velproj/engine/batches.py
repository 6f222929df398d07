"""Work that pauses whenever it has tasks for the cluster, so that several pieces of it can share a wave."""

import contextlib
import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from velproj.engine.dispatch import Dispatcher

_FULL_BATCH = 256  # tasks. All of a batch are in memory at once


@dataclass(frozen=True)
class Errand:
    """`run()` is called on a worker. `settle` is then called here, with its result or its exception."""

    run: Callable[[], Any]
    settle: Callable[[Any], None]


@dataclass(frozen=True)
class Batch:
    """Tasks that may run at the same time. The work that yields it goes on when all are settled."""

    label: str
    tasks: list[Errand]


def carry_out(work: Iterator[Batch], dispatcher: Dispatcher) -> None:
    """Run each batch on the cluster, in turn."""
    for batch in work:
        start = partial(dispatcher.completions, batch.label, operator.call)
        with contextlib.closing(start([task.run for task in batch.tasks])) as completions:
            for index, outcome in completions:
                batch.tasks[index].settle(outcome)


def side_by_side(label: str, works: Iterable[Iterator[Batch]]) -> Iterator[Batch]:
    """Independent works as one, whose batches join theirs. So small ones still fill a cluster."""
    waiting = deque(works)
    while waiting:
        paused: list[Iterator[Batch]] = []
        tasks: list[Errand] = []
        while waiting and len(tasks) < _FULL_BATCH:
            if (batch := next(work := waiting.popleft(), None)) is not None:
                paused.append(work)
                tasks += batch.tasks
        if tasks:
            yield Batch(label, tasks)
        waiting.extendleft(reversed(paused))
