"""What a block of /ensemble does: it sets the members beside the main results, and writes the spread."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.ensemble import Spread, error_budgets, own_error
from velproj.core.variables.ensemble import GAUGE_SOURCE, VARIABLES, Family
from velproj.engine.blocks import Result
from velproj.store.arrays import placeholder
from velproj.store.store import Store

_PLACES = ("lat", "lon", "node_lat", "node_lon")


def coordinates_of(store: Store, group: str, names: Sequence[str]) -> xr.Dataset:
    """The axes and the positions on which some variables lie. A numbered axis gets its numbers."""
    nodes, coords = store.manifest.arrays(group), store.manifest.coordinates(group)
    sizes = {
        dim: size
        for name in names
        for dim, size in zip(nodes[name].get("dimension_names", ()), nodes[name]["shape"], strict=True)
    }
    wanted = [
        name
        for name in coords & {*sizes, *_PLACES}
        if nodes[name]["shape"] and sizes.keys() >= set(nodes[name]["dimension_names"])
    ]
    read = store.read(group, wanted).variables if wanted else {}
    return xr.Dataset(coords={name: read[name] for name in sorted(wanted)})


@dataclass(frozen=True)
class Entrant:
    """A member's results of one family. `positions` gives its index, or -1, for each of the main result's."""

    name: str
    names: list[str]
    positions: dict[str, np.ndarray]
    store: Store = field(compare=False)

    def within(self, dim: str, steps: slice) -> "Entrant":
        """The same for some steps of the main result."""
        return replace(self, positions=self.positions | {dim: self.positions[dim][steps]})

    def read(self, group: str, name: str, dims: Sequence[str]) -> np.ndarray:
        """A variable at the main result's places and times; NaN at those that it lacks."""
        found = {dim: self.positions[dim][self.positions[dim] >= 0] for dim in dims}
        values = np.full([self.positions[dim].size for dim in dims], np.nan)
        if all(index.size for index in found.values()):
            region = {dim: slice(int(index.min()), int(index.max()) + 1) for dim, index in found.items()}
            stored = self.store.read_array(group, name, **region)
            if stored.shape == values.shape and all((np.diff(index) == 1).all() for index in found.values()):
                return stored
            taken = np.ix_(*(index - index.min() for index in found.values()))
            values[np.ix_(*(self.positions[dim] >= 0 for dim in dims))] = stored[taken]
        return values


