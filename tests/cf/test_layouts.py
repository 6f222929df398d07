"""The layouts of particular producers, with invented numbers."""

import zipfile

import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_allclose

import velproj
from tests.cf.files import HOUR, START, case, dataset, quietly, write
from velproj.analysis.wind import wind_at
from velproj.readers.density import read_density
from velproj.readers.files import find_files
from velproj.readers.inspection import find_inputs, kind_of_file
from velproj.settings.wind import WindSettings

SPEED = {"units": "m s-1"}


def kind(path):
    return kind_of_file(find_files(path)[0])


@pytest.mark.parametrize("joined", [False, True])
def test_argo(tmp_path, joined):
    dims = ("N_PROF", "N_LEVELS")
    flags = (
        ("N_PROF", ["111144"]) if joined else (dims, np.array([list("111144")], "S1"), {"_FillValue": b" "})
    )
    variables = {
        "JULD": ("N_PROF", [26000.5], {"units": "days since 1950-01-01 00:00:00 UTC"}),
        "PRES": (dims, [np.arange(1.0, 7)], {"units": "decibar"}),
        "TEMP": (dims, [[12.0] * 6], {"units": "degree_Celsius"}),
        "PSAL": (dims, [[35.0] * 4 + [20] * 2]),
        "PSAL_QC": flags,
    }
    ds = velproj.open_casts(write(tmp_path / "a.nc", variables))
    assert_allclose(ds.salinity, 35)
    assert "PSAL_QC marks 2 values" in ds.attrs["reading_notes"]


def test_world_ocean_database(tmp_path):
    def ragged(name, counts, values, **attrs):
        sizes = ("casts", np.array(counts, "i4"), {"sample_dimension": f"{name}_obs", "_FillValue": 0})
        return {name: (f"{name}_obs", np.array(values, "f4"), attrs), f"{name}_row_size": sizes}

    flags = {"flag_values": [0, 1, 2], "flag_meanings": "accepted range_out inversion"}
    variables = {
        "time": ("casts", [91310.0, 91311, 91312], {"units": "days since 1770-01-01 00:00:00 UTC"}),
        "lat": ("casts", [40.0, 41, 42]),
        "lon": ("casts", [-70.0, -71, -72]),
        **ragged(
            "z",
            [4, 3, 3],
            [1, 2, 3, 4, 1, 2, 3, 1, 2, 3],
            units="m",
            standard_name="altitude",
            positive="down",
        ),
        **ragged(
            "Temperature",
            [4, 3, 3],
            [15, 14, 13, 12.5, 9, 9, 9, 8, 7, 6],
            ancillary_variables="Temperature_WODflag",
        ),
        **ragged("Salinity", [4, 0, 3], [30, 31, 32, 33, 34, 35, 36]),
        **ragged("Pressure", [0, 0, 3], [1.008, 2.016, 3.024], units="dbar"),
        "Temperature_WODflag": ("Temperature_obs", np.array([0, 0, 0, 2] + [0] * 6, "i1"), flags),
    }
    ds = velproj.open_casts(path := write(tmp_path / "a.nc", variables))
    assert_allclose(ds.temperature, [[15, 14, 13], [8, 7, 6]], atol=0.01)
    assert_allclose(ds.salinity, [[30, 31, 32], [34, 35, 36]], atol=0.01)
    assert (ds.lat.values.tolist(), ds.time[0], kind(path)) == ([40, 42], START, "casts")


def test_seadatanet(tmp_path):
    dims, meanings = (
        ("INSTANCE", "MAXT"),
        "no_quality_control good_value probably_good_value probably_bad_value bad_value",
    )
    variables = {
        "LATITUDE": ("INSTANCE", [50.0]),
        "LONGITUDE": ("INSTANCE", [-4.0]),
        "TIME": (
            dims,
            [2458850 + np.arange(4) / 24],
            {"units": "days since -4713-01-01T00:00:00Z", "calendar": "julian"},
        ),
        "ASLVZZ01": (dims, [[1.0, 1.1, 1.25, 1.3]], {"units": "meter"}),
        "ASLVZZ01_SEADATANET_QC": (
            dims,
            [[49, 49, 52, 49]],
            {"flag_values": np.arange(48, 53), "flag_meanings": meanings},
        ),
    }
    ds = velproj.open_gauges(write(tmp_path / "a.nc", variables))
    assert_allclose(ds.water_level[:, 0], [1.0, 1.1, np.nan, 1.3])
    assert (ds.time[0], ds.time[-1], ds.lat, ds.lon) == (START, START + 3 * HOUR, 50, -4)


