"""Climatologies of any dataset, from the same additive sums as those of the store."""

import functools
import operator
from collections.abc import Mapping

import numpy as np
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.analysis.projection import has_result, within_ekman_depths
from velproj.core.errors import InputError, check_option
from velproj.core.variables import describe
from velproj.core.variables.climatology import VARIABLES
from velproj.kernels.moments import SUM_COUNT, accumulate, statistics

SEASONS = ("DJF", "MAM", "JJA", "SON")
FRACTIONS = ("fraction_accepted", "fraction_within_ekman_depths")

_STATISTICS = {
    "mean": "mean of {}",
    "std": "standard deviation of {}",
    "count": "number of samples of {}",
    "sem": "standard error of the mean of {}, allowing for autocorrelation",
}


def climatology(
    ds: xr.Dataset,
    by: str = "month",
    *,
    max_relative_error: float = 0.8,
    only_within_ekman_depths: bool = False,
) -> xr.Dataset:
    """`NAME_mean`, `NAME_std`, `NAME_count` and `NAME_sem` for each float variable on time.

    `NAME_std` has the divisor N, as in xarray. `NAME_sem` is the standard error of the mean, allowing for
    autocorrelation. The result of `project` also gets `slope_magnitude` and the fractions of its samples that
    were accepted and that lay within two Ekman depths.

    Args:
        ds: variables on `time`, or on `day` if there is no `time`, with any other dimensions.
        by: "month", "season", "year" or "all".
        max_relative_error: where the dataset has `eta_relative_error`, samples above this are left out.
        only_within_ekman_depths: leave out projected samples in water deeper than two Ekman depths.
    """
    check_option("by", by, ("month", "season", "year", "all"))
    if isinstance(ds, xr.DataArray):
        ds = ds.to_dataset(name=ds.name or "value")
    if "time" not in ds.dims and "day" in ds.dims:
        ds = ds.rename(day="time")
    if not seconds_since_epoch(ds, "A climatology").size:
        raise InputError("A climatology needs samples, but the time axis is empty.")
    if not ds.indexes["time"].is_monotonic_increasing:
        ds = ds.sortby("time")
    samples = accepted_samples(ds, max_relative_error, only_within_ekman_depths)
    if not samples.data_vars:
        raise InputError("A climatology needs a float variable on time, but the dataset has none.")

    time = ds["time"].values
    months, firsts = np.unique(time.astype("datetime64[M]"), return_index=True)
    spans = [slice(first, stop) for first, stop in zip(firsts, [*firsts[1:], time.size], strict=True)]
    labels, positions = _grouping(months, by)
    results: dict[str, xr.Variable] = {}
    for name, variable in samples.data_vars.variables.items():
        monthly = [_sums(variable.isel(time=span), day_numbers(time[span])) for span in spans]
        totals = [
            functools.reduce(operator.add, [monthly[index] for index in members])
            if members.size
            else monthly[0] * 0
            for members in (np.flatnonzero(positions == position) for position in range(len(labels)))
        ]
        sums = totals[0] if by == "all" else xr.Variable.concat(totals, by)
        sums.attrs = variable.attrs
        results |= statistics_of(str(name), sums, name in FRACTIONS)
    coords = {name: coord for name, coord in ds.coords.items() if "time" not in coord.dims}
    groups = describe(xr.Dataset(coords={} if by == "all" else {by: labels}), VARIABLES)
    return xr.Dataset(results, coords).assign_coords(groups.coords)