@dataclass(frozen=True)
class SpreadWork:
    """One family's part of /ensemble."""

    family: Family
    #: The dimensions of each result that the main group has.
    dims: dict[str, tuple[str, ...]]
    #: Every member's source, in the order of the axis `member`.
    sources: dict[str, str]
    #: The same names, since the order of a table is no part of its fingerprint.
    order: list[str]

    @classmethod
    def of(cls, store: Store, family: Family, labels: xr.Dataset) -> "SpreadWork":
        """For the results that a store has, and the members of `labels`."""
        nodes, order = store.manifest.arrays(family.group), labels["member"].values.tolist()
        dims = {
            name: tuple(nodes[name].get("dimension_names", ())) for name in family.errors if name in nodes
        }
        return cls(family, dims, dict(zip(order, labels["member_source"].values, strict=True)), order)

    @property
    def names(self) -> list[str]:
        """The results."""
        return list(self.dims)

    def chunk_sizes(self, store: Store) -> dict[str, int]:
        """The tiles of a series of maps, so that a point is as cheap to read as in the main group."""
        return store.chunk_sizes(self.family.group, self.names[0]) if self.family.time_dim else {}

    def template(self, store: Store) -> xr.Dataset:
        """The variables with their attributes."""
        family, template = self.family, coordinates_of(store, self.family.group, self.names)
        sizes = {**template.sizes, "member": len(self.order), "source": len(set(self.sources.values()))}
        for name, dims in self.dims.items():
            about = store.manifest.nodes[f"{family.group}/{name}"]["attributes"]
            errors = [error for error in family.errors[name] if store.has(family.group, error)]
            for part, leading in self._parts(name).items():
                kind, entry = "int16" if part == "_member_count" else "float32", VARIABLES[f"NAME{part}"]
                variable = placeholder(sizes, (*leading, *dims), kind)
                variable.attrs = {"units": about.get("units", "1")} | entry.attrs(variable.dtype)
                variable.attrs["long_name"] = entry.long_name.replace("NAME", about.get("long_name", name))
                if part == "_total_error":
                    variable.attrs["comment"] = (
                        f"The root sum of squares of the spread and the error from {' and '.join(errors)} in "
                        f"/{family.group}."
                        if errors
                        else f"The spread alone: /{family.group} gives this result no error of its own."
                    )
                template[family.prefix + name + part] = variable
        return template

    def write(self, entrants: Sequence[Entrant], region: Mapping[str, slice], store: Store) -> Result:
        """Write a stretch of a series, or else the whole family. Returns the headline results."""
        family, starts = self.family, {dim: steps.start for dim, steps in region.items()}
        kept: dict[str, xr.Variable] = {}
        accepted = {
            entrant.name: np.isin(entrant.read(family.group, family.status, [*region]), family.statuses)
            for entrant in entrants
            if family.statuses and entrant.store.has(family.group, family.status)
        }
        compared = dict.fromkeys((entrant.name for entrant in entrants), 0)
        for name in self.names:
            found = self._errors(store, name, entrants, region, accepted, compared)
            variables = {
                family.prefix + name + part: xr.Variable((*leading, *self.dims[name]), found[part])
                for part, leading in self._parts(name).items()
            }
            store.write_arrays("ensemble", variables, starts)
            kept |= variables if family.is_single(name) else {}
        if not kept:
            return Result()
        coords = coordinates_of(store, "ensemble", list(kept)).coords
        budgets = error_budgets(xr.Dataset(kept, coords))
        warnings = [
            f"The member {name} has no value in /{family.group} where the main result has one."
            for name, count in compared.items()
            if budgets and not count
        ]
        return Result({budget.headline.label: str(budget) for budget in budgets}, warnings)

    def _parts(self, name: str) -> dict[str, tuple[str, ...]]:
        """What ends the name of each variable of a result, and the dimensions that it has first."""
        parts: dict[str, tuple[str, ...]] = {"_spread": (), "_total_error": (), "_member_count": ()}
        if self.family.is_single(name):
            parts |= {"": (), "_own_error": (), "_spread_by_source": ("source",), "_by_member": ("member",)}
        return parts

    def _errors(
        self,
        store: Store,
        name: str,
        entrants: Sequence[Entrant],
        region: Mapping[str, slice],
        accepted: Mapping[str, np.ndarray],
        compared: dict[str, int],
    ) -> dict[str, np.ndarray]:
        family, dims = self.family, self.dims[name]
        read = [item for item in (name, *family.errors[name]) if store.has(family.group, item)]
        nodes = store.manifest.arrays(family.group)
        main = xr.Dataset(
            {
                item: (nodes[item].get("dimension_names", ()), store.read_array(family.group, item, **region))
                for item in read
            }
        )
        spread = Spread(main[name].values, list(self.sources.values()).count(GAUGE_SOURCE))
        blank, by_member = np.full(main[name].shape, np.nan), {}
        for entrant in entrants:
            if name in entrant.names:
                values = entrant.read(family.group, name, dims)
                if entrant.name in accepted:
                    values = np.where(accepted[entrant.name], values.T, np.nan).T
                compared[entrant.name] += spread.add(self.sources[entrant.name], values)
                by_member[entrant.name] = values if family.is_single(name) else blank
        error, total = own_error(family, name, main), spread.total()
        own = blank if error is None else error.transpose(*dims).values
        found: dict[str, Any] = {
            "_spread": total,
            "_total_error": total if error is None else np.hypot(total, own),
        }
        if family.is_single(name):
            found |= {
                "": main[name].values,
                "_own_error": own,
                "_spread_by_source": list(map(spread.of_source, dict.fromkeys(self.sources.values()))),
                "_by_member": [by_member.get(member, blank) for member in self.order],
            }
        found = {part: np.asarray(values, np.float32) for part, values in found.items()}
        return found | {"_member_count": spread.count().astype(np.int16)}
