"""`/tides`: tidal ellipses of the radar's current, and of the projected slope.

The sums of each 30 days are kept, and added up twelve at a time. A new day therefore reads only the last 30
days of the radar, whatever the length of the archive, and a corrected file only its own. Series at
separate points are so small that a block sums twelve segments itself.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.grid import grid_positions
from velproj.analysis.tides.harmonics import finish_ellipses
from velproj.analysis.tides.reduction import VECTORS, Analysis, HarmonicSums
from velproj.core.flags import HarmonicStatus
from velproj.core.points import are_points
from velproj.core.reduction import Sums, stretches_of
from velproj.engine.blocks import Block, Partials, Result, Wave
from velproj.engine.provenance import Provenance, with_settings
from velproj.engine.stage import Plan, Results, Stage, Summary, total_of
from velproj.engine.sums import stored_total, total_block
from velproj.engine.templates import template_like
from velproj.engine.view import View
from velproj.kernels.tides import selection
from velproj.kernels.tides.sums import HarmonicModel
from velproj.settings.tides import TideSettings
from velproj.stages.parts.stored_vector import StoredVector
from velproj.store.layout import Layout
from velproj.store.store import Store

_SEGMENTS_A_TOTAL = 12
_BAND_VALUES = 12_000_000  # cells times (samples and sums) in one block: some 300 MB at the peak


@dataclass
class Tides(Stage):
    """Tidal ellipses."""

    group, job, name, version = "tides", "tides", "tides", 3
    reads, may_read = ("radar",), ("projection",)

    tides: TideSettings

    def result_settings(self) -> dict[str, Any]:
        return self.tides.result_settings()

    def provenance(self, view: View) -> Provenance:
        method = with_settings("least-squares harmonic analysis", self.result_settings())
        return Provenance(method=method, references=["Foreman (1977)", "Codiga (2011)"])

    def plan(self, view: View) -> Plan:
        settings, current = self.tides, StoredVector.find(view, "radar", VECTORS[""])
        vectors, self._names = {"": current}, list[str]()
        if "projection" in view.reads:
            slope = StoredVector.find(view, "projection", VECTORS["slope_"])
            vectors |= {"slope_": slope} if slope.grid.equals(current.grid) else {}
        step = current.axis.step_seconds
        candidates = settings.constituents or list(selection.PRINCIPAL)
        slow = settings.constituents or selection.below_nyquist(candidates, step)
        if not slow:
            view.warn("The radar's steps are too long to resolve a tide, so /tides was not written.")
            return
        quick = selection.by_size(name for name in candidates if name not in slow)
        model = HarmonicModel((*selection.by_priority(slow), *quick), 2)
        bands, terms, seen = _bands(current, model), {}, {}
        for prefix, vector in vectors.items():
            terms[prefix], seen[prefix] = yield from _sum(vector, HarmonicSums(model), bands)

        span = float(seen[""][-1] - seen[""][0] + 1) * step if seen[""].size else 0.0
        if settings.constituents:
            names, clashes = selection.by_separation(candidates, span, settings.rayleigh)
            choice = selection.Choice(names, [], list(map(str, clashes)))
            if warning := selection.alias_warning(names, step, span, settings.rayleigh):
                view.warn(warning)
        else:
            choice = selection.choose(candidates, span, step, seen[""].size, settings.rayleigh)
        self._names, unresolved = choice.names, ", ".join(choice.unresolved)
        if not self._names or (unresolved and settings.constituents):
            view.warn(
                f"The radar's record of {selection.duration(span)} is too short to separate {unresolved}. "
                "They are left out of /tides until it is long enough."
            )
        if not self._names:
            return
        reductions = []
        for prefix, steps in seen.items():
            least, coloured = settings.min_coverage * steps.size, settings.noise == "coloured"
            analysis = Analysis(
                tuple(self._names),
                least,
                settings.rayleigh,
                coloured,
                unresolved,
                tuple(choice.aliased),
                may_trim=not settings.constituents,
            )
            reductions.append(HarmonicSums(model, analysis, prefix))

        # A band of no rows gives the names, types and attributes.
        example = _ellipses(reductions, [{"packed": np.zeros(0)}] * len(reductions), current, slice(0, 0))
        yield Layout(template_like(example, current.grid.coords), {next(iter(current.sizes)): bands[0].stop})
        blocks = []
        for rows in bands:
            keys = [terms[reduction.prefix][rows.start] for reduction in reductions]
            run = partial(_solve_band, reductions, keys, current, rows)
            blocks.append(Block(f"row{rows.start}", run, (*map(Partials, keys), reductions)))
        yield Wave(blocks)

    def summarise(self, results: Results) -> Summary:
        return Summary(
            {"constituents": len(self._names), "cells": total_of(results, "cells")} if self._names else {}
        )


def _bands(vector: StoredVector, model: HarmonicModel) -> list[slice]:
    """Rows of the grid, few enough for one block, and in whole tiles where they can be."""
    rows, columns = vector.sizes.values()
    samples = 2 * 30 * 86400 // vector.axis.step_seconds
    height = max(1, _BAND_VALUES // (columns * (samples + 2 * model.length)))
    return stretches_of(height // vector.tile_rows * vector.tile_rows or height, rows)


def _sum(
    vector: StoredVector, reduction: HarmonicSums, bands: list[slice]
) -> Generator[Wave, Results, tuple[dict[int, list[str]], np.ndarray]]:
    """Sum each segment, then each full year. Returns the terms of each band, and the steps that have data."""
    axis, row_dim = vector.axis, next(iter(vector.sizes))
    stretches = reduction.cut(np.arange(axis.size) * float(axis.step_seconds))
    is_series = are_points(vector.sizes)
    if is_series:
        batches = (stretches[part] for part in stretches_of(_SEGMENTS_A_TOTAL, len(stretches)))
        stretches = [slice(own[0].start, own[-1].stop) for own in batches]
    keys = {
        rows.start: [f"{vector.group}-{axis.key(steps)}-row{rows.start}" for steps in stretches]
        for rows in bands
    }
    results = yield Wave(
        [
            Block(
                key,
                partial(_sum_segment, vector.group, vector.names, reduction, {"time": steps, row_dim: rows}),
                (*vector.needs(steps), reduction, rows),
                axis.span(steps),
                writes=False,
            )
            for rows in bands
            for key, steps in zip(keys[rows.start], stretches, strict=True)
        ]
    )
    seen, years, terms = np.zeros(axis.size, dtype=bool), [], {}
    for row, band in keys.items():
        for steps, key in zip(stretches, band, strict=True):
            seen[steps] |= _steps_with_data(results[key].details if key in results else {}, steps)
        if is_series:
            terms[row] = band
            continue
        full = [band[part] for part in stretches_of(_SEGMENTS_A_TOTAL, len(band))]
        years += [total_block("tides", f"{own[0]}-year", own, reduction, keep=True) for own in full[:-1]]
        terms[row] = [f"{own[0]}-year" for own in full[:-1]] + full[-1]
    yield Wave(years)
    return terms, np.flatnonzero(seen)


def _steps_with_data(details: Mapping[str, Any], steps: slice) -> np.ndarray | bool:
    if "steps" not in details:
        return True  # the block failed, or this is a dry run
    bits = np.frombuffer(bytes.fromhex(details["steps"]), np.uint8)
    return np.unpackbits(bits, count=steps.stop - steps.start).astype(bool)


def _sum_segment(
    group: str, names: tuple[str, str], reduction: HarmonicSums, region: dict[str, slice], store: Store
) -> Result:
    block = store.read(group, names, **region)
    values = np.array([block[name].values.reshape(block.sizes["time"], -1) for name in names])
    present = np.isfinite(values).all(axis=0)
    cells, lat = np.flatnonzero(present.any(axis=0)), grid_positions(block)[0].ravel()
    seconds = block["time"].values.astype("datetime64[s]").astype(float)
    packed = np.zeros((lat.size, reduction.model.length))
    if are_points(block.dims):
        for steps in reduction.cut(seconds - seconds[0]):
            if (own := np.flatnonzero(present[steps].any(axis=0))).size:
                packed[own] += reduction.chunk(seconds[steps], *values[:, steps][..., own], lat[own])[
                    "packed"
                ]
    elif cells.size:
        packed[cells] = reduction.chunk(seconds, *values[..., cells], lat[cells])["packed"]
    return Result({"steps": np.packbits(present.any(axis=1)).tobytes().hex()}, partial={"packed": packed})


def _ellipses(
    reductions: Sequence[HarmonicSums], sums: Sequence[Sums], vector: StoredVector, rows: slice
) -> xr.Dataset:
    """The results for a band in single precision, from each vector's sums."""
    (row_dim, _), (column_dim, columns) = vector.sizes.items()
    coords, results = vector.grid.isel({row_dim: rows}).coords, []
    for reduction, own in zip(reductions, sums, strict=True):
        packed = own["packed"].reshape(rows.stop - rows.start, columns, reduction.model.length)
        results.append(
            reduction.as_dataset(reduction.finalise({"packed": packed}), (row_dim, column_dim), coords)
        )
    assert reductions[0].analysis is not None
    merged = xr.merge(results, compat="override", join="exact")
    result = finish_ellipses(merged, reductions[0].model, reductions[0].analysis)
    return result.assign(
        {name: item.astype(np.float32) for name, item in result.items() if item.dtype == float}
    )


def _solve_band(
    reductions: Sequence[HarmonicSums],
    keys: Sequence[list[str]],
    vector: StoredVector,
    rows: slice,
    store: Store,
) -> Result:
    sums = [
        stored_total(store, "tides", own, reduction) for reduction, own in zip(reductions, keys, strict=True)
    ]
    result = _ellipses(reductions, sums, vector, rows)
    store.write("tides", result, **{next(iter(vector.sizes)): rows.start})
    return Result({"cells": int((result["status"] != HarmonicStatus.TOO_LITTLE_DATA).sum())})
