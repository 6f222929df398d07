"""Gauge files as one dataset of levels on time and station."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, ConfigError, InputError, VelprojWarning, name_files
from velproj.core.geometry import distance
from velproj.core.time_axis import dividing_step, intervals
from velproj.core.variables import describe
from velproj.core.variables.gauges import VARIABLES
from velproj.kernels.interpolation import interpolate_in_time
from velproj.kernels.spikes import find_spikes
from velproj.readers.batch import read_each
from velproj.readers.files import Paths
from velproj.readers.gauges.sources import GaugeFile, gauge_files, read_file, read_span
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import summarise
from velproj.readers.records import Reading, Span, StationRecord, as_time, check_one_station, in_span, join
from velproj.readers.series import check_span
from velproj.readers.stations import Station, require_position, station_coords
from velproj.settings.gauges import GaugeSettings
from velproj.settings.tables import from_arguments

_SECOND = np.timedelta64(1, "s")
_SAME_LEVEL = 0.05  # m; verified and preliminary levels differ by less
_SAME_PLACE = 10_000  # m
_TELL_APART = "Put each station's id in its path and in `stations`, or give each its own [[gauges.sources]]."


def open_gauges(
    url: Paths,
    stations: Any = None,
    *,
    start: object = None,
    end: object = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read water levels from CO-OPS, GESLA, UHSLC, plain tables or CF station NetCDF.

    Args:
        url: A path, URL or glob, or a list of them.
        stations: A table of id, lat and lon for files that lack them; the id is found in each file's path.
        start, end: The period; `start` is included and `end` is not.
        storage_options: Options for fsspec.
        options: Other keys of [gauges], such as `time_zone`, `units`, `columns`, `datum` and `despike`.

    Returns:
        `water_level` (m) on (`time`, `station`), with `lat` and `lon`. Time is UTC, and regular if the stamps
        allow; gaps, spikes and flagged values are NaN. `attrs["reading_notes"]` lists the decisions taken.
    """
    settings = from_arguments(
        GaugeSettings, url=url, stations=stations, storage_options=storage_options, **options
    )
    span = as_time(start, "start"), as_time(end, "end")
    files = gauge_files(settings)
    ds = _assemble(settings, files, read_file, span, None, is_all=True, need_positions=stations is not None)
    if not ds.sizes["time"]:
        raise InputError(f"{files[0].file}: the files hold no levels from {start} to {end}. Check the dates.")
    return ds


def read_gauges(
    settings: GaugeSettings,
    *,
    start: object = None,
    end: object = None,
    step: np.timedelta64 | None = None,
    files: Sequence[GaugeFile] | None = None,
    need_positions: bool = True,
) -> xr.Dataset:
    """As `open_gauges`, from the settings, holding only one file and the span in memory at a time.

    With `step`, levels are sampled every step from `start`, across gaps of up to `max_gap_hours`. `files`
    limits the reading to those of `gauge_files` that lie within `settings.reach()` of the span.
    """
    if not settings.observed:
        raise ConfigError("[gauges] names no observed levels. Set `url`.")
    span = as_time(start, "start"), as_time(end, "end")
    read = partial(read_span, span=_widened(span, settings))
    listed = gauge_files(settings) if files is None else files
    return _assemble(settings, listed, read, span, step, is_all=files is None, need_positions=need_positions)


def _widened(span: Span, settings: GaugeSettings) -> Span:
    start, end = span
    return (
        None if start is None else start - settings.reach(),
        None if end is None else end + settings.reach(),
    )


