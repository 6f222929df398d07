"""Each radar format, as its producers write it in general."""

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.grids.writers import (
    HOUR,
    LAT,
    LON,
    START,
    assert_current,
    plane_grid,
    save,
    totals,
    tuv_struct,
    write_codar,
    write_erddap,
    write_hfrprogs,
    write_wera,
)
from velproj import ConfigError, InputError, VelprojWarning, open_radar
from velproj.readers.radar.lattice import find_lattice


def as_data_variables(ds):
    lat, lon = xr.broadcast(ds.lat, ds.lon)
    plain = ds.drop_vars(["lat", "lon"]).rename_dims(lat="a", lon="b")
    return plain.assign(Latitude=(("b", "a"), lat.values.T), Longitude=(("b", "a"), lon.values.T))


def in_centimetres(ds):
    return ds.assign({name: (100 * ds[name]).assign_attrs(units="cm/s") for name in "uv"})


def by_standard_name(ds):
    for name, direction in (("u", "eastward"), ("v", "northward")):
        ds[name].attrs["standard_name"] = f"{direction}_sea_water_velocity"
    return ds.rename(u="first", v="second", time="when")


def with_levels(ds):
    return xr.concat([ds.copy(data={"u": ds.u + 1, "v": ds.v}), ds], xr.Variable("depth", [5.0, 0.5]))


HOME_MADE = {
    "swapped": lambda ds: ds.transpose("lon", "time", "lat"),
    "descending": lambda ds: ds.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)),
    "unsorted times": lambda ds: ds.isel(time=[2, 0, 1]),
    "0 to 360": lambda ds: ds.assign_coords(lon=ds.lon + 360),
    "2-D data variables": as_data_variables,
    "cm/s": in_centimetres,
    "standard names": by_standard_name,
    "levels": with_levels,
    "ERDDAP": lambda ds: ds.rename(u="water_u", v="water_v", lat="latitude", lon="longitude").expand_dims(
        "z"
    ),
    "text times": lambda ds: ds.assign_coords(time=ds.time.values.astype("M8[s]").astype(str)),
    "stations": lambda ds: ds.stack(point=("lat", "lon")).reset_index("point"),
    "rows": lambda ds: ds.stack(row=("time", "lat", "lon")).reset_index("row"),
}


@pytest.mark.parametrize("form", HOME_MADE)
def test_home_made_netcdf_under_any_name(tmp_path, form):
    ds = open_radar(save(HOME_MADE[form](totals(range(3))), tmp_path / "totals.txt"))
    assert ds.u.dims == ("time", "lat", "lon")
    assert ds.u.dtype == "float32"
    np.testing.assert_allclose(ds.lat, LAT)
    np.testing.assert_allclose(ds.lon, LON)
    assert_current(ds, 3 * 63)


def test_a_scalar_time(tmp_path):
    assert_current(open_radar(save(totals([5]).squeeze("time"), tmp_path / "a.nc")), 63)


@pytest.mark.parametrize("turn", [20, 110, 200, 290])
def test_a_rotated_grid_is_turned_upright_and_cut_to_the_box(tmp_path, turn):
    lat, lon = plane_grid(turn=turn)
    box = (lon.mean() - 0.15, lat.mean() - 0.1, lon.mean() + 0.15, lat.mean() + 0.1)
    ds = open_radar(save(totals([0], lat, lon), tmp_path / "a.nc"), bbox=box)
    assert ds.u.dims == ("time", "y", "x")
    assert (ds.lat.diff("y") > 0).all()
    assert (ds.lon.diff("x") > 0).all()
    assert_current(ds, np.sum((lon > box[0]) & (lon < box[2]) & (lat > box[1]) & (lat < box[3])))


def test_positions_masked_over_land_are_filled_in(tmp_path):
    lat, lon = plane_grid(turn=20)
    ds = totals([0], lat, lon)
    read = open_radar(save(ds.where((ds.i > 3) | (ds.j > 4)).transpose("time", "i", "j"), tmp_path / "a.nc"))
    np.testing.assert_allclose(read.lat, lat, atol=1e-6)
    np.testing.assert_allclose(read.lon, lon, atol=1e-6)


def test_the_date_line(tmp_path):
    lon = 179.8 + 0.067 * np.arange(9)
    path = save(totals(lon=(lon + 180) % 360 - 180), tmp_path / "a.nc")
    np.testing.assert_allclose(open_radar(path).lon, lon)
    assert_current(open_radar(path, bbox=(179.9, 30, 180.1, 40)), 7 * 3)


