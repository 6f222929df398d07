"""The report's header: what the store's groups say of their origin."""

import xarray as xr

from velproj.core.time_axis import COVERAGE
from velproj.store.manifest import ACCOUNTS


def origin_of(tree: xr.DataTree) -> dict[str, list[str]]:
    """Lines under each heading, each once. A store whose groups say nothing has none."""
    periods: dict[str, list[str]] = {}
    for node in tree.subtree:
        if all(key in node.attrs for key in COVERAGE):
            span = " to ".join(node.attrs[key].replace("T", " ").removesuffix(":00Z") for key in COVERAGE)
            periods.setdefault(span, []).append(node.path)
    origin = {"Period": [f"{span} UTC: {', '.join(groups)}" for span, groups in periods.items()]}
    for key in ACCOUNTS:
        lines = (line for node in tree.subtree for line in node.attrs.get(key, "").splitlines())
        origin[key.capitalize()] = list(dict.fromkeys(lines))
    if origin["References"]:
        origin["References"] = ["; ".join(origin["References"])]
    return {heading: lines for heading, lines in origin.items() if lines}
