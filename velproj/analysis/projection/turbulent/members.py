"""The ensemble: what is unknown of a water column, and how well each guess explains the surface record.

With the wrong mixing, a column can follow the wind-driven and inertial currents only by inventing a slope.
So the guesses that leave the least slope to explain are the likeliest.
"""

import numpy as np
from scipy import fft

from velproj.analysis.projection.turbulent.noise import DAY, NoiseFilter
from velproj.closures.base import TurbulentClosure
from velproj.core.constants import coriolis
from velproj.kernels.lanes import LANES
from velproj.kernels.projection.turbulent import Ensemble
from velproj.kernels.projection.turbulent_step import LayerGrid, Stability
from velproj.settings.projection import ProjectionSettings

# A guess is four numbers from 0 to 1.
STRENGTH, PYCNOCLINE, WAVES, ROUGHNESS = range(4)
#: A lattice that covers them evenly, in order of rising stratification.
GUESSES = ((np.arange(23)[:, None] * [1, 4, 6, 7] + [0, 11, 11, 11]) % 23 + 0.5) / 23
FINAL_MEMBERS = 4

_STRONGEST, _STRENGTH_POWER = 0.065, 1.45  # the root of the depth mean of N^2, s-1
_PYCNOCLINE_RANGE, _PYCNOCLINE_WIDTH = (0.05, 0.6), 0.1  # fractions of the depth
_WAVE_POWER = 1.6
_ROUGHNESS_SPREAD = 1.0  # of its logarithm, to each side
RELAXATION = 3 * DAY
# A given stratification may be a mean that a gale wears down, so the guess decides how firmly it is held.
_GIVEN_RELAXATION = (DAY, DAY / 24)

_BAND = 1.2  # the slope is weighed up to this multiple of the inertial frequency
_LEAST_CORIOLIS = float(coriolis(25.0))
_EVIDENCE = 1.2  # for each day of record and unit of the mean logarithm of the slope's spectrum
# A real sea has slopes that go with the wind, and a wind that is not the buoy's. Those favour some guesses
# however long the record, so differences in that logarithm of less than about this count for little.
_TOLERANCE = 0.35
# Sunshine and rivers supply only so much buoyancy. A guess is unlikely if mixing uses up more, in W m-2.
_USUAL_SUPPLY, _SUPPLY_WEIGHT = 0.005, 3.5
_LEANING = 1.0  # toward stratified water, since the supply already counts against it
_WEAK = 0.01  # s-1: without evidence, the stratification is taken to be no more than about this


def stability(closure: TurbulentClosure, settings: ProjectionSettings) -> Stability:
    """The closure's constants, as the kernel takes them."""
    values = (
        *(closure.viscosity_damping, closure.diffusivity_damping, closure.length_limit),
        *(closure.buoyancy_source, settings.flow_factor, closure.least_diffusivity),
    )
    return Stability(*map(float, values))


def ensemble(
    guesses: np.ndarray,
    depth: np.ndarray,
    grid: LayerGrid,
    closure: TurbulentClosure,
    settings: ProjectionSettings,
) -> Ensemble:
    """The columns for guesses on (cell, member, 4), in water whose mean depth is on (cell)."""
    depth, waves = depth[:, None, None], guesses[..., WAVES] ** _WAVE_POWER
    middle = np.interp(guesses[..., PYCNOCLINE, None], [0, 1], _PYCNOCLINE_RANGE)
    top, shape, bottom = (np.tanh((level - middle) / _PYCNOCLINE_WIDTH) for level in (0, grid.centre, 1))
    cells = np.sin(np.pi * grid.face) * np.exp(-grid.face * depth / closure.langmuir_depth)
    (calm, rough), (least, most) = closure.charnock, closure.least_viscosity
    loose, firm = _GIVEN_RELAXATION
    fields = Ensemble(
        bed_roughness=settings.roughness * np.exp(_ROUGHNESS_SPREAD * (2 * guesses[..., ROUGHNESS] - 1)),
        charnock=settings.wind_factor * (calm + (rough - calm) * waves),
        breaking=settings.wind_factor * closure.breaking * waves**1.5,
        least_viscosity=least * (most / least) ** waves,
        given_relaxation=loose * (firm / loose) ** guesses[..., STRENGTH],
        langmuir=settings.wind_factor * closure.langmuir * waves[..., None] * cells,
        background=_frequency(guesses)[..., None] ** 2 * depth * (0.5 - (shape - top) / (bottom - top)),
    )
    grouped = (np.moveaxis(field.reshape(-1, LANES, *field.shape[1:]), 1, -1) for field in fields)
    return Ensemble(*(np.ascontiguousarray(field, grid.face.dtype) for field in grouped))


