"""`velproj validate` and the demo's scores, on a store made from a small synthetic archive."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr

import velproj
from velproj.cli import main
from velproj.cli.validation_inputs import inherited_settings, read_mooring
from velproj.demo.radar import score, score_projection, write_shelf
from velproj.demo.shelf import START, Shelf
from velproj.settings.projection import ProjectionSettings
from velproj.store.store import locate_store

SHELF = Shelf(rows=10, columns=10)
TIME = START + np.arange(24, 2 * 24 * 5) * np.timedelta64(30, "m")
LAT, LON = SHELF.lat[3:4], SHELF.lon[4:5]
POSITION = ["--lat", LAT[0], "--lon", LON[0]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("shelf")
    config = write_shelf(folder, SHELF, 6) | {"output": {"url": "shelf.zarr"}}
    (folder / "config.toml").write_text(tomli_w.dumps(config))
    velproj.run(folder / "config.toml", client=client, only=["ingest", "projection"])

    depth = float(SHELF.depth(LAT, LON)[0, 0])
    bins = []
    for below in np.arange(2.0, depth - 1, 2):
        current = SHELF.phasors(TIME) @ SHELF.column(LAT, LON, -below / depth)[0].ravel()
        columns = {"time": TIME, "bin_depth (m)": below, "u (m/s)": current.real, "v (m/s)": current.imag}
        bins.append(pd.DataFrame(columns))
    pd.concat(bins).sort_values("time", kind="stable").to_csv(folder / "adcp.csv", index=False)

    stations = {"1001": (1, 2), "1002": (7, 7)}
    rows = []
    for datum, (name, (row, column)) in enumerate(stations.items()):
        level = SHELF.truth(TIME, SHELF.lat[[row]], SHELF.lon[[column]]).eta.values.ravel() + datum
        pd.DataFrame({"time": TIME, "water_level (m)": level}).to_csv(
            folder / f"gauge_{name}.csv", index=False
        )
        rows.append({"id": name, "lat": SHELF.lat[row], "lon": SHELF.lon[column]})
    pd.DataFrame(rows).to_csv(folder / "stations.csv", index=False)
    return folder


@pytest.fixture
def validate(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["validate", *map(str, arguments)])
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return output.err if status else output.out

    return run


def test_demo_scores(folder):
    scores = {
        (one.quantity, one.measure): one.value for one in score(str(folder / "shelf.zarr"), folder, SHELF)
    }
    assert np.isfinite(list(scores.values())).all()
    assert scores["depth-mean current", "rms error / rms of the truth"] < 15
    assert 0.5 < scores["eddy viscosity", "median ratio to the truth"] < 2
    assert scores["dissipation", "correlation"] > 0.9


def test_the_scores_of_known_errors_in_bed_stress_and_slope():
    true = SHELF.truth(TIME[:40])
    found = true.assign(
        bed_stress_x=1.2 * true.bed_stress_x,
        bed_stress_y=1.2 * true.bed_stress_y,
        slope_x=true.slope_x + 1.6e-6,
        slope_y=true.slope_y - 1.7e-6,
        slope_x_error=1e-6,
        slope_y_error=1e-6,
        eta_patch=1,
    )
    found = found.where(true.time > TIME[9])
    scores = {(one.quantity, one.measure): one.value for one in score_projection(found, SHELF)}
    assert scores["bed stress", "rms error / rms of the truth"] == pytest.approx(20)
    assert scores["sea-surface slope", "truth within the 90% interval"] == pytest.approx(50)


def test_an_adcp_under_a_stores_radar(validate, tmp_path):
    text = validate("adcp.csv", "--store", "config.toml", *POSITION, "--output", tmp_path / "scores.nc")
    scores = xr.load_dataset(tmp_path / "scores.nc")
    assert list(scores.estimator) == ["copy", "linear", "modal", "column", "turbulent", "stored"]
    assert scores.level_depth[0] == pytest.approx(2)
    errors = scores.overall_rms_error
    assert errors.sel(estimator="modal") < 0.3 * errors.sel(estimator="copy")
    assert f"{100 * float(errors.sel(estimator='modal')):.1f}" in text.split("Over all depths")[1]


def test_a_ship_is_followed_and_the_stored_result_is_scored(validate, folder, tmp_path):
    """The ship measures the store's own profiles, so only the result with advection can match them."""
    tree = velproj.open_store(folder / "shelf.zarr")
    maps = (
        tree["radar"]
        .to_dataset()
        .assign(**tree["wind"].data_vars, depth=tree["projection"]["depth"])
        .compute()
    )
    sigma = np.linspace(0, -1, 401)
    projected = velproj.project(maps, sigma=sigma)
    steps = np.arange(40, 100)
    at = {"time": steps, "lat": 2 + steps % 4, "lon": 3 + steps // 4 % 3}
    track = projected.isel({dim: xr.DataArray(index, dims="ping") for dim, index in at.items()})
    rows = [
        {"time": one.time.values, "lat": float(one.lat), "lon": float(one.lon), "bin_depth (m)": below}
        | {
            f"{name} (m/s)": np.interp(below / float(one.depth), -sigma, one[f"{name}_profile"])
            for name in "uv"
        }
        for one in (track.isel(ping=ping) for ping in range(steps.size))
        for below in (2.0, 4.0, 6.0)
    ]
    pd.DataFrame(rows).dropna().to_csv(tmp_path / "ship.csv", index=False)
    text = validate(
        tmp_path / "ship.csv", "--store", "shelf.zarr", "--method", "modal", "-o", tmp_path / "s.nc"
    )
    scores = xr.load_dataset(tmp_path / "s.nc")
    stored, alone = scores.overall_rms_error.sel(estimator=["stored", "modal"]).values
    assert stored < 1e-4 and alone > 5 * stored
    assert np.unique(scores.lon).size == 3 and "followed from cell to cell" in text

    ship = velproj.open_profiles(tmp_path / "ship.csv")
    again = velproj.validate_profiles(ship, surface=maps, projected=projected, methods=[])
    assert again.overall_rms_error.sel(estimator="stored") < 1e-4
    with pytest.warns(velproj.VelprojWarning, match="moves .* km from its middle position"):
        velproj.validate_profiles(ship, surface=maps.isel(lat=3, lon=4), methods=[])
    strayed = ship.assign_coords(lat=ship.lat.where(ship.time > ship.time[4], 20.0))
    with pytest.warns(velproj.VelprojWarning, match="5 lie outside the radar's cells"):
        velproj.validate_profiles(strayed, surface=maps, methods=[])


def test_the_adcps_viscosity_is_set_beside_the_projections(validate, tmp_path):
    text = validate(
        "adcp.csv",
        "--store",
        "shelf.zarr",
        *POSITION,
        "--method",
        "modal",
        "--viscosity",
        "-o",
        tmp_path / "s.nc",
    )
    scores = xr.load_dataset(tmp_path / "s.nc")
    true = float(SHELF.truth(TIME[:2], LAT, LON).eddy_viscosity.mean())
    assert scores.mean_viscosity_observed == pytest.approx(true, rel=0.5)
    assert 0.5 < scores.viscosity_ratio.sel(estimator="stored") < 2
    assert "over the ADCP's" in text


def test_a_turbulent_store_lends_its_depth_and_stratification(validate, folder, client, tmp_path):
    casts = {"time": TIME[0], "depth (m)": np.arange(1.0, 30), "salinity": 33.0}
    casts["temperature (degC)"] = 25 - 0.5 * casts["depth (m)"]
    pd.DataFrame(casts | {"lat": LAT[0], "lon": LON[0]}).to_csv(folder / "ctd.csv", index=False)
    config = tomllib.loads((folder / "config.toml").read_text())
    config["radar"]["frequency"] = 13.0
    config["projection"] = {"method": "turbulent", "roughness": 0.005}
    config |= {"stratification": {"url": "ctd.csv"}, "output": {"url": "turbulent.zarr"}}
    (folder / "turbulent.toml").write_text(tomli_w.dumps(config))
    velproj.run(folder / "turbulent.toml", client=client, only=["ingest", "projection"])

    inherited = inherited_settings(locate_store("turbulent.zarr"), ["modal", "column"])
    assert inherited == {"measurement_depth": 0.9, "roughness": 0.005}
    assert "velocity_error" not in inherited_settings(locate_store("shelf.zarr"), ["turbulent"])
    errors = []
    for more in ([], ["--casts", "ctd.csv"], ["--set", "measurement_depth=0"]):
        validate("adcp.csv", "--store", "turbulent.zarr", *POSITION, *more, "--output", tmp_path / "s.nc")
        errors.append(xr.load_dataset(tmp_path / "s.nc").overall_rms_error)
    np.testing.assert_allclose(errors[0], errors[1], rtol=1e-3)
    assert list(errors[0].estimator[errors[0] == errors[2]]) == ["copy", "stored"]


def test_an_adcp_with_its_own_top_bin_and_a_buoy(validate, tmp_path):
    common = ["adcp.csv", *POSITION, "--water-depth", SHELF.depth(LAT, LON)[0, 0], "--method", "modal"]
    winds = {
        "file": ["--wind", "radar/wind/*.txt", "--wind-height", 5],
        "config": ["--config", "config.toml"],
    }
    errors = {}
    for name, wind in (winds | {"calm": ["--calm"]}).items():
        validate(*common, *wind, "--set", "flow_factor=0.8", "--output", tmp_path / f"{name}.nc")
        errors[name] = float(
            xr.load_dataset(tmp_path / f"{name}.nc").overall_rms_error.sel(estimator="modal")
        )
    assert errors["file"] == pytest.approx(errors["config"])
    assert errors["file"] < 0.7 * errors["calm"]


def test_calibration_prints_settings_that_a_config_takes(validate):
    text = validate("adcp.csv", "--store", "shelf.zarr", *POSITION, "--calibrate")
    settings = ProjectionSettings(**tomllib.loads(text[text.index("[projection]") :])["projection"])
    assert settings.method == "column" and settings.roughness != ProjectionSettings().roughness


def test_the_turbulent_method_is_calibrated_on_request(validate, data):
    text = validate(data / "moorings/vida.nc", "--calibrate", "--method", "turbulent", "--folds", 2)
    assert {"turbulent", "calibrated", "roughness", "wind_factor"} <= set(text.split())


def test_a_moorings_own_casts_count_only_when_named(validate, data, tmp_path):
    mooring, errors = data / "moorings/bornholm.nc", []
    for casts in ([], ["--casts", mooring]):
        validate(mooring, *casts, "--output", tmp_path / "scores.nc")
        errors.append(xr.load_dataset(tmp_path / "scores.nc").overall_rms_error)
    assert list(errors[0].estimator[errors[0] != errors[1]]) == ["turbulent"]


def test_a_pair_of_gauges(validate, tmp_path):
    arguments = ["--gauges", "gauge_*.csv", "--stations", "stations.csv", "--output", tmp_path / "scores.nc"]
    assert "Level at 1001 less 1002" in validate("--store", "shelf.zarr", *arguments)
    scores = xr.load_dataset(tmp_path / "scores.nc")
    assert scores.level_correlation > 0.85
    assert (scores.cell_distance < 1).all()


def test_a_real_mooring_on_sigma_levels(validate, data):
    overall = validate(data / "moorings/liverpool-bay.nc", "--method", "modal").split("Over all depths")[1]
    assert [line.split()[:2] for line in overall.splitlines()[2:4]] == [["copy", "22.3"], ["linear", "18.0"]]


def test_a_mooring_on_sigma_levels_is_read_in_its_own_time_zone(tmp_path):
    current = ("time", "sigma"), np.ones((4, 2)), {"units": "m s-1"}
    time = ("time", TIME[:4], {"time_zone": "UTC-5"})
    xr.Dataset({"u": current, "v": current}, {"time": time, "sigma": [-0.1, -0.5]}).to_netcdf(
        tmp_path / "a.nc"
    )
    mooring = read_mooring([str(tmp_path / "a.nc")], None, None, None, None)
    np.testing.assert_array_equal(mooring.time, TIME[:4] + np.timedelta64(5, "h"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give the files of an ADCP"),
        (["absent.nc"], "absent.nc"),
        (["adcp.csv", *POSITION], "--water-depth"),
        (["adcp.csv", *POSITION, "--water-depth", 20], "--calm"),
        (["adcp.csv", "--store", "shelf.zarr"], "--lat"),
        (["adcp.csv", "--store", "shelf.zarr", "--lat", 40, "--lon", -70], "km away"),
        (["adcp.csv", "--store", "radar", *POSITION], "store"),
        (["adcp.csv", "--set", "rough=1"], "roughness"),
        (["adcp.csv", "--output", "absent/scores.nc"], "folder that exists"),
        (["adcp.csv", "--store", "shelf.zarr", *POSITION, "--casts", "absent.cnv"], "absent.cnv"),
        (["--gauges", "gauge_*.csv"], "--store"),
        (
            ["--store", "shelf.zarr", "--gauges", "gauge_1001.csv", "--stations", "stations.csv"],
            "two stations",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_get_one_message(validate, arguments, message):
    assert message in validate(*arguments, status=2)


def test_a_config_of_one_section_says_how_to_read_a_buoys_table(validate, data, tmp_path):
    settings = {
        "vertical": "above_bed",
        "units": "cm/s",
        "day_first": False,
        "water_depth": 22.0,
        "lat": 45.55,
    }
    (tmp_path / "adcp.toml").write_text(tomli_w.dumps({"profiles": settings}))
    arguments = [
        "--config",
        tmp_path / "adcp.toml",
        "--calm",
        "--method",
        "modal",
        "--output",
        tmp_path / "s.nc",
    ]
    validate(data / "moorings/formats/vida.csv", *arguments)
    scores = xr.load_dataset(tmp_path / "s.nc")
    assert scores.level_depth.max() == 20 and 0.02 < scores.overall_rms_error.sel(estimator="copy") < 0.2
