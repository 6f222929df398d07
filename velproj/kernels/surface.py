"""Sea-surface height from maps of its slope, by least squares (Marmorino et al. 2004, section 5.1).

The maps go through in groups of LANES. Inside a group every field is laid out as (cells, LANES).
"""

from typing import NamedTuple

import numpy as np

from velproj.kernels.compiled import kernel
from velproj.kernels.lanes import LANES, if_positive, load, repeat, sqrt, store
from velproj.kernels.network import Network, lane_array
from velproj.kernels.stencils import SlopeEquations, build_stencil

# Standard errors are held within these multiples of the map's typical one, so that no weight is infinite.
SMALLEST_ERROR = 1e-2
LARGEST_ERROR = 1e3

_MOST_PATCHES = np.iinfo(np.int16).max


class SurfaceFit(NamedTuple):
    """The fit. The first three have the shape of the slopes, and the last two have one value a map."""

    eta: np.ndarray
    relative_error: np.ndarray
    patch: np.ndarray
    residual: np.ndarray
    slope_rms: np.ndarray


@kernel
def _gather(maps: np.ndarray, cells: np.ndarray, lanes: np.ndarray) -> None:
    """Turn (maps, grid) into (cells, LANES). Spare lanes repeat the last map."""
    last = maps.shape[0] - 1
    for cell in range(cells.size):
        source = np.uint64(cells[cell])
        for lane in range(LANES):
            lanes[cell, lane] = maps[np.uint64(min(lane, last)), source]


@kernel
def _mask(slope_x: np.ndarray, slope_y: np.ndarray, valid: np.ndarray) -> None:
    """Set `valid` to 1 where both slopes are finite. Elsewhere all three become 0."""
    for cell in range(valid.shape[0]):
        x, y = load(slope_x, cell), load(slope_y, cell)
        finite = if_positive(np.inf - (x * x + y * y), 1.0, 0.0)
        store(valid, cell, finite)
        store(slope_x, cell, if_positive(finite, x, 0.0))
        store(slope_y, cell, if_positive(finite, y, 0.0))


@kernel
def _variances(error_x: np.ndarray, error_y: np.ndarray, valid: np.ndarray) -> None:
    """Turn standard errors into variances relative to the map's typical one, in place.

    An error that is missing, infinite or negative becomes the map's largest. A map with no positive error
    gets equal weights. The typical error is the power mean of order 1/8, which a few wild ones hardly move.
    """
    total, count, largest = repeat(0.0), repeat(0.0), repeat(0.0)
    for errors in (error_x, error_y):
        for cell in range(valid.shape[0]):
            error = load(errors, cell)
            usable = if_positive(error, if_positive(np.inf - error, load(valid, cell), 0.0), 0.0)
            error = if_positive(usable, error, 0.0)
            total += sqrt(sqrt(sqrt(error)))
            count += usable
            largest = if_positive(error - largest, error, largest)
    typical = total / count
    for _ in range(3):
        typical = typical * typical
    scale = 1.0 / typical
    for errors in (error_x, error_y):
        for cell in range(valid.shape[0]):
            error = load(errors, cell)
            error = if_positive(np.inf - error, if_positive(0.0 - error, largest, error), largest) * scale
            error = if_positive(error - SMALLEST_ERROR, error, SMALLEST_ERROR)
            error = if_positive(error - LARGEST_ERROR, LARGEST_ERROR, error)
            store(errors, cell, if_positive(count, error * error, 1.0))


@kernel
def _equations(
    stencil: SlopeEquations,
    slope_x: np.ndarray,
    slope_y: np.ndarray,
    variance_x: np.ndarray,
    variance_y: np.ndarray,
    valid: np.ndarray,
    weights: np.ndarray,
    rises: np.ndarray,
) -> None:
    """The rise along each link in m, and its weight: 1 / variance, or 0 if a cell is missing."""
    links, spans = stencil.links, stencil.spans
    for link in range(links.shape[0]):
        tail, head, a, b = links[link, 0], links[link, 1], links[link, 2], links[link, 3]
        east, north = spans[link, 0], spans[link, 1]
        rise = (load(slope_x, a) + load(slope_x, b)) * east + (load(slope_y, a) + load(slope_y, b)) * north
        variance = (load(variance_x, a) + load(variance_x, b)) * (east * east)
        variance += (load(variance_y, a) + load(variance_y, b)) * (north * north)
        present = load(valid, tail) * load(valid, head) * load(valid, a)
        store(rises, link, rise * 0.5)
        store(weights, link, present * spans[link, 2] / variance)


