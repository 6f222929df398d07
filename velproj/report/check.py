"""What `velproj check` and the report show of a check: the twin beside the result, and the null tests."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from velproj.core.errors import ConfigError
from velproj.core.fingerprints import fingerprint
from velproj.core.flags import NullVerdict
from velproj.report.drawing import MODELLED, OBSERVED, REFERENCE, group_of, label
from velproj.report.export import replacing

TWIN_HEADER = ["result", "bias in the twin", "spring-neap cycle", "with the wind", "with the season"]
_VERDICTS = {
    NullVerdict.WORSE: ("worse", MODELLED),
    NullVerdict.NO_WORSE: ("no worse", REFERENCE),
    NullVerdict.UNDECIDED: ("undecided", "0.6"),
}


def stored_checks(tree: xr.DataTree) -> list[str]:
    """The jobs that have been checked."""
    return sorted(tree["check"].children) if "/check" in tree.groups else []


def current_checks(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """The checks by job, but for those whose results have changed in the store since."""
    checks = {job: group_of(tree, f"check/{job}").load() for job in stored_checks(tree)}
    return {job: ds for job, ds in checks.items() if _is_current(tree, json.loads(ds.attrs["checked"]))}


def _is_current(tree: xr.DataTree, checked: dict) -> bool:
    group = group_of(tree, checked["group"]) if f"/{checked['group']}" in tree.groups else xr.Dataset()
    if checked["variable"] not in group:
        return False
    region = {dim: slice(*ends) for dim, ends in checked["region"].items()}
    return (
        fingerprint(group[checked["variable"]].isel(region, missing_dims="ignore").values)
        == checked["digest"]
    )


def _words(series: xr.DataArray) -> str:
    return series.attrs["long_name"].rpartition(", ")[0]


def twin_rows(ds: xr.Dataset) -> list[list[str]]:
    """A row for each result: its bias, and each cycle as found and as the twin invents it."""
    rows = []
    for name in ds["quantity"].values:
        own = ds.sel(quantity=name)
        pairs = zip(own["result_cycle"].values, own["twin_cycle"].values, strict=True)
        cycles = [f"{found:.2f} / {twin:.2f}" if np.isfinite(found * twin) else "" for found, twin in pairs]
        bias = float(own["twin_bias"])
        rows.append([_words(ds[name]), f"{bias:+.0%}" if np.isfinite(bias) else "", *cycles])
    return rows


def plot_twin(ds: xr.Dataset, ax: Axes) -> None:
    """Draw the headline result beside the twin's and its truth. Days that were not sampled are left out."""
    name, days = ds["quantity"].values[0], ds["day"].values.astype("datetime64[D]")
    breaks = np.flatnonzero(np.diff(days) > np.timedelta64(1, "D")) + 1
    place = np.insert(np.arange(days.size, dtype=float), breaks, np.nan)
    for suffix, words, style, colour in (
        ("", "your result", "o-", OBSERVED),
        ("_twin", "found in the twin", "s-", REFERENCE),
        ("_truth", "the twin's truth", "--", MODELLED),
    ):
        values = np.insert(ds[name + suffix].values, breaks, np.nan)
        ax.plot(place, values, style, color=colour, label=words, ms=3, lw=1.2)
    ticks = np.arange(days.size)[:: max(-(-days.size // 5), 1)]
    ax.set_xticks(ticks, days[ticks].astype(str))
    ax.set_ylabel(textwrap.fill(label(_words(ds[name]), ds[name].attrs["units"]), 28))
    ax.set(xlabel="sampled day (UTC)", title="Your result, and a twin's whose truth is steady")
    ax.set_ylim(bottom=0, top=1.15 * ax.get_ylim()[1])
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    ax.grid(alpha=0.25)
    ax.legend(fontsize=8, ncols=3, loc="lower center")


def plot_nulls(ds: xr.Dataset, ax: Axes) -> None:
    """Draw each null's misfit over that of the real inputs."""
    nulls = ds.isel(case=slice(1, None))
    styles = [_VERDICTS[NullVerdict(verdict)] for verdict in nulls["verdict"].values]
    names = [textwrap.fill(case, 14) for case in nulls["case"].values]
    bars = ax.barh(names, np.nan_to_num(nulls["misfit_ratio"]), 0.55, color=[colour for _, colour in styles])
    ax.bar_label(bars, [words for words, _ in styles], padding=3, fontsize=8)
    ax.axvline(1, color=OBSERVED, lw=1)
    ax.invert_yaxis()
    ax.margins(x=0.3)
    ax.set(xlabel=f"{ds.attrs['misfit']},\nover that with the real inputs", title="Null tests")


def check_figure_path(path: Path) -> None:
    """Refuse now a figure that could not be written after the work."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ConfigError(f"{path}: is no format of figure. End its name in .png, .pdf or .svg.")
    if not path.parent.is_dir():
        raise ConfigError(f"{path}: cannot be written, since its folder is not there.")


def write_check_figure(checks: Mapping[str, xr.Dataset], path: Path) -> None:
    """One figure, with a row for each job."""
    figure = Figure(figsize=(12, 3.4 * len(checks)), layout="constrained")
    rows = figure.subplots(len(checks), 2, width_ratios=[2.2, 1], squeeze=False)
    for (job, ds), (left, right) in zip(checks.items(), rows, strict=True):
        plot_twin(ds, left)
        plot_nulls(ds, right)
        left.set_title(f"{job}: {left.get_title().lower()}")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)
