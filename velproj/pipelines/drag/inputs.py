"""Planning the drag job: its grid, gauges, days and files. No file that the store has recorded is opened."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.block import Setup
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.grid import build_grid
from velproj.analysis.drag.planning import DAY, whole_days
from velproj.analysis.drag.stations import check_ids, choose_stations
from velproj.analysis.tides.prediction import predict_tide
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis, to_text
from velproj.pipelines.catalog import Catalog
from velproj.pipelines.context import Context
from velproj.pipelines.drag.gauges import GaugeFiles
from velproj.pipelines.listing import Listing, list_wind
from velproj.readers.files import find_files
from velproj.readers.harmonics import read_harmonics
from velproj.settings.root import Config

GROUP = "drag"


@dataclass(frozen=True)
class Inputs:
    """What a run has to work from. Levels come from `gauges` if there are any, and else from `constants`."""

    setup: Setup
    estuary: Estuary
    days: TimeAxis
    gauges: GaugeFiles | None
    constants: xr.Dataset | None
    wind: Listing | None
    catalogs: list[Catalog | Listing]


def plan_inputs(context: Context) -> Inputs:
    """Scan the files and settle grid, stations and days, raising for what would fail every block."""
    config = context.config
    assert config.gauges and config.estuary and config.bathymetry
    settings, boundary = config.gauges, config.estuary.boundary_station
    catalogs: list[Catalog | Listing] = []

    def remembered(name: str, make: Callable[[], xr.Dataset], *sources: Any) -> xr.Dataset:
        """A small dataset that is made from files only when its sources have changed."""
        catalogs.append(catalog := Catalog(context, name, {name: (fingerprint(sources), make)}, _as_json))
        for message in catalog.present[name]["warnings"]:
            context.warn(message, GROUP)
        return xr.Dataset.from_dict(catalog.present[name]["dataset"])

    constants = None
    if settings.harmonics:
        urls = [*settings.harmonics, *filter(None, [settings.stations])]
        files = find_files(urls, settings.storage_options)
        constants = remembered("harmonics", functools.partial(read_harmonics, settings), files, settings)
    gauges = GaugeFiles(context, settings) if settings.observed else None
    places = gauges.stations if gauges else constants
    assert places is not None
    known = [name for ds in (places, constants) if ds is not None for name in ds["station"].values.tolist()]
    check_ids(boundary, known, "[estuary] boundary_station")

    files = find_files(config.bathymetry.url, config.bathymetry.storage_options)
    sections = config.bathymetry, config.estuary
    grid = remembered("estuary", functools.partial(build_grid, *sections), files, sections)
    estuary = Estuary(grid, config.drag)
    with _collected_warnings() as messages:
        stations = choose_stations(places, estuary, settings.assimilate, boundary)
    for message in messages:
        context.warn(message, GROUP)

    first, end = _record_span(config, gauges)
    days = context.time_axis(GROUP, first, end - DAY, DAY, dim="day")
    if gauges:
        _check_levels(gauges, stations, boundary, days)
        catalogs.append(gauges.listing)
    if constants is not None and (gauges is None or set(boundary) - set(places["station"].values)):
        predict_tide(constants, [first], constituents=settings.constituents)  # refuses unknown names now
    wind = _list_wind(context)
    catalogs += [wind] if wind else []
    return Inputs(
        Setup(estuary.grid, stations, config.drag), estuary, days, gauges, constants, wind, catalogs
    )


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """A list that holds, afterwards, what velproj warned of meanwhile."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VelprojWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, VelprojWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _as_json(make: Callable[[], xr.Dataset]) -> dict[str, Any]:
    with _collected_warnings() as messages:
        dataset = make().to_dict()
    return {"dataset": dataset, "warnings": messages}


def _record_span(config: Config, gauges: GaugeFiles | None) -> tuple[np.datetime64, np.datetime64]:
    start, end = config.period.bounds()
    if gauges:
        return whole_days(gauges.listing.first.min(), gauges.listing.last.max(), start, end)
    if start is None or end is None:
        raise ConfigError(
            "Harmonic constants cover all time, so the drag job needs [period] with a start and an end."
        )
    return whole_days(start, end, None, None)


def _check_levels(gauges: GaugeFiles, stations: xr.Dataset, boundary: list[str], days: TimeAxis) -> None:
    ids = stations["station"].values
    silent = {name for name in ids if not gauges.has_levels(name, days.start, days.end)}
    span = f"from {to_text(days.start)} to {to_text(days.end)}"
    if missing := sorted(silent.intersection(boundary)):
        raise InputError(
            f"[estuary] boundary_station {' or '.join(missing)} has no levels {span}, so nothing drives the "
            "mouth. Choose another station or period."
        )
    if silent.issuperset(ids[stations["assimilated"].values == 1]):
        raise InputError(f"No assimilated gauge has levels {span}. Check [gauges] assimilate and the period.")


def _list_wind(context: Context) -> Listing | None:
    config = context.config
    assert config.gauges
    if config.wind is None or config.wind.calm:
        return None
    if not config.gauges.observed:
        context.warn(
            "Levels predicted from harmonic constants hold no weather, so the drag job does not use [wind].",
            GROUP,
        )
        return None
    return list_wind(context, "drag-wind", config.wind, GROUP)
