"""Figures of series at separate points, which make no map."""

import calendar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from velproj.query.profiles import nearest_step, project_profiles
from velproj.report import drawing
from velproj.report.snapshots import well_covered_time

_COLOURS = (drawing.MODELLED, drawing.REFERENCE)
_LONGEST_DAILY = np.timedelta64(3 * 366, "D")
_LONGEST_HOURLY = np.timedelta64(30, "D")


def at_point(tree: xr.DataTree, group: str, point: int) -> xr.Dataset:
    """One point of a group."""
    return drawing.group_of(tree, group).isel(y=0, point=point)


def plot_point_coverage(tree: xr.DataTree, point: int, *, ax: Axes) -> None:
    """Draw the share of each month that has a vector."""
    share = 100 * at_point(tree, "radar", point)["u"].to_series().notna().resample("MS").mean()
    ax.bar(share.index, share, share.index.days_in_month, align="edge", color=drawing.MODELLED)
    ax.set(ylim=(0, 100), ylabel=drawing.label("time with a vector", "%"), title="Radar coverage")
    drawing.time_axis(ax)


def plot_point_series(
    tree: xr.DataTree, point: int, group: str, lines: dict[str, str], words: str, *, ax: Axes
) -> None:
    """Draw variables against time, a long record as daily or monthly means. `lines` gives their labels."""
    ds = at_point(tree, group, point)
    length = np.ptp(ds["time"].values)
    rule, kind = ("MS", ", monthly means") if length > _LONGEST_DAILY else ("D", ", daily means")
    for (name, label), colour in zip(lines.items(), _COLOURS, strict=False):
        series = drawing.finite(ds[name]).to_series()
        series = series.resample(rule).mean() if length > _LONGEST_HOURLY else series
        ax.plot(series.index, series, color=colour, lw=1, label=label)
    if len(lines) > 1:
        ax.legend(ncols=2)
    ax.set_ylabel(drawing.label(words, ds[name].attrs.get("units")))
    ax.set_title(words.capitalize() + (kind if length > _LONGEST_HOURLY else ""))
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    drawing.time_axis(ax)


def plot_point_cycle(tree: xr.DataTree, point: int, lines: dict[str, str], words: str, *, ax: Axes) -> None:
    """Draw the climatology's mean of each month of the year."""
    ds = at_point(tree, "climatology/projection", point)
    for (name, label), colour in zip(lines.items(), _COLOURS, strict=False):
        means = drawing.finite(ds[f"{name}_mean"])
        ax.plot(means["month"], means, "o-", color=colour, lw=1, label=label)
    if len(lines) > 1:
        ax.legend()
    ax.set_xticks(range(1, 13), [month[0] for month in calendar.month_name[1:]])
    ax.set(xlabel="month of the year", ylabel=drawing.label(words, means.attrs.get("units")))
    ax.set_title(f"Seasonal cycle of {words}")
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    ax.grid(alpha=0.25)


def plot_point_profile(tree: xr.DataTree, point: int, *, ax: Axes) -> None:
    """Draw the projected current from the surface to the bed, with its standard error, at one time."""
    time = well_covered_time(tree, point)
    at = nearest_step(drawing.group_of(tree, "projection"), time)
    profile = project_profiles(tree, at, {"y": slice(0, 1), "point": slice(point, point + 1)}).squeeze()
    for (name, label), colour in zip({"u": "eastward", "v": "northward"}.items(), _COLOURS, strict=True):
        values, error = drawing.finite(profile[f"{name}_profile"]), profile[f"{name}_profile_error"]
        ax.plot(values, profile["z"], color=colour, label=label)
        ax.fill_betweenx(profile["z"], values - error, values + error, color=colour, alpha=0.2, lw=0)
    ax.legend()
    ax.set(xlabel=drawing.label("current", "m s-1"), ylabel="height (m)")
    ax.set_title(f"Projected current, {str(time.astype('M8[m]')).replace('T', ' ')} UTC")
    ax.grid(alpha=0.25)
