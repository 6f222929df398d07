"""Where a file's values lie: by latitude and longitude, by a grid mapping, or by its attributes."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.names import find_variable, number_attribute, standard_name, words_of
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.units import si_factor

if TYPE_CHECKING:
    import pyproj

_NAMES = {
    "latitude": ("lat", "latitude", "lats", "latd", "nav_lat", "lat_rho", "xlat"),
    "longitude": ("lon", "longitude", "lons", "lond", "nav_lon", "lon_rho", "xlong", "long"),
}
_DIRECTIONS = {"latitude": "north", "longitude": "east"}
_PLANE_AXES = {
    "x": ("projection_x_coordinate", "grid_longitude", ("x", "easting", "rlon")),
    "y": ("projection_y_coordinate", "grid_latitude", ("y", "northing", "rlat")),
}
_MAPPING_NAMES = ("crs", "spatial_ref", "projection", "projected_coordinate_system")
_CRS_KEYS = re.compile(
    r"(?i)crs(_wkt)?|spatial_ref|wkt|epsg(_code)?|proj4(_?(text|string|params))?|esri_pe_string"
)


def find_position(
    ds: xr.Dataset, kind: str, dims: Iterable[Hashable], *, or_single: bool = False
) -> str | None:
    """The `latitude` or `longitude` that lies along some of these dimensions; `or_single`, along none."""
    allowed, direction = set(dims), _DIRECTIONS[kind]
    spellings = {f"degree{plural}{word}" for plural in ("", "s") for word in (direction, direction[0])}
    ranked = []
    for name, variable in ds.variables.items():
        if (variable.ndim or or_single) and set(variable.dims) <= allowed and variable.dtype.kind in "iuf":
            units = str(variable.attrs.get("units", "")).lower().replace("_", "").replace(" ", "")
            standard, named = standard_name(variable), words_of(name) in _NAMES[kind]
            marked = standard == kind or units in spellings
            if (named or marked) and not standard.startswith(("grid_", "projection_")):
                ranked.append((not variable.ndim, not named, not marked, str(name)))
    return min(ranked)[-1] if ranked else None


def stated_position(ds: xr.Dataset, kind: str) -> float | None:
    """The `latitude` or `longitude` in the global attributes."""
    return number_attribute(ds.attrs, kind, kind[:3], f"geospatial_{kind[:3]}_min")


def find_plane_axis(ds: xr.Dataset, letter: str, dims: Iterable[Hashable]) -> str | None:
    """The `x` or `y` of a projection or a rotated pole, along some of these dimensions."""
    *standard, usual = _PLANE_AXES[letter]
    allowed = set(dims)
    along = {
        str(name): item
        for name, item in ds.variables.items()
        if item.ndim and set(item.dims) <= allowed and item.dtype.kind in "iuf"
    }
    marked = (name for name, item in along.items() if standard_name(item) in standard)
    on_axis = (name for name, item in along.items() if item.attrs.get("axis") == letter.upper())
    return (
        next(marked, None)
        or next((name for name in along if name.lower() in usual), None)
        or next(on_axis, None)
    )


def grid_mapping(ds: xr.Dataset, name: str) -> "pyproj.CRS | None":
    """The coordinate system that a variable names, or else the one that the file has."""
    named = re.findall(r"[^\s:]+", str(ds.variables[name].attrs.get("grid_mapping", "")))[:1]
    marked = [str(other) for other, item in ds.variables.items() if "grid_mapping_name" in item.attrs]
    mapping = find_variable(ds, [*named, *(marked if len(marked) == 1 else ()), *_MAPPING_NAMES])
    return (_crs_in(ds.variables[mapping].attrs) if mapping else None) or _crs_in(ds.attrs)


def _crs_in(attrs: Mapping[Hashable, object]) -> "pyproj.CRS | None":
    import pyproj

    texts = [str(value).strip() for key, value in attrs.items() if _CRS_KEYS.fullmatch(str(key))]
    for text in [*texts, None]:
        try:
            if text is None:
                return pyproj.CRS.from_cf({str(key): value for key, value in attrs.items()})
            return pyproj.CRS.from_user_input(f"EPSG:{text}" if text.isdigit() else text)
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
            continue  # Delft3D writes "EPSG:0" beside a good description, and the reverse
    return None


def is_plain_degrees(crs: "pyproj.CRS") -> bool:
    """Whether its coordinates are longitude and latitude, and not those of a rotated pole."""
    return crs.is_geographic and not crs.is_derived


def in_units_of(crs: "pyproj.CRS | None", axis: xr.Variable) -> np.ndarray:
    """The values of a plane's axis, which files often give in km."""
    metres = si_factor(axis.attrs.get("units"), "length")
    if crs is None or not crs.is_projected or not metres:
        return axis.values.astype(float)
    return axis.values.astype(float) * (metres / crs.axis_info[0].unit_conversion_factor)


def with_positions(ds: xr.Dataset, name: str, source: object) -> xr.Dataset:
    """With latitude and longitude for a variable that has only a plane's axes and a grid mapping."""
    dims = ds.variables[name].dims
    if find_position(ds, "latitude", dims):
        return ds
    x, y = (find_plane_axis(ds, letter, dims) for letter in "xy")
    if not (x and y and (crs := grid_mapping(ds, name))):
        return ds
    import pyproj

    sizes = {**ds.variables[y].sizes, **ds.variables[x].sizes}
    if np.prod(list(sizes.values()), dtype=float) > MAX_GRID_CELLS:
        raise InputError(
            f"{source}: the grid has over {MAX_GRID_CELLS:,} cells, the limit. Cut out your region."
        )
    axes = (ds.variables[axis] for axis in (x, y))
    east, north = (xr.Variable(axis.dims, in_units_of(crs, axis)).set_dims(sizes).values for axis in axes)
    lon, lat = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(east, north)
    return ds.assign(
        lat_of_cell=(tuple(sizes), lat, {"standard_name": "latitude"}),
        lon_of_cell=(tuple(sizes), lon, {"standard_name": "longitude"}),
    )


def runs_along_grid(ds: xr.Dataset, name: str) -> bool:
    """Whether a component is one along the axes of a grid, which need not point east and north."""
    standard = standard_name(ds.variables[name])
    is_unsaid = "lat_of_cell" in ds.variables and not re.search(
        "eastward|northward", f"{name} {ds.variables[name].attrs}"
    )
    return (
        bool(re.search(r"(^|_)[xy]_(wind|velocity|sea)|^grid_", standard))
        or "MAP_PROJ" in ds.attrs
        or is_unsaid
    )


def refers_to_magnetic_north(name: Hashable, variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a direction or a component says so. A remark on declination means that it was corrected."""
    keys = ("long_name", "units", "reference_datum", "reference")
    words = " ".join([words_of(name), *(str(variable.attrs.get(key, "")) for key in keys)]).lower()
    return bool(re.search(r"(?<![a-z])magnetic|(cur|dir|direction)_mag\b", words)) and not re.search(
        "true|correct|declin", words
    )
