"""Reading and checking all that the drag job needs. Hourly levels are small, so the planner holds them."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.drag.block import Setup
from velproj.analysis.drag.estimate import whole_days
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.forcing import sample_weather
from velproj.analysis.drag.grid import build_grid
from velproj.analysis.drag.planning import DAY, HOUR, Series, input_span
from velproj.analysis.drag.stations import check_ids, choose_stations
from velproj.analysis.prediction import predict_tide
from velproj.analysis.wind import wind_at
from velproj.config.root import Config
from velproj.errors import ConfigError, InputError, VelprojWarning
from velproj.pipelines.catalog import Catalog
from velproj.pipelines.context import Context
from velproj.pipelines.timeaxis import TimeAxis, to_text
from velproj.readers.gauges import gauge_files, gauge_stations, read_gauges
from velproj.readers.harmonics import read_harmonics
from velproj.readers.wind import wind_files

_WIND_HOURS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Inputs:
    """`series` reaches beyond `days` at both ends, by the blocks' halos."""

    setup: Setup
    estuary: Estuary
    days: TimeAxis
    series: Series


def read_inputs(context: Context) -> Inputs:
    """Build the grid and read the gauges and the wind, raising for what would fail every block."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VelprojWarning)
        inputs = _read(context)
    for warning in caught:
        if issubclass(warning.category, VelprojWarning):
            context.warn(str(warning.message), "drag")
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return inputs


def _read(context: Context) -> Inputs:
    config = context.config
    assert config.gauges and config.estuary and config.bathymetry
    settings, boundary = config.gauges, config.estuary.boundary_station
    constants = read_harmonics(settings) if settings.harmonics else None
    gauges = gauge_stations(settings) if settings.observed else constants
    assert gauges is not None
    ids = gauges["station"].values.tolist()
    check_ids(
        boundary,
        ids + ([] if constants is None else constants["station"].values.tolist()),
        "[estuary] boundary_station",
    )

    estuary = Estuary(build_grid(config.bathymetry, config.estuary), config.drag)
    stations = choose_stations(gauges, estuary, settings.assimilate, boundary)
    first, end = _record_span(config, gauges)
    days = context.time_axis("drag", first, end - DAY, DAY, dim="day")
    low, high = input_span(days.start, days.end, config.drag)
    time = np.arange(low, high + HOUR, HOUR)

    def predicted(names: list[str]) -> np.ndarray:
        assert constants is not None
        tide = predict_tide(constants.sel(station=names), time, constituents=settings.constituents)
        return tide.transpose("time", "station").values

    if settings.observed:
        observed = read_gauges(settings, start=low, end=high + HOUR, step=HOUR)["water_level"]
        levels = observed.reindex(station=ids).transpose("time", "station").values.astype(float)
    else:
        levels = predicted(ids)
    ends = np.stack(
        [
            levels[:, ids.index(name)] if name in ids else predicted([name])[:, 0]
            for name in (boundary[0], boundary[-1])
        ],
        axis=1,
    )
    own = (time >= days.start) & (time < days.end)
    span = f"from {to_text(days.start)} to {to_text(days.end)}"
    if not np.isfinite(ends[own]).all(axis=1).any():
        raise InputError(
            f"[estuary] boundary_station {' or '.join(boundary)} has no levels {span}, so nothing drives the "
            "mouth. Choose another station or period."
        )
    if not np.isfinite(levels[own][:, stations["assimilated"].values == 1]).any():
        raise InputError(f"No assimilated gauge has levels {span}. Check [gauges] assimilate and the period.")

    weather = _read_weather(config, estuary, time, own)
    is_predicted = settings.observed and not set(boundary) & set(ids)
    return Inputs(
        Setup(estuary.grid, stations, config.drag),
        estuary,
        days,
        Series(low, levels, ends, weather, is_predicted),
    )


def note_files(context: Context) -> None:
    """Record which files were read, and warn of those that an earlier run had and this one lacks."""
    config = context.config
    assert config.gauges
    files = [entry.file for entry in gauge_files(config.gauges)] if config.gauges.observed else []
    files += [entry.file for entry in wind_files(config.wind)] if config.wind and files else []
    catalog = Catalog(context, "drag", {str(file): ("", True) for file in files}, bool)
    if gone := sorted(catalog.gone):
        context.warn(
            f"{len(gone)} of the files that /drag was fitted from are gone, such as {gone[0]}. Their days "
            "are fitted again without them; put them back and run again to restore those days.",
            "drag",
        )
    catalog.discard(gone)
    catalog.save()


def _record_span(config: Config, gauges: xr.Dataset) -> tuple[np.datetime64, np.datetime64]:
    start, end = config.period.bounds()
    if "first" in gauges:
        first, last = gauges["first"].min().values.flat[0], gauges["last"].max().values.flat[0]
        if np.isnat(first):
            raise InputError("The gauge files hold no levels. `velproj inspect` shows how they are read.")
        return whole_days(first, last, start, end)
    if start is None or end is None:
        raise ConfigError(
            "Harmonic constants cover all time, so the drag job needs [period] with a start and an end."
        )
    return whole_days(start, end, None, None)


def _read_weather(config: Config, estuary: Estuary, time: np.ndarray, own: np.ndarray) -> np.ndarray | None:
    assert config.gauges
    if config.wind is None or config.wind.calm:
        return None
    if not config.gauges.observed:
        message = (
            "Levels predicted from harmonic constants hold no weather, so the drag job does not use [wind]."
        )
        warnings.warn(message, VelprojWarning, stacklevel=2)
        return None
    lat, lon = (
        xr.DataArray(axis, {name: axis})
        for name, axis in zip(("lat", "lon"), estuary.weather_axes, strict=True)
    )
    parts = np.array_split(time, -(-time.size // _WIND_HOURS_AT_ONCE))
    weather = np.concatenate(
        [sample_weather(wind_at(config.wind, part, lat, lon), estuary, part) for part in parts]
    )
    coverage = np.isfinite(weather[own, 0, 0]).mean()
    if coverage < 0.9:
        warnings.warn(
            f"[wind] reaches the estuary in {coverage:.0%} of the hours; in the others the first guess is "
            "a calm. wind_coverage in /drag says which.",
            VelprojWarning,
            stacklevel=2,
        )
    return weather
