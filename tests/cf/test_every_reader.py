"""What the CF layer knows, every reader of NetCDF knows."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import velproj
from tests.cf.files import HOUR, READERS, START, case, write

TIMED = [reader for reader in READERS if reader not in ("bathymetry", "density")]
MEANINGS = "no_qc good_data probably_good_data probably_bad_data bad_data"
#: The good and the bad code, and the attributes.
FLAGS = {
    "bytes": (np.int8(1), np.int8(4), {"flag_values": np.arange(5, dtype="i1"), "flag_meanings": MEANINGS}),
    "characters": (b"1", b"4", {"_FillValue": b" "}),
    "listed characters": (b"1", b"4", {"flag_values": "0, 1, 2, 3, 4", "flag_meanings": MEANINGS}),
    "strings": ("1", "4", {"flag_values": "01234", "flag_meanings": MEANINGS}),
    "ASCII codes": (np.int8(49), np.int8(52), {"flag_values": np.arange(48, 53), "flag_meanings": MEANINGS}),
    "numbered meanings": (1, 5, {"flag_meanings": "1=valid 5=invalid"}),
    "own scale": (0, 1, {"flag_values": [0, 1], "flag_meanings": "good bad"}),
    "letters": (b"A", b"X", {"flag_values": "A X", "flag_meanings": "accepted rejected"}),
}


def spoil_last(ds, name, value):
    """Put a wrong but possible value last, and say where."""
    last = np.zeros(ds[name].shape, bool)
    last.flat[-1] = True
    ds[name].values[last] = value
    return last


def assert_one_dropped(read, path, value, size, word):
    values, notes, _ = read(path)
    assert np.isfinite(values).sum() == size - 1
    np.testing.assert_allclose(values[np.isfinite(values)], value, rtol=1e-4)
    assert notes is None or any(word in line and "1 " in line for line in notes.splitlines())


@pytest.mark.parametrize("form", FLAGS)
@pytest.mark.parametrize("reader", READERS)
def test_flags(tmp_path, reader, form):
    (ds, name, value, read), (good, bad, attrs) = case(reader), FLAGS[form]
    ds[f"{name}_QC"] = ds[name].dims, np.where(spoil_last(ds, name, 1.1 * value), bad, good), attrs
    assert_one_dropped(read, write(tmp_path / "a.nc", ds), value, ds[name].size, f"{name}_QC")


@pytest.mark.parametrize("reader", READERS)
def test_bits_of_an_ancillary_flag(tmp_path, reader):
    ds, name, value, read = case(reader)
    attrs = {"flag_masks": [1, 2, 4], "flag_meanings": "night sensor_failed interpolated"}
    ds["state"] = ds[name].dims, np.where(spoil_last(ds, name, 1.1 * value), 3, 5), attrs
    ds[name].attrs["ancillary_variables"] = "state"
    assert_one_dropped(read, write(tmp_path / "a.nc", ds), value, ds[name].size, "state")


@pytest.mark.parametrize("form", ["both ends", "one end", "range", "packed", "packed, in units"])
@pytest.mark.parametrize("reader", READERS)
def test_valid_ranges(tmp_path, reader, form):
    ds, name, value, read = case(reader)
    spoil_last(ds, name, 1.2 * value)
    ends, step = np.array([-1.1, 1.1]) * value, value / 1000
    if "packed" in form:
        ds[name] = (ds[name] / step).round().astype("i2").assign_attrs(ds[name].attrs, scale_factor=step)
    ds[name].attrs |= {
        "both ends": {"valid_min": ends[0], "valid_max": ends[1]},
        "one end": {"valid_max": str(ends[1])},
        "packed": {"valid_range": np.array([-1100, 1100], "i2")},
    }.get(form, {"valid_range": ends})
    assert_one_dropped(read, write(tmp_path / "a.nc", ds), value, ds[name].size, "valid range")


@pytest.mark.parametrize("code", ["-99.9", -99.9])
@pytest.mark.parametrize("reader", READERS)
def test_a_missing_value_of_another_type(tmp_path, reader, code):
    ds, name, value, read = case(reader)
    spoil_last(ds, name, -99.9)
    ds[name] = ds[name].astype("f4").assign_attrs(missing_value=code, scale_factor="1")
    values = read(write(tmp_path / "a.nc", ds))[0]
    assert np.isclose(values, value).sum() == np.isfinite(values).sum() == ds[name].size - 1


MASKS = {
    "mask_rho": (1, {}),
    "mask": (1, {"standard_name": "sea_binary_mask"}),
    "coast": (0, {"standard_name": "land_binary_mask"}),
    "land_mask": (1, {"comment": "0 = land, 1 = water"}),
}


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("reader", ["radar", "bathymetry", "density", "stratification"])
def test_land_masks(tmp_path, reader, mask):
    (ds, name, value, read), (water, attrs) = case(reader), MASKS[mask]
    ds[mask] = ("lat", "lon"), np.tile([1 - water, water, water, water], (3, 1)), attrs
    ds[name].values[..., 0] = 1.1 * value
    values = read(write(tmp_path / "a.nc", ds))[0]
    assert np.isfinite(values).sum() == 0.75 * ds[name].size and np.nanmax(values) == pytest.approx(value)


def test_wind_blows_over_land_too(tmp_path):
    ds, _, _, read = case("wind grid")
    ds["lsm"] = ("lat", "lon"), np.eye(3, 4), {"standard_name": "land_binary_mask"}
    assert np.isfinite(read(write(tmp_path / "a.nc", ds))[0]).all()


@pytest.mark.parametrize(("ends", "minutes"), [((0, 1), 30), ((-1, 0), -30), ((-0.5, 0.4997), 0)])
@pytest.mark.parametrize("reader", TIMED)
def test_a_mean_is_stamped_at_its_middle(tmp_path, reader, ends, minutes):
    ds, _, _, read = case(reader)
    ds["ends"] = ("time", "two"), ds.time.values[:, None] + ends
    ds.time.attrs["bounds"] = "ends"
    error = read(write(tmp_path / "a.nc", ds))[2] - (
        START + HOUR * np.arange(4) + np.timedelta64(minutes, "m")
    )
    assert np.abs(error).max() <= np.timedelta64(reader == "stratification", "s")


def test_an_instant_stays_where_it_is(tmp_path):
    ds, name, _, read = case("gauges")
    ds["time_bnds"] = ("time", "two"), ds.time.values[:, None] + (0, 1)
    assert read(write(tmp_path / "a.nc", ds))[2][0] == START + HOUR / 2
    ds[name].attrs["cell_methods"] = "time: point"
    assert read(write(tmp_path / "b.nc", ds))[2][0] == START


def test_hourly_means_keep_the_phase_of_the_tide(tmp_path):
    hours = np.arange(24 * 16.0)
    constants = xr.Dataset(
        {"amplitude": ("constituent", [1.0]), "phase": ("constituent", [40.0])}, {"constituent": ["M2"]}
    )
    u = velproj.predict_tide(constants, START + HOUR * hours.astype(int) + HOUR / 2).values.ravel()
    flow = {
        name: (("time", "depth"), np.outer(u, [size] * 2), {"units": "m/s"})
        for name, size in (("u", 1), ("v", 0.0))
    }
    time = {"time": ("time", hours, {"units": "hours since 2020-01-01", "bounds": "ends"})}
    others = {
        "ends": (("time", "two"), hours[:, None] + (0, 1)),
        "depth": ("depth", [2.0, 4], {"units": "m"}),
    }
    ds = velproj.open_profiles(write(tmp_path / "a.nc", flow | time | others), lat=37)
    assert velproj.tidal_harmonics(ds.u.isel(z=0), ["M2"]).phase.item() == pytest.approx(40, abs=0.3)


HOURS = np.arange(4.0)
CLOCKS = {
    "Julian days": (
        2458850 + HOURS / 24,
        {"units": "days since -4713-01-01T00:00:00Z", "calendar": "julian"},
    ),
    "astronomers' days": (2458849.5 + HOURS / 24, {"units": "days since -4712-01-01 12:00:00"}),
    "no leap days": (365 * 24 + HOURS, {"units": "hours since 2019-01-01", "calendar": "noleap"}),
    "a zone's name": (HOURS, {"units": "hours since 2019-12-31 19:00:00 EST"}),
    "a zone's attribute": (HOURS, {"units": "hours since 2020-01-01 01:00", "time_zone": "Europe/Berlin"}),
    "a zone's number": (HOURS, {"units": "hours since 2019-12-31 19:00", "time_zone": -5}),
    "text": ([f"2020-01-01T0{hour + 2}:00:00+02:00" for hour in range(4)], {}),
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("reader", TIMED)
def test_calendars_and_zones(tmp_path, reader, clock):
    ds, _, _, read = case(reader)
    path = write(tmp_path / "a.nc", ds.assign_coords(time=("time", *CLOCKS[clock])))
    np.testing.assert_array_equal(read(path)[2], START + HOUR * np.arange(4))


@pytest.mark.parametrize("reader", [reader for reader in TIMED if reader != "stratification"])
def test_a_zone_that_the_units_contradict_gives_a_warning(tmp_path, reader):
    ds, _, _, read = case(reader)
    ds.time.attrs = {"units": "hours since 2020-01-01T00:00:00Z", "time_zone": "America/New_York"}
    with pytest.warns(velproj.VelprojWarning, match="not in America/New_York"):
        assert read(write(tmp_path / "a.nc", ds))[2][0] == START


@pytest.mark.parametrize("reader", ["gauges", "wind station", "profiles"])
def test_a_time_that_cannot_be_decoded_says_why(tmp_path, reader):
    ds, _, _, read = case(reader)
    ds = ds.drop_vars("time").assign(when=("time", HOURS, {"units": "fortnights since 2020-01-01"}))
    with pytest.raises(velproj.InputError, match=r"fortnights.*not understood.*when"):
        read(write(tmp_path / "a.nc", ds))


@pytest.mark.parametrize("reader", ["gauges", "wind station", "wind grid", "radar", "profiles"])
def test_a_dimension_of_one_instance(tmp_path, reader):
    ds, name, value, read = case(reader)
    ds = (
        ds.rename_dims(time="MAXT")
        .drop_indexes("time")
        .reset_coords("time")
        .expand_dims("INSTANCE")
        .drop_vars("INSTANCE", errors="ignore")
    )
    values, _, times = read(write(tmp_path / "a.nc", ds))
    assert values.size == ds[name].size and np.allclose(values, value) and times[-1] == START + 3 * HOUR


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        ("gauges", "Water Level"),
        ("gauges", "SeaLevel"),
        ("gauges", "Tide Height (m)"),
        ("wind grid", "U-10"),
        ("radar", "U"),
        ("profiles", "Eastward Velocity"),
        ("casts", "Water Temperature"),
        ("bathymetry", "Water Depth"),
        ("density", "Surface Density"),
        ("stratification", "Water Temp"),
    ],
)
def test_names_are_matched_as_headers_are(tmp_path, reader, name):
    ds, usual, value, read = case(reader)
    assert np.allclose(read(write(tmp_path / "a.nc", ds.rename({usual: name})))[0], value)


@pytest.mark.parametrize(
    ("reader", "standard"),
    [("gauges", "sea_surface_height"), ("wind grid", "eastward_wind"), ("casts", "sea_water_temperature")],
)
def test_extremes_are_no_rivals_of_the_mean(tmp_path, reader, standard):
    ds, name, value, read = case(reader)
    for other, factor in (("A_MAX", 1.1), ("A_AVG", 1), ("A_MIN", 0.9)):
        ds[other] = (ds[name] * factor).assign_attrs(ds[name].attrs, standard_name=standard)
    assert np.allclose(read(write(tmp_path / "a.nc", ds.drop_vars(name)))[0], value)


PLANES = {
    "CF": ({"x": 500.0, "y": 4100.0}, 1, "km", pyproj.CRS(32618).to_cf()),
    "EPSG": ({"x": 500e3, "y": 4100e3}, 1000, "m", {"epsg": 32618}),
    "rotated pole": (
        {"x": 0.0, "y": 0.0},
        0.01,
        "degrees",
        {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 52.9538,
            "grid_north_pole_longitude": 105.0,
        },
    ),
}


@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize("reader", ["wind grid", "radar", "bathymetry"])
def test_grid_mappings(tmp_path, reader, plane):
    (ds, name, _, _), (corner, step, units, mapping) = case(reader), PLANES[plane]
    ds = ds.rename(lat="y", lon="x").assign(mapping=((), 0, mapping))
    for axis, first in corner.items():
        ds[axis] = axis, first + step * np.arange(ds.sizes[axis]), {"units": units}
    ds[name].attrs |= {"grid_mapping": "mapping", "long_name": "eastward"}
    found = getattr(velproj, f"open_{reader.split()[0]}")(write(tmp_path / "a.nc", ds))
    assert (found.lat.values.flat[0], found.lon.values.flat[0]) == pytest.approx((37.0462, -75), abs=1e-4)
    if reader != "bathymetry":
        del ds[name].attrs["long_name"]
        with pytest.raises(velproj.InputError, match=r"along .*grid"):
            getattr(velproj, f"open_{reader.split()[0]}")(write(tmp_path / "b.nc", ds))


@pytest.mark.parametrize(("lon", "units"), [(290.0, "degrees_east"), (70.0, "degrees_west")])
@pytest.mark.parametrize("reader", ["gauges", "wind", "profiles", "casts"])
def test_longitudes_lie_between_the_date_lines(tmp_path, reader, lon, units):
    ds = case(reader.replace("wind", "wind station"))[0]
    ds = ds.assign(lat=((), 40.0), lon=((), lon, {"units": units, "valid_range": [-180.0, 180.0]}))
    assert np.allclose(getattr(velproj, f"open_{reader}")(write(tmp_path / "a.nc", ds)).lon, -70)
