"""Wild values become gaps. The turbulent method fits whole weeks at once, so one would spoil them all."""

from collections.abc import Mapping

import numpy as np

_FASTEST_CURRENT, _GREATEST_STRESS = 7.0, 50.0  # m s-1 and Pa
# A spike lies this far from the median of five steps: so many m s-1, and so many mean changes of a step.
_LEAST_SPIKE, _CHANGES = 0.25, 4.0


@np.errstate(all="ignore")
def without_wild_values(inputs: Mapping[str, np.ndarray], spikes: bool) -> dict[str, np.ndarray]:
    """The inputs with NaN for impossible currents and stresses, and if asked for spikes in the current."""
    u, v = np.broadcast_arrays(inputs["u"], inputs["v"])
    wild = ~(u * u + v * v < _FASTEST_CURRENT**2)
    if spikes and len(u) >= 5:
        u, v = (np.where(wild, np.nan, part) for part in (u, v))
        change = np.sqrt(np.diff(u, axis=0) ** 2 + np.diff(v, axis=0) ** 2)
        usual = np.nansum(change, axis=0, dtype=float) / np.isfinite(change).sum(axis=0)
        limit = (_LEAST_SPIKE + _CHANGES * usual).astype(u.dtype)
        wild |= (u - _running_median(u)) ** 2 + (v - _running_median(v)) ** 2 > limit**2
    impossible = np.hypot(inputs["stress_x"], inputs["stress_y"]) > _GREATEST_STRESS
    stress = np.where(impossible, np.nan, inputs["stress_x"]) if impossible.any() else inputs["stress_x"]
    return dict(inputs) | {"u": np.where(wild, np.nan, u), "stress_x": stress}


def _running_median(values: np.ndarray) -> np.ndarray:
    """Over five steps. A missing neighbour is replaced by the one opposite, or else by the value itself."""
    padded = np.pad(values, [(2, 2)] + [(0, 0)] * (values.ndim - 1), constant_values=np.nan)
    lows, highs = [], []
    for lag in (1, 2):
        before, after = (padded[2 + shift : len(padded) - 2 + shift] for shift in (-lag, lag))
        lows.append(np.fmin(before, after))
        highs.append(np.fmax(before, after))
    lows, highs = ([np.where(np.isnan(side), values, side) for side in sides] for sides in (lows, highs))
    middle = np.maximum(*lows), np.minimum(*highs)
    return values.clip(np.minimum(*middle), np.maximum(*middle))
