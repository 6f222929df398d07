"""What the science functions ask of a dataset, each with the error that says what is wrong."""

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.time_axis import epoch_seconds


def require(ds: xr.Dataset, names: list[str], purpose: str) -> None:
    """Refuse a dataset that lacks any of the named variables."""
    missing = [name for name in names if name not in ds.variables]
    if missing:
        present = ", ".join(map(str, ds.variables)) or "nothing"
        raise InputError(f"{purpose} needs {', '.join(missing)}, but the dataset holds {present}.")


def seconds_since_epoch(ds: xr.Dataset | xr.DataArray, purpose: str) -> np.ndarray:
    """The time axis as float64 seconds since 1970. Bare numbers are refused: their unit is unknown."""
    if "time" not in ds.coords:
        raise InputError(f"{purpose} needs a coordinate named time.")
    time = ds["time"].values
    if not np.issubdtype(time.dtype, np.datetime64):
        raise InputError(
            f"{purpose} needs dates on the time axis, but it holds {time.dtype} values. "
            "Decode them first, with xarray.decode_cf or pandas.to_datetime."
        )
    if np.isnat(time).any():
        raise InputError(f"{purpose} needs a date at every step, but the time axis has missing ones.")
    return epoch_seconds(time)
