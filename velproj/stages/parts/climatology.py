"""What every climatology stage does: a summary of each calendar month, pooled into months, seasons and years.

Each summary is a block with a record, so new data add to their own month and renew the statistics that
it enters.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from velproj.analysis.climatology import conventions, statistics
from velproj.analysis.climatology.month import MonthSums
from velproj.analysis.climatology.recipes import DISTRIBUTION, Quantity, Read, Recipe, Summaries
from velproj.analysis.climatology.statistics import SEASONS, Statistics, season_of
from velproj.core.fingerprints import fingerprint
from velproj.core.reduction import stretches_by, stretches_of
from velproj.engine.blocks import Block, Partials, Result, StoredSpan, Wave
from velproj.engine.stage import Plan, Stage
from velproj.engine.view import View
from velproj.stages.parts.month_sums import MonthOfDays
from velproj.store.arrays import placeholder
from velproj.store.layout import Layout
from velproj.store.records import require_partial
from velproj.store.store import Store

Region = Mapping[str, slice]

GROUPINGS = ("month", "season", "year", "all")


@dataclass(frozen=True)
class Period:
    """One position of a grouping, and the keys of the blocks that write its statistics."""

    by: str
    position: int
    keys: list[str]

    @property
    def key(self) -> str:
        return self.by if self.by == "all" else f"{self.by}-{self.position}"

    @property
    def starts(self) -> dict[str, int]:
        return {} if self.by == "all" else {self.by: self.position}


def suffix(by: str) -> str:
    """What ends the names of a grouping's statistics."""
    return "" if by == "month" else f"_{by}"


