"""Velocity projection of a dataset."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from velproj.analysis.entry import takes_datasets
from velproj.analysis.grid import grid_dims
from velproj.analysis.projection import layout
from velproj.analysis.projection.account import latitude_caveat, latitude_warning
from velproj.analysis.projection.block import (
    PROFILES,
    Plan,
    halo_steps,
    output_names,
    project_block,
    project_piece,
    status_type,
)
from velproj.analysis.projection.inputs import PURPOSE, given_profiles, input_variables, settings_from
from velproj.analysis.projection.turbulent.pieces import run_pieces
from velproj.core.errors import InputError, VelprojWarning
from velproj.core.points import are_points
from velproj.core.variables import describe
from velproj.core.variables.projection import VARIABLES
from velproj.kernels.projection.modal import Offsets
from velproj.settings.base import Unset
from velproj.settings.projection import ProjectionSettings

_NO_OFFSETS, _UNSET = Offsets(), Unset(0.0)
_LONGEST_TURBULENT_STEP = 86400.0
_NEED_NEIGHBOURS = ("energy_flux_divergence", "momentum_advection_x", "momentum_advection_y")


@takes_datasets
def project(
    ds: xr.Dataset,
    method: str = "modal",
    closure: str | None = None,
    lowpass: str | None = "6h",
    measurement_depth: float | xr.DataArray = _UNSET,
    sigma: ArrayLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Infer the current profile, sea-surface slope, eddy viscosity and energy budget from surface data.

    Args:
        ds: `u` and `v` (m s-1) on a regular `time`, `depth` (m, positive down), `lat`, and the wind's
            `stress_x` and `stress_y` (Pa). Advection is included if `lat` and `lon` span a grid. Optional:
            `wind_speed`, `density` or `density_gradient_x` and `_y`, `u_error` and `v_error`, `dilution_u`
            and `dilution_v`, for the column and turbulent methods `buoyancy_frequency` and
            `mixed_layer_depth`, and for the turbulent one `temperature` and `salinity` on `z` or `sigma`.
            Further dimensions are kept.
        method: "turbulent", which is the most accurate; "column"; or "modal" (Shen & Evans 2001;
            Marmorino et al. 2004).
        closure: For the modal method, "flow_wind" (the default) or "flow_energy".
        lowpass: The cutoff period of the filter of current and wind, or None for no filter.
        measurement_depth: How far below the surface the current was measured, m. It may vary, as a DataArray.
            Unless it is given, the turbulent method takes the `sensing_depth` that `open_radar` found.
        sigma: Levels, from 0 at the surface to -1 at the bed, at which to give `u_profile` and `v_profile`.
        **options: Any other key of the config's [projection] section. Here `max_depth` is unlimited unless
            given.

    Returns:
        Slope, viscosity, depth-mean current, bed stress and dissipation with their standard errors, the
        energy budget, `depth` and `status`. Samples without a result are NaN, and `status` says why. The
        results are lazy if the input is, and float32 if the current is.
    """
    given = {"method": method, "closure": closure, "lowpass": lowpass, "sigma": sigma}
    return project_options(ds, given | options | {"measurement_depth": measurement_depth})


def project_options(ds: xr.Dataset, options: dict[str, Any], offsets: Offsets = _NO_OFFSETS) -> xr.Dataset:
    """`project` with its arguments in a dictionary, and offsets to the modal method's boundary values."""
    ds, options = ds.drop_vars("measurement_depth", errors="ignore"), dict(options)
    if isinstance(options.get("measurement_depth"), xr.DataArray):
        ds = ds.assign(measurement_depth=options.pop("measurement_depth").reset_coords(drop=True))
    elif options.get("method") == "turbulent" and options.get("measurement_depth", _UNSET) is _UNSET:
        options["measurement_depth"] = ds.attrs.get("sensing_depth") or 0.0
    settings = settings_from(options)
    results = project_with(ds, settings, offsets=offsets)
    if settings.edge_cells == "drop" and any(ds.sizes[dim] < 3 for dim in _neighbour_dims(ds)):
        warnings.warn(
            'No cell of so narrow a grid has four neighbours, so none is projected. Pass edge_cells="keep".',
            VelprojWarning,
            stacklevel=3,
        )
    depth = ds["depth"].variable
    if depth.chunks is None and not (depth.values > 0).any():
        warnings.warn(
            "No depth is above zero, so every sample counts as land. Depth is in m, positive down.",
            VelprojWarning,
            stacklevel=3,
        )
    results = results.assign_attrs(projection_method=settings.method)
    if caveat := latitude_caveat(settings):
        results = results.assign_attrs(caveats=caveat)
        if ds["lat"].chunks is None and (warning := latitude_warning(settings, ds["lat"].values)):
            warnings.warn(warning, VelprojWarning, stacklevel=3)
    if settings.method == "turbulent" and "measurement_depth" not in ds.variables:
        results = results.assign_attrs(measurement_depth=settings.measurement_depth)
    return describe(results if "depth" in results.variables else results.assign(depth=depth), VARIABLES)


