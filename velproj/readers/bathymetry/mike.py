"""DHI MIKE meshes (`.mesh`): a line of codes and the projection, the nodes, and then the elements."""

import re

import numpy as np
import pyproj

from velproj.core.errors import InputError
from velproj.readers.bathymetry.mesh import triangles_of
from velproj.readers.bathymetry.surfaces import NodeField
from velproj.readers.numbers import parse_rows
from velproj.readers.registry import Format, ManualRow

_START = re.compile(
    r"\s*(?:1\d{5} +(?P<unit>\d{4}) +)?(?P<nodes>\d{1,9}) +"
    r"(?P<projection>LONG/LAT|NON-UTM|UTM-\d\d?|(?:PROJ|GEOG)CS\[.*|(?<=\d )[A-Z]\S*)[ \t]*\n"
    r"(?=\s*\d+(?:[ \t]+[-+.\d][\d.eE+-]*){4}[ \t]*\n)"
)
_UNITS = {None: "m", "1000": "m", "1002": "mm", "1003": "ft", "1007": "cm", "1014": "usft"}


def read_mike(text: str, source: object) -> NodeField:
    """The nodes and elements. A triangle among quadrilaterals has 0 for its fourth corner."""
    start = _START.match(text)
    assert start
    count, lines = int(start["nodes"]), [line for line in text[start.end() :].split("\n") if line.strip()]
    sizes = re.fullmatch(r"\s*(\d{1,9})\s+([34])\s+\d+\s*", lines[count]) if count < len(lines) else None
    if not sizes or not 0 < int(sizes[1]) < len(lines) - count:
        raise InputError(
            f"{source}: should list {count} nodes and then its elements, but is damaged or cut short. "
            "Download it again."
        )
    nodes = parse_rows("\n".join(lines[:count]), 5, source, first_line=2)
    listed = "\n".join(lines[count + 1 : count + 1 + int(sizes[1])])
    corners = parse_rows(listed, 1 + int(sizes[2]), source, first_line=count + 3)[:, 1:]
    quadrilaterals = corners[corners[:, 3] > 0] if sizes[2] == "4" else np.empty((0, 4))
    return NodeField(
        source=source,
        format="MIKE mesh",
        x=nodes[:, 1],
        y=nodes[:, 2],
        values=nodes[:, 3],
        triangles=triangles_of(nodes[:, 0], corners[:, :3], quadrilaterals, source),
        crs=_projection(start["projection"]),
        units=_UNITS.get(start["unit"], f"MIKE's unit {start['unit']}"),
        positive="up",
        reason="the format holds elevations",
        notes=[f"mesh: {count:,} nodes, {len(corners):,} elements"],
    )


def _projection(name: str) -> pyproj.CRS | None:
    """None for degrees, and for a local plane, which needs `crs`."""
    # MIKE's UTM zones count northings from the equator in both hemispheres.
    zone = re.fullmatch(r"UTM-(\d+)", name)
    try:
        if zone:
            return pyproj.CRS.from_dict({"proj": "utm", "zone": int(zone[1]), "datum": "WGS84"})
        return pyproj.CRS.from_wkt(name) if "[" in name else None
    except pyproj.exceptions.CRSError:
        return None


FORMAT = Format(
    manual=[
        ManualRow("MIKE `.mesh`", "nodes, triangles and quadrilaterals, in the header's projection and unit")
    ],
    matches=lambda opened: _START.match(opened.head) is not None,
    read=lambda opened, _: read_mike(opened.text(), opened.file),
)
