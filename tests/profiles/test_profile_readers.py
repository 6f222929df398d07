import contextlib
import gzip
import tempfile
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from velproj.core.errors import InputError, VelprojWarning
from velproj.readers.casts import open_casts
from velproj.readers.files import find_files
from velproj.readers.profiles import open_profiles
from velproj.readers.registry import recognises

TIME = pd.date_range("2021-03-14", periods=4, freq="h")
DEPTH = np.array([2.0, 3.5, 5, 8, 12])
U = np.arange(20).reshape(4, 5) / 100 + 0.01
V = -U[::-1] / 2
VIDA = {"units": "cm/s", "vertical": "above_bed", "water_depth": 22}


def check(ds, atol=1e-6):
    np.testing.assert_array_equal(ds["time"], TIME)
    np.testing.assert_allclose(ds["z"], -DEPTH)
    np.testing.assert_allclose(ds["u"] + 1j * ds["v"], U + 1j * V, atol=atol)


def cf(levels=DEPTH, name="depth", **attrs):
    fields = {key: (("time", name), values, {"units": "m s-1"}) for key, values in (("u", U), ("v", V))}
    return xr.Dataset(fields, {"time": TIME, name: (name, levels, {"units": "m", **attrs})})


def dolfyn(**attrs):
    velocity = np.stack([U.T, V.T, 0 * U.T])
    fields = {"vel": (("dir", "range", "time"), velocity), "pressure": ("time", np.full(4, 1 / 0.9945))}
    coords = {"dir": ["E", "N", "U"], "range": DEPTH - 1, "time": TIME}
    return xr.Dataset(fields, coords, {"coord_sys": "earth", "orientation": "down"} | attrs)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        path = tmp_path / name
        path.write_text(content) if isinstance(content, str) else content.to_netcdf(path)
        return path

    return save


@pytest.mark.parametrize(
    "name", ["vida", "obsea-winter", "obsea-summer", "bornholm", "liverpool-bay", "long-beach"]
)
def test_real_moorings_on_sigma_levels(data, name):
    ds = open_profiles(data / "moorings" / f"{name}.nc")
    with netCDF4.Dataset(data / "moorings" / f"{name}.nc") as raw:
        for row in (0, 57, -1):
            depth = (-raw["sigma"][:] * raw["depth"][row]).round(2)
            for component in "uv":
                expected = np.interp(-ds["z"], depth, raw[component][row])
                inside = (-ds["z"] > depth[0] - 1e-4) & (-ds["z"] < depth[-1] + 1e-4)
                np.testing.assert_allclose(ds[component][row], np.where(inside, expected, np.nan), atol=5e-4)
        np.testing.assert_array_equal(ds["stress_x"], raw["stress_x"][:])
        assert ds["lat"] == raw["lat"][:]


def test_real_imos_heights_above_the_sensor(data):
    path = data / "moorings/formats/imos-rottnest-adcp.nc"
    ds = open_profiles(path)
    with netCDF4.Dataset(path) as raw:
        depth = raw["DEPTH"][100] - raw["HEIGHT_ABOVE_SENSOR"][:]
        east = np.where(raw["UCUR_quality_control"][100] <= 2, raw["UCUR"][100], np.nan)
    np.testing.assert_allclose(ds["u"][100], np.interp(-ds["z"], depth[::-1], east[::-1]), atol=3e-4)
    assert ds["time"][100] == np.datetime64("2018-08-18T10:00")
    assert ds["lat"] == pytest.approx(-32.0002, abs=1e-4)


def test_real_dolfyn_file_looks_up_whatever_its_flag_says(data):
    path = data / "moorings/formats/AWAC_test01.nc"
    with pytest.warns(VelprojWarning, match="PDT"):
        open_profiles(path)
    ds = open_profiles(path, time_zone="PDT")
    with netCDF4.Dataset(path) as raw:
        depth, north = raw["pressure"][0] * 0.9945 - raw["range"][:], raw["vel"][1, :, 0]
    np.testing.assert_allclose(
        ds["v"][0].sel(z=[-5, -10]), np.interp([5, 10], depth[::-1], north[::-1]), atol=3e-3
    )
    assert ds["time"][0] == np.datetime64("2012-06-12T19:00")


