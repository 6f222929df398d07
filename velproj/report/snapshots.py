"""Figures of the projection at one time or place: the sea surface, a section, the energy budget."""

import os
from collections.abc import Sequence
from pathlib import Path

import cmocean
import matplotlib.animation
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from velproj.analysis.grid import grid_positions
from velproj.analysis.sea_level import nearest_cell
from velproj.core.errors import ConfigError, check_option
from velproj.core.geometry import distance
from velproj.core.points import are_points
from velproj.query.profiles import nearest_step, project_profiles
from velproj.report import drawing
from velproj.report.drawing import NothingToDraw, Source
from velproj.report.export import replacing
from velproj.settings.output import When

_CANDIDATES = 9
_BUDGET = {
    "wind_work": "wind work",
    "pressure_work": "pressure work",
    "dissipation": "dissipation",
    "energy_tendency": "tendency",
    "energy_flux_divergence": "flux divergence",
    "energy_residual": "residual",
}


def plot_sea_surface(store: Source, time: When = None, *, ax: Axes | None = None) -> Axes:
    """Map the fitted sea-surface height with the surface currents. By default, at a well-covered time."""
    tree = drawing.as_tree(store)
    now, current = _at(tree, _step(tree, time))
    eta = drawing.finite(now["eta"])
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, eta, drawing.radar_depth(tree))
    drawing.colour_map(ax, eta, "height anomaly", cmocean.cm.balance, drawing.symmetric(eta))
    drawing.arrows(ax, current["u"], current["v"], "m s-1")
    ax.set_title(f"Sea surface, {_stamp(now)}")
    return ax


def plot_surface_error(store: Source, time: When = None, *, ax: Axes | None = None) -> Axes:
    """Map how far the fitted surface's slope is from the projected one, relative to the map's rms slope."""
    tree = drawing.as_tree(store)
    now, _ = _at(tree, _step(tree, time))
    error = drawing.finite(now["eta_relative_error"])
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, error, drawing.radar_depth(tree))
    drawing.colour_map(ax, error, "relative error", cmocean.cm.amp, (0, 1))
    ax.set_title(f"Error of the fit, {_stamp(now)}")
    return ax


def plot_section(
    store: Source,
    time: When = None,
    *,
    point: Sequence[float] | None = None,
    component: str = "v",
    ax: Axes | None = None,
) -> Axes:
    """Draw the projected current, "u" or "v", along the grid's row through a (longitude, latitude) point.

    By default this is the row with the most results, at a well-covered time.
    """
    check_option("component", component, ("u", "v"))
    tree = drawing.as_tree(store)
    at = _step(tree, time)
    now, _ = _at(tree, at)
    solved = drawing.finite(now["slope_x"]).notnull()
    rows, columns = map(str, solved.dims)
    row = int(solved.sum(columns).values.argmax()) if point is None else nearest_cell(now, point)[0][rows]
    present = np.flatnonzero(solved.values[row])
    if not present.size:
        raise NothingToDraw(f"That row of the grid has no result at {_stamp(now)}.")
    span = slice(int(present[0]), int(present[-1]) + 1)
    section = project_profiles(tree, at, {rows: slice(row, row + 1), columns: span}).isel({rows: 0})
    lat, lon = (values[row, span] for values in grid_positions(now))
    along = distance(lat[0], lon[0], lat, lon) / 1e3
    half = np.median(np.diff(along)) / 2 if along.size > 1 else 0.5
    edges = np.append(along - half, along[-1] + half)
    depth = np.nan_to_num(section["depth"].values).clip(
        0, float(section["depth"].where(solved.values[row, span]).max())
    )
    bed = np.interp(edges, along, depth)
    profile = section[f"{component}_profile"].transpose("sigma", columns).values
    layers = (profile[1:] + profile[:-1]) / 2

    ax = drawing.axis_or_new(ax)
    low, high = drawing.symmetric(section[f"{component}_profile"])
    heights = np.outer(section["sigma"], bed)
    mesh = ax.pcolormesh(
        np.broadcast_to(edges, heights.shape), heights, layers, cmap=cmocean.cm.balance, vmin=low, vmax=high
    )
    ax.fill_between(edges, -bed, -1.05 * bed.max(), color="0.6", lw=0)
    direction = {"u": "eastward", "v": "northward"}[component]
    ax.figure.colorbar(mesh, ax=ax, extend="both", pad=0.02).set_label(
        drawing.label(f"{direction} current", "m s-1")
    )
    ax.set(
        xlabel=f"distance from {lon[0]:.2f}°E, {lat[0]:.2f}°N (km)",
        ylabel="height (m)",
        ylim=(-1.05 * bed.max(), 0),
    )
    ax.set_title(f"Projected current, {_stamp(now)}")
    return ax


