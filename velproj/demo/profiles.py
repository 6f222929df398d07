"""A synthetic ADCP mooring with CTD casts and a wind station, whose true viscosity is a KPP profile."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.demo.parts import Score
from velproj.kernels.mixing import kpp_viscosity
from velproj.kernels.profiles.retrieval import forward
from velproj.kernels.wind import wind_stress

LAT, LON = 55.3, 15.0
DAYS = 12
BINS = np.arange(1.0, 30.6, 0.5)
WATER_DEPTH = 45.0

_START = np.datetime64("2021-01-01T00", "s")
_NOISE = 0.02  # m s-1
_DEEP_VISCOSITY = 2e-4  # m2 s-1


def _wind(hours: np.ndarray) -> np.ndarray:
    """A wind that swings between 3 and 14 m s-1 as it veers."""
    return (8.5 + 5.5 * np.sin(2 * np.pi * hours / 130)) * np.exp(-2j * np.pi * hours / 400)


def _stress(hours: np.ndarray) -> np.ndarray:
    east, north = wind_stress(_wind(hours).real, _wind(hours).imag)
    return east + 1j * north


def _mixed_layer(hours: Any) -> Any:
    return 15 + 5 * hours / (24 * DAYS)


def _viscosity(hours: np.ndarray, depth: np.ndarray) -> np.ndarray:
    column = hours[:, np.newaxis]
    return _DEEP_VISCOSITY + kpp_viscosity(depth, _mixed_layer(column), np.abs(_stress(column)))


def write_archive(folder: Path) -> dict[str, Any]:
    """Write the files under folder/profiles, and return their part of the config."""
    home = folder / "profiles"
    home.mkdir(parents=True, exist_ok=True)
    hours = np.arange(24.0 * DAYS)
    time = _START + (3600 * hours).astype("timedelta64[s]")
    fine = np.linspace(
        0, BINS[-1], 611
    )  # ten layers a bin, so that the truth is not the retrieval's own grid
    current = np.array(
        [
            np.interp(BINS, fine, forward(fine, viscosity, float(coriolis(LAT)), stress / WATER_DENSITY))
            for viscosity, stress in zip(_viscosity(hours, fine), _stress(hours), strict=True)
        ]
    )
    random = np.random.default_rng(2023)
    current += 0.1 * np.exp(2j * np.pi * hours / 12.42)[:, np.newaxis]  # a depth-uniform tide
    current += _NOISE * (random.normal(size=current.shape) + 1j * random.normal(size=current.shape))
    current[random.random(current.shape) < 0.03] = complex(np.nan, np.nan)
    current[100:103, 3:] = complex(np.nan, np.nan)
    for half, rows in enumerate(np.split(np.arange(hours.size), 2), start=1):
        _write_mooring(home / f"adcp-{half}.nc", time[rows], current[rows])
    for day in range(DAYS):
        _write_cast(home / f"ctd-{day + 1:02d}.cnv", 24 * day + 9)
    wind = {"time": np.datetime_as_string(time, timezone="UTC"), "wind_u (m/s)": _wind(hours).real}
    pd.DataFrame(wind | {"wind_v (m/s)": _wind(hours).imag}).to_csv(
        home / "wind.csv", index=False, float_format="%.3f"
    )
    return {
        "profiles": {"url": "profiles/adcp-*.nc", "casts": "profiles/ctd-*.cnv"},
        "wind": {"sources": [{"url": "profiles/wind.csv", "height": 10.0, "lat": LAT, "lon": LON}]},
    }


def _write_mooring(path: Path, time: np.ndarray, current: np.ndarray) -> None:
    def described(standard_name: str, units: str) -> dict[str, str]:
        return {"standard_name": standard_name, "units": units}

    dims = ("time", "height")
    xr.Dataset(
        {
            "u": (dims, current.real.astype(np.float32), described("eastward_sea_water_velocity", "m s-1")),
            "v": (dims, current.imag.astype(np.float32), described("northward_sea_water_velocity", "m s-1")),
            "water_depth": ((), WATER_DEPTH, described("sea_floor_depth_below_sea_surface", "m")),
        },
        {
            "time": time,
            "height": ("height", WATER_DEPTH - BINS, described("height_above_sea_floor", "m")),
            "lat": ((), LAT, described("latitude", "degrees_north")),
            "lon": ((), LON, described("longitude", "degrees_east")),
        },
        {"title": "Synthetic ADCP mooring", "Conventions": "CF-1.8"},
    ).to_netcdf(path, engine="h5netcdf")


def _write_cast(path: Path, hour: int) -> None:
    depth = np.arange(0.5, 40, 0.25)
    temperature = 8 - 3 * np.tanh(np.maximum(depth - _mixed_layer(hour), 0) / 5)
    stamp = pd.Timestamp(_START) + pd.Timedelta(hours=hour)
    header = [
        "* Sea-Bird SBE 19plus Data File:",
        "** Synthetic cast",
        f"* NMEA Latitude = {int(LAT)} {LAT % 1 * 60:05.2f} N",
        f"* NMEA Longitude = {int(LON):03d} {LON % 1 * 60:05.2f} E",
        f"# nvalues = {depth.size}",
        "# name 0 = depSM: Depth [salt water, m]",
        "# name 1 = t090C: Temperature [ITS-90, deg C]",
        "# name 2 = sal00: Salinity, Practical [PSU]",
        f"# start_time = Jan {stamp:%d %Y %H:%M:%S} [NMEA time, header]",
        "*END*",
    ]
    rows = np.column_stack([depth, temperature, np.full(depth.size, 8.0)])
    np.savetxt(path, rows, fmt="%11.4f", delimiter="", header="\n".join(header), comments="")


def score(store_url: str, folder: Path) -> list[Score]:
    """The errors of the windows in which every profile was accepted."""
    ds = xr.open_zarr(store_url, group="profiles", chunks=None).load()
    hours, depth = (ds["time"].values - _START) / np.timedelta64(1, "h"), -ds["z"].values
    windows = ds.sizes["window"]
    whole = ds["window_profile_count"].values == hours.size // windows

    def by_window(values: np.ndarray) -> np.ndarray:
        return values.reshape(windows, -1, *values.shape[1:]).mean(axis=1)[whole]

    def percent(found: np.ndarray, true: np.ndarray) -> float:
        return float(100 * np.sqrt(np.mean((found - true) ** 2) / np.mean(true**2)))

    layer, viscosity = by_window(_mixed_layer(hours)), by_window(_viscosity(hours, depth))
    mixed = depth <= layer[:, np.newaxis]
    errors = {
        "eddy viscosity in the mixed layer": percent(
            ds["window_eddy_viscosity"].values[whole][mixed], viscosity[mixed]
        ),
        "fitted wind stress": percent(
            ds["window_fitted_stress"].values[whole], by_window(np.abs(_stress(hours)))
        ),
        "mixed-layer depth": percent(ds["window_mixed_layer_depth"].values[whole], layer),
    }
    return [
        Score("profiles", name, "rms error of 12-hour means", value, "%") for name, value in errors.items()
    ]
