"""The decisions taken while reading, which `velproj inspect` shows."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

from velproj.core.assumptions import record_assumption
from velproj.core.drops import record_drops
from velproj.core.errors import AmbiguousInput, VelprojWarning, name_files


class Notes:
    """One line for each decision about a file. Those that rest on an assumption also become warnings."""

    def __init__(self) -> None:
        self.lines: dict[str, bool] = {}
        #: The lines that a store keeps, in its attribute `assumptions`.
        self.assumed: list[str] = []
        self._counts: dict[str, int] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)

    def add(self, line: str) -> None:
        """Record a decision."""
        self.lines.setdefault(line, False)

    def doubt(self, line: str) -> None:
        """Record a decision that the user should check."""
        self.assume(line)
        self.lines[line] = True

    def assume(self, line: str) -> None:
        """Record a guess that changes values, but is too safe or too usual for a warning."""
        self.add(line)
        if line not in self.assumed:
            self.assumed.append(line)
        record_assumption(line)

    def count(self, line: str, number: int) -> None:
        """Add to the number that stands for the `{}` in a line, as a file is read part by part."""
        if number:
            before = self._counts.get(line, 0)
            self.lines.pop(line.replace("{}", str(before), 1), None)
            self._counts[line] = before + number
            self.add(line.replace("{}", str(before + number), 1))

    def pass_on_drops(self) -> None:
        """Hand the counts of dropped values to the run, for maps whose notes nobody sees."""
        record_drops({line: count for line, count in self._counts.items() if line.endswith("dropped.")})

    def prefer(self, label: str, others: Sequence[str], role: str) -> None:
        """Record that one column or variable is read, if others could have been."""
        if others:
            self.add(f"{label!r} is read as {role}, not {' or '.join(map(repr, others[:6]))} (`columns`).")

    def warn(self, source: object) -> None:
        """Give a warning for each doubt."""
        for line, doubtful in self.lines.items():
            if doubtful:
                warnings.warn(f"{source}: {line}", VelprojWarning, stacklevel=3)


def plainest(names: Sequence[str]) -> int | None:
    """Which name the others only add to, as `level_raw` and `level_2` add to `level`; None if none."""
    words = [name.lower() for name in names]
    counts = [sum(other.startswith(f"{word}_") for other in words) for word in words]
    return counts.index(len(words) - 1) if len(words) - 1 in counts else None


def refuse_rivals(labels: Sequence[str], role: str, source: object) -> AmbiguousInput:
    """The error for several columns or variables with an equal claim to hold a quantity."""
    return AmbiguousInput(
        f"{source}: {' and '.join(map(repr, labels[:6]))} may each hold {role}. "
        f'Name the right one, as in `columns = {{{role} = "{labels[-1]}"}}`.'
    )


def summarise(notes: Iterable[tuple[object, Notes]], *, warn: bool = True) -> str:
    """The notes of many files, each line with the files it concerns, and a warning for each doubt."""
    listed = list(notes)
    sources: dict[tuple[str, bool], list[object]] = {}
    for source, own in listed:
        for line in own.lines.items():
            sources.setdefault(line, []).append(source)
    lines = []
    for (text, doubtful), concerned in sources.items():
        label = name_files(concerned)
        lines.append(text if len(concerned) == len(listed) else f"{label}: {text}")
        if doubtful and warn:
            warnings.warn(f"{label}: {text}", VelprojWarning, stacklevel=3)
    return "\n".join(lines)
