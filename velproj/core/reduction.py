"""A statistic of a long record, declared once as sums, and run in memory, lazily or from a store."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

#: Named arrays. They are stored as they are, so they hold nothing but numbers.
Sums = Mapping[str, np.ndarray]
Statistic = TypeVar("Statistic")


class Reduction(ABC, Generic[Statistic]):
    """Cut the record into stretches, take the sums of each, combine those, and finalise the total.

    Sums need not add up across any cut but the reduction's own, so whoever runs one must use `cut`.
    """

    @abstractmethod
    def cut(self, seconds: np.ndarray) -> list[slice]:
        """The stretches of a record whose rising times are these seconds since 1970."""

    @abstractmethod
    def chunk(self, seconds: np.ndarray, *values: Any) -> Sums:
        """The sums of one stretch."""

    def combine(self, first: Sums, second: Sums) -> Sums:
        """The sums of two stretches together."""
        return {name: first[name] + second[name] for name in first}

    @abstractmethod
    def finalise(self, sums: Sums) -> Statistic:
        """The statistic of all the stretches in the sums."""

    def total(self, terms: Iterable[Sums]) -> Sums:
        """Any number of sums combined, in their order."""
        return functools.reduce(self.combine, terms)

    def sum_chunks(self, stretches: Iterable[tuple[Any, ...]]) -> Sums:
        """The total of several stretches, each given as the arguments of `chunk`."""
        return self.total(self.chunk(*stretch) for stretch in stretches)


def stretches_of(length: int, steps: int) -> list[slice]:
    """So many steps cut into stretches of one length. The last may be shorter."""
    return [slice(first, min(first + length, steps)) for first in range(0, steps, length)]


def stretches_by(labels: np.ndarray) -> list[slice]:
    """The steps cut wherever their label changes."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]
