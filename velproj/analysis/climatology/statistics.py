"""From the summaries of months to the statistics that users get. Their last dimension is `cell`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.climatology.recipes import DISTRIBUTION, Quantity, Read, Recipe, Summaries
from velproj.core.variables import describe
from velproj.core.variables.climatology import VARIABLES
from velproj.kernels.climatology import distributions, periods
from velproj.kernels.climatology.sums import COUNT, DAYS, MEAN, VARIANCE

Statistics = dict[str, xr.Variable]

SEASONS = ("DJF", "MAM", "JJA", "SON")
PERCENTILES = (10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 99.0)
HISTORY = ":history"  # ends the name of the days and the mean of each year, which a month of the year keeps

_PHRASES = {
    "mean": "mean of {}",
    "std": "standard deviation of {}",
    "count": "number of samples of {}",
    "sem": "standard error of the mean of {}, allowing for autocorrelation",
}
_WEIGHTING = {
    "tidal": "The tide is fitted and taken out of each month whose samples are at most 3.5 hours apart.",
    "flow": "Each month is corrected for the strength of the tidal current in the hours that were not seen.",
    "plain": "The samples of each month count alike.",
}
_POOLING = "Years count by their days with samples, and the months of the year by their lengths."


def season_of(month: int) -> int:
    """The position in SEASONS of a month from 1 to 12."""
    return month % 12 // 3


def axes(recipe: Recipe, years: np.ndarray) -> dict[str, xr.Variable]:
    """The coordinates of every dimension that the statistics may add."""
    coords = {
        "month": np.arange(1, 13, dtype=np.int32),
        "season": list(SEASONS),
        "year": years.astype(np.int32),
        "percentile": list(PERCENTILES),
        "harmonic": np.array(periods.HARMONICS, np.int32),
    }
    return {
        str(name): own for name, own in describe(xr.Dataset(coords=coords), VARIABLES).variables.items()
    } | recipe.coords


def _is_fraction(recipe: Recipe, name: str) -> bool:
    return name in recipe.quantities and recipe.quantities[name].kind == "fraction"


def _by_count(stack: np.ndarray) -> np.ndarray:
    return periods.mixed_shares(stack, periods.year_weights(stack))


def over_years(recipe: Recipe, months: Sequence[Summaries]) -> Summaries:
    """One month of the year, from its summaries in each year."""
    found = {}
    for name in months[0]:
        stack = np.stack([month[name] for month in months], dtype=float)
        is_share = name.endswith(DISTRIBUTION) or _is_fraction(recipe, name)
        found[name] = (_by_count(stack) if is_share else periods.over_years(stack)).astype(
            months[0][name].dtype
        )
        if name in recipe.quantities and recipe.quantities[name].has_history:
            found[name + HISTORY] = stack[:, [DAYS, MEAN]].astype(found[name].dtype)
    return found


def _over_months(recipe: Recipe, months: Mapping[int, Summaries]) -> Summaries:
    """A season, a year or the whole record, from what `over_years` gives for each number of a month."""
    found, numbers = {}, np.array(list(months))
    for name in (name for name in months[numbers[0]] if not name.endswith(HISTORY)):
        stack = np.stack([month[name] for month in months.values()], dtype=float)
        if _is_fraction(recipe, name):
            found[name] = _by_count(stack)
        elif name.endswith(DISTRIBUTION):
            found[name] = periods.mixed_shares(stack, periods.month_weights(stack, numbers))
        else:
            found[name] = periods.over_months(stack, numbers)
    return found


def _variable(quantity: Quantity, values: np.ndarray, phrase: str, *first: str, **attrs: Any) -> xr.Variable:
    dims = (*first, *([quantity.level] if quantity.level else []), "cell")
    units = {"units": quantity.attrs["units"]} if "units" in quantity.attrs else {}
    described = {"long_name": phrase.format(quantity.attrs.get("long_name", "the variable"))} | units | attrs
    return xr.Variable(
        dims, values.astype(np.int32 if phrase == _PHRASES["count"] else np.float32), described
    )


def _of_period(recipe: Recipe, period: Summaries, read: Read) -> Statistics:
    """The statistics that every period has."""
    found = {}
    for name, quantity in recipe.quantities.items():
        rows = period[name].astype(float, copy=False)
        mean = np.where(rows[COUNT] > 0, rows[MEAN].clip(*quantity.limits), np.nan)
        if quantity.kind == "fraction":
            found[name] = _variable(quantity, mean, "{}")
            continue
        comment = f"{_WEIGHTING[quantity.kind]} {_POOLING}"
        found[f"{name}_mean"] = _variable(quantity, mean, _PHRASES["mean"], comment=comment)
        found[f"{name}_std"] = _variable(quantity, np.sqrt(rows[VARIANCE]) + 0 * mean, _PHRASES["std"])
        found[f"{name}_count"] = _variable(quantity, rows[COUNT], _PHRASES["count"], units="1")
        found[f"{name}_sem"] = _variable(quantity, np.sqrt(periods.error_variance(rows)), _PHRASES["sem"])
        if quantity.has_percentiles:
            values = distributions.percentiles(period[name + DISTRIBUTION], np.array(PERCENTILES))
            found[f"{name}_percentile"] = _variable(quantity, values, "percentile of {}", "percentile")
    return found | recipe.derived(found, read)


def _anomalies(recipe: Recipe, month: Summaries) -> Statistics:
    """Each year's mean of one month less that of all the years, on `year`."""
    found = {}
    for name, quantity in recipe.quantities.items():
        if quantity.has_history:
            days, means = month[name + HISTORY].swapaxes(0, 1)
            anomaly = np.where(days > 0, means - month[name][MEAN], np.nan)
            phrase = "monthly mean of {} less its mean for that month of the year"
            found[f"{name}_anomaly"] = _variable(quantity, anomaly, phrase, "year")
    return found


