"""The example configs, with every archive replaced by a synthetic one on this host."""

import tomllib
from datetime import datetime

import numpy as np
import pandas as pd
import xarray as xr

import velproj
from infra.register import PROJECT
from tests.cloud import archives as served
from velproj.jobs.config import load_config
from velproj.jobs.mirror import mirror
from velproj.readers.gauges import read_gauges


def local_example(name, folder, archives, boxes):
    path = PROJECT / "examples" / name
    load_config(path)  # reading a config asks nothing of its addresses
    config = tomllib.loads(path.read_text().replace("s3://velproj", str(folder)))
    for service in {"hfrnet", "coops", "ndbc"} & set(config["mirror"]):
        config["mirror"][service] = archives.section(service, **config["mirror"][service])
    for box in config["mirror"]["boxes"]:
        box.update(url=boxes[box["name"]], storage_options={})
    return config


def relief(path, west, south, east, north):
    lat, lon = np.arange(south, north, 0.02), np.arange(west, east, 0.02)
    height = xr.DataArray(np.full((lat.size, lon.size), -20, "f4"), {"lat": lat, "lon": lon}, name="z")
    height.assign_attrs(units="meters").to_netcdf(path)
    return path


def test_the_chesapeake_jobs_find_what_its_mirror_copies(archives, tmp_path, monkeypatch, client):
    tiles = [relief(tmp_path / "west.nc", -78, 35, -75, 40), relief(tmp_path / "east.nc", -75, 35, -73, 40)]
    config = local_example("chesapeake.toml", tmp_path, archives, {"relief": tiles})
    config["period"]["end"] = archives.now = datetime(2020, 1, 2)
    stations = config["mirror"]["coops"]["stations"]
    monkeypatch.setattr(
        served, "STATIONS", {id_: (id_, 37 + 0.2 * index, -76.1) for index, id_ in enumerate(stations)}
    )
    for hour in pd.date_range("2020-01-01", periods=6, freq="h"):
        name = f"/rtv/2020/202001/USEGC/{hour:%Y%m%d%H%M}_hfr_usegc_6km_rtv_uwls_SIO.nc"
        archives.files[name] = served.totals(hour, 0.1)
    for station in config["mirror"]["ndbc"]["stations"]:
        table = served.wind_table(datetime(2020, 1, 1), datetime(2020, 1, 3), 5, compress=True)
        archives.files[f"/ndbc/historical/stdmet/{station}h2020.txt.gz"] = table
    assert [tally.failures + tally.warnings for tally in mirror(config)] == [[]] * 4

    assert velproj.run(config, client=client, only=["radar"]).failed == 0
    assert xr.open_zarr(config["output"]["url"], group="projection")["slope_x"].count() > 0
    levels = read_gauges(load_config(config).gauges)["water_level"]
    assert sorted(levels["station"].values) == sorted(stations)
    assert (levels.count("time") == 31 * 24 - 1).all()  # the server leaves one hour empty


def test_the_imos_jobs_find_what_its_mirror_copies(archives, tmp_path, client):
    time = pd.date_range("2017-01-01", periods=48, freq="h")
    grid = {
        "TIME": time + pd.Timedelta("30min"),
        "LATITUDE": np.arange(-32, -31.8, 0.04),
        "LONGITUDE": np.arange(115.3, 115.5, 0.04),
    }
    ones = xr.DataArray(1.0, grid, list(grid))
    radar = xr.Dataset({"GDOP": 90 * ones, "filename": ("TIME", np.array(["a.nc"] * 48, object))})
    for name in ("UCUR", "VCUR"):
        radar[name], radar[f"{name}_sd"] = (
            (speed * ones).assign_attrs(units="m s-1") for speed in (0.1, 0.02)
        )
        radar[f"{name}_quality_control"] = ones
    radar.to_zarr(tmp_path / "imos.zarr", zarr_format=2)
    globe = {"time": time, "latitude": np.arange(-28, -36, -0.25), "longitude": np.arange(110, 120, 0.25)}
    wind = xr.DataArray(5.0, globe, list(globe), attrs={"units": "m s**-1"})
    xr.Dataset({f"10m_{axis}_component_of_wind": wind for axis in "uv"}).to_zarr(
        tmp_path / "arco", zarr_format=2
    )
    sources = {
        "radar": tmp_path / "imos.zarr",
        "era5": tmp_path / "arco",
        "relief": relief(tmp_path / "tile.nc", 114, -34, 117, -30),
    }
    config = local_example("imos-rottnest.toml", tmp_path, archives, sources)
    assert [tally.written for tally in mirror(config)] == [2, 2, 1]

    assert velproj.run(config, client=client, only=["radar"]).failed == 0
    assert xr.open_zarr(config["output"]["url"], group="projection")["slope_x"].count() > 0
