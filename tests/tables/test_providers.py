"""Synthetic files in the layouts of public archives and instruments."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from velproj import (
    InputError,
    VelprojWarning,
    open_bathymetry,
    open_casts,
    open_gauges,
    open_profiles,
    open_radar,
    open_wind,
)
from velproj.readers.inspection import find_inputs

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::velproj.VelprojWarning")


def stamps(ds):
    return [str(time)[:16] for time in ds.time.values]


def place(ds):
    return str(ds.station.item()), ds.lat.item(), ds.lon.item()


USGS = (
    "# Data provided for site 01999999\n#    TS_ID  Parameter  Description\n"
    "#    11111  00065      Gage height, feet\n#\n"
    "agency_cd\tsite_no\tdatetime\ttz_cd\t11111_00065\t11111_00065_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
) + "".join(f"USGS\t01999999\t2023-07-05 0{hour}:00\tEDT\t{1 + hour / 2}\tP\n" for hour in range(5))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"columns": {"time": 3, "water_level": 5}, "units": "ft"},
        {"columns": {"time": "datetime", "water_level": "11111_00065"}},
    ],
)
def test_usgs(write, options):
    ds = open_gauges(write(USGS, "gauge.rdb"), **options)
    assert (stamps(ds)[0], ds.station.item()) == ("2023-07-05T04:00", "01999999")
    assert_allclose(ds.water_level[:, 0], [0.3048, 0.4572, 0.6096, 0.762, 0.9144])


def test_usgs_in_a_central_winter_with_ice(write):
    ds = open_gauges(write(USGS.replace("EDT", "CST").replace("\t1.5\t", "\tIce\t")))
    assert (stamps(ds)[0], ds.water_level.count()) == ("2023-07-05T06:00", 4)


def test_bodc(write):
    levels = ["2.0000 ", "2.1000 ", "2.2000T", "2.3500M", "-99.0000N", "2.5000 "]
    text = (
        "Port:              P999\nSite:              Alderhaven\nLatitude:          55.50000\n"
        "Longitude:         -2.50000\nStart Date:        01JAN2020-00.00.00\n"
        "Parameter code:    ASLVBG02 = Surface elevation\n"
        "  Cycle    Date      Time      ASLVBG02     Residual\n"
        " Number yyyy mm dd hh mi ssf           f            f\n"
    ) + "".join(
        f"{at + 1:6}) 2020/01/01 0{at // 4}:{at % 4 * 15:02}:00 {level:>12}      0.1000{level[-1]}\n"
        for at, level in enumerate(levels)
    )
    ds = open_gauges(path := write(text), units="m")
    assert_allclose(ds.water_level[:, 0], [2, 2.1, 2.2, NAN, NAN, 2.5])
    assert (*place(ds), stamps(ds)[1]) == ("P999", 55.5, -2.5, "2020-01-01T00:15")
    assert open_gauges(path, units="m", missing_values=["T"]).water_level.count() == 3


MEDS = (
    "Station_Name,ALDER COVE\nStation_Number,9999\nLatitude_Decimal_Degrees,44.5\n"
    "Longitude_Decimal_Degrees,63.5\nDatum,CD\nTime_zone,{}\nSLEV=Observed Water Level\n"
    "Obs_date,SLEV(metres)\n2003/01/01 00:00,1.00,\n2003/01/01 01:00,1.10,\n2003/01/01 02:00,1.20,\n"
)


@pytest.mark.parametrize(("zone", "clock"), [("UTC", "00:00"), ("AST", "04:00"), ("NST", "03:30")])
def test_meds(write, zone, clock):
    ds = open_gauges(write(MEDS.format(zone)))
    assert (*place(ds), stamps(ds)[0]) == ("9999", 44.5, -63.5, f"2003-01-01T{clock}")


def test_a_station_that_the_config_places_keeps_its_name_and_place(write):
    path = write(MEDS.format("UTC"), "alder.csv")
    assert place(open_gauges(path, lat=44.6, lon=-63.6)) == ("alder", 44.6, -63.6)
    assert place(open_gauges(path, write("id,lat,lon\nalder,44,-63\n"))) == ("alder", 44, -63)
    assert place(open_gauges(path, write("id,lat,lon\n9999,44,-63\n"))) == ("9999", 44, -63)


def test_noos(write):
    text = (
        "#------\n# Location    : elzenhaven\n# Position    : (3.5000,51.5000)\n# Source      : observed\n"
        "# Unit        : waterlevel\n# Analyse time: 000000000000\n# Timezone    : GMT\n#------\n"
    ) + "".join(f"2018010100{at}0   1.{at}000\n" for at in range(5))
    ds = open_gauges(write(text), units="m")
    assert_allclose(ds.water_level[:, 0], [1, 1.1, 1.2, 1.3, 1.4])
    assert (*place(ds)[1:], stamps(ds)[1]) == (51.5, 3.5, "2018-01-01T00:10")


def test_uhslc_by_month(write):
    rows = (f"901Ald RAD 2022 2 1{half}" + f"{1000 * half:5}" * 11 + " 9999\n" for half in (1, 2))
    header = "901AldFSLRAD  LAT=19 30.0S LONG=063 15. E TMZONE=GMT    REF=00000 60 FEB 22 M 28\n"
    ds = open_gauges(write(header + "".join(rows) + "9" * 80 + "\n", "th9012202.dat"))
    assert (*place(ds), stamps(ds)[12]) == ("901", -19.5, 63.25, "2022-02-01T12:00")
    assert_allclose(ds.water_level[10:13, 0], [1, NAN, 2])


def test_canadian_stamps(write):
    summer, winter = "2021-11-07 01:00 ADT,1\n", "2021-11-07 01:00 AST,1.1\n"
    assert stamps(open_gauges(write("time,level_m\n" + summer + winter))) == [
        "2021-11-07T04:00",
        "2021-11-07T05:00",
    ]
    path = write("time,level_m\n" + winter.replace("11-07", "07-07"))
    with pytest.raises(InputError, match=r"several share\. Set `time_zone`"):
        open_gauges(path)
    assert stamps(open_gauges(path, time_zone="America/Halifax")) == ["2021-07-07T05:00"]


def test_copernicus_long_table(write):
    readings = [("SLEV", 0, 0.5), ("ATMS", -2, 1010.0), ("WSPD", -10, 5.0), ("WDIR", -10, 270)]
    text = "variable,platform_id,time,longitude,latitude,depth,pressure,value,value_qc\n" + "".join(
        f"{name},Alder,2024-01-01T0{hour}:00:00Z,3.5,51.5,{depth},,{value},"
        f"{3 if (hour, depth) == (1, 0) else 1}\n"
        for name, depth, value in readings
        for hour in range(3)
    )
    ds = open_gauges(path := write(text))
    assert_allclose(ds.water_level[:, 0], [0.5, NAN, 0.5])
    assert place(ds) == ("Alder", 51.5, 3.5)
    wind = open_wind(path, height=10, direction="from")
    assert_allclose([wind.wind_u, wind.air_pressure], [[5] * 3, [101_000] * 3])
    with pytest.raises(InputError, match="SLEV"):
        open_gauges(path, columns={"water_level": "value"}, units="m")


def test_ndbc_slashes(write):
    text = "#YY  MM DD hh mm WDIR WSPD GST   PRES\n#yr  mo dy hr mn degT m/s  m/s    hPa\n" + "".join(
        f"2022 01 01 0{hour} 00 {wind} 6.0 1012.0\n"
        for hour, wind in enumerate(("180 5.0", "// //", "180 7.0"))
    )
    assert_allclose(open_wind(write(text), height=10).wind_speed, [5, NAN, 7])


def test_ndbc_saved_as_csv(write):
    text = (
        "Date,WDIR,WSPD,GST,WVHT,PRES\n2011-01-01 00:50,99,10,13,99,999\n2011-01-01 01:50,999,99,99,99,9999\n"
    )
    ds = open_wind(write(text), height=10)
    assert_allclose([ds.wind_u, ds.air_pressure], [[-10 * np.sin(np.radians(99)), NAN], [99_900, NAN]])


def test_iowa_mesonet(write):
    text = "station,valid,lon,lat,drct,sknt,alti,mslp\n" + "".join(
        f"ORF,2024-01-01 0{hour}:51,-76.2,36.9,{wind},30.01,1016.0\n"
        for hour, wind in enumerate(("270.00,10.00", "M,M"))
    )
    ds = open_wind(write(text), height=10)
    assert_allclose([ds.wind_u, ds.air_pressure], [[10 * 1852 / 3600, NAN], [101_600] * 2])


@pytest.mark.parametrize("label", ["Stn Press (kPa)", "Luftdruck (kPa)"])
def test_canadian_weather(write, label):
    text = f'"Date/Time (UTC)","Wind Dir (10s deg)","Wind Spd (km/h)","{label}"\n'
    text += '"2022-01-01 00:00","18","18","100.50"\n'
    ds = open_wind(write(text), height=10, direction="from")
    assert_allclose([ds.wind_v, ds.air_pressure], [[5], [100_500]])


def test_thredds_csv(write):
    text = 'time,latitude[unit="degrees_north"],longitude[unit="degrees_east"],'
    text += 'u[unit="m s-1"],v[unit="cm s-1"]\n'
    text += "".join(
        f"2024-03-01T00:00:00Z,{lat},{lon},0.1,-20\n" for lat in (32.5, 32.6) for lon in (-117.5, -117.4)
    )
    ds = open_radar(write(text))
    assert_allclose([ds.u.values.ravel(), ds.v.values.ravel()], [[0.1] * 4, [-0.2] * 4], rtol=1e-6)


SAMPLES = [(z, 16 - z / 2, 37 + z / 10) for z in range(1, 6)]
CASTAWAY = (
    "% Device,CC0000001\n% Cast time (local),2021-05-04 12:00:00\n% Cast time (UTC),2021-05-04 10:00:00\n"
    "% End latitude,43.6\n% Start latitude,43.5\n% Start longitude,7.25\n% \n"
    "Pressure (Decibar),Depth (Meter),Temperature (Celsius),Salinity (Practical Salinity Scale)\n"
) + "".join(f"{1.008 * z},{z},{t},{s}\n" for z, t, s in SAMPLES)
EXCHANGE = (
    "CTD,20210601EXAMPLE\nNUMBER_HEADERS = 8\nEXPOCODE = 00XX20210504\nSTNNBR = 1\nDATE = 20210504\n"
    "TIME = 1000\nLATITUDE = 43.5000\nLONGITUDE = 7.2500\n"
    "CTDPRS,CTDPRS_FLAG_W,CTDTMP,CTDTMP_FLAG_W,CTDSAL,CTDSAL_FLAG_W\nDBAR,,ITS-90,,PSS-78,\n"
    + "".join(f"{1.008 * z},2,{t},2,{s + (z == 3)},{4 if z == 3 else 2}\n" for z, t, s in SAMPLES)
    + "END_DATA\n"
)
ELAPSED = (
    "Date: 4 May 2021\nTime: 12:00\nTime zone: CEST\nPosition: 43°30'N 7°15'E\n\n"
    "Time (Seconds);Depth (m);Temperature;Salinity\n"
) + "".join(f"{z - 1};{z};{t};{s}\n" for z, t, s in SAMPLES)


@pytest.mark.parametrize("text", [CASTAWAY, EXCHANGE, ELAPSED], ids=["CastAway", "exchange", "elapsed"])
def test_a_cast_dated_and_placed_by_its_title(write, text):
    ds = open_casts(write(text))
    assert (stamps(ds), ds.lat.item(), ds.lon.item()) == (["2021-05-04T10:00"], 43.5, 7.25)
    assert_allclose(np.column_stack([-ds.z, ds.temperature[0], ds.salinity[0]]), SAMPLES, atol=1e-3)


def test_ocean_data_view(write):
    header = "Station\tyyyy-mm-ddThh:mm\tLatitude\tLongitude\t"
    header += "Depth [m]\tTemperature\tQV:SEADATANET\tSalinity\tQV:ODV\n"
    rows = (
        ("1\t2021-05-04T10:00\t43.5\t7.25" if z == 1 else "\t\t\t")
        + f"\t{z}\t{t}\t1\t{s + (z == 3)}\t{8 * (z == 3)}\n"
        for z, t, s in SAMPLES
    )
    ds = open_casts(write(header + "".join(rows)))
    assert_allclose(np.column_stack([-ds.z, ds.temperature[0], ds.salinity[0]]), SAMPLES)


def test_sea_pressure_is_read_before_total_pressure(write):
    rows = "".join(f"2021-05-04 10:00:0{z},{z + 10},{z},{t},{s}\n" for z, t, s in SAMPLES)
    assert open_casts(write("Time,Pressure (dbar),Sea pressure (dbar),Temp,Sal\n" + rows)).z[0] == -1


def test_a_cast_without_a_date_takes_the_key(write):
    path = write("depth (m),temperature,salinity\n" + "".join(f"{z},{t},{s}\n" for z, t, s in SAMPLES))
    with pytest.raises(InputError, match="set `time`"):
        open_casts(path)
    assert stamps(open_casts(path, time="2021-05-04 12:00", time_zone="CEST")) == ["2021-05-04T10:00"]


@pytest.mark.parametrize(
    ("label", "value"),
    [("Conductivity (mS/cm)", 42.914), ("cond [S/m]", 4.2914), ("Specific conductance (µS/cm)", 53_065)],
)
def test_salinity_from_conductivity(write, label, value):
    """Standard seawater has a salinity of 35, and these conductivities at 15 (IPTS-68) and 25 degrees C."""
    rows = "".join(f"2021-05-04,10:00:0{z},{value},14.996,{z}.0\n" for z in range(1, 6))
    ds = open_casts(write(f"Date,Time,{label},Temperature (C),Pressure (dBar)\n{rows}"))
    assert_allclose(ds.salinity, 35, atol=0.005 if "µ" in label else 0.002)
    assert ds.time == np.datetime64("2021-05-04T10:00:01")


def test_levels_in_labels_are_not_taken_for_units(write):
    header = "Date and time,CurrentE (2 m),CurrentN (2 m),CurrentE (3 m),CurrentN (3 m)\n"
    path = write(header + "1/17/2024,13,3,10,2\n1/17/2024 0:30,15,2,10,7\n")
    with pytest.raises(InputError, match=r"has no units\. Set `units`"):
        open_profiles(path)
    with pytest.raises(InputError, match="Its kind is profiles"):
        find_inputs([path], {})[0].describe()
    assert_allclose(open_profiles(path, units="cm/s", vertical="below_surface").u[0], [0.13, 0.1])


NODES = "1 {} {} -4 1\n2 {} {} -6 1\n3 {} {} -8 0\n4 {} {} -10 0\n"


@pytest.mark.parametrize(
    ("first", "corners", "elements", "scale"),
    [
        (
            "100079 1000 4  LONG/LAT",
            (15, 55, 15.1, 55, 15.1, 55.1, 15, 55.1),
            "2 3 21\n1 1 2 3\n2 1 3 4\n",
            1,
        ),
        (
            "4 UTM-33",
            (5e5, 6094791, 51e4, 6094791, 51e4, 61e5, 5e5, 61e5),
            "2 4 25\n1 1 2 3 0\n2 1 3 4 0\n",
            1,
        ),
        ("100079 1003 4 LONG/LAT", (15, 55, 15.1, 55, 15.1, 55.1, 15, 55.1), "1 4 25\n1 1 2 3 4\n", 0.3048),
    ],
)
def test_mike_mesh(write, first, corners, elements, scale):
    text = f"{first}\n{NODES.format(*corners)}{elements}"
    ds = open_bathymetry(write(text, "a.mesh"))
    assert_allclose(ds.depth, scale * np.array([4, 6, 8, 10]))
    assert_allclose([ds.lat[0], ds.lon[0]], [55, 15], atol=1e-4)
    with pytest.raises(InputError, match="cut short"):
        open_bathymetry(write(text[: text.rindex("\n", 0, -1)], "a.mesh"))


def test_the_real_files(data):
    assert open_bathymetry(data / "oresund/mesh_EMOD.mesh").depth.size == 1916
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelprojWarning)
        ds = open_wind(data / "radar/delaware-point/full_44009h2011.csv", height=10)
    assert ds.wind_speed[0] == 10.9 and ds.wind_speed.max() < 30
