"""What people write in headers and titles about direction, zone, position and units."""

import numpy as np
import pytest

from velproj import InputError, VelprojWarning, open_gauges, open_profiles, open_wind
from velproj.readers.stations import read_stations


def wind(write, label, title="", direction=270):
    text = f"{title}time,Wind speed (m/s),{label}\n2024-01-01 00:00,5,{direction}\n"
    return open_wind(write(text), height=10).wind_u.item()


def gauge(write, text):
    return open_gauges(write(text, "A1.csv"), stations=write("id,lat,lon\nA1,37,-76\n", "list.csv"))


@pytest.mark.parametrize(
    ("label", "title", "east"),
    [
        ("Wind direction toward (deg clockwise from N)", "", -5),
        ("Wind from direction (0 to 360)", "", 5),
        ("Wind direction (oceanographic)", "", -5),
        ("Direction (meteorological)", "", 5),
        ("WindDirTo", "", -5),
        ("Direction", "# Direction is where the wind blows toward\n", -5),
    ],
)
def test_the_sense_of_a_wind_direction(write, label, title, east):
    assert wind(write, label, title) == pytest.approx(east)


@pytest.mark.parametrize("remark", ["deg relative to true north", "0 to 360"])
def test_how_an_angle_is_counted_does_not_turn_the_wind(write, remark):
    with pytest.warns(VelprojWarning, match="comes from"):
        assert wind(write, f"Wind direction ({remark})") == pytest.approx(5)


@pytest.mark.parametrize("label", ["Direction (degrees from north)", "Wind from direction (oceanographic)"])
def test_an_unsettled_sense_is_refused(write, label):
    with pytest.raises(InputError, match="Set `direction`"):
        wind(write, label)


def test_tens_of_degrees(write):
    assert wind(write, "Wind from dir (10s deg)", direction=27) == pytest.approx(5)


def test_a_current_counted_from_north_is_not_turned(write):
    rows = "".join(f"2024-01-01 0{hour}:00,{depth},0.5,90,76\n" for hour in range(3) for depth in (2, 4, 6))
    ds = open_profiles(write("time,depth (m),speed (m/s),direction (deg from north),lon (W)\n" + rows))
    np.testing.assert_allclose(ds.u, 0.5)
    assert ds.lon == -76


@pytest.mark.parametrize(
    "text",
    [
        "Time (UTC\N{MINUS SIGN}5),level_m\n2024-01-01 07:00,1\n",
        "Time (UTC+5.5),level_m\n2024-01-01 17:30,1\n",
        "# UTC offset: -5\ntime,level_m\n2024-01-01 07:00,1\n",
        "# UTC offset: 0\ntime,level_m\n2024-01-01 12:00,1\n",
        "Date,Time,UTC offset,level_m\n2024-01-01,07:00,-05:00,1\n",
        "time,utc_offset,level_m\n2024-01-01 21:30,9.5,1\n",
        "time_utc,time_zone,level_m\n2024-01-01 12:00,EST,1\n",
        "Date;Heure;Niveau (m)\n2024-01-01;12h00;1\n",
        "year,month,day,hour,level_m\n2024.0,1.0,1.0,12.0,1\n",
    ],
)
def test_spellings_of_noon(write, text):
    assert gauge(write, text).time.values[0] == np.datetime64("2024-01-01T12:00")


@pytest.mark.parametrize(
    "text",
    ["Time (UTC+5.30),level_m\n2024-01-01 07:00,1\n", "time,utc_offset,level_m\n2024-01-01 07:00,-300,1\n"],
)
def test_an_unclear_offset_is_refused(write, text):
    with pytest.raises(InputError, match="Set `time_zone`"):
        gauge(write, text)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,Water level in feet above MLLW", "10"),
        ("time,level_ft_navd88", "10"),
        ("time,Level (mAHD)", "3.048"),
        ("Water levels are in centimetres\ntime,level", "304.8"),
        ("time,Tide (m),Observed (m),Surge (m)", "3,3.048,0.048"),
    ],
)
def test_the_level_and_its_units(write, header, cells):
    assert gauge(write, f"{header}\n2024-01-01 00:00,{cells}\n").water_level.item() == pytest.approx(3.048)


def test_the_units_of_something_else_are_not_the_levels(write):
    with pytest.raises(InputError, match="Set `units`"):
        gauge(write, "Wave heights in feet\ntime,level\n2024-01-01 00:00,1\n")


@pytest.mark.parametrize(
    ("text", "lat", "lon"),
    [
        ("id,lat,lon\n,degS,degW\nA1,37.5,76.25\n", -37.5, -76.25),
        ("id,lat,N/S,lon,E/W\nA1,37.5,N,76.25,W\n", 37.5, -76.25),
        ("id,lat_deg,lat_min,lon_deg,lon_min\nA1,37,30,-76,15\n", 37.5, -76.25),
        ("id,Lat (N/S),Lon (west negative)\nA1,37.5,76.25\n", 37.5, 76.25),
        ("id,Lat (degs),Lon (degs)\nA1,37.5,76.25\n", 37.5, 76.25),
        ("id,Lat (d m s),Lon (d m s)\nA1,37 30 00 N,76 15 00 E\n", 37.5, 76.25),
    ],
)
def test_hemispheres_and_minutes(write, text, lat, lon):
    station = read_stations(write(text))["A1"]
    assert (station.lat, station.lon) == (lat, lon)
