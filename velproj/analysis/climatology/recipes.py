"""What is averaged, and how one month of it is summarised. All the cells lie along one last axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from velproj.kernels.climatology import sums, weights
from velproj.kernels.climatology.sums import Days, Sampling

#: Gives an input on (time, cell) or (time, level, cell), or on (cell) if it does not change.
Read = Callable[[str], np.ndarray]
Summaries = dict[str, np.ndarray]

DISTRIBUTION = ":distribution"  # ends the name of a summary that percentiles come from


@dataclass(frozen=True)
class Quantity:
    """Something that has statistics."""

    attrs: Mapping[Any, Any]
    #: `tidal` loses its tide, `flow` is weighted by the tidal current, and `plain` is taken as it is. A
    #: `fraction` is a share of the samples, and has no other statistics.
    kind: Literal["tidal", "flow", "plain", "fraction"] = "plain"
    level: str | None = None  # the dimension of its levels
    #: Whether it also gets anomalies, harmonics and a trend.
    has_history: bool = False
    has_percentiles: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)  # of its mean


@dataclass
class Recipe:
    """The statistics of variables that are taken one by one."""

    quantities: dict[str, Quantity]
    #: The coordinates of any dimensions that the statistics add.
    coords: dict[str, xr.Variable] = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        """The names that `summarise` reads."""
        return list(self.quantities)

    @property
    def basis(self) -> Any:
        """All that decides a month's summaries, besides its inputs."""
        return [(name, quantity.kind) for name, quantity in self.quantities.items()]

    def summarise(self, seconds: np.ndarray, read: Read) -> Summaries:
        """The summary of each quantity in one month, with its rows first."""
        days, found = Days.of(seconds), {}
        for name, quantity in self.quantities.items():
            given = read(name)
            values = given.reshape(len(given), -1)
            seen = np.isfinite(values)
            if quantity.kind == "fraction":
                summary = share_of(values > 0, seen)
            elif quantity.kind == "tidal" and weights.shows_tides(seconds):
                summary = sums.summarise(values, weights.tidal_sampling(seen, seconds, days, values[None])[0])
            else:
                summary = sums.summarise(values, weights.even_sampling(seen, days))
            found[name] = summary.reshape(-1, *given.shape[1:])
        return found

    def derived(self, statistics: dict[str, xr.Variable], read: Read) -> dict[str, xr.Variable]:
        """What follows from a period's statistics. `read` gives only the inputs that do not change."""
        return {}


def share_of(chosen: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The summary of a fraction. Its count stands for its days too, so that it is pooled by samples."""
    count = np.count_nonzero(among, axis=0)
    return np.stack([count, count, np.count_nonzero(chosen & among, axis=0) / np.maximum(count, 1)])


def by_level(values: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The summary of values that may have levels, each with the same weights."""
    if values.ndim == 2:
        return sums.summarise(values, sampling)
    return np.stack([sums.summarise(level, sampling) for level in values.swapaxes(0, 1)], axis=1)
