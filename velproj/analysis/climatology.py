"""Climatologies of any dataset, from the same monthly sums as those of the store."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.analysis.cut_record import CutRecord
from velproj.analysis.projection import has_result, within_ekman_depths
from velproj.core.errors import InputError, check_option
from velproj.core.reduction import Reduction, Sums, stretches_by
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


@dataclass(frozen=True)
class MonthlyMoments(Reduction[dict[str, dict[str, np.ndarray]]]):
    """The `mean`, `std`, `count` and `sem` of each of some named fields.

    A field's sums stand under its name, as an `Accumulator` gives them.
    """

    names: tuple[str, ...] = ()

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """The calendar months. The standard error depends on the cut, so no other will do."""
        return stretches_by(_days(seconds).astype("datetime64[D]").astype("datetime64[M]"))

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of one month, from a field on (time, ...) for each name."""
        day = _days(seconds)
        return {name: accumulate(field, day) for name, field in zip(self.names, values, strict=True)}

    def finalise(self, sums: Sums) -> dict[str, dict[str, np.ndarray]]:
        """The statistics of every field in the sums, in the types that are stored."""
        return {
            name: {
                statistic: np.asarray(values, np.int32 if statistic == "count" else np.float32)
                for statistic, values in statistics(own).items()
            }
            for name, own in sums.items()
        }

    def of_nothing(self) -> dict[str, dict[str, np.ndarray]]:
        """The statistics of one cell that has no samples."""
        return self.finalise(dict.fromkeys(self.names, np.zeros(SUM_COUNT)))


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
    seconds = time.astype("datetime64[s]").astype(np.int64)
    months = MonthlyMoments().cut(seconds)
    labels, positions = _grouping(time[[month.start for month in months]].astype("datetime64[M]"), by)
    members = [np.flatnonzero(positions == position).tolist() for position in range(len(labels))]
    results: dict[str, xr.Variable] = {}
    for name, variable in samples.data_vars.variables.items():
        field = variable.transpose("time", ...)
        found = _of_groups(str(name), field.data, seconds, months, members)
        described = as_variables(str(name), found, (by, *field.dims[1:]), variable.attrs, name in FRACTIONS)
        results |= {key: item[0] if by == "all" else item for key, item in described.items()}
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


def _of_groups(
    name: str, values: Any, seconds: np.ndarray, months: list[slice], members: list[list[int]]
) -> dict[str, Any]:
    """The statistics, on (group, ...), of the groups of months that have these positions."""
    moments = MonthlyMoments((name,))
    record = CutRecord(seconds, [values], months, cell_axes=values.ndim - 1, sums_a_cell=SUM_COUNT)
    nothing = moments.of_nothing()
    found = {
        group: record.reduce_cells(moments, nothing, own)[name] for group, own in enumerate(members) if own
    }
    stacked = {}
    for statistic, like in next(iter(found.values())).items():
        blank = np.full_like(like, nothing[name][statistic].item())
        stacked[statistic] = np.stack(
            [found[group][statistic] if group in found else blank for group in range(len(members))]
        )
    return stacked


def as_variables(
    name: str, found: Mapping[str, Any], dims: Sequence[Hashable], attrs: Mapping[str, Any], is_fraction: bool
) -> dict[str, xr.Variable]:
    """The outputs for the statistics of a field that has these attributes. A fraction has only its mean."""
    meaning = attrs.get("long_name", name)
    units = {"units": attrs["units"]} if "units" in attrs else {}
    if is_fraction:
        return {name: xr.Variable(dims, found["mean"], {"long_name": meaning} | units)}
    return {
        f"{name}_{statistic}": xr.Variable(
            dims,
            found[statistic],
            {"long_name": phrase.format(meaning)} | ({"units": "1"} if statistic == "count" else units),
        )
        for statistic, phrase in _STATISTICS.items()
    }


def _days(seconds: np.ndarray) -> np.ndarray:
    return (seconds // 86400).astype(np.int64)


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
