"""Figures of tidal ellipses and EOFs."""

import cmocean
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from velproj.report import drawing
from velproj.report.drawing import Source

_ELLIPSES_ACROSS = 14


def plot_tidal_ellipses(store: Source, constituent: str = "M2", *, ax: Axes | None = None) -> Axes:
    """Map a constituent's current ellipses over their semi-major axis. A spoke is the current at phase 0."""
    tree = drawing.as_tree(store)
    ds = drawing.pick(drawing.group_of(tree, "tides"), "constituent", constituent)
    major = drawing.finite(ds["semi_major"])
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, major, drawing.radar_depth(tree))
    drawing.colour_map(ax, major, "semi-major axis", cmocean.cm.speed).set_alpha(0.6)

    lon, lat = drawing.map_positions(major)
    some = drawing.thinning(lon.shape, _ELLIPSES_ACROSS)
    semi_major, semi_minor, inclination, phase = (
        ds[name].values[some].reshape(-1, 1) for name in ("semi_major", "semi_minor", "inclination", "phase")
    )
    angle = np.linspace(0, 2 * np.pi, 33) - np.deg2rad(phase)
    current = np.exp(1j * np.deg2rad(inclination)) * (
        semi_major * np.cos(angle) + 1j * semi_minor * np.sin(angle)
    )
    current = np.hstack([0 * current[:, :1], current])
    stretch = 1 / np.cos(np.deg2rad(lat.mean()))
    gap = max(np.ptp(lat), np.ptp(lon) / stretch) / max(*lon[some].shape, 2)
    # Scaled to the large ones, but capped, so that one noisy cell does not cover its neighbours.
    offsets = current * (0.48 * gap / np.maximum(semi_major, float(np.nanpercentile(major, 90))))
    outlines = np.stack(
        [lon[some].reshape(-1, 1) + stretch * offsets.real, lat[some].reshape(-1, 1) + offsets.imag], -1
    )
    senses = {
        "clockwise": (semi_minor[:, 0] < 0, "#111111"),
        "anticlockwise": (semi_minor[:, 0] >= 0, "#c2255c"),
    }
    for chosen, colour in senses.values():
        ax.add_collection(
            LineCollection(list(outlines[chosen]), colors=colour, linewidths=0.7, zorder=4), autolim=False
        )
    ax.legend(
        [Line2D([], [], color=colour) for _, colour in senses.values()],
        list(senses),
        loc="upper left",
        fontsize=7,
    )
    ax.set_title(f"{constituent} current ellipses")
    return ax


def plot_eof(store: Source, mode: int = 1, *, ax: Axes | None = None) -> Axes:
    """Map the pattern of a complex EOF. Modes count from 1."""
    tree = drawing.as_tree(store)
    ds = drawing.group_of(tree, "eof")
    ds = drawing.pick(ds.assign_coords(mode=np.arange(1, ds.sizes["mode"] + 1)), "mode", mode)
    real, imaginary = drawing.finite(ds["pattern_real"]), ds["pattern_imag"].compute()
    size = real.copy(data=np.hypot(real.values, imaginary.values))
    ax = drawing.axis_or_new(ax)
    drawing.base_map(ax, size, drawing.radar_depth(tree))
    drawing.colour_map(ax, size, "size of the pattern", cmocean.cm.speed).set_alpha(0.7)
    drawing.arrows(ax, real, imaginary)
    ax.set_title(f"EOF {mode}: {float(ds['explained_variance_ratio']):.1%} of the variance")
    return ax


def plot_eof_variance(store: Source, *, ax: Axes | None = None) -> Axes:
    """Draw each EOF's share of the variance, with its sampling error."""
    ds = drawing.group_of(drawing.as_tree(store), "eof")
    share = 100 * drawing.finite(ds["explained_variance_ratio"]).values
    modes = np.arange(1, share.size + 1)
    ax = drawing.axis_or_new(ax)
    ax.bar(
        modes,
        share,
        yerr=100 * ds["explained_variance_ratio_error"].values,
        color=drawing.MODELLED,
        capsize=3,
    )
    ax.set(
        xticks=modes, xlabel="mode (number)", ylabel="variance explained (%)", title="Variance of the EOFs"
    )
    return ax
