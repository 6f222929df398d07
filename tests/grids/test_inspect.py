"""`velproj inspect`."""

import pytest

from tests.grids.writers import plane_grid, save, totals, write_codar
from velproj.cli import main
from velproj.readers.inspection import find_inputs

COAST = "ncols 2\nnrows 2\nxllcorner -77\nyllcorner 35\ncellsize 1.5\n30 -20\n40 -25\n"


@pytest.fixture
def inspect(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["inspect", *map(str, arguments)])
        return stopped.value.code, *capsys.readouterr()

    return run


def test_radar(tmp_path, inspect):
    for hour in (0, 1, 3):
        write_codar(
            tmp_path / f"{hour}.dat", hour, *plane_grid(shape=(4, 5)), extra={"VFLG": [128] + [0] * 19}
        )
    status, out, _ = inspect(tmp_path / "*.dat")
    assert status == 0
    for fact in (
        "3 files in",
        "CODAR",
        "T03:00:00 UTC, every 1 h",
        "in cm/s",
        "57 values",
        "dropped: 3 flagged in VFLG",
    ):
        assert fact in out


def test_an_ambiguous_file_names_its_key_and_takes_it(tmp_path, inspect):
    path = tmp_path / "coast"
    path.write_text(COAST)
    status, _, error = inspect(path)
    assert (status, "[bathymetry] positive" in error) == (2, True)
    status, out, _ = inspect(path, "--set", "positive=up", "--set", "bbox=[-75.5, 30, -70, 40]")
    assert (status, "20 to 25" in out) == (0, True)
    assert "Did you mean 'positive'" in inspect(path, "--set", "postive=up")[2]
    assert "KEY=VALUE" in inspect(path, "--set", "up")[2]
    assert "Choose from: radar" in inspect(path, "--as", "sonar")[2]


def test_a_file_of_unknown_kind_can_be_explained(tmp_path, inspect):
    path = save(totals().rename(u="east", v="north"), tmp_path / "a.nc")
    assert "it holds east, north" in inspect(path)[2]
    assert (
        "63 values"
        in inspect(path, "--as", "radar", "--set", "columns.u=east", "--set", "columns.v=north")[1]
    )


def test_a_config_shows_all_its_inputs_and_lends_its_settings(tmp_path, inspect):
    save(totals(range(5)), tmp_path / "radar.nc")
    (tmp_path / "coast.asc").write_text(COAST)
    (tmp_path / "wind.csv").write_text(
        "time,speed,wind_from_direction\n2021-03-01 00:00,10,90\n2021-03-01 01:00,10,90\n"
    )
    config = tmp_path / "run.toml"
    config.write_text(
        '[output]\nurl = "out.zarr"\n[period]\nend = 2021-03-01T02:00:00\n[radar]\nurl = "radar.nc"\n'
        '[bathymetry]\nurl = "coast.asc"\npositive = "up"\n[wind]\nurl = "wind.csv"\nunits = "knots"\n'
    )
    status, out, _ = inspect(config)
    assert status == 0
    for fact in ("size: time 2, lat 7", "positive up", "5.144 to 5.144"):
        assert fact in out
    assert "5.144" in inspect(tmp_path / "wind.csv", "--config", config)[1]


def test_a_mixed_folder_is_sorted_and_its_bad_file_reported(tmp_path, inspect):
    save(totals(), tmp_path / "a")
    (tmp_path / "b").write_text(COAST.replace("-2", "2"))
    (tmp_path / "c").touch()
    status, out, error = inspect(tmp_path / "*")
    assert (status, "kind: radar" in out, "kind: bathymetry" in out, "c: the file is empty" in error) == (
        2,
        True,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        ("radar/formats/*", "radar"),
        ("bathymetry/*", "bathymetry"),
        ("wind/**/*.*", "wind"),
        ("gauges/harmonics/85[79]4*", "harmonics"),
        ("gauges/money-point/*_met.csv", "wind"),
        ("gauges/solomons-2017/*(2).csv", "gauges"),
        ("gauges/january-2020/*", "gauges"),
        ("gauges/stations.csv", "stations"),
        ("moorings/[dov]*.nc", "profiles"),
        ("moorings/*[hmy].nc", "profiles"),
        ("moorings/*-dissipation.nc", None),
        ("moorings/formats/[4Aiv]*", "profiles"),
        ("moorings/formats/*.cnv", "casts"),
    ],
)
def test_real_files_are_told_apart_by_content(data, pattern, kind):
    assert {item.kind for item in find_inputs([str(data / pattern)], {})} == {kind}
