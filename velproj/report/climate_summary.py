"""The numbers and figures that sum up a projection's climatology, for one point or for the median cell."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from velproj.report import drawing
from velproj.report.drawing import NothingToDraw, Source

MEANS_HEADER = ["", "units", "mean", "sampling error", "method's error", "trend in ten years"]
SCREENS_HEADER = ["samples", "share", "screened out"]
_QUANTITIES = {
    "mean_u": "eastward current, depth mean",
    "mean_v": "northward current, depth mean",
    "along_shelf_current": "along-shelf current",
    "cross_shelf_current": "cross-shelf current",
    "slope_x": "eastward slope",
    "slope_y": "northward slope",
    "bed_stress": "bed stress",
    "eddy_viscosity": "eddy viscosity",
    "dissipation": "dissipation",
}
_SCREENS = {
    "large_error": "with a large error in the slope",
    "inconsistent": "whose slope does not agree with the fitted surface",
    "spinning_up": "whose column was spinning up",
    "stratification_assumed": "whose stratification was assumed",
}
_ENERGY = {
    "pressure_work": ("pressure", 1),
    "wind_work": ("wind", 1),
    "dissipation": ("dissipation", -1),
    "energy_flux_divergence": ("export", -1),
    "energy_tendency": ("storage", -1),
    "energy_residual": ("residual", 1),
}


def _climate(store: Source, point: int | None) -> xr.Dataset:
    ds = drawing.group_of(drawing.as_tree(store), "climatology/projection")
    return ds if point is None else ds.isel(point=[point])


def _typical(ds: xr.Dataset, name: str) -> xr.DataArray:
    """The median over the cells. A store of an earlier release lacks some variables."""
    if name not in ds.variables:
        return xr.DataArray(np.nan)
    cells: list[Hashable] = list(ds["slope_x_count_all"].dims)
    values = ds[name].compute()
    known = values.notnull().any(cells)
    return values.where(known, 0).median(cells).where(known)


def _text(value: float, digits: int = 2) -> str:
    return f"{value:.{digits}g}" if np.isfinite(value) else ""


def mean_rows(store: Source, point: int | None) -> list[list[str]]:
    """The whole record's means, each with its two errors and its trend."""
    ds, rows = _climate(store, point), []
    for name, words in _QUANTITIES.items():
        endings = ("mean_all", "sem_all", "method_error_all", "trend", "trend_error")
        mean, sampling, method, trend, error = (float(_typical(ds, f"{name}_{ending}")) for ending in endings)
        if np.isfinite(mean):
            change = f"{_text(10 * trend)} ± {_text(10 * error)}" if np.isfinite(trend) else ""
            rows.append(
                [words, ds[f"{name}_mean_all"].units, _text(mean, 3), _text(sampling), _text(method), change]
            )
    return rows


def screen_rows(store: Source, point: int | None) -> list[list[str]]:
    """The share of the projected samples that each screen finds, and whether it leaves them out."""
    ds = _climate(store, point)
    counts = (ds["slope_x_count_all"] / ds["fraction_accepted_all"].clip(1e-9)).fillna(0).compute()
    active = ds.attrs.get("screens", "").split()
    return [
        [
            words,
            f"{float((ds[own] * counts).sum() / counts.sum().clip(1)):.1%}",
            "yes" if name in active else "no",
        ]
        for name, words in _SCREENS.items()
        if (own := f"fraction_{name}_all") in ds.variables
    ]


def has_anomalies(store: Source) -> bool:
    """Whether the record has more than one year. A store of an earlier release has no anomalies."""
    ds = _climate(store, None)
    return "dissipation_anomaly" in ds.variables and ds.sizes["year"] > 1


def plot_anomalies(store: Source, variable: str, point: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each month's mean less that of its month of the year, with the trend and its 90% interval."""
    ds = _climate(store, point)
    anomaly = drawing.finite(_typical(ds, f"{variable}_anomaly").transpose("year", "month")).values.ravel()
    time = pd.date_range(f"{int(ds['year'][0])}-01-01", periods=anomaly.size, freq="MS") + pd.Timedelta(
        days=15
    )
    ax = drawing.axis_or_new(ax)
    ax.plot(time, anomaly, color=drawing.MODELLED, lw=1, marker=".", ms=3)
    trend, error = (float(_typical(ds, f"{variable}_{ending}")) for ending in ("trend", "trend_error"))
    if np.isfinite(trend):
        years = np.arange(anomaly.size) / 12
        years -= years[np.isfinite(anomaly)].mean()
        ax.plot(time, trend * years, color=drawing.OBSERVED, lw=1, label="trend, with its 90% interval")
        low, high = ((trend + side * 1.645 * error) * years for side in (-1, 1))
        ax.fill_between(time, low, high, color=drawing.OBSERVED, alpha=0.15, lw=0)
        ax.legend()
    words = _QUANTITIES[variable]
    ax.set(
        ylabel=drawing.label("anomaly", ds[f"{variable}_anomaly"].attrs.get("units")),
        title=f"Monthly anomalies: {words}",
    )
    drawing.time_axis(ax)
    return ax


def plot_momentum_budget(store: Source, point: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the mean forces on the water column, with their total errors."""
    ds = _climate(store, point)
    if "momentum_budget_x_mean_all" not in ds.variables:
        raise NothingToDraw("The store has no momentum budget. Run it again to add one.")
    ax, places = drawing.axis_or_new(ax), np.arange(ds.sizes["term"])
    for axis, words, shift, colour in (
        ("x", "eastward", -0.2, drawing.MODELLED),
        ("y", "northward", 0.2, drawing.OBSERVED),
    ):
        mean, sampling, method = (
            _typical(ds, f"momentum_budget_{axis}_{own}_all") for own in ("mean", "sem", "method_error")
        )
        ax.bar(
            places + shift,
            drawing.finite(mean),
            0.4,
            yerr=np.hypot(sampling.fillna(0), method.fillna(0)),
            color=colour,
            ecolor="0.5",
            label=words,
        )
    ax.set_xticks(places, ds["term"].values.tolist())
    ax.set(ylabel=drawing.label("force over mass", "m s-2"), title="Mean momentum budget")
    ax.legend()
    return ax


def plot_energy_budget(store: Source, point: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the mean gains and losses of kinetic energy, with their total errors."""
    ds = _climate(store, point)
    terms = {name: own for name, own in _ENERGY.items() if f"{name}_mean_all" in ds.variables}
    mean, sampling, method = (
        xr.DataArray([float(_typical(ds, f"{name}_{own}_all")) for name in terms])
        for own in ("mean", "sem", "method_error")
    )
    labels, signs = zip(*terms.values(), strict=True)
    ax = drawing.axis_or_new(ax)
    errors = np.hypot(sampling.fillna(0), method.fillna(0))
    ax.bar(labels, drawing.finite(mean) * signs, yerr=errors, color=drawing.MODELLED, ecolor="0.5")
    ax.tick_params(axis="x", labelrotation=30)
    ax.set(ylabel=drawing.label("gain", "W m-2"), title="Mean budget of kinetic energy")
    return ax
