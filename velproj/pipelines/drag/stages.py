"""The stages that write /gauges and /drag.

Days are fitted in fixed calendar blocks, while the store's chunks are counted from its first day. So each
block keeps its results as a partial, and each chunk is then written, by one writer, from its blocks.
"""

import numpy as np
import xarray as xr

from velproj.analysis.drag.block import Setup, fit_block
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.planning import DAY, HOUR, BlockInput, HourlyInputs, input_span, plan_blocks
from velproj.analysis.drag.results import (
    DAILY,
    OVERALL,
    copy_days,
    dtype_of,
    empty_days,
    frame,
    overall_variables,
)
from velproj.core.fingerprints import fingerprint
from velproj.core.flags import DayStatus
from velproj.core.time_axis import TimeAxis
from velproj.core.variables import describe
from velproj.core.variables.drag import RUNS, VARIABLES
from velproj.pipelines.blocks import Block, Result
from velproj.pipelines.context import Context
from velproj.pipelines.drag.hourly import Hourly, boundary_levels, hourly_levels, hourly_weather
from velproj.pipelines.drag.inputs import Inputs, plan_inputs
from velproj.store.arrays import placeholder
from velproj.store.records import read_partial, write_partial
from velproj.store.store import Store

_CHUNK_DAYS = 30
_CHUNKS = {"day": _CHUNK_DAYS, "time": 24 * _CHUNK_DAYS}

#: A fitted block's key, and the position of its first day on the axis, which may be negative.
Part = tuple[str, int]


class DragStages:
    """The stages of one run, and what each hands to the next."""

    def __init__(self) -> None:
        self._levels: Hourly | None = None

    def prepare(self, context: Context) -> None:
        """Check the inputs."""
        self._inputs = plan_inputs(context)

    def ingest(self, context: Context) -> None:
        """Write the hourly levels to /gauges."""
        self._levels = _ingest(context, self._inputs)

    def fit(self, context: Context) -> None:
        """Write /drag. The fits need the hourly levels, so this ingests them if the run has not."""
        _fit_days(context, self._inputs, self._levels or _ingest(context, self._inputs))


def _ingest(context: Context, inputs: Inputs) -> Hourly:
    hours = TimeAxis(inputs.days.start, HOUR, 24 * inputs.days.size)
    stations = inputs.setup.stations.coords.to_dataset().rename(station_lat="lat", station_lon="lon")
    template = stations.assign_coords(time=hours.values)
    template["water_level"] = placeholder(template.sizes, ("time", "station"))
    context.define("gauges", describe(template, VARIABLES), {"time": _CHUNKS["time"]})
    for catalog in inputs.catalogs:
        catalog.save()
    levels, blocks, unread = hourly_levels(context, inputs), [], set()
    for steps in hours.blocks(_CHUNKS["time"]):
        key, span = hours.key(steps), hours.span(steps)
        values, is_read = levels.between(*span).astype(np.float32), levels.is_read(*span)
        blocks.append(Block(key, fingerprint(values, is_read), _write_levels, (values, steps.start), span))
        if not (is_read or context.dry_run):
            unread.add(key)
    outside = context.outside_period("gauges")
    context.run_blocks("gauges", blocks, hold=lambda block: block.key in unread or outside(block))
    return levels


def _write_levels(store: Store, levels: np.ndarray, first: int) -> None:
    store.write("gauges", xr.Dataset({"water_level": (("time", "station"), levels)}), time=first)


