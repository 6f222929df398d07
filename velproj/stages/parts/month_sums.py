"""Adding up a month of a stored group, by reading only the days that are new.

The sums are kept as they stood a few days before the record's end, since new data change its last hours. A
later run goes on from that bookmark, if nothing before it has changed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from velproj.analysis.climatology.month import MonthSums
from velproj.core.fingerprints import fingerprint
from velproj.core.reduction import stretches_by
from velproj.engine.view import View
from velproj.store.records import read_partial, write_partial
from velproj.store.store import Store

_OPEN_DAYS = 3  # the record's last, which the bookmark leaves out
_MARK = "@mark"


@dataclass(frozen=True)
class MonthOfDays:
    """How one month is read. Its positions count from its own first step."""

    first: int  # the position of that step in the record
    seconds: np.ndarray
    cuts: list[int]
    #: The position at which each day begins, by a fingerprint of all that comes before it in the month.
    marks: dict[str, int]
    bookmark: str | None  # the mark at which the sums are kept, if that is in this month
    key: str

    @classmethod
    def of(
        cls, view: View, groups: Sequence[str], time: np.ndarray, steps: slice, length: int | None, basis: Any
    ) -> "MonthOfDays":
        """For these steps of the groups' times. `basis` is all else that decides the sums."""
        dates, month = time[steps].astype("datetime64[D]"), time[steps.start].astype("datetime64[M]")
        starts = [day.start for day in stretches_by(dates)][1:]
        cuts = [start for start in starts if length and (steps.start + start) % length == 0]
        last_date, marks, mark = time[-1].astype("datetime64[D]"), {}, fingerprint(basis)
        # An older month was closed by an earlier run, or else is small beside what is new.
        for before, start in pairwise([0, *starts] if month + 2 >= last_date.astype(month.dtype) else []):
            span = dates[before].astype("datetime64[s]"), dates[start].astype("datetime64[s]")
            mark = fingerprint(
                mark, time[steps][before:start], [view.digest(group, *span) for group in groups]
            )
            marks[mark] = start
        bookmark = next((own for own, at in marks.items() if dates[at] == last_date - _OPEN_DAYS + 1), None)
        # One month may read its bookmark while the next writes its own.
        key = f"bookmark-{month.astype(int) % 2}"
        return cls(steps.start, time[steps].astype(np.int64), cuts, marks, bookmark, key)

    def summed(
        self, store: Store, group: str, band: str, add: Callable[[MonthSums, np.ndarray, slice], None]
    ) -> MonthSums:
        """The sums of the whole month. `add` gets the times of some whole days, and their steps."""
        kept = read_partial(store.objects, group, self.key + band) if self.marks else None
        begin = self.marks.get(str(kept.pop(_MARK)), 0) if kept else 0
        sums, keep_at = MonthSums(kept if begin else None), self.marks.get(self.bookmark or "", 0)
        edges = sorted({begin, *(at for at in (*self.cuts, keep_at) if at > begin), self.seconds.size})
        for start, stop in pairwise(edges):
            add(sums, self.seconds[start:stop], slice(self.first + start, self.first + stop))
            if stop == keep_at:
                write_partial(
                    store.objects, group, self.key + band, sums.arrays | {_MARK: np.array(self.bookmark)}
                )
        return sums
