"""Temperature or salinity on the levels of a grid, in an open NetCDF file."""

import re
from collections.abc import Hashable
from functools import cached_property

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.core.fingerprints import fingerprint
from velproj.readers.cf.cycles import MapTime, find_clock, map_times
from velproj.readers.cf.levels import formula_terms, is_sigma, level_depths, level_fractions, positive_of
from velproj.readers.cf.names import (
    find_variable,
    is_called,
    named_variable,
    only_one,
    standard_name,
    without_statistics,
)
from velproj.readers.cf.places import find_position, with_positions
from velproj.readers.cf.quality import Screen
from velproj.readers.files import SourceFile
from velproj.readers.netcdf import naming_damage
from velproj.readers.notes import Notes
from velproj.readers.positions import (
    Box,
    read_window,
    within,
    within_latitudes,
    within_longitudes,
)
from velproj.readers.units import si_factor, to_si
from velproj.settings.stratification import StratificationSettings

ROLES = ("temperature", "salinity")

_STANDARD_NAMES = {
    "temperature": r"sea_water_(potential_|conservative_)?temperature",
    "salinity": r"sea_water_(practical_|absolute_)?salinity",
}
_POTENTIAL = r"thetao?|votemper|ptemp|pot(ential)?_temp(erature)?"
_NAMES = {
    "temperature": rf"t_an|t_mn|(water_)?temp(erature)?|{_POTENTIAL}",
    "salinity": r"s_an|s_mn|so|salt?|salinity|psal|vosaline",
}
_ANALYSED = ("t_an", "s_an")  # the World Ocean Atlas gives its raw means the same standard names
_DEPTH_NAMES = r"z|depth\w?"
_BED_NAMES = ("h", "deptho", "bathymetry", "depth")


def find_fields(
    ds: xr.Dataset, file: SourceFile, settings: StratificationSettings, notes: Notes
) -> dict[str, "GridField"]:
    """Those of temperature and salinity that the file has on a grid, by role. The dataset has raw times."""
    fields = {}
    for role in ROLES:
        ranked = []
        named = find_variable(ds, [str(settings.columns.get(role, ""))])
        for name, variable in list(ds.variables.items()):
            claims = (
                bool(re.fullmatch(_STANDARD_NAMES[role], standard_name(variable))),
                is_called(name, _NAMES[role]),
            )
            is_claimed = name == named if role in settings.columns else any(claims)
            if is_claimed and variable.dtype.kind in "iuf":
                ds = with_positions(ds, str(name), file)
                if _positions(ds, variable, settings):
                    ranked.append(((variable.ndim, str(name).lower() in _ANALYSED, *claims), str(name)))
        if ranked:
            best = without_statistics(ds, [name for rank, name in ranked if rank == max(ranked)[0]])
            name = only_one(best, role, file, notes)
            fields[role] = GridField(ds, name, role, file, settings, notes)
    return fields


def _positions(ds: xr.Dataset, variable: xr.Variable, settings: StratificationSettings) -> list[xr.Variable]:
    """The latitude and longitude of a variable, if they span two of its dimensions."""
    found = []
    for role, kind in (("lat", "latitude"), ("lon", "longitude")):
        named = find_variable(ds, [str(settings.columns[role])]) if role in settings.columns else None
        if name := named or find_position(ds, kind, variable.dims):
            found.append(ds.variables[name])
    dims = {dim for item in found for dim in item.dims}
    return found if len(found) == len(dims) == 2 and dims <= set(variable.dims) else []


