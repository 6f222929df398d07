"""What planning needs to know of a file, small enough to record for every file of an archive."""

import base64
import hashlib
import sys
import zlib
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from velproj.core.errors import InputError
from velproj.readers.files import SourceFile
from velproj.readers.positions import Box, describe_extent, within
from velproj.readers.radar.formats import open_totals
from velproj.readers.radar.lattice import Lattice, find_lattice
from velproj.readers.radar.statement import Statement
from velproj.readers.radar.totals import NO_TIME, GriddedTotals, ListedTotals
from velproj.settings.radar import RadarSettings

SLAB_VALUES = 2_000_000  # of one variable, read at a time


@dataclass(frozen=True, slots=True)
class RadarScan:
    """One file's times, grid and reach. A file has either a `grid` or, if it lists points, a `lattice`."""

    format: str
    first: int | None = None  # seconds since 1970
    last: int | None = None
    stamps: str = ""  # packed, if there are more than two
    created: int = 0  # among files with the same time, the latest made wins
    skipped: str | None = None  # why the file is passed over
    fields: tuple[str, ...] = ()
    vectors: int = 0  # the good ones in the box; with crop = "box", only those of the first maps
    dropped: tuple[tuple[str, int], ...] = ()
    extent: str = ""  # of the whole grid, if none of it lies in the box
    grid: str = ""  # in the box: "axes LAT LON" or "points LAT LON", packed, or "curved ROWS COLUMNS HASH"
    window: tuple[int, ...] = ()  # of the good vectors in that grid: first and last row, and column
    lattice: Lattice | None = None
    points: int = 0  # how many the lattice rests on
    outline: tuple[tuple[float, ...], ...] = ()  # lat and lon of the outermost good vectors
    notes: tuple[str, ...] = field(default=(), compare=False)  # for people, so not recorded
    statement: Statement | None = field(default=None, compare=False)  # only on request, and not recorded

    def seconds(self) -> np.ndarray:
        """The distinct time stamps, ascending, in seconds since 1970."""
        if self.stamps:
            return unpack(self.stamps)
        return np.array(sorted({stamp for stamp in (self.first, self.last) if stamp is not None}), "int64")

    def to_json(self) -> dict[str, Any]:
        """The scan as plain values, without those that are at their defaults."""
        names = [
            item.name for item in fields(self) if item.compare and getattr(self, item.name) != item.default
        ]
        plain = {name: _nested(getattr(self, name), list) for name in names}
        if self.lattice:
            plain["lattice"] = _nested((self.lattice.centre, self.lattice.east, self.lattice.north), list)
        return plain

    @classmethod
    def from_json(cls, plain: dict[str, Any]) -> "RadarScan":
        """The scan that `to_json` gave."""
        values = {name: _nested(value, tuple) for name, value in plain.items()}
        if "lattice" in values:
            values["lattice"] = Lattice(*values["lattice"])
        return cls(**values)


def _nested(value: Any, kind: type) -> Any:
    if isinstance(value, list | tuple):
        return kind(_nested(item, kind) for item in value)
    return sys.intern(value) if isinstance(value, str) else value  # most files of an archive share their grid


def pack(values: np.ndarray) -> str:
    """Numbers as short text, without loss: the steps of a nearly regular series compress well."""
    if values.dtype.kind == "f":
        single = values.astype("float32")
        values = single if np.array_equal(single, values) else values.astype("float64")
    size = values.dtype.itemsize
    steps = np.diff(np.ascontiguousarray(values).view(f"i{size}"), prepend=np.zeros(1, f"i{size}"))
    planes = steps.astype(f"<i{size}").view("u1").reshape(-1, size).T
    return f"{values.dtype.kind}{size}{base64.b64encode(zlib.compress(planes.tobytes(), 9)).decode()}"


def unpack(text: str) -> np.ndarray:
    """The numbers that `pack` was given."""
    size = int(text[1])
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text[2:])), "u1").reshape(size, -1)
    steps = np.ascontiguousarray(planes.T).view(f"<i{size}").ravel()
    return np.cumsum(steps, dtype=f"i{size}").view(text[:2]).astype(f"{text[0]}8")


def scan_settings(settings: RadarSettings) -> dict[str, Any]:
    """The settings that a scan depends on. A recorded scan holds only while they stay the same."""
    return settings.result_settings("density", "step_minutes")


