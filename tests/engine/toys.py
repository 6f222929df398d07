"""Stages with no science in them. Each day is a text file with one number, which holds for its four steps."""

import contextlib
import json
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.reduction import Reduction, stretches_of
from velproj.engine.blocks import Block, Result, StoredSpan, Wave, content_digests
from velproj.engine.catalog import Files
from velproj.engine.dispatch import Dispatcher
from velproj.engine.session import Session
from velproj.engine.stage import Stage
from velproj.engine.summary import RunSummary
from velproj.engine.sums import total_block
from velproj.engine.templates import with_placeholders
from velproj.readers.files import find_files
from velproj.settings.base import Section
from velproj.settings.output import ClusterSettings, OutputSettings, PeriodSettings
from velproj.store.layout import Layout

FIRST, STEP, STEPS = np.datetime64("2021-01-01", "s"), np.timedelta64(6, "h"), 4


class ToySettings(Section):
    url: str = ""
    gain: float = 1.0


def day_of(file):
    return FIRST + int(file.url[-2:]) * STEPS * STEP


def number_in(file):
    content = file.read_bytes()
    try:
        return float(content)
    except ValueError:
        raise InputError(f"{file}: holds no number.") from None


def scan(file):
    number_in(file)
    return {"span": [str(day_of(file))] * 2}


def series(times):
    return Layout(
        with_placeholders(xr.Dataset(coords={"time": times}), {"x": (["time"], "f4")}), {"time": STEPS}
    )


@dataclass
class Raw(Stage):
    group, job, name, version = "raw", "toy", "ingest", 1

    files: ToySettings

    def prepare(self, view):
        self.catalog = view.catalog("days", find_files(self.files.url, {}), scan)
        spans = self.catalog.spans
        self.axis = view.time_axis("raw", spans.first.min(), spans.last.max() + (STEPS - 1) * STEP, STEP)

    def plan(self, view):
        yield series(self.axis.values)
        blocks = []
        for steps in self.axis.blocks(STEPS):
            span = self.axis.span(steps)
            files = self.catalog.between(span[0], span[0])
            run = partial(self.read, files, self.axis.times(steps), steps)
            blocks.append(Block(self.axis.key(steps), run, (Files(files),), span))
        yield Wave(blocks, heeds_period=True)

    @staticmethod
    def read(files, times, steps, store):
        values = np.full(times.size, number_in(files[0]) if files else np.nan)
        block = xr.Dataset({"x": ("time", values)}, {"time": times})
        store.write("raw", block, time=steps.start)
        return Result(digests=content_digests(block, STEP))


@dataclass
class Scaled(Stage):
    group, job, name, version = "scaled", "toy", "scale", 1
    reads = ("raw",)
    factor = 2

    scale: ToySettings

    def plan(self, view):
        times = view.stored_times("raw")
        yield series(times)
        blocks = []
        for steps in stretches_of(STEPS, times.size):
            span = times[steps.start], times[steps.stop - 1] + STEP
            needs = (StoredSpan(self.reads, span, required=span),)
            blocks.append(Block(str(span[0])[:10], partial(self.compute, steps), needs, span))
        yield Wave(blocks)

    def compute(self, steps, store):
        store.write("scaled", self.factor * self.scale.gain * store.read("raw", time=steps), time=steps.start)


class Corrected(Scaled):
    version, factor = 2, 3


class Total(Reduction):
    def cut(self, seconds):
        return stretches_of(STEPS, len(seconds))

    def chunk(self, seconds, values):
        return {"x": np.nansum(values)}

    def finalise(self, sums):
        return xr.Dataset({"x": np.float32(sums["x"])})


@dataclass
class Summed(Stage):
    group, job, name, version = "summed", "toy", "sum", 1
    reads = ("scaled",)

    def plan(self, view):
        times = view.stored_times("scaled")
        yield Layout(with_placeholders(xr.Dataset(), {"x": ([], "f4")}))
        blocks = []
        for steps in Total().cut(times):
            needs = (StoredSpan(self.reads, (times[steps.start], times[steps.stop - 1] + STEP)),)
            blocks.append(Block(str(times[steps.start])[:10], partial(self.add, steps), needs, writes=False))
        yield Wave(blocks)
        yield Wave([total_block("summed", "all", [block.key for block in blocks], Total(), self.write)])

    def add(self, steps, store):
        return Result(partial=Total().chunk(None, store.read("scaled", time=steps)["x"].values))

    def write(self, store, sums):
        store.write("summed", Total().finalise(sums))


class Toy:
    """A folder of days, and runs of the three stages over it."""

    def __init__(self, folder, client):
        self.folder, self.store = folder, folder / "out.zarr"
        self.connect = lambda: contextlib.nullcontext(client)
        self.output, self.limits = {}, {}

    def add(self, *days):
        for day in days:
            (self.folder / f"day{day:02}").write_text(str(day + 1))
        return self

    def session(self, scaled=None, only=None, rebuild=False, dry_run=False, **period):
        stages = [Raw(ToySettings(url=f"{self.folder}/day*")), scaled or Scaled(ToySettings()), Summed()]
        output = OutputSettings(**{"url": self.store} | self.output)
        dispatcher = Dispatcher(self.connect, ClusterSettings(**self.limits))
        return Session(stages, output, PeriodSettings(**period), dispatcher, only, dry_run).begun(rebuild)

    def run(self, *arguments, **options):
        with self.session(*arguments, **options) as session:
            return RunSummary(session.url, [session.run_step(*step) for step in session.steps])

    def open(self, group):
        """A group as plain xarray opens it."""
        options = self.output.get("storage_options")
        return xr.open_zarr(
            self.output.get("url", self.store), group=group, chunks=None, storage_options=options
        )

    def daily(self, group="scaled"):
        return self.open(group)["x"].values[::STEPS].tolist()

    def marks(self):
        """Why each incomplete group is so."""
        nodes = json.loads((self.store / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
        attrs = {group: nodes[group]["attributes"] for group in ("raw", "scaled", "summed")}
        return {
            group: own["velproj_incomplete"] for group, own in attrs.items() if "velproj_incomplete" in own
        }
