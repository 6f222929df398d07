"""The real samples, against values that are read here without velproj."""

import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy.spatial import KDTree

from velproj import InputError, fit_surface, open_bathymetry, open_radar
from velproj.readers.bathymetry import depth_at
from velproj.settings.bathymetry import BathymetrySettings


def assert_vectors(ds, lat, lon, u, v, tolerance=2e-5):
    """The map holds these vectors at these places, and no others."""
    north, east = (item.values.ravel() for item in xr.broadcast(ds.lat, ds.lon))
    distance, cell = KDTree(np.column_stack([north, east])).query(np.column_stack([lat, lon]))
    assert distance.max() < tolerance
    np.testing.assert_allclose(ds.u.values.ravel()[cell], u, atol=1e-6)
    np.testing.assert_allclose(ds.v.values.ravel()[cell], v, atol=1e-6)
    assert ds.u.count() == len(u)


US, IMOS = ("u", "v", "lat", "lon"), ("UCUR", "VCUR", "LATITUDE", "LONGITUDE")


@pytest.mark.parametrize(
    ("pattern", "names", "factor", "flag", "first"),
    [
        ("formats/2020*", US, 1, None, "2020-04-03T09"),
        ("formats/rtv-*", US, 1, None, "2023-01-04T00"),
        ("formats/hfr_rtv*", US, 1, "qc_primary_flag", "2022-02-21T12"),
        ("formats/*_ROT_*", IMOS, 1, "UCUR_quality_control", "2017-01-01T00:30"),
        ("formats/*_TURQ_*", IMOS, 1, "UCUR_quality_control", "2024-01-01T00"),
        ("maracoos-2018/*.nc", US, 0.01, None, "2018-03-01T00"),
        ("maracoos-2019/*.nc", US, 0.01, None, "2019-01-01T00"),
        ("monterey-2017/*.nc", US, 1, None, "2017-01-20T06"),
    ],
)
def test_netcdf(data, pattern, names, factor, flag, first):
    (path,) = (data / "radar").glob(pattern)
    with netCDF4.Dataset(path) as file:
        u, v = (factor * file[name][-1].filled(np.nan).squeeze() for name in names[:2])
        lat, lon = (file[name][:].data for name in names[2:])
        good = np.isfinite(u) & (np.isin(file[flag][-1].squeeze(), (1, 2)) if flag else True)
    lat, lon = np.meshgrid(lat, lon, indexing="ij") if lat.ndim == 1 else (lat, lon)
    ds = open_radar(path)
    assert ds.time[0] == np.datetime64(first)
    assert_vectors(ds.isel(time=-1), lat[good], lon[good], u[good], v[good], 1e-12)


def test_hourly_files_equal_their_aggregate(data):
    folder = data / "radar/maracoos-2019"
    xr.testing.assert_equal(open_radar(folder / "hourly/*.nc"), open_radar(folder / "*.nc"))


def test_the_european_sample_is_all_flagged_bad(data):
    path = data / "radar/formats/HFR-EUSKOOS-TOTL_2019_04_15_1000.nc"
    with pytest.raises(InputError, match=r"every vector is flagged bad.*665 flagged in QCflag"):
        open_radar(path)
    ds = open_radar(path, good_flags=[4])
    assert (ds.time.values[0], ds.u.count()) == (np.datetime64("2019-04-15T10"), 665)


@pytest.mark.parametrize(
    ("name", "time"), [("CATS_2024_07_01_0100", "2024-07-01T01"), ("VASC_2019_04_15_0900", "2019-04-15T09")]
)
def test_codar(data, name, time):
    path = data / f"radar/formats/TOTL_{name}.tuv"
    rows = np.loadtxt(path, comments="%")
    rows = rows[(rows[:, 4] == 0) & ((rows[:, 10] <= 2) | ("VASC" in name))]
    assert_vectors(
        open_radar(path).sel(time=time), rows[:, 1], rows[:, 0], rows[:, 2] / 100, rows[:, 3] / 100
    )


