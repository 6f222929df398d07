"""What the report shows of an ensemble: each headline result's errors, and where each member lies."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from velproj.analysis.ensemble import ErrorBudget, error_budgets, typical
from velproj.report import drawing

BUDGET_HEADER = ["result", "source", "standard error", "of the value"]
MEMBERS_HEADER = ["member", "changes", "used"]


def current_budgets(tree: xr.DataTree) -> list[ErrorBudget]:
    """The headline results of /ensemble, but for those that have changed in the store since it was made."""
    if "/ensemble" not in tree.groups:
        return []

    def is_current(budget: ErrorBudget) -> bool:
        headline = budget.headline
        has_group = f"/{headline.group}" in tree.groups
        main = drawing.group_of(tree, headline.group) if has_group else xr.Dataset()
        return headline.name in main and typical(main[headline.name], headline) == budget.value

    return list(filter(is_current, error_budgets(drawing.group_of(tree, "ensemble"))))


def budget_rows(budget: ErrorBudget) -> list[list[str]]:
    """A row for its own error, each source and the total."""
    parts = {"its own": budget.own, **budget.by_source, "total": budget.total}
    return [
        ["" if row else budget.headline.label, source, f"{error:.2g}", f"{error / abs(budget.value):.0%}"]
        if np.isfinite(error) and budget.value
        else ["" if row else budget.headline.label, source, "not known", ""]
        for row, (source, error) in enumerate(parts.items())
    ]


def member_rows(ds: xr.Dataset) -> list[list[str]]:
    """A row for each member, which says why if it was left out."""
    lines = ds.attrs.get("left_out", "").splitlines()
    return [
        [
            name,
            changes,
            next((f"no{line[len(name) :]}" for line in lines if line.startswith(f"{name}: ")), "yes"),
        ]
        for name, changes in zip(ds["member"].values, ds["member_changes"].values, strict=True)
    ]


def plot_members(tree: xr.DataTree, *, budget: ErrorBudget, ax: Axes) -> None:
    """Draw each member's value beside the main result, with that one's own and total errors."""
    if not budget.by_member:
        raise drawing.NothingToDraw(f"No member has a value of the {budget.headline.label}.")
    bands = (("total error", budget.total, 0.15), ("own error", budget.own, 0.35))
    for words, error, alpha in bands:
        if np.isfinite(error):
            low, high = budget.value - error, budget.value + error
            ax.axvspan(low, high, color=drawing.MODELLED, alpha=alpha, lw=0, label=words)
    ax.axvline(budget.value, color=drawing.MODELLED, label="main result")
    rows = np.arange(len(budget.by_member))
    ax.plot(list(budget.by_member.values()), rows, "o", color=drawing.REFERENCE, ms=4)
    names = [name if len(name) <= 24 else f"…{name[-23:]}" for name in budget.by_member]
    ax.set_yticks(rows, names, fontsize=6.5, parse_math=False)
    ax.set(ylim=(rows.size - 0.5, -0.5), title="The members beside the main result")
    ax.set_xlabel(budget.headline.label)
    ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    ax.legend(fontsize=7)
