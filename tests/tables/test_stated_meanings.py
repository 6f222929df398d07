"""What a synthetic file says of its values is heeded, or else the reader warns."""

import gsw
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from velproj import (
    InputError,
    VelprojWarning,
    open_bathymetry,
    open_casts,
    open_gauges,
    open_harmonics,
    open_profiles,
    open_radar,
    open_wind,
)

pytestmark = pytest.mark.filterwarnings("error::velproj.VelprojWarning")
WIND = {"height": 10, "direction": "from"}
HOURS = np.array(["2021-07-01T00", "2021-07-01T01"], "datetime64[ns]")
NODES = [(37 + y / 10, -75 + x / 10, x * y) for x in range(2) for y in range(2)]


def hourly(*rows):
    return "".join(f"2021-07-01 0{hour}:00,{row}\n" for hour, row in enumerate(rows))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("padding", [[], [""]])
def test_a_title_survives_reversed_columns(write, delimiter, padding):
    title = [
        ["Station_Name", "ALDER COVE"],
        ["Station_Number", "9999"],
        ["Latitude_Decimal_Degrees", "44.5"],
        ["Longitude_Decimal_Degrees", "63.5"],
        ["Datum", "CD"],
        ["Time_zone", "UTC-4"],
        ["SLEV=Observed Water Level", ""],
    ]
    rows = [*title, ["Obs_date", "SLEV(metres)"], *([f"2003/01/01 0{n}:00", f"1.{n}0"] for n in range(3))]
    ds = open_gauges(write("".join(delimiter.join((row + padding)[::-1]) + "\n" for row in rows)))
    assert (ds.station.item(), ds.lat.item(), ds.lon.item()) == ("9999", 44.5, -63.5)
    assert ds.time[0] == np.datetime64("2003-01-01T04:00")
    assert_allclose(ds.water_level.squeeze(), [1, 1.1, 1.2])


@pytest.mark.parametrize("names", ["start time,end time", "time_from,time_to", "period_end,period_begin"])
def test_a_mean_over_an_interval_holds_at_its_middle(write, names):
    order = -1 if names.startswith("period_end") else 1
    rows = (
        ",".join([f"2021-07-01 0{n}:00", f"2021-07-01 0{n + 1}:00"][::order]) + f",1.{n}\n" for n in range(3)
    )
    path = write(f"{names},level (m)\n{''.join(rows)}")
    assert open_gauges(path).time[0] == np.datetime64("2021-07-01T00:30")
    assert open_gauges(path, columns={"time": 1}).time[0].dt.minute == 0


def test_local_time_in_a_line_of_dates_is_not_utc(write):
    text = "Dates: 07/01/2021 through 07/01/2021 in LST\ntime,wspd (m/s),wdir\n" + hourly("5,270", "5,270")
    with pytest.raises(InputError, match="time_zone"):
        open_wind(write(text), **WIND)


def test_levels_that_count_downward(write, tmp_path):
    xr.Dataset(
        {"water_level": ("time", [1, 1.1], {"units": "m", "positive": "down"})}, {"time": HOURS}
    ).to_netcdf(tmp_path / "a.nc")
    for path in (write("time,Water level (m below datum)\n" + hourly(1, 1.1)), tmp_path / "a.nc"):
        with pytest.warns(VelprojWarning, match="downward"):
            open_gauges(path)


def test_angles_and_components_on_other_axes(write):
    with pytest.warns(VelprojWarning, match="count otherwise"):
        open_wind(
            write("time,wspd (m/s),wdir (deg counterclockwise from east)\n" + hourly("5,0", "5,0")), **WIND
        )
    with pytest.warns(VelprojWarning, match="other axes"):
        open_profiles(
            write("time,depth (m),u (m/s along-shore),v (m/s cross-shore)\n" + hourly("2,1,0", "4,1,0"))
        )


@pytest.mark.parametrize(("remark", "said"), [("magnetic", "magnetic"), ("along-shelf", "other axes")])
def test_radar_components_on_other_axes(write, remark, said):
    rows = "".join(f"2021-07-01 00:00,{lat},{lon},10,20\n" for lat, lon, _ in NODES)
    with pytest.warns(VelprojWarning, match=said):
        open_radar(write(f"time,lat,lon,u (cm/s),v (cm/s {remark})\n{rows}"))


@pytest.mark.parametrize(
    "line", ["Vertical units: US survey feet", "Depth unit = ft", "Soundings in US survey feet"]
)
def test_the_unit_of_one_quantity_in_a_title(write, line):
    rows = "".join(f"{lon},{lat},10\n" for lat, lon, _ in NODES)
    ds = open_bathymetry(write(f"# Horizontal units: degrees\n# {line}\nlon,lat,depth\n{rows}"))
    assert_allclose(ds.depth, 3.048, rtol=1e-5)


@pytest.mark.parametrize(("name", "land"), [("land_mask", 1), ("mask_rho", 0)])
def test_a_column_that_marks_land(write, name, land):
    rows = "".join(f"{lon},{lat},10,{land if dry else 1 - land}\n" for lat, lon, dry in NODES)
    assert_allclose(
        open_bathymetry(write(f"lon,lat,depth (m),{name}\n{rows}")).depth, [[10, 10], [10, np.nan]]
    )


