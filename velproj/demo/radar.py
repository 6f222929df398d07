"""The radar job's demo: a synthetic shelf written out as radar totals, buoy wind and bathymetry."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from velproj.demo.parts import Score, merged
from velproj.demo.shelf import START, Shelf
from velproj.kernels.wind import speed_from_stress, wind_at_ten_metres

SHELF = Shelf(mixing="wall")
DAYS = 90

_ANEMOMETER_HEIGHT = 5.0
_PACKING = 1e-3  # m s-1 for each unit of the stored integers
_MISSING = -32767
_INTERVAL_90 = 1.645  # standard errors
_COMPONENTS = {"u": "surface_eastward_sea_water_velocity", "v": "surface_northward_sea_water_velocity"}
_NDBC_HEADER = (
    "#YY  MM DD hh mm WDIR WSPD GST  WVHT   DPD   APD MWD   PRES  ATMP  WTMP  DEWP  VIS  TIDE\n"
    "#yr  mo dy hr mn degT m/s  m/s     m   sec   sec degT   hPa  degC  degC  degC   mi    ft\n"
)
_NDBC_UNMEASURED = "99.0 99.00 99.00 99.00 999 9999.0 999.0 999.0 999.0 99.0 99.00"


def write_archive(folder: Path) -> dict[str, Any]:
    """Write the demo's archive under folder/radar, and return its part of the config."""
    return merged(write_shelf(folder, SHELF, DAYS), {"projection": {"method": "turbulent"}})


def write_shelf(folder: Path, shelf: Shelf, days: int | range) -> dict[str, Any]:
    """Write an archive of any size, and return its config, with paths relative to the folder.

    `days` is a count from 1 January 2021, or a range of day numbers. Each day is one file, whose values do
    not depend on the other days. Wind comes in whole years, and neither it nor the bathymetry is written
    again if it is there already, so a later call can add a day and touch nothing else.
    """
    days = range(days) if isinstance(days, int) else days
    root = Path(folder) / "radar"
    _write_if_changed(root / "bathymetry.nc", _bathymetry(shelf))
    for year in sorted({pd.Timestamp(_hours(day)[0]).year for day in days}):
        _write_if_changed(root / "wind" / f"synthh{year}.txt", _wind(shelf, year))

    terms = np.nan_to_num(shelf.measured(shelf.lat, shelf.lon)).astype(np.complex64)
    across, along = shelf.fractions(shelf.lat, shelf.lon)
    sea = shelf.depth(shelf.lat, shelf.lon) > 0
    # Seen from the coast, the current along it is the less certain, the more so far out and at the ends.
    errors = shelf.noise * np.array([1 + (2 * along - 1) ** 4, 1 + across**2], np.float32)[:, None]
    for day in days:
        time = _hours(day)
        random = np.random.default_rng([shelf.seed, 1, day])
        current = np.tensordot(shelf.phasors(time).astype(np.complex64), terms, 1)
        measured = errors * random.standard_normal((2, *current.shape), np.float32)
        measured += [current.real, current.imag]
        seen = sea & (_coverage(random, across, along) if shelf.gaps else True)
        path = root / "totals" / pd.Timestamp(time[0]).strftime("%Y/totals_%Y%m%d.nc")
        _write_totals(path, shelf, time, measured, errors, np.broadcast_to(seen, current.shape))

    buoy = {"height": _ANEMOMETER_HEIGHT, "lat": shelf.latitude, "lon": shelf.longitude}
    config: dict[str, Any] = {
        "radar": {"url": "radar/totals/*/*.nc"},
        "bathymetry": {"url": ["radar/bathymetry.nc"]},
        "wind": {"sources": [{"url": "radar/wind/*.txt", **buoy}]},
    }
    if shelf.measurement_depth:
        config["projection"] = {"measurement_depth": shelf.measurement_depth}
    return config


def _hours(day: int) -> np.ndarray:
    return START + np.timedelta64(1, "h") * (24 * day + np.arange(24))


def _write_if_changed(path: Path, content: bytes) -> None:
    if not (path.exists() and path.read_bytes() == content):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _bathymetry(shelf: Shelf) -> bytes:
    """Elevation on the radar's grid, with a margin of two cells."""
    lat, lon = (
        axis[0] + (axis[1] - axis[0]) * np.arange(-2, axis.size + 2) for axis in (shelf.lat, shelf.lon)
    )
    attrs = {"units": "m", "positive": "up", "standard_name": "height_above_mean_sea_level"}
    ds = xr.Dataset(
        {"elevation": (("lat", "lon"), -shelf.depth(lat, lon).astype(np.float32), attrs)},
        {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})},
        {"title": "Synthetic bathymetry", "Conventions": "CF-1.8"},
    )
    return bytes(ds.to_netcdf(engine="scipy"))


def _wind(shelf: Shelf, year: int) -> bytes:
    """A year of the wind that gives the shelf's stress under the default drag law, as NDBC would file it."""
    time = pd.date_range(str(year), str(year + 1), freq="h", inclusive="left")
    stress = shelf.stress(time.values)
    speeds = speed_from_stress(abs(stress)) / wind_at_ten_metres(1.0, _ANEMOMETER_HEIGHT)
    directions = (270 - np.angle(stress, deg=True)).round() % 360
    lines = (
        f"{stamp} {direction:3.0f} {speed:4.1f} {_NDBC_UNMEASURED}\n"
        for stamp, direction, speed in zip(time.strftime("%Y %m %d %H %M"), directions, speeds, strict=True)
    )
    return (_NDBC_HEADER + "".join(lines)).encode()


