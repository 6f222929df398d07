"""What readers assumed of a file, on its way to the attributes of a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_lines: ContextVar[list[str] | None] = ContextVar("assumptions", default=None)


def record_assumption(line: str) -> None:
    """Tell whoever collects them. The line must name no file."""
    if (lines := _lines.get()) is not None and line not in lines:
        lines.append(line)


@contextmanager
def collecting_assumptions() -> Iterator[list[str]]:
    """A list that gathers what this thread assumes meanwhile."""
    lines: list[str] = []
    token = _lines.set(lines)
    try:
        yield lines
    finally:
        _lines.reset(token)
