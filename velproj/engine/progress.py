"""Progress bars on a terminal, plain log lines elsewhere."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_LOG_INTERVAL_SECONDS = 30

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of things that have ended since, which may be none."""
    if sys.stderr.isatty():
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda ended: bar.advance(task, ended)
        return
    count, logged = 0, time.monotonic()

    def advance(ended: int) -> None:
        nonlocal count, logged
        count += ended
        if time.monotonic() - logged > _LOG_INTERVAL_SECONDS:
            logged = time.monotonic()
            logger.info("%s: %d of %d", label, count, total)

    yield advance
