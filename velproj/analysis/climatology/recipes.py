"""What is averaged, and how one month of it is summarised. All the cells lie along one last axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from velproj.analysis.climatology.budgets import method_error_of
from velproj.analysis.climatology.month import MonthSums
from velproj.kernels.climatology import sums, tides
from velproj.kernels.climatology.sums import Days

#: Gives an input on (time, cell) or (time, level, cell), or on (cell) if it does not change.
Read = Callable[[str], np.ndarray]
Summaries = dict[str, np.ndarray]

DISTRIBUTION = ":distribution"  # ends the name of a summary that percentiles come from


@dataclass(frozen=True)
class Quantity:
    """Something that has statistics."""

    attrs: Mapping[Any, Any]
    #: `tidal` loses its tide, `flow` is corrected for the current's strength, and `plain` is taken as it
    #: is. A `fraction` is a share of the samples, and has no other statistics.
    kind: Literal["tidal", "flow", "plain", "fraction"] = "plain"
    level: str | None = None  # the dimension of its levels
    #: Whether it also gets anomalies, harmonics and a trend.
    has_history: bool = False
    has_percentiles: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)  # of its mean
    #: The method's own standard error as a share of the mean, and a comment on where that comes from.
    method_error: tuple[float, str] | None = None


@dataclass
class Recipe:
    """The statistics of variables that are taken one by one."""

    quantities: dict[str, Quantity]
    #: The coordinates of any dimensions that the statistics add.
    coords: dict[str, xr.Variable] = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        """The names that `add` reads."""
        return list(self.quantities)

    @property
    def basis(self) -> Any:
        """All that decides a month's summaries, besides its inputs."""
        return [(name, quantity.kind) for name, quantity in self.quantities.items()]

    def add(self, month: MonthSums, seconds: np.ndarray, read: Read) -> None:
        """Add the next whole days of a month, whose times are these seconds since 1970."""
        days, columns = Days.of(seconds), tides.tidal_columns(seconds)
        for name, quantity in self.quantities.items():
            values = read(name)
            seen = np.isfinite(values)
            if quantity.kind == "fraction":
                month.add_share(name, values > 0, seen)
            elif quantity.kind == "tidal":
                month.add(name, values, seen, days, columns)
                month.note_seen(name, seen)
            else:
                month.add(name, values, seen, days, columns[:, :0])

    def summarise(self, month: MonthSums, seconds: np.ndarray) -> Summaries:
        """The summary of each quantity, with its rows first. The times are all that were added."""
        found = {}
        for name, quantity in self.quantities.items():
            if quantity.kind == "fraction":
                found[name] = month.share(name)
                continue
            (own,), correction = month.levels(name), None
            if quantity.kind == "tidal" and tides.shows_tides(seconds):
                correction = tides.tidal_correction(month.seen(name, own.daily.shape[-1]), seconds, [own])
            found[name] = sums.summarise(own, correction)
        return found

    def of_month(self, seconds: np.ndarray, read: Read) -> Summaries:
        """The summaries of a month that is read at once."""
        self.add(month := MonthSums(), seconds, read)
        return self.summarise(month, seconds)

    def derived(self, statistics: dict[str, xr.Variable], read: Read) -> dict[str, xr.Variable]:
        """What follows from a period's statistics. `read` gives only the inputs that do not change."""
        found = {}
        for name, quantity in self.quantities.items():
            if quantity.method_error:
                mean, (share, comment) = statistics[f"{name}_mean"], quantity.method_error
                found[f"{name}_method_error"] = method_error_of(
                    mean, share * abs(mean.values), comment=comment
                )
        return found
