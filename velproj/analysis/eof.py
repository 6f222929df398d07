"""Complex empirical orthogonal functions of a current."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from velproj.analysis import streaming
from velproj.analysis.checks import require
from velproj.analysis.cut_record import CutRecord
from velproj.analysis.entry import takes_datasets
from velproj.core.errors import ConfigError, InputError
from velproj.core.reduction import Reduction, Sums, stretches_of
from velproj.core.variables import describe
from velproj.core.variables.eof import COMPLEX_VARIABLES, VARIABLES
from velproj.kernels import eof
from velproj.settings.tides import EofSettings

_PURPOSE = "The EOF analysis"
_DEFAULTS = EofSettings()
_ON_CELLS = ("u_mean", "v_mean", "count", "status")


@dataclass(frozen=True)
class Survey(Reduction[eof.Modes]):
    """The first pass over the record. It finds the mean and the cells that have enough data."""

    cells: int
    wanted: int
    min_coverage: float

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """Blocks whose length depends only on the number of cells."""
        return stretches_of(eof.block_length(self.cells), len(seconds))

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of a block, from u and v on (time, ...)."""
        return eof.survey(*_flat(values))

    def finalise(self, sums: Sums) -> eof.Modes:
        """The modes from which the sweeps start."""
        return eof.begin(sums, self.wanted, self.min_coverage)


@dataclass(frozen=True)
class Sweep(Reduction[eof.Modes]):
    """A later pass over the record, which improves on the modes of the pass before."""

    modes: eof.Modes

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """The blocks of the survey. Persistence is measured within each, so it depends on the cut."""
        return stretches_of(eof.block_length(len(self.modes.count)), len(seconds))

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of a block, from u and v on (time, ...)."""
        return eof.sweep(self.modes, *_flat(values))

    def finalise(self, sums: Sums) -> eof.Modes:
        """The better modes."""
        return eof.advance(self.modes, sums)


def decompose(run: Callable[[Reduction[eof.Modes]], eof.Modes], survey: Survey, passes: int) -> eof.Modes:
    """The modes after so many sweeps, or sooner if they settle. `run` takes one pass over the record."""
    modes = run(survey)
    for _ in range(passes):
        if not modes.settled:
            modes = run(Sweep(modes))
    return modes


def amplitudes(modes: eof.Modes, *values: np.ndarray) -> np.ndarray:
    """The amplitudes on (time, mode) of a block of u and v on (time, ...)."""
    return eof.amplitudes(modes, *_flat(values))


@takes_datasets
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
    fields, seconds = streaming.in_time_order(ds[["u", "v"]], _PURPOSE)
    u, v = (field.transpose("time", ...) for field in xr.broadcast(fields["u"], fields["v"]))
    steps, cells = len(u), u.size // len(u)
    wanted = _checked_modes(modes, steps, cells)
    if not 0 <= min_coverage <= 1 or passes < 2:
        raise ConfigError(
            f"min_coverage = {min_coverage} must be from 0 to 1, and passes = {passes} at least 2."
        )

    survey = Survey(cells, wanted, min_coverage)
    blocks = survey.cut(seconds)
    record = CutRecord(seconds, [u.data, v.data], blocks, reread=True)
    if u.chunks or v.chunks:
        results, amplitude = _lazily(record, blocks, survey, passes)
    else:
        found = _checked(decompose(record.reduce, survey, passes))
        results, amplitude = eof.results(found), np.concatenate(record.map(amplitudes, found))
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


def _flat(fields: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    return [field.reshape(len(field), -1) for field in fields]


def _checked(modes: eof.Modes) -> eof.Modes:
    if not len(modes.kept):
        raise InputError(f"{_PURPOSE} found no cell with enough data. Check u and v, or lower min_coverage.")
    if not modes.total > 0:
        raise InputError(f"{_PURPOSE} found no variance: the current does not change in time.")
    return modes


def _lazily(record: CutRecord, blocks: list[slice], survey: Survey, passes: int) -> tuple[Any, Any]:
    """The steps of `decompose` as a graph."""
    modes = record.reduce(survey)
    for _ in range(passes):
        modes = record.reduce(delayed(Sweep)(modes))
    modes = delayed(_checked)(modes)

    found = delayed(eof.results)(modes)
    results = {
        name: da.from_delayed(delayed(getitem)(found, name), example.shape, example.dtype)
        for name, example in eof.results(eof.nothing(survey.cells, survey.wanted)).items()
    }
    parts = zip(record.map(amplitudes, modes), blocks, strict=True)
    return results, da.concatenate(
        [da.from_delayed(part, (block.stop - block.start, survey.wanted), complex) for part, block in parts]
    )
