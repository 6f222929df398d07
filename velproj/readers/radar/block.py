"""Reading a stretch of the record onto the common grid."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from velproj.core.errors import InputError, collecting_damage
from velproj.core.variables import describe
from velproj.core.variables.radar import VARIABLES
from velproj.readers.files import SourceFile
from velproj.readers.radar.formats import open_totals
from velproj.readers.radar.grid import RadarGrid, Scanned, cut, same_positions
from velproj.readers.radar.scan import SLAB_VALUES, RadarScan
from velproj.readers.radar.time_axis import jitter, nearest_step
from velproj.readers.radar.totals import NO_TIME, Fields, GriddedTotals, ListedTotals
from velproj.settings.radar import RadarSettings

_EMPTY = np.iinfo("int64").max


def read_block(
    files_with_scans: Iterable[Scanned] | Mapping[SourceFile, RadarScan],
    grid: RadarGrid,
    time: np.ndarray,
    settings: RadarSettings,
) -> tuple[xr.Dataset, list[str]]:
    """The maps at these consecutive times of the axis, NaN in gaps, and a message for each unreadable file.

    Of several maps for one time, the one made last is taken whole; its forerunners are not opened.
    """
    scanned = files_with_scans.items() if isinstance(files_with_scans, Mapping) else files_with_scans
    time = np.asarray(time)
    values = {name: np.full((len(time), *grid.shape), np.nan, "float32") for name in ("u", "v", *grid.fields)}
    first = int(time[0].astype("datetime64[s]").astype("int64")) if len(time) else 0
    held = np.full(len(time), _EMPTY)  # how far the stamp of the map at each time lies from it

    def claims(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which maps are better than what is held: their indices, their times and their distances."""
        maps = np.flatnonzero(seconds != NO_TIME)[::-1]  # of a repeated stamp, the later map counts
        slot, distance = nearest_step(seconds[maps], first, grid.step_seconds)
        distance[distance <= jitter(grid.step_seconds)] = 0
        wanted = np.flatnonzero(
            (slot >= 0) & (slot < len(time)) & ((distance == 0) | bool(settings.step_minutes))
        )
        wanted = wanted[distance[wanted] < held[slot[wanted]]]
        wanted = wanted[np.argsort(distance[wanted], kind="stable")]
        wanted = wanted[np.unique(slot[wanted], return_index=True)[1]]
        return maps[wanted], slot[wanted], distance[wanted]

    problems: list[InputError] = []
    for file, scan in sorted(scanned, key=_precedence, reverse=True):
        if not claims(scan.seconds())[0].size:
            continue
        slots, known = np.empty(0, int), len(problems)
        with collecting_damage(problems):
            with open_totals(file, settings) as totals:
                maps, slots, distances = claims(totals.seconds)
                for field in values.values():
                    field[slots] = np.nan
                if isinstance(totals, GriddedTotals):
                    _place_maps(totals, maps, slots, grid, values, file)
                else:
                    _place_points(totals, maps, slots, grid, values, file)
            held[slots] = distances
        if len(problems) > known:
            held[slots] = _EMPTY
            for field in values.values():
                field[slots] = np.nan
    return as_dataset(values, grid, time), [str(problem) for problem in problems]


def as_dataset(values: Fields, grid: RadarGrid, time: np.ndarray) -> xr.Dataset:
    """The fields with their coordinates and attributes."""
    fields = {name: (("time", *grid.dims), field) for name, field in values.items()}
    return describe(xr.Dataset(fields, {"time": time, **grid.coords()}), VARIABLES)


def _precedence(item: Scanned) -> tuple[bool, int, str]:
    return not item[1].skipped, item[1].created, item[0].url


def _place_maps(
    totals: GriddedTotals,
    maps: np.ndarray,
    slots: np.ndarray,
    grid: RadarGrid,
    values: Fields,
    file: SourceFile,
) -> None:
    rows, columns = (slice(first, first + size) for first, size in zip(grid.corner, grid.shape, strict=True))
    if grid.lattice or not same_positions((grid.lat, grid.lon), cut(totals.lat, totals.lon, rows, columns)):
        raise InputError(f"{file}: its grid is not the one that was planned. Run again.")
    slab = max(1, SLAB_VALUES // (grid.shape[0] * grid.shape[1]))
    for start in range(0, len(maps), slab):
        for name, field in totals.read(maps[start : start + slab], rows, columns).items():
            if name in values:
                values[name][slots[start : start + slab]] = field


def _place_points(
    totals: ListedTotals,
    maps: np.ndarray,
    slots: np.ndarray,
    grid: RadarGrid,
    values: Fields,
    file: SourceFile,
) -> None:
    slot_of_map = np.full(len(totals.seconds), -1)
    slot_of_map[maps] = slots
    slot = slot_of_map[totals.map_index]
    wanted = np.flatnonzero((slot >= 0) & np.isfinite(totals.values["u"]))
    if not wanted.size:
        return
    if grid.lattice is None and not grid.is_series:
        raise InputError(f"{file}: its grid is not the one that was planned. Run again.")
    points, point = np.unique(totals.lat[wanted] + 1j * totals.lon[wanted], return_inverse=True)
    if grid.lattice:
        row, column, on_node = grid.lattice.locate(points.real, points.imag)
    else:
        same = points[:, None] == grid.lat + 1j * grid.lon
        row, column, on_node = np.zeros(points.size, int), same.argmax(axis=1), same.any(axis=1)
    if not on_node.all():
        astray = points[~on_node][0]
        raise InputError(
            f"{file}: the point at {astray.real:.5f}, {astray.imag:.5f} is not on the grid of the other "
            "files. Download it again, or leave it out."
        )
    row, column = row[point] - grid.corner[0], column[point] - grid.corner[1]
    inside = (row >= 0) & (row < grid.shape[0]) & (column >= 0) & (column < grid.shape[1])
    wanted = wanted[inside]
    for name, listed in totals.values.items():
        if name in values:
            values[name][slot[wanted], row[inside], column[inside]] = listed[wanted]
