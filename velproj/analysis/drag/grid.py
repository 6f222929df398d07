"""The grid builder: bathymetry, a box, a mouth line and an inside point give a C grid."""

import os
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from velproj.analysis.drag.basin import DepthPixels, find_basin
from velproj.analysis.entry import takes_datasets
from velproj.core.errors import ConfigError, InputError
from velproj.core.geometry import distance, wrap_longitude
from velproj.core.variables import describe
from velproj.core.variables.drag import GRID
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.drag import GridSettings
from velproj.settings.loading import validate

DepthFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
Bathymetry = (
    DepthFunction | xr.Dataset | xr.DataArray | BathymetrySettings | str | os.PathLike[str] | list[str]
)

_MAX_CELLS = 2_000_000
_MAX_PIXELS = 8_000_000
# A sliver of a cell behind a wide face would fill and empty within a step.
_MAX_OPENING = 4.0


@takes_datasets
def build_estuary(
    bathymetry: Bathymetry,
    *,
    bbox: Sequence[float],
    resolution: float | Sequence[float],
    mouth: Sequence[Sequence[float]],
    inside: Sequence[float],
    subdivisions: int = 8,
    min_depth: float = 2.0,
) -> xr.Dataset:
    """Build the model grid of the water that a mouth line closes off.

    The bathymetry is sampled more finely than the grid. Each cell and face keeps the share of it that is
    wet, so a river narrower than a cell stays open and holds its own volume.

    Args:
        bathymetry: Files; `depth` on `lat` and `lon` axes; or a function of (lat, lon) arrays. Metres,
            positive down.
        bbox: West, south, east and north in degrees.
        resolution: The size of a cell in arc minutes of longitude and latitude.
        mouth: Two or more (lon, lat) points of a line from land to land.
        inside: A (lon, lat) point in the basin.
        subdivisions: Samples along each side of a cell; fewer are taken where the box would have over 8
            million.
        min_depth: Shallower cells and faces are deepened to this, m.

    Returns:
        On (lat, lon): `depth` (NaN outside the basin), `wet_fraction`, `mouth_position` (0 to 1 in the cells
        of the open boundary), and the depth and wet fraction of each cell's east and north face.
    """
    values = {"bbox": bbox, "resolution": resolution, "mouth": mouth, "inside": inside}
    values = {name: np.asarray(value, dtype=object).tolist() for name, value in values.items()}
    values |= {"subdivisions": subdivisions, "min_depth": min_depth}
    return build_grid(bathymetry, validate(GridSettings, values, "build_estuary"))


