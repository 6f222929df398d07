"""The one grid that all the files of an archive share."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.core.errors import InputError, collecting_damage
from velproj.core.geometry import wrap_longitude
from velproj.core.points import POINT_DIMS
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.positions import Box, continuous_longitude, describe_extent, within
from velproj.readers.radar.formats import open_totals
from velproj.readers.radar.lattice import Lattice
from velproj.readers.radar.scan import RadarScan, unpack
from velproj.readers.radar.totals import OPTIONAL_FIELDS, GriddedTotals
from velproj.settings.radar import RadarSettings

Scanned = tuple[SourceFile, RadarScan]

_SAME_PLACE = 0.02  # cells: positions saved with less precision are still the same grid
_MOST_LISTED = 8  # up to so many points, a scan's outline holds them all
_MEND = "Give each grid a config of its own, or narrow the pattern or the period."


@dataclass(frozen=True, eq=False)
class RadarGrid:
    """The cells, fields and time step of a mosaic. Positions are ascending axes, or 2-D."""

    lat: np.ndarray
    lon: np.ndarray
    corner: tuple[int, int]  # the first row and column, among a file's cells in the box or on the lattice
    lattice: Lattice | None
    fields: tuple[str, ...]
    step_seconds: int
    is_series: bool = False  # the cells are separate points, in one row

    @property
    def dims(self) -> tuple[str, str]:
        """The names of the row and column dimensions."""
        if self.is_series:
            return POINT_DIMS
        return ("lat", "lon") if self.lat.ndim == 1 else ("y", "x")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.lat.shape[0], self.lon.shape[-1]

    @property
    def key(self) -> str:
        """Text that changes whenever the positions, the fields or the step do."""
        about = json.dumps(
            [self.shape, self.fields, self.step_seconds, *["points"] * self.is_series]
        ).encode()
        return hashlib.sha256(about + self.lat.tobytes() + self.lon.tobytes()).hexdigest()[:32]

    def coords(self) -> dict[str, xr.Variable]:
        """`lat` and `lon`, with their CF attributes."""
        coords = {}
        for name, kind, units in (("lat", "latitude", "degrees_north"), ("lon", "longitude", "degrees_east")):
            attrs = {"standard_name": kind, "long_name": kind, "units": units}
            coords[name] = xr.Variable(name if self.lat.ndim == 1 else self.dims, getattr(self, name), attrs)
        return coords


def same_positions(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether two pairs of latitude and longitude are the same grid, but for rounding."""
    if any(a.shape != b.shape for a, b in zip(one, other, strict=True)):
        return False
    steps = np.abs(np.diff(one[0], axis=0))
    tolerance = max(1e-4, _SAME_PLACE * float(np.median(steps)) if steps.size else 0)
    return all(np.abs(wrap_longitude(a - b)).max() <= tolerance for a, b in zip(one, other, strict=True))


