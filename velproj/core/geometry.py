"""Distances and offsets on a spherical Earth. Positions are in degrees and broadcast against each other."""

import numpy as np
from numpy.typing import ArrayLike

from velproj.core.constants import EARTH_RADIUS


def wrap_longitude(lon: ArrayLike) -> np.ndarray:
    """The same longitude, or difference of longitudes, between -180 and 180."""
    lon = np.asarray(lon, dtype=float)
    return lon - 360 * np.round(lon / 360)


def distance(lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike) -> np.ndarray:
    """Great-circle distance in m, by the haversine formula."""
    phi_a, phi_b = np.deg2rad(lat_a), np.deg2rad(lat_b)
    turn = np.deg2rad(np.subtract(lon_b, lon_a))
    haversine = np.sin((phi_b - phi_a) / 2) ** 2 + np.cos(phi_a) * np.cos(phi_b) * np.sin(turn / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def offset(
    lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Metres east and north from a to a nearby point b, on the plane that touches their midpoint."""
    middle = np.deg2rad(np.add(lat_a, lat_b, dtype=float) / 2)
    east = EARTH_RADIUS * np.cos(middle) * np.deg2rad(wrap_longitude(np.subtract(lon_b, lon_a, dtype=float)))
    north = EARTH_RADIUS * np.deg2rad(np.subtract(lat_b, lat_a, dtype=float))
    return east, north