def test_real_ndbc_file_with_rows_that_skip_bins(data):
    path = data / "moorings/formats/44029.adcp"
    ds = open_profiles(path)
    current, count = (ds["u"] + 1j * ds["v"]).to_pandas(), 0
    for line in path.read_text().splitlines()[2:]:
        numbers = [int(word) for word in line.split()]
        depth, direction, speed = np.reshape(numbers[5:], (-1, 3)).T
        expected = speed / 100 * np.exp(1j * np.deg2rad(90 - direction))
        np.testing.assert_allclose(current.loc[pd.Timestamp(*numbers[:5]), -depth], expected, atol=1e-9)
        count += depth.size
    assert ds["u"].count() == count


def test_real_buoy_table_asks_for_what_it_leaves_unsaid(data):
    path = data / "moorings/formats/vida.csv"
    for missing in VIDA:
        with pytest.raises(InputError, match=f"`{missing}`"):
            open_profiles(path, **{key: value for key, value in VIDA.items() if key != missing})
    ds, converted = open_profiles(path, **VIDA), xr.load_dataset(data / "moorings/vida.nc")
    np.testing.assert_array_equal(ds["time"], converted["time"])
    np.testing.assert_allclose(ds["u"][:, 1:], converted["u"], atol=1e-6)
    assert ds["v"][0].sel(z=-20) == pytest.approx(0.037)


def test_real_casts(data):
    path = data / "moorings/formats/ctd.cnv"
    with pytest.warns(VelprojWarning, match="773 scans"):
        cast = open_casts(path).isel(cast=0)
    raw = np.loadtxt(path.read_text().split("*END*")[1].splitlines())
    for name, column in (("temperature", 4), ("salinity", 5)):
        # Under the thermocline it matters little where in its bin a mean is placed.
        means = [raw[abs(raw[:, 3] + z) <= 0.5, column].mean() for z in cast["z"].values[24:]]
        np.testing.assert_allclose(cast[name][24:], means, atol=0.1)
        assert abs(np.mean(cast[name].values[24:] - means)) < 0.01
    assert cast["time"] == np.datetime64("2003-10-15T11:38:38")
    assert (cast["lat"], cast["lon"]) == pytest.approx((44 + 41.056 / 60, -63 - 38.633 / 60))
    for name in ("bornholm", "liverpool-bay"):
        ds, raw = open_casts(data / f"moorings/{name}.nc"), xr.load_dataset(data / f"moorings/{name}.nc")
        np.testing.assert_allclose(
            ds["salinity"], raw["salinity"].sel(cast=ds["time"].values, cast_depth=-ds["z"].values), rtol=1e-6
        )


def test_real_files_are_told_from_other_kinds(data):
    for file in find_files([data / "moorings/*.nc", data / "moorings/formats/*"]):
        assert recognises("profiles", file) != (
            file.url.endswith((".cnv", "-dissipation.nc")) or "Wind" in file.url
        )
        assert recognises("casts", file) == file.url.endswith((".cnv", "bornholm.nc", "liverpool-bay.nc"))
    for file in find_files([data / "radar/formats/*.nc", data / "wind/*.nc", data / "wind/ndbc-tplm2/*"]):
        assert not recognises("profiles", file)
        assert not recognises("casts", file)


