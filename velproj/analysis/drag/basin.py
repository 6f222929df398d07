"""Finding the basin on a fine raster: the water that the mouth line cuts off from the sea."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.core.geometry import distance, wrap_longitude
from velproj.settings.drag import GridSettings

_EIGHT_WAYS = np.ones((3, 3), bool)


@dataclass(frozen=True)
class DepthPixels:
    """Depths (rows, columns) in m at the centres of pixels; NaN where there is no bathymetry."""

    lat: np.ndarray
    lon: np.ndarray
    depth: np.ndarray

    def position(self, lon: np.ndarray | float, lat: np.ndarray | float) -> np.ndarray:
        """The fractional row and column of points; pixel k reaches from k to k + 1."""
        lon = self.lon.mean() + wrap_longitude(lon - self.lon.mean())
        pairs = ((lat, self.lat), (lon, self.lon))
        return np.stack([(value - axis[0]) / (axis[1] - axis[0]) + 0.5 for value, axis in pairs], axis=-1)

    def place(self, row: int, column: int) -> str:
        """A pixel as the config would give it."""
        return f"[{self.lon[column]:.4f}, {self.lat[row]:.4f}]"


def find_basin(raster: DepthPixels, settings: GridSettings) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the basin's pixels, and of those among them that lie on the open boundary."""
    wet = raster.depth > 0
    if np.isnan(raster.depth).all():
        raise InputError(
            f"The bathymetry covers nothing in the box {list(settings.bbox)}. Check [estuary] bbox."
        )
    inside = _inside_pixel(raster, wet, settings)
    line, side = _draw_line(raster, settings)
    if line[inside]:
        raise ConfigError(
            f"[estuary] inside = {list(settings.inside)} lies on the mouth line. Move it up the bay."
        )

    waters, _ = ndimage.label(wet & ~line)
    basin = waters == waters[inside]
    crossings, _ = ndimage.label(wet & line, _EIGHT_WAYS)
    touched = np.setdiff1d(crossings[ndimage.binary_dilation(basin)], [0])
    if not touched.size:
        raise ConfigError(
            f"[estuary] mouth = {_points(settings)} does not close the basin: it crosses none of the water "
            f"connected to inside = {list(settings.inside)}. Points are [lon, lat]; draw the line across the "
            "entrance, from land to land, within bbox."
        )
    main = crossings == max(touched, key=lambda label: (crossings == label).sum())
    banks = ndimage.binary_dilation(main) & wet & ~line
    if np.unique(side[banks & basin]).size > 1:
        raise _leak(raster, wet, settings)

    # The line may also cut other inlets from the same sea, which are open too, and creeks, which are not.
    at_edge = np.concatenate([waters[0], waters[-1], waters[:, 0], waters[:, -1]])
    sea = np.isin(waters, np.setdiff1d(np.union1d(waters[banks], at_edge), [0, waters[inside]]))
    mouth = main.copy()
    for label in touched:
        around = ndimage.binary_dilation(crossings == label)
        if (around & sea).any() or not sea.any():
            mouth |= crossings == label
    waters, _ = ndimage.label(wet & ~mouth & ~sea)
    basin = waters == waters[inside]
    _check_cover(raster, basin, mouth)
    return basin | mouth, mouth


def _inside_pixel(raster: DepthPixels, wet: np.ndarray, settings: GridSettings) -> tuple[int, int]:
    row, column = np.floor(raster.position(*settings.inside)).astype(int)
    name = f"[estuary] inside = {list(settings.inside)}"
    if not (0 <= row < wet.shape[0] and 0 <= column < wet.shape[1]):
        raise ConfigError(f"{name} lies outside bbox = {list(settings.bbox)}. Points are [lon, lat].")
    if not wet.any():
        raise InputError(
            f"{name} is on land, as is all of bbox: no depth there is positive. Check the box, and whether "
            "the bathymetry holds heights in place of depths."
        )
    if not wet[row, column]:
        rows, columns = np.nonzero(wet)
        away = distance(settings.inside[1], settings.inside[0], raster.lat[rows], raster.lon[columns])
        nearest = away.argmin()
        raise ConfigError(
            f"{name} is on land. Move it into the basin's water; the nearest water is "
            f"{away[nearest] / 1000:.1f} km away, at {raster.place(rows[nearest], columns[nearest])}."
        )
    return int(row), int(column)


def _draw_line(raster: DepthPixels, settings: GridSettings) -> tuple[np.ndarray, np.ndarray]:
    """The pixels on the mouth line, and for those beside it the side that they lie on, 1 or -1."""
    shape = np.array(raster.depth.shape)
    corners = raster.position(*np.transpose(settings.mouth))
    # An end that is meant to touch the shore may miss it by rounding.
    for end, before in ((0, 1), (-1, -2)):
        outward = corners[end] - corners[before]
        corners[end] += 1.5 * outward / np.abs(outward).max()
    line, side = np.zeros(shape, bool), np.zeros(shape, np.int8)
    for first, last in zip(corners[:-1], corners[1:], strict=False):  # noqa: RUF007
        points = np.linspace(first, last, int(4 * np.abs(last - first).max()) + 2)
        points = points[((points > -1) & (points < shape + 1)).all(axis=1)]
        pixels = np.clip(np.floor(points).astype(int), 0, shape - 1)
        line[tuple(pixels.T)] = True
        for shift in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            beside = np.clip(pixels + shift, 0, shape - 1)
            (up, right), (rise, run) = (beside + 0.5 - first).T, last - first
            side[tuple(beside.T)] = np.where(up * run > right * rise, 1, -1)
    return line, side


def _points(settings: GridSettings) -> list[list[float]]:
    return [list(point) for point in settings.mouth]


def _leak(raster: DepthPixels, wet: np.ndarray, settings: GridSettings) -> ConfigError:
    afloat = []
    for point in (settings.mouth[0], settings.mouth[-1]):
        row, column = np.floor(raster.position(*point)).astype(int)
        if 0 <= row < wet.shape[0] and 0 <= column < wet.shape[1] and wet[row, column]:
            afloat.append(str(list(point)))
    cause = f"it ends in water at {' and '.join(afloat)}" if afloat else "another channel leads round it"
    return ConfigError(
        f"[estuary] mouth = {_points(settings)} does not close the basin: {cause}. Extend the line from land "
        "to land across every entrance; it may have more than two points."
    )


def _check_cover(raster: DepthPixels, basin: np.ndarray, mouth: np.ndarray) -> None:
    """Warn if the box cuts off water as wide as half the mouth: not a river's head, but a sound."""
    edge = basin.copy()
    edge[1:-1, 1:-1] = False
    if edge.sum() > mouth.sum() / 2:
        rows, columns = np.nonzero(edge)
        place = raster.place(rows[rows.size // 2], columns[rows.size // 2])
        warnings.warn(
            f"[estuary] bbox cuts through the basin near {place}, and the model has a wall there. "
            "Widen the box, or check that inside lies landward of the mouth.",
            VelprojWarning,
            stacklevel=2,
        )
