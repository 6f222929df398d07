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

from velproj.kernels.compiled import kernel
from velproj.kernels.tides import astronomy, gram, least_squares, normal_equations

SEGMENT = 30 * astronomy.DAY
_STEADY_INTERVALS = 5  # so many equal ones in a row are a cell's own step, and no accident of its gaps
_CELLS_AT_ONCE = 128  # so that the working arrays stay in the cache


class SumParts(NamedTuple):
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

    def split(self, sums: np.ndarray) -> SumParts:
        """The parts of sums that have the shape (cell, length)."""
        edges = np.cumsum([np.prod(shape) for shape in self._shapes])[:-1]
        parts = zip(np.split(sums, edges, axis=1), self._shapes, strict=True)
        return SumParts(*(part.reshape(len(sums), *shape) for part, shape in parts))

    def basis(self, seconds: np.ndarray, lat: float) -> np.ndarray:
        """The columns of the fit, with the shape (column, time)."""
        trend = [(seconds - self.trend[0]) / self.trend[1]] if self.trend else []
        phasors = astronomy.phasors(self.names, seconds, lat, nodal=self.nodal)
        return least_squares.design_matrix(phasors, trend, paired=True).T


def segment_sums(
    model: HarmonicModel,
    seconds: np.ndarray,
    values: np.ndarray,
    lat: np.ndarray,
    total: np.ndarray | None = None,
) -> np.ndarray:
    """The sums of one segment, with the shape (cell, model.length), added in place to `total` if it is given.

    `values` is (cell, component, time). A sample counts where all its components are finite.
    """
    present = np.isfinite(values).all(axis=1)
    total = np.zeros((len(values), model.length)) if total is None else total
    buffer = np.empty((min(len(values), _CELLS_AT_ONCE), model.length))
    for band, members in astronomy.latitude_bands(np.where(present.any(axis=1), lat, np.nan)):
        basis = model.basis(seconds, band)
        fill_gram = gram.builder(model.names, seconds, basis, np.sum(~present[members].all(axis=1)))
        probes = _probes(model, seconds, basis)
        for cells in np.array_split(members, -(-len(members) // _CELLS_AT_ONCE)):
            mask, own = present[cells], buffer[: len(cells)]
            data = values[cells].astype(float, order="C", copy=False)
            _zero_gaps(data, mask)
            parts = model.split(own)
            fill_gram(~mask, parts.gram)
            parts.moments[:] = _times(data, basis.T)
            parts.squares[:] = np.vecdot(data[:, :, None], data[:, None])
            _fill_noise(model, probes, data, mask, own)
            _add_rows(own, cells, total)
    return total


@kernel
def times_covered(seconds: np.ndarray, values: np.ndarray, covered: np.ndarray) -> None:
    """Count the times that each cell's samples stand for. `values` is (cell, component, time).

    A sample stands for its own time, and within a run of equal intervals also for those up to the next. So an
    hourly gauge is complete on an axis of 6 minutes, while scattered gaps count as gaps.
    """
    for cell in range(values.shape[0]):
        last, interval, run, skipped, total = -1, 0.0, 0, 0, 0
        for step in range(values.shape[2]):
            present = True
            for component in range(values.shape[1]):
                present &= np.isfinite(values[cell, component, step])
            if not present:
                continue
            if last >= 0:
                since = seconds[step] - seconds[last]
                if abs(since - interval) > 0.02 * interval:
                    interval, run, skipped = since, 0, 0
                run, skipped = run + 1, skipped + step - last - 1
                if run >= _STEADY_INTERVALS:
                    total, skipped = total + skipped, 0
            last, total = step, total + 1
        covered[cell] += total


@kernel
def _zero_gaps(data: np.ndarray, mask: np.ndarray) -> None:
    for cell in range(data.shape[0]):
        for component in range(data.shape[1]):
            for step in range(data.shape[2]):
                value = data[cell, component, step]
                data[cell, component, step] = value if mask[cell, step] else 0.0


@kernel
def _add_rows(rows: np.ndarray, places: np.ndarray, total: np.ndarray) -> None:
    """total[places] += rows, without NumPy's two copies."""
    for row, place in enumerate(places):
        for column in range(rows.shape[1]):
            total[place, column] += rows[row, column]


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """stack @ matrix as one product, where NumPy would loop over the stack."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])


class _Probes(NamedTuple):
    """What the cells of a segment share in measuring noise. Single precision is ample for that."""

    resolved: np.ndarray  # which columns a complete segment can tell apart
    basis: np.ndarray  # those columns: column, time
    waves: np.ndarray  # a cosine and a sine at each frequency of each band: time, wave
    bands: list[slice]  # each band's waves
    left: np.ndarray  # each band's number of frequencies, less what the fit takes from them


def _probes(model: HarmonicModel, seconds: np.ndarray, basis: np.ndarray) -> _Probes | None:
    if len(seconds) < 8 or seconds[-1] == seconds[0]:
        return None
    everything = np.ones(len(model.names), dtype=bool)
    complete, _ = normal_equations.solve(
        gram.packed(basis)[None], np.zeros((1, 1, len(basis))), everything, 0.3
    )
    resolved = np.isfinite(complete[0, 0])
    days = (seconds - seconds[0]) / astronomy.DAY
    span = days[-1] * len(days) / (len(days) - 1)
    half_width = np.clip(4 / span, 0.25, 0.5)  # cycles a day: wider where a short record has few frequencies
    offsets = np.arange(-int(half_width * span), int(half_width * span) + 1) / span
    about_zero = np.exp(2j * np.pi * np.outer(days, offsets))
    groups = [
        np.exp(2j * np.pi * astronomy.LUNAR_CYCLES_A_DAY * species * days)[:, None] * about_zero
        if species
        else about_zero[:, np.flatnonzero(offsets > 0)[:4]]
        for species in model.bands
    ]
    waves = np.hstack(groups).astype(np.complex64, order="C").view(np.float32)
    bands = [slice(*edges) for edges in pairwise(np.cumsum([0, *(2 * group.shape[1] for group in groups)]))]
    # The fit takes the noise at its own frequencies with it.
    columns = basis[resolved]
    overlap = columns @ waves
    taken = np.sum(overlap * np.linalg.solve(columns @ columns.T, overlap), axis=0) / len(days)
    left = np.array([np.sum(0.5 - taken[band]) for band in bands])
    return _Probes(resolved, columns.astype(np.float32), waves, bands, left)


def _fill_noise(
    model: HarmonicModel, probes: _Probes | None, data: np.ndarray, mask: np.ndarray, own: np.ndarray
) -> None:
    """The periodogram, around each species, of what a fit to this segment alone leaves.

    The residual of the whole record's fit is not known until the end, and would take a second reading.
    """
    sums = model.split(own)
    if probes is None:
        sums.band_power[:] = sums.band_weight[:] = sums.band_freedom[:] = 0
        return
    coefficients, _ = normal_equations.solve(own, sums.moments, probes.resolved[model.leading :: 2], 0.05)
    fitted = np.isfinite(coefficients[:, 0]).sum(axis=1)
    residual = data.astype(np.float32)
    residual -= _times(np.nan_to_num(coefficients[..., probes.resolved].astype(np.float32)), probes.basis)
    residual *= mask[:, None]

    count = np.count_nonzero(mask, axis=1)
    coverage, usable = count / mask.shape[1], count >= 2 * fitted
    transform = _times(residual, probes.waves).astype(float)
    transform[~usable] = 0
    for index, band in enumerate(probes.bands):
        sums.band_power[:, index] = np.vecdot(transform[:, :, None, band], transform[:, None, :, band])
    sums.band_weight[:] = np.outer(usable * (count - (1 - coverage) * fitted), probes.left)
    sums.band_freedom[:] = np.outer(usable * 2 * coverage, probes.left)
