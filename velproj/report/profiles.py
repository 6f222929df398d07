"""Figures of the ADCP job."""

import cmocean
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from velproj.core.flags import ProfileStatus
from velproj.report import drawing
from velproj.report.drawing import Source

_SHOWN_WINDOWS = 2000


def flagged_windows(ds: xr.Dataset) -> xr.DataArray:
    """Which windows have a mean that failed its tests. Stores of earlier releases hold no tests."""
    status = ds.get("window_status", ProfileStatus.COMPUTED.value)
    return (ds["window_profile_count"] > 0) & (status != ProfileStatus.COMPUTED.value)


def plot_viscosity_profile(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw the median viscosity of the windows that pass, beside KPP and Pacanowski-Philander."""
    ds = drawing.group_of(drawing.as_tree(store), "profiles")
    viscosity = drawing.finite(ds["window_eddy_viscosity"])
    passing = viscosity.where(~flagged_windows(ds))
    has_passed = bool(passing.notnull().any())
    retrieved = (passing if has_passed else viscosity).to_pandas()
    laws = {"kpp_viscosity": ("KPP", "-"), "pp_viscosity": ("Pacanowski-Philander", "--")}
    ax = drawing.axis_or_new(ax)
    low, high = retrieved.quantile(0.25), retrieved.quantile(0.75)
    ax.fill_betweenx(ds["z"], low, high, color=drawing.MODELLED, alpha=0.2, lw=0)
    ax.plot(retrieved.median(), ds["z"], color=drawing.MODELLED, label="retrieved (shaded: middle half)")
    for name, (words, style) in laws.items():
        if f"window_{name}" in ds:
            law = ds[f"window_{name}"].to_pandas().where(retrieved.notna()).median()
            if law.notna().any():
                ax.plot(law, ds["z"], style, color=drawing.REFERENCE, label=words)
    ax.set(
        xlabel=drawing.label("eddy viscosity", "m2 s-1"), ylabel="height (m)", xlim=(0, None), ylim=(None, 0)
    )
    ax.set_title("Eddy-viscosity profile" + ("" if has_passed else ": every window is flagged"))
    ax.legend(fontsize=8)
    ax.grid(alpha=0.25)
    return ax


def plot_viscosity_series(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw the mean viscosity of each window against time and height, for the last 2,000 windows."""
    ds = drawing.group_of(drawing.as_tree(store), "profiles")
    ds = ds.isel(window=slice(-_SHOWN_WINDOWS, None))
    viscosity = drawing.finite(ds["window_eddy_viscosity"])
    high = float(np.nanpercentile(viscosity, 99))
    ax = drawing.axis_or_new(ax)
    starts = viscosity["window"].values
    seconds = ds["window"].attrs.get("seconds") or ds["window_duration"].fillna(0).values
    # Each window has two edges of its own, since transects have time between them.
    edges = np.column_stack([starts, starts + np.array(seconds, np.int64).astype("m8[s]")]).ravel()
    z = ds["z"].values
    levels = np.concatenate([z[:1], (z[1:] + z[:-1]) / 2, z[-1:]])
    values = np.full((z.size, edges.size - 1), np.nan)
    values[:, ::2] = viscosity.transpose("z", "window").values
    mesh = ax.pcolormesh(
        edges, levels, values, cmap=cmocean.cm.dense, norm=LogNorm(high / 100, high), rasterized=True
    )
    is_flagged = flagged_windows(ds).values
    if is_flagged.any():
        spans = edges.reshape(-1, 2)[is_flagged]
        ax.hlines(np.full(len(spans), z.max() / 2), *spans.T, color="tab:red", lw=4, label="flagged")
        ax.legend(fontsize=8, loc="lower right")
    ax.figure.colorbar(mesh, ax=ax, extend="both", pad=0.02).set_label(
        drawing.label("eddy viscosity", "m2 s-1")
    )
    ax.set(ylabel="height (m)", ylim=(None, 0), title="Eddy viscosity of each window")
    drawing.time_axis(ax)
    return ax
