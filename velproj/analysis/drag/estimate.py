"""The daily fit as one function of xarray objects."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.drag.block import Arrays, Setup, fit_block
from velproj.analysis.drag.caveats import variable_table
from velproj.analysis.drag.constituents import Constituents, find_constituents
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.forcing import sample_weather
from velproj.analysis.drag.planning import (
    DAY,
    HOUR,
    BlockInput,
    HourlyInputs,
    input_span,
    plan_blocks,
    whole_days,
)
from velproj.analysis.drag.results import (
    DAILY,
    OVERALL,
    WholeRecord,
    copy_days,
    dtype_of,
    empty_days,
    frame,
)
from velproj.analysis.drag.stations import check_ids, choose_stations
from velproj.analysis.entry import takes_datasets
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.core.time_axis import epoch_seconds
from velproj.core.variables import describe
from velproj.kernels.interpolation import interpolate_in_time
from velproj.settings.drag import DragSettings
from velproj.settings.loading import validate
from velproj.settings.output import PeriodSettings


@takes_datasets
def estimate_drag(
    gauges: xr.Dataset,
    grid: xr.Dataset,
    *,
    boundary: str | Sequence[str] | xr.DataArray,
    assimilate: Sequence[str] | None = None,
    wind: xr.Dataset | None = None,
    start: Any = None,
    end: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Fit bottom drag, and if asked wind stress and the mouth's level, to tide gauges, day by day.

    The method is Spitz & Klinck's (1998). If the levels are a Dask array, the result is lazy, with a task for
    each block of days; the grid and the gauges' positions are read at once, to check them.

    Args:
        gauges: `water_level` (m) on `time` and `station`, hourly or finer, with `lat` and `lon`. Each has its
            own datum. Any further dimension, such as an ensemble's, is fitted member by member.
        grid: From `build_estuary`.
        boundary: What drives the mouth: a station's id; two ids, for its two ends; or a level on `time`, such
            as `predict_tide` gives, perhaps with a second dimension for the two ends.
        assimilate: Ids of the gauges to fit; the others are only compared. By default, all.
        wind: Observed `stress_x`, `stress_y` and perhaps `air_pressure` (Pa) on `time`, or on (time, lat,
            lon).
        start, end: The days to give; `end` is not included. Earlier data still serve as spin-up.
        **options: Any key of the [drag] section, such as `estimate=["drag", "wind", "boundary"]`.
            Levels that are a predicted tide are recognised, and get the model's other constituents unless
            `complete_tide=False`.

    Returns:
        The variables of the store's `/drag` group.
    """
    settings = validate(DragSettings, options, "estimate_drag")
    require(gauges, ["water_level", "station"], "estimate_drag")
    seconds_since_epoch(gauges, "estimate_drag")
    gauges = gauges.assign_coords(station=[str(name) for name in gauges["station"].values])
    level = gauges["water_level"]
    if not {"time", "station"} <= set(level.dims) or not level.size:
        raise InputError(
            f"estimate_drag needs water_level on time and station, but it is {dict(level.sizes)}."
        )
    ids: list[str] = []
    if not isinstance(boundary, xr.DataArray):
        ids = [str(name) for name in np.atleast_1d(boundary)]
        check_ids(ids, gauges["station"].values.tolist(), "boundary")
        boundary = level.sel(station=ids)
    seconds_since_epoch(boundary, "The boundary")
    extra = [dim for dim in level.dims if dim not in ("time", "station")]
    if np.prod([size for dim, size in boundary.sizes.items() if dim not in ("time", *extra)]) not in (1, 2):
        raise ConfigError("boundary must give one level for the whole mouth, or two for its ends.")

    estuary = Estuary(grid, settings)
    chosen = None if assimilate is None else [str(name) for name in np.atleast_1d(assimilate)]
    setup = Setup(estuary.grid, choose_stations(gauges, estuary, chosen, ids), settings)
    period = validate(PeriodSettings, {"start": start, "end": end}, "estimate_drag").bounds()
    first, stop = whole_days(level["time"].values.min(), level["time"].values.max(), *period)
    known = frame(estuary, setup.stations, first, int((stop - first) // DAY))

    def fit(level: xr.DataArray, boundary: xr.DataArray, wind: xr.Dataset | None) -> xr.Dataset:
        if further := [dim for dim in level.dims if dim in extra]:
            dim = further[0]
            members: Iterator[list[Any]] = (
                [
                    None if item is None else item.isel({dim: index}, missing_dims="ignore")
                    for item in (level, boundary, wind)
                ]
                for index in range(level.sizes[dim])
            )
            return xr.concat([fit(*member) for member in members], dim)
        is_lazy = any(dask.is_dask_collection(item) for item in (level, boundary, wind))
        task = dask.delayed if is_lazy else lambda function: function
        count = len(list(_blocks(None, None, None, setup, first, stop)))
        blocks = task(_blocks)(level, boundary, wind, setup, first, stop)
        results = [task(_fit_and_warn)(setup, blocks[index], first) for index in range(count)]
        arrays = task(_assemble)(setup, results, first, stop)
        variables = {}
        for name, dims in (DAILY | OVERALL).items():
            shape = tuple(known.sizes[dim] for dim in dims)
            values = dask.array.from_delayed(arrays[name], shape, dtype_of(name)) if is_lazy else arrays[name]
            variables[name] = (dims, values)
        return xr.Dataset(variables)

    result = known.assign(fit(level, boundary, wind))
    result = result.assign_coords({dim: level[dim] for dim in extra if dim in level.coords})
    return describe(result, variable_table(settings, wind is not None))


def _hourly(level: xr.DataArray, time: np.ndarray) -> np.ndarray:
    level = level.sortby("time").drop_duplicates("time").transpose("time", ...)
    values = level.values.reshape(level.sizes["time"], -1).astype(float)
    wanted = epoch_seconds(time)
    return interpolate_in_time(seconds_since_epoch(level, "estimate_drag"), values, wanted, 3600)


def _blocks(
    level: xr.DataArray | None,
    boundary: xr.DataArray | None,
    wind: xr.Dataset | None,
    setup: Setup,
    first: np.datetime64,
    stop: np.datetime64,
) -> list[BlockInput]:
    """The blocks; without levels, empty ones of the same number."""
    low, high = input_span(first, stop, setup.settings)
    time = np.arange(low, high + HOUR, HOUR)
    levels, ends = (
        np.full((time.size, 1), np.nan) if item is None else _hourly(item, time) for item in (level, boundary)
    )
    weather = (
        None if wind is None else sample_weather(wind, Estuary(setup.grid, setup.settings).weather_axes, time)
    )
    held, wanted = None, setup.settings.complete_tide
    if isinstance(wanted, list):
        held = Constituents.of_all(wanted, levels.shape[1])
    elif wanted and level is not None:
        held = find_constituents(time, levels, ends, level.attrs)
    series = HourlyInputs(low, levels, ends[:, [0, -1]], weather, constituents=held)
    return list(plan_blocks(series, first, stop, setup.settings))


def _fit_and_warn(setup: Setup, block: BlockInput, first: np.datetime64) -> tuple[Arrays, int]:
    arrays, messages = fit_block(setup, block, first)
    for message in messages:
        warnings.warn(message, VelprojWarning, stacklevel=2)
    return arrays, int((block.span[0] - first) // DAY)


def _assemble(
    setup: Setup, results: list[tuple[Arrays, int]], first: np.datetime64, stop: np.datetime64
) -> Arrays:
    estuary = Estuary(setup.grid, setup.settings)
    days = empty_days(int((stop - first) // DAY), setup.stations.sizes["station"], estuary.node_lat.size)
    for arrays, shift in results:
        copy_days(days, arrays, shift)
    whole = WholeRecord(estuary)
    return days | whole.finalise(whole.total(arrays for arrays, _ in results))
