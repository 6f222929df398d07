"""What a stage may look at as it plans. Nothing here writes."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from velproj.core.errors import InputError, VelprojWarning, redact
from velproj.core.fingerprints import fingerprint
from velproj.core.time_axis import TimeAxis, to_text
from velproj.engine.catalog import Catalog, File, Scan
from velproj.engine.stage import Results, Stage
from velproj.store.layout import Layout, LayoutChange
from velproj.store.records import require_partial

if TYPE_CHECKING:
    from velproj.engine.session import Session

Other = TypeVar("Other", bound=Stage)


class View:
    """One stage's view of a run."""

    def __init__(self, session: "Session", stage: Stage) -> None:
        self._session, self._stage = session, stage
        self.store = session.store
        #: The start and the excluded end of the run's period; None where it is open.
        self.period = session.period
        #: The groups that the stage reads in this run, once it plans.
        self.reads: list[str] = []
        self.catalogs: list[Catalog] = []
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        """Report something that does not stop the run. `velproj status` shows it later too."""
        if (message := redact(message)) not in self.warnings:
            self.warnings.append(message)
        self._session.warn(self._stage.job, message)

    @contextlib.contextmanager
    def passing_on_warnings(self) -> Iterator[None]:
        """Report what velproj's functions warn of meanwhile."""
        with _collected_warnings() as messages:
            yield
        for message in messages:
            self.warn(message)

    def prepared(self, kind: type[Other]) -> Other:
        """Another stage of this run, once it has checked its inputs."""
        stage = self._session.prepare(kind.group)
        assert isinstance(stage, kind)
        return stage

    @property
    def session(self) -> "Session":
        """The run itself, for a stage that runs others."""
        return self._session

    def catalog(
        self,
        kind: str,
        files: Iterable[File],
        scan: Callable[[File], Scan],
        settings: Any = None,
        *,
        warn_of_gone: bool = True,
    ) -> Catalog[File]:
        """The scans of one kind of input file. Those that the store has not recorded are opened now."""
        session, version = self._session, self._stage.version
        place, spare = session.catalog_places(self._stage.group, is_of_files=scan is not _Recipe.scan)
        catalog = Catalog(place, session.dispatcher, kind, files, scan, version, settings, spare)
        self.catalogs.append(catalog)
        for message in catalog.warnings():
            self.warn(message)
        # A file that only moved is still there under another name.
        if warn_of_gone and (
            gone := [name for name, scan in catalog.gone.items() if scan not in catalog.scans]
        ):
            self.warn(
                f"{len(gone)} files are gone, such as {gone[0]}. /{self._stage.group} is made without them; "
                "put them back and run again to restore it."
            )
        return catalog

    def files(self, kind: str) -> list[Any]:
        """The readable files in the stage's catalog of this kind; none if it has no such catalog."""
        return [file for catalog in self.catalogs if catalog.kind == kind for file in catalog.files]

    def remembered(self, kind: str, make: Callable[[], xr.Dataset], *sources: Any) -> xr.Dataset:
        """A small dataset that is made from files only when its sources have changed."""
        (scan,) = self.catalog(kind, [_Recipe(kind, fingerprint(sources), make)], _Recipe.scan).scans
        for message in scan["warnings"]:
            self.warn(message)
        return xr.Dataset.from_dict(scan["dataset"])

    def map(self, label: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Apply a function that writes nothing to each item, on the cluster."""
        return self._session.dispatcher.map(label, function, items)

    def done(self) -> Results:
        """The records of the stage's finished blocks, from any run."""
        return self._session.ledger(self._stage.group).done()

    def partial(self, key: str) -> dict[str, np.ndarray] | None:
        """What a block of an earlier wave kept; None if it failed, or if a dry run only counted it."""
        ledger = self._session.ledger(self._stage.group)
        is_there = ledger.is_current(key) and key not in ledger.counted
        return require_partial(ledger.store.objects, ledger.group, key) if is_there else None

    def digest(self, group: str, start: np.datetime64, end: np.datetime64) -> str:
        """Stands for a group's values in a span: it changes when they do."""
        return self._session.ledger(group).digest(start, end)

    def is_rebuilt(self) -> bool:
        """Whether the stage's group was made with other settings, and is to be discarded."""
        return self._stage.group in self._session.rebuilt

    def would_replace(self, layout: Layout) -> bool:
        """Whether the stage's group cannot be brought to a layout without emptying it."""
        return LayoutChange(self.store, self._stage.group, layout).replaces

    def stored_times(self, group: str, dim: str = "time") -> np.ndarray:
        """The times that a group already has, if any."""
        if not self.store.has(group, dim):
            return np.array([], "datetime64[s]")
        times = self.store.read(group, [dim])[dim].values.astype("datetime64[s]")
        return times[~np.isnat(times)]

    def time_axis(
        self, group: str, first: np.datetime64, last: np.datetime64, step: np.timedelta64, dim: str = "time"
    ) -> TimeAxis:
        """The axis for inputs from `first` to `last`: their part in the period, and all that is stored."""
        first, last, step = first.astype("M8[s]"), last.astype("M8[s]"), step.astype("m8[s]")
        covered = TimeAxis(first, step, int((last - first) // step) + 1)
        start, end = self.period
        wanted = covered.steps(first if start is None else start, covered.end if end is None else end)
        if wanted.start >= wanted.stop:
            period = " to ".join("any time" if bound is None else to_text(bound) for bound in (start, end))
            raise InputError(
                f"The inputs for /{group} run from {to_text(first)} to {to_text(last)}, and have nothing in "
                f"the period, {period}. Change [period], --start or --end."
            )
        start, end = covered.span(wanted)
        stored = self.stored_times(group, dim)
        if stored.size and not ((stored - first) % step).any():
            start, end = min(start, stored[0]), max(end, stored[-1] + step)
        return TimeAxis(start, step, int((end - start) // step))


@dataclass(frozen=True)
class _Recipe:
    """A dataset that is yet to be made, in the guise of a file."""

    name: str
    signature: str
    make: Callable[[], xr.Dataset]

    def __str__(self) -> str:
        return self.name

    def scan(self) -> Scan:
        with _collected_warnings() as messages:
            dataset = self.make().to_dict()
        return {"dataset": dataset, "warnings": messages}


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """A list that holds, afterwards, what velproj warned of meanwhile."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VelprojWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, VelprojWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
