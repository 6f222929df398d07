import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.drag.opens import planning_opens
from tests.profiles.twins import DEPTH, kpp_twin, layer_error, survey, tidal_twin
from velproj.analysis.profiles import average_viscosity, find_transects, retrieve_viscosity
from velproj.core.errors import InputError
from velproj.demo import profiles as demo
from velproj.jobs.run import run
from velproj.kernels.wind import speed_from_stress
from velproj.readers.profiles import open_profiles
from velproj.stages.profiles_climatology import METHOD_FACTORS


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
    viscosity, layer = demo.score("out.zarr", tmp_path)
    assert viscosity.value < 20 and layer.value < 5
    assert not any(step.done for step in run(config, client=client).steps)

    stored, climate = group(tmp_path), group(tmp_path, "climatology/profiles")
    good = stored["eddy_viscosity"].where(stored["status"].isin([1, 65]))
    np.testing.assert_allclose(climate["eddy_viscosity_mean"].sel(month=1), good.mean("time"), rtol=1e-5)
    moderate = good.where((stored["wind_speed"] >= 8) & (stored["wind_speed"] < 11)).mean("time")
    np.testing.assert_allclose(
        climate["eddy_viscosity_mean_wind_class"].sel(wind_class=8), moderate, rtol=1e-5
    )
    np.testing.assert_allclose(
        climate["eddy_viscosity_method_error_all"] / climate["eddy_viscosity_mean_all"],
        np.log(METHOD_FACTORS["joint"]),
        rtol=1e-5,
    )


def test_flagged_windows_enter_the_climatology_of_the_joint_method_only_on_request(tmp_path, client):
    ds = tidal_twin(hours=24).drop_vars("depth")
    ds["stress_x"][12:] *= -1
    ds["stress_y"][12:] *= -1
    settings = {"url": save(ds, tmp_path / "a.nc"), "method": "joint", "water_depth": 25}
    for keep, count, words in ((None, 12, "leaves them out"), (True, 24, "takes them all the same")):
        step = job(
            tmp_path / str(keep), client, **settings | ({"keep_flagged_windows": keep} if keep else {})
        )
        assert "1 of 2 windows are flagged (1 no_better_than_null" in step.warnings[0]
        assert words in step.warnings[0]
        climate = group(tmp_path / str(keep), "climatology/profiles")
        assert (climate["eddy_viscosity_count_all"] == count).all()
        assert climate["fraction_no_better_than_null_all"] == 0.5
        assert ("failed their tests" in climate.attrs["caveats"]) == bool(keep)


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


def test_a_survey_is_grouped_by_transect_whatever_the_blocks(tmp_path, client, monkeypatch):
    ds = survey()
    for name, part in (("a", slice(17)), ("b", slice(17, None))):
        save(ds.isel(time=part), tmp_path / f"{name}.nc")
    settings = {"url": tmp_path / "*.nc", "mixed_layer_depth": 17, "window_hours": 2}
    job(tmp_path, client, transects="auto", **settings)
    stored, labels = group(tmp_path), find_transects(ds)
    expected = average_viscosity(retrieve_viscosity(ds, by=labels), by=labels)
    np.testing.assert_array_equal(stored["window"], expected["transect"])
    np.testing.assert_allclose(stored["window_eddy_viscosity"], expected["eddy_viscosity"], rtol=1e-5)
    assert stored["window_status"].values.tolist() == [1, 1, 1]
    assert stored["window_duration"].values.tolist() == [3900, 3600, 3300]

    # Blocks of two hours cut the second transect.
    shutil.rmtree(tmp_path / "out.zarr")
    monkeypatch.setattr("velproj.stages.profiles._BLOCK_PROFILES", 1)
    ends = stored["window"].values + stored["window_duration"].values.astype("m8[s]")
    assert (
        job(
            tmp_path, client, transects=list(zip(stored["window"].values, ends, strict=True)), **settings
        ).done
        > 2
    )
    xr.testing.assert_equal(group(tmp_path), stored)

    with pytest.raises(InputError, match="the platform moves"):
        job(tmp_path / "other", client, method="joint", url=tmp_path / "*.nc")


@pytest.mark.parametrize("has_own_stress", [True, False])
def test_joint_windows_do_not_depend_on_blocks_or_history(tmp_path, client, monkeypatch, has_own_stress):
    ds, wind = tidal_twin(hours=72), None
    settings = {"url": tmp_path / "*.nc", "method": "joint", "water_depth": 25, "lon": 6}
    expected = retrieve_viscosity(ds, method="joint")
    if not has_own_stress:
        stress = ds["stress_x"] + 1j * ds["stress_y"]
        velocity = (speed_from_stress(abs(stress).values, "sentchev") * stress / abs(stress)).values
        table = {
            "time": ds["time"].dt.strftime("%FT%TZ"),
            "wind_u (m/s)": velocity.real,
            "wind_v (m/s)": velocity.imag,
        }
        wind = wind_table(tmp_path, "2021-01-01") | {"lat": 50}
        pd.DataFrame(table).to_csv(wind["url"], index=False)
        ds = ds.drop_vars(["stress_x", "stress_y"])
    monkeypatch.setattr("velproj.stages.profiles._BLOCK_PROFILES", 24)
    for name, part in (("a", slice(40)), ("b", slice(40, None))):
        save(ds.drop_vars("depth").isel(time=part), tmp_path / f"{name}.nc")
        step = job(tmp_path, client, wind, **settings)
    assert (step.done, step.skipped) == (2, 1)
    stored = group(tmp_path)
    assert stored["null_score_shifted"][24:].notnull().all()
    for name in ("eddy_viscosity", "null_score_shifted", "null_score_hemisphere", "status"):
        np.testing.assert_allclose(stored[name], expected[name], rtol=1e-3)


def test_a_calm_tidal_site_needs_no_wind(tmp_path, client):
    ds = tidal_twin(hours=12, stress=0).drop_vars(["stress_x", "stress_y", "depth"])
    job(tmp_path, client, {"calm": True}, url=save(ds, tmp_path / "a.nc"), method="joint", water_depth=25)
    assert group(tmp_path)["window_status"].values.tolist() == [1]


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
        ("no water depth", None, {"url": bare, "method": "joint"}),
        ("gives no track", None, {"url": bare, "transects": "auto"}),
        ("no transect lies in", None, {"url": bare, "transects": [["2020-01-01", "2020-01-02"]]}),
    ]
    for message, wind, settings in cases:
        with pytest.raises(InputError, match=message):
            job(tmp_path, client, wind, **settings)
    with pytest.raises(InputError, match="no longitude"):
        job(tmp_path, client, wind_table(tmp_path, "2021-01-01"), url=bare)
    assert not (tmp_path / "out.zarr" / "profiles").exists()
