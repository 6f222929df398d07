"""Bathymetry in NetCDF and Zarr: GEBCO, ETOPO, EMODnet, GMT grids, and the grids and meshes of models."""

from typing import Any

import numpy as np
import pyproj
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.bathymetry.sign import sign_by_name
from velproj.readers.bathymetry.surfaces import NodeField, RasterField, quadrilaterals
from velproj.readers.cf.names import find_variable, named_variable, only_one
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.opened import is_dataset
from velproj.readers.positions import find_position, read_window
from velproj.readers.registry import Format, ManualRow
from velproj.settings.bathymetry import BathymetrySettings

_NAMES = (
    *("elevation", "depth", "deptho", "z", "bathymetry", "bathy", "topo", "altitude", "Band1", "h"),
    *("water_depth", "bottom_depth", "ROSE", "height", "bed_elevation"),
)
_ELEMENTS = ("element", "nv", "SCHISM_hgrid_face_nodes", "face_nodes", "triangles")


def _find_depths(ds: xr.Dataset) -> list[str]:
    """The likeliest variables for the sea floor, which does not vary in time: by standard name, else name."""
    dated = {dim for variable in ds.variables.values() if variable.dtype.kind == "M" for dim in variable.dims}
    fields = {
        str(name): variable
        for name, variable in ds.variables.items()
        if name not in ds.dims and variable.size >= 3 and variable.dtype.kind in "iuf"
        if 1 <= sum(size > 1 for size in variable.shape) <= 2
        if not any(ds.sizes[dim] > 1 for dim in dated.intersection(variable.dims))
        if variable.attrs.get("standard_name") != "geopotential"
    }
    marked = [name for name in fields if "sea_floor_depth" in str(fields[name].attrs.get("standard_name"))]
    by_name = {name.lower(): name for name in marked or fields}
    return [by_name[name.lower()] for name in _NAMES if name.lower() in by_name][:1] or marked


def holds_bathymetry(ds: xr.Dataset) -> bool:
    """Whether the dataset has a sea floor at many places."""
    placed = (all(_find_axes(ds, ds.variables[name], {})) for name in _find_depths(ds))
    return any(has_axes or "x_range" in ds.variables for has_axes in placed)


def read_cf(
    ds: xr.Dataset, source: object, settings: BathymetrySettings, container: str
) -> RasterField | NodeField:
    """The sea floor of an open dataset. A raster is read later, so the dataset has to stay open."""
    columns, notes = settings.columns, Notes()
    named = {role: found for role in columns if (found := named_variable(ds, role, columns, source))}
    names = [named["depth"]] if "depth" in named else _find_depths(ds)
    if not names:
        raise InputError(
            f"{source}: holds no depth or elevation among {', '.join(map(str, ds.variables))}. "
            'Name it in [bathymetry] columns, as in {depth = "NAME"}.'
        )
    name = only_one(names, "depth", source, notes)
    variable = ds.variables[name].squeeze()
    common: dict[str, Any] = {
        "source": source,
        "notes": [f"variable: {name}", *notes],
        **_meaning(name, variable, ds),
    }
    if {"x_range", "y_range", "dimension"} <= set(ds.variables):
        return _flat_raster(ds, variable, common)
    x_name, y_name = _find_axes(ds, variable, named)
    if not (x_name and y_name):
        raise InputError(
            f"{source}: {name} has no longitude and latitude. Name them in [bathymetry] columns."
        )
    x, y = ds.variables[x_name].squeeze(), ds.variables[y_name].squeeze()
    if {*x.dims, *y.dims} != set(variable.dims):
        raise InputError(
            f"{source}: {name} has dimensions {variable.dims} besides its positions. Keep one map."
        )
    if not find_position(ds, "latitude", variable.dims):
        common["crs"] = _crs(ds, variable)
    if x.ndim == y.ndim == 1 and variable.ndim == 2:
        return RasterField(
            format=f"{container} raster",
            x=x.values.astype(float),
            y=y.values.astype(float),
            read=lambda rows, columns: read_window(variable, {y.dims[0]: rows, x.dims[0]: columns}),
            **common,
        )
    if variable.size > MAX_GRID_CELLS:
        raise InputError(
            f"{source}: has {variable.size:,} nodes; the limit is {MAX_GRID_CELLS:,}. Cut the file."
        )
    east, north = (axis.set_dims(variable.sizes).values.astype(float).ravel() for axis in (x, y))
    triangles = quadrilaterals(variable.shape) if variable.ndim == 2 else _elements(ds, variable.size, source)
    kind = "curvilinear grid" if variable.ndim == 2 else "soundings" if triangles is None else "mesh"
    return NodeField(
        format=f"{container} {kind}",
        x=east,
        y=north,
        values=variable.values.ravel(),
        triangles=triangles,
        **common,
    )


