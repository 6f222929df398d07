"""N^2 at cells from CTD casts at any places and times."""

from collections.abc import Sequence

import numpy as np

from velproj.core.geometry import distance
from velproj.kernels.daily import HELD, MAX_GAP, on_days
from velproj.kernels.layers import LAYERS, LEAST_COVER, layer_frequency, potential_density
from velproj.kernels.nearest_profile import GOOD_COVER, cover
from velproj.readers.casts.cast import Cast
from velproj.readers.files import SourceFile
from velproj.readers.positions import box_around, within
from velproj.readers.stratification.from_grids import Places
from velproj.readers.stratification.sources import placed_casts
from velproj.settings.stratification import StratificationSettings

# Casts count as one station if they are about as far off as the chosen one, since a ship drifts.
_SPREAD, _DRIFT = 0.25, 2000.0  # a part of that distance, and m
_CELLS_AT_ONCE = 1000  # bounds the tables of casts by cells


def from_casts(
    settings: StratificationSettings, files: Sequence[SourceFile], days: np.ndarray, cells: Places
) -> np.ndarray:
    """N^2 (days, cells, LAYERS). On each day, a cell follows the nearest station that has casts near it."""
    reach = 1000 * settings.max_distance_km
    box, first, last = box_around(*cells[:2], reach), days.min() - MAX_GAP, days.max() + MAX_GAP
    casts = [
        cast
        for file in sorted(files, key=lambda file: file.url)
        for cast in placed_casts(file, settings)[0]
        if first <= cast.time.astype("datetime64[D]") <= last
        if within(np.array(cast.lat), np.array(cast.lon), box)
    ]
    result = np.full((days.size, cells[0].size, LAYERS), np.nan, np.float32)
    for start in range(0, cells[0].size if casts else 0, _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        result[:, part] = _at_cells(casts, days, (cells[0][part], cells[1][part], cells[2][part]), reach)
    return result


def _at_cells(casts: list[Cast], days: np.ndarray, cells: Places, reach: float) -> np.ndarray:
    taken = np.array([cast.time for cast in casts]).astype("datetime64[D]")
    lat, lon, top, bottom = np.array([(c.lat, c.lon, c.depth[0], c.depth[-1]) for c in casts]).T[..., None]
    apart, covered = distance(lat, lon, cells[0], cells[1]), cover(top, bottom, cells[2])
    usable = (apart <= reach) & (covered >= LEAST_COVER)
    result = np.full((days.size, cells[0].size, LAYERS), np.nan, np.float32)
    layers: dict[int, np.ndarray] = {}
    for row, day in enumerate(days):
        age = (day - taken)[:, None]
        members = _bracket(_station(apart, usable, covered >= GOOD_COVER, np.abs(age)), age.astype(float))
        needed = np.flatnonzero(members.any(axis=1)).tolist()
        if needed:
            layers = {at: layers[at] if at in layers else _layers(casts[at], cells[2]) for at in needed}
            values = np.stack([np.where(members[at, :, None], layers[at], np.nan) for at in needed], axis=-1)
            result[row] = on_days(values, taken[needed], np.array([day]))[..., 0]
    return result


def _station(apart: np.ndarray, usable: np.ndarray, is_full: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Which casts, on (casts, cells), belong to the station that each cell follows."""
    members, usable = np.zeros_like(usable), usable & (age <= MAX_GAP)
    for fit, recent in ((usable & is_full, HELD), (usable, HELD), (usable, MAX_GAP)):
        nearest = np.where(fit & (age <= recent), apart, np.inf).min(axis=0)
        # Its short casts count too: on a tide they are those of low water, and leaving them out is a bias.
        is_there = np.abs(apart - nearest) <= _SPREAD * nearest + _DRIFT
        members |= usable & is_there & np.isfinite(nearest) & ~members.any(axis=0)
    return members


def _bracket(members: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Of each cell's casts, those of the nearest day on each side."""
    since, until = (np.where(members & (side >= 0), side, np.inf).min(axis=0) for side in (age, -age))
    return members & ((age == since) | (-age == until))


def _layers(cast: Cast, water_depth: np.ndarray) -> np.ndarray:
    density = potential_density(cast.depth, cast.temperature, cast.salinity)
    count = int(np.searchsorted(cast.depth, water_depth.max())) + 1
    return layer_frequency(cast.depth[:count], density[:count], water_depth)