def test_epic_times(tmp_path):
    ds = case("profiles")[0].assign_coords(time=("time", [2458850] * 4, {"units": "True Julian Day"}))
    ds["time2"] = "time", 3_600_000 * np.arange(4), {"units": "msec since 0:00 GMT"}
    assert velproj.open_profiles(write(tmp_path / "a.nc", ds)).time[-1] == START + 3 * HOUR


def test_seasonde_points(tmp_path):
    lon, lat = (axis.ravel() for axis in np.meshgrid([140, 140.05, 140.1], [-38, -38.05, -38.1]))
    variables = {"LONGITUDE": ("POSITION", lon), "LATITUDE": ("POSITION", lat)} | {
        f"ssr_Surface_{way}_Sea_Water_Velocity": ("POSITION", [speed] * 9, SPEED)
        for way, speed in (("Eastward", 0.1), ("Northward", -0.2))
    }
    ds = velproj.open_radar(write(tmp_path / "a.nc", variables, time_coverage_start="2011-02-03T04:00:00Z"))
    assert_allclose([ds.u, ds.v], np.multiply.outer([0.1, -0.2], np.ones((1, 3, 3))), rtol=1e-6)
    assert ds.time == np.datetime64("2011-02-03T04:00")


def test_a_buoy_with_extremes_and_a_height(tmp_path):
    ds = dataset(
        ["time"], WSPD_AVG=(5, "m/s"), WSPD_MAX=(8, "m/s"), WSPD_MIN=(2, "m/s"), WDIRF_AVG=(180, "degree")
    )
    for name in ds:
        ds[name].attrs["standard_name"] = "wind_speed" if "SPD" in name else "wind_from_direction"
    path = write(tmp_path / "a.nc", ds, geospatial_vertical_position=5.3)
    assert_allclose(quietly(velproj.open_wind, path, height=10).wind_v, 5)
    assert "Wind is at 5.3 m" in velproj.open_wind(path).attrs["reading_notes"]
    ds.WDIRF_AVG.attrs["long_name"] = "direction from magnetic north"
    with pytest.warns(velproj.VelprojWarning, match="magnetic north"):
        velproj.open_wind(write(tmp_path / "b.nc", ds), height=10)


def test_components_known_only_by_their_long_names(tmp_path):
    ds = dataset(
        ["depth", "time"], VX=(0.3, "m/s"), VY=(0.1, "m/s"), VMag=(0.32, "m/s"), VDir=(72, "degrees")
    )
    for name, way in (("VX", "to_East_component"), ("VY", "to_North_component"), ("VMag", "Magnitude")):
        ds[name].attrs |= {"long_name": f"Velocity_{way}", "standard_name": "sea_water_speed"}
    meanings = {"flag_values": [1, 2, 3, 4], "flag_meanings": "1=valid 2=manual_suspect 3=suspect 4=invalid"}
    ds["VX_qc"] = ds.VX.dims, np.vstack([[1, 2, 3, 4], np.ones((5, 4), int)]), meanings
    found = velproj.open_profiles(path := write(tmp_path / "a.nc", ds))
    assert (found.u.count(), found.u.max(), found.v.max(), kind(path)) == (21, 0.3, 0.1, "profiles")


