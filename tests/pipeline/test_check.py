"""`velproj check` on the radar job."""

import numpy as np
import pytest
import xarray as xr

import velproj
from tests.pipeline.test_points import config, series
from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.core.flags import NullVerdict
from velproj.stages.checks.radar import _noise, _twins


def findings(settings, client):
    summary = velproj.check(settings, client=client)
    assert not summary.failed
    return xr.open_zarr(summary.url, group="check/radar").load()


def test_on_a_shelf_that_the_wind_drives_a_wrong_wind_does_worse(archive, client, tmp_path):
    path = archive.add(10).config(projection={"method": "column"})
    ds = findings(path, client)
    assert np.ptp(ds["eddy_viscosity_truth"].values) < 1e-9 and ds["eddy_viscosity_twin"].notnull().all()
    assert (
        ds["verdict"].sel(case=["the wind reversed", "the wind of other days"]) == NullVerdict.WORSE
    ).all()
    assert abs(ds["twin_bias"].sel(quantity="mean_current")) < 0.2
    page = velproj.write_report(path, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "With the wind reversed, the slope left to explain is" in page


def test_a_calm_tide_is_no_proof_of_the_hemisphere(client, tmp_path):
    given = series(6)
    for name in ("u", "v"):
        given[name] += np.random.default_rng(ord(name)).normal(0, 0.03, given[name].shape).astype("f4")
    given.to_netcdf(tmp_path / "series.nc")
    ds = findings(config(tmp_path), client)
    assert ds["case"].values.tolist() == ["real inputs", "the wrong hemisphere"]
    assert ds["verdict"][1] != NullVerdict.WORSE and ds["twin_bias"].notnull().all()


def test_the_twin_obeys_the_depth_integrated_balance_and_keeps_the_gaps():
    hours = np.arange(240.0)[:, None]
    stress, slope = 0.1 + 0.08j + 0 * hours, (1e-6 - 2e-6j) + 0 * hours
    fields = {
        "u": np.where(hours % 7, 0.0, np.nan),
        "v": 0 * hours,
        "stress_x": stress.real,
        "stress_y": stress.imag,
    }
    sample = xr.Dataset({name: (("time", "cell"), own) for name, own in fields.items()})
    sample = sample.assign(depth=("cell", [20.0]), lat=("cell", [-40.0]))
    ((inputs, truth),) = _twins([sample], [slope], 3600, 0.002, 1.0)
    forces = (stress - truth["bed_stress"]) / (WATER_DENSITY * 20) - GRAVITY * truth["slope"]
    np.testing.assert_allclose(1j * coriolis(-40.0) * truth["mean_current"], forces, rtol=0.02)
    assert (inputs["u"].isnull() == sample["u"].isnull()).all()


def test_the_twins_noise_is_as_large_as_the_records():
    random, hours = np.random.default_rng(1), np.arange(600)[:, None]
    measured = (
        0.5 * np.exp(0.506j * hours)
        + random.normal(0, 0.08, (600, 6))
        + 1j * random.normal(0, 0.03, (600, 6))
    )
    noise = _noise(measured, 3600, 0)
    assert [noise.real.std(), noise.imag.std()] == pytest.approx([0.08, 0.03], rel=0.2)
