"""A tidal current under a uniform eddy viscosity (Kundu et al. 1981, section 4).

With no slip at the bed and no stress at the surface, a rotary component e^(i s t), where s = omega or -omega,
varies with the height z above the bed as

    w(z) / w(h) = [cosh(k h) - cosh(k (h - z))] / [cosh(k h) - 1],    k^2 = i (f + s) / nu,  Re k > 0.

Beyond the paper, the bed may let the water slip: w = L dw/dz there, for a slip length L, which adds
L k sinh(k h) to both brackets. It stands for the thin layer of low viscosity at a real bed.

All arguments broadcast: heights and depths in m, viscosity in m2 s-1, frequencies in rad s-1.
"""

from collections.abc import Callable

import numpy as np

from velproj.core.flags import FrictionStatus

_LOG_VISCOSITIES = np.log(np.geomspace(1e-6, 10, 57))
_LOG_SLIP_LENGTHS = np.log(np.geomspace(1e-3, 1e3, 13))
_DEEP = 1e30  # m: stands for an infinite depth, which would give inf times zero
_AT_THE_BED = 1e-20  # m: the angles there are their limits from above


def rotary_profile(
    height: np.ndarray,
    depth: np.ndarray,
    viscosity: np.ndarray,
    rate: np.ndarray,
    slip: np.ndarray | float = 0.0,
) -> np.ndarray:
    """w(z) / w(h) for a component whose `rate` is f + s; NaN outside the water.

    It is evaluated as (1 - e^(-k z)) (1 - e^(-k (2h - z))) / (1 - e^(-k h))^2, which neither overflows in
    deep water nor cancels near the inertial frequency, where it becomes a parabola.
    """
    inside = (height >= 0) & (height <= depth) & (depth > 0) & (viscosity > 0)
    depth = np.where(inside, np.minimum(depth, _DEEP), 1.0)
    height = np.where(inside, np.clip(height, _AT_THE_BED, depth), 1.0)
    scale = np.sqrt(np.maximum(np.abs(rate), 1e-30) / (2 * np.where(inside, viscosity, 1.0)))
    k = scale * (1 + 1j * np.copysign(1, rate))
    with np.errstate(invalid="ignore"):
        sliding = -slip * k * np.expm1(-2 * k * depth)
        here = np.expm1(-k * height) * np.expm1(-k * (2 * depth - height))
        ratio = (here + sliding) / (np.expm1(-k * depth) ** 2 + sliding)
    return np.where(inside, ratio, np.nan)


