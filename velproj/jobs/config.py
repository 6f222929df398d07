"""The config as a whole. Its sections are those that the stages use, and they decide which stages run."""

import dataclasses
import functools
import os
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import (
    BaseModel,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    create_model,
    model_validator,
)

from velproj.core.errors import ConfigError
from velproj.engine.members import shared_groups
from velproj.engine.stage import Stage
from velproj.settings.base import Section
from velproj.settings.loading import load_file, section_model, validate
from velproj.settings.mirror import MirrorSettings
from velproj.settings.output import ClusterSettings, OutputSettings, PeriodSettings
from velproj.stages import all_stages
from velproj.stages.ensemble import EnsembleSpread, Member

# Released configs may have these though none of their stages uses them.
_MAY_BE_IDLE = {"wind", "bathymetry", "climatology"}


@dataclass(frozen=True)
class _Use:
    """How a stage uses a section."""

    model: type[BaseModel]
    is_defaulted: bool
    is_required: bool


@functools.cache
def _uses(kind: type[Stage]) -> dict[str, _Use]:
    hints, uses = typing.get_type_hints(kind, include_extras=True), {}
    for name in (item.name for item in dataclasses.fields(kind)):
        if (model := section_model(hints[name])) is None:
            raise TypeError(f"{kind.__name__}.{name} is not a section of the config")
        is_defaulted = typing.get_origin(hints[name]) is typing.Annotated
        uses[name] = _Use(model, is_defaulted, hints[name] is model)
    return uses


def _required(kind: type[Stage]) -> list[str]:
    """The sections without which a stage does not run."""
    upstream = [name for group in kind.reads for name in _required(all_stages()[group])]
    return list(dict.fromkeys([*upstream, *(name for name, use in _uses(kind).items() if use.is_required)]))


class Config(Section):
    """A checked config, as `load_config` makes it. `RootConfig` adds the sections of the stages."""

    output: OutputSettings | None = None
    period: PeriodSettings = Field(default_factory=PeriodSettings.model_construct)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings.model_construct)
    mirror: MirrorSettings | None = None

    #: The config of each member that `[ensemble]` lists, by name.
    _members: dict[str, "Config"] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _check_sections(self) -> Self:
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        if {"radar", "bathymetry"} <= given and "wind" not in given:
            raise ValueError(
                "the projection needs wind: add a [wind] section with its url, "
                "or with calm = true to say that there is none"
            )
        running = self._running()
        used = {name for kind in running for name in _uses(kind)}
        for kind in all_stages().values():
            for name in _uses(kind):
                if name in given - used - _MAY_BE_IDLE:
                    missing = [f"[{other}]" for other in _required(kind) if other not in given]
                    raise ValueError(f"[{name}] needs {' and '.join(missing)} too")
        if "stratification" in given and (method := vars(self)["projection"].method) != "turbulent":
            raise ValueError(
                f"[stratification] has no effect on the {method} method; remove it, or set "
                '[projection] method = "turbulent"'
            )
        if {"estuary", "bathymetry"} <= given and not vars(self)["bathymetry"].url:
            raise ValueError("[estuary] needs a map of depths: give [bathymetry] url in place of depth")
        if "radar" in given and not any("radar" in kind.reads for kind in running):
            raise ValueError("[radar] needs [bathymetry] for the projection, or else [tides] or [eof]")
        if running == [EnsembleSpread]:
            raise ValueError("[ensemble] needs a job to vary: [radar], [estuary] or [profiles]")
        if running and not self.output:
            raise ValueError("[output] is missing: give the url of the store to write")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _make_members(
        cls, values: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        """A member's config is this one as it was written, with the member's changes."""
        config = handler(values)
        if (ensemble := vars(config).get("ensemble")) is None or not isinstance(values, Mapping):
            return config
        main = [stage for stage in config.stages() if not isinstance(stage, EnsembleSpread)]
        if ensemble.leave_out_gauges and vars(config)["gauges"] is None:
            raise ValueError("[ensemble] leave_out_gauges needs the drag job: [gauges] and [estuary]")
        for variant in ensemble.variants():
            source, folder = f"[ensemble] member {variant.name}", (info.context or {}).get("folder")
            try:
                member = validate(cls, variant.applied_to(values), source, folder)
            except ConfigError as error:
                raise ValueError(str(error)) from None
            stages = member.stages()
            if len(shared_groups(main, stages)) < len(stages):
                config._members[variant.name] = member
            elif not variant.may_equal_main:
                raise ValueError(f"{source} changes nothing that decides a result")
        if not config._members and not ensemble.leave_out_gauges:
            raise ValueError("[ensemble] vary has no value that differs from the config's own")
        return config

    def stages(self) -> list[Stage]:
        """The stages that this config describes, in the order in which they run."""
        stages = [kind(**{name: getattr(self, name) for name in _uses(kind)}) for kind in self._running()]
        for stage in stages:
            if isinstance(stage, EnsembleSpread):
                stage.listed = [
                    Member(variant, self._members[variant.name].stages())
                    for variant in stage.ensemble.variants()
                    if variant.name in self._members
                ]
        return stages

    def jobs(self, following: str | None = None) -> list[str]:
        """The jobs of those stages, or only one job and those that build on it."""
        groups: dict[str, str] = {}
        for kind in self._running():
            if following in (None, kind.job) or groups.keys() & {*kind.reads, *kind.may_read}:
                groups[kind.group] = kind.job
        return list(dict.fromkeys(groups.values()))

    def _running(self) -> list[type[Stage]]:
        kinds = all_stages().values()
        return [kind for kind in kinds if all(getattr(self, name) is not None for name in _required(kind))]


def _sections() -> dict[str, Any]:
    return {
        name: (use.model, Field(default_factory=use.model.model_construct))
        if use.is_defaulted
        else (use.model | None, None)
        for kind in all_stages().values()
        for name, use in _uses(kind).items()
    }


RootConfig = create_model("RootConfig", __base__=Config, __module__=__name__, **_sections())

ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str]


def load_config(config: ConfigLike) -> Config:
    """Read and check a config: the path or URL of a TOML file, or a dict of the same shape.

    Relative paths start at the file's folder, or for a dict at the working directory.
    """
    if isinstance(config, Config):
        return config
    return (
        validate(RootConfig, config, "config")
        if isinstance(config, Mapping)
        else load_file(RootConfig, config)
    )
