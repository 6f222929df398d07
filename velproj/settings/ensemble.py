"""The [ensemble] section."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from velproj.core.errors import ConfigError, redact
from velproj.settings.base import Section

_FIXED_SECTIONS = ("output", "period", "cluster", "mirror", "ensemble")
_UNSET = "unset"


@dataclass(frozen=True)
class Variant:
    """What one member changes. Keys are dotted, as in `projection.roughness`."""

    name: str
    changes: Mapping[str, Any]
    unset: tuple[str, ...] = ()
    #: Whether it comes from a list of values, which may well hold the config's own.
    may_equal_main: bool = False

    @property
    def keys(self) -> list[str]:
        """All that it changes."""
        return [*self.changes, *self.unset]

    def __str__(self) -> str:
        changes = [_assignment(*item) for item in self.changes.items() if "storage_options" not in item[0]]
        return ", ".join([*changes, *(f"no {key}" for key in self.unset)])

    def applied_to(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """The tables of a config, with these changes and without its ensemble."""
        tables = {name: _copied(table) for name, table in config.items() if name != "ensemble"}
        for key in self.unset:
            table, last = self._holder(tables, key)
            if last not in table:
                raise ConfigError(
                    f"[ensemble] member {self.name} unsets {key}, which the config does not set."
                )
            del table[last]
        for key, value in self.changes.items():
            table, last = self._holder(tables, key)
            table[last] = value
        return tables

    def _holder(self, tables: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
        *path, last = key.split(".")
        for part in path:
            if tables.get(part) is None:
                tables[part] = {}
            if not isinstance(tables := tables[part], dict):
                raise ConfigError(
                    f"[ensemble] member {self.name} changes {key}, but {part} is not a table. "
                    f"Give the whole of {part}."
                )
        return tables, last


class EnsembleSettings(Section):
    """Members that repeat the run with other settings, inputs or gauges. Their spread joins its errors."""

    vary: dict[str, Any] = Field(
        default_factory=dict,
        description="Keys of the config, each with a list of other values, as in "
        "`{projection.roughness = [0.001, 0.03]}`. Each value makes a member.",
    )
    members: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="A table for each further member, `[ensemble.members.NAME]`, with the keys that it "
        'changes, as in `bathymetry.url = "etopo.nc"`. Its `unset` lists keys or sections to remove.',
    )
    leave_out_gauges: bool = Field(
        False, description="Add a member for each assimilated gauge, which is fitted without that gauge."
    )

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        for key, values in _dotted(self.vary):
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary gives {key} no list of values; write it as {key} = [..., ...]")
        for name, table in self.members.items():
            if not name.strip() or name == "main" or name.startswith("without-gauge-"):
                raise ValueError(f"a member cannot be named {name!r}")
            unset = table.get(_UNSET, [])
            if not isinstance(unset, list | tuple) or not all(isinstance(key, str) for key in unset):
                raise ValueError(f'member {name}: unset is a list of keys, such as ["bathymetry.positive"]')
        variants = self.variants()
        if not variants and not self.leave_out_gauges:
            raise ValueError("there are no members; give vary, members or leave_out_gauges = true")
        names = [variant.name for variant in variants]
        for variant in variants:
            if names.count(variant.name) > 1:
                raise ValueError(f"the member {variant.name} is listed twice")
            for key in variant.keys:
                if (section := key.partition(".")[0]) in _FIXED_SECTIONS:
                    raise ValueError(f"member {variant.name} changes [{section}], which all members share")
            for key, value in variant.changes.items():
                if "." not in key and not isinstance(value, Mapping):
                    raise ValueError(
                        f"member {variant.name}: give {key} with its section, as in SECTION.{key}"
                    )
        return self

    def variants(self) -> list[Variant]:
        """The members of `vary` and `members`."""
        varied = [
            Variant(_assignment(key, value), {key: value}, may_equal_main=True)
            for key, values in _dotted(self.vary)
            for value in values
        ]
        named = [
            Variant(
                name,
                {key: value for key, value in _dotted(table) if key != _UNSET},
                tuple(table.get(_UNSET, ())),
            )
            for name, table in self.members.items()
        ]
        return varied + named


def _dotted(table: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{path}{key}.")
        else:
            yield path + key, value


def _copied(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    return {key: _copied(item) for key, item in value.items()} if isinstance(value, Mapping) else value


def _assignment(key: str, value: Any) -> str:
    return redact(f"{key} = {json.dumps(_without_options(value), default=str, ensure_ascii=False)}")


def _without_options(value: Any) -> Any:
    """Options of a file system that were given from Python may hold credentials."""
    if isinstance(value, Mapping):
        return {key: _without_options(item) for key, item in value.items() if key != "storage_options"}
    return list(map(_without_options, value)) if isinstance(value, list | tuple) else value
