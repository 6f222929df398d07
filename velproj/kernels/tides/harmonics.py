"""From the sums of a harmonic analysis to amplitudes, phases, ellipses and their confidence limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from velproj.core.flags import HarmonicStatus
from velproj.kernels.tides import ellipses, normal_equations, selection
from velproj.kernels.tides.sums import HarmonicModel, SumParts

_LEAST_FREEDOM = 4

# How W+ and W- depend on the coefficients (u or v, cosine or sine).
_ANTICLOCKWISE = np.array([[1, -1j], [1j, 1]]) / 2
_CLOCKWISE = np.array([[1, 1j], [1j, -1]]) / 2


@dataclass(frozen=True)
class HarmonicFit:
    """The solution in every cell, for the constituents that were asked for."""

    leading: np.ndarray  # the mean and any trend: cell, component, term
    coefficients: np.ndarray  # cell, constituent, component, cosine or sine
    inverse: np.ndarray  # of the normal matrix: cell, constituent, 2, 2
    noise: np.ndarray  # covariance times Student's t squared: cell, constituent, component, component
    count: np.ndarray
    explained: np.ndarray
    status: np.ndarray

    def limit(self, gradient: np.ndarray) -> np.ndarray:
        """The 95% half-width of a quantity with this gradient in the coefficients, by linear propagation."""
        variance = np.sum(gradient * (self.noise @ gradient @ self.inverse), axis=(-2, -1))
        return np.sqrt(np.maximum(variance, 0))

    def angle_limit(self, gradient: np.ndarray, most: float = 180) -> np.ndarray:
        """The same for an angle, in degrees. At `most` the angle is not determined at all."""
        return np.minimum(np.rad2deg(self.limit(gradient)), most)


def fit(
    model: HarmonicModel,
    sums: np.ndarray,
    names: Sequence[str],
    *,
    least_count: float,
    rayleigh: float,
    coloured: bool,
    aliased: Sequence[str] = (),
    may_trim: bool = False,
    covered: np.ndarray | None = None,
) -> HarmonicFit:
    """Solve sums of the shape (cell, length) for `names`, which are some or all of the model's.

    A cell must cover `least_count` of the times, by `covered` or else by its samples. It needs twice as many
    samples as there are unknowns, or with `may_trim` it does without the smallest constituents. Those that
    are `aliased` are fitted and not returned.
    """
    parts = model.split(sums)
    count = parts.gram[:, 0]
    ranked, least = selection.by_size([*names, *aliased]), max(0.1 * min(rayleigh, 1) ** 4, 1e-9)
    room = selection.most_constituents(np.round(count).astype(int) - 2 * (model.leading - 1))
    enough = ((count if covered is None else covered) >= least_count) & (
        room >= (1 if may_trim else len(ranked))
    )
    active = np.isin(model.names, ranked)
    solution, inverse = normal_equations.solve(sums, parts.moments, active, least, with_inverse=True)
    for most in np.unique(room[enough & (room < len(ranked))]):
        cells, active = np.flatnonzero(enough & (room == most)), np.isin(model.names, ranked[:most])
        solution[cells], inverse[cells] = normal_equations.solve(
            sums[cells], parts.moments[cells], active, least, with_inverse=True
        )
    enough &= np.isfinite(solution[:, 0, model.leading :]).any(axis=1)
    solution[~enough] = np.nan

    chosen = [model.names.index(name) for name in names]
    pairs = solution[..., model.leading :].reshape(len(sums), model.components, len(model.names), 2)
    coefficients = pairs.transpose(0, 2, 1, 3)[:, chosen]
    resolved = np.isfinite(coefficients).all(axis=(1, 2, 3))
    status = np.where(resolved, HarmonicStatus.GOOD, HarmonicStatus.SOME_CONSTITUENTS_UNRESOLVED)

    residual = parts.squares - np.nan_to_num(solution) @ parts.moments.transpose(0, 2, 1)
    freedom = np.where(enough, count - np.isfinite(solution[:, 0]).sum(axis=1), np.nan)
    noise = _noise(parts, residual, freedom, coloured)[:, np.searchsorted(model.bands, model.species[chosen])]
    with np.errstate(divide="ignore", invalid="ignore"):
        total = np.einsum("caa->c", parts.squares) - np.sum(parts.moments[..., 0] ** 2, axis=1) / count
        explained = np.clip(1 - np.einsum("caa->c", residual) / total, 0, 1)
    return HarmonicFit(
        leading=solution[..., : model.leading],
        coefficients=coefficients,
        inverse=inverse[:, chosen],
        noise=noise,
        count=np.round(count).astype(np.int32),
        explained=np.where(enough, explained, np.nan),
        status=np.where(enough, status, HarmonicStatus.TOO_LITTLE_DATA).astype(np.int8),
    )


def _noise(parts: SumParts, residual: np.ndarray, freedom: np.ndarray, coloured: bool) -> np.ndarray:
    """The covariance of white noise as strong as the noise in each band, times Student's t squared."""
    white = residual * (stdtrit(freedom, 0.975) ** 2 / freedom)[:, None, None]
    noise = np.repeat(white[:, None], parts.band_weight.shape[1], axis=1)
    if coloured:
        measured = parts.band_freedom >= _LEAST_FREEDOM
        scale = stdtrit(parts.band_freedom[measured], 0.975) ** 2 / parts.band_weight[measured]
        noise[measured] = parts.band_power[measured] * scale[:, None, None]
    return noise


