"""The report: one HTML page that holds its own figures."""

import base64
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

import velproj
from velproj.errors import StoreError
from velproj.report.contents import Panel, parts_of
from velproj.report.drawing import NothingToDraw
from velproj.report.export import replacing
from velproj.store.store import locate_store

_STYLE: Any = {"font.size": 9, "axes.titlesize": 10, "legend.framealpha": 0.85}
_SIZES = {True: (12.5, 3.0), False: (4.6, 4.4)}


def write_report(
    url: str | os.PathLike[str],
    path: str | os.PathLike[str] = "report.html",
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> Path:
    """Write one self-contained HTML page for a store, with a part for each job in it. Returns its path."""
    store = locate_store(url, storage_options)
    store.require()
    tree = store.open_tree(use_dask=False)
    with replacing(Path(path)) as partial, matplotlib.rc_context(_STYLE):
        parts = [(part, [_render(tree, panel) for panel in part.panels]) for part in parts_of(tree)]
        if not parts:
            raise StoreError(f"{store}: holds no results yet. `velproj status` says why.")
        # Autoescaping keeps station names and other text from users' files from becoming markup.
        templates = jinja2.Environment(loader=jinja2.PackageLoader("velproj.report", "."), autoescape=True)
        page = templates.get_template("page.html").render(
            name=str(store).rstrip("/").rpartition("/")[2],
            version=velproj.__version__,
            parts=parts,
            settings=json.dumps(store.manifest.settings, indent=2, ensure_ascii=False),
        )
        partial.write_text(page, encoding="utf-8")
    return Path(path)


def _render(tree: xr.DataTree, panel: Panel) -> dict[str, Any]:
    figure = Figure(figsize=_SIZES[panel.wide])
    ax = figure.add_subplot()
    try:
        panel.draw(tree, ax=ax)
    except NothingToDraw as reason:
        return {"reason": str(reason)}
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=125, bbox_inches="tight")
    png = base64.b64encode(image.getvalue()).decode()
    return {"png": png, "title": ax.get_title(), "caption": panel.caption, "wide": panel.wide}
