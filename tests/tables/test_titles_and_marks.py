"""What stands around the numbers of a table: titles, marks, flags, totals and qualifiers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from velproj import (
    InputError,
    VelprojWarning,
    open_bathymetry,
    open_gauges,
    open_harmonics,
    open_profiles,
    open_wind,
    predict_tide,
    tidal_harmonics,
)

NAN = np.nan
ROWS = "time,level_m\n2024-01-01 00:00,1\n2024-01-01 01:00,1.1\n"
pytestmark = pytest.mark.filterwarnings("error::velproj.VelprojWarning")


def hourly(header, cells):
    return f"time,{header}\n" + "".join(f"2024-01-01 {at:02}:00,{cell}\n" for at, cell in enumerate(cells))


@pytest.mark.parametrize(
    "title",
    [
        "# Latitude: 44.5\n# Longitude: -63.25",
        "Lat: 44.5 N, Lon: 63.25 W",
        "Latitude 44.5 Longitude -63.25",
        "Latitude (deg N);44,5\nLongitude (deg W);63,25",
        '"Latitude","44 30.0 N"\n"Longitude","63 degrees 15 min West"',
        "% Position = 63°15'W, 44°30'N",
        "// Lat/Lon: 44.5, -63.25",
        "Station latitude,44.5,,\nStation longitude,-63.25,,",
        "Tide gauge at Alder Point (44.5N, 63.25W)",
        "LAT=N44.5  LONG=W63.25 (WGS84)",
    ],
)
def test_a_position_in_the_title(write, title):
    ds = open_gauges(write(f"Station ID: A17\n{title}\n{ROWS}"))
    assert (ds.station.item(), ds.lat.item(), ds.lon.item()) == ("A17", 44.5, -63.25)


@pytest.mark.parametrize(
    ("title", "hour"),
    [("Alder Point levels (AEST)", 14), ("# TZ: UTC+10", 14), ("Saved 2024-05-01 10:00 (EDT)", 0)],
)
def test_a_zone_in_the_title(write, title, hour):
    assert open_gauges(write(f"{title}\n{ROWS}")).time[0].dt.hour == hour


def test_a_code_in_prose_but_not_that_of_a_flag(write):
    ds = open_gauges(write("Gaps: -1 = missing\nFlag 9 = missing\n" + hourly("level_m", [9, -1])))
    assert_allclose(ds.water_level[:, 0], [9, NAN])


@pytest.mark.parametrize("label", ["level in 0.01 m", "level (m x 100)"])
def test_a_multiple_of_a_unit_is_not_that_unit(write, label):
    with pytest.raises(InputError, match="Set `units`"):
        open_gauges(write(hourly(label, [50])), columns={"water_level": 2})


def test_a_position_in_either_order_is_not_guessed(write):
    with pytest.warns(VelprojWarning, match="either `lat` or `lon`"):
        assert open_gauges(write("Position: 44.5, -63.25\n" + ROWS)).lat.isnull()


def test_a_title_gives_the_day_the_codes_and_the_height(write):
    title = "Date: 2024-01-31\nMissing value: -1\nAnemometer height: 10 m\nws = wind speed (knots)\n"
    ds = open_wind(write(title + "time,ws,wind from direction\n23:00,10,0\n00:00,-1,0\n01:00,10,0\n"))
    assert ds.time[-1] == np.datetime64("2024-02-01T01:00")
    assert_allclose(ds.wind_speed, np.array([10, NAN, 10]) * 1852 / 3600)


@pytest.mark.parametrize("under", ["-----,-----", "datetime,float64", "20d,14n"])
def test_a_row_of_widths_or_types_is_not_the_header(write, under):
    assert_allclose(open_gauges(write(ROWS.replace("\n", f"\n{under}\n", 1))).water_level[:, 0], [1, 1.1])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("level", ["0.5 m", "-25 cm", "***"]),
        ("level_m", ["0.5m", "0.25-", "////"]),
        ("level_m", ["\uff10\uff0e\uff15", "-0.25E", "M"]),
        ("level,unit", ["0.5,m", "-25,cm", ",m"]),
        ("level_m,qc", ["0.5,good", "-0.25,good", "3,BAD"]),
        ("type,value (m)", ["water_level,0.5", "water_level,-0.25", "air_pressure,1010"]),
        ("series,level (m)", ["observed,0.5", "observed,-0.25", "predicted,2"]),
        ("parameter,value,units", ["sea level,50,cm", "Sea Level,-0.25,m", "air pressure,1010,hPa"]),
    ],
)
def test_what_stands_beside_a_number(write, header, cells):
    assert_allclose(open_gauges(write(hourly(header, cells))).water_level[:, 0], [0.5, -0.25, NAN])


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [("(0.25)", -0.25, "read as negative"), ("0.25Q", NAN, "1 values .* marked Q")],
)
def test_a_doubtful_mark_warns(write, cell, value, message):
    with pytest.warns(VelprojWarning, match=message):
        assert_allclose(open_gauges(write(hourly("level_m", ["0.5", cell]))).water_level[1], value)


def test_every_reader_heeds_flags(write):
    wind = hourly("wind_u (m/s),wind_u_qc_agg,wind_v (m/s),battery_qc_agg", ["1,1,2,4", "1,4,2,1"])
    assert_allclose(open_wind(write(wind), height=10).wind_v, [2, NAN])
    rows = "".join(f"2024-01-01 00:00,{z},0.1,0.2,{flag}\n" for z, flag in ((2, 0), (4, 1), (6, 0)))
    ds = open_profiles(write("Flags: 0 = good, 1 = bad\ntime,depth (m),u (m/s),v (m/s),flag\n" + rows))
    assert_allclose(ds.u[0], [0.1, NAN, 0.1])


@pytest.mark.parametrize(
    "closing", ["Total,,0.6,82.5,-141.5", "Mean,,0.2,41.25,-70.75", "Birch,,0.6,41,-70", ",,0.6,,"]
)
def test_a_row_without_a_time_makes_no_station(write, closing):
    rows = [f"Alder,2024-03-13 0{at}:00,0.{at + 1},41.25,-70.75\n" for at in range(3)]
    rows.insert(2, "Subtotal,n = 2,0.3,82.5,-141.5\n")
    ds = open_gauges(write("Station,Date Time,Water Level (m),lat,lon\n" + "".join(rows) + closing + "\n"))
    assert (ds.station.item(), ds.lat.item()) == ("Alder", 41.25)
    assert_allclose(ds.water_level[:, 0], [0.1, 0.2, 0.3])


def test_a_station_named_once_or_otherwise_is_one_station(write):
    rows = ["Alder,00:00", ",01:00", "ALDER ,02:00", "Birch,00:00", ",01:00"]
    text = "station,time,level_m\n" + "".join(f"{row.replace(',', ',2024-01-01 ')},1\n" for row in rows)
    assert open_gauges(write(text)).water_level.count("time").to_series().to_dict() == {
        "Alder": 3,
        "Birch": 2,
    }


def test_an_elevation_beside_a_long_tables_values_is_not_taken_for_the_level(write):
    with pytest.raises(InputError, match="may each hold"):
        open_gauges(write(hourly("parameter,elevation,value", ["H1,3.2,0.5"])), units="m")


def test_a_line_break_in_a_quoted_cell(write):
    text = 'name,time,"level\n(m)"\n"Alder\neast pier",2024-03-12 21:00,0.4\nAlder,2024-03-12 22:00,0.6\n'
    assert_allclose(open_gauges(write(text)).water_level[:, 0], [0.4, 0.6])


@pytest.mark.parametrize(
    "names",
    ["elevation,value", "Value (m),Elevation (m)", "station elevation,value", "elevation_m,obs_value"],
)
@pytest.mark.parametrize("cells", [["3.2,0.5", "3.2,0.6"], ["3.2,", "3.3,0.6"]])
def test_an_elevation_beside_a_value_is_not_taken_for_the_level(write, names, cells):
    with pytest.raises(InputError, match="`columns = "):
        open_gauges(write(hourly(names, cells)), units="m")


@pytest.mark.parametrize(
    "rows",
    [
        "time,level_m\n45292.04167,1\n",
        "date,time,level_m\n45292,01:00,1\n",
        "date;time;level_m\n45292;0,041667;1\n",
    ],
)
def test_a_spreadsheets_dates(write, rows):
    with pytest.warns(VelprojWarning, match="spreadsheet"):
        assert open_gauges(write(rows)).time == np.datetime64("2024-01-01T01:00")


@pytest.mark.parametrize(
    "text",
    [
        hourly("wind speed (m/s),wind from direction (deg magnetic)", ["5,0"]),
        hourly("wind speed (m/s),wind_from_dir_mag", ["5,0"]),
        "Directions are relative to magnetic north\n" + hourly("wind_u (m/s),wind_v (m/s)", ["0,-5"]),
    ],
)
def test_a_magnetic_wind_warns_or_is_turned(write, text):
    with pytest.warns(VelprojWarning, match="magnetic north.*`declination`"):
        open_wind(path := write(text), height=10)
    ds = open_wind(path, height=10, declination=90)
    assert_allclose([ds.wind_u, ds.wind_v], [[-5], [0]], atol=1e-9)


def test_other_qualifiers_warn(write):
    with pytest.warns(VelprojWarning, match="magnetic north"):
        open_profiles(write(hourly("depth (m),speed (m/s),direction (°M)", ["2,1,90"])))
    with pytest.warns(VelprojWarning, match="says 'predicted'"):
        open_gauges(write(hourly("water level (m) (predicted)", [1])))
    open_wind(
        write(hourly("wspd (m/s),wind from dir (corrected for magnetic declination)", ["5,0"])), height=10
    )


def test_a_guess_is_checked_against_the_data(write):
    local = pd.date_range("2021-03-14", periods=20, freq="h", tz="America/New_York")
    with pytest.warns(VelprojWarning, match="2021-03-14 02:00:00 is missing"):
        open_gauges(write("time,level_m\n" + "".join(f"{time:%Y-%m-%d %H:%M},1\n" for time in local)))
    with pytest.warns(VelprojWarning, match="no local time at longitude 63.5"):
        open_gauges(write("Lat: 44.5\nLon: 63.5\nTime zone: UTC-4\n" + ROWS))
    with pytest.warns(VelprojWarning, match="more than any tide"):
        open_gauges(write(hourly("level", np.round(50 * np.sin(np.arange(24) / 2)))), units="m")
    path = write(hourly("wind speed (m/s),wind direction,wave direction", ["12,90,275"] * 24))
    with pytest.warns(VelprojWarning, match="against the waves"):
        open_wind(path, height=10, direction="from")
    open_wind(path, height=10, direction="toward")


def test_a_blank_position_is_blamed_on_the_list(write):
    with pytest.raises(InputError, match=r"list\.csv: station 'A1' has no position"):
        open_gauges(write(ROWS, "A1.csv"), write("id,lat,lon\nA1,,-76\nB2,37,-76\n", "list.csv"))


def test_a_choice_in_any_letter_case(write):
    path = write(hourly("wind speed (m/s),direction", ["20,0"]))
    ds = open_wind(path, height=10, drag_law="Smith", direction="FROM")
    assert_allclose(ds.stress_y, -1.2 * 1.87e-3 * 400)


def test_soundings_across_the_date_line_with_a_stated_sign(write):
    rows = "".join(f"{lon},{lat},{z}\n" for lat in (10, 11) for lon, z in ((179, -5), (-180, 1), (-179, 7)))
    ds = open_bathymetry(write("lon,lat,z (m) (positive up)\n" + rows))
    assert_allclose([ds.lon, ds.depth[0]], [[179, 180, 181], [5, -1, -7]])


CONSTANTS = "name,amplitude (m),phase{}\nM2,1.0,40\nS2,0.3,80\n"


@pytest.mark.parametrize(
    ("title", "remark", "options", "phases"),
    [
        ("Alder Point\nTime zone: UTC+10:00\n", "", {}, [110.16, 140]),
        ("Alder Point constants (AEST)\n", "", {}, [110.16, 140]),
        ("Phases refer to UTC+10\n", "", {}, [110.16, 140]),
        ("", " (AEST)", {}, [110.16, 140]),
        ("", " (local)", {"time_zone": "+10:00"}, [110.16, 140]),
        ("Time zone: UTC+10:00\n", " (GMT)", {}, [40, 80]),
        ("Time zone: UTC+10:00\nPhases are referred to Greenwich\n", "", {}, [40, 80]),
    ],
)
def test_local_phases_are_turned_to_greenwich(write, title, remark, options, phases):
    assert_allclose(
        open_harmonics(write(title + CONSTANTS.format(remark)), **options).phase[0], phases, atol=0.01
    )


@pytest.mark.parametrize("title", ["Time zone: -1000", "Time meridian: 75 W", "Time zone: Australia/Sydney"])
def test_phases_in_an_uncertain_zone_are_refused(write, title):
    with pytest.raises(InputError, match="`time_zone`"):
        open_harmonics(write(f"{title}\n{CONSTANTS.format('')}"))


@pytest.mark.parametrize(
    "text",
    [
        "constituent,amplitude (m),phase,speed,lat,lon\nSA,0.1,150,0.04106668,40,-70\n",
        "Convention: Foreman\nconstituent,amplitude (m),phase\nSA,0.1,150\n",
    ],
)
def test_foremans_annual_tide(write, text):
    tide = predict_tide(open_harmonics(write(text)), pd.date_range("2021-01-01", "2021-12-31"))
    assert tide.idxmax("time").values[0] == np.datetime64("2021-06-05")


def test_an_annual_tide_of_unknown_convention_warns(write):
    with pytest.warns(VelprojWarning, match="as NOAA defines it"):
        open_harmonics(write("constituent,amplitude (m),phase\nSA,0.1,150\n"))


@pytest.mark.parametrize("dropped", [[], ["lat"]])
def test_a_fit_saved_as_a_table_predicts_the_same_tide(write, dropped):
    time = pd.date_range("2021-01-01", periods=3400, freq="3h")
    noaa = write("Convention: NOAA\nname,amplitude (m),phase\nM2,1,40\nSA,0.15,150\nS1,0.05,20\n")
    level = predict_tide(open_harmonics(noaa), time).isel(station=0, drop=True)
    fit = tidal_harmonics(level, ["M2", "SA", "S1"], lat=40)
    saved = write(fit[["amplitude", "phase"]].drop_vars(dropped).to_dataframe().to_csv(), "fit.csv")
    assert_allclose(predict_tide(open_harmonics(saved, units="m"), time)[:, 0], level, atol=0.015)


def test_the_mean_level_is_left_out(write):
    time = pd.date_range("2021-01-01", periods=5, freq="h")
    plain = predict_tide(open_harmonics(write("name,amplitude (m),phase\nM2,1.0,40\n")), time)
    with pytest.warns(VelprojWarning, match="Z0 is the mean level"):
        constants = open_harmonics(write("name,amplitude (m),phase\nZ0,-1.5,\nM2,1.0,40\nTotal,-0.5,40\n"))
    assert_allclose(predict_tide(constants, time), plain)
