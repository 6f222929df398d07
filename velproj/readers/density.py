"""Surface density from CF grids, with or without time, for the baroclinic terms."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from velproj.core.errors import InputError, UnreachableInput
from velproj.core.time_axis import Spans
from velproj.readers.bathymetry.surfaces import NodeField, RasterField, quadrilaterals
from velproj.readers.cf.clock import find_time, utc_times, whole_seconds
from velproj.readers.cf.levels import surface_level
from velproj.readers.cf.names import find_variable, standard_name
from velproj.readers.cf.places import find_position, with_positions
from velproj.readers.cf.quality import Screen
from velproj.readers.files import Paths, SourceFile, find_files
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.positions import (
    continuous_longitude,
    describe_extent,
    read_window,
)
from velproj.readers.registry import Format, ManualRow, read_as
from velproj.readers.units import to_si
from velproj.settings.tables import TableOptions

Span = tuple[np.datetime64, np.datetime64]

MAX_GAP = np.timedelta64(32, "D")  # between two maps: monthly fields are bridged, a missing season is not
_HELD = np.timedelta64(1, "D")  # so that a daily map stamped at noon serves its whole day
_NAMES = (
    "density",
    "surface_density",
    "sea_surface_density",
    "rho",
    "dens",
    "dos",
    "sigma_t",
    "sigma_theta",
    "sigma0",
)
_STANDARD_NAMES = (
    "sea_surface_density",
    "sea_water_density",
    "sea_water_potential_density",
    "sea_water_sigma_t",
    "sea_water_sigma_theta",
)


def _find_density(ds: xr.Dataset) -> str | None:
    marked = (str(name) for name, item in ds.variables.items() if standard_name(item) in _STANDARD_NAMES)
    return find_variable(ds, _NAMES) or next(marked, None)


class _DensityMaps:
    """The top level of the density in an open dataset."""

    def __init__(self, ds: xr.Dataset, file: SourceFile) -> None:
        name = _find_density(ds)
        ds, dims = (with_positions(ds, name, file), ds.variables[name].dims) if name else (ds, ())
        lat_name, lon_name = (find_position(ds, kind, dims) for kind in ("latitude", "longitude"))
        if not (name and lat_name and lon_name) or ds.variables[name].dtype.kind not in "iuf":
            raise InputError(
                f"{file}: holds no density with latitude and longitude. Give it the standard name "
                "sea_water_density."
            )
        self.file, self.name, self.variable = file, name, ds.variables[name]
        self.lat, self.lon = ds.variables[lat_name], ds.variables[lon_name]
        self.dims = list(dict.fromkeys((*self.lat.dims, *self.lon.dims)))
        if len(self.dims) != 2 or min(ds.sizes[dim] for dim in self.dims) < 2:
            raise InputError(f"{file}: the density is not on a grid, so it has no gradient. Put it on one.")
        self.factor = to_si(1.0, self.variable.attrs.get("units"), "density", f"{file}: {name}")
        self.notes = Notes()
        self._screen = Screen(ds, name, self.notes, is_at_sea=True)
        self.time_dim: Hashable = "one time"
        self.time: np.ndarray | None = None
        time_name = find_time(ds, dims, {}, file)
        along = [dim for dim in ds.variables[time_name].dims if dim in dims] if time_name else []
        if time_name and (along or time_name.lower() == "time"):  # other lone dates are not the map's
            self.time_dim = along[0] if along else self.time_dim
            self.time = whole_seconds(utc_times(ds, time_name, name, TableOptions(), file, self.notes))
        if self.time is not None and np.isnat(self.time).all():
            raise InputError(f"{file}: has no valid time stamp. Download it again.")
        self._top = {dim: surface_level(ds, dim) for dim in dims if dim not in (*self.dims, self.time_dim)}
        for dim in (dim for dim, level in self._top.items() if level is None):
            raise InputError(
                f"{file}: {dim} holds neither dates nor depths. Give it CF units, or keep one map."
            )

    def sample(self, index: int, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """One map at these points, in kg m-3."""
        step = self._top | {self.time_dim: index}

        def read(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            window = {self.dims[0]: rows, self.dims[1]: columns}
            return self._screen.read(lambda item: read_window(item.isel(step, missing_dims="ignore"), window))

        surface: RasterField | NodeField
        if self.lat.ndim == self.lon.ndim == 1:
            x, y = self.lon.values.astype(float), self.lat.values.astype(float)
            surface = RasterField(source=self.file, format="", x=x, y=y, read=read)
            surface.join_at_seam()
        else:
            sizes = {dim: self.variable.sizes[dim] for dim in self.dims}
            y, x = (item.set_dims(sizes).values.astype(float).ravel() for item in (self.lat, self.lon))
            values = read(*map(np.arange, sizes.values()))
            surface = NodeField(
                source=self.file,
                format="",
                x=continuous_longitude(x),
                y=y,
                values=values.ravel(),
                triangles=quadrilaterals(values.shape),
            )
        density = surface.sample(lat, lon) * self.factor
        density = np.where(density < 100, density + 1000, density)  # sigma is the excess over 1000
        if np.any((density < 950) | (density > 1300)):
            raise InputError(
                f"{self.file}: {self.name} is not the density of water. Check its units and fill value."
            )
        return density


def density_span(file: SourceFile) -> Span | None:
    """The first and last time in the file, or None if it has no time and so holds always."""
    with OpenFile(file) as opened:
        maps = read_as("density", opened, None)
    maps.notes.warn(file)
    time = maps.time
    return None if time is None else (np.nanmin(time), np.nanmax(time))


def describe_density(file: SourceFile) -> list[str]:
    """How the file is read, a line for each fact."""
    with OpenFile(file) as opened:
        maps = read_as("density", opened, None)
        span = (
            "none, so it holds always"
            if maps.time is None
            else f"{np.nanmin(maps.time)} to {np.nanmax(maps.time)}"
        )
        extent = describe_extent(maps.lat.values, maps.lon.values)
        return [
            f"variable: {maps.name} in {maps.variable.attrs['units']}",
            f"time: {span}",
            f"box: {extent}",
            *maps.notes,
        ]


def density_files_for(spans: Mapping[SourceFile, Span | None], time: np.ndarray) -> list[SourceFile]:
    """The files that decide the density at these times: those that span them, and the next on each side."""
    first, last = np.min(time), np.max(time)
    dated = {file: span for file, span in spans.items() if span}
    before = max((end for _, end in dated.values() if first - MAX_GAP <= end <= first), default=first)
    after = min((start for start, _ in dated.values() if last <= start <= last + MAX_GAP), default=last)
    files, reaches = list(spans), Spans.of(span or (before, after) for span in spans.values())
    return [files[index] for index in reaches.reaching(before, after)]


def read_density(
    files: Paths | Iterable[SourceFile],
    time: np.ndarray,
    lat: ArrayLike,
    lon: ArrayLike,
    storage_options: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """Density in kg m-3 as float32 with the shape (time, *lat.shape), linear in space and time.

    Maps up to 32 days apart are bridged; otherwise a map holds for a day on each side. A map without a
    time serves wherever the dated ones do not. What remains is NaN.
    """
    listed: Any = files if isinstance(files, str) or not isinstance(files, Iterable) else list(files)
    if not isinstance(listed, list) or (listed and not isinstance(listed[0], SourceFile)):
        listed = find_files(listed, storage_options)
    north, east = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
    time = np.asarray(time).astype("datetime64[s]")
    points = north.ravel(), east.ravel()
    steady = np.full(north.size, np.nan)
    dated: dict[np.datetime64, np.ndarray] = {}
    for file in listed:
        with OpenFile(file) as opened:
            maps = read_as("density", opened, None)
            if maps.time is None:
                steady = np.where(np.isnan(steady), maps.sample(0, *points), steady)
            else:
                for index in _needed(maps.time, time):
                    found, held = maps.sample(index, *points), dated.get(maps.time[index], np.nan)
                    dated[maps.time[index]] = np.where(np.isnan(held), found, held)
            maps.notes.pass_on_drops()
    density = _between(dated, time, north.size)
    return np.where(np.isnan(density), steady, density).astype("float32").reshape(len(time), *north.shape)


def _needed(stamps: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The maps on either side of each time."""
    order = np.argsort(stamps)[: np.count_nonzero(~np.isnat(stamps))]
    around = np.r_[np.searchsorted(stamps[order], time, "right") - 1, np.searchsorted(stamps[order], time)]
    return order[np.unique(around.clip(0, len(order) - 1))]


