"""Finding the step of a record, a regular time axis, and its division into blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from velproj.core.reduction import stretches_of


def to_seconds(moment: np.datetime64) -> int:
    """Whole seconds since 1970."""
    return int(moment.astype("datetime64[s]").astype(np.int64))


def epoch_seconds(times: np.ndarray) -> np.ndarray:
    """Times as float64 seconds since 1970."""
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def intervals(times: np.ndarray) -> np.ndarray:
    """The seconds from each time to the next. Times are dates, or seconds already."""
    steps = np.diff(times)
    return steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps


def usual_step(times: np.ndarray, *, longer_than: float = -np.inf) -> float:
    """The median interval of rising times, in s, or 0 if they have none. Repeated times count."""
    steps = intervals(times)
    steps = steps[steps > longer_than]
    return float(np.median(steps)) if steps.size else 0.0


def shortest_common_step(times: np.ndarray) -> float:
    """The shortest interval, in whole seconds, that is a tenth as common as the commonest.

    It finds the step of a regular record even where most times are absent, which the median does not.
    """
    lengths, counts = np.unique(intervals(times).round(), return_counts=True)
    return max(float(lengths[counts >= counts.max() / 10][0]), 1.0)


def dividing_step(times: np.ndarray) -> int:
    """The longest step, in whole seconds, on which all the times fall, or 0 if they have no interval."""
    return int(np.gcd.reduce(intervals(times).astype(np.int64)))


def to_text(moment: np.datetime64 | int) -> str:
    """A time, or seconds since 1970, as people read it."""
    seconds = moment if isinstance(moment, int) else to_seconds(moment)
    return str(np.datetime64(seconds, "s").astype("datetime64[m]")).replace("T", " ")


@dataclass(frozen=True)
class TimeAxis:
    """`size` times, `step` apart, from `start`."""

    start: np.datetime64
    step: np.timedelta64
    size: int

    @property
    def end(self) -> np.datetime64:
        """One step past the last time."""
        return self.start + self.size * self.step

    @property
    def step_seconds(self) -> int:
        """The step in seconds."""
        return int(self.step / np.timedelta64(1, "s"))

    @property
    def values(self) -> np.ndarray:
        """All the times."""
        return self.times(slice(0, self.size))

    def times(self, steps: slice) -> np.ndarray:
        """The times at a range of positions."""
        return (self.start + np.arange(steps.start, steps.stop) * self.step).astype("datetime64[ns]")

    def span(self, steps: slice) -> tuple[np.datetime64, np.datetime64]:
        """The start and the excluded end of a range of positions."""
        return self.start + steps.start * self.step, self.start + steps.stop * self.step

    def steps(self, start: np.datetime64, end: np.datetime64) -> slice:
        """The positions of the times from start up to, but not including, end."""
        first, stop = (
            min(max(int(-((self.start - moment) // self.step)), 0), self.size) for moment in (start, end)
        )
        return slice(first, stop)

    def blocks(self, length: int) -> list[slice]:
        """Consecutive ranges of `length` positions; the last may be shorter."""
        return stretches_of(length, self.size)

    def key(self, steps: slice) -> str:
        """A block's name: its first time."""
        return str(self.span(steps)[0].astype("datetime64[s]")).replace("-", "").replace(":", "")


class Spans:
    """The first and the last time of many files."""

    def __init__(self, first: ArrayLike, last: ArrayLike) -> None:
        self.first, self.last = np.asarray(first, "datetime64[s]"), np.asarray(last, "datetime64[s]")

    @classmethod
    def of(cls, pairs: Iterable[Sequence[Any]]) -> "Spans":
        """From a (first, last) for each file."""
        return cls(*np.array(list(pairs), "datetime64[s]").reshape(-1, 2).T)

    def __str__(self) -> str:
        return f"{to_text(self.first.min())} to {to_text(self.last.max())}"

    def reaching(self, start: np.datetime64, end: np.datetime64) -> list[int]:
        """The positions of those that have anything from start to end, both included."""
        return np.flatnonzero((self.first <= end) & (self.last >= start)).tolist()


#: The attributes that give a period.
COVERAGE = ("time_coverage_start", "time_coverage_end")


def time_coverage(time: np.ndarray) -> dict[str, str]:
    """The attributes that give the first and the last of rising times."""
    return dict(zip(COVERAGE, map(str, np.datetime_as_string(time[[0, -1]], "s", "UTC")), strict=True))