def test_a_boats_motion_in_a_table(write):
    def table(v):
        rows = (f"2021-07-01 0{n}:00,{z},0,{v},{40 + n * 0.065},-70\n" for n in range(3) for z in (2, 4))
        return write("time,depth (m),u (m/s),v (m/s),lat,lon\n" + "".join(rows))

    assert_allclose(open_profiles(table(0.2)).v, 0.2)
    with pytest.warns(VelprojWarning, match="positions move at 2.0 m/s"):
        open_profiles(table(-1.8))


ADCP = (
    "#YY  MM DD hh mm DEP01 DIR01 SPD01 DEP02 DIR02 SPD02\n"
    "#yr  mo dy hr mn     m  degT  cm/s     m  degT  cm/s\n"
    "2022 06 05 11 04     2    90    24    10    90    16\n"
    "2022 06 05 12 04     2    90    33    10    90    18"
)


@pytest.mark.parametrize("delimiter", [None, " ", ",", "\t"])
@pytest.mark.parametrize("ending", ["", " ", "\n"])
def test_a_whole_last_row_needs_no_line_end(write, delimiter, ending):
    text = "\n".join(delimiter.join(line.split()) for line in ADCP.split("\n")) if delimiter else ADCP
    assert_allclose(open_profiles(write(text + ending)).u[-1], [0.33, 0.18], rtol=1e-6)


def test_a_last_number_that_is_cut_is_dropped(write):
    with pytest.warns(VelprojWarning, match="cut short"):
        assert_allclose(open_profiles(write(ADCP[:-1])).u[-1], [0.33, np.nan], rtol=1e-6)


def cast_file(folder, **variables):
    coords = {"time": HOURS[0], "depth": ("depth", [1000.0, 1001, 1002], {"units": "m", "positive": "down"})}
    fields = {name: ("depth", np.full(3, float(value)), attrs) for name, (value, attrs) in variables.items()}
    xr.Dataset(fields, coords).to_netcdf(folder / "cast.nc")
    return folder / "cast.nc"


def test_a_cast_in_the_quantities_of_a_model(tmp_path):
    absolute = gsw.SR_from_SP(35)
    potential = gsw.pt0_from_t(absolute, 10, gsw.p_from_z(-1001, 45))
    path = cast_file(
        tmp_path,
        temp=(potential, {"units": "degC", "standard_name": "sea_water_potential_temperature"}),
        salt=(absolute / 1000, {"units": "kg kg-1", "standard_name": "sea_water_absolute_salinity"}),
    )
    ds = open_casts(path).sel(z=-1001)
    assert_allclose([ds.temperature.item(), ds.salinity.item()], [10, 35], atol=1e-3)


def test_adjusted_values_that_differ(tmp_path):
    path = cast_file(tmp_path, TEMP=(10, {}), PSAL=(35, {}), PSAL_ADJUSTED=(34.9, {}))
    with pytest.warns(VelprojWarning, match="PSAL_ADJUSTED differs"):
        open_casts(path)
    assert_allclose(open_casts(path, columns={"salinity": "PSAL_ADJUSTED"}).salinity, 34.9, rtol=1e-6)


def test_absolute_pressure_and_a_scale_in_the_title(write):
    title = "Date: 2021-05-04 10:00\nTemperature units: Fahrenheit\nPressure (dbar absolute),Temp,Sal\n"
    ds = open_casts(write(title + "".join(f"{10.1325 + 1.008 * z},41,33\n" for z in (1, 2, 3))))
    assert_allclose(ds.z, [-1, -2, -3])
    assert_allclose(ds.temperature, 5, rtol=1e-6)


@pytest.mark.parametrize("remark", ["hours", "deg lead"])
def test_phases_that_are_no_lags_in_degrees(write, remark):
    with pytest.raises(InputError, match="lags in degrees"):
        open_harmonics(write(f"name,amplitude (m),phase ({remark})\nM2,1,4\nS2,0.3,8\n"))


def test_the_frame_and_the_sense_of_currents_in_a_title(write):
    rows = "2021-07-01 00:00,2,1,90\n2021-07-01 00:00,4,1,90\n"
    title = "# Directions are where the current comes from\n"
    assert_allclose(open_profiles(write(f"{title}time,depth (m),speed (m/s),direction\n{rows}")).u, -1)
    with pytest.raises(InputError, match="XYZ coordinates"):
        open_profiles(write(f"# Coordinate system: XYZ\ntime,depth (m),u (m/s),v (cm/s)\n{rows}"))


def test_soundings_in_an_unknown_unit(write):
    rows = "".join(f"{lon},{lat},10\n" for lat, lon, _ in NODES)
    assert_allclose(open_bathymetry(write(f"lon,lat,depth (MLLW)\n{rows}")).depth, 10)
    with pytest.warns(VelprojWarning, match="no known unit"):
        open_bathymetry(write(f"lon,lat,depth (0.1 m)\n{rows}"))


def test_predictions_by_the_title(write):
    with pytest.warns(VelprojWarning, match="predictions"):
        open_gauges(write("Tide predictions for Alder\ntime,level (m)\n" + hourly(1, 1.1)))
