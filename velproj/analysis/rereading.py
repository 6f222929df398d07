"""A copy of a lazy record's tasks for each of several passes, so that no pass holds more than a few chunks.

Left alone, Dask would share one reading between the passes, and within a pass it reads far ahead wherever
neighbouring chunks have a source in common. So each pass gets its own copy of the record's tasks, which wait
for their turn. dask.graph_manipulation.bind is meant for this, but leaves a rechunking tied to old inputs.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Alias, Task, TaskRef


def tasks_of(arrays: Sequence[da.Array]) -> dict[Any, Any]:
    """All the tasks that give the arrays' chunks."""
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    with dask.config.set({"optimization.fuse.active": True}):  # fusing also turns every task into a Task
        return dict(da.optimize(graph, [array.__dask_keys__() for array in arrays]))


def with_own_reading(
    readers: Sequence[Task], source: Mapping[Any, Any], after: Sequence[TaskRef]
) -> dict[Any, Any]:
    """The readers and a copy of what they need from the source, run a few at a time once `after` is done."""
    tasks = {key: node for key, node in source.items() if isinstance(node, Task | Alias)}
    # The scheduler knows a special kind of task, such as the barrier of a shuffle, by its key. The only
    # other kinds are aliases and containers.
    if any(type(node) is not Task and not isinstance(node, Alias | Iterable) for node in tasks.values()):
        tasks = {}
    layer = {key: value for key, value in source.items() if key not in tasks}
    token, window = uuid4().hex, 2 * _threads()
    renamed: dict[Any, Any] = {key: (f"read-{token}", number) for number, key in enumerate(tasks)}
    done = [(f"done-{token}", number) for number in range(len(readers))]  # this reader and all before it

    def copied(node: Any, key: Any) -> Any:
        return node.substitute({old: renamed[old] for old in node.dependencies if old in renamed}, key=key)

    for number, reader in enumerate(readers):
        turn = [TaskRef(done[number - window])] if number >= window else after
        own = _take_with_ancestors(list(reader.dependencies), tasks)
        for key, node in own.items():
            copy = copied(node, renamed[key])
            is_first = not any(dependency in own for dependency in node.dependencies)
            layer[renamed[key]] = Task(renamed[key], _first, copy, *turn) if is_first else copy
        layer[reader.key] = copied(reader, reader.key)
        earlier = [TaskRef(done[number - 1])] if number else []
        layer[done[number]] = Task(done[number], _first, None, TaskRef(reader.key), *earlier)
    return layer


def _threads() -> int:
    """How many tasks can run at once, on the cluster if there is one."""
    from dask.distributed import default_client  # slow to import

    threads = dask.config.get("num_workers", None) or CPU_COUNT
    with suppress(ValueError):  # there is no client
        threads = max(threads, sum(default_client().nthreads().values()))
    return int(threads)


def _take_with_ancestors(waiting: list[Any], tasks: dict[Any, Any]) -> dict[Any, Any]:
    """Remove from `tasks`, and return, those that the waiting keys need."""
    taken = {}
    while waiting:
        if (key := waiting.pop()) in tasks:
            taken[key] = tasks.pop(key)
            waiting.extend(taken[key].dependencies)
    return taken


def _first(value: Any, *_: Any) -> Any:
    return value
