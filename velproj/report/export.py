"""A selection from a store as a table on the terminal, as CSV, or as NetCDF."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import ConfigError

# The first of these that a selection has gives its table the rows, and leads the columns on a terminal.
_HEADLINES = (
    *("level_difference", "level_difference_error", "u_profile", "v_profile"),
    *("slope_x", "slope_y", "drag_coefficient", "drag_coefficient_error", "manning_n", "alpha"),
    *("water_level_observed", "water_level_model", "water_level", "cotidal_amplitude", "cotidal_phase"),
    *("eddy_viscosity", "dissipation", "eta", "mean_u", "mean_v", "u", "v"),
    *("semi_major", "semi_minor", "inclination", "phase", "pattern_real", "pattern_imag"),
    "squared_buoyancy_frequency",
)
_SHOWN_COLUMNS = 8
_SHOWN_ROWS = 48
_PIECE_ROWS = 500_000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def tabular(ds: xr.Dataset, chosen: bool) -> xr.Dataset:
    """The variables that make one table. If the user chose them, all must fit; otherwise the rest go."""
    if not ds.data_vars:
        raise ConfigError("There is no data variable to tabulate.")
    if chosen:
        names = list(ds.data_vars)
        lead = max(names, key=lambda name: ds[name].ndim)
    else:
        known = [
            name + suffix for suffix in ("", "_mean") for name in _HEADLINES if name + suffix in ds.data_vars
        ]
        names = list(dict.fromkeys([*known, *sorted(map(str, ds.data_vars))]))
        lead = names[0]
    fitting = [name for name in names if set(ds[name].dims) <= set(ds[lead].dims)]
    if chosen and fitting != names:
        other = next(name for name in names if name not in fitting)
        raise ConfigError(
            f"{lead} is on {ds[lead].dims} and {other} on {ds[other].dims}, so they make no one table. "
            "Ask for them one at a time, or write NetCDF."
        )
    return ds[fitting].transpose(*ds[lead].dims)


def table_text(ds: xr.Dataset, all_columns: bool) -> str:
    """The first rows of a table with their units, and a note of what was left out."""
    names = list(ds.data_vars)
    shown = ds[names if all_columns else names[:_SHOWN_COLUMNS]]
    dims = list(ds[names[0]].dims) + [dim for dim in ds.dims if dim not in ds[names[0]].dims]
    rows = _row_count(ds)
    fixed = [name for name, coord in ds.coords.items() if not coord.ndim]
    frame = next(_frames(shown.drop_vars(fixed), dims, _SHOWN_ROWS)).head(_SHOWN_ROWS)
    frame = frame.map(lambda cell: _CONTROL.sub(" ", cell) if isinstance(cell, str) else cell)
    units = [ds[name].attrs.get("units", "") if name in ds.variables else "" for name in frame.columns]
    frame.columns = pd.MultiIndex.from_arrays(
        [frame.columns, ["" if unit == "1" else unit for unit in units]]
    )
    place = ", ".join(f"{name} = {_CONTROL.sub(' ', _scalar_text(ds[name]))}" for name in fixed)
    lines = [*([place] if place else []), frame.to_string(index=False, float_format="{:.6g}".format)]
    if len(frame) < rows or len(shown.data_vars) < len(names):
        lines.append(
            f"Shown: {len(frame)} of {rows:,} rows and {len(shown.data_vars)} of {len(names)} variables. "
            "--output FILE.csv writes them all."
        )
    return "\n".join(lines)


def write_csv(ds: xr.Dataset, stream: TextIO) -> None:
    """Write a table piece by piece. Text that a spreadsheet would run as a formula gets a leading quote."""
    dims = list(max(ds.data_vars.values(), key=lambda item: item.ndim).dims)
    for number, frame in enumerate(_frames(ds, dims, _PIECE_ROWS)):
        for name in frame.select_dtypes(exclude=["number", "datetime"]):
            frame[name] = frame[name].map(lambda cell: f"'{cell}" if _FORMULA.match(str(cell)) else cell)
        frame.to_csv(
            stream, index=False, header=not number, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"
        )


def write_netcdf(ds: xr.Dataset, path: Path) -> None:
    """Write a selection as a CF NetCDF file."""
    ds = ds.drop_encoding().copy()
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "T":
            ds[name] = variable.astype(object)
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "M":
            variable.encoding = {"units": "seconds since 1970-01-01", "dtype": "int64"}
        if variable.dtype.kind in "OU":
            variable.encoding = {"dtype": "S1"}  # CF allows a text axis only as characters
        if name in ds.dims:
            variable.encoding["_FillValue"] = None
        for key in {"flag_values", "flag_masks"} & variable.attrs.keys():  # JSON has no integer widths
            variable.attrs[key] = np.array(variable.attrs[key], variable.dtype)
    ds.to_netcdf(path)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the path's place only once it is whole."""
    partial = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        try:
            partial.touch()
        except OSError as error:
            raise ConfigError(f"{path}: cannot be written ({error.strerror}).") from error
        if path.is_dir():
            raise ConfigError(f"{path}: is a folder. Name a file.")
        yield partial
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _row_count(ds: xr.Dataset) -> int:
    return max(item.size for item in ds.data_vars.values())


def _frames(ds: xr.Dataset, dims: list, rows: int) -> Iterator[pd.DataFrame]:
    dims = [dim for dim in dims if dim in ds.dims]
    if not dims:
        yield ds.expand_dims("row").to_dataframe().reset_index(drop=True)
        return
    size = ds.sizes[dims[0]]
    length = max(1, -(-rows * size // _row_count(ds)))
    for first in range(0, size, length):
        piece = ds.isel({dims[0]: slice(first, first + length)}).compute()
        # Without coordinates a dimension would count from 0 again in every piece.
        piece = piece.assign_coords(
            {} if dims[0] in ds.coords else {dims[0]: first + np.arange(piece.sizes[dims[0]])}
        )
        frame = piece.to_dataframe(dim_order=dims).reset_index()
        yield frame[[*dims, *(name for name in ds.coords if name not in dims), *ds.data_vars]]


def _scalar_text(coord: xr.DataArray) -> str:
    value = coord.values
    if value.dtype.kind == "M":
        return str(value.astype("M8[s]"))
    return f"{value:.6g}" if value.dtype.kind == "f" else str(value)
