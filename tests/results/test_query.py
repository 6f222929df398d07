import csv
import functools
import http.server
import io
import re
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr

import velproj
from velproj.cli import main
from velproj.report.export import table_text, write_csv


@pytest.fixture(scope="module")
def projection(store):
    return xr.open_zarr(store, group="projection", chunks=None)


@pytest.fixture(scope="module")
def points(store):
    """The (longitude, latitude) of the two ends of a well-covered stretch of the middle row."""
    counts = xr.open_zarr(store, group="climatology/projection").slope_x_count_all.compute()
    row = counts.isel(lat=counts.sizes["lat"] // 2)
    lons = row.lon[row > 0.5 * row.max()].values
    return [(float(lon), float(row.lat)) for lon in lons[[1, -2]]]


def query(capsys, *arguments, status=0):
    with pytest.raises(SystemExit, match=f"^{status}$"):
        main(
            [
                "query",
                *(",".join(map(str, item)) if isinstance(item, tuple) else str(item) for item in arguments),
            ]
        )
    captured = capsys.readouterr()
    return captured.err if status else captured.out


def test_a_point_and_period_as_a_table_csv_and_netcdf(store, projection, points, capsys, tmp_path):
    lon, lat = points[0]
    expected = projection.sel(lon=lon, lat=lat, time=slice("2021-01-10", "2021-01-11T23"))
    arguments = (store, "--point", (lon + 0.003, lat - 0.003), "--start", "2021-01-10", "--end", "2021-01-12")
    assert "m2 s-1" in query(capsys, *arguments)
    query(capsys, *arguments, "-o", tmp_path / "a.csv")
    query(capsys, *arguments, "-o", tmp_path / "a.nc")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.time[0] == "2021-01-10T00:00:00Z" and table.slope_x.count() > 0
    np.testing.assert_array_equal(table.slope_x.astype("float32"), expected.slope_x)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc").dissipation, expected.dissipation)


def test_a_box_a_station_and_a_climatology(store, projection, points, capsys, no_compute):
    (west, south), (east, _) = points
    with no_compute():
        box = velproj.open_store(store, bbox=(west, south, east, south + 0.1), variables="eta")
    xr.testing.assert_equal(
        box.eta[:5], projection.eta.sel(lon=slice(west, east), lat=slice(south, south + 0.1))[:5]
    )

    drag = velproj.open_store(store)["drag"]
    station = str(drag.station.values[1])
    table = pd.read_csv(io.StringIO(query(capsys, store, "--station", station, "--format", "csv")))
    np.testing.assert_array_equal(table.water_level_model.astype("float32"), drag.water_level_model[:, 1])
    assert "drag_coefficient" in query(capsys, store, "--group", "drag")
    monthly = query(
        capsys, store, "--group", "climatology/projection", "--point", points[0], "--format", "csv"
    )
    assert list(pd.read_csv(io.StringIO(monthly)).month) == list(range(1, 13))


def test_a_profile_agrees_with_the_stored_sample(store, projection, points, capsys):
    series = projection.sel(lon=points[0][0], lat=points[0][1], time="2021-02").compute()
    sample = series.isel(time=int(series.slope_x.notnull().values.argmax()))
    profile = velproj.current_profile(store, points[0], sample.time.values[()], sigma=np.linspace(0, -1, 101))
    assert profile.slope_x == sample.slope_x and profile.z[-1] == -sample.depth
    # The turbulent method's mean is that of its layers, and its profile bends within the lowest and the top.
    speed = float(np.hypot(sample.mean_u, sample.mean_v))
    assert float(-profile.u_profile.integrate("sigma")) == pytest.approx(
        float(sample.mean_u), abs=speed / 100
    )
    assert "v_profile" in query(
        capsys, store, "--point", points[0], "--profile", sample.time.values.astype("M8[s]")
    )


def test_the_level_difference_of_two_points(store, projection, points, capsys):
    text = query(
        capsys, store, "--point", points[0], "--minus", points[1], "--end", "2021-01-08", "--format", "csv"
    )
    measured = pd.read_csv(io.StringIO(text)).level_difference
    first, second = (projection.eta.sel(lon=lon, lat=lat)[:168].values for lon, lat in points)
    assert measured.count() > 24
    np.testing.assert_allclose(measured.dropna(), (first - second)[measured.notna()], atol=1e-7)


def test_a_point_without_results_says_why_and_names_a_cell_that_works(store, projection, points, capsys):
    row = projection.depth.sel(lat=points[0][1]).compute()
    places = {"is off the grid": points[0][::-1], "is on land": (float(row.lon[0]), float(row.lat))}
    if row[0] > 0:
        places.pop("is on land")
    if row[-1] > 40:
        places["deeper than max_depth"] = (float(row.lon[-1]), float(row.lat))
    for reason, place in places.items():
        message = query(capsys, store, "--point", place, status=2)
        assert reason in message
        nearest = message.split("results is ")[1].split(", ")[0]
        assert "slope_x" in query(capsys, store, "--point", nearest, "--end", "2021-01-02")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--variables", "disipation"], "Did you mean 'dissipation'"),
        (["--group", "waves"], "It has: .*projection"),
        (["--station", "nowhere"], "has no station 'nowhere'"),
        (["--start", "2030-01-01"], "runs from 2021-01-01"),
        (["--point", "37N"], "LON,LAT"),
        (["--bbox", "0,0,1,1"], "no cell in the box"),
        (["--group", "drag", "--variables", "alpha,water_level_model"], "no one table"),
        (["-o", "table.xlsx"], r"\.csv or \.nc"),
    ],
)
def test_a_bad_query_is_one_message(store, capsys, arguments, message):
    assert re.search(message, query(capsys, store, *arguments, status=2))


def test_from_a_plain_web_server_and_from_s3(store, points, s3):
    choice = {"point": points[0], "end": "2021-01-09", "variables": "eta"}
    expected = velproj.open_store(store, **choice).compute()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=Path(store).parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            served = velproj.open_store(
                f"http://127.0.0.1:{server.server_port}/results.zarr", **choice
            ).compute()
        finally:
            server.shutdown()
    xr.testing.assert_identical(served, expected)

    bucket = s3fs.S3FileSystem(**s3)
    bucket.mkdir("published")
    for name in ["zarr.json", *(f"projection/{name}/" for name in ("time", "lat", "lon", "depth", "eta"))]:
        bucket.put(f"{store}/{name}", f"published/results.zarr/{name}", recursive=True)
    xr.testing.assert_identical(
        velproj.open_store("s3://published/results.zarr", storage_options=s3, **choice).compute(), expected
    )


def test_names_stay_text_in_csv_cells_and_on_the_terminal():
    names = ["=1+1", "+x", "@SUM(A1)", "-2", 'a,"b"\nc', "\x1b[2Jclear"]
    ds = xr.Dataset({"level": ("station", -np.arange(6.0) - 1)}, {"station": names})
    stream = io.StringIO()
    write_csv(ds, stream)
    rows = list(csv.reader(io.StringIO(stream.getvalue())))[1:]
    assert [row[0] for row in rows] == [f"'{name}" for name in names[:4]] + names[4:]
    assert rows[0][1] == "-1.0" and "\x1b" not in table_text(ds, True)