def test_a_codar_archive_whose_header_misplaces_the_origin(data):
    paths = sorted((data / "radar/roses-2023").iterdir())
    ds = open_radar(paths)
    for path in paths:
        lon, lat, u, v = np.loadtxt(path, comments="%", usecols=range(4)).T
        time = "{}-{}-{}T{:.2}".format(*path.stem.split("_")[2:])
        assert_vectors(ds.sel(time=np.datetime64(time)), lat, lon, u / 100, v / 100)


def test_wera(data):
    rows = np.loadtxt(data / "radar/formats/skio.cur_asc", skiprows=11)
    ix, iy, u, v = rows[rows[:, 4] == 0, :4].T
    ds = open_radar(data / "radar/formats/skio.cur_asc")
    assert ds.time == np.datetime64("2015-10-15T16:53")
    assert_vectors(ds, 33 - 0.026998 * (iy - 1), -81.5 + 0.031405 * (ix - 1), u, v, 2e-4)
    core = ds.where(ds.v > 1.5)  # the Gulf Stream, which passes Georgia near 79.6 W
    assert -80 < core.lon.where(core.v.notnull()).mean() < -79.3
    with pytest.raises(InputError, match="is empty"):
        open_radar(data / "radar/formats/empty.cur_asc")


def test_hfrprogs(data):
    path = data / "radar/formats/tuv_oi_MARA_2019_01_01_0000.mat"
    tuv = scipy.io.loadmat(path, simplify_cells=True)["TUV"]
    good = np.isfinite(tuv["U"]) & (
        np.maximum(tuv["ErrorEstimates"]["Uerr"], tuv["ErrorEstimates"]["Verr"]) <= 0.6
    )
    ds = open_radar(path)
    assert ds.time == np.datetime64("2019-01-01")
    assert_vectors(ds, *tuv["LonLat"][good].T[::-1], tuv["U"][good] / 100, tuv["V"][good] / 100)


def test_the_adcirc_mesh_agrees_with_matplotlib(data):
    path = data / "bathymetry/atlantic-ec95d.grd"
    nodes = np.loadtxt(path, skiprows=2, max_rows=31435)
    elements = np.loadtxt(path, int, skiprows=2 + 31435, max_rows=58369)
    peer = LinearTriInterpolator(Triangulation(nodes[:, 1], nodes[:, 2], elements[:, 2:] - 1), nodes[:, 3])
    lat, lon = np.random.default_rng(0).uniform([34, -78], [42, -70], (5000, 2)).T
    np.testing.assert_allclose(
        depth_at(BathymetrySettings(url=path), lat, lon), peer(lon, lat).filled(np.nan), atol=1e-6
    )


def test_the_bays_raster_and_mesh(data):
    raster = open_bathymetry(data / "bathymetry/chesapeake-etopo.asc")
    cells = np.loadtxt(data / "bathymetry/chesapeake-etopo.asc", skiprows=7)
    np.testing.assert_array_equal(raster.depth.fillna(-9999), cells[::-1])
    assert float(raster.lon[0]) == pytest.approx(-77.42280217 + 0.016627066126 / 2)
    path = data / "bathymetry/chesapeake-hgrid.ll"
    _, lon, lat, depth = np.loadtxt(path, skiprows=2, max_rows=27374).T
    np.testing.assert_allclose(depth_at(BathymetrySettings(url=path), lat, lon), depth, atol=1e-6)
    assert xr.corr(open_bathymetry(path, like=raster).depth, raster.depth) > 0.7


@pytest.mark.parametrize("pattern", ["roses-2023/*02_23*", "formats/*_TURQ_*"])
def test_a_known_surface_is_recovered_on_a_real_curvilinear_grid(data, pattern):
    ds = open_radar(data / "radar" / pattern).isel(time=0)
    assert ds.lat.ndim == 2
    metres = 6_371_000 * np.pi / 180
    truth = 0.1 * ds.lon - 0.2 * ds.lat
    slope_x = (0.1 / (metres * np.cos(np.deg2rad(ds.lat)))).where(ds.u.notnull())
    eta = fit_surface(xr.Dataset({"slope_x": slope_x, "slope_y": slope_x * 0 - 0.2 / metres})).eta
    # Each patch of cells has a level of its own, so compare the steps between neighbours.
    for dim in ("y", "x"):
        assert float(abs((eta - truth).diff(dim)).max()) < 1e-5