def ellipse_profile(
    semi_major: np.ndarray,
    semi_minor: np.ndarray,
    inclination: np.ndarray,
    phase: np.ndarray,
    height: np.ndarray,
    reference: np.ndarray,
    depth: np.ndarray,
    viscosity: np.ndarray,
    frequency: np.ndarray,
    coriolis: np.ndarray,
    slip: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The ellipse at `height`, from the one at the height `reference`.

    Returns its semi-major and semi-minor axes, inclination and phase, and, from the reference, its phase
    lead, the turn of its axis and its mean veering (Eq. 4.5). Angles are in degrees, anticlockwise.
    """
    with np.errstate(invalid="ignore"):
        forward, backward = (
            rotary_profile(height, depth, viscosity, rate, slip)
            / rotary_profile(reference, depth, viscosity, rate, slip)
            for rate in (coriolis + frequency, coriolis - frequency)
        )
    anticlockwise, clockwise = (semi_major + semi_minor) / 2, (semi_major - semi_minor) / 2
    turn = (np.angle(forward, deg=True) + np.angle(backward, deg=True)) / 2
    lead = (np.angle(forward, deg=True) - np.angle(backward, deg=True)) / 2
    half_turns, turned = np.divmod(inclination + turn, 180)
    outputs = (
        anticlockwise * np.abs(forward) + clockwise * np.abs(backward),
        anticlockwise * np.abs(forward) - clockwise * np.abs(backward),
        turned,
        (phase - lead + 180 * half_turns) % 360,
        lead,
        turn,
        np.angle(anticlockwise**2 * forward + clockwise**2 * backward, deg=True),
    )
    missing = np.isnan(outputs[0])
    return tuple(np.where(missing, np.nan, output) for output in outputs)


def fit_viscosity(
    observed: np.ndarray, height: np.ndarray, depth: np.ndarray, rate: np.ndarray, *, with_slip: bool
) -> tuple[np.ndarray, ...]:
    """The viscosity whose profiles best fit rotary components that were observed at several heights.

    `observed` is complex, (..., component, level), and the other arguments broadcast against it. For any
    viscosity the best surface value of each component follows by linear least squares. Returns the viscosity,
    slip length, relative misfit and status, each (...), and the fitted components.
    """
    present = np.isfinite(observed) & np.isfinite(rotary_profile(height, depth, np.array(1.0), rate))
    observed = np.where(present, observed, 0)
    energy = np.sum(np.abs(observed) ** 2, axis=(-2, -1))
    enough = (present.sum(axis=-1).max(axis=-1) >= 2 + with_slip) & (energy > 0)

    def fitted(log_viscosity: np.ndarray, log_slip: np.ndarray) -> np.ndarray:
        viscosity, slip = (np.exp(value)[..., None, None] for value in (log_viscosity, log_slip))
        shape = rotary_profile(height, depth, viscosity, rate, slip)
        seen = np.where(present, shape, 0)
        weight = np.sum(np.abs(seen) ** 2, axis=-1, keepdims=True)
        overlap = np.sum(seen.conj() * observed, axis=-1, keepdims=True)
        return shape * overlap * (1 / np.where(weight, weight, np.nan))

    def best_viscosity(log_slip: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def misfit(log_viscosity: np.ndarray) -> np.ndarray:
            return np.sum(
                np.abs(fitted(log_viscosity, log_slip) - observed) ** 2, axis=(-2, -1), where=present
            )

        return _minimise(misfit, _LOG_VISCOSITIES, energy.shape, 20)

    log_slip = np.full(energy.shape, -np.inf)
    if with_slip:
        log_slip, _, _ = _minimise(lambda trial: best_viscosity(trial)[1], _LOG_SLIP_LENGTHS, energy.shape, 8)
    log_viscosity, least, at_the_ends = best_viscosity(log_slip)

    # No boundary layer at all, or a parabola, may fit as well: then the data give only a bound.
    constrained = at_the_ends - least > 0.01 * least + 1e-12 * energy
    status = np.where(constrained, FrictionStatus.GOOD, FrictionStatus.UNCONSTRAINED)
    return (
        *(np.where(enough & constrained, np.exp(value), np.nan) for value in (log_viscosity, log_slip)),
        np.sqrt(least / np.where(enough, energy, np.nan)),
        np.where(enough, status, FrictionStatus.TOO_LITTLE_DATA).astype(np.int8),
        np.where(enough[..., None, None], fitted(log_viscosity, log_slip), np.nan),
    )


def _minimise(
    cost: Callable[[np.ndarray], np.ndarray], scan: np.ndarray, shape: tuple[int, ...], halvings: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Many minima at once: an even scan finds the deepest valley, and halving its step finds the floor.

    Returns where they lie, their costs, and the lesser cost at the two ends of the scan.
    """
    costs = np.array([cost(np.full(shape, value)) for value in scan])
    best, least, step = scan[costs.argmin(axis=0)], costs.min(axis=0), scan[1] - scan[0]
    for _ in range(halvings):
        step = step / 2
        for trial in np.clip([best - step, best + step], scan[0], scan[-1]):
            value = cost(np.asarray(trial))
            best, least = np.where(value < least, trial, best), np.minimum(value, least)
    return best, least, np.minimum(costs[0], costs[-1])
