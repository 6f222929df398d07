"""Each group says what period, inputs and method it came from."""

import re
import tomllib

import netCDF4
import pytest
import tomli_w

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


def test_what_was_guessed_is_recorded_and_inherited(archive, client):
    archive.add(2)
    with netCDF4.Dataset(min((archive.folder / "radar/totals").rglob("*.nc")), "a") as file:
        file.Conventions, file["time"].units = "", re.sub(r"(?i) ?(Z|UTC|\+00:00)$", "", file["time"].units)
    (wind := archive.folder / "wind.csv").write_text(
        "time,wind speed (m/s),wind direction\n"
        + "".join(f"2021-01-0{1 + hour // 24} {hour % 24:02}:00,5,90\n" for hour in range(48))
    )
    (floor := archive.folder / "floor.xyz").write_text("-80 30 -20\n-80 45 -20\n-70 30 -20\n-70 45 -20\n")
    config = archive.config()
    sections = tomllib.loads(config.read_text()) | {
        "wind": {"url": str(wind)},
        "bathymetry": {"url": str(floor)},
    }
    config.write_text(tomli_w.dumps(sections))
    for _ in range(2):  # the second run opens no file
        assert not velproj.run(config, client=client).failed
        assumed = attributes(archive.store())["climatology/projection"]["assumptions"]
        for line in (
            "radar, 1 of 2 files: The file names no zone",
            "wind: Times name no zone",
            "where the wind comes from",
            "10 m is assumed",
            "taken to be in m",
            "taken as positive up",
        ):
            assert line in assumed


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
