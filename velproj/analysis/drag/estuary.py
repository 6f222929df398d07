"""A grid made ready for the model: its mesh, its wind nodes, and where gauges lie on it."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from velproj.analysis.checks import require
from velproj.core.constants import EARTH_RADIUS, GRAVITY, WATER_DENSITY, coriolis
from velproj.core.geometry import distance, offset
from velproj.core.variables.drag import GRID
from velproj.kernels.drag.mesh import accurate_time_step, build_mesh
from velproj.kernels.drag.model import Model
from velproj.settings.drag import DragSettings

_WEATHER_SPACING = 25_000.0
_MAX_WEATHER_POINTS = 6  # along each axis
_MAX_MOUTH_KNOTS = 24


def hat_weights(positions: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(knots, positions): linear interpolation between ascending knots, constant beyond them."""
    return np.array([np.interp(positions, knots, unit) for unit in np.eye(knots.size)])


class Estuary:
    """The geometry that all days share."""

    def __init__(self, grid: xr.Dataset, settings: DragSettings) -> None:
        require(grid, list(GRID), "The model, which runs on a grid from build_estuary,")
        self.grid, self.settings = grid.transpose("lat", "lon", ...), settings
        field = {name: self.grid[name].values.astype(float) for name in GRID}
        lat, lon = grid["lat"].values, grid["lon"].values
        self.dy = EARTH_RADIUS * np.deg2rad(lat[1] - lat[0])
        self.dx = EARTH_RADIUS * np.deg2rad(lon[1] - lon[0]) * np.cos(np.deg2rad(lat))
        area = field["wet_fraction"] * self.dx[:, None] * self.dy
        widths = [field["east_face_fraction"] * self.dy, field["north_face_fraction"] * self.dx[:, None]]
        depths = [field["east_face_depth"], field["north_face_depth"]]
        self.mesh, self.rows, self.columns = build_mesh(
            area,
            np.isfinite(field["mouth_position"]),
            np.array(widths),
            np.array(depths),
            self.dx,
            self.dy,
            coriolis(lat),
        )
        self.area, self.depth, self.lat, self.lon, position = (
            values[self.rows, self.columns]
            for values in (
                area,
                *(field[name] for name in ("depth", "water_lat", "water_lon", "mouth_position")),
            )
        )
        self.mouth_position = position[self.mesh.mouth]
        self.time_step = settings.time_step or accurate_time_step(self.mesh)
        self.typical_depth = float(np.average(self.depth, weights=self.area))
        self.is_eastward = np.arange(self.mesh.depth.size) < self.mesh.eastward
        self._place_nodes()

    def model(self, gauges: sparse.csr_array | None = None) -> Model:
        """The model on this mesh, seen through the weights from `locate`."""
        gauges = sparse.csr_array((0, self.area.size)) if gauges is None else gauges
        return Model(self.mesh, gauges, self.time_step, self.settings.advection)

    def manning_drag(self, manning_n: float, alpha: float) -> np.ndarray:
        """c_D = g n^2 / h^(2 alpha) on the faces (Spitz & Klinck 1998, Eq. 7)."""
        return GRAVITY * manning_n**2 / self.mesh.depth ** (2 * alpha)

    def on_faces(self, values: np.ndarray) -> np.ndarray:
        """The mean of the two cells of each face, along the last axis."""
        return (values[..., self.mesh.behind] + values[..., self.mesh.ahead]) / 2

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Values (..., N) of the cells as maps (..., lat, lon), NaN outside the basin."""
        maps = np.full(
            (*values.shape[:-1], self.grid.sizes["lat"], self.grid.sizes["lon"]), np.nan, values.dtype
        )
        maps[..., self.rows, self.columns] = values
        return maps

    def stress_basis(self, weights: np.ndarray) -> np.ndarray:
        """(2 K, F): kinematic stress on the faces from 1 Pa east, then north, at points of weights (K, N)."""
        weights = self.on_faces(weights) / WATER_DENSITY
        return np.concatenate([weights * self.is_eastward, weights * ~self.is_eastward])

    def _place_nodes(self) -> None:
        """Spread wind nodes along the basin's long axis, the first at the mouth's end."""
        places = np.stack(offset(self.lat.mean(), self.lon.mean(), self.lat, self.lon), axis=1)
        axis = np.linalg.eigh(np.cov(places.T, aweights=self.area, ddof=0))[1][:, -1]
        self.axis = -axis if (places[self.mesh.mouth] @ axis).mean() > 0 else axis
        along = places @ self.axis
        count = round(np.ptp(along) / (1000 * self.settings.wind_node_spacing_km)) + 1
        knots = np.linspace(along.min(), along.max(), count) if count > 1 else np.zeros(1)
        self.node_weights = hat_weights(along, knots)
        # A node is reported at the water nearest to it: the middle of the bay, where the bay is straight.
        nearness = self.area / (np.abs(along - knots[:, None]) + self.dy) ** 4
        self.node_lat, self.node_lon = (
            nearness @ values / nearness.sum(axis=1) for values in (self.lat, self.lon)
        )

    @cached_property
    def mouth_basis(self) -> np.ndarray:
        """(knots, M): the mouth cells' levels from the fitted ones, which are one a cell up to 24 cells."""
        count = self.mouth_position.size
        rank = np.argsort(np.argsort(self.mouth_position, kind="stable"))
        return hat_weights(rank, np.linspace(0, count - 1, min(count, _MAX_MOUTH_KNOTS)))

    @cached_property
    def weather_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes of the coarse lattice on which observed wind and pressure are taken."""
        axes = []
        for values, cells, spacing in (
            (self.lat, self.rows, self.dy),
            (self.lon, self.columns, self.dx.mean()),
        ):
            count = np.clip(round(np.ptp(cells) * spacing / _WEATHER_SPACING) + 1, 2, _MAX_WEATHER_POINTS)
            axes.append(np.unique(np.linspace(values.min(), values.max(), count)))
        return axes[0], axes[1]

    def weather_weights(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """(lattice points, places): bilinear interpolation from the lattice."""
        north, east = hat_weights(lat, self.weather_axes[0]), hat_weights(lon, self.weather_axes[1])
        return (north[:, None] * east).reshape(-1, lat.size)

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Weights (G, N) of the cells in each gauge's level, and its distance in m from the basin's cells.

        Interpolation is bilinear, over those cells only that a face joins to the gauge's own: water across
        a spit has another tide.
        """
        weights, away = sparse.lil_array((lat.size, self.area.size)), np.full(lat.size, np.nan)
        centres = self.grid["lat"].values[self.rows], self.grid["lon"].values[self.columns]
        for gauge in np.flatnonzero(np.isfinite(lat + lon)):
            home = distance(lat[gauge], lon[gauge], self.lat, self.lon).argmin()
            east, north = np.abs(offset(lat[gauge], lon[gauge], *centres))
            dx = self.dx[self.rows]
            away[gauge] = np.hypot(np.maximum(east - dx / 2, 0), np.maximum(north - self.dy / 2, 0)).min()
            share = np.maximum(1 - east / dx, 0) * np.maximum(1 - north / self.dy, 0) * self.area
            joined = np.array([home])
            for _ in range(2):
                faces = np.isin(self.mesh.behind, joined) | np.isin(self.mesh.ahead, joined)
                cells = np.union1d(self.mesh.behind[faces], self.mesh.ahead[faces])
                joined = np.union1d(joined, cells[share[cells] > 0])
            share[home] += 1e-9 * self.area[home]
            weights[gauge, joined] = share[joined] / share[joined].sum()
        return weights.tocsr(), away
