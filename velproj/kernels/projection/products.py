"""Matrix products whose rows come out the same to the last bit, whatever the other rows and the threads.

BLAS does not promise that.
"""

import numpy as np

from velproj.kernels.compiled import kernel

_CACHED_ROWS = 4


def along_rows(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix.T"""
    result = np.empty((len(rows), len(matrix)), rows.dtype)
    _along_rows(rows, matrix, result)
    return result


def mixed_rows(weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """weights @ matrix"""
    result = np.zeros((len(weights), matrix.shape[1]), weights.dtype)
    _mixed_rows(weights, matrix, result)
    return result


@kernel(fastmath={"reassoc", "contract"})
def _along_rows(rows: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    for first in range(0, len(rows), _CACHED_ROWS):
        for other in range(len(matrix)):
            weights = matrix[other]
            for row in range(first, min(first + _CACHED_ROWS, len(rows))):
                values, total = rows[row], rows.dtype.type(0)
                for at in range(len(values)):
                    total += values[at] * weights[at]
                result[row, other] = total


@kernel
def _mixed_rows(weights: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    for row in range(len(weights)):
        for other in range(len(matrix)):
            weight = weights[row, other]
            for at in range(matrix.shape[1]):
                result[row, at] += weight * matrix[other, at]