def _polar_gradients(value: np.ndarray, dependence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradients of the modulus and of the angle of a complex value that is linear in the coefficients."""
    along = np.exp(-1j * np.angle(value))[..., None, None] * dependence
    return along.real, along.imag / np.maximum(np.abs(value), 1e-100)[..., None, None]


def component_constants(solved: HarmonicFit, component: int) -> dict[str, np.ndarray]:
    """The amplitude and Greenwich phase of one component with their limits, each (cell, constituent)."""
    dependence = np.zeros(solved.coefficients.shape[2:], dtype=complex)
    dependence[component] = 1, 1j
    value = np.sum(solved.coefficients * dependence, axis=(-2, -1))
    modulus, angle = _polar_gradients(value, dependence)
    return {
        "amplitude": np.abs(value),
        "phase": ellipses.wrap(np.angle(value, deg=True)),
        "amplitude_ci": solved.limit(modulus),
        "phase_ci": solved.angle_limit(angle),
    }


def ellipse_constants(solved: HarmonicFit) -> dict[str, np.ndarray]:
    """The ellipse with its limits, and the rotary components, each (cell, constituent)."""
    anticlockwise = np.sum(solved.coefficients * _ANTICLOCKWISE, axis=(-2, -1))
    clockwise = np.sum(solved.coefficients * _CLOCKWISE, axis=(-2, -1))
    forward_modulus, forward_angle = _polar_gradients(anticlockwise, _ANTICLOCKWISE)
    backward_modulus, backward_angle = _polar_gradients(clockwise, _CLOCKWISE)
    return {
        **ellipses.ellipse(anticlockwise, clockwise),
        "semi_major_ci": solved.limit(forward_modulus + backward_modulus),
        "semi_minor_ci": solved.limit(forward_modulus - backward_modulus),
        "inclination_ci": solved.angle_limit((backward_angle + forward_angle) / 2, 90),
        "phase_ci": solved.angle_limit((backward_angle - forward_angle) / 2),
        "anticlockwise_amplitude": np.abs(anticlockwise),
        "anticlockwise_phase": ellipses.wrap(-np.angle(anticlockwise, deg=True)),
        "clockwise_amplitude": np.abs(clockwise),
        "clockwise_phase": ellipses.wrap(np.angle(clockwise, deg=True)),
    }
