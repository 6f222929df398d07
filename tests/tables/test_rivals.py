"""Where a file offers two readings, the reader takes the certain one and says so, or asks for a key."""

import numpy as np
import pytest
import xarray as xr

from velproj import InputError, VelprojWarning, open_gauges, open_wind
from velproj.readers.bathymetry import open_bathymetry
from velproj.readers.casts import open_casts
from velproj.readers.profiles import open_profiles
from velproj.readers.radar import open_radar

START = np.datetime64("2021-07-01T00", "s")
HOUR = np.timedelta64(3600, "s")
LEVEL = np.round(0.5 + 0.01 * np.arange(12), 2)
SPEED, METRES = {"units": "m/s"}, {"units": "m"}


def table(columns):
    cells = [np.broadcast_to(values, 12) for values in columns.values()]
    rows = (",".join(map(str, (START + at * HOUR, *row))) for at, row in enumerate(zip(*cells, strict=True)))
    return "\n".join([",".join(["time", *columns]), *rows, ""])


@pytest.fixture
def save(tmp_path):
    """Saves variables with twelve hourly times as NetCDF, and gives the path."""

    def run(variables, time=None, **attrs):
        clock = ("time", np.arange(12.0), {"units": "hours since 2021-07-01", **(time or {})})
        xr.Dataset({"time": clock, **variables}, attrs=attrs).to_netcdf(tmp_path / "a.nc")
        return tmp_path / "a.nc"

    return run


def maps(*names, value=0.2, **attrs):
    fields = {name: (("time", "lat", "lon"), np.full((12, 2, 2), value), SPEED | attrs) for name in names}
    return fields | {"lat": [36.0, 36.1], "lon": [-75.0, -74.9]}


def bins(*names, value=0.2, **attrs):
    fields = {name: (("time", "depth"), np.full((12, 2), value), SPEED | attrs) for name in names}
    return fields | {"depth": ("depth", [2.0, 4.0], METRES)}