def along_columns(ds, values, **attrs):
    return ds.u.dims, np.broadcast_to(np.array(values), ds.u.shape), attrs


def kept_columns(ds, tmp_path, **keys):
    read = open_radar(save(ds, tmp_path / "a.nc"), crop="box", **keys)
    return np.flatnonzero(read.u[0, 0].notnull()).tolist()


def test_hfrnet_of_2008_is_screened_by_both_dilutions(tmp_path):
    ds = totals()
    ds["DOPx"], ds["DOPy"] = along_columns(ds, np.arange(9) / 4), along_columns(ds, 1.0)
    assert kept_columns(ds, tmp_path) == [0, 1, 2, 3]
    assert kept_columns(ds, tmp_path, max_dilution=1.5) == [0, 1, 2, 3, 4]
    assert open_radar(tmp_path / "a.nc").dilution_u[0, 0, 2] == 0.5


def test_imos_gdop_is_an_angle(tmp_path):
    ds = totals()
    ds["UCUR_quality_control"] = along_columns(ds, [1, 1, 2, 3, 4, 0, 1, 1, 1])
    ds["GDOP"] = (
        ("lat", "lon"),
        np.tile([20, 30, 90, 90, 90, 90, 150, 160, 1.5], (7, 1)),
        {"units": "Degrees"},
    )
    assert kept_columns(ds.rename(u="UCUR", v="VCUR"), tmp_path) == [1, 2, 6]


def test_european_flags_hold_the_sites_own_dilution_limit(tmp_path):
    ds = totals()
    ds["QCflag"], ds["GDOP_QC"] = along_columns(ds, [1, 1, 2, 3, 4, 4, 4, 4, 4]), along_columns(ds, 1)
    ds["GDOP"] = along_columns(ds, [2.5, 1, 1, 1, 1, 1, 1, 1, 1], units="1")
    ds = ds.rename(u="EWCT", v="NSCT")
    assert kept_columns(ds, tmp_path) == [0, 1, 2]
    assert kept_columns(ds, tmp_path, max_dilution=2, good_flags=[1, 3]) == [1, 3]


def test_home_made_flags_are_read_by_their_meanings(tmp_path):
    ds = totals()
    ds["check"] = along_columns(ds, [0, 1, 0, 1, 1, 1, 1, 1, 1], flag_values=[0, 1], flag_meanings="good bad")
    ds.u.attrs["ancillary_variables"] = "check"
    assert kept_columns(ds, tmp_path) == [0, 2]


def test_maracoos_errors_are_normalised_and_not_speeds(tmp_path):
    ds = totals()
    ds["u_err"], ds["v_err"] = (
        along_columns(ds, np.arange(9) / 5, units="1"),
        along_columns(ds, 0.1, units="1"),
    )
    assert kept_columns(ds, tmp_path) == [0, 1, 2, 3]
    assert "u_error" not in open_radar(tmp_path / "a.nc")


def test_an_undeclared_fill_value_is_no_current(tmp_path):
    ds = totals()
    ds.u[..., 2:4] = -999
    assert kept_columns(ds, tmp_path) == [0, 1, 4, 5, 6, 7, 8]


def test_settings_name_what_the_file_does_not(tmp_path):
    ds = in_centimetres(totals()).drop_attrs().rename(u="east", v="north")
    path, columns = save(ds, tmp_path / "a.nc"), {"u": "east", "v": "north"}
    with pytest.raises(InputError, match=r"among east, north.*\[radar\] columns"):
        open_radar(path)
    with pytest.raises(InputError, match=r"no units. Set \[radar\] units"):
        open_radar(path, columns=columns)
    with pytest.warns(VelprojWarning, match="misstate their units"):
        open_radar(path, columns=columns, units="m/s", max_speed=50)
    with pytest.raises(ConfigError, match="Did you mean 'units'"):
        open_radar(path, unit="cm/s")
    assert_current(open_radar(path, columns=columns, units="cm/s"))


