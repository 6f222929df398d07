"""Wind in NetCDF and Zarr: stations, and grids such as ERA5."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.fingerprints import fingerprint
from velproj.readers.cf.clock import utc_times, whole_seconds
from velproj.readers.cf.levels import height_level
from velproj.readers.cf.names import find_quantity, is_statistic, label_of, only_one, standard_name
from velproj.readers.cf.places import find_position, refers_to_magnetic_north, runs_along_grid, with_positions
from velproj.readers.cf.quality import Screen
from velproj.readers.cf.ragged import without_lone_instance
from velproj.readers.cf.stations import station_series, time_of
from velproj.readers.directions import doubt_axes
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.netcdf import open_netcdf
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.positions import read_window
from velproj.readers.records import UNMARKED, Reading, StationRecord, tidy
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import check_span, convert
from velproj.readers.units import si_factor
from velproj.readers.wind.quantities import POSSIBLE, check_any_wind, comes_from, reverse, wind_quantities
from velproj.readers.wind.tables import WIND_NAMES
from velproj.settings.wind import WindOptions

_COMPONENT = ("{}10", "10m_{}_component_of_wind", "10{}", "{}as", "{}_component_of_wind_height_above_ground")
#: For each role, its standard name and its usual names. The likeliest names of a table's column follow.
_NAMES = {
    "u": ("eastward_wind", [name.format("u") for name in _COMPONENT]),
    "v": ("northward_wind", [name.format("v") for name in _COMPONENT]),
    "speed": ("wind_speed", ["wind_speed", "wind_spd", "wspd"]),
    "direction": ("wind_(from|to)_direction", ["wind_from_direction", "wind_dir", "wdir"]),
    "pressure": (
        "air_pressure(_at_(mean_)?sea_level)?",
        ["msl", "psl", "prmsl", "air_pressure", "pair", "(atmospheric|barometric|station)_pressure|baro"],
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
        self, file: SourceFile, steps: np.ndarray, rows: np.ndarray, columns: np.ndarray, notes: Notes
    ) -> dict[str, np.ndarray]:
        """Each role in SI units, on (steps, rows, columns); NaN for an undeclared fill value."""
        indices = {self.time_dim: steps, self.dims[0]: rows, self.dims[1]: columns}

        def load(variable: xr.Variable) -> np.ndarray:
            variable = variable.isel(self.levels, missing_dims="ignore")
            # Recent ERA5 has an axis of versions, each of which holds some of the hours.
            window = read_window(variable.isel(expver=0, missing_dims="ignore"), indices)
            for at in range(1, variable.sizes.get("expver", 0)):
                window = np.where(np.isnan(window), read_window(variable.isel(expver=at), indices), window)
            return window

        values = {}
        with open_netcdf(file) as whole:
            ds = without_lone_instance(whole)
            for role, (name, factor) in self.variables.items():
                window = _screen(ds, name, role, self.missing_codes, notes).read(load).astype(float) * factor
                # Pressure over high ground may be anything.
                is_wild = np.abs(window) > (np.inf if role == "pressure" else POSSIBLE[role][1])
                notes.count(
                    f"{{}} values of {name} are too fast for wind; they are dropped.", int(is_wild.sum())
                )
                values[role] = np.where(is_wild, np.nan, window)
        return values


def _screen(ds: xr.Dataset, name: str, role: str, missing: tuple[float, ...], notes: Notes) -> Screen:
    return Screen(ds, name, notes, missing, is_signed=role in ("u", "v"), is_lenient=True)


def find_variables(ds: xr.Dataset, options: WindOptions, source: object) -> dict[str, list[str]]:
    """The likeliest variables of components, or else of speed and direction, and of pressure."""
    found = {
        role: names
        for role, (standard, usual) in _NAMES.items()
        if (
            names := find_quantity(ds, role, standard, [*usual, WIND_NAMES[role][0]], options.columns, source)
        )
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
    ds, file = without_lone_instance(opened.dataset), opened.file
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
        if role not in options.columns and is_statistic(ds, name):
            notes.doubt(f"{name} is read as {role}, but seems to hold extremes or a spread (`columns`).")
        doubt_axes(name, label_of(name, ds[name], "units"), notes)
        if not options.declination and refers_to_magnetic_north(name, ds[name]):
            notes.doubt(f"{name} is counted from magnetic north, but is read as true. Set `declination`.")
    main = next(iter(names.values()))
    ds = with_positions(ds, main, file)
    levels, height = height_level(ds, main)
    variables = {role: (names[role], factors[role]) for role in names}
    if grid := _grid(ds, variables, levels, height, options, file, notes):
        if options.declination:
            notes.doubt("`declination` is for stations, and is not applied to this grid.")
        return Reading("CF grid", [], notes, grid)
    ds = ds.isel(levels)
    if ("u" in names) != ("v" in names):
        raise InputError(f"{file}: holds {main} without the other component. Set `columns`.")
    records = []
    screens = {role: _screen(ds, name, role, options.missing_codes, notes) for role, name in names.items()}
    for series in station_series(ds, main, options, file, notes):
        found = {role: series.read(screen, notes) * factors[role] for role, screen in screens.items()}
        if "direction" in names:
            angle = ds[names["direction"]]
            label = standard_name(angle) or f"{angle.name} {angle.attrs.get('long_name', '')}"
            if not comes_from(label.strip(), options, False, file, notes):
                found["direction"] = reverse(found["direction"])
        if values := wind_quantities(found, file, notes):
            rank = np.full(len(series.times), UNMARKED, dtype=np.int8)
            record = StationRecord(series.station.with_lengths(height=height), series.times, values, rank)
            records.append(tidy(record, file, notes))
    check_any_wind([dict(record.values) for record in records], file)
    return Reading("CF stations", records, notes)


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
        if set(variables) != {"pressure"} and runs_along_grid(ds, name):
            raise InputError(
                f"{file}: {name} lies along a projected grid. Rotate it to east and north first."
            )
    extra = [dim for dim in others if dim not in (*dims, *levels, "expver")]
    if time.ndim > 1 or any(ds.sizes[dim] > 1 for dim in extra):
        raise InputError(
            f"{file}: {name} lies on {', '.join(map(str, variable.dims))}. Keep one time axis and one level."
        )
    times = whole_seconds(utc_times(ds, str(time.name), name, options, file, notes))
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
        ),
        ManualRow(
            "GRIB 1 and 2, with the extra `grib`",
            "wind at 10 m and sea-level pressure",
            "wind along a projected grid is turned east and north; each time takes its latest forecast",
        ),
    ],
    matches=is_dataset,
    read=read_wind_netcdf,
    holds=lambda opened: bool(set(find_variables(opened.dataset, WindOptions(), opened.file)) - {"pressure"}),
)
