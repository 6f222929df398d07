"""What the checks of all jobs share. Each runs its trials as blocks, and turns their arrays into evidence."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from velproj.analysis.verdicts import Evidence, judge
from velproj.core.fingerprints import fingerprint
from velproj.core.variables.check import VARIABLES
from velproj.engine.blocks import Block, Wave
from velproj.engine.provenance import Provenance
from velproj.engine.stage import Plan, Stage
from velproj.engine.view import View
from velproj.store.layout import Layout

Arrays = Mapping[str, np.ndarray]


@dataclass
class Check(Stage):
    """A twin and null tests of one job. Its group is "check/JOB", and the first that it `reads` is checked.

    It has no settings. It takes those of the job's own stages from `view.prepared`, which have run by then.
    """

    name = "check"
    variables = VARIABLES

    @abstractmethod
    def trials(self, view: View) -> list[Block]:
        """Blocks that write nothing and give a `Result(partial=...)`; none if there is nothing to check."""

    @abstractmethod
    def evidence(self, view: View, trials: Mapping[str, Arrays]) -> Evidence:
        """What the trials show, from their arrays by key."""

    @abstractmethod
    def witness(self, view: View) -> tuple[str, dict[str, slice]]:
        """A variable of the checked group and a small region. If they change, the check is out of date."""

    def provenance(self, view: View) -> Provenance:
        return Provenance(
            method="a synthetic twin with a steady truth, and null tests, on a sample of the record"
        )

    def plan(self, view: View) -> Plan:
        if not (blocks := self.trials(view)):
            view.warn(f"/{self.reads[0]} has no result to check.")
            return
        yield Wave(blocks)
        done = {block.key: arrays for block in blocks if (arrays := view.partial(block.key)) is not None}
        if len(done) == len(blocks):
            yield Layout(judge(self.evidence(view, done)).assign_attrs(checked=self._checked(view)))

    def _checked(self, view: View) -> str:
        group, (name, region) = self.reads[0], self.witness(view)
        values = view.store.read(group, [name], **region)[name].values
        checked: dict[str, Any] = {"group": group, "variable": name, "digest": fingerprint(values)}
        return json.dumps(checked | {"region": {dim: [own.start, own.stop] for dim, own in region.items()}})