@pytest.mark.parametrize(("turn", "origin"), [(0, (-75.0, 36.0)), (25, (-75.0, 36.0)), (25, (-75.3, 36.2))])
def test_codar_files_of_different_extent_share_one_grid(tmp_path, turn, origin):
    lat, lon = plane_grid(turn=turn)
    parts = [np.s_[:8, :9], np.s_[5:, 6:], np.s_[:0], np.s_[0, 14:]]
    for hour, part in enumerate(parts):
        write_codar(tmp_path / f"{hour}.tuv", hour, lat[part], lon[part], origin=origin, turn=turn)
    ds = open_radar(tmp_path / "*.tuv")
    np.testing.assert_allclose(ds.lat, lat, atol=1e-5)
    np.testing.assert_allclose(ds.lon, lon, atol=1e-5)
    assert ds.u.count(["y", "x"]).values.tolist() == [72, 63, 0, 1]
    assert_current(ds, 136)


def test_codar_flags_errors_and_time_zone(tmp_path):
    lat, lon = plane_grid(shape=(4, 5))
    extra = {
        "VFLG": [0, 2, 16, 128, 0] * 2 + [4, 6, 8, 1, 0] * 2,
        "UQAL": [999, 3, 3, 3, 3] * 4,
        "VQAL": [4] * 20,
        "GDOP": [1, 1, 1, 1, 9] * 4,
    }
    ds = open_radar(write_codar(tmp_path / "a", 2, lat, lon, zone=-5, extra=extra))
    assert ds.time == START + 2 * HOUR
    assert_current(ds, 8)
    np.testing.assert_allclose(ds.u_error[0, 0], [np.nan, 0.03])


def test_units_overrule_codar_and_wera(tmp_path):
    codar, wera = write_codar(tmp_path / "a", 0, *plane_grid()), write_wera(tmp_path / "b", 0)
    for path, units in ((codar, "mm/s"), (wera, "dm/s")):
        np.testing.assert_allclose(open_radar(path, units=units).u, open_radar(path).u / 10, rtol=1e-6)


def test_codar_radials_are_refused(tmp_path):
    path = write_codar(tmp_path / "a.ruv", 0, *plane_grid())
    path.write_text(path.read_text().replace("tots", "rdls"))
    with pytest.raises(InputError, match="not of totals"):
        open_radar(path)


@given(
    lat=st.floats(-70, 70),
    lon=st.floats(-180, 180),
    turn=st.floats(0, 90),
    aspect=st.sampled_from([1, 1.3]),
    seed=st.integers(0, 99),
)
def test_a_lattice_is_recovered_from_a_ragged_part(lat, lon, turn, aspect, seed):
    north, east = plane_grid((lon, lat), (40, 50), (6000, 6000 * aspect), turn)
    listed = np.random.default_rng(seed).random(north.shape) < 0.6
    listed[15:20] = False
    lattice = find_lattice(north[listed].round(7), east[listed].round(7))
    row, column, on_node = lattice.locate(north.ravel(), east.ravel())
    assert on_node.all()
    assert sorted([np.ptp(row), np.ptp(column)]) == [39, 49]
    np.testing.assert_allclose(lattice.positions(row, column)[0], north.ravel(), atol=1e-4)


def test_scattered_points_are_refused(tmp_path):
    lat, lon = np.random.default_rng(0).uniform(0, 1, (2, 200))
    with pytest.raises(InputError, match="200 points do not lie on a grid"):
        open_radar(write_codar(tmp_path / "a.tuv", 0, 36 + lat, lon - 75))


def test_wera(tmp_path):
    for hour in (0, 1 / 3, 1):
        write_wera(tmp_path / f"{hour:.1f}.cur_asc", hour)
    ds = open_radar(tmp_path / "*")
    assert ds.sizes == {"time": 4, "lat": 4, "lon": 5}
    assert_current(ds, 60)
    assert ds.v_error.max() == np.float32(0.027)


def test_hfrprogs_with_several_times_and_error_estimates(tmp_path):
    lat, lon = plane_grid(shape=(4, 5))
    dilution = np.full((20, 3), 0.25)
    dilution[0] = 9
    estimates = np.array(
        [("GDOPMaxOrthog", dilution, dilution, ""), ("FitDif", dilution * 100, dilution * 100, "cm2/s2")],
        dtype=[(name, object) for name in ("Type", "Uerr", "Verr", "UerrUnits")],
    )
    ds = open_radar(write_hfrprogs(tmp_path / "a.mat", range(3), lat, lon, ErrorEstimates=estimates))
    assert_current(ds, 19 * 3)
    assert (ds.dilution_u.max(), ds.u_error.max()) == (0.5, np.float32(0.05))


