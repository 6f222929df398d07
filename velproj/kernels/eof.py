"""Complex EOFs of a record with gaps that is read a block of time at a time.

The modes are the eigenvectors of the Hermitian covariance of w = u + iv (Kundu et al. 1981, section 3):
w(t, x) = mean(x) + sum of amplitude(t) pattern(x). The covariance is never formed. Each pass over the record
multiplies it into a few more vectors than there are modes (subspace iteration), with the gaps filled by what
the modes of the pass before expect there, and the variance that those values lack put back (the EM steps of
probabilistic PCA). Memory is cells times modes.

Blocks of u and v have the shape (time, cell). A pass adds up the named sums of all the blocks.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from velproj.core.flags import EofStatus
from velproj.core.reduction import Sums

_VALUES_A_BLOCK = 1_000_000
_SPARE_VECTORS = 10
_FILLING_MODES = 10
_FEW_CELLS, _FEW_CELLS_MODES = 200, 20
_LEAST_MAP_COVERAGE = 0.1


@dataclass(frozen=True)
class Modes:
    """The decomposition after some passes. `mean` and `vectors` cover only the cells in `kept`."""

    wanted: int
    count: np.ndarray  # samples in every cell
    kept: np.ndarray
    mean: np.ndarray
    vectors: np.ndarray  # cell, vector; orthonormal
    variances: np.ndarray
    residuals: np.ndarray  # |C q - variance q| / variance, for the vectors of the pass before
    persistence: np.ndarray  # modulus of each amplitude's correlation from one step to the next
    seen: np.ndarray  # the share of each variance that the samples show, and the gaps do not hide
    total: float = 0.0
    steps: int = 0
    settled: bool = False


def block_length(cells: int) -> int:
    """The number of times in a block. It depends on nothing else, so results do not depend on chunks."""
    return max(48, _VALUES_A_BLOCK // max(cells, 1))


def survey(u: np.ndarray, v: np.ndarray) -> Sums:
    """Each cell's count and sum, and the number of times that have any data."""
    present = np.isfinite(u) & np.isfinite(v)
    east, north = (np.sum(part, axis=0, where=present, dtype=float) for part in (u, v))
    return {"count": present.sum(axis=0), "total": east + 1j * north, "steps": present.any(axis=1).sum()}


def begin(surveyed: Sums, wanted: int, min_coverage: float) -> Modes:
    """Choose the cells, and start from seeded random vectors."""
    count, total, steps = surveyed["count"], surveyed["total"], surveyed["steps"]
    kept = np.flatnonzero(count >= max(2, min_coverage * steps))
    width = min(max(wanted, _FILLING_MODES) + max(wanted // 2, _SPARE_VECTORS), len(kept))
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(len(kept), 2 * width)).view(complex))[0]
    zeros = np.zeros(width)
    return Modes(
        wanted,
        count,
        kept,
        total[kept] / count[kept],
        vectors,
        zeros,
        zeros,
        zeros,
        zeros + 1,
        settled=not width,
    )


def nothing(cells: int, wanted: int) -> Modes:
    """The modes of a record with no data, whose results have the shapes of any other's."""
    return begin(survey(np.zeros((0, cells)), np.zeros((0, cells))), wanted, 0)


class _Filled(NamedTuple):
    """A block with its gaps filled by what is expected there, and the variance that those values lack."""

    used: np.ndarray  # the times with enough of a map
    anomaly: np.ndarray  # time, cell
    samples: np.ndarray  # each cell's number
    misfit: np.ndarray | float = 0.0  # each cell's sum of squares about the expected field
    doubt: Sums = {}  # noqa: RUF012


def _filled(modes: Modes, u: np.ndarray, v: np.ndarray) -> _Filled:
    if len(modes.kept) < u.shape[1]:
        u, v = u.take(modes.kept, axis=1), v.take(modes.kept, axis=1)  # unlike indexing, keeps C order
    anomaly = np.empty(u.shape, np.result_type(u, v, np.complex64))
    anomaly.real, anomaly.imag = u, v
    anomaly -= modes.mean.astype(anomaly.dtype)
    present = np.isfinite(u) & np.isfinite(v)
    if present.all() and (modes.count[modes.kept] == modes.steps).all():
        return _Filled(np.ones(len(u), dtype=bool), anomaly, np.full(u.shape[1], len(u)))
    used = present.sum(axis=1) >= max(1, _LEAST_MAP_COVERAGE * u.shape[1])
    if not used.all():
        anomaly, present = anomaly[used], present[used]
    gaps = np.flatnonzero(~present)
    anomaly.put(gaps, 0)
    expected, doubt = _expected(modes, anomaly, present)
    anomaly.put(gaps, expected.take(gaps))
    misfit = np.subtract(anomaly, expected, out=expected).view(anomaly.real.dtype)
    squares = np.einsum("tc,tc->c", misfit, misfit).astype(float)
    return _Filled(used, anomaly, present.sum(axis=0), squares[::2] + squares[1::2], doubt)