def build_grid(bathymetry: Bathymetry, settings: GridSettings) -> xr.Dataset:
    """`build_estuary`, from settings."""
    west, south, east, north = settings.bbox
    lon_step, lat_step = np.divide(settings.resolution, 60)
    rows, columns = (
        int(np.ceil(cells - 1e-6)) for cells in ((north - south) / lat_step, (east - west) / lon_step)
    )
    if min(rows, columns) < 2 or rows * columns > _MAX_CELLS:
        raise ConfigError(
            f"[estuary] resolution = {list(settings.resolution)} divides bbox into {columns} by {rows} "
            f"cells, too {'few' if min(rows, columns) < 2 else 'many'}. It is in arc minutes."
        )
    fine = min(settings.subdivisions, int(np.sqrt(_MAX_PIXELS / (rows * columns))))
    lat = south + (np.arange(rows * fine) + 0.5) * lat_step / fine
    lon = west + (np.arange(columns * fine) + 0.5) * lon_step / fine
    depth = np.array(_depth_function(bathymetry)(*np.meshgrid(lat, lon, indexing="ij")), dtype=float)
    raster = DepthPixels(lat, lon, depth)
    basin, mouth = find_basin(raster, settings)
    depth = np.where(basin, depth, 0.0)

    def by_cell(values: np.ndarray) -> np.ndarray:
        return values.reshape(rows, fine, columns, fine).mean(axis=(1, 3))

    def mean_depth(section: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        return np.maximum(section / np.where(fraction > 0, fraction, np.nan), settings.min_depth)

    fraction, is_mouth = by_cell(basin), by_cell(mouth) > 0
    fields = {"depth": mean_depth(by_cell(depth), fraction), "wet_fraction": fraction}
    for name, turn in (("east", np.asarray), ("north", np.transpose)):
        section, opening = _east_faces(turn(depth), fine)
        face_depth = mean_depth(section, opening)
        opening = np.minimum(
            opening, _MAX_OPENING * np.minimum(turn(fraction), np.roll(turn(fraction), -1, 1))
        )
        opening[turn(is_mouth) & np.roll(turn(is_mouth), -1, 1)] = 0
        fields[f"{name}_face_fraction"] = turn(opening)
        fields[f"{name}_face_depth"] = turn(np.where(opening > 0, face_depth, np.nan))
    if not ((fraction > 0) & ~is_mouth).any():
        raise ConfigError(
            f"[estuary] resolution = {list(settings.resolution)} leaves the basin no cells but those of "
            "its mouth. Make it finer, or check inside."
        )

    # Where a cell's water lies, which for a creek is not its centre.
    share = np.where(fraction > 0, fraction, np.nan)
    fields["water_lat"], fields["water_lon"] = (
        by_cell(basin * lat[:, None]) / share,
        by_cell(basin * lon) / share,
    )
    fields["mouth_position"] = np.full(fraction.shape, np.nan)
    fields["mouth_position"][is_mouth] = _along_mouth(
        fields["water_lat"][is_mouth], fields["water_lon"][is_mouth], settings
    )
    grid = xr.Dataset(
        {name: (("lat", "lon"), values) for name, values in fields.items()},
        {"lat": lat.reshape(rows, fine).mean(axis=1), "lon": lon.reshape(columns, fine).mean(axis=1)},
    )
    return describe(grid, GRID)


def _east_faces(depth: np.ndarray, fine: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean depth, land counting as 0, and the wet share of the east face of each cell."""
    before, after = depth[:, fine - 1 : -1 : fine], depth[:, fine::fine]
    is_open = (before > 0) & (after > 0)
    section, opening = (
        np.pad(values.reshape(-1, fine, values.shape[1]).mean(axis=1), ((0, 0), (0, 1)))
        for values in (is_open * (before + after) / 2, is_open)
    )
    return section, opening


def _along_mouth(lat: np.ndarray, lon: np.ndarray, settings: GridSettings) -> np.ndarray:
    """How far along the line each mouth cell lies: 0 for the first and 1 for the last."""
    corners = np.array(settings.mouth)
    corners[:, 0] = corners[0, 0] + wrap_longitude(corners[:, 0] - corners[0, 0])
    points = np.concatenate(
        [np.linspace(corners[index], corners[index + 1], 2000) for index in range(len(corners) - 1)]
    )
    steps = distance(points[:-1, 1], points[:-1, 0], points[1:, 1], points[1:, 0])
    nearest = distance(lat[:, None], lon[:, None], points[:, 1], points[:, 0]).argmin(axis=1)
    along = np.concatenate([[0], np.cumsum(steps)])[nearest]
    return (along - along.min()) / np.ptp(along) if np.ptp(along) else np.full(along.shape, 0.5)


def _depth_function(bathymetry: Bathymetry) -> DepthFunction:
    if isinstance(bathymetry, xr.Dataset | xr.DataArray):
        depth = bathymetry if isinstance(bathymetry, xr.DataArray) else bathymetry.get("depth")
        if depth is None or set(depth.dims) != {"lat", "lon"}:
            raise InputError(
                "build_estuary needs `depth` on lat and lon axes. For a mesh, give the file's path."
            )
        depth = depth.sortby(["lat", "lon"]).transpose("lat", "lon")
        middle = float(depth["lon"].mean())
        # Land is 0 here, so that the shore falls between the last wet point and the first dry one.
        values = depth.fillna(-depth.where(depth > 0).min()).values.astype(float)
        table = RegularGridInterpolator(
            (depth["lat"].values, depth["lon"].values), values, bounds_error=False
        )
        return lambda lat, lon: table((lat, middle + wrap_longitude(lon - middle)))
    if callable(bathymetry):
        return bathymetry
    from velproj.readers.bathymetry import depth_at

    if not isinstance(bathymetry, BathymetrySettings):
        bathymetry = validate(BathymetrySettings, {"url": bathymetry}, "build_estuary")
    return lambda lat, lon: depth_at(bathymetry, lat, lon)
