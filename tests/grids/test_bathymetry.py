"""Each bathymetry format, holding one known plane that rises out of the sea in the west."""

import numpy as np
import pyproj
import pytest
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import Delaunay

from tests.grids.writers import save
from velproj import ConfigError, InputError, open_bathymetry
from velproj.kernels.triangles import interpolate_triangles
from velproj.readers.bathymetry import depth_at, surfaces
from velproj.settings.bathymetry import BathymetrySettings

LAT, LON = 36 + 0.025 * np.arange(40), -76 + 0.025 * np.arange(50)
NORTH, EAST = np.meshgrid(LAT, LON, indexing="ij")
POINTS = np.random.default_rng(0).uniform([36.1, -75.9], [36.9, -74.9], (4, 25, 2)).T
UTM = pyproj.Transformer.from_crs(4326, 32618, always_xy=True)


def depth(lat, lon):
    return 80 * (lon + 75.7) + 10 * (lat - 36)


def sampled(url, lat=POINTS[0], lon=POINTS[1], **keys):
    return depth_at(BathymetrySettings(url=url, **keys), lat, lon)


def gebco(path, values=None, lat=LAT, lon=LON):
    values = -depth(lat[:, None], lon) if values is None else values
    attrs = {"standard_name": "height_above_mean_sea_level", "units": "m"}
    return save(xr.Dataset({"elevation": (("lat", "lon"), values, attrs)}, {"lat": lat, "lon": lon}), path)


def etopo(path):
    z = ("x", "y"), -depth(NORTH, EAST)[::-1].T, {"positive": "up"}
    return save(xr.Dataset({"z": z}, {"y": LAT[::-1], "x": LON + 360}), path, format="NETCDF3_CLASSIC")


def old_gmt(path):
    ranges = {
        "x_range": ("side", LON[[0, -1]]),
        "y_range": ("side", LAT[[0, -1]]),
        "dimension": ("side", [50, 40]),
    }
    return save(
        xr.Dataset({"z": ("xysize", -depth(NORTH, EAST)[::-1].ravel()), **ranges}, attrs={"title": "GEBCO"}),
        path,
    )


def roms(path):
    lat, lon = NORTH + 0.05 * (EAST + 75.4), EAST - 0.05 * (NORTH - 36.5)
    dims = ("eta_rho", "xi_rho")
    feet = dims, depth(lat, lon) / 0.3048, {"units": "feet"}
    return save(xr.Dataset({"h": feet, "lat_rho": (dims, lat), "lon_rho": (dims, lon)}), path)


def adcirc_netcdf(path):
    nodes = {
        "x": ("node", EAST.ravel()),
        "y": ("node", NORTH.ravel()),
        "depth": ("node", depth(NORTH, EAST).ravel()),
    }
    return save(
        xr.Dataset({**nodes, "element": (("nele", "nvertex"), surfaces.quadrilaterals((40, 50)) + 1)}), path
    )


def esri(path, values=None, header="xllcorner -76.0125\nyllcorner 35.9875\ncellsize 0.025"):
    values = -depth(NORTH, EAST) if values is None else values
    np.savetxt(
        path, values[::-1], "%.4f", header=f"NCOLS 50\nNROWS 40\n{header}\nNODATA_value -500", comments=""
    )
    return path


def in_utm():
    x, y = 400e3 + 3000 * np.arange(50), 3980e3 + 3500 * np.arange(40)
    lon, lat = UTM.transform(*np.meshgrid(x, y), direction="INVERSE")
    return -depth(lat, lon)


def esri_in_utm(path):
    path.with_suffix(".prj").write_text(pyproj.CRS(32618).to_wkt("WKT1_ESRI"))
    return esri(path, in_utm(), "xllcenter 400000\nyllcenter 3980000\ndx 3000\ndy 3500")


def geotiff(
    path,
    values=None,
    corner=(-76.0125, 36.9875),
    step=(0.025, 0.025),
    keys=(2048, 4326),
    point=False,
    tags=(),
    **options,
):
    values = -depth(NORTH, EAST).astype("float32") if values is None else values
    directory = (1, 1, 0, 2, 1025, 0, 1, 1 + point, keys[0], 0, 1, keys[1])
    geo = [(33550, "d", 3, (*step, 0)), (33922, "d", 6, (0, 0, 0, *corner, 0)), (34735, "H", 12, directory)]
    tifffile.imwrite(path, values[::-1], extratags=[*geo, *tags], **options)
    return path


def packed_geotiff(path):
    scale = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.01</Item></GDALMetadata>'
    values = np.rint(-100 * depth(NORTH, EAST)).astype("int16")
    return geotiff(
        path, values, tags=[(42112, "s", 0, scale)], compression="lzw", predictor=True, rowsperstrip=7
    )


def xyz(path, lat=NORTH, lon=EAST, header="", delimiter=" "):
    rows = np.column_stack([lon.ravel(), lat.ravel(), -depth(lat, lon).ravel()])
    np.savetxt(path, rows, "%.6f", delimiter, header=header, comments="")
    return path


