"""Current profiles from a store, projected afresh from the inputs and settings that it keeps."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.projection import halo_steps, has_result, project_with, windows
from velproj.analysis.projection.turbulent.pieces import HALO_CELLS, PROFILE_FIELD
from velproj.analysis.validation.mooring import COMPARED
from velproj.analysis.validation.visits import Visits
from velproj.core.errors import ConfigError, InputError, StoreError, VelprojWarning
from velproj.core.reduction import stretches_by
from velproj.core.time_axis import to_seconds
from velproj.query.places import cell_at
from velproj.query.selection import choose_group, span_text
from velproj.settings.loading import validate
from velproj.settings.output import PeriodSettings, When
from velproj.settings.projection import ProjectionSettings
from velproj.store.store import locate_store

_PROFILE_LEVELS = 21
_SAME_CURRENT = 1e-3  # m s-1


def current_profile(
    store: str | os.PathLike[str],
    point: Sequence[float],
    time: When,
    *,
    sigma: Sequence[float] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The projected current from the surface to the bed, at one place and time of a store.

    It is projected afresh from the stored currents, wind and settings, so the store need hold no profiles.

    Args:
        store: its URL, or a `.toml` config that names it.
        point: (longitude, latitude).
        time: in UTC; the nearest step is taken.
        sigma: the levels, from 0 at the surface to -1 at the bed. By default, 21 even ones.
        storage_options: for fsspec.

    Returns:
        `u_profile` and `v_profile` on `sigma`, with their height `z`, and the sample's other results.
    """
    located = locate_store(store, storage_options)
    located.require()
    group, tree = choose_group(located, "projection", []), located.open_tree(use_dask=False)
    ds = tree[group].to_dataset()
    cell = cell_at(located, group, ds, point)
    cells = {dim: slice(at, at + 1) for dim, at in cell.items()}
    profile = project_profiles(tree, nearest_step(ds, time), cells, sigma)
    profile = profile.isel(dict.fromkeys(cell, 0))
    if not has_result(profile["status"]):
        flags = zip(profile["status"].flag_masks, profile["status"].flag_meanings.split(), strict=True)
        reasons = ", ".join(name.replace("_", " ") for mask, name in flags if int(profile["status"]) & mask)
        raise InputError(
            f"{located}: there is no result at that place and time: {reasons}. Try another time."
        )
    return profile


def nearest_step(ds: xr.Dataset, time: When) -> int:
    """The position on the time axis that is nearest to a time within the record."""
    moment = validate(PeriodSettings, {"start": time}, "time").bounds()[0]
    if moment is None:
        raise ConfigError("A time is needed, such as 2021-02-01T06:00.")
    times = ds["time"].values
    at = int(np.abs(times - moment).argmin())
    if abs(times[at] - moment) > _step(times) / 2:
        raise InputError(f"{moment} lies outside the store's record, {span_text(times)}.")
    return at


def project_profiles(
    tree: xr.DataTree, at: int, cells: Mapping[str, slice], sigma: Sequence[float] | None = None
) -> xr.Dataset:
    """A store's projection with its profiles, at one position in time and a slice of each grid dimension."""
    result = project_region(tree, slice(at, at + 1), cells, sigma).isel(time=0)
    height = (result["sigma"] * result["depth"]).drop_attrs()
    return result.assign_coords(z=height.assign_attrs(units="m", long_name="height above the surface"))


def project_visits(tree: xr.DataTree, visits: Visits, sigma: Sequence[float]) -> xr.Dataset:
    """A store's projection at a profiler's places and times, with its profiles."""
    stored = tree["projection"].to_dataset()
    times, parts = stored["time"].values, []
    before = (np.searchsorted(times, visits.time, "right") - 1).clip(0)
    for part in stretches_by(visits.time.astype("datetime64[W]")):
        own, steps = (
            visits.within(part),
            slice(before[part.start], min(before[part.stop - 1] + 2, times.size)),
        )
        cells = {dim: slice(int(index.min()), int(index.max()) + 1) for dim, index in own.cells.items()}
        region = project_region(tree, steps, cells, sigma)
        region["change"] = abs(
            region["mean_u"].variable - stored["mean_u"].isel({"time": steps, **cells}).variable
        )
        inside = Visits(own.time, {dim: index - index.min() for dim, index in own.cells.items()})
        parts.append(inside.of(region[[name for name in (*COMPARED, "change") if name in region]]))
    found = xr.concat(parts, "time")
    if (change := float(found["change"].fillna(0).max())) > _SAME_CURRENT:
        warnings.warn(
            f"Projected again for its profiles, the depth-mean current differs from the stored one by "
            f"up to {100 * change:.1f} cm/s. Its inputs or velproj have changed since: run its config again.",
            VelprojWarning,
            stacklevel=2,
        )
    # What the store has not computed is no stored result.
    return found.where(found["change"].notnull()).drop_vars("change")


def project_region(
    tree: xr.DataTree, wanted: slice, cells: Mapping[str, slice], sigma: Sequence[float] | None
) -> xr.Dataset:
    """A store's projection with its profiles, on some steps and a slice of each grid dimension."""
    levels = np.linspace(0, -1, _PROFILE_LEVELS) if sigma is None else sigma
    stored = json.loads(tree.attrs["velproj_settings"])["projection"]["projection"]
    settings = validate(ProjectionSettings, stored | {"sigma": list(levels)}, "profile")
    times, attrs = tree["projection"].to_dataset()["time"].values, tree["projection"].attrs
    step_seconds = _step(times) / np.timedelta64(1, "s")
    if settings.method == "turbulent":
        settings = settings.model_copy(update={"measurement_depth": attrs["measurement_depth"]})
        own = windows(to_seconds(times[0]), step_seconds, times.size, wanted)
        steps = slice(own[0].read.start, own[-1].read.stop)
    else:
        halo = halo_steps(settings, step_seconds)
        steps = slice(max(wanted.start - halo, 0), wanted.stop + halo)
    # Advection and the flux divergence look at the neighbours.
    region = {
        dim: slice(max(span.start - HALO_CELLS, 0), span.stop + HALO_CELLS) for dim, span in cells.items()
    }
    layouts = [
        tree[group].coords.to_dataset().isel(time=slice(1)) for group in ("radar", "wind", "projection")
    ]
    if not all(
        layout[["time", "lat", "lon"]].equals(layouts[0][["time", "lat", "lon"]]) for layout in layouts
    ):
        raise StoreError("The store's projection is behind its inputs. Let `velproj run` finish first.")
    inputs = tree["radar"].to_dataset().assign(tree["wind"].to_dataset().data_vars)
    inputs = inputs.assign(depth=tree["projection"]["depth"])
    inputs = inputs.isel({"time": steps, **region}).compute()
    if "stratification" in attrs:  # the group stays in a store whose config no longer has it
        first, last = inputs["time"].values[[0, -1]].astype("datetime64[D]")
        given = tree["stratification"].to_dataset()[PROFILE_FIELD]
        inputs[PROFILE_FIELD] = given.sel(day=slice(first, last)).isel(region).compute()
    keep = slice(wanted.start - steps.start, wanted.stop - steps.start)
    result = project_with(inputs, settings, keep=keep, step_seconds=step_seconds)
    inner = {
        dim: slice(span.start - region[dim].start, span.stop - region[dim].start)
        for dim, span in cells.items()
    }
    return result.assign(depth=inputs["depth"]).isel(inner)


def _step(times: np.ndarray) -> np.timedelta64:
    return times[1] - times[0] if times.size > 1 else np.timedelta64(3600, "s")
