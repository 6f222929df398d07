"""A block of the climatology: the additive sums of one calendar month.

The record's last month also keeps its sums as they stood a few days before the end, and a new day goes on
from there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.climatology import day_numbers
from velproj.kernels.moments import Accumulator
from velproj.pipelines.climatology.source import ClimatologySource, Region
from velproj.store.records import read_partial, write_partial
from velproj.store.store import Store


@dataclass(frozen=True)
class Month:
    """The stretches of a month, each with a fingerprint of all that comes before it in the month."""

    stretches: list[tuple[slice, str]]
    #: The position at which the sums so far are kept for a later run, and the name that they are kept under.
    bookmark: int
    bookmark_key: str


def sum_month(store: Store, source: ClimatologySource, key: str, month: Month, band: Region) -> None:
    """Keep the sums of one band of a month as the partial result `key`."""
    target = f"climatology/{source.group}"
    accumulators, skipped = _resume(store, target, month)
    for steps, before in month.stretches[skipped:]:
        if steps.start == month.bookmark and accumulators:
            states = {name: accumulator.state for name, accumulator in accumulators.items()}
            place = {"@before": np.array(before), "@day": np.array(next(iter(accumulators.values())).day)}
            write_partial(store.objects, target, month.bookmark_key, states | place)
        samples = source.load(store, {**band, source.time_dim: steps})
        day = day_numbers(samples[source.time_dim].values)
        for name, values in _series(source, samples):
            if name not in accumulators:
                accumulators[name] = Accumulator.empty(values.shape[1:])
            accumulators[name].add(values, day)
    write_partial(store.objects, target, key, {name: item.sums() for name, item in accumulators.items()})


def _resume(store: Store, target: str, month: Month) -> tuple[dict[str, Accumulator], int]:
    """The sums at an earlier run's bookmark and the count of stretches in them, if those are unchanged."""
    try:
        kept = read_partial(store.objects, target, month.bookmark_key)
    except FileNotFoundError:
        return {}, 0
    before, day = str(kept.pop("@before")), int(kept.pop("@day"))
    marks = [mark for _, mark in month.stretches]
    if before not in marks:
        return {}, 0
    return {name: Accumulator(state, day) for name, state in kept.items()}, marks.index(before)


def _series(source: ClimatologySource, samples: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """What is summed, with time first: each variable, and each again with its samples sorted into classes."""
    for name, variable in source.fields(samples).items():
        yield name, variable.values
        for axis in source.classes:
            labels = samples.variables[axis.name]
            if extra := set(labels.dims) - set(variable.dims):
                raise ValueError(f"{name} lacks the dimensions {extra} of the class {axis.name}")
            position = labels.set_dims(variable.sizes).values
            members = [np.where(position == index, variable.values, np.nan) for index in range(axis.size)]
            yield f"{name}:{axis.name}", np.stack(members, axis=1)
