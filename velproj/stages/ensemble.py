"""`/ensemble`: the members of `[ensemble]` are run, and their spread joins each result's own error."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.ensemble import matching, sources_of
from velproj.core.errors import ConfigError
from velproj.core.reduction import stretches_of
from velproj.core.variables.ensemble import FAMILIES, GAUGE_SOURCE, VARIABLES
from velproj.engine.blocks import Block, Wave
from velproj.engine.members import Members, MemberSession
from velproj.engine.provenance import Provenance
from velproj.engine.stage import Plan, Results, Stage, Summary
from velproj.engine.view import View
from velproj.settings.ensemble import EnsembleSettings, Variant
from velproj.stages.gauges import GaugeIngest
from velproj.stages.parts.spread import Entrant, SpreadWork, coordinates_of
from velproj.store.layout import Layout

_BLOCK_VALUES = 500_000  # of one variable. A block holds three sums of it for each source
_MOST_STEPS = 2000


@dataclass(frozen=True)
class Member:
    """A member's changes, and the stages of its config."""

    variant: Variant
    stages: list[Stage]


@dataclass
class EnsembleSpread(Stage):
    """The spread of the results over other settings, inputs and gauges, and their total errors."""

    group, job, name, version = "ensemble", "ensemble", "ensemble", 1
    may_read = tuple(family.group for family in FAMILIES)
    variables = VARIABLES

    ensemble: EnsembleSettings

    def __post_init__(self) -> None:
        #: The members of `vary` and `members`, which the config makes.
        self.listed: list[Member] = []

    def result_settings(self) -> dict[str, Any]:
        return {}  # members come and go as files do, and each block's needs name them

    def prepare(self, view: View) -> None:
        self._members = list(self.listed)
        self._sources = sources_of([member.variant.keys for member in self.listed])
        if self.ensemble.leave_out_gauges:
            self._members += (without := list(self._without_each_gauge(view)))
            self._sources += [GAUGE_SOURCE] * len(without)

    def provenance(self, view: View) -> Provenance:
        sources = "; ".join(dict.fromkeys(self._sources))
        caveat = (
            "The ensemble's spread holds only what its members vary. An error that all share is not in it."
        )
        return Provenance(method=f"spread of {len(self._members)} members ({sources})", caveats=[caveat])

    def plan(self, view: View) -> Plan:
        stages = {member.variant.name: member.stages for member in self._members}
        yield (members := Members(view.session, stages, self.job))
        runs = list(members.runs.values())
        self._left_out = {run.name: next(iter(run.faults.values())) for run in runs if run.faults}
        for run in runs:
            if run.faults:
                groups = ", ".join(f"/{group}" for group in run.faults)
                view.warn(
                    f"The member {run.name} failed, and is left out of the spread of {groups}: "
                    f"{self._left_out[run.name]}"
                )

        labels = self._labels()
        templates, chunks, shards, blocks = [labels], dict[str, int](), dict[str, int](), list[Block]()
        for family in FAMILIES:
            if family.group not in view.reads or not any(family.group in run.own_groups for run in runs):
                continue
            work = SpreadWork.of(view.store, family, labels)
            templates.append(work.template(view.store))
            cells, steps = work.chunk_sizes(view.store), self._block_steps(view, work)
            chunks |= cells | steps
            shards |= steps
            blocks += self._blocks(view, work, runs, steps)
        template = xr.merge(templates, compat="override", join="exact", combine_attrs="override")
        yield Layout(template, chunks, shards)
        yield Wave(blocks)

    def summarise(self, results: Results) -> Summary:
        figures: dict[str, Any] = {
            "members used": f"{len(self._members) - len(self._left_out)} of {len(self._members)}"
        }
        for record in results.values():
            figures |= record.details
        return Summary(figures)

    def _without_each_gauge(self, view: View) -> Iterator[Member]:
        ingest = view.prepared(GaugeIngest)
        ids = ingest.stations["station"].values[ingest.stations["assimilated"].values == 1].tolist()
        if len(ids) < 2:
            raise ConfigError(
                f"[ensemble] leave_out_gauges needs two assimilated gauges, but only {ids[0]} is."
            )
        main = [stage for stage in view.session.stages.values() if stage is not self]
        for name in ids:
            others = [other for other in ids if other != name]
            gauges = ingest.gauges.model_copy(update={"assimilate": others})
            stages = [
                dataclasses.replace(stage, **({"gauges": gauges} if hasattr(stage, "gauges") else {}))
                for stage in main
            ]
            yield Member(Variant(f"without-gauge-{name}", {"gauges.assimilate": others}), stages)

    def _labels(self) -> xr.Dataset:
        names = [member.variant.name for member in self._members]
        texts = {
            "member_changes": [str(member.variant) for member in self._members],
            "member_source": self._sources,
        }
        labels = xr.Dataset(
            {name: ("member", np.array(values, object)) for name, values in texts.items()},
            {
                "member": np.array(names, object),
                "source": np.array(list(dict.fromkeys(self._sources)), object),
            },
        )
        labels["member_used"] = "member", np.array([name not in self._left_out for name in names], np.int8)
        reasons = [f"{name}: {' '.join(why.split())}" for name, why in self._left_out.items()]
        return labels.assign_attrs({"left_out": "\n".join(reasons)} if reasons else {})

    def _block_steps(self, view: View, work: SpreadWork) -> dict[str, int]:
        """The steps in a block of a series: whole shards of the main group, for a record of any length."""
        family = work.family
        if family.time_dim is None:
            return {}
        stored = view.store.object_sizes(family.group, work.names[0])[family.time_dim]
        shapes = (view.store.manifest.nodes[f"{family.group}/{name}"]["shape"] for name in work.names)
        most = min(_BLOCK_VALUES // max(int(np.prod(shape[1:])) for shape in shapes), _MOST_STEPS)
        return {family.time_dim: max(most // stored, 1) * stored}

    def _blocks(
        self, view: View, work: SpreadWork, runs: list[MemberSession], steps: dict[str, int]
    ) -> Iterator[Block]:
        family, ledger = work.family, view.session.ledger(work.family.group)
        main = coordinates_of(view.store, family.group, work.names)
        entrants = {run: entrant for run in runs if (entrant := self._entrant(view, work, main, run))}
        key, ledgers = (
            family.group.replace("/", "-"),
            [ledger, *(run.ledger(family.group) for run in entrants)],
        )
        if family.time_dim is None:
            taken = list(entrants.values())
            needs = work, taken, [own.whole_digest() for own in ledgers]
            yield Block(key, partial(work.write, taken, {}), needs)
            return
        times = main[family.time_dim].values.astype("datetime64[s]")
        for part in stretches_of(steps[family.time_dim], times.size):
            span = times[part.start], times[part.stop - 1] + np.timedelta64(1, "s")
            taken = [entrant.within(family.time_dim, part) for entrant in entrants.values()]
            needs = work, taken, [own.digest(*span) for own in ledgers]
            yield Block(f"{key}-{part.start}", partial(work.write, taken, {family.time_dim: part}), needs)

    def _entrant(self, view: View, work: SpreadWork, main: xr.Dataset, run: MemberSession) -> Entrant | None:
        """A member whose results enter a family's spread, and where they lie."""
        family = work.family
        if family.group not in run.own_groups or family.group in run.faults:
            return None
        names = [name for name in work.names if run.store.has(family.group, name)]
        own = coordinates_of(run.store, family.group, names) if names else xr.Dataset()
        positions = {str(dim): matching(main, own, str(dim)) for dim in main.dims if dim in own.dims}
        dims = {name: work.dims[name] for name in names}
        names = [
            name
            for name in names
            if all(dim in positions and positions[dim].max() >= 0 for dim in dims[name])
        ]
        if lacking := [name for name in work.names if name not in names]:
            view.warn(
                f"The member {run.name} has no {lacking[0]} at the main result's places and times, so it is "
                f"left out of the spread of {len(lacking)} of {len(work.names)} results of /{family.group}."
            )
        return Entrant(run.name, names, positions, run.store) if names else None
