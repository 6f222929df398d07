"""What a flow run did: its summary artifact, and its final state."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from prefect.artifacts import create_markdown_artifact

from flows.outages import through_outages
from velproj.archives.task import Tally
from velproj.core.errors import redact
from velproj.engine.summary import StepSummary

_LONGEST_LIST = 20


class IncompleteError(Exception):
    """Some blocks or files failed. What succeeded is kept, and another run tries the rest."""


@dataclass
class Outcome:
    """The reports of a run's tasks."""

    sources: list[Tally] = field(default_factory=list)
    steps: list[StepSummary] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # of tasks that could not finish at all

    def add_error(self, task: str, error: Exception) -> None:
        self.errors.append(redact(f"{task}: {error}"))

    def failures(self) -> list[str]:
        files = [f"{tally.source}: {failure}" for tally in self.sources for failure in tally.failures]
        return [*self.errors, *files, *(error for step in self.steps for error in step.errors)]

    def markdown(self) -> str:
        """Tables of files, blocks and figures such as skill, then the failures and the warnings."""
        files = [(t.source, t.written, t.unchanged, t.empty, len(t.failures)) for t in self.sources]
        blocks = [(s.job, s.stage, s.done, s.skipped, s.failed, f"{s.seconds:.1f}") for s in self.steps]
        figures = [(s.job, name, value) for s in self.steps for name, value in s.figures.items()]
        reports: list[Tally | StepSummary] = [*self.sources, *self.steps]
        sections = [
            _table("Mirrored files", ("source", "written", "unchanged", "empty", "failed"), files),
            _table("Blocks", ("job", "stage", "done", "skipped", "failed", "seconds"), blocks),
            _table("Skill and other figures", ("job", "figure", "value"), figures),
            _list("Failures", self.failures()),
            _list("Warnings", [warning for report in reports for warning in report.warnings]),
        ]
        return "\n\n".join(filter(None, sections)) or "There was nothing to do."


@contextlib.contextmanager
def reporting(name: str) -> Iterator[Outcome]:
    """Publish the summary however the run ends, and fail the run if any part of it failed."""
    outcome = Outcome()
    try:
        yield outcome
    except Exception as error:
        outcome.add_error(name, error)
        raise
    finally:
        text, about = outcome.markdown(), f"Summary of {name}"
        through_outages(lambda: create_markdown_artifact(text, key=f"velproj-{name}", description=about))
    if failures := outcome.failures():
        raise IncompleteError(f"{len(failures)} failed; the summary lists them. The first: {failures[0]}")


def _table(title: str, columns: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = ["| " + " | ".join(map(_cell, row)) + " |" for row in (columns, ["---"] * len(columns), *rows)]
    return "\n".join([f"## {title}", "", *lines]) if rows else ""


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).replace("|", "/").split())


def _list(title: str, items: Sequence[str]) -> str:
    lines = [f"- {_cell(item)}" for item in items[:_LONGEST_LIST]]
    if len(items) > _LONGEST_LIST:
        lines.append(f"- and {len(items) - _LONGEST_LIST} more, in the logs")
    return "\n".join([f"## {title}", "", *lines]) if items else ""
