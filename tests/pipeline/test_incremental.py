import os
import shutil

import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

import velproj
from tests.stores import assert_same_store, open_tree, rewritten, snapshot


def done(summary):
    return {step.stage: step.done for step in summary.steps}


def assert_equals_a_clean_run(archive, client, **sections):
    assert velproj.run(archive.config("clean", **sections), client=client).failed == 0
    assert_same_store(archive.store(), archive.store("clean"))


def test_with_nothing_new_nothing_is_written_or_opened(archive, client, monkeypatch):
    (buoy,) = archive.add(3).settings["wind"]["sources"]
    shutil.copy(archive.folder / "radar/wind/synthh2021.txt", archive.folder / "otherh2021.txt")
    other = buoy | {"url": "otherh2021.txt", "lat": buoy["lat"] + 0.1}
    config = archive.config(wind={"sources": [buoy, other]})
    velproj.run(config, client=client)
    before = snapshot(archive.store())
    monkeypatch.setattr("velproj.readers.files.SourceFile.locate", lambda file: pytest.fail(f"opened {file}"))
    monkeypatch.setattr("velproj.jobs.run.connect", lambda *_: pytest.fail("started a cluster"))
    assert velproj.run(config, workers=1).done == 0
    assert snapshot(archive.store()) == before


def test_a_new_day_touches_its_own_block_and_the_halo(archive, client):
    velproj.run(archive.add(range(26, 32)).config(), client=client)
    before = snapshot(archive.store())
    summary = velproj.run(archive.add(range(32, 33)).config(), client=client)
    # Currents and wind; the day and the one before; February; then its month, year, season and the whole
    # record, each by cell and as a map.
    assert done(summary) == {"ingest": 2, "projection": 2, "climatology": 9}
    shards = {
        name for name in rewritten(before, snapshot(archive.store())) if name.startswith("projection/eta/c")
    }
    assert shards == {"projection/eta/c/5/0/0", "projection/eta/c/6/0/0"}
    assert_equals_a_clean_run(archive, client)


def test_a_new_day_is_added_to_its_month_without_reading_the_month_again(archive, client):
    velproj.run(archive.add(range(25, 30)).config(), client=client)
    early = archive.store() / "projection/dissipation/c/0/0/0"
    content = early.read_bytes()
    early.write_bytes(b"not to be read")
    for day in (30, 31):
        assert velproj.run(archive.add([day]).config(), client=client).failed == 0
    early.write_bytes(content)
    assert_equals_a_clean_run(archive, client)


def test_late_and_rewritten_files(archive, client):
    velproj.run(archive.add([0, 1, 3, 4, 5]).config(), client=client)
    assert done(velproj.run(archive.add([2]).config(), client=client))["projection"] == 3

    os.utime(archive.day(1))
    assert done(velproj.run(archive.config(), client=client)) == {
        "ingest": 1,
        "projection": 0,
        "climatology": 0,
    }

    day = xr.load_dataset(archive.day(4))
    day["u"][12] = day["u"][12] * 0.5
    day.to_netcdf(archive.day(4))
    assert done(velproj.run(archive.config(), client=client))["projection"] in (1, 2)
    assert_equals_a_clean_run(archive, client)


def test_earlier_data_and_wider_coverage_lay_the_store_out_afresh(archive, client):
    first = archive.add([2]).day(0)
    day = xr.load_dataset(first)
    day["u"][:, :3] = float("nan")
    day.to_netcdf(first)
    velproj.run(archive.config(), client=client)
    rows = open_tree(archive.store())["radar"].sizes["lat"]
    velproj.run(archive.add([3]).config(), client=client)
    assert open_tree(archive.store())["radar"].sizes["lat"] > rows
    velproj.run(archive.add([0, 1]).config(), client=client)
    assert_equals_a_clean_run(archive, client)


def test_a_backfill_in_periods_equals_one_run(archive, client):
    config = archive.add(4).config()
    velproj.run(config, client=client, end="2021-01-02T06:00")
    assert open_tree(archive.store())["projection"].sizes["time"] == 30
    velproj.run(config, client=client, start="2021-01-04")
    assert (open_tree(archive.store())["projection"].status.sel(time="2021-01-03") == 0).all()
    velproj.run(config, client=client, start="2021-01-02", end="2021-01-04")
    assert_equals_a_clean_run(archive, client)


def test_stages_one_at_a_time_and_dry_runs(archive, client):
    config = archive.add(2).config()
    assert done(velproj.run(config, client=client, dry_run=True))["projection"] == 2
    assert not archive.store().exists()
    with pytest.raises(velproj.StoreError, match="ingest stage first"):
        velproj.run(config, client=client, only="projection")
    with pytest.raises(velproj.ConfigError, match="Did you mean 'projection'"):
        velproj.run(config, client=client, only="project")
    for stage in ("ingest", "projection", "climatology"):
        assert list(done(velproj.run(config, client=client, only=stage))) == [stage]
    assert_equals_a_clean_run(archive, client)

    before = snapshot(archive.store())
    assert velproj.run(config, client=client, dry_run=True).done == 0
    assert done(velproj.run(archive.add([2]).config(), client=client, dry_run=True))["projection"] == 2
    assert snapshot(archive.store()) == before


def test_changed_settings_are_refused_until_a_rebuild_is_asked_for(archive, client):
    velproj.run(archive.add(2).config(), client=client)
    before = snapshot(archive.store())
    changed = {"projection": {"closure": "flow_energy"}}
    with pytest.raises(
        velproj.StoreError, match=r"closure is .* in the store and \"flow_energy\".*--rebuild"
    ):
        velproj.run(archive.config(**changed), client=client)
    assert snapshot(archive.store()) == before
    summary = velproj.run(archive.config(**changed), client=client, rebuild=True)
    assert done(summary)["ingest"] == 0 and done(summary)["projection"] == 2
    assert_equals_a_clean_run(archive, client, **changed)


