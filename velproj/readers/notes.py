"""The decisions taken while reading, which `velproj inspect` shows."""

import warnings
from collections.abc import Iterable, Iterator

from velproj.errors import InputError, VelprojWarning


class BlockingInput(InputError):
    """A fault that lies outside the file. Passing over it, as over a damaged one, would lose good data."""


class AmbiguousInput(BlockingInput):
    """A sound file that a setting must explain."""


class UnreachableInput(BlockingInput):
    """A file that was listed but cannot be fetched, as when credentials have expired."""


class Notes:
    """One line for each decision about a file. Those that rest on an assumption also become warnings."""

    def __init__(self) -> None:
        self.lines: dict[str, bool] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)

    def add(self, line: str) -> None:
        """Record a decision."""
        self.lines.setdefault(line, False)

    def doubt(self, line: str) -> None:
        """Record a decision that the user should check."""
        self.lines[line] = True

    def warn(self, source: object) -> None:
        """Give a warning for each doubt."""
        for line, doubtful in self.lines.items():
            if doubtful:
                warnings.warn(f"{source}: {line}", VelprojWarning, stacklevel=3)


def summarise(notes: Iterable[tuple[object, Notes]], *, warn: bool = True) -> str:
    """The notes of many files, each line with the files it concerns, and a warning for each doubt."""
    listed = list(notes)
    sources: dict[tuple[str, bool], list[object]] = {}
    for source, own in listed:
        for line in own.lines.items():
            sources.setdefault(line, []).append(source)
    lines = []
    for (text, doubtful), concerned in sources.items():
        label = f"{concerned[0]}" + (f" and {len(concerned) - 1} more" if len(concerned) > 1 else "")
        lines.append(text if len(concerned) == len(listed) else f"{label}: {text}")
        if doubtful and warn:
            warnings.warn(f"{label}: {text}", VelprojWarning, stacklevel=3)
    return "\n".join(lines)
