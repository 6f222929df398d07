"""All of 2017 from the observed levels at Solomons and Money Point, to a monthly climatology."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.chesapeake import fitted, year_2017
from benchmarks.harness import report
from velproj.engine.cluster import connect


def main() -> None:
    settings = year_2017(drag={"estimate": ["drag", "wind", "boundary"], "block_days": 30})
    with tempfile.TemporaryDirectory() as folder, connect() as client:
        store = Path(folder) / "2017.zarr"
        result = fitted(settings, store, client)
        months = xr.open_zarr(store, group="climatology/drag").sel(reference_depth=10).load()
    result = result.sel(reference_depth=10)
    meanings = result["status"].attrs["flag_meanings"].split()
    print(
        {
            meanings[value]: int(count)
            for value, count in zip(*np.unique(result["status"], return_counts=True), strict=True)
        }
    )
    names = [f"drag_coefficient_{statistic}" for statistic in ("mean", "std", "count")]
    print(months[names].reset_coords(drop=True).to_dataframe().to_string())
    print(months["drag_coefficient_mean_spring_neap"].to_series().to_string())
    print(result[["rms", "rms_first_guess"]].reset_coords(drop=True).to_dataframe().to_string())
    report("median iterations a day", float(result["iterations"].median()), at_most=100)
    report("median c_D at 10 m", float(result["drag_coefficient"].median()))
    report(
        "median standard error of c_D, %",
        100 * float((result["drag_coefficient_error"] / result["drag_coefficient"]).median()),
    )
    report("median standard error of alpha (0.15 before the fit)", float(result["alpha_error"].median()))


if __name__ == "__main__":
    main()
