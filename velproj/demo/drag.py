"""A twin in a synthetic estuary: the model makes gauge records from a known drag and wind."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from velproj.analysis.drag import build_estuary, simulate_estuary
from velproj.analysis.tides.prediction import predict_tide, spring_neap_phase
from velproj.core.constants import GRAVITY
from velproj.core.flags import DayStatus
from velproj.core.geometry import offset
from velproj.demo.parts import Score
from velproj.kernels.wind import wind_stress

# The bay opens to the south-east, and runs 110 km from its mouth along this bearing.
_MOUTH_LAT, _MOUTH_LON, _BEARING, _LENGTH = -45.4, 170.6, np.deg2rad(305), 110.0
_KM_PER_DEGREE = 111.195
_START, _DAYS, _LEAD_DAYS = np.datetime64("2021-01-01T00", "ns"), 15, 3
_TIDE = {"M2": (0.55, 40.0), "S2": (0.14, 70.0), "N2": (0.1, 20.0), "K1": (0.07, 200.0), "O1": (0.05, 160.0)}
_ALPHA, _NOISE = 1 / 6, 0.01
# Kilometres up the bay, and to the right of its channel.
_GAUGES = {
    "shoal": (14, 8),
    "ferry": (30, -7),
    "narrows": (46, 1),
    "island": (62, -5),
    "wharf": (80, 3),
    "head": (104, 0),
    "beacon": (38, 4),
    "jetty": (92, -2),
}
_COMPARED = ("beacon", "jetty")
# Observed wind is the first guess; on land it is weaker than over the water.
_SHELTER = 0.7


def _place(along: float, across: float) -> list[float]:
    """[lon, lat] of a point given in kilometres."""
    east, north = (
        along * np.sin(_BEARING) + across * np.cos(_BEARING),
        along * np.cos(_BEARING) - across * np.sin(_BEARING),
    )
    lat = _MOUTH_LAT + north / _KM_PER_DEGREE
    lon = _MOUTH_LON + east / (_KM_PER_DEGREE * np.cos(np.deg2rad((lat + _MOUTH_LAT) / 2)))
    return [round(float(lon), 4), round(float(lat), 4)]


def _channel(along: Any) -> Any:
    return 4 * np.sin(np.pi * np.maximum(along, 0) / 55)


def depth(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """A winding funnel with a deep channel between shoals, and the sea outside; negative on land."""
    east, north = np.divide(offset(_MOUTH_LAT, _MOUTH_LON, *np.broadcast_arrays(lat, lon)), 1000)
    along, across = (
        east * np.sin(_BEARING) + north * np.cos(_BEARING),
        east * np.cos(_BEARING) - north * np.sin(_BEARING),
    )
    sideways = np.abs(across - _channel(along)) / (12 - 0.07 * np.clip(along, 0, _LENGTH))
    bay = (3 + (17 - 0.14 * along) * np.exp(-4 * sideways**2)) * np.minimum(4 * (1 - sideways), 1)
    bay = np.minimum(bay, _LENGTH - along)
    return np.maximum(np.where(along < -4, 20.0, bay), -2.0)


ESTUARY: dict[str, Any] = {
    "bbox": [169.35, -45.6, 170.8, -44.75],
    "resolution": [2.0, 1.4],
    "mouth": [_place(0, -15), _place(0, 15)],
    "inside": _place(20, 3),
}


def twin(days: int = _DAYS, *, windy: bool = True, seed: int = 0) -> xr.Dataset:
    """The noisy `water_level` of each gauge on its own datum, with the true drag and wind that made it."""
    random = np.random.default_rng(seed)
    hours = np.arange(-24 * _LEAD_DAYS, 24 * days + 1)
    time = _START + hours * np.timedelta64(1, "h")
    day = time[:-1:24]
    # More drag at neaps than at springs, as Spitz & Klinck found.
    phase = spring_neap_phase(day + np.timedelta64(12, "h")).values - (_TIDE["S2"][1] - _TIDE["M2"][1])
    manning_n = xr.DataArray(0.022 * (1 - 0.1 * np.cos(np.deg2rad(phase))), {"day": day})

    def weather(size: float, periods: list[float]) -> np.ndarray:
        waves = np.cos(2 * np.pi * (hours[:, None] / (24 * np.array(periods)) + random.random(len(periods))))
        return windy * size * waves.sum(axis=1)

    wind_u, wind_v, surge = weather(4.5, [3.7, 7.5]), weather(3.5, [4.9, 3.0]), weather(0.06, [5.3, 8.1])
    stress = dict(zip(("stress_x", "stress_y"), wind_stress(wind_u, wind_v), strict=True))
    wind = xr.Dataset(
        {name: ("time", values) for name, values in (stress | {"wind_u": wind_u, "wind_v": wind_v}).items()},
        {"time": time},
    )
    amplitude, lag = np.transpose(list(_TIDE.values()))
    constants = xr.Dataset(
        {"amplitude": ("constituent", amplitude), "phase": ("constituent", lag)}, {"constituent": list(_TIDE)}
    )
    mouth_level = predict_tide(constants, time) + surge

    places = {"entrance": (0, 0)} | _GAUGES
    lon, lat = np.transpose([_place(along, across + _channel(along)) for along, across in places.values()])
    stations = xr.Dataset(coords={"station": list(places), "lat": ("station", lat), "lon": ("station", lon)})
    grid = build_estuary(depth, **ESTUARY)
    level = simulate_estuary(
        grid, mouth_level, wind=wind, manning_n=manning_n, alpha=_ALPHA, stations=stations
    )
    level = (
        level["water_level"]
        + random.uniform(0.5, 1.5, lat.size)
        + random.normal(0, _NOISE, (time.size, lat.size))
    )
    truth = wind.assign(water_level=level, manning_n=manning_n, alpha=_ALPHA, mouth_level=mouth_level)
    return truth.sel(time=slice(_START, None), day=slice(_START, None))


def write_archive(folder: Path) -> dict[str, Any]:
    """Write synthetic gauges, wind and bathymetry under folder/drag, and give their part of the config."""
    home = folder / "drag"
    (home / "levels").mkdir(parents=True, exist_ok=True)
    truth = twin()
    truth.drop_dims("station").to_netcdf(home / "truth.nc")

    west, south, east, north = ESTUARY["bbox"]
    lat, lon = np.arange(south - 0.01, north + 0.01, 0.002), np.arange(west - 0.01, east + 0.01, 0.003)
    attrs = {"units": "m", "positive": "down", "standard_name": "sea_floor_depth_below_sea_surface"}
    bed = xr.Dataset(
        {"depth": (("lat", "lon"), depth(lat[:, None], lon).astype(np.float32), attrs)},
        {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})},
        {"title": "Synthetic estuary"},
    )
    bed.to_netcdf(home / "bathymetry.nc")

    stamps = pd.DatetimeIndex(truth["time"].values).strftime("%Y-%m-%d %H:%M")
    for name in truth["station"].values:
        gauge = truth["water_level"].sel(station=name)
        reply = {
            "metadata": {
                "id": name,
                "name": f"Synthetic {name}",
                "lat": f"{gauge['lat']:.4f}",
                "lon": f"{gauge['lon']:.4f}",
            },
            "request": {
                "units": "metric",
                "time_zone": "gmt",
                "datum": "STND",
                "station": name,
                "product": "hourly_height",
            },
            "data": [
                {"t": stamp, "v": f"{value:.3f}", "s": "0.003", "f": "0,0"}
                for stamp, value in zip(stamps, gauge.values, strict=True)
            ],
        }
        (home / "levels" / f"{name}.json").write_text(json.dumps(reply))
    ashore = {f"{name}_m_s": _SHELTER * truth[name].values for name in ("wind_u", "wind_v")}
    pd.DataFrame({"time (UTC)": stamps, **ashore}).to_csv(home / "wind.csv", index=False, float_format="%.2f")

    mast_lon, mast_lat = _place(50, 14)
    return {
        "bathymetry": {"url": ["drag/bathymetry.nc"]},
        "wind": {"sources": [{"url": "drag/wind.csv", "height": 10.0, "lat": mast_lat, "lon": mast_lon}]},
        "gauges": {
            "url": "drag/levels/*.json",
            "assimilate": [name for name in truth["station"].values.tolist() if name not in _COMPARED],
        },
        "estuary": ESTUARY | {"boundary_station": "entrance"},
        "drag": {"estimate": ["drag", "wind"], "wind_hours": 3},
    }


def twin_errors(result: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """Errors of the good days: of c_D at 10 m in per cent, and the correlation of daily along-bay stress."""
    result = result.isel(day=(result["status"] == DayStatus.GOOD).values)
    true_drag = GRAVITY * truth["manning_n"] ** 2 / 10 ** (2 * truth["alpha"])
    error = 100 * (result["drag_coefficient"].sel(reference_depth=10) / true_drag - 1)
    bearing = np.deg2rad(result.attrs["bay_axis_bearing"])
    along = truth["stress_x"] * np.sin(bearing) + truth["stress_y"] * np.cos(bearing)
    daily = along.rolling(time=2).mean().shift(time=-1).resample(time="1D").mean().rename(time="day")
    return {
        "rms": float(np.sqrt((error**2).mean())),
        "worst": float(abs(error).max()),
        "correlation": float(xr.corr(result["wind_stress_along"].mean("wind_node"), daily)),
    }


def score(store_url: str, folder: Path) -> list[Score]:
    """The job's errors against the truth that made the archive."""
    result = xr.open_zarr(store_url, group="drag", chunks=None).load()
    errors = twin_errors(result, xr.load_dataset(folder / "drag" / "truth.nc"))
    compared = result["rms"].where(result["assimilated"] == 0)
    return [
        Score("drag", "drag coefficient at 10 m", "rms error", errors["rms"], "%"),
        Score("drag", "daily along-bay wind stress", "correlation", errors["correlation"]),
        Score("drag", "level at gauges not assimilated", "rms error", 100 * float(compared.mean()), "cm"),
    ]
