"""From the summaries of months to those of longer periods, and to the cycle and the trend.

Summaries are stacked along a first axis. A period has the rows of a month, and then MONTHS and EXCESS.
"""

import numpy as np
from scipy.special import stdtrit

from velproj.kernels.climatology.sums import (
    DAY_PRODUCTS,
    DAY_SQUARES,
    DAYS,
    FIT_VARIANCE,
    MEAN,
    PAIRS,
    VARIANCE,
    damped_inverse,
)

# The calendar months with samples, and the variance of the mean that the days' errors do not explain.
MONTHS, EXCESS = PAIRS + 1, PAIRS + 2
MONTH_LENGTHS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
YEAR = MONTH_LENGTHS.sum()
_MIDDLES = np.cumsum(MONTH_LENGTHS) - MONTH_LENGTHS / 2  # of the months, in days
HARMONICS = (1, 2)

_FEWEST_DAYS = 3  # for an error
_ENOUGH_DAYS = 10  # for a month of the year to count in full
_FEWEST_MONTHS_OF_CYCLE, _FEWEST_FREE_MONTHS = 10, 20
_NINETY = 1.645

quietly = np.errstate(invalid="ignore", divide="ignore")


def year_weights(months: np.ndarray) -> np.ndarray:
    """Each year of one month counts by its days with samples, however many samples those have."""
    return months[:, DAYS] / np.maximum(months[:, DAYS].sum(axis=0), 1)


