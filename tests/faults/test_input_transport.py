"""Inputs on failing disks and servers: nothing is lost unseen, and nothing sound is called damaged."""

import builtins
import errno
import gc
import os
import uuid

import fsspec
import numpy as np
import pytest
import tifffile
import xarray as xr

from tests.faults.web import before_s3, serving
from tests.grids.writers import LAT, LON, assert_current, save, totals, write_codar
from velproj import InputError, VelprojWarning, open_bathymetry, open_gauges, open_radar, open_wind
from velproj.core.errors import UnreachableInput
from velproj.jobs.config import load_config
from velproj.jobs.mirror import mirror_source
from velproj.readers import copies, files, netcdf, signatures, transfer
from velproj.readers.files import find_files
from velproj.readers.registry import recognises

pytestmark = [
    pytest.mark.filterwarnings("error::velproj.core.errors.VelprojWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]
CLASSIC = {"format": "NETCDF3_CLASSIC", "encoding": {"time": {"dtype": "int32"}}}


@pytest.fixture
def web(tmp_path, monkeypatch):
    monkeypatch.setattr(signatures, "TICK_SECONDS", 0)
    copies.copies.clear()
    with serving(tmp_path) as served:
        yield served


@pytest.fixture
def large(monkeypatch):
    """Every file counts as too large to fetch whole, or to hold in memory."""
    for module in (copies, files, transfer):
        monkeypatch.setattr(module, "SMALL_BYTES", 10)
    monkeypatch.setattr(netcdf, "_FETCH_WHOLE_BYTES", 10)
    monkeypatch.setattr(transfer, "_BLOCK_BYTES", 2048)


@pytest.fixture
def bucket(s3):
    name = f"transport/{uuid.uuid4().hex[:8]}"
    filesystem = fsspec.filesystem("s3", **s3)
    filesystem.makedirs("transport", exist_ok=True)
    with before_s3(s3) as (front, options):
        yield name, filesystem, front, options


def signature(url, options=None):
    return [file.signature for file in find_files(url, options)]


def two_hours(folder):
    for hour, name in enumerate("ab"):
        (folder / name).mkdir()
        save(totals([hour]), folder / name / "map.nc")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("b.nc", kind) for kind in (429, "reset", "cut", "cut without length", "notice")),
        *(("b.zarr", kind) for kind in (503, "cut without length", "notice")),
    ],
)
def test_a_failing_fetch_is_tried_again_and_is_never_damage_or_fill(web, tmp_path, kind, name):
    save(totals([0]), tmp_path / "a.nc")
    totals([1]).to_netcdf(tmp_path / name) if name == "b.nc" else totals([1]).to_zarr(tmp_path / name)
    urls = [f"{web.url}/a.nc", f"{web.url}/{name}"]
    web.fail(r"GET /(b.nc|b.zarr/u/c/0/0/0)$", kind)
    with pytest.raises(UnreachableInput, match=f"{name}.*cannot be read .*try again later"):
        open_radar(urls)
    web.faults[0].times = 2
    assert_current(open_radar(urls), 2 * 63)


