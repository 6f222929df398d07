"""Which of many profiles stands for a cell: the nearest one that is deep enough."""

import numpy as np

from velproj.core.constants import EARTH_RADIUS
from velproj.kernels.compiled import kernel
from velproj.kernels.layers import LEAST_COVER
from velproj.kernels.regrid import on_sphere

GOOD_COVER = 0.8  # of the water depth: a profile that spans less serves only where no other does


def cover(top: np.ndarray, bottom: np.ndarray, water_depth: np.ndarray) -> np.ndarray:
    """The part of a water column that lies between a profile's top and bottom, all in m below the surface."""
    return (np.minimum(bottom, water_depth) - np.maximum(top, 0)) / water_depth


def nearest_profiles(
    profiles: tuple[np.ndarray, ...], cells: tuple[np.ndarray, ...], reach: float, least: float = LEAST_COVER
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the nearest profile within `reach` m whose `cover` is at least `least`.

    profiles are (lat, lon, top, bottom) and cells (lat, lon, water depth), all one-dimensional. Returns the
    profile's position, or -1, and its distance along the chord in m. Of two as near, the first is taken.
    """
    lat, lon, top, bottom = (np.asarray(item, float) for item in profiles)
    known = np.flatnonzero(np.isfinite(lat + lon + top) & (bottom > top))
    points = on_sphere(lat[known], lon[known])
    order = np.argsort(points[:, 2], kind="stable")
    known, points = known[order], points[order]
    places = on_sphere(np.asarray(cells[0], float), np.asarray(cells[1], float))
    chosen, apart = np.full(len(places), -1), np.full(len(places), np.inf)
    starts = np.searchsorted(points[:, 2], places[:, 2])
    chord = 2 * EARTH_RADIUS * np.sin(reach / (2 * EARTH_RADIUS))
    spans = np.stack([np.maximum(top[known], 0), bottom[known]], axis=1)
    _search(points, spans, known, places, np.array(cells[2], float), starts, chord, least, chosen, apart)
    return chosen, apart


@kernel
def _search(
    points: np.ndarray,
    spans: np.ndarray,
    labels: np.ndarray,
    places: np.ndarray,
    beds: np.ndarray,
    starts: np.ndarray,
    reach: float,
    least: float,
    chosen: np.ndarray,
    apart: np.ndarray,
) -> None:
    """Look north and then south from each cell, until the latitude alone is too far off."""
    for cell in range(beds.size):
        best = reach * reach
        for step in (1, -1):
            at = starts[cell] if step == 1 else starts[cell] - 1
            while 0 <= at < labels.size:
                squared = (points[at, 2] - places[cell, 2]) ** 2
                if squared > best:
                    break
                squared += (points[at, 0] - places[cell, 0]) ** 2 + (points[at, 1] - places[cell, 1]) ** 2
                is_nearer = squared < best or (squared == best and labels[at] < chosen[cell])
                if is_nearer and min(spans[at, 1], beds[cell]) - spans[at, 0] >= least * beds[cell]:
                    best, chosen[cell], apart[cell] = squared, labels[at], np.sqrt(squared)
                at += step
