"""The stage that writes `/tides`.

The additive sums of each 30 days are kept, and added up twelve at a time. A new day therefore reads only the
last 30 days of the radar, whatever the length of the archive, and a corrected file only its own.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_positions
from velproj.analysis.tides.harmonics import finish_ellipses
from velproj.analysis.tides.reduction import VECTORS, Analysis, HarmonicSums
from velproj.core.fingerprints import fingerprint
from velproj.core.flags import HarmonicStatus
from velproj.kernels.tides import selection
from velproj.kernels.tides.sums import HarmonicModel, segment_sums
from velproj.pipelines.blocks import Block, Result
from velproj.pipelines.context import Context, Job
from velproj.pipelines.stored_radar import StoredVector, stored_current
from velproj.settings.root import Config
from velproj.settings.tides import TideSettings
from velproj.store.arrays import placeholder
from velproj.store.records import Record, read_partial, write_partial
from velproj.store.store import Store

GROUP = "tides"
# The sums have records of their own, so that they outlive the results when a constituent joins those.
SUMS = "tides/sums"

_SEGMENTS_A_TOTAL = 12
_BAND_VALUES = 12_000_000  # cells times (samples and sums) in one block: some 300 MB at the peak


def build_job(config: Config) -> Job:
    """The job for a config with [tides]."""
    assert config.tides is not None
    stage = functools.partial(_run, settings=config.tides)
    return Job("tides", {GROUP: config.tides.result_settings()}, lambda context: None, {"tides": stage})


@dataclass(frozen=True)
class _Summed:
    """The sums of one vector."""

    #: For the first row of each band whose sums are all there, their keys and fingerprints.
    terms: dict[int, dict[str, str]]
    #: The steps at which any cell has data.
    steps: np.ndarray


def _run(context: Context, settings: TideSettings) -> None:
    current = stored_current(context, GROUP)
    if current is None:
        return
    vectors = {"": current}
    slope = StoredVector.find(context, "projection", VECTORS["slope_"])
    if context.config.bathymetry and slope and slope.grid.equals(current.grid):
        vectors["slope_"] = slope
    candidates = settings.constituents or selection.below_nyquist(
        list(selection.PRINCIPAL), current.axis.step_seconds
    )
    if not candidates:
        context.warn("The radar's steps are too long to resolve a tide, so /tides was not written.")
        return
    model = HarmonicModel(tuple(selection.by_priority(candidates)), 2)
    bands = _bands(current, model)
    summed = {prefix: _sum(context, vector, model, bands) for prefix, vector in vectors.items()}

    steps = summed[""].steps
    span = float(steps[-1] - steps[0] + 1) * current.axis.step_seconds if steps.size else 0.0
    choose = selection.by_separation if settings.constituents else selection.by_decision_tree
    names, clashes = choose(candidates, span, settings.rayleigh)
    unresolved = ", ".join(map(str, clashes))
    if not names or (clashes and settings.constituents):
        context.warn(
            f"The radar's record of {selection.duration(span)} is too short to separate {unresolved}. "
            "They are left out of /tides until it is long enough.",
            GROUP,
        )
    if not names:
        return
    analyses = {
        prefix: Analysis(
            tuple(names),
            settings.min_coverage * own.steps.size,
            settings.rayleigh,
            settings.noise == "coloured",
            unresolved,
        )
        for prefix, own in summed.items()
    }
    _write(context, current, model, analyses, summed, bands)


def _bands(vector: StoredVector, model: HarmonicModel) -> list[slice]:
    """Rows of the grid, few enough for one block, and in whole tiles where they can be."""
    rows, columns = vector.sizes.values()
    samples = 2 * 30 * 86400 // vector.axis.step_seconds
    height = max(1, _BAND_VALUES // (columns * (samples + 2 * model.length)))
    height = min(height // vector.tile_rows * vector.tile_rows or height, rows)
    return [slice(first, min(first + height, rows)) for first in range(0, rows, height)]


def _sum(context: Context, vector: StoredVector, model: HarmonicModel, bands: list[slice]) -> _Summed:
    """Bring a vector's sums up to date: first each segment's, then each full year's."""
    axis = vector.axis
    stretches = HarmonicSums(model).cut(np.arange(axis.size) * float(axis.step_seconds))
    contents = [vector.content(context, steps) for steps in stretches]
    blocks = {}
    for rows in bands:
        keys = [f"{vector.group}-{axis.key(steps)}-row{rows.start}" for steps in stretches]
        blocks[rows.start] = [
            Block(
                key,
                fingerprint(content, model, rows),
                _sum_segment,
                (key, vector.group, vector.names, model, {"time": steps, next(iter(vector.sizes)): rows}),
                axis.span(steps),
            )
            for key, steps, content in zip(keys, stretches, contents, strict=True)
        ]
    records = context.run_blocks(SUMS, [block for band in blocks.values() for block in band])

    seen = np.zeros(axis.size, dtype=bool)
    totals, wanted = [], {}
    for row, band in blocks.items():
        for steps, block in zip(stretches, band, strict=True):
            seen[steps] |= _steps_with_data(records.get(block.key), steps)
        if not all(block.key in records for block in band):
            continue
        years = []
        while len(band) > _SEGMENTS_A_TOTAL:
            members, band = band[:_SEGMENTS_A_TOTAL], band[_SEGMENTS_A_TOTAL:]
            key, content = f"{members[0].key}-year", fingerprint([block.fingerprint for block in members])
            years.append(Block(key, content, _sum_year, (key, [block.key for block in members])))
        totals += years
        wanted[row] = [block.key for block in years + band]
    records |= context.run_blocks(SUMS, totals)
    terms = {
        row: {key: records[key].fingerprint for key in keys}
        for row, keys in wanted.items()
        if all(key in records for key in keys)
    }
    return _Summed(terms, np.flatnonzero(seen))


