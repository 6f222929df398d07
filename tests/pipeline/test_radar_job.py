import numpy as np
import pytest
import s3fs
import xarray as xr

import velproj
from tests.stores import assert_same_store, open_tree, snapshot


def real_config(root, output, **options):
    return {
        "output": {"url": str(output), **options},
        "period": {"start": "2018-03-01", "end": "2018-03-02"},
        "bathymetry": {"url": f"{root}/bathymetry/atlantic-ec95d.grd", **options},
        "wind": {"url": f"{root}/wind/ndbc-44014/44014h2018.txt.gz", "height": 5.0, **options},
        "radar": {
            "url": f"{root}/radar/maracoos-2018/**/*.nc",
            "bbox": [-76.5, 35.5, -71.0, 41.0],
            **options,
        },
        "projection": {"method": "modal", "max_depth": 40.0},
    }


def test_the_mid_atlantic_day_from_disk_and_through_s3(data, client, s3, tmp_path):
    assert velproj.run(real_config(data, tmp_path / "local.zarr"), client=client).failed == 0
    ds = xr.open_zarr(tmp_path / "local.zarr", group="projection").load()
    assert 700 < ds.slope_x.notnull().any("time").sum() < 1100
    assert 0.006 < ds.eddy_viscosity.median() < 0.011
    assert 0.15 < ds.eta_residual.median() < 0.4
    assert float(ds.depth.where(ds.slope_x.notnull()).max()) <= 40

    bucket = s3fs.S3FileSystem(**s3)
    bucket.mkdir("coast")
    for name in ("bathymetry/atlantic-ec95d.grd", "wind/ndbc-44014/44014h2018.txt.gz", "radar/maracoos-2018"):
        bucket.put(str(data / name), f"coast/{name}", recursive=True)
    config = real_config("s3://coast", "s3://coast/mid-atlantic.zarr", storage_options=s3)
    assert velproj.run(config, client=client).failed == 0
    assert_same_store("s3://coast/mid-atlantic.zarr", tmp_path / "local.zarr", s3)
    assert velproj.run(config, client=client).done == 0
    bookkeeping = bucket.cat(
        ["coast/mid-atlantic.zarr/zarr.json", *bucket.find("coast/mid-atlantic.zarr/_velproj")]
    )
    assert not any(b"testing-secret" in content for content in bookkeeping.values())


def test_results_do_not_depend_on_block_size_or_workers_and_match_the_functions(archive, client):
    archive.add(range(28, 34))
    velproj.run(archive.config("long", radar={"block_hours": 168}), client=client)
    velproj.run(archive.config("short", radar={"block_hours": 17}), workers=1)
    assert_same_store(archive.store("long"), archive.store("short"))

    tree = open_tree(archive.store("short"))
    stored = tree["projection"].to_dataset()
    inputs = xr.merge([tree["radar"].to_dataset(), tree["wind"].to_dataset(), stored.depth])
    direct = velproj.project(inputs, max_depth=40.0)
    np.testing.assert_array_equal(direct.slope_x, stored.slope_x)
    np.testing.assert_array_equal(velproj.fit_surface(direct).eta, stored.eta)

    climate = tree["climatology/projection"]
    assert (climate.dissipation_count_season.sel(season="DJF") <= stored.dissipation.count("time")).all()
    np.testing.assert_allclose(
        climate.fraction_inconsistent_year[0],
        stored.dissipation.where(~(stored.eta_relative_error <= 0.8)).count("time")
        / stored.dissipation.count("time"),
        rtol=1e-6,
    )
    assert climate.dissipation_mean.sel(month=7).isnull().all()
    averaged = stored.assign(tree["wind"].to_dataset()[["stress_x", "stress_y"]].data_vars).compute()
    for by in ("month", "season", "year", "all"):
        direct = velproj.climatology(averaged, by)
        shared = {
            name: name
            if name in climate and by in ("month", "all") and climate[name].dims == direct[name].dims
            else f"{name}_{by}"
            for name in direct.data_vars
        }
        shared = {
            name: own for name, own in shared.items() if own in climate and direct[name].dtype.kind in "fi"
        }
        assert {
            "eta_mean",
            "eta_std",
            "dissipation_total",
            "momentum_budget_x_mean",
            "bed_stress_percentile",
        } < set(shared)
        for name, own in shared.items():
            size = np.nan_to_num(abs(direct[name].values)).max()
            np.testing.assert_allclose(climate[own], direct[name], atol=1e-5 * size, err_msg=own)


def test_a_large_grid_takes_its_climatology_in_bands(archive, client, monkeypatch):
    archive.add(2)
    velproj.run(archive.config("whole"), client=client)
    monkeypatch.setattr("velproj.stages.projection_climatology._BAND_CELLS", 40)
    velproj.run(archive.config("banded"), client=client)
    assert (
        xr.open_zarr(archive.store("banded"), group="climatology/projection").slope_x_mean.data.numblocks[1]
        > 1
    )
    assert_same_store(archive.store("whole"), archive.store("banded"))


def test_profiles_on_request_and_the_column_method_go_through_the_same_pipeline(archive, client):
    config = archive.add(3).config(projection={"method": "column", "sigma": [0.0, -0.5]})
    assert velproj.run(config, client=client).failed == 0
    tree = open_tree(archive.store())
    ds = tree["projection"]
    truth = archive.shelf.truth(ds.time.values, ds.lat.values, ds.lon.values)
    assert xr.corr(ds.slope_x, truth.slope_x) > 0.8
    assert ds.u_profile.sel(sigma=-0.5).count() == ds.slope_x.count()
    assert tree["climatology/projection"].eddy_viscosity_count_all.sum() > 0.5 * ds.slope_x.count()