@kernel
def _misfits(
    stencil: SlopeEquations,
    heights: np.ndarray,
    slope_x: np.ndarray,
    slope_y: np.ndarray,
    valid: np.ndarray,
    misfits: np.ndarray,
) -> None:
    """|fitted - given slope| at each cell.

    Along each grid direction the difference is centred, or one-sided at an edge. With no neighbour in one
    direction, the fit says nothing of the slope across the other, and that component has no misfit.
    """
    nodes, neighbours, steps = stencil.nodes, stencil.neighbours, stencil.steps
    for cell in range(nodes.size):
        height, x, y = load(heights, nodes[cell]), load(slope_x, cell), load(slope_y, cell)
        east_a = north_a = excess_a = east_b = north_b = excess_b = repeat(0.0)
        for ahead in (0, 2):
            east_a, north_a, excess_a = east_b, north_b, excess_b
            front, back = np.uint64(neighbours[cell, ahead]), np.uint64(neighbours[cell, ahead + 1])
            has_front, has_back = load(valid, front), load(valid, back)
            east_b = has_front * steps[cell, ahead, 0] - has_back * steps[cell, ahead + 1, 0]
            north_b = has_front * steps[cell, ahead, 1] - has_back * steps[cell, ahead + 1, 1]
            rise = has_front * (load(heights, nodes[front]) - height)
            rise -= has_back * (load(heights, nodes[back]) - height)
            excess_b = rise - (x * east_b + y * north_b)
        area = east_a * north_b - north_a * east_b
        misfit_x, misfit_y = excess_a * north_b - excess_b * north_a, excess_b * east_a - excess_a * east_b
        length = east_a * east_a + north_a * north_a + east_b * east_b + north_b * north_b
        area = area * area
        top = if_positive(
            area, misfit_x * misfit_x + misfit_y * misfit_y, excess_a * excess_a + excess_b * excess_b
        )
        store(misfits, cell, sqrt(top / if_positive(area, area, length)))


@kernel
def _patches(
    nodes: np.ndarray,
    heights: np.ndarray,
    roots: np.ndarray,
    min_size: int,
    labels: np.ndarray,
    eta: np.ndarray,
    work: tuple[np.ndarray, ...],
) -> None:
    """Number each map's patches from the largest down, and take their means out of the heights.

    Cells that are not fitted get the label 0. A missing cell has no links, so it is a patch of one.
    The first four arrays of `work` must be zero.
    """
    # Until the last loop, a patch's figures are kept at its root. Roots are few, so they stay in the cache.
    sums, sizes, numbers, ranks, found = work
    count, patches = nodes.size, 0
    for node in range(count):
        for lane in range(LANES):
            root = np.uint64(np.int64(roots[node, lane] + 0.5))
            sizes[root, lane] += 1
            sums[root, lane] += heights[node, lane]
            if sizes[root, lane] == min_size:
                found[patches, 0], found[patches, 1] = root, lane
                patches += 1
    # A counting sort: ranks[size] becomes the number of patches that are larger.
    for patch in range(patches):
        last, lane = found[patch, 0], found[patch, 1]
        ranks[sizes[last, lane] - 1, lane] += 1
    for size in range(count - 1, 0, -1):
        for lane in range(LANES):
            ranks[np.uint64(size - 1), lane] += ranks[np.uint64(size), lane]
    for patch in range(patches):
        last, lane = found[patch, 0], found[patch, 1]
        size = sizes[last, lane]
        ranks[size, lane] += 1
        numbers[last, lane] = ranks[size, lane] if ranks[size, lane] <= _MOST_PATCHES else 0
        sums[last, lane] /= size
    for cell in range(count):
        place = np.uint64(nodes[cell])
        for lane in range(LANES):
            root = np.uint64(np.int64(roots[place, lane] + 0.5))
            labels[cell, lane] = numbers[root, lane]
            eta[cell, lane] = heights[place, lane] - sums[root, lane]


