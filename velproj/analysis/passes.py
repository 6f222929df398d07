"""Passes over a lazy array that hold only a few of its chunks at once, however long it is.

Left alone, Dask would share one reading between the passes, and within a pass it reads far ahead wherever
neighbouring chunks have a source in common. So each pass gets its own copy of the array's tasks, which wait
for their turn. dask.graph_manipulation.bind is meant for this, but leaves a rechunking tied to old inputs.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Alias, Task, TaskRef


def over_chunks(
    function: Callable[..., Any], array: da.Array, *after: Delayed, add: Callable[..., Any] | None = None
) -> list[Delayed]:
    """function(chunk, *after) for each chunk of the array, which is computed afresh once `after` is done.

    With `add`, the results are added up as they come, and a few subtotals are returned in their place.
    """
    with dask.config.set({"optimization.fuse.active": True}):  # fusing also turns every task into a Task
        source = dict(array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__()))
    tasks = {key: node for key, node in source.items() if isinstance(node, Task | Alias)}
    if any("p2p" in str(key) for key in source):  # a peer-to-peer shuffle cannot be renamed
        tasks = {}
    layer = {key: value for key, value in source.items() if key not in tasks}
    token, window = uuid4().hex, 2 * _threads()
    renamed: dict[Any, Any] = {key: (f"read-{token}", number) for number, key in enumerate(tasks)}
    chunks = list(flatten(array.__dask_keys__()))
    name, arguments = f"pass-{token}", [TaskRef(item.key) for item in after]
    results = [(name, number) for number in range(len(chunks))]
    done = [(f"done-{token}", number) for number in range(len(chunks))]  # this chunk and all before it
    for number, chunk in enumerate(chunks):
        turn = [TaskRef(done[number - window])] if number >= window else arguments
        own = _take_with_ancestors(chunk, tasks)
        for key, node in own.items():
            names = {old: renamed[old] for old in (key, *node.dependencies) if old in renamed}
            copy = node.substitute(names, key=renamed[key])
            is_first = not any(dependency in own for dependency in node.dependencies)
            layer[renamed[key]] = Task(renamed[key], _first, copy, *turn) if is_first else copy
        result = Task(results[number], function, TaskRef(renamed.get(chunk, chunk)), *arguments)
        if add and number >= window:
            result = Task(results[number], add, TaskRef(results[number - window]), result)
        layer[results[number]] = result
        earlier = [TaskRef(done[number - 1])] if number else []
        layer[done[number]] = Task(done[number], _first, None, TaskRef(results[number]), *earlier)
    parents: list[Any] = list(after)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=parents)
    return [Delayed(key, graph, layer=name) for key in (results[-window:] if add else results)]


def _threads() -> int:
    """How many tasks can run at once, on the cluster if there is one."""
    from dask.distributed import default_client  # slow to import

    threads = dask.config.get("num_workers", None) or CPU_COUNT
    with suppress(ValueError):  # there is no client
        threads = max(threads, sum(default_client().nthreads().values()))
    return int(threads)


def _take_with_ancestors(key: Any, tasks: dict[Any, Any]) -> dict[Any, Any]:
    """Remove from `tasks`, and return, those that the key needs."""
    taken, waiting = {}, [key]
    while waiting:
        if (key := waiting.pop()) in tasks:
            taken[key] = tasks.pop(key)
            waiting.extend(taken[key].dependencies)
    return taken


def _first(value: Any, *_: Any) -> Any:
    return value
