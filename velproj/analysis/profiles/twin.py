"""A synthetic copy of an ADCP's record, whose viscosity is known and steady."""

import numpy as np
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.analysis.profiles.levels import Levels
from velproj.analysis.profiles.windows import JOINT_STEPS
from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.core.time_axis import usual_step
from velproj.kernels.profiles import joint
from velproj.kernels.profiles.retrieval import forward

_SPIN_UP = 2 * 86_400.0  # s, over which the first wind rises from a calm
_MEDIAN_TO_ERROR = 1 / np.sqrt(6 * 2 * np.log(2))  # from the size of a complex second difference


def follows_one_column(ds: xr.Dataset) -> bool:
    """Whether a record is a mooring's, in a known depth and dense enough to step through in time."""
    step = usual_step(ds["time"].values)
    return not ds["lat"].ndim and bool(ds["depth"].notnull().any()) and 0 < step <= JOINT_STEPS[1]


def twin_of(ds: xr.Dataset, viscosity: xr.DataArray, seed: int = 0) -> xr.Dataset:
    """The record with the current that a viscosity on `z` gives, and with its own gaps and level of noise.

    The depth-mean current and the wind stay the measured ones. A mooring's twin obeys the unsteady balance
    down to the bed. Any other has the steady Ekman spiral. `ds` lies on `time` and `z`, with the top first.
    """
    seconds, bins = seconds_since_epoch(ds, "The twin"), Levels.of(ds, "The twin").depth
    measured = (ds["u"].values + 1j * ds["v"].values).astype(complex)
    known = np.isfinite(viscosity.values)
    measured[:, ~known] = np.nan
    rows = np.flatnonzero(np.isfinite(measured).any(axis=1))
    mean = np.interp(seconds, seconds[rows], joint.fill_bins(bins, measured[rows])[:, known].mean(axis=1))
    stress = (ds["stress_x"].values + 1j * ds["stress_y"].values) / WATER_DENSITY
    stress = np.interp(seconds, seconds[np.isfinite(stress)], stress[np.isfinite(stress)])
    rotation = float(coriolis(float(ds["lat"].mean())))

    # Twice as many levels as bins, so that the truth does not lie on the retrieval's own grid.
    bins, values = bins[known], viscosity.values[known].astype(float)
    fine = np.interp(np.arange(2 * bins.size - 1) / 2, np.arange(bins.size), bins)
    if follows_one_column(ds):
        depth = max(float(ds["depth"].mean()), bins[-1])
        shear = _stepped(fine, seconds, mean, stress, rotation, depth, np.interp(fine, bins, values))
    else:
        shear = stress[:, None] * forward(fine, np.interp(fine, bins, values), rotation, 1)
    shear = shear[:, ::2] - shear[:, ::2].mean(axis=1, keepdims=True)

    draws = np.random.default_rng(seed).normal(size=(2, *shear.shape))
    current = measured.copy()
    current[:, known] = mean[:, None] + shear + _noise(measured[:, known]) * (draws[0] + 1j * draws[1])
    current[np.isnan(measured)] = complex(np.nan, np.nan)
    return ds.assign(u=ds["u"].copy(data=current.real), v=ds["v"].copy(data=current.imag))


def _stepped(
    levels: np.ndarray,
    seconds: np.ndarray,
    mean: np.ndarray,
    stress: np.ndarray,
    rotation: float,
    depth: float,
    viscosity: np.ndarray,
) -> np.ndarray:
    step = usual_step(seconds)
    rise = np.arange(count := int(_SPIN_UP // step)) / count
    seconds = np.concatenate([seconds[0] + step * np.arange(-count, 0), seconds])
    mean, stress = (np.concatenate([own[0] * rise, own]) for own in (mean, stress))
    window = joint.lay_out(levels, seconds - seconds[0], np.repeat(mean[:, None], levels.size, axis=1), depth)
    # Beyond the bins it falls toward the surface and the bed, as by the law of the wall.
    wall = [joint.LEAST_VISCOSITY]
    layers = np.interp(window.layers, [0, *levels, depth], [*wall, *viscosity, *wall])
    return joint.simulate(window, layers, rotation, stress)[count:]


def _noise(current: np.ndarray) -> float:
    """The error of a component, from how far each bin lies off the line between its neighbours."""
    bends = np.abs(np.diff(current, 2, axis=1))
    return float(np.median(bends[np.isfinite(bends)]) * _MEDIAN_TO_ERROR) if np.isfinite(bends).any() else 0.0
