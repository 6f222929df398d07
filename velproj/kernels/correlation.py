"""The complex correlation of two vector series, from additive sums.

rho = <conj(w1) w2> / sqrt(<|w1|^2> <|w2|^2>), with w = u + iv (Kundu et al. 1981, Eq. 4.5). Its angle is the
mean anticlockwise veering of the second series from the first, weighted by their speeds.
"""

import numpy as np

SUMS = 15


def pair_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sums (..., SUMS) of two series (..., component, time), over the times at which both are whole.

    They are the distinct products of (1, u1, v1, u2, v2).
    """
    terms = np.concatenate([np.ones((*first.shape[:-2], 1, first.shape[-1])), first, second], axis=-2)
    np.copyto(terms, 0, where=~np.isfinite(terms).all(axis=-2, keepdims=True))
    rows, columns = np.triu_indices(5)
    return (terms @ terms.swapaxes(-1, -2))[..., rows, columns]


def covariance(sums: np.ndarray, remove_mean: bool, least_count: float) -> np.ndarray:
    """The second moments of (u1, v1, u2, v2), with the shape (..., 4, 4); NaN with too few samples."""
    rows, columns = np.triu_indices(5)
    moments = np.empty((*sums.shape[:-1], 5, 5))
    count = np.where(sums[..., :1] >= least_count, sums[..., :1], np.nan)
    moments[..., rows, columns] = moments[..., columns, rows] = sums / count
    mean = moments[..., 0, 1:] * remove_mean
    return moments[..., 1:, 1:] - mean[..., :, None] * mean[..., None, :]


def complex_coefficient(moments: np.ndarray) -> np.ndarray:
    """rho, from `covariance`."""
    cross = moments[..., 0, 2] + moments[..., 1, 3] + 1j * (moments[..., 0, 3] - moments[..., 1, 2])
    return _normalised(
        cross, moments[..., 0, 0] + moments[..., 1, 1], moments[..., 2, 2] + moments[..., 3, 3]
    )


def component_coefficient(moments: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The ordinary correlation of the two series' components along a unit vector (east, north)."""
    first, second = slice(0, 2), slice(2, 4)
    blocks = ((first, second), (first, first), (second, second))
    return _normalised(*(axis @ moments[..., rows, columns] @ axis for rows, columns in blocks))


def _normalised(cross: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return cross * np.where((first > 0) & (second > 0), first * second, np.nan) ** -0.5
