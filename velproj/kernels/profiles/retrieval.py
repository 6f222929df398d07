"""Many profiles on one set of bins: model grid, fits and background (Sentchev et al. 2023, 3d)."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from velproj.kernels.profiles.balance import ekman_current
from velproj.kernels.profiles.cost import Profile
from velproj.kernels.profiles.fit import fit_profile

MIN_BINS = 5

_THICKEST_LAYER = 1.0  # m near the surface; layers may grow to a twentieth of their depth
_UNIFORM_ERROR, _SHEARED_ERROR = 1.0, 0.1  # m s-1: prior errors of a jointly fitted background's terms


class Options(NamedTuple):
    """How profiles are fitted, in SI units, with stress as tau / rho."""

    stress_error: float
    velocity_error: float  # NaN: estimated for each profile
    smoothing: float
    degree: int  # of the background
    joint: bool
    refit_degree: int | None = None  # of a background that replaces the joint one, once the spiral is known

    def least_bins(self) -> int:
        """The fewest bins that leave something over once the background is fitted."""
        return max(MIN_BINS, self.degree + (MIN_BINS if self.joint else 2))


class Retrieval(NamedTuple):
    """Results for p profiles of b bins. NaN for a profile that was not fitted, and below its base."""

    viscosity: np.ndarray  # (p, b) m2 s-1
    relative_error: np.ndarray  # (p, b)
    ekman: np.ndarray  # (p, b) complex, m s-1
    background: np.ndarray  # (p, b) complex, m s-1, from the first bin that has data to the last
    stress: np.ndarray  # (p) complex, m2 s-2
    first_guess: np.ndarray  # (p) m2 s-1
    explained: np.ndarray  # (p) the share of the current, less any joint background, that the spiral explains
    information: np.ndarray  # (p) the greatest share of the prior variance of nu that the data remove
    cost: np.ndarray  # (p)
    iterations: np.ndarray  # (p)
    converged: np.ndarray  # (p)

    @classmethod
    def blank(cls, count: int, bins: int) -> "Retrieval":
        """The results before any fit."""
        shape, missing = (count, bins), complex(np.nan, np.nan)
        return cls(
            viscosity=np.full(shape, np.nan),
            relative_error=np.full(shape, np.nan),
            ekman=np.full(shape, missing),
            background=np.full(shape, missing),
            stress=np.full(count, missing),
            first_guess=np.full(count, np.nan),
            explained=np.full(count, np.nan),
            information=np.full(count, np.nan),
            cost=np.full(count, np.nan),
            iterations=np.zeros(count, np.int16),
            converged=np.zeros(count, bool),
        )


def model_grid(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes from the surface down through the bins (m, rising), and the index of the node of each bin.

    Nodes are added above the top bin and between bins that lie too far apart to resolve a spiral.
    """
    edges = bins if bins[0] == 0 else np.concatenate([[0.0], bins])
    limit = np.maximum(_THICKEST_LAYER, edges[:-1] / 20)
    if bins[0] > 0 and bins.size > 1:
        limit[0] = np.clip(bins[1] - bins[0], bins[0] / 50, max(_THICKEST_LAYER, bins[0] / 50))
    parts = np.maximum(np.ceil(np.diff(edges) / limit - 0.01), 1).astype(int)
    index = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(index[-1] + 1), index, edges), index[-bins.size :]


def forward(bins: np.ndarray, viscosity: np.ndarray, coriolis: float, stress: complex) -> np.ndarray:
    """The Ekman current (b) at the bins for a viscosity (b) given there, which is linear between them."""
    nodes, at_bin = model_grid(bins)
    layers = np.interp((nodes[1:] + nodes[:-1]) / 2, bins, viscosity)
    return ekman_current(nodes, layers, float(coriolis), complex(stress))[at_bin]


