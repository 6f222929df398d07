"""Each group says what period, inputs and method it came from."""

import pytest

import velproj
from velproj.demo.shelf import Shelf
from velproj.engine.provenance import account_of, common_pattern
from velproj.report.origin import origin_of
from velproj.store.store import Store


def attributes(url):
    manifest = Store(url).manifest
    return {group: manifest.nodes[group]["attributes"] for group in manifest.groups()}


def test_a_climatology_inherits_its_origin_whatever_the_stores_history(archive, client):
    settings = {"projection": {"method": "column", "measurement_depth": 1.5, "roughness": 0.01}}
    velproj.run(archive.add(1).config(**settings), client=client)
    assert (
        attributes(archive.store())["climatology/projection"]["time_coverage_end"] == "2021-01-01T23:00:00Z"
    )
    velproj.run(archive.add(range(1, 2)).config(**settings), client=client)
    settings["radar"] = {"provider": "A radar group", "license": "CC BY 4.0"}
    assert velproj.run(archive.config(**settings), client=client).done == 0
    velproj.run(archive.config("fresh", **settings), client=client)
    found = attributes(archive.store())
    assert found == attributes(archive.store("fresh"))

    climate = found["climatology/projection"]
    assert climate["time_coverage_start"] == "2021-01-01T00:00:00Z"
    assert climate["time_coverage_end"] == "2021-01-02T23:00:00Z"
    radar, *others = climate["inputs"].splitlines()
    pattern = archive.folder / "radar/totals/2021/*.nc"
    assert radar == f"radar: 2 files, {pattern}; provider: A radar group; license: CC BY 4.0"
    assert [line.partition(":")[0] for line in others] == ["wind", "bathymetry"]
    for words in ("column method", "closure = parabolic", "measurement_depth = 1.5", "roughness = 0.01"):
        assert words in climate["method"]
    assert "Shen & Evans (2001)" in climate["references"] and "caveats" not in climate
    assert found["projection"]["projection_method"] == "column"
    header = origin_of(Store(archive.store()).open_tree())
    assert header["Inputs"].count(radar) == 1
    assert header["Period"][0].startswith("2021-01-01 00:00 to 2021-01-02 23:00 UTC: ")


def test_a_modal_run_in_the_tropics_warns(archive, client):
    archive.shelf = Shelf(rows=10, columns=12, latitude=10.0)
    summary = velproj.run(archive.add(1).config(), client=client)
    assert any("degrees from the equator" in line for step in summary.steps for line in step.warnings)
    assert "113% at 10 N" in attributes(archive.store())["climatology/projection"]["caveats"]


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["s3://b/a.nc"], "s3://b/a.nc"),
        (["s3://b/2020/a.nc", "s3://b/2021/a.nc"], "s3://b/**/*.nc"),
        (["/d/a1.csv", "/d/a2.txt"], "/d/*"),
        (["https://h/x.csv?day=1", "https://h/x.csv?day=2"], "https://h/x.csv?*"),
    ],
)
def test_files_are_named_by_one_pattern(names, pattern):
    assert common_pattern(names) == pattern


def test_credentials_are_not_recorded():
    assert "hush" not in account_of("radar", ["https://me:hush@example.invalid/a.nc?token=hush"])
