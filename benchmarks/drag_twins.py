"""Twins with 1 cm of noise: in the synthetic estuary, and on the Chesapeake grid with ten gauges."""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.chesapeake import GAUGES, GRID, MESH, PAPER_GAUGES
from benchmarks.harness import report
from velproj.analysis.drag import build_estuary, estimate_drag, simulate_estuary
from velproj.demo import drag as demo

EXPERIMENTS = {
    "tidal": {"estimate": ["drag"]},
    "daily wind and mouth": {"estimate": ["drag", "wind", "boundary"]},
    "3-hourly wind and mouth": {"estimate": ["drag", "wind", "boundary"], "wind_hours": 3},
}


def judge(name: str, result: xr.Dataset, truth: xr.Dataset) -> None:
    errors = demo.twin_errors(result, truth)
    report(f"{name}: good days of {result.sizes['day']}", float((result["status"] == 1).sum()))
    report(f"{name}: rms error of c_D at 10 m, %", errors["rms"])
    report(f"{name}: worst error of c_D at 10 m, %", errors["worst"], at_most=5)
    relative = (result["drag_coefficient_error"] / result["drag_coefficient"]).sel(reference_depth=10)
    report(f"{name}: median standard error, %", 100 * float(relative.median()))
    if np.isfinite(errors["correlation"]):
        report(f"{name}: correlation of daily along-bay stress", errors["correlation"], at_least=0.95)
    report(f"{name}: median iterations", float(result["iterations"].median()))


def chesapeake(windy: bool, settings: dict) -> tuple[xr.Dataset, xr.Dataset]:
    """The synthetic tide, surge, wind and drag, on the real grid. The first three days spin up the truth."""
    grid, truth = build_estuary(MESH, **GRID), demo.twin(12, windy=windy).drop_dims("station")
    table = pd.read_csv(GAUGES / "stations.csv", dtype={"id": str}, index_col="id").loc[PAPER_GAUGES]
    stations = table[["lat", "lon"]].rename_axis("station").to_xarray().set_coords(["lat", "lon"])
    gauges = simulate_estuary(
        grid, truth["mouth_level"], wind=truth, manning_n=truth["manning_n"], stations=stations
    )
    random = np.random.default_rng(1)
    gauges = (gauges + random.normal(0, 0.01, gauges["water_level"].shape)).isel(time=slice(48, None))
    boundary = truth["mouth_level"] + random.normal(0, 0.01, truth.sizes["time"])
    return estimate_drag(gauges, grid, boundary=boundary, start="2021-01-04", **settings), truth


def main() -> None:
    grid = build_estuary(demo.depth, **demo.ESTUARY)
    for name, settings in EXPERIMENTS.items():
        truth = demo.twin(windy=name != "tidal")
        judge(f"synthetic, {name}", estimate_drag(truth, grid, boundary="entrance", **settings), truth)
    for name in ("tidal", "3-hourly wind and mouth"):
        judge(f"Chesapeake, {name}", *chesapeake(name != "tidal", EXPERIMENTS[name]))


if __name__ == "__main__":
    main()