class GridField:
    """One variable, of which any box can be read at any step."""

    def __init__(
        self,
        ds: xr.Dataset,
        name: str,
        role: str,
        file: SourceFile,
        settings: StratificationSettings,
        notes: Notes,
    ) -> None:
        self.file, self.name, self._ds, self._settings, self._notes = file, name, ds, settings, notes
        variable = ds.variables[name]
        lat, lon = _positions(ds, variable, settings)
        self._dims = dims = list(dict.fromkeys((*lat.dims, *lon.dims)))
        #: On one axis each, or both on the two dimensions.
        self.lat, self.lon = (
            (
                item if lat.ndim == lon.ndim == 1 else item.set_dims({dim: ds.sizes[dim] for dim in dims})
            ).values.astype(float)
            for item in (lat, lon)
        )
        if not np.isfinite(self.lon).any() or not (np.abs(self.lat) <= 90).any():
            raise InputError(f"{file}: {name} has no valid latitude and longitude. Check the file.")
        self.lat[np.abs(self.lat) > 90] = np.nan

        others = [dim for dim in variable.dims if dim not in dims]
        self._clock = find_clock(ds, others, settings, file)
        self._time_dims = [dim for dim in others if self._clock and dim in ds.variables[self._clock].dims]
        if self._clock and ds.variables[self._clock].size > 1 and len(self._time_dims) != 1:
            raise AmbiguousInput(f"{file}: {self._clock} does not lie along {name}. Correct `columns.time`.")
        self._level_dim = self._find_level_dim([dim for dim in others if dim not in self._time_dims])
        self._lone = {dim: 0 for dim in others if dim not in (*self._time_dims, self._level_dim)}
        self._screen = Screen(ds, name, notes, settings.missing_codes, is_at_sea=True)

        self._bed: xr.Variable | None = None
        self.is_sigma, levels = self._read_levels()
        self._order = np.argsort(levels)
        #: From the top down: m below the surface, or fractions of the water depth.
        self.levels = levels[self._order]

        self.attrs = dict(variable.attrs)
        if units := settings.unit_of(role, main=role == "temperature"):
            self.attrs["units"] = units
        if re.fullmatch(_POTENTIAL, name.lower()):
            self.attrs.setdefault("standard_name", "sea_water_potential_temperature")

    def times(self) -> list[MapTime]:
        """When each of its maps holds."""
        return map_times(self._ds, self._clock, self._settings, self.file, self._notes)

    @cached_property
    def grid_key(self) -> str:
        """The same for all fields on the same nodes and levels."""
        return fingerprint([item.astype(np.float32) for item in (self.lat, self.lon, self.levels)])

    def window(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns that have nodes in a box."""
        if self.lat.ndim == 1:
            rows, columns = within_latitudes(self.lat, box), within_longitudes(self.lon, box)
        else:
            inside = within(self.lat, self.lon, box)
            rows, columns = np.asarray(inside.any(axis=1)), np.asarray(inside.any(axis=0))
        return np.flatnonzero(rows), np.flatnonzero(columns)

    def nodes(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and the longitude of each node of a window."""
        if self.lat.ndim == 1:
            return np.repeat(self.lat[rows], columns.size), np.tile(self.lon[columns], rows.size)
        return self.lat[np.ix_(rows, columns)].ravel(), self.lon[np.ix_(rows, columns)].ravel()

    def read(self, position: int, rows: np.ndarray, columns: np.ndarray, levels: int) -> np.ndarray:
        """The values at one step on (nodes, the top levels), in the file's units."""
        step = self._lone | dict.fromkeys(self._time_dims, position)
        indices = {self._dims[0]: rows, self._dims[1]: columns, self._level_dim: self._order[:levels]}
        with naming_damage(self.file):
            values = self._screen.read(
                lambda item: read_window(item.isel(step, missing_dims="ignore"), indices)
            )
        return values.reshape(-1, levels)

    def bed(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
        """The water depth in m at the nodes of a window, if the levels are sigma and the file has it."""
        if self._bed is None:
            return None
        with naming_damage(self.file):
            depth = read_window(self._bed, {self._dims[0]: rows, self._dims[1]: columns}).ravel()
        return to_si(depth.astype(float), self._bed.attrs.get("units") or "m", "length", self.file)

    def _find_level_dim(self, dims: list[Hashable]) -> Hashable:
        long = [dim for dim in dims if self._ds.sizes[dim] > 1]
        if not long:
            raise AmbiguousInput(
                f"{self.file}: {self.name} has one level, so it gives no stratification. Download all depths."
            )
        if len(long) > 1:
            raise AmbiguousInput(
                f"{self.file}: {self.name} lies on {' and '.join(map(str, long))} besides its grid. Keep "
                "only levels and a time; give a time CF units, or name it month and number it from 1."
            )
        return long[0]

    def _read_levels(self) -> tuple[bool, np.ndarray]:
        """Whether the levels are sigma, and their values."""
        ds, dim = self._ds, self._level_dim
        along = [str(name) for name, item in ds.variables.items() if item.dims == (dim,)]
        marked = [name for name in along if re.fullmatch(_DEPTH_NAMES, name.lower())]
        name = named_variable(ds, "level", self._settings.columns, self.file) or next(
            iter(marked or [name for name in along if name == dim]), str(dim)
        )
        if name not in along or ds.variables[name].dtype.kind not in "iuf":
            raise self._other_levels(name, "holds no depth for each level")
        values, attrs = ds.variables[name].values.astype(float), dict(ds.variables[name].attrs)
        if units := self._settings.unit_of("level", main=False):
            attrs["units"] = units
        variable, source = xr.Variable([dim], values, attrs), f"{self.file}: {name}"
        standard, terms = standard_name(variable), formula_terms(variable)
        is_length = si_factor(attrs.get("units"), "length") is not None
        if not np.isfinite(values).all() or np.unique(values).size < values.size:
            raise InputError(f"{source} has missing or repeated levels. Check the file.")
        if is_sigma(name, variable) and (standard or np.abs(values).max() <= 1):
            self._bed = self._find_bed(terms.get("depth"))
            is_down = positive_of(variable) == "down" and values.min() >= 0
            return True, level_fractions(-values if is_down else values, source)
        if terms or standard.startswith("ocean_"):
            raise self._other_levels(name, f"is the coordinate {standard or 'of a formula'}")
        if not is_length:
            is_count = values[0] in (0, 1) and (np.diff(values) == 1).all()
            if attrs.get("units") or name not in marked or is_count or np.abs(values).max() <= 1:
                raise self._other_levels(name, f"has the units {attrs.get('units', '')!r}")
            self._notes.doubt(f"{name} has no units, and is read as m (`units.level`).")
        return False, level_depths(values, attrs, source)

    def _other_levels(self, name: str, cause: str) -> AmbiguousInput:
        return AmbiguousInput(
            f"{self.file}: {name} {cause}, but only fixed depths and plain sigma levels are read. "
            'Interpolate to depths first; or, if it has them, set `columns.level` or `units = {level = "m"}`.'
        )

    def _find_bed(self, named: str | None) -> xr.Variable | None:
        maps = self._ds[
            [name for name, item in self._ds.variables.items() if set(item.dims) == set(self._dims)]
        ]
        marked = [
            str(name)
            for name, item in maps.variables.items()
            if standard_name(item).startswith("sea_floor_depth")
        ]
        name = find_variable(maps, [named or "", *marked, *_BED_NAMES])
        if name is None or maps.variables[name].ndim != 2:
            self._notes.doubt("There is no water depth, so the sigma levels are stretched over each cell's.")
            return None
        return maps.variables[name]