def scan_file(file: SourceFile, settings: RadarSettings, *, with_statement: bool = False) -> RadarScan:
    """Read a file once, for planning. A file that is damaged, or is not totals, is an InputError."""
    with open_totals(file, settings) as totals:
        stamps = np.unique(totals.seconds[totals.seconds != NO_TIME])
        if not stamps.size and not totals.skipped:
            raise InputError(f"{file}: has no valid time stamp. Download it again, or leave it out.")
        reach = (
            _scan_maps(totals, settings)
            if isinstance(totals, GriddedTotals)
            else _scan_points(totals, settings.bbox, file)
        )
        statement = totals.statement() if with_statement else None
    notes = list(totals.notes)
    if undated := np.count_nonzero(totals.seconds == NO_TIME):
        notes.append(f"time: {undated} maps without a time stamp are left out")
    return RadarScan(
        format=totals.format,
        first=int(stamps[0]) if stamps.size else None,
        last=int(stamps[-1]) if stamps.size else None,
        stamps=pack(stamps) if stamps.size > 2 else "",
        created=totals.created,
        skipped=totals.skipped,
        fields=totals.fields,
        dropped=tuple(totals.dropped.items()),
        notes=tuple(map(sys.intern, notes)),
        statement=statement,
        **reach,
    )


def _scan_maps(totals: GriddedTotals, settings: RadarSettings) -> dict[str, Any]:
    lat, lon = totals.lat, totals.lon
    if not (lat.size and lon.size):
        return {"extent": totals.extent}
    if totals.is_series:
        shape, grid = (1, lat.size), f"points {pack(lat[0])} {pack(lon[0])}"
    elif lat.ndim == 1:
        shape, grid = (len(lat), len(lon)), f"axes {pack(lat)} {pack(lon)}"
    else:
        digest = hashlib.sha256(np.stack([lat, lon]).tobytes()).hexdigest()[:16]
        shape, grid = lat.shape, f"curved {lat.shape[0]} {lat.shape[1]} {digest}"
    maps = np.flatnonzero(totals.seconds != NO_TIME)
    slab = max(1, SLAB_VALUES // (shape[0] * shape[1]))
    used, vectors = np.zeros(shape, bool), 0
    for start in range(0, len(maps), slab):
        good = np.isfinite(totals.read(maps[start : start + slab], slice(None), slice(None))["u"])
        used |= good.any(axis=0)
        vectors += int(good.sum())
        if vectors and settings.crop == "box":
            break
    rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    window = tuple(int(edge) for edge in (*rows[[0, -1]], *columns[[0, -1]])) if vectors else ()
    if vectors and totals.is_series:
        window = (0, 0, 0, lat.size - 1)  # a point without data keeps its place, since depths go by order
    return {"grid": sys.intern(grid), "window": window, "vectors": vectors}


def _scan_points(totals: ListedTotals, bbox: Box | None, file: SourceFile) -> dict[str, Any]:
    known = np.isfinite(totals.lat) & np.isfinite(totals.lon)
    if not known.any():
        return {}
    if np.abs(totals.lat[known]).max() > 90 or np.abs(totals.lon[known]).max() > 720:
        raise InputError(
            f"{file}: the positions span {describe_extent(totals.lat, totals.lon)}, which are not degrees. "
            "Check the columns, or download the file again."
        )
    points = np.unique(totals.lat[known] + 1j * totals.lon[known])
    lattice = find_lattice(points.real, points.imag, totals.stated_grid)
    good = np.isfinite(totals.values["u"]) & (totals.seconds[totals.map_index] != NO_TIME)
    used = np.unique(totals.lat[good] + 1j * totals.lon[good])
    if lattice and used.size:
        row, column, _ = lattice.locate(used.real, used.imag)
        used = np.unique(used[[row.argmin(), row.argmax(), column.argmin(), column.argmax()]])
    elif used.size > 8:
        used = np.sort(used[ConvexHull(np.column_stack([used.real, used.imag]), qhull_options="QJ").vertices])
    reaches_box = np.any(within(points.real, points.imag, bbox))
    return {
        "lattice": lattice,
        "points": len(points),
        "outline": tuple((float(point.real), float(point.imag)) for point in used),
        "vectors": int(good.sum()),
        "extent": ""
        if good.any() or totals.dropped or reaches_box
        else describe_extent(points.real, points.imag),
    }
