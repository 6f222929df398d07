"""Twins whose drag never changes, seen through a few constituents, with the tide completed and without."""

import numpy as np
import pandas as pd
import xarray as xr

import velproj
from benchmarks.chesapeake import GAUGES, GRID, MESH, PAPER_GAUGES
from benchmarks.harness import report
from velproj.core.constants import GRAVITY
from velproj.demo import drag as demo
from velproj.kernels.tides import noaa

FIVE = ["M2", "S2", "N2", "K1", "O1"]
ELEVEN = [*FIVE, "M4", "M6", "MS4", "MN4", "L2", "MU2"]
_YEAR = pd.date_range("1983-01-01", "1983-12-31", freq="h")
_DAYS = {"start": "1983-11-02", "end": "1983-11-20"}
# Amplitudes of the five (m), and Manning's n. The fit's first guess is 0.02.
_SYNTHETIC = {
    "mixed tide": ([0.58, 0.14, 0.12, 0.37, 0.23], 0.03),
    "large tide": ([1.5, 0.5, 0.3, 0.1, 0.1], 0.014),
}


def seen_through(level: xr.DataArray, names: list[str]) -> xr.Dataset:
    """The part of hourly levels on (time, station) that a harmonic analysis puts into these constituents."""
    speeds = np.deg2rad([noaa.speed(name) for name in names])
    angles = np.outer(np.arange(level.sizes["time"]), speeds)
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    return level.copy(data=design @ np.linalg.lstsq(design, level.values)[0]).to_dataset()


def _steady(name: str, grid: xr.Dataset, mouth: xr.DataArray, stations: xr.Dataset, manning_n: float) -> None:
    level = velproj.simulate_estuary(grid, mouth, manning_n=manning_n, stations=stations)["water_level"]
    year, weeks = level.sel(time=slice("1983-01-05", None)), level.sel(time=slice("1983-10-14", "1983-12-12"))
    for names in (FIVE, ELEVEN):
        for way, record, complete in (
            ("the paper's way", year, False),
            ("completed, constants from a year", year, True),
            ("completed, constants from 60 days", weeks, True),
        ):
            gauges = seen_through(record, names)
            fit = velproj.estimate_drag(gauges, grid, boundary=mouth, complete_tide=complete, **_DAYS)
            drag = fit["drag_coefficient"].sel(reference_depth=10) / (GRAVITY * manning_n**2 / 10 ** (1 / 3))
            case, has_target = f"{name}, {len(names)} constituents, {way}", complete
            ratio, bias = float(drag.max() / drag.min()), 100 * float(drag.mean() - 1)
            report(f"{case}: largest over smallest", ratio, at_most=1.1 if has_target else None)
            report(f"{case}: mean off by, %", abs(bias), at_most=5 if has_target else None)


def main() -> None:
    grid = velproj.build_estuary(MESH, **GRID | {"resolution": [2.5, 2.0]})
    constants = velproj.open_harmonics(GAUGES / "harmonics" / "*.json")
    stations = constants.sel(station=PAPER_GAUGES)
    mouth = velproj.predict_tide(constants.sel(station="8638901"), _YEAR, constituents=FIVE)
    _steady("Chesapeake", grid, mouth, stations, 0.018)

    mouth, days = mouth.sel(time=slice("1983-10-14", "1983-11-30")), _YEAR[::24]
    springs = np.cos(np.deg2rad(velproj.spring_neap_phase(days).values))
    manning_n = xr.DataArray(0.02 * 1.5 ** (-springs / 4), {"day": days})
    gauges = velproj.simulate_estuary(grid, mouth, manning_n=manning_n, stations=stations)
    drag = velproj.estimate_drag(gauges, grid, boundary=mouth, **_DAYS)["drag_coefficient"].sel(
        reference_depth=10
    )
    ratio = float(drag.max() / drag.min())
    report("Chesapeake, drag that varies by half, full levels: largest over smallest", ratio, at_least=1.4)

    grid = velproj.build_estuary(demo.depth, **demo.ESTUARY | {"resolution": [3.0, 2.1]})
    for name, (amplitudes, true_n) in _SYNTHETIC.items():
        tide = {"amplitude": ("constituent", amplitudes), "phase": ("constituent", [40, 70, 20, 200, 160])}
        mouth = velproj.predict_tide(xr.Dataset(tide, {"constituent": FIVE}), _YEAR)
        _steady(f"demo estuary, {name}", grid, mouth, demo.twin(1), true_n)


if __name__ == "__main__":
    main()
