"""A year of 6-minute levels against pandas, and wind for a block of cells against reading its files."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.harness import best_time, report
from velproj import open_gauges
from velproj.analysis.wind import wind_at
from velproj.readers.wind import wind_files
from velproj.settings.wind import WindSettings

TIMES = pd.date_range("2021-01-01", "2022-01-01", freq="6min", inclusive="left")


def levels(folder: Path) -> None:
    phase = 1.405189e-4 * 360 * np.arange(len(TIMES))
    level = np.round(np.cos(phase) + np.random.default_rng(0).normal(0, 0.01, len(TIMES)), 3)
    local = TIMES.tz_localize("UTC").tz_convert("America/New_York")
    flags = {" Sigma": 0.01, " O": 0, " F": 0, " R": 0, " L": 0, " Quality ": "v"}
    cases = {
        "plain table": ({"time": TIMES, "water_level_m": level}, {}, {}),
        "CO-OPS CSV in local time": (
            {"Date Time": local.strftime("%Y-%m-%d %H:%M"), " Water Level": level, **flags},
            {"units": "m", "time_zone": "America/New_York"},
            {},
        ),
        "stamps with offsets": (
            {"time": TIMES.strftime("%Y-%m-%dT%H:%M:%S-05:00"), "level_m": level},
            {},
            {},
        ),
        "day first, decimal commas": (
            {"time": TIMES.strftime("%d.%m.%Y %H:%M"), "level (m)": level},
            {},
            {"sep": ";", "decimal": ","},
        ),
    }
    path = folder / "levels.csv"
    for name, (columns, options, dialect) in cases.items():
        pd.DataFrame(columns).to_csv(path, index=False, **dialect)
        pandas = partial(pd.read_csv, path, parse_dates=[0], dayfirst=bool(dialect), **dialect)
        velproj = partial(open_gauges, path, **options)
        # In turns, so that a busy moment on the machine does not fall on one side alone.
        plain, ours = np.min([(best_time(pandas), best_time(velproj)) for _ in range(4)], axis=0)
        report(f"open_gauges / read_csv, {name}", ours / plain, at_most=3)


def wind(folder: Path) -> None:
    random, sources = np.random.default_rng(1), []
    for number in range(3):
        u, v = random.normal(0, 6, (2, len(TIMES))).round(1)
        pd.DataFrame({"time": TIMES, "u_m_s": u, "v_m_s": v}).to_csv(folder / f"{number}.csv", index=False)
        sources.append({"url": folder / f"{number}.csv", "lat": 36 + number, "lon": -75})
    settings = WindSettings.model_validate({"sources": sources, "height": 5})
    files = wind_files(settings)
    lat = xr.DataArray(np.linspace(36, 39, 80), dims="lat")
    lon = xr.DataArray(np.linspace(-76, -74, 50), dims="lon")
    week = TIMES[: 168 * 10 : 10].to_numpy()
    block = best_time(lambda: wind_at(settings, week, lat, lon, files=files))
    parsing = best_time(lambda: [pd.read_csv(source["url"], parse_dates=[0]) for source in sources])
    report("wind_at for 4,000 cells by 168 hours / read_csv of its three yearly files", block / parsing)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        levels(Path(scratch))
        wind(Path(scratch))