def soundings(path):
    lat, lon = np.random.default_rng(1).uniform([35.8, -76.2], [37.2, -74.6], (600, 2)).T
    return xyz(path, lat, lon, "Longitude,Latitude,Elevation (m)", ",")


def mesh(path, sign=1, x=(-76, -75.4, -74.8) * 2, y=(36,) * 3 + (37,) * 3):
    values = sign * depth(np.repeat([36, 37], 3), np.tile([-76, -75.4, -74.8], 2))
    nodes = "".join(f"{10 * at + 10} {x[at]} {y[at]} {values[at]:.6E}\n".replace("E", "D") for at in range(6))
    path.write_text(
        f"\n3 6 ! elements, nodes\n{nodes}1 4 10 20 50 40\n2 3 20 30 60\n3 3 20 60 50\n0 = open boundaries\n"
    )
    return path


UP = {"positive": "up"}
FORMATS = {
    "GEBCO": (gebco, {}),
    "ETOPO": (etopo, {}),
    "old GMT": (old_gmt, {}),
    "ROMS": (roms, {}),
    "ADCIRC NetCDF": (adcirc_netcdf, {}),
    "ESRI": (esri, UP),
    "ESRI in UTM": (esri_in_utm, UP),
    "GeoTIFF": (lambda path: geotiff(path, byteorder=">"), UP),
    "tiled GeoTIFF": (lambda path: geotiff(path, tile=(16, 16), compression="zlib", predictor=True), UP),
    "packed GeoTIFF": (packed_geotiff, UP),
    "GeoTIFF in UTM": (
        lambda path: geotiff(path, in_utm(), (400e3, 4116500), (3000, 3500), (3072, 32618), True),
        UP,
    ),
    "XYZ": (xyz, UP),
    "soundings": (soundings, {}),
    "mesh": (mesh, {}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_plane(tmp_path, name):
    write, keys = FORMATS[name]
    path = write(tmp_path / "floor.dat")
    np.testing.assert_allclose(sampled(path, **keys), depth(*POINTS), atol=0.01)
    assert np.isnan(sampled(path, [10, np.nan], [10, 0], **keys)).all()
    ds = open_bathymetry(path, bbox=(-75.6, 35.9, -75, 36.6), **keys)
    assert float(abs(ds.depth - depth(ds.lat, ds.lon)).max()) < 0.01
    assert ds.lon.min() > -75.65
    assert ds.attrs["source_format"]
    assert "sign: positive" in ds.attrs["reading_notes"]


@pytest.mark.parametrize("name", sorted(set(FORMATS) - {"XYZ", "soundings"}))
def test_a_truncated_file_is_refused(tmp_path, name):
    write, keys = FORMATS[name]
    path = write(tmp_path / "floor.dat")
    content = path.read_bytes()
    for share in (0, 0.001, 0.1, 0.5, 0.85):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=r"floor\.dat: "):
            sampled(path, **keys)


@pytest.mark.parametrize("name", ["ESRI", "tiled GeoTIFF", "XYZ", "mesh", "ETOPO"])
def test_damage_never_escapes_as_another_error(tmp_path, name):
    write, keys = FORMATS[name]
    path = write(tmp_path / "floor.dat")
    content, random, messages = path.read_bytes(), np.random.default_rng(2), []
    for start in random.integers(0, min(len(content), 500), 25):
        path.write_bytes(content[:start] + random.bytes(4) + content[start + 4 :])
        try:
            sampled(path, **keys)
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert all("floor.dat" in message for message in messages)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_is_taken_from_values_only_when_certain(tmp_path, sign):
    sea = np.where(depth(NORTH, EAST) > 0, sign * depth(NORTH, EAST), -500)
    found = sampled(esri(tmp_path / "sea.asc", sea), [36.5, 36.5], [-75.2, -75.95])
    np.testing.assert_allclose(found, [45, np.nan])
    coast = esri(tmp_path / "coast.asc", sign * depth(NORTH, EAST))
    with pytest.raises(InputError, match=r"depths or elevations. Set \[bathymetry\] positive"):
        sampled(coast, 36.5, -75.2)  # although every value near this point has one sign


def test_land_stays_land_in_a_file_of_elevations(tmp_path):
    assert sampled(gebco(tmp_path / "a.nc", np.full((40, 50), 30.0)), 36.5, -75.5) == pytest.approx(-30)


def test_a_mesh_of_elevations(tmp_path):
    path = mesh(tmp_path / "fort.14", -1)
    with pytest.raises(InputError, match="positive"):
        sampled(path)
    np.testing.assert_allclose(sampled(path, positive="up"), depth(*POINTS))
    path.write_text("sea\n1 3\n1 0 0 -5\n2 1 0 -5\n3 0 1 -5\n1 3 1 2 3\n")
    assert sampled(path, 0.2, 0.2) == 5


def test_projected_positions_need_their_system(tmp_path):
    x, y = UTM.transform(np.tile([-76, -75.4, -74.8], 2), np.repeat([36, 37], 3))
    path = mesh(tmp_path / "hgrid.gr3", x=x, y=y)
    with pytest.raises(InputError, match=r"Set \[bathymetry\] crs"):
        sampled(path)
    np.testing.assert_allclose(sampled(path, crs="EPSG:32618"), depth(*POINTS), atol=0.3)
    with pytest.raises(ConfigError, match="not a coordinate system"):
        open_bathymetry(path, crs="UTM")


def test_the_first_file_that_covers_a_point_is_used(tmp_path):
    far = esri(tmp_path / "far.asc", header="xllcorner 10\nyllcorner 10\ncellsize 0.025")
    fine = gebco(tmp_path / "fine.nc", np.full((40, 10), -7.0), lon=LON[30:40])
    found = sampled([far, fine, gebco(tmp_path / "wide.nc")], 36.5, [-75.1, -75.5, -70])
    np.testing.assert_allclose(found, [7, depth(36.5, -75.5), np.nan])
    with pytest.raises(InputError, match=r"no depth in the box.*fine\.nc spans"):
        open_bathymetry(fine, bbox=(0, 0, 1, 1))


def test_tiles_are_joined(tmp_path):
    gebco(tmp_path / "west.nc", lon=LON[:20])
    gebco(tmp_path / "east.nc", lon=LON[20:])
    np.testing.assert_allclose(open_bathymetry(tmp_path / "*.nc").depth, depth(NORTH, EAST))
    assert open_bathymetry([tmp_path / "west.nc", mesh(tmp_path / "mesh")]).sizes == {"node": 806}


def test_depth_like_another_dataset(tmp_path):
    like = xr.Dataset(coords={"lat": [36.21, 36.33], "lon": [-75.51, -75.3, -75.11]})
    ds = open_bathymetry(mesh(tmp_path / "mesh"), like=like)
    np.testing.assert_allclose(ds.depth, depth(like.lat, like.lon).transpose("lat", "lon"))
    with pytest.raises(InputError, match="does not cover"):
        open_bathymetry(tmp_path / "mesh", like=like.assign_coords(lat=[1, 2]))


@pytest.mark.parametrize(("west", "seam"), [(-179.5, 180), (0.5, 0)])
def test_a_global_file_is_read_only_near_the_points(tmp_path, monkeypatch, west, seam):
    lat, lon = np.arange(-89.5, 90), west + np.arange(360)
    path = gebco(tmp_path / "a.nc", np.tile(-200 - ((lon - seam + 180) % 360 - 180), (180, 1)), lat, lon)
    sizes, clean = [], surfaces.without_no_data
    monkeypatch.setattr(
        surfaces, "without_no_data", lambda values: sizes.append(values.size) or clean(values)
    )
    np.testing.assert_allclose(sampled(path, 10, seam + np.array([-2.2, 1.7])), [197.8, 201.7])
    ds = open_bathymetry(path, bbox=(seam - 2, 10, seam + 2, 12))
    np.testing.assert_allclose(ds.lon, seam + np.array([-1.5, -0.5, 0.5, 1.5]))
    np.testing.assert_allclose(ds.depth[0], 200 + ds.lon - seam)
    assert sum(sizes) < 30


def test_a_raster_read_in_bands_agrees_with_scipy(tmp_path, monkeypatch):
    monkeypatch.setattr(surfaces, "_BAND_CELLS", 200)
    values = np.random.default_rng(3).uniform(-90, 9, (40, 50))
    expected = RegularGridInterpolator((LAT, LON), -values)(tuple(POINTS))
    np.testing.assert_allclose(sampled(gebco(tmp_path / "a.nc", values)), expected, atol=1e-8)


@given(st.integers(0, 999), st.integers(1, 500))
def test_triangles_agree_with_scipy(seed, count):
    random = np.random.default_rng(seed)
    nodes, values, points = random.normal(size=(60, 2)), random.random(60), random.normal(size=(count, 2))
    found = interpolate_triangles(nodes, Delaunay(nodes).simplices, values, points)
    np.testing.assert_allclose(found, LinearNDInterpolator(nodes, values)(points), atol=1e-9)


def test_soundings_far_apart_need_not_be_joined(tmp_path):
    lat, lon = np.random.default_rng(4).uniform([36, -75.6], [36.1, -75.5], (200, 2)).T
    path = xyz(tmp_path / "a.xyz", np.r_[lat, lat + 0.5], np.r_[lon, lon])
    assert np.isfinite(sampled(path, [36.05, 36.3], -75.55)).all()
    assert np.isfinite(sampled(path, [36.05, 36.3], -75.55, max_gap_km=5)).tolist() == [True, False]


def test_a_header_that_promises_too_much_is_refused(tmp_path):
    (tmp_path / "a.asc").write_text(
        "ncols 900000\nnrows 900000\nxllcorner 0\nyllcorner 0\ncellsize 1e-5\n1 2\n"
    )
    with pytest.raises(InputError, match="the limit is 50,000,000"):
        open_bathymetry(tmp_path / "a.asc")
