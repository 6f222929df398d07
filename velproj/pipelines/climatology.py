"""The climatology stage of any job: sums for each calendar month, added up into months, seasons and years.

Each sum is a block with a record, so new data recompute their own month and the four statistics that it
enters. The record's last month also keeps its sums as they stood a few days before the end, and a new day
goes on from there.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.climatology import SEASONS, day_numbers, season_of, statistics_of
from velproj.kernels.moments import SUM_COUNT, Accumulator
from velproj.pipelines.blocks import Block
from velproj.pipelines.context import Context
from velproj.store.arrays import placeholder
from velproj.store.records import Record, fingerprint, forget_partial, read_partial, write_partial
from velproj.store.store import Store
from velproj.store.variables import describe
from velproj.store.variables.climatology import VARIABLES

Region = Mapping[str, slice]

_UNSETTLED = np.timedelta64(2, "D")  # archives still revise so much of their end


@dataclass(frozen=True)
class ClimatologySource:
    """What a job gives to have `/climatology/<group>` written."""

    #: The group that holds the samples. Its blocks must have spans.
    group: str
    #: `load(store, region)` gives the samples in a region of positions, which `store.read(group, names,
    #: **region)` takes as it is. Each variable is float, with NaN for what is left out, and carries its units
    #: and long name.
    load: Callable[[Store, Region], xr.Dataset]
    time_dim: str = "time"
    #: Variables of ones, zeros and NaN, of which only the mean is kept, under their own name.
    fractions: Sequence[str] = ()
    #: Further groupings. Each is a 1-D coordinate; `load` gives an integer variable of the same name that
    #: holds each sample's position on it, or -1.
    classes: Sequence[xr.DataArray] = ()
    #: To bound memory, a dimension that every variable has and how much of it one block takes.
    band: tuple[str, int] | None = None
    #: To bound memory, a month is loaded in stretches that end on multiples of so many steps.
    stretch_steps: int | None = None


@dataclass(frozen=True)
class _Month:
    """The stretches of a month, each with a fingerprint of all that comes before it in the month."""

    stretches: list[tuple[slice, str]]
    #: The position at which the sums so far are kept for a later run.
    bookmark: int


@dataclass(frozen=True)
class _Output:
    """Where a sum's statistics go: one position on `dim`, or with no `dim` the whole record."""

    dim: str | None
    position: int = 0


def run_climatology(context: Context, source: ClimatologySource) -> None:
    """Bring `/climatology/<group>` up to date with the group."""
    store, target = context.store, f"climatology/{source.group}"
    if context.dry_run and not store.has(source.group):
        return  # there is nothing to count yet
    time = store.read(source.group, [source.time_dim])[source.time_dim].values
    months, firsts = np.unique(time.astype("datetime64[M]"), return_index=True)
    years = np.arange(months[0].item().year, months[-1].item().year + 1, dtype=np.int32)
    example = source.load(store, {source.time_dim: slice(0, 0)})
    chunks = {"month": 1, "season": 1, "year": 1} | dict([source.band] if source.band else [])
    template = _template(source, example, years)
    context.define(target, template, chunks)
    shape = fingerprint(sorted(map(str, template.data_vars)), list(source.classes))
    bands = dict(_bands(source, example))

    length = source.stretch_steps or time.size
    bookmark = int(np.searchsorted(time, time[-1] - _UNSETTLED)) // length * length
    blocks = []
    for month, first, stop in zip(months, firsts.tolist(), [*firsts[1:].tolist(), time.size], strict=True):
        start, end = month.astype("datetime64[s]"), (month + 1).astype("datetime64[s]")
        content = fingerprint(context.digest(source.group, start, end), shape)
        edges = [first, *range(first - first % length + length, stop, length), stop]
        stretches = [
            (
                steps,
                fingerprint(
                    context.digest(source.group, start, time[steps.start]), shape, first, steps.start
                ),
            )
            for steps in map(slice, edges, edges[1:])
        ]
        for name, band in bands.items():
            key = f"{month}{name}"
            blocks.append(Block(key, content, _sum_month, (source, key, _Month(stretches, bookmark), band)))
    done = context.run_blocks(target, blocks)

    def combine(parts: Mapping[str, tuple[_Output, list[str]]]) -> dict[str, Record]:
        blocks, waiting = [], set()
        for name, band in bands.items():
            for key, (output, members) in parts.items():
                keys = [member + name for member in members]
                if not all(member in done for member in keys):
                    waiting.add(key + name)  # a statistic that lacks a month would look whole
                content = fingerprint([done[member].fingerprint for member in keys if member in done], shape)
                blocks.append(Block(key + name, content, _combine, (source, key + name, keys, output, band)))
        records = context.run_blocks(target, blocks, hold=lambda block: block.key in waiting)
        return {key: record for key, record in records.items() if key not in waiting}

    dates = {str(month): month.item() for month in months}
    numbers = sorted({date.month for date in dates.values()})
    done |= combine(
        {
            f"month-{number}": (
                _Output("month", number - 1),
                [key for key in dates if dates[key].month == number],
            )
            for number in numbers
        }
        | {
            f"year-{year}": (_Output("year", position), [key for key in dates if dates[key].year == year])
            for position, year in enumerate(years)
        }
    )
    seasons = {
        f"season-{season}": (_Output("season", position), members)
        for position, season in enumerate(SEASONS)
        if (members := [f"month-{number}" for number in numbers if season_of(number) == position])
    }
    combine(seasons | {"all": (_Output(None), [f"month-{number}" for number in numbers])})


