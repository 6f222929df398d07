"""The one shape of every stage."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, TypeVar

from velproj.core.errors import StoreError
from velproj.core.variables import Variable
from velproj.engine.batches import Batch
from velproj.engine.blocks import Wave
from velproj.engine.provenance import Provenance
from velproj.engine.summary import StepSummary
from velproj.store.layout import Layout
from velproj.store.records import Record

if TYPE_CHECKING:
    from velproj.engine.view import View

Settings = TypeVar("Settings")
#: Marks a section that a config need not have: the stage then gets its defaults.
Defaulted = Annotated[Settings, "defaulted"]

#: The records of the blocks that are done, by key. In a dry run, those that would run have no details.
Results = Mapping[str, Record]


class SideWork(Protocol):
    """A step of a plan whose blocks write outside the stage's group, as the members of an ensemble do."""

    def work(self, summary: StepSummary) -> Iterator[Batch]: ...


Plan = Generator[Layout | Wave | SideWork, Results, None]


class UpstreamBehind(StoreError):
    """A group that a stage reads is absent or out of date, and this run leaves its stage out."""


@dataclass(frozen=True)
class Summary:
    """What a stage says of its results as a whole."""

    #: Headline numbers, by a name that includes the unit.
    figures: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Stage(ABC):
    """What writes one group of the store.

    A stage is a dataclass whose fields are the sections of the config that it uses. It runs if the config has
    each of them that is neither optional nor `Defaulted`, and if the stages run whose groups it reads.
    """

    group: ClassVar[str]
    #: The labels that `--only` takes. Stages that share both make one step of a run.
    job: ClassVar[str]
    name: ClassVar[str]
    #: Raise it whenever the same inputs and settings give other results. Stores are then computed afresh.
    version: ClassVar[int]
    reads: ClassVar[tuple[str, ...]] = ()
    #: Groups that it reads if their stages run.
    may_read: ClassVar[tuple[str, ...]] = ()
    #: The attributes that its template's variables get.
    variables: ClassVar[Mapping[str, Variable]] = {}

    def result_settings(self) -> dict[str, Any]:
        """The settings that decide its values. A store that was made with others needs a rebuild."""
        sections = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        return {name: section and section.result_settings() for name, section in sections.items()}

    def deciding_settings(self, sections: Mapping[str, Any]) -> Any:
        """All of a config's sections that decides its values, the files included.

        A member of an ensemble shares the group if it agrees in this, and shares the groups that are read.
        """
        return [sections[item.name] for item in dataclasses.fields(self)]

    def prepare(self, view: "View") -> None:  # noqa: B027
        """Find and check the inputs. Every stage does this before any writes."""

    @abstractmethod
    def plan(self, view: "View") -> Plan:
        """Yield the group's layout and its waves of blocks. Each wave's results are sent back."""

    def variable_table(self) -> Mapping[str, Variable]:
        """`variables`, for a stage whose settings change what some of them mean."""
        return self.variables

    def provenance(self, view: "View") -> Provenance:
        """Its own inputs and method, for the group's attributes. It is asked once it has a layout."""
        return Provenance()

    def summarise(self, results: Results) -> Summary:
        """The figures and warnings that follow from all the blocks that are done."""
        return Summary()


def total_of(results: Results, detail: str) -> Any:
    """The sum of one detail over the blocks that have it."""
    return sum(record.details.get(detail, 0) for record in results.values())
