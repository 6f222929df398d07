"""What every figure needs: its data from a store, an axis, labels with units, and maps that show land."""

import os
from collections.abc import Mapping
from typing import Any

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.ticker import MaxNLocator

from velproj.analysis.grid import grid_positions
from velproj.core.errors import ConfigError, InputError, suggestion
from velproj.core.points import are_points
from velproj.store.store import locate_store

#: A store's URL, a config that names it, or the tree that `open_store` gave.
Source = xr.DataTree | str | os.PathLike[str]

OBSERVED, MODELLED, REFERENCE = "#222222", "#0b6fa4", "#d1701b"

_LAND, _SEA = "#d9cfb4", "#f1f5f7"
_ARROWS_ACROSS = 22
_POWERS = {
    "-1": "\N{SUPERSCRIPT MINUS}¹",
    "-2": "\N{SUPERSCRIPT MINUS}²",
    "-3": "\N{SUPERSCRIPT MINUS}³",
    "2": "²",
}
_UNIT_NAMES = {"1": "dimensionless", "degree": "degrees"}


class NothingToDraw(InputError):
    """The store has no values for a figure."""


def as_tree(store: Source, storage_options: Mapping[str, Any] | None = None) -> xr.DataTree:
    """The store's groups, read only as far as a figure needs them."""
    if isinstance(store, xr.DataTree):
        return store
    if isinstance(store, xr.Dataset | xr.DataArray):
        raise ConfigError("A figure takes a whole store: its URL, or the result of velproj.open_store(url).")
    opened = locate_store(store, storage_options)
    opened.require()
    return opened.open_tree(use_dask=False)


def group_of(tree: xr.DataTree, group: str) -> xr.Dataset:
    """One group, or the error that says which the store has."""
    if f"/{group}" not in tree.groups:
        present = ", ".join(node.path for node in tree.subtree if node.data_vars) or "nothing yet"
        raise NothingToDraw(f"The store has no /{group}. It has {present}.")
    return tree[group].to_dataset()


def pick(ds: xr.Dataset, dim: str, wanted: Any) -> xr.Dataset:
    """One entry of a dimension, or the error that lists them."""
    known = ds[dim].values.tolist()
    if wanted not in known:
        raise ConfigError(f"The store has no {dim} {wanted!r}. {suggestion(str(wanted), map(str, known))}")
    return ds.isel({dim: known.index(wanted)})


def finite(values: xr.DataArray) -> xr.DataArray:
    """The values in memory, provided that there are any."""
    values = values.compute()
    if not np.isfinite(values).any():
        raise NothingToDraw(f"There are no values of {values.name} to draw.")
    return values


def axis_or_new(ax: Axes | None) -> Axes:
    """The axis given, or that of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # the report needs no pyplot, and so no display

    return plt.subplots(layout="constrained")[1]


def label(name: str, units: str | None) -> str:
    """An axis label with its units, such as "dissipation (W m⁻²)"."""
    return f"{name} ({_units(units or '1')})"


def _units(units: str) -> str:
    terms = []
    for term in units.split():
        base = term.rstrip("-0123456789") or term
        terms.append(_UNIT_NAMES.get(term) or base + _POWERS.get(term[len(base) :], term[len(base) :]))
    return " ".join(terms)


def time_axis(ax: Axes) -> None:
    """Label the x axis with dates."""
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    ax.set_xlabel("time (UTC)")
    ax.grid(alpha=0.25)


def require_grid(ds: xr.Dataset | xr.DataArray) -> None:
    """Refuse series at separate points."""
    if are_points(ds.dims):
        raise NothingToDraw("The store holds series at separate points, which make no map or section.")


def map_positions(ds: xr.Dataset | xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude of each cell, with no jump at the date line."""
    require_grid(ds)
    lat, lon = grid_positions(ds)
    return (lon % 360 if np.ptp(lon) > 180 > np.ptp(lon % 360) else lon), lat


def base_map(ax: Axes, grid: xr.Dataset | xr.DataArray, depth: xr.DataArray | None) -> None:
    """Make the axis a map with true proportions. Where the depth is known, land is drawn and isobaths too."""
    lon, lat = map_positions(grid)
    ax.set_facecolor(_SEA)
    if depth is not None:
        water = depth.values > 0
        land = np.ma.masked_where(water, np.ones(lon.shape))
        ax.pcolormesh(lon, lat, land, cmap=ListedColormap([_LAND]), shading="nearest", rasterized=True)
        isobaths = [level for level in (20, 40, 100) if np.nanmin(depth) < level < np.nanmax(depth)]
        if isobaths and min(lon.shape) > 1:
            lines = ax.contour(lon, lat, depth.values, isobaths, colors="0.45", linewidths=0.4, zorder=3)
            ax.clabel(lines, fmt="%g m", fontsize=6)
    ax.update_datalim([(lon.min(), lat.min()), (lon.max(), lat.max())])
    ax.set_aspect(1 / np.cos(np.deg2rad(lat.mean())))
    ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(useOffset=False)


def colour_map(
    ax: Axes, values: xr.DataArray, name: str, cmap: Colormap, limits: tuple[float, float] | None = None
) -> QuadMesh:
    """Colour the cells, with a colour bar. By default the scale leaves out the most extreme 2% each side."""
    low, high = limits or np.nanpercentile(values, [2, 98])
    mesh = ax.pcolormesh(
        *map_positions(values),
        values.values,
        cmap=cmap,
        vmin=low,
        vmax=high,
        shading="nearest",
        rasterized=True,
    )
    beyond = {(True, True): "both", (True, False): "min", (False, True): "max", (False, False): "neither"}
    extend = beyond[bool((values < low).any()), bool((values > high).any())]
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.045, 1)), extend=extend)
    bar.set_label(label(name, values.attrs.get("units")))
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    bar.ax.yaxis.set_offset_position("left")
    return mesh


def symmetric(values: xr.DataArray) -> tuple[float, float]:
    """Limits about zero, for a diverging colour map."""
    reach = float(np.nanpercentile(abs(values), 98)) or 1.0
    return -reach, reach


def thinning(shape: tuple[int, ...], across: int = _ARROWS_ACROSS) -> tuple[slice, slice]:
    """The cells at which to draw arrows or ellipses, so that they do not touch."""
    every = -(-max(shape) // across)
    return slice(every // 2, None, every), slice(every // 2, None, every)


def arrows(ax: Axes, u: xr.DataArray, v: xr.DataArray, units: str = "", typical: float | None = None) -> Any:
    """Draw vectors, with a key below the map if they have units. The `typical` one spans a gap."""
    lon, lat = map_positions(u)
    some = thinning(lon.shape)
    typical = typical or float(np.nanpercentile(np.hypot(u, v), 90)) or 1.0
    scale = typical * max(lon[some].shape[1], 8)
    quiver = ax.quiver(
        lon[some], lat[some], u.values[some], v.values[some], scale=scale, width=0.004, zorder=4
    )
    if units:
        length = float(f"{typical:.1g}")
        words = f"{length:g} {_units(units)}"
        # In the corner below the axes, beside the label of the longitude.
        ax.quiverkey(quiver, 0.86, -0.115, length, words, labelpos="E", fontproperties={"size": 8})
    return quiver


def radar_depth(tree: xr.DataTree) -> xr.DataArray | None:
    """The depth on the radar's grid, if the store has a projection."""
    return group_of(tree, "projection")["depth"].compute() if "/projection" in tree.groups else None