def month_weights(periods: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Each month of the year, by its number from 1, counts by its length once it has some days."""
    lengths = MONTH_LENGTHS[numbers - 1].reshape(-1, *[1] * (periods.ndim - 2))
    weights = lengths * np.minimum(periods[:, DAYS] / _ENOUGH_DAYS, 1)
    return weights / (weights.sum(axis=0) + 1e-300)


def _mixed(summaries: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rows of a period, with no EXCESS of its own."""
    mixed = np.zeros((EXCESS + 1, *summaries.shape[2:]))
    mixed[: summaries.shape[1]] = summaries.sum(axis=0)
    mixed[MEAN] = (weights * summaries[:, MEAN]).sum(axis=0)
    mixed[VARIANCE] = (weights * (summaries[:, VARIANCE] + (summaries[:, MEAN] - mixed[MEAN]) ** 2)).sum(
        axis=0
    )
    for row in (DAY_SQUARES, DAY_PRODUCTS, FIT_VARIANCE):
        mixed[row] = (weights**2 * summaries[:, row]).sum(axis=0)
    return mixed


def _widening(freedom: np.ndarray) -> np.ndarray:
    """What makes a 90% interval hold, when its variance was found from so few numbers."""
    table = np.geomspace(1, 1000, 60)
    return np.interp(freedom, table, (stdtrit(table, 0.95) / _NINETY) ** 2)


@quietly
def error_variance(period: np.ndarray) -> np.ndarray:
    """That of a period's mean, or NaN if it has too few days.

    The daily errors are taken as a first-order autoregression with a correlation r, so that the K days of a
    month are worth K (1 - r) / (1 + r) independent ones.
    """
    days, months, squares, pairs = (period[row] for row in (DAYS, MONTHS, DAY_SQUARES, PAIRS))
    length = days / months
    correlation = np.nan_to_num(period[DAY_PRODUCTS] / pairs * days / squares, posinf=0, neginf=0)
    # A sample correlation about the sample's own mean is too low by (1 + 3 r) / K.
    correlation = np.clip(correlation + (1 + 3 * correlation) / length, 0, 0.99)
    correlation = correlation * np.minimum(pairs / np.maximum(days - months, 1), 1)  # gaps part the days
    error = squares * length / np.maximum(length * (1 - correlation) / (1 + correlation) - 1, 1)
    return np.where(days >= _FEWEST_DAYS, error + period[FIT_VARIANCE] + period[EXCESS], np.nan)


@quietly
def over_years(months: np.ndarray) -> np.ndarray:
    """The period that is one month of the year. Years that differ much give it an EXCESS."""
    weights = year_weights(months)
    period = _mixed(months, weights)
    period[MONTHS] = np.count_nonzero(weights, axis=0)
    freedom = 1 / (weights**2).sum(axis=0) - 1
    between = (weights**2 * (months[:, MEAN] - period[MEAN]) ** 2).sum(axis=0) * (1 + 1 / freedom)
    excess = (between - error_variance(period) * (1 + np.sqrt(1.5 / freedom))) * _widening(freedom)
    period[EXCESS] = np.where((freedom > 0.9) & (excess > 0), excess, 0)
    return period


def over_months(periods: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The period that is these months of the year, or of one year. Their errors count as independent."""
    weights, is_one_year = month_weights(periods, numbers), periods.shape[1] == MONTHS
    period = _mixed(periods, weights)
    if is_one_year:
        period[MONTHS] = np.count_nonzero(weights, axis=0)
    # A month with too few days to show its error is taken to be as uncertain as one sample.
    excess = np.where(
        periods[:, DAYS] < _FEWEST_DAYS, period[VARIANCE], 0 if is_one_year else periods[:, EXCESS]
    )
    period[EXCESS] = (weights**2 * excess).sum(axis=0)
    return period


def mixed_shares(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Summaries whose rows after COUNT and DAYS are shares of the time."""
    return np.concatenate(
        [shares[:, :MEAN].sum(axis=0), np.einsum("m...,mk...->k...", weights, shares[:, MEAN:])]
    )


def mean_years(days: np.ndarray) -> np.ndarray:
    """The mean time of each month of the year, in years, from its `days` on (year, month, cell)."""
    middles = np.arange(len(days))[:, None] + _MIDDLES / YEAR
    return np.einsum("ym,ymc->mc", middles, days) / np.maximum(days.sum(axis=0), 1)


def seasonal_harmonics(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The amplitude of each harmonic, and the day of the year of its first peak, from means on (12, cell)."""
    orders = np.array(HARMONICS)
    # A month's mean smooths a harmonic a little.
    waves = np.exp(2j * np.pi * np.outer(_MIDDLES / YEAR, orders)) * np.sinc(
        np.outer(MONTH_LENGTHS / YEAR, orders)
    )
    design, known = np.column_stack([np.ones(12), waves.real, waves.imag]), np.isfinite(means)
    normal = (design[:, :, None] * design[:, None]).T @ known.astype(float)
    inverse = damped_inverse(normal, np.full((len(normal), 1), 1e-9))
    found = np.einsum("jkc,kc->jc", inverse, design.T @ np.where(known, means, 0))
    found[:, known.sum(axis=0) < _FEWEST_MONTHS_OF_CYCLE] = np.nan
    cosine, sine = np.split(found[1:], 2)
    return np.hypot(cosine, sine), np.arctan2(sine, cosine) % (2 * np.pi) / (2 * np.pi) * YEAR / orders[
        :, None
    ]


@quietly
def trend(means: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change in a year, its standard error, and the variance that slow changes give the record's mean.

    `means` and their `days` with samples are on (year, month, cell). Each month of the year has its own
    level, and what is left is taken as a first-order autoregression from month to month.
    """
    weights = np.minimum(days / _ENOUGH_DAYS, 1) ** 2
    share = weights / (weights.sum(axis=0) + 1e-300)
    years = np.arange(len(means))[:, None, None]
    time, anomaly = years - (share * years).sum(axis=0), means - (share * means).sum(axis=0)
    spread = (weights * time**2).sum(axis=(0, 1))
    slope = (weights * time * anomaly).sum(axis=(0, 1)) / spread
    rest = (np.sqrt(weights) * (anomaly - slope * time)).reshape(-1, means.shape[2])
    known = weights.reshape(rest.shape) > 0

    count, pairs = known.sum(axis=0), (known[1:] & known[:-1]).sum(axis=0)
    freedom, squares = count - days.any(axis=0).sum(axis=0) - 1, (rest**2).sum(axis=0)
    correlation = np.nan_to_num(
        (rest[1:] * rest[:-1]).sum(axis=0) / pairs * count / squares, posinf=0, neginf=0
    )
    # The fit itself lowers the correlation, and so does weather that has none from month to month.
    correlation = np.clip(1.15 * correlation + (2 + 4 * correlation) / count, 0, 0.9)
    memory = (1 + correlation) / (1 - correlation)
    variance = squares / np.maximum(freedom + 2 - 2 * memory, 1) * memory * _widening(freedom / memory**2)
    results = slope, np.sqrt(variance / spread), variance / weights.sum(axis=(0, 1))
    slope, error, of_mean = (np.where(freedom >= _FEWEST_FREE_MONTHS, own, np.nan) for own in results)
    return slope, error, of_mean
