"""The radar job by the turbulent method, from NetCDF files to the climatology, on two workers.

A grid of four full tiles gives the cost against the column method, the memory, and the work of a new day. A
smaller grid gives the growth with the record. It needs about 5 GB of disk and 5 minutes;
`python -m benchmarks.turbulent_run 0.3` takes grids with sides 0.3 times as long.
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import velproj
from benchmarks.harness import peak_megabytes, report
from velproj.analysis.projection.turbulent.pieces import WINDOW_DAYS
from velproj.demo.parts import merged
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import START, Shelf
from velproj.engine.cluster import connect
from velproj.store.records import read_records
from velproj.store.store import Store

WIDE, NARROW = 90, 30  # cells along a side
# Records begin with a window, so that ten times the days are ten times the windows.
FIRST_DAY = -int(START.astype("datetime64[D]").astype(int)) % WINDOW_DAYS


def write(folder, side, days):
    Path(folder).mkdir(exist_ok=True)
    days = range(FIRST_DAY, FIRST_DAY + days) if isinstance(days, int) else days
    return write_shelf(Path(folder), Shelf(rows=side, columns=side), days=days)


def timed_run(folder, part, method, client):
    sections = {
        "output": {"url": f"{method}.zarr"},
        "radar": {"frequency": 13.0},
        "projection": {"method": method},
    }
    with contextlib.chdir(folder):
        began = time.perf_counter()
        summary = velproj.run(merged(part, sections), client=client)
        seconds = time.perf_counter() - began
    assert not summary.failed
    steps = ", ".join(f"{step.stage}: {step.done} blocks, {step.seconds:.1f} s" for step in summary.steps)
    print(f"  {folder}, {method}: {steps}", flush=True)
    return seconds


def tile_blocks(folder):
    records = read_records(Store(f"{folder}/turbulent.zarr").objects, "projection")
    return {key: record.fingerprint for key, record in records.items() if "-tile-" in key}


def windows_for_a_day(part, side, day, client):
    """How many windows are solved again when this day of the record is added."""
    before = tile_blocks("wide")
    write("wide", side, [FIRST_DAY + day])
    timed_run("wide", part, "turbulent", client)
    after = tile_blocks("wide")
    changed = [key for key in after if after[key] != before.get(key)]
    print(f"  {len(changed)} of {len(after)} blocks of tiles")
    return len({key.partition("-tile-")[0] for key in changed})


def main(scale):
    wide, narrow = (max(8, round(scale * side)) for side in (WIDE, NARROW))
    with connect(workers=2) as client:
        part = write("warm", 8, 2 * WINDOW_DAYS)  # two windows, so that both workers load their kernels
        for method in ("column", "turbulent"):
            timed_run("warm", part, method, client)

        short, long = (
            timed_run(folder, write(folder, narrow, windows * WINDOW_DAYS), "turbulent", client)
            for folder, windows in (("short", 2), ("long", 20))
        )
        report("ten times the record, time", long / short, at_most=11)

        days = 3 * WINDOW_DAYS
        part = write("wide", wide, days)
        column, turbulent = (timed_run("wide", part, method, client) for method in ("column", "turbulent"))
        report("turbulent against column", turbulent / column, at_most=10)
        report("windows for a window's first day", windows_for_a_day(part, wide, days, client), at_most=2)
        report("windows for the next day", windows_for_a_day(part, wide, days + 1, client), at_most=1)
        report("peak worker memory, MB", max(client.run(peak_megabytes).values()), at_most=1500)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
