"""Weights that take a gridded field to scattered points."""

import numpy as np
from scipy.spatial import cKDTree

from velproj.core.constants import EARTH_RADIUS
from velproj.kernels.interpolation import shepard_weights


def corner_weights(
    grid_lat: np.ndarray, grid_lon: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and weights, each (points, 4), of the nodes around each point; degrees throughout.

    Weights are bilinear on 1-D axes, by inverse distance on 2-D positions, and 0 outside the grid.
    """
    if grid_lat.ndim == 2:
        return _nearest_nodes(grid_lat, grid_lon, lat, lon)
    rows, row_weights = _along(grid_lat, lat)
    unwrapped = np.unwrap(grid_lon, period=360)
    step = np.ptp(unwrapped) / max(len(unwrapped) - 1, 1)
    if 360 - 1.01 * step < np.ptp(unwrapped) < 360 - step / 2:  # a global grid closes on itself
        unwrapped = np.append(unwrapped, unwrapped[0] + 360 * np.sign(unwrapped[-1] - unwrapped[0]))
    west = unwrapped.min() - step / 2 * (np.ptp(unwrapped) < 360 - step / 2)
    columns, column_weights = _along(unwrapped, (lon - west) % 360 + west)
    weights = (row_weights[:, :, None] * column_weights[:, None, :]).reshape(-1, 4)
    return np.repeat(rows, 2, axis=1), np.tile(columns % len(grid_lon), 2), weights


def _along(axis: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two nodes around each point and their weights. An end node reaches half a step beyond itself."""
    order = np.argsort(axis)
    nodes = axis[order]
    margin = np.ptp(nodes) / (len(nodes) - 1) / 2 if len(nodes) > 1 else 0.125
    inside = (points >= nodes[0] - margin) & (points <= nodes[-1] + margin)
    place = np.interp(np.where(inside, points, nodes[0]), nodes, np.arange(len(nodes)))
    low = place.astype(int)
    pair = np.stack([low, np.minimum(low + 1, len(nodes) - 1)], axis=1)
    return order[pair], np.stack([1 - (place - low), place - low], axis=1) * inside[:, None]


def on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Positions as vectors (..., 3) from the Earth's centre, in m."""
    phi, turn = np.deg2rad(lat), np.deg2rad(lon)
    vectors = np.stack([np.cos(phi) * np.cos(turn), np.cos(phi) * np.sin(turn), np.sin(phi)], axis=-1)
    return EARTH_RADIUS * vectors


def _nearest_nodes(
    grid_lat: np.ndarray, grid_lon: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    nodes = on_sphere(grid_lat, grid_lon)
    diagonal = np.nanmax(np.linalg.norm(nodes[1:, 1:] - nodes[:-1, :-1], axis=-1), initial=1)
    tree = cKDTree(
        np.nan_to_num(nodes.reshape(-1, 3))
    )  # a node without a position lies at the Earth's centre
    distance, index = tree.query(np.nan_to_num(on_sphere(lat, lon), nan=1e9), k=4)
    rows, columns = np.unravel_index(index.clip(0, grid_lat.size - 1), grid_lat.shape)
    return rows, columns, shepard_weights(distance, diagonal)
