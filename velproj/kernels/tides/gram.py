"""The normal matrices of many cells that share a basis, each with its own gaps.

A cell's matrix is that of the complete record, less the products of columns summed over its missing times.
A basis is (column, time): the mean, perhaps a trend, and then Re E and Im E of each constituent's phasor.
Matrices are packed lower triangles.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from velproj.kernels.compiled import kernel
from velproj.kernels.tides import astronomy

_PRODUCTS_AT_ONCE = 300_000
# Outside these limits the tables of the quadrature cost more time, or memory, than they are worth.
_LEAST_COLUMNS, _LEAST_CELLS, _LEAST_TIMES, _MOST_TIMES = 49, 32, 96, 10_000
_NODAL_WIDTH = 0.005  # cycles a day by which nodal corrections widen a line
_TOLERANCE = 1e-8


class _Terms(NamedTuple):
    """The products E1 E2 and E1 conj(E2), sorted into bands of frequency, and how they make the matrix."""

    factors: np.ndarray  # 2, term: indices into the phasors followed by their conjugates
    bands: tuple[slice, ...]
    centres: tuple[float, ...]  # cycles a day
    half_width: float
    sources: np.ndarray  # entry, 2: indices into the terms' interleaved real and imaginary parts
    weights: np.ndarray  # entry, 2


def packed(basis: np.ndarray) -> np.ndarray:
    """The matrix of a cell with no gaps."""
    return (basis @ basis.T)[np.tril_indices(len(basis))]


def builder(
    names: tuple[str, ...], seconds: np.ndarray, basis: np.ndarray, cells: int
) -> Callable[[np.ndarray, np.ndarray], None]:
    """A function(missing, gram) that fills `gram` (cell, entry) for the mask `missing` (cell, time).

    `cells` is how many gappy cells it will serve in all, which decides the quicker method.
    """
    if len(basis) < _LEAST_COLUMNS or cells < _LEAST_CELLS or not _LEAST_TIMES <= len(seconds) <= _MOST_TIMES:
        return partial(_directly, basis, packed(basis))
    leading = len(basis) - 2 * len(names)
    terms = _terms(names, leading)
    days = (seconds - seconds[0]) / astronomy.DAY
    nodes, projector = _quadrature(days.tobytes(), terms.centres, terms.half_width)
    at_nodes = basis[:, nodes].T
    phasors = np.hstack([at_nodes[:, :leading], at_nodes[:, leading::2] + 1j * at_nodes[:, leading + 1 :: 2]])
    phasors = np.hstack([phasors, phasors.conj()])
    table = (phasors[:, terms.factors[0]] * phasors[:, terms.factors[1]]).astype(np.complex64, order="C")
    return partial(_by_quadrature, terms, projector, table, packed(basis))


def _directly(basis: np.ndarray, complete: np.ndarray, missing: np.ndarray, gram: np.ndarray) -> None:
    """One product for all cells: (cell, time) masks by (time, pair of columns)."""
    if not missing.any():
        gram[:] = complete
        return
    weights = missing.astype(float)
    rows, columns = np.tril_indices(len(basis))
    pairs_at_once = max(1, _PRODUCTS_AT_ONCE // max(missing.shape))
    for start in range(0, len(rows), pairs_at_once):
        pairs = slice(start, start + pairs_at_once)
        products = basis[rows[pairs]]
        products *= basis[columns[pairs]]
        gram[:, pairs] = complete[pairs] - weights @ products.T


def _by_quadrature(
    terms: _Terms,
    projector: np.ndarray,
    table: np.ndarray,
    complete: np.ndarray,
    missing: np.ndarray,
    gram: np.ndarray,
) -> None:
    """The same in a quarter of the operations, and in single precision: good to a part in a million.

    Products of phasors cluster about whole numbers of cycles a lunar day. Within such a band, a month of
    any product follows from its values at some 30 nodes, so its sum over gaps is a weighted sum of those.
    """
    weights = (missing.astype(np.float32) @ projector).view(np.complex64)
    weights = weights.reshape(len(missing), len(terms.bands), len(table))
    sums = np.empty((len(missing), table.shape[1]), np.complex64)
    for index, band in enumerate(terms.bands):
        np.matmul(weights[:, index], table[:, band], out=sums[:, band])
    _assemble(complete, sums.view(np.float32), terms.sources, terms.weights, gram)
    gram[:, 0] = missing.shape[1] - np.count_nonzero(missing, axis=1)  # counts must be exact


@kernel
def _assemble(
    complete: np.ndarray, sums: np.ndarray, sources: np.ndarray, weights: np.ndarray, gram: np.ndarray
) -> None:
    for cell in range(len(sums)):
        for entry in range(len(complete)):
            first, second = sums[cell, sources[entry, 0]], sums[cell, sources[entry, 1]]
            gram[cell, entry] = complete[entry] - (weights[entry, 0] * first + weights[entry, 1] * second)


@lru_cache(maxsize=4)
def _terms(names: tuple[str, ...], leading: int) -> _Terms:
    """Each column is Re(a E) with a = 1 or -i, and Re(x) Re(y) = [Re(x y) + Re(x conj(y))] / 2."""
    cycles = np.append(np.zeros(leading), astronomy.frequencies(names) * astronomy.DAY / (2 * np.pi))
    count = len(cycles)
    phasor = np.append(np.arange(leading), np.repeat(np.arange(leading, count), 2))
    turn = np.append(np.ones(leading), np.tile([1, -1j], len(names)))
    one, other = np.tril_indices(len(phasor))
    # The faster comes first, so that no difference of frequencies is negative.
    swap = cycles[phasor[one]] < cycles[phasor[other]]
    one, other = np.where(swap, other, one), np.where(swap, one, other)
    code = (2 * count * phasor[one] + phasor[other])[:, None] + [0, count]
    scale = turn[one, None] * np.column_stack([turn[other], turn[other].conj()]) / 2

    codes, term = np.unique(code, return_inverse=True)
    factors = np.array(np.divmod(codes, 2 * count))
    frequency = np.append(cycles, -cycles)[factors].sum(axis=0)
    order = np.argsort(frequency)
    frequency, place = frequency[order], np.argsort(order)[term.reshape(code.shape)]
    starts = np.unique(np.round(frequency / astronomy.LUNAR_CYCLES_A_DAY), return_index=True)[1]
    stops = np.append(starts[1:], len(frequency))
    lowest, highest = frequency[starts], frequency[stops - 1]
    return _Terms(
        factors=factors[:, order],
        bands=tuple(map(slice, starts, stops)),
        centres=tuple((lowest + highest) / 2),
        half_width=float((highest - lowest).max() / 2 + _NODAL_WIDTH),
        sources=(2 * place + (scale.imag != 0)).astype(np.uint32),
        weights=(scale.real - scale.imag).astype(np.float32),
    )


@lru_cache(maxsize=4)
def _quadrature(times: bytes, centres: tuple[float, ...], half_width: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the nodes, and the matrix that turns a mask into each band's complex weights at them.

    `times` holds days from the first, so that all the segments of a regular record share one result.
    """
    days = np.frombuffer(times)
    lines = int(4 * half_width * days[-1]) + 16
    offsets = half_width * np.cos(np.linspace(0, np.pi / 2, lines))
    angle = 2 * np.pi * np.outer(days - days[-1] / 2, offsets)
    vectors, values, _ = np.linalg.svd(np.hstack([np.cos(angle), np.sin(angle)]), full_matrices=False)
    slow = vectors[:, values > _TOLERANCE * values[0]]  # spans all that varies no faster than half_width
    nodes = scipy.linalg.qr(slow.T, mode="r", pivoting=True)[1][: slow.shape[1]]
    interpolation = slow @ np.linalg.inv(slow[nodes])
    projector = np.empty((len(days), len(centres), len(nodes)), np.complex64)
    for index, centre in enumerate(centres):
        carrier = np.exp(2j * np.pi * centre * days)
        projector[:, index] = carrier[:, None] * interpolation * carrier[nodes].conj()
    return nodes, projector.reshape(len(days), -1).view(np.float32)
