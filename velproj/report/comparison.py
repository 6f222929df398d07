"""Stores side by side: their main results, the settings in which they differ, and figures on one scale."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cmocean
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from velproj.analysis.ensemble import own_error, typical
from velproj.analysis.grid import grid_dims
from velproj.core.errors import ConfigError, InputError
from velproj.core.flags import DayStatus
from velproj.core.points import are_points
from velproj.core.time_axis import COVERAGE
from velproj.core.variables.ensemble import HEADLINES, Headline
from velproj.report import drawing
from velproj.report.ensemble import current_budgets
from velproj.report.export import replacing

Trees = Mapping[str, xr.DataTree]  # by the name that each store goes by

_ABSENT = "-"
_FORMATS = (".png", ".pdf", ".svg")


def short_names(urls: list[str]) -> list[str]:
    """For each store, as few of the last parts of its URL as tell them all apart."""
    paths = [url.rstrip("/").split("/") for url in urls]
    for count in range(1, max(map(len, paths)) + 1):
        if len(set(names := ["/".join(path[-count:]) for path in paths])) == len(urls):
            return names
    raise ConfigError("The same store is named twice. Give different ones to compare.")


def shared_headlines(trees: Trees) -> list[Headline]:
    """The results that at least two of the stores have."""
    shared = [headline for headline in HEADLINES if len(_results(trees, headline)) >= 2]
    if not shared:
        raise InputError(
            f"No two of {', '.join(trees)} hold the same kind of result. Compare stores of one job, and see "
            "with `velproj status` that their runs have finished."
        )
    return shared


def result_rows(trees: Trees) -> Iterator[list[str]]:
    """For each result and store: its period, value and standard error, and its change from the first."""
    budgets = {name: current_budgets(tree) for name, tree in trees.items()}
    for headline in shared_headlines(trees):
        results = _results(trees, headline)
        first = typical(next(iter(results.values())), headline)
        for row, (name, values) in enumerate(results.items()):
            group = drawing.group_of(trees[name], headline.group)
            own, value = own_error(headline.family, headline.name, group), typical(values, headline)
            error, kind = np.nan if own is None else typical(own, headline), "own"
            for budget in budgets[name]:
                if budget.headline == headline and np.isfinite(budget.total):
                    error, kind = budget.total, "total"
            yield [
                "" if row else headline.label,
                name,
                " to ".join(group.attrs[key][:10] for key in COVERAGE if key in group.attrs),
                f"{value:.3g}",
                f"{error:.2g} ({kind})" if np.isfinite(error) else _ABSENT,
                f"{value / first - 1:+.1%}" if row and first else "",
            ]


def difference_rows(trees: Trees) -> Iterator[list[str]]:
    """Each setting and kind of input in which the stores differ, with every store's value."""
    seen = set()
    recorded = [json.loads(tree.attrs["velproj_settings"]) for tree in trees.values()]
    for group in dict.fromkeys(group for settings in recorded for group in settings):
        tables = [
            dict(_flat(settings[group])) | _inputs(tree, group) if f"/{group}" in tree.groups else None
            for settings, tree in zip(recorded, trees.values(), strict=True)
        ]
        for key in dict.fromkeys(key for table in tables for key in table or ()):
            cells = tuple(_ABSENT if table is None else table.get(key, _ABSENT) for table in tables)
            differ = len({cell for cell, table in zip(cells, tables, strict=True) if table is not None}) > 1
            # A stage records its own section without the section's name, and later stages record it again.
            if differ and (mark := (key.rpartition(".")[2], cells)) not in seen:
                seen.add(mark)
                yield [key if "." in key or key.startswith("input") else f"{group}.{key}", *cells]


def save_figure(trees: Trees, path: Path) -> None:
    """Draw a row for each shared result. Maps share one colour scale, and lines one pair of axes."""
    if path.suffix.lower() not in _FORMATS:
        raise ConfigError(f"{path}: the figure's name must end in one of {', '.join(_FORMATS)}.")
    headlines = shared_headlines(trees)
    figure = Figure(figsize=(max(4.0 * len(trees), 9), 3.6 * len(headlines)), layout="constrained")
    for headline, row in zip(headlines, figure.subfigures(len(headlines), squeeze=False).flat, strict=True):
        draw_row(trees, headline, row)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)