def test_hours_of_removed_files_are_kept_unless_told_to_drop_them(archive, client):
    long_blocks = {"block_hours": 168}
    archive.add(range(1, 4))
    velproj.run(archive.config(radar=long_blocks, period={"end": "2021-01-04"}), client=client)
    velproj.run(archive.config("whole"), client=client)
    archive.day(0).unlink()
    summary = velproj.run(archive.config(radar=long_blocks), client=client)
    assert any("left the archive" in warning for warning in summary.warnings)
    assert_same_store(archive.store(), archive.store("whole"))

    with pytest.raises(velproj.StoreError, match="files are gone"):
        velproj.run(archive.add([0]).config(radar=long_blocks), client=client)
    assert_same_store(archive.store(), archive.store("whole"))
    velproj.run(archive.config(radar=long_blocks | {"removed_files": "drop"}), client=client)
    assert_equals_a_clean_run(archive, client)


def test_an_archive_that_moved_is_read_again_but_not_projected_again(archive, client, tmp_path_factory):
    velproj.run(archive.add(2).config(), client=client)
    archive.folder = shutil.move(archive.folder, tmp_path_factory.mktemp("moved") / "archive")
    summary = velproj.run(archive.config(), client=client)
    assert done(summary)["projection"] == 0 and not summary.warnings


def test_a_stopped_backfill_brings_back_what_lies_outside_its_period(archive, client, monkeypatch):
    config = archive.add([1, 2]).config()
    velproj.run(config, client=client, only="ingest")
    archive.add([0])
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("velproj.engine.runner.StageRun._run_wave", lambda *_: 1 / 0)
        velproj.run(config, client=client, only="ingest", end="2021-01-02")
    velproj.run(config, client=client, only="ingest", end="2021-01-02")
    assert (open_tree(archive.store())["radar"].u.resample(time="D").count().sum(["lat", "lon"]) > 0).all()


def test_a_file_that_could_not_be_fetched_is_not_taken_for_damaged(archive, client, monkeypatch):
    config, fetch = archive.add(2).config(), LocalFileSystem.cat_file

    def denied(self, path, *args, **kwargs):
        if path == str(archive.day(1)):
            raise PermissionError("The token has expired.")
        return fetch(self, path, *args, **kwargs)

    with monkeypatch.context() as patch, pytest.raises(velproj.InputError, match="credentials"):
        patch.setattr(LocalFileSystem, "cat_file", denied)
        velproj.run(config, client=client, only="ingest")
    assert not velproj.run(config, client=client, only="ingest").warnings


def test_a_rebuild_that_would_lose_hours_or_stop_halfway_is_refused(archive, client):
    velproj.run(archive.add(2).config(), client=client, only="ingest")
    before, config = snapshot(archive.store()), archive.config(radar={"max_speed": 3.0})
    with pytest.raises(velproj.ConfigError, match="every stage"):
        velproj.run(config, client=client, only="projection", rebuild=True)
    archive.day(0).unlink()
    with pytest.raises(velproj.StoreError, match="files are gone"):
        velproj.run(config, client=client, rebuild=True)
    assert snapshot(archive.store()) == before


def split_wind(archive):
    """The buoy's wind as two files, the first of which has the first two days."""
    (buoy,) = archive.settings["wind"]["sources"]
    path = archive.folder / "radar/wind/synthh2021.txt"
    lines = path.read_text().splitlines(keepends=True)
    (first := path.with_name("synth12021.txt")).write_text("".join(lines))
    path.write_text("".join(line for line in lines if not line.startswith(("2021 01 01", "2021 01 02"))))
    shutil.copy(first, archive.folder / "farh2021.txt")
    return first, buoy, buoy | {"url": "farh2021.txt", "lat": -40.0}


def test_a_distant_station_does_not_stand_in_for_wind_that_was_removed(archive, client):
    first, *sources = split_wind(archive.add(3))
    config = archive.config(wind={"sources": sources})
    velproj.run(config, client=client, only="ingest")
    before = xr.load_dataset(archive.store(), engine="zarr", group="wind")
    first.unlink()
    assert "left the archive" in velproj.run(config, client=client, only="ingest").warnings[0]
    xr.testing.assert_equal(xr.load_dataset(archive.store(), engine="zarr", group="wind"), before)


@pytest.mark.parametrize("group", ["radar", "wind"])
def test_kept_hours_are_not_wiped_when_the_catalog_is_lost(archive, client, group):
    first, _, _ = split_wind(archive.add(3))
    config, catalog = archive.config(), archive.store() / f"_velproj/catalogs/{group}.json.gz"
    velproj.run(config, client=client, only="ingest")
    catalog.write_bytes(b"")
    assert velproj.run(config, client=client, only="ingest").done == 0
    (archive.day(1) if group == "radar" else first).unlink()
    catalog.unlink()
    with pytest.raises(velproj.StoreError, match=f"/{group} has hours that no file has"):
        velproj.run(config, client=client, only="ingest")


def test_new_settings_of_a_source_reach_beyond_the_period(archive, client):
    (buoy,) = archive.add(3).settings["wind"]["sources"]
    velproj.run(archive.config(), client=client, only="ingest")
    higher = {"sources": [buoy | {"height": 10.0}]}
    velproj.run(archive.config(wind=higher), client=client, only="ingest", start="2021-01-03")
    velproj.run(archive.config("clean", wind=higher), client=client, only="ingest")
    assert_same_store(archive.store(), archive.store("clean"))
