"""Complex empirical orthogonal functions of a current."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from velproj.analysis import streaming
from velproj.analysis.checks import require
from velproj.analysis.passes import over_chunks
from velproj.core.errors import ConfigError, InputError
from velproj.core.variables import describe
from velproj.core.variables.eof import COMPLEX_VARIABLES, VARIABLES
from velproj.kernels import eof
from velproj.settings.tides import EofSettings

_PURPOSE = "The EOF analysis"
_DEFAULTS = EofSettings()
_ON_CELLS = ("u_mean", "v_mean", "count", "status")


def complex_eof(
    ds: xr.Dataset,
    modes: int | None = None,
    *,
    min_coverage: float = _DEFAULTS.min_coverage,
    passes: int = _DEFAULTS.passes,
) -> xr.Dataset:
    """The leading complex EOFs of a current with gaps: u + iv = mean + sum of amplitude * pattern.

    Args:
        ds: `u` and `v` on `time`. All their other dimensions together are space.
        modes: How many to find. By default 10, or as many as there are.
        min_coverage: A cell is left out unless it has data at this fraction of the times that have any.
        passes: The most times that the record is read to refine the modes. It is never all in memory.

    Returns:
        The complex `pattern` (mode, ...), of unit norm and turned so that its longest vector points east; the
        complex `amplitude` (time, mode); `explained_variance` and `explained_variance_ratio`, each with its
        sampling error; `eigen_residual`, which is small for a mode that has converged; `total_variance`; and
        each cell's `u_mean`, `v_mean`, `count` and `status`. Modes are numbered from 1.
    """
    require(ds, ["u", "v"], _PURPOSE)
    fields, _ = streaming.in_time_order(ds[["u", "v"]], _PURPOSE)
    u, v = (field.transpose("time", ...) for field in xr.broadcast(fields["u"], fields["v"]))
    steps, cells = len(u), u.size // len(u)
    wanted = _checked_modes(modes, steps, cells)
    if not 0 <= min_coverage <= 1 or passes < 2:
        raise ConfigError(
            f"min_coverage = {min_coverage} must be from 0 to 1, and passes = {passes} at least 2."
        )

    if u.chunks or v.chunks:
        pair = da.stack([streaming.as_dask(u), streaming.as_dask(v)])
        results, amplitude = _lazily(pair, wanted, min_coverage, passes)
    else:
        results, amplitude = _at_once(u.values, v.values, wanted, min_coverage, passes)
    result = as_dataset(results, {dim: size for dim, size in u.sizes.items() if dim != "time"})
    result["amplitude"] = ("time", "mode"), amplitude
    positions = streaming.cell_coordinates(ds, ["lat", "lon"], result)
    return describe(
        result.assign_coords(u.coords).assign_coords(positions), {**VARIABLES, **COMPLEX_VARIABLES}
    )


def as_dataset(results: Mapping[str, Any], space: Mapping[Any, int]) -> xr.Dataset:
    """The kernel's results, with their cells laid out on the dimensions of space."""
    wanted = len(results["pattern"])
    result = xr.Dataset(coords={"mode": np.arange(1, wanted + 1, dtype=np.int32)})
    for name, values in results.items():
        if name == "pattern":
            result[name] = ("mode", *space), values.reshape((wanted, *space.values()))
        elif name in _ON_CELLS:
            result[name] = tuple(space), values.reshape(tuple(space.values()))
        else:
            result[name] = ("mode",) * values.ndim, values
    return result


def _checked_modes(modes: int | None, steps: int, cells: int) -> int:
    most = min(steps - 1, cells)
    if not cells:
        raise InputError(f"{_PURPOSE} needs at least one cell, but the dataset is empty.")
    if modes is None:
        return min(_DEFAULTS.modes, most)
    if not isinstance(modes, int | np.integer) or not 1 <= modes <= most:
        raise ConfigError(
            f"modes = {modes!r} must be a whole number from 1 to {most}, for {steps} times of {cells} cells."
        )
    return int(modes)


def _on_block(function: Callable[..., Any], pair: Any, *arguments: Any) -> Any:
    """function(*arguments, u, v), with u and v flattened to (time, cell)."""
    return function(*arguments, *(part.reshape(len(part), -1) for part in pair))


def _checked(modes: eof.Modes) -> eof.Modes:
    if not len(modes.kept):
        raise InputError(f"{_PURPOSE} found no cell with enough data. Check u and v, or lower min_coverage.")
    if not modes.total > 0:
        raise InputError(f"{_PURPOSE} found no variance: the current does not change in time.")
    return modes


def _at_once(u: np.ndarray, v: np.ndarray, wanted: int, min_coverage: float, passes: int) -> tuple[Any, Any]:
    blocks = eof.split(u, v)
    modes = _checked(eof.decompose(partial(eof.sum_blocks, blocks), wanted, min_coverage, passes))
    return eof.results(modes), np.concatenate([eof.amplitudes(modes, *block) for block in blocks])


def _lazily(pair: da.Array, wanted: int, min_coverage: float, passes: int) -> tuple[Any, Any]:
    """The steps of `eof.decompose` as a graph, for u and v stacked on the first axis."""
    cells = int(np.prod(pair.shape[2:]))
    pair = pair.rechunk((-1, eof.block_length(cells), *(-1,) * (pair.ndim - 2)), method="tasks")

    def total(function: Callable[..., eof.Sums], *after: Delayed) -> Delayed:
        return delayed(eof.add)(*over_chunks(partial(_on_block, function), pair, *after, add=eof.add))

    modes = delayed(eof.begin)(total(eof.survey), wanted, min_coverage)
    for _ in range(passes):
        modes = delayed(eof.advance)(modes, total(eof.sweep, modes))
    modes = delayed(_checked)(modes)

    found = delayed(eof.results)(modes)
    results = {
        name: da.from_delayed(delayed(getitem)(found, name), example.shape, example.dtype)
        for name, example in eof.results(eof.nothing(cells, wanted)).items()
    }
    blocks = zip(over_chunks(partial(_on_block, eof.amplitudes), pair, modes), pair.chunks[1], strict=True)
    return results, da.concatenate(
        [da.from_delayed(block, (steps, wanted), complex) for block, steps in blocks]
    )
