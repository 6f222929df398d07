"""A synthetic ADCP mooring with CTD casts and a wind station, in a tidal sea whose viscosity is known."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_banded

from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.core.flags import ProfileStatus
from velproj.demo.parts import Score
from velproj.kernels.mixing import kpp_viscosity
from velproj.kernels.wind import wind_stress

LAT, LON = 55.3, 15.0
DAYS = 12
BINS = np.arange(1.0, 30.6, 0.5)
WATER_DEPTH = 33.0

_START = np.datetime64("2021-01-01T00", "s")
_NOISE = 0.02  # m s-1
_DEEP_VISCOSITY = 5e-4  # m2 s-1
_TIDE, _TIDAL_HOURS = 0.3, 12.42  # m s-1, and its period
_BED_STRESS, _BED_LAYER, _BED_DRAG = (
    0.1,
    14.0,
    8e-4,
)  # Pa and m, for the viscosity there; stress over speed, m s-1
_CELL, _STEPS_IN_HOUR, _SPIN_UP_HOURS = 0.25, 6, 48  # of the true sea; the cell in m


def _wind(hours: np.ndarray) -> np.ndarray:
    """A wind that swings between 6 and 14 m s-1 as it veers."""
    return (10 + 4 * np.sin(2 * np.pi * hours / 130)) * np.exp(-2j * np.pi * hours / 400)


def _stress(hours: np.ndarray) -> np.ndarray:
    east, north = wind_stress(_wind(hours).real, _wind(hours).imag)
    return east + 1j * north


def _mixed_layer(hours: Any) -> Any:
    return 15 + 5 * hours / (24 * DAYS)


def _viscosity(hours: np.ndarray, depth: np.ndarray) -> np.ndarray:
    column = hours[:, np.newaxis]
    from_wind = kpp_viscosity(depth, _mixed_layer(column), np.abs(_stress(column)))
    return _DEEP_VISCOSITY + from_wind + kpp_viscosity(WATER_DEPTH - depth, _BED_LAYER, _BED_STRESS)


def _currents() -> np.ndarray:
    """The hourly current at the bins, by a model that is finer than the retrieval's, and not its own."""
    faces = np.arange(_CELL, WATER_DEPTH - _CELL / 2, _CELL)
    centres, step = np.append(faces, WATER_DEPTH) - _CELL / 2, 3600 / _STEPS_IN_HOUR
    hours = np.arange(-_SPIN_UP_HOURS * _STEPS_IN_HOUR, 24 * DAYS * _STEPS_IN_HOUR) / _STEPS_IN_HOUR
    rotation, frequency = 1j * float(coriolis(LAT)), 2 * np.pi / (3600 * _TIDAL_HOURS)
    phase = frequency * 3600 * hours
    # The pressure gradient under which a sea without friction would flow east and west.
    gradient = _TIDE * (rotation * np.cos(phase) - frequency * np.sin(phase))
    now = before = np.full(centres.size, _TIDE * np.cos(phase[0]), complex)
    profiles = []
    for mixing, stress, push in zip(
        _viscosity(hours, faces) / _CELL**2, _stress(hours), gradient, strict=True
    ):
        above, below = np.append(0, mixing), np.append(mixing, _BED_DRAG / _CELL)
        right = (2 * now - before / 2) / step + push
        right[0] += stress / (WATER_DENSITY * _CELL)
        now, before = (
            solve_banded((1, 1), [-above, 1.5 / step + rotation + above + below, -below], right),
            now,
        )
        profiles.append(np.interp(BINS, centres, now))
    return np.array(profiles[_SPIN_UP_HOURS * _STEPS_IN_HOUR :: _STEPS_IN_HOUR])


def write_archive(folder: Path) -> dict[str, Any]:
    """Write the files under folder/profiles, and return their part of the config."""
    home = folder / "profiles"
    home.mkdir(parents=True, exist_ok=True)
    hours = np.arange(24.0 * DAYS)
    time = _START + (3600 * hours).astype("timedelta64[s]")
    current, random = _currents(), np.random.default_rng(2023)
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
        "profiles": {"url": "profiles/adcp-*.nc", "casts": "profiles/ctd-*.cnv", "method": "joint"},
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
    depth = np.arange(0.5, WATER_DEPTH, 0.25)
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
    """The errors of the windows that pass their tests."""
    ds = xr.open_zarr(store_url, group="profiles", chunks=None).load()
    hours, depth = (ds["time"].values - _START) / np.timedelta64(1, "h"), -ds["z"].values
    windows = ds.sizes["window"]
    passed = ds["window_status"].values == ProfileStatus.COMPUTED

    def by_window(values: np.ndarray) -> np.ndarray:
        return values.reshape(windows, -1, *values.shape[1:]).mean(axis=1)[passed]

    def percent(found: np.ndarray, true: np.ndarray) -> float:
        return float(100 * np.sqrt(np.mean((found - true) ** 2) / np.mean(true**2)))

    layer, viscosity = by_window(_mixed_layer(hours)), by_window(_viscosity(hours, depth))
    errors = {
        "eddy viscosity": percent(ds["window_eddy_viscosity"].values[passed], viscosity),
        "mixed-layer depth": percent(ds["window_mixed_layer_depth"].values[passed], layer),
    }
    return [
        Score("profiles", name, "rms error of 12-hour means", value, "%") for name, value in errors.items()
    ]
