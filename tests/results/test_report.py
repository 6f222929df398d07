import base64
import io
import json
import os
import re
import shutil
import subprocess
import urllib.parse

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import velproj
from tests.optional import lacking
from velproj.store.store import Store

FIGURES = [name for name in velproj.__all__ if name.startswith("plot_")]
MAPS = ["coverage", "climatology", "sea_surface", "surface_error", "tidal_ellipses", "eof", "cotidal"]


@pytest.fixture(scope="module")
def tree(store):
    return Store(store).open_tree(use_dask=False)


def in_browser(page, tmp_path):
    """Load a page in headless Chromium, and return what it made of it."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        lacking("Chromium is not installed")
    # The page allows no script of its own, so a second page looks at it from outside.
    (tmp_path / "probe.html").write_text(
        f"""<iframe src="{page.as_uri()}" width="1200" onload="
        const page = this.contentDocument, all = name => [...page.querySelectorAll(name)];
        document.body.textContent = 'FOUND' + encodeURIComponent(JSON.stringify({{
            images: all('img').map(image => image.naturalWidth), headings: all('h2').map(item =>
                item.textContent),
            cells: all('td').map(item => item.textContent), scripts: all('script').length,
            overflow: page.documentElement.scrollWidth > 1200 }}))"></iframe>"""
    )
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    result = subprocess.run(
        [browser, *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=180
    )
    return json.loads(urllib.parse.unquote(re.search(r"FOUND(%[^<]+)", result.stdout)[1]))


def test_the_page_is_self_contained_and_shows_every_job_in_a_browser(demo, tmp_path):
    text = (demo / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)=(?!"(data:|#))""", text) and "left out" not in text
    found = in_browser(demo / "report.html", tmp_path)
    assert len(found["images"]) >= 25 and min(found["images"]) > 300 and not found["overflow"]
    for word in ("coverage", "Climatology", "Sea surface", "Tides", "EOFs", "drag", "ADCP"):
        assert any(word in heading for heading in found["headings"])


def test_a_name_from_a_users_file_stays_text(store, tmp_path):
    name = '<script>alert(1)</script> $\\oops{$ & "Pier"'
    copy = Store(
        shutil.copytree(
            store, tmp_path / "drag.zarr", ignore=shutil.ignore_patterns("projection", "radar", "wind")
        )
    )
    copy.manifest.nodes = {
        path: node for path, node in copy.manifest.nodes.items() if path.startswith("drag")
    }
    copy.publish(copy.manifest)
    count = copy.read("drag", ["station"]).sizes["station"]
    ids = np.array([f"{number} {name}" for number in range(count)], object)
    copy.write_arrays("drag", {"station": xr.Variable("station", ids)}, {})
    found = in_browser(velproj.write_report(copy.url, tmp_path / "report.html"), tmp_path)
    assert found["scripts"] == 0 and sum(name in cell for cell in found["cells"]) == count


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_draws_on_the_axis_given_with_units(tree, name):
    ax = Figure().add_subplot()
    assert getattr(velproj, name)(tree, ax=ax) is ax and ax.has_data()
    for text in (ax.get_xlabel(), ax.get_ylabel()):
        assert re.search(r"\(.+\)$", text) or text.startswith("month")
    if name.removeprefix("plot_") in MAPS:
        assert ax.get_aspect() == pytest.approx(1 / np.cos(np.deg2rad(np.mean(ax.get_ylim()))), rel=0.02)


def test_the_report_takes_a_tree_and_cuts_off_no_label(tree, tmp_path):
    page = velproj.write_report(tree.filter(lambda node: node.path in ("/", "/eof")), tmp_path / "eof.html")
    images = re.findall(r"base64,([^\"]+)", page.read_text(encoding="utf-8"))
    assert len(images) == 3
    for image in images:
        pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(image))))
        assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all() and pixels.min() < 50


def test_a_map_shows_the_stored_values(store, tree):
    ax = velproj.plot_climatology(store, "eddy_viscosity", month=2, ax=Figure().add_subplot())
    drawn = ax.collections[-1].get_array().filled(np.nan)
    np.testing.assert_array_equal(drawn, tree["climatology/projection"].eddy_viscosity_mean.sel(month=2))
    with pytest.raises(velproj.InputError, match="no values"):
        velproj.plot_climatology(tree, month=8, ax=ax)


def test_the_animation_has_a_frame_for_each_step(tree, tmp_path):
    velproj.animate_sea_surface(tree, tmp_path / "sea.gif", steps=3)
    with Image.open(tmp_path / "sea.gif") as animation:
        assert animation.n_frames == 3
