"""Complex EOFs against xeofs, and their growth with the record: `python -m benchmarks.eof`."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
import xeofs

from benchmarks.harness import best_time, report
from benchmarks.tides import report_growth
from velproj.analysis.eof import complex_eof

MODES = 10


def against_xeofs(hours: int, cells: int, planted: int) -> None:
    """On complete synthetic data: `planted` modes whose variance falls as their number squared, in noise."""
    rng = np.random.default_rng(0)

    def normal(rows: int, columns: int) -> np.ndarray:
        return rng.normal(size=(rows, 2 * columns)).view(complex)

    w = normal(hours, planted) / np.arange(1, planted + 1) @ normal(planted, cells) + 0.1 * normal(
        hours, cells
    )
    coords = {"time": pd.date_range("2020-01-01", periods=hours, freq="h"), "cell": np.arange(cells)}
    current = xr.DataArray(w, coords)
    ds = xr.Dataset({"u": current.real.copy(), "v": current.imag.copy()})
    ours = best_time(lambda: complex_eof(ds, MODES), 2)
    theirs = best_time(lambda: xeofs.single.ComplexEOF(n_modes=MODES, random_state=0).fit(current, "time"), 2)
    report(f"{MODES} EOFs of {hours} hours by {cells} cells, {planted} modes planted: seconds", ours)
    report("  times faster than xeofs", theirs / ours, at_least=1)


def main() -> None:
    warnings.filterwarnings("ignore", "Exited")  # xeofs's solver stops short on modes of noise
    against_xeofs(8760, 1000, 100)
    against_xeofs(2000, 1000, 3)  # most of the modes asked for are noise, so every pass is used
    against_xeofs(720, 4000, 100)
    report_growth("EOFs", lambda lazy: complex_eof(lazy, 3, passes=3).compute(), 6, 1000)


if __name__ == "__main__":
    main()
