"""The settings as text, made from the models that declare them: commented configs, and the docs' tables."""

import textwrap
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import tomli_w
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from velproj.jobs.config import RootConfig
from velproj.settings.loading import section_model
from velproj.settings.projection import ProjectionSettings, foreign_settings

# What a first config of each job sets. Every other setting of these sections is printed as a comment.
_STARTERS = {
    "radar": """
        output.url = "results.zarr"
        period = {}
        bathymetry.url = "bathymetry.nc"
        wind = {url = "wind/44014h*.txt.gz", height = 5.0}
        radar.url = "radar/**/*.nc"
        projection = {method = "turbulent", max_depth = 40.0}
        surface = {}
        climatology = {}
    """,
    "drag": """
        output.url = "results.zarr"
        period = {start = 1983-11-02, end = 1983-11-20}
        bathymetry.url = "bathymetry.nc"
        gauges.harmonics = "harmonics/*.json"
        gauges.constituents = ["M2", "S2", "N2", "K1", "O1"]
        gauges.stations = "stations.csv"
        estuary.bbox = [-77.35, 36.80, -75.60, 39.60]
        estuary.resolution = [1.25, 1.0]
        estuary.mouth = [[-76.02, 36.90], [-75.96, 37.16]]
        estuary.inside = [-76.1, 37.5]
        estuary.boundary_station = "8638901"
        drag.estimate = ["drag"]
    """,
    "profiles": """
        output.url = "results.zarr"
        period = {}
        profiles = {url = "adcp/*.nc", method = "joint"}
    """,
}
_OPTIONAL_SECTIONS = {"radar": ["stratification", "tides", "eof"], "drag": ["wind"], "profiles": ["wind"]}
STARTER_JOBS = tuple(_STARTERS)

_WIDTH = 108


@dataclass(frozen=True)
class Setting:
    """One key of a section."""

    key: str
    description: str
    #: The default as TOML; None where there is none.
    default: str | None
    required: bool
    #: For a key that holds tables, their model.
    model: type[BaseModel] | None


def settings_of(model: type[BaseModel]) -> list[Setting]:
    """A section's keys: its own first, and then those that it shares with other sections."""
    owners = [vars(base).get("__annotations__", {}) for base in model.__mro__]
    order = dict.fromkeys(key for keys in [["url"], *owners, model.model_fields] for key in keys)
    settings = []
    for key in filter(model.model_fields.__contains__, order):
        field = model.model_fields[key]
        value = (
            None if field.is_required() else to_jsonable_python(field.get_default(call_default_factory=True))
        )
        inner = section_model(field.annotation)
        default = None if value is None or inner else _toml(value)
        settings.append(Setting(key, field.description or "", default, field.is_required(), inner))
    return settings


def section(name: str) -> type[BaseModel]:
    """The model of a top-level section."""
    model = section_model(RootConfig.model_fields[name].annotation)
    assert model is not None
    return model


def summary_of(model: type[BaseModel]) -> str:
    """The first paragraph of a model's docstring."""
    return " ".join((model.__doc__ or "").split("\n\n")[0].split())


def starter_config(job: str) -> str:
    """A config for one job: the few settings to fill in, and the others commented out with their defaults."""
    values = tomllib.loads(textwrap.dedent(_STARTERS[job]))
    lines = [
        f"# A velproj config for the {job} job. Fill in the lines that are not comments, then: "
        "velproj run THIS_FILE",
        "# Paths are URLs, globs or lists of them; relative ones start at this file's folder. Times are UTC.",
        "# Credentials come from the environment. A commented setting shows its default; "
        "`...` means it has none.",
    ]
    for name, given in values.items():
        lines += [
            "",
            *_comment(summary_of(section(name))),
            f"[{name}]",
            *_section_lines(section(name), given),
        ]
    for name in (*_OPTIONAL_SECTIONS[job], "ensemble"):
        lines += ["", *_comment(f"Optional. {summary_of(section(name))}"), f"# [{name}]"]
        lines += _section_lines(section(name), {})
    return "\n".join(lines) + "\n"


def _applicable(model: type[BaseModel], given: dict[str, Any]) -> list[Setting]:
    """The keys that go with the given ones, and the defaults that they then have."""
    settings = settings_of(model)
    if model is not ProjectionSettings:
        return settings
    chosen = ProjectionSettings.model_validate(given)
    defaults: dict[str, str | None] = {"velocity_error": _toml(chosen.velocity_error)}
    if chosen.method == "turbulent":
        defaults["measurement_depth"] = None  # it comes from the radar's frequency
    return [
        replace(setting, default=defaults.get(setting.key, setting.default))
        for setting in settings
        if setting.key not in foreign_settings(chosen.method)
    ]


def _section_lines(model: type[BaseModel], given: dict[str, Any]) -> Iterator[str]:
    for setting in sorted(_applicable(model, given), key=lambda setting: setting.key not in given):
        is_set = setting.key in given
        line = (
            f"{setting.key} = {_toml(given[setting.key])}"
            if is_set
            else f"# {setting.key} = {setting.default or '...'}"
        )
        first, *rest = textwrap.wrap(setting.description, _WIDTH - 42) or [""]
        yield f"{line:<39} # {first}"
        yield from (f"{'':<39} # {more}" for more in rest)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
