"""The radar job on a synthetic archive: three years, hourly, 4,000 shallow cells with gaps.

Times the projection, the surface fit and the climatology from ingested Zarr. It needs about 25 GB of disk and
10 minutes; `python -m benchmarks.archive_scale DAYS` takes a shorter archive.
"""

import contextlib
import functools
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from zarr.storage import LocalStore, WrapperStore

import velproj
from benchmarks.harness import peak_megabytes, report
from velproj.analysis.projection import halo_steps
from velproj.demo.parts import merged
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf
from velproj.engine.cluster import connect
from velproj.jobs.run import open_session
from velproj.settings.projection import ProjectionSettings
from velproj.store.records import forget_group, read_records
from velproj.store.store import Store

STAGES = ["projection", "climatology"]
SHELF = Shelf.with_shallow_cells(4000)


def configure(part, name, **sections):
    return merged(part, {"output": {"url": f"{name}.zarr"}, **sections})


def pin_to_core(core):
    for thread in psutil.Process().threads():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, {core})


@contextlib.contextmanager
def warm_cluster(workers, part):
    """Workers with their kernels loaded, each held to one core so that one cannot borrow the other's."""
    with connect(workers=workers) as client:
        addresses = client.scheduler_info()["workers"]
        for address, core in zip(addresses, sorted(os.sched_getaffinity(0)), strict=False):
            client.run(pin_to_core, core, workers=[address])
        config = configure(part, "warm", period={"end": "2021-01-04"}, radar={"block_hours": 12})
        velproj.run(config, client=client)
        shutil.rmtree("warm.zarr")
        yield client


def core_seconds(client):
    """The processor time so far of the workers, of this process, and of the rest of the machine."""
    workers, own, machine = (
        sum(client.run(time.process_time).values()),
        time.process_time(),
        psutil.cpu_times(),
    )
    return np.array([workers, own, sum(machine) - machine.idle - machine.iowait - workers - own])


def clear_group(store, group):
    """Take away a group's records and the chunks that its blocks wrote."""
    forget_group(store.objects, group)
    for name in store.manifest.arrays(group).keys() - store.manifest.coordinates(group) - {"depth"}:
        store.objects.delete_folder(f"{group}/{name}/c")


def timed_stages(config, client, from_scratch=True):
    if from_scratch:
        for group in ("projection", "climatology/projection"):
            clear_group(Store(config["output"]["url"]), group)
    os.sync()
    with open_session(config, client=client, only=STAGES) as session:
        before = core_seconds(client)
        steps = [session.run_step(*step) for step in session.steps]
        used = core_seconds(client) - before
    assert not any(step.failed for step in steps)
    print("  " + ", ".join(f"{step.stage}: {step.done} blocks, {step.seconds:.1f} s" for step in steps))
    print(
        "    core-seconds: {:.1f} in workers, {:.1f} in driver and scheduler, {:.1f} elsewhere".format(*used)
    )
    return sum(step.seconds for step in steps)


@functools.cache
def typical_output(url, length):
    return Store(url).read("projection", time=slice(length, 2 * length))


def copy_block(url, length, first, stop):
    """Read a block's input, and write results that are already in memory."""
    store, halo = Store(url), halo_steps(ProjectionSettings(), 3600)
    for group in ("radar", "wind"):
        store.read(group, time=slice(max(first - halo, 0), stop + halo))
    store.write("projection", typical_output(url, length).isel(time=slice(stop - first)), time=first)


def time_plain_io(url, client):
    store = Store(os.path.abspath(url))
    node = store.manifest.nodes["projection/status"]
    length, size = node["chunk_grid"]["configuration"]["chunk_shape"][0], node["shape"][0]
    client.run(load_typical_output, store.url, length)
    clear_group(store, "projection")
    os.sync()
    began = time.perf_counter()
    firsts = range(0, size, length)
    client.gather([client.submit(run_copy, store.url, length, at, min(at + length, size)) for at in firsts])
    return time.perf_counter() - began


