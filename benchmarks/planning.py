"""Planning a run over 100,000 hourly radar files that the store has already recorded.

Only the first file is real. The others are empty, and their entries in the store's catalog are the first
one's with the time shifted, so the run would fail if it opened any.
"""

import contextlib
import dataclasses
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import velproj
from benchmarks.harness import report
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf
from velproj.engine.catalog import Catalog
from velproj.jobs.config import load_config
from velproj.readers.files import find_files
from velproj.readers.radar import scan_file, scan_settings
from velproj.stages.radar import RadarIngest
from velproj.store.manifest import Manifest
from velproj.store.store import Store

FILES = 100_000


class InThisProcess:
    """Stands in for the cluster."""

    def map(self, label, function, items):
        return [function(item) for item in items]


def main():
    part = write_shelf(Path.cwd(), Shelf.with_shallow_cells(4000), days=1)
    first_hour = xr.load_dataset(next(Path("radar/totals").rglob("*.nc"))).isel(time=[0])
    shutil.rmtree("radar/totals")
    for hour in np.datetime64("2021-01-01T00") + np.arange(FILES):
        path = Path(f"radar/totals/{str(hour)[:7]}/{hour}.nc")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    first_hour.to_netcdf("radar/totals/2021-01/2021-01-01T00.nc")
    config = load_config(part | {"output": {"url": "out.zarr"}})

    began = time.perf_counter()
    files = find_files(config.radar.url)
    listing = time.perf_counter() - began
    scan = scan_file(files[0], config.radar)

    hours = {file: hour for hour, file in enumerate(files)}

    def shifted(file):
        hour = hours[file]
        return dataclasses.replace(
            scan, first=scan.first + 3600 * hour, last=scan.last + 3600 * hour
        ).to_json()

    store = Store("out.zarr")
    store.publish(Manifest())
    settings = scan_settings(config.radar)
    Catalog(store.objects, InThisProcess(), "radar", files, shifted, RadarIngest.version, settings).save()

    began = time.perf_counter()
    summary = velproj.run(config, dry_run=True)
    planning = time.perf_counter() - began
    assert not summary.warnings, summary.warnings
    report(f"planning {summary.done} blocks over {len(files):,} files, seconds", planning)
    report("against only listing the files", planning / listing)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
