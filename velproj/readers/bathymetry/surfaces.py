"""The two shapes that bathymetry comes in, a raster and a mesh, holding the file's own numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pyproj
import xarray as xr
from scipy.spatial import Delaunay, QhullError

from velproj.core.errors import InputError
from velproj.core.geometry import distance
from velproj.kernels.triangles import interpolate_triangles
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.positions import Box, continuous_longitude, within, within_latitudes, within_longitudes

_BAND_CELLS = 8_000_000  # of a raster, read at a time
_OVERVIEW_CELLS = 25_000_000
_NO_DATA = (-9999, -32767, -32768, 9999, 32767)  # codes that files use without saying so
_BEYOND_EARTH = 99_000  # in metres or feet


@dataclass(kw_only=True)
class SpatialField:
    """Values at positions x, y: longitude and latitude, unless there is a projected `crs`."""

    source: object
    format: str
    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None = None
    units: str | None = None
    positive: str | None = None  # by the file's word
    reason: str = ""  # which word that is
    stated_range: tuple[float, ...] = ()
    notes: list[str] = field(default_factory=list)
    #: Those of a reader that counts what it drops as it goes.
    counts: Notes = field(default_factory=Notes)

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    def to_plane(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y of these positions."""
        if self.crs:
            x, y = self._transformer.transform(np.r_[lon, 0], np.r_[lat, 0])  # never an array of one item
            return x[:-1], y[:-1]
        middle = (self.x.min() + self.x.max()) / 2
        return lon - 360 * np.round((lon - middle) / 360), lat

    def to_degrees(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of these positions."""
        lon, lat = self._transformer.transform(x, y, direction="INVERSE") if self.crs else (x, y)
        return np.asarray(lat), continuous_longitude(np.asarray(lon))


def without_no_data(values: np.ndarray) -> np.ndarray:
    """The values as float64, with NaN for the usual no-data codes."""
    with np.errstate(invalid="ignore"):
        values = values.astype(float)
        values[np.isin(values, _NO_DATA) | (np.abs(values) > _BEYOND_EARTH)] = np.nan
    return values


@dataclass(kw_only=True)
class RasterField(SpatialField):
    """Cells centred on the monotonic axes y and x, read on demand by ascending row and column numbers."""

    read: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def join_at_seam(self) -> None:
        """Put in order the longitudes of a region that lies across the date line, or across Greenwich."""
        steps = np.diff(self.x)
        is_sorted = (steps > 0).all() or (steps < 0).all()
        if not is_sorted:
            self.x = np.unwrap(self.x, period=360)
        elif steps.size > 1 and (gap := np.abs(steps).max()) > 2 * max(
            np.median(np.abs(steps)), 360 - np.ptp(self.x)
        ):
            start, read = int((np.abs(steps) == gap).argmax()) + 1, self.read
            order = np.roll(np.arange(self.x.size), -start)
            self.x = np.r_[self.x[start:] - 360 * np.sign(steps[0]), self.x[:start]]

            def read_joined(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
                stored, place = np.unique(order[columns], return_inverse=True)
                return read(rows, stored)[:, place]

            self.read = read_joined

    def overview(self) -> np.ndarray | None:
        """All the values, unless there are too many."""
        if self.x.size * self.y.size > _OVERVIEW_CELLS:
            return None
        return without_no_data(self.read(np.arange(self.y.size), np.arange(self.x.size)))

    def sample(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Bilinear values, out to the edges of the cells. NaN where the cell itself has none."""
        x, y = self.to_plane(lat, lon)
        row, column = _fractional_index(self.y, y), _fractional_index(self.x, x)
        result = np.full(len(lat), np.nan)
        covered = np.flatnonzero(np.isfinite(row + column))
        if not covered.size:
            return result
        row, column = row[covered], column[covered]
        west = np.minimum(column.astype(int), self.x.size - 2)
        south = np.minimum(row.astype(int), self.y.size - 2)
        # Points on both sides of a global file's seam must not bring in all that lies between.
        apart = np.ptp(west) > self.x.size // 2
        half = (west > self.x.size // 2) & apart
        height = max(1, _BAND_CELLS // (int(np.ptp(west)) + 2))
        group = 2 * ((south - south.min()) // height) + half
        for number in np.flatnonzero(np.bincount(group)):
            part = np.flatnonzero(group == number)
            j, i = south[part], west[part]
            window = without_no_data(
                self.read(np.arange(j.min(), j.max() + 2), np.arange(i.min(), i.max() + 2))
            )
            result[covered[part]] = _bilinear(
                window, j - j.min(), i - i.min(), row[part] - j, column[part] - i
            )
        return result

    def window(self, box: Box | None) -> xr.DataArray:
        """The cells in the box: on ascending lat and lon, or on y and x if the raster is projected."""
        if self.crs:
            rows, columns = self._projected_window(box)
        else:
            rows = np.flatnonzero(within_latitudes(self.y, box))
            columns = np.flatnonzero(within_longitudes(self.x, box))
        if rows.size * columns.size > MAX_GRID_CELLS:
            raise InputError(
                f"{self.source}: {rows.size} x {columns.size} cells would be read; the limit is "
                f"{MAX_GRID_CELLS:,}. Give a{' smaller' if box else ''} bbox."
            )
        if not (rows.size and columns.size):
            return xr.DataArray(np.empty((0, 0)), dims=("lat", "lon"))
        values = without_no_data(self.read(rows, columns))
        y, up = np.unique(self.y[rows], return_index=True)
        x = self.x[columns] if self.crs else continuous_longitude(self.x[columns])
        x, across = np.unique(x, return_index=True)
        values = values[np.ix_(up, across)]
        if not self.crs:
            return xr.DataArray(values, {"lat": y, "lon": x}, ("lat", "lon"))
        lat, lon = self.to_degrees(*np.meshgrid(x, y))
        return xr.DataArray(values, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x"))

    def _projected_window(self, box: Box | None) -> tuple[np.ndarray, np.ndarray]:
        if box is None:
            return np.arange(self.y.size), np.arange(self.x.size)
        west, south, east, north = self._transformer.transform_bounds(*box)
        return np.flatnonzero((self.y >= south) & (self.y <= north)), np.flatnonzero(
            (self.x >= west) & (self.x <= east)
        )

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of the corners."""
        x, y = self.x[[0, -1, 0, -1]], self.y[[0, 0, -1, -1]]
        return self.to_degrees(x, y) if self.crs else (y, x)


def _fractional_index(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    edges = np.r_[axis[0] - 0.501 * (axis[1] - axis[0]), axis, axis[-1] + 0.501 * (axis[-1] - axis[-2])]
    index = np.r_[0, np.arange(axis.size), axis.size - 1]
    order = slice(None, None, 1 if axis[-1] > axis[0] else -1)
    return np.interp(values, edges[order], index[order], left=np.nan, right=np.nan)


def _bilinear(
    window: np.ndarray, row: np.ndarray, column: np.ndarray, up: np.ndarray, across: np.ndarray
) -> np.ndarray:
    total, weights = np.zeros(len(row)), np.zeros(len(row))
    for j, row_weight in enumerate((1 - up, up)):
        for i, column_weight in enumerate((1 - across, across)):
            corner = window[row + j, column + i]
            known = np.isfinite(corner)
            weight = row_weight * column_weight * known
            total += weight * np.where(known, corner, 0)
            weights += weight
    own = np.isfinite(window[row + (up > 0.5), column + (across > 0.5)])
    return np.where(own, total / np.maximum(weights, 1e-12), np.nan)


@dataclass(kw_only=True)
class NodeField(SpatialField):
    """Values at nodes. Without `triangles` the nodes are scattered, and are joined when first needed."""

    values: np.ndarray
    triangles: np.ndarray | None = None
    max_gap_km: float | None = None
    #: Whether nodes without a value are land, which then reaches halfway to the others.
    has_land: bool = False

    def overview(self) -> np.ndarray | None:
        """All the values."""
        return without_no_data(self.values)

    def sample(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Linear values within each triangle; NaN outside the mesh."""
        x, y = self.to_plane(lat, lon)
        result = np.full(len(lat), np.nan)
        near = (x >= self.x.min()) & (x <= self.x.max()) & (y >= self.y.min()) & (y <= self.y.max())
        if near.any():
            nodes, points = np.column_stack([self.x, self.y]), np.column_stack([x[near], y[near]])
            between = partial(interpolate_triangles, nodes, self._joined(), points=points)
            values = without_no_data(self.values)
            if self.has_land:
                wet = between(np.isfinite(values).astype(float))
                result[near] = between(np.nan_to_num(values)) / np.where(wet > 0.5, wet, np.nan)
            else:
                result[near] = between(values)
        return result

    def window(self, box: Box | None) -> xr.DataArray:
        """The nodes in the box."""
        lat, lon = self.to_degrees(self.x, self.y)
        inside = within(lat, lon, box)
        coords = {"lat": ("node", lat[inside]), "lon": ("node", lon[inside])}
        return xr.DataArray(without_no_data(self.values[inside]), coords, "node")

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of the nodes."""
        return self.to_degrees(self.x, self.y)

    def _joined(self) -> np.ndarray:
        if self.triangles is not None:
            seam = (
                np.zeros(len(self.triangles), bool)
                if self.crs
                else np.ptp(self.x[self.triangles], axis=1) > 180
            )
            return self.triangles[~seam]
        squeeze = 1 if self.crs else np.cos(np.deg2rad(self.y.mean()))
        try:
            triangles = Delaunay(
                np.column_stack([(self.x - self.x.mean()) * squeeze, self.y - self.y.mean()])
            ).simplices
        except QhullError as error:
            raise InputError(
                f"{self.source}: the soundings lie on one line, so they cover no area. Give more."
            ) from error
        if self.max_gap_km:
            lat, lon = (degrees[triangles] for degrees in self.to_degrees(self.x, self.y))
            sides = distance(lat, lon, np.roll(lat, 1, axis=1), np.roll(lon, 1, axis=1))
            triangles = triangles[sides.max(axis=1) <= 1000 * self.max_gap_km]
        return triangles


@dataclass(kw_only=True)
class FaceField(NodeField):
    """Values that hold over the faces of a mesh. `x`, `y` and `triangles` are those of its nodes."""

    faces: np.ndarray  # the nodes of each, padded with -1
    owners: np.ndarray  # the face of each triangle

    def sample(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The value of the face that holds each point; NaN outside the mesh."""
        corners = np.asarray(self.triangles).ravel()
        apart = replace(
            self,
            x=self.x[corners],
            y=self.y[corners],
            values=np.repeat(self.values[self.owners], 3),
            triangles=np.arange(corners.size).reshape(-1, 3),
            has_land=False,
        )
        return NodeField.sample(apart, lat, lon)

    def window(self, box: Box | None) -> xr.DataArray:
        """The centres of the faces in the box."""
        is_corner = self.faces >= 0
        x, y = (
            (axis[self.faces] * is_corner).sum(axis=1) / is_corner.sum(axis=1) for axis in (self.x, self.y)
        )
        return NodeField.window(replace(self, x=x, y=y), box)


def from_array(values: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The `read` of a raster that is in memory."""
    return lambda rows, columns: values[np.ix_(rows, columns)]


def quadrilaterals(shape: tuple[int, ...]) -> np.ndarray:
    """The triangles that split the cells of a curvilinear grid, whose nodes are numbered row by row."""
    corner = np.arange(shape[0] * shape[1]).reshape(shape)[:-1, :-1].reshape(-1, 1)
    return np.concatenate(
        [corner + np.array([0, 1, shape[1] + 1]), corner + np.array([0, shape[1] + 1, shape[1]])]
    )
