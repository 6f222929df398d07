"""Wind files as one dataset, on their own times and places."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.variables import describe
from velproj.core.variables.wind import VARIABLES
from velproj.kernels.wind import wind_stress
from velproj.readers.batch import read_each
from velproj.readers.files import Paths
from velproj.readers.limits import MAX_FILE_BYTES
from velproj.readers.notes import Notes, summarise
from velproj.readers.positions import (
    checked_box,
    continuous_longitude,
    describe_extent,
    within,
    within_latitudes,
    within_longitudes,
)
from velproj.readers.records import Reading, Span, as_time, in_span, join
from velproj.readers.wind.sources import WindFile, group_stations, read_file, wind_files
from velproj.settings.base import Box
from velproj.settings.tables import from_arguments
from velproj.settings.wind import WindSettings


def open_wind(
    url: Paths,
    height: float | None = None,
    *,
    start: object = None,
    end: object = None,
    bbox: Box | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read wind from NDBC, CO-OPS, plain tables or NetCDF, and take it to 10 m and to stress.

    Args:
        url: A path, URL or glob, or a list of them.
        height: The anemometer's, in m.
        start, end: The period; `start` is included and `end` is not.
        bbox: West, south, east, north, in degrees: the part of a grid to read.
        storage_options: Options for fsspec.
        options: Other keys of [wind], such as `drag_law`, `units`, `time_zone` and `columns`.

    Returns:
        `wind_u`, `wind_v`, `wind_speed` (m s-1), `stress_x`, `stress_y` (Pa) and, if the files have it,
        `air_pressure` (Pa): on `time` for one station, on (`time`, `station`) for several, and on `time` and
        the grid for a grid. Missing wind is NaN. `attrs["reading_notes"]` lists the decisions taken.
    """
    settings = from_arguments(
        WindSettings, url=url, height=height, storage_options=storage_options, **options
    )
    return read_wind(settings, start=start, end=end, bbox=bbox)


def read_wind(
    settings: WindSettings, *, start: object = None, end: object = None, bbox: Box | None = None
) -> xr.Dataset:
    """As `open_wind`, from the settings."""
    first, stop = as_time(start, "start"), as_time(end, "end")
    span = first, None if stop is None else stop - np.timedelta64(1, "s")
    readings = list(read_each(wind_files(settings), read_file))
    if not readings:
        raise InputError("The settings say that it is calm, so there is no wind to read.")
    if len({reading.grid.key if reading.grid else None for _, reading in readings}) > 1:
        raise InputError(
            f"{readings[0][0].file} and the other files lie on different grids, "
            "or mix grids with stations. Open each kind apart."
        )
    ds = (
        _from_grids(readings, span, checked_box(bbox))
        if readings[0][1].grid
        else _from_stations(readings, span)
    )
    if "u" not in ds or "v" not in ds:
        raise InputError(
            f"{readings[0][0].file}: the files hold no wind, or only one component. Add the others."
        )
    if not ds.sizes["time"]:
        raise InputError(
            f"{readings[0][0].file}: the files hold no wind from {start} to {end}. Check the dates."
        )
    values = {str(name): variable.values for name, variable in ds.data_vars.items()}
    result = wind_dataset(settings, ds["u"].dims, values).assign_coords(ds.coords)
    result = describe(result.assign_coords(time=result["time"].astype("datetime64[ns]")), VARIABLES)
    notes = summarise((entry.file, reading.notes) for entry, reading in readings)
    formats = ", ".join(dict.fromkeys(reading.format for _, reading in readings))
    return result.assign_attrs(
        source_format=formats, reading_notes=f"{notes}\nStress follows the {settings.drag_law} drag law."
    )