def _neighbour_dims(ds: xr.Dataset) -> tuple[str, ...]:
    """The dimensions along which cells are neighbours."""
    dims = grid_dims(ds) or ()
    return () if are_points(dims) else dims


def project_with(
    ds: xr.Dataset,
    settings: ProjectionSettings,
    *,
    keep: slice = slice(None),
    step_seconds: float | None = None,
    offsets: Offsets = _NO_OFFSETS,
) -> xr.Dataset:
    """The variables `output_names(settings)` on the steps `keep`. The other steps serve as their halo."""
    grid = _neighbour_dims(ds)
    variables = input_variables(ds, settings, bool(grid))
    time, index, step = layout.regular_steps(ds, PURPOSE, step_seconds)
    order = list(dict.fromkeys(dim for variable in variables.values() for dim in variable.dims))
    order = order if "time" in order else ["time", *order]
    dims = ["time", *(dim for dim in order if dim != "time" and dim not in grid), *grid]
    dtype = np.dtype(np.float32 if variables["u"].dtype == variables["v"].dtype == np.float32 else np.float64)
    sigma = settings.sigma or []

    gapless = index.size == time.size
    plan, steps = Plan(settings, step, bool(grid), dtype, offsets), keep if gapless else slice(None)
    fields = {
        name: layout.bare(variable, dims, index, hold=name not in ("u", "stress_x"))
        for name, variable in variables.items()
    }
    outputs = {
        name: (status_type(settings) if name == "status" else dtype, len(sigma) * (name in PROFILES))
        for name in output_names(settings)
    }
    if settings.method == "turbulent":
        if step > _LONGEST_TURBULENT_STEP:
            raise InputError(
                f"The turbulent method needs a time step of a day or less, but this one is {step / 3600:g} "
                'hours. Use method="column" for means over longer times.'
            )
        fields |= given_profiles(ds, time, dims[1:])
        solve = partial(project_piece, plan=plan)
        results = run_pieces(solve, fields, time, step, steps, grid_axes=len(grid), outputs=outputs)
    else:
        halo, block = halo_steps(settings, step), partial(project_block, plan=plan)
        results = layout.run_blocks(
            block, fields, time, steps, halo=halo, whole_axes=len(grid), outputs=outputs
        )

    order.insert(order.index("time") + 1, "sigma" if sigma else "time")
    labelled = {}
    for name, data in results.items():
        if name in _NEED_NEIGHBOURS and are_points(grid_dims(ds) or ()):
            continue
        own = ["time", "sigma", *dims[1:]] if name in PROFILES else dims
        variable = xr.Variable(own, data if gapless else data[index[keep]])
        labelled[name] = variable.transpose(*sorted(own, key=order.index))
    positions = ds.set_coords([name for name in ("lat", "lon") if name in ds.data_vars]).coords
    coords = positions.to_dataset().isel(time=keep)
    coords = coords.drop_vars(
        name
        for name, coord in coords.variables.items()
        if name in labelled or not set(coord.dims) <= set(dims) or (name == "sigma" and name not in dims)
    )
    return describe(coords.assign(labelled).assign_coords({"sigma": sigma} if sigma else {}), VARIABLES)