def accepted_samples(ds: xr.Dataset, max_relative_error: float, only_within_limit: bool) -> xr.Dataset:
    """The float variables on time, with NaN for the samples of a projection that are not accepted."""
    variables: Mapping = ds.data_vars.variables
    samples = {
        name: item for name, item in variables.items() if "time" in item.dims and item.dtype.kind == "f"
    }
    if "slope_x" in samples and "slope_y" in samples:
        samples["slope_magnitude"] = (samples["slope_x"] ** 2 + samples["slope_y"] ** 2) ** 0.5
    is_projection = "status" in variables and "slope_x" in samples
    if is_projection or "eta_relative_error" in samples:
        present = accepted = (
            has_result(ds["status"]).variable if is_projection else samples["slope_x"].notnull()
        )
        if "eta_relative_error" in samples and np.isfinite(max_relative_error):
            accepted = accepted & (samples["eta_relative_error"] <= max_relative_error)
        within = within_ekman_depths(ds["status"]).variable if is_projection else None
        if only_within_limit and within is not None:
            accepted = accepted & within
        # A product is many times quicker than a choice for each sample.
        kept, counted = _one_or_nan(accepted), _one_or_nan(present)
        for name, item in samples.items():
            if set(accepted.dims) <= set(item.dims):
                samples[name] = item * kept
                samples[name].attrs = item.attrs
        for name, mask in zip(FRACTIONS, (accepted, within), strict=True):
            if mask is not None:
                samples[name] = mask.astype(np.float32) * counted
    for name in samples.keys() & VARIABLES.keys():
        samples[name].attrs = VARIABLES[name].attrs(samples[name].dtype)
    return xr.Dataset(samples, ds.coords)


def _one_or_nan(mask: xr.Variable) -> xr.Variable:
    return mask.astype(np.float32).where(mask)


def statistics_of(name: str, sums: xr.Variable, is_fraction: bool) -> dict[str, xr.Variable]:
    """The named statistics of sums on the dimension `sum`, which carry the attributes of their variable."""
    values = xr.apply_ufunc(
        lambda block: np.moveaxis(statistics(np.moveaxis(block, -1, 0)), 0, -1),
        sums,
        input_core_dims=[["sum"]],
        output_core_dims=[["statistic"]],
        dask="parallelized",
        output_dtypes=[np.float64],
        dask_gufunc_kwargs={"output_sizes": {"statistic": len(_STATISTICS)}},
    )
    meaning = sums.attrs.get("long_name", name)
    units = {"units": sums.attrs["units"]} if "units" in sums.attrs else {}
    results = {}
    for position, (statistic, phrase) in enumerate(_STATISTICS.items()):
        is_count = statistic == "count"
        result = values[..., position].astype(np.int32 if is_count else np.float32)
        result.attrs = {"long_name": phrase.format(meaning)} | ({"units": "1"} if is_count else units)
        if is_fraction:
            result.attrs["long_name"] = meaning
            return {name: result}
        results[f"{name}_{statistic}"] = result
    return results


def day_numbers(time: np.ndarray) -> np.ndarray:
    """The UTC day of each time, counted from 1970."""
    return time.astype("datetime64[D]").astype(np.int64)


def season_of(month: int) -> int:
    """The position in SEASONS of a month from 1 to 12."""
    return month % 12 // 3


def _grouping(months: np.ndarray, by: str) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the groups, and the position among them of each calendar month."""
    years, month_index = np.divmod(months.astype(np.int64), 12)
    if by == "month":
        return np.arange(1, 13, dtype=np.int32), month_index
    if by == "season":
        return np.array(SEASONS), np.array([season_of(index + 1) for index in month_index])
    if by == "year":
        return 1970 + np.arange(years[0], years[-1] + 1, dtype=np.int32), years - years[0]
    return np.zeros(1), np.zeros_like(years)


def _sums(variable: xr.Variable, day: np.ndarray) -> xr.Variable:
    return xr.apply_ufunc(
        lambda block: np.moveaxis(accumulate(np.moveaxis(block, -1, 0), day), 0, -1),
        variable.chunk({"time": -1}) if variable.chunks else variable,
        input_core_dims=[["time"]],
        output_core_dims=[["sum"]],
        dask="parallelized",
        output_dtypes=[np.float64],
        dask_gufunc_kwargs={"output_sizes": {"sum": SUM_COUNT}},
    )
