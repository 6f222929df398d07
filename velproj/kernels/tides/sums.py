"""The additive sums of a harmonic analysis.

Each cell is fitted by y(t) = mean + sum of [X Re E(t) + Y Im E(t)] over its own samples, where E is a
constituent's phasor. The normal equations and the spectrum of the noise are sums over time, so the sums of
two stretches of record add up to those of both.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from velproj.kernels.tides import astronomy, normal_equations

SEGMENT = 30 * astronomy.DAY
_PRODUCTS_AT_ONCE = 300_000
_DOUBLE_PRECISION_COLUMNS = 48


class Sums(NamedTuple):
    """Views of the parts of an array of sums. Each has the cell as its first axis."""

    gram: np.ndarray  # packed lower triangle of sum(b b'), for the basis b
    moments: np.ndarray  # sum(y b): component, column
    squares: np.ndarray  # sum(y y'): component, component
    band_power: np.ndarray  # periodogram of the residual: band, component, component
    band_weight: np.ndarray  # what that would be for white noise of unit variance: band
    band_freedom: np.ndarray  # its degrees of freedom: band


@dataclass(frozen=True)
class HarmonicModel:
    """What is fitted. `names` are in order of priority; `trend` is its (origin, unit of time) in seconds."""

    names: tuple[str, ...]
    components: int
    trend: tuple[float, float] | None = None
    nodal: bool = True

    @property
    def leading(self) -> int:
        """The number of columns before the first constituent's."""
        return 2 if self.trend else 1

    @cached_property
    def species(self) -> np.ndarray:
        """Each constituent's whole number of cycles a day."""
        return np.round(astronomy.frequencies(self.names) * astronomy.DAY / (2 * np.pi)).astype(int)

    @cached_property
    def bands(self) -> np.ndarray:
        """The species for which the noise is measured."""
        return np.unique(self.species)

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        columns, bands, square = self.leading + 2 * len(self.names), len(self.bands), (self.components,) * 2
        triangle = columns * (columns + 1) // 2
        return [(triangle,), (self.components, columns), square, (bands, *square), (bands,), (bands,)]

    @property
    def length(self) -> int:
        """The number of sums in a cell."""
        return sum(int(np.prod(shape)) for shape in self._shapes)

    def split(self, sums: np.ndarray) -> Sums:
        """The parts of sums that have the shape (cell, length)."""
        edges = np.cumsum([np.prod(shape) for shape in self._shapes])[:-1]
        parts = zip(np.split(sums, edges, axis=1), self._shapes, strict=True)
        return Sums(*(part.reshape(len(sums), *shape) for part, shape in parts))

    def basis(self, seconds: np.ndarray, lat: float) -> np.ndarray:
        """The columns of the fit, with the shape (column, time)."""
        leading = [np.ones(len(seconds))]
        if self.trend:
            leading.append((seconds - self.trend[0]) / self.trend[1])
        phasors = astronomy.phasors(self.names, seconds, lat, nodal=self.nodal)
        return np.vstack([*leading, phasors.view(float).T])