def test_a_file_that_has_shrunk_since_its_listing_is_read_and_a_cut_one_is_not(web, tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    [file] = find_files(f"{web.url}/a.csv")
    web.fail("a.csv", "cut without length")
    with pytest.raises(UnreachableInput, match="only 4 of 8 bytes"):
        file.read_bytes()
    web.faults.clear()
    (tmp_path / "a.csv").write_text("3,4\n")
    assert file.read_bytes() == b"3,4\n"


def test_a_damaged_file_is_still_passed_over_and_an_absent_chunk_is_still_empty(web, tmp_path):
    totals([0, 1]).to_zarr(tmp_path / "a.zarr", encoding={"u": {"chunks": (1, 7, 9)}})
    (tmp_path / "a.zarr/u/c/1/0/0").unlink()
    (tmp_path / "b.nc").write_bytes(save(totals([2]), tmp_path / "b.nc").read_bytes()[:3000])
    with pytest.warns(VelprojWarning, match="b.nc: the NetCDF file is damaged"):
        assert_current(open_radar([f"{web.url}/a.zarr", f"{web.url}/b.nc"]), 63)


def test_a_failing_range_is_unreachable_wherever_hdf5_meets_it(web, tmp_path, large):
    save(totals(range(3)), tmp_path / "a.nc")
    assert_current(open_radar(f"{web.url}/a.nc"), 3 * 63)
    ranges = {line for line in web.requests if "bytes=" in line}
    assert len(ranges) > 3
    for line in ranges:
        web.faults.clear()
        web.fail(f"{line}$", 503)
        with pytest.raises(UnreachableInput, match="HTTP 503"):
            open_radar(f"{web.url}/a.nc")


def test_no_thread_collects_garbage_while_hdf5_waits_for_bytes():
    stream = transfer.RangeStream(lambda start, end: bytes([gc.isenabled()]), 1, transfer.Faults())
    assert stream.read(1) == b"\0" and gc.isenabled()


def test_a_failing_range_of_a_geotiff_is_unreachable(web, tmp_path, large):
    place = [(33550, "d", 3, (0.01, 0.01, 0)), (33922, "d", 6, (0, 0, 0, -76, 37, 0))]
    tifffile.imwrite(tmp_path / "a.tif", np.full((40, 40), -9, "f4"), extratags=place)
    web.fail("bytes=4096-", 503)
    with pytest.raises(UnreachableInput, match="HTTP 503"):
        open_bathymetry(f"{web.url}/a.tif", positive="up")
    web.faults[0].times = 1
    assert (open_bathymetry(f"{web.url}/a.tif", positive="up")["depth"] == 9).all()


@pytest.mark.parametrize("kind", ["gauges", "wind"])
def test_an_unreachable_file_is_not_said_to_be_of_another_kind(web, tmp_path, large, kind):
    save(totals(), tmp_path / "a.nc")
    web.fail("bytes=0-2047", 503)
    with pytest.raises(UnreachableInput):
        recognises(kind, find_files(f"{web.url}/a.nc")[0])


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_failing_disk_is_not_damage(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"a.{suffix}"
    totals().to_netcdf(path) if suffix == "nc" else totals().to_zarr(path)
    plain = builtins.open

    def failing(name, *args, **options):
        if str(name).endswith(("a.nc", "u/c/0/0/0")):
            raise OSError(errno.EIO, "Input/output error")
        return plain(name, *args, **options)

    monkeypatch.setattr(builtins, "open", failing)
    with pytest.raises(UnreachableInput, match=r"Input/output error.*Check the disk"):
        open_radar(path)


def test_a_passing_fault_inside_the_netcdf_library_is_not_damage(tmp_path, monkeypatch, large):
    save(totals(), tmp_path / "a.nc")
    plain, faults = xr.backends.netCDF4_.NetCDF4ArrayWrapper._getitem, [RuntimeError("NetCDF: HDF error")]

    def failing(array, key):
        if array.variable_name == "u" and faults:
            raise faults.pop()
        return plain(array, key)

    monkeypatch.setattr(xr.backends.netCDF4_.NetCDF4ArrayWrapper, "_getitem", failing)
    assert_current(open_radar(tmp_path / "a.nc"), 63)
    assert not faults


def test_faults_of_s3_in_a_fetch_and_in_a_listing(bucket, tmp_path):
    name, filesystem, front, options = bucket
    two_hours(tmp_path)
    filesystem.put(f"{tmp_path}/", f"{name}/radar/", recursive=True)
    for pattern, status, message in [
        ("prefix=.*radar/b/", 403, "listed at .*radar/b .*credentials"),
        ("prefix=.*radar/b/", 500, "listed at .*radar/b .*HTTP 500"),
        ("GET .*b/map.nc", 500, "b/map.nc: cannot be read"),
    ]:
        front.faults.clear()
        front.fail(pattern, status)
        with pytest.raises(UnreachableInput, match=message):
            open_radar(f"s3://{name}/radar/*/*.nc", storage_options=options)
    front.faults[0].times = 2
    front.fail("prefix=.*radar/b/", 500, 2)
    assert_current(open_radar(f"s3://{name}/radar/*/*.nc", storage_options=options), 2 * 63)


@pytest.mark.parametrize("pattern", ["*/*.nc", "**/*.nc", "[ab]/map.*", "a/m*", "**", "?/**/*.nc"])
def test_a_glob_finds_what_fsspec_does_with_the_same_signatures(bucket, tmp_path, pattern):
    name, filesystem, _, options = bucket
    for path in ("a/map.nc", "b/map.nc", "b/c/deep.nc", "top.txt"):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(path)
    filesystem.put(f"{tmp_path}/", f"{name}/", recursive=True)
    for place, own, key in [
        (tmp_path, fsspec.filesystem("file"), "mtime"),
        (f"s3://{name}", filesystem, "ETag"),
    ]:
        listed = own.glob(f"{place}/{pattern}", detail=True).values()
        expected = [f"{info['size']}:{info[key]}" for info in listed if info["type"] == "file"]
        assert signature(f"{place}/{pattern}", options if key == "ETag" else None) == expected


@pytest.mark.parametrize(("pattern", "folder"), [("*/*.nc", "b"), ("**/*.nc", "b"), ("z.zarr", "z.zarr/u")])
def test_a_folder_that_fails_to_list_is_an_error(web, tmp_path, monkeypatch, pattern, folder):
    two_hours(tmp_path)
    totals().to_zarr(tmp_path / "z.zarr")
    expected = signature(f"{web.url}/{pattern}")
    web.fail(f"GET /{folder}/$", 503, 2)
    assert signature(f"{web.url}/{pattern}") == expected
    web.fail(f"GET /{folder}/$", 503)
    plain = os.scandir

    def failing(path):
        if str(path) == str(tmp_path / folder):
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain(path)

    monkeypatch.setattr(os, "scandir", failing)
    for place in (web.url, tmp_path):
        with pytest.raises(UnreachableInput, match=f"cannot be listed at .*/{folder} "):
            find_files(f"{place}/{pattern}")
        assert len(find_files(f"{place}/a*/*.nc")) == 1  # a folder that cannot match is not asked


def test_a_failing_server_is_not_a_missing_file(web):
    with pytest.raises(InputError, match="no such file"):
        find_files(f"{web.url}/a.nc")
    web.fail("", 503)
    for name in ("a.nc", "a.zarr", "*.nc"):
        with pytest.raises(UnreachableInput, match="HTTP 503"):
            find_files(f"{web.url}/{name}")


@pytest.mark.parametrize("dates", ["true", "now", "none"])
@pytest.mark.parametrize("name", ["a.csv", "*.csv", "z.zarr"])
def test_a_web_signature_changes_with_the_content_and_only_then(web, tmp_path, dates, name):
    web.dates = dates
    xr.Dataset({"a": ("x", [1, 2])}).to_zarr(tmp_path / "z.zarr")
    path = tmp_path / ("z.zarr/a/c/0" if name == "z.zarr" else "a.csv")
    path.write_text("1,2")
    os.utime(path, (1e9, 1e9))
    first = signature(f"{web.url}/{name}")
    assert signature(f"{web.url}/{name}") == first
    path.write_text("1,3")
    assert signature(f"{web.url}/{name}") != first


def test_an_erddap_query_is_fetched_once_and_its_request_stamp_does_not_count(web, tmp_path):
    path = tmp_path / "erddap/griddap/hfr.nc"
    path.parent.mkdir(parents=True)
    url, web.dates, found = f"{web.url}/erddap/griddap/hfr.nc?u,v", "now", []
    for second, hours in [(1, 4), (2, 4), (3, 5)]:
        history = f"2026-01-01T00:00:0{second}Z (local files)\n2026-01-01T00:00:0{second}Z {url}"
        save(totals(range(hours)).assign_attrs(history=history), path, **CLASSIC)
        found += signature(url)
    assert found[0] == found[1] != found[2]
    web.requests.clear()
    assert_current(open_radar(url), 5 * 63)
    assert len(web.requests) == 1


@pytest.mark.parametrize("ranges", ["refused", "ignored"])
@pytest.mark.parametrize("options", [{}, CLASSIC])
def test_a_large_file_without_ranges_is_fetched_once(web, tmp_path, large, ranges, options):
    web.ranges = ranges
    save(totals(range(3)), tmp_path / "a.nc", **options)
    for _ in range(2):
        assert_current(open_radar(f"{web.url}/a.nc"), 3 * 63)
    assert web.count("GET /a.nc$") == 1


def test_the_station_readers_need_no_ranges(web, tmp_path):
    web.ranges = "refused"
    grid = totals(range(4)).rename(u="u10", v="v10")
    save(grid, tmp_path / "wind.nc")
    level = ("time", [0.1, 0.2, 0.3, 0.2], {"units": "m"})
    save(xr.Dataset({"water_level": level}, {"time": grid["time"]}), tmp_path / "gauge.nc")
    assert open_wind(f"{web.url}/wind.nc")["wind_u"].count() == 4 * 63
    assert open_gauges(f"{web.url}/gauge.nc")["water_level"].count() == 4


def packed(hours):
    """Totals as an OPeNDAP server holds them, on a grid too large for the library to fetch ahead."""
    ds = totals(hours, 36 + 0.054 * np.arange(40), -75.5 + 0.067 * np.arange(50))
    for name in "uv":
        ds[name] = (ds[name] * 1e4).round().astype("int16").assign_attrs(units="m s-1", scale_factor=1e-4)
    ds["lat"].attrs["units"], ds["lon"].attrs["units"] = "degrees_north", "degrees_east"
    return ds.assign(time=("time", np.array(hours, float), {"units": "hours since 2021-03-01"}))


BOX = (LON[0] - 0.01, LAT[0] - 0.01, LON[-1] + 0.01, LAT[-1] + 0.01)


@pytest.mark.parametrize("path", ["/thredds/dodsC/hfr", "/data/hfr.nc"])
def test_opendap_is_read_by_the_box_with_a_signature_that_follows_its_times(web, path):
    web.datasets[path] = whole = packed(range(48))
    assert_current(open_radar(web.url + path, bbox=BOX, end="2021-03-01T06"), 6 * 63)
    assert web.sent < 0.1 * 2 * 4 * whole["u"].size
    found = signature(web.url + path) + signature(web.url + path)
    for hours in (range(49), range(1, 50)):
        web.datasets[path] = packed(hours)
        found += signature(web.url + path)
    assert found[0] == found[1] and len(set(found)) == 3


def test_an_opendap_address_may_limit_its_indices(web):
    web.datasets["/dodsC/hfr"] = packed(range(9))
    cuts = "[2:2:6][1:1:4][3:5]"
    ds = open_radar(f"{web.url}/dodsC/hfr?time[2:2:6],lat[1:1:4],lon[3:5],u{cuts},v{cuts}")
    assert_current(ds, 3 * 4 * 3)


@pytest.mark.parametrize("kind", [503, "cut without length", "notice"])
@pytest.mark.parametrize("asked", [r"\.dds", r"\.das", r"\.dods\?u"])
def test_a_failing_opendap_server_gives_no_wrong_values(web, kind, asked):
    web.datasets["/dodsC/hfr"] = whole = packed(range(9))
    [file] = find_files(f"{web.url}/dodsC/hfr")
    web.fail(asked, kind)
    with pytest.raises(UnreachableInput), netcdf.open_netcdf(file) as ds:
        ds["u"].load()
    web.faults[0].times = 2
    with netcdf.open_netcdf(file) as ds:
        np.testing.assert_allclose(ds["u"], whole["u"] * 1e-4)


def mirror_box(folder, url):
    box = {"name": "box", "url": url, "bbox": BOX, "attempts": 2, "backoff_seconds": 0, "recheck_days": 0}
    return mirror_source(load_config({"mirror": {"url": folder / "mirror", "boxes": [box]}}), "box")


@pytest.mark.parametrize("name", ["a.nc", "store"])
def test_a_box_mirror_waits_for_a_failing_server(web, tmp_path, name):
    totals().to_netcdf(tmp_path / name) if name == "a.nc" else totals().to_zarr(tmp_path / name)
    web.fail("", 503)
    assert "HTTP 503" in mirror_box(tmp_path, f"{web.url}/{name}").failures[0]
    web.faults[0].times = len(web.requests) - 2
    tally = mirror_box(tmp_path, f"{web.url}/{name}")
    assert (tally.written, tally.failures) == (1, [])


def test_a_box_mirror_goes_on_after_a_failing_day(web, tmp_path):
    totals([0, 24, 48]).to_zarr(tmp_path / "a.zarr", encoding={"u": {"chunks": (1, 7, 9)}})
    web.fail("u/c/1/", 503)
    tally = mirror_box(tmp_path, f"{web.url}/a.zarr")
    assert (tally.written, len(tally.failures)) == (2, 1)


def test_a_box_mirror_of_opendap_reads_only_the_new_days(web, tmp_path):
    for days in (2, 3):
        web.datasets["/dodsC/hfr"] = packed(range(24 * days))
        web.requests.clear()
        mirror_box(tmp_path, f"{web.url}/dodsC/hfr")
    assert web.count(r"dods\?u") == web.count(r"dods\?u\[48:") == 1
    assert_current(open_radar(f"{tmp_path}/mirror/box/*/*.nc", bbox=BOX), 72 * 63)


def test_a_box_mirror_goes_through_the_proxy(web, tmp_path, monkeypatch):
    totals().to_zarr(tmp_path / "a.zarr")
    for name in ("no_proxy", "NO_PROXY", "http_proxy"):
        monkeypatch.delenv(name, raising=False)
    with serving(tmp_path) as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        assert mirror_box(tmp_path, f"{web.url}/a.zarr").written == 1
    assert not web.requests


def test_empty_radar_files_are_not_blamed_on_the_box(tmp_path):
    empty = totals()
    empty["u"][:] = empty["v"][:] = np.nan
    save(empty, tmp_path / "a.nc")
    write_codar(tmp_path / "a.tuv", 0, np.array([]), np.array([]))
    for name in ("a.nc", "a.tuv"):
        with pytest.raises(InputError, match="is empty") as caught:
            open_radar(tmp_path / name, bbox=BOX)
        assert "bbox" not in str(caught.value)
    with pytest.raises(InputError, match=r"Change \[radar\] bbox"):
        open_radar(tmp_path / "a.nc", bbox=(0, 0, 1, 1))
