"""Symmetric block-tridiagonal systems, definite or not, in time that grows linearly with their length.

`diagonal[j]` couples block j with itself and `coupling[j]` couples it with block j + 1; both are (n, b, b).
Blocks are eliminated from the last to the first, with pivoting inside each block only.
"""

import numpy as np
from numba import njit


@njit(nogil=True, cache=True, error_model="numpy")
def invert(matrix: np.ndarray, pivots: np.ndarray) -> None:
    """Invert a small square matrix in place, by Gauss-Jordan elimination. `pivots` is integer work space."""
    size = matrix.shape[0]
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        pivots[column] = best
        scale = 1 / matrix[best, column]
        matrix[best, column] = 1.0
        for index in range(size):
            value = matrix[best, index] * scale
            matrix[best, index] = matrix[column, index]
            matrix[column, index] = value
        for row in range(size):
            factor = matrix[row, column]
            if row != column and factor != 0:
                matrix[row, column] = 0.0
                for index in range(size):
                    matrix[row, index] -= factor * matrix[column, index]
    for column in range(size - 1, -1, -1):
        other = pivots[column]
        for row in range(size):
            matrix[row, column], matrix[row, other] = matrix[row, other], matrix[row, column]


@njit(nogil=True, cache=True, error_model="numpy")
def factorise(diagonal: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Overwrite each diagonal block with its inverse Schur complement; return coupling times inverse."""
    count, size, _ = diagonal.shape
    carried = np.zeros(diagonal.shape)
    pivots = np.empty(size, np.int64)
    invert(diagonal[count - 1], pivots)
    for block in range(count - 2, -1, -1):
        for row in range(size):
            for inner in range(size):
                factor = coupling[block, row, inner]
                if factor != 0:
                    for index in range(size):
                        carried[block, row, index] += factor * diagonal[block + 1, inner, index]
        for row in range(size):
            for inner in range(size):
                factor = coupling[block, row, inner]
                if factor != 0:
                    for index in range(size):
                        diagonal[block, row, index] -= factor * carried[block, index, inner]
        invert(diagonal[block], pivots)
    return carried


@njit(nogil=True, cache=True, error_model="numpy")
def solve(inverses: np.ndarray, carried: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution (n, b) of the factorised system. The right-hand side (n, b) is overwritten."""
    count, size = right.shape
    for block in range(count - 2, -1, -1):
        for row in range(size):
            total = 0.0
            for index in range(size):
                total += carried[block, row, index] * right[block + 1, index]
            right[block, row] -= total
    solution = np.empty(right.shape)
    for block in range(count):
        for row in range(size):
            total = 0.0
            for index in range(size):
                total += inverses[block, row, index] * right[block, index]
                if block:
                    total -= carried[block - 1, index, row] * solution[block - 1, index]
            solution[block, row] = total
    return solution


@njit(nogil=True, cache=True, error_model="numpy")
def inverse_diagonal(inverses: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The diagonal blocks (n, b, b) of the inverse of the factorised system."""
    count, size, _ = inverses.shape
    result = inverses.copy()
    for block in range(1, count):
        for row in range(size):
            for inner in range(size):
                half = 0.0
                for index in range(size):
                    half += carried[block - 1, index, row] * result[block - 1, index, inner]
                for index in range(size):
                    result[block, row, index] += half * carried[block - 1, inner, index]
    return result