def _fit_days(context: Context, inputs: Inputs, levels: Hourly) -> None:
    """Fit the blocks whose input has changed, and bring /drag up to date with them."""
    setup, days = inputs.setup, inputs.days
    template = frame(inputs.estuary, setup.stations, days.start, days.size)
    template = template.assign(
        {name: placeholder(template.sizes, dims, dtype_of(name)) for name, dims in (DAILY | OVERALL).items()}
    )
    context.define("drag", describe(template, VARIABLES), _CHUNKS)

    weather = hourly_weather(context, inputs)
    ends, ends_are_predicted = boundary_levels(context, inputs, levels)
    series = HourlyInputs(
        levels.hours.start, levels.values, ends, weather.values if weather else None, ends_are_predicted
    )
    shared, outside = fingerprint(setup, days.start), context.outside_period("drag")
    fits, shifts, held = [], {}, set()
    for block in plan_blocks(series, days.start, days.end, setup.settings):
        key = f"fit-{block.span[0].astype('datetime64[D]')}"
        shifts[key] = (int((block.span[0] - days.start) // DAY), int((block.span[1] - days.start) // DAY))
        low, high = input_span(*block.span, setup.settings)
        is_read = all(part.is_read(low, high + HOUR) for part in (levels, weather) if part)
        fits.append(Block(key, fingerprint(shared, block, is_read), _fit, (setup, block, days.start, key)))
        # Without a piece of its input a fit would be wrong, so its days keep what they have.
        if not (is_read or context.dry_run) or outside(Block(key, "", _fit, span=block.span)):
            held.add(key)
    done = context.run_blocks("drag", fits, hold=lambda fit: fit.key in held)

    def assembly(steps: slice) -> tuple[list[Part], str]:
        keys = [key for key in done if shifts[key][0] < steps.stop and shifts[key][1] > steps.start]
        return [(key, shifts[key][0]) for key in keys], fingerprint(
            [done[key].fingerprint for key in keys], steps
        )

    blocks, sizes = [], (template.sizes["station"], template.sizes["wind_node"])
    for steps in days.blocks(_CHUNK_DAYS):
        parts, content = assembly(steps)
        blocks.append(Block(days.key(steps), content, _write_days, (parts, steps, sizes), days.span(steps)))
    parts, content = assembly(slice(0, days.size))
    blocks.append(Block("overall", content, _write_overall, (setup, parts)))
    records = context.run_blocks("drag", blocks, hold=lambda block: block.key == "overall" and not parts)

    if "overall" in records and not context.dry_run:
        context.summary.figures.update(records["overall"].details)
    counts = np.zeros(len(DayStatus), int)
    for record in records.values():
        counts += record.details.get("days", 0)
    expected = (DayStatus.NOT_COMPUTED, DayStatus.GOOD, DayStatus.SPIN_UP)
    faults = [status for status in DayStatus if counts[status] and status not in expected]
    if faults:
        flagged = ", ".join(f"{counts[status]} {status.name.lower()}" for status in faults)
        context.warn(f"Of {days.size} days in /drag these are flagged in status: {flagged}.", "drag")


def _fit(store: Store, setup: Setup, block: BlockInput, first: np.datetime64, key: str) -> Result:
    arrays, messages = fit_block(setup, block, first)
    write_partial(store.objects, "drag", key, arrays)
    return Result(warnings=messages)


def _write_days(store: Store, parts: list[Part], steps: slice, sizes: tuple[int, int]) -> Result:
    days = empty_days(steps.stop - steps.start, *sizes)
    for key, shift in parts:
        copy_days(days, read_partial(store.objects, "drag", key), shift - steps.start)
    variables = {name: xr.Variable(dims, days[name]) for name, dims in DAILY.items()}
    store.write_arrays("drag", variables, {"day": steps.start, "time": 24 * steps.start})
    return Result({"days": np.bincount(days["status"], minlength=len(DayStatus))})


def _write_overall(store: Store, setup: Setup, parts: list[Part]) -> Result:
    blocks = ((read_partial(store.objects, "drag", key), max(-shift, 0)) for key, shift in parts)
    overall = overall_variables(blocks, Estuary(setup.grid, setup.settings))
    store.write_arrays("drag", {name: xr.Variable(dims, overall[name]) for name, dims in OVERALL.items()}, {})
    figures = {}
    for run, meaning in RUNS.items():
        rms = overall[f"rms{run}"][setup.stations["assimilated"].values == 1]
        if np.isfinite(rms).any():
            figures[f"rms at the assimilated gauges, cm ({meaning})"] = round(
                100 * float(np.sqrt(np.nanmean(rms**2))), 2
            )
    return Result(figures)
