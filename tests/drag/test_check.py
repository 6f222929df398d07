"""`velproj check` on the drag job, and the frame that all checks share."""

import shutil

import numpy as np
import pytest
import tomli_w
import xarray as xr

import velproj
from benchmarks.drag_completion import FIVE
from velproj.cli import main
from velproj.core.errors import ConfigError
from velproj.core.flags import NullVerdict
from velproj.demo import drag as demo
from velproj.kernels.tides import least_squares, noaa
from velproj.report.contents import parts_of

COARSE = {"resolution": [4.0, 2.8]}


def write_config(folder, name, settings):
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps(settings | {"output": {"url": f"{name}.zarr"}}))
    return path


def findings(config):
    return xr.open_zarr(config.with_suffix(".zarr"), group="check/drag").load()


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    part = demo.write_archive(folder)
    part["estuary"] |= COARSE
    return folder, part | {"drag": {}}


@pytest.fixture(scope="module")
def checked(archive, client):
    config = write_config(archive[0], "observed", archive[1])
    assert not velproj.check(config, client=client).failed
    return config


def test_a_real_cycle_stands_and_a_wrong_wind_does_worse(checked):
    ds = findings(checked)
    own = ds.sel(quantity="drag_coefficient", cycle="spring_neap")
    # The demo's drag varies by a factor of 1.5.
    assert own["result_cycle"] > 1.3 and own["twin_cycle"] < 1.12 and abs(own["twin_bias"]) < 0.05
    assert np.ptp(ds["drag_coefficient_truth"].values) == 0
    assert ds["verdict"].sel(case="the wind reversed") == NullVerdict.WORSE
    assert "more than the method invents" in " ".join(ds["finding"].values)


def test_a_second_check_computes_nothing_and_the_command_says_what_was_found(checked, client, capsys):
    assert velproj.check(checked, client=client).done == 0
    figure = checked.with_suffix(".png")
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["check", str(checked), "-o", str(figure)])
    assert "- In a twin with your basin" in capsys.readouterr().out
    assert figure.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(SystemExit, match=r"^2$"):
        main(["check", str(checked), "-o", "check.txt"])
    with pytest.raises(ConfigError, match="no job 'radar' to check"):
        velproj.check(checked, only="radar")


def test_the_report_shows_a_check_only_while_it_holds(archive, checked, client):
    def part(config):
        return list(parts_of(velproj.open_store(config.with_suffix(".zarr"))))[-1]

    assert part(checked).sentences == findings(checked)["finding"].values.tolist()
    settings = archive[1] | {"drag": {"advection": False}, "period": {"end": "2021-01-05"}}
    changed = write_config(archive[0], "changed", settings)
    shutil.copytree(checked.with_suffix(".zarr"), changed.with_suffix(".zarr"))
    velproj.run(changed, client=client, rebuild=True)
    assert "Out of date" in part(changed).facts and not part(changed).sentences
    assert not velproj.check(changed, client=client).failed and part(changed).sentences


def test_the_cycle_of_the_papers_way_is_called_invented(archive, client):
    folder, part = archive
    time = np.arange("2021-01-01", "2021-03-05", dtype="datetime64[h]").astype("datetime64[ns]")
    tide = {"amplitude": ("constituent", [0.9, 0.25, 0.15, 0.05, 0.04]), "phase": ("constituent", [40.0] * 5)}
    mouth = velproj.predict_tide(xr.Dataset(tide, {"constituent": FIVE}), time)
    grid = velproj.build_estuary(demo.depth, **demo.ESTUARY | COARSE)
    level = velproj.simulate_estuary(grid, mouth, stations=demo.twin(1))["water_level"][96:]
    design = least_squares.design_matrix(noaa.phasors(FIVE, time[96:].astype("M8[s]").astype(float)))
    real, imaginary = np.split(np.linalg.lstsq(design, level.values)[0][1:], 2)
    rows = [
        f"{gauge.item()},{gauge.lat:.4f},{gauge.lon:.4f},{name},{abs(value)},{np.angle(value, deg=True)}"
        for gauge, own in zip(level["station"], (real + 1j * imaginary).T, strict=True)
        for name, value in zip(FIVE, own, strict=True)
    ]
    (folder / "tide.csv").write_text("\n".join(["id,lat,lon,constituent,amplitude (m),phase", *rows]))
    settings = {key: part[key] for key in ("bathymetry", "estuary")} | {
        "gauges": {"harmonics": "tide.csv"},
        "period": {"start": "2021-01-23", "end": "2021-02-07"},
        "drag": {"complete_tide": False},
    }
    config = write_config(folder, "paper", settings)
    assert not velproj.check(config, client=client).failed
    ds = findings(config)
    own = ds.sel(quantity="drag_coefficient", cycle="spring_neap")
    assert own["result_cycle"] > 1.3 and abs(own["twin_cycle"] / own["result_cycle"] - 1) < 0.1
    assert "the method invents much or all of it" in " ".join(ds["finding"].values)
