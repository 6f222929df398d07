"""Read a store with xarray and zarr alone: `python examples/read_with_xarray.py STORE`."""

import sys

import xarray as xr

if len(sys.argv) != 2:
    sys.exit(__doc__)

climate = xr.open_zarr(sys.argv[1], group="climatology/projection")
monthly = climate["dissipation_mean"].mean(["lat", "lon"]).to_series().dropna()
print("Mean dissipation by month, W/m2:", monthly.astype(float).round(4).to_dict())

# The series at the cell with the most accepted samples.
cell = climate["slope_x_count_all"].compute().argmax(["lat", "lon"])
series = xr.open_zarr(sys.argv[1], group="projection").isel(cell)
print(series[["slope_x", "slope_y", "eddy_viscosity", "eta"]].to_dataframe().dropna().head().to_string())
