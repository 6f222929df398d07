"""Ad-hoc analysis on your own Dask cluster, with no config and no store.

    python examples/own_cluster.py RADAR_GLOB WIND_FILE BATHYMETRY [SCHEDULER_ADDRESS]

The demo's files will do:

    python examples/own_cluster.py "velproj-demo/radar/totals/2021/*0110.nc" \\
        velproj-demo/radar/wind/synthh2021.txt velproj-demo/radar/bathymetry.nc
"""

import sys

from distributed import Client

import velproj

ANEMOMETER_HEIGHT = 5.0


def main(radar_url: str, wind_url: str, bathymetry_url: str) -> None:
    radar = velproj.open_radar(radar_url).chunk(time=168)
    wind = velproj.open_wind(wind_url, height=ANEMOMETER_HEIGHT)
    # One buoy stands for the whole grid.
    wind = wind[["stress_x", "stress_y", "wind_speed"]].squeeze(drop=True).reset_coords(drop=True)
    depth = velproj.open_bathymetry(bathymetry_url, like=radar)["depth"]
    inputs = radar.assign(wind.interp(time=radar["time"]).data_vars).assign(depth=depth)

    # These three lines only build a graph.
    projected = velproj.project(inputs, "turbulent", measurement_depth=1.0, max_depth=40.0)
    projected = projected.assign(velproj.fit_surface(projected).data_vars)
    means = velproj.climatology(projected, by="all")

    means = means[["eddy_viscosity_mean", "dissipation_mean"]].compute()
    print(f"median viscosity   {float(means['eddy_viscosity_mean'].median()):.4f} m2/s")
    print(f"median dissipation {float(means['dissipation_mean'].median()):.4f} W/m2")


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(sys.argv[4]) if len(sys.argv) == 5 else Client(**local):
        main(*sys.argv[1:4])