def _bands(source: ClimatologySource, example: xr.Dataset) -> Iterator[tuple[str, Region]]:
    if source.band is None:
        yield "", {}
        return
    dim, length = source.band
    for first in range(0, example.sizes[dim], length):
        yield f"-band-{first}", {dim: slice(first, min(first + length, example.sizes[dim]))}


def _suffix(dim: str | None) -> str:
    return "" if dim == "month" else f"_{dim or 'all'}"


def _fields(source: ClimatologySource, samples: xr.Dataset) -> dict[str, xr.Variable]:
    """The variables to be averaged, with time first."""
    labels = [axis.name for axis in source.classes]
    return {
        str(name): variable.transpose(source.time_dim, ...)
        for name, variable in samples.data_vars.variables.items()
        if name not in labels and source.time_dim in variable.dims
    }


def _template(source: ClimatologySource, example: xr.Dataset, years: np.ndarray) -> xr.Dataset:
    calendar = xr.Dataset(
        coords={"month": np.arange(1, 13, dtype=np.int32), "season": list(SEASONS), "year": years}
    )
    template = example.drop_dims(source.time_dim).drop_attrs(deep=False)
    template = template.assign_coords(describe(calendar, VARIABLES).coords)
    template = template.assign_coords(
        {axis.name: (axis.name, axis.values, axis.attrs) for axis in source.classes}
    )
    sizes = {**example.sizes, **template.sizes}
    outputs = {}
    for name, variable in _fields(source, example).items():
        # One cell of empty sums is enough to learn the names, types and attributes.
        empty = xr.Variable("sum", np.zeros(SUM_COUNT), variable.attrs)
        for output, statistic in statistics_of(name, empty, name in source.fractions).items():
            for dim in ("month", "season", "year", None, *(str(axis.name) for axis in source.classes)):
                dims = [*([dim] if dim else []), *map(str, variable.dims[1:])]
                outputs[output + _suffix(dim)] = placeholder(sizes, dims, statistic.dtype)
                outputs[output + _suffix(dim)].attrs = statistic.attrs
    return template.assign(outputs)


def _sum_month(store: Store, source: ClimatologySource, key: str, month: _Month, band: Region) -> None:
    target, bookmark_key = f"climatology/{source.group}", f"{key}-bookmark"
    accumulators, skipped = _resume(store, target, bookmark_key, month)
    for steps, before in month.stretches[skipped:]:
        if steps.start == month.bookmark and accumulators:
            states = {name: accumulator.state for name, accumulator in accumulators.items()}
            latest = next(iter(accumulators.values())).day
            write_partial(
                store.objects,
                target,
                bookmark_key,
                states | {"@before": np.array(before), "@day": np.array(latest)},
            )
        samples = source.load(store, {**band, source.time_dim: steps})
        day = day_numbers(samples[source.time_dim].values)
        for name, values in _series(source, samples):
            if name not in accumulators:
                accumulators[name] = Accumulator.empty(values.shape[1:])
            accumulators[name].add(values, day)
    write_partial(store.objects, target, key, {name: item.sums() for name, item in accumulators.items()})
    if month.stretches[-1][0].stop <= month.bookmark:
        forget_partial(store.objects, target, bookmark_key)


def _resume(store: Store, target: str, key: str, month: _Month) -> tuple[dict[str, Accumulator], int]:
    """The sums at an earlier run's bookmark and the count of stretches in them, if those are unchanged."""
    try:
        kept = read_partial(store.objects, target, key)
    except FileNotFoundError:
        return {}, 0
    before, day = str(kept.pop("@before")), int(kept.pop("@day"))
    marks = [mark for _, mark in month.stretches]
    if before not in marks:
        return {}, 0
    return {name: Accumulator(state, day) for name, state in kept.items()}, marks.index(before)


def _series(source: ClimatologySource, samples: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """What is summed, with time first: each variable, and each again with its samples sorted into classes."""
    for name, variable in _fields(source, samples).items():
        yield name, variable.values
        for axis in source.classes:
            labels = samples.variables[axis.name]
            if extra := set(labels.dims) - set(variable.dims):
                raise ValueError(f"{name} lacks the dimensions {extra} of the class {axis.name}")
            position = labels.set_dims(variable.sizes).values
            members = [np.where(position == index, variable.values, np.nan) for index in range(axis.size)]
            yield f"{name}:{axis.name}", np.stack(members, axis=1)


def _combine(
    store: Store, source: ClimatologySource, key: str, members: list[str], output: _Output, band: Region
) -> None:
    target = f"climatology/{source.group}"
    sums = read_partial(store.objects, target, members[0])
    for member in members[1:]:
        for name, values in read_partial(store.objects, target, member).items():
            sums[name] += values
    if output.dim == "month":
        write_partial(store.objects, target, key, sums)

    results: dict[str, xr.Variable] = {}
    for entry, values in sums.items():
        name, _, class_dim = entry.partition(":")
        if class_dim and output.dim:
            continue  # classes are kept for the whole record only
        suffix, is_fraction = _suffix(class_dim or output.dim), name in source.fractions
        first_output = name + ("" if is_fraction else "_mean") + suffix
        dims = store.manifest.nodes[f"{target}/{first_output}"].get("dimension_names", ())
        total = xr.Variable(("sum", *dims), values[:, np.newaxis] if output.dim else values)
        results |= {label + suffix: item for label, item in statistics_of(name, total, is_fraction).items()}
    starts = {dim: steps.start for dim, steps in band.items()} | (
        {output.dim: output.position} if output.dim else {}
    )
    store.write_arrays(target, results, starts)
