"""Wind and stress at any times and places, from stations and grids."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.drops import collecting_drops, describe_drops, record_drops
from velproj.core.errors import VelprojWarning
from velproj.core.geometry import distance
from velproj.core.time_axis import epoch_seconds
from velproj.core.variables import describe
from velproj.core.variables.wind import VARIABLES
from velproj.kernels.interpolation import interpolate_in_time, shepard_weights
from velproj.kernels.regrid import corner_weights
from velproj.readers.batch import read_each
from velproj.readers.notes import summarise
from velproj.readers.records import Reading, Span, StationRecord, join
from velproj.readers.stations import Station
from velproj.readers.wind.dataset import grid_series, wind_dataset
from velproj.readers.wind.sources import WindFile, group_stations, read_cached, wind_files
from velproj.settings.wind import WindSettings

_HOLD = 1800  # s; an hourly report stands for the half hour on either side

Fields = dict[str, np.ndarray]  # u, v and pressure on (time, point), or on (time, 1) if the same everywhere


def wind_at(
    settings: WindSettings, time: Any, lat: Any, lon: Any, *, files: Sequence[WindFile] | None = None
) -> xr.Dataset:
    """Wind at 10 m, stress and any air pressure, on `time` and the dimensions of `lat` and `lon`.

    Components are interpolated linearly in time, then in space, and stress follows from the result. Grids
    come first, in the order of the settings, and stations fill what they leave. Where no wind reaches, all is
    NaN. `files` limits the reading to those of `wind_files` that lie within `settings.reach()` of the times.
    """
    stamps = np.atleast_1d(np.asarray(time))
    lat, lon = xr.broadcast(
        *(axis if isinstance(axis, xr.DataArray) else xr.DataArray(axis) for axis in (lat, lon))
    )
    fields: Fields = {name: np.full((len(stamps), 1), 0.0 if settings.calm else np.nan) for name in "uv"}
    if not settings.calm and stamps.size:
        sampler = _Sampler(
            settings, stamps, lat.values.ravel().astype(float), lon.values.ravel().astype(float)
        )
        for found in sampler.layers(files):
            for name, values in found.items():
                known = fields.get(name)
                is_first = known is None or np.isnan(known).all()
                fields[name] = (
                    values if is_first or known is None else np.where(np.isnan(known), values, known)
                )
    flat = wind_dataset(
        settings, ("time", "point"), dict(zip(fields, np.broadcast_arrays(*fields.values()), strict=True))
    )
    shape = (len(stamps), lat.size)
    variables = {
        name: (
            ("time", *lat.dims),
            np.array(np.broadcast_to(item.values, shape)).reshape(shape[:1] + lat.shape),
        )
        for name, item in flat.items()
    }
    coords = {name: item.variable for name, item in lat.coords.items() if name != "time"}
    return describe(xr.Dataset(variables, {**coords, "time": stamps}), VARIABLES)


class _Sampler:
    """Takes each source to the wanted times and points."""

    def __init__(self, settings: WindSettings, stamps: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> None:
        self.settings, self.lat, self.lon = settings, lat, lon
        self.wanted = epoch_seconds(stamps)
        self.span: Span = (stamps.min() - settings.reach(), stamps.max() + settings.reach())

    def layers(self, files: Sequence[WindFile] | None) -> list[Fields]:
        """The fields of each grid, then of the stations."""
        grids: dict[str, list[tuple[WindFile, Reading]]] = {}
        pieces, notes = [], []
        listed = wind_files(self.settings) if files is None else files
        for entry, reading in read_each(listed, read_cached, need_one=files is None):
            notes.append((entry.file, reading.notes))
            if reading.grid:
                grids.setdefault(reading.grid.key, []).append((entry, reading))
            pieces.append((entry, [record.between(*self.span) for record in reading.records]))
        summarise(notes, warn=files is None)
        with collecting_drops() as dropped:
            gridded = list(map(self._from_grid, grids.values()))
        record_drops(dropped)
        for line in describe_drops([dropped]) if files is None else ():
            warnings.warn(line, VelprojWarning, stacklevel=4)
        return [*gridded, self._from_stations(group_stations(pieces))]

    def _in_time(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        gap = self.settings.reach() / np.timedelta64(1, "s")
        return interpolate_in_time(epoch_seconds(times), values, self.wanted, gap, min(_HOLD, gap))

    def _from_grid(self, readings: list[tuple[WindFile, Reading]]) -> Fields:
        grid = readings[0][1].grid
        rows, columns, weights = corner_weights(grid.lat, grid.lon, self.lat, self.lon)
        used = weights > 0
        if not used.any():
            return {}
        (kept_rows, row), (kept_columns, column) = (
            np.unique(np.where(used, index, index[used][0]).ravel(), return_inverse=True)
            for index in (rows, columns)
        )
        nodes, node = np.unique(row * len(kept_columns) + column, return_inverse=True)
        fields = {}
        for name, (times, values) in grid_series(readings, self.span, kept_rows, kept_columns).items():
            at_nodes = self._in_time(
                times, values.reshape(len(times), len(kept_rows) * len(kept_columns))[:, nodes]
            )
            corners = zip(node.reshape(-1, 4).T, weights.T, strict=True)
            fields[name] = _weighted_mean((at_nodes[:, index], weight) for index, weight in corners)
        return fields

    def _from_stations(self, groups: dict[Station, list[StationRecord]]) -> Fields:
        terms: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        for station, records in groups.items():
            weight = np.ones(1)
            if station.lat is not None and station.lon is not None:
                apart = distance(station.lat, station.lon, self.lat, self.lon)
                weight = np.nan_to_num(shepard_weights(apart, 1000 * self.settings.max_distance_km))
            if not weight.any():
                continue
            times, wind = join(records, "wind")
            series = {"u": (times, wind.real), "v": (times, wind.imag)}
            if any("pressure" in record.values for record in records):
                series["pressure"] = join(records, "pressure")
            for name, (times, values) in series.items():
                terms.setdefault(name, []).append((self._in_time(times, values)[:, None], weight))
        return {name: _weighted_mean(own) for name, own in terms.items()}


def _weighted_mean(terms: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The mean of the values that are known. Terms are added in turn, so any block rounds alike."""
    total: Any = 0.0
    weights: Any = 0.0
    for values, weight in terms:
        known = np.isfinite(values)
        total = total + np.where(known, values, 0) * weight
        weights = weights + (weight if known.all() else known * weight)
    with np.errstate(invalid="ignore"):
        return total / weights
