"""Cutting a record into fixed calendar blocks, each with all the input that it depends on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from velproj.analysis.drag.constituents import Constituents
from velproj.core.errors import InputError
from velproj.settings.drag import DragSettings

HOUR, DAY = np.timedelta64(3600, "s"), np.timedelta64(86400, "s")
#: Days that the unfitted model runs before anything is taken from it.
LEAD_DAYS = 2
_HALO_DAYS = 1  # for the filter that parts tide from surge
_SHORTEST_OFFSET_DAYS = 15


@dataclass(frozen=True)
class HourlyInputs:
    """Hourly inputs from a midnight on; NaN where missing."""

    start: np.datetime64
    levels: np.ndarray  # (hours, stations), m
    ends: np.ndarray  # (hours, 2): the boundary station of each end of the mouth, m
    weather: np.ndarray | None  # (hours, 3, lattice points), Pa
    #: Whether the ends are a predicted tide, which lacks the sea's response to air pressure.
    ends_are_predicted: bool = False
    #: Those of levels that are a predicted tide, which is to be completed.
    constituents: Constituents | None = None

    @property
    def time(self) -> np.ndarray:
        return self.start + np.arange(len(self.levels)) * HOUR

    def days(self, first: int, stop: int) -> "HourlyInputs":
        """The part from one midnight to another, both included."""
        hours = slice(24 * first, 24 * stop + 1)
        weather = None if self.weather is None else self.weather[hours]
        start = self.start + first * DAY
        return replace(self, start=start, levels=self.levels[hours], ends=self.ends[hours], weather=weather)


@dataclass(frozen=True)
class BlockInput:
    """A block's days, and those of its offset window, counted from the start of its own series."""

    series: HourlyInputs
    first: int
    stop: int
    window: tuple[int, int]

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        return self.series.start + self.first * DAY, self.series.start + self.stop * DAY


def whole_days(
    first: np.datetime64, last: np.datetime64, start: np.datetime64 | None, end: np.datetime64 | None
) -> tuple[np.datetime64, np.datetime64]:
    """The midnights around the part of a record, from `first` to `last`, that lies in a period."""
    low = first if start is None else max(first, start)
    # A record that ends at midnight closes the day before, and does not open another.
    high = last if end is None else min(last, end)
    if last <= first:
        raise InputError(
            f"The gauges have levels at one time only, {first.astype('datetime64[m]')}. A fit needs days."
        )
    if high <= low:
        span = " to ".join(str(moment.astype("datetime64[m]")) for moment in (first, last))
        raise InputError(
            f"The gauges' levels run from {span}, and have nothing in the period. Change its start or end."
        )
    midnights = [moment.astype("datetime64[D]") for moment in (low, high + DAY - np.timedelta64(1, "s"))]
    return np.datetime64(midnights[0], "s"), np.datetime64(midnights[1], "s")


def calendar_start(day: np.datetime64, length: int) -> np.datetime64:
    """The start of the stretch that holds this day, where stretches of `length` days count from 1970."""
    day = day.astype("datetime64[s]")
    return day - (day - np.datetime64(0, "s")) % (length * DAY)


def input_span(
    first: np.datetime64, end: np.datetime64, settings: DragSettings
) -> tuple[np.datetime64, np.datetime64]:
    """The first and last midnight of the input that the days from `first` up to `end` may depend on."""
    before = max(settings.offset_days, settings.spin_up_days) + LEAD_DAYS + _HALO_DAYS
    after = settings.block_days + _SHORTEST_OFFSET_DAYS + _HALO_DAYS
    low, high = (calendar_start(day, settings.block_days) for day in (first, end - DAY))
    return low - before * DAY, high + after * DAY


def plan_blocks(
    series: HourlyInputs, first: np.datetime64, end: np.datetime64, settings: DragSettings
) -> Iterator[BlockInput]:
    """The blocks that cover the days from `first` up to `end`, from a series that covers their `input_span`.

    A block always starts on its calendar day and a day depends on none after it in the block, so no value
    depends on the period asked for. The offset window ends with the block, so new data leave older blocks
    alone; only where a record begins does it reach forward, to be long enough.
    """
    has_data = np.isfinite(series.levels[:-1]).reshape(len(series.levels) // 24, -1).any(axis=1)
    opening, last = (
        int((day - series.start) // DAY) for day in (calendar_start(first, settings.block_days), end)
    )
    for start in range(opening, last, settings.block_days):
        stop = start + settings.block_days
        length = max(settings.offset_days, settings.block_days) if settings.offset_days else 0
        low = min(stop - length, start - settings.spin_up_days)
        high = stop
        if (present := np.flatnonzero(has_data[low:stop])).size:
            low += int(present[0])
            high = max(stop, low + min(settings.offset_days, _SHORTEST_OFFSET_DAYS))
        origin = min(low, start - settings.spin_up_days) - LEAD_DAYS - _HALO_DAYS
        own = series.days(origin, high + _HALO_DAYS)
        yield BlockInput(own, start - origin, min(stop, last) - origin, (low - origin, high - origin))
