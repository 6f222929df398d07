"""The whole config: its sections, the jobs that they describe, and loading it from TOML."""

import os
import tomllib
import types
import typing
from collections.abc import Mapping
from typing import Any, Self

import fsspec
from pydantic import BaseModel, Field, ValidationError, model_validator

from velproj.config.base import Section
from velproj.config.bathymetry import BathymetrySettings
from velproj.config.drag import DragSettings, EstuarySettings
from velproj.config.gauges import GaugeSettings
from velproj.config.mirror import MirrorSettings
from velproj.config.output import ClimatologySettings, OutputSettings, PeriodSettings
from velproj.config.profiles import ProfileSettings
from velproj.config.projection import ProjectionSettings
from velproj.config.radar import RadarSettings
from velproj.config.surface import SurfaceSettings
from velproj.config.text import decode_text
from velproj.config.tides import EofSettings, TideSettings
from velproj.config.wind import WindSettings
from velproj.errors import ConfigError, suggestion

# A section that is given needs these others.
_NEEDS = {
    "projection": ["radar", "bathymetry"],
    "surface": ["radar", "bathymetry"],
    "tides": ["radar"],
    "eof": ["radar"],
    "gauges": ["estuary"],
    "estuary": ["gauges", "bathymetry"],
    "drag": ["gauges", "estuary"],
}


class Config(Section):
    """A checked config. `load_config` makes one."""

    output: OutputSettings | None = None
    period: PeriodSettings = Field(default_factory=PeriodSettings.model_construct)
    bathymetry: BathymetrySettings | None = None
    wind: WindSettings | None = None
    radar: RadarSettings | None = None
    projection: ProjectionSettings = Field(default_factory=ProjectionSettings.model_construct)
    surface: SurfaceSettings = Field(default_factory=SurfaceSettings.model_construct)
    climatology: ClimatologySettings = Field(default_factory=ClimatologySettings.model_construct)
    tides: TideSettings | None = None
    eof: EofSettings | None = None
    gauges: GaugeSettings | None = None
    estuary: EstuarySettings | None = None
    drag: DragSettings = Field(default_factory=DragSettings.model_construct)
    profiles: ProfileSettings | None = None
    mirror: MirrorSettings | None = None

    @model_validator(mode="after")
    def _check_sections(self) -> Self:
        for name, others in _NEEDS.items():
            missing = [f"[{other}]" for other in others if getattr(self, other) is None]
            if missing and name in self.model_fields_set and getattr(self, name) is not None:
                raise ValueError(f"[{name}] needs {' and '.join(missing)} too")
        if self.radar and not (self.bathymetry or self.tides or self.eof):
            raise ValueError("[radar] needs [bathymetry] for the projection, or else [tides] or [eof]")
        if self.radar and self.bathymetry and not self.wind:
            raise ValueError(
                "the projection needs wind: add a [wind] section with its url, "
                "or with calm = true to say that there is none"
            )
        if self.jobs() and not self.output:
            raise ValueError("[output] is missing: give the url of the store to write")
        return self

    def jobs(self) -> list[str]:
        """The jobs that this config describes, in the order in which they run."""
        sections = {
            "radar": self.radar,
            "tides": self.tides,
            "eof": self.eof,
            "drag": self.estuary,
            "profiles": self.profiles,
        }
        return [job for job, section in sections.items() if section is not None]


ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str]


def load_config(config: ConfigLike) -> Config:
    """Read and check a config: the path or URL of a TOML file, or a dict of the same shape.

    Relative paths start at the file's folder, or for a dict at the working directory.
    """
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return validate(Config, config, "config")
    url = os.fspath(config)
    url = url if "://" in url else os.path.abspath(os.path.expanduser(url))
    return validate(Config, read_toml(url), url, folder=os.path.dirname(url))


Model = typing.TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], values: Mapping[str, Any], source: str, folder: str | None = None) -> Model:
    """Build a model, or raise one ConfigError that says what is wrong with each key."""
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        faults = error.errors()
        # A misspelt key is also a missing one; the suggestion says all that is needed.
        unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
        lines = dict.fromkeys(_explain(model, fault) for fault in unknown or faults)
        raise ConfigError(f"{source}: " + "\n  ".join(lines)) from None


def read_toml(url: str) -> dict[str, Any]:
    """The tables of a TOML file, unchecked."""
    try:
        filesystem, path = fsspec.url_to_fs(url)
        content = filesystem.cat_file(path)
    except FileNotFoundError:
        raise ConfigError(f"{url}: there is no such file. `velproj init radar` prints a config.") from None
    except Exception as error:  # each file system has errors of its own
        raise ConfigError(f"{url}: cannot be read ({type(error).__name__}: {error}).") from error
    text = decode_text(content, url)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Write Windows paths with forward slashes or in single quotes." if "\\" in text else ""
        raise ConfigError(f"{url}: is not valid TOML: {error}.{hint}") from None


def section_model(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `list[Source] | None`, if there is one."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(section_model, typing.get_args(annotation))), None)


def _explain(model: type[BaseModel], fault: Any) -> str:
    tables: list[str] = []
    key = ""
    for part in fault["loc"]:
        if key or not isinstance(part, str):
            continue  # a position in a list, or a branch of a union
        field = model.model_fields.get(part)
        if field and (inner := section_model(field.annotation)):
            tables.append(part)
            model = inner
        else:
            key = part
    table = f"[{'.'.join(tables)}] " if tables else ""
    if fault["type"] == "extra_forbidden":
        return f"{table}{key!r} is not a known {'key' if tables else 'section'}. " + suggestion(
            key, model.model_fields
        )
    if fault["type"] == "missing" and fault["loc"][-1] == key:
        return f"{table}{key} is missing. {model.model_fields[key].description or ''}".strip()
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    return f"{table}{key}: {message}." if key else f"{table}{message}."
