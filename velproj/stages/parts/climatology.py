"""What every climatology stage does: sums for each calendar month, added up into months, seasons and years.

Each sum is a block with a record, so new data recompute their own month and the four statistics that it
enters.
"""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

from velproj.analysis.climatology import SEASONS, MonthlyMoments, as_variables, season_of
from velproj.core.fingerprints import fingerprint
from velproj.core.reduction import Sums, stretches_of
from velproj.core.variables import describe
from velproj.core.variables.climatology import VARIABLES
from velproj.engine.blocks import Block, StoredSpan, Wave
from velproj.engine.stage import Plan, Stage
from velproj.engine.sums import total_block
from velproj.engine.view import View
from velproj.stages.parts.month_sums import Month, sum_month
from velproj.store.arrays import placeholder
from velproj.store.layout import Layout
from velproj.store.store import Store

Region = Mapping[str, slice]

_UNSETTLED = np.timedelta64(2, "D")  # archives still revise so much of their end


class Climatology(Stage):
    """The statistics of the one group that the stage reads, whose blocks must have spans."""

    name = "climatology"
    time_dim: ClassVar[str] = "time"
    #: Samples of ones, zeros and NaN, of which only the mean is kept, under their own name.
    fractions: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def samples(self, store: Store, region: Region) -> xr.Dataset:
        """The samples in a region, for `store.read`. They are float and described, and NaN if left out."""

    def classes(self) -> list[xr.DataArray]:
        """Further groupings, each a coordinate. A sample's position on it, or -1, comes under its name."""
        return []

    def pieces(self, store: Store) -> tuple[dict[str, int], int | None]:
        """To bound memory: how much of one dimension a block takes, and how many steps it reads at once."""
        return {}, None

    def plan(self, view: View) -> Plan:
        time = view.stored_times(self.reads[0], self.time_dim)
        stretches = MonthlyMoments().cut(time.astype(np.int64))
        months = {str(time[steps.start].astype("datetime64[M]")): steps for steps in stretches}
        years = np.arange(time[0].item().year, time[-1].item().year + 1, dtype=np.int32)
        example = self.samples(view.store, {self.time_dim: slice(0, 0)})
        template = self._template(example, years)
        band_sizes, length = self.pieces(view.store)
        yield Layout(template, {"month": 1, "season": 1, "year": 1} | band_sizes)

        bands: dict[str, Region] = {
            f"-band-{rows.start}": {dim: rows}
            for dim, size in band_sizes.items()
            for rows in stretches_of(size, example.sizes[dim])
        } or {"": {}}
        shape = fingerprint(sorted(map(str, template.data_vars)), self.classes(), band_sizes)
        yield Wave(list(self._month_blocks(view, time, months, bands, length or time.size, shape)))

        def totals(
            key: str, members: list[str], dim: str | None = None, position: int = 0
        ) -> Iterator[Block]:
            for name, band in bands.items():
                starts = {along: rows.start for along, rows in band.items()} | (
                    {dim: position} if dim else {}
                )
                write, keys = partial(self._write, dim, starts), [member + name for member in members]
                yield total_block(self.group, key + name, keys, MonthlyMoments(), write, keep=dim == "month")

        numbers = sorted({int(month[-2:]) for month in months})
        blocks: list[Block] = []
        for number in numbers:
            members = [month for month in months if int(month[-2:]) == number]
            blocks += totals(f"month-{number}", members, "month", number - 1)
        for position, year in enumerate(years):
            blocks += totals(
                f"year-{year}", [month for month in months if int(month[:-3]) == year], "year", position
            )
        yield Wave(blocks)
        blocks = list(totals("all", [f"month-{number}" for number in numbers]))
        for position, season in enumerate(SEASONS):
            if members := [f"month-{number}" for number in numbers if season_of(number) == position]:
                blocks += totals(f"season-{season}", members, "season", position)
        yield Wave(blocks)

    def _month_blocks(
        self,
        view: View,
        time: np.ndarray,
        months: Mapping[str, slice],
        bands: Mapping[str, Region],
        length: int,
        shape: str,
    ) -> Iterator[Block]:
        bookmark = int(np.searchsorted(time, time[-1] - _UNSETTLED)) // length * length
        for key, steps in months.items():
            start, end = ((np.datetime64(key) + later).astype("datetime64[s]") for later in (0, 1))
            edges = [
                steps.start,
                *range(steps.start // length * length + length, steps.stop, length),
                steps.stop,
            ]
            before = [
                fingerprint(view.digest(self.reads[0], start, time[edge]), shape, steps.start, edge)
                for edge in edges[:-1]
            ]
            stretches = list(zip(map(slice, edges, edges[1:]), before, strict=True))
            needs = StoredSpan(self.reads, (start, end)), shape, steps
            for name, band in bands.items():
                month = Month(stretches, bookmark, f"bookmark{name}")
                run = partial(sum_month, self.group, month, partial(self._read, band))
                yield Block(key + name, run, needs, writes=False)

    def _fields(self, samples: xr.Dataset) -> dict[str, xr.Variable]:
        """The variables to be averaged, with time first."""
        labels = [axis.name for axis in self.classes()]
        return {
            str(name): variable.transpose(self.time_dim, ...)
            for name, variable in samples.data_vars.variables.items()
            if name not in labels and self.time_dim in variable.dims
        }

    def _read(
        self, band: Region, store: Store, steps: slice
    ) -> tuple[np.ndarray, Iterator[tuple[str, np.ndarray]]]:
        """What is summed: each variable, and each again with its samples sorted into classes."""
        samples = self.samples(store, {**band, self.time_dim: steps})

        def fields() -> Iterator[tuple[str, np.ndarray]]:
            for name, variable in self._fields(samples).items():
                yield name, variable.values
                for axis in self.classes():
                    position = samples.variables[axis.name].set_dims(variable.sizes).values
                    members = [
                        np.where(position == index, variable.values, np.nan) for index in range(axis.size)
                    ]
                    yield f"{name}:{axis.name}", np.stack(members, axis=1)

        return samples[self.time_dim].values, fields()

    def _template(self, example: xr.Dataset, years: np.ndarray) -> xr.Dataset:
        calendar = {"month": np.arange(1, 13, dtype=np.int32), "season": list(SEASONS), "year": years}
        groupings = dict(describe(xr.Dataset(coords=calendar), VARIABLES).coords.variables)
        groupings |= {axis.name: xr.Variable([axis.name], axis.values, axis.attrs) for axis in self.classes()}
        known = example.drop_dims(self.time_dim).drop_attrs(deep=False).assign_coords(groupings)
        outputs = {}
        for name, field in self._fields(example).items():
            nothing = MonthlyMoments((name,)).of_nothing()[name]
            for output, statistic in as_variables(
                name, nothing, (), field.attrs, name in self.fractions
            ).items():
                for dim in ("month", "season", "year", None, *list(groupings)[3:]):
                    sizes = ({dim: known.sizes[dim]} if dim else {}) | dict(list(field.sizes.items())[1:])
                    outputs[output + _suffix(dim)] = placeholder(
                        sizes, list(map(str, sizes)), statistic.dtype
                    )
                    outputs[output + _suffix(dim)].attrs = statistic.attrs
        return known.assign(outputs)

    def _write(self, dim: str | None, starts: Mapping[str, int], store: Store, sums: Sums) -> None:
        """Write statistics at one position on `dim`, or with no `dim` those of the whole record."""
        results: dict[str, xr.Variable] = {}
        for entry, values in sums.items():
            name, _, class_dim = entry.partition(":")
            if class_dim and dim:
                continue  # classes are kept for the whole record only
            suffix, is_fraction = _suffix(class_dim or dim), name in self.fractions
            first_output = name + ("" if is_fraction else "_mean") + suffix
            dims = store.manifest.nodes[f"{self.group}/{first_output}"].get("dimension_names", ())
            found = MonthlyMoments().finalise({name: values[:, np.newaxis] if dim else values})[name]
            results |= {
                label + suffix: item
                for label, item in as_variables(name, found, dims, {}, is_fraction).items()
            }
        store.write_arrays(self.group, results, starts)


def _suffix(dim: Hashable | None) -> str:
    return "" if dim == "month" else f"_{dim or 'all'}"