def test_real_files(data):
    currents, wind = sorted((data / "moorings/formats").glob("DDW1A2*"))
    with xr.open_dataset(currents, decode_times=False) as raw:
        assert_allclose(velproj.open_profiles(currents).u, raw.VX.where(raw.VX_qc == 1).T)
    assert "Wind is at 5.3 m" in velproj.open_wind(wind).attrs["reading_notes"]
    (point,) = (data / "radar/delaware-point").glob("*MBON*.nc")
    assert (kind(currents), kind(point)) == ("profiles", "radar")
    assert velproj.open_radar(point, units="m/s", end="2007").u.shape == (744, 1, 1)


def test_roms_land(tmp_path):
    dims, (lon, lat) = ("eta_rho", "xi_rho"), np.meshgrid(-76 + 0.1 * np.arange(4), 37 + 0.1 * np.arange(3))
    variables = {"h": (dims, [[5.0, 5, 20, 30]] * 3), "lon_rho": (dims, lon), "lat_rho": (dims, lat)}
    line = xr.Dataset(coords={"lat": [37.05], "lon": [-75.9, -75.86, -75.84, -75.75]})
    # The second does not say which side is land, and its name misleads; the flat side is.
    for name in ("mask_rho", "land_mask"):
        path = write(tmp_path / name, variables | {name: (dims, [[0.0, 0, 1, 1]] * 3)})
        ds = velproj.open_bathymetry(path)
        assert (ds.depth.count(), ds.depth.mean()) == (6, 25) and "6 values of h as land" in ds.reading_notes
        assert_allclose(velproj.open_bathymetry(path, like=line).depth[0], [np.nan, np.nan, 20, 25])


def ugrid(name, dim, values, **attrs):
    topology = {
        "cf_role": "mesh_topology",
        "node_coordinates": "m_x m_y",
        "face_node_connectivity": "m_faces",
    }
    return {
        "m": ((), 0, topology),
        "projected_coordinate_system": ((), 0, {"epsg": 32618, "EPSG_code": "EPSG:32618"}),
        "m_x": ("node", [500e3, 501e3, 501e3, 500e3, 502e3], {"units": "m"}),
        "m_y": ("node", [4100e3, 4100e3, 4101e3, 4101e3, 4100e3], {"units": "m"}),
        "m_faces": (
            ("face", "corner"),
            [[1, 2, 3, 4], [2, 5, 3, -999]],
            {"start_index": 1, "_FillValue": -999},
        ),
        name: (dim, values, {"mesh": "m", **attrs}),
    }


def test_ugrid_nodes(tmp_path):
    variables = ugrid("m_z", "node", [-4.0, -6, -8, -10, -12], standard_name="altitude", units="m")
    ds = velproj.open_bathymetry(path := write(tmp_path / "a.nc", variables))
    assert ds.depth.values.tolist() == [4, 6, 8, 10, 12] and kind(path) == "bathymetry"
    assert_allclose(
        [ds.lat[0], ds.lat[2], ds.lon[0], ds.lon[2]], [37.0462, 37.0552, -75, -74.9888], atol=1e-4
    )


def test_ugrid_faces_on_a_datum(tmp_path):
    path = write(tmp_path / "a.nc", ugrid("mesh2d_flowelem_bl", "face", [-4.0, -9], units="m NAP"))
    ds = velproj.open_bathymetry(path)
    assert ds.depth.values.tolist() == [4, 9] and ds.lon[0] == pytest.approx(-74.9944, abs=1e-4)
    line = xr.Dataset(coords={"lat": [37.047], "lon": [-74.9995, -74.989, -74.988, -74.97]})
    assert_allclose(velproj.open_bathymetry(path, like=line).depth[0], [4, 4, 9, np.nan])


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("lon", "seam"), [([-179.5, -178.5, 178.5, 179.5], 180), ([0.5, 1.5, 358.5, 359.5], 0)]
)
def test_a_raster_whose_sorted_longitudes_jump(tmp_path, lon, seam, step):
    rise = np.tile([3.0, 4, 1, 2], (2, 1))
    ds = xr.Dataset(
        {"depth": (("lat", "lon"), 10 * rise), "density": (("lat", "lon"), 1020 + rise, {"units": "kg m-3"})}
        | {name: (("time", "lat", "lon"), [rise], SPEED) for name in ("u10", "v10")},
        {"lat": [10.0, 11], "lon": lon, "time": ("time", [0], {"units": "hours since 2020-01-01"})},
    )
    path = write(tmp_path / "a.nc", ds.isel(lon=slice(None, None, step)))
    assert velproj.open_bathymetry(path).depth[0].values.tolist() == [10, 20, 30, 40]
    line = xr.Dataset(coords={"lat": [10.5], "lon": [seam, seam - 1, seam + 90.0]})
    assert_allclose(velproj.open_bathymetry(path, like=line).depth[0], [25, 15, np.nan])
    assert_allclose(read_density(str(path), np.array([START]), 10.5, line.lon)[0], [1022.5, 1021.5, np.nan])
    wind = quietly(wind_at, WindSettings(url=str(path)), np.array([START]), line.lat, line.lon)
    assert_allclose(wind.wind_u.values.ravel(), [2.5, 1.5, np.nan])


