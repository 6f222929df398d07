"""`/eof`: complex EOFs of the radar's current.

Every sample bears on every mode, and on how every gap is filled, so any change to `/radar` means reading all
of it again. Each pass fans out over the cluster, and no task holds more than a few blocks of time.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.eof import Survey, amplitudes, as_dataset, decompose
from velproj.core.points import are_points
from velproj.core.reduction import Reduction, Sums, stretches_of
from velproj.core.variables.eof import VARIABLES
from velproj.engine.blocks import Block, Result, Wave
from velproj.engine.provenance import Provenance, with_settings
from velproj.engine.stage import Plan, Results, Stage, Summary, total_of
from velproj.engine.templates import template_like
from velproj.engine.view import View
from velproj.kernels import eof
from velproj.settings.tides import EofSettings
from velproj.stages.parts.stored_vector import StoredVector
from velproj.store.layout import Layout
from velproj.store.store import Store

_BLOCKS_A_READ = 4
_MOST_TASKS = 32  # each returns as much as the modes take, so their number must not grow with the record


@dataclass
class Eofs(Stage):
    """Complex EOFs."""

    group, job, name, version = "eof", "eof", "eof", 3
    reads = ("radar",)
    variables = VARIABLES

    eof: EofSettings

    def result_settings(self) -> dict[str, Any]:
        return self.eof.result_settings()

    def provenance(self, view: View) -> Provenance:
        method = with_settings("complex EOFs of the surface current", self.result_settings())
        return Provenance(method=method, references=["Kundu, Blanton & Janopaul (1981)"])

    def plan(self, view: View) -> Plan:
        current = StoredVector.find(view, "radar", ("u", "v"))
        if are_points(current.sizes) and current.sizes["point"] == 1:
            view.warn(
                "EOFs are patterns across places, and the radar has one point, so /eof was not written."
            )
            return
        survey = Survey(int(np.prod(list(current.sizes.values()))), self.eof.modes, self.eof.min_coverage)
        length = _BLOCKS_A_READ * eof.block_length(survey.cells)
        example = as_dataset(eof.results(eof.nothing(survey.cells, survey.wanted)), current.sizes)
        example["amplitude"] = ("time", "mode"), np.zeros((0, survey.wanted), complex)
        template = template_like(
            _in_real_pairs(example), {"time": current.axis.values, **current.grid.coords}
        )
        yield Layout(template, {"time": length})

        reads = current.axis.blocks(length)
        tasks = [reads[part] for part in stretches_of(-(-len(reads) // _MOST_TASKS), len(reads))]
        needs = *current.needs(slice(0, current.axis.size)), len(tasks)
        blocks = [Block("patterns", partial(_write_patterns, current.sizes), needs)]
        blocks += [
            Block(f"amplitudes{number}", partial(_write_amplitudes, task), needs)
            for number, task in enumerate(tasks)
        ]
        yield Wave(blocks, shared=partial(_decompose, view, tasks, survey, self.eof.passes))

    def summarise(self, results: Results) -> Summary:
        explained = total_of(results, "explained")
        return Summary({"variance explained": explained} if explained else {})


def _decompose(view: View, tasks: list[list[slice]], survey: Survey, passes: int) -> eof.Modes:
    if len(tasks) == len(tasks[0]) == 1:
        # A record that is one read stays on its worker for all the passes.
        return view.map("EOF passes", partial(_decompose_read, view.store, survey, passes), tasks[0])[0]
    numbers = itertools.count(1)

    def run(reduction: Reduction[eof.Modes]) -> eof.Modes:
        sums = view.map(f"EOF pass {next(numbers)}", partial(_sum_reads, view.store, reduction), tasks)
        return reduction.finalise(reduction.total(sums))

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


def _write_patterns(sizes: dict[str, int], store: Store, modes: eof.Modes) -> Result:
    result = as_dataset(eof.results(modes), sizes)
    store.write("eof", _in_real_pairs(result))
    explained = float(result["explained_variance_ratio"].sum())
    warnings = [] if explained else ["/eof is empty: no radar cell has enough data that vary in time."]
    return Result({"explained": round(explained, 3)}, warnings)


def _write_amplitudes(reads: list[slice], store: Store, modes: eof.Modes) -> None:
    for steps in reads:
        amplitude = np.concatenate([amplitudes(modes, *block[1:]) for block in _blocks(store, steps)])
        store.write(
            "eof", _in_real_pairs(xr.Dataset({"amplitude": (("time", "mode"), amplitude)})), time=steps.start
        )