class Climatology(Stage):
    """The statistics of the first group that the stage reads, whose blocks must have spans."""

    name = "climatology"
    time_dim: ClassVar[str] = "time"
    #: Samples of ones, zeros and NaN, of which only the mean is kept, under their own name.
    fractions: ClassVar[tuple[str, ...]] = ()
    #: The samples whose means lose their tide.
    tidal: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def samples(self, store: Store, region: Region) -> xr.Dataset:
        """The samples in a region, for `store.read`. They are float and described, and NaN if left out."""

    def classes(self) -> list[xr.DataArray]:
        """Further groupings, each a coordinate. A sample's position on it, or -1, comes under its name."""
        return []

    def method_errors(self) -> dict[str, tuple[float, str]]:
        """By a variable's name, its method's error as a share of its mean, and a comment on that."""
        return {}

    def parts(self, example: xr.Dataset) -> list[tuple[Recipe, tuple[str, ...]]]:
        """The recipes, each with the dimensions of its cells. A variable by class has `NAME:CLASS`."""
        parts, labels = [], [str(axis.name) for axis in self.classes()]
        errors = self.method_errors()
        for name, variable in example.data_vars.variables.items():
            if name not in labels and self.time_dim in variable.dims:
                cells = tuple(str(dim) for dim in variable.dims if dim != self.time_dim)
                kind: Any = (
                    "fraction" if name in self.fractions else "tidal" if name in self.tidal else "plain"
                )
                quantity = Quantity(
                    {"long_name": name} | variable.attrs, kind, method_error=errors.get(str(name))
                )
                parts.append((Recipe({str(name): quantity}), cells))
                parts += [(Recipe({f"{name}:{label}": quantity}), (label, *cells)) for label in labels]
        return parts

    def reader(self, store: Store, region: Region) -> Read:
        """What gives the recipes their inputs in a region."""
        samples, sizes = self.samples(store, region), {axis.name: axis.size for axis in self.classes()}

        def read(entry: str) -> np.ndarray:
            name, _, label = entry.partition(":")
            variable = samples.variables[name].transpose(self.time_dim, ...)
            values = variable.values
            if label:
                position = samples.variables[label].set_dims(variable.sizes).values
                values = np.stack(
                    [np.where(position == at, values, np.nan) for at in range(sizes[label])], axis=1
                )
            return values.reshape(len(values), math.prod(values.shape[1:]))

        return read

    def band_sizes(self, store: Store) -> dict[str, int]:
        """To bound memory: how much of one dimension a block takes."""
        return {}

    def steps_at_once(self, store: Store) -> int | None:
        """A month is read in parts, cut at the multiples of this that begin a day."""
        return None

    def last_wave(self, template: xr.Dataset, periods: list[Period]) -> list[Block]:
        """Blocks that need all the bands of a period."""
        return []

    def written_last(self, by: str) -> list[str]:
        """The statistics of a grouping that the last wave writes in place of the bands."""
        return []

    def complete(self, template: xr.Dataset) -> xr.Dataset:
        """The template, with whatever else the stage writes."""
        return template

    def plan(self, view: View) -> Plan:
        time = view.stored_times(self.reads[0], self.time_dim)
        months = {
            time[steps.start].astype("datetime64[M]").item(): steps
            for steps in stretches_by(time.astype("datetime64[M]"))
        }
        years = range(time[0].item().year, time[-1].item().year + 1)
        example = self.samples(view.store, {self.time_dim: slice(0, 0)})
        sizes = {str(dim): size for dim, size in example.sizes.items()} | {
            str(axis.name): axis.size for axis in self.classes()
        }
        work, band_sizes = _Work(self, self.parts(example), sizes, years), self.band_sizes(view.store)
        template = self.complete(work.template(view.store, example, time))
        yield Layout(template, {"month": 1, "season": 1, "year": 1} | band_sizes)

        bands: dict[str, Region] = {
            f"-band-{rows.start}": {dim: rows}
            for dim, size in band_sizes.items()
            for rows in stretches_of(size, sizes[dim])
        } or {"": {}}
        static = {
            name: item.values
            for name, item in template.data_vars.variables.items()
            if isinstance(item.data, np.ndarray) and "bound" not in item.dims
        }
        shape, blocks = (
            fingerprint([recipe.basis for recipe, _ in work.parts], static, self.classes(), band_sizes),
            [],
        )
        length = self.steps_at_once(view.store)
        for month, steps in months.items():
            days = MonthOfDays.of(view, self.reads, time, steps, length, shape)
            start, end = ((np.datetime64(month, "M") + later).astype("datetime64[s]") for later in (0, 1))
            needs = StoredSpan(self.reads, (start, end)), shape, steps
            for name, band in bands.items():
                run = partial(work.summarise, days, band, name)
                blocks.append(Block(f"{month:%Y-%m}{name}", run, needs, writes=False))
        yield Wave(blocks)

        periods: list[Period] = []

        def totals(
            by: str, position: int, run: Callable[..., Result | None], members: Mapping[int, str]
        ) -> Iterator[Block]:
            periods.append(period := Period(by, position, []))
            for name, band in bands.items():
                keys = {at: member + name for at, member in members.items()}
                period.keys.append(period.key + name)
                needs = Partials(list(keys.values())), years.start
                yield Block(period.keys[-1], partial(run, period, band, keys), needs)

        numbers, blocks = sorted({month.month for month in months}), []
        for position, year in enumerate(years):  # first, since they take longest
            own = {month.month: f"{month:%Y-%m}" for month in months if month.year == year}
            blocks += totals("year", position, work.write_months, own)
        for number in numbers:
            own = {month.year: f"{month:%Y-%m}" for month in months if month.month == number}
            blocks += totals("month", number - 1, work.write_month, own)
        yield Wave(blocks)
        pooled = {number: f"month-{number - 1}" for number in numbers}
        blocks = list(totals("all", 0, work.write_months, pooled))
        for position in range(len(SEASONS)):
            if own := {number: key for number, key in pooled.items() if season_of(number) == position}:
                blocks += totals("season", position, work.write_months, own)
        yield Wave(blocks)
        if blocks := self.last_wave(template, periods):
            yield Wave(blocks)