def _assemble(
    settings: GaugeSettings,
    files: Sequence[GaugeFile],
    read: Callable[[GaugeFile], Reading],
    span: Span,
    step: np.timedelta64 | None,
    *,
    is_all: bool,
    need_positions: bool,
) -> xr.Dataset:
    pieces: dict[str, list[tuple[object, StationRecord]]] = {}
    formats, notes = [], []
    for entry, reading in read_each(files, read, need_one=is_all):
        formats.append(reading.format)
        notes.append((entry.file, reading.notes))
        for record in reading.records:
            pieces.setdefault(record.station.id, []).append(
                (entry.file, record.between(*_widened(span, settings)))
            )
    stations, series, lines = [], [], [summarise(notes, warn=is_all)]
    for key in sorted(pieces):
        own = pieces.pop(key)
        stations.append(reduce(Station.completed, (record.station for _, record in own)))
        if need_positions:
            require_position(stations[-1], own[0][0])
        check_one_place(((file, record.station) for file, record in own), stations[-1])
        check_one_station(own, "level", _SAME_LEVEL, _TELL_APART)
        times, level = join([record for _, record in own], "level")
        if span == (None, None):
            check_span(times, f"{own[0][0]} and the other files of station {key}")
        if settings.despike and (spikes := remove_spikes(times, level, settings.spike_threshold)).size:
            lines.append(describe_spikes(key, spikes))
            if is_all:
                warnings.warn(
                    f"{name_files([file for file, _ in own])}: {lines[-1]}", VelprojWarning, stacklevel=3
                )
        series.append((times, level))
    axis, levels = _on_own_stamps(series, span) if step is None else _sampled(series, span, step, settings)
    ds = xr.Dataset(
        {"water_level": (("time", "station"), levels)},
        {"time": axis.astype("datetime64[ns]"), **station_coords(stations)},
    )
    return describe(ds, VARIABLES).assign_attrs(
        source_format=", ".join(dict.fromkeys(formats)), reading_notes="\n".join(lines)
    )


def check_one_place(places: Iterable[tuple[object, Station]], station: Station) -> None:
    """Refuse a file that is taken for this station but puts it far away."""
    for source, other in places:
        ends = np.array([station.lat, station.lon, other.lat, other.lon], dtype=float)
        if (apart := distance(*ends)) > _SAME_PLACE:
            raise AmbiguousInput(
                f"{source}: puts station {station.id} {apart / 1000:.0f} km from where another file does. "
                f"{_TELL_APART}"
            )


def remove_spikes(times: np.ndarray, level: np.ndarray, threshold: float) -> np.ndarray:
    """Put NaN in the place of each spike, and give their times."""
    known = np.flatnonzero(np.isfinite(level))
    spikes = known[find_spikes(times[known].astype("int64"), level[known], threshold)]
    level[spikes] = np.nan
    return times[spikes]


def describe_spikes(station: str, times: np.ndarray) -> str:
    """The warning that counts the spikes of a station."""
    return f"Spikes removed at station {station}: {times.size}, the first at {times[0]} (`despike`)."


def _check_size(count: int) -> None:
    if count > 4 * MAX_GRID_CELLS:
        raise InputError(f"The gauges would make {count:,} values, over the limit. Give `start` and `end`.")


def _on_own_stamps(series: list[tuple[np.ndarray, np.ndarray]], span: Span) -> tuple[np.ndarray, np.ndarray]:
    """All the stamps of all stations, and those that their gaps leave out, if they keep to one step."""
    inner = span[0], None if span[1] is None else span[1] - _SECOND
    if span != (None, None):
        series = [(times[in_span(times, inner)], level[in_span(times, inner)]) for times, level in series]
    stamps = [times for times, _ in series] or [np.array([], "datetime64[s]")]
    axis = stamps[0] if len(stamps) == 1 else np.unique(np.concatenate(stamps))
    steps = intervals(axis)
    if steps.size and steps.min() < steps.max():
        step = dividing_step(axis)
        if np.mean(steps == step) >= 0.25 and steps.sum() // step * len(series) <= MAX_GRID_CELLS:
            axis = np.arange(axis[0], axis[-1] + _SECOND, step * _SECOND)
    _check_size(len(axis) * len(series))
    levels = np.full((len(axis), len(series)), np.nan)
    for column, (times, level) in enumerate(series):
        levels[slice(None) if len(times) == len(axis) else np.searchsorted(axis, times), column] = level
    return axis, levels


def _sampled(
    series: list[tuple[np.ndarray, np.ndarray]], span: Span, step: np.timedelta64, settings: GaugeSettings
) -> tuple[np.ndarray, np.ndarray]:
    stride = int(step / _SECOND)
    ends = [
        int(stamp)
        for times, _ in series
        for stamp in (*times[:1].astype("int64"), *times[-1:].astype("int64"))
    ]
    start = -(-min(ends, default=0) // stride) * stride if span[0] is None else int(span[0].astype("int64"))
    end = max(ends, default=-1) + 1 if span[1] is None else int(span[1].astype("int64"))
    _check_size((end - start) // stride * len(series))
    seconds = np.arange(start, end, stride)
    levels = np.full((len(seconds), len(series)), np.nan)
    for column, (times, level) in enumerate(series):
        levels[:, column] = interpolate_in_time(
            times.astype("int64"), level, seconds, settings.max_gap_hours * 3600
        )
    return seconds.astype("datetime64[s]"), levels
