"""Unstructured meshes: UGRID, and the ADCIRC, SCHISM and FVCOM files that only resemble it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.names import find_variable, standard_name

_ELEMENTS = ("element", "nv", "SCHISM_hgrid_face_nodes", "face_nodes", "triangles", "NetElemNode")
_MOST_CORNERS = 12


class MeshNames(NamedTuple):
    """The variables that describe a mesh."""

    x: str | None
    y: str | None
    corners: str | None


def find_mesh(ds: xr.Dataset, name: str) -> MeshNames:
    """The mesh that a variable names, or else the file's own. What the file does not say is None."""
    meshes = [str(other) for other, item in ds.variables.items() if "face_node_connectivity" in item.attrs]
    mesh = find_variable(ds, [str(ds.variables[name].attrs.get("mesh", "")), *meshes])
    attrs = ds.variables[mesh].attrs if mesh else {}
    marked = [
        str(key)
        for key, item in ds.variables.items()
        if item.attrs.get("cf_role") == "face_node_connectivity"
    ]
    corners = find_variable(ds, [str(attrs.get("face_node_connectivity", "")), *marked, *_ELEMENTS])
    corners = corners if corners and ds.variables[corners].ndim == 2 and _is_numeric(ds, corners) else None
    axes = [axis for axis in str(attrs.get("node_coordinates", "")).split() if _is_numeric(ds, axis)][:2]
    if len(axes) < 2:
        return MeshNames(None, None, corners)
    if (
        standard_name(ds.variables[axes[0]]) in ("latitude", "projection_y_coordinate")
        or "lat" in axes[0].lower().split("_")[-1]
    ):
        axes.reverse()
    return MeshNames(axes[0], axes[1], corners)


def _is_numeric(ds: xr.Dataset, name: str) -> bool:
    return name in ds.variables and ds.variables[name].dtype.kind in "iuf"


def face_dimension(ds: xr.Dataset, corners: str) -> Hashable:
    """The dimension of a table of corners along which its faces lie."""
    first, second = (table := ds.variables[corners]).dims
    stated = {item.attrs.get("face_dimension") for item in ds.variables.values()}
    is_turned = second in stated or (first not in stated and table.shape[1] > _MOST_CORNERS)
    return second if is_turned or (first not in stated and table.shape[1] < 3) else first


def read_faces(ds: xr.Dataset, corners: str, nodes: int, source: object) -> np.ndarray:
    """The nodes of each face, counted from 0, and -1 where it has fewer than others."""
    table = ds.variables[corners]
    faces = table.transpose(face_dimension(ds, corners), ...).values.astype(float)
    faces -= float(table.attrs.get("start_index", np.nanmax(faces, initial=0) == nodes))
    if np.nanmax(faces, initial=0) >= nodes or ((faces >= 0).sum(axis=1) < 3).any():
        raise InputError(f"{source}: {corners} has a face whose node does not exist. Download it again.")
    return np.where(faces >= 0, faces, -1).astype(int)


def split_faces(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Triangles that cover the faces, and the face of each."""
    fans = np.concatenate([faces[:, [0, second, second + 1]] for second in range(1, faces.shape[1] - 1)])
    is_whole = (fans >= 0).all(axis=1)
    return fans[is_whole], np.tile(np.arange(len(faces)), faces.shape[1] - 2)[is_whole]
