"""Rotary spectra of a current."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from velproj.analysis import streaming
from velproj.analysis.checks import require
from velproj.analysis.cut_record import CutRecord
from velproj.analysis.entry import takes_datasets
from velproj.core.errors import ConfigError, InputError
from velproj.core.reduction import Reduction, Sums
from velproj.core.time_axis import intervals, usual_step
from velproj.core.variables import describe
from velproj.core.variables.eof import SPECTRUM_VARIABLES
from velproj.kernels import spectra

_PURPOSE = "A rotary spectrum"
_LONGEST_DEFAULT = 30 * 86400
_SHORTEST_STEPS = 8


@dataclass(frozen=True)
class Periodograms(Reduction[dict[str, np.ndarray]]):
    """Welch's mean of the rotary periodograms of segments that are `length` steps of `step` seconds."""

    length: int
    step: float
    min_coverage: float

    def _starts(self, steps: int) -> np.ndarray:
        return np.arange(0, steps - self.length + 1, self.length - self.length // 2)

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """Runs of whole segments. They overlap, as the segments do."""
        starts = self._starts(len(seconds))
        runs = np.array_split(starts, -(-len(starts) // max(1, 2048 // self.length)))
        return [slice(int(run[0]), int(run[-1]) + self.length) for run in runs]

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of a run, from u and v on (time, ...)."""
        cells = values[0].shape[1:]
        sums = spectra.rotary_sums(
            self._starts(len(seconds)),
            streaming.by_cell(values, len(cells)),
            length=self.length,
            step=self.step,
            min_coverage=self.min_coverage,
        )
        sums = sums.reshape(*cells, sums.shape[-1])
        return {"anticlockwise": sums[..., :-1:2], "clockwise": sums[..., 1:-1:2], "segments": sums[..., -1]}

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """The outputs by name, each on (...) or (..., frequency)."""
        count = np.where(sums["segments"] > 0, sums["segments"], np.nan)
        anticlockwise, clockwise = (sums[name] / count[..., None] for name in ("anticlockwise", "clockwise"))
        both = anticlockwise + clockwise
        return {
            "anticlockwise": anticlockwise,
            "clockwise": clockwise,
            "rotary_coefficient": (anticlockwise - clockwise) / np.where(both > 0, both, np.nan),
            "segments": sums["segments"].astype(np.int32),
            # Neighbouring Hann segments share a 36th of their variance.
            "degrees_of_freedom": 36 * count**2 / (19 * count - 1),
        }


@takes_datasets
def rotary_spectra(ds: xr.Dataset, *, segment: Any = None, min_coverage: float = 0.7) -> xr.Dataset:
    """The clockwise and anticlockwise spectra of a current in every cell, by Welch's method.

    Args:
        ds: `u` and `v` on a regular `time`, with NaN in the gaps.
        segment: The length of the Hann-windowed, half-overlapping segments, such as "10D". By default half
            the record, and at most 30 days.
        min_coverage: The fraction of a segment that a cell must have for the segment to count.

    Returns:
        On (frequency, ...), in cycles a second: the densities `clockwise` and `anticlockwise`, whose sum
        integrates to the variance of u plus that of v, and the `rotary_coefficient` (-1 is purely clockwise).
        On (...): `segments` and `degrees_of_freedom`.
    """
    require(ds, ["u", "v"], _PURPOSE)
    fields, seconds = streaming.in_time_order(ds[["u", "v"]], _PURPOSE)
    steps, step = intervals(seconds), usual_step(seconds)
    if not step or np.abs(steps - step).max() > 0.01 * step:
        raise InputError(
            f"{_PURPOSE} needs evenly spaced times, but has steps of {steps.min():g} to {steps.max():g} s. "
            'Put the data on a regular axis first, as with ds.resample(time="1h").mean().'
        )
    if not 0 <= min_coverage <= 1:
        raise ConfigError(f"min_coverage = {min_coverage} must be a fraction, from 0 to 1.")
    length = _segment_steps(segment, step, len(seconds))
    frequency = spectra.frequencies(length, step)

    u, v = (field.transpose("time", ...) for field in xr.broadcast(fields["u"], fields["v"]))
    reduction = Periodograms(length, step, min_coverage)
    record = CutRecord(
        seconds,
        [streaming.as_dask(u.data), streaming.as_dask(v.data)],
        reduction.cut(seconds),
        cell_axes=u.ndim - 1,
        sums_a_cell=2 * len(frequency) + 1,
    )
    example = reduction.finalise(reduction.chunk(seconds[:0], np.zeros(0), np.zeros(0)))
    outputs, dims = record.reduce_cells(reduction, example), (*u.dims[1:], "frequency")
    result = xr.Dataset(
        {name: (dims[: array.ndim], array) for name, array in outputs.items()},
        {**streaming.without_time(u), "frequency": frequency},
    )
    return streaming.like_input(describe(result.transpose("frequency", ...), SPECTRUM_VARIABLES), fields)


def _segment_steps(segment: Any, step: float, steps: int) -> int:
    if steps < _SHORTEST_STEPS:
        raise InputError(f"{_PURPOSE} needs at least {_SHORTEST_STEPS} times, but there are {steps}.")
    if segment is None:
        return max(_SHORTEST_STEPS, min(steps // 4 * 2, round(_LONGEST_DEFAULT / step)))
    try:
        length = round(pd.Timedelta(segment).total_seconds() / step)
    except ValueError:
        length = 0
    if not _SHORTEST_STEPS <= length <= steps:
        raise ConfigError(
            f'segment = {segment!r} must be a duration such as "10D", of at least {_SHORTEST_STEPS} steps '
            f"and at most the record's {steps * step / 86400:.1f} days."
        )
    return length
