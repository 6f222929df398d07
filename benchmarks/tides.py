"""Harmonic analysis against UTide, and its growth with the record: `python -m benchmarks.tides`."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import utide
import xarray as xr

from benchmarks.harness import best_time, report
from velproj.analysis.tides.harmonics import tidal_ellipses
from velproj.core.constants import M2_FREQUENCY

MAIN = ["M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1"]
CELLS = 1000
UTIDE_CELLS = 5  # a loop takes the same time for each cell, so a few stand for all


def currents(hours: int, cells: int, gaps: float) -> xr.Dataset:
    """A synthetic tide in noise, made lazily a month at a time."""
    rng, shape, chunks = da.random.default_rng(0), (hours, cells), (720, -1)
    angle = M2_FREQUENCY * 3600 * da.arange(hours, chunks=720)[:, None]
    missing = rng.random(shape, chunks=chunks) < gaps
    fields = {
        name: (
            ("time", "cell"),
            da.where(missing, np.nan, tide + rng.normal(0, 0.05, shape, chunks)).astype("f4"),
        )
        for name, tide in (("u", 0.4 * da.cos(angle)), ("v", -0.2 * da.sin(angle)))
    }
    time = pd.date_range("2020-01-01", periods=hours, freq="h")
    return xr.Dataset(fields, {"time": time, "lat": ("cell", np.linspace(36.0, 37.4, cells))})


def repeated(month: xr.Dataset, months: int) -> xr.Dataset:
    """A lazy record of one month again and again. Each chunk is a fresh array, as if read from a file."""

    def record(values: np.ndarray) -> da.Array:
        chunks = (len(values),) * months, values.shape[1:]
        return da.map_blocks(lambda: values.copy(), chunks=chunks, meta=values[:0, :0])

    time = pd.date_range("2020-01-01", periods=months * month.sizes["time"], freq="h")
    fields = {name: (field.dims, record(field.values)) for name, field in month.items()}
    return xr.Dataset(fields, {"time": time, "lat": month.lat})


def report_growth(name: str, work: Callable[[xr.Dataset], object], months: int, cells: int) -> None:
    """Time and peak memory, graph and results included, for a lazy record ten times as long.

    The shorter record must span several blocks, or it never holds two at once as any longer one does.
    """
    month = currents(720, cells, 0.3).compute()
    times, peaks = [], []
    with dask.config.set(scheduler="synchronous", num_workers=1):
        work(repeated(month.isel(cell=slice(40)), months))  # imports and compiles
        for length in (months, 10 * months):
            ds = repeated(month, length)
            tracemalloc.start()
            times.append(best_time(partial(work, ds), 1))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            report(f"{name}, {ds.nbytes / 1e6:.0f} MB of record: peak memory, MB", peaks[-1] / 1e6)
    report(f"{name}, ten times the record: time ratio", times[1] / times[0], at_most=11)
    report(f"{name}, ten times the record: peak memory ratio", peaks[1] / peaks[0], at_most=1.5)


def against_utide(ds: xr.Dataset, constituents: list[str] | None) -> None:
    """UTide runs with confidence limits, as velproj always does, and at its fastest, without them."""
    names = list(tidal_ellipses(ds.isel(cell=[0]), constituents).constituent.values)
    ours = best_time(lambda: tidal_ellipses(ds, names), 2)

    def loop(limits: str) -> None:
        for cell in range(UTIDE_CELLS):
            u, v = (ds[name].values[:, cell].astype(float) for name in "uv")
            options = {"trend": False, "conf_int": limits, "verbose": False}
            utide.solve(ds.time.values, u, v, lat=ds.lat.values[cell], constit=names, **options)

    report(f"a year of {CELLS} gappy cells, {len(names)} constituents: seconds", ours)
    for limits in ("linear", "none"):
        theirs = best_time(partial(loop, limits), 2) * CELLS / UTIDE_CELLS
        report(f"  times faster than a loop over UTide with conf_int={limits!r}", theirs / ours, at_least=50)


def main() -> None:
    ds = currents(8760, CELLS, 0.3).compute()
    against_utide(ds, MAIN)
    against_utide(ds, None)
    report_growth("ellipses", lambda lazy: tidal_ellipses(lazy, MAIN).compute(), 7, CELLS)


if __name__ == "__main__":
    main()
