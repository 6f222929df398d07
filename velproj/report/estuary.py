"""Figures of the drag job."""

import cmocean
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from velproj.core.flags import DayStatus
from velproj.core.variables.drag import PREDICTED
from velproj.report import drawing
from velproj.report.drawing import NothingToDraw, Source

_SHOWN_HOURS = 14 * 24


def plot_drag(store: Source, *, reference_depth: float = 10.0, ax: Axes | None = None) -> Axes:
    """Draw each day's drag coefficient at a reference depth, with its standard error and the tidal range."""
    ds = _daily(store, reference_depth)
    ax = drawing.axis_or_new(ax)
    _drag_points(ax, ds["day"].values + np.timedelta64(12, "h"), ds)
    tide = ax.twinx()
    tide.plot(ds["day"] + np.timedelta64(12, "h"), ds["tidal_range"], color=drawing.REFERENCE, lw=1)
    tide.set_ylabel("tidal range at the mouth (m)", color=drawing.REFERENCE)
    ax.legend(loc="upper left", fontsize=8)
    ax.set_title("Daily bottom drag")
    drawing.time_axis(ax)
    return ax


def plot_spring_neap(store: Source, *, reference_depth: float = 10.0, ax: Axes | None = None) -> Axes:
    """Draw the drag coefficient against the phase of the spring-neap cycle, with the means of its classes."""
    tree = drawing.as_tree(store)
    ds = _daily(tree, reference_depth)
    ax = drawing.axis_or_new(ax)
    _drag_points(ax, ds["spring_neap_phase"].values, ds)
    if "/climatology/drag" in tree.groups:
        climate = drawing.pick(drawing.group_of(tree, "climatology/drag"), "reference_depth", reference_depth)
        means = climate["drag_coefficient_mean_spring_neap"].values
        phases = np.append(climate["spring_neap"], 360)
        ax.plot(
            phases, np.append(means, means[0]), "s-", color=drawing.REFERENCE, ms=4, label="mean of good days"
        )
    ax.set_xticks([0, 90, 180, 270, 360], ["0\nsprings", "90", "180\nneaps", "270", "360\nsprings"])
    ax.set(xlabel="phase of the spring-neap cycle (degrees)", title="Drag through the spring-neap cycle")
    ax.legend(fontsize=8)
    ax.grid(alpha=0.25)
    return ax


