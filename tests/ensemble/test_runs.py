"""Ensembles on the synthetic sample, against separate runs of their members' configs."""

import numpy as np
import pytest
import xarray as xr

import velproj
from tests.releases.sample import add_later_files, config, unpack
from velproj.cli import main
from velproj.engine.runner import StageRun
from velproj.report import comparison
from velproj.report.contents import parts_of
from velproj.report.page import _render
from velproj.store.members import member_folder

RADAR = dict.fromkeys(["gauges", "estuary", "drag", "profiles", "tides", "eof"])
DRAG = dict.fromkeys(["radar", "profiles", "tides", "eof", "wind"]) | {
    "drag": {"estimate": ["drag"], "block_days": 10},
    "gauges": {"assimilate": ["ferry", "head"]},
}
WINDY = {"vary": {"projection.wind_factor": [1.0, 3.0]}}


def group(folder, name, path):
    return xr.open_zarr(folder / f"{name}.zarr", group=path, chunks=None)


def blocks(summary, job):
    return sum(step.done for step in summary.steps if step.job == job)


@pytest.fixture(scope="module")
def shelf(tmp_path_factory, client):
    """A run that gained an ensemble, was stopped in it, and then gained a day; and its member run alone."""
    folder, runs = unpack("inputs", tmp_path_factory.mktemp("shelf")), {}
    velproj.run(config(folder, **RADAR), client=client)
    ensemble = WINDY | {"members": {"lost": {"bathymetry.url": "nowhere.nc"}}}
    path, settle = config(folder, **RADAR, ensemble=ensemble), StageRun._settle

    def stop_in_the_climatology(self, order, outcome):
        settle(self, order, outcome)
        if order.key == "all-maps":
            raise KeyboardInterrupt

    runs["counted"] = velproj.run(path, dry_run=True)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StageRun, "_settle", stop_in_the_climatology)
        velproj.run(path, client=client)
    runs["resumed"] = velproj.run(path, client=client)
    add_later_files(folder)
    runs["updated"] = velproj.run(path, client=client)
    runs["alone"] = velproj.run(
        config(folder, "windy", **RADAR, projection={"wind_factor": 3.0}), client=client
    )
    return folder, runs


def test_the_spread_is_that_of_separate_runs_and_joins_the_results_own_error(shelf):
    folder, _ = shelf
    found = group(folder, "results", "ensemble")
    for path, name in (("projection", "mean_u"), ("climatology/projection", "dissipation_mean_all")):
        pair = [group(folder, store, path)[name].values for store in ("results", "windy")]
        assert np.nanmax(found[f"{name}_spread"]) > 0
        np.testing.assert_allclose(found[f"{name}_spread"], np.std(np.float64(pair), 0, ddof=1), 1e-5, 1e-12)
    own = group(folder, "results", "projection")["mean_u_error"]
    np.testing.assert_allclose(found["mean_u_total_error"], np.hypot(own, found["mean_u_spread"]), 1e-5)
    assert found["mean_u_spread"].attrs["units"] == "m s-1"
    assert "velproj_incomplete" not in found.attrs


def test_an_ensemble_leaves_the_main_results_alone_and_resumes(shelf):
    folder, runs = shelf
    assert blocks(runs["counted"], "radar") == blocks(runs["resumed"], "radar") == 0
    assert 0 < blocks(runs["resumed"], "ensemble") < blocks(runs["counted"], "ensemble") / 2
    member = velproj.open_store(folder / "results.zarr" / member_folder("projection.wind_factor = 3.0"))
    assert set(member.children) == {"projection", "climatology"}


def test_a_member_that_fails_is_named_and_left_out(shelf):
    folder, runs = shelf
    (warning,) = runs["updated"].steps[-1].warnings
    assert "member lost failed" in warning and "nowhere.nc" in warning
    assert not runs["updated"].failed
    assert runs["updated"].steps[-1].figures["members used"] == "1 of 2"
    assert group(folder, "results", "ensemble")["member_used"].values.tolist() == [1, 0]


def test_the_report_gives_the_totals_and_the_members(shelf):
    tree = velproj.open_store(shelf[0] / "results.zarr")
    part = list(parts_of(tree))[-1]
    total = float(tree["ensemble"]["dissipation_mean_all_total_error"].compute().median())
    assert part.facts["Mean dissipation, median cell (W/m2)"].endswith(f"± {total:.2g}")
    assert "nowhere.nc: there is no such file" in part.tables[-1].rows[-1][-1]
    assert "png" in _render(tree, part.panels[0])


def test_compare_sets_stores_on_one_scale(shelf, tmp_path, capsys):
    from matplotlib.figure import Figure

    stores = [str(shelf[0] / f"{name}.zarr") for name in ("results", "windy")]
    with pytest.raises(SystemExit, match="0"):
        main(["compare", *stores, "-o", str(tmp_path / "both.svg")])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    trees = {name: xr.open_datatree(name, engine="zarr") for name in stores}
    first, second = (
        float(tree["climatology/projection/dissipation_mean_all"].median()) for tree in trees.values()
    )
    assert any(line.endswith(f"(own) {second / first - 1:+.1%}") for line in lines)
    assert lines[lines.index("differs results.zarr windy.zarr") + 1 :][:2] == [
        "projection.wind_factor 1.0 3.0",
        "",
    ]
    comparison.draw_row(trees, comparison.shared_headlines(trees)[1], figure := Figure())
    assert figure.axes[0].collections[-1].get_clim() == figure.axes[1].collections[-1].get_clim()
    with pytest.raises(SystemExit, match="2"):
        main(["compare", stores[0], stores[0]])


def test_members_come_and_go_without_a_rebuild(shelf, client):
    folder, _ = shelf
    summary = velproj.run(config(folder, **RADAR, ensemble=WINDY), client=client)
    assert (blocks(summary, "radar"), blocks(summary, "ensemble")) == (
        0,
        2,
    )  # the spread of maps and of means
    assert group(folder, "results", "ensemble").sizes["member"] == 1
    assert not (folder / "results.zarr" / member_folder("lost")).exists()
    assert velproj.run(config(folder, **RADAR, ensemble=WINDY), client=client).done == 0


def test_a_gauge_is_left_out_as_by_a_run_without_it(tmp_path, client):
    folder = unpack("inputs", tmp_path)
    velproj.run(config(folder, **DRAG, ensemble={"leave_out_gauges": True}), client=client)
    velproj.run(config(folder, "alone", **DRAG | {"gauges": {"assimilate": ["head"]}}), client=client)
    found = group(folder, "results", "ensemble")
    members = found["drag_coefficient_mean_all_by_member"]
    alone = group(folder, "alone", "climatology/drag")["drag_coefficient_mean_all"]
    assert np.isfinite(members).all()
    np.testing.assert_array_equal(members.sel(member="without-gauge-ferry"), alone)
    np.testing.assert_allclose(found["drag_coefficient_mean_all_spread"], np.ptp(members.values, 0) / 2, 1e-3)
    assert not (folder / "results.zarr" / member_folder("without-gauge-ferry") / "gauges").exists()