def vessel(**attrs):
    """Still water under a boat that goes south at 2 m/s, with its clock five hours behind UTC."""
    seconds, velocity = np.arange(20), np.zeros((4, 6, 20))
    velocity[1] = 2
    return xr.Dataset(
        {
            "vel": (("dir", "range", "time"), velocity, SPEED),
            "pressure": ("time", np.ones(20), {"units": "dbar"}),
            "latitude_gps": ("time_gps", 40 - 2 * seconds / 111_195),
            "longitude_gps": ("time_gps", np.full(20, -70.0)),
            "speed_made_good_gps": ("time_gps", np.full(20, 2.0), SPEED),
            "dir_made_good_gps": ("time_gps", np.full(20, 180.0)),
        },
        {
            "dir": ["E", "N", "U", "err"],
            "range": ("range", np.arange(2.0, 8), {"units": "m"}),
            "time": ("time", seconds, {"units": "seconds since 2021-06-01 07:00:00"}),
            "time_gps": ("time_gps", seconds, {"units": "seconds since 2021-06-01 12:00:00"}),
        },
        {"inst_make": "TRDI", "coord_sys": "earth", "orientation": "down", "cell_size": 1.0, **attrs},
    )


@pytest.mark.parametrize("form", ["whole", "positions only", "fewer fixes"])
def test_a_boat_with_gps(tmp_path, form):
    ds = vessel().drop_vars(["speed_made_good_gps"] * (form == "positions only"))
    path = write(tmp_path / "a.nc", ds.isel(time_gps=slice(None, None, 3 if form == "fewer fixes" else 1)))
    with pytest.raises(velproj.InputError, match=r"moves at 2\.0 m/s.*add_gps_velocity"):
        velproj.open_profiles(path)
    with pytest.raises(velproj.InputError, match="no bottom track"):
        velproj.open_profiles(path, subtract_bottom_track=True)
    ds = velproj.open_profiles(path, add_gps_velocity=True)
    assert_allclose([ds.u, ds.v], 0, atol=0.005)
    assert (ds.time[0], ds.lat[0], ds.lon) == (np.datetime64("2021-06-01T12:00"), 40, -70)
    assert_allclose(velproj.open_profiles(path, add_gps_velocity=False).v, 2)


def test_no_other_format_has_a_bottom_track(tmp_path):
    with pytest.raises(velproj.InputError, match="no bottom track"):
        velproj.open_profiles(write(tmp_path / "a.nc", case("profiles")[0]), subtract_bottom_track=True)


def test_rdi_geometry_and_fill(tmp_path):
    ds = vessel(range_offset=0.4, blank_dist=0.6).drop_dims("time_gps")
    ds["vel_bt"] = ("dir", "time"), np.where(np.arange(20) < 12, -32.768, ds.vel[:, 0]), SPEED
    ds["pressure"], ds["depth"] = (
        0 * ds.pressure,
        ("time", np.full(20, 4.5), {"units": "m", "long_name": "Depth"}),
    )
    found = velproj.open_profiles(path := write(tmp_path / "a.nc", ds), subtract_bottom_track=True)
    assert (found.z[0], found.v.count(), abs(found.v).max()) == (-6.5, 48, 0)
    with pytest.raises(velproj.InputError, match=r"moves at 2\.0"):
        velproj.open_profiles(path)
    # A user's own offset is in the ranges already.
    ds = ds.drop_vars(["depth", "vel_bt"]).assign_coords(range=ds.range + 3).assign_attrs(range_offset=3.0)
    assert velproj.open_profiles(write(tmp_path / "b.nc", ds)).z[0] == -5