def draw_row(trees: Trees, headline: Headline, row: Figure | SubFigure) -> None:
    """Draw one result of each store."""
    results = _results(trees, headline)
    fields = {name: values.sel(headline.at) for name, values in results.items()}
    if all(grid_dims(field) and not are_points(field.dims) for field in fields.values()):
        _maps(trees, fields, headline, row)
        return
    ax = row.subplots()
    if headline.group == "climatology/drag":
        _daily_drag(trees, fields, ax)
    elif headline.group == "climatology/profiles":
        _profiles(fields, ax)
    else:
        _dots(headline, fields, ax)
    ax.grid(alpha=0.25)


def _maps(
    trees: Trees, fields: Mapping[str, xr.DataArray], headline: Headline, row: Figure | SubFigure
) -> None:
    low, high = np.nanpercentile(np.concatenate([field.values.ravel() for field in fields.values()]), [2, 98])
    axes = row.subplots(1, len(fields), sharex=True, sharey=True)
    for ax, (name, field) in zip(axes, fields.items(), strict=True):
        drawing.base_map(ax, field, drawing.radar_depth(trees[name]))
        mesh = ax.pcolormesh(
            *drawing.map_positions(field),
            field.values,
            cmap=cmocean.cm.matter,
            vmin=low,
            vmax=high,
            shading="nearest",
        )
        ax.set_title(name, parse_math=False)
    row.colorbar(mesh, ax=axes, extend="both", label=headline.label.replace(", median cell", ""))


def _daily_drag(trees: Trees, fields: Mapping[str, xr.DataArray], ax: Axes) -> None:
    for name, mean in fields.items():
        ds = drawing.group_of(trees[name], "drag").sel(reference_depth=mean["reference_depth"].item())
        drag = ds["drag_coefficient"].where(ds["status"] == DayStatus.GOOD).values
        error = ds["drag_coefficient_error"].values
        bars = ax.errorbar(ds["day"].values, drag, error, fmt="o", ms=3, lw=0.8, label=name)
        ax.axhline(float(mean), color=bars[0].get_color(), lw=0.8)
    ax.set(ylabel="drag coefficient at 10 m", title="Good days with their own errors, and their means")
    ax.set_ylim(bottom=0)
    drawing.time_axis(ax)
    ax.legend(fontsize=8)


def _profiles(fields: Mapping[str, xr.DataArray], ax: Axes) -> None:
    for name, field in fields.items():
        ax.plot(field.values, field["z"].values, label=name)
    ax.set(xlabel=drawing.label("mean eddy viscosity from the ADCP", "m2 s-1"), ylabel="height (m)")
    ax.legend(fontsize=8)


def _dots(headline: Headline, fields: Mapping[str, xr.DataArray], ax: Axes) -> None:
    for position, field in enumerate(fields.values()):
        ax.plot(field.values.ravel(), np.full(field.size, position), "o", ms=4)
    ax.set_yticks(range(len(fields)), list(fields), parse_math=False)
    ax.set(xlabel=headline.label.replace(", median cell", ""), ylim=(len(fields) - 0.5, -0.5))


def _results(trees: Trees, headline: Headline) -> dict[str, xr.DataArray]:
    """The result in each store that has values of it."""
    groups = {
        name: tree[headline.group] for name, tree in trees.items() if f"/{headline.group}" in tree.groups
    }
    found = {
        name: group.to_dataset()[headline.name] for name, group in groups.items() if headline.name in group
    }
    return {name: values for name, values in found.items() if np.isfinite(typical(values, headline))}


def _flat(table: Mapping[str, Any] | None, path: str = "") -> Iterator[tuple[str, str]]:
    for key, value in (table or {}).items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{key}.")
        elif value is not None:
            yield path + key, json.dumps(value, ensure_ascii=False)


def _inputs(tree: xr.DataTree, group: str) -> dict[str, str]:
    accounts = (line.partition(": ") for line in tree[group].attrs.get("inputs", "").splitlines())
    return {f"input: {kind}": files for kind, _, files in accounts}
