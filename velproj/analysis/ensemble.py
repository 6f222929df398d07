"""The spread of a result over an ensemble, and the few numbers that sum a store up.

Members change one thing at a time, so a plain standard deviation of them all would let ten harmless members
hide one that matters. Each source of error is therefore measured alone, and the sources are added as
independent errors.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.variables.ensemble import GAUGE_SOURCE, HEADLINES, Family, Headline


def sources_of(keys: Sequence[Iterable[str]]) -> list[str]:
    """Each member's source of error, given the keys that it changes. Members that share a key have one."""
    joined: list[set[str]] = []
    for own in map(set, keys):
        linked = [other for other in joined if other & own]
        joined = [other for other in joined if other not in linked] + [own.union(*linked)]
    return [", ".join(sorted(next(found for found in joined if found.issuperset(own)))) for own in keys]


class Spread:
    """Takes the members' values one at a time. `gauges` is the number that were left out in turn."""

    def __init__(self, main: np.ndarray, gauges: int) -> None:
        self._main, self._gauges = np.asarray(main, float), gauges
        self._sums: dict[str, np.ndarray] = {}

    def add(self, source: str, values: np.ndarray) -> int:
        """Take one member. Returns how many of its values could be set beside the main ones."""
        departure = values - self._main
        known = np.isfinite(departure)
        departure = np.where(known, departure, 0)
        self._sums[source] = self._sums.get(source, 0) + np.array([known, departure, departure**2])
        return int(known.sum())

    def count(self) -> np.ndarray:
        """The members that have a value."""
        return sum((sums[0] for sums in self._sums.values()), np.zeros(self._main.shape))

    def of_source(self, source: str) -> np.ndarray:
        """One source's standard error; NaN where too few of its members have a value."""
        count, total, squares = self._sums.get(source, np.zeros((3, *self._main.shape)))
        is_jackknife = source == GAUGE_SOURCE
        count = count + (not is_jackknife)  # the main result is one of the alternatives, with no departure
        count = np.where(count >= 2, count, np.nan)
        scatter = np.maximum(squares - total**2 / count, 0) / (count - 1)
        # The jackknife: fits that share all but one of n gauges scatter n - 1 times less than the gauges do.
        return np.sqrt(scatter * (self._gauges - 1) ** 2 / self._gauges if is_jackknife else scatter)

    def total(self) -> np.ndarray:
        """The root sum of squares of the sources that have a value."""
        parts = np.array([np.full(self._main.shape, np.nan), *map(self.of_source, self._sums)])
        return np.where(np.isfinite(parts).any(axis=0), np.sqrt(np.nansum(parts**2, axis=0)), np.nan)


def own_error(family: Family, name: str, ds: xr.Dataset) -> xr.DataArray | None:
    """A result's standard error without the ensemble, from its group; None if its method gives none."""
    parts = [factor * ds[error] for error, factor in family.errors[name].items() if error in ds]
    if not parts:
        return None
    return sum((part**2 for part in parts[1:]), parts[0] ** 2) ** 0.5


def matching(main: xr.Dataset, other: xr.Dataset, dim: str) -> np.ndarray:
    """For each position of the main coordinates along a dimension, the other's position, or -1."""
    size = main.sizes[dim]
    placed = [name for name in main.coords if name != dim and dim in main[name].dims]
    if dim in main.indexes and dim in other.indexes and not any(str(name).endswith("lat") for name in placed):
        ours, theirs = main.indexes[dim], other.indexes[dim]
        if ours.dtype.kind != "f" or ours.equals(theirs):
            return pd.Index(theirs).get_indexer(ours)
        gaps = np.abs(np.subtract.outer(ours.values, theirs.values))
        reach = np.abs(np.diff(theirs.values)).min() / 2 if len(theirs) > 1 else 0
        return np.where(gaps.min(axis=1) <= reach * (1 + 1e-6), gaps.argmin(axis=1), -1)
    # Cells or nodes that are only numbered go by their order. A wind node may move a little with the basin.
    is_same = other.sizes.get(dim) == size and all(
        main[name].shape == other[name].shape
        and np.allclose(main[name], other[name], 0, 1e-4, equal_nan=True)
        for name in {"lat", "lon"}.intersection(placed)
    )
    return np.arange(size) if is_same else np.full(size, -1)


@dataclass(frozen=True)
class ErrorBudget:
    """A headline result with its standard errors. Of a map or a profile, each number is the median."""

    headline: Headline
    value: float
    own: float
    spread: float
    total: float
    by_source: Mapping[str, float]
    by_member: Mapping[str, float]

    def __str__(self) -> str:
        parts = {"its own": self.own, **self.by_source}
        named = "; ".join(f"{name} {error:.2g}" for name, error in parts.items() if np.isfinite(error))
        if np.isfinite(self.total):
            return f"{self.value:.3g} +- {self.total:.2g} (one standard error, from: {named})"
        if np.isfinite(self.spread):
            return (
                f"{self.value:.3g}, with a spread of {self.spread:.2g} ({named}) and no error of its own yet"
            )
        return f"{self.value:.3g}, with no member to set beside it"


def typical(values: xr.DataArray, headline: Headline) -> float:
    """A headline's value, or the median of its map or profile. NaN if there is none."""
    if any(at not in values[dim] for dim, at in headline.at.items()):
        return np.nan
    chosen = values.sel(headline.at).values
    return float(np.median(chosen[np.isfinite(chosen)])) if np.isfinite(chosen).any() else np.nan


def error_budgets(ds: xr.Dataset) -> list[ErrorBudget]:
    """The headline results that the variables of /ensemble hold."""
    budgets = []
    for headline in HEADLINES:
        name = headline.family.prefix + headline.name
        if name not in ds or not np.isfinite(value := typical(ds[name], headline)):
            continue
        errors = (typical(ds[f"{name}_{part}"], headline) for part in ("own_error", "spread", "total_error"))
        by_source, by_member = (
            {
                str(label): found
                for label in ds[dim].values
                if np.isfinite(found := typical(ds[f"{name}_{part}"].sel({dim: label}), headline))
            }
            for dim, part in (("source", "spread_by_source"), ("member", "by_member"))
        )
        own, spread, total = errors
        budgets.append(ErrorBudget(headline, value, own, spread, total, by_source, by_member))
    return budgets
