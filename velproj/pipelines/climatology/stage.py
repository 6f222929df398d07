"""The climatology stage of any job: sums for each calendar month, added up into months, seasons and years.

Each sum is a block with a record, so new data recompute their own month and the four statistics that it
enters.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.climatology import SEASONS, MonthlyMoments, as_variables, season_of
from velproj.core.fingerprints import fingerprint
from velproj.core.variables import describe
from velproj.core.variables.climatology import VARIABLES
from velproj.pipelines.blocks import Block
from velproj.pipelines.climatology.source import ClimatologySource, Region
from velproj.pipelines.climatology.sums import Month, sum_month
from velproj.pipelines.context import Context
from velproj.store.arrays import placeholder
from velproj.store.records import Record, read_partial, write_partial
from velproj.store.store import Store

_UNSETTLED = np.timedelta64(2, "D")  # archives still revise so much of their end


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
        earlier = [
            fingerprint(context.digest(source.group, start, time[edge]), shape, first, edge)
            for edge in edges[:-1]
        ]
        stretches = list(zip(map(slice, edges, edges[1:]), earlier, strict=True))
        for name, band in bands.items():
            key, plan = f"{month}{name}", Month(stretches, bookmark, f"bookmark{name}")
            blocks.append(Block(key, content, sum_month, (source, key, plan, band)))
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
    for name, variable in source.fields(example).items():
        # One cell of empty sums is enough to learn the names, types and attributes.
        empty = MonthlyMoments((name,)).of_nothing()[name]
        for output, statistic in as_variables(
            name, empty, (), variable.attrs, name in source.fractions
        ).items():
            for dim in ("month", "season", "year", None, *(str(axis.name) for axis in source.classes)):
                dims = [*([dim] if dim else []), *map(str, variable.dims[1:])]
                outputs[output + _suffix(dim)] = placeholder(sizes, dims, statistic.dtype)
                outputs[output + _suffix(dim)].attrs = statistic.attrs
    return template.assign(outputs)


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
        found = MonthlyMoments().finalise({name: values[:, np.newaxis] if output.dim else values})[name]
        results |= {
            label + suffix: item for label, item in as_variables(name, found, dims, {}, is_fraction).items()
        }
    starts = {dim: steps.start for dim, steps in band.items()} | (
        {output.dim: output.position} if output.dim else {}
    )
    store.write_arrays(target, results, starts)
