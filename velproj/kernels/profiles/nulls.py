"""Null tests: would a window's profiles be fitted as well under a forcing that is known to be wrong?

The fit is made again for each wrong forcing, from the start and with the same weights. A null's score is its
cost less that of the real forcing: the logarithm of how much more likely the real one makes the data.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from velproj.kernels.profiles.cost import LEAST_VELOCITY_ERROR
from velproj.kernels.profiles.fit import ProfileFit, fit_profile, variance_inflation
from velproj.kernels.profiles.joint import fill_bins
from velproj.kernels.profiles.retrieval import Options, make_profile, model_grid

MARGIN = 4.0  # by which the real forcing must win
CALM_SLACK = 2.0  # by which a wrong wind may win where the wind hardly matters
TURN = np.exp(0.25j * np.pi)
SHIFT_DAYS = (1, 2, 3, 4, 5, 6)
ALIKE = 0.35  # a wind that differs from the real one by no more than this share of its rms is no null

_LEAST_KNOWN = 0.75  # of the times, for a wind of days before
_MEAN_STRESS_ERROR = 0.1  # of its size. With the retrieval's own, the fit could turn a moderate wind round

#: The least cost for a Coriolis parameter and a kinematic stress (t).
Cost = Callable[[float, np.ndarray], float]


class NullScores(NamedTuple):
    """The lowest score of each kind of null; NaN where there is none."""

    hemisphere: float
    reversed: float
    turned: float
    shifted: float

    def is_passed(self, is_calm: bool) -> bool:
        """Whether the real forcing wins. In a calm under a strong tide, the wind need only not lose."""
        margins = (MARGIN, -CALM_SLACK, -CALM_SLACK, -CALM_SLACK) if is_calm else (MARGIN, MARGIN, 0, MARGIN)
        return self.hemisphere > MARGIN and not any(np.less_equal(self, margins))


def score_nulls(
    cost: Cost, least: float, coriolis: float, stress: np.ndarray, earlier: np.ndarray
) -> NullScores:
    """The scores against the `least` cost of the real `stress` (t). `earlier` (t, d) is other days' own."""

    def lowest(*winds: np.ndarray) -> float:
        unlike = [wind for wind in winds if np.linalg.norm(wind - stress) > ALIKE * np.linalg.norm(stress)]
        return min((cost(coriolis, wind) - least for wind in unlike), default=np.nan)

    rows = np.arange(stress.size)
    shifted = [
        np.interp(rows, rows[known], wind[known])
        for wind, known in zip(earlier.T, np.isfinite(earlier).T, strict=True)
        if known.mean() >= _LEAST_KNOWN
    ]
    return NullScores(
        hemisphere=cost(-coriolis, stress) - least,
        reversed=lowest(-stress),
        turned=lowest(stress * TURN, stress / TURN),
        shifted=lowest(*shifted),
    )


def steady_cost(
    bins: np.ndarray, current: np.ndarray, coriolis: float, stress: np.ndarray, options: Options
) -> Cost:
    """The cost of the steady balance for the mean of the profiles (t, b), which the tide has mostly left."""
    nodes, at_bin = model_grid(bins)
    mean = fill_bins(bins, current).mean(axis=0)
    options = options._replace(
        stress_error=_MEAN_STRESS_ERROR * np.abs(stress).mean(), velocity_error=np.nan, joint=True
    )

    def fit(coriolis: float, stress: np.ndarray, options: Options) -> ProfileFit:
        profile = make_profile(nodes, at_bin, mean, coriolis, stress.mean(), options)
        return fit_profile(profile, np.nan, float(options.smoothing))

    misfit = fit(coriolis, stress, options).misfit
    inflation = variance_inflation(make_profile(nodes, at_bin, mean, coriolis, 0, options), misfit)
    error = np.sqrt(np.mean(np.abs(misfit[at_bin]) ** 2) / 2 * inflation + LEAST_VELOCITY_ERROR**2)
    return lambda coriolis, stress: fit(coriolis, stress, options._replace(velocity_error=error)).cost
