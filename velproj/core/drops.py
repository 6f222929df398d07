"""Counts of the values that readers drop from maps, on their way from a block to one warning."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_counts: ContextVar[Counter[str] | None] = ContextVar("drops", default=None)


def record_drops(counts: Mapping[str, int]) -> None:
    """Tell whoever collects them. Each key is a sentence with `{}` for its count, and names no file."""
    if (collected := _counts.get()) is not None:
        collected.update(counts)


@contextmanager
def collecting_drops() -> Iterator[Counter[str]]:
    """A counter that gathers what this thread drops meanwhile."""
    counts: Counter[str] = Counter()
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)


def describe_drops(parts: Iterable[Mapping[str, int]]) -> list[str]:
    """A sentence for each cause, with its total."""
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    return [line.replace("{}", str(count), 1) for line, count in sorted(total.items())]
