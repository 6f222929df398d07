"""Figures of coverage, quality and climatologies."""

import calendar

import cmocean
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from velproj.core.errors import ConfigError, suggestion
from velproj.report import drawing
from velproj.report.drawing import Source

_NAMES = {"slope_magnitude": "sea-surface slope", "eta": "sea-surface height anomaly"}
_COLOURS = {"slope_magnitude": "amp", "eddy_viscosity": "dense", "dissipation": "matter"}
_SAMPLED_STRETCHES, _STRETCH_STEPS = 12, 48


def plot_coverage(store: Source, *, ax: Axes | None = None) -> Axes:
    """Map the share of the time that the radar has a vector. A long record is sampled in 12 stretches."""
    tree = drawing.as_tree(store)
    u = drawing.group_of(tree, "radar")["u"]
    firsts = range(0, u.sizes["time"], max(_STRETCH_STEPS, u.sizes["time"] // _SAMPLED_STRETCHES))
    seen = [u.isel(time=slice(first, first + _STRETCH_STEPS)).notnull().compute() for first in firsts]
    share = 100 * xr.concat(seen, "time").mean("time")
    share = drawing.finite(share.where(share > 0)).assign_attrs(units="%")
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, share, drawing.radar_depth(tree))
    drawing.colour_map(ax, share, "time with a vector", cmocean.cm.tempo, (0, 100))
    ax.set_title("Radar coverage")
    return ax


def plot_fit_quality(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw the residual of the sea-surface fit against time, with its daily median on a long record."""
    residual = drawing.finite(drawing.group_of(drawing.as_tree(store), "projection")["eta_residual"])
    ax = drawing.axis_or_new(ax)
    is_long = np.ptp(residual["time"].values) > np.timedelta64(10, "D")
    ax.plot(
        residual["time"],
        residual,
        color=drawing.MODELLED,
        alpha=0.3 if is_long else 1,
        lw=0.8,
        label="each map",
    )
    if is_long:
        daily = residual.to_series().resample("D").median()
        ax.plot(daily.index, daily, color=drawing.OBSERVED, lw=1, label="daily median")
        ax.legend(ncols=2)
    ax.set(
        ylabel="residual / rms slope (dimensionless)", ylim=(0, None), title="Residual of the sea-surface fit"
    )
    drawing.time_axis(ax)
    return ax


def plot_climatology(
    store: Source, variable: str = "dissipation", *, month: int | None = None, ax: Axes | None = None
) -> Axes:
    """Map the mean of a projected variable, or a `fraction_` of its samples: in one month, or over all."""
    tree = drawing.as_tree(store)
    climate = drawing.group_of(tree, "climatology/projection")
    name = _mean_name(climate, variable)
    values = climate[f"{name}_all"] if month is None else drawing.pick(climate, "month", month)[name]
    values = drawing.finite(values)
    words = _NAMES.get(variable, variable.replace("_", " ").replace("ekman", "two Ekman"))
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, values, drawing.radar_depth(tree))
    if name == variable:
        drawing.colour_map(ax, values, "share of samples", cmocean.cm.tempo, (0, 1))
    elif (values < 0).any():
        drawing.colour_map(ax, values, words, cmocean.cm.balance, drawing.symmetric(values))
    else:
        drawing.colour_map(ax, values, words, getattr(cmocean.cm, _COLOURS.get(variable, "amp")))
    title = words[0].upper() + words[1:] if name == variable else f"Mean {words}"
    ax.set_title(title + ("" if month is None else f", {calendar.month_name[month]}"))
    return ax


def plot_seasonal_cycle(
    store: Source, variable: str = "dissipation", *, group: str = "projection", ax: Axes | None = None
) -> Axes:
    """Draw a variable's monthly means: their median over the cells or levels, and the middle half of them."""
    climate = drawing.group_of(drawing.as_tree(store), f"climatology/{group}")
    means = drawing.finite(climate[_mean_name(climate, variable)])
    by_month = means.transpose("month", ...).values.reshape(12, -1)
    present = np.isfinite(by_month).any(axis=1)
    low, middle, high = np.nanpercentile(by_month[present], [25, 50, 75], axis=1)
    months = means["month"].values[present]
    words = _NAMES.get(variable, variable.replace("_", " "))
    ax = drawing.axis_or_new(ax)
    ax.errorbar(months, middle, [middle - low, high - middle], fmt="o", color=drawing.MODELLED, capsize=3)
    ax.set_xticks(range(1, 13), [name[0] for name in calendar.month_name[1:]])
    ax.set(
        xlim=(0.5, 12.5), xlabel="month of the year", ylabel=drawing.label(words, means.attrs.get("units"))
    )
    if low.min() >= 0 < high.max():
        ax.set_ylim(0, 1.15 * high.max())
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    ax.set_title(f"Seasonal cycle of {words}")
    ax.grid(alpha=0.25)
    return ax


def _mean_name(climate: xr.Dataset, variable: str) -> str:
    monthly = [str(name) for name, item in climate.data_vars.variables.items() if "month" in item.dims]
    known = {
        name.removesuffix("_mean"): name for name in monthly if name.endswith("_mean") or "fraction" in name
    }
    if variable not in known:
        raise ConfigError(f"The climatology has no {variable!r}. {suggestion(variable, known)}")
    return known[variable]
