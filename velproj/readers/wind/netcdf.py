"""Wind in NetCDF and Zarr: stations, and grids such as ERA5."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.fingerprints import fingerprint
from velproj.readers.cf.clock import in_utc
from velproj.readers.cf.names import only_one
from velproj.readers.cf.stations import find_quantity, station_series, time_of, whole_seconds
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.netcdf import open_netcdf
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.positions import find_position, read_window
from velproj.readers.records import UNMARKED, Reading, StationRecord, tidy
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import check_span, convert
from velproj.readers.units import si_factor
from velproj.readers.wind.quantities import POSSIBLE, check_any_wind, comes_from, reverse, wind_quantities
from velproj.settings.wind import WindOptions

_COMPONENTS = (
    "{}10",
    "10m_{}_component_of_wind",
    "10{}",
    "{}10m",
    "{}as",
    "wind_{}",
    "{}wnd",
    "{}wind",
    "{}_wind",
)
_NAMES = {
    "u": ((*(name.format("u") for name in _COMPONENTS), "eastward_wind"), "eastward_wind"),
    "v": ((*(name.format("v") for name in _COMPONENTS), "northward_wind"), "northward_wind"),
    "speed": (("wind_speed", "wind_spd", "wspd"), "wind_speed"),
    "direction": (("wind_from_direction", "wind_dir", "wdir", "wind_direction"), "wind_(from|to)_direction"),
    "pressure": (
        ("msl", "mean_sea_level_pressure", "slp", "psl", "prmsl", "air_pressure", "atms", "pair"),
        "air_pressure(_at_(mean_)?sea_level)?",
    ),
}
_KINDS = {"u": "speed", "v": "speed", "speed": "speed", "direction": "angle", "pressure": "pressure"}


@dataclass(frozen=True)
class WindGrid:
    """What a gridded file holds, without the values. `variables` gives each role's name and factor to SI."""

    variables: dict[str, tuple[str, float]]
    time_dim: Hashable
    dims: tuple[Hashable, Hashable]
    times: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    levels: dict[Hashable, int]
    height: float | None
    missing_codes: tuple[float, ...]

    @property
    def size(self) -> int:
        """The bytes that it takes."""
        return self.times.nbytes + self.lat.nbytes + self.lon.nbytes

    @property
    def key(self) -> str:
        """The same for files on the same grid."""
        return fingerprint(
            self.lat.shape, *(axis.ravel()[:: axis.size // 50 + 1].tolist() for axis in (self.lat, self.lon))
        )

    def read(
        self, file: SourceFile, steps: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Each role in SI units, on (steps, rows, columns); NaN for an undeclared fill value."""
        indices = {self.time_dim: steps, self.dims[0]: rows, self.dims[1]: columns}
        values = {}
        with open_netcdf(file) as ds:
            for role, (name, factor) in self.variables.items():
                variable = ds[name].variable.isel(self.levels, missing_dims="ignore")
                # Recent ERA5 has an axis of versions, each of which holds some of the hours.
                versions = [variable.isel(expver=at) for at in range(variable.sizes.get("expver", 0))] or [
                    variable
                ]
                window = read_window(versions[0], indices).astype(float)
                for version in versions[1:]:
                    window = np.where(np.isnan(window), read_window(version, indices), window)
                is_code = np.isin(window, self.missing_codes)
                if role != "pressure":  # which over high ground may be anything
                    is_code |= np.abs(window * factor) > POSSIBLE[role][1]
                values[role] = np.where(is_code, np.nan, window * factor)
        return values


def find_variables(ds: xr.Dataset, options: WindOptions, source: object) -> dict[str, list[str]]:
    """The likeliest variables of components, or else of speed and direction, and of pressure."""
    found = {
        role: names
        for role, known in _NAMES.items()
        if (names := find_quantity(ds, options, role, *known, source))
    }
    is_polar = {"speed", "direction"} <= set(found) and (
        "speed" in options.columns or not {"u", "v"} <= set(found)
    )
    return {
        role: found[role]
        for role in (*(("speed", "direction") if is_polar else "uv"), "pressure")
        if role in found
    }


def read_wind_netcdf(opened: OpenFile, options: WindOptions) -> Reading:
    """The records of a file's stations, or the description of its grid."""
    notes = Notes()
    ds, file = opened.dataset, opened.file
    claims = find_variables(ds, options, file)
    names = {role: only_one(own, role, file, notes) for role, own in claims.items()}
    if not names:
        raise InputError(
            f"{file}: no variable is known to hold wind; it has {', '.join(map(str, ds.data_vars))}. "
            'Name them, as in `columns = {u = "U", v = "V"}`.'
        )
    factors = {}
    for role, name in names.items():
        given = options.unit_of(role, main=_KINDS[role] == "speed")
        stated = ds[name].attrs.get("units")
        if role == "direction" and not si_factor(stated, "angle"):
            stated = "degrees"
        factors[role] = convert(name, stated, given, _KINDS[role], file, notes)
    main = next(iter(names.values()))
    levels, height = _level(ds, main)
    variables = {role: (names[role], factors[role]) for role in names}
    if grid := _grid(ds, variables, levels, height, options, file, notes):
        return Reading("CF grid", [], notes, grid)
    ds = ds.isel(levels)
    if ("u" in names) != ("v" in names):
        raise InputError(f"{file}: holds {main} without the other component. Set `columns`.")
    records = []
    for series in station_series(ds, main, options, file, notes):
        found = {role: series.read(ds, name, notes) * factors[role] for role, name in names.items()}
        if "direction" in names:
            attrs = ds[names["direction"]].attrs
            label = attrs.get("standard_name") or f"{names['direction']} {attrs.get('long_name', '')}"
            if not comes_from(label.strip(), options, False, file, notes):
                found["direction"] = reverse(found["direction"])
        if values := wind_quantities(found, file, notes):
            rank = np.full(len(series.times), UNMARKED, dtype=np.int8)
            record = StationRecord(series.station.with_lengths(height=height), series.times, values, rank)
            records.append(tidy(record, file, notes))
    check_any_wind([dict(record.values) for record in records], file)
    return Reading("CF stations", records, notes)


def _level(ds: xr.Dataset, name: str) -> tuple[dict[Hashable, int], float | None]:
    """The index of the level nearest 10 m on any axis of height, and the height that the file states."""
    variable = ds[name]
    for key, axis in variable.coords.items():
        is_height = axis.attrs.get("standard_name") == "height" or re.match("(?i)height|zlev", str(key))
        if is_height and axis.ndim <= 1 and axis.dims in ((), (key,)) and axis.dtype.kind in "iuf":
            heights = np.ravel(axis.values) * (si_factor(axis.attrs.get("units", "m"), "length") or np.nan)
            at = int(np.abs(heights - 10).argmin())
            if heights[at] > 0:
                return dict.fromkeys(axis.dims, at), float(heights[at])
    words = f"{name} {variable.attrs.get('long_name', '')}"
    match = re.search(
        r"(?i)^[uv](10+)\b|^(10)[uv]\b|(?<![\d.])(\d{1,3})[ _-]?(?:m|met(?:er|re)s?)(?![a-z/])", words
    )
    return {}, float(match[1] or match[2] or match[3]) if match else None


def _grid(
    ds: xr.Dataset,
    variables: dict[str, tuple[str, float]],
    levels: dict[Hashable, int],
    height: float | None,
    options: WindOptions,
    file: SourceFile,
    notes: Notes,
) -> WindGrid | None:
    name = next(iter(variables.values()))[0]
    variable, time = ds[name], ds[time_of(ds, name, options, file)]
    others = [dim for dim in variable.dims if dim not in time.dims]
    lat_name, lon_name = (find_position(ds, kind, others) for kind in ("latitude", "longitude"))
    if not (lat_name and lon_name):
        return None
    lat, lon = ds[lat_name].variable, ds[lon_name].variable
    dims = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
    if len(dims) != 2 or ds.sizes[dims[0]] * ds.sizes[dims[1]] == 1:
        return None
    if ds.sizes[dims[0]] * ds.sizes[dims[1]] > MAX_GRID_CELLS:
        raise InputError(
            f"{file}: the grid has over {MAX_GRID_CELLS:,} cells, the limit. Cut out your region."
        )
    if "speed" in variables:
        raise InputError(f"{file}: a grid must hold eastward and northward wind, not speed and direction.")
    if lat.ndim + lon.ndim > 2:
        lat, lon = (axis.set_dims({dim: ds.sizes[dim] for dim in dims}) for axis in (lat, lon))
        if (
            re.fullmatch("[xy]_wind|grid_.*", str(variable.attrs.get("standard_name")))
            or "MAP_PROJ" in ds.attrs
        ):
            raise InputError(
                f"{file}: {name} lies along a projected grid. Rotate it to east and north first."
            )
    extra = [dim for dim in others if dim not in (*dims, *levels, "expver")]
    if time.ndim > 1 or any(ds.sizes[dim] > 1 for dim in extra):
        raise InputError(
            f"{file}: {name} lies on {', '.join(map(str, variable.dims))}. Keep one time axis and one level."
        )
    times = in_utc(whole_seconds(np.ravel(time.values)), ds, str(time.name), options, file, notes)
    if np.isnat(times).all():
        raise InputError(f"{file}: no step has a time. Check the file.")
    check_span(times, file)
    shared = {
        role: entry for role, entry in variables.items() if {*dims, *time.dims} <= set(ds[entry[0]].dims)
    }
    levels = levels | {
        dim: 0
        for entry in shared.values()
        for dim in ds[entry[0]].dims
        if ds.sizes[dim] == 1 and dim not in (*dims, *time.dims, "expver")
    }
    lats, lons = (np.round(axis.values.astype(float), 5) for axis in (lat, lon))
    time_dim = next(iter(time.dims), "time")
    return WindGrid(
        shared, time_dim, (dims[0], dims[1]), times, lats, lons, levels, height, options.missing_codes
    )


FORMAT = Format(
    manual=[
        ManualRow(
            "ERA5 and other CF grids or stations",
            "components, or speed and direction; sea-level pressure",
            "`valid_time`, `expver` and either longitude range; components may be in separate files",
        )
    ],
    matches=is_dataset,
    read=read_wind_netcdf,
    holds=lambda opened: bool(set(find_variables(opened.dataset, WindOptions(), opened.file)) - {"pressure"}),
)
