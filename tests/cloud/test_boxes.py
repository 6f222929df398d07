import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from tests.cloud.archives import rewritten, stamps
from velproj.archives.cutting import cut_box
from velproj.core.errors import ConfigError
from velproj.jobs.mirror import mirror
from velproj.readers.bathymetry import open_bathymetry
from velproj.readers.radar import open_radar
from velproj.readers.wind import open_wind

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

BOX = [-12, 48, 9, 61]


@pytest.fixture
def box(folder):
    def run(url, start=None, end=None, refresh=False, **settings):
        section = {"name": "box", "url": url, "recheck_days": 0, "backoff_seconds": 0, **settings}
        [tally] = mirror(
            {"mirror": {"url": folder, "boxes": [section]}}, start=start, end=end, refresh=refresh
        )
        return tally

    return run


def global_wind(days=4):
    """As ERA5: latitude descends, longitude runs from 0 to 360, and the time is valid_time."""
    coords = {
        "valid_time": pd.date_range("2021-01-01", periods=4 * days, freq="6h"),
        "latitude": np.arange(90.0, -91, -5),
        "longitude": np.arange(0.0, 360, 5),
    }
    random = np.random.default_rng(0)
    shape = [len(axis) for axis in coords.values()]
    fields = {
        name: (list(coords), random.normal(0, 5, shape).astype("f4"), {"units": "m s**-1"})
        for name in ("u10", "v10", "u100")
    }
    return xr.Dataset(fields, coords, {"history": {"nested": [1, None]}})


def stored(folder, dim="valid_time"):
    return xr.concat(
        [xr.load_dataset(path) for path in sorted(folder.glob("box/*/*.nc"))], dim, data_vars="minimal"
    )


def publish(archives, path):
    for file in path.rglob("*"):
        if file.is_file():
            archives.files[f"/{file.relative_to(path.parent)}"] = file.read_bytes()
    return f"{archives.url}/{path.name}"


def test_a_box_across_the_seam_of_a_global_grid_over_http(box, archives, folder, tmp_path):
    source = global_wind()
    source.to_zarr(tmp_path / "era5.zarr-v3", zarr_format=2, encoding={"u10": {"chunks": (1, 37, 72)}})
    url = publish(archives, tmp_path / "era5.zarr-v3")
    archives.faults["u10/5.0.0"] = [503]
    tally = box(url, "2021-01-02", "2021-01-04", bbox=BOX, variables=["u10", "v10"])
    assert (tally.written, tally.failures) == (2, [])
    found = stored(folder)
    assert found["longitude"].values.tolist() == [-15, -10, -5, 0, 5, 10]
    assert found["latitude"].values.tolist() == [65, 60, 55, 50, 45]
    same_cells = source.sel(
        longitude=found["longitude"] % 360, latitude=found["latitude"], valid_time=found["valid_time"]
    )
    np.testing.assert_array_equal(found["u10"], same_cells["u10"])
    assert not archives.asked("u100/0") and not archives.asked("u10/0.0.0")
    assert open_wind(f"{folder}/box/*/*.nc")["wind_u"].count() == 8 * 5 * 6


def test_days_that_were_empty_or_partly_so_are_read_again(box, folder, tmp_path):
    source, url = global_wind(), tmp_path / "era5.zarr"
    source.where(source["valid_time"] < np.datetime64("2021-01-03T12")).to_zarr(url)
    tally = box(url, bbox=BOX)
    assert (tally.written, tally.empty) == (3, 1)
    before = stamps(folder)
    assert box(url, bbox=BOX).written == 0
    assert stamps(folder) == before

    source.to_zarr(url, mode="w")
    box(url, bbox=BOX)
    assert rewritten(before, stamps(folder)) == ["box/2021/20210103_era5.nc", "box/2021/20210104_era5.nc"]
    assert stored(folder)["u10"].notnull().all()


def test_preliminary_days_are_read_again_once_the_source_calls_them_final(box, folder, tmp_path):
    source, url = global_wind(), tmp_path / "era5.zarr"
    source.assign_attrs(valid_time_stop="2021-01-01", valid_time_stop_era5t="2021-01-03").to_zarr(url)
    assert box(url, bbox=BOX).written == 3
    before = stamps(folder)
    source["u10"][4:8] += 1
    source.assign_attrs(valid_time_stop="2021-01-03", valid_time_stop_era5t="2021-01-03").to_zarr(
        url, mode="w"
    )
    box(url, bbox=BOX)
    assert rewritten(before, stamps(folder)) == ["box/2021/20210102_era5.nc"]