def wind_dataset(settings: WindSettings, dims: Sequence[Any], values: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The named variables, with stress, from `u`, `v` and perhaps `speed` and `pressure`."""
    u, v = values["u"], values["v"]
    stress = wind_stress(u, v, settings.drag_law, settings.drag_coefficient, settings.air_density)
    speed = values["speed"] if "speed" in values else np.sqrt(u * u + v * v)
    named = {"wind_u": u, "wind_v": v, "wind_speed": speed, "stress_x": stress[0], "stress_y": stress[1]}
    if "pressure" in values:
        named["air_pressure"] = values["pressure"]
    return xr.Dataset({name: (tuple(dims), array) for name, array in named.items()})


def _check_size(count: int, source: object) -> None:
    if count * 8 > MAX_FILE_BYTES // 2:
        raise InputError(
            f"{source}: {count:,} values of wind are too many to hold. Give `bbox`, `start` or `end`."
        )


def _from_stations(readings: list[tuple[WindFile, Reading]], span: Span) -> xr.Dataset:
    pieces = ((entry, [record.between(*span) for record in reading.records]) for entry, reading in readings)
    groups = group_stations(pieces, need_positions=False)
    records = [record for own in groups.values() for record in own]
    times = np.unique(np.concatenate([record.times for record in records]))
    _check_size(len(times) * len(groups), readings[0][0].file)
    fields = {}
    for name in dict.fromkeys(name for record in records for name in record.values):
        fields[name] = np.full((len(times), len(groups)), np.nan) * (1 + 1j if name == "wind" else 1)
        for column, own in enumerate(groups.values()):
            stamps, values = join(own, name)
            fields[name][np.searchsorted(times, stamps), column] = values
    if (wind := fields.pop("wind", None)) is not None:
        fields |= {"u": wind.real.copy(), "v": wind.imag.copy()}
    ds = xr.Dataset({name: (("time", "station"), values) for name, values in fields.items()}, {"time": times})
    if any(station.lat is not None for station in groups):
        positions = np.array([(station.lat, station.lon) for station in groups], dtype=float)
        ds = ds.assign_coords(lat=("station", positions[:, 0]), lon=("station", positions[:, 1]))
    if len(groups) == 1:
        return ds.isel(station=0)
    ids = [station.id for station in groups]
    # A buoy that was moved keeps its id, so only the position tells the two records apart.
    labels = [s.id if s.id and ids.count(s.id) == 1 else f"{s.id} {s.lat},{s.lon}".strip() for s in groups]
    return ds.assign_coords(station=labels)


def grid_series(
    readings: Sequence[tuple[WindFile, Reading]],
    span: Span,
    rows: np.ndarray,
    columns: np.ndarray,
    *,
    is_counted: bool = False,
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each role's ascending times and its values on (time, rows, columns), from files on one grid.

    If `is_counted`, what is dropped goes into the readings' notes, so those must not be shared.
    """
    pieces: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    total = 0
    for entry, reading in readings:
        times = reading.grid.times
        steps = np.flatnonzero(in_span(times, span))
        total += len(steps) * len(rows) * len(columns)
        _check_size(total, entry.file)
        empty = {role: np.empty((0, len(rows), len(columns))) for role in reading.grid.variables}
        notes = reading.notes if is_counted else Notes()
        found = reading.grid.read(entry.file, steps, rows, columns, notes) if steps.size else empty
        if not is_counted:
            notes.pass_on_drops()
        for role, values in found.items():
            pieces.setdefault(role, []).append((times[steps], values))
    series = {}
    for role, own in pieces.items():
        times, kept = np.unique(np.concatenate([times for times, _ in own]), return_index=True)
        series[role] = times, np.concatenate([values for _, values in own])[kept]
    return series


def _from_grids(readings: list[tuple[WindFile, Reading]], span: Span, bbox: Box | None) -> xr.Dataset:
    grid = readings[0][1].grid
    if grid.lat.ndim == 1:
        rows, columns = (
            np.flatnonzero(within_latitudes(grid.lat, bbox)),
            np.flatnonzero(within_longitudes(grid.lon, bbox)),
        )
    else:
        inside = within(grid.lat, grid.lon, bbox)
        rows, columns = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
    if not (rows.size and columns.size):
        raise InputError(
            f"{readings[0][0].file}: covers {describe_extent(grid.lat, grid.lon)}, outside `bbox`."
        )
    coords: dict[str, Any]
    if grid.lat.ndim == 1:
        lon, kept = np.unique(continuous_longitude(grid.lon[columns]), return_index=True)
        rows, columns = rows[np.argsort(grid.lat[rows])], columns[kept]
        dims, coords = ("lat", "lon"), {"lat": grid.lat[rows], "lon": lon}
    else:
        dims, window = ("y", "x"), np.ix_(rows, columns)
        coords = {"lat": (dims, grid.lat[window]), "lon": (dims, continuous_longitude(grid.lon[window]))}
    series = grid_series(readings, span, rows, columns, is_counted=True)
    fields = {
        role: xr.DataArray(values, {"time": times}, ("time", *dims))
        for role, (times, values) in series.items()
    }
    return xr.Dataset(dict(zip(fields, xr.align(*fields.values(), join="outer"), strict=True)), coords)
