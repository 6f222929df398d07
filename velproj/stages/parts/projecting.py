"""What the projection's blocks do by any method, and the block of the methods that take a whole grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.projection import has_result, project_with
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.surface import fit_surface_with
from velproj.core.flags import ProjectionStatus
from velproj.core.points import are_points
from velproj.core.time_axis import TimeAxis
from velproj.engine.blocks import Result
from velproj.settings.projection import ProjectionSettings
from velproj.settings.surface import SurfaceSettings
from velproj.store.store import Store

GROUP, INPUTS = "projection", ("radar", "wind")
#: Why a vector in shallow water may have no result, by the meaning of its flag.
REASONS = {
    "equator": "lie too near the equator for this closure (choose another, or the column method)",
    "no_wind": "have no wind",
    "no_current": "lack neighbours with a current",
    "short_record": "lie in a stretch of only a few hours",
    "too_shallow": "lie in water that is too shallow",
    "out_of_range": "give results that are out of range",
}


@dataclass(frozen=True)
class Solver:
    """The projection and the surface fit, with their settings."""

    projection: ProjectionSettings
    surface: SurfaceSettings
    step_seconds: int

    def project(self, inputs: xr.Dataset, keep: slice) -> xr.Dataset:
        """The projection alone, on the steps `keep`."""
        return project_with(inputs, self.projection, keep=keep, step_seconds=self.step_seconds)

    def __call__(self, inputs: xr.Dataset, keep: slice) -> xr.Dataset:
        """The projection with its sea surface, which separate points do not have."""
        projected = self.project(inputs, keep)
        if are_points(projected.dims):
            return projected
        return projected.assign(fit_surface_with(projected, self.surface).data_vars.variables)


def read_inputs(store: Store, **region: slice) -> xr.Dataset:
    """The currents and the wind in a region."""
    radar, wind = (store.read(group, None, **region) for group in INPUTS)
    return radar.assign(wind.data_vars.variables)


def read_profiles(store: Store, axis: TimeAxis, time: np.ndarray, **region: slice) -> dict[str, xr.DataArray]:
    """The given stratification on the days of these times of the axis."""
    first, last = (time[[0, -1]].astype("datetime64[D]") - axis.start.astype("datetime64[D]")).astype(int)
    given = store.read("stratification", [PROFILE_FIELD], day=slice(first, last + 1), **region)
    return {PROFILE_FIELD: given[PROFILE_FIELD]}


def project_steps(solve: Solver, steps: slice, wide: slice, store: Store) -> Result:
    """Write all the results of some steps, from the inputs of the `wide` ones."""
    inputs = read_inputs(store, time=wide)
    inputs["depth"] = store.read(GROUP, ["depth"])["depth"].variable
    interior = slice(steps.start - wide.start, steps.stop - wide.start)
    results = solve(inputs, interior)
    store.write(GROUP, results, time=steps.start)
    return Result(count_samples(inputs.isel(time=interior), results["status"].values, solve.projection))


def is_shallow(depth: np.ndarray, settings: ProjectionSettings) -> np.ndarray:
    """Which cells are projected."""
    return (depth > 0) & (depth <= settings.max_depth)


def count_samples(inputs: xr.Dataset, status: np.ndarray, settings: ProjectionSettings) -> dict[str, int]:
    """What the run's summary says of some maps. The inputs are their `u`, `stress_x` and `depth`."""
    depth, measured = inputs["depth"].values, np.isfinite(inputs["u"].values)
    shallow = measured & is_shallow(depth, settings)
    counts: dict[str, Any] = {
        "measured": measured,
        "without_depth": measured & np.isnan(depth),
        "shallow": shallow,
        "without_wind": shallow & np.isnan(inputs["stress_x"].values),
        "projected": has_result(status),
    }
    if settings.method == "turbulent":
        counts["stratification_assumed"] = status & ProjectionStatus.STRATIFICATION_ASSUMED.value
    if not counts["projected"].any():
        counts |= {flag: status[shallow] & ProjectionStatus[flag.upper()].value for flag in REASONS}
    return {name: int(np.count_nonzero(mask)) for name, mask in counts.items()}
