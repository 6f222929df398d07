"""The projection of series at separate points, by any method. A block is a long stretch of all of them."""

from functools import partial

import numpy as np

from velproj.analysis.projection import halo_steps, windows
from velproj.core.time_axis import TimeAxis, to_seconds
from velproj.engine.blocks import Block, Result, StoredSpan
from velproj.settings.projection import ProjectionSettings
from velproj.stages.parts.projecting import GROUP, INPUTS, Solver, count_samples, read_inputs, read_profiles
from velproj.stages.parts.tiling import Tiling
from velproj.store.store import Store

#: The attribute of /projection that says what points lack.
LEFT_OUT = {
    "left_out": "These are series at separate points, so the terms that need neighbours are left out: "
    "advection, the baroclinic pressure gradient, the divergence of the energy flux, and the fit of the sea "
    "surface. The slope takes up the first two, and energy_residual the third."
}


def point_blocks(solve: Solver, tiling: Tiling, depth: np.ndarray, is_stratified: bool) -> list[Block]:
    """The blocks of one run."""
    axis, groups, blocks = tiling.axis, [*INPUTS, *["stratification"] * is_stratified], []
    for steps in tiling.blocks():
        wide = _reach(solve.projection, axis, steps)
        stored = StoredSpan(groups, axis.span(wide), required=axis.span(steps))
        needs = stored, depth, steps, wide, solve.projection.measurement_depth
        run = partial(_project, solve, axis, steps, wide, is_stratified)
        blocks.append(Block(axis.key(steps), run, needs, axis.span(steps)))
    return blocks


def _reach(settings: ProjectionSettings, axis: TimeAxis, steps: slice) -> slice:
    """The steps that the results of these rest on."""
    if settings.method == "turbulent":
        own = windows(to_seconds(axis.start), axis.step_seconds, axis.size, steps)
        return slice(own[0].read.start, own[-1].read.stop)
    halo = halo_steps(settings, axis.step_seconds)
    return slice(max(steps.start - halo, 0), min(steps.stop + halo, axis.size))


def _project(
    solve: Solver, axis: TimeAxis, steps: slice, wide: slice, is_stratified: bool, store: Store
) -> Result:
    inputs = read_inputs(store, time=wide)
    inputs["depth"] = store.read(GROUP, ["depth"])["depth"].variable
    interior = slice(steps.start - wide.start, steps.stop - wide.start)
    given = read_profiles(store, axis, inputs["time"].values) if is_stratified else {}
    results = solve(inputs.assign(given), interior)
    store.write(GROUP, results, time=steps.start)
    return Result(count_samples(inputs.isel(time=interior), results["status"].values, solve.projection))
