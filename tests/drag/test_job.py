"""The drag job from files to store, on a real cluster."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import velproj
from benchmarks import chesapeake
from tests.drag.opens import planning_opens
from velproj.core.errors import ConfigError, InputError
from velproj.demo import drag as demo
from velproj.jobs.config import RootConfig
from velproj.jobs.run import run
from velproj.readers.gauges import open_gauges
from velproj.settings.loading import validate


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    return folder, demo.write_archive(folder)


def config(folder, part, store, **sections):
    return validate(RootConfig, part | {"output": {"url": str(store)}} | sections, "test", str(folder))


def test_the_demo_finds_the_truth(archive, client, tmp_path):
    store = tmp_path / "store.zarr"
    run(config(*archive, store), client=client)
    drag, stress, level = (score.value for score in demo.score(str(store), archive[0]))
    assert drag < 5 and stress > 0.95 and level < 1.6

    tree = xr.open_datatree(store, engine="zarr")
    result, climatology = tree["drag"].to_dataset(), tree["climatology/drag"].to_dataset()
    assert tree["gauges"]["water_level"].sizes == {"time": 360, "station": 9}
    assert result["drag_coefficient"].dims == ("day", "reference_depth")
    assert result["assimilated"].sum() == 7
    good = result["drag_coefficient"].where(result["status"] == 1)
    np.testing.assert_allclose(climatology["drag_coefficient_mean"].sel(month=1), good.mean("day"), rtol=1e-5)
    by_phase = climatology["drag_coefficient_mean_spring_neap"].sel(reference_depth=10)
    assert by_phase.sel(spring_neap=180) > 1.3 * by_phase.sel(spring_neap=0)


def test_a_day_added_refits_its_own_blocks_and_equals_a_run_from_scratch(archive, client, tmp_path):
    folder = shutil.copytree(archive[0], tmp_path / "archive")
    whole = {path: json.loads(path.read_text()) for path in folder.glob("drag/levels/*.json")}

    def keep(days):
        for path, reply in whole.items():
            path.write_text(json.dumps(reply | {"data": reply["data"][: 24 * days]}))

    def fits(store):
        return {path.stem: path.stat().st_mtime_ns for path in store.rglob("fit-*.npz")}

    coarse = archive[1]["estuary"] | {"resolution": [3.0, 2.1]}
    settings = {"drag": {"estimate": ["drag"], "block_days": 5, "offset_days": 7}, "estuary": coarse}
    grown, fresh = tmp_path / "grown.zarr", tmp_path / "fresh.zarr"
    keep(14)
    run(config(folder, archive[1], grown, **settings), client=client)
    before = fits(grown)
    keep(15)
    run(config(folder, archive[1], grown, **settings), client=client)
    assert len(before) == 4
    assert [key for key, time in fits(grown).items() if time != before[key]] == ["fit-2021-01-13"]

    files = {path: path.stat().st_mtime_ns for path in grown.rglob("c/**/*") if path.is_file()}
    run(config(folder, archive[1], grown, **settings), client=client)
    assert files and files == {path: path.stat().st_mtime_ns for path in files}

    run(config(folder, archive[1], fresh, **settings), workers=1)
    for group in ("gauges", "drag", "climatology/drag"):
        xr.testing.assert_equal(
            xr.open_zarr(grown, group=group).load(), xr.open_zarr(fresh, group=group).load()
        )


@pytest.fixture
def split(archive, tmp_path):
    """Three days of levels in two files a gauge, with two wind stations and a file of constants."""
    folder = shutil.copytree(archive[0], tmp_path / "archive")
    for path in folder.glob("drag/levels/*.json"):
        reply = json.loads(path.read_text())
        for name, rows in (("a", slice(0, 48)), ("b", slice(48, 73))):
            part = reply | {"data": reply["data"][rows]}
            path.with_name(f"{path.stem}-{name}.json").write_text(json.dumps(part))
        path.unlink()
    shutil.copy(folder / "drag/wind.csv", folder / "drag/other.csv")
    (folder / "tide.csv").write_text(
        "id,lat,lon,constituent,amplitude (m),phase\nsea,-45.5,170.7,M2,0.5,40\n"
    )
    mast = archive[1]["wind"]["sources"][0]
    return folder, archive[1] | {
        "wind": {"sources": [mast, mast | {"url": "drag/other.csv", "lat": -45.0}]},
        "gauges": archive[1]["gauges"] | {"harmonics": "tide.csv"},
        "estuary": archive[1]["estuary"] | {"resolution": [4.0, 2.8]},
        "drag": {"block_days": 2, "spin_up_days": 1, "offset_days": 0},
    }


def test_planning_opens_only_new_and_rewritten_files(split, client, tmp_path):
    folder, store = split[0], tmp_path / "store.zarr"
    settings, late = config(*split, store), folder / "drag/levels/ferry-b.json"
    late.rename(folder / "late")
    assert {"bathymetry.nc", "tide.csv", "wind.csv"} <= planning_opens(settings, client)
    assert not run(settings, client=client).failed
    assert planning_opens(settings, client) == set()
    assert not any(step.done for step in run(settings, client=client).steps)

    (folder / "late").rename(late)
    wind = folder / "drag/other.csv"
    wind.write_text("".join(wind.read_text().splitlines(keepends=True)[:40]))
    assert planning_opens(settings, client) == {"ferry-b.json", "other.csv"}
    summary = run(settings, client=client, only="drag")
    assert not summary.failed and not any("are gone" in line for line in summary.steps[0].warnings)

    whole = open_gauges(folder / "drag/levels/*.json")["water_level"][:72]
    np.testing.assert_allclose(xr.open_zarr(store, group="gauges")["water_level"], whole, rtol=1e-6)
    run(config(*split, tmp_path / "fresh.zarr"), client=client)
    for group in ("gauges", "drag", "climatology/drag"):
        xr.testing.assert_equal(
            *(xr.open_zarr(path, group=group).load() for path in (store, tmp_path / "fresh.zarr"))
        )


def test_two_gauges_under_one_id_are_refused_and_never_fitted(split, client, tmp_path):
    levels, store = split[0] / "drag/levels", tmp_path / "store.zarr"
    run(config(*split, store), client=client)
    before = xr.open_zarr(store, group="drag").load()
    ferry, head = (json.loads((levels / f"{name}-a.json").read_text()) for name in ("ferry", "head"))

    (levels / "stray.json").write_text(json.dumps(ferry | {"data": head["data"]}))
    with pytest.raises(InputError, match="taken for one station"):
        run(config(*split, tmp_path / "fresh.zarr"), client=client)
    summary = run(config(*split, store), client=client)
    assert summary.failed and "taken for one station" in summary.steps[0].errors[0]
    xr.testing.assert_equal(xr.open_zarr(store, group="drag").load(), before)

    (levels / "stray.json").write_text(json.dumps(ferry | {"metadata": head["metadata"] | {"id": "ferry"}}))
    with pytest.raises(InputError, match=r"stray\.json: puts station ferry 7\d km from"):
        run(config(*split, store), client=client)


def test_a_file_that_is_gone_is_reported(archive, client, tmp_path, caplog):
    folder = shutil.copytree(archive[0], tmp_path / "archive")
    settings = {"drag": {}, "period": {"end": "2021-01-03"}}
    run(config(folder, archive[1], tmp_path / "store.zarr", **settings), client=client)
    (folder / "drag" / "levels" / "jetty.json").unlink()
    run(config(folder, archive[1], tmp_path / "store.zarr", **settings), client=client)
    assert "are gone, such as" in caplog.text and "jetty.json" in caplog.text


def test_faults_that_would_fail_every_block_stop_the_run_before_it_writes(archive, client, tmp_path):
    store, estuary = tmp_path / "store.zarr", archive[1]["estuary"]
    with pytest.raises(ConfigError, match=r"boundary_station names 'sea'"):
        run(config(*archive, store, estuary=estuary | {"boundary_station": "sea"}), client=client)
    with pytest.raises(InputError, match="nothing in the period"):
        run(config(*archive, store, period={"start": "2022-01-01"}), client=client)
    assert not list(store.glob("drag/*"))


def test_harmonics_need_a_period(data, client, tmp_path):
    with pytest.raises(ConfigError, match=r"needs \[period\]"):
        run(chesapeake.november_1983(period={}, output={"url": str(tmp_path / "store.zarr")}), client=client)


def test_the_chesapeake_in_november_1983_the_papers_way(data, client, tmp_path):
    settings = chesapeake.november_1983(drag={"complete_tide": False})
    result = chesapeake.fitted(settings, tmp_path / "store.zarr", client)
    ten = result["assimilated"] == 1
    assert ten.sum() == 10 and result.sizes["day"] == 18 and (result["status"] == 1).all()
    assert np.sqrt((result["rms"][ten] ** 2).mean()) <= 0.03
    assert result["relative_error"][ten].max() < 4
    assert result["rms"][~ten].median() <= 0.035
    assert xr.corr(result["drag_coefficient"].sel(reference_depth=10), result["tidal_range"]) < -0.7
    # NOAA's own M2 at Lewisetta is 0.18 m.
    lewisetta = result["cotidal_amplitude"].sel(constituent="M2").sel(lat=38.02, lon=-76.45, method="nearest")
    assert lewisetta == pytest.approx(0.18, abs=0.025)


def test_gauges_with_too_little_are_told_the_true_cause(split, client, tmp_path):
    levels, store = split[0] / "drag/levels", tmp_path / "store.zarr"
    for path in levels.glob("*-b.json"):
        path.unlink()
    replies = {path: json.loads(path.read_text()) for path in levels.glob("*.json")}
    (levels / "entrance-a.json").write_text("")
    with pytest.raises(InputError, match=r"boundary_station names 'entrance'.*entrance-a\.json: .*empty"):
        run(config(*split, store), client=client)
    for path, reply in replies.items():
        path.write_text(json.dumps(reply | {"data": reply["data"][5:6]}))
    with pytest.raises(InputError, match="at one time only, 2021-01-01T05:00"):
        run(config(*split, store), client=client)


def test_a_station_name_stays_text_in_the_store_and_the_report(split, client, tmp_path):
    name, store = "<b>Île 1</b> & $x_$", tmp_path / "store.zarr"
    for path in split[0].glob("drag/levels/*.json"):
        reply = json.loads(path.read_text())
        path.write_text(json.dumps(reply | {"metadata": reply["metadata"] | {"name": name}}))
    run(config(*split, store), client=client)
    assert set(xr.open_zarr(store, group="drag")["station_name"].values) == {name}
    page = velproj.write_report(store, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Île 1&lt;/b&gt; &amp; $x_$" in page and "<b>Île" not in page


def test_another_bathymetry_reaches_beyond_the_period(split, client, tmp_path):
    store, bed = tmp_path / "store.zarr", split[0] / "drag/bathymetry.nc"
    run(config(*split, store), client=client)
    before, deeper = xr.open_zarr(store, group="drag").load(), xr.load_dataset(bed)
    deeper["depth"].values *= 1.2
    deeper.to_netcdf(bed)
    run(config(*split, store), client=client, start="2021-01-03")
    assert (xr.open_zarr(store, group="drag")["manning_n"] != before["manning_n"]).all()
    assert run(config(*split, store), client=client).done == 0
