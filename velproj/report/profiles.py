"""Figures of the ADCP job."""

import cmocean
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from velproj.report import drawing
from velproj.report.drawing import Source

_SHOWN_WINDOWS = 2000


def plot_viscosity_profile(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw the retrieved viscosity beside KPP and Pacanowski-Philander: medians over the windows."""
    ds = drawing.group_of(drawing.as_tree(store), "profiles")
    retrieved = drawing.finite(ds["window_eddy_viscosity"]).to_pandas()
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
    ax.set_title("Eddy-viscosity profile")
    ax.legend(fontsize=8)
    ax.grid(alpha=0.25)
    return ax


def plot_viscosity_series(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw the mean viscosity of each window against time and height, for the last 2,000 windows."""
    ds = drawing.group_of(drawing.as_tree(store), "profiles")
    viscosity = drawing.finite(ds["window_eddy_viscosity"].isel(window=slice(-_SHOWN_WINDOWS, None)))
    high = float(np.nanpercentile(viscosity, 99))
    ax = drawing.axis_or_new(ax)
    starts = viscosity["window"].values
    edges = np.append(starts, starts[-1] + np.timedelta64(int(ds["window"].attrs["seconds"]), "s"))
    z = ds["z"].values
    levels = np.concatenate([z[:1], (z[1:] + z[:-1]) / 2, z[-1:]])
    values = viscosity.transpose("z", "window").values
    mesh = ax.pcolormesh(
        edges, levels, values, cmap=cmocean.cm.dense, norm=LogNorm(high / 100, high), rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, extend="both", pad=0.02).set_label(
        drawing.label("eddy viscosity", "m2 s-1")
    )
    ax.set(ylabel="height (m)", ylim=(None, 0), title="Eddy viscosity of each window")
    drawing.time_axis(ax)
    return ax
