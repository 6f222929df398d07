import shutil

import numpy as np
import pytest
import xarray as xr

from tests.drag.opens import planning_opens
from tests.profiles.twins import DEPTH, kpp_twin, layer_error
from velproj.analysis.profiles import average_viscosity, retrieve_viscosity
from velproj.core.errors import InputError
from velproj.demo import profiles as demo
from velproj.jobs.run import run
from velproj.readers.profiles import open_profiles


def save(ds, path):
    ds = ds.copy()
    units = {"u": "m/s", "v": "m/s", "z": "m", "stress_x": "Pa", "stress_y": "Pa"}
    for name in units.keys() & set(ds.variables):
        ds[name].attrs["units"] = units[name]
    ds.to_netcdf(path)
    return str(path)


def group(folder, name="profiles"):
    return xr.open_zarr(folder / "out.zarr", group=name).load()


def job(folder, client, wind=None, **settings):
    config = {"output": {"url": folder / "out.zarr"}, "profiles": settings} | ({"wind": wind} if wind else {})
    summary = run(config, client=client)
    assert not summary.failed
    return summary.steps[0]


def wind_table(folder, day):
    rows = "".join(f"{day}T{hour:02d}:00Z,12,0\n" for hour in range(4))
    (folder / "wind.csv").write_text(f"time,wind_u (m/s),wind_v (m/s)\n{rows}")
    return {"url": folder / "wind.csv", "height": 10, "drag_law": "sentchev", "lat": 43, "lon": 6}


