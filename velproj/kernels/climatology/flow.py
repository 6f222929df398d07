"""The correction of a month's mean for quantities that go as the square or the cube of the current.

The regressors are six functions of the current U = (u, v) and the slope S: |U|^3, |U|^2, |U| u, |U| v, and
the dot and cross products of U and S. Dissipation, viscosity, bed stress and the pressure's work go as these.
The tide that was fitted to the samples gives U and S at every hour, seen or not, and so says by how much the
samples miss each function's true mean.
"""

from collections.abc import Sequence

import numpy as np

from velproj.kernels.climatology.sums import (
    COUNT,
    DAILY_SHAPE,
    DAYS,
    MEAN,
    NUMBER,
    VARIANCE,
    Correction,
    Days,
    DaySums,
    damped_inverse,
    summarise,
)
from velproj.kernels.climatology.tides import tidal_columns
from velproj.kernels.compiled import inlined, kernel

FUNCTIONS = 6
# Of each function, times the share of the guide's variance that the functions leave unexplained.
_DAMPING = np.array([0.01, 0.3, 0.3, 0.3, 0.3, 0.3])[:, None]
_FIRST_SHARE, _LEAST_SHARE, _ROUNDS = 0.01, 1e-4, 3
_UNTIDAL = 1.3  # this times the variance that the tide leaves, added to |U|^2, gives about the mean of |U|^3
_CACHED_CELLS = 512


def flow_functions(
    state: Sequence[np.ndarray], seen: np.ndarray, days: Days, normal: np.ndarray
) -> np.ndarray:
    """The functions less their daily means, on (time, function, cell) and 0 where not `seen`.

    `state` has u, v and the two slopes on (time, cell). The functions' products are added to `normal`, on
    (function, function, cell), below and on its diagonal.
    """
    functions = np.empty((len(seen), FUNCTIONS, seen.shape[1]), np.float32)
    arrays, work = (
        (np.ascontiguousarray(own, np.float32) for own in state),
        np.empty((2, _CACHED_CELLS), "f4"),
    )
    _of_samples(*arrays, seen.view(np.uint8), days.edges, functions, normal, work)
    return functions


def flow_correction(
    seen: np.ndarray,
    seconds: np.ndarray,
    tides: Correction,
    state: Sequence[DaySums],
    normal: np.ndarray,
    guide: DaySums,
) -> Correction:
    """For the samples `seen` on (time, cell). Times that are absent from `seconds` count as unseen.

    `state` has the sums of u, v and the two slopes, and `normal` is as `flow_functions` left it. The
    better the functions explain the `guide`, the less they are damped. All variables share that damping, so
    that the terms of a budget still add up.
    """
    summaries = np.stack([summarise(own, tides) for own in state])
    coefficients = np.stack([tides.coefficients(own) for own in state])
    count = np.maximum(summaries[0, COUNT], 1)
    explained = sum((coefficients[part] * state[part].moments).sum(axis=0) for part in (0, 1)) / count
    untidal = _UNTIDAL * (summaries[:2, VARIANCE].sum(axis=0) - explained).clip(0)

    seen, seconds = _with_absent_steps(seen, seconds)
    sums = np.zeros((3, DAILY_SHAPE[0], FUNCTIONS, count.size), np.float32)
    fit = (np.ascontiguousarray(own, np.float32) for own in (summaries[:, MEAN], coefficients, untidal))
    work = np.empty((4 + FUNCTIONS, _CACHED_CELLS), np.float32)
    _of_tide(tidal_columns(seconds), *fit, seen.view(np.uint8), *Days.of(seconds), sums, work)
    totals = sums.sum(axis=1, dtype=float)
    sampled, mean, square = totals[0] / count, totals[1] / seconds.size, totals[2] / seconds.size
    centres = sums[0] / np.maximum(state[0].daily[:, NUMBER, None], 1) - sampled

    normal = np.where(np.tri(FUNCTIONS, dtype=bool)[..., None], normal, normal.swapaxes(0, 1)).astype(float)
    scale = np.maximum(count * (square - mean**2), np.diagonal(normal).T) + 1e-6 * count * square + 1e-200
    share, within = _FIRST_SHARE, guide.within() + 1e-300
    # A few samples are explained by any functions.
    least = _LEAST_SHARE + (FUNCTIONS / np.maximum(count - summaries[0, DAYS], 1)) ** 4
    for _ in range(_ROUNDS):
        inverse = damped_inverse(normal, _DAMPING * scale * share)
        found = np.einsum("jkc,kc->jc", inverse, guide.moments)
        fitted = (found * (2 * guide.moments - np.einsum("jkc,kc->jc", normal, found))).sum(axis=0)
        share = (1 - fitted / within).clip(0, 1) + least
    return Correction(inverse, centres.astype(np.float32), sampled - mean)


