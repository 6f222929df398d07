"""The climatology of any dataset, from the same summaries of months as that of a store."""

import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.analysis.climatology import conventions, maps, statistics
from velproj.analysis.climatology.projected import PATCH_SIZE, ProjectionRecipe, driving_pair
from velproj.analysis.climatology.recipes import Quantity, Recipe, Summaries
from velproj.analysis.climatology.statistics import Statistics
from velproj.analysis.entry import in_si, on_utc_dates
from velproj.analysis.grid import grid_dims
from velproj.core.errors import InputError, check_option
from velproj.core.reduction import stretches_by
from velproj.core.time_axis import time_coverage
from velproj.settings.base import Unset
from velproj.settings.loading import validate
from velproj.settings.output import ClimatologySettings

_PAPERS_LIMIT = Unset(0.8)
_CELL_MONTHS = 200_000  # whose summaries one task holds
_MOST_CELLS = 2_000


def climatology(
    ds: xr.Dataset,
    by: str = "month",
    *,
    max_relative_error: float = _PAPERS_LIMIT,
    only_within_ekman_depths: bool = False,
    **options: Any,
) -> xr.Dataset:
    """`NAME_mean`, `NAME_std`, `NAME_count` and `NAME_sem` for each float variable on time.

    The means allow for uneven coverage: the tide is taken out of each month, and each month counts by its
    length. `NAME_sem` is the standard error of the mean, allowing for autocorrelation. By month there are
    also the anomalies, and over all the seasonal harmonics and the trend. The result of `project` gets all
    that a store's climatology has, such as percentiles and the method's error. Its momentum budget needs
    `stress_x` and `stress_y` to be assigned to it.

    Args:
        ds: variables on `time`, or on `day` if there is no `time`, with any other dimensions.
        by: "month", "season", "year" or "all".
        max_relative_error: if it is given, samples whose `eta_relative_error` is larger are left out.
        only_within_ekman_depths: leave out projected samples in water deeper than two Ekman depths.
        **options: any other key of the config's [climatology] section.
    """
    check_option("by", by, ("month", "season", "year", "all"))
    options |= {} if max_relative_error is _PAPERS_LIMIT else {"max_relative_error": max_relative_error}
    rules = validate(
        ClimatologySettings, options | {"only_within_ekman_depths": only_within_ekman_depths}, "A climatology"
    )
    if isinstance(ds, xr.DataArray):
        ds = ds.to_dataset(name=ds.name or "value")
    if "time" not in ds.dims and "day" in ds.dims:
        ds = ds.rename(day="time")
    # Other statistics keep the units that they are given, but the projection's budgets need SI.
    ds = on_utc_dates(in_si(ds) if "slope_x" in ds else ds)
    if not seconds_since_epoch(ds, "A climatology").size:
        raise InputError("A climatology needs samples, but the time axis is empty.")
    if not ds.indexes["time"].is_monotonic_increasing:
        ds = ds.sortby("time")
    names = [
        str(name) for name, item in ds.data_vars.items() if "time" in item.dims and item.dtype.kind == "f"
    ]
    if not names:
        raise InputError("A climatology needs a float variable on time, but the dataset has none.")

    time, site = ds["time"].values, {}
    parts: list[tuple[Recipe, xr.Dataset, list[Hashable]]] = []
    if driving := driving_pair(names):
        # `where` gives a time axis to all that it masks, and makes floats of the flags.
        inputs = ds.assign(depth=ds["depth"].mean("time")) if "depth" in names else ds
        names = [name for name in names if name not in ("status", "eta_patch")]
        cells = [dim for dim in ds[driving[0]].dims if dim != "time"]
        site = maps.site(inputs, rules.along_shelf_direction)
        # The wind may be one series for all the cells.
        own = [
            name
            for name in names
            if set(ds[name].dims) - {"time", "sigma"} == set(cells) or name.startswith("stress_")
            if name != "depth"
        ]
        inputs, names = inputs.assign(site), [name for name in names if name not in own]
        if "eta_patch" in ds.variables and (dims := grid_dims(ds)):
            largest = ds["eta_patch"] == 1
            inputs[PATCH_SIZE] = largest * largest.sum(dims).astype(np.float32)
        parts.append((ProjectionRecipe.of(inputs, own, rules), inputs, cells))
    for name in names:
        quantity = Quantity({"long_name": name} | ds[name].attrs, "tidal", has_history=True)
        parts.append((Recipe({name: quantity}), ds, [dim for dim in ds[name].dims if dim != "time"]))

    years = np.arange(ds.indexes["time"][0].year, ds.indexes["time"][-1].year + 1)
    results: Statistics = {}
    coords = {name: own for name, own in ds.coords.variables.items() if "time" not in own.dims}
    for recipe, inputs, cells in parts:
        results |= _statistics(recipe, inputs, {dim: ds.sizes[dim] for dim in cells}, by, years)
        used = {dim for variable in results.values() for dim in variable.dims}
        coords |= {name: own for name, own in statistics.axes(recipe, years).items() if name in used}
    found = xr.Dataset(results | site, coords)
    if "cell_area" in site:
        found = found.assign(maps.of_maps(found))
    for key, variable in found.data_vars.variables.items():
        variable.attrs |= conventions.cell_methods(str(key), by)
    return found.merge(conventions.time_axes(time, by)).assign_attrs(ds.attrs | time_coverage(time))