def _coverage(random: np.random.Generator, across: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Where the radar has a vector in each hour of one day."""
    hour = np.arange(24)[:, None, None]
    reach = 1.05 + 0.1 * np.cos(2 * np.pi * (hour - 18) / 24) + random.normal(0, 0.03, hour.shape)
    in_range = np.hypot(across, along - 0.5) < reach
    # For some hours interference blanks a band, which can cut the map in two.
    begins, lasts, centre = random.integers(0, 24), random.integers(0, 7), random.uniform(0.1, 0.9)
    jammed = (hour >= begins) & (hour < begins + lasts) & (abs(along - centre - 0.2 * (across - 0.5)) < 0.05)
    off_air = random.random(hour.shape) < 0.004
    dropped = random.random(in_range.shape, np.float32) < 0.02
    return in_range & ~(jammed | off_air | dropped)


def _write_totals(
    path: Path, shelf: Shelf, time: np.ndarray, measured: np.ndarray, errors: np.ndarray, seen: np.ndarray
) -> None:
    axes = {
        "time": ((time - START) / np.timedelta64(1, "s"), "time", "seconds since 2021-01-01 00:00:00 UTC"),
        "lat": (shelf.lat, "latitude", "degrees_north"),
        "lon": (shelf.lon, "longitude", "degrees_east"),
    }
    fields = {}
    for (name, standard_name), values, error in zip(_COMPONENTS.items(), measured, errors, strict=True):
        fields[name] = values, {"standard_name": standard_name, "ancillary_variables": f"{name}_error"}
        fields[f"{name}_error"] = error, {"standard_name": f"{standard_name} standard_error"}
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"title": "Synthetic HF-radar total vectors", "Conventions": "CF-1.8"})
        for name, (values, standard_name, units) in axes.items():
            file.createDimension(name, values.size)
            variable = file.createVariable(name, "f8", (name,))
            variable.setncatts({"standard_name": standard_name, "units": units})
            variable[:] = values
        for name, (values, attrs) in fields.items():
            variable = file.createVariable(
                name, "i2", tuple(axes), zlib=True, complevel=1, fill_value=_MISSING
            )
            variable.setncatts({**attrs, "units": "m s-1", "scale_factor": np.float32(_PACKING)})
            variable.set_auto_maskandscale(False)
            variable[:] = np.where(seen, np.rint(values / _PACKING).astype(np.int16), _MISSING)


def score(store_url: str, folder: Path, shelf: Shelf = SHELF) -> list[Score]:
    """The errors of the stored projection against the true solution, at every fifth hour."""
    names = ["slope_x", "slope_y", "slope_x_error", "slope_y_error", "eta", "eta_patch", "mean_u", "mean_v"]
    names += ["bed_stress_x", "bed_stress_y", "eddy_viscosity", "dissipation"]
    with xr.open_zarr(store_url, group="projection", chunks=None) as stored:
        return score_projection(stored[names].isel(time=slice(None, None, 5)).compute(), shelf)


def score_projection(found: xr.Dataset, shelf: Shelf) -> list[Score]:
    """The errors of a projection and its fitted surface, wherever they have a value."""
    true = shelf.truth(found["time"].values, found["lat"].values, found["lon"].values)
    true = true.assign_coords(lat=found["lat"], lon=found["lon"])

    def rms(*components: xr.DataArray) -> float:
        return float(np.sqrt(sum(float((component**2).mean()) for component in components)))

    def vector_scores(quantity: str, names: list[str], unit: str, scale: float) -> list[Score]:
        error = rms(*(found[name] - true[name] for name in names))
        signal = rms(*(true[name].where(found[name].notnull()) for name in names))
        return [
            Score("radar", quantity, "rms error", scale * error, unit),
            Score("radar", quantity, "rms error / rms of the truth", 100 * error / signal, "%"),
        ]

    def covered(name: str) -> float:
        miss = abs(found[name] - true[name])
        return float((miss <= _INTERVAL_90 * found[f"{name}_error"]).where(miss.notnull()).mean())

    coverage = 100 * (covered("slope_x") + covered("slope_y")) / 2
    # Heights are known only within a patch, so the largest is compared, less its true mean.
    found = found.assign(eta=found["eta"].where(found["eta_patch"] == 1))
    height = true["eta"].where(found["eta"].notnull())
    true["eta"] = height - height.mean(["lat", "lon"])
    viscosity = float((found["eddy_viscosity"] / true["eddy_viscosity"]).median())
    dissipation = true["dissipation"].where(found["dissipation"].notnull())
    return [
        *vector_scores("sea-surface slope", ["slope_x", "slope_y"], "mm/km", 1e6),
        Score("radar", "sea-surface slope", "truth within the 90% interval", coverage, "%"),
        *vector_scores("sea-surface height", ["eta"], "cm", 100),
        *vector_scores("depth-mean current", ["mean_u", "mean_v"], "cm/s", 100),
        *vector_scores("bed stress", ["bed_stress_x", "bed_stress_y"], "Pa", 1),
        Score("radar", "eddy viscosity", "median ratio to the truth", viscosity),
        Score(
            "radar",
            "dissipation",
            "mean / true mean",
            float(found["dissipation"].mean() / dissipation.mean()),
        ),
        Score("radar", "dissipation", "correlation", float(xr.corr(found["dissipation"], dissipation))),
    ]