GAUGE = {"water_level": ("time", LEVEL, METRES)}
KINDS = {
    "gauge": (open_gauges, GAUGE),
    "wind station": (open_wind, dict.fromkeys(("u10", "v10"), ("time", LEVEL, SPEED))),
    "wind grid": (open_wind, maps("u10", "v10")),
    "radar": (open_radar, maps("u", "v")),
    "profiles": (open_profiles, bins("u", "v")),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_netcdf_reader_heeds_the_zone(save, kind):
    read, variables = KINDS[kind]
    ds = read(save(variables, {"time_zone": "EST"}))
    assert ds.time[0] == START + 5 * HOUR
    assert "Times are in EST" in ds.reading_notes
    assert read(save(variables), time_zone="America/New_York").time[0] == START + 4 * HOUR
    with_offset = save(variables, {"units": "hours since 2021-07-01 00:00 -05:00", "time_zone": "EST"})
    assert read(with_offset, time_zone="EST").time[0] == START + 5 * HOUR


@pytest.mark.parametrize(
    ("attrs", "hours"),
    [
        ({"timezone": "America/New_York"}, 4),
        ({"utc_offset": -5.0}, 5),
        ({"TZ": "UTC+09:00"}, -9),
        ({"long_name": "Time (PST)"}, 8),
        ({"time_zone": "GMT (Greenwich Mean Time)"}, 0),
        ({"time_zone": 0}, 0),
        ({"local_time_zone": 8.0}, 0),
    ],
)
def test_the_ways_to_name_a_zone(save, attrs, hours):
    assert open_gauges(save(GAUGE, attrs)).time[0] == START + hours * HOUR


@pytest.mark.parametrize(
    ("time", "attrs"),
    [
        ({"time_zone": "LST"}, {}),
        ({"time_zone": 5}, {}),
        ({"long_name": "local time"}, {}),
        ({"units": "hours since 1970-01-01", "time_zone": "EST"}, {}),
        ({}, {"time_zone": "EST"}),
    ],
)
def test_an_uncertain_zone_needs_the_key(save, time, attrs):
    path = save(GAUGE, time, **attrs)
    with pytest.raises(InputError, match="time_zone"):
        open_gauges(path)
    assert open_gauges(path, time_zone="EST").time[0].dt.hour == 5


@pytest.mark.parametrize(("time", "attrs"), [({"time_zone": "UTC"}, {}), ({}, {"Conventions": "CF-1.8"})])
def test_a_key_that_overrules_the_file_warns(save, time, attrs):
    with pytest.warns(VelprojWarning, match="although the file says UTC"):
        open_gauges(save(GAUGE, time, **attrs), time_zone="EST")


def test_a_radar_table_is_moved_to_utc_once(write):
    rows = [f"{START},{lat},{lon},0.1,0.2\n" for lat in (36, 36.1) for lon in (-75, -74.9)]
    path = write("time,lat,lon,u (m/s),v (m/s)\n" + "".join(rows))
    assert open_radar(path, time_zone="EST").time[0] == START + 5 * HOUR


def test_of_two_netcdf_times_utc_or_the_named_one_is_read(save):
    later = ("time", np.arange(12.0) + 5, {"units": "hours since 2021-07-01"})
    assert open_gauges(save(GAUGE | {"time_utc": later})).time[0] == START + 5 * HOUR
    assert (
        open_gauges(save(GAUGE | {"logged": later}), columns={"time": "logged"}).time[0] == START + 5 * HOUR
    )


@pytest.mark.parametrize(
    ("wrong", "values", "right"),
    [
        ("elevation (m)", 3.2, "value (m)"),
        ("elevation (m)", 3.2, "WSE (m)"),
        ("tide (m)", LEVEL + 1, "obs (m)"),
        ("tide (m)", LEVEL + 1, "elevation (m)"),
        ("water_level_radar (m)", LEVEL + 1, "water_level_float (m)"),
    ],
)
def test_two_columns_that_may_be_the_level_need_the_key(write, wrong, values, right):
    path = write(table({wrong: values, right: LEVEL}))
    with pytest.raises(InputError, match="may each hold water_level"):
        open_gauges(path)
    np.testing.assert_allclose(open_gauges(path, columns={"water_level": right}).water_level[:, 0], LEVEL)


@pytest.mark.parametrize(
    "columns",
    [
        {"elevation (m)": 3.2, "water_level_navd (m)": LEVEL},
        {"water_level_obs (m)": "", "sea_level (m)": LEVEL},
        {"level (m)": LEVEL, "level (ft)": np.round(LEVEL / 0.3048, 2)},
        {"water_level (m)": LEVEL, "predicted (m)": LEVEL + 1},
    ],
)
def test_the_better_column_is_read_and_noted(write, columns):
    ds = open_gauges(write(table(columns)))
    np.testing.assert_allclose(ds.water_level[:, 0], LEVEL)
    assert ("is read as water_level, not" in ds.reading_notes) == ("water_level_obs (m)" not in columns)


def test_the_flags_of_another_column_drop_no_level(write):
    flags = {"temp": 20, "temp_qc_agg": 4, "water_level (m)": LEVEL, "water_level_qc_agg": [4] + [1] * 11}
    assert open_gauges(write(table(flags))).water_level.count() == 11


def test_units_that_contradict_need_the_key(write):
    path = write(table({"level_ft": LEVEL}).replace("\n", "\nUTC,m\n", 1))
    with pytest.raises(InputError, match=r"m or ft.*`units`"):
        open_gauges(path)
    np.testing.assert_allclose(open_gauges(path, units="m").water_level[:, 0], LEVEL)


def test_two_anemometers_need_the_key(write):
    path = write(table({"wind_speed_80m (m/s)": 9, "wind_speed_10m (m/s)": 6, "wind_from_direction": 270}))
    with pytest.raises(InputError, match="may each hold speed"):
        open_wind(path)
    np.testing.assert_allclose(open_wind(path, columns={"speed": "wind_speed_10m"}).wind_u, 6)


def test_relative_to_does_not_mean_toward(write):
    path = write(table({"wind_speed (m/s)": 6, "wind_dir (deg relative to true)": 270}))
    with pytest.warns(VelprojWarning, match="comes from"):
        np.testing.assert_allclose(open_wind(path, height=10).wind_u, 6)


def test_a_depth_is_read_and_not_its_error(write):
    rows = [f"{lon},{lat},0.5,20\n" for lat in (36, 36.1) for lon in (-75, -74.9)]
    assert (open_bathymetry(write("lon,lat,depth_error,depth\n" + "".join(rows))).depth == 20).all()


def test_a_cast_heeds_a_westward_longitude(write):
    rows = [f"{START},36,75,{depth},15,33\n" for depth in (1, 2, 3)]
    assert open_casts(write("time,Lat,Lon (W),depth (m),temperature,salinity\n" + "".join(rows))).lon == -75


def test_variables_with_one_standard_name_need_the_key(save):
    marked = METRES | {"standard_name": "sea_surface_height"}
    path = save({"predicted": ("time", LEVEL + 1, marked), "measured": ("time", LEVEL, marked)})
    with pytest.raises(InputError, match="'predicted' and 'measured' may each hold water_level"):
        open_gauges(path)
    np.testing.assert_allclose(
        open_gauges(path, columns={"water_level": "measured"}).water_level[:, 0], LEVEL
    )
    east, north = ({"standard_name": f"{way}ward_sea_water_velocity"} for way in ("east", "north"))
    for read, make in ((open_radar, maps), (open_profiles, bins)):
        path = save(make("tidal", **east) | make("total", value=0.5, **east) | make("other", **north))
        with pytest.raises(InputError, match="'tidal' and 'total' may each hold u"):
            read(path)
        np.testing.assert_allclose(read(path, columns={"u": "total"}).u, 0.5)


def test_netcdf_flags_that_are_listed_with_commas(save):
    meanings = {"flag_values": "1, 4", "flag_meanings": "good, bad"}
    level = ("time", LEVEL, METRES | {"ancillary_variables": "check, other"})
    ds = open_gauges(save({"water_level": level, "check": ("time", [4] + [1] * 11, meanings)}))
    assert ds.water_level.count() == 11
    with pytest.warns(VelprojWarning, match="what its codes mean"):
        open_gauges(save(GAUGE | {"water_level_qc": ("time", [4] + [1] * 11)}))


def test_undeclared_codes_in_netcdf_are_missing(save):
    assert open_gauges(save(GAUGE), missing_values=[0.5]).water_level.count() == 11
    assert open_wind(save(maps("u10") | maps("v10", value=-999.0))).stress_x.isnull().all()
    toward = ("time", [999] + [90] * 11, {"standard_name": "wind_to_direction"})
    ds = open_wind(save({"wind_speed": ("time", LEVEL, SPEED), "heading": toward}), height=10)
    np.testing.assert_allclose(ds.wind_u, [np.nan, *LEVEL[1:]])
    fields = maps("u", "v")
    fields["u"][1][0] = 0
    assert open_radar(save(fields), missing_values=[0]).u.count() == 44