def _frequency(guesses: np.ndarray) -> np.ndarray:
    return _STRONGEST * guesses[..., STRENGTH] ** _STRENGTH_POWER


def weights(
    slopes: np.ndarray,
    mixing_work: np.ndarray,
    record: NoiseFilter,
    coriolis: np.ndarray,
    has_wind: np.ndarray,
) -> np.ndarray:
    """The probability of each guess, on (cell, guess), from the slope and the work that it needs."""
    known = record.known[:, None]
    work = np.where(known, mixing_work, 0).sum(axis=2) / np.maximum(record.count, 1)[:, None]
    cost = _SUPPLY_WEIGHT * np.log1p(work.clip(0) / _USUAL_SUPPLY) - _LEANING * GUESSES[:, STRENGTH]
    days = record.count[:, None] * record.step / DAY
    unexplained = _unexplained(slopes, record, coriolis)
    excess = unexplained - np.fmin.reduce(unexplained, axis=1, keepdims=True)
    evidence = _EVIDENCE * days * excess**2 / (excess + _TOLERANCE)
    cost = cost + np.where(has_wind[:, None], evidence, (_frequency(GUESSES) / _WEAK) ** 2)
    cost = np.where(np.isfinite(cost), cost, 1e30)
    likelihood = np.exp(cost.min(axis=1, keepdims=True) - cost)
    return likelihood / likelihood.sum(axis=1, keepdims=True)


def _unexplained(slopes: np.ndarray, record: NoiseFilter, coriolis: np.ndarray) -> np.ndarray:
    """The mean logarithm of the spectrum of the slope less its tides, at the inertial frequency and below."""
    steps = slopes.shape[2]
    taper = record.known * np.hanning(steps + 2)[1:-1] ** 0.3
    rest = record.without_tides(slopes) * (1e6 * taper[:, None]).astype(slopes.real.dtype)
    length = fft.next_fast_len(steps)
    reach = min(int(3.5 * length * record.step / DAY) + 2, length)
    bins = np.arange(-reach, reach + 1)
    spectrum = fft.fft(rest, length, overwrite_x=True).take(bins % length, 2)
    power = spectrum.real**2 + spectrum.imag**2
    power = sum(power[..., shift : bins.size - 4 + shift] for shift in range(5))
    edge = _BAND * np.maximum(np.abs(coriolis), _LEAST_CORIOLIS)[:, None, None]
    band = 1 / (1 + (2 * np.pi * bins[2:-2] / (length * record.step) / edge) ** 12)
    return (np.log(power + 1e-20) * band).sum(axis=2) / band.sum(axis=2)


def representatives(weights: np.ndarray) -> np.ndarray:
    """A few guesses of equal weight, on (cell, member, 4): the mean of each quarter of the probability.

    Unlike the likeliest guesses, these change smoothly with the weights, and so from cell to cell.
    """
    upper = np.cumsum(weights, axis=1)[:, None] * FINAL_MEMBERS
    member = np.arange(FINAL_MEMBERS)[:, None]
    shares = np.minimum(upper, member + 1) - np.maximum(upper - weights[:, None] * FINAL_MEMBERS, member)
    return (shares.clip(0)[..., None] * GUESSES).sum(axis=2).clip(0, 1)
