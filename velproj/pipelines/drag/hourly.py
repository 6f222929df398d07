"""The hourly levels and weather that the fits take.

Workers read the files in fixed calendar pieces, and keep each piece in the store until a file that reaches it
changes. Hourly values are small, so the planner joins the pieces and knows each fit by the values it takes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.forcing import LONGEST_WIND_GAP, WEATHER, sample_weather
from velproj.analysis.drag.planning import DAY, HOUR, calendar_start, input_span
from velproj.analysis.tides.prediction import predict_tide
from velproj.analysis.wind import wind_at
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis
from velproj.pipelines.blocks import Block, Result
from velproj.pipelines.context import Context
from velproj.pipelines.drag import gauges
from velproj.pipelines.drag.inputs import GROUP, Inputs
from velproj.pipelines.listing import Listing
from velproj.readers.gauges import GaugeFile, read_gauges
from velproj.readers.wind import WindFile
from velproj.settings.gauges import GaugeSettings
from velproj.settings.wind import WindSettings
from velproj.store.records import read_partial, write_partial
from velproj.store.store import Store

_PIECE_DAYS = 30
_LEAST_WIND_COVERAGE = 0.9

_Read = Callable[..., np.ndarray]  # takes a piece's hours, its files and further arguments


@dataclass(frozen=True)
class Hourly:
    """Values on (hours, ...), NaN where missing."""

    hours: TimeAxis
    values: np.ndarray
    #: The spans of pieces that failed, or that a dry run would have read.
    unread: list[tuple[np.datetime64, np.datetime64]] = field(default_factory=list)

    def between(self, start: np.datetime64, end: np.datetime64) -> np.ndarray:
        """The values from start up to end."""
        return self.values[self.hours.steps(start, end)]

    def is_read(self, start: np.datetime64, end: np.datetime64) -> bool:
        """Whether the values from start up to end are all that the files hold."""
        return not any(first < end and stop > start for first, stop in self.unread)


def hourly_levels(context: Context, inputs: Inputs) -> Hourly:
    """The level at each station, (hours, stations), m."""
    settings, ids = context.config.gauges, inputs.setup.stations["station"].values.tolist()
    assert settings
    hours = _hours(inputs)
    if inputs.gauges is None:
        return Hourly(hours, _predicted(settings, inputs, ids, hours))
    levels = Hourly(hours, np.full((hours.size, len(ids)), np.nan))
    _fill(context, gauges.GROUP, levels, inputs.gauges.listing, settings.reach(), _levels, settings, ids)
    return levels


def boundary_levels(context: Context, inputs: Inputs, levels: Hourly) -> tuple[np.ndarray, bool]:
    """The level of the station at each end of the mouth, (hours, 2), and whether it lacks the weather."""
    settings, estuary = context.config.gauges, context.config.estuary
    assert settings and estuary
    ids, names = inputs.setup.stations["station"].values.tolist(), estuary.boundary_station
    ends = [
        levels.values[:, [ids.index(name)]]
        if name in ids
        else _predicted(settings, inputs, [name], levels.hours)
        for name in (names[0], names[-1])
    ]
    return np.hstack(ends), not set(names) & set(ids)


def hourly_weather(context: Context, inputs: Inputs) -> Hourly | None:
    """Stress and pressure as from `sample_weather`, if there is wind."""
    settings, axes, days = context.config.wind, inputs.estuary.weather_axes, inputs.days
    if settings is None or inputs.wind is None:
        return None
    hours = _hours(inputs)
    weather = Hourly(hours, np.full((hours.size, len(WEATHER), axes[0].size * axes[1].size), np.nan, "f4"))
    _fill(context, GROUP, weather, inputs.wind, settings.reach() + LONGEST_WIND_GAP, _weather, settings, axes)
    coverage = np.isfinite(weather.between(days.start, days.end)[:, 0, 0]).mean()
    if coverage < _LEAST_WIND_COVERAGE and not weather.unread:
        context.warn(
            f"[wind] reaches the estuary in {coverage:.0%} of the hours; in the others the first guess is "
            "a calm. wind_coverage in /drag says which.",
            GROUP,
        )
    return weather


def _hours(inputs: Inputs) -> TimeAxis:
    low, high = input_span(inputs.days.start, inputs.days.end, inputs.setup.settings)
    return TimeAxis(low, HOUR, int((high - low) // HOUR) + 1)


def _predicted(settings: GaugeSettings, inputs: Inputs, names: list[str], hours: TimeAxis) -> np.ndarray:
    assert inputs.constants is not None
    tide = predict_tide(inputs.constants.sel(station=names), hours.values, constituents=settings.constituents)
    return tide.transpose("time", "station").values


def _fill(
    context: Context,
    group: str,
    hourly: Hourly,
    listing: Listing,
    reach: np.timedelta64,
    read: _Read,
    settings: GaugeSettings | WindSettings,
    places: Sequence[Any],
) -> None:
    """Read the pieces whose files have changed, and fill `hourly` from all the pieces that have files."""
    hours, blocks, pieces = hourly.hours, [], {}
    for start in np.arange(calendar_start(hours.start, _PIECE_DAYS), hours.end, _PIECE_DAYS * DAY):
        piece = TimeAxis(start, HOUR, 24 * _PIECE_DAYS)
        if files := listing.between(piece.start - reach, piece.end + reach):
            pieces[key := f"hourly-{start.astype('datetime64[D]')}"] = piece
            content = fingerprint([(entry.file, entry.fingerprint) for entry in files], places)
            blocks.append(Block(key, content, _keep, (group, key, read, piece, files, settings, places)))
    records = context.run_blocks(group, blocks)
    for key, piece in pieces.items():
        if key in records and records[key].details:
            values = read_partial(context.store.objects, group, key)["values"]
            hourly.between(piece.start, piece.end)[:] = values[piece.steps(hours.start, hours.end)]
        else:
            hourly.unread.append((piece.start, piece.end))


def _keep(store: Store, group: str, key: str, read: _Read, *arguments: Any) -> Result:
    values = read(*arguments)
    write_partial(store.objects, group, key, {"values": values})
    return Result({"known": int(np.isfinite(values).sum())})  # a dry run's records have no details


def _levels(piece: TimeAxis, files: list[GaugeFile], settings: GaugeSettings, ids: list[str]) -> np.ndarray:
    ds = read_gauges(settings, start=piece.start, end=piece.end, step=HOUR, files=files, need_positions=False)
    return ds["water_level"].reindex(station=ids).transpose("time", "station").values


def _weather(
    piece: TimeAxis, files: list[WindFile], settings: WindSettings, axes: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    lat, lon = (xr.DataArray(axis, {name: axis}) for name, axis in zip(("lat", "lon"), axes, strict=True))
    time = np.arange(piece.start - LONGEST_WIND_GAP, piece.end + LONGEST_WIND_GAP, HOUR)
    return sample_weather(wind_at(settings, time, lat, lon, files=files), axes, piece.values)