def test_hfrprogs_in_version_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in tuv_struct(range(2), *plane_grid()).items():
            is_text = isinstance(value, str)
            file[f"TUV/{name}"] = np.array([list(value.encode())], "u2").T if is_text else value.T
            file[f"TUV/{name}"].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(128) + path.read_bytes()[128:])
    assert_current(open_radar(path), 2 * 180)


def test_erddap_csv(tmp_path):
    path = write_erddap(tmp_path / "a.csv", range(3))
    path.write_text(path.read_text().replace(",0.5\n", ",3.0\n", 2))
    ds = open_radar(path)
    assert ds.sizes == {"time": 3, "lat": 7, "lon": 9}
    assert_current(ds, 3 * 63 - 2)


TEXT_WRITERS = {
    "codar": lambda path: write_codar(path, 0, *plane_grid(shape=(5, 5))),
    "wera": lambda path: write_wera(path, 0),
    "erddap": lambda path: write_erddap(path, [0]),
}
WRITERS = TEXT_WRITERS | {
    "hfrprogs": lambda path: write_hfrprogs(path, [0], *plane_grid()),
    "netcdf4": lambda path: save(totals(), path),
    "netcdf3": lambda path: save(
        totals(), path, format="NETCDF3_CLASSIC", encoding={"time": {"dtype": "int32"}}
    ),
}


@pytest.mark.parametrize("name", TEXT_WRITERS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_text_saved_on_other_systems(tmp_path, name, encoding, newline):
    clean = TEXT_WRITERS[name](tmp_path / "clean")
    (tmp_path / "other").write_text(clean.read_text(), encoding, newline=newline)
    xr.testing.assert_equal(open_radar(tmp_path / "other"), open_radar(clean))


@pytest.mark.parametrize("name", sorted(set(WRITERS) - {"erddap"}))
def test_a_truncated_file_is_refused(tmp_path, name):
    content = WRITERS[name](tmp_path / "whole").read_bytes()
    for share in (0, 0.002, 0.05, 0.3, 0.6, 0.9):
        (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match="cut: "):
            open_radar(tmp_path / "cut")


@pytest.mark.filterwarnings("ignore::velproj.VelprojWarning")
@pytest.mark.parametrize("name", sorted(set(WRITERS) - {"netcdf4"}))
def test_damage_never_escapes_as_another_error(tmp_path, name):
    content = WRITERS[name](tmp_path / "whole").read_bytes()
    random, messages = np.random.default_rng(1), []
    for start in random.integers(0, min(len(content), 700), 25):
        (tmp_path / "hurt").write_bytes(content[:start] + random.bytes(6) + content[start + 6 :])
        try:
            open_radar(tmp_path / "hurt")
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert all("hurt" in message for message in messages)


def test_a_damaged_chunk_is_found_on_reading(tmp_path):
    path = save(totals(), tmp_path / "a.nc", encoding={"v": {"zlib": True}})
    with h5py.File(path) as file:
        start = file["v"].id.get_chunk_info(0).byte_offset + 20
    content = path.read_bytes()
    path.write_bytes(content[:start] + bytes(30) + content[start + 30 :])
    with pytest.raises(InputError, match=r"a\.nc: the NetCDF file is damaged"):
        open_radar(path)


def test_a_saved_error_page_is_quoted(tmp_path):
    (tmp_path / "a.nc").write_text("<html><body><h1>404 Not Found</h1></body></html>")
    with pytest.raises(InputError, match=r"server's reply.*404 Not Found"):
        open_radar(tmp_path / "a.nc")


def test_a_table_with_several_levels_gives_the_top_one(tmp_path):
    header, units, *rows = write_erddap(tmp_path / "a.csv", [0]).read_text().splitlines()
    deeper = [",".join([*row.split(",")[:3], "1,1,0.5,5"]) for row in rows]
    (tmp_path / "a.csv").write_text(
        "\n".join([f"{header},depth", f"{units},m", *(f"{row},0" for row in rows), *deeper])
    )
    assert_current(open_radar(tmp_path / "a.csv"), 63)


def test_a_table_on_uneven_axes_keeps_them(tmp_path):
    lat = [36, 36.05, 36.11, 36.18, 36.26]
    ds = open_radar(write_erddap(tmp_path / "a.csv", range(3), lat), bbox=(-76, 36.01, -70, 40))
    np.testing.assert_array_equal(ds.lat, lat[1:])
    assert_current(ds, 3 * 4 * 9)
