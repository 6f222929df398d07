"""Skill scores (Spitz & Klinck 1998, Eqs. 13 to 15) and co-tidal maps, from sums that add up over blocks."""

import numpy as np

from velproj.core.reduction import Reduction, Sums, stretches_by
from velproj.core.time_axis import epoch_seconds
from velproj.kernels.tides import least_squares, noaa

COTIDAL = ("M2", "K1")
# In the order in which they join the analysis as the record lengthens.
_CONSTITUENTS = ("M2", "K1", "M4", "O1", "S2", "N2", "K2", "P1")
_RAYLEIGH = 0.5


class Skill(Reduction[dict[str, np.ndarray]]):
    """rms (m), the relative average error E (%) about the observed mean, and the correlation."""

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """The days. Any other cut would do as well, such as the blocks of the fit."""
        return stretches_by(seconds // 86400)

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of observed and modelled levels on (time, ...)."""
        return skill_sums(*values)

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """The scores by name."""
        return skill_scores(sums)


class Cotidal(Reduction[dict[str, np.ndarray]]):
    """The amplitude (m) and Greenwich phase (degrees) of M2 and K1 in the model's hourly levels."""

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """The days, each of which is modelled on its own."""
        return stretches_by(seconds // 86400)

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The normal equations of levels on (time, cell)."""
        design = least_squares.design_matrix(noaa.phasors(_CONSTITUENTS, seconds))
        return least_squares.normal_sums(design, values[0])

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """`amplitude` and `phase` on (constituent, cell). They are NaN from less than a day."""
        constants = _constants(sums)
        values = np.array([constants[name] for name in COTIDAL]) * (
            1 if sums["normal"][0, 0] >= 24 else np.nan
        )
        return {"amplitude": np.abs(values), "phase": np.angle(values, deg=True) % 360}


def skill_sums(observed: np.ndarray, modelled: np.ndarray) -> Sums:
    """Count, sums and sums of products over the first axis, where both are known."""
    both = np.isfinite(observed) & np.isfinite(modelled)
    gauge, model = np.where(both, observed, 0).astype(float), np.where(both, modelled, 0).astype(float)
    terms = {"count": both, "gauge": gauge, "model": model, "product": gauge * model}
    terms |= {"gauge_square": gauge**2, "model_square": model**2}
    return {name: term.sum(axis=0) for name, term in terms.items()}


def skill_scores(sums: Sums) -> dict[str, np.ndarray]:
    """The scores of `Skill`. They are NaN with fewer than two samples."""
    count = np.where(sums["count"] > 1, sums["count"], np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        gauge, model, product = sums["gauge"] / count, sums["model"] / count, sums["product"] / count
        gauge_square, model_square = sums["gauge_square"] / count, sums["model_square"] / count
        error = np.maximum(gauge_square + model_square - 2 * product, 0)
        gauge_variance, model_variance = gauge_square - gauge**2, model_square - model**2
        scores = {
            "rms": np.sqrt(error),
            "relative_error": 100 * error / (gauge_variance + model_variance + (model - gauge) ** 2),
            "correlation": (product - gauge * model) / np.sqrt(gauge_variance * model_variance),
        }
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in scores.items()}


def _constants(sums: Sums) -> dict[str, np.ndarray]:
    """A e^(i g) of each constituent that the record can tell from the others."""
    hours, speeds = sums["normal"][0, 0], np.array([noaa.speed(name) for name in _CONSTITUENTS])
    chosen = [0, 1]
    for index in range(2, speeds.size):
        if np.abs(speeds[chosen] - speeds[index]).min() * hours / 360 >= _RAYLEIGH:
            chosen.append(index)
    terms = np.concatenate([[0], 1 + np.array(chosen), 1 + speeds.size + np.array(chosen)])
    real, imaginary = np.split(least_squares.solve(sums, terms)[1:], 2)
    return {_CONSTITUENTS[index]: value for index, value in zip(chosen, real + 1j * imaginary, strict=True)}


def springs_lag(time: np.ndarray, level: np.ndarray) -> float:
    """How far a level's springs follow new and full moon, in degrees of the cycle; 0 if it cannot say."""
    known = np.isfinite(level)
    if not known.any():
        return 0.0
    sums = Cotidal().chunk(epoch_seconds(time[known]), level[known])
    constants = _constants(sums)
    if abs(constants.get("S2", 0)) <= 0.02 * abs(constants["M2"]):
        return 0.0
    return float(np.angle(constants["S2"] / constants["M2"], deg=True))