def _of_record(recipe: Recipe, months: Mapping[int, Summaries], read: Read) -> tuple[Statistics, Statistics]:
    """The whole record's statistics as a period, and its seasonal harmonics and trends."""
    whole = _over_months(recipe, months)
    found: Statistics = {}
    for name, quantity in recipe.quantities.items():
        if not quantity.has_history:
            continue
        histories = {number: month[name + HISTORY] for number, month in months.items()}
        like = max(histories.values(), key=len)  # the last year may lack some months
        series, cycle = np.zeros((len(like), 12, *like.shape[1:])), np.full((12, like.shape[-1]), np.nan)
        for number, month in months.items():
            series[: len(histories[number]), number - 1] = histories[number]
            cycle[number - 1] = np.where(month[name][COUNT] > 0, month[name][MEAN], np.nan)
        slope, error, of_mean = periods.trend(series[:, :, 1], series[:, :, 0])
        # Months that lie later in the record, on average, owe some of their mean to the trend.
        cycle -= np.nan_to_num(slope) * periods.mean_years(series[:, :, 0])
        amplitude, peak = periods.seasonal_harmonics(cycle)
        # Anomalies that last for months make the record's mean less sure than its months alone would say.
        whole[name][periods.EXCESS] += np.fmax(of_mean - periods.error_variance(whole[name]), 0)
        rate = (
            {"units": f"{quantity.attrs['units']} year-1".removeprefix("1 ")}
            if "units" in quantity.attrs
            else {}
        )
        found |= {
            f"{name}_amplitude": _variable(
                quantity, amplitude, "amplitude of a seasonal harmonic of {}", "harmonic"
            ),
            f"{name}_peak_day": _variable(
                quantity,
                peak,
                "days from 1 January to the first peak of a seasonal harmonic of {}",
                "harmonic",
                units="1",
            ),
            f"{name}_trend": _variable(quantity, slope, "trend of {}", **rate),
            f"{name}_trend_error": _variable(
                quantity, error, "standard error of the trend of {}, allowing for autocorrelation", **rate
            ),
        }
    return _of_period(recipe, whole, read), found


def of_grouping(
    recipe: Recipe, by: str, months: Mapping[int, Summaries], read: Read
) -> tuple[Statistics, Statistics]:
    """The statistics of one month, season, year or the whole record, and those that only its grouping has.

    For each number of a month, `months` has what `over_years` gives, or for a year its own summary.
    """
    if by == "all":
        return _of_record(recipe, months, read)
    if by == "month":
        (month,) = months.values()
        return _of_period(recipe, month, read), _anomalies(recipe, month)
    return _of_period(recipe, _over_months(recipe, months), read), {}


def nothing_like(summaries: Summaries) -> Summaries:
    """Those of a month without samples."""
    return {name: np.zeros_like(values) for name, values in summaries.items()}


def on_cells(variable: xr.Variable, sizes: Mapping[Any, int]) -> xr.Variable:
    """With the dimensions of the cells in place of `cell`."""
    values = variable.data.reshape((*variable.shape[:-1], *sizes.values()))
    return xr.Variable((*variable.dims[:-1], *sizes), values, variable.attrs)