def test_a_corrupt_file_is_reported_and_the_rest_are_processed(archive, client):
    broken = archive.add(3).day(1)
    broken.write_bytes(broken.read_bytes()[:2000])
    summary = velproj.run(archive.config(), client=client)
    assert summary.failed == 0 and any(broken.name in warning for warning in summary.warnings)
    daily = open_tree(archive.store())["projection"].slope_x.resample(time="D").count().sum(["lat", "lon"])
    assert daily[0] > 0 and daily[1] == 0 and daily[2] > 0


def test_missing_wind_is_flagged_and_never_calm(archive, client):
    archive.add(3)
    (path,) = (archive.folder / "radar" / "wind").glob("*")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if not line.startswith("2021 01 02")))
    summary = velproj.run(archive.config(), client=client)
    assert any("wind is missing" in warning for warning in summary.warnings)
    ds = open_tree(archive.store())["projection"].to_dataset()
    assert ds.slope_x.sel(time="2021-01-02T12").count() == 0 < ds.slope_x.sel(time="2021-01-03T12").count()
    assert (ds.status != 0).all()


def test_wind_stations_without_positions_are_refused_though_no_block_sees_both(archive, client):
    text = (archive.add(1).folder / "radar/wind/synthh2021.txt").read_text()
    (archive.folder / "44014h2021.txt").write_text(text)
    (archive.folder / "tplm2h2019.txt").write_text(text.replace("\n2021 ", "\n2019 "))
    with pytest.raises(velproj.InputError, match="no position"):
        velproj.run(archive.config(wind={"sources": [{"url": "*.txt", "height": 5}]}), client=client)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"radar": {"url": "nowhere.nc"}}, "nowhere.nc: there is no such file"),
        ({"radar": {"url": "radar/*.tuv"}}, "no file matches"),
        ({"radar": {"bbox": [10, 10, 11, 11]}}, "box"),
        ({"projection": {"max_depth": 0.5}}, "no shallow water"),
        ({"period": {"start": "1999-01-01", "end": "1999-02-01"}}, "1999"),
        ({"wind": None}, "needs wind.*calm = true"),
    ],
)
def test_bad_input_is_one_message_and_leaves_no_store(archive, client, sections, message):
    with pytest.raises(velproj.VelprojError, match=message):
        velproj.run(archive.add(1).config(**sections), client=client)
    assert not archive.store().exists()


def test_inputs_that_lie_elsewhere_or_at_another_time_are_refused(archive, client):
    archive.add(1)
    (source,) = archive.settings["wind"]["sources"]
    with pytest.raises(velproj.InputError, match=r"does not cover|no station"):
        velproj.run(archive.config(wind={"sources": [source | {"lat": -30.0}]}), client=client)

    (path,) = (archive.folder / "radar" / "wind").glob("*")
    path.write_text(path.read_text().replace("\n2021 ", "\n2015 "))
    with pytest.raises(velproj.InputError, match=r"wind runs from 2015.*does not cover"):
        velproj.run(archive.config(), client=client)

    bathymetry = xr.load_dataset(archive.folder / "radar" / "bathymetry.nc")
    bathymetry.assign_coords(lon=bathymetry.lon + 30).to_netcdf(archive.folder / "far.nc")
    with pytest.raises(velproj.InputError, match=r"far\.nc.*cover"):
        velproj.run(archive.config(bathymetry={"url": "far.nc"}), client=client)


def test_a_folder_that_is_not_a_store_is_left_alone(archive, client):
    config = archive.add(1).config(output={"url": "radar"})
    before = snapshot(archive.folder)
    with pytest.raises(velproj.StoreError, match="not a velproj store"):
        velproj.run(config, client=client)
    assert snapshot(archive.folder) == before


def test_a_density_field_tilts_the_slope(archive, client):
    archive.add(1)
    lat, lon = np.linspace(35, 39, 5), np.linspace(-77, -73, 5)
    field = xr.DataArray(1020 + 0 * lat[:, None] + 2 * (lon + 77), {"lat": lat, "lon": lon}, ("lat", "lon"))
    field.assign_attrs(units="kg m-3").to_dataset(name="density").to_netcdf(archive.folder / "density.nc")
    velproj.run(archive.config("even"), client=client)
    velproj.run(archive.config("front", radar={"density": "density.nc"}), client=client)
    even, front = (open_tree(archive.store(name))["projection"].slope_x for name in ("even", "front"))
    assert (front - even).mean() < -5e-8  # the surface stands lower over denser water


def test_a_grid_on_the_equator_is_told_so(archive, client):
    archive.add(1)
    for path in (archive.day(0), archive.folder / "radar/bathymetry.nc"):
        ds = xr.load_dataset(path)
        ds.assign_coords(lat=ds.lat.copy(data=ds.lat.values - 37)).to_netcdf(path)
    (buoy,) = archive.settings["wind"]["sources"]
    summary = velproj.run(archive.config(wind={"sources": [buoy | {"lat": 0.0}]}), client=client)
    (warning,) = summary.warnings
    assert "too near the equator" in warning and "wind" not in warning


def test_the_report_names_a_group_that_is_incomplete(archive, client, tmp_path):
    config = archive.add(3).config()
    for period in ({"end": "2021-01-01T06"}, {"start": "2021-01-03"}):
        velproj.run(config, client=client, only="ingest", **period)
    with pytest.warns(velproj.VelprojWarning, match="is incomplete"):
        page = velproj.write_report(archive.store(), tmp_path / "report.html").read_text()
    assert "/radar is incomplete:</strong> 1 of its 3 blocks" in page
