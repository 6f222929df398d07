"""The frictional model of a tidal current: its profile, its inverse, and the projection beside it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.entry import takes_datasets
from velproj.analysis.tides.harmonics import tidal_ellipses
from velproj.core.constants import coriolis
from velproj.core.errors import ConfigError, InputError
from velproj.core.variables import describe
from velproj.core.variables.tides import FRICTION_VARIABLES
from velproj.kernels.tides import astronomy, ellipses, friction, selection

_PURPOSE = "The frictional model"
_ELLIPSE = ["semi_major", "semi_minor", "inclination", "phase"]
_CHANGES = ["phase_lead", "axis_turn", "veering"]


@takes_datasets
def frictional_profile(
    surface: xr.Dataset,
    height: Any,
    *,
    eddy_viscosity: Any,
    depth: Any = None,
    reference_height: Any = None,
    slip_length: Any = 0.0,
) -> xr.Dataset:
    """The tidal ellipse at heights above the bed, from the one at the surface (Kundu et al. 1981, section 4).

    Args:
        surface: `semi_major`, `semi_minor`, `inclination`, `phase` and `lat`, as from `tidal_ellipses`, with
            `angular_frequency` (rad s-1) or named constituents.
        height: In m above the bed: a number, a list (which becomes the dimension `height`) or a DataArray.
        eddy_viscosity: In m2 s-1: a number or a DataArray.
        depth: In m; `numpy.inf` for the deep-water solution. By default the dataset's `depth`.
        reference_height: The height of the given ellipse, if it is not at the surface.
        slip_length: In m: the current at the bed is its shear times this. The paper has none.

    Returns:
        The ellipse at each height, and its `phase_lead`, `axis_turn` and mean `veering` from the given one,
        in degrees; turns are positive anticlockwise. Heights outside the water give NaN.
    """
    require(surface, [*_ELLIPSE, "lat"], _PURPOSE)
    depth, eddy_viscosity = _depth(surface, depth), xr.DataArray(eddy_viscosity)
    if not isinstance(height, xr.DataArray):
        values = np.asarray(height, dtype=float)
        height = xr.DataArray(values, {"height": values}, ["height"] * values.ndim)
    if eddy_viscosity.chunks is None and (eddy_viscosity <= 0).any():
        raise ConfigError(
            f"eddy_viscosity must be positive, but it goes down to {float(eddy_viscosity.min()):g}."
        )
    slip_length = xr.DataArray(slip_length)
    if slip_length.chunks is None and (slip_length < 0).any():
        raise ConfigError("slip_length must be zero or more, in m.")
    if height.chunks is None and (height < 0).any():
        raise ConfigError(
            "height is measured up from the bed, so it cannot be negative. For z, give depth + z."
        )
    if reference_height is not None:
        _check_reference(xr.DataArray(reference_height), depth, slip_length)
    outputs = xr.apply_ufunc(
        friction.ellipse_profile,
        *(surface[name] for name in _ELLIPSE),
        height,
        depth if reference_height is None else reference_height,
        depth,
        eddy_viscosity,
        _frequency(surface),
        coriolis(surface["lat"]),
        slip_length,
        output_core_dims=[[]] * 7,
        dask="parallelized",
        output_dtypes=[float] * 7,
    )
    return describe(xr.Dataset(dict(zip(_ELLIPSE + _CHANGES, outputs, strict=True))), FRICTION_VARIABLES)


@takes_datasets
def fit_tidal_viscosity(
    observed: xr.Dataset, *, depth: Any = None, joint: bool = False, slip: bool = False
) -> xr.Dataset:
    """The uniform eddy viscosity with which the frictional model best fits the ellipses of an ADCP.

    Args:
        observed: The result of `tidal_ellipses` on levels, given by `height` (m above the bed), `z` (m,
            negative down from the surface) or `sigma` (0 at the surface, -1 at the bed).
        depth: In m. By default the dataset's `depth`.
        joint: Whether one viscosity serves all the constituents. By default each has its own.
        slip: Whether to fit a slip length too. Real profiles are nearly logarithmic, and fit much better with
            one.

    Returns:
        `eddy_viscosity`, `slip_length`, `relative_misfit`, `status`, and the model's ellipse at each level.
        The viscosity is missing where a profile with no boundary layer, or a parabola, fits as well.
    """
    require(observed, [*_ELLIPSE, "lat"], _PURPOSE)
    depth = _depth(observed, depth)
    level, height = _heights(observed, depth)
    core = ["constituent", level] if joint and "constituent" in observed.dims else [level]
    inputs: list[Any] = [
        *(observed[name] for name in _ELLIPSE),
        height,
        depth,
        _frequency(observed),
        coriolis(observed["lat"]),
    ]
    sizes = {dim: size for item in inputs for dim, size in item.sizes.items()}
    variables = (item.variable.set_dims(sizes) for item in xr.align(*inputs, join="exact"))
    outputs = xr.apply_ufunc(
        _fit,
        *(item.chunk(dict.fromkeys(core, -1)) if item.chunks else item for item in variables),
        kwargs={"core": len(core), "slip": slip},
        input_core_dims=[core] * len(inputs),
        output_core_dims=[[]] * 4 + [core] * 4,
        dask="parallelized",
        output_dtypes=[float, float, float, np.int8] + [float] * 4,
    )
    names = ["eddy_viscosity", "slip_length", "relative_misfit", "status", *_ELLIPSE]
    result = xr.Dataset(dict(zip(names, outputs, strict=True)), observed["semi_major"].coords)
    result = result.assign_coords({} if "height" in result.coords else {"height": height.variable})
    return describe(result, FRICTION_VARIABLES)


@takes_datasets
def compare_tidal_profiles(projected: xr.Dataset, constituents: Iterable[str] | None = None) -> xr.Dataset:
    """The tidal ellipses of the projection's profile, beside the frictional model's.

    `projected` is the result of `project(ds, sigma=...)`, or a store's `projection` group with profiles.
    The model takes the projection's mean viscosity and its ellipse at the highest level.

    Returns the ellipses on `source` ("projection", "model"), and their rms vector `difference` at each level.
    """
    purpose = "The comparison with the frictional model"
    if "u_profile" not in projected:
        raise InputError(f"{purpose} needs profiles: give `sigma` to project, or in [projection].")
    require(projected, ["v_profile", "sigma", "eddy_viscosity", "depth", "lat"], purpose)
    profiles = xr.Dataset({"u": projected["u_profile"], "v": projected["v_profile"]})
    found = tidal_ellipses(profiles.assign_coords(lat=projected["lat"].variable), constituents)[_ELLIPSE]
    depth, viscosity = _depth(projected, None), _time_mean(projected["eddy_viscosity"])
    height, top = depth * (1 + found["sigma"]), {"sigma": int(np.argmax(found["sigma"].values))}
    model = frictional_profile(
        found.isel(top, drop=True),
        height,
        eddy_viscosity=viscosity,
        depth=depth,
        reference_height=height.isel(top, drop=True),
    )[_ELLIPSE]
    ours, theirs = (ellipses.rotary(*(ds[name] for name in _ELLIPSE)) for ds in (found, model))
    result = xr.concat([found, model], "source", coords="minimal", compat="override", join="exact")
    result["difference"] = np.sqrt(abs(ours[0] - theirs[0]) ** 2 + abs(ours[1] - theirs[1]) ** 2)
    result["eddy_viscosity"] = viscosity
    return describe(result.assign_coords(source=["projection", "model"]), FRICTION_VARIABLES)


def _check_reference(reference: xr.DataArray, depth: xr.DataArray, slip_length: xr.DataArray) -> None:
    """Refuse a reference level at which the model has no current to scale, wherever the cell."""
    unusable = (reference < 0) | (reference > depth) | ((reference == 0) & (slip_length == 0))
    if unusable.chunks is None and unusable.size and unusable.all():
        raise ConfigError(
            "reference_height must lie in the water, in m up from the bed: above 0, and at most the depth."
        )


def _time_mean(field: xr.DataArray) -> xr.DataArray:
    return field.mean("time") if "time" in field.dims else field


def _depth(ds: xr.Dataset, depth: Any) -> xr.DataArray:
    if depth is None and "depth" not in ds.variables:
        raise InputError(f"{_PURPOSE} needs the water depth: give depth=, in m (numpy.inf for deep water).")
    depth = _time_mean(xr.DataArray(ds["depth"] if depth is None else depth))
    if depth.chunks is None and (depth <= 0).all():
        raise ConfigError("depth must be positive, in m down from the surface.")
    return depth.rename(None).reset_coords(drop=True)


def _frequency(ds: xr.Dataset) -> xr.DataArray:
    if "angular_frequency" in ds.variables:
        return ds["angular_frequency"]
    require(ds, ["constituent"], f"Without angular_frequency, {_PURPOSE.lower()}")
    names = [selection.checked_names([name])[0] for name in np.ravel(ds["constituent"])]
    return ds["constituent"].copy(data=astronomy.frequencies(names).reshape(ds["constituent"].shape))


def _heights(ds: xr.Dataset, depth: xr.DataArray) -> tuple[str, xr.DataArray]:
    """The dimension of the levels, and their heights above the bed."""
    name = next(
        (name for name in ("height", "z", "sigma") if name in ds.variables and ds[name].ndim == 1), None
    )
    if name is None:
        raise InputError(f"{_PURPOSE} needs ellipses at several levels, along height, z or sigma.")
    if ((ds[name] < 0) if name == "height" else (ds[name] > 0)).any():
        raise InputError(
            f"{name} has the wrong sign: height is up from the bed; z and sigma are negative down."
        )
    height = {"height": ds[name], "z": depth + ds[name], "sigma": depth * (1 + ds[name])}[name]
    return str(ds[name].dims[0]), height


def _fit(*arrays: np.ndarray, core: int, slip: bool) -> tuple[np.ndarray, ...]:
    """Lay the two rotary components of each constituent along one axis for the kernel, and take them back."""
    shape = arrays[0].shape
    *ellipse, height, depth, frequency, f = (array.reshape(*shape[:-core], -1, shape[-1]) for array in arrays)
    pairs = (ellipses.rotary(*ellipse), (height, height), (depth, depth), (f + frequency, f - frequency))
    *scores, fitted = friction.fit_viscosity(
        *(np.concatenate(pair, axis=-2) for pair in pairs), with_slip=slip
    )
    return *scores, *(
        part.reshape(shape) for part in ellipses.ellipse(*np.split(fitted, 2, axis=-2)).values()
    )