# Dask sends functions of the main module by value, so these reach the cache through the importable module.
def load_typical_output(*arguments):
    from benchmarks import archive_scale

    archive_scale.typical_output(*arguments)


def run_copy(*arguments):
    from benchmarks import archive_scale

    archive_scale.copy_block(*arguments)


class CountingStore(WrapperStore):
    """Notes the size of every read."""

    def __init__(self, store):
        super().__init__(store)
        self.reads = []

    async def get(self, key, prototype, byte_range=None):
        reply = await self._store.get(key, prototype, byte_range)
        self.reads.append(0 if reply is None else len(reply))
        return reply


def report_reads(url):
    counting = CountingStore(LocalStore(url, read_only=True))
    climate = xr.open_zarr(counting, group="climatology/projection")
    cell = climate["dissipation_count_all"].compute().argmax(...)
    counting.reads.clear()
    climate["dissipation_mean"].sel(month=1).compute(scheduler="synchronous")
    report("chunks read for a month's climatology map", len(counting.reads), at_most=4)
    series = xr.open_zarr(counting, group="projection")["dissipation"].isel(cell)
    counting.reads.clear()
    series.compute(scheduler="synchronous")
    share = sum(counting.reads) / folder_bytes(Path(url, "projection", "dissipation"))
    report("series at the best-covered point, % of the variable's bytes", 100 * share, at_most=10)


def folder_bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def main(days):
    with connect(workers=2) as client:
        part = write_shelf(Path.cwd(), SHELF, days=days)
        whole = configure(part, "whole")
        tenth = configure(part, "tenth", period={"end": np.datetime64("2021-01-01") + days // 10})
        began = time.perf_counter()
        velproj.run(whole, client=client, only="ingest")
        print(f"{days} days ingested from NetCDF in {time.perf_counter() - began:.1f} s")
        velproj.run(tenth, client=client, only="ingest")

    print("one worker")
    with warm_cluster(1, part) as client:
        short, short_memory = timed_stages(tenth, client), max(client.run(peak_megabytes).values())
        one, memory = timed_stages(whole, client), max(client.run(peak_megabytes).values())
    report("ten times the period, time", one / short * 10 * (days // 10) / days, at_most=11)
    report("ten times the period, peak worker memory", memory / short_memory, at_most=1.3)

    print("two workers")
    with warm_cluster(2, part) as client:
        two = timed_stages(whole, client)
        report("two workers against one", one / two, at_least=1.7)
        report("peak worker memory, MB", max(memory, *client.run(peak_megabytes).values()), at_most=1500)
        store = Store("whole.zarr")
        seconds = [record.seconds for record in read_records(store.objects, "projection").values()]
        stored = folder_bytes(Path("whole.zarr"))
        print(f"  grid {store.manifest.nodes['radar/u']['shape']}, store {stored / 1e9:.2f} GB")
        print(f"  median projection block {statistics.median(seconds):.2f} s")
        report_reads("whole.zarr")

        write_shelf(Path.cwd(), SHELF, days=[days])
        velproj.run(whole, client=client, only="ingest")
        update = timed_stages(whole, client, from_scratch=False)
        report("one more day, % of the full run", 100 * update / two, at_most=3)
        plain = time_plain_io("whole.zarr", client)
        print(f"  reading the input and writing the output alone: {plain:.1f} s")
        report("the stages against their input and output alone", two / plain, at_most=4)

        print("the whole job on a tenth of the archive, from NetCDF")
        times = {}
        warm = configure(part, "warm", period={"end": "2021-01-04"}, radar={"block_hours": 12})
        velproj.run(warm | {"projection": {"method": "column"}}, client=client)
        for method in ("modal", "column"):
            config = merged(tenth, {"output": {"url": "method.zarr"}, "projection": {"method": method}})
            began = time.perf_counter()
            velproj.run(config, client=client)
            times[method] = time.perf_counter() - began
            shutil.rmtree("method.zarr")
        report("column against modal", times["column"] / times["modal"], at_most=3)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 1095)