def _flat(variable: xr.Variable, cells: Mapping[Hashable, int]) -> Any:
    """The data on (time, level, cell), less those of the first two that it lacks."""
    first = [dim for dim in ("time", "sigma") if dim in variable.dims and dim not in cells]
    sizes = {dim: variable.sizes[dim] for dim in first} | dict(cells)
    data = variable.set_dims(sizes).data
    return data.reshape((*data.shape[: len(first)], math.prod(cells.values())))


def _statistics(
    recipe: Recipe, ds: xr.Dataset, cells: Mapping[Hashable, int], by: str, years: np.ndarray
) -> Statistics:
    time = ds["time"].values.astype("datetime64[s]")
    months = stretches_by(time.astype("datetime64[M]"))
    arrays = {name: _flat(ds.variables[name], cells) for name in recipe.inputs}
    steady = [name for name in arrays if "time" not in ds.variables[name].dims]
    labels = [time[month.start].item() for month in months]
    places = [(label.year - years[0], label.month) for label in labels]
    finish = partial(_finish, recipe, by, places, years.size, steady)
    summarise = partial(_summarise, recipe)

    def in_memory(own: Mapping[str, np.ndarray], parts: Sequence[slice]) -> Statistics:
        found = [
            summarise(time[part], *(item if name in steady else item[part] for name, item in own.items()))
            for part in parts
        ]
        return finish(found, *(own[name] for name in steady))

    if not any(isinstance(array, da.Array) for array in arrays.values()):
        found = in_memory(arrays, months)
    else:
        blank = {name: np.zeros((*array.shape[:-1], 1), array.dtype) for name, array in arrays.items()}
        example = in_memory(blank, [slice(month.start, month.start + 1) for month in months])
        found = _lazily(summarise, finish, arrays, steady, time, months, example)
    return {name: statistics.on_cells(variable, cells) for name, variable in found.items()}


def _summarise(recipe: Recipe, time: np.ndarray, *arrays: np.ndarray) -> Summaries:
    return recipe.of_month(time.astype(np.int64), dict(zip(recipe.inputs, arrays, strict=True)).__getitem__)


def _finish(
    recipe: Recipe,
    by: str,
    places: list[tuple[int, int]],
    years: int,
    steady: list[str],
    summaries: Sequence[Summaries],
    *arrays: np.ndarray,
) -> Statistics:
    """The statistics on (group, ...), from the summary of the month at each (position of year, number)."""
    read, known = (
        dict(zip(steady, arrays, strict=True)).__getitem__,
        dict(zip(places, summaries, strict=True)),
    )
    nothing = statistics.nothing_like(summaries[0])

    def of_months(numbers: Sequence[int], year: int | None = None) -> Statistics:
        months = {number: [known.get((own, number), nothing) for own in range(years)] for number in numbers}
        pooled = {
            number: statistics.over_years(recipe, own) if year is None else own[year]
            for number, own in months.items()
        }
        return operator.or_(*statistics.of_grouping(recipe, by, pooled, read))

    numbers = range(1, 13)
    if by == "all":
        return of_months(numbers)
    if by == "month":
        groups = [of_months([number]) for number in numbers]
    elif by == "year":
        groups = [of_months(numbers, year) for year in range(years)]
    else:
        groups = [of_months([own for own in numbers if statistics.season_of(own) == at]) for at in range(4)]
    return {
        name: xr.Variable((by, *first.dims), np.stack([group[name].values for group in groups]), first.attrs)
        for name, first in groups[0].items()
    }


def _lazily(
    summarise: Any,
    finish: Any,
    arrays: Mapping[str, Any],
    steady: list[str],
    time: np.ndarray,
    months: list[slice],
    example: Statistics,
) -> Statistics:
    """A task for each month and batch of cells, and one that finishes each batch."""
    lengths = tuple(month.stop - month.start for month in months)
    batch, indexed = min(max(_CELL_MONTHS // len(months), 1), _MOST_CELLS), {}
    for name, array in arrays.items():
        chunks = (batch,) if name in steady else (lengths, *[-1] * (array.ndim - 2), batch)
        index = ("cell",) if name in steady else ("time", *[name] * (array.ndim - 2), "cell")
        indexed[name] = da.asarray(array).rechunk(chunks), index
    options: dict[str, Any] = {"align_arrays": False, "dtype": object}
    summaries = da.blockwise(
        summarise,
        ("time", "cell"),
        *(da.from_array(time, (lengths,)), ("time",), *(item for pair in indexed.values() for item in pair)),
        concatenate=True,
        meta=np.empty((0, 0), object),
        **options,
    )
    batches = da.blockwise(
        finish,
        ("cell",),
        *(summaries, ("time", "cell"), *(item for name in steady for item in indexed[name])),
        meta=np.empty(0, object),
        **options,
    )
    found = {}
    for name, like in example.items():
        values = da.blockwise(
            _values_of,
            like.dims,
            *(batches, ("cell",), name, None),
            new_axes=dict(list(like.sizes.items())[:-1]),
            meta=np.empty((0,) * like.ndim, like.dtype),
        )
        found[name] = xr.Variable(like.dims, values.rechunk({like.ndim - 1: -1}), like.attrs)
    return found


def _values_of(found: Statistics, name: str) -> np.ndarray:
    return found[name].values