def _rank(modes: Modes) -> int:
    """How many modes fill the gaps. Few cells take all that the record can bear, since each mode matters."""
    cells = len(modes.kept)
    most = min(cells - 1, _FEW_CELLS_MODES, modes.steps // 10) if cells <= _FEW_CELLS else 0
    return min(
        max(modes.wanted, min(_FILLING_MODES, min(cells, modes.steps) // 4), most), len(modes.variances)
    )


def _expected(modes: Modes, anomaly: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, Sums]:
    """The field that the leading modes expect, given the cells that are present at each time.

    The sums are of its own variance: `unseen` in the gaps, on those modes; `unseen_total` in the gaps, in
    all; and `overfit` at the samples.
    """
    cells, rank = len(modes.kept), _rank(modes)
    if not modes.variances[0] > 0:
        return np.zeros_like(anomaly), {}
    unexplained = (modes.total - modes.variances[:rank].sum()) / max(cells - rank, 1)
    noise = max(unexplained, 1e-6 * modes.variances[0])
    signal = np.maximum(modes.variances[:rank] - noise, 1e-6 * noise)
    vectors = modes.vectors[:, :rank].astype(anomaly.dtype)
    weights = present.astype(anomaly.real.dtype)
    overlap = np.empty((len(anomaly), rank, rank), complex)
    pairs = np.transpose(np.tril_indices(rank))
    for rows, columns in (part.T for part in np.array_split(pairs, -(-len(pairs) // 256))):
        products = np.ascontiguousarray(vectors[:, rows].conj() * vectors[:, columns])
        shared = (weights @ products.view(weights.dtype)).view(anomaly.dtype)
        overlap[:, rows, columns], overlap[:, columns, rows] = shared, shared.conj()
    inverse = np.linalg.inv(overlap + np.diag(noise / signal))  # times noise, the amplitudes' covariance
    amplitudes = (inverse @ (anomaly @ vectors.conj())[..., None])[..., 0]
    missing = np.eye(rank) - overlap
    in_gaps = noise * (missing @ inverse)
    unseen, unseen_total = (in_gaps @ missing).sum(axis=0), np.einsum("tii->", in_gaps).real
    overfit = noise * np.einsum("tii->", inverse).real - unseen_total
    doubt = {"unseen": unseen, "unseen_total": np.array(unseen_total), "overfit": np.array(overfit)}
    return amplitudes.astype(anomaly.dtype) @ vectors.T, doubt


def sweep(modes: Modes, u: np.ndarray, v: np.ndarray) -> Sums:
    """One block's share of a pass."""
    if modes.settled:
        return {}
    used, anomaly, count, misfit, doubt = _filled(modes, u, v)
    rank = _rank(modes)
    scores = anomaly @ modes.vectors.conj().astype(anomaly.dtype)
    follows = np.flatnonzero(np.diff(np.flatnonzero(used)) == 1)
    parts = anomaly.view(anomaly.real.dtype)
    return {
        "product": (scores.conj().T @ anomaly).T.astype(complex),
        "drift": (np.ones(len(anomaly), anomaly.dtype) @ anomaly).astype(complex),
        "squares": np.einsum("tc,tc->t", parts, parts).sum(dtype=float),
        "steps": np.array(len(anomaly)),
        "count": count,
        "misfit": np.asarray(misfit),
        "unseen": doubt.get("unseen", np.zeros((rank, rank), complex)),
        "unseen_total": doubt.get("unseen_total", np.array(0.0)),
        "overfit": doubt.get("overfit", np.array(0.0)),
        "lagged": (scores[follows].conj().T @ scores[follows + 1]).astype(complex),
        "pairs": np.array(len(follows)),
    }


def advance(modes: Modes, swept: Sums) -> Modes:
    """The better modes that a whole pass gives."""
    if modes.settled:
        return modes
    steps, count = int(swept["steps"]), swept["count"]
    if steps < 2:
        return replace(modes, settled=True)
    drift = swept["drift"] / steps  # filling the gaps moves the mean
    product = (swept["product"] - steps * np.outer(drift, drift.conj() @ modes.vectors)) / (steps - 1)
    # Filled values carry no noise, so each gap gets as much as the cell's samples have, and their own doubt.
    misfit = swept["misfit"] * (1 + swept["overfit"] / max(np.sum(swept["misfit"]), 1e-300))
    noise, rank = misfit * (steps - count) / np.maximum(count, 1), len(swept["unseen"])
    hidden = noise[:, None] * modes.vectors
    hidden[:, :rank] += modes.vectors[:, :rank] @ swept["unseen"]
    product += hidden / (steps - 1)
    unseen = noise.sum() + swept["unseen_total"]
    total = (swept["squares"] - steps * np.vdot(drift, drift).real + unseen) / (steps - 1)

    # The Nystrom approximation C = Y (Q* Y)^-1 Y*, with Y = C Q, gains half a pass on Rayleigh-Ritz.
    values, rotation = np.linalg.eigh(modes.vectors.conj().T @ product)
    scale = np.where(values > 1e-12 * values[-1], np.maximum(values, 1e-300) ** -0.5, 0)
    vectors, roots, _ = np.linalg.svd(product @ (rotation * scale), full_matrices=False)
    variances = roots**2
    floor = np.maximum(variances, 1e-300)

    error = np.linalg.norm(product - modes.vectors * modes.variances, axis=0)
    tolerance = np.maximum(1e-4 * variances, 1e-6 * variances[0])
    change = modes.vectors.conj().T @ vectors
    lag = np.abs(np.einsum("ik,ij,jk->k", change, swept["lagged"], change.conj())) / max(
        int(swept["pairs"]), 1
    )
    unseen_part = np.einsum("ik,ij,jk->k", change.conj(), modes.vectors.conj().T @ hidden, change).real
    seen = np.clip(1 - unseen_part / (steps - 1) / floor, 0.01, 1)
    return replace(
        modes,
        seen=seen,
        mean=modes.mean + drift,
        vectors=vectors,
        variances=variances,
        residuals=np.minimum(error, floor) / floor,
        persistence=np.minimum(lag / seen, floor) / floor,
        total=float(total),
        steps=steps,
        settled=bool(np.all((error <= tolerance)[: modes.wanted])),
    )


def _patterns(modes: Modes) -> np.ndarray:
    """The modes that exist, each turned so that its longest vector points east."""
    found = min(modes.wanted, modes.steps - 1, len(modes.kept)) if modes.total > 0 else 0
    vectors = modes.vectors[:, :found]
    if not found:
        return vectors
    length = np.abs(vectors)
    longest = np.argmax(length >= (1 - 1e-5) * length.max(axis=0), axis=0)  # rounding must not break a tie
    return vectors * np.exp(-1j * np.angle(vectors[longest, np.arange(found)]))


def results(modes: Modes) -> dict[str, np.ndarray]:
    """Everything but the amplitudes, on all cells and all wanted modes; NaN where there is none."""
    vectors = _patterns(modes)
    found = vectors.shape[1]
    pattern = np.full((modes.wanted, len(modes.count)), complex(np.nan, np.nan))
    pattern[:found, modes.kept] = vectors.T
    mean = np.full(len(modes.count), complex(np.nan, np.nan))
    mean[modes.kept] = modes.mean
    variance, residual, persistence, seen = (
        np.append(values[:found], np.full(modes.wanted - found, np.nan))
        for values in (modes.variances, modes.residuals, modes.persistence, modes.seen)
    )
    # North's rule of thumb, with the independent samples of a first-order autoregressive series.
    independent = np.maximum(modes.steps * (1 - persistence**2) / (1 + persistence**2), 2)
    error = variance * np.sqrt(2 / independent) / seen
    total = modes.total or np.nan
    return {
        "pattern": pattern,
        "u_mean": mean.real,
        "v_mean": mean.imag,
        "count": modes.count.astype(np.int32),
        "status": np.where(np.isfinite(mean), EofStatus.GOOD, EofStatus.TOO_LITTLE_DATA).astype(np.int8),
        "explained_variance": variance,
        "explained_variance_error": error,
        "explained_variance_ratio": variance / total,
        "explained_variance_ratio_error": error / total,
        "eigen_residual": residual,
        "total_variance": np.array(total),
    }


def amplitudes(modes: Modes, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The amplitudes of a block, (time, mode); NaN at times that have too little of a map."""
    result = np.full((len(u), modes.wanted), complex(np.nan, np.nan))
    vectors = _patterns(modes)
    if vectors.size:
        used, anomaly, *_ = _filled(modes, u, v)
        result[used, : vectors.shape[1]] = anomaly @ vectors.conj().astype(anomaly.dtype)
    return result