def cut(lat: np.ndarray, lon: np.ndarray, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
    """The positions of some rows and columns."""
    return (lat[rows], lon[columns]) if lat.ndim == 1 else (lat[rows, columns], lon[rows, columns])


def common_grid(scanned: list[Scanned], settings: RadarSettings, step: int) -> RadarGrid:
    """The grid of these files, earliest first, of which at least one has a good vector."""
    present = {name for fields in {scan.fields for _, scan in scanned} for name in fields}
    fields = tuple(name for name in OPTIONAL_FIELDS if name in present)
    gridded = [item for item in scanned if item[1].grid]
    listed = [item for item in scanned if item[1].points]
    if gridded and listed:
        (one, first), (other, second) = gridded[0], listed[0]
        raise InputError(
            f"The grids differ: {one} ({first.format}) states its grid, and {other} ({second.format}) lists "
            f"points. {_MEND}"
        )
    if gridded:
        is_series = gridded[0][1].grid.startswith("points")
        return RadarGrid(*_stated_grid(gridded, settings), None, fields, step, is_series)
    if points := _fixed_points(listed):
        lat, lon = np.array(points).T
        return RadarGrid(lat[None], lon[None], (0, 0), None, fields, step, is_series=True)
    return RadarGrid(*_implied_grid(listed, settings), fields, step)


def _fixed_points(scanned: list[Scanned]) -> list[tuple[float, ...]]:
    """The points, from south to north, of lists that follow a few through time and imply no grid."""
    # Any two points lie on some lattice.
    most = 2 if any(scan.lattice for _, scan in scanned) else _MOST_LISTED
    if any(scan.points > most for _, scan in scanned):
        return []
    points = sorted({point for _, scan in scanned for point in scan.outline})
    has_times = len({stamp for _, scan in scanned for stamp in (scan.first, scan.last)}) > 1
    return points if has_times and len(points) <= most else []


def _stated_grid(
    scanned: list[Scanned], settings: RadarSettings
) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    groups: dict[str, list[SourceFile]] = {}
    for file, scan in scanned:
        groups.setdefault(scan.grid, []).append(file)
    (key, files), *others = groups.items()
    lat, lon = _positions(key, files, settings)
    for other_key, other_files in others:
        other = _positions(other_key, other_files, settings)
        if not same_positions((lat, lon), other):
            raise InputError(
                f"The grids differ: {files[0]} has {_describe(lat, lon)}, and {other_files[0]} has "
                f"{_describe(*other)}. {_MEND}"
            )
    if settings.crop == "box":
        return lat, lon, (0, 0)
    windows = np.array(list({scan.window for _, scan in scanned if scan.window}))
    (south, _, west, _), (_, north, _, east) = windows.min(axis=0).tolist(), windows.max(axis=0).tolist()
    return *cut(lat, lon, slice(south, north + 1), slice(west, east + 1)), (south, west)


def _describe(lat: np.ndarray, lon: np.ndarray) -> str:
    return f"{lat.shape[0]} x {lon.shape[-1]} cells in {describe_extent(lat, lon)}"


def _positions(key: str, files: list[SourceFile], settings: RadarSettings) -> tuple[np.ndarray, np.ndarray]:
    kind, *parts = key.split()
    if kind == "axes":
        return unpack(parts[0]), unpack(parts[1])
    if kind == "points":
        return unpack(parts[0])[None], unpack(parts[1])[None]
    problems: list[InputError] = []
    for file in reversed(files):  # the newest is the likeliest to be there still
        if not file.is_there():
            continue
        with collecting_damage(problems), open_totals(file, settings) as totals:
            if isinstance(totals, GriddedTotals):
                return totals.lat, totals.lon
    first = f" {problems[0]}" if problems else ""
    raise InputError(f"No file is left to give the positions of the grid.{first}")


def _implied_grid(
    scanned: list[Scanned], settings: RadarSettings
) -> tuple[np.ndarray, np.ndarray, tuple[int, int], Lattice]:
    # The earliest well-filled file defines the lattice, so that later files seldom move it.
    most = max((scan.points for _, scan in scanned if scan.lattice), default=0)
    defining = ((file, scan.lattice) for file, scan in scanned if scan.lattice and 2 * scan.points >= most)
    reference, lattice = next(defining, (None, None))
    if lattice is None:
        file, scan = max(scanned, key=lambda item: item[1].points)
        raise InputError(f"{file}: its {scan.points} points do not lie on a grid. Put the vectors on one.")
    points = sorted({point for _, scan in scanned for point in scan.outline})
    row, column, on_node = lattice.locate(*np.array(points).T)
    astray = {point for point, fits in zip(points, on_node, strict=True) if not fits}
    size = lattice.cell_size
    for file, scan in scanned:
        resized = scan.lattice and scan.points >= 50 and abs(scan.lattice.cell_size / size - 1) > 0.05
        if resized or (astray and not astray.isdisjoint(scan.outline)):
            raise InputError(
                f"The grids differ: the points of {file} are not those of the {size / 1000:.3g} km grid of "
                f"{reference}. {_MEND}"
            )
    if settings.crop == "box" and settings.bbox:
        row, column = _nodes_in_box(lattice, settings.bbox, reference)
    rows, columns = _spanning(row, column, reference)
    if lattice.centre:
        lat, lon = lattice.positions(rows[:, None], columns)
    else:
        lat, lon = lattice.positions(rows, columns[:1])[0], lattice.positions(rows[:1], columns)[1]
    return lat.round(7), continuous_longitude(lon).round(7), (int(rows[0]), int(columns[0])), lattice


def _spanning(row: np.ndarray, column: np.ndarray, source: object) -> tuple[np.ndarray, np.ndarray]:
    height, width = int(np.ptp(row)) + 1, int(np.ptp(column)) + 1
    if height * width > MAX_GRID_CELLS:
        raise InputError(
            f"{source}: the points imply a grid of {height} x {width} cells; the limit is "
            f"{MAX_GRID_CELLS:,}. Set a smaller bbox."
        )
    return row.min() + np.arange(height), column.min() + np.arange(width)


def _nodes_in_box(lattice: Lattice, box: Box, source: object) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = np.meshgrid(np.linspace(box[0], box[2], 9), np.linspace(box[1], box[3], 9))
    row, column, _ = lattice.locate(lat.ravel(), lon.ravel())
    rows, columns = _spanning(np.r_[row - 1, row + 1], np.r_[column - 1, column + 1], source)
    inside = within(*lattice.positions(rows[:, None], columns), box)
    return rows[inside.any(axis=1)], columns[inside.any(axis=0)]
