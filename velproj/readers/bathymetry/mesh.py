"""ADCIRC (`fort.14`, `.grd`) and SCHISM (`hgrid.gr3`, `.ll`) meshes, which share one layout."""

import re

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.bathymetry.surfaces import NodeField
from velproj.readers.numbers import parse_rows
from velproj.readers.registry import Format, ManualRow

_REAL = r"[ \t,]+[-+]?\.?\d[\d.eEdD+-]*"
_START = re.compile(
    rf"[^\n]*\n[ \t]*(\d+)[ \t,]+(\d+)(?![\d.])(?![ \t,]+[-+\d])[^\n]*\n(?=\s*\d+(?:{_REAL}){{3}})"
)
_CORNERS = re.compile(r"^[ \t]*\d+[ \t]+3(?:[ \t]+\d+){3}", re.MULTILINE)


def is_mesh(head: str) -> bool:
    """Whether the text begins with a title, the counts of elements and nodes, and a numbered node."""
    return _START.match(head) is not None


def triangles_of(
    numbers: np.ndarray, firsts: np.ndarray, quadrilaterals: np.ndarray, source: object
) -> np.ndarray:
    """Rows of nodes, from the nodes' numbers, the first three corners of each element, and all of a four."""
    corners = np.concatenate([firsts, quadrilaterals[:, [0, 2, 3]]])
    order = np.argsort(numbers)
    triangles = (
        order[np.searchsorted(numbers[order], corners).clip(max=len(numbers) - 1)] if order.size else None
    )
    if triangles is None or not np.array_equal(numbers[triangles], corners):
        raise InputError(
            f"{source}: an element is malformed, or names a node that does not exist. Download it again."
        )
    return triangles


def read_mesh(text: str, source: object) -> NodeField:
    """The nodes and elements, with quadrilaterals split in two. The boundary lists are not read."""
    start = _START.match(text)
    if start is None:
        raise InputError(f"{source}: does not begin as a mesh does. Download it again.")
    element_count, node_count = int(start[1]), int(start[2])
    lines = [line for line in text[start.end() :].replace(",", " ").split("\n") if line.strip()]
    if len(lines) < node_count + element_count or not element_count:
        raise InputError(
            f"{source}: should list {node_count} nodes and {element_count} elements, but has only "
            f"{len(lines)} lines for them, so it is cut short. Download it again."
        )
    nodes = parse_rows("\n".join(lines[:node_count]), 4, source, first_line=3, comment="!", exact=False)
    listed = _CORNERS.sub(r"\g<0> 0", "\n".join(lines[node_count : node_count + element_count]))
    elements = parse_rows(listed, 6, source, first_line=3 + node_count, comment="!", exact=False)
    is_sound = np.isin(elements[:, 1], (3, 4))[:, None]
    firsts = np.where(is_sound, elements[:, 2:5], np.nan)
    triangles = triangles_of(nodes[:, 0], firsts, elements[elements[:, 1] == 4, 2:], source)
    return NodeField(
        source=source,
        format="ADCIRC or SCHISM mesh",
        x=nodes[:, 1],
        y=nodes[:, 2],
        values=nodes[:, 3],
        triangles=triangles,
        positive="down",
        reason="the format holds depths",
        notes=[f"mesh: {node_count:,} nodes, {element_count:,} elements"],
    )


FORMAT = Format(
    manual=[
        ManualRow(
            "ADCIRC `fort.14`, SCHISM `hgrid`",
            "nodes, triangles and quadrilaterals",
            "a projected mesh needs `crs`",
        )
    ],
    matches=lambda opened: is_mesh(opened.head),
    read=lambda opened, _: read_mesh(opened.text(), opened.file),
)
