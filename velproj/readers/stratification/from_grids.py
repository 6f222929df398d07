"""N^2 at cells from the maps of an atlas or a model."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from velproj.core.errors import InputError, name_files
from velproj.kernels.daily import on_days
from velproj.kernels.layers import LAYERS, layer_frequency
from velproj.kernels.nearest_profile import GOOD_COVER, nearest_profiles
from velproj.readers.files import SourceFile
from velproj.readers.netcdf import open_netcdf
from velproj.readers.notes import Notes
from velproj.readers.positions import box_around
from velproj.readers.seawater import Seawater, without_land
from velproj.readers.stratification.fields import ROLES, GridField, find_fields
from velproj.readers.stratification.series import MapPair, MapSeries
from velproj.settings.stratification import StratificationSettings

Places = tuple[np.ndarray, np.ndarray, np.ndarray]  # the lat, lon and water depth of cells, all finite
Sample = tuple[np.ndarray, np.ndarray]  # N^2 (cells, LAYERS), and a cost (cells,): lower is better

_WIDENINGS = (1 / 16, 1 / 4, 1)  # of the reach: most cells have a node close by, and need no wide box
# Added to a distance in m, so that a full profile comes first, and before that one that is not merely held.
_SHORT, _STALE = 1e7, 1e8


def from_grids(
    settings: StratificationSettings, series: Sequence[MapSeries], days: np.ndarray, cells: Places
) -> np.ndarray:
    """N^2 (days, cells, LAYERS) from series of one kind. Of several grids, each cell takes the nearest."""
    result = np.full((days.size, cells[0].size, LAYERS), np.nan, np.float32)
    least = np.full(result.shape[:2], np.inf)
    for own in series:
        arounds = [own.around(day) for day in days]
        means = _slot_means(settings, arounds, cells)
        for row, (day, around) in enumerate(zip(days, arounds, strict=True)):
            if not around:
                continue
            sides = _by_day(around)
            layers, costs = zip(*(means[pairs] for pairs in sides.values()), strict=True)
            values = on_days(np.stack(layers, axis=-1), np.array(list(sides)), np.array([day]))[..., 0]
            cost = np.minimum.reduce(costs) + _STALE * (len(sides) == 1 and day not in sides)
            better = np.isfinite(values[:, 0]) & (cost < least[row])
            result[row, better], least[row, better] = values[better], cost[better]
    return result


def _by_day(around: list[tuple[np.datetime64, MapPair]]) -> dict[np.datetime64, tuple[MapPair, ...]]:
    sides: dict[np.datetime64, tuple[MapPair, ...]] = {}
    for day, pair in around:
        sides[day] = (*sides.get(day, ()), pair)
    return sides


def _slot_means(
    settings: StratificationSettings, arounds: list[list[tuple[np.datetime64, MapPair]]], cells: Places
) -> dict[tuple[MapPair, ...], Sample]:
    """The mean of the pairs of each day or month that is needed."""
    means, today = {}, np.zeros(1, "datetime64[D]")
    for pairs in dict.fromkeys(pairs for around in arounds for pairs in _by_day(around).values()):
        layers, costs = zip(*sample_pairs(settings, pairs, cells), strict=True)
        mean = on_days(np.stack(layers, axis=-1), today.repeat(len(layers)), today)[..., 0]
        means[pairs] = mean, np.minimum.reduce(costs)
    return means


def sample_pairs(
    settings: StratificationSettings, pairs: Iterable[MapPair], cells: Places
) -> Iterator[Sample]:
    """Each pair of maps at the cells, those of the same files together."""
    by_files: dict[tuple[SourceFile, SourceFile], list[tuple[int, int]]] = defaultdict(list)
    for temperature, salinity in pairs:
        by_files[temperature.file, salinity.file].append((temperature.time.position, salinity.time.position))
    for files, positions in by_files.items():
        notes = Notes()
        with ExitStack() as stack:
            found = {
                file: find_fields(
                    stack.enter_context(open_netcdf(file, raw_times=True)), file, settings, notes
                )
                for file in dict.fromkeys(files)
            }
            if any(role not in found[file] for role, file in zip(ROLES, files, strict=True)):
                raise InputError(f"{name_files(list(found))}: changed during the run. Run again.")
            fields = [found[file][role] for role, file in zip(ROLES, files, strict=True)]
            water = Seawater.of(fields[0].attrs, fields[1].attrs, " and ".join(map(str, found)))
            samples = [_sample(fields, at, water, cells, 1000 * settings.max_distance_km) for at in positions]
        notes.pass_on_drops()
        yield from samples


def _sample(
    fields: list[GridField], positions: tuple[int, int], water: Seawater, cells: Places, reach: float
) -> Sample:
    layers, cost = np.full((cells[0].size, LAYERS), np.nan, np.float32), np.full(cells[0].size, np.inf)
    grid, left = fields[0], np.arange(cells[0].size)
    for widening in _WIDENINGS:
        if not left.size:
            break
        lat, lon, depth = (item[left] for item in cells)
        rows, columns = grid.window(box_around(lat, lon, widening * reach))
        if not (rows.size and columns.size):
            continue
        count = grid.levels.size
        if not grid.is_sigma:
            count = min(int(np.searchsorted(grid.levels, depth.max())) + 1, count)
        temperature, salinity = without_land(
            *(field.read(at, rows, columns, count) for field, at in zip(fields, positions, strict=True))
        )
        wet = _top_run(np.isfinite(temperature + salinity))
        bed = next((own for field in fields if (own := field.bed(rows, columns)) is not None), None)
        levels = np.where(wet, grid.levels[:count] * (1 if bed is None else bed[:, None]), np.nan)
        # Sigma levels with no depth of their own are fractions of each cell's.
        scale = depth if grid.is_sigma and bed is None else np.ones(depth.size)
        profiles = (*grid.nodes(rows, columns), np.fmin.reduce(levels, 1), np.fmax.reduce(levels, 1))
        chosen, apart = nearest_profiles(profiles, (lat, lon, depth / scale), widening * reach, GOOD_COVER)
        if widening == _WIDENINGS[-1]:
            short, further = nearest_profiles(profiles, (lat, lon, depth / scale), reach)
            chosen, apart = np.where(chosen < 0, short, chosen), np.where(chosen < 0, further + _SHORT, apart)
        served = chosen >= 0
        nodes = chosen[served]
        below = levels[nodes] * scale[served, None]
        density = water.density(below, np.where(wet[nodes], temperature[nodes], np.nan), salinity[nodes])
        layers[left[served]], cost[left[served]] = (
            layer_frequency(below, density, depth[served]),
            apart[served],
        )
        left = left[~served]
    return layers, cost


def _top_run(valid: np.ndarray) -> np.ndarray:
    """The levels down to the first hole. What lies below one would count only if a tile read that deep."""
    begun = np.logical_or.accumulate(valid, axis=1)
    return valid & ~np.logical_or.accumulate(begun & ~valid, axis=1)