def test_revisions_are_found_in_the_last_days_and_by_refresh(box, folder, tmp_path):
    url = tmp_path / "era5.zarr"
    global_wind().to_zarr(url)
    box(url, bbox=BOX, recheck_days=1)
    array = zarr.open_array(url / "u10")
    array[:] = array[:] + 1
    assert box(url, bbox=BOX, recheck_days=1).written == 1
    assert box(url, bbox=BOX, refresh=True).written == 3


def test_unsorted_half_hour_stamps_on_an_imos_grid_from_s3(box, folder, s3):

    time = pd.date_range("2021-01-01 00:30", periods=48, freq="h")
    j, i = np.meshgrid(np.arange(9), np.arange(8))
    speed = np.broadcast_to(0.01 * np.arange(48)[:, None, None], (48, 8, 9))
    flags = np.ones((48, 8, 9), "i1")
    flags[5] = 4
    grid = ("TIME", "I", "J")
    source = xr.Dataset(
        {
            **{name: (grid, speed, {"units": "m s-1"}) for name in ("UCUR", "VCUR")},
            **{f"{name}_quality_control": (grid, flags) for name in ("UCUR", "VCUR")},
            "GDOP": (("I", "J"), np.full((8, 9), 90.0), {"units": "Degrees"}),
        },
        {
            "TIME": time,
            "LATITUDE": (("I", "J"), -32 + 0.1 * i + 0.01 * j),
            "LONGITUDE": (("I", "J"), 115 + 0.1 * j),
        },
    )
    s3fs.S3FileSystem(**s3).mkdir("imos")
    source.isel(TIME=np.random.default_rng(1).permutation(48)).to_zarr(
        "s3://imos/site.zarr", storage_options=s3
    )
    assert box("s3://imos/site.zarr", storage_options=s3, bbox=[115.25, -31.72, 115.55, -31.55]).written == 2
    assert dict(stored(folder, "TIME")["UCUR"].sizes) == {"TIME": 48, "I": 4, "J": 5}
    found = open_radar(f"{folder}/box/*/*.nc")["u"]
    np.testing.assert_array_equal(found["time"], time)
    np.testing.assert_allclose(
        found[:, 1, 1], np.where(np.arange(48) == 5, np.nan, speed[:, 0, 0]), atol=1e-6
    )


def test_packed_netcdf_files_are_opened_only_when_they_change(box, archives, folder):
    source = global_wind().drop_attrs(deep=False)
    packing = {"u10": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}}
    source["u10"][0, 6, 0] = np.nan
    for name, part in {
        "a": source.isel(valid_time=slice(8)),
        "b": source.isel(valid_time=slice(8, None)),
    }.items():
        archives.files[f"/{name}.nc"] = bytes(part.to_netcdf(engine="h5netcdf", encoding=packing))
    urls = [f"{archives.url}/a.nc", f"{archives.url}/b.nc"]
    assert box(urls, end="2021-01-04", bbox=BOX).written == 3
    np.testing.assert_allclose(
        stored(folder)["u10"].sel(longitude=0), source["u10"][:12, 5:10, 0], atol=0.0051
    )
    before = stamps(folder)
    archives.files["/a.nc"] = b"would fail if it were opened"
    tally = box(urls, bbox=BOX)
    assert "a.nc" in tally.failures[0]  # it changed, so it was
    assert rewritten(before, stamps(folder)) == ["box/2021/20210104_b.nc"]
    archives.requests.clear()
    assert box(urls[1], bbox=BOX).unchanged == 2
    assert len(archives.requests) == 1  # for its tag