def plot_energy_budget(
    store: Source,
    time: When = None,
    *,
    point: Sequence[float] | None = None,
    window_hours: float = 96.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the terms of the kinetic-energy budget for some hours around a time.

    They are those of the cell nearest to a (longitude, latitude) point, or by default their mean over the
    map.
    """
    tree = drawing.as_tree(store)
    ds = drawing.group_of(tree, "projection")
    middle, half = ds["time"].values[_step(tree, time)], np.timedelta64(round(30 * window_hours), "m")
    budget = {name: words for name, words in _BUDGET.items() if name in ds}
    terms = ds[list(budget)].sel(time=slice(middle - half, middle + half))
    if point is not None:
        terms = terms.isel(nearest_cell(ds, point)[0])
    terms = terms.compute()
    # Every term is averaged over the same cells, or the budget would not close.
    whole = drawing.finite(terms["energy_residual"]).notnull()
    terms = terms.where(whole).mean([dim for dim in terms.dims if dim != "time"])
    ax = drawing.axis_or_new(ax)
    for name, words in budget.items():
        style = {"color": "0.3", "ls": ":"} if name == "energy_residual" else {}
        ax.plot(terms["time"], terms[name], lw=1.2, label=words, **style)  # type: ignore[arg-type]
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_ylabel(drawing.label("power", "W m-2"))
    ax.set_title("Kinetic-energy budget, " + ("mean over the map" if point is None else "one cell"))
    drawing.time_axis(ax)
    return ax


def animate_sea_surface(
    store: Source, path: str | os.PathLike[str], *, start: When = None, steps: int = 48, fps: int = 6
) -> None:
    """Save the sea surface and currents of consecutive times as a `.gif`, or with FFmpeg as an `.mp4`.

    By default it starts at a well-covered time.
    """
    path, tree = Path(path), drawing.as_tree(store)
    check_option("The animation's ending", path.suffix.lower(), (".gif", ".mp4"))
    writer = "pillow" if path.suffix.lower() == ".gif" else "ffmpeg"
    if not matplotlib.animation.writers.is_available(writer):
        raise ConfigError(f"{path}: an .mp4 needs FFmpeg, which is not installed. Save a .gif instead.")
    first = _step(tree, start)
    if start is None:
        first = max(min(first, tree["projection"].sizes["time"] - steps), 0)
    maps, currents = _at(tree, slice(first, first + steps))
    eta = drawing.finite(maps["eta"])

    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    ax = figure.add_subplot()
    drawing.base_map(ax, eta, drawing.radar_depth(tree))
    mesh = drawing.colour_map(ax, eta[0], "height anomaly", cmocean.cm.balance, drawing.symmetric(eta))
    typical = float(np.nanpercentile(np.hypot(currents["u"], currents["v"]), 90))
    quiver = drawing.arrows(ax, currents["u"][0], currents["v"][0], "m s-1", typical)
    some = drawing.thinning(eta.shape[1:])

    def draw(frame: int) -> list:
        mesh.set_array(eta.values[frame])
        quiver.set_UVC(currents["u"].values[frame][some], currents["v"].values[frame][some])
        ax.set_title(f"Sea surface, {_stamp(eta[frame])}")
        return [mesh, quiver]

    draw(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the map would shift from frame to frame
    with replacing(path) as partial:
        matplotlib.animation.FuncAnimation(figure, draw, eta.sizes["time"]).save(partial, writer, fps, dpi=90)


def well_covered_time(tree: xr.DataTree, point: int | None = None) -> np.datetime64:
    """Of a few times spread over the record, the one whose surface has the most cells.

    Of series, it is the middle one of the times with a result, at one point or at any.
    """
    ds = drawing.group_of(tree, "projection")
    if are_points(ds.dims):
        slope = drawing.finite(ds["slope_x"] if point is None else ds["slope_x"].isel(point=[point]))
        solved = np.flatnonzero(np.isfinite(slope.values).any(axis=(1, 2)))
        return ds["time"].values[solved[solved.size // 2]]
    fitted = np.flatnonzero(np.isfinite(drawing.finite(ds["eta_residual"]).values))
    candidates = np.unique(fitted[(np.arange(1, _CANDIDATES + 1) * fitted.size) // (_CANDIDATES + 1)])
    return ds["time"].values[max(candidates, key=lambda at: int(ds["eta"].isel(time=at).count()))]


def _step(tree: xr.DataTree, time: When) -> int:
    return nearest_step(
        drawing.group_of(tree, "projection"), well_covered_time(tree) if time is None else time
    )


def _at(tree: xr.DataTree, at: int | slice) -> tuple[xr.Dataset, xr.Dataset]:
    """The projection, lazily, and the surface currents over the cells that are shallow enough for it."""
    now = drawing.group_of(tree, "projection").isel(time=at)
    drawing.require_grid(now)
    current = drawing.group_of(tree, "radar")[["u", "v"]].isel(time=at).compute()
    return now, current.where(now["eta"].notnull())


def _stamp(now: xr.Dataset | xr.DataArray) -> str:
    return f"{now['time'].values.astype('M8[m]')} UTC".replace("T", " ", 1)
