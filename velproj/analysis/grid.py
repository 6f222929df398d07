"""Finding the horizontal grid of a dataset, whether its positions are 1-D axes or 2-D fields."""

import numpy as np
import xarray as xr

from velproj.core.errors import InputError


def grid_dims(ds: xr.Dataset | xr.DataArray) -> tuple[str, str] | None:
    """The (row, column) dimensions that `lat` and `lon` span, or None for a point or a list of stations."""
    known = ds.variables if isinstance(ds, xr.Dataset) else ds.coords
    if "lat" not in known or "lon" not in known:
        return None
    dims = [str(dim) for dim in dict.fromkeys((*ds["lat"].dims, *ds["lon"].dims)) if dim != "time"]
    return (dims[0], dims[1]) if len(dims) == 2 else None


def grid_positions(ds: xr.Dataset | xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of every cell, each float64 with the shape (rows, columns)."""
    dims = grid_dims(ds)
    if dims is None:
        raise InputError("The dataset has no grid: lat and lon must span two dimensions.")
    sizes = {dim: ds.sizes[dim] for dim in dims}
    lat, lon = (np.array(ds[name].variable.set_dims(sizes).values, dtype=float) for name in ("lat", "lon"))
    return lat, lon