def segments(seconds: np.ndarray) -> list[slice]:
    """Rising times cut into stretches of 30 days, counted from the first."""
    edges = [0, *(np.flatnonzero(np.diff((seconds - seconds[0]) // SEGMENT)) + 1), len(seconds)]
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]


def segment_sums(
    model: HarmonicModel, seconds: np.ndarray, values: np.ndarray, lat: np.ndarray
) -> np.ndarray:
    """The sums of one segment, with the shape (cell, model.length).

    `values` is (cell, component, time). A sample counts where all its components are finite.
    """
    present = np.isfinite(values).all(axis=1)
    sums = np.zeros((len(values), model.length))
    for band, cells in astronomy.latitude_bands(np.where(present.any(axis=1), lat, np.nan)):
        basis, mask = model.basis(seconds, band), present[cells]
        data = np.where(mask[:, None], values[cells], 0).astype(float, copy=False)
        in_a_row = cells[-1] - cells[0] + 1 == len(cells)
        own = sums[cells[0] : cells[-1] + 1] if in_a_row else np.zeros((len(cells), model.length))
        parts = model.split(own)
        _add_gram(basis, mask, parts.gram)
        parts.moments[:] = _times(data, basis.T)
        parts.squares[:] = np.einsum("cat,cbt->cab", data, data)
        _add_noise(model, seconds, basis, data, mask, own)
        if not in_a_row:
            sums[cells] = own
    return sums


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """stack @ matrix as one product, where NumPy would loop over the stack."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])


def _packed_gram(basis: np.ndarray) -> np.ndarray:
    return (basis @ basis.T)[np.tril_indices(len(basis))]


def _add_gram(basis: np.ndarray, mask: np.ndarray, gram: np.ndarray) -> None:
    """The normal matrices of all cells are one product: (cell, time) masks by (time, pair of columns)."""
    complete, is_whole = _packed_gram(basis), mask.all(axis=1)
    gram[is_whole] = complete
    gappy = np.flatnonzero(~is_whole)
    if not gappy.size:
        return
    # With many constituents this product is most of the work. Single precision halves it, and is good to
    # about one part in ten million. Counts stay exact.
    dtype = np.float32 if len(basis) > _DOUBLE_PRECISION_COLUMNS else np.float64
    missing, basis = (~mask[gappy]).astype(dtype), basis.astype(dtype)
    cells = gappy if len(gappy) < len(mask) else slice(None)
    rows, columns = np.tril_indices(len(basis))
    pairs_at_once = max(1, _PRODUCTS_AT_ONCE // max(missing.shape))
    for start in range(0, len(rows), pairs_at_once):
        pairs = slice(start, start + pairs_at_once)
        products = basis[rows[pairs]]
        products *= basis[columns[pairs]]
        gram[cells, pairs] = complete[pairs] - missing @ products.T


def _add_noise(
    model: HarmonicModel,
    seconds: np.ndarray,
    basis: np.ndarray,
    data: np.ndarray,
    mask: np.ndarray,
    own: np.ndarray,
) -> None:
    """The periodogram, around each species, of what a fit to this segment alone leaves.

    The residual of the whole record's fit is not known until the end, and would take a second reading.
    """
    if len(seconds) < 8 or seconds[-1] == seconds[0]:
        return
    sums = model.split(own)
    everything = np.ones(len(model.names), dtype=bool)
    complete, _ = normal_equations.solve(
        _packed_gram(basis)[None], np.zeros((1, 1, len(basis))), everything, 0.3
    )
    resolved = np.isfinite(complete[0, 0])
    coefficients, _ = normal_equations.solve(own, sums.moments, resolved[model.leading :: 2], 0.05)
    fitted = np.isfinite(coefficients[:, 0]).sum(axis=1)
    # Single precision is ample for a confidence limit.
    fit = _times(np.nan_to_num(coefficients[..., resolved]).astype("f4"), basis[resolved].astype("f4"))
    residual = np.subtract(data, fit, dtype="f4")
    residual *= mask[:, None]

    count = mask.sum(axis=1)
    coverage, usable = count / len(seconds), count >= 2 * fitted
    days = (seconds - seconds[0]) / astronomy.DAY
    span = days[-1] * len(days) / (len(days) - 1)
    half_width = np.clip(4 / span, 0.25, 0.5)  # cycles a day: wider where a short record has few frequencies
    offsets = np.arange(-int(half_width * span), int(half_width * span) + 1) / span
    orthonormal = np.linalg.qr(basis[resolved].T)[0]
    for index, species in enumerate(model.bands):
        # 0.966 cycles a day is the lunar day, about which each species clusters.
        probes = 0.966 * species + offsets if species else offsets[offsets > 0][:4]
        angle = 2 * np.pi * np.outer(days, probes)
        waves = np.hstack([np.cos(angle), np.sin(angle)])
        # The fit has taken the noise at its own frequencies with it.
        left = len(probes) - np.sum((orthonormal.T @ waves) ** 2) / len(days)
        transform = _times(residual, waves.astype("f4")).astype(float)
        sums.band_power[:, index] = np.einsum("c,cap,cbp->cab", usable, transform, transform)
        sums.band_weight[:, index] = usable * left * (count - (1 - coverage) * fitted)
        sums.band_freedom[:, index] = usable * 2 * left * coverage