def make_profile(
    nodes: np.ndarray,
    at_bin: np.ndarray,
    current: np.ndarray,
    coriolis: float,
    stress: complex,
    options: Options,
) -> Profile:
    """One profile on the nodes down to its last bin. `current` is NaN where a bin is missing."""
    depth = nodes[: at_bin[-1] + 1]
    known = np.isfinite(current)
    observed, present = np.zeros(depth.size, complex), np.zeros(depth.size)
    observed[at_bin[known]], present[at_bin[known]] = current[known], 1.0
    shapes = np.empty((0, depth.size))
    if options.joint:
        errors = np.array([_UNIFORM_ERROR] + [_SHEARED_ERROR] * options.degree)
        shapes = np.ascontiguousarray((_polynomials(depth, nodes[at_bin[known]], options.degree) * errors).T)
    scalars = float(coriolis), complex(stress), float(options.stress_error), float(options.velocity_error)
    return Profile(depth, observed, present, shapes, *scalars)


def retrieve(
    bins: np.ndarray,
    current: np.ndarray,
    levels: np.ndarray,
    coriolis: np.ndarray,
    stress: np.ndarray,
    first_guess: np.ndarray,
    options: Options,
) -> Retrieval:
    """Fit p profiles `current` (p, b), complex, in m s-1, at the rising depths `bins` (b), in m.

    Each profile's base is the last of its first `levels` (p) bins; with 0 levels it is passed over.
    `coriolis`, the kinematic `stress` and `first_guess` (NaN: the best constant) are (p).
    """
    nodes, at_bin = model_grid(bins)
    middles = (nodes[1:] + nodes[:-1]) / 2
    out = Retrieval.blank(*current.shape)
    misfit = np.zeros(current.shape, complex)
    for row in np.flatnonzero(levels):
        wet = slice(levels[row])
        profile = make_profile(nodes, at_bin[wet], current[row, wet], coriolis[row], stress[row], options)
        fit = fit_profile(profile, float(first_guess[row]), float(options.smoothing))
        layers = middles[: fit.viscosity.size]
        out.viscosity[row, wet] = np.interp(bins[wet], layers, fit.viscosity)
        out.relative_error[row, wet] = np.interp(bins[wet], layers, fit.relative_error)
        out.ekman[row, wet], misfit[row, wet] = fit.current[at_bin[wet]], fit.misfit[at_bin[wet]]
        out.stress[row], out.first_guess[row], out.cost[row] = fit.stress, fit.first_guess, fit.cost
        out.information[row] = fit.information.max()
        out.iterations[row], out.converged[row] = fit.iterations, fit.converged
    left = current - out.ekman
    if options.refit_degree is not None:
        out.background[:] = fit_background(bins, left, options.refit_degree)
    else:
        # A joint background is a polynomial already, and the same fit carries it across the missing bins.
        out.background[:] = fit_background(bins, left + misfit if options.joint else left, options.degree)
    driven = np.where(np.isfinite(left), out.ekman - misfit, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        out.explained[:] = 1 - (np.abs(misfit) ** 2).sum(axis=1) / (np.abs(driven) ** 2).sum(axis=1)
    return out


def fit_background(bins: np.ndarray, current: np.ndarray, degree: int) -> np.ndarray:
    """The least-squares polynomial in depth through each row of `current` (p, b); never extrapolated."""
    known = np.isfinite(current)
    fitted = np.full(current.shape, complex(np.nan, np.nan))
    rows_of: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(known.sum(axis=1) > degree):
        rows_of.setdefault(known[row].tobytes(), []).append(int(row))
    for rows in rows_of.values():
        used = np.flatnonzero(known[rows[0]])
        shapes = _polynomials(bins, bins[used], degree)
        span = slice(used[0], used[-1] + 1)
        # einsum, not BLAS: a row's result must not depend on which rows are beside it.
        terms = np.einsum("kb,pb->pk", np.linalg.pinv(shapes[used]), current[np.ix_(np.array(rows), used)])
        fitted[rows, span] = np.einsum("bk,pk->pb", shapes[span], terms)
    return fitted


def _polynomials(depth: np.ndarray, known: np.ndarray, degree: int) -> np.ndarray:
    half = (known[-1] - known[0]) / 2 or 1.0
    return legvander((depth - known[0]) / half - 1, degree)
