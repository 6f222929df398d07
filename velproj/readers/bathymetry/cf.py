"""Bathymetry in NetCDF and Zarr: GEBCO, ETOPO, EMODnet, GMT grids, and the grids and meshes of models."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.bathymetry.sign import sign_by_name
from velproj.readers.bathymetry.surfaces import FaceField, NodeField, RasterField, quadrilaterals
from velproj.readers.cf.levels import positive_of
from velproj.readers.cf.names import is_called, named_variable, only_one, standard_name
from velproj.readers.cf.places import find_plane_axis, find_position, grid_mapping, in_units_of
from velproj.readers.cf.quality import Screen
from velproj.readers.cf.ugrid import face_dimension, find_mesh, read_faces, split_faces
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.opened import is_dataset
from velproj.readers.positions import read_window
from velproj.readers.registry import Format, ManualRow
from velproj.settings.bathymetry import BathymetrySettings

_NAMES = (
    *("elevation", "depth", "deptho", "z", "bathymetry", "bathy", "topo", "altitude", "band1", "h"),
    *("water_depth", "bottom_depth", "rose", "height", "bed_?elevation", "bed_?level"),
    *(r"\w*node_(z|depth)", r"\w*(flow_?elem|face)_(bl|z|depth)"),
)
_HEIGHTS = ("altitude", "surface_altitude", "bedrock_altitude", "height_above_mean_sea_level")


def _find_depths(ds: xr.Dataset) -> list[str]:
    """The likeliest variables for the sea floor, which does not vary in time: by standard name, else name."""
    dated = {dim for variable in ds.variables.values() if variable.dtype.kind == "M" for dim in variable.dims}
    fields = {
        str(name): variable
        for name, variable in ds.variables.items()
        if name not in ds.dims and variable.size >= 2 and variable.dtype.kind in "iuf"
        if 1 <= sum(size > 1 for size in variable.shape) <= 2
        if not any(ds.sizes[dim] > 1 for dim in dated.intersection(variable.dims))
        if standard_name(variable) != "geopotential"
    }
    marked = [name for name in fields if "sea_floor_depth" in standard_name(fields[name])]
    usual = [name for pattern in _NAMES for name in marked or fields if is_called(name, pattern)]
    heights = [name for name in fields if standard_name(fields[name]) in _HEIGHTS]
    # Delft3D leaves the heights of its nodes empty if it has those of its faces.
    if len(usual) > 1 and "mesh" in fields[usual[0]].attrs and fields[usual[0]].isnull().all():
        usual.pop(0)
    return usual[:1] or marked or heights


def holds_bathymetry(ds: xr.Dataset) -> bool:
    """Whether the dataset has a sea floor at many places."""
    return any(all(_find_axes(ds, name, {})) or "x_range" in ds.variables for name in _find_depths(ds))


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
    common: dict[str, Any] = {"source": source, "notes": [f"variable: {name}"], "counts": notes}
    common |= _meaning(name, variable, ds)
    missing = [code for code in settings.missing_values if not isinstance(code, str)]
    screen = Screen(ds, name, notes, missing, is_at_sea=True)

    def read(window: dict[Hashable, np.ndarray]) -> np.ndarray:
        return screen.read(lambda item: read_window(item.squeeze(), window))

    if {"x_range", "y_range", "dimension"} <= set(ds.variables):
        return _flat_raster(ds, variable, common)
    x_name, y_name = _find_axes(ds, name, named)
    if not (x_name and y_name):
        raise InputError(
            f"{source}: {name} has no longitude and latitude. Name them in [bathymetry] columns."
        )
    x, y = ds.variables[x_name].squeeze(), ds.variables[y_name].squeeze()
    corners = find_mesh(ds, name).corners if variable.ndim == 1 else None
    is_on_faces = corners and variable.dims == (face_dimension(ds, corners),) != x.dims
    if {*x.dims, *y.dims} != set(variable.dims) and not is_on_faces:
        raise InputError(
            f"{source}: {name} has dimensions {variable.dims} besides its positions. Keep one map."
        )
    common["crs"] = crs = None if y_name == find_position(ds, "latitude", y.dims) else grid_mapping(ds, name)
    x, y = (xr.Variable(axis.dims, in_units_of(crs, axis)) for axis in (x, y))
    if x.ndim == y.ndim == 1 and variable.ndim == 2:
        return RasterField(
            format=f"{container} raster",
            x=x.values,
            y=y.values,
            read=lambda rows, columns: read({y.dims[0]: rows, x.dims[0]: columns}),
            **common,
        )
    if variable.size > MAX_GRID_CELLS:
        raise InputError(
            f"{source}: has {variable.size:,} nodes; the limit is {MAX_GRID_CELLS:,}. Cut the file."
        )
    common["values"] = read({dim: np.arange(size) for dim, size in variable.sizes.items()}).ravel()
    common["x"], common["y"] = (
        (axis if is_on_faces else axis.set_dims(variable.sizes)).values.ravel() for axis in (x, y)
    )
    common["has_land"] = screen.mask is not None
    if variable.ndim == 2:
        return NodeField(
            format=f"{container} curvilinear grid", triangles=quadrilaterals(variable.shape), **common
        )
    if not corners or x.dims == (face_dimension(ds, corners),):
        return NodeField(format=f"{container} soundings", **common)
    faces = read_faces(ds, corners, x.size, source)
    common["triangles"], owners = split_faces(faces)
    if is_on_faces:
        return FaceField(format=f"{container} mesh of faces", faces=faces, owners=owners, **common)
    return NodeField(format=f"{container} mesh", **common)


def _find_axes(ds: xr.Dataset, name: str, named: dict[str, str]) -> tuple[str | None, str | None]:
    found, dims, mesh = [], ds.variables[name].dims, find_mesh(ds, name)
    for role, kind, letter, of_mesh in (("lon", "longitude", "x", mesh.x), ("lat", "latitude", "y", mesh.y)):
        position = find_position(ds, kind, dims)
        if of_mesh and position and ds.variables[of_mesh].dims == ds.variables[position].dims:
            of_mesh = position  # degrees need no grid mapping
        axis = (
            named.get(role) or (len(dims) == 1 and of_mesh) or position or find_plane_axis(ds, letter, dims)
        )
        found.append(axis if axis and ds.variables[axis].size > 1 else None)
    return found[0], found[1]


def _meaning(name: str, variable: xr.Variable, ds: xr.Dataset) -> dict[str, Any]:
    attrs = variable.attrs
    units = str(attrs.get("units", "")).strip()
    limits = np.ravel(attrs.get("actual_range", ds["z_range"].values if "z_range" in ds.variables else []))
    meaning = {
        "units": None if units in ("", "user_z_unit", "z") else units,
        "stated_range": tuple(limits.tolist()) if limits.dtype.kind in "iuf" else (),
    }
    if stated := positive_of(variable):
        return meaning | {"positive": stated, "reason": "the file says so"}
    for kind, words in (
        ("standard name", standard_name(variable)),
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


FORMAT = Format(
    manual=[
        ManualRow(
            "GEBCO, ETOPO, EMODnet, GMT and other NetCDF or Zarr",
            "elevation or depth on axes or a grid mapping; curvilinear grids; UGRID nodes or faces",
            "a land mask is applied; only the cells that are needed are read from a raster",
        )
    ],
    matches=is_dataset,
    read=lambda opened, settings: read_cf(
        opened.dataset, opened.file, settings, "Zarr" if opened.file.is_zarr else "NetCDF"
    ),
    holds=lambda opened: holds_bathymetry(opened.dataset),
)