def _find_axes(ds: xr.Dataset, variable: xr.Variable, named: dict[str, str]) -> tuple[str | None, str | None]:
    found = []
    for role, kind, plain in (("lon", "longitude", ("x", "easting")), ("lat", "latitude", ("y", "northing"))):
        name = named.get(role) or find_position(ds, kind, variable.dims) or find_variable(ds, plain)
        found.append(name if name and ds.variables[name].size > 1 else None)
    return found[0], found[1]


def _meaning(name: str, variable: xr.Variable, ds: xr.Dataset) -> dict[str, Any]:
    attrs = variable.attrs
    units = str(attrs.get("units", "")).strip()
    limits = np.ravel(attrs.get("actual_range", ds["z_range"].values if "z_range" in ds.variables else []))
    meaning = {
        "units": None if units in ("", "user_z_unit", "z") else units,
        "stated_range": tuple(limits.tolist()) if limits.dtype.kind in "iuf" else (),
    }
    stated = str(attrs.get("positive", "")).lower()
    if stated in ("up", "down"):
        return meaning | {"positive": stated, "reason": "the file says so"}
    for kind, words in (
        ("standard name", attrs.get("standard_name")),
        ("name", name),
        ("long name", attrs.get("long_name")),
    ):
        if positive := sign_by_name(str(words)):
            return meaning | {"positive": positive, "reason": f"the {kind} is {words}"}
    credits = " ".join(
        str(ds.attrs.get(key)) for key in ("title", "source", "GDAL_TIFFTAG_IMAGEDESCRIPTION")
    ).upper()
    for product in ("GEBCO", "ETOPO", "SRTM", "GMRT"):
        if product in credits:
            return meaning | {"positive": "up", "reason": f"{product} holds elevations"}
    return meaning


def _crs(ds: xr.Dataset, variable: xr.Variable) -> pyproj.CRS | None:
    mapping = ds.variables.get(str(variable.attrs.get("grid_mapping")))
    try:
        return None if mapping is None else pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError):
        return None  # the positions are then checked to be degrees


def _flat_raster(ds: xr.Dataset, variable: xr.Variable, common: dict[str, Any]) -> RasterField:
    """The old GMT layout, in which GEBCO was once issued: one long vector, row by row from the north."""
    width, height = (int(size) for size in ds["dimension"].values)
    if width * height != variable.size:
        raise InputError(f"{common['source']}: z does not hold {width} x {height} values. Download it again.")
    axes = []
    for (first, last), size in ((ds["x_range"].values, width), (ds["y_range"].values[::-1], height)):
        inset = (last - first) / size / 2 if variable.attrs.get("node_offset") else 0
        axes.append(np.linspace(first + inset, last - inset, size))

    def read(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.stack([read_window(variable, {variable.dims[0]: row * width + columns}) for row in rows])

    return RasterField(format="NetCDF raster (old GMT)", x=axes[0], y=axes[1], read=read, **common)


def _elements(ds: xr.Dataset, nodes: int, source: object) -> np.ndarray | None:
    """The triangles of a UGRID, ADCIRC, SCHISM or FVCOM mesh."""
    linked = [str(variable.attrs.get("face_node_connectivity")) for variable in ds.variables.values()]
    name = find_variable(ds, [*linked, *_ELEMENTS])
    if name is None or ds.variables[name].ndim != 2:
        return None
    corners = ds.variables[name].values.astype(float)
    corners = corners if corners.shape[1] <= 8 else corners.T
    corners -= float(ds.variables[name].attrs.get("start_index", np.nanmax(corners) == nodes))
    fans = np.concatenate([corners[:, [0, second, second + 1]] for second in range(1, corners.shape[1] - 1)])
    triangles = fans[(fans >= 0).all(axis=1)].astype(int)
    if triangles.max(initial=0) >= nodes:
        raise InputError(f"{source}: {name} names a node that does not exist. Download it again.")
    return triangles


FORMAT = Format(
    manual=[
        ManualRow(
            "GEBCO, ETOPO, EMODnet, GMT and other NetCDF or Zarr",
            "elevation or depth on axes; curvilinear grids; UGRID-style meshes",
            "only the cells that are needed are read from a raster",
        )
    ],
    matches=is_dataset,
    read=lambda opened, settings: read_cf(
        opened.dataset, opened.file, settings, "Zarr" if opened.file.is_zarr else "NetCDF"
    ),
    holds=lambda opened: holds_bathymetry(opened.dataset),
)