@kernel
def _normalise(
    labels: np.ndarray,
    slope_x: np.ndarray,
    slope_y: np.ndarray,
    eta: np.ndarray,
    misfits: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Make misfits relative and blank the cells not fitted. `figures` gets the residual and rms slope."""
    count = squared_slope = squared_misfit = repeat(0.0)
    for cell in range(labels.shape[0]):
        label, x, y, misfit = (
            load(labels, cell),
            load(slope_x, cell),
            load(slope_y, cell),
            load(misfits, cell),
        )
        count += if_positive(label, 1.0, 0.0)
        squared_slope += if_positive(label, x * x + y * y, 0.0)
        squared_misfit += if_positive(label, misfit * misfit, 0.0)
    slope_rms = sqrt(squared_slope / count)
    scale = if_positive(slope_rms, 1.0 / slope_rms, 0.0)  # a level sea is fitted exactly
    for cell in range(labels.shape[0]):
        label = load(labels, cell)
        store(misfits, cell, if_positive(label, load(misfits, cell) * scale, np.nan))
        store(eta, cell, if_positive(label, load(eta, cell), np.nan))
    store(figures, 0, sqrt(squared_misfit / count) * scale)
    store(figures, 1, slope_rms)


@kernel
def _scatter(lanes: np.ndarray, cells: np.ndarray, maps: np.ndarray) -> None:
    for cell in range(cells.size):
        target = np.uint64(cells[cell])
        for lane in range(maps.shape[0]):
            maps[lane, target] = lanes[cell, lane]


def fit_maps(
    slopes: tuple[np.ndarray, np.ndarray],
    errors: tuple[np.ndarray, np.ndarray] | None,
    lat: np.ndarray,
    lon: np.ndarray,
    stencil_name: str = "adjacent",
    min_patch_size: int = 2,
) -> SurfaceFit:
    """The height eta, in m, that minimises sum [(eta[b] - eta[a] - s . d) / sigma]^2 in each map.

    d is the step from cell a to cell b, and sigma the standard error of s . d, or |d| without `errors`.
    With the adjacent stencil, a and b are neighbours and s is the mean of their slopes. With the centred one
    (Marmorino et al. 2004, Eq. 16) they lie on either side of the cell whose slope is s. Each connected patch
    has zero mean. `slopes` and `errors` are (eastward, northward), all float32 or all float64, with the shape
    (..., rows, columns); `lat` and `lon` are (rows, columns) in degrees; `min_patch_size` is at least 2.
    """
    shape, dtype = slopes[0].shape, slopes[0].dtype
    surface = SurfaceFit(
        np.full(shape, np.nan, dtype),
        np.full(shape, np.nan, dtype),
        np.zeros(shape, np.int16),
        np.full(shape[:-2], np.nan, dtype),
        np.full(shape[:-2], np.nan, dtype),
    )
    if not slopes[0].size:
        return surface
    inputs = [np.ascontiguousarray(field).reshape(-1, lat.size) for field in (*slopes, *(errors or ()))]
    used = np.isfinite(inputs[0]).any(axis=0).reshape(lat.shape) & np.isfinite(lat + lon)
    stencil = build_stencil(lat, lon, used, stencil_name)
    if not len(stencil.links):
        return surface

    cells, nodes = stencil.cells, stencil.nodes
    network = Network(nodes[stencil.links[:, 0]], nodes[stencil.links[:, 1]], cells.size)
    x, y, variance_x, variance_y, valid, misfits, labels, eta = (lane_array(cells.size) for _ in range(8))
    weights, rises = (lane_array(len(stencil.links)) for _ in range(2))
    figures, sums, counts = (
        lane_array(2),
        lane_array(cells.size),
        np.empty((3, cells.size + 1, LANES), np.int32),
    )
    work = sums, *counts, np.empty((sums.size // min_patch_size, 2), np.int64)
    variance_x[:] = variance_y[:] = 1.0
    for start in range(0, len(inputs[0]), LANES):
        group = slice(start, start + LANES)
        for field, lanes in zip(inputs, (x, y, variance_x, variance_y), strict=False):
            _gather(field[group], cells, lanes)
        _mask(x, y, valid)
        if errors is not None:
            _variances(variance_x, variance_y, valid)
        _equations(stencil, x, y, variance_x, variance_y, valid, weights, rises)
        heights, roots = network.solve(weights, rises)
        _misfits(stencil, heights, x, y, valid, misfits)
        sums[:], counts[:] = 0, 0
        _patches(nodes, heights, roots, min_patch_size, labels, eta, work)
        _normalise(labels, x, y, eta, misfits, figures)
        for lanes, field in zip((eta, misfits, labels), surface[:3], strict=True):
            _scatter(lanes, cells, field.reshape(-1, lat.size)[group])
        for figure, series in zip(figures, surface[3:], strict=True):
            series.reshape(-1)[group] = figure[: len(inputs[0]) - start]
    return surface