@dataclass(frozen=True)
class _Work:
    """What the blocks do."""

    stage: Climatology
    parts: list[tuple[Recipe, tuple[str, ...]]]
    sizes: dict[str, int]
    years: range

    def summarise(self, days: MonthOfDays, band: Region, band_name: str, store: Store) -> Result:
        def add(sums: MonthSums, seconds: np.ndarray, steps: slice) -> None:
            read = self.stage.reader(store, {**band, self.stage.time_dim: steps})
            for recipe, _ in self.parts:
                recipe.add(sums, seconds, read)

        sums = days.summed(store, self.stage.group, band_name, add)
        return Result(partial=_joined(recipe.summarise(sums, days.seconds) for recipe, _ in self.parts))

    def write_month(self, period: Period, band: Region, keys: Mapping[int, str], store: Store) -> Result:
        """One month of the year, from its summary in each of these years."""
        known = {year: require_partial(store.objects, self.stage.group, key) for year, key in keys.items()}
        nothing = statistics.nothing_like(next(iter(known.values())))
        months = [known.get(year, nothing) for year in range(self.years.start, max(keys) + 1)]
        kept: Summaries = {}
        for recipe, _ in self.parts:
            kept |= statistics.over_years(recipe, [_own(recipe, month) for month in months])
        self._write(store, period, band, self._statistics("month", {period.position + 1: kept}, store, band))
        return Result(partial=kept)

    def write_months(self, period: Period, band: Region, keys: Mapping[int, str], store: Store) -> None:
        """A season, a year or the whole record, from a summary for each number of a month."""
        months = {
            number: require_partial(store.objects, self.stage.group, key) for number, key in keys.items()
        }
        self._write(store, period, band, self._statistics(period.by, months, store, band))

    def _statistics(
        self, by: str, months: Mapping[int, Summaries], store: Store, band: Region, read: Read | None = None
    ) -> Statistics:
        """The variables of one period under their stored names, without the dimension of the grouping."""
        read = read or self.stage.reader(store, {**band, self.stage.time_dim: slice(0, 0)})
        named: Statistics = {}
        for recipe, cells in self.parts:
            label = next(iter(recipe.quantities)).partition(":")[2]
            if label and by != "all":
                continue  # classes are kept for the whole record only
            own = {number: _own(recipe, month) for number, month in months.items()}
            found, whole = statistics.of_grouping(recipe, by, own, read)
            for name, variable in found.items():
                variable.attrs |= conventions.cell_methods(name, by)
                whole[name.replace(f":{label}", "") + suffix(label or by)] = variable
            sizes = {dim: len(range(self.sizes[dim])[band.get(dim, slice(None))]) for dim in cells}
            named |= {name: statistics.on_cells(variable, sizes) for name, variable in whole.items()}
        return named

    def _write(self, store: Store, period: Period, band: Region, found: Statistics) -> None:
        variables = {name: own.set_dims((*period.starts, *own.dims)) for name, own in found.items()}
        for name in self.stage.written_last(period.by):
            variables.pop(name, None)
        store.write_arrays(
            self.stage.group, variables, period.starts | {dim: rows.start for dim, rows in band.items()}
        )

    def template(self, store: Store, example: xr.Dataset, time: np.ndarray) -> xr.Dataset:
        """The names, types and attributes come from the statistics of one blank step in a corner."""
        stage, corner = self.stage, {dim: slice(0, 1) for dim in self.stage.band_sizes(store)}
        empty = stage.reader(store, {**corner, stage.time_dim: slice(0, 0)})

        def read(name: str) -> np.ndarray:
            values = empty(name)
            return values if len(values) else np.zeros((1, *values.shape[1:]), values.dtype)

        month = _joined(recipe.of_month(time[:1].astype(np.int64), read) for recipe, _ in self.parts)
        pooled: Summaries = {}
        axes: dict[Any, xr.Variable] = {
            axis.name: xr.Variable([axis.name], axis.values, axis.attrs) for axis in stage.classes()
        }
        for recipe, _ in self.parts:
            pooled |= statistics.over_years(recipe, [_own(recipe, month)])
            axes |= statistics.axes(recipe, np.array(self.years))
        known = example.drop_dims(stage.time_dim).drop_attrs(deep=False)
        sizes, outputs = self.sizes | {dim: axis.size for dim, axis in axes.items()}, {}
        for by in GROUPINGS:
            for name, like in self._statistics(
                by, {1: month if by == "year" else pooled}, store, corner, read
            ).items():
                outputs[name] = placeholder(
                    sizes, [*([] if by == "all" else [by]), *map(str, like.dims)], like.dtype
                )
                outputs[name].attrs = like.attrs
        used = {dim for variable in outputs.values() for dim in variable.dims}
        known = known.assign_coords({dim: axis for dim, axis in axes.items() if dim in used}).assign(outputs)
        return xr.merge(
            [known, *(conventions.time_axes(time, by) for by in GROUPINGS)], combine_attrs="no_conflicts"
        )


def _joined(summaries: Iterable[Summaries]) -> Summaries:
    return {name: values for own in summaries for name, values in own.items()}


def _own(recipe: Recipe, summaries: Summaries) -> Summaries:
    """The summaries that belong to one recipe."""
    endings = ("", DISTRIBUTION, statistics.HISTORY)
    names: Sequence[str] = [name + ending for name in recipe.quantities for ending in endings]
    return {name: summaries[name] for name in names if name in summaries}