@pytest.mark.parametrize(
    "name", ["44029.adcp", "AWAC_test01.nc", "ctd.cnv", "imos-rottnest-adcp.nc", "vida.csv"]
)
def test_cut_or_damaged_files_give_true_values_or_a_clean_error(data, tmp_path, name):
    path, content = tmp_path / name, (data / "moorings/formats" / name).read_bytes()
    read = (
        open_casts
        if name == "ctd.cnv"
        else lambda url: open_profiles(url, **(VIDA if "vida" in name else {}))
    )
    with warnings.catch_warnings(action="ignore"):
        whole = read(data / "moorings/formats" / name)
        for length in (0, 3, 300, len(content) // 2, len(content) - 2, len(content) - 40):
            path.write_bytes(content[:length])
            with contextlib.suppress(InputError):
                part = read(path)
                assert not name.endswith(".nc")
                if "u" in part:
                    assert not (abs(part - whole)[["u", "v"]].to_array() > 1e-9).any()
        path.write_bytes(content[:2000] + np.random.default_rng(0).bytes(len(content) - 2000))
        with pytest.raises(InputError, match=name):
            read(path)


@pytest.mark.parametrize(
    ("ds", "options"),
    [
        (cf(), {}),
        (
            cf().isel(time=[3, 0, 1, 2, 1], depth=slice(None, None, -1)).transpose().expand_dims(lat=[50.0]),
            {},
        ),
        (cf(-DEPTH, "z", positive="up"), {}),
        (cf(DEPTH / 0.3048, units="ft"), {}),
        (cf(20 - DEPTH, "h", standard_name="height_above_sea_floor"), {"water_depth": 20}),
        (cf(20 - DEPTH, "z"), {"vertical": "above_bed", "water_depth": 20}),
        (cf(1 - DEPTH, "HEIGHT_ABOVE_SENSOR", positive="up").assign_attrs(instrument_nominal_depth=1), {}),
        (cf().rename(u="a", v="b"), {"columns": {"u": "a", "v": "b"}}),
        (dolfyn(), {}),
        (dolfyn(range_offset=1.0).assign_coords(range=DEPTH).drop_vars("pressure"), {}),
    ],
)
def test_netcdf_layouts_give_the_same_profiles(saved, ds, options):
    check(open_profiles(saved(ds), **options))


@pytest.mark.parametrize(
    ("ds", "message"),
    [
        (cf(DEPTH, "z", positive="up"), "`vertical`"),
        (cf(DEPTH, "range"), "`vertical`"),
        (cf(DEPTH, "height_above_bed"), "`water_depth`"),
        (cf().assign_attrs(coordinate_system="XYZ"), "instrument coordinates"),
        (cf().rename(u="VEL1", v="VEL2"), "beam or instrument coordinates"),
        (dolfyn(coord_sys="beam"), "beam coordinates"),
        (dolfyn(coord_sys="inst"), "instrument coordinates"),
        (dolfyn(orientation="horizontal"), "`vertical`"),
        (cf().assign(u_QC=(("time", "depth"), np.full((4, 5), 4))), "flagged bad"),
        (cf().assign(u=cf()["u"] * 100), "units must be wrong"),
        (cf().assign_coords(time=[pd.Timestamp(0), *TIME[1:]]), "1970"),
    ],
)
def test_doubtful_netcdf_is_refused(saved, ds, message):
    with pytest.raises(InputError, match=message):
        open_profiles(saved(ds))


def test_a_moving_boat_needs_a_word_on_its_bottom_track(saved):
    ds = dolfyn().assign(vel_bt=(("dir", "time"), np.full((3, 4), -2.0)))
    path = saved(ds.assign(vel=ds["vel"] - 2))
    with pytest.raises(InputError, match="subtract_bottom_track"):
        open_profiles(path)
    check(open_profiles(path, subtract_bottom_track=True))


def test_declination_turns_magnetic_north_to_its_true_bearing(saved):
    ds = open_profiles(saved(cf()), declination=90)
    np.testing.assert_allclose(ds["u"], V, atol=1e-12)


def test_files_with_other_bins_share_regular_levels(saved):
    ds = open_profiles(
        [saved(cf().isel(time=[0, 1]), "a"), saved(cf(DEPTH + 0.5).isel(time=[2, 3]), "b")], bin_size=1
    )
    np.testing.assert_allclose(ds["u"][3], np.interp(-ds["z"], DEPTH + 0.5, U[3], left=np.nan))


@given(
    wide=st.booleans(),
    polar=st.booleans(),
    height=st.booleans(),
    delimiter=st.sampled_from(",;\t"),
    unit=st.sampled_from([("m/s", 1), ("cm/s", 100), ("knots", 3600 / 1852)]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    reverse=st.booleans(),
)
def test_tables_in_many_forms_read_back(wide, polar, height, delimiter, unit, encoding, ending, reverse):
    fields = {f"East {{}}({unit[0]})": U * unit[1], f"North {{}}({unit[0]})": V * unit[1]}
    if polar:
        fields = {
            f"Speed {{}}({unit[0]})": np.hypot(U, V) * unit[1],
            "Direction {}(deg)": np.rad2deg(np.arctan2(U, V)),
        }
    levels, word = (20 - DEPTH, "above bed") if height else (DEPTH, "depth")
    if wide:
        columns = {
            label.format(f"{level:g} m {word} "): values[:, at]
            for at, level in enumerate(levels)
            for label, values in fields.items()
        }
        table = pd.DataFrame({"time": TIME} | columns)
    else:
        columns = {"time": TIME.repeat(5), f"{'height ' * height}{word} (m)": np.tile(levels, 4)}
        table = pd.DataFrame(columns | {label.format(""): values.ravel() for label, values in fields.items()})
    text = table[:: -1 if reverse else 1].to_csv(
        index=False,
        sep=delimiter,
        decimal="," if delimiter == ";" else ".",
        lineterminator=ending,
        float_format="%.7f",
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table.gz").write_bytes(gzip.compress(text.encode(encoding)))
        check(open_profiles(path, water_depth=20))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("u1 (m/s),v1 (m/s),u2 (m/s),v2 (m/s)", "may only count the bins"),
        ("u_2m (m/s),v_2m (m/s),u_4m (m/s),v_5m (m/s)", "not at the same levels"),
        ("u_2m (m/s),v_2m (m/s),u_4m (m/s),v_4m (m/s)", "`vertical`"),
        ("beam1,beam2,beam3,beam4", "beam or instrument"),
    ],
)
def test_doubtful_tables_are_refused(saved, header, message):
    with pytest.raises(InputError, match=message):
        open_profiles(
            saved(f"time,{header}\n2021-03-14 00:00,0.1,0.2,0.3,0.4\n2021-03-14 01:00,0.1,0.2,0.3,0.4\n")
        )


def test_seabird_soak_upcast_bad_flags_and_conductivity(saved):
    header = """* Sea-Bird SBE 9 Data File:
* NMEA Latitude = 33 30.00 S
# name 0 = prDM: Pressure, Digiquartz [db]
# name 1 = t090C: Temperature [ITS-90, deg C]
# name 2 = c0S/m: Conductivity [S/m]
# start_time = Mar 14 2021 05:00:00 [NMEA time, header]
# bad_flag = -9.990e-29
*END*
"""
    rows = [(p, 25) for p in (3, 5, 3)] + [(p, 14.9964) for p in range(1, 9)] + [(p, 5) for p in (6, 2)]
    lines = [f"{p:11.3f}{t:11.4f}{4.2914:11.4f}\n" for p, t in rows]
    lines[6] = f"{4:11.3f} -9.990e-29{4.2914:11.4f}\n"
    cast = open_casts(saved(header + "".join(lines))).isel(cast=0)
    np.testing.assert_allclose(cast["salinity"], np.full(8, 35), atol=0.005)  # the standard of the scale
    assert cast["lat"] == -33.5


def test_casts_in_a_table(saved):
    rows = [
        f"2021-03-14 0{hour}:00,{depth},{50 + depth + hour},35\n" for hour in (1, 5) for depth in (3, 1, 2)
    ]
    ds = open_casts(saved("time,depth (m),temperature (degF),salinity\n" + "".join(rows)), lat=40)
    np.testing.assert_allclose(ds["temperature"], 10 + np.array([[2, 3, 4], [6, 7, 8]]) / 1.8)
