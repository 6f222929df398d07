"""Least squares for many cells from their normal equations, leaving out what a cell cannot resolve."""

import numpy as np

from velproj.kernels.compiled import internal, kernel

_REORDER = {"reassoc", "contract"}  # so that sums are vectorised


@internal(fastmath=_REORDER)
def _forward(
    factor: np.ndarray, size: int, one: np.ndarray, other: np.ndarray, first: int | np.integer
) -> None:
    """Solve L x = b in place for two vectors b that are zero before `first`.

    Two rows of two vectors at a time give the processor four independent sums to work on.
    """
    odd = (size - first) % 2
    if odd:
        one[first] /= factor[first, first]
        other[first] /= factor[first, first]
    for row in range(first + odd, size, 2):
        one_upper = one_lower = other_upper = other_lower = 0.0
        for column in range(np.uint64(first), np.uint64(row)):  # unsigned, so that the loop is vectorised
            upper, lower = factor[row, column], factor[row + 1, column]
            one_upper += upper * one[column]
            one_lower += lower * one[column]
            other_upper += upper * other[column]
            other_lower += lower * other[column]
        upper, between, lower = 1 / factor[row, row], factor[row + 1, row], 1 / factor[row + 1, row + 1]
        one[row], other[row] = (one[row] - one_upper) * upper, (other[row] - other_upper) * upper
        one[row + 1] = (one[row + 1] - one_lower - between * one[row]) * lower
        other[row + 1] = (other[row + 1] - other_lower - between * other[row]) * lower


@internal(fastmath=_REORDER)
def _dot(one: np.ndarray, other: np.ndarray, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += one[index] * other[index]
    return total


@internal(fastmath=_REORDER)
def _factorise(
    gram: np.ndarray, leading: int, active: np.ndarray, least: float, factor: np.ndarray, kept: np.ndarray
) -> int:
    """Cholesky's factor, grown a constituent at a time. Returns how many columns `kept` lists."""
    count, start = gram[0], np.int64(0)
    factor[0, 0], kept[0], size = np.sqrt(count), 0, 1
    if leading == 2:
        pivot = gram[2] - gram[1] ** 2 / count
        if pivot > 1e-10 * count:
            factor[1, 0], factor[1, 1], kept[1], size = gram[1] / factor[0, 0], np.sqrt(pivot), 1, 2
    for constituent in range(len(active)):
        if not active[constituent]:
            continue
        column = leading + 2 * constituent
        cosine_row, sine_row = column * (column + 1) // 2, (column + 1) * (column + 2) // 2
        cosine, sine = factor[size], factor[size + 1]
        for index in range(size):
            cosine[index], sine[index] = gram[cosine_row + kept[index]], gram[sine_row + kept[index]]
        _forward(factor, size, cosine, sine, start)
        # What the earlier columns leave of this pair. Unconfused, its eigenvalues are both count / 2.
        cosines = gram[cosine_row + column] - _dot(cosine, cosine, size)
        mixed = gram[sine_row + column] - _dot(cosine, sine, size)
        sines = gram[sine_row + column + 1] - _dot(sine, sine, size)
        if cosines + sines - np.sqrt((cosines - sines) ** 2 + 4 * mixed**2) <= least * count:
            continue
        cosine[size] = np.sqrt(cosines)
        sine[size] = mixed / cosine[size]
        sine[size + 1] = np.sqrt(sines - sine[size] ** 2)
        kept[size], kept[size + 1] = column, column + 1
        size += 2
    return size


@kernel(fastmath=_REORDER)
def _solve_cells(
    gram: np.ndarray,
    moments: np.ndarray,
    leading: int,
    active: np.ndarray,
    least: float,
    coefficients: np.ndarray,
    inverse: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    factor, kept, one, other = work
    start = np.int64(0)
    for cell in range(len(gram)):
        if gram[cell, 0] == 0:
            continue
        size = _factorise(gram[cell], leading, active, least, factor, kept)
        for component in range(moments.shape[1]):
            for row in range(size):
                one[row], other[row] = moments[cell, component, kept[row]], 0
            _forward(factor, size, one, other, start)
            for row in range(size - 1, -1, -1):
                value = one[row] / factor[row, row]
                coefficients[cell, component, kept[row]] = value
                for column in range(row):
                    one[column] -= value * factor[row, column]
        for row in range(size if len(inverse) else 0):
            if kept[row] < leading or (kept[row] - leading) % 2:
                continue
            for column in range(size):
                one[column], other[column] = column == row, column == row + 1
            _forward(factor, size, one, other, row)
            block = inverse[cell, (kept[row] - leading) // 2]
            block[0, 0], block[1, 1] = _dot(one, one, size), _dot(other, other, size)
            block[0, 1] = block[1, 0] = _dot(one, other, size)


def solve(
    gram: np.ndarray, moments: np.ndarray, active: np.ndarray, least: float, *, with_inverse: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Solve G c = b in every cell.

    The columns are the mean, perhaps a trend, and then a cosine and a sine for each constituent. Each row of
    `gram` begins with a cell's packed lower triangle of G; `moments` is b, (cell, component, column).
    Of the `active` constituents, one is left out of a cell where less than the fraction `least` of its
    variance is independent of the columns before it: the Rayleigh criterion, for any pattern of gaps.

    Returns c, like `moments`, and each constituent's block of the inverse of G, (cell, constituent, 2, 2),
    which is empty unless asked for. Both are NaN for what is left out.
    """
    coefficients = np.full(moments.shape, np.nan)
    inverse = np.full((len(gram) if with_inverse else 0, len(active), 2, 2), np.nan)
    leading = moments.shape[2] - 2 * len(active)
    gram, moments = np.require(gram, float, ["C", "W"]), np.require(moments, float, ["C", "W"])
    if len(gram):  # a call with no cells only asks for shapes, and need not wait for the compiler
        columns = moments.shape[2]
        work = np.empty((columns, columns)), np.empty(columns, np.int64), np.zeros(columns), np.zeros(columns)
        _solve_cells(
            gram, moments, leading, np.array(active, dtype=bool), float(least), coefficients, inverse, work
        )
    return coefficients, inverse