def plot_water_level(store: Source, station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the modelled and the observed level at a station, over the last two weeks that have both."""
    ds = drawing.group_of(drawing.as_tree(store), "drag")
    station = str(ds["station"].values[ds["assimilated"].values.argmax()] if station is None else station)
    gauge = drawing.pick(ds, "station", station)
    levels = gauge[["water_level_observed", "water_level_model"]].compute()
    both = drawing.finite(
        (levels["water_level_observed"] - levels["water_level_model"]).rename("water level")
    )
    last = int(np.flatnonzero(np.isfinite(both))[-1])
    levels = levels.isel(time=slice(max(last + 1 - _SHOWN_HOURS, 0), last + 1))
    ax = drawing.axis_or_new(ax)
    is_predicted = (
        ds["water_level_observed"].attrs.get("long_name") == PREDICTED["water_level_observed"].long_name
    )
    label = "predicted tide" if is_predicted else "gauge"
    ax.plot(levels["time"], levels["water_level_observed"], ".", color=drawing.OBSERVED, ms=2.5, label=label)
    ax.plot(levels["time"], levels["water_level_model"], color=drawing.MODELLED, lw=1, label="model")
    role = "assimilated" if gauge["assimilated"] else "not assimilated"
    ax.set_title(f"{station_label(gauge)} ({role})", parse_math=False)
    ax.set_ylabel("water level (m)")
    ax.legend(ncols=2, loc="upper left", fontsize=8)
    drawing.time_axis(ax)
    return ax


def plot_wind(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw the model's daily wind stress up the bay beside the observed one, as means over the wind nodes."""
    ds = drawing.group_of(drawing.as_tree(store), "drag")
    used = drawing.finite(ds["wind_stress_along"])
    observed = ds["wind_stress_along_observed"].compute()
    if not (used.fillna(0) != 0).any():
        raise NothingToDraw("The model had no wind: none was given, and none was fitted.")
    noon = ds["day"] + np.timedelta64(12, "h")
    ax = drawing.axis_or_new(ax)
    ax.fill_between(
        noon, used.min("wind_node"), used.max("wind_node"), color=drawing.MODELLED, alpha=0.2, lw=0
    )
    ax.plot(
        noon, used.mean("wind_node"), color=drawing.MODELLED, label="model (shaded: range over the nodes)"
    )
    if observed.notnull().any():
        ax.plot(noon, observed.mean("wind_node"), ".--", color=drawing.OBSERVED, lw=0.7, label="observed")
    anomaly = " anomaly" * ("anomaly" in ds["wind_stress_along"].attrs.get("long_name", ""))
    ax.set(ylabel=f"wind stress{anomaly} up the bay (Pa)", title=f"Daily wind stress{anomaly}")
    ax.legend(fontsize=8)
    drawing.time_axis(ax)
    return ax


def plot_cotidal(store: Source, constituent: str = "M2", *, ax: Axes | None = None) -> Axes:
    """Map the amplitude of the modelled M2 or K1, with lines of equal Greenwich phase and the gauges."""
    ds = drawing.pick(drawing.group_of(drawing.as_tree(store), "drag"), "constituent", constituent)
    amplitude, phase = drawing.finite(ds["cotidal_amplitude"]), ds["cotidal_phase"].values
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, amplitude, ds["depth"].compute().clip(max=1))  # land, without isobaths
    drawing.colour_map(ax, amplitude, "amplitude", cmocean.cm.tempo)
    lon, lat = drawing.map_positions(amplitude)
    centre = np.angle(np.nanmean(np.exp(1j * np.deg2rad(phase))), deg=True)
    turn = (phase - centre + 180) % 360 - 180
    ticks = MaxNLocator(12, steps=[1, 2, 3, 5, 10]).tick_values(
        centre + np.nanmin(turn), centre + np.nanmax(turn)
    )
    for level in np.unique(np.round(ticks, 3) % 360):
        # Each line is drawn on its own, away from where its phase jumps by a full turn.
        offset = np.ma.masked_outside(np.ma.masked_invalid((phase - level + 180) % 360 - 180), -90, 90)
        if offset.count() and offset.min() < 0 < offset.max():
            line = ax.contour(lon, lat, offset, [0], colors="k", linewidths=0.6, zorder=3)
            ax.clabel(line, fmt={0: f"{level:g}°"}, fontsize=6)
    for assimilated, face in ((1, drawing.REFERENCE), (0, "white")):
        gauges = (ds["assimilated"].values == assimilated) & (ds["on_grid"].values == 1)
        east = lon.min() + (ds["station_lon"].values[gauges] - lon.min() + 180) % 360 - 180
        ax.plot(east, ds["station_lat"].values[gauges], "o", mfc=face, mec="k", ms=4, mew=0.6, zorder=5)
    ax.set_title(f"{constituent} co-tidal chart")
    return ax


def station_label(gauge: xr.Dataset) -> str:
    """A station's id, and its name if it has one."""
    name = str(gauge["station_name"].values) if "station_name" in gauge.variables else ""
    return " ".join(dict.fromkeys(filter(None, [str(gauge["station"].values), name])))


def _daily(store: Source, reference_depth: float) -> xr.Dataset:
    names = ["drag_coefficient", "drag_coefficient_error", "status", "tidal_range", "spring_neap_phase"]
    ds = drawing.pick(
        drawing.group_of(drawing.as_tree(store), "drag")[names], "reference_depth", reference_depth
    ).compute()
    drawing.finite(ds["drag_coefficient"])
    return ds


def _drag_points(ax: Axes, x: np.ndarray, ds: xr.Dataset) -> None:
    drag, error, good = (
        ds["drag_coefficient"].values,
        ds["drag_coefficient_error"].values,
        ds["status"].values == DayStatus.GOOD,
    )
    for days, colour, words in ((good, drawing.MODELLED, "good days"), (~good, "0.65", "flagged days")):
        if np.isfinite(drag[days]).any():
            ax.errorbar(x[days], drag[days], error[days], fmt="o", color=colour, ms=3, lw=0.8, label=words)
    ax.set_ylabel(f"drag coefficient at {float(ds['reference_depth']):g} m (dimensionless)")
    ax.set_ylim(0, 1.5 * np.nanpercentile(drag, 98))
    ax.ticklabel_format(axis="y", scilimits=(0, 0))