def archive(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, ds in members.items():
            file.write(write(path.with_name("member"), ds), f"{name}.nc")
    return path


def test_a_zipped_download(tmp_path):
    wind = case("wind grid")[0]
    waves = dataset(["time", "lat", "lon"], swh=(2, "m")).isel(lat=[0, 2]).assign_coords(lon=wind.lon + 1)
    path = archive(tmp_path / "era5.nc", wave=waves, accum=wind.rename(u10="tp", v10="e"), instant=wind)
    for url in (path, f"zip://instant.nc::{path}", f"zip://inst*::file://{path}", f"simplecache::{path}"):
        ds = velproj.open_wind(url)
        assert (ds.wind_u.count(), ds.wind_u.min(), ds.wind_v.max(), ds.lon[0]) == (48, 3, 4, -76)
    with pytest.raises(velproj.InputError, match="no such file"):
        velproj.open_wind(f"zip://other.nc::{path}")
    (tmp_path / "run.toml").write_text('[wind]\nurl = "zip://instant.nc::era5.nc"\n')
    assert "3 to 3" in "".join(find_inputs([str(tmp_path / "run.toml")], {})[0].describe())
    before = find_files(f"zip://instant.nc::{path}")[0].signature
    archive(path, instant=wind.assign(u10=wind.v10))
    assert find_files(f"zip://instant.nc::{path}")[0].signature != before


def test_an_archive_of_several_periods_is_not_read_in_part(tmp_path):
    wind = case("wind grid")[0]
    path = archive(tmp_path / "a.zip", first=wind.isel(time=[0, 1]), second=wind.isel(time=[2, 3]))
    with pytest.raises(velproj.InputError, match=r"several files.*zip://\*\.nc::"):
        velproj.open_wind(path)
    assert velproj.open_wind(f"zip://*.nc::{path}").sizes["time"] == 4


def test_a_zipped_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as file:
        file.writestr("a.csv", "time,water_level (m)\n2020-01-01 00:00,1\n2020-01-01 01:00,2\n")
    for url in (path, f"zip://a.csv::{path}"):
        assert velproj.open_gauges(url).water_level.values.ravel().tolist() == [1, 2]


def test_a_lone_cast_of_conductivity(tmp_path):
    # At 15 degrees C (IPTS-68) and no pressure, 4.2914 S/m defines a salinity of 35.
    ds = dataset(["depth"], temperature=(14.996, "degC"), CNDC=(4.2914, "S m-1"))
    path = write(tmp_path / "a.nc", ds, time_coverage_start="2020-01-01T00:00:00Z")
    found = velproj.open_casts(path)
    assert_allclose(found.salinity, 35, atol=0.004)
    assert (found.time, velproj.open_casts(path, time="2020-01-01T01:00").time) == (START, START + HOUR)


@pytest.mark.parametrize("vertical", [(4099, 0, 1, 9002), (4096, 0, 1, 8228)])
def test_a_geotiff_in_feet(tmp_path, vertical):
    keys = (1, 1, 0, 3, 1024, 0, 1, 2, 2048, 0, 1, 4326, *vertical)
    tags = [(33550, "d", 3, (0.1, 0.1, 0)), (33922, "d", 6, (0, 0, 0, -75, 37, 0)), (34735, "H", 16, keys)]
    tifffile.imwrite(tmp_path / "a.tif", np.full((3, 3), -10, "f4"), extratags=tags)
    assert_allclose(velproj.open_bathymetry(tmp_path / "a.tif").depth, 3.048)
