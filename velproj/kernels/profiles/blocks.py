"""Symmetric block-tridiagonal systems, definite or not, in time that grows linearly with their length.

`diagonal[j]` couples block j with itself and `coupling[j]` couples it with block j + 1; both are (n, 6, 6).
Blocks are eliminated from the last to the first, with pivoting inside each block only.
"""

import numpy as np

from velproj.kernels.profiles.compiled import inlined, internal

SIZE = 6  # a constant, so that the compiler unrolls the loops over a block


@inlined
def invert(matrix: np.ndarray, size: int, pivots: np.ndarray) -> None:
    """Invert a small square matrix in place, by Gauss-Jordan elimination. `pivots` is integer work space."""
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


@internal
def factorise(diagonal: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Overwrite each diagonal block with its inverse Schur complement; return coupling times inverse."""
    count = diagonal.shape[0]
    carried = np.zeros((count, SIZE, SIZE))
    pivots = np.empty(SIZE, np.int64)
    for block in range(count - 1, -1, -1):
        for row in range(SIZE if block < count - 1 else 0):
            for inner in range(SIZE):
                factor = coupling[block, row, inner]
                if factor != 0:
                    for index in range(SIZE):
                        carried[block, row, index] += factor * diagonal[block + 1, inner, index]
        for row in range(SIZE):
            for inner in range(SIZE):
                factor = coupling[block, row, inner]
                if factor != 0:
                    for index in range(SIZE):
                        diagonal[block, row, index] -= factor * carried[block, index, inner]
        invert(diagonal[block], SIZE, pivots)
    return carried


@internal
def solve(inverses: np.ndarray, carried: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution (n, 6) of the factorised system. The right-hand side (n, 6) is overwritten."""
    count = right.shape[0]
    for block in range(count - 2, -1, -1):
        for row in range(SIZE):
            total = 0.0
            for index in range(SIZE):
                total += carried[block, row, index] * right[block + 1, index]
            right[block, row] -= total
    solution = np.empty((count, SIZE))
    for block in range(count):
        for row in range(SIZE):
            total = 0.0
            for index in range(SIZE):
                total += inverses[block, row, index] * right[block, index]
                if block:
                    total -= carried[block - 1, index, row] * solution[block - 1, index]
            solution[block, row] = total
    return solution


@internal
def inverse_diagonal(inverses: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The diagonal blocks (n, 6, 6) of the inverse of the factorised system."""
    count = inverses.shape[0]
    result = inverses.copy()
    for block in range(1, count):
        for row in range(SIZE):
            for inner in range(SIZE):
                half = 0.0
                for index in range(SIZE):
                    half += carried[block - 1, index, row] * result[block - 1, index, inner]
                for index in range(SIZE):
                    result[block, row, index] += half * carried[block - 1, inner, index]
    return result