def test_a_bathymetry_has_no_days(box, folder, tmp_path):
    lat, lon = np.arange(30, 45, 0.5), np.arange(-90, -70, 0.5)
    height = xr.DataArray(
        -np.add.outer(lat, 0 * lon), {"lat": lat, "lon": lon}, attrs={"units": "m", "positive": "up"}
    )
    height.to_dataset(name="z").to_netcdf(tmp_path / "relief.nc")
    assert box(tmp_path / "relief.nc", "2021-01-01", bbox=[-77, 36, -75, 39]).written == 1
    depth = open_bathymetry(folder / "box/relief.nc")["depth"]
    assert depth.shape == (7, 5) and float(depth.sel(lat=37, lon=-76)) == 37
    assert box(tmp_path / "relief.nc", bbox=[-77, 36, -75, 39]).unchanged == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"variables": ["u11"]}, "Did you mean 'u10'"), ({"bbox": [0, 10, 20, 20]}, "outside bbox")],
)
def test_a_wrong_setting_is_explained(box, tmp_path, settings, message):
    global_wind(1).sel(latitude=slice(80, 40)).to_zarr(tmp_path / "north.zarr")
    assert message in box(tmp_path / "north.zarr", **settings).failures[0]


def test_a_changed_box_is_refused(box, tmp_path):
    global_wind(1).to_zarr(tmp_path / "era5.zarr")
    box(tmp_path / "era5.zarr", bbox=BOX)
    with pytest.raises(ConfigError, match="new name"):
        box(tmp_path / "era5.zarr", bbox=[0, 0, 10, 10])


@pytest.mark.parametrize("pattern", ["*_ROT_*", "*_TURQ_*", "hfr_rtv_midatl*", "rtv-ushi*", "HFR-EUSKOOS*"])
@pytest.mark.filterwarnings("ignore::velproj.core.errors.VelprojWarning")
def test_real_radar_files_keep_their_values(box, folder, data, pattern):
    [original] = (data / "radar/formats").glob(pattern)
    assert box(original).written == 1
    [mirrored] = folder.glob("box/*/*.nc")
    if "EUSKOOS" in pattern:  # all its vectors are flagged bad
        np.testing.assert_array_equal(xr.load_dataset(mirrored)["EWCT"], xr.load_dataset(original)["EWCT"])
    else:
        xr.testing.assert_equal(open_radar(mirrored), open_radar(original))


def test_real_era5_keeps_its_values(box, folder, data):
    original = data / "wind/era5-sample.nc"
    box(original, bbox=BOX, variables=["u10", "v10", "msl"])
    mirrored = open_wind(f"{folder}/box/*/*.nc")
    xr.testing.assert_equal(mirrored, open_wind(original).sel(lat=slice(48, 61), lon=slice(-12, 9)))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
def test_text_flags_and_odd_attributes_come_along(box, folder, tmp_path, zarr_format):
    source = global_wind(1).assign(
        filename=("valid_time", np.array(["a.nc", "é.nc", "", "d.nc"], object)),
        code=("valid_time", np.array(["A", "BB", "C", "D"])),
        checked=("valid_time", [True, False, True, True]),
        flag=(
            "valid_time",
            np.array([1, 2, 255, 4], "u1"),
            {"flag_values": [1, 2, 4], "notes": [], "ok": True},
        ),
    )
    source.to_zarr(tmp_path / "mixed.zarr", zarr_format=zarr_format)
    assert box(tmp_path / "mixed.zarr", bbox=BOX).failures == []
    for name in ("filename", "code", "checked", "flag"):
        assert stored(folder)[name].values.tolist() == source[name].values.tolist()
    before = stamps(folder)
    (folder / "_mirror/box.ledger").unlink()
    box(tmp_path / "mixed.zarr", bbox=BOX)
    assert rewritten(before, stamps(folder)) == []


@given(
    west=st.floats(-179, 340),
    width=st.floats(0.01, 20),
    first=st.sampled_from([-180.0, 0.0, 2.5]),
    backwards=st.booleans(),
)
def test_any_box_of_a_global_grid_is_covered_by_the_right_cells(west, width, first, backwards):
    lon = (first + 5 * np.arange(72))[:: -1 if backwards else 1]
    ds = xr.Dataset({"place": (("lat", "lon"), np.tile(lon % 360, (2, 1)))}, {"lat": [0.0, 5.0], "lon": lon})
    cut = cut_box(ds, (west, 1, west + width, 2), "globe")
    found = cut["lon"].values
    assert west - 5 <= found[0] <= west and west + width <= found[-1] <= west + width + 5
    assert (np.diff(found) == 5).all()
    np.testing.assert_array_equal(cut["place"][0], found % 360)
