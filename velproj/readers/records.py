"""Records of stations: putting one in order, cutting it to a span, and joining its pieces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput, ConfigError
from velproj.readers.notes import Notes
from velproj.readers.series import best_rows, note_repeats, without_jitter
from velproj.readers.stations import Station

PRELIMINARY, UNMARKED, VERIFIED = 0, 1, 2

Span = tuple[np.datetime64 | None, np.datetime64 | None]


def in_span(times: np.ndarray, span: Span) -> np.ndarray:
    """Which times lie from the first of the span to its last, both included."""
    wanted = ~np.isnat(times)
    for bound, keeps in zip(span, (np.greater_equal, np.less_equal), strict=True):
        wanted &= True if bound is None else keeps(times, bound)
    return wanted


@dataclass(frozen=True)
class StationRecord:
    """One station's samples from one file. Where stamps coincide, the higher `rank` wins."""

    station: Station
    times: np.ndarray
    values: Mapping[str, np.ndarray]
    rank: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "StationRecord":
        """The record at those rows."""
        values = {name: array[rows] for name, array in self.values.items()}
        return StationRecord(self.station, self.times[rows], values, self.rank[rows])

    def between(self, first: np.datetime64 | None, last: np.datetime64 | None) -> "StationRecord":
        """A tidy record from one time to another, both included. A part is a copy, to free the rest."""
        if first is None and last is None:
            return self
        start = 0 if first is None else np.searchsorted(self.times, first, "left")
        stop = len(self.times) if last is None else np.searchsorted(self.times, last, "right")
        return self.take(np.arange(start, stop))


@dataclass
class Reading:
    """What one file holds."""

    format: str
    records: list[StationRecord]
    notes: Notes = field(default_factory=Notes)
    grid: Any = None  # the description of a gridded file, which has no records
    datum: str | None = None

    @property
    def size(self) -> int:
        """Roughly the bytes that it takes."""
        arrays = [array for record in self.records for array in (record.times, *record.values.values())]
        return sum(array.nbytes for array in arrays) + (self.grid.size if self.grid else 0)


def tidy(record: StationRecord, source: object, notes: Notes, *, zone_assumed: bool = False) -> StationRecord:
    """The record in order of time, with one row for each stamp. Its first quantity decides between rows."""
    if np.isnat(record.times).any():
        record = record.take(~np.isnat(record.times))
    if (record.times[1:] < record.times[:-1]).sum() > (record.times[1:] > record.times[:-1]).sum():
        record = record.take(slice(None, None, -1))
    record = replace(record, times=without_jitter(record.times, notes))
    rows, differences = best_rows(record.times, next(iter(record.values.values())), record.rank)
    if dropped := len(record.times) - len(record.times[rows]):
        notes.add(f"{dropped} rows that repeat a time stamp are dropped.")
        note_repeats(record.times, differences, zone_assumed, source, notes)
    return record.take(rows)


def join(records: Sequence[StationRecord], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Ascending times and the values of one quantity, from the records of one station."""
    holding = [record for record in records if name in record.values]
    if not holding:
        return np.array([], "datetime64[s]"), np.array([])
    times = np.concatenate([record.times for record in holding])
    values = np.concatenate([record.values[name] for record in holding])
    rows, _ = best_rows(times, values, np.concatenate([record.rank for record in holding]))
    return times[rows], values[rows]


def check_one_station(
    pieces: Sequence[tuple[object, StationRecord]], name: str, tolerance: float, mend: str
) -> None:
    """Refuse files that are taken for one station but mostly disagree where they overlap."""
    holding = [(source, record) for source, record in pieces if name in record.values and len(record.times)]
    holding.sort(key=lambda piece: piece[1].times[0])
    for at, (source, record) in enumerate(holding):
        for other_source, other in holding[at + 1 :]:
            if other.times[0] > record.times[-1]:
                break
            _, here, there = np.intersect1d(
                record.times, other.times, assume_unique=True, return_indices=True
            )
            difference = np.abs(record.values[name][here] - other.values[name][there])
            difference = difference[np.isfinite(difference) & (record.rank[here] == other.rank[there])]
            if len(difference) >= 3 and np.median(difference) > tolerance:
                raise AmbiguousInput(
                    f"{source} and {other_source} are taken for one station, but differ at the same times. "
                    f"{mend}"
                )


def as_time(value: object, name: str) -> np.datetime64 | None:
    """An argument such as `start` as a time in UTC."""
    if value is None:
        return None
    try:
        stamp = pd.Timestamp(value)
        if isinstance(value, int | float) or pd.isna(stamp):
            raise ValueError
    except (TypeError, ValueError):
        raise ConfigError(f"{name} = {value!r} is not a date. Write it as in 2020-01-31 12:00.") from None
    return stamp.to_datetime64().astype("datetime64[s]")