def test_demo_finds_its_truth_and_classes_it_by_wind(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = demo.write_archive(tmp_path) | {"output": {"url": "out.zarr"}}
    assert not run(config, client=client).failed
    assert [
        score.value < limit for score, limit in zip(demo.score("out.zarr", tmp_path), (20, 5, 5), strict=True)
    ] == [True] * 3
    assert not any(step.done for step in run(config, client=client).steps)

    stored, climate = group(tmp_path), group(tmp_path, "climatology/profiles")
    good = stored["eddy_viscosity"].where(stored["status"].isin([1, 65]))
    np.testing.assert_allclose(climate["eddy_viscosity_mean"].sel(month=1), good.mean("time"), rtol=1e-5)
    moderate = good.where((stored["wind_speed"] >= 8) & (stored["wind_speed"] < 11)).mean("time")
    np.testing.assert_allclose(
        climate["eddy_viscosity_mean_wind_class"].sel(wind_class=8), moderate, rtol=1e-5
    )
    assert climate["fraction_weak_wind_wind_class"][:2].values.tolist() == [1, 0]


def test_new_files_redo_only_their_blocks_and_equal_a_fresh_run(tmp_path, client):
    ds = kpp_twin(count=1600).isel(z=slice(None, None, 5))
    save(ds.isel(time=slice(900)), tmp_path / "a.nc")
    assert job(tmp_path, client, url=tmp_path / "*.nc").done == 2
    save(ds.isel(time=slice(890, None)), tmp_path / "b.nc")
    (tmp_path / "c.nc").write_bytes((tmp_path / "b.nc").read_bytes()[:5000])
    step = job(tmp_path, client, url=tmp_path / "*.nc")
    assert (step.done, step.skipped) == (2, 1)
    assert "c.nc" in step.warnings[0]
    grown = group(tmp_path)
    expected = retrieve_viscosity(ds)
    np.testing.assert_allclose(grown["eddy_viscosity"], expected["eddy_viscosity"], rtol=1e-5)
    windows = average_viscosity(expected, window="12h")
    np.testing.assert_allclose(
        grown["window_eddy_viscosity_upper"], windows["eddy_viscosity_upper"], rtol=1e-5
    )
    shutil.rmtree(tmp_path / "out.zarr")
    job(tmp_path, client, url=tmp_path / "*.nc")
    xr.testing.assert_identical(group(tmp_path), grown)


def test_planning_opens_only_new_and_rewritten_files(tmp_path, client):
    ds = kpp_twin(count=4).drop_vars(["stress_x", "stress_y"])
    wind, settings = wind_table(tmp_path, "2021-01-01"), {"url": tmp_path / "*.nc", "lon": 6}
    del wind["drag_law"]
    other = wind | {"url": shutil.copy(wind["url"], tmp_path / "other.csv"), "lat": 43.1}
    wind = {"sources": [wind, other]}
    config = {"output": {"url": tmp_path / "out.zarr"}, "profiles": settings, "wind": wind}
    save(ds.isel(time=slice(2)), tmp_path / "a.nc")
    job(tmp_path, client, wind, **settings)
    assert planning_opens(config, client) == set()

    save(ds.isel(time=slice(2, None)), tmp_path / "b.nc")
    other["url"].write_text(other["url"].read_text().replace(",12,", ",12.0,"))
    assert planning_opens(config, client) == {"b.nc", "other.csv"}
    assert not any("are gone" in line for line in job(tmp_path, client, wind, **settings).warnings)


def test_towed_transect_of_single_pings(tmp_path, client):
    ds = kpp_twin(count=360, noise=0.11).drop_vars(["stress_x", "stress_y", "lat"])
    time = np.datetime64("2021-01-01T01", "ns") + np.arange(360) * np.timedelta64(10, "s")
    ds = ds.assign_coords(time=time).assign(
        lat=("time", np.linspace(43, 43.06, 360)), lon=("time", np.full(360, 6.0))
    )
    wind = wind_table(tmp_path, "2021-01-01")
    job(tmp_path, client, wind, url=save(ds, tmp_path / "tow.nc"), members=4, mixed_layer_depth=17)
    stored = group(tmp_path)
    assert stored["ping_count"].values.tolist() == [30] * 12
    np.testing.assert_allclose(stored["lat"], ds["lat"].coarsen(time=30).mean())
    np.testing.assert_allclose(stored["wind_speed"], 12, rtol=1e-5)
    assert layer_error(stored["window_eddy_viscosity"][0]) < 0.2
    assert stored["window_kpp_error"][0] < 0.2
    spread = (stored["window_eddy_viscosity_spread"] / stored["window_eddy_viscosity"])[0, DEPTH < 12]
    assert 0.02 < spread.mean() < 0.5


def test_real_mooring_with_its_own_stress_and_casts(tmp_path, client, data):
    path = data / "moorings/bornholm.nc"
    job(tmp_path, client, url=path)
    stored = group(tmp_path)
    expected = retrieve_viscosity(open_profiles(path))
    np.testing.assert_allclose(stored["eddy_viscosity"], expected["eddy_viscosity"], rtol=1e-4)
    assert 5 < stored["window_mixed_layer_depth"].median() < 30


def test_faults_are_named_before_anything_is_written(tmp_path, client):
    ds = kpp_twin(count=3)
    bare = save(ds.drop_vars(["stress_x", "stress_y"]), tmp_path / "bare.nc")
    cases = [
        (r"no wind for the period.*\[wind\] section", None, {"url": bare}),
        ("no wind for the period", {"calm": True}, {"url": bare}),
        (
            "no wind for the period.*runs from 2020",
            wind_table(tmp_path, "2020-05-05"),
            {"url": bare, "lon": 6},
        ),
        ("Too few bins", None, {"url": bare, "max_depth": 2}),
        ("no latitude", None, {"url": save(ds.drop_vars("lat"), tmp_path / "lost.nc")}),
        ("equator", None, {"url": bare, "lat": 0.3}),
    ]
    for message, wind, settings in cases:
        with pytest.raises(InputError, match=message):
            job(tmp_path, client, wind, **settings)
    with pytest.raises(InputError, match="no longitude"):
        job(tmp_path, client, wind_table(tmp_path, "2021-01-01"), url=bare)
    assert not (tmp_path / "out.zarr" / "profiles").exists()
