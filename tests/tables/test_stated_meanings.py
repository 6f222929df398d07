"""What a synthetic file says of its values is heeded, or else the reader warns."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from velproj import (
    InputError,
    VelprojWarning,
    open_bathymetry,
    open_gauges,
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