def _with_absent_steps(seen: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    step = int(np.median(np.diff(np.unique(seconds))))
    places = np.round((seconds - seconds[0]) / step).astype(int)
    absent = seconds[0] + step * np.setdiff1d(np.arange(places[-1]), places)
    before = np.searchsorted(seconds, absent)
    return (np.insert(seen, before, False, axis=0) if absent.size else seen), np.insert(
        seconds, before, absent
    )


@inlined
def _evaluate(
    u: np.ndarray, v: np.ndarray, x: np.ndarray, y: np.ndarray, added: np.ndarray, functions: np.ndarray
) -> None:
    """For rows of cells. Short loops over few arrays are the ones that the compiler can vectorise."""
    cube, square, east, north = functions[0], functions[1], functions[2], functions[3]
    dot, cross = functions[4], functions[5]
    for cell in range(u.size):
        square[cell] = u[cell] * u[cell] + v[cell] * v[cell] + (added[cell] if added.size else np.float32(0))
        cube[cell] = np.sqrt(square[cell])
    for cell in range(u.size):
        east[cell], north[cell] = cube[cell] * u[cell], cube[cell] * v[cell]
        cube[cell] *= square[cell]
    for cell in range(u.size):
        dot[cell] = u[cell] * x[cell] + v[cell] * y[cell]
        cross[cell] = u[cell] * y[cell] - v[cell] * x[cell]


@kernel
def _of_samples(
    u: np.ndarray,
    v: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    seen: np.ndarray,
    edges: np.ndarray,
    functions: np.ndarray,
    normal: np.ndarray,
    work: np.ndarray,
) -> None:
    zero, one, number, total = np.float32(0), np.float32(1), work[0], work[1]
    for day in range(edges.size - 1):
        steps = range(edges[day], edges[day + 1])
        for step in steps:
            _evaluate(u[step], v[step], x[step], y[step], u[step, :0], functions[step])
        for first in range(0, seen.shape[1], _CACHED_CELLS):
            cells = slice(first, first + _CACHED_CELLS)
            for at in range(FUNCTIONS):
                number.fill(0)
                total.fill(0)
                for step in steps:
                    row, mask = functions[step, at, cells], seen[step, cells]
                    for cell in range(row.size):
                        value = row[cell]
                        counts = (value - value == zero) & (mask[cell] != 0)
                        number[cell] += one if counts else zero
                        total[cell] += value if counts else zero
                for step in steps:
                    row, mask = functions[step, at, cells], seen[step, cells]
                    for cell in range(row.size):
                        value = row[cell] - total[cell] / number[cell]
                        row[cell] = value if (value - value == zero) & (mask[cell] != 0) else zero
                    for other in range(at + 1):
                        earlier, products = functions[step, other, cells], normal[at, other, cells]
                        for cell in range(row.size):
                            products[cell] += row[cell] * earlier[cell]


@kernel
def _of_tide(
    columns: np.ndarray,
    means: np.ndarray,
    coefficients: np.ndarray,
    untidal: np.ndarray,
    seen: np.ndarray,
    edges: np.ndarray,
    numbers: np.ndarray,
    sums: np.ndarray,
    work: np.ndarray,
) -> None:
    """Each day's sums of the functions over its samples and over all its hours, and of their squares."""
    for first in range(0, seen.shape[1], _CACHED_CELLS):
        cells = slice(first, first + _CACHED_CELLS)
        added = untidal[cells]
        for day in range(numbers.size):
            for step in range(edges[day], edges[day + 1]):
                for part in range(4):
                    row, mean = work[part], means[part, cells]
                    for cell in range(mean.size):
                        row[cell] = mean[cell]
                    for column in range(columns.shape[1]):
                        wave, own = columns[step, column], coefficients[part, column, cells]
                        for cell in range(own.size):
                            row[cell] += wave * own[cell]
                _evaluate(work[0, : added.size], work[1], work[2], work[3], added, work[4:])
                for at in range(FUNCTIONS):
                    row, mask, sampled = work[4 + at], seen[step, cells], sums[0, numbers[day], at, cells]
                    total, squares = sums[1, numbers[day], at, cells], sums[2, numbers[day], at, cells]
                    for cell in range(mask.size):
                        value = row[cell]
                        sampled[cell] += value if mask[cell] != 0 else np.float32(0)
                        total[cell] += value
                        squares[cell] += value * value
