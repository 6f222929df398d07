"""What a run did."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class StepSummary:
    """One stage of one job. In a dry run, `done` counts the blocks that would run, at most."""

    job: str
    stage: str
    done: int = 0
    skipped: int = 0
    failed: int = 0
    seconds: float = 0.0
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: Headline numbers, such as skill, by a name that includes the unit.
    figures: dict[str, Any] = field(default_factory=dict)
    #: A line for each group that is computed afresh, which says why.
    reasons: list[str] = field(default_factory=list)


@dataclass
class RunSummary:
    """Every step of a run, and the counts of blocks over them all."""

    url: str
    steps: list[StepSummary] = field(default_factory=list)

    @property
    def done(self) -> int:
        """Blocks computed in this run."""
        return sum(step.done for step in self.steps)

    @property
    def skipped(self) -> int:
        """Blocks that were already up to date."""
        return sum(step.skipped for step in self.steps)

    @property
    def failed(self) -> int:
        """Blocks that failed. Running again tries them again."""
        return sum(step.failed for step in self.steps)

    @property
    def warnings(self) -> list[str]:
        """What deserves a look, such as files that could not be read."""
        return [warning for step in self.steps for warning in step.warnings]
