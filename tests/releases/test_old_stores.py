"""What a release stored opens whole, and can be brought up to date."""

import gzip
import json
import os
from unittest import mock

import netCDF4
import numpy as np
import pytest
import xarray as xr

import velproj
from tests.releases.sample import RELEASED_STORES, add_later_files, config, unpack
from tests.stores import snapshot
from velproj.cli import main
from velproj.jobs.run import open_session
from velproj.readers.files import find_files
from velproj.store.manifest import FORMAT_VERSION
from velproj.store.records import read_records
from velproj.store.store import Store

pytestmark = pytest.mark.parametrize("release", RELEASED_STORES)


@pytest.fixture
def folder(tmp_path, release):
    return unpack(release, unpack("inputs", tmp_path))


def _without_folder(attrs, store):
    return attrs | {"inputs": attrs["inputs"].replace(os.path.dirname(store.url), "")}


def assert_alike(store, expected, groups):
    """Equal but for rounding, since another processor computed the released store."""
    for group in groups:
        found, wanted = store.read(group), expected.read(group)
        assert _without_folder(found.attrs, store) == _without_folder(wanted.attrs, expected)
        assert set(found.variables) == set(wanted.variables)
        for name, variable in wanted.variables.items():
            size = np.nan_to_num(abs(variable.values)).max() if variable.dtype.kind == "f" else 0
            xr.testing.assert_allclose(found.variables[name], variable, rtol=1e-4, atol=1e-4 * size)


def test_it_opens_whole_and_reading_changes_nothing(folder, client, capsys):
    url = folder / "results.zarr"
    before, store = snapshot(url), Store(url)
    tree = velproj.open_store(url)
    assert len(store.manifest.groups()) == 11
    for group in store.manifest.groups():
        read = store.read(group)
        assert set(read.variables) == set(tree[group].to_dataset(inherit=False).variables)
        name = max(read.data_vars, key=lambda name: read[name].count())
        np.testing.assert_array_equal(read[name], tree[group][name])
    assert velproj.current_profile(url, (-74.9887, 37.009), "2021-01-31T12").u_profile.count() > 0
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["status", str(url)])
    assert "missing:" not in capsys.readouterr().out
    assert velproj.run(config(folder), client=client, dry_run=True).done > 0
    assert snapshot(url) == before


def test_extended_it_equals_a_store_from_scratch(folder, from_scratch, client):
    add_later_files(folder)
    summary = velproj.run(config(folder), client=client)
    store = Store(folder / "results.zarr")
    assert not summary.failed and store.manifest.format_version == FORMAT_VERSION
    assert store.manifest.groups() == from_scratch.manifest.groups()
    assert store.manifest.settings == from_scratch.manifest.settings
    assert_alike(store, from_scratch, store.manifest.groups())
    assert velproj.run(config(folder), client=client).done == 0
    for group in ("gauges", "drag"):
        names = xr.open_zarr(store.url, group=group)["station_name"]
        assert names.sel(station="ferry") == "Synthetic ferry"


def test_hours_whose_files_are_gone_survive_new_versions_of_every_stage(
    folder, from_scratch, client, monkeypatch
):
    add_later_files(folder)
    (folder / "radar/totals/2021/totals_20210131.nc").unlink()
    assert not velproj.run(config(folder), client=client, only="ingest").failed
    (folder / "radar/wind/synthh2021.txt").write_text("".join(only_february(folder)))
    (folder / "radar/wind/synthh2021.txt").rename(folder / "radar/wind/february2021.txt")
    for name in ("radar.RadarIngest", "wind.WindIngest", "projection.Projection"):
        monkeypatch.setattr(f"velproj.stages.{name}.version", 99)
    summary = velproj.run(config(folder), client=client, only="radar")
    assert not summary.failed and [step.skipped for step in summary.steps] == [0, 0, 0]
    store = Store(folder / "results.zarr")
    for group, name in (("radar", "u"), ("wind", "stress_x"), ("projection", "slope_x")):
        found, wanted = (own.read(group, [name])[name] for own in (store, from_scratch))
        assert found.sel(time="2021-01-31").count() > 0
        xr.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-9)


def only_february(folder):
    lines = (folder / "radar/wind/synthh2021.txt").read_text().splitlines(keepends=True)
    return [line for line in lines if not line.startswith("2021 01")]


def test_what_it_took_for_damage_is_read_again(folder, client):
    path = folder / "results.zarr/_velproj/groups/radar/blocks/20210131T000000.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"warnings": ["Left out: a.nc: is damaged"]}))
    assert "20210131T000000" not in read_records(Store(folder / "results.zarr").objects, "radar")
    path = folder / "results.zarr/_velproj/catalogs/radar.json.gz"
    catalog, file = json.loads(gzip.decompress(path.read_bytes())), find_files(folder / "radar/totals/*/*")[1]
    catalog["files"][str(file)] = {"error": f"{file}: is damaged", "signature": file.signature}
    path.write_bytes(gzip.compress(json.dumps(catalog).encode()))
    assert not velproj.run(config(folder), client=client, only="ingest").warnings


def test_its_scans_need_not_hold_the_sensing_depth(folder, client):
    def sensing(**sections):
        with open_session(config(folder, **sections), client=client, dry_run=True) as session:
            return session.stages["radar"].sensing

    first = min((folder / "radar/totals").rglob("*.nc"))
    with netCDF4.Dataset(first, "a") as file:
        file.radar_frequency = 5.0
    # The scans of the release are made to stand for the files as they are now.
    path = folder / "results.zarr/_velproj/catalogs/radar.json.gz"
    catalog = json.loads(gzip.decompress(path.read_bytes()))
    scans = {name.rsplit("/", 1)[-1]: entry for name, entry in catalog["files"].items()}
    catalog["files"] = {
        str(file): scans[file.url.rsplit("/", 1)[-1]] | {"signature": file.signature}
        for file in find_files(folder / "radar/totals/*/*")
    }
    path.write_bytes(gzip.compress(json.dumps(catalog).encode()))
    with (
        mock.patch("velproj.stages.radar.RadarIngest.version", catalog.get("version", 1)),
        mock.patch("velproj.stages.radar.scan_file", side_effect=AssertionError("scanned again")),
    ):
        assert sensing().depth == 2.4
        assert sensing(radar={"frequency": 13}).depth == 0.9
