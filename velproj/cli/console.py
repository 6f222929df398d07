"""What the commands share in talking to the user."""

import logging
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from velproj.core.errors import VelprojWarning, redact

if TYPE_CHECKING:
    from velproj.engine.summary import RunSummary


class _Handler(logging.Handler):
    """Prints to whatever stderr is at the time, so that lines pass above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        print(level + redact(self.format(record)), file=sys.stderr, flush=True)


def show_log(verbose: bool = False) -> None:
    """Print velproj's log and warnings as plain lines."""
    logger = logging.getLogger("velproj")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, VelprojWarning):
            logger.warning("%s", message)
        else:
            usual(message, category, *place, **more)

    warnings.showwarning = show


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns that never wrap."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_summary(summary: "RunSummary", dry_run: bool = False) -> None:
    """Print what a run did, a line a step."""
    print_table(
        ["job", "stage", "to run" if dry_run else "done", "up to date", "failed", "seconds"],
        (
            [step.job, step.stage, step.done, step.skipped, step.failed, f"{step.seconds:.1f}"]
            for step in summary.steps
        ),
    )
    if dry_run:
        for step in summary.steps:
            for reason in step.reasons:
                print(reason)
        print("Nothing was written. A real run does fewer blocks where a new file changes no value.")
        return
    for step in summary.steps:
        for name, value in step.figures.items():
            print(f"{step.job}: {name}: {f'{value:.3g}' if isinstance(value, float) else value}")
    if summary.failed:
        print(
            f"{summary.failed} blocks failed. `velproj status {summary.url}` says why; "
            "running again retries them."
        )
    else:
        print(f"The results are in {summary.url}")
