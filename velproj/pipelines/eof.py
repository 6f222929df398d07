"""The stage that writes `/eof`.

Every sample bears on every mode, and on how every gap is filled, so any change to `/radar` means reading all
of it again. Each pass fans out over the cluster, and no task holds more than a few blocks of time.
"""

import functools
import itertools

import numpy as np
import xarray as xr

from velproj.analysis.eof import Survey, amplitudes, as_dataset, decompose
from velproj.core.fingerprints import fingerprint
from velproj.core.reduction import Reduction, Sums, stretches_of
from velproj.core.variables import describe
from velproj.core.variables.eof import VARIABLES
from velproj.kernels import eof
from velproj.pipelines.blocks import Block, Result
from velproj.pipelines.context import Context, Job
from velproj.pipelines.stored_radar import StoredVector, stored_current
from velproj.settings.root import Config
from velproj.settings.tides import EofSettings
from velproj.store.arrays import placeholder
from velproj.store.store import Store

GROUP = "eof"

_BLOCKS_A_READ = 4
_MOST_TASKS = 32  # each returns as much as the modes take, so their number must not grow with the record


def build_job(config: Config) -> Job:
    """The job for a config with [eof]."""
    assert config.eof is not None
    stage = functools.partial(_run, settings=config.eof)
    return Job("eof", {GROUP: config.eof.result_settings()}, lambda context: None, {"eof": stage})


def _run(context: Context, settings: EofSettings) -> None:
    current = stored_current(context, GROUP)
    if current is None:
        return
    cells = int(np.prod(list(current.sizes.values())))
    length = _BLOCKS_A_READ * eof.block_length(cells)
    reads = list(current.axis.blocks(length))
    share = -(-len(reads) // _MOST_TASKS)
    tasks = [reads[first : first + share] for first in range(0, len(reads), share)]
    modes = eof.nothing(cells, settings.modes)
    context.define(GROUP, _template(current, modes), {"time": length})

    # All that makes the blocks due must also make the modes be found again, or they would be written empty.
    content = fingerprint(
        current.content(context, slice(0, current.axis.size)), share, context.settings[GROUP]
    )
    keys = ["patterns", *(f"amplitudes{number}" for number in range(len(tasks)))]
    records = context.records(GROUP)
    if not context.dry_run and any(
        key not in records or records[key].details["of"] != content for key in keys
    ):
        modes = _decompose(
            context, tasks, Survey(cells, settings.modes, settings.min_coverage), settings.passes
        )
    blocks = [Block(keys[0], content, _write_patterns, (modes, current.sizes, content))]
    for key, task in zip(keys[1:], tasks, strict=True):
        blocks.append(Block(key, content, _write_amplitudes, (modes, task, content)))
    record = context.run_blocks(GROUP, blocks).get("patterns")
    if record and record.details.get("explained"):
        context.summary.figures["variance explained"] = record.details["explained"]


def _decompose(context: Context, tasks: list[list[slice]], survey: Survey, passes: int) -> eof.Modes:
    store = Store(context.store.url, context.store.storage_options)  # with no layout cached
    if len(tasks) == len(tasks[0]) == 1:
        # A record that is one read stays on its worker for all the passes.
        return context.map("EOF passes", functools.partial(_decompose_read, store, survey, passes), tasks[0])[
            0
        ]
    numbers = itertools.count(1)

    def run(reduction: Reduction[eof.Modes]) -> eof.Modes:
        context.check_claim()
        task = functools.partial(_sum_reads, store, reduction)
        return reduction.finalise(reduction.total(context.map(f"EOF pass {next(numbers)}", task, tasks)))

    return decompose(run, survey, passes)


def _decompose_read(store: Store, survey: Survey, passes: int, steps: slice) -> eof.Modes:
    blocks = _blocks(store, steps)
    return decompose(lambda reduction: reduction.finalise(reduction.sum_chunks(blocks)), survey, passes)


def _blocks(store: Store, steps: slice) -> list[tuple[np.ndarray, ...]]:
    """The times, u and v, a block of time at a time."""
    read = store.read("radar", ["u", "v"], time=steps)
    time, u, v = (read[name].values for name in ("time", "u", "v"))
    return [(time[part], u[part], v[part]) for part in stretches_of(eof.block_length(u[0].size), len(u))]


def _sum_reads(store: Store, reduction: Reduction[eof.Modes], reads: list[slice]) -> Sums:
    return reduction.sum_chunks(block for steps in reads for block in _blocks(store, steps))


def _in_real_pairs(ds: xr.Dataset) -> xr.Dataset:
    """Single precision, and no complex numbers: few readers of Zarr take them."""
    stored = {}
    for name, item in ds.data_vars.variables.items():
        if item.dtype.kind == "c":
            stored[f"{name}_real"], stored[f"{name}_imag"] = (
                part.astype("f4") for part in (item.real, item.imag)
            )
        else:
            stored[str(name)] = item.astype("f4") if item.dtype.kind == "f" else item
    return xr.Dataset(stored, ds.coords)


def _template(current: StoredVector, modes: eof.Modes) -> xr.Dataset:
    example = _in_real_pairs(as_dataset(eof.results(modes), current.sizes))
    template = xr.Dataset(
        coords={"time": current.axis.values, "mode": example["mode"], **current.grid.coords}
    )
    sizes = {**example.sizes, "time": current.axis.size}
    for name, item in example.data_vars.variables.items():
        template[name] = placeholder(sizes, list(map(str, item.dims)), item.dtype)
    for name in ("amplitude_real", "amplitude_imag"):
        template[name] = placeholder(sizes, ["time", "mode"])
    return describe(template, VARIABLES)


def _write_patterns(store: Store, modes: eof.Modes, sizes: dict[str, int], content: str) -> Result:
    result = as_dataset(eof.results(modes), sizes)
    store.write(GROUP, _in_real_pairs(result))
    explained = float(result["explained_variance_ratio"].sum())
    warnings = [] if explained else ["/eof is empty: no radar cell has enough data that vary in time."]
    return Result({"of": content, "explained": round(explained, 3)}, warnings)


def _write_amplitudes(store: Store, modes: eof.Modes, reads: list[slice], content: str) -> Result:
    for steps in reads:
        amplitude = np.concatenate([amplitudes(modes, *block[1:]) for block in _blocks(store, steps)])
        store.write(
            GROUP, _in_real_pairs(xr.Dataset({"amplitude": (("time", "mode"), amplitude)})), time=steps.start
        )
    return Result({"of": content})
