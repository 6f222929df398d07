"""What each archive's client is given, and what it reports."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from velproj.archives.bucket import Bucket
from velproj.core.errors import ConfigError, redact

logger = logging.getLogger(__name__)


@dataclass
class Tally:
    """The outcome of mirroring one source, counted in files."""

    source: str
    written: int = 0
    unchanged: int = 0
    empty: int = 0  # the archive had nothing, so the next run asks again
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def count(self, written: bool) -> None:
        self.written += written
        self.unchanged += not written

    def fail(self, problem: object) -> None:
        self.failures.append(redact(str(problem)))
        logger.error("%s: %s", self.source, self.failures[-1])

    def warn(self, problem: object) -> None:
        self.warnings.append(redact(str(problem)))
        logger.warning("%s: %s", self.source, self.warnings[-1])

    def __str__(self) -> str:
        return (
            f"{self.source}: {self.written} written, {self.unchanged} unchanged, "
            f"{self.empty} empty, {len(self.failures)} failed"
        )


@dataclass(frozen=True)
class Task:
    """One source's share of a mirror run. Times are UTC without a zone, and `end` is not included."""

    bucket: Bucket
    tally: Tally
    start: datetime | None
    end: datetime
    now: datetime
    refresh: bool = False  # ask again even for what is final

    def months(self) -> Iterator[datetime]:
        """The first instant of each month that the span touches."""
        if self.start is None:
            raise ConfigError(f"[mirror.{self.tally.source}] needs a first day. Set start in [mirror].")
        month = datetime(self.start.year, self.start.month, 1)
        while month < self.end:
            yield month
            month = next_month(month)

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return start < self.end and (self.start is None or end > self.start)


def next_month(month: datetime) -> datetime:
    return (month.replace(day=1) + timedelta(days=31)).replace(day=1)
