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
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

import velproj
from velproj.core.errors import StoreError
from velproj.report.contents import Panel, parts_of
from velproj.report.drawing import NothingToDraw, Source, as_tree
from velproj.report.export import replacing
from velproj.report.origin import origin_of
from velproj.store.manifest import INCOMPLETE
from velproj.store.store import locate_store

# A title at a fixed height spares Matplotlib from measuring every tick label once more.
_STYLE: Any = {"font.size": 9, "axes.titlesize": 10, "axes.titley": 1.0, "legend.framealpha": 0.85}
_DPI = 125
# In inches: the axes of a wide figure and of a narrow one, and the room around them for labels and keys.
_SIZES = {True: (9.7, 2.3), False: (3.6, 3.4)}
_LEFT, _RIGHT, _BELOW, _ABOVE = 1.3, 1.8, 0.9, 0.5
_BORDER = 12  # pixels


def write_report(
    store: Source,
    path: str | os.PathLike[str] = "report.html",
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> Path:
    """Write one self-contained HTML page for a store, with a part for each job in it. Returns its path."""
    tree = as_tree(store, storage_options)
    where = "The store" if isinstance(store, xr.DataTree) else str(locate_store(store))
    with replacing(Path(path)) as partial, matplotlib.rc_context(_STYLE):
        parts = [(part, [_render(tree, panel) for panel in part.panels]) for part in parts_of(tree)]
        if not parts:
            raise StoreError(f"{where}: holds no results yet. `velproj status` says why.")
        # Autoescaping keeps station names and other text from users' files from becoming markup.
        templates = jinja2.Environment(loader=jinja2.PackageLoader("velproj.report", "."), autoescape=True)
        page = templates.get_template("page.html").render(
            name=where.rstrip("/").rpartition("/")[2],
            version=velproj.__version__,
            origin=origin_of(tree),
            parts=parts,
            incomplete={
                node.path: node.attrs[INCOMPLETE] for node in tree.subtree if INCOMPLETE in node.attrs
            },
            settings=json.dumps(json.loads(tree.attrs["velproj_settings"]), indent=2, ensure_ascii=False),
        )
        partial.write_text(page, encoding="utf-8")
    return Path(path)


def _render(tree: xr.DataTree, panel: Panel) -> dict[str, Any]:
    width, height = _SIZES[panel.wide]
    figure = Figure(figsize=(_LEFT + width + _RIGHT, _BELOW + height + _ABOVE), dpi=_DPI)
    left, bottom, right, top = np.divide(
        [_LEFT, _BELOW, _LEFT + width, _BELOW + height], np.tile(figure.get_size_inches(), 2)
    )
    figure.subplots_adjust(left, bottom, right, top)
    ax = figure.add_subplot()
    try:
        panel.draw(tree, ax=ax)
    except NothingToDraw as reason:
        return {"reason": str(reason)}
    png = base64.b64encode(_cropped_png(figure)).decode()
    return {"png": png, "title": ax.get_title(), "caption": panel.caption, "wide": panel.wide}


def _cropped_png(figure: Figure) -> bytes:
    """The figure less its blank margins. `bbox_inches="tight"` would lay it out three times to find them."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    packed = pixels.view(np.uint32)[..., 0]
    rows, columns = (np.flatnonzero((packed != packed[0, 0]).any(axis=axis)) for axis in (1, 0))
    box = tuple(slice(max(inked[0] - _BORDER, 0), inked[-1] + 1 + _BORDER) for inked in (rows, columns))
    image = io.BytesIO()
    imsave(image, np.ascontiguousarray(pixels[box]), format="png", pil_kwargs={"compress_level": 3})
    return image.getvalue()