def _between(maps: dict[np.datetime64, np.ndarray], time: np.ndarray, size: int) -> np.ndarray:
    if not maps:
        return np.full((len(time), size), np.nan)
    stamps = np.array(sorted(maps))
    values = np.stack([maps[stamp] for stamp in stamps])
    before = (np.searchsorted(stamps, time, "right") - 1).clip(0)
    after = np.searchsorted(stamps, time).clip(max=len(stamps) - 1)
    gap = stamps[after] - stamps[before]
    weight = (time - stamps[before]) / np.maximum(gap, np.timedelta64(1, "s"))
    density = values[before] + weight[:, None] * (values[after] - values[before])
    unbridged = (gap > MAX_GAP) | (before == after)
    nearest = np.where(weight > 0.5, after, before)
    density[unbridged] = values[nearest[unbridged]]
    density[unbridged & (np.abs(time - stamps[nearest]) > _HELD)] = np.nan
    return density


def _holds_density(opened: OpenFile) -> bool:
    ds = opened.dataset
    try:
        _DensityMaps(ds, opened.file)
    except UnreachableInput:
        raise
    except InputError:
        return False
    return True


FORMAT = Format(
    manual=[
        ManualRow(
            "CF NetCDF or Zarr",
            "density or sigma on a grid, with or without time; the top level",
            "see [Surface density](formats.md#surface-density)",
        )
    ],
    matches=is_dataset,
    read=lambda opened, _: _DensityMaps(opened.dataset, opened.file),
    holds=_holds_density,
)
