"""Units and hemispheres as home-made radar and bathymetry files state them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from velproj import open_bathymetry, open_radar

LAT, WEST = [36.0, 36.1, 36.2], [75.2, 75.1, 75.0]


@pytest.mark.parametrize(
    "header",
    [
        "# Depths in feet\nlat,lon (W),depth",
        "Units: ft\nlat,lon_west,depth",
        "Lat (N),Lon (degW),depth_ft_mllw",
    ],
)
def test_soundings_in_feet_and_degrees_west(tmp_path, header):
    path = tmp_path / "survey.csv"
    path.write_text(header + "\n" + "".join(f"{lat},{lon},100\n" for lat in LAT for lon in WEST))
    ds = open_bathymetry(str(path))
    np.testing.assert_allclose(ds.depth, 30.48, rtol=1e-6)
    np.testing.assert_allclose(-ds.lon, WEST)


def test_totals_in_degrees_west(tmp_path):
    path = tmp_path / "totals.csv"
    rows = "".join(f"2024-01-01 00:00,{lat},{lon},0.1,0.2\n" for lat in LAT for lon in WEST)
    path.write_text("time,lat (N),lon (W),u (m/s),v (m/s)\n" + rows)
    np.testing.assert_allclose(-open_radar(str(path)).lon, WEST)


def test_the_units_attribute_with_a_capital(tmp_path):
    speed = (("time", "lat", "lon"), np.full((2, 3, 3), 25.0), {"Units": "cm/s"})
    coords = {"time": pd.date_range("2024-01-01", periods=2, freq="h"), "lat": LAT, "lon": WEST}
    xr.Dataset({"u": speed, "v": speed}, coords).to_netcdf(tmp_path / "totals.nc")
    np.testing.assert_allclose(open_radar(str(tmp_path / "totals.nc")).u, 0.25)