def _steps_with_data(record: Record | None, steps: slice) -> np.ndarray | bool:
    if record is None or "steps" not in record.details:
        return True  # it failed, or this is a dry run
    bits = np.frombuffer(bytes.fromhex(record.details["steps"]), np.uint8)
    return np.unpackbits(bits, count=steps.stop - steps.start).astype(bool)


def _sum_segment(
    store: Store, key: str, group: str, names: tuple[str, str], model: HarmonicModel, region: dict[str, slice]
) -> Result:
    block = store.read(group, names, **region)
    values = np.array([block[name].values.reshape(block.sizes["time"], -1) for name in names])
    present = np.isfinite(values).all(axis=0)
    cells = np.flatnonzero(present.any(axis=0))
    seconds = block["time"].values.astype("datetime64[s]").astype(float)
    lat = grid_positions(block)[0].ravel()
    sums = segment_sums(model, seconds, values.transpose(2, 0, 1)[cells], lat[cells])
    write_partial(store.objects, SUMS, key, {"cells": cells, "sums": sums, "size": np.array(lat.size)})
    return Result({"steps": np.packbits(present.any(axis=1)).tobytes().hex()})


def _total(store: Store, keys: list[str]) -> np.ndarray:
    """The sum of stored sums, on all the cells of their band. Only cells with data are stored."""
    total = np.empty(0)
    for key in keys:
        term = read_partial(store.objects, SUMS, key)
        if not total.size:
            total = np.zeros((int(term["size"]), term["sums"].shape[1]))
        total[term["cells"]] += term["sums"]
    return total


def _sum_year(store: Store, key: str, members: list[str]) -> None:
    total = _total(store, members)
    cells = np.flatnonzero(total[:, 0])
    write_partial(
        store.objects, SUMS, key, {"cells": cells, "sums": total[cells], "size": np.array(len(total))}
    )


def _ellipses(
    sums: Mapping[str, np.ndarray],
    grid: xr.Dataset,
    dims: tuple[str, ...],
    model: HarmonicModel,
    analyses: Mapping[str, Analysis],
) -> xr.Dataset:
    """The results in single precision, from each vector's sums on (row, column, sum)."""
    reductions = [HarmonicSums(model, analysis, prefix) for prefix, analysis in analyses.items()]
    results = [
        own.as_dataset(own.finalise({"packed": sums[own.prefix]}), dims, grid.coords) for own in reductions
    ]
    result = finish_ellipses(xr.merge(results, compat="override", join="exact"), model, analyses[""])
    return result.assign(
        {name: item.astype(np.float32) for name, item in result.items() if item.dtype == float}
    )


def _write(
    context: Context,
    current: StoredVector,
    model: HarmonicModel,
    analyses: dict[str, Analysis],
    summed: Mapping[str, _Summed],
    bands: list[slice],
) -> None:
    dims = tuple(current.sizes)
    # A band of no rows gives the names, types and attributes.
    no_sums = dict.fromkeys(analyses, np.zeros((0, current.sizes[dims[1]], model.length)))
    example = _ellipses(no_sums, current.grid.isel({dims[0]: slice(0)}), dims, model, analyses)
    template = example.drop_dims(dims).assign_coords(current.grid.coords)
    for name, item in example.data_vars.variables.items():
        template[name] = placeholder(
            {**example.sizes, **current.sizes}, list(map(str, item.dims)), item.dtype
        )
        template[name].attrs = item.attrs
    context.define(GROUP, template, {dims[0]: bands[0].stop})

    blocks, waiting = [], set()
    for rows in bands:
        terms = {prefix: own.terms.get(rows.start, {}) for prefix, own in summed.items()}
        keys = {prefix: list(own) for prefix, own in terms.items()}
        arguments = (keys, current.grid.isel({dims[0]: rows}), dims, rows, model, analyses)
        blocks.append(Block(f"row{rows.start}", fingerprint(terms, analyses), _solve_band, arguments))
        if not all(terms.values()):
            waiting.add(blocks[-1].key)
    records = context.run_blocks(GROUP, blocks, hold=lambda block: block.key in waiting)
    context.summary.figures["constituents"] = len(analyses[""].names)
    context.summary.figures["cells"] = sum(record.details.get("cells", 0) for record in records.values())


def _solve_band(
    store: Store,
    keys: Mapping[str, list[str]],
    grid: xr.Dataset,
    dims: tuple[str, ...],
    rows: slice,
    model: HarmonicModel,
    analyses: Mapping[str, Analysis],
) -> Result:
    shape = (rows.stop - rows.start, -1, model.length)
    sums = {prefix: _total(store, own).reshape(shape) for prefix, own in keys.items()}
    result = _ellipses(sums, grid, dims, model, analyses)
    store.write(GROUP, result, **{dims[0]: rows.start})
    return Result({"cells": int((result["status"] != HarmonicStatus.TOO_LITTLE_DATA).sum())})
