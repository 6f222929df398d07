"""The CF attributes and bounds that say which times each statistic stands for."""

import numpy as np
import xarray as xr

from velproj.analysis.climatology.statistics import SEASONS, season_of

_METHODS = {"_mean": "mean", "_std": "standard_deviation"}


def cell_methods(name: str, by: str) -> dict[str, str]:
    """The attribute of a statistic of this name, before any ending that names the grouping `by`."""
    method = next((method for ending, method in _METHODS.items() if name.endswith(ending)), None)
    if method is None:
        return {}
    within = f"{by}_time: mean within years {by}_time: mean over years"
    return {
        "cell_methods": within if method == "mean" and by in ("month", "season") else f"{by}_time: {method}"
    }


def time_axes(time: np.ndarray, by: str) -> xr.Dataset:
    """The coordinate `BY_time` and its bounds, for a record at these times.

    The coordinate lies in the record's first year and stays there as the record grows. A month or a season
    runs from its start in the first year that has it to its end in the last.
    """
    months = np.arange(time[0].astype("datetime64[M]"), time[-1].astype("datetime64[M]") + 1)
    first_year = months[0].astype("datetime64[Y]")
    numbers = months.astype(np.int64) % 12 + 1
    if by == "all":
        starts, bounds = time[:1], np.array([[time[0], time[-1]]])
    elif by == "year":
        years = np.arange(first_year, months[-1].astype("datetime64[Y]") + 1)
        starts, bounds = years.astype("datetime64[M]") + 6, np.stack([years, years + 1], axis=1)
    else:
        positions = (
            numbers - 1 if by == "month" else np.array([season_of(number) for number in numbers.tolist()])
        )
        count, length = (12, 1) if by == "month" else (len(SEASONS), 3)
        nominal = first_year.astype("datetime64[M]") + length * np.arange(count) - length // 2
        # Each is first met at or after the record's start.
        nominal = np.where(nominal + length <= months[0], nominal + 12, nominal)
        ends = [months[positions == at].max(initial=nominal[at] + length - 1) + 1 for at in range(count)]
        starts, bounds = nominal.astype("datetime64[D]") + 15 * length, np.stack([nominal, ends], axis=1)
    dims, name = ([] if by == "all" else [by]), f"{by}_time"
    link = "climatology" if by in ("month", "season") else "bounds"
    attrs = {
        "standard_name": "time",
        "long_name": f"a time within each {by}" if dims else "start of the record",
        link: f"{name}_bounds",
    }
    starts, bounds = (
        own.astype("datetime64[s]").astype("datetime64[ns]")[slice(None) if dims else 0]
        for own in (starts, bounds)
    )
    # CF gives plain bounds the attributes of their coordinate.
    named = {"long_name": f"first and last time of each {by}"} if link == "climatology" else {}
    return xr.Dataset({f"{name}_bounds": ((*dims, "bound"), bounds, named)}, {name: (dims, starts, attrs)})
