"""Sea-surface height fitted to maps of its slope."""

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.entry import takes_datasets
from velproj.analysis.grid import grid_dims, grid_positions
from velproj.core.errors import InputError
from velproj.core.geometry import wrap_longitude
from velproj.core.points import are_points
from velproj.core.variables import describe
from velproj.core.variables.surface import VARIABLES
from velproj.kernels.surface import SurfaceFit, fit_maps
from velproj.settings.loading import validate
from velproj.settings.surface import SurfaceSettings

_SLOPES = ["slope_x", "slope_y"]
_ERRORS = ["slope_x_error", "slope_y_error"]
# A method's own error is shared by neighbours and grows with the slope, so it would make biased weights.
_INPUT_ERRORS = ["slope_x_input_error", "slope_y_input_error"]
_OUTPUTS = ["eta", "eta_relative_error", "eta_patch", "eta_residual", "slope_rms"]


@takes_datasets
def fit_surface(
    ds: xr.Dataset, *, stencil: str = "adjacent", weighted: bool = True, min_patch_size: int = 2
) -> xr.Dataset:
    """Fit sea-surface height to each map of slopes by least squares (Marmorino et al. 2004, section 5).

    Args:
        ds: `slope_x` (eastward) and `slope_y` (northward) on a grid whose `lat` and `lon` are 1-D or 2-D,
            with any other dimensions. NaN marks a gap. `slope_x_error` and `slope_y_error` are optional.
        stencil: "adjacent", or the paper's "centred" with its checkerboard removed.
        weighted: Weight each slope by the inverse of its error variance, if the dataset has the errors.
            `slope_x_input_error` and `slope_y_input_error`, which `project` gives, are taken first.
        min_patch_size: Patches of fewer connected cells are not fitted.

    Returns:
        `eta` in m, with zero mean in each connected patch; `eta_patch`, which numbers the patches;
        `eta_relative_error`; and for each map `eta_residual` and `slope_rms`.
    """
    options = {"stencil": stencil, "weighted": weighted, "min_patch_size": min_patch_size}
    return fit_surface_with(ds, validate(SurfaceSettings, options, "The sea-surface fit"))


def fit_surface_with(ds: xr.Dataset, settings: SurfaceSettings) -> xr.Dataset:
    """`fit_surface`, with its options given as the [surface] section."""
    require(ds, [*_SLOPES, "lat", "lon"], "The sea-surface fit")
    dims = grid_dims(ds)
    if are_points(dims or ()):
        raise InputError("The sea-surface fit needs a grid, but these are series at separate points.")
    if dims is None or any(not set(dims) <= set(ds[name].dims) for name in _SLOPES):
        raise InputError(
            "The sea-surface fit needs slope_x and slope_y on a grid, with lat and lon spanning two of their "
            f"dimensions, but slope_x is on {ds['slope_x'].dims}, lat on {ds['lat'].dims} "
            f"and lon on {ds['lon'].dims}."
        )
    lat, lon = _positions(ds)
    names = _SLOPES
    if settings.weighted and all(name in ds.variables for name in _INPUT_ERRORS):
        names = _SLOPES + _INPUT_ERRORS
    elif settings.weighted and any(name in ds.variables for name in _ERRORS):
        require(ds, _ERRORS, "Weighting the sea-surface fit (turn it off with weighted=False)")
        names = _SLOPES + _ERRORS

    ds = ds.set_coords(["lat", "lon"])
    fields = list(xr.broadcast(*(ds[name] for name in names)))
    # A map is solved as a whole.
    fields = [
        field.chunk({dim: -1 for dim in dims if dim in field.dims}) if field.chunks else field
        for field in fields
    ]
    dtype = np.dtype(np.float32 if fields[0].dtype == fields[1].dtype == np.float32 else np.float64)
    outputs = xr.apply_ufunc(
        _fit_block,
        *xr.unify_chunks(*fields),
        kwargs={"lat": lat, "lon": lon, "settings": settings, "precision": dtype},
        input_core_dims=[dims] * len(fields),
        output_core_dims=[dims, dims, dims, (), ()],
        dask="parallelized",
        output_dtypes=[dtype, dtype, np.int16, dtype, dtype],
    )
    fitted = describe(xr.Dataset(dict(zip(_OUTPUTS, outputs, strict=True))), VARIABLES)
    return fitted.transpose(*fields[0].dims)


def _fit_block(
    *fields: np.ndarray, lat: np.ndarray, lon: np.ndarray, settings: SurfaceSettings, precision: np.dtype
) -> SurfaceFit:
    x, y, *errors = (np.asarray(field, precision) for field in fields)
    weights = (errors[0], errors[1]) if errors else None
    return fit_maps((x, y), weights, lat, lon, settings.stencil, settings.min_patch_size)


def _positions(ds: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The cells' positions, once it is sure that neighbours in the array are neighbours at sea."""
    if "time" in (*ds["lat"].dims, *ds["lon"].dims):
        raise InputError(
            "The sea-surface fit needs a fixed grid, but lat or lon varies in time. "
            'Join files with coords="minimal" and data_vars="minimal".'
        )
    lat, lon = grid_positions(ds)
    if (np.abs(lat) > 90).any():
        raise InputError("The sea-surface fit needs lat and lon in degrees, but lat goes beyond 90.")
    for name in ("lat", "lon"):
        if ds[name].ndim == 1:
            steps = wrap_longitude(np.diff(ds[name].values))
            if not ((steps > 0).all() or (steps < 0).all()):
                raise InputError(
                    f"The sea-surface fit needs {name} to rise or fall along its axis, but it repeats or "
                    f'turns back. Sort it with ds.sortby("{name}"), and drop any duplicates.'
                )
    for axis in (0, 1):
        if ((np.diff(lat, axis=axis) == 0) & (np.diff(lon, axis=axis) == 0)).any():
            raise InputError(
                "The sea-surface fit found neighbouring cells at the same position. "
                "Set lat and lon to NaN where they only hold a fill value."
            )
    return lat, lon
